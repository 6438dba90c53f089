"""The usual metrics of trials with several arms and looks, and their table by arm."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from phase23.protocol.design import Estimates
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.arrays import Array, Bools, Floats, Ints


def some(flags: ArrayLike, axis: int | tuple[int, ...] = 0) -> Bools:
    """`any` along the first axis, or others, of an array whose last is the trial."""
    return np.asarray(np.any(flags, axis=axis))


def best_arms(effects: Floats, null: float = 0) -> Bools:
    """The arms whose rejection counts as power."""
    return (effects == effects.max()) & (effects > null)


def numbered(name: str, by_number: Array) -> dict[str, Array]:
    """Such as `select_1` and `select_2`, from an array by arm or look, and trial."""
    return {f"{name}_{number}": values for number, values in enumerate(by_number, 1)}


def error_outcomes(rejected: Bools, best: Bools, null: Bools) -> dict[str, Array]:
    """From the rejections by hypothesis and trial. `best` and `null` mark hypotheses."""
    marked = {"reject": rejected, "power": rejected[best], "familywise_error": rejected[null]}
    return {name: some(flags) for name, flags in marked.items()}


def stopping_outcomes(last: Ints, positive: Bools, looks: int) -> dict[str, Array]:
    """From the look, counted from 0, at which each trial ends."""
    ends = last == np.arange(looks)[:, None]
    return {
        "early_stop": last < looks - 1,
        **numbered("efficacy", ends & positive),
        **numbered("futility", ends & ~positive),
    }


def at_look(by_look: Array, last: Ints) -> Array:
    """Each trial's values at one look. The first axis is the look, and the last the trial."""
    index = last.reshape((1,) * (by_look.ndim - 1) + (-1,))
    return np.take_along_axis(by_look, index, axis=0)[0]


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
