"""An outcome that a patient has or has not, such as a response."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator
from scipy.special import eval_hermitenorm, expit, factorial, logit, ndtri

from phase23.protocol.fields import Positive, Probability
from phase23.protocol.spec import Problem, Region
from phase23.stats.arrays import Array, Floats, Ints
from phase23.stats.rates import null_variance
from phase23.trial.endpoints.endpoint import HERMITE_TERMS, Measure, SummedLaw, Value
from phase23.trial.endpoints.measured import Measured, MeasuredLaw
from phase23.trial.parts import Part
from phase23.trial.statistics import Rates, Standardized

if TYPE_CHECKING:
    from phase23.trial.samplers.population import Keys
    from phase23.trial.scenario import Scenario

NOT_A_RATE_DIFFERENCE = "a difference in rates lies between -1 and 1; write 10 points as 0.1"
_USUAL_EFFECT = 0.8  # a log odds ratio
_FEW_RESPONSES = 5  # the usual limit of the normal approximation to a count


@dataclass(frozen=True)
class BinaryLaw(MeasuredLaw, SummedLaw):
    rates: Floats

    def values(self, cell: Ints, noise: Floats) -> Floats:
        """The upper tail of the noise responds."""
        return (noise > (-ndtri(self.rates)).take(cell)).astype(float)

    def sums(self, sizes: Floats, moments: int, keys: "Keys") -> Floats:
        from phase23.trial.samplers.kernels.points import binomials

        return np.array([sizes, *[binomials(keys, sizes, self.rates)] * (moments - 1)])

    def stage_sums(self, sizes: Ints, moments: int, trials: int, rng: Generator) -> list[Array]:
        responses = np.moveaxis(rng.binomial(sizes, self.rates, (trials, *sizes.shape)), 0, -1)
        return [sizes[..., None], *[responses] * (moments - 1)]

    def sample_with(self, sums: Floats, rng: Generator) -> Floats:
        size, responses, *_ = sums
        return (rng.permutation(int(size)) < responses).astype(float)


@dataclass(frozen=True)
class Binary(Measured):
    kind = "binary"
    control_words = "a rate from 0 to 1"
    column_kind = "binary"
    default_statistic = Rates
    adjusted_statistic = Standardized
    measures = {
        "difference": Measure("estimate", Value),
        "odds_ratio": Measure("odds_ratio", Positive),
        "rate": Measure("arm_means", Probability, is_own=True),
    }
    noun = "rate"
    value_step = 1

    def problems(self, has_clock: bool) -> Iterator[Problem]:
        if abs(self.margin or 0) >= 1:
            yield Problem(("margin",), NOT_A_RATE_DIFFERENCE)

    @property
    def varies_more_on_its_margin(self) -> bool:
        return bool(self.margin)

    def is_mean(self, value: object) -> bool:
        return isinstance(value, float | int) and 0 <= value <= 1

    def variance(self, scenario: "Scenario", mean: float) -> float:
        return max(mean * (1 - mean), 1e-12)

    def tested_variance(self, scenario: "Scenario", means: Sequence[float], share: float) -> float:
        return max(float(null_variance(means[0], means[1], share, self.margin or 0)), 1e-12)

    def expansion(self, scenario: "Scenario", part: Part) -> Floats:
        rate = float(np.clip(self.value_of(scenario, 0, part), 1e-12, 1 - 1e-12))
        cut, orders = -ndtri(rate), np.arange(HERMITE_TERMS)
        density = math.exp(-(cut**2) / 2) / math.sqrt(2 * math.pi * rate * (1 - rate))
        return density * eval_hermitenorm(orders, cut) / np.sqrt(factorial(orders + 1))

    def misfit(self, scenario: "Scenario", counts: Floats) -> str | None:
        rates = scenario.by_group(self.means(scenario))
        if np.min(np.minimum(rates, 1 - rates) * counts) >= _FEW_RESPONSES:
            return None
        return f"an arm expects fewer than {_FEW_RESPONSES} patients with one of the two values"

    def law(self, scenario: "Scenario") -> BinaryLaw:
        return BinaryLaw(self.means(scenario))

    def nearby_nulls(self, scenario: "Scenario") -> Iterator[Region]:
        rate = scenario.truth.control[self.name]
        if isinstance(rate, float) and self.name not in scenario.truth.experimental:
            yield {f"control.{self.name}": (rate / 2, min(2 * rate, (1 + rate) / 2))}

    def usual_benefit(self, scenario: "Scenario", part: Part) -> float:
        return self.beyond(self.null_value(scenario, part), self.sign)

    @staticmethod
    def beyond(null: float, sign: int = 1, sd: float = 1) -> float:
        """A rate that is moderately better."""
        return float(expit(logit(np.clip(null, 0.01, 0.99)) + sign * _USUAL_EFFECT))

    @classmethod
    def _between(cls, null: float, value: float, multiple: float) -> float:
        start, end = logit(np.clip([null, value], 1e-3, 1 - 1e-3))
        return float(expit(start + multiple * (end - start)))
