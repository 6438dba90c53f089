"""The sampler of the trial that the exact method describes: each look's arms have fixed sizes.

All looks are then drawn at once by numpy, so that a run starts without the compiler.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from phase23.designs.group_sequential.numerics.calendar import draw_calendar
from phase23.designs.group_sequential.numerics.enumeration import arm_sizes
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.endpoints import Endpoint
from phase23.trial.endpoints.binary import BinaryLaw
from phase23.trial.endpoints.normal import NormalLaw
from phase23.trial.loop import Step
from phase23.trial.plan import Plan
from phase23.trial.samplers.population import Keys
from phase23.trial.samplers.simulated import Found, Simulated
from phase23.trial.scenario import Scenario
from phase23.trial.snapshot import Snapshot
from phase23.trial.statistics import Comparison


@dataclass(frozen=True)
class ByStage(Simulated):
    """A trial's data depend on the first key of its run, and on its place."""

    endpoint: Endpoint
    law: NormalLaw | BinaryLaw
    keys: Keys
    added: Floats  # the sums that are new at each look: by look, moment, group and trial
    patients: Ints  # by look and trial
    times: Floats

    @classmethod
    def serves(cls, plan: Plan, scenario: Scenario) -> bool:
        last = plan.timings[-1]
        return last.counts_outcomes and bool(last.count) and not scenario.missing.any()

    @classmethod
    def chunk_size(cls, plan: Plan) -> int:
        return max(100_000 // len(plan.looks) // 1000, 1) * 1000

    @classmethod
    def batches(
        cls, plan: Plan, scenario: Scenario, keys: Keys, read: Callable[[Self, slice], Found]
    ) -> Iterator[Found]:
        endpoint, counts = plan.targets[0].endpoint, plan.tests[0].counts.astype(np.int64)
        law, streams = endpoint.law(scenario), np.random.default_rng(keys[0]).spawn(2)
        assert isinstance(law, NormalLaw | BinaryLaw)
        sizes = np.diff(arm_sizes(counts, plan.allocation), axis=0, prepend=0)
        added = _draw_sums(law, sizes, len(keys), streams[0])
        patients = np.tile(counts, (len(keys), 1))
        times = patients.astype(float)
        if plan.accrual:
            patients, times = draw_calendar(
                plan.accrual, counts, endpoint.delay, len(keys), streams[1]
            )
        yield read(cls(endpoint, law, keys, added, patients.T, times.T), slice(len(keys)))

    @property
    def start(self) -> "_Stages":
        return _Stages(at=self.times[0], arms=np.ones((1, len(self.keys)), bool), drawn=self)

    def cut(self, steps: Sequence[Step], state: Snapshot) -> tuple[Self, Snapshot]:
        assert isinstance(state, _Stages)
        sums = state.sums + self.added[state.look]
        return self, replace(state, at=self.times[state.look], sums=sums)

    def going_on(
        self, before: Snapshot, ruled: Snapshot, steps: Sequence[Step]
    ) -> tuple[Self, Snapshot]:
        return self, ruled


def _draw_sums(law: NormalLaw | BinaryLaw, sizes: Ints, trials: int, rng: Generator) -> Floats:
    """`sizes` go by look and group."""
    shape, (first, second) = (trials, *sizes.shape), rng.spawn(2)
    if isinstance(law, BinaryLaw):
        totals = squares = first.binomial(sizes, law.rates, shape).astype(float)
    else:
        noise = law.sd * np.sqrt(sizes) * first.standard_normal(shape)
        totals = sizes * (law.means - law.origin) + noise
        scatter = 2 * law.sd**2 * second.standard_gamma(np.maximum(sizes - 1, 0) / 2, shape)
        squares = scatter + totals**2 / np.maximum(sizes, 1)
    sums = np.empty((len(sizes), 3, 2, trials))
    sums[:, 0], sums[:, 1], sums[:, 2] = (
        sizes[..., None],
        *(np.moveaxis(one, 0, -1) for one in (totals, squares)),
    )
    return sums


@dataclass(frozen=True, kw_only=True)
class _Stages(Snapshot):
    drawn: ByStage
    sums: Floats = field(default_factory=lambda: np.zeros(1))  # by moment, group and trial

    @property
    def endpoints(self) -> Mapping[str, Endpoint]:
        return {self.drawn.endpoint.name: self.drawn.endpoint}

    @property
    def size(self) -> Ints:
        return self.drawn.patients[self.look]

    @property
    def enrolled(self) -> Ints:
        raise NotImplementedError("The arms of patients without an outcome are not drawn.")

    def _count_outcomes(self, endpoint: Endpoint) -> Ints:
        return self.sums[0].astype(np.int64)

    def _compare(self, endpoint: Endpoint, arms: Bools) -> Comparison:
        return endpoint.statistic(endpoint, self.sums[:, None])

    def data_file(self, trial: int) -> dict[str, Array]:
        """Patients with just these sums, and no dates."""
        drawn, rng = self.drawn, np.random.default_rng(self.drawn.keys[trial])
        stages = [
            (arm, sums[:, arm, trial]) for sums in drawn.added[: self.look + 1] for arm in (0, 1)
        ]
        values = [drawn.law.sample_with(sums, rng) for _, sums in stages if sums[0]]
        arms = [np.full(int(sums[0]), arm) for arm, sums in stages]
        return {"arm": np.concatenate(arms), drawn.endpoint.name: np.concatenate(values)}
