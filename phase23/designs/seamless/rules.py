"""From the keys of a spec to the plan of its trial: endpoints, looks, rules and tests."""

import math
from collections.abc import Iterator, Mapping

from phase23.designs.seamless import spec as keys
from phase23.trial.composed.parts import CohortEnd, PhaseTwo, PlannedLook, Target
from phase23.trial.composed.plan import Plan
from phase23.trial.endpoints import Endpoint
from phase23.trial.looks import Look
from phase23.trial.own_rules import OwnRule
from phase23.trial.rules import Condition, Enrich, Resize, Select


def plan_of(spec: keys.SeamlessSpec) -> Plan:
    trial, test, looks = spec.trial, spec.trial.test, spec.parameters.looks
    adapts = any(look.select or look.enrich or look.resize for look in looks.values())
    return Plan(
        arm_names=trial.arm_names,
        endpoints=endpoints_of(trial),
        subgroup=trial.subgroup,
        allocation=trial.allocation,
        accrual=trial.accrual.process() if trial.accrual else None,
        patients=spec.parameters.patients,
        max_duration=trial.max_duration or math.inf,
        names=list(looks),
        looks=[_look(spec, look) for look in looks.values()],
        targets=list(_targets(trial)),
        combines=test.method == "combination" if test.method else adapts or bool(trial.subgroup),
        stop=test.stop,
        intersection=test.intersection,
        combine=test.combine,
        followed=test.dropped == "followed",
        planned_on=spec.planned_on[1],
        truths=list(spec.scenarios.values()),
    )


def endpoints_of(trial: keys.Trial) -> dict[str, Endpoint]:
    endpoints = {}
    for name, one in trial.endpoints.items():
        is_higher = one.benefit == "shorter" if one.type == "survival" else one.benefit != "lower"
        sign, delay = 1 if is_higher else -1, one.delay if trial.accrual else 0
        endpoints[name] = Endpoint(name, one.type, sign, delay, one.margin, one.sigma)
    return endpoints


def _targets(trial: keys.Trial) -> Iterator[Target]:
    def target(test: keys.Tested, alpha: float, gains: bool) -> Target:
        given = test.stage1_follow_up
        follow_up = list(map(_follow_up, given)) if isinstance(given, list) else _follow_up(given)
        raised = trial.alpha if gains else alpha
        return Target(test.endpoint, test.efficacy, alpha, raised, test.stage1_share, follow_up)

    second = trial.test.second
    if second is None:
        yield target(trial.test, trial.alpha, False)
        return
    yield target(trial.test, trial.alpha - (second.alpha or 0), second.pass_on)
    yield target(second, second.alpha or 0, second.pass_on or second.alpha is None)


def _follow_up(given: keys.FollowUp | None) -> CohortEnd | None:
    return CohortEnd(given.events, given.time) if given else None


def _look(spec: keys.SeamlessSpec, look: keys.Look) -> PlannedLook:
    trial, tested = spec.trial, spec.trial.test.endpoint
    endpoints, count = endpoints_of(trial), look.outcomes or look.events or 0
    select: Select | OwnRule | None = None
    otherwise = enrich = resize = None
    if isinstance(look.select, keys.Select):
        by, within, best = look.select.by or tested, look.select.within, look.select.best
        select = Select(by, within, best, look.select.prefer == "first")
    elif look.select and spec.plugin:
        select = OwnRule(
            spec.plugin, look.select.rule, look.select.model_extra or {}, trial.arm_names
        )
    if phase2 := look.otherwise:
        timing = Look(phase2.test, phase2.events or 0)
        otherwise = PhaseTwo(timing, phase2.patients, phase2.alpha)
    if look.enrich:
        size = list(spec.parameters.looks.values())[-1].enriched or keys.Size()
        conditions = _conditions(look.enrich, endpoints, tested)
        enrich = Enrich(conditions, size.events or size.outcomes or 0, size.patients or 0)
    if rule := look.resize:
        limits = rule.most, rule.promising, rule.reachable, rule.patients or 0
        resize = Resize(rule.power, _assumed(rule.effect), *limits)
    return PlannedLook(
        Look(look.of or tested, count, look.per, trial.allocation, look.time, look.pause),
        _conditions(look.require, endpoints, tested),
        look.binding,
        otherwise,
        select,
        enrich,
        resize,
    )


def _conditions(
    given: keys.Conditions | None, endpoints: Mapping[str, Endpoint], tested: str
) -> list[Condition]:
    return [
        Condition(endpoints[one.of or tested], measure, threshold, _assumed(one.effect))
        for one in keys.listed(given)
        for measure, threshold in one.thresholds.items()
    ]


def _assumed(effect: float | str) -> float | None:
    return None if isinstance(effect, str) else effect


def cutoffs(spec: keys.SeamlessSpec, plan: Plan) -> Iterator[str]:
    """The searched names that can be solved on recorded trials."""
    varies = any(test.information_varies for test in plan.tests)
    if not (plan.reads_bounds or plan.stops_each or varies):
        yield from ("alpha", "test.second.alpha")
        for test in ("test", "test.second"):
            yield f"{test}.efficacy.parameter"
            yield from (f"{test}.efficacy.z.{look}" for look in range(len(plan.looks)))
    for name, look in spec.parameters.looks.items():
        yield f"looks.{name}.otherwise.alpha"
        for index, condition in enumerate(keys.listed(look.require) * plan.defers):
            place = f"looks.{name}.require" + f".{index}" * isinstance(look.require, list)
            yield from (f"{place}.{measure}" for measure in condition.thresholds)
