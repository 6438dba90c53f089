format: 1
design: seamless
trial:
  arms: 1
  accrual: {rate: 10000, arrivals: even}
  endpoints: {infection: {type: survival}}
  test: {endpoint: infection, efficacy: {family: ld_obf}}
parameters:
  patients: 30000
  looks: {first: {events: 53}, second: {events: 106}, final: {events: 151}}
truth:
  control: {infection: {median: 555}}
scenarios:
  H1: {experimental: {infection: 0.6}}
