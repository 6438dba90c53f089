format: 1
design: seamless
trial:
  arms: 2
  accrual: {rate: 25, arrivals: even}
  endpoints: {os: {type: survival}}
  test: {endpoint: os, stage1_share: 0.25}
parameters:
  patients: 700
  looks:
    selection: {events: 120, select: {by: os, best: 1}}
    final: {events: 320}   # of the two arms that are left: about 240 after the selection
truth:
  control: {os: {median: 12}}
scenarios:
  H1: {experimental: {os: [0.85, 0.7]}}
