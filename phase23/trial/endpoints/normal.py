"""A normally distributed outcome."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field

from phase23.protocol.fields import Model
from phase23.protocol.spec import Problem
from phase23.protocol.synopsis import Assumption
from phase23.stats.arrays import Array, Floats, Ints
from phase23.stats.differences import Totals
from phase23.trial.endpoints.endpoint import Measure, Pooled, Value
from phase23.trial.endpoints.law import Course, SummedLaw
from phase23.trial.endpoints.measured import Measured, MeasuredKeys, MeasuredLaw
from phase23.trial.endpoints.truth_model import HERMITE_TERMS
from phase23.trial.parts import Part
from phase23.trial.statistics import Ancova, Comparison, Means
from phase23.trial.statistics.regression import least_squares

if TYPE_CHECKING:
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.samplers.population import Keys
    from phase23.trial.scenario import Scenario

Sigma = Annotated[float, Field(ge=1e-12, le=1e12)]

_SURPRISE = 3  # standard errors by which a standard deviation may differ from the assumed one
_FEW_OUTCOMES = 40  # below which an estimated standard deviation is far from the true one


class NormalKeys(MeasuredKeys):
    sigma: Sigma | None = None
    """The known standard deviation of a normal endpoint. Without it, it is estimated."""


class Mean(Model):
    mean: Value
    sigma: Sigma | None = None
    """The true standard deviation; by default the endpoint's `sigma`."""


@dataclass(frozen=True)
class NormalLaw(MeasuredLaw, SummedLaw):
    is_normal = True

    means: Floats
    sd: float

    @property
    def origin(self) -> float:
        return float(self.means[0])

    def values(self, cell: Ints, noise: Floats) -> Floats:
        return self.means.take(cell) + self.sd * noise

    def total(self, sizes: Floats, noise: Floats) -> Floats:
        return sizes * (self.means - self.origin)[:, None] + self.sd * noise

    def sums(self, sizes: Floats, moments: int, keys: "Keys") -> Floats:
        from phase23.trial.samplers.kernels.points import normal_sums

        noise, *scatter = normal_sums(keys, sizes, moments - 1)
        total = self.total(sizes, noise)
        squares = [self.sd**2 * one + total**2 / np.maximum(sizes, 1) for one in scatter]
        return np.array([sizes, total, *squares])

    def stage_sums(self, sizes: Ints, moments: int, trials: int, rng: Generator) -> list[Array]:
        shape, size, (first, second) = (trials, *sizes.shape), sizes[..., None], rng.spawn(2)
        noise = np.ascontiguousarray(np.moveaxis(first.standard_normal(shape), 0, -1))
        total = self.total(size.astype(float), np.sqrt(size) * noise)
        if moments == 2:
            return [size, total]
        scatter = 2 * second.standard_gamma(np.maximum(sizes - 1, 0) / 2, shape)
        squares = self.sd**2 * np.moveaxis(scatter, 0, -1) + total**2 / np.maximum(size, 1)
        return [size, total, squares]

    def sample_with(self, sums: Floats, rng: Generator) -> Floats:
        """The deviations from the mean are independent of it, and their direction of their size."""
        totals, deviations = Totals(*sums), self.sd * rng.standard_normal(int(sums[0]))
        deviations -= deviations.mean()
        if totals.squares is not None and totals.size > 1:
            deviations *= np.sqrt(totals.scatter / (deviations @ deviations))
        return self.origin + totals.mean + deviations


@dataclass(frozen=True)
class UnevenNormalLaw(MeasuredLaw):
    """Where the standard deviation differs between the parts of the population."""

    means: Floats
    sds: Floats

    @property
    def origin(self) -> float:
        return float(self.means[0])

    def values(self, cell: Ints, noise: Floats) -> Floats:
        return self.means.take(cell) + self.sds.take(cell) * noise


@dataclass(frozen=True)
class Normal(Measured):
    kind = "normal"
    Keys = NormalKeys
    control_forms = (Value, Mean)
    control_words = "a mean, or {mean: 10, sigma: 2}"
    default_statistic = Means
    adjusted_statistic = Ancova
    measures = {"difference": Measure("estimate", Value), "mean": Measure("arm_means", Value, True)}
    noun = "mean"
    pooled_words = "standard deviation"

    to_estimate: str = "leave it out to have it estimated"  # what a spec can do about its `sigma`

    @classmethod
    def of(cls, name: str, keys: Any, has_clock: bool) -> Self:
        return replace(super().of(name, keys, has_clock), sigma=keys.sigma)

    def problems(self, has_clock: bool) -> Iterator[Problem]:
        if self.sigma and self.adjust:
            message = "an analysis of covariance estimates it; give it only in `truth.control`"
            yield Problem(("sigma",), message)

    def read(self, columns: Mapping[str, Floats]) -> Course:
        course = super().read(columns)
        known = course.value[course.observed]
        return replace(course, origin=float(known[0]) if known.size else 0.0)

    def pooled(
        self, blinded: "PatientSnapshot", effect: float, arms: int, allocation: float
    ) -> Pooled:
        sd = np.sqrt(least_squares(self, blinded)[1][0])
        spread = sd * (1 + allocation) / (allocation * self.statistic.relative_efficiency) ** 0.5
        return Pooled(spread, spread, {self.pooled_words: sd})

    def doubts(self, comparison: Comparison) -> Iterator[str]:
        if self.sigma and (sd := surprising_sd(comparison, self.sigma)) is not None:
            yield (
                f"The standard deviation of {self.name} is {sd:.4g}, but the test takes it to be "
                f"{self.sigma:g}. Correct `sigma`, or {self.to_estimate}."
            )

    def refutation(self, comparison: Comparison, z: float, bound: float) -> str | None:
        sd = surprising_sd(comparison, self.sigma) if self.sigma else None
        if not (sd and self.sigma) or z * self.sigma / sd >= bound:
            return None
        return (
            f"has a standard deviation of {sd:.4g}{self.named('for')}, and is positive only at the "
            f"spec's {self.sigma:g}. Correct `sigma`, or {self.to_estimate}."
        )

    def control_mean(self, scenario: "Scenario", part: Part) -> Any:
        control = super().control_mean(scenario, part)
        return control.mean if isinstance(control, Mean) else control

    def _stated_sd(self, scenario: "Scenario") -> float | None:
        laws = scenario.controls[self.name]
        return next((law.sigma for law in laws if isinstance(law, Mean) and law.sigma), self.sigma)

    def _sd_in(self, scenario: "Scenario", part: Part) -> float:
        law = scenario.truth.control_of(self.name, part)
        own = law.sigma if isinstance(law, Mean) else None
        return own or self.sigma or self._stated_sd(scenario) or 1

    def sd(self, scenario: "Scenario") -> float:
        """Within the parts of the population, pooled over them."""
        sds = [self._sd_in(scenario, part) for part in scenario.parts]
        if len(set(sds)) == 1:
            return sds[0]
        return math.sqrt(np.dot(np.square(sds), list(scenario.shares.values())))

    def variance(self, scenario: "Scenario", mean: float) -> float:
        return self.sd(scenario) ** 2

    def tested_variance(self, scenario: "Scenario", means: Sequence[float], share: float) -> float:
        return (self.sigma or self.sd(scenario)) ** 2

    def expansion(self, scenario: "Scenario", part: Part) -> Floats:
        return np.eye(1, HERMITE_TERMS)[0]

    def misfit(self, scenario: "Scenario", counts: Floats) -> str | None:
        if self.sigma or counts[:2].sum() >= _FEW_OUTCOMES:
            return None
        return f"with under {_FEW_OUTCOMES} outcomes, the standard deviation is far from known"

    def law(self, scenario: "Scenario") -> NormalLaw | UnevenNormalLaw:
        sds = [self._sd_in(scenario, part) for _, part in scenario.cells]
        if len(set(sds)) == 1:
            return NormalLaw(self.means(scenario), sds[0])
        return UnevenNormalLaw(self.means(scenario), np.array(sds))

    def truth_warnings(self, scenario: "Scenario") -> Iterator[str]:
        if not self._stated_sd(scenario):
            yield (
                f"The true standard deviation of {self.name} is taken as 1. State it on the "
                f"control, as in `{self.name}: {{mean: 0, sigma: 1}}`."
            )

    def assumptions(
        self, scenario: "Scenario", arms: Sequence[str], time_unit: str | None
    ) -> Iterator[Assumption]:
        means = list(super().assumptions(scenario, arms, time_unit))
        controls = scenario.control_parts(self.name)
        sds = {where: self._sd_in(scenario, part) for part, where in controls.items()}
        yield from means[: len(controls)]
        for where, sd in (sds if len(set(sds.values())) > 1 else {"": self.sd(scenario)}).items():
            yield Assumption(f"standard deviation of {self.name}{where}", sd)
        yield from means[len(controls) :]

    def usual_benefit(self, scenario: "Scenario", part: Part) -> float:
        return self.beyond(self.null_value(scenario, part), self.sign, self.sd(scenario))


def surprising_sd(comparison: Comparison, sigma: float) -> float | None:
    """The standard deviation within groups and strata, if chance would not put it so far off."""
    variance, df = Totals(*comparison.sums).over_strata().pooled_variance()
    sd = float(np.sqrt(variance).item())
    return sd if abs(sd / sigma - 1) * (2 * df.item()) ** 0.5 > _SURPRISE else None
