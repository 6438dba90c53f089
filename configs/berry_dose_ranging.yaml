# Adaptive dose ranging that turns into a confirmatory trial, after the stroke trial in Berry,
# "Statistical innovations in cancer research". The chapter gives the 16 doses and the outcome at
# 13 weeks; the other numbers are invented.
format: 1
design: dose_ranging
name: Adaptive dose ranging in stroke
time_unit: weeks

trial:
  doses: [0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 110, 120, 130, 140, 150]   # 0 is placebo
  accrual: {rate: 6}
  delay: 13                        # the outcome: improvement in the stroke scale at 13 weeks
  readings: [1, 4, 8]              # the same scale earlier, which stands in until then
  looks: {from: 150, every: 50}    # patients enrolled
  target: 0.95                     # the ED95
  placebo_floor: 0.15
  alpha: 0.025                     # one-sided, for the confirmatory test

parameters:
  max_patients: 500                # in dose ranging
  confirmatory_patients: 80        # per arm
  futility: 0.35                   # stop if the predictive power of confirmation is below this;
  go: 0.8                          # confirm if it is at least this,
  certainty: 0.85                  # and the dose is this likely to be within one level of the ED95
  final_go: 0.5                    # the predictive power that the last look needs

truth: {placebo: 10, sigma: 8, correlation: 0.6, dropout_hazard: 0.004}
scenarios:
  H0: {curve: flat}
  H1: {curve: sigmoid, effect: 5, ed50: 70, hill: 5}
  linear: {curve: linear, effect: 5}
  emax: {curve: emax, effect: 5, ed50: 15}
  umbrella: {curve: umbrella, effect: 5, peak: 60}

comparators:
  equal: {kind: equal, patients: 400}

constraints:
  - {metric: reject, scenarios: [H0], max: 0.025}
  - {metric: power, scenarios: [H1], min: 0.90}
  - {metric: near, scenarios: [H1], min: 0.45}   # a dose within one level of the ED95 goes on

calibration:
  search: {confirmatory_patients: [30, 150], futility: [0.02, 0.7], certainty: [0.5, 0.95]}
  minimize: {metric: patients, weights: {H0: 0.5, H1: 0.5}}

simulation: {seed: 2003}
