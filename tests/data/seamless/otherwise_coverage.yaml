format: 1
design: seamless
trial:
  arms: 1
  endpoints: {score: {type: normal}}
  test: {endpoint: score}
parameters:
  looks:
    choice: {outcomes: 48, require: {z: 0.2}, otherwise: {patients: 72}}
    final: {outcomes: 120}
truth:
  control: {score: {mean: 10, sigma: 2}}
scenarios:
  H0: {}
  H1: {experimental: {score: 10.8}}
