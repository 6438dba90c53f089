# One of two doses is chosen on lung function, and confirmed on the rate of exacerbations over a
# year. Dropouts count for as long as they were followed.
format: 1
design: seamless
name: Two doses against exacerbations
time_unit: months

trial:
  arms: [low, high]
  accrual: {rate: 30}
  endpoints:
    fev1: {type: normal, delay: 3}
    exacerbations: {type: count, exposure: 12}
  alpha: 0.022  # no level is claimed at this size, so simulation must show the limit met
  test: {endpoint: exacerbations, stage1_share: 0.3}

parameters:
  patients: 600
  looks:
    selection: {outcomes: 60, per: arm, of: fev1, pause: true, select: {by: fev1, best: 1}}
    final: {time: 36}

truth:
  control: {fev1: {mean: 0, sigma: 1}, exacerbations: {rate: 0.1, dispersion: 0.8}}
  dropout_hazard: 0.01
scenarios:
  H0: {}
  H1: {experimental: {fev1: [0.2, 0.4], exacerbations: [0.8, 0.65]}}

comparators:
  separate_trials: {kind: separate}
  both_doses: {kind: all_arms}

constraints:
  - {metric: familywise_error, scenarios: [H0], max: 0.025}
  - {metric: reject, scenarios: [H1], min: 0.85}
calibration:
  search:
    alpha: [0.015, 0.025]
    patients: [450, 700]
    looks.selection.outcomes: [40, 110]
  minimize: {metric: patients, weights: {H0: 1, H1: 1}}

simulation: {seed: 2014}
