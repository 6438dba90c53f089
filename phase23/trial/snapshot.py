"""What is known at a cut, and what the rules have decided by then, for many trials at once."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.endpoints import Endpoint
from phase23.trial.statistics import Comparison

if TYPE_CHECKING:
    from phase23.trial.timing import Timing

FULL, SUBGROUP = 0, 1  # the rows of `populations`


class Action(NamedTuple):
    """What a rule decides, trial by trial. None leaves a thing as it is."""

    arms: Bools | None = None  # those that may go on
    populations: Bools | None = None  # those that may go on
    last_count: Ints | None = None  # the outcomes or events of the last look; 0 for no change
    patients: Ints | None = None  # at which enrolment ends; 0 for no change
    confirmed: Bools | None = None  # the hypotheses that are rejected, and so leave the trial
    allocation: float | None = None  # of the later patients, in all trials


@dataclass(frozen=True, kw_only=True)
class Snapshot(ABC):
    """Results go by arm, or by group with the control first, and then by trial.

    A sampler's own subclass holds the data.
    """

    at: Floats  # the date of each trial's cut; infinite takes all of a real trial's data
    arms: Bools  # those still open
    populations: Bools | None = None  # those still open, where there is a subgroup
    earlier: tuple["Snapshot", ...] = ()  # the looks before, each as its rules left it
    settled: Bools | None = None  # hypotheses rejected at an earlier look, or never in the trial
    last_count: Ints | int = 0  # of the last look, where a rule has changed it; else 0
    most_patients: Ints | int = 0  # at which enrolment ends, where a rule has changed that; else 0
    allocation: float | None = None  # of the later patients, where a rule has changed it
    unreached: Bools | bool = False  # the count never came before follow-up or the time had ended
    lag: float = 0  # from the cut until what is decided takes effect
    overrun: Ints | int = 0  # the patients who enter meanwhile. No rule may read this
    # Of a real trial's earlier look whose data cannot be told apart: its count over the plan's.
    unseen_share: float | None = None
    count_as_held: float | None = None  # of such a look that is seen; tied dates may show more
    file_ends: float = math.inf  # the last date of a real trial's data, if it has dates
    # By endpoint: the arms that have been compared, and what came of it.
    _compared: dict[str, tuple[Bools, Comparison]] = field(default_factory=dict, init=False)
    _outcomes: dict[str, Ints] = field(default_factory=dict, init=False)

    # The data

    @property
    @abstractmethod
    def endpoints(self) -> Mapping[str, Endpoint]: ...

    @property
    @abstractmethod
    def enrolled(self) -> Ints: ...

    @property
    def enrolled_by_stratum(self) -> Ints:
        return self.enrolled[None]

    @property
    def size(self) -> Ints:
        """The patients of all groups."""
        return self.enrolled.sum(axis=0)

    @property
    def lots(self) -> Ints:
        """By arm and trial: the lowest wins a tie."""
        raise NotImplementedError("This sampler serves no trial with several arms.")

    @abstractmethod
    def _count_outcomes(self, endpoint: Endpoint) -> Ints: ...

    @abstractmethod
    def _compare(self, endpoint: Endpoint, arms: Bools) -> Comparison: ...

    def cohort(self, look: "Snapshot", entered_by: bool = True) -> Self:
        """Of the patients who had entered by an earlier look; or else of those who came after."""
        raise NotImplementedError("This sampler serves no test in stages.")

    @property
    def of_subgroup(self) -> Self:
        raise NotImplementedError("This sampler serves no trial with a subgroup.")

    def date_of(self, timing: "Timing") -> Floats:
        """When these patients reach that count; infinite if they never do."""
        raise NotImplementedError("This sampler serves no test that asks for a date.")

    @abstractmethod
    def data_file(self, trial: int) -> dict[str, Array]:
        """One trial's `arm`, its endpoints' columns as they stood, and `entry` if it is drawn."""

    def strata_of(self, trial: int) -> Array | None:
        """By row of `data_file`."""
        return None

    def subgroup_members(self, trial: int) -> Bools | None:
        """By row of `data_file`."""
        return None

    def outcomes(self, name: str) -> Ints:
        """The outcomes or events of each group."""
        if name not in self._outcomes:
            self._outcomes[name] = self._count_outcomes(self.endpoints[name])
        return self._outcomes[name]

    def events(self, name: str) -> Ints:
        """Of an endpoint that has any, by group."""
        return self.outcomes(name)

    def lost(self, name: str) -> Ints:
        """By group: the patients whose outcome was due, and never came."""
        return np.zeros_like(self.enrolled)

    def compare(self, name: str, dropped_too: bool = False) -> Comparison:
        """Each open arm against the control. A dropped arm's results count only if asked for."""
        endpoint = self.endpoints[name]
        costs_by_arm = endpoint.counts_events or endpoint.has_recurrent_events
        wanted = self.arms | dropped_too | (not costs_by_arm)
        if name not in self._compared or (wanted & ~self._compared[name][0]).any():
            found = endpoint.comparison_at(self) or self._compare(endpoint, wanted)
            self._compared[name] = wanted, found
        return self._compared[name][1]

    def compare_as(self, endpoint: Endpoint) -> Comparison:
        """On one of its endpoints with other settings, such as another margin."""
        return self._compare(endpoint, self.arms)

    # The state of the trial

    @property
    def look(self) -> int:
        """From 0."""
        return len(self.earlier)

    @property
    def date(self) -> Floats:
        return np.minimum(self.at, self.file_ends)

    @property
    def effective_at(self) -> Floats:
        """When the look's decision takes effect."""
        return self.at + self.lag

    @property
    def committed(self) -> Ints:
        """The patients by then."""
        return self.size + self.overrun

    @property
    def open_hypotheses(self) -> Bools:
        """One for each arm; or one for the full population, and one for the subgroup."""
        return self.arms if self.populations is None else self.populations & self.arms

    def count_of_last(self, planned: Ints | int) -> Ints:
        """The last look's count, as the rules so far have left it."""
        return np.where(self.last_count, self.last_count, planned)

    def with_state(self, **changes: Any) -> Self:
        """The same data. What has been worked out from them still holds."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def with_open(self, hypotheses: Bools) -> Self:
        if self.populations is None:
            return self.with_state(arms=hypotheses)
        return self.with_state(arms=hypotheses.any(axis=0, keepdims=True), populations=hypotheses)

    def keeping(self, hypotheses: Bools) -> Action:
        if self.populations is None:
            return Action(arms=hypotheses)
        return Action(populations=hypotheses)

    def after(self, action: Action) -> Self:
        arms, populations, changes = self.arms, self.populations, dict[str, Any]()
        if action.populations is not None and populations is not None:
            populations = populations & action.populations
            arms = arms & populations.any(axis=0)
        if action.arms is not None:
            arms = arms & action.arms
        if action.confirmed is not None:
            changes["settled"] = action.confirmed | (
                False if self.settled is None else self.settled
            )
        if action.last_count is not None:
            changes["last_count"] = np.where(action.last_count, action.last_count, self.last_count)
        if action.patients is not None:
            changes["most_patients"] = np.where(
                action.patients, action.patients, self.most_patients
            )
        if action.allocation is not None:
            changes["allocation"] = action.allocation
        return self.with_state(arms=arms, populations=populations, **changes)


def with_control(arms: Bools) -> Bools:
    """From open arms to open groups."""
    groups = np.ones((len(arms) + 1, *arms.shape[1:]), bool)
    groups[1:] = arms
    return groups
