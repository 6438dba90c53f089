format: 1
design: seamless
time_unit: months
trial:
  arms: 3
  allocation: 1
  alpha: 0.025
  endpoints:
    tested: {type: normal, benefit: higher}
  test: {endpoint: tested, method: combination}
  accrual: {rate: 8.0}
parameters:
  looks:
    choice:
      outcomes: 24
      of: tested
      per: arm
      select: {by: tested, best: 1}
    final: {outcomes: 60, of: tested, per: arm}
truth:
  control:
    tested: {mean: 10, sigma: 2}
  dropout_hazard:
    control: 0.004
    experimental: [0.016, 0.013333333333333334, 0.010666666666666668]
scenarios:
  moderate:
    experimental:
      tested: [10.803326417674244, 10.803326417674244, 10.803326417674244]
