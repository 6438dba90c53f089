"""The sampler of means and rates at fixed group sizes, as the presets' exact methods have them.

A *stage* is the patients from one count that a look waits for to the next. Their sums are all drawn
at once by numpy, so that a run starts without the compiler.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.random import Generator

from phase23.stats.accrual import enrolled_by, time_to_enrol
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.differences import Totals
from phase23.trial.endpoints.endpoint import Endpoint
from phase23.trial.endpoints.law import SummedLaw
from phase23.trial.loop import Step
from phase23.trial.samplers.by_patient import in_batches
from phase23.trial.samplers.population import Keys, keep_freed_memory
from phase23.trial.samplers.simulated import Found, Simulated, enrolling
from phase23.trial.samplers.sums.losses import loss_chances
from phase23.trial.scenario import Scenario
from phase23.trial.snapshot import Snapshot, with_control
from phase23.trial.statistics import Comparison
from phase23.trial.testing.track import arm_sizes
from phase23.trial.timing import Timing

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

_CHUNK_CELLS = 400_000  # over the looks, groups and trials of a chunk
_GROUP_PATIENTS = 6  # who take the room of one group in a batch


class _Stream(IntEnum):
    SUMS, LOTS, ARRIVALS, WAITING = range(4)

    def of(self, keys: Keys, stage: int = 0) -> Generator:
        """Draws go by trial first, so that fewer trials are the first of more."""
        return np.random.default_rng([keys[0], self, stage])


@dataclass(frozen=True)
class ByStage(Simulated):
    """A trial's data depend on the first key of its batch, and on its place.

    Dropped arms are run on, but their later patients are neither counted nor written.
    """

    plan: "Plan"
    scenario: Scenario
    keys: Keys

    @classmethod
    def serves(cls, plan: "Plan", scenario: Scenario) -> bool:
        """Of a plan that lists it, with one endpoint, or a second that only its first look reads.

        Two are both normal, with a known σ.
        """
        last = plan.timings[-1]
        if not (last.counts_outcomes and last.count) or loss_chances(scenario):
            return False
        return last.per == "trial" or (last.pause and (1 / plan.allocation).is_integer())

    @classmethod
    def chunk_size(cls, plan: "Plan") -> int:
        fitting = _CHUNK_CELLS // (len(plan.looks) * (plan.arms + 1))
        return int(np.clip(fitting // 1000 * 1000, 100, 50_000))

    @classmethod
    def batches(
        cls, plan: "Plan", scenario: Scenario, keys: Keys, read: Callable[[Self, slice], Found]
    ) -> Iterator[Found]:
        def read_rows(rows: slice, _: int) -> Found:
            return read(cls(plan, scenario, keys[rows]), rows)

        keep_freed_memory()
        return in_batches(len(keys), _GROUP_PATIENTS * (plan.arms + 1), read_rows)

    # What is drawn at once

    @cached_property
    def laws(self) -> dict[str, SummedLaw]:
        laws = {name: one.law(self.scenario).summed for name, one in self.plan.endpoints.items()}
        return {name: law for name, law in laws.items() if law}

    @cached_property
    def loadings(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.scenario.correlation), float)

    @cached_property
    def sizes(self) -> Ints:
        """By stage and group."""
        ends = [part for timing in self.plan.timings for part in timing.parts]
        every_arm = np.ones((self.plan.arms, 1), bool)
        if ends[0].per == "trial":
            so_far = arm_sizes(np.array([end.count for end in ends]), self.plan.allocation)
        else:
            so_far = np.array([end.by_group(every_arm)[:, 0] for end in ends])
        return np.diff(so_far, axis=0, prepend=0)

    @cached_property
    def added(self) -> dict[str, Floats]:
        """By endpoint, each stage's own sums: by stage, moment, group and trial."""
        rng, trials = _Stream.SUMS.of(self.keys), len(self.keys)
        if len(self.laws) == 1:
            (endpoint,) = self.plan.endpoints.values()
            law, moments = self.laws[endpoint.name], endpoint.statistic.moments(endpoint)
            return {endpoint.name: _by_moment(law.stage_sums(self.sizes, moments, trials, rng))}
        # The second endpoint is read only at the first look.
        (name, law), (early, early_law) = self.laws.items()
        sizes = self.sizes[..., None].astype(float)
        stages, first_stages = len(sizes), len(self.plan.timings[0].parts)
        drawn = rng.standard_normal((trials, stages + first_stages, self.plan.arms + 1))
        noise, apart = np.split(np.ascontiguousarray(np.moveaxis(drawn, 0, -1)), [stages])
        first, (shared, own) = sizes[:first_stages], self.loadings[1]
        early_noise = shared * noise[:first_stages] + own * apart
        return {
            name: _by_moment([sizes, law.total(sizes, np.sqrt(sizes) * noise)]),
            early: _by_moment([first, early_law.total(first, np.sqrt(first) * early_noise)]),
        }

    @cached_property
    def so_far(self) -> dict[str, list[Floats]]:
        """By endpoint, the sums up to each stage."""
        return {name: list(accumulate(added)) for name, added in self.added.items()}

    @cached_property
    def lots(self) -> Ints:
        drawn = _Stream.LOTS.of(self.keys).random((len(self.keys), self.plan.arms))
        return drawn.argsort(axis=1).T

    def values_of(self, trial: int, stage: int, group: int, rng: Generator) -> dict[str, Floats]:
        """By endpoint, a true sample with just these sums."""
        sums = {
            name: one[stage, :, group, trial]
            for name, one in self.added.items()
            if stage < len(one)
        }
        if len(sums) == 1:
            return {name: self.laws[name].sample_with(own, rng) for name, own in sums.items()}
        size, values = self.sizes[stage, group], {}
        noise = self.loadings @ rng.standard_normal((len(sums), size))
        for (name, law), own in zip(self.laws.items(), noise, strict=True):
            drawn = law.values(np.full(size, group), own)
            values[name] = drawn - drawn.mean() + law.origin + Totals(*sums[name]).mean
        return values

    # From look to look

    @property
    def start(self) -> "StageSnapshot":
        nobody, accrual = np.zeros(len(self.keys), np.int64), self.plan.accrual
        return StageSnapshot(
            at=nobody.astype(float),
            arms=np.ones((self.plan.arms, len(self.keys)), bool),
            drawn=self,
            known=dict.fromkeys(self.laws, 0),
            needed=nobody,
            patients=nobody,
            clock=np.full(len(nobody), -0.5 if accrual and not accrual.poisson else 0.0),
        )

    def cut(self, steps: Sequence[Step], state: Snapshot) -> tuple[Self, Snapshot]:
        assert isinstance(state, StageSnapshot)
        now = state
        for index, end in enumerate(steps[0].timing.parts):
            now = self._through_stage(now, end, has_rested=end.pause and not index)
        if self.plan.accrual and not steps[0].timing.pause:
            now = replace(now, patients=self._with_those_waiting(now))
        return self, now

    def _through_stage(
        self, state: "StageSnapshot", end: Timing, has_rested: bool
    ) -> "StageSnapshot":
        stage, accrual = state.stages, self.plan.accrual
        more = np.einsum("g,gt->t", self.sizes[stage], with_control(enrolling(state.arms)))
        needed, clock = state.needed + more, state.clock
        if accrual is None:
            at = needed.astype(float)
        else:
            if has_rested and stage and more.any():
                clock = np.maximum(clock, enrolled_by(accrual, state.at))
            if accrual.poisson:
                clock = clock + _Stream.ARRIVALS.of(self.keys, stage).standard_gamma(more)
            else:
                clock = clock + more
            at = np.maximum(time_to_enrol(accrual, clock) + end.endpoint.delay, state.at)
        known = {**state.known, end.endpoint.name: stage + 1}
        return replace(state, at=at, known=known, needed=needed, patients=needed, clock=clock)

    def _with_those_waiting(self, now: "StageSnapshot") -> Ints:
        """Each look's are drawn apart, since only those of a trial's last look are reported."""
        accrual, most = self.plan.accrual, self.sizes.sum()
        assert accrual
        expected = np.clip(enrolled_by(accrual, now.at) - now.clock, 0, 10 * most + 100)
        if accrual.poisson:
            waiting = _Stream.WAITING.of(self.keys, now.stages).poisson(expected)
        else:
            waiting = (expected + 1e-9).astype(np.int64)
        return np.minimum(now.needed + waiting, most)

    def going_on(
        self, before: Snapshot, ruled: Snapshot, steps: Sequence[Step]
    ) -> tuple[Self, Snapshot]:
        return self, ruled


def _by_moment(sums: Sequence[Array]) -> Floats:
    return np.stack(np.broadcast_arrays(*sums), axis=1, dtype=float)


@dataclass(frozen=True, kw_only=True)
class StageSnapshot(Snapshot):
    drawn: ByStage
    known: Mapping[str, int]  # by endpoint, the stages whose outcomes are read
    needed: Ints  # the patients of all stages so far
    patients: Ints  # with those who have entered since
    clock: Floats  # when the last of the `needed` entered, counted in expected patients

    @property
    def stages(self) -> int:
        return max(self.known.values())

    @property
    def endpoints(self) -> Mapping[str, Endpoint]:
        return self.drawn.plan.endpoints

    @property
    def size(self) -> Ints:
        return self.patients

    @property
    def enrolled(self) -> Ints:
        raise NotImplementedError("The arms of patients without an outcome are not drawn.")

    @property
    def lots(self) -> Ints:
        return self.drawn.lots

    def sums(self, name: str) -> Floats:
        """By moment, group and trial."""
        return self.drawn.so_far[name][self.known[name] - 1]

    @property
    def first(self) -> Mapping[str, Floats]:
        """By endpoint, the sums of the first stage."""
        return {name: added[0] for name, added in self.drawn.added.items()}

    def _count_outcomes(self, endpoint: Endpoint) -> Ints:
        return self.sums(endpoint.name)[0].astype(np.int64)

    def _compare(self, endpoint: Endpoint, arms: Bools) -> Comparison:
        return endpoint.statistic(endpoint, self.sums(endpoint.name)[:, None])

    def cohort(self, look: Snapshot, entered_by: bool = True) -> Self:
        assert isinstance(look, StageSnapshot)
        assert entered_by, "a preset's test takes the later patients by subtraction"
        known = {name: min(own, look.stages) for name, own in self.known.items()}
        return replace(self, known=known)

    def data_file(self, trial: int) -> dict[str, Array]:
        """Patients with just these sums, and in place of dates the look for which they entered."""
        drawn, rng = self.drawn, np.random.default_rng(self.drawn.keys[trial])
        looks = [look for look, one in enumerate(drawn.plan.timings) for _ in one.parts]
        in_order = [0, *(1 + self.lots[:, trial].argsort()).tolist()]
        cells: list[dict[str, Array]] = []
        for stage, look in enumerate(looks[: self.stages]):
            for group in in_order:
                is_open = not (look and group) or self.earlier[look - 1].arms[group - 1, trial]
                if is_open and (size := drawn.sizes[stage, group]):
                    cell = {"arm": np.full(size, group), "stage": np.full(size, look + 1)}
                    values = drawn.values_of(trial, stage, group, rng)
                    for name, known in self.known.items():
                        cell[name] = values[name] if stage < known else np.full(size, np.nan)
                    cells.append(cell)
        return {name: np.concatenate([cell[name] for cell in cells]) for name in cells[0]}
