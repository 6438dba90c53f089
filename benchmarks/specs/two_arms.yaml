format: 1
design: seamless
trial:
  arms: 1
  accrual: {rate: 30, arrivals: even}
  endpoints: {os: {type: survival}}
  test: {endpoint: os, efficacy: {family: ld_obf}}
parameters:
  patients: 900
  looks: {first: {events: 175}, second: {events: 350}, third: {events: 525}, final: {events: 700}}
truth:
  control: {os: {median: 15.5}}
scenarios:
  H1: {experimental: {os: 0.8}}
