# A single-arm trial of tumour response, stopped early on predictive probability.
# Berry, "Statistical innovations in cancer research". As it stands, it succeeds on 13 responses
# of the first 16 or on 22 of all 33.
format: 1
design: predictive
name: Single-arm trial with one interim look
time_unit: months

trial:
  standard: 0.5                    # the rate to beat; leave it out for a control arm
  priors:
    experimental: {kind: points, response: [0.5, 0.75]}   # or: {kind: beta, a: 1, b: 1}
  monitor: predictive              # or: posterior
  looks: [16]                      # patients enrolled; or: {from: 10, every: 5}
  accrual: {rate: 2, arrivals: even}
  delay: 0                         # from entry until the outcome is known

parameters:
  n: 33
  superiority: 0.75                # the posterior probability that the final analysis needs
  efficacy: 0.95                   # stop if the chance of that is at least this,
  futility: 0                      # or if it is below this

scenarios:
  H0: {response: 0.5}
  H1: {response: 0.75}

constraints:
  - {metric: reject, scenarios: [H0], max: 0.05}
  - {metric: reject, scenarios: [H1], min: 0.90}

calibration:
  search: {n: [25, 60], superiority: [0.5, 0.99], efficacy: [0.7, 0.999], futility: [0.01, 0.5]}
  minimize: {metric: patients, weights: {H0: 0.5, H1: 0.5}}

simulation: {seed: 2003}
