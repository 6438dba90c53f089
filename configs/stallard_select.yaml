# Pick the best of three doses with the help of a short-term endpoint, then confirm it against
# placebo on the data of both stages. Stallard and Todd (2003); Stallard (2010).
# docs/designs/stallard.md explains every key.
format: 1
design: stallard
name: Three doses and placebo
time_unit: months

trial:
  arms: 3                          # doses, beside the control; or their names: [low, mid, high]
  endpoint: normal                 # or: binary, survival
  sigma: 1
  rho: 0.5                         # correlation of the short- and long-term endpoints
  alpha: 0.025                     # one-sided, over all doses
  test: maximum                    # or combination, which allows `selection: {best: 2}` and others
  efficacy: {family: final}        # no early stop; {family: ld_obf} tests at every look
  futility: null                   # or: {z: [0], binding: false}
  accrual: {rate: 48, arrivals: even}
  delay: 6                         # from entry until the long-term outcome is known
  short_term_delay: 1
  pause: true                      # enrolment rests once the selection has its patients

parameters:
  n: [40, 200]                     # long-term outcomes per arm, cumulative; look 1 selects
  short_term: 100                  # short-term outcomes per arm at the selection

truth: {theta: [0, 0, 0]}          # each dose's true difference from the control
scenarios:
  H0: {}
  H1: {theta: [0, 0, 0.3333333333]}

comparators:
  separate_trials: {kind: separate}  # a phase II trial, then a phase III trial on new patients
  pick_at_random: {kind: random}     # no phase II
  best_only: {kind: best}            # the best dose known in advance: the most that can be had

constraints:
  - {metric: reject, scenarios: [H0], max: 0.025}
  - {metric: power, scenarios: [H1], min: 0.80}   # the best dose is selected and confirmed
  - {metric: duration, scenarios: [H1], max: 20}  # too soon to select on long-term outcomes alone

calibration:
  search: {n.0: [10, 100], n.1: [120, 400], short_term: [20, 160]}
  minimize: {metric: patients, weights: {H1: 1}}

simulation: {seed: 2010}
