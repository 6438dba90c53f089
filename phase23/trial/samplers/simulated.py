"""What a sampler of simulated trials must know, and which of them serves a trial."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np

from phase23.errors import RunError
from phase23.protocol.fields import MAX_PATIENTS
from phase23.stats.arrays import Bools, Ints
from phase23.trial.loop import Sampler, Step
from phase23.trial.samplers.population import Keys
from phase23.trial.scenario import Scenario
from phase23.trial.snapshot import FULL, Snapshot
from phase23.trial.timing import Timing

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

Found = TypeVar("Found")

_NO_END = 2 * MAX_PATIENTS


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


def enrolling(arms: Bools) -> Bools:
    """A trial with no arm left has stopped. It runs on with its first, and is not counted."""
    going_on = arms.copy()
    going_on[0] |= ~arms.any(axis=0)
    return going_on


def narrowed(before: Snapshot, ruled: Snapshot) -> Bools:
    """The trials in which, from this look on, only the subgroup enters."""
    if before.populations is None or ruled.populations is None:
        return np.zeros(len(ruled.at), bool)
    return before.populations[FULL] & ~ruled.populations[FULL] & ruled.arms.any(axis=0)


def enrolment_ends(
    steps: Sequence[Step],
    state: Snapshot,
    patients: int | None,
    needed: Callable[[Sequence[Timing]], Ints],
) -> Ints:
    """Until the first of these looks. Events and times set no end of their own.

    `patients` is the plan's, and `needed` gives how many must enter for some looks' outcomes.
    """
    timing = steps[0].timing
    most: Ints | int = patients or _NO_END
    if timing.patients is not None:
        most = timing.patients
    else:
        if patients is None and steps[-1].timing.counts_outcomes:
            most = needed([one.timing for one in steps if one.timing.counts_outcomes])
        most = np.where(state.most_patients, state.most_patients, most)
    if timing.rests_at:
        most = np.minimum(most, timing.rests_at)
    return np.maximum(np.minimum(most, needed([timing])) if timing.pause else most, state.committed)


def endless_look() -> RunError:
    return RunError(f"A look has not come after {MAX_PATIENTS:,} patients. Set `patients`.")
