"""The sampler that draws each group's sums in place of its patients."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from phase23.protocol.fields import MAX_PATIENTS
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.endpoints import Endpoint
from phase23.trial.loop import Step
from phase23.trial.samplers.by_patient import in_batches
from phase23.trial.samplers.population import Keys, keep_freed_memory
from phase23.trial.samplers.simulated import (
    Found,
    Simulated,
    endless_look,
    enrolling,
    enrolment_ends,
    narrowed,
)
from phase23.trial.samplers.sums.arrivals import Arrivals
from phase23.trial.samplers.sums.drawn import Drawn
from phase23.trial.samplers.sums.losses import are_few_and_apart, loss_chances
from phase23.trial.samplers.sums.randomization import Randomization
from phase23.trial.samplers.sums.snapshot import Sums, SumSnapshot
from phase23.trial.samplers.sums.subgroup import Subgroup
from phase23.trial.samplers.sums.subset import Subset
from phase23.trial.samplers.sums.walks import walks_of
from phase23.trial.scenario import Scenario
from phase23.trial.snapshot import Snapshot
from phase23.trial.timing import Timing

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

_CELL_PATIENTS = 6  # who take the room of one cell in a batch
_LISTED_IN_A_CELL = 20
_CHUNK_CELLS = 300_000  # over the looks and trials of a chunk


class _Stream(IntEnum):
    """What a trial draws at each look."""

    LIST, LOSSES, SUMS, COHORT_SUMS, FIRST_SUMS = range(5)
    LAST_NEEDED, LAST_IN, LAST_NEWS, ENTERED, REST = range(5, 10)  # of the arrivals
    SUBGROUP = 10

    def at(self, look: int, index: int = 0) -> int:
        return (look << 20) + (index << 4) + self


class _Fall(NamedTuple):
    """When a look's counts are complete."""

    arrivals: Arrivals
    date: Floats
    unreached: Bools
    last_due: dict[float, tuple[Floats, Ints]]  # by delay: an outcome's date, and its patient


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
        if plan.factors or plan.decision_lag or plan.reallocates or walks_of(scenario) is None:
            return False
        return are_few_and_apart(scenario)

    @classmethod
    def chunk_size(cls, plan: "Plan") -> int:
        truths = plan.truths or [plan.planned_on]
        cells = len(plan.looks) * max(_cells(plan, plan.scenario(one)) for one in truths)
        return 2 * 10 ** min(max(round(math.log10(_CHUNK_CELLS / 2 / cells)), 1), 4)

    @classmethod
    def batches(
        cls, plan: "Plan", scenario: Scenario, keys: Keys, read: Callable[[Self, slice], Found]
    ) -> Iterator[Found]:
        def read_rows(rows: slice, _: int) -> Found:
            return read(cls.of(plan, scenario, keys[rows]), rows)

        keep_freed_memory()
        return in_batches(len(keys), _CELL_PATIENTS * _cells(plan, scenario), read_rows)

    @classmethod
    def of(cls, plan: "Plan", scenario: Scenario, keys: Keys) -> Self:
        walks = walks_of(scenario)
        assert walks is not None
        shares = np.array([1.0, *[plan.allocation] * plan.arms])
        randomization = Randomization.among_all(_keys_of(keys, _Stream.LIST.at(0)), shares)
        subgroup, sides = None, 1
        if plan.subgroup:
            own, sides = _keys_of(keys, _Stream.SUBGROUP.at(0)), 2
            subgroup = Subgroup.of(scenario.truth.prevalence or 0, len(shares), own)
        losses = {
            name: Subset(_keys_of(keys, _Stream.LOSSES.at(0, index)), np.tile(chances, sides))
            for index, (name, chances) in enumerate(loss_chances(scenario).items())
        }
        arrivals = Arrivals.of(plan.accrual, keys)
        drawn = Drawn(plan.endpoints, arrivals, randomization, walks, losses, subgroup)
        is_parted = plan.places and any(test.reads_cohort for test in plan.tests)
        parting = plan.adaptation if is_parted else None
        return cls(keys, drawn, plan.patients, plan.max_duration, parting)

    @property
    def start(self) -> SumSnapshot:
        nobody, subgroup = self.drawn.randomization.before[0], self.drawn.subgroup
        return SumSnapshot(
            at=np.zeros(len(self.keys)),
            arms=np.ones(nobody[1:].shape, bool),
            populations=np.ones((2, len(self.keys)), bool) if subgroup else None,
            drawn=self.drawn,
            sizes=np.vstack([nobody, nobody]) if subgroup else nobody,
            due={},
            known={},
            parting=self.parting,
            in_cohort={},
        )

    def cut(self, steps: Sequence[Step], state: Snapshot) -> tuple[Self, SumSnapshot]:
        assert isinstance(state, SumSnapshot)
        assert steps[0].not_before is None, "only a test of events waits for a date"
        most = enrolment_ends(steps, state, self.most, self._needed)
        fall = self._fall(steps[0].timing, state.look, most)
        at = np.minimum(np.maximum(fall.date, state.at), self.max_duration)
        arrivals, entered = fall.arrivals, {}  # by delay: those who entered so long before
        delays = {0, *(endpoint.delay for endpoint in state.endpoints.values())}
        for index, delay in enumerate(sorted(delays)):
            date, count = fall.last_due.get(delay, (np.full(len(at), np.nan), most))
            if not (is_last := at == date).all():
                stream = _Stream.ENTERED.at(state.look, index)
                arrivals, found = arrivals.entered(at, delay, np.where(is_last, 0, most), stream)
                count = np.where(is_last, count, found)
            entered[delay] = count
        if entered[0].max() > MAX_PATIENTS:
            raise endless_look()
        sizes = {delay: self.drawn.cells(count) for delay, count in entered.items()}
        due = {name: sizes[endpoint.delay] for name, endpoint in state.endpoints.items()}
        read = {name: self.drawn.obtained(name, own) for name, own in due.items()}
        drawn = replace(self.drawn, arrivals=arrivals)
        drawn, first = self._first_sums(drawn, steps[0].timing, state, read)
        now = self._with_outcomes(state, drawn, read).with_state(first=first)
        now = now.with_state(at=at, unreached=fall.unreached, sizes=sizes[0], due=due)
        return replace(self, drawn=now.drawn, resting=entered[0] >= most), now

    def _fall(self, timing: Timing, look: int, most: Ints) -> _Fall:
        """Of a look before which at most so many patients enter."""
        arrivals, date, last_due = self.drawn.arrivals, np.zeros(len(most)), {}
        for index, part in enumerate(timing.parts):
            if part.time is not None:
                date = np.maximum(date, part.time)
                continue
            if np.any(part.count):
                needed, stream = self.drawn.needed_for(part), _Stream.LAST_NEEDED.at(look, index)
                arrivals, entry = arrivals.entry_of(np.minimum(needed, most), stream)
                own = np.where(needed > most, np.inf, entry + part.endpoint.delay)
                last_due[part.endpoint.delay] = own, needed
            else:
                arrivals, own = self._last_news(arrivals, part.endpoint, most, look, index + 1)
            date = np.maximum(date, own)
        unreached = (never := date == np.inf) | (date > self.max_duration)
        if never.any() and self.max_duration == math.inf:
            arrivals, last = self._last_news(arrivals, timing.endpoint, most * never, look)
            date = np.where(never, last, date)
        return _Fall(arrivals, date, unreached, last_due)

    def _last_news(
        self, arrivals: Arrivals, endpoint: Endpoint, patients: Ints, look: int, index: int = 0
    ) -> tuple[Arrivals, Floats]:
        """When the last of so many patients has entered, and the last outcome has come."""
        arrivals, last_entry = arrivals.entry_of(patients, _Stream.LAST_IN.at(look, index))
        patient = self.drawn.last_obtained(endpoint.name, patients)
        arrivals, entry = arrivals.entry_of(patient, _Stream.LAST_NEWS.at(look, index))
        return arrivals, np.maximum(last_entry, (entry + endpoint.delay) * (patient > 0))

    def _needed(self, timings: Sequence[Timing]) -> Ints:
        """For the outcomes of all these looks. Of those that count alike, the largest tells."""
        largest: dict[tuple[str, str], Timing] = {}
        for part in (part for timing in timings for part in timing.parts):
            way = part.per, part.endpoint.name if self.drawn.losses else ""
            largest[way] = replace(part, count=np.maximum(largest.get(way, part).count, part.count))
        return np.max([self.drawn.needed_for(one) for one in largest.values()], axis=0)

    def _first_sums(
        self, drawn: Drawn, timing: Timing, state: Snapshot, sizes: dict[str, Ints]
    ) -> tuple[Drawn, Mapping[str, Floats] | None]:
        """Those of `SumSnapshot.first`. At a later look, a walk may have passed them."""
        if state.look or not (timing.also and timing.per == "arm"):
            return drawn, None
        counts = np.minimum(timing.by_group(state.arms), sizes[timing.endpoint.name])
        own = next(walk for walk in drawn.walks if timing.endpoint.name in walk.laws)
        moved, sums = own.through(counts, _keys_of(self.keys, _Stream.FIRST_SUMS.at(0)))
        return replace(drawn, walks=[moved if walk is own else walk for walk in drawn.walks]), sums

    def _with_outcomes(
        self, state: SumSnapshot, drawn: Drawn, sizes: dict[str, Ints]
    ) -> SumSnapshot:
        """`sizes` are, by endpoint, the cells' outcomes that the look reads."""
        look, in_cohort = state.look, None
        if self.parting is not None and look > self.parting:
            parting, in_cohort = state.earlier[self.parting], state.in_cohort
            assert isinstance(parting, SumSnapshot)
            cohort = {name: drawn.obtained(name, parting.sizes) for name in sizes}
            # The cohort's sums lie on the way to those of all, until they are complete.
            lacks = {(name, on): sums[0] < cohort[on] for (name, on), sums in in_cohort.items()}
            if any(flags.any() for flags in lacks.values()):
                within = {name: np.minimum(own, cohort[name]) for name, own in sizes.items()}
                drawn, found = self._sums(drawn, within, _Stream.COHORT_SUMS, look)
                in_cohort = {key: np.where(lacks[key], found[key], in_cohort[key]) for key in lacks}
        drawn, known = self._sums(drawn, sizes, _Stream.SUMS, look)
        in_cohort = in_cohort or known
        return replace(state, drawn=drawn, known=known, in_cohort=in_cohort)

    def _sums(
        self, drawn: Drawn, sizes: dict[str, Ints], stream: _Stream, look: int
    ) -> tuple[Drawn, Sums]:
        walks, found = [], dict[tuple[str, str], Floats]()
        for walk in drawn.walks:
            for index, known_on in enumerate(drawn.endpoints):
                if known_on in walk.laws:
                    keys = _keys_of(self.keys, stream.at(look, index))
                    walk, sums = walk.through(sizes[known_on], keys)
                    found |= {(name, known_on): own for name, own in sums.items()}
            walks.append(walk)
        return replace(drawn, walks=walks), found

    def going_on(
        self, before: Snapshot, ruled: Snapshot, steps: Sequence[Step]
    ) -> tuple[Self, Snapshot]:
        drawn, look, arrivals = self.drawn, before.look, self.drawn.arrivals
        if self.resting is not None:
            arrivals = arrivals.resumed(before.size, before.at, self.resting, _Stream.REST.at(look))
        subgroup, enrolled, enriching = drawn.subgroup, before.enrolled, narrowed(before, ruled)
        if subgroup and ruled.populations is not None:
            arrivals = arrivals.slowed(before.size, ruled.at, enriching, subgroup.prevalence)
            subgroup = subgroup.going_on(ruled.populations, enrolled, enriching)
        keys = _keys_of(self.keys, _Stream.LIST.at(look, len(steps)))
        randomization = drawn.randomization.among(enrolling(ruled.arms), enrolled, keys, enriching)
        drawn = replace(drawn, arrivals=arrivals, randomization=randomization, subgroup=subgroup)
        return replace(self, drawn=drawn, resting=None), ruled


def _cells(plan: "Plan", scenario: Scenario) -> int:
    """A measure of a trial's work at a look: one for each cell, and more for those listed."""
    listed = sum(own.max() * plan.patients_to_draw for own in loss_chances(scenario).values())
    cells = plan.arms + 1
    if plan.subgroup:
        cells, listed = 2 * cells, listed + plan.patients_to_draw / 2
    return cells + round(listed / _LISTED_IN_A_CELL)


def _keys_of(keys: Keys, stream: int) -> Keys:
    from phase23.trial.samplers.kernels.points import subkeys

    return subkeys(keys, stream)
