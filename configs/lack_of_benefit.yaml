# Two hurdles on failure-free survival before overall survival is tested, as in STAMPEDE. The
# numbers are those of the first design in Table 4 of Royston and others (2011).
format: 1
design: seamless
name: Stopping for lack of benefit
time_unit: years

trial:
  arms: 1
  accrual: {rate: 250}
  endpoints:
    failure: {type: survival}
    os: {type: survival}
  # The paper has 0.025. A look at the control's events alone then gives an error of 0.026, if the
  # arm passes the hurdles but does not prolong life.
  alpha: 0.022
  test: {endpoint: os, method: cumulative}

parameters:
  patients: 1400
  looks:
    first: {events: 73, of: failure, per: control, require: {of: failure, hazard_ratio: 1}}
    second: {events: 140, of: failure, per: control, require: {of: failure, hazard_ratio: 0.923}}
    final: {events: 264, per: control}

truth:
  control: {failure: {median: 1}, os: {median: 2}}
  correlation: {failure: {os: 0.6}}
scenarios:
  H0: {}
  H1: {experimental: {failure: [0.75], os: [0.75]}}

comparators:
  no_hurdles: {kind: fixed}

constraints:
  - {metric: reject, scenarios: [H0], max: 0.025}
  - {metric: reject, scenarios: [H1], min: 0.83}
calibration:
  search: {looks.first.require.hazard_ratio: [0.85, 1.15], looks.second.require.hazard_ratio: [0.8, 1.05]}
  minimize: {metric: patients, weights: {H0: 1}}

simulation: {seed: 2011}
