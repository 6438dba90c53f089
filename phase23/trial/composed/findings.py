"""What a real look shows, as numbers, tables and figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phase23.protocol.exhibits import Cell, Figure, Line, Table
from phase23.stats.arrays import Bools, Floats
from phase23.trial.composed.plan import Plan
from phase23.trial.endpoints import Endpoint
from phase23.trial.hypotheses import open_hypotheses
from phase23.trial.looks import Look
from phase23.trial.real_data import estimate_rows, estimates_note
from phase23.trial.rules import Condition, Select
from phase23.trial.snapshot import Snapshot

_PER = {"trial": "", "control": " on the control", "arm": " per arm"}


def count_in_words(plan: Plan, look: Look, count: int) -> str:
    """Such as "50 response outcomes per arm"."""
    unit = "events" if plan.endpoints[look.endpoint].is_survival else "outcomes"
    return f"{count} {look.endpoint} {unit}{_PER[look.per]}"


def inference_table(name: str, endpoint: Endpoint, found: Mapping[str, Any]) -> Table:
    rows = list(estimate_rows(found, found["adjusted_p_value"]))
    return Table(
        f"{endpoint.name}, {name}: estimates with {100 * found['confidence']:.4g}% intervals",
        ["Method", endpoint.scale.replace("_", " ").capitalize(), "Low", "High", "p, one-sided"],
        rows,
        note=estimates_note(row[0] for row in rows),
    )


def condition_in_words(condition: Condition) -> str:
    """Such as "the rate of toxicity is at most 0.4"."""
    is_higher = condition.measure in ("z", "conditional_power") or condition.endpoint.sign > 0
    relation = f"at {'least' if is_higher else 'most'} {condition.threshold:g}"
    return f"{measure_in_words(condition)} is {relation}"


def measure_in_words(condition: Condition) -> str:
    name, measure = condition.endpoint.name, condition.measure
    if measure == "conditional_power":
        effect = condition.effect
        assumed = "the effect observed" if effect is None else f"an effect of {effect:g}"
        return f"the conditional power at {assumed}"
    link = "of" if measure in ("rate", "mean") else "for"
    return f"Z for {name}" if measure == "z" else f"the {measure.replace('_', ' ')} {link} {name}"


def conditions_table(
    conditions: Sequence[Condition], judged: Sequence[Floats], now: Snapshot, names: Sequence[str]
) -> Table:
    rows: list[list[Cell]] = []
    for condition, values in zip(conditions, judged, strict=True):
        for index in np.flatnonzero(open_hypotheses(now)).tolist():
            value, is_met = values[index, 0], condition.is_met(values)[index, 0]
            seen = None if np.isnan(value) else float(value)
            rows.append(
                [condition_in_words(condition), names[index], seen, "yes" if is_met else "no"]
            )
    return Table("Conditions", ["To go on", "Arm", "Observed", "Met"], rows)


def selection_table(rule: Select, now: Snapshot, kept: Bools, names: Sequence[str]) -> Table:
    estimate, rank = rule.scores(now)
    title, columns = "the weighted sum", {"Sum": estimate}
    if isinstance(rule.by, str):
        title, columns = rule.by, {"Estimate": now.compare(rule.by).estimate, "Z": rank}
    rows: list[list[Cell]] = [
        [names[arm], *(one[arm, 0] for one in columns.values()), "yes" if kept[arm, 0] else "no"]
        for arm in np.flatnonzero(now.arms).tolist()
    ]
    return Table(f"Selection by {title}", ["Arm", *columns, "Goes on"], rows)


def path_figure(names: Sequence[str], statistics: Floats, bounds: Floats, closed: bool) -> Figure:
    """`statistics` go by look and hypothesis, and are -∞ where there is none."""
    looks = np.arange(1, len(bounds) + 1)
    series = {"Efficacy bound": bounds, **dict(zip(names, statistics.T, strict=True))}
    shown = {name: np.abs(values) < 30 for name, values in series.items()}
    lines = [
        Line(looks[shown[name]], values[shown[name]], name, markers=True)
        for name, values in series.items()
        if shown[name].any()
    ]
    label = "Closed test statistic" if closed else "Z"
    caption = "A hypothesis is rejected at the first look at which its statistic reaches the bound."
    return Figure("The test at each look", "Look", label, lines, caption)
