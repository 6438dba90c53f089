"""The decision at a look of a real trial, with its estimates, in numbers and in words."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard.conduct import Statistics, crossed_bounds
from phase23.designs.stallard.description import bounds_figure, claim, futility_reason
from phase23.designs.stallard.history import HeldLook
from phase23.designs.stallard.numerics.estimation import SelectedArm
from phase23.designs.stallard.observed import ObservedTrial
from phase23.designs.stallard.outlook import conditional_powers
from phase23.designs.stallard.plan import StoppingPlan
from phase23.protocol.data import Decision, Finding
from phase23.protocol.exhibits import Cell, Line, Table
from phase23.stats.differences import Contrast
from phase23.trial.real_data import estimate_rows, estimates_note
from phase23.trial.testing.boundary import listed

_SCALES = {
    "normal": "the difference in means",
    "binary": "the difference in response rates",
    "survival": "minus the log hazard ratio",
}

_CLOSE_CASE = (
    "A confidence interval and the test disagree about the null hypothesis. In this design "
    "they rest on slightly different statistics or bounds, and it is the test that decides."
)


class RealTrial(NamedTuple):
    """A real trial at the last of the looks `held`."""

    plan: StoppingPlan
    found: Statistics
    contrast: Contrast  # by arm
    compared: Sequence[int]  # the arms that this look compares with the control
    held: Sequence[HeldLook]
    observed: ObservedTrial

    @property
    def look(self) -> int:
        return len(self.held) - 1

    def label(self, arm: int) -> str:
        return self.observed.data.labels[arm + 1]


def finding(now: RealTrial, rng: Generator) -> Finding:
    plan, look, found = now.plan, now.look, now.found
    crossed, selected = crossed_bounds(plan, found), found.choice.arms_of(0)
    rejected, decision = found.choice.arm[crossed.rejected[look]].tolist(), crossed.decision(look)
    inferences = {
        int(arm): _inference(now, slot, decision != "continue")
        for slot, arm in enumerate(found.choice.arm[:, 0])
    }
    leader = int(found.choice.arm[found.leaders()[look, 0], 0])
    direction, null = plan.setup.direction, plan.setup.endpoint.null_effect
    intervals = (inferences[leader][key] for key in ("interval", "repeated_interval"))
    disagree = any(
        limits and (min(direction * np.array(limits)) >= null) != (leader in rejected)
        for limits in intervals
    )
    by_arm, numbers = _by_arm(now, selected), sorted(arm + 1 for arm in selected)
    several = max(plan.setup.trial.slots, len(numbers)) > 1
    statistics = {
        "look": look + 1,
        "size": now.held[-1].size,
        "labels": list(now.observed.data.labels[1:]),
        **by_arm,
        "selected": numbers if several else next(iter(numbers), None),
        "rejected": sorted(arm + 1 for arm in rejected),
        "leading_arm": leader + 1,
        **inferences[leader],
        "confidence": 1 - 2 * plan.level,
    }
    upper, lower = listed([plan.bounds.upper[look], plan.bounds.lower[look]])
    tables = [_test_table(now, by_arm, lower, upper), _estimate_table(now, inferences)]
    errors: dict[str, float] = {}
    if selected and not rejected and look < len(plan.sizes) - 1:
        powers, errors, table = conditional_powers(plan, found, now.held[-1].size, rng)
        statistics, tables = statistics | powers, [*tables, table]
    shown = np.where([past.certain for past in now.held], found.statistic[..., 0].T, np.nan)
    paths = [
        Line(plan.sizes[: look + 1], z, now.label(arm), True)
        for arm, z in zip(selected, shown, strict=False)
    ]
    return Finding(
        decision,
        _sentence(now, decision, leader, rejected),
        statistics,
        {"upper": upper, "lower": lower},
        errors,
        tables,
        warnings=[_CLOSE_CASE] * disagree,
        figures=[bounds_figure(plan, paths)],
    )


def with_overrun(stopped: RealTrial, again: RealTrial, rng: Generator) -> Finding:
    """For data that run past the look at which the trial had to end. That decision stands."""
    first, second = finding(stopped, rng), finding(again, rng)
    where = f"These data crossed the {first.decision} bound at look {stopped.look + 1} already"
    if first.decision == "futility":
        sequel = "That bound is binding, so the later data cannot make the trial positive."
    else:
        verdict = "confirms" if second.decision == "efficacy" else "does not confirm"
        sequel = f"That decides the trial. The analysis with the overrun {verdict} the result."
    analyses = {"at_stop": first, "with_overrun": second}
    later = (
        replace(one, title=f"With the overrun: {one.title}", note="") for one in second.tables[:2]
    )
    return replace(
        first,
        statistics={
            **first.statistics,
            **{key: {"decision": one.decision, **one.statistics} for key, one in analyses.items()},
        },
        tables=[*first.tables[:2], *later],
        warnings=[f"{where}. {sequel}", *first.warnings],
    )


def _by_arm(now: RealTrial, selected: Sequence[int]) -> dict[str, list[float | None]]:
    arms, contrast = range(now.plan.setup.arms), now.contrast
    tested = dict(zip(selected, now.found.statistic[now.look, :, 0].tolist(), strict=False))
    effect = now.plan.setup.direction * contrast.effect
    columns = {"effect": effect, "se": contrast.se, "z": contrast.z()}
    return {
        name: [values[arm].item() if arm in now.compared else None for arm in arms]
        for name, values in columns.items()
    } | {"statistic": [tested.get(arm) for arm in arms]}


def _inference(now: RealTrial, slot: int, stopped: bool) -> dict[str, Any]:
    """The adjusted values rest on the trial's having stopped, and are None while it goes on."""
    plan, look = now.plan, now.look
    arm = SelectedArm.of(plan, now.found, look, np.array([slot]), slice(None))

    def as_theta(effects: Any) -> list[float]:
        return (plan.setup.direction * np.ravel(effects) + 0.0).tolist()[:: plan.setup.direction]

    low, value, high = as_theta(arm.naive())
    repeated = arm.test_at(look).repeated(plan.repeated_bounds[look])
    result = {
        "naive_estimate": value,
        "naive_interval": [low, high],
        "repeated_interval": repeated and as_theta(repeated),
        **dict.fromkeys(("p_value", "estimate", "interval")),
    }
    if stopped:
        low, value, high = as_theta(arm.adjusted(tabulated=False))
        statistic = now.found.statistic[look, slot, 0]
        p = arm.p_value(statistic) if np.isfinite(statistic) else None
        result |= {"p_value": p, "estimate": value, "interval": [low, high]}
    return result


def _sentence(now: RealTrial, decision: Decision, leader: int, rejected: Sequence[int]) -> str:
    plan, look, named = now.plan, now.look, now.observed.named
    selected = now.found.choice.arms_of(0)
    if not selected:
        return "The trial stops: no arm reaches the threshold of the selection."
    if rejected and leader not in rejected:
        leader = rejected[0]
    value = now.found.statistic[look, selected.index(leader), 0]
    symbol = "closed test statistic" if plan.setup.combines else "Z"
    owner = "its" if len(selected) == 1 and decision != "futility" else f"{named([leader])}'s"
    stands = f"{owner} {symbol} is {value:.3f}"
    upper, lower = plan.bounds.upper[look], plan.bounds.lower[look]
    last = look == len(plan.sizes) - 1
    if decision == "efficacy":
        return (
            f"The trial {'ends' if last else 'stops'} with {named(rejected)} shown to be "
            f"{claim(plan.setup)}: {stands}, at or above the bound {upper:.3f}."
        )
    if decision == "continue":
        verb = "Select and go on with" if look == 0 else "Go on with"
        return f"{verb} {named(selected)}: {stands}, which crosses no bound at look {look + 1}."
    if last:
        return f"No arm is shown to be {claim(plan.setup)}: {stands}, below the bound {upper:.3f}."
    reason = f"{stands}, below the bound {lower:.3f}"
    if plan.setup.futility_on_estimate or plan.setup.futility_on_trend:
        reason = futility_reason(plan, look)
    elif value >= lower:
        reason = "every selected arm has been below a binding futility bound"
    return f"The trial stops: {reason}.{'' if plan.rules.binding else ' The bound is not binding.'}"


def _test_table(
    now: RealTrial, by_arm: dict[str, list[float | None]], lower: float | None, upper: float | None
) -> Table:
    headers = {"effect": "Effect", "se": "SE", "z": "Z"}
    if now.plan.setup.combines:
        headers["statistic"] = "Closed test"
    rows = [
        [now.label(arm), *(by_arm[name][arm] for name in headers)]
        + ([None, None] if by_arm["statistic"][arm] is None else [lower, upper])
        for arm in now.compared
    ]
    return Table(
        f"Look {now.look + 1} of {len(now.plan.sizes)}",
        ["Arm", *headers.values(), "Futility", "Efficacy"],
        rows,
        [None, None, None, *[3] * len(headers)],
        f"The effect is {_SCALES[now.plan.setup.trial.endpoint]}. Z tests whether an arm is "
        f"{claim(now.plan.setup)}. Selected arms face the bounds.",
    )


def _estimate_table(now: RealTrial, inferences: dict[int, dict[str, Any]]) -> Table:
    rows: list[list[Cell]] = []
    survival = now.plan.setup.trial.endpoint == "survival"
    for arm, found in sorted(inferences.items()):
        for method, value, low, high, p in estimate_rows(found, found["p_value"]):
            if survival:
                value, low, high = listed(np.exp(-np.array([value, high, low], float)))
            rows.append([now.label(arm), method, value, low, high, p])
    return Table(
        f"Estimates with {100 * (1 - 2 * now.plan.level):.4g}% confidence intervals",
        ["Arm", "Method", "Hazard ratio" if survival else "Effect", "Low", "High", "p, one-sided"],
        rows,
        note=estimates_note(row[1] for row in rows),
    )
