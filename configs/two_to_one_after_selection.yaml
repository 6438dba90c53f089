# Two doses and a control at 1:1:1, and then the dose with the best response at 2:1. The committee
# takes two months to decide, in which patients go on entering on both doses.
format: 1
design: seamless
name: Two to one after a selection
time_unit: months

trial:
  arms: [low, high]
  accrual: {rate: 20}
  decision_lag: 2
  endpoints:
    response: {type: binary, delay: 3}
    os: {type: survival}
  test: {endpoint: os, stage1_share: 0.3}

parameters:
  patients: 600
  looks:
    selection: {outcomes: 40, per: arm, of: response, select: {by: response, best: 1}, allocation: 2}
    final: {events: 360}

truth:
  control: {response: 0.2, os: {median: 12}}
  correlation: {response: {os: 0.4}}
scenarios:
  H0: {}
  H1: {experimental: {response: [0.3, 0.42], os: [0.82, 0.68]}}

# A later selection finds the better dose more often, and spends more patients on the other.
constraints:
  - {metric: familywise_error, scenarios: [H0], max: 0.025}
  - {metric: reject, scenarios: [H1], min: 0.85}
  - {metric: duration, scenarios: [H1], max: 46}
calibration:
  search:
    patients: [500, 700]
    looks.selection.outcomes: [25, 60]
    looks.final.events: [300, 400]
  minimize: {metric: patients, weights: {H1: 1}}
