"""Confidence intervals at a look, and the p-value and estimate that allow for stopping."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from phase23.protocol.exhibits import Cell, Table
from phase23.stats.arrays import Floats
from phase23.stats.sequential import Bounds, crossings
from phase23.stats.stagewise import Ordering
from phase23.trial.sequential.evidence import TwoArmEvidence


class Adjusted(NamedTuple):
    """By the stagewise ordering. The estimate is median-unbiased."""

    adjusted_p_value: float
    estimate: float | None
    interval: list[float] | None


class _WedgeOrdering(Ordering):
    """For a positive Z, where the earlier bounds apply to |Z|."""

    def tail(self, z: float, mean: float = 0) -> float:
        bounds = Bounds(np.array([*self.upper, z]), np.array([*self.lower, z]), two_sided=True)
        drift = mean / math.sqrt(self.information[-1])
        return min(float(crossings(self.information, bounds, drift).efficacy.sum()), 1.0)


def naive_interval(evidence: TwoArmEvidence, level: float) -> list[float] | None:
    if evidence.estimate is None:
        return None
    return sorted(evidence.naive_limit(sign * float(ndtri(level))) for sign in (-1, 1))


def repeated_interval(evidence: TwoArmEvidence, bound: float | None) -> list[float] | None:
    """The effects that this look's efficacy bound does not reject (Jennison and Turnbull, 1989)."""
    if evidence.estimate is None or bound is None:
        return None
    return sorted(evidence.limit(sign * bound) for sign in (-1, 1))


def after_stopping(
    evidence: TwoArmEvidence, earlier: Floats, bounds: Bounds, level: float
) -> Adjusted:
    """For a trial that went on at the `earlier` counts, and ends with this evidence.

    `bounds` starts with those looks, and has only the futility bounds that bind.
    """
    information = (*earlier.tolist(), max(evidence.information, earlier.max(initial=0) + 1))
    upper, lower = bounds.upper[: len(earlier)], bounds.lower[: len(earlier)]
    ordering, side = Ordering, 1.0
    if bounds.has_wedge and (lower > 0).any():
        ordering, side = _WedgeOrdering, math.copysign(1, evidence.z)
    elif bounds.two_sided and (bounds.has_wedge or not np.isfinite(lower).any()):
        # By symmetry, so that a small p-value for harm keeps its digits.
        lower, side = -upper, math.copysign(1, evidence.z)
    elif bounds.two_sided:
        lower = np.maximum(lower, -upper)
    order, z = ordering(information, tuple(upper), tuple(lower)), side * evidence.z
    tail = order.tail(z)
    p_value = 2 * min(tail, 1 - tail) if bounds.two_sided else tail
    means = [side * order.mean_at(z, chance) for chance in (0.5, level, 1 - level)]
    if evidence.estimate is None or not np.isfinite(means).all():
        return Adjusted(p_value, None, None)
    estimate, *limits = (evidence.limit(evidence.z - mean) for mean in means)
    return Adjusted(p_value, estimate, sorted(limits))


def with_futility_obeyed(ignoring: Adjusted, obeying: Adjusted) -> Adjusted:
    """The p-value ignores non-binding bounds, as the test does. The interval holds either way."""
    if ignoring.interval is None or obeying.interval is None:
        return ignoring
    limits = [*ignoring.interval, *obeying.interval]
    return Adjusted(ignoring.adjusted_p_value, obeying.estimate, [min(limits), max(limits)])


def inference_table(
    evidence: TwoArmEvidence, statistics: Mapping[str, Any], repeated_level: float
) -> Table:
    level = statistics["confidence_level"]

    def row(name: str, estimate: Cell, interval: Any, cover: float, p_value: Cell) -> list[Cell]:
        return [name, estimate, *(interval or (None, None)), f"{100 * cover:.3g}%", p_value]

    rows = [
        row("Naive", evidence.estimate, statistics["naive_interval"], level, statistics["p_value"]),
        row("Repeated", None, statistics["repeated_interval"], repeated_level, None),
    ]
    note = "The repeated intervals of all looks hold together, whenever the trial stops."
    for name, values in (("Adjusted", statistics), ("With the overrun", statistics.get("overrun"))):
        if values and "adjusted_p_value" in values:
            p_value = values["adjusted_p_value"]
            rows.append(row(name, values["estimate"], values["interval"], level, p_value))
    if "adjusted_p_value" in statistics:
        note += " The adjusted values are stagewise, and the estimate is median-unbiased."
    columns = ("", "Estimate", "From", "To", "Confidence", "p")
    return Table(evidence.scale.words.capitalize(), columns, rows, note=note)
