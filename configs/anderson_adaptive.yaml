# A lung cancer survival trial that at 120 deaths stops, shrinks to phase II or goes on as
# phase III. Anderson and Li. The paper prints only the first look; the later ones are assumed.
# docs/designs/anderson.md explains every key.
format: 1
design: anderson
name: Adapting between phases II and III
time_unit: months

trial:
  accrual: {rate: 14, max_patients: 392, arrivals: poisson}   # it stops if phase II is chosen
  phase2:
    alpha: 0.10                    # one-sided
    efficacy: {family: final}
  phase3:
    alpha: 0.025
    efficacy: {family: logistic, points: [[0.4, 0.002894], [0.586667, 0.16]]}
  priors:                          # normal, on the log hazard ratio; for predictive power
    informative: {hazard_ratio: 0.666667, events: 38}
    vague: {hazard_ratio: 1, sd: 1}

parameters:
  common_events: [120]             # the looks up to and including the adaptation
  futility: [0.58]                 # Z below which the trial stops, at each of them
  select: 1.23                     # Z at the adaptation from which phase III is chosen
  phase2_events: [176]             # each phase's looks after the adaptation
  phase3_events: [176, 300]

truth: {median_control: 6, dropout_hazard: 0.02, hazard_ratio: 1}
scenarios:
  H0: {}
  H1: {hazard_ratio: 0.7}
  hr: {grid: {hazard_ratio: [0.5, 0.6, 0.8, 0.9, 1.2]}}

constraints:
  - {metric: reject, scenarios: [H0], max: 0.05}   # a positive result of either phase
  - {metric: reject_phase3_nonbinding, scenarios: [H0], max: 0.025}
  - {metric: reject, scenarios: [H1], min: 0.80}
  - {metric: reject_phase3, scenarios: [H1], min: 0.70}

calibration:
  search: {futility.0: [0, 1.1], select: [0.8, 1.6], phase3_events.1: [250, 330]}
  minimize: {metric: events, weights: {H0: 0.5, H1: 0.5}}

simulation: {seed: 2011}
