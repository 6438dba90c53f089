"""The normal and binary endpoints: one value a patient, known a fixed time after entry.

Trials are simulated through their sufficient statistics, which have the same distribution as with
every patient drawn. The patients of an example are drawn afterwards, given those statistics.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from phase23.designs.group_sequential.endpoint import Endpoint
from phase23.designs.group_sequential.spec import Truth
from phase23.protocol.data import Column, Layout, TrialData
from phase23.protocol.design import Records
from phase23.protocol.exhibits import Table
from phase23.protocol.spec import Problem
from phase23.stats.accrual import enrolled_by, time_to_enrol
from phase23.stats.arrays import Array, Floats, Ints
from phase23.stats.survival import fixed_drift
from phase23.stats.two_samples import Samples, pooled_variance, proportions_z, student_z
from phase23.trial.effects import Scale
from phase23.trial.sequential.interim import Evidence
from phase23.trial.survival import Course


class Measured(Endpoint):
    unit = "patients"
    kind: ClassVar[Literal["binary", "number"]]

    def problems(self) -> Iterator[Problem]:
        if self.trial.benefit is None:
            message = "say with `benefit` whether a `higher` or a `lower` value is better"
            yield Problem(("trial",), message)
        for name, truth in self.spec.scenarios.items():
            for key in self.truth_keys:
                if getattr(truth, key) is None:
                    yield Problem(("scenarios", name), f"needs `{key}`, here or under `truth`")

    @abstractmethod
    def effect(self, truth: Truth) -> float: ...

    def benefits(self, truth: Truth) -> bool:
        return self.trial.sign * self.effect(truth) > 0

    @property
    def scale(self) -> Scale:
        return self._scale(self._variance(self.assumed))

    def _scale(self, variance: float) -> Scale:
        share = self.trial.share
        return Scale("difference", self.trial.sign * math.sqrt(share * (1 - share) / variance))

    @property
    def given_information(self) -> float | None:
        return self.given_patients

    @property
    def patients(self) -> float:
        return float(self.track.information[-1])

    def derived(self) -> dict[str, float | None]:
        return {"patients_required": self.required, "max_patients": int(self.track.counts[-1])}

    def course(self, truth: Truth) -> Course:
        information, enrolment = self.track.information, self.enrolment
        mean = self._drift(truth) * np.sqrt(information)
        if enrolment is None:
            return Course(mean, information, np.full(len(mean), np.nan))
        time = time_to_enrol(enrolment.accrual, information) + self.trial.delay
        return Course(mean, enrolment.by(time), time)

    def _drift(self, truth: Truth) -> float:
        return self._scale(self._variance(truth)).drift(self.effect(truth))

    def chunk_size(self) -> int:
        return max(100_000 // len(self.track.counts) // 1000, 1) * 1000

    @cached_property
    def _stages(self) -> Ints:
        """The patients who are new at each look, by look and arm."""
        treated = np.floor(self.track.counts * self.trial.share + 0.5).astype(np.int64)
        return np.diff(np.column_stack([self.track.counts - treated, treated]), axis=0, prepend=0)

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        sums, spreads = self._draw_stages(truth, trials, rng)
        squares = spreads + sums**2 / np.maximum(self._stages, 1)
        samples = Samples(self._stages.cumsum(axis=0), sums.cumsum(axis=1), squares.cumsum(axis=1))
        stages = {"sums": sums, "spreads": spreads, "key": rng.integers(2**63, size=trials)}
        return {"z": self.trial.sign * self._z(samples), **stages, **self._calendar(trials, rng)}

    def _calendar(self, trials: int, rng: Generator) -> Records:
        """When each look is held, and the patients by then, with those who await their outcome."""
        counts, enrolment = self.track.counts, self.enrolment
        if enrolment is None:
            return {"patients": np.tile(counts, (trials, 1))}
        accrual, shape = enrolment.accrual, (trials, len(counts))
        clock = np.broadcast_to(counts - 0.5, shape)
        if accrual.poisson:
            clock = rng.standard_gamma(np.diff(counts, prepend=0), shape).cumsum(axis=1)
        time = time_to_enrol(accrual, clock) + self.trial.delay
        expected = np.clip(enrolled_by(accrual, time) - clock, 0, 10 * counts[-1] + 100)
        waiting = rng.poisson(expected) if accrual.poisson else (expected + 1e-9).astype(np.int64)
        return {"patients": np.minimum(counts + waiting, counts[-1]), "time": time}

    def patient_data(self, truth: Truth, record: Records, look: int) -> dict[str, Array]:
        rng = np.random.default_rng(record["key"])
        sizes, sums, spreads = (
            values[: look + 1].ravel().tolist()
            for values in (self._stages, record["sums"], record["spreads"])
        )
        values = [self._values(*stage, rng) for stage in zip(sizes, sums, spreads, strict=True)]
        return {"arm": np.repeat(np.arange(len(sizes)) % 2, sizes), "value": np.concatenate(values)}

    def layout(self) -> Layout:
        delay = self.trial.delay
        return Layout(2, [Column("value", self.kind, pending=True, delay=delay)])

    def evidence(self, data: TrialData) -> Evidence:
        known = ~np.isnan(data.columns["value"])
        arm, value = data.arm[known], data.columns["value"][known]
        # Sums of squares about a far origin would lose their digits.
        origin = float(value[0]) if len(value) and self.kind == "number" else 0.0
        sums = [np.bincount(arm, (value - origin) ** power, 2) for power in range(3)]
        samples = Samples(*np.array(sums, float))
        means = [origin + float(total / n) if n else None for n, total, _ in np.transpose(samples)]
        variance = self._observed_variance(samples)
        difference = None
        if means[0] is not None and means[1] is not None and variance > 0:
            difference = means[1] - means[0]
        rows = list(zip(data.labels, samples.size.astype(int).tolist(), means, strict=True))
        table = Table("Outcomes", ("Arm", "Patients", "Mean"), rows)
        z = self.trial.sign * float(self._z(samples)) + 0.0
        scale = self._scale(variance) if variance > 0 else self.scale
        statistics = {"means": means, "sd": math.sqrt(variance)}
        return Evidence(z, len(value), self.unit, scale, difference, statistics, [table])

    @abstractmethod
    def _variance(self, truth: Truth) -> float:
        """Of one patient's value, as the test estimates it."""

    @abstractmethod
    def _observed_variance(self, samples: Samples) -> float: ...

    @abstractmethod
    def _z(self, samples: Samples) -> Floats: ...

    @abstractmethod
    def _draw_stages(self, truth: Truth, trials: int, rng: Generator) -> tuple[Floats, Floats]:
        """By trial, look and arm: the sum of the new values, and of their squared deviations."""

    @abstractmethod
    def _values(self, size: int, total: float, spread: float, rng: Generator) -> Floats:
        """Values with this sum and this sum of squared deviations."""


class Normal(Measured):
    kind = "number"
    test = "the normal score with the p-value of the two-sample t test"
    truth_keys = ("mean_difference", "sigma")
    caveats = ("The standard deviation is taken as known. Simulation estimates it in each trial.",)

    def effect(self, truth: Truth) -> float:
        return truth.mean_difference or 0.0

    def fixed_information(self, alpha: float, beta: float) -> float:
        return min(fixed_drift(alpha, beta) / self._drift(self.assumed), 1e100) ** 2

    def misfit(self, truth: Truth, stops: Floats) -> str | None:
        few = self.track.information[-1] < 40
        return "with under 40 patients, the standard deviation is far from known" if few else None

    def _variance(self, truth: Truth) -> float:
        return truth.sigma**2

    def _observed_variance(self, samples: Samples) -> float:
        return float(pooled_variance(samples))

    def _z(self, samples: Samples) -> Floats:
        return student_z(samples)

    def _draw_stages(self, truth: Truth, trials: int, rng: Generator) -> tuple[Floats, Floats]:
        sizes, shape = self._stages, (trials, *self._stages.shape)
        noise = truth.sigma * np.sqrt(sizes) * rng.standard_normal(shape)
        spreads = 2 * truth.sigma**2 * rng.standard_gamma(np.maximum(sizes - 1, 0) / 2, shape)
        return sizes * np.array([0, self.effect(truth)]) + noise, spreads

    def _values(self, size: int, total: float, spread: float, rng: Generator) -> Floats:
        if size < 2:
            return np.full(size, total)
        noise = rng.standard_normal(size)
        noise -= noise.mean()
        return total / size + noise * math.sqrt(spread / (noise @ noise))


class Binary(Measured):
    kind = "binary"
    test = "the difference in rates over its pooled standard error"
    truth_keys = ("response_control", "response")
    caveats = ("Counts are discrete, so the true size may differ from alpha. Simulation shows it.",)

    def _rates(self, truth: Truth) -> Floats:
        return np.array([truth.response_control, truth.response])

    def effect(self, truth: Truth) -> float:
        return float(np.diff(self._rates(truth))[0])

    def _variance(self, truth: Truth) -> float:
        pooled = self._rates(truth)[0] + self.trial.share * self.effect(truth)
        return float(pooled * (1 - pooled))

    def _spread(self, truth: Truth) -> float:
        """The standard deviation of Z, which pooling takes away from 1 where the rates differ."""
        rates, share = self._rates(truth), self.trial.share
        return math.sqrt(rates * (1 - rates) @ [share, 1 - share] / self._variance(truth))

    def fixed_information(self, alpha: float, beta: float) -> float:
        """(z_α σ₀ + z_β σ₁)² / δ², with the pooled variance under the null hypothesis."""
        needed = -float(ndtri(alpha) + ndtri(beta) * self._spread(self.assumed))
        needed = max(needed, 1e-6)  # a power below a half may need no patients at all
        return min(needed / super()._drift(self.assumed), 1e100) ** 2

    def _drift(self, truth: Truth) -> float:
        """That at which a Z of variance 1 has this test's power in a trial with one look."""
        drift, fixed = super()._drift(truth), self.patients / (self.inflation or 1)
        critical = math.copysign(ndtri(self.alpha), drift) / math.sqrt(fixed)
        return critical + (drift - critical) / self._spread(truth)

    def effect_at(self, z: float, information: float) -> float | None:
        """With the control's rate as assumed, Z² = δ² n q (1 - q) / p̄ (1 - p̄) is quadratic in δ."""
        control, share = self._rates(self.assumed)[0], self.trial.share
        square = information * share * (1 - share) + (z * share) ** 2
        middle = z**2 * share * (0.5 - control) / square
        half_width = math.sqrt(middle**2 + z**2 * control * (1 - control) / square)
        difference = float(middle + math.copysign(half_width, self.trial.sign * z))
        return difference if 0 <= control + difference <= 1 else None

    def misfit(self, truth: Truth, stops: Floats) -> str | None:
        rates = self._rates(truth)
        if np.min(np.minimum(rates, 1 - rates) * self._stages.sum(axis=0)) < 5:
            return "an arm expects fewer than 5 patients with one of the two values"
        return None

    def _observed_variance(self, samples: Samples) -> float:
        pooled = samples.total.sum() / max(samples.size.sum(), 1)
        return float(pooled * (1 - pooled))

    def _z(self, samples: Samples) -> Floats:
        return proportions_z(samples)

    def _draw_stages(self, truth: Truth, trials: int, rng: Generator) -> tuple[Floats, Floats]:
        sums = rng.binomial(self._stages, self._rates(truth), (trials, *self._stages.shape))
        return sums.astype(float), sums * (1 - sums / np.maximum(self._stages, 1))

    def _values(self, size: int, total: float, spread: float, rng: Generator) -> Floats:
        return (rng.permutation(size) < total).astype(float)
