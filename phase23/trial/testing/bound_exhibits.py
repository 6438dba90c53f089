"""How bounds on Z, and the chances of reaching them, are shown in a design and in an analysis."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from phase23.protocol.exhibits import Line, Mark, Table
from phase23.stats.arrays import Floats
from phase23.stats.sequential import Belief, Bounds
from phase23.trial.effects import EffectPrior, Scale

Z_LABEL = "Z (positive favours the experimental arm)"


def nominal_p(z: float, two_sided: bool) -> float:
    return float(2 * ndtr(-abs(z)) if two_sided else ndtr(-z))


def bound_lines(information: Floats, bounds: Bounds) -> Iterator[Mark]:
    for name, values in (("efficacy", bounds.upper), ("futility", bounds.lower)):
        shown = np.isfinite(values)
        if name == "futility" and not shown[:-1].any():
            continue
        x, y = information[shown], values[shown]
        if bounds.has_wedge or (bounds.two_sided and name == "efficacy"):
            x, y = np.concatenate([x, [np.nan], x]), np.concatenate([y, [np.nan], -y])
        yield Line(x, y, name.capitalize(), markers=True)


class Assumed(NamedTuple):
    key: str
    label: str
    belief: Belief | None  # about the drift of `Scale`; None takes the estimate so far


def assumptions(
    scale: Scale, alternative: float | None, priors: Mapping[str, EffectPrior]
) -> Iterator[Assumed]:
    """The effects at which to give conditional power, and the priors for predictive power."""
    yield Assumed("conditional_power", "Conditional, at the estimate", None)
    if alternative is not None:
        label = f"Conditional, at {scale.words} {alternative:.4g}"
        yield Assumed("conditional_power_alternative", label, Belief(scale.drift(alternative)))
    null = "no effect" if scale.margin is None else "the margin"
    yield Assumed("conditional_power_null", f"Conditional, at {null}", Belief(0))
    yield Assumed("predictive_power", "Predictive, flat prior", Belief(0, 0))
    for name, prior in priors.items():
        yield Assumed(f"predictive_power_{name}", f"Predictive, {name}", prior.belief(scale))


def powers_table(labels: Sequence[str], columns: Mapping[str, Sequence[float | None]]) -> Table:
    return Table(
        "The chance of a positive result at a later look",
        ("Power", *columns),
        list(zip(labels, *columns.values(), strict=True)),
        (None, *[3] * len(columns)),
    )
