format: 1
design: seamless
trial:
  arms: 4
  endpoints: {response: {type: binary}}
  test: {endpoint: response}
parameters:
  looks:
    selection: {outcomes: 100, per: arm, select: {by: response, best: 1}}
    final: {outcomes: 400, per: arm}
truth:
  control: {response: 0.3}
scenarios:
  H1: {experimental: {response: [0.3, 0.35, 0.4, 0.42]}}
