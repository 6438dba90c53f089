# Phase II stops enrolling at 200 patients and waits for progressions. Only if it passes its gate
# does enrolment go on, to a phase III test of survival in all patients.
format: 1
design: seamless
name: A gate for which enrolment rests
time_unit: months

trial:
  arms: 1
  accrual: {rate: 15}
  endpoints:
    pfs: {type: survival}
    os: {type: survival}
  test: {endpoint: os}

parameters:
  patients: 520
  looks:
    phase2: {events: 120, of: pfs, patients: 200, require: {of: pfs, p_value: 0.15}}
    final: {events: 330}

truth:
  control: {pfs: {median: 9}, os: {survival: 0.4, at: 24}}
  correlation: {pfs: {os: 0.6}}
scenarios:
  H0: {}
  H1: {experimental: {pfs: 0.62, os: 0.7}}

# A smaller phase II puts fewer patients on a useless drug, but waits longer for its events.
constraints:
  - {metric: reject, scenarios: [H0], max: 0.025}
  - {metric: reject, scenarios: [H1], min: 0.84}
  - {metric: duration, scenarios: [H1], max: 56}
calibration:
  search:
    looks.phase2.patients: [160, 280]
    looks.phase2.require.p_value: [0.05, 0.3]
    looks.final.events: [290, 380]
  minimize: {metric: patients, weights: {H0: 1}}
