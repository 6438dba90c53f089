# The results that each release has corrected. `phase23 verify` prints all that were made to a
# result's design since the result's release, so each sentence says which trials it concerns.
#
# release   The first release that is right.
# designs   Those concerned.
# sentence  It follows "Corrected in RELEASE:".

- release: 0.2.0
  designs: [group_sequential, anderson, stallard]
  sentence: >-
    a limit was called met on normal theory alone, without a check by simulation. If you used
    --method exact, run again without it.

- release: 0.2.0
  designs: [group_sequential, anderson, stallard]
  sentence: an error rate was limited as if a non-binding futility rule were obeyed.

- release: 0.2.0
  designs: [group_sequential]
  sentence: the exact values of two binary arms were those of normal theory.

- release: 0.2.0
  designs: [group_sequential]
  sentence: exact values counted on the last look's events where the patients cannot have so many.

- release: 0.2.0
  designs: [group_sequential, anderson]
  sentence: >-
    expected times were wrong where accrual is all but instant, or the last look's events never
    come.

- release: 0.2.0
  designs: [group_sequential]
  sentence: >-
    a look that lies a hair above a whole count, such as 0.6666667 of 300, was shown at that count
    and run at the next.

- release: 0.2.0
  designs: [group_sequential]
  sentence: "`dropout_hazard` had no effect on a normal or binary outcome with a `delay`."

- release: 0.2.0
  designs: [simon]
  sentence: >-
    under a limit on anything but `reject`, or with an objective other than the mean or largest
    size, the search could miss the best design. In that case, calibrate again.

- release: 0.2.0
  designs: [simon]
  sentence: the exact `max_patients` was n1 where a second stage has a chance below 1e-16.

- release: 0.2.0
  designs: [horizon]
  sentence: >-
    under a limit on `patients`, a search of wide ranges could miss the best design. In that case,
    calibrate again.

- release: 0.2.0
  designs: [predictive]
  sentence: >-
    the exhaustive search of a single arm rounded its cutoffs, and could miss the best rule. If you
    calibrated one, do so again.

- release: 0.2.0
  designs: [predictive]
  sentence: >-
    with --method exact, Poisson arrivals and a `delay`, a limit was called met for even arrivals.
    In that case, run again without that option.

- release: 0.2.0
  designs: [inoue]
  sentence: >-
    nothing said that the default prior of lambda depended on `time_unit`. If your unit is not
    months, check that prior.

- release: 0.2.0
  designs: [stallard]
  sentence: >-
    the confidence limits of a binary endpoint covered too seldom. The metrics of coverage and bias
    change.

- release: 0.2.0
  designs: [thall]
  sentence: >-
    R was inaccurate for an arm in neither the target set nor the null set, and under vague priors
    with few events, also by the reference method.

- release: 0.2.0
  designs: [thall]
  sentence: "`power` counted an arm outside the target set, even one that is worse in one respect."

- release: 0.2.0
  designs: [thall]
  sentence: >-
    the examples' H0 kept their own pair, `truth.theta`, and was no null once `goal.standard` was
    changed. If you changed it, remove `truth.theta` and run again.

- release: 0.3.0
  designs: [seamless, stallard, allocation, inoue, thall, dose_ranging]
  sentence: >-
    a limit on the type I error was held in your scenarios alone, and could fail where some nulls
    are true and others false. If you searched alpha, bounds or gates, calibrate again.

- release: 0.3.0
  designs: [seamless, stallard, group_sequential, anderson, allocation, predictive, simon, inoue,
            thall, horizon, escalation, dose_ranging]
  sentence: >-
    the worst case of a region was missed where the metric jumps, as at the edge of the null
    hypothesis. If a region has such an edge, run again.

- release: 0.3.0
  designs: [seamless]
  sentence: >-
    with a subgroup, the full population's test ignored it. The type I error was too high where the
    subgroup is prognostic.

- release: 0.3.0
  designs: [seamless]
  sentence: >-
    conditional power left out the closed test, a raised or enriched count, and the pace of the
    trial. That changes `resize`, and any condition on conditional power.

- release: 0.3.0
  designs: [seamless]
  sentence: >-
    the type I error was too high with a second endpoint and several arms, with `otherwise` after an
    efficacy bound, with tests before a selection, and with spending at looks by time.

- release: 0.3.0
  designs: [seamless]
  sentence: >-
    intervals covered too seldom after `resize` or a stop for futility, and `coverage` left out the
    trials that end as phase II.

- release: 0.3.0
  designs: [seamless, group_sequential, anderson, stallard]
  sentence: >-
    the plan depended on the order of the scenarios. If you have several alternatives or controls,
    name one with `sized_for`.

- release: 0.3.0
  designs: [seamless, stallard, anderson]
  sentence: >-
    a comparator with no size of its own could have less power than the design, and so look
    smaller than it would be.

- release: 0.3.0
  designs: [stallard]
  sentence: futility by conditional power under the combination test did not use that test.

- release: 0.3.0
  designs: [group_sequential, anderson, stallard]
  sentence: with a cure fraction and a margin, a scenario could be taken for a null that is none.

- release: 0.3.0
  designs: [inoue]
  sentence: >-
    the default prior of lambda was meant for months, and was used in any `time_unit`. A comparator
    at a fixed time could also enrol too few patients.

- release: 0.3.0
  designs: [dose_ranging]
  sentence: >-
    steep curves were flattened by the prior, and early readings that depend on the dose biased the
    curve.

- release: 0.3.0
  designs: [seamless]
  sentence: a rule of your own that returned a mapping kept every arm.

- release: 0.3.0
  designs: [seamless]
  sentence: a subgroup with a `sigma` of its own was simulated with that of the others.

- release: 0.3.0
  designs: [stallard]
  sentence: >-
    under the combination test, intervals after a stop for futility were too narrow. With an
    estimated variance and no short-term endpoint, look 1 now takes each arm's own t test.

- release: 0.3.0
  designs: [seamless]
  sentence: >-
    with several arms counted per trial, a limit on the error was held only with the non-binding
    rules ignored. It can be higher with them obeyed.
