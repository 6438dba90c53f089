"""How a spec gives the loss of patients and of their outcomes, alike on all arms or by arm."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from phase23.protocol.fields import Model
from phase23.protocol.spec import Key, Problem
from phase23.stats.arrays import Floats

Hazard = Annotated[float, Field(ge=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=0.9)]


class HazardsByArm(Model):
    control: Hazard = 0
    experimental: Hazard | list[Hazard] = 0
    """One value for all experimental arms, or one for each."""


class SharesByArm(Model):
    control: Share = 0
    experimental: Share | list[Share] = 0
    """One value for all experimental arms, or one for each."""


# The type of a truth's `dropout_hazard`. Dropout censors survival, and loses the outcomes that are
# not yet known.
Dropout = Hazard | HazardsByArm
# The type of a truth's `missing`: the chance that an outcome that falls due is never obtained.
Missing = Share | SharesByArm


def by_group(value: Dropout | Missing, arms: int) -> Floats:
    """For the control, and then for each of the experimental arms."""
    if isinstance(value, HazardsByArm | SharesByArm):
        return np.append(value.control, np.full(arms, value.experimental, float))
    return np.full(arms + 1, value, float)


def by_group_problems(value: object, arms: int, key: Key) -> Iterator[Problem]:
    listed = getattr(value, "experimental", None)
    if isinstance(listed, list) and len(listed) != arms:
        message = f"expected one value, or a list of {arms}: one for each experimental arm"
        yield Problem((*key, "experimental"), message)
