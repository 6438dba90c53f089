# A two-arm trial that extends accrual when its result is promising but not yet clear.
# These are the "extraim" analyses of Berry, "Statistical innovations in cancer research".
format: 1
design: predictive
name: Two-arm trial with an extraim analysis
time_unit: months

trial:
  priors:
    experimental: {kind: beta, a: 1, b: 1}
    control: {kind: beta, a: 1, b: 1}
  looks: [60]                      # one look for futility
  accrual: {rate: 5, arrivals: even}
  delay: 2                         # so 10 outcomes are pending at each look
  extraim: {max_patients: 200, step: 10, extensions: 1}

parameters:
  n: 108                           # the planned size, over both arms
  alpha: 0.0205                    # a final z test; or give `superiority` in its place
  futility: 0.02
  predictive_power: 0.45           # extend by the least number that reaches this

truth: {response_control: 0.3}
scenarios:
  H0: {response: 0.3}
  H1: {response: 0.55}
  nulls:                           # the size must hold whatever the control rate turns out to be
    region: {response_control: [0.15, 0.5], response: response_control}

constraints:
  - {metric: reject, scenarios: [nulls], max: 0.025}
  - {metric: reject, scenarios: [H1], min: 0.80}

calibration:
  search: {n: [80, 130], alpha: [0.005, 0.03], predictive_power: [0.3, 0.9]}
  minimize: {metric: patients, weights: {H0: 0.5, H1: 0.5}}

simulation: {seed: 2003}
