# Keep two of four doses on an early outcome, and confirm them on a late one. The numbers
# are those of Friede, Stallard and Parsons (2020).
format: 1
design: seamless
name: Dose selection in COPD
time_unit: weeks

trial:
  arms: 4
  accrual: {rate: 20}
  endpoints:
    lung_function: {type: normal, sigma: 1, delay: 2}
    symptom_control: {type: normal, sigma: 1, delay: 26}
  alpha: 0.025
  test: {endpoint: symptom_control, method: combination, stage1_share: 0.25, dropped: ignored}

parameters:
  looks:
    selection: {outcomes: 100, per: arm, of: lung_function, pause: true, select: {by: lung_function, best: 2}}
    final: {outcomes: 400, per: arm}

truth:
  control: {lung_function: 0, symptom_control: 0}
  correlation: {lung_function: {symptom_control: 0.4}}
scenarios:
  H0: {}
  H1: {experimental: {lung_function: [0.68, 0.82, 0.95, 0.91], symptom_control: [0.13, 0.17, 0.23, 0.20]}}

comparators:
  separate_trials: {kind: separate, pause: 26, outcomes: 300}
  all_doses: {kind: all_arms}

constraints:
  - {metric: familywise_error, scenarios: [H0], max: 0.025}
  - {metric: reject, scenarios: [H1], min: 0.85}
  - {metric: select_3, scenarios: [H1], min: 0.85}
calibration:
  search: {looks.selection.outcomes: [50, 160], looks.final.outcomes: [300, 500]}
  minimize: {metric: patients, weights: {H1: 1}}

simulation: {seed: 2020}
