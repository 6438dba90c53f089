# Three doses in two stages, of which all that show promise go on. The sizes and bounds are
# those that Patni, Li and Wu give for the TAILoR trial.
format: 1
design: seamless
name: Three doses in two stages

trial:
  arms: 3
  endpoints:
    change: {type: normal, sigma: 1}
  alpha: 0.05
  test: {endpoint: change, method: cumulative, efficacy: {z: [2.91, 2.062]}}

parameters:
  looks:
    interim: {outcomes: 40, per: arm, require: {z: 0.006}}
    final: {outcomes: 79, per: arm}

truth:
  control: {change: 0}
scenarios:
  H0: {}
  H1: {experimental: {change: [0.545, 0.178, 0.178]}}

comparators:
  one_stage: {kind: all_arms}

# The published bounds were meant for an alpha of 0.05, but spend 0.0518. The limit allows for that.
constraints:
  - {metric: familywise_error, scenarios: [H0], max: 0.052}
  - {metric: power, scenarios: [H1], min: 0.90}
calibration:
  search:
    looks.interim.outcomes: [20, 60]
    looks.final.outcomes: [65, 130]
    looks.interim.require.z: [-0.5, 1.5]
    test.efficacy.z.1: [1.8, 2.4]
  minimize: {metric: patients, weights: {H0: 1, H1: 1}}

simulation: {seed: 2012}
