"""The usual metrics of trials with several arms and looks, and their table by arm."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phase23.protocol.design import Estimates
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.arrays import Array, Bools, Floats, Ints, by_trial

# For the adjusted estimate, the naive one, and so on.
ESTIMATION_GLOSSARY = {
    "bias": "The mean error of the {} estimate for the leading arm; positive if it flatters it.",
    "mse": "The mean squared error of the {} estimate.",
    "overestimate": "The {} estimate is better than the true θ; one half if it is median-unbiased.",
    "coverage": "The {} confidence interval, at the level 1 - 2 alpha, holds the true effect.",
    "lower_coverage": "The {} interval does not lie wholly on the better side of the true effect.",
}


def some(flags: ArrayLike, axis: int | tuple[int, ...] = 0) -> Bools:
    """`any` along the first axis, or others, of an array whose last is the trial."""
    return np.asarray(np.any(flags, axis=axis))


def best_arms(effects: Floats, null: float = 0) -> Bools:
    """The arms whose rejection counts as power."""
    return (effects == effects.max()) & (effects > null)


def numbered(name: str, by_number: Array) -> dict[str, Array]:
    """Such as `select_1` and `select_2`, from an array by arm or look, and trial."""
    return {f"{name}_{number}": values for number, values in enumerate(by_number, 1)}


def arm_metrics(
    selected: Array,
    rejected: Array,
    effects: Floats,
    null: float,
    either: Callable[[Array], Any] = some,
) -> dict[str, Any]:
    """From arrays by arm and trial; or, with `np.sum`, from the chances of exclusive events."""
    marked = {
        "reject": rejected,
        "power": rejected[best_arms(effects, null)],
        "familywise_error": rejected[effects <= null],
    }
    rates = {name: either(values) for name, values in marked.items()}
    return rates | numbered("select", selected) | numbered("reject", rejected)


def stopping_outcomes(last: Ints, positive: Bools, looks: int) -> dict[str, Array]:
    """From the look, counted from 0, at which each trial ends."""
    ends = last == np.arange(looks)[:, None]
    return {
        "early_stop": last < looks - 1,
        **numbered("efficacy", ends & positive),
        **numbered("futility", ends & ~positive),
    }


def estimation_outcomes(prefix: str, low: Floats, error: Floats, high: Floats) -> dict[str, Array]:
    """From an estimate and its confidence limits, each less the true effect."""
    values = error, error**2, error > 0, (low <= 0) & (high >= 0), low <= 0
    return {prefix + name: one for name, one in zip(ESTIMATION_GLOSSARY, values, strict=True)}


def nonbinding(metric: str) -> str:
    """The name of an error rate where the non-binding rules are ignored."""
    if metric == "harm":
        return "harm_nonbinding"
    return metric.replace("reject", "reject_nonbinding").replace("error", "error_nonbinding")


def at_look(by_look: Array, last: Ints) -> Array:
    """Each trial's values at one look. The first axis is the look, and the last the trial."""
    by_look = np.moveaxis(by_look, 0, -2)
    if by_look.dtype == bool:
        return some(by_look & (last == np.arange(by_look.shape[-2])[:, None]), axis=-2)
    return by_trial(by_look, last)


def arms_table(names: Sequence[str], estimates: Estimates, keys: Sequence[str] = ()) -> Table:
    """The chance of selecting and of confirming each arm. `keys` end the names of its metrics."""
    keys = keys or [str(number) for number in range(1, len(names) + 1)]
    present = next(iter(estimates.values()))
    columns = {
        header: prefix
        for header, prefix in (("Selected", "select"), ("Confirmed", "reject"))
        if f"{prefix}_{keys[0]}" in present
    }
    rows: list[list[Cell]] = [
        [scenario if key == keys[0] else "", name]
        + [values.get(f"{prefix}_{key}") for prefix in columns.values()]
        for scenario, values in estimates.items()
        for key, name in zip(keys, names, strict=True)
    ]
    note = "The chance that each goes on, and that its null hypothesis is rejected."
    if "Selected" not in columns:
        note = "The chance that its null hypothesis is rejected."
    decimals = (None, None, *[3] * len(columns))
    return Table("By arm", ["Scenario", "Arm", *columns], rows, decimals, note)
