"""A seamless scenario's true values in words, and its effects made larger or smaller."""

from collections.abc import Iterator, Sequence
from typing import Any

from phase23.protocol.synopsis import Assumption
from phase23.trial import synopsis as shared
from phase23.trial.composed.plan import Plan
from phase23.trial.endpoints import Endpoint
from phase23.trial.truth import (
    Control,
    ControlBySubgroup,
    EffectBySubgroup,
    RatioByPeriod,
    Survival,
    SurvivalByResponse,
    Truth,
)

_SIDES = {True: " in the subgroup", False: " outside the subgroup"}


def assumptions(
    plan: Plan, truth: Truth, arms: Sequence[str], time_unit: str | None
) -> Iterator[Assumption]:
    scenario = plan.scenario(truth)
    for name, endpoint in plan.endpoints.items():
        measure = (
            "hazard ratio for" if endpoint.is_survival else f"{shared.MEASURES[endpoint.kind]} of"
        )
        sides = _SIDES if isinstance(truth.control[name], ControlBySubgroup) else {False: ""}
        for inside, side in sides.items():
            if endpoint.is_survival:
                yield from _survival(
                    name, truth.control_of(name, inside), f"on control{side}", time_unit
                )
            else:
                yield Assumption(
                    f"{measure} {name} on control{side}", scenario.mean(name, 0, inside)
                )
        if endpoint.kind == "normal":
            yield Assumption(f"standard deviation of {name}", scenario.sigma(name) or 1)
        for group, arm in enumerate(arms, 1):
            for inside, side in (_SIDES if plan.subgroup else {False: ""}).items():
                value: object = truth.effect_of(name, group, inside) or 1
                if not endpoint.is_survival:
                    value = scenario.mean(name, group, inside)
                elif isinstance(value, RatioByPeriod):
                    later = zip(value.hazard_ratio[1:], value.changes, strict=True)
                    changes = (f"{ratio:g} from {time:g} on" for ratio, time in later)
                    value = ", ".join([f"{value.hazard_ratio[0]:g}", *changes])
                whose = "" if endpoint.is_survival and plan.arms == 1 else f" on {arm}"
                given = endpoint.is_survival and scenario.given(name)
                within = f", conditional on {given}" if given else ""
                yield Assumption(f"{measure} {name}{whose}{side}{within}", value)
    for one, others in truth.correlation.items():
        for other, value in others.items():
            yield Assumption(f"latent correlation of {one} and {other}", value)
    if plan.subgroup:
        yield Assumption("prevalence of the subgroup", truth.prevalence)
    yield from shared.losses(truth.dropout_hazard, truth.missing, arms, time_unit)


def _survival(name: str, law: Control, where: str, time_unit: str | None) -> Iterator[Assumption]:
    if isinstance(law, SurvivalByResponse):
        yield from _survival(name, law.responders, f"{where} with {law.given}", time_unit)
        yield from _survival(name, law.others, f"{where} without {law.given}", time_unit)
    elif isinstance(law, Survival):
        if law.median:
            uncured = ", among those not cured" * bool(law.cure)
            yield Assumption(f"median of {name} {where}{uncured}", law.median, time_unit or "")
        else:
            yield Assumption(f"hazard of {name} {where}", law.hazard, shared.per_time(time_unit))
        if law.changes:
            label = f"start of each period of {name} {where}"
            yield Assumption(label, [0, *law.changes], time_unit or "")
        yield Assumption(f"Weibull shape of {name} {where}", law.shape, silent_at=1)
        yield Assumption(f"cure fraction for {name} {where}", law.cure, silent_at=0)
    if ends_with := getattr(law, "ends_with", None):
        yield Assumption(f"endpoint whose event also ends {name}", ends_with)


def null_value(plan: Plan, truth: Truth, endpoint: Endpoint, inside: bool) -> float:
    """An arm's hazard ratio, mean or rate on the edge of the null hypothesis."""
    if endpoint.is_survival:
        return endpoint.margin or 1.0
    return plan.scenario(truth).mean(endpoint.name, 0, inside) + (endpoint.margin or 0)


def by_side(plan: Plan, subgroup: Any, others: Any) -> Any:
    return EffectBySubgroup(subgroup=subgroup, others=others) if plan.subgroup else others


def scaled(plan: Plan, truth: Truth, multiple: float) -> Truth:
    """With every effect at this multiple of its distance from the null."""
    scenario = plan.scenario(truth)

    def effect(endpoint: Endpoint, group: int, inside: bool) -> Any:
        null, given = (
            null_value(plan, truth, endpoint, inside),
            truth.effect_of(endpoint.name, group, inside),
        )
        if isinstance(given, RatioByPeriod):
            ratios = shared.moved("survival", null, given.hazard_ratio, multiple)
            return given.model_copy(update={"hazard_ratio": ratios})
        value = (
            (given or 1.0) if endpoint.is_survival else scenario.mean(endpoint.name, group, inside)
        )
        return shared.moved(endpoint.kind, null, value, multiple)

    effects = {
        name: [
            by_side(plan, effect(endpoint, group, True), effect(endpoint, group, False))
            for group in range(1, plan.arms + 1)
        ]
        for name, endpoint in plan.endpoints.items()
    }
    return truth.model_copy(update={"experimental": effects})


def with_usual_benefit(plan: Plan, truth: Truth, endpoint: Endpoint) -> Truth:
    """On every arm, for this endpoint alone."""
    sigma = plan.scenario(truth).sigma(endpoint.name) or 1
    nulls = (null_value(plan, truth, endpoint, inside) for inside in _SIDES)
    values = (shared.usual_alternative(endpoint.kind, null, endpoint.sign, sigma) for null in nulls)
    effects = {**truth.experimental, endpoint.name: by_side(plan, *values)}
    return truth.model_copy(update={"experimental": effects})
