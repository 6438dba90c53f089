# The size of a two-arm trial that gives the most successes among all who will ever be treated.
# Table 33-4 of Berry, "Statistical innovations in cancer research".
format: 1
design: horizon
name: Sample sizes for a patient horizon

trial:
  horizon: 100                     # patients in the trial and after it
  priors: [A, B]                   # A: uniform. B: Beta(2, 1). C: known to be 0.5.
                                   # Or your own, such as {kind: beta, a: 3, b: 7}.

parameters: {n1: 4, n2: 8}

scenarios:
  prior: {}                        # the true rates are drawn from the priors
  arm1_better: {response: [0.7, 0.5]}
  arm2_better: {response: [0.5, 0.7]}

calibration:
  search: {n1: any, n2: any}
  maximize: {metric: successes, weights: {prior: 1}}

simulation: {seed: 2003}
