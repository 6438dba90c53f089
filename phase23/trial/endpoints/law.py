"""An endpoint's true distribution, and the outcomes that are drawn from it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from phase23.stats.arrays import Array, Bools, Floats, Ints

if TYPE_CHECKING:
    from phase23.trial.samplers.population import Courses, Keys


@dataclass(frozen=True)
class Course:
    """What becomes of the patients on one endpoint, by trial and patient.

    An endpoint with more than one number a patient adds arrays in a subclass. They may have
    further axes, such as the visit. Its statistic reads from them what is known at a cut.
    """

    value: Floats  # the outcome; of an event, the time from entry to it or to censoring
    observed: Bools  # the outcome is obtained; the time ends in an event
    origin: float = 0  # near the values, so that their squares keep their digits

    def of_patients(self, rows: Any) -> Self:
        """`rows` index the trial and the patient."""
        own = {one.name: getattr(self, one.name) for one in fields(self)}
        return replace(self, **{name: one[rows] for name, one in own.items() if np.ndim(one)})


class Law(ABC):
    """An endpoint's true distribution, which turns a patient's noise into an outcome.

    It has one item for each *cell*: a group in a part of the population, in the order of
    `Scenario.cells`. The noise does not depend on the arm, so a patient can be randomized again,
    and candidates of a search share their random numbers.
    """

    takes_exponential_noise: ClassVar[bool] = False  # in place of standard normal noise

    @abstractmethod
    def values(self, cell: Ints, noise: Floats) -> Floats: ...

    @abstractmethod
    def course(self, courses: "Courses", name: str) -> Course:
        """With the losses."""

    @property
    def summed(self) -> "SummedLaw | None":
        """Itself, if the sums of its outcomes can be drawn without them."""
        return None


class SummedLaw(Law):
    """Sums are the number of outcomes, their sum about `origin`, and perhaps their squares."""

    # A sum is then `total` of the sum of the patients' noise, however that is correlated.
    is_normal: ClassVar[bool] = False

    @property
    def summed(self) -> Self:
        return self

    @property
    @abstractmethod
    def origin(self) -> float: ...

    @abstractmethod
    def sums(self, sizes: Floats, moments: int, keys: "Keys") -> Floats:
        """By moment, group and trial. Each group draws from its own part of a trial's key."""

    @abstractmethod
    def sample_with(self, sums: Floats, rng: Generator) -> Floats:
        """The outcomes of one group, drawn given their sums."""

    def stage_sums(self, sizes: Ints, moments: int, trials: int, rng: Generator) -> list[Array]:
        """`sums` without the compiler, at sizes by stage and group that all trials share.

        Each moment broadcasts to stage, group and trial.
        """
        raise NotImplementedError("Only the laws of the presets have it.")

    def total(self, sizes: Floats, noise: Floats) -> Floats:
        raise NotImplementedError("Only a normal law has it.")
