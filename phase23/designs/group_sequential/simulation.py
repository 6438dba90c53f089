"""The two ways to simulate a normal or binary endpoint.

Where no outcome is lost, each stage's sufficient statistics are drawn, which have the same
distribution as with every patient drawn. Otherwise the patients come from the trial layer.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from phase23.designs.group_sequential.numerics.calendar import draw_calendar
from phase23.protocol.design import Records
from phase23.stats.accrual import Accrual
from phase23.stats.arrays import Array, Floats, Ints, concatenate_batches
from phase23.trial.endpoints import Endpoint
from phase23.trial.endpoints.binary import BinaryLaw
from phase23.trial.endpoints.normal import NormalLaw
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import Patients
from phase23.trial.samplers.population import Population, key_batches, trial_keys
from phase23.trial.statistics import Comparison


def arm_sizes(counts: Ints, share: float) -> Ints:
    """By look and arm, as near to the planned ratio as whole patients come."""
    treated = np.floor(counts * share + 0.5).astype(np.int64)
    return np.column_stack([counts - treated, treated])


def compare_sums(endpoint: Endpoint, sizes: Array, sums: Floats, squares: Floats) -> Comparison:
    """The last two axes are the arm, the control first, and the trial."""
    return endpoint.statistic(
        endpoint, np.array(np.broadcast_arrays(sizes, sums, squares))[:, None]
    )


@dataclass(frozen=True)
class MeasuredTrial:
    endpoint: Endpoint
    law: NormalLaw | BinaryLaw
    share: float  # of the experimental arm
    counts: Ints  # of outcomes, by look
    accrual: Accrual | None
    estimates: bool  # whether to record them


@dataclass(frozen=True)
class ByStage(MeasuredTrial):
    @cached_property
    def _added(self) -> Ints:
        """The patients who are new at each look, by look and arm."""
        return np.diff(arm_sizes(self.counts, self.share), axis=0, prepend=0)

    def simulate(self, trials: int, rng: Generator) -> Records:
        sums, spreads = self._draw_stages(trials, rng)
        squares = spreads + sums**2 / np.maximum(self._added, 1)
        totals = (np.moveaxis(values.cumsum(axis=1), 0, -1) for values in (sums, squares))
        comparison = compare_sums(self.endpoint, self._added.cumsum(axis=0)[..., None], *totals)
        records: Records = {"z": comparison.z_against(self.endpoint.null_effect)[:, 0].T}
        if self.estimates:
            records["estimate"] = comparison.estimate[:, 0].T
        records |= {"sums": sums, "spreads": spreads, "key": rng.integers(2**63, size=trials)}
        if self.accrual is None:
            return records | {"patients": np.tile(self.counts, (trials, 1))}
        patients, time = draw_calendar(self.accrual, self.counts, self.endpoint.delay, trials, rng)
        return records | {"patients": patients, "time": time}

    def _draw_stages(self, trials: int, rng: Generator) -> tuple[Floats, Floats]:
        """By trial, look and arm: the sum of the new values, and of their squared deviations."""
        sizes, shape = self._added, (trials, *self._added.shape)
        if isinstance(self.law, BinaryLaw):
            sums = rng.binomial(sizes, self.law.rates, shape)
            return sums.astype(float), sums * (1 - sums / np.maximum(sizes, 1))
        noise = self.law.sd * np.sqrt(sizes) * rng.standard_normal(shape)
        spreads = 2 * self.law.sd**2 * rng.standard_gamma(np.maximum(sizes - 1, 0) / 2, shape)
        return sizes * self.law.means + noise, spreads

    def patient_data(self, record: Records, look: int) -> dict[str, Array]:
        """The patients are drawn afterwards, given the statistics."""
        rng = np.random.default_rng(record["key"])
        sizes, sums, spreads = (
            values[: look + 1].ravel().tolist()
            for values in (self._added, record["sums"], record["spreads"])
        )
        values = [self._values(*stage, rng) for stage in zip(sizes, sums, spreads, strict=True)]
        return {"arm": np.repeat(np.arange(len(sizes)) % 2, sizes), "value": np.concatenate(values)}

    def _values(self, size: int, total: float, spread: float, rng: Generator) -> Floats:
        """Values with this sum and this sum of squared deviations."""
        if isinstance(self.law, BinaryLaw):
            return (rng.permutation(size) < total).astype(float)
        if size < 2:
            return np.full(size, total)
        noise = rng.standard_normal(size)
        noise -= noise.mean()
        return total / size + noise * math.sqrt(spread / (noise @ noise))


@dataclass(frozen=True)
class ByPatient(MeasuredTrial):
    """A look waits for its count. If no outcome is left to follow, it waits until all are due."""

    patients: int
    lost: Floats  # the chance that an outcome never comes, by arm

    def _enrol(self, keys: Array) -> Patients:
        endpoint = self.endpoint if self.accrual else replace(self.endpoint, delay=0)
        shares, laws = np.array([1 - self.share, self.share]), {endpoint.name: self.law}
        population = Population([endpoint], laws, shares, self.accrual, missing=self.lost)
        return population.enrol(keys, self.patients).patients

    def simulate(self, trials: int, rng: Generator) -> Records:
        batches = key_batches(trial_keys(rng, trials), self.patients)
        return concatenate_batches([self._batch(keys) for keys in batches])

    def _batch(self, keys: Array) -> Records:
        patients, name = self._enrol(keys), self.endpoint.name
        total, end = patients.courses[name].observed.sum(axis=1), patients.known_at(name)[:, -1]
        both, looks = np.ones((2, len(keys)), bool), []
        for count in [*self.counts[:-1].tolist(), self.patients]:
            date = patients.date_of(name, np.full(len(keys), count), both)
            now = PatientSnapshot.of(patients, np.where(total > count, date, end))
            comparison = now.compare(name)
            looks.append((comparison.z[0], comparison.estimate[0], now.size, now.at))
        columns = map(np.column_stack, zip(*looks, strict=True))
        records = dict(zip(("z", "estimate", "patients", "time"), columns, strict=True))
        if not self.accrual:
            records["cut"] = records.pop("time")
        if not self.estimates:
            del records["estimate"]
        return records | {"outcomes": total, "key": keys}

    def patient_data(self, record: Records, look: int) -> dict[str, Array]:
        patients = self._enrol(np.array([record["key"]], np.uint64))
        data = PatientSnapshot.of(
            patients, record["time" if self.accrual else "cut"][look]
        ).data_file(0)
        return {name: values for name, values in data.items() if self.accrual or name != "entry"}
