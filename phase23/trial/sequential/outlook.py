"""Conditional and predictive power: the chance of a positive result at a later look."""

from phase23.stats.arrays import Floats, total_chance
from phase23.stats.sequential import Belief, Bounds, Interim, forecast


def power_ahead(z: float, index: int, counts: Floats, bounds: Bounds, belief: Belief) -> float:
    """The chance of crossing an upper bound after the look at `index`, with futility obeyed."""
    later = slice(index + 1, None)
    stops = forecast(Interim(z, counts[index]), counts[later], bounds.at(later), belief)
    return total_chance(stops.efficacy)
