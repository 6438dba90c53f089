"""What the calibrator asks of a search, whether that simulates or calculates."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from phase23.evaluation.judgement import Examination, Points
from phase23.evaluation.space import Values
from phase23.protocol.goal import Goal
from phase23.results.result import Candidate, MonteCarloCost, Price
from phase23.search.demands import Demands
from phase23.search.scoring import Reading


class Proposal(NamedTuple):
    """For a confirmation. It is settled before any of that one's trials are drawn."""

    ladder: Sequence[Values]  # designs that differ only in their cutoffs, from safe to tight
    trials: Mapping[str, int]  # by simulated scenario or point


class Search(ABC):
    @abstractmethod
    def run(self, confidence: float | None) -> Proposal: ...

    @abstractmethod
    def learn(self, readings: list[Reading], points: Points, confidence: float | None) -> Proposal:
        """After a confirmation that had these readings, and that failed at these points."""

    @abstractmethod
    def examine(self, values: Values, label: str) -> Examination:
        """A design that it has proposed, with its regions scanned."""

    @property
    @abstractmethod
    def demands(self) -> Demands: ...

    @property
    @abstractmethod
    def promising(self) -> bool:
        """Whether some design seems to keep the limits, if not their margins."""

    @property
    @abstractmethod
    def candidates(self) -> list[Candidate]: ...

    @property
    def trials(self) -> int:
        return 0

    @abstractmethod
    def optimum_of(self, goal: Goal, label: str) -> float | None:
        """Roughly, the best objective of another goal; None if its limits are out of reach."""

    @abstractmethod
    def prices(self) -> list[Price]: ...

    def monte_carlo_cost(self, confirmed: Reading) -> MonteCarloCost | None:
        return None

    def warnings(self) -> list[str]:
        return []
