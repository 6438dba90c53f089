"""When a look falls."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from phase23.protocol.fields import AsWritten, Count, PositiveDuration
from phase23.protocol.spec import Key, Problem
from phase23.protocol.wording import time_span
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.endpoints import Endpoint
from phase23.trial.snapshot import FULL, Snapshot, with_control

Per = Literal["trial", "control", "arm"]

_PER = {
    "trial": "",
    "control": " on the control",
    "arm": " per arm",
    "average": " per arm on average",
}


class TimingKeys(AsWritten):
    outcomes: Count | None = None
    events: Count | None = None
    time: PositiveDuration | None = None
    of: str | None = None
    """The endpoint that is counted; by default the tested one."""
    per: Per = "trial"
    pause: bool = False
    """Enrolment rests from the last patient that the look needs, until its decision."""

    @model_validator(mode="after")
    def _falls_somewhere(self) -> Self:
        if [self.outcomes, self.events, self.time].count(None) != 2:
            raise ValueError("a look needs one of `outcomes`, `events` and `time`")
        return self

    def timing(
        self, endpoints: Mapping[str, Endpoint], tested: Endpoint, allocation: float
    ) -> "Timing":
        endpoint, count = endpoints[self.of or tested.name], self.outcomes or self.events or 0
        timing = Timing(endpoint, count, self.per, allocation, self.time, self.pause)
        return timing.in_events() if self.events else timing


@dataclass(frozen=True)
class Timing:
    endpoint: Endpoint  # whose outcomes or events are counted
    count: Ints | int = 0  # 0 waits for the outcomes of all who are enrolled
    # The control and the open arms together; the control; each open arm; or the first, at the
    # total that gives an arm this count on average.
    per: Per | Literal["average"] = "trial"
    allocation: float = 1  # on the way to it. With `per` arm, the control needs the count over this
    time: float | None = None  # in place of a count
    pause: bool = False  # enrolment rests from the last patient that the look needs
    patients: int | None = None  # enrolment ends at this total, in place of the trial's
    rests_at: int | None = None  # enrolment rests at this total, if it gets so far
    lag: float = 0  # from the cut until the look's decision takes effect
    awaits_control: bool = True  # with `per` arm; not so once the ratio has changed
    also: "Timing | None" = None  # outcomes of another endpoint, for which the look waits too
    is_recurrent: bool = False  # it counts the endpoint's recurrent events, and not its outcomes

    def in_events(self) -> Self:
        return replace(self, is_recurrent=self.endpoint.has_recurrent_events)

    def reallocated(self, allocation: float) -> Self:
        """After a change of ratio, when no one ratio gives the control its part of a count."""
        return replace(self, allocation=allocation, awaits_control=False)

    def problems(self, keys: TimingKeys, key: Key, has_clock: bool) -> Iterator[Problem]:
        yield from self.unit_problems(keys, key)
        if self.time and not has_clock:
            yield Problem((*key, "time"), "a look at a time needs `trial.accrual`")
        if self.is_recurrent and not has_clock:
            yield Problem((*key, "events"), "a look at events needs `trial.accrual`")
        if self.pause and not self.counts_outcomes:
            message = "only a look at `outcomes` knows its last patient; remove the pause"
            yield Problem((*key, "pause"), message)

    def unit_problems(self, keys: Any, key: Key) -> Iterator[Problem]:
        name, unit = self.endpoint.name, self.unit
        for wrong in {"outcomes", "events"} - {unit}:
            if getattr(keys, wrong):
                message = f"`{name}` has {unit}: count those, or name another with `of`"
                if self.endpoint.has_recurrent_events:
                    message = f"the look counts {unit}, so give those here too"
                yield Problem((*key, wrong), message)

    @property
    def counts_events(self) -> bool:
        return self.is_recurrent or self.endpoint.counts_events

    @property
    def counts_one_groups_events(self) -> bool:
        return self.counts_events and self.per in ("control", "arm") and bool(self.count)

    @property
    def unit(self) -> str:
        return "events" if self.counts_events else "outcomes"

    def counts_as(self, other: "Timing") -> bool:
        return (self.endpoint, self.unit, self.per) == (other.endpoint, other.unit, other.per)

    @property
    def counts_outcomes(self) -> bool:
        """Whether it is known on entry which patient completes the count."""
        return self.time is None and not self.counts_events

    @property
    def parts(self) -> list["Timing"]:
        """The counts for which it waits, each alone."""
        return [replace(self, also=None), *self.also.parts] if self.also else [self]

    def per_control(self, arms: int | Ints, allocation: float | None = None) -> Floats:
        """The count for each outcome or event on the control, with so many arms open.

        Earlier patients may have had another `allocation`.
        """
        allocation = allocation or self.allocation
        shares = {"trial": 1 + arms * allocation, "control": 1}
        return np.asarray(shares.get(self.per, allocation), float)

    def pooled(self, arms: Bools) -> tuple[Ints, Bools]:
        """Unless it is `per` arm: the count, and the groups that reach it together."""
        if self.per == "average":
            total = np.floor(self.count * (arms.sum(axis=0) + 1 / self.allocation) + 0.5)
            return np.maximum(total, 1).astype(np.int64), with_control(arms)
        count = np.full(arms.shape[1], self.count, np.int64)
        return count, with_control(arms & (self.per == "trial"))

    def by_group(self, arms: Bools) -> Ints:
        """With `per` arm, each group's own count; 0 for a closed one."""
        counts = with_control(arms).astype(np.int64) * self.count
        on_control = np.maximum(np.floor(self.count / self.allocation + 0.5), 1)
        counts[0] = on_control if self.awaits_control else 0
        return counts

    def counted(self, snapshot: Snapshot) -> Floats:
        """What the look has of its count. With `per` arm, it is that of the group that lags."""
        counts, populations = self._by_group(snapshot), snapshot.populations
        if populations is not None:  # where the subgroup goes on alone, only its members count
            is_alone = ~populations[FULL] & populations.any(axis=0)
            counts = np.where(is_alone, self._by_group(snapshot.of_subgroup), counts)
        weighted, groups = counts.astype(float), with_control(snapshot.arms)
        if self.per == "arm":
            weighted[0] *= self.allocation
            groups[0] = self.awaits_control
            return weighted.min(axis=0, where=groups, initial=np.inf)
        total = weighted.sum(axis=0, where=groups)
        if self.per == "average":
            return total / (snapshot.arms.sum(axis=0) + 1 / self.allocation)
        return weighted[0] if self.per == "control" else total

    def _by_group(self, snapshot: Snapshot) -> Ints:
        name = self.endpoint.name
        return snapshot.events(name) if self.counts_events else snapshot.outcomes(name)

    @property
    def unit_words(self) -> str:
        """Such as "response outcomes per arm"."""
        name = "" if self.endpoint.name in ("time", "value") else f"{self.endpoint.name} "
        return f"{name}{self.unit}{_PER[self.per]}"

    def in_words(self, time_unit: str | None) -> str:
        if self.time:
            return time_span(self.time, time_unit)
        if not self.count:
            return f"the {self.unit_words} of all its patients"
        words = f"{self.count} {self.unit_words}"
        if self.per == "arm" and self.awaits_control and self.allocation != 1:
            words += f" and {max(math.floor(self.count / self.allocation + 0.5), 1)} on control"
        return words
