"""The decision at a look of a real trial, with its estimates, in numbers and in words."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from phase23.designs.stallard.conduct import Evidence, judge
from phase23.designs.stallard.estimation import (
    Course,
    adjusted_estimate,
    naive_estimate,
    p_value,
    repeated_interval,
)
from phase23.designs.stallard.plan import Plan
from phase23.protocol.data import Decision, Finding
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.differences import Contrast
from phase23.trial.sequential.boundary import listed

_SCALES = {
    "normal": "the difference in means",
    "binary": "the difference in response rates",
    "survival": "minus the log hazard ratio",
}

_CLOSE_CASE = (
    "A confidence interval and the test disagree on whether there is an effect. In this design "
    "they rest on slightly different statistics or bounds, and it is the test that decides."
)


class Standing(NamedTuple):
    plan: Plan
    look: int  # from 0
    evidence: Evidence
    contrast: Contrast  # by arm
    compared: Sequence[int]  # the arms that this look compares with the control
    size: float
    labels: Sequence[str]

    def named(self, arms: Sequence[int]) -> str:
        names = [self.labels[arm + 1] for arm in sorted(arms)]
        if len(names) == 1:
            return f"arm {names[0]}"
        return f"arms {', '.join(names[:-1])} and {names[-1]}"


def decision_of(rejected: bool, futile: bool) -> Decision:
    return "efficacy" if rejected else "futility" if futile else "continue"


def finding(now: Standing, notes: Sequence[str], warnings: Sequence[str]) -> Finding:
    plan, look, evidence = now.plan, now.look, now.evidence
    verdicts = judge(evidence.statistic, plan.bounds, plan.rules.binding)
    selected = evidence.choice.arms_of(0)
    rejected = evidence.choice.arm[verdicts.rejected[look]].tolist()
    decision = decision_of(bool(rejected), verdicts.futile[look, 0])
    ended = verdicts.rejected.any(axis=1) | verdicts.futile
    if plan.setup.combines and ended[:look].any():
        warnings = [*warnings, f"These data crossed a bound at look {ended.argmax() + 1} already."]
    inferences = {
        int(evidence.choice.arm[slot, 0]): _inference(now, slot, decision != "continue")
        for slot in range(len(selected) or 1)
    }
    leader = int(evidence.choice.arm[evidence.leaders()[look, 0], 0])
    intervals = (inferences[leader][key] for key in ("interval", "repeated_interval"))
    if any(interval and (interval[0] >= 0) != (leader in rejected) for interval in intervals):
        warnings = [*warnings, _CLOSE_CASE]
    by_arm = _by_arm(now, selected)
    numbers = sorted(arm + 1 for arm in selected)
    several = max(plan.setup.trial.slots, len(numbers)) > 1
    statistics = {
        "look": look + 1,
        "size": now.size,
        **by_arm,
        "selected": numbers if several else next(iter(numbers), None),
        "rejected": sorted(arm + 1 for arm in rejected),
        "leading_arm": leader + 1,
        **inferences[leader],
        "confidence": 1 - 2 * plan.level,
    }
    upper, lower = listed([plan.bounds.upper[look], plan.bounds.lower[look]])
    return Finding(
        decision,
        _sentence(now, decision, leader, rejected),
        statistics,
        {"upper": upper, "lower": lower},
        tables=[_test_table(now, by_arm, lower, upper), _estimate_table(now, inferences)],
        notes=notes,
        warnings=warnings,
    )


def _by_arm(now: Standing, selected: Sequence[int]) -> dict[str, list[float | None]]:
    arms = range(now.plan.setup.trial.arms)
    tested = dict(zip(selected, now.evidence.statistic[now.look, :, 0].tolist(), strict=False))
    columns = {"effect": now.contrast.effect, "se": now.contrast.se, "z": now.contrast.z()}
    return {
        name: [values[arm].item() if arm in now.compared else None for arm in arms]
        for name, values in columns.items()
    } | {"statistic": [tested.get(arm) for arm in arms]}


def _inference(now: Standing, slot: int, stopped: bool) -> dict[str, Any]:
    """The adjusted values rest on the trial's having stopped, and are None while it goes on."""
    plan, look = now.plan, now.look
    course = Course.of(now.evidence, np.array([slot]))
    low, value, high = np.ravel(naive_estimate(plan, course.cumulative.at(look))).tolist()
    repeated = repeated_interval(plan, course, look)
    result = {
        "naive_estimate": value,
        "naive_interval": [low, high],
        "repeated_interval": repeated and np.ravel(repeated).tolist(),
        **dict.fromkeys(("p_value", "estimate", "interval")),
    }
    if stopped:
        low, value, high = np.ravel(adjusted_estimate(plan, course, look, False)).tolist()
        statistic = now.evidence.statistic[look, slot, 0]
        p = p_value(plan, look, statistic) if np.isfinite(statistic) else None
        result |= {"p_value": p, "estimate": value, "interval": [low, high]}
    return result


def _sentence(now: Standing, decision: Decision, leader: int, rejected: Sequence[int]) -> str:
    plan, look, selected = now.plan, now.look, now.evidence.choice.arms_of(0)
    if not selected:
        return "The trial stops: no arm reaches the threshold of the selection."
    if rejected and leader not in rejected:
        leader = rejected[0]
    value = now.evidence.statistic[look, selected.index(leader), 0]
    symbol = "closed test statistic" if plan.setup.combines else "Z"
    owner = "its" if len(selected) == 1 and decision != "futility" else f"{now.named([leader])}'s"
    stands = f"{owner} {symbol} is {value:.3f}"
    upper, lower = plan.bounds.upper[look], plan.bounds.lower[look]
    last = look == plan.setup.looks - 1
    if decision == "efficacy":
        return (
            f"The trial {'ends' if last else 'stops'} with {now.named(rejected)} shown to be "
            f"better than the control: {stands}, at or above the bound {upper:.3f}."
        )
    if decision == "futility" and value >= lower:
        return "The trial stops: every selected arm has been below a binding futility bound."
    if decision == "futility":
        verdict = "No arm is shown to be better than the control" if last else "The trial stops"
        advisory = "" if last or plan.rules.binding else " The bound is not binding."
        return f"{verdict}: {stands}, below the bound {lower:.3f}.{advisory}"
    verb = "Select and go on with" if look == 0 else "Go on with"
    return f"{verb} {now.named(selected)}: {stands}, which crosses no bound at look {look + 1}."


def _test_table(
    now: Standing, by_arm: dict[str, list[float | None]], lower: float | None, upper: float | None
) -> Table:
    headers = {"effect": "Effect", "se": "SE", "z": "Z"}
    if now.plan.setup.combines:
        headers["statistic"] = "Closed test"
    rows = [
        [now.labels[arm + 1], *(by_arm[name][arm] for name in headers)]
        + ([None, None] if by_arm["statistic"][arm] is None else [lower, upper])
        for arm in now.compared
    ]
    return Table(
        f"Look {now.look + 1} of {now.plan.setup.looks}",
        ["Arm", *headers.values(), "Futility", "Efficacy"],
        rows,
        [None, None, None, *[3] * len(headers)],
        f"The effect is {_SCALES[now.plan.setup.trial.endpoint]}. Selected arms face the bounds.",
    )


def _estimate_table(now: Standing, inferences: dict[int, dict[str, Any]]) -> Table:
    rows: list[list[Cell]] = []
    survival = now.plan.setup.trial.endpoint == "survival"
    for arm, found in sorted(inferences.items()):
        methods = {
            "adjusted": (found["estimate"], found["interval"], found["p_value"]),
            "repeated": (None, found["repeated_interval"], None),
            "naive": (found["naive_estimate"], found["naive_interval"], None),
        }
        for method, (value, interval, p) in methods.items():
            if interval is None:
                continue
            if survival:
                value = None if value is None else float(np.exp(-value))
                interval = np.exp(np.negative(interval[::-1])).tolist()
            rows.append([now.labels[arm + 1], method, value, *interval, p])
    return Table(
        f"Estimates with {100 * (1 - 2 * now.plan.level):.4g}% confidence intervals",
        ["Arm", "Method", "Hazard ratio" if survival else "Effect", "Low", "High", "p, one-sided"],
        rows,
        note="The naive values ignore the selection and the looks. A repeated interval holds "
        "whether or not the trial stops.",
    )
