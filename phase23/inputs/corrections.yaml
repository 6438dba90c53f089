# The results that each release has corrected. `phase23 verify` names them.
#
# release   The first release that is right.
# designs   Those concerned.
# what      A sentence that follows "Corrected in RELEASE:".
# values    The paths in result.json that change. * stands for any text.
# when      Conditions that must all hold, by path in the spec with its defaults filled in. There
#           are also `command`, `methods` (of the scenarios) and `result`. A condition is a value,
#           a list of choices, {not: either}, {below: NUMBER}, {like: PATTERN}, `given` or `absent`.
#           One match of a path is enough.
# within    The most by which a value changes, where that is small.
# unseen    true if running the stored parameters again cannot show the fault. It is then named even
#           where every value agrees.

- release: 0.2.0
  designs: [group_sequential, anderson, stallard]
  what: >-
    a limit was called met on normal theory alone. Simulation must now show that the true error
    rate is within a tolerance of it.
  values: ["constraints.*", "parameters.*", "objective.*"]
  when: {result.provenance.theory: given, result.constraints: given}

- release: 0.2.0
  designs: [group_sequential, anderson, stallard]
  what: >-
    with --method exact, nothing said that normal theory had not been checked. Run again without
    that option.
  when:
    result.provenance.request.method: exact
    result.provenance.theory: given
    result.constraints: given
  unseen: true

- release: 0.2.0
  designs: [group_sequential, anderson, stallard]
  what: >-
    a size was limited as if a non-binding futility rule were obeyed. It is now limited with that
    rule ignored.
  values: ["constraints.*", "parameters.*", "objective.*"]
  when: {"trial.*futility.binding": false, "result.constraints.*.max": given}

- release: 0.2.0
  designs: [group_sequential]
  what: >-
    the exact values of two binary arms were those of normal theory. They are now enumerated.
  values: ["scenarios.*", "constraints.*", "parameters.*", "objective.*"]
  when: {trial.endpoint: binary, methods: exact}

- release: 0.2.0
  designs: [group_sequential]
  what: >-
    exact values counted on the last look's events even where the patients cannot have so many.
  values: ["scenarios.*.reject.*", "scenarios.*.power.*", "scenarios.*.events.*",
           "scenarios.*.early_stop.*", "scenarios.*.efficacy_*", "scenarios.*.futility_*"]
  when: {methods: exact, result.warnings: {like: "*never reach*"}}

- release: 0.2.0
  designs: [group_sequential, anderson]
  what: expected times were wrong where accrual is all but instant.
  values: ["*duration*", "derived.*expected_time*", "derived.patients_required",
           "derived.max_patients"]
  when: {trial.accrual.duration: {below: 0.001}}

- release: 0.2.0
  designs: [group_sequential, anderson]
  what: the default time limit could be too short where the last look's events never come.
  values: ["*duration*", "derived.*expected_time*"]
  when: {trial.max_duration: absent, result.warnings: {like: "*never reach*"}}

- release: 0.2.0
  designs: [group_sequential]
  what: >-
    a look that lies a hair above a whole count, such as 0.6666667 of 300, was shown at that count
    and run at the next.
  values: ["scenarios.*events.*", "scenarios.*patients.*", "derived.max_events",
           "derived.max_patients"]
  when: {methods: simulation}
  within: 1.5

- release: 0.2.0
  designs: [group_sequential]
  what: "`dropout_hazard` had no effect on a normal or binary outcome. Outcomes are now lost."
  values: ["scenarios.*", "derived.*", "constraints.*", "parameters.*", "objective.*"]
  when:
    trial.endpoint: [normal, binary]
    trial.delay: {not: 0}
    "scenarios.*.dropout_hazard": {not: 0}

- release: 0.2.0
  designs: [simon]
  what: >-
    under a limit on anything but `reject`, the exhaustive search could miss the best design by
    far. Calibrate again.
  when:
    command: calibrate
    "constraints.*.metric":
      [max_patients, q1_patients, median_patients, q3_patients, efficacy_2, futility_1, futility_2]
  unseen: true

- release: 0.2.0
  designs: [simon]
  what: >-
    with an objective other than the mean or largest size, the search could miss the best design.
    Calibrate again.
  when: {command: calibrate, "calibration.m*.metric": {not: [patients, max_patients]}}
  unseen: true

- release: 0.2.0
  designs: [simon]
  what: the exact `max_patients` was n1 where a second stage has a chance below 1e-16.
  values: ["scenarios.*.max_patients.*"]
  when: {methods: exact}

- release: 0.2.0
  designs: [horizon]
  what: >-
    under a limit on `patients`, a search of wide ranges could miss the best design. Calibrate
    again.
  when: {command: calibrate, "constraints.*.metric": patients}
  unseen: true

- release: 0.2.0
  designs: [predictive]
  what: >-
    the exhaustive search of a single arm rounded its cutoffs, and could miss the best rule.
    Calibrate again.
  when: {command: calibrate, methods: exact, trial.standard: given, trial.extraim: absent}
  unseen: true

- release: 0.2.0
  designs: [predictive]
  what: >-
    with --method exact, a limit was called met for even arrivals although the spec's are Poisson.
    Run again without that option.
  when:
    result.provenance.request.method: exact
    result.constraints: given
    trial.accrual.arrivals: poisson
    trial.delay: {not: 0}
  unseen: true

- release: 0.2.0
  designs: [inoue]
  what: >-
    nothing said that the default prior of lambda depends on `time_unit`. The numbers stand, but
    check that this prior suits your unit.
  when: {result.provenance.spec.trial.priors.lambda: absent}
  unseen: true

- release: 0.2.0
  designs: [stallard]
  what: >-
    the confidence limits of a binary endpoint were pooled Wald limits, which covered too seldom.
    They are now score limits, and the estimate follows from them.
  values: ["*.metrics.*coverage.*", "*.metrics.*bias.*", "*.metrics.*mse.*",
           "*.metrics.*overestimate.*"]
  when: {trial.endpoint: binary}

- release: 0.2.0
  designs: [thall]
  what: >-
    R was inaccurate where Pr(target) and Pr(null) are both tiny, as for an arm in neither set, and
    under vague priors with few events.
  values: ["scenarios.*", "constraints.*", "parameters.*", "objective.*"]

- release: 0.2.0
  designs: [thall]
  what: "`power` counted an arm outside the target set, even one that is worse in one respect."
  values: ["scenarios.*.metrics.power.*", "constraints.*", "parameters.*", "objective.*"]

- release: 0.2.0
  designs: [thall]
  what: the reference method set R to 1 where its chain visited neither set.
  values: ["scenarios.*", "constraints.*", "parameters.*", "objective.*"]
  when: {methods: reference}

- release: 0.2.0
  designs: [thall]
  what: >-
    the examples' H0 kept their own pair, `truth.theta`, when `goal.standard` was changed, and was
    then no null. Remove `truth.theta`, and run again.
  when:
    result.provenance.spec.truth.theta.0: 0.47
    result.provenance.spec.truth.theta.1: 0.11
    trial.goal.standard: {not: [0.47, 0.11]}
  unseen: true
