"""From the keys of a spec to the plan of its trial."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from phase23.designs.seamless import spec as keys
from phase23.trial.endpoints import KINDS, Endpoint
from phase23.trial.factors import factors_of
from phase23.trial.plan import Look, Plan
from phase23.trial.rules.kinds import rule_kinds
from phase23.trial.rules.rule import Setting
from phase23.trial.testing.combination import Closure, CombinationTest
from phase23.trial.testing.cumulative import CumulativeTest
from phase23.trial.testing.target import CohortEnd, Target
from phase23.trial.testing.track import whole_counts
from phase23.trial.timing import Timing


def endpoints_of(trial: keys.Trial) -> dict[str, Endpoint]:
    has_clock = trial.accrual is not None
    return {name: KINDS[one.type].of(name, one, has_clock) for name, one in trial.endpoints.items()}


def setting_of(spec: keys.SeamlessSpec) -> Setting:
    trial, endpoints = spec.trial, endpoints_of(spec.trial)
    tested, last = endpoints[trial.test.endpoint], spec.parameters.last_look
    return Setting(
        endpoints, tested, trial.arm_names, trial.allocation, trial.decision_lag, last, spec.plugin
    )


def _timings(
    spec: keys.SeamlessSpec, setting: Setting, last_count: float | None, whole: bool
) -> list[Timing]:
    """A look without a count of its own counts as the last does."""
    looks = list(spec.parameters.looks.values())
    timings = [one.timing(setting.endpoints, setting.tested, setting.allocation) for one in looks]
    moving = [index for index, look in enumerate(looks) if not look.is_placed]
    fractions = np.array([looks[index].fraction or 1 for index in moving])
    counts = fractions * (timings[-1].count or last_count or 1)
    for index, count in zip(
        moving, (whole_counts(counts) if whole else counts).tolist(), strict=True
    ):
        timings[index] = replace(timings[-1], count=count, pause=looks[index].pause)
    return [
        replace(one, rests_at=_rest(looks[index:-1]), lag=setting.decision_lag)
        for index, one in enumerate(timings)
    ]


def _rest(looks: Sequence[keys.Look]) -> int | None:
    """A look's total holds from the start of the trial, and so at the looks before it too."""
    return min((look.patients for look in looks if look.patients), default=None)


def _looks(spec: keys.SeamlessSpec, setting: Setting, timings: Sequence[Timing]) -> Iterator[Look]:
    changed = None
    for (name, look), timing in zip(spec.parameters.looks.items(), timings, strict=True):
        rules = [rule for kind in rule_kinds() if (rule := kind.of(look, setting))]
        yield Look(name, timing.reallocated(changed) if changed else timing, rules)
        changed = next((rule.allocation for rule in rules if rule.allocation), changed)


def plan_of(spec: keys.SeamlessSpec, last_count: float | None = None, whole: bool = True) -> Plan:
    """`last_count` is for a last look that has none. Counts are rounded up if `whole`."""
    trial, test, setting = spec.trial, spec.trial.test, setting_of(spec)
    looks = list(_looks(spec, setting, _timings(spec, setting, last_count, whole)))
    adapts = trial.subgroup or any(rule.adapts for look in looks for rule in look.rules)
    combines = test.method == "combination" if test.method else adapts
    closure = Closure(test.intersection, test.combine, test.dropped == "followed")
    return Plan(
        arm_names=trial.arm_names,
        endpoints=setting.endpoints,
        looks=looks,
        targets=list(_targets(trial, setting.endpoints)),
        test_of=partial(CombinationTest, closure=closure) if combines else CumulativeTest,
        stop=test.stop,
        subgroup=trial.subgroup,
        factors=factors_of(trial.strata),
        allocation=trial.allocation,
        accrual=trial.accrual.process() if trial.accrual else None,
        patients=spec.parameters.patients,
        max_duration=trial.max_duration or math.inf,
        time_unit=spec.time_unit,
        planned_on=spec.planned_on[1],
        truths=list(spec.scenarios.values()),
        priors=trial.priors,
    )


def _targets(trial: keys.Trial, endpoints: Mapping[str, Endpoint]) -> Iterator[Target]:
    whole, second = trial.one_sided_alpha, trial.test.second

    def target(test: keys.Tested, alpha: float, gains: bool) -> Target:
        given = test.stage1_follow_up
        return Target(
            endpoints[test.endpoint],
            test.efficacy,
            alpha,
            whole if gains else alpha,
            stage1_share=test.stage1_share,
            stage1_follow_up=list(map(_end, given)) if isinstance(given, list) else _end(given),
        )

    own = (second.alpha or 0) if second else 0
    first = target(trial.test, whole - own, bool(second and second.pass_on))
    two_sided = trial.alpha_two_sided is not None
    yield first._replace(futility=trial.test.futility, beta=trial.beta, two_sided=two_sided)
    if second:
        yield target(second, own, second.pass_on or not own)


def _end(given: keys.FollowUp | None) -> CohortEnd | None:
    return CohortEnd(given.events, given.time) if given else None
