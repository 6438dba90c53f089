format: 1
design: seamless
time_unit: months
trial:
  arms: 1
  allocation: 1
  alpha: 0.025
  endpoints:
    tested: {type: normal, benefit: higher, sigma: 2}
  test: {endpoint: tested, method: cumulative}
  accrual: {rate: 4.0}
parameters:
  looks:
    choice: {outcomes: 24, of: tested, per: arm}
    final: {outcomes: 60, of: tested, per: arm}
truth:
  control:
    tested: {mean: 10, sigma: 2}
  missing:
    control: 0.045
    experimental: [0.18]
scenarios:
  moderate:
    experimental:
      tested: [10.803326417674244]
