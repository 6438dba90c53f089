"""How far normal theory may be off before it is set aside, and the error if it gives no size."""

import numpy as np

from phase23.errors import InputError
from phase23.stats.sequential import Crossings

TOLERATED_SHORTFALL = 0.05  # the chance that a look's count never comes
TOLERATED_GAP = 0.02  # in a probability, between the theory and a finer account


class SizeError(InputError):
    """No count gives the power."""


def theory_gap(usual: Crossings, finer: Crossings, name: str) -> str | None:
    """Says so if the usual approximation, with this name, is too far from a finer one."""
    gaps = np.subtract(usual, finer)
    if (gap := np.abs([gaps, gaps.cumsum(axis=1)]).max()) <= TOLERATED_GAP:
        return None
    return (
        f"with this effect and allocation, {name} puts a chance of stopping off by about {gap:.2f}"
    )
