"""Base classes that give a stage's own comparison, for statistics whose sums do not add up."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from phase23.stats.arrays import Bools
from phase23.stats.differences import Contrast
from phase23.trial.statistics.comparison import TINY, Comparison

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot


@dataclass(frozen=True)
class OfOwnPatients(Comparison):
    """A stage compares only the patients whose outcome came in it, as ranks must.

    It suits an outcome that is known all at once. `of` passes on its `snapshot`.
    """

    snapshot: "PatientSnapshot" = field(kw_only=True, repr=False)

    def __post_init__(self) -> None:
        """A copy, since the snapshot holds this comparison: a cycle would keep its arrays alive."""
        object.__setattr__(self, "snapshot", replace(self.snapshot))

    def since(self, earlier: Comparison) -> Comparison:
        assert isinstance(earlier, OfOwnPatients)
        own = self.snapshot.where(~earlier.snapshot.known(self.endpoint.name))
        return own.with_state(arms=np.ones_like(own.arms)).compare_as(self.endpoint)


@dataclass(frozen=True)
class EfficientFit(Comparison):
    """A stage has the increments of the score and the information, so patients may span stages.

    Those of an efficient estimate are independent (Jennison and Turnbull, 1997).
    """

    def since(self, earlier: Comparison) -> Comparison:
        return Increment.of_fit(self).since(Increment.of_fit(earlier))


@dataclass(frozen=True)
class Increment(Comparison):
    """`sums` are the scores for no effect and for the margin, and the information.

    The information is estimated, so a stage with next to no data can lose some. It then has none.
    """

    @classmethod
    def of_fit(cls, fit: Comparison) -> Self:
        information = np.where(fit.has_data, fit.information, 0)
        scores = np.array([fit.effect * information, fit.z * np.sqrt(information)])
        sums = np.array([*np.where(fit.has_data, scores, 0), information])
        return cls(fit.endpoint, sums, efficiency=fit.efficiency)

    @classmethod
    def of(cls, endpoint: "Endpoint", snapshot: "PatientSnapshot", arms: Bools) -> Self:
        return cls.of_fit(endpoint.statistic.of(endpoint, snapshot, arms))

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        return f"the increment of {endpoint.statistic_words}"

    @cached_property
    def contrast(self) -> Contrast:
        score, tested, information = np.where(self.sums[-1] > 0, self.sums, 0)
        information = np.maximum(information, TINY)
        return Contrast(score / information, information**-0.5, test=tested * information**-0.5)
