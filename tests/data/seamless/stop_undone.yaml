format: 1
design: seamless
time_unit: months
trial:
  arms: 1
  allocation: 0.5
  alpha: 0.025
  endpoints:
    tested: {type: survival, benefit: shorter, margin: 0.8331228357224404}
    early: {type: binary, benefit: lower}
    second: {type: normal, benefit: lower, margin: 0.3651483716701107, sigma: 2}
  test:
    endpoint: tested
    efficacy: &id001
      family: pocock
      skip: [1]
    method: combination
    intersection: simes
    stage1_follow_up: {events: 162}
    second:
      endpoint: second
      efficacy: *id001
  accrual: {rate: 18.0}
  subgroup: marker
parameters:
  looks:
    before:
      outcomes: 135
      of: early
      per: trial
      require: {conditional_power: 0.4, effect: 1.0184251041977908}
    choice:
      outcomes: 216
      of: early
      per: trial
      enrich: {of: early, z: 0.2}
    final: {events: 540, of: tested, per: trial}
  patients: 729
truth:
  control:
    tested:
      subgroup: {median: 2}
      others: {median: 5}
    early: {subgroup: 0.6499999999999999, others: 0.35}
    second:
      subgroup: {mean: 13, sigma: 2}
      others: {mean: 10, sigma: 2}
  prevalence: 0.4
  correlation:
    tested: {early: 0.8, second: 0.2}
scenarios:
  moderate:
    experimental:
      tested:
      - {subgroup: 1.0184251041977908, others: 1.0184251041977908}
      early:
      - {subgroup: 0.5596257780116475, others: 0.25962577801164755}
      second:
      - {subgroup: 12.963485162832988, others: 9.963485162832988}
  crossed:
    experimental:
      tested:
      - {subgroup: 1.2003031931454051, others: 0.8331228357224404}
      early:
      - {subgroup: 0.48568323274845004, others: 0.18568323274845014}
      second:
      - {subgroup: 13.365148371670111, others: 9.634851628329889}
