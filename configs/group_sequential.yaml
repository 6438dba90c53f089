# A conventional two-arm survival trial with five looks, sized for its power.
# docs/designs/group_sequential.md explains every key.
format: 1
design: group_sequential
name: Two-arm survival trial
time_unit: months

trial:
  endpoint: survival               # or: normal, binary
  alpha: 0.025                     # one-sided
  beta: 0.15                       # events and patients follow from a power of 85% ...
  sized_for: H1                    # ... in this scenario
  allocation: 1                    # experimental patients for each control patient
  accrual: {duration: 28, arrivals: poisson}
  follow_up: 12                    # from the end of accrual to the last look, as planned
  efficacy: {family: ld_obf}       # or explicit bounds: {z: [null, 3.4, 2.7, 2.3, 2.03]}
  futility: {family: hsd, parameter: -2, binding: false}   # or {hazard_ratio: [...]}, or null

parameters:
  timing: [0.2, 0.4, 0.6, 0.8, 1]  # shares of the events; [1] is the fixed design

truth: {median_control: 6, dropout_hazard: 0.02, hazard_ratio: 1}
scenarios:
  H0: {}
  H1: {hazard_ratio: 0.7}
  # delayed: {changes: [3], hazard_ratio: [1, 0.6]}   # no effect in a patient's first 3 months

constraints:
  - {metric: reject, scenarios: [H0], max: 0.025}
  - {metric: reject, scenarios: [H1], min: 0.85}

calibration:                       # the timing with the fewest events on average
  search: {timing.0: [0.1, 0.5], timing.1: [0.2, 0.7], timing.2: [0.3, 0.85], timing.3: [0.4, 0.95]}
  minimize: {metric: events, weights: {H0: 0.5, H1: 0.5}}

simulation: {seed: 1979}
