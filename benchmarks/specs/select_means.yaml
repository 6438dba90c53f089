format: 1
design: seamless
trial:
  arms: 4
  endpoints: {score: {type: normal, sigma: 1}}
  test: {endpoint: score}
parameters:
  looks:
    selection: {outcomes: 100, per: arm, select: {by: score, best: 1}}
    final: {outcomes: 400, per: arm}
truth:
  control: {score: 0}
scenarios:
  H1: {experimental: {score: [0, 0.1, 0.2, 0.25]}}
