# What `phase23 verify` computes. A value is [what, its path in the result, the published number,
# the tolerance]. A tolerance is half a unit of the last printed digit, or four standard errors
# where the source simulated.
- example: simon_two_stage
  set:
    parameters: {n1: 18, r1: 2, n: 35, r: 6}
    scenarios.H0.response: 0.1
  options: {method: exact}
  values:
    - ["Simon's 2/18, 6/35: mean size", scenarios.H0.metrics.patients, 22.5, 0.05]

- example: group_sequential
  set: {trial.futility: null}
  options: {method: exact}
  values:
    - ["gsDesign, ld_obf: first bound", derived.upper.0, 4.876885, 1.0e-5]
    - ["gsDesign, ld_obf: fifth bound", derived.upper.4, 2.031032, 1.0e-5]

- example: group_sequential
  set: {trial.futility: null, parameters.timing: [1], calibration: null}
  options: {method: exact}
  values:
    - ["Anderson and Li: deaths", derived.events_required, 283, 1]  # printed rounded up
    - ["Anderson and Li: patients", derived.patients_required, 368, 2]  # up to an even number

- example: anderson_adaptive
  options: {hyp: H1, method: exact}
  values:
    - ["mvtnorm: Anderson's equation 1", scenarios.H1.metrics.reject, 0.818, 0.0005]

- example: stallard_select
  options: {hyp: H1, trials: 20000, comparators: false}
  values:
    - ["Stallard: critical value", derived.upper.1, 2.20, 0.005]
    - ["Stallard: power, simulated", scenarios.H1.metrics.power, 0.802, 0.005]

- example: berry_horizon
  options: {hyp: prior, method: exact}
  values:
    - ["Berry: successes of 100", scenarios.prior.metrics.successes, 71, 0.5]

- example: thall_cpt_table2
  options: {hyp: target2, trials: 2000}
  values:
    - ["Thall et al.: power, simulated", scenarios.target2.metrics.power, 0.80, 0.036]
