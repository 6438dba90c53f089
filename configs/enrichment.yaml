# Progression-free survival picks the population in which overall survival is tested. The
# method is that of Jenkins, Stone and Jennison (2011).
format: 1
design: seamless
name: Enrichment in a biomarker subgroup
time_unit: months

trial:
  arms: 1
  subgroup: biomarker
  accrual: {rate: 30}
  endpoints:
    pfs: {type: survival}
    os: {type: survival}
  alpha: 0.025
  test: {endpoint: os, method: combination, intersection: simes, stage1_share: 0.45}

parameters:
  patients: 700
  looks:
    selection: {events: 150, of: pfs, enrich: {of: pfs, hazard_ratio: 0.8}}
    final: {events: 480, enriched: {events: 260, patients: 560}}

truth:
  prevalence: 0.4
  control: {pfs: {median: 4}, os: {median: 10}}
  correlation: {pfs: {os: 0.5}}
scenarios:
  H0: {}
  subgroup_only: {experimental: {pfs: [{subgroup: 0.6, others: 1}], os: [{subgroup: 0.65, others: 1}]}}
  everyone: {experimental: {pfs: [0.7], os: [0.75]}}

comparators:
  no_enrichment: {kind: fixed}

constraints:
  - {metric: familywise_error, scenarios: [H0], max: 0.025}
  - {metric: reject_subgroup, scenarios: [subgroup_only], min: 0.70}
  - {metric: reject, scenarios: [everyone], min: 0.70}
calibration:
  search: {looks.selection.events: [90, 280], looks.selection.enrich.hazard_ratio: [0.72, 1]}
  minimize: {metric: patients, weights: {H0: 1, subgroup_only: 1, everyone: 1}}

simulation: {seed: 2011}
