# Pick one of three doses on response and toxicity, and confirm it on overall survival.
format: 1
design: seamless
name: Dose optimization with overall survival
time_unit: months

trial:
  arms: [low, middle, high]
  accrual: {rate: 25}
  endpoints:
    response: {type: binary, delay: 3}
    toxicity: {type: binary, delay: 2, benefit: lower}
    os: {type: survival}
  alpha: 0.025
  test:
    endpoint: os
    method: combination
    stage1_share: [null, 0.35, 0.28]
    efficacy: {family: ld_obf, skip: [1]}

parameters:
  patients: 560
  looks:
    selection:
      outcomes: 50
      per: arm
      of: response
      pause: true
      require: {of: toxicity, rate: 0.4}
      select: {by: response, within: 0.05, best: 1, prefer: first}
    interim: {events: 240}
    final: {events: 320}

truth:
  control: {response: 0.2, toxicity: 0.15, os: {median: 7}}
  correlation: {response: {os: 0.5}}
scenarios:
  H0: {}
  response_only: {experimental: {response: [0.25, 0.35, 0.4]}}
  H1: {experimental: {response: [0.25, 0.38, 0.4], toxicity: [0.15, 0.22, 0.42], os: [0.9, 0.68, 0.68]}}

comparators:
  separate_trials: {kind: separate, pause: 6}
  all_doses: {kind: all_arms}

constraints:
  - {metric: reject, scenarios: [H0, response_only], max: 0.025}
  - {metric: reject, scenarios: [H1], min: 0.80}
  - {metric: duration, scenarios: [H1], max: 32}
calibration:
  search: {looks.selection.outcomes: [25, 90], looks.final.events: [260, 420], patients: [420, 800]}
  minimize: {metric: patients, weights: {H1: 1}}
simulation: {seed: 2024}
