format: 1
design: seamless
trial:
  arms: 1
  subgroup: biomarker
  endpoints: {score: {type: normal, sigma: 1}}
  test: {endpoint: score, intersection: simes, stage1_share: 0.5}
parameters:
  looks:
    selection: {outcomes: 300, enrich: {of: score, z: 0.5}}
    final: {outcomes: 600, enriched: {outcomes: 450, patients: 600}}
truth:
  prevalence: 0.5
  control: {score: 0}
scenarios:
  H1: {experimental: {score: [{subgroup: 0.3, others: 0.05}]}}
