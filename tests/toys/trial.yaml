format: 1
design: seamless
trial:
  arms: [low, middle, high]
  accrual: {rate: 20}
  endpoints:
    episodes: {type: episodes, benefit: lower, delay: 1, statistic: poisson_score}
  test: {endpoint: episodes}
parameters:
  looks:
    interim: {outcomes: 30, per: arm, drop_worst: true}
    final: {outcomes: 100, per: arm}
truth:
  control: {episodes: 3}
scenarios:
  H0: {}
  H1: {experimental: {episodes: [3, 3, 2.2]}}
constraints:
  - {metric: power, scenarios: [H1], min: 0.8}
calibration:
  search: {looks.final.outcomes: [60, 140]}
  minimize: {metric: patients, weights: {H1: 1}}
simulation: {trials: 2000}
