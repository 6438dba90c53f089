# An effect on survival that starts after six months, in three strata of unequal prognosis. The
# modestly weighted log-rank test gives less weight to the early deaths, which the treatment cannot prevent.
format: 1
design: seamless
name: A delayed effect in strata
time_unit: months

trial:
  arms: 1
  accrual: {rate: 25}
  strata: {risk: [good, middling, poor]}
  endpoints:
    os: {type: survival, statistic: {modest: 12}}
  alpha: 0.023  # at this size, a nominal 0.025 gives an error of 0.026
  test: {endpoint: os}

parameters:
  patients: 500
  looks:
    final: {events: 350}

truth:
  strata: {risk: [0.3, 0.4, 0.3]}
  control:
    os: {good: {median: 24}, middling: {median: 12}, poor: {survival: 0.25, at: 12}}
scenarios:
  H0: {}
  H1: {experimental: {os: {hazard_ratio: [1, 0.55], changes: [6]}}}

# Fewer patients must be followed for longer, which also brings out more of a late effect.
constraints:
  - {metric: reject, scenarios: [H0], max: 0.025}
  - {metric: reject, scenarios: [H1], min: 0.9}
  - {metric: duration, scenarios: [H1], max: 40}
calibration:
  search: {patients: [400, 600], looks.final.events: [280, 400]}
  minimize: {metric: patients, weights: {H1: 1}}
