# Fit the Thall design's priors to probabilities given by physicians, with `phase23 elicit`.
# The event-free table is from Thall, Nguyen, Wang and Wolff (2012).
format: 1
design: thall
name: Choroid plexus tumour trial, with the physicians' tables
time_unit: years

trial:
  arms: 3                          # experimental arms, beside the standard
  accrual: {rate: 30, arrivals: poisson}
  minimization: 0.8                # Pocock-Simon chance of the best-balancing arm; assumed
  toxicity_window: 4 months        # each decision waits this long after its event count

  population:                      # the subgroups of Table 1; allocation balances the columns
    columns: [older, metastatic, resected, cpc, percent]
    rows:
      - [0, 0, 1, 1, 18.9]
      - [0, 0, 1, 0, 0]
      - [0, 0, 0, 1, 26.2]
      - [0, 0, 0, 0, 1.7]
      - [0, 1, 1, 1, 3.9]
      - [0, 1, 1, 0, 2.4]
      - [0, 1, 0, 1, 6.3]
      - [0, 1, 0, 0, 1.2]
      - [1, 0, 1, 1, 20.1]
      - [1, 0, 1, 0, 0]
      - [1, 0, 0, 1, 9.9]
      - [1, 0, 0, 0, 2.2]
      - [1, 1, 1, 1, 0.5]
      - [1, 1, 1, 0, 2.2]
      - [1, 1, 0, 1, 3.9]
      - [1, 1, 0, 0, 0.7]
    continuous:
      age: {by: older, uniform: [[0, 3], [3, 18]]}   # assumed; it moves power noticeably

  elicited:
    event_free:                    # Table 1: a subgroup, then Pr(event-free) at each time
      covariates: [older, metastatic, resected, cpc]
      times: [0.5, 1, 2, 3]
      rows:
        - [0, 0, 1, 1, 0.68, 0.58, 0.50, 0.45]
        - [0, 0, 1, 0, 0.89, 0.85, 0.83, 0.81]
        - [0, 0, 0, 1, 0.47, 0.23, 0.18, 0.15]
        - [0, 0, 0, 0, 0.68, 0.66, 0.60, 0.50]
        - [0, 1, 1, 1, 0.65, 0.42, 0.32, 0.25]
        - [0, 1, 1, 0, 0.86, 0.65, 0.54, 0.50]
        - [0, 1, 0, 1, 0.44, 0.12, 0.08, 0.04]
        - [0, 1, 0, 0, 0.65, 0.45, 0.41, 0.38]
        - [1, 0, 1, 1, 0.87, 0.82, 0.79, 0.70]
        - [1, 0, 1, 0, 0.94, 0.91, 0.89, 0.82]
        - [1, 0, 0, 1, 0.73, 0.65, 0.50, 0.43]
        - [1, 0, 0, 0, 0.77, 0.69, 0.56, 0.50]
        - [1, 1, 1, 1, 0.84, 0.53, 0.50, 0.46]
        - [1, 1, 1, 0, 0.90, 0.70, 0.60, 0.55]
        - [1, 1, 0, 1, 0.70, 0.48, 0.35, 0.28]
        - [1, 1, 0, 0, 0.74, 0.62, 0.36, 0.29]
      effect_sd: 0.15              # no table can determine these two prior sds
      log_sigma_sd: 0.14
    toxicity:                      # ILLUSTRATIVE: made up around the paper's fitted curve.
      covariate: age               # The paper plots its physicians' values but does not list them.
      values: [0.25, 0.5, 1, 2, 3, 10, 20, 50, 80]
      rows:                        # Pr(toxicity) at each age, one row a physician
        - [0.50, 0.35, 0.20, 0.10, 0.10, 0.05, 0.05, 0.10, 0.25]
        - [0.40, 0.30, 0.15, 0.10, 0.05, 0.05, 0.05, 0.15, 0.20]
        - [0.55, 0.30, 0.25, 0.15, 0.10, 0.05, 0.10, 0.10, 0.30]

  goal:                            # pairs of Pr(event-free at the horizon), Pr(toxicity)
    reference: {older: 0, metastatic: 0, resected: 1, cpc: 1, age: 2}
    horizon: 2
    standard: [0.47, 0.11]
    targets: [[0.65, 0.01], [0.70, 0.05], [0.80, 0.20], [0.90, 0.40], [0.99, 0.99]]

# Paste the printed `priors` block under `trial`, then add the constraints and the calibration
# of thall_cpt: these parameters were made for other priors.
parameters: {M1: 28, M2: 67, r1: 0.605, r2: 17.376}

scenarios:
  H0: {}
  H1: {target: 2}                  # the last arm lies on the second target
