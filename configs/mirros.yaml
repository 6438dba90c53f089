# A gate on complete remission before overall survival is tested. The numbers are those of
# the MIRROS trial in Rufibach, Heinzmann and Monnet (2020).
format: 1
design: seamless
name: A response gate before overall survival
time_unit: months

trial:
  arms: 1
  allocation: 2
  accrual: {rate: [10.2, 14.45], changes: [15]}
  endpoints:
    remission: {type: binary}
    os: {type: survival}
  alpha: 0.025
  test: {endpoint: os, method: cumulative}

parameters:
  patients: 374
  looks:
    gate: {outcomes: 120, of: remission, require: {of: remission, odds_ratio: 2}}
    final: {events: 275}

truth:
  control:
    remission: 0.16
    os: {given: remission, responders: {median: 7.5, cure: 0.5}, others: {median: 5.13}}
  dropout_hazard: 0.004274
scenarios:
  H0: {}
  H1: {experimental: {remission: [0.32258], os: [0.8]}}

comparators:
  no_gate: {kind: fixed}

constraints:
  - {metric: reject, scenarios: [H0], max: 0.025}
  - {metric: reject, scenarios: [H1], min: 0.61}   # the published gate leaves a power of 0.63
calibration:
  search: {looks.gate.outcomes: [40, 200], looks.gate.require.odds_ratio: [1, 2.5]}
  minimize: {metric: patients, weights: {H0: 1}}

simulation: {seed: 2020}
