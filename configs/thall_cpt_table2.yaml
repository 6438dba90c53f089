# The Thall trial under the conduct that reproduces the paper's Table 2. It differs from
# thall_cpt in three keys of `trial`. No real trial could be run so, since it uses toxicities that
# are not yet known. The table's other designs are --set trial.arms=1 and --set trial.arms=2, with
#   parameters: {M1: 14, M2: 17, r1: 0.510, r2: 14.790}
#   parameters: {M1: 19, M2: 45, r1: 0.431, r2: 16.199}
format: 1
design: thall
name: Choroid plexus tumour trial, as in the paper's Table 2
time_unit: years

trial:
  arms: 3                          # experimental arms, beside the standard
  accrual: {rate: 30, arrivals: poisson}
  minimization: 0.8                # Pocock-Simon chance of the best-balancing arm; assumed
  toxicity_window: 4 months        # each decision waits this long after its event count
  accrue_while_waiting: {stage1: true, stage2: true}
  pending_toxicity: known          # of those who enter during the wait; or: excluded
  stage2_events: all_arms          # whose events count toward M2; or: compared_arms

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

# Stage 1 ends at M1 events, and the best arm goes on if its ratio R = Pr(target) / Pr(null) is
# above r1. After M2 more events it wins if R is above r2. These are the published values.
parameters: {M1: 28, M2: 67, r1: 0.605, r2: 17.376}

truth: {noise_sd: 0, dropout_hazard: 0, missing: 0}
scenarios:                         # theta is the last arm's true pair, or one pair per arm
  H0: {}                           # every arm is like goal.standard
  target1: {theta: [0.65, 0.01]}
  target2: {theta: [0.70, 0.05]}
  target3: {theta: [0.80, 0.20]}
  target4: {theta: [0.90, 0.40]}
  target5: {theta: [0.99, 0.99]}
groups:
  H1: [target1, target2, target3, target4, target5]

# The limits that the published values really keep. The paper asks for a power of 0.80 and an early
# stop of at most 0.05, as thall_cpt does: put those here to calibrate to them.
constraints:
  - {metric: reject, scenarios: [H0], max: 0.05}
  - {metric: power, scenarios: [H1], min: 0.77}
  - {metric: early_stop, scenarios: [H1], max: 0.09}

calibration:
  search: {M1: [5, 60], M2: [5, 120], r1: any, r2: any}
  minimize: {metric: patients, weights: {H0: 0.5, least_favorable: 0.5}}

simulation: {seed: 2012}
