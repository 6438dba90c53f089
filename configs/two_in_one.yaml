# Response decides between an end as phase II and growth into phase III. This is the 2-in-1
# design of Chen and others (2018).
format: 1
design: seamless
name: A 2-in-1 trial
time_unit: months

trial:
  arms: 1
  accrual: {rate: 20}
  endpoints:
    response: {type: binary, delay: 3}
    os: {type: survival}
  alpha: 0.025
  test: {endpoint: os, method: cumulative}

parameters:
  patients: 600
  looks:
    decision:
      outcomes: 160
      of: response
      require: {of: response, difference: 0.11}
      otherwise: {patients: 240, test: response}
    final: {events: 460}

truth:
  control: {response: 0.4, os: {median: 11}}
  correlation: {response: {os: 0.5}}
scenarios:
  H0: {}
  H1: {experimental: {response: [0.6], os: [0.74]}}

comparators:
  phase3_outright: {kind: fixed}

constraints:
  - {metric: reject, scenarios: [H0], max: 0.025}
  - {metric: reject_phase3, scenarios: [H1], min: 0.80}
calibration:
  search: {looks.decision.outcomes: [60, 230], looks.decision.require.difference: [0.02, 0.18]}
  minimize: {metric: patients, weights: {H0: 1}}

simulation: {seed: 2018}
