# More events are awaited if the interim result is promising. The numbers are those of Hsiao,
# Liu and Mehta (2019).
format: 1
design: seamless
name: A promising zone
time_unit: months

trial:
  arms: 1
  accrual: {rate: 12.5}
  endpoints:
    pfs: {type: survival}
  alpha: 0.025
  test: {endpoint: pfs, method: combination, stage1_share: 0.5}

parameters:
  patients: 350
  looks:
    interim:
      events: 140
      resize: {power: 0.9, effect: 0.75, most: 420, reachable: 0.8, patients: 500}
    final: {events: 280}

truth:
  control: {pfs: {median: 8.5}}
scenarios:
  H0: {}
  modest: {experimental: {pfs: [0.75]}}
  H1: {experimental: {pfs: [0.67]}}

comparators:
  same_power: {kind: fixed}
  largest_size: {kind: fixed, events: 420, patients: 500}

# The stages have fixed weights, so by normal theory the type I error is exactly alpha, however the
# trial is resized. The limit is met if simulation confirms that to within 5%, or 0.02625.
constraints:
  - {metric: reject, scenarios: [H0], max: 0.025}
  - {metric: reject, scenarios: [modest], min: 0.70}
calibration:
  search: {looks.interim.events: [100, 180], looks.final.events: [230, 330]}
  minimize: {metric: events, weights: {modest: 1}}

simulation: {seed: 2019}
