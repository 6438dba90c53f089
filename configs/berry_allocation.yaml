# A platform trial that sends more patients to the arms that are doing well.
# Berry, "Statistical innovations in cancer research". The chapter gives no numbers for it.
format: 1
design: allocation
name: Platform trial with adaptive randomization
time_unit: months

trial:
  arms: 4                          # experimental arms, beside the control
  joins: [0, 0, 0, 80]             # the fourth opens after 80 patients
  accrual: {rate: 10, arrivals: poisson}
  delay: 2                         # from entry until the outcome is known
  looks: {every: 10}               # patients from one update to the next
  burn_in: 10                      # outcomes on an arm before its share adapts
  control_floor: 0.25              # the control's least share

parameters:
  max_patients: 300
  exponent: 2                      # shares follow Pr(arm beats control) to this power
  efficacy: 0.999                  # an arm graduates at this probability,
  futility: 0.1                    # is dropped below this one,
  superiority: 0.99                # or succeeds at the end with this one

truth: {response_control: 0.3, response: 0.3}   # one rate for all arms, or one for each
scenarios:
  H0: {}
  H1: {response: [0.2, 0.3, 0.55, 0.3]}
  H1_late: {response: [0.2, 0.3, 0.3, 0.55]}
  H0_trend: {trend: 0.03}          # the log odds of response rise by this much a month
  nulls:                           # the error must hold whatever the control rate turns out to be
    region: {response_control: [0.2, 0.5], response: response_control}

comparators:
  equal: {kind: equal}

constraints:
  - {metric: familywise_error, scenarios: [nulls], max: 0.05}
  - {metric: power, scenarios: [H1], min: 0.80}

calibration:
  search: {max_patients: [150, 400], superiority: [0.9, 0.999]}
  minimize: {metric: patients, weights: {H1: 1}}

simulation: {seed: 2003}
