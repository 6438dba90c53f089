"""What a sampler of simulated trials must know, and which of them serves a trial."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Self, TypeVar

from phase23.trial.loop import Sampler
from phase23.trial.samplers.population import Keys
from phase23.trial.scenario import Scenario

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

Found = TypeVar("Found")


class Simulated(Sampler):
    @classmethod
    @abstractmethod
    def serves(cls, plan: "Plan", scenario: Scenario) -> bool:
        """Whether its trials have just the law of those that are drawn patient by patient."""

    @classmethod
    @abstractmethod
    def chunk_size(cls, plan: "Plan") -> int:
        """It rests on orders of magnitude only, so that candidates of like size share streams."""

    @classmethod
    @abstractmethod
    def batches(
        cls, plan: "Plan", scenario: Scenario, keys: Keys, read: Callable[[Self, slice], Found]
    ) -> Iterator[Found]:
        """What `read` makes of each batch of trials, given its place among the `keys`.

        A trial's data depend on its key alone.
        """
