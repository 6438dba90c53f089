# A single-arm phase II trial of local control, with one chance to stop for futility.
# Simon (1989). docs/designs/simon.md explains every key.
format: 1
design: simon
name: Single-arm trial of local control

# Stop if at most r1 of the first n1 patients respond. Else the result is positive if more than
# r of all n respond.
parameters: {n1: 21, r1: 4, n: 51, r: 12}

scenarios:
  H0: {response: 0.16}             # a rate of no interest
  H1: {response: 0.36}             # a rate worth pursuing

constraints:
  - {metric: reject, scenarios: [H0], max: 0.05}
  - {metric: reject, scenarios: [H1], min: 0.90}

calibration:
  search: {n: [2, 150], n1: any, r1: any, r: any}
  minimize: {metric: patients, weights: {H0: 1}}   # max_patients gives the minimax design

simulation: {seed: 1989}
