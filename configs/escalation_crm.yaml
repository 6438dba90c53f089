# Find the dose with a 25% chance of toxicity by the continual reassessment method, beside 3+3.
# docs/designs/escalation.md explains every key.
format: 1
design: escalation
name: CRM with five doses

trial:
  doses: 5
  target: 0.25
  rule: crm
  model: {family: power, skeleton: [0.05, 0.1, 0.25, 0.4, 0.6], prior_variance: 1.34}
  estimate: plug_in                # the model at the posterior mean of its parameter; or: posterior_mean
  skip: false                      # the next cohort goes up by one dose at most
  stop: {toxicity: 0.35, probability: 0.9}   # of the lowest dose

parameters: {cohort: 3, patients: 27}

scenarios:
  third: {toxicity: [0.05, 0.1, 0.25, 0.4, 0.6]}
  fourth: {toxicity: [0.03, 0.07, 0.15, 0.25, 0.4]}
  toxic: {toxicity: [0.45, 0.6, 0.68, 0.75, 0.81]}

comparators:
  three_plus_three: {kind: three_plus_three}

constraints:
  - {metric: correct, scenarios: [third, fourth], min: 0.5}
calibration:
  search: {patients: [12, 48]}
  minimize: {metric: patients, weights: {third: 1}}
simulation: {seed: 1990}
