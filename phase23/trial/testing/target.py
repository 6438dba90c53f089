"""What a plan asks of a test."""

from collections.abc import Sequence
from typing import NamedTuple

from phase23.trial.endpoints import Endpoint
from phase23.trial.testing.boundary import Boundary, FutilityBoundary
from phase23.trial.testing.track import Track


class CohortEnd(NamedTuple):
    """Where the reading of the stage 1 cohort ends: at its own events, or at a time."""

    events: int | None
    time: float | None


class Target(NamedTuple):
    """An endpoint that is to be confirmed. Errors are one-sided."""

    endpoint: Endpoint
    efficacy: Boundary
    alpha: float  # its own part; 0 if it is second in a fixed sequence
    raised_alpha: float  # once the other endpoint is confirmed
    futility: FutilityBoundary | None = None
    beta: float | None = None
    two_sided: bool = False
    stage1_share: float | list[float | None] | None = None  # by default, as planned
    stage1_follow_up: CohortEnd | list[CohortEnd | None] | None = None
    # Of a cumulative test: the bounds that the trial was sized on, at unrounded counts.
    sized_on: Track | None = None

    @classmethod
    def of(cls, endpoint: Endpoint, sized_on: Track) -> "Target":
        own = sized_on.stopping
        alpha = own.alpha or max(sized_on.size, 1e-300)
        errors = alpha, alpha, own.futility, own.beta, own.two_sided
        return cls(endpoint, own.efficacy, *errors, sized_on=sized_on)

    def for_looks(self, numbers: Sequence[float]) -> "Target":
        """As `Boundary.for_looks`."""
        futility = self.futility and self.futility.for_looks(numbers[:-1])
        return self._replace(efficacy=self.efficacy.for_looks(numbers), futility=futility)
