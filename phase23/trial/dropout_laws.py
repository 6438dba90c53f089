"""How a spec gives the time to dropout by its law, and how such times are drawn."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field

from phase23.protocol.fields import Model
from phase23.protocol.synopsis import Assumption
from phase23.stats.arrays import Floats, Ints
from phase23.stats.curves import SurvivalCurve
from phase23.trial.endpoints.survival_laws import Survival, Time, event_times


class DropoutShare(Model):
    share: Annotated[float, Field(ge=0, lt=1)]
    """Of the patients, who would drop out by `at` at a constant hazard if nothing else happened."""
    at: Time

    def curve(self) -> SurvivalCurve:
        return SurvivalCurve.with_hazards(-math.log1p(-self.share) / self.at)

    def assumptions(self, name: str, where: str, time_unit: str | None) -> Iterator[Assumption]:
        yield Assumption(f"landmark time of {name}{where}", self.at, time_unit or "")
        yield Assumption(f"share who drop out by the landmark{where}", self.share)


def _stands_alone(law: Survival) -> Survival:
    if law.ends_with:
        raise ValueError("dropout is independent of the endpoints, so leave out `ends_with`")
    return law


DropoutLaw = DropoutShare | Annotated[Survival, AfterValidator(_stands_alone)]


class DropoutByArm(Model):
    control: DropoutLaw | None = None
    experimental: DropoutLaw | list[DropoutLaw | None] | None = None
    """One law for all experimental arms, or one for each."""


def laws_by_group(given: DropoutLaw | DropoutByArm, arms: int) -> list[DropoutLaw | None]:
    """None for a group in which nobody drops out."""
    if not isinstance(given, DropoutByArm):
        return [given] * (arms + 1)
    if isinstance(given.experimental, list):
        return [given.control, *given.experimental]
    return [given.control, *[given.experimental] * arms]


def dropout_assumptions(
    given: DropoutLaw | DropoutByArm, arms: Sequence[str], time_unit: str | None
) -> Iterator[Assumption]:
    places = [f" on {arm}" for arm in ("control", *arms)]
    if not isinstance(given, DropoutByArm):
        places = [""]
    for where, law in zip(places, laws_by_group(given, len(arms)), strict=False):
        if law:
            yield from law.assumptions("dropout", where, time_unit)


class Dropouts(NamedTuple):
    """The law of the time from entry to dropout."""

    curves: Sequence[SurvivalCurve]  # by group

    @classmethod
    def at_hazards(cls, hazards: Floats) -> "Dropouts":
        return cls([SurvivalCurve.with_hazards(hazard) for hazard in hazards])

    @classmethod
    def of(cls, given: DropoutLaw | DropoutByArm, arms: int) -> "Dropouts":
        laws = laws_by_group(given, arms)
        return cls([law.curve() if law else SurvivalCurve.with_hazards(0) for law in laws])

    @property
    def occur(self) -> bool:
        return any(curve.rates.any() for curve in self.curves)

    @property
    def hazards(self) -> Floats | None:
        """By group, if they are all constant."""
        if not all(curve.is_exponential for curve in self.curves):
            return None
        return np.array([curve.rates[0] for curve in self.curves])

    def staying(self, group: int, time: ArrayLike) -> Floats:
        """The share who have not dropped out by then."""
        return self.curves[group].survival(np.asarray(time, float))

    def times(self, group: Ints, noise: Floats) -> Floats:
        """From standard exponential noise; infinite for a patient who never drops out."""
        return event_times(self.curves, group, noise)
