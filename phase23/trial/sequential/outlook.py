"""Conditional and predictive power: the chance of a positive result at a later look."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Floats, total_chance
from phase23.stats.sequential import Belief, Bounds, Interim, forecast
from phase23.trial.effects import EffectPrior, Scale
from phase23.trial.sequential.monitoring import bounds_at


class AssumedEffect(NamedTuple):
    key: str
    label: str
    belief: Belief


def assumptions(
    now: Interim, scale: Scale, alternative: float | None, priors: Mapping[str, EffectPrior]
) -> Iterator[AssumedEffect]:
    """The effects at which to give conditional power, and the priors for predictive power."""
    trend = Belief(now.z / math.sqrt(now.information))
    yield AssumedEffect("conditional_power", "Conditional, at the estimate", trend)
    if alternative is not None:
        label = f"Conditional, at {scale.words} {alternative:.4g}"
        belief = Belief(scale.drift(alternative))
        yield AssumedEffect("conditional_power_alternative", label, belief)
    null = "no effect" if scale.margin is None else "the margin"
    yield AssumedEffect("conditional_power_null", f"Conditional, at {null}", Belief(0))
    yield AssumedEffect("predictive_power", "Predictive, flat prior", Belief(0, 0))
    for name, prior in priors.items():
        yield AssumedEffect(f"predictive_power_{name}", f"Predictive, {name}", prior.belief(scale))


def power_ahead(z: float, index: int, counts: Floats, bounds: Bounds, belief: Belief) -> float:
    """The chance of crossing an upper bound after the look at `index`, with futility obeyed."""
    later = slice(index + 1, None)
    stops = forecast(Interim(z, counts[index]), counts[later], bounds_at(bounds, later), belief)
    return total_chance(stops.efficacy)


def outlook_table(labels: Sequence[str], columns: Mapping[str, Sequence[float]]) -> Table:
    return Table(
        "The chance of a positive result at a later look",
        ("Power", *columns),
        list(zip(labels, *columns.values(), strict=True)),
        (None, *[3] * len(columns)),
    )
