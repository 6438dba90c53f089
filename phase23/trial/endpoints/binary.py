"""An outcome that a patient has or has not, such as a response."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.random import Generator
from scipy.special import eval_hermitenorm, expit, exprel, factorial, logit, ndtri

from phase23.protocol.fields import Positive, Probability
from phase23.protocol.spec import Problem, Region
from phase23.stats.arrays import Array, Floats, Ints
from phase23.stats.rates import null_variance, rates_in_ratio, restricted_rates
from phase23.trial.endpoints.covariates import explained_share
from phase23.trial.endpoints.endpoint import Measure, Pooled, Value
from phase23.trial.endpoints.law import SummedLaw
from phase23.trial.endpoints.measured import Measured, MeasuredKeys, MeasuredLaw
from phase23.trial.endpoints.truth_model import HERMITE_TERMS, Spread
from phase23.trial.parts import Part
from phase23.trial.statistics import (
    Comparison,
    Rates,
    RiskRatios,
    Standardized,
    WaldRates,
    WaldRatios,
)
from phase23.trial.statistics.regression import least_squares
from phase23.trial.statistics.risk_ratios import LARGEST_RATIO

if TYPE_CHECKING:
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.samplers.population import Keys
    from phase23.trial.scenario import Scenario

NOT_A_RATE_DIFFERENCE = "a difference in rates lies between -1 and 1; write 10 points as 0.1"
_USUAL_EFFECT = 0.8  # a log odds ratio
_FEW_RESPONSES = 5  # the usual limit of the normal approximation to a count
_ON_THE_RATIO: dict[type[Comparison], type[Comparison]] = {Rates: RiskRatios, WaldRates: WaldRatios}


class BinaryKeys(MeasuredKeys):
    scale: Literal["difference", "ratio"] | None = None
    """Of a binary endpoint's estimate, margin and conditions. By default, the difference."""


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
    Keys = BinaryKeys
    control_words = "a rate from 0 to 1"
    column_kind = "binary"
    default_statistic = Rates
    adjusted_statistic = Standardized
    measures = {
        "difference": Measure("estimate", Value),
        "odds_ratio": Measure("odds_ratio", Positive),
        "risk_ratio": Measure("risk_ratio", Positive),
        "rate": Measure("arm_means", Probability, is_own=True),
    }
    noun = pooled_words = "rate"
    value_step = 1

    @classmethod
    def of(cls, name: str, keys: Any, has_clock: bool) -> "Binary":
        kind = RiskRatio if keys.scale == "ratio" else Binary
        return super(Binary, kind).of(name, keys, has_clock)

    def problems(self, has_clock: bool) -> Iterator[Problem]:
        if abs(self.margin or 0) >= 1:
            yield Problem(("margin",), NOT_A_RATE_DIFFERENCE)

    @property
    def varies_more_on_its_margin(self) -> bool:
        return bool(self.margin)

    def pooled(
        self, blinded: "PatientSnapshot", effect: float, arms: int, allocation: float
    ) -> Pooled:
        """Covariates and strata count by what a linear regression leaves of the variance."""
        rate = Rates.of(self, blinded, blinded.arms).means[0]
        tested, true = self._spreads(rate, effect, 1 - 1 / (1 + arms * allocation), allocation)
        if not self.adjust and blinded.strata.number == 1:
            return Pooled(tested, true, {"rate": rate})
        left = least_squares(self, blinded)[1][0] / np.maximum(rate * (1 - rate), 1e-12)
        left = np.minimum(left, 1)
        tested = true if self.adjust else tested
        return Pooled(
            tested * left**0.5, true * left**0.5, {"rate": rate, "unexplained share": left}
        )

    def _spreads(
        self, rate: Floats, effect: float, on_arms: float, allocation: float
    ) -> tuple[Floats, Floats]:
        """As tested and true, from the `rate` of all patients, of whom a share is `on_arms`."""
        p0, p1 = np.clip([rate - on_arms * effect, rate + (1 - on_arms) * effect], 0, 1)
        likeliest = restricted_rates(p0, p1, 1 / allocation, self.margin or 0)
        return _sd(*likeliest, allocation), _sd(p0, p1, allocation)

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


@dataclass(frozen=True)
class RiskRatio(Binary):
    """`scale: ratio`. An arm's item of the truth is still its own rate."""

    default_statistic = RiskRatios
    measures = {name: one for name, one in Binary.measures.items() if name != "difference"} | {
        "risk_ratio": Measure("estimate", Positive)
    }
    scale = "risk_ratio"

    @property
    def statistic(self) -> type[Comparison]:
        named = super().statistic
        return _ON_THE_RATIO.get(named, named)

    def problems(self, has_clock: bool) -> Iterator[Problem]:
        if self.margin is not None and not 1 / LARGEST_RATIO < self.margin < LARGEST_RATIO:
            yield Problem(("margin",), "expected a risk ratio, such as 0.8 or 1.25")

    @property
    def varies_more_on_its_margin(self) -> bool:
        return bool(self.null_effect)

    def doubts(self, comparison: Comparison) -> Iterator[str]:
        if isinstance(comparison, RiskRatios) and comparison.is_extreme.any():
            yield (
                f"A group has no patient with {self.name}, so a risk ratio is 0 or infinite. The "
                "estimate and its limits are those with one more, shared by the two groups."
            )

    def _spreads(
        self, rate: Floats, effect: float, on_arms: float, allocation: float
    ) -> tuple[Floats, Floats]:
        control = np.clip(rate / (1 + on_arms * (effect - 1)), 1e-12, 1)
        return self._spreads_at(control, np.minimum(effect * control, 1), allocation)

    def _spreads_at(self, control: Any, own: Any, allocation: float) -> tuple[Floats, Floats]:
        """Those of the arm's rate less the margin times the control's, in the units of θ. Sizes
        are then Farrington and Manning's."""
        margin, unit = self.margin or 1, self._unit(control, own)
        likeliest = rates_in_ratio(control, own, 1 / allocation, margin)
        tested, true = (_sd(*rates, allocation, margin) for rates in (likeliest, (control, own)))
        return tested / unit, true / unit

    def _unit(self, control: Any, own: Any) -> Any:
        """The arm's rate less that on the margin, over the same in their logarithms."""
        on_margin = (self.margin or 1) * control
        return on_margin * exprel(np.log(own / on_margin))

    def truth_problems(self, scenario: "Scenario", part: Part) -> Iterator[Problem]:
        yield from super().truth_problems(scenario, part)
        if self.control_mean(scenario, part) == 0:
            yield Problem(("control", self.name), "a risk ratio needs a rate above 0")

    def null_value(self, scenario: "Scenario", part: Part) -> float:
        return min(self.value_of(scenario, 0, part) * (self.margin or 1), 1)

    def true_effect(self, scenario: "Scenario", arm: int, part: Part) -> tuple[float, bool]:
        return self.mean_effect(scenario, arm, {part: 1})

    def mean_effect(
        self, scenario: "Scenario", arm: int, shares: Mapping[Part, float]
    ) -> tuple[float, bool]:
        """The ratio of the whole population's rates, which is Mantel and Haenszel's."""
        control, own = (
            sum(share * self.value_of(scenario, group, part) for part, share in shares.items())
            for group in (0, arm)
        )
        return self.effect_of(max(own / control, 1 / LARGEST_RATIO)), True

    def spread(self, scenario: "Scenario", arm: int, part: Part, allocation: float) -> Spread:
        rates = [self.value_of(scenario, group, part) for group in (0, arm)]
        control, own = np.clip(rates, 1e-12, 1 - 1e-12)
        tested, true = map(float, self._spreads_at(control, own, allocation))
        if self.adjust:
            tested = true = true * math.sqrt(1 - explained_share(self, scenario, part))
        return Spread(tested, true, float(self._unit(control, own)))


def _sd(control: Floats, own: Floats, allocation: float, multiple: float = 1) -> Floats:
    """Of an arm's rate less a multiple of the control's, times the root of their patients."""
    variance = multiple**2 * control * (1 - control) + own * (1 - own) / allocation
    return np.sqrt(variance * (1 + allocation))
