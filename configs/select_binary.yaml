# The best of four doses by response goes on, and is tested on response. The numbers are
# those of the binary example in Zhai and others (2026).
format: 1
design: seamless
name: Four doses, one endpoint

trial:
  arms: 4
  endpoints:
    response: {type: binary}
  alpha: 0.025
  test: {endpoint: response, method: combination, intersection: simes, combine: fisher, stage1_share: 0.25}

parameters:
  looks:
    selection: {outcomes: 100, per: arm, select: {by: response, best: 1}}
    final: {outcomes: 400, per: arm}

truth:
  control: {response: 0.55}
scenarios:
  H0: {}
  H1: {experimental: {response: [0.65, 0.5, 0.32, 0.51]}}

comparators:
  separate_trials: {kind: separate, outcomes: 300}
  all_doses: {kind: all_arms}

constraints:
  - {metric: familywise_error, scenarios: [H0], max: 0.025}
  - {metric: power, scenarios: [H1], min: 0.62}   # the published sizes have 0.635
calibration:
  search: {looks.selection.outcomes: [20, 160], looks.final.outcomes: [350, 700]}
  minimize: {metric: patients, weights: {H1: 1}}

simulation: {seed: 2026}
