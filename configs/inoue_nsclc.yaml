# A lung cancer trial that grows from phase II into phase III, with calibrated cutoffs.
# The trial and scenarios are those of Inoue, Thall and Berry (2002). These cutoffs meet the
# constraints below with some 675 patients on average. inoue_nsclc_published has the printed ones.
format: 1
design: inoue
name: Non-small-cell lung cancer trial, calibrated cutoffs
time_unit: months

trial:
  max_patients: 900
  max_duration: 72
  accrual: {phase2: 20, phase3: 30, organize: 9, arrivals: even}  # a month; 9 months to organize
  outcomes: [no_control, local_control]    # the first is the baseline
  outcome_time: 5                          # local control is judged 5 months after entry
  covariates: {stage_III: 0.5}             # prevalence; assumed
  looks:
    phase2: [8, 10, 12]
    phase3: {from: 16, to: 72, every: 4}
  follow_up: 12                            # of the prediction in which accrual stops now
  predictive_draws: 50                     # future data sets at each look
  rules:
    efficacy: both                         # or: either (of the two predictive probabilities)
    futility: both
    unexpanded: stop                       # or: expand (at the last phase II look)
  priors:
    lambda: {shape: 1, rate: 1 month}      # worth one death in a month of follow-up
    gamma: {shape: 1, rate: 1}
    eta: {shape: 1, rate: 1}
    beta: {shape: 1, rate: 1}
    pi: [1, 1]

# Any of these may move in equal steps from the first look to the last, as `efficacy` does.
parameters:
  superiority: 0.9665               # future data succeed if Pr(longer mean survival) exceeds this
  efficacy: {first: 1, last: 0.94}  # stop if the predictive probabilities of success reach this
  futility: 0.1                     # stop if they are at most this
  expand: 0.58                      # organize phase III if the full trial's is at least this

# lambda: death rates before month 5, and after it without local control. pi: the chance of local
# control on each arm. Hazard ratios: gamma of local control, eta of treatment, beta of stage III.
truth: {lambda: [0.05, 0.05], beta: 1.05, pi_S: 0.16, pi_E: 0.16, gamma: 1, eta: 1, weibull_shape: 1}
scenarios:
  H0: {}                                   # no effect
  H0*: {pi_E: 0.53}                        # more local control, which does not help
  H0**: {gamma: 0.4}                       # it helps, but is no more frequent
  H1: {pi_E: 0.53, gamma: 0.4}             # it helps, and is more frequent
  H1*: {pi_E: 0.53, gamma: 0.4, eta: 0.8}  # and there is a direct effect
  H1**: {eta: 0.8}                         # a direct effect alone

comparators:
  conventional_4: {kind: logrank, rate: 30, events: [175, 350, 524, 699], alpha_two_sided: 0.05, beta: 0.2}
  conventional_18: {kind: logrank, rate: 30, times: looks, max_patients: 900, alpha_two_sided: 0.05, beta: 0.2}
  separate_phases: {kind: simon_then, then: conventional_4, rate: 20, n1: 21, r1: 4, n: 51, r: 12}

constraints:
  - {metric: reject, scenarios: [H0, H0*, H0**], max: 0.05}
  - {metric: reject, scenarios: [H1], min: 0.80}

calibration:
  # efficacy.first stays at 1: the early looks are where H0* is most easily taken for H1.
  search: {superiority: [0.94, 0.99], efficacy.last: [0.7, 1], futility: [0, 0.35], expand: [0, 0.95]}
  minimize: {metric: patients, weights: {H0: 0.5, H1: 0.5}}

simulation: {seed: 2002}
