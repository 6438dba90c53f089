"""The phrases, assumptions and ranges of effects that the designs' synopses share."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from phase23.protocol.exhibits import Exit, Review
from phase23.protocol.fields import Model
from phase23.protocol.synopsis import Assumption, Fact
from phase23.protocol.wording import and_list, per_time, time_span
from phase23.stats.arrays import Floats
from phase23.trial.accrual import AccrualRates
from phase23.trial.dropout import Dropout, Missing
from phase23.trial.effects import ESTIMATES

# The effects on a power curve, as multiples of the alternative's distance from the null.
MULTIPLES = (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5)
MULTIPLE_AXIS = "effect, as a multiple of the scenario's"
IN_PROPORTION = "The effects of all arms move in proportion."
MOST_LISTED = 5  # looks, before "and so on"
BOUNDARY_LABELS = {
    "alpha": "one-sided significance level",
    "alpha_two_sided": "two-sided significance level",
    "beta": "type II error",
    "efficacy.parameter": "shape of the efficacy bounds",
    "futility.parameter": "shape of the futility bounds",
    "efficacy.z.N": "efficacy bound of look {n}",
    **{
        f"futility.{form}.N": "futility bound of look {n}"
        for form in ("z", "conditional_power", *ESTIMATES)
    },
}


# The trial


def abridged(values: Sequence[float | str]) -> str:
    """Such as "1, 2 and 3"; a long list has its ends alone."""
    words = [one if isinstance(one, str) else f"{one:g}" for one in values]
    if len(words) > MOST_LISTED:
        return f"{words[0]}, {words[1]}, … {words[-1]}"
    return and_list(words)


def looks_title(first: int, last: int) -> str:
    """Counted from 1."""
    if first == last:
        return f"Look {first}"
    return f"Looks {first} {'and' if last == first + 1 else 'to'} {last}"


def accrual_fact(accrual: AccrualRates | None, time_unit: str | None) -> Iterator[Fact]:
    if accrual is None:
        return
    duration = getattr(accrual, "duration", None)
    if duration == 0:
        yield "accrual", "all patients at once"
        return
    parts = [f"over {time_span(duration, time_unit)}"] if duration else []
    if accrual.rate is not None:
        first, *later = np.atleast_1d(accrual.rate)
        is_shape = getattr(accrual, "relative", False)
        pace = f"{first:g} patients {per_time(time_unit)}"
        parts.append(f"at a relative rate of {first:g}" if is_shape else pace)
        parts += [
            f"{rate:g} from {time_span(start, time_unit)} on"
            for rate, start in zip(later, accrual.changes, strict=True)
        ]
    arrivals = "Poisson" if accrual.arrivals == "poisson" else "evenly spaced"
    yield "accrual", f"{', '.join(parts)}; {arrivals} arrivals"


def allocation_fact(allocation: float) -> Fact:
    unequal = f"{allocation:g} on each experimental arm to 1 on control"
    return "randomization", "equal" if allocation == 1 else unequal


def stop_above(bounds: Floats, statistic: str = "Z", reason: str = "efficacy") -> list[Exit]:
    """The stop at some interim looks, if any of them has such a bound."""
    rule = f"Stop for {reason} if {statistic} ≥ {_in_turn(bounds)}"
    return [Exit("positive", rule)] if np.isfinite(bounds).any() else []


def stop_below(bounds: Floats, statistic: str = "Z", on_estimate: bool = False) -> list[Exit]:
    """A rule on the estimate has only an approximate bound on the statistic."""
    rule = f"Stop for futility if {statistic} < {'about ' * on_estimate}{_in_turn(bounds)}"
    return [Exit("negative", rule)] if np.isfinite(bounds).any() else []


def bounds_in_words(bounds: Floats) -> str:
    return abridged([f"{one:.3f}" if math.isfinite(one) else "(no bound)" for one in bounds])


def _in_turn(bounds: Floats) -> str:
    return bounds_in_words(bounds) + (" in turn" if len(bounds) > 1 else "")


def selected_arms(most: int, among: int) -> str:
    if most == 1:
        return "The selected arm"
    return "The selected arms" + (f", at most {most}" if most < among else "")


def final_analysis(when: str, success: str) -> Review:
    exits = [Exit("positive", success), Exit("negative", "Otherwise a negative result")]
    return Review("Final analysis", when, exits)


# Assumptions


def by_arm(
    label: str, values: Any, arms: Sequence[str], unit: str = "", silent_at: float | None = None
) -> Iterator[Assumption]:
    """From one value for all the experimental arms, or a list with one for each."""
    values = values if isinstance(values, list) else [values] * len(arms)
    for arm, value in zip(arms, values, strict=True):
        yield Assumption(f"{label} on {arm}", value, unit, silent_at)


def by_group(label: str, value: Any, arms: Sequence[str], unit: str = "") -> Iterator[Assumption]:
    """Of a value that is alike on all arms, or given for the control and the others apart."""
    if isinstance(value, Model):
        control, experimental = dict(value).values()
        yield from by_arm(label, control, ["control"], unit, 0)
        yield from by_arm(label, experimental, arms, unit, 0)
    else:
        yield Assumption(label, value, unit, 0)


def losses(
    dropout: Dropout, missing: Missing, arms: Sequence[str], time_unit: str | None
) -> Iterator[Assumption]:
    yield from by_group("dropout hazard", dropout, arms, per_time(time_unit))
    yield from by_group("share of outcomes missing", missing, arms)
