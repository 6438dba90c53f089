# Written by phase23 calibrate. These parameters meet the constraints.
format: 1
design: simon
name: Single-arm trial of local control
parameters: {n1: 21, r1: 4, n: 51, r: 12}
scenarios:
  H0: {response: 0.16}
  H1: {response: 0.36}
constraints:
  - metric: reject
    scenarios: [H0]
    max: 0.05
  - metric: reject
    scenarios: [H1]
    min: 0.9
calibration:
  search:
    n: [2, 150]
    n1: any
    r1: any
    r: any
  minimize:
    metric: patients
    weights: {H0: 1}
simulation: {trials: 100000, seed: 1989}
