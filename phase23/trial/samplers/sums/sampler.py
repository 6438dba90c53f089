"""The sampler that draws each group's sums in place of its patients."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Self

import numpy as np

from phase23.errors import TrialError
from phase23.protocol.fields import MAX_PATIENTS
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.loop import Step
from phase23.trial.samplers.population import Keys, key_batches
from phase23.trial.samplers.simulated import (
    Found,
    Simulated,
    endless_look,
    enrolling,
    enrolment_ends,
)
from phase23.trial.samplers.sums.arrivals import Arrivals
from phase23.trial.samplers.sums.randomization import Randomization
from phase23.trial.samplers.sums.snapshot import Drawn, Sums, SumSnapshot
from phase23.trial.samplers.sums.walks import walks_of
from phase23.trial.scenario import Scenario
from phase23.trial.snapshot import Snapshot
from phase23.trial.timing import Timing

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

_BATCH_CELLS = 50_000  # groups over the trials of a batch: few enough for the processor's cache
_CHUNK_CELLS = 300_000  # groups over the looks and trials of a chunk


class _Stream(IntEnum):
    """What a trial draws at each look."""

    LIST, LAST_NEEDED, LAST_OF_ALL, ENTERED, REST, SUMS, COHORT_SUMS, FIRST_SUMS = range(8)

    def at(self, look: int, index: int = 0) -> int:
        return (look << 20) + (index << 4) + self


@dataclass(frozen=True)
class BySums(Simulated):
    keys: Keys
    drawn: Drawn
    most: int | None  # at which enrolment ends; by default, when the last look has its patients
    max_duration: float
    parting: int | None  # the look whose cohort a test may read apart
    resting: Bools | None = None  # at a look: enrolment had stopped by then

    @classmethod
    def serves(cls, plan: "Plan", scenario: Scenario) -> bool:
        if plan.subgroup or walks_of(scenario, 0) is None:
            return False
        waits = any(endpoint.delay for endpoint in plan.endpoints.values())
        return not (scenario.missing.any() or (waits and scenario.dropout.any()))

    @classmethod
    def chunk_size(cls, plan: "Plan") -> int:
        cells = len(plan.looks) * (plan.arms + 1)
        return 2 * 10 ** min(max(round(math.log10(_CHUNK_CELLS / 2 / cells)), 1), 4)

    @classmethod
    def batches(
        cls, plan: "Plan", scenario: Scenario, keys: Keys, read: Callable[[Self, slice], Found]
    ) -> Iterator[Found]:
        first = 0
        for batch in key_batches(keys, plan.arms + 1, _BATCH_CELLS):
            try:
                yield read(cls.of(plan, scenario, batch), slice(first, first + len(batch)))
            except TrialError as error:
                raise error.after(first) from None
            first += len(batch)

    @classmethod
    def of(cls, plan: "Plan", scenario: Scenario, keys: Keys) -> Self:
        walks = walks_of(scenario, len(keys))
        shares = np.array([1.0, *[plan.allocation] * plan.arms])
        assert walks is not None
        randomization = Randomization.among_all(_keys_of(keys, _Stream.LIST.at(0)), shares)
        drawn = Drawn(plan.endpoints, Arrivals.of(plan.accrual, keys), randomization, walks)
        parting = plan.adaptation if plan.places else None
        return cls(keys, drawn, plan.patients, plan.max_duration, parting)

    @property
    def start(self) -> SumSnapshot:
        nobody = self.drawn.randomization.before[0]
        return SumSnapshot(
            at=np.zeros(len(self.keys)),
            arms=np.ones(nobody[1:].shape, bool),
            drawn=self.drawn,
            sizes=nobody,
            known={},
            parting=self.parting,
            in_cohort={},
        )

    def cut(self, steps: Sequence[Step], state: Snapshot) -> tuple[Self, SumSnapshot]:
        assert isinstance(state, SumSnapshot)
        assert steps[0].not_before is None, "only a test of events waits for a date"
        timing, look, arrivals = steps[0].timing, state.look, self.drawn.arrivals
        most = enrolment_ends(steps, state, self.most, self._needed)
        date, due = np.zeros(len(most)), {}
        for index, part in enumerate(timing.parts):
            if part.time is not None:
                date = np.maximum(date, part.time)
                continue
            needed = self._needed([part]) if np.any(part.count) else most
            stream = _Stream.LAST_NEEDED.at(look, index)
            arrivals, entry = arrivals.entry_of(np.minimum(needed, most), stream)
            own = np.where(needed > most, np.inf, entry + part.endpoint.delay)
            date, due[part.endpoint.delay] = np.maximum(date, own), (own, needed)
        unreached = (never := date == np.inf) | (date > self.max_duration)
        if never.any() and self.max_duration == math.inf:
            arrivals, entry = arrivals.entry_of(most * never, _Stream.LAST_OF_ALL.at(look))
            date = np.where(never, entry + timing.endpoint.delay, date)
        at = np.minimum(np.maximum(date, state.at), self.max_duration)

        entered = {}  # by delay: the patients who entered that long before the look
        delays = {0, *(endpoint.delay for endpoint in state.endpoints.values())}
        for index, delay in enumerate(sorted(delays)):
            own, count = due.get(delay, (np.full(len(at), np.nan), most))
            if not (is_last := at == own).all():
                stream = _Stream.ENTERED.at(look, index)
                arrivals, found = arrivals.entered(at, delay, np.where(is_last, 0, most), stream)
                count = np.where(is_last, count, found)
            entered[delay] = count
        if entered[0].max() > MAX_PATIENTS:
            raise endless_look()
        sizes = {delay: self.drawn.randomization.sizes(count) for delay, count in entered.items()}
        drawn, first = replace(self.drawn, arrivals=arrivals), None
        if timing.also and timing.per == "arm":
            counts = np.minimum(timing.by_group(state.arms), sizes[timing.endpoint.delay])
            drawn, first = self._first_sums(drawn, timing.endpoint.name, counts, look)
        now = self._with_outcomes(state, drawn, sizes).with_state(first=first)
        at_cut = replace(self, drawn=now.drawn, resting=entered[0] >= most)
        return at_cut, now.with_state(at=at, unreached=unreached, size=entered[0])

    def _needed(self, timings: Sequence[Timing]) -> Ints:
        """For the outcomes of all these looks. Of those that count alike, the largest tells."""
        largest: dict[str, Timing] = {}
        for part in (part for timing in timings for part in timing.parts):
            count = np.maximum(largest.get(part.per, part).count, part.count)
            largest[part.per] = replace(part, count=count)
        return np.max([self.drawn.randomization.needed_for(one) for one in largest.values()], 0)

    def _first_sums(
        self, drawn: Drawn, name: str, counts: Ints, look: int
    ) -> tuple[Drawn, Mapping[str, Floats]]:
        own = next(walk for walk in drawn.walks if name in walk.laws)
        moved, sums = own.through(counts, _keys_of(self.keys, _Stream.FIRST_SUMS.at(look)))
        return replace(drawn, walks=[moved if walk is own else walk for walk in drawn.walks]), sums

    def _with_outcomes(
        self, state: SumSnapshot, drawn: Drawn, sizes: dict[float, Ints]
    ) -> SumSnapshot:
        """`sizes` are the groups' patients who entered at least so long before the look."""
        look, in_cohort = state.look, None
        if self.parting is not None and look > self.parting:
            cohort = state.earlier[self.parting].enrolled
            in_cohort = state.in_cohort
            # The cohort's sums lie on the way to those of all, until they are complete.
            if any((sums[0] < cohort).any() for sums in in_cohort.values()):
                within = {delay: np.minimum(own, cohort) for delay, own in sizes.items()}
                drawn, found = self._sums(drawn, within, _Stream.COHORT_SUMS, look)
                in_cohort = {
                    key: np.where(sums[0] < cohort, found[key], sums)
                    for key, sums in in_cohort.items()
                }
        drawn, known = self._sums(drawn, sizes, _Stream.SUMS, look)
        in_cohort = in_cohort or known
        return replace(state, drawn=drawn, sizes=sizes[0], known=known, in_cohort=in_cohort)

    def _sums(
        self, drawn: Drawn, sizes: dict[float, Ints], stream: _Stream, look: int
    ) -> tuple[Drawn, Sums]:
        walks, found = [], dict[tuple[str, str], Floats]()
        for walk in drawn.walks:
            for index, (known_on, endpoint) in enumerate(drawn.endpoints.items()):
                if known_on in walk.laws:
                    keys = _keys_of(self.keys, stream.at(look, index))
                    walk, sums = walk.through(sizes[endpoint.delay], keys)
                    found |= {(name, known_on): own for name, own in sums.items()}
            walks.append(walk)
        return replace(drawn, walks=walks), found

    def going_on(
        self, before: Snapshot, ruled: Snapshot, steps: Sequence[Step]
    ) -> tuple[Self, Snapshot]:
        drawn, look, arrivals = self.drawn, before.look, self.drawn.arrivals
        if self.resting is not None:
            arrivals = arrivals.resumed(before.size, before.at, self.resting, _Stream.REST.at(look))
        keys = _keys_of(self.keys, _Stream.LIST.at(look, len(steps)))
        randomization = drawn.randomization.among(enrolling(ruled.arms), before.enrolled, keys)
        drawn = replace(drawn, arrivals=arrivals, randomization=randomization)
        return replace(self, drawn=drawn, resting=None), ruled


def _keys_of(keys: Keys, stream: int) -> Keys:
    from phase23.trial.samplers.kernels.points import subkeys

    return subkeys(keys, stream)
