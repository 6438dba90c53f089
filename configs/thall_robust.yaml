# The trial of thall_cpt, guarded over a region of nulls and against a gentle, ineffective arm.
# The paper limits the size only at the standard's expected pair.
# docs/calibration.md explains regions.
format: 1
design: thall
name: Choroid plexus tumour trial, made robust
time_unit: years

trial:
  arms: 3                          # experimental arms, beside the standard
  accrual: {rate: 30, arrivals: poisson}
  minimization: 0.8                # Pocock-Simon chance of the best-balancing arm; assumed
  toxicity_window: 4 months        # each decision waits this long after its event count
  accrue_while_waiting: {stage1: true, stage2: false}
  pending_toxicity: excluded       # of those who enter during the wait; or: known
  stage2_events: compared_arms     # whose events count toward M2; or: all_arms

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

  priors:
    arm_sd: 10                     # of each arm's intercepts: vague
    log_sigma: {mean: -0.08, sd: 0.14}
    event:                         # effects on log event time; 0/1 covariates enter as -1/+1
      - {covariate: older, mean: 0.44, sd: 0.15}
      - {covariate: metastatic, mean: -0.41, sd: 0.15}
      - {covariate: resected, mean: 0.56, sd: 0.15}
      - {covariate: cpc, mean: -0.53, sd: 0.15}
    toxicity:                      # effects on the log odds of toxicity; power 0 is the log
      - {covariate: age, power: 0.5, mean: 0.78, sd: 0.19}
      - {covariate: age, power: 0, mean: -1.33, sd: 0.27}

  goal:                            # pairs of Pr(event-free at the horizon), Pr(toxicity)
    reference: {older: 0, metastatic: 0, resected: 1, cpc: 1, age: 2}
    horizon: 2
    sigma: 0.93                    # the sd of log event time that turns pairs into effects
    standard: [0.47, 0.11]
    targets: [[0.65, 0.01], [0.70, 0.05], [0.80, 0.20], [0.90, 0.40], [0.99, 0.99]]

# As in thall_cpt, but the winner also needs a final Pr(target) of at least min_pr_target.
# A calibration gave these values. Of the two limits on `reject`, that in `gentler` binds.
parameters: {M1: 39, M2: 76, r1: 0.2753, r2: 139.7, min_pr_target: 0.0115}

scenarios:                         # theta is the last arm's true pair
  nulls:                           # every arm is like the standard, whose own pair is uncertain
    standard_event_free: 0.47      # the objective counts patients at this pair
    standard_toxicity: 0.11
    region: {standard_event_free: [0.35, 0.6], standard_toxicity: [0.02, 0.25]}
  gentler: {theta: [0.40, 0.01]}   # less toxic but less effective: in neither set
  target1: {theta: [0.65, 0.01]}
  target2: {theta: [0.70, 0.05]}
  target3: {theta: [0.80, 0.20]}
  target4: {theta: [0.90, 0.40]}
  target5: {theta: [0.99, 0.99]}
groups:
  H1: [target1, target2, target3, target4, target5]

constraints:
  - {metric: reject, scenarios: [nulls, gentler], max: 0.05}
  - {metric: power, scenarios: [H1], min: 0.80}
  - {metric: early_stop, scenarios: [H1], max: 0.05}

calibration:
  search: {M1: [5, 70], M2: [5, 160], r1: any, r2: any, min_pr_target: any}
  minimize: {metric: patients, weights: {nulls: 0.5, least_favorable: 0.5}}

simulation: {seed: 2012}
