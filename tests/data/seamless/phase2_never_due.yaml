format: 1
design: seamless
time_unit: months
trial:
  arms: 1
  allocation: 1
  alpha: 0.025
  endpoints:
    tested: {type: normal, benefit: higher, margin: 0.22360679774997896}
    second: {type: binary, benefit: higher}
  test:
    endpoint: tested
    method: cumulative
    second: {endpoint: second, alpha: 0.010000000000000002, pass_on: false}
  accrual: {rate: 10.7}
parameters:
  looks:
    choice: {time: 12.0}
    after:
      outcomes: 224
      of: tested
      per: trial
      require: {of: tested, mean: 10.223606797749978}
      otherwise: {patients: 336, test: tested}
    final: {outcomes: 320, of: tested, per: trial}
truth:
  control:
    tested: {mean: 10, sigma: 2}
    second: 0.25
  dropout_hazard: 0.01
  missing:
    control: 0.045
    experimental: [0.18]
  correlation:
    tested: {second: 0.2}
scenarios:
  moderate:
    experimental:
      tested: [10.715541752799933]
      second: [0.3606853648862396]
  second only:
    experimental:
      tested: [10.223606797749978]
      second: [0.45124611797498104]
