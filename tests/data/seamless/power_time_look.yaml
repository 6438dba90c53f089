format: 1
design: seamless
time_unit: months
trial:
  arms: 3
  allocation: 1
  alpha: 0.025
  endpoints:
    tested: {type: normal, benefit: higher, sigma: 2}
  test: {endpoint: tested, method: combination}
  accrual: {rate: 8.0}
parameters:
  looks:
    choice:
      time: 12.0
      select: {by: tested, within: 0.3651483716701107}
    final: {time: 30}
truth:
  control:
    tested: {mean: 10, sigma: 2}
scenarios:
  moderate:
    experimental:
      tested: [10.803326417674244, 10.803326417674244, 10.803326417674244]
