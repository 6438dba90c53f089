# A two-arm trial whose small control arm borrows from earlier studies, which may mislead.
# The nine studies are Table 33-2 of Berry, "Statistical innovations in cancer research".
format: 1
design: predictive
name: Two-arm trial that borrows controls

trial:
  allocation: 2                    # experimental patients for each control patient
  priors:
    control:
      kind: hierarchical           # or: discounted, with a `weight` such as 0.2
      successes: [11, 20, 4, 10, 5, 36, 9, 7, 4]
      patients: [16, 20, 10, 19, 14, 46, 10, 9, 6]
  looks: [45]

parameters: {n: 90, superiority: 0.95, futility: 0.05}

scenarios:
  H0: {response_control: 0.68, response: 0.68}        # the earlier studies are a fair guide
  H0_worse: {response_control: 0.5, response: 0.5}    # today's patients do worse
  H0_better: {response_control: 0.85, response: 0.85} # or better, which flatters the new treatment
  H1: {response_control: 0.68, response: 0.9}
  nulls:                                              # a plausible drift from the earlier studies
    region: {response_control: [0.55, 0.75], response: response_control}

comparators:
  no_borrowing: {kind: no_borrowing}

constraints:                       # add H0_better to see what guarding against it costs
  - {metric: reject, scenarios: [nulls], max: 0.05}
  - {metric: reject, scenarios: [H1], min: 0.80}

calibration:
  search: {n: [60, 150], superiority: [0.85, 0.995], futility: [0, 0.4]}
  minimize: {metric: patients, weights: {H0: 0.5, H1: 0.5}}

simulation: {seed: 2003}
