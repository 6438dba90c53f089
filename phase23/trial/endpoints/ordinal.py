"""An outcome on a scale of ordered levels, such as a grade of disability.

A patient's value is the level's place on the scale, from 0.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field
from scipy.special import ndtr, ndtri

from phase23.protocol.data import Column
from phase23.protocol.fields import Model, Positive, Probability
from phase23.protocol.spec import Problem
from phase23.protocol.synopsis import Assumption
from phase23.stats import ordinal
from phase23.stats.arrays import Floats, Ints
from phase23.trial.endpoints.endpoint import Measure, Pooled, Value
from phase23.trial.endpoints.law import SummedLaw
from phase23.trial.endpoints.measured import MeasuredKeys, MeasuredLaw, SingleValued
from phase23.trial.endpoints.truth_model import Spread
from phase23.trial.parts import Part
from phase23.trial.statistics import Comparison, Levels
from phase23.trial.statistics.levels import FEW_RANKS

if TYPE_CHECKING:
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.samplers.population import Keys
    from phase23.trial.scenario import Scenario

MAX_LEVELS = 101
Probabilities = Annotated[list[Probability], Field(max_length=MAX_LEVELS)]

_USUAL_EFFECT = 0.7  # a log odds ratio
_ROUNDING = 0.00101  # by which probabilities may miss a sum of 1
_LARGEST_RATIO = 1e6
_POPULATION = 1e6  # patients, whose expected counts stand for the true probabilities
_FEW_OTHERS = 5  # patients outside the commonest level
_TOLERATED_GAP = 0.02  # in the power, between Whitehead's formula and a finer one
_SMALL_STRATA = 10  # patients


class OrdinalKeys(MeasuredKeys):
    levels: (
        Annotated[int, Field(ge=2, le=MAX_LEVELS)]
        | Annotated[list[str], Field(min_length=2, max_length=MAX_LEVELS)]
        | None
    ) = None
    """Of an ordinal endpoint: their number, for 1, 2 and so on; or their names, in rising order."""


class OwnProbabilities(Model):
    probabilities: Probabilities
    """Of each level on this arm, in place of a common odds ratio."""


@dataclass(frozen=True)
class OrdinalLaw(MeasuredLaw, SummedLaw):
    """Its sums are the number of outcomes, and then the number on each level."""

    chances: Floats  # by cell and level

    def values(self, cell: Ints, noise: Floats) -> Floats:
        """The level rises with the noise."""
        from phase23.trial.samplers.kernels.levels import levels_reached

        return levels_reached(cell, noise, ndtri(ordinal.up_to(self.chances)))

    def sums(self, sizes: Floats, moments: int, keys: "Keys") -> Floats:
        """Each level takes a binomial part of those who are on no lower one."""
        from phase23.trial.samplers.kernels.points import binomials, subkeys

        from_here = self.chances[:, ::-1].cumsum(axis=1)[:, ::-1]
        rates = np.ascontiguousarray((self.chances / np.maximum(from_here, 1e-300)).T)
        counts, left = [], sizes
        for level, rate in enumerate(rates[:-1]):
            counts.append(binomials(subkeys(keys, level), left, rate))
            left = left - counts[-1]
        return np.array([sizes, *counts, left])

    def sample_with(self, sums: Floats, rng: Generator) -> Floats:
        counts = sums[1:].astype(int)
        return rng.permutation(np.arange(len(counts), dtype=float).repeat(counts))


@dataclass(frozen=True)
class Ordinal(SingleValued):
    """An arm's item of the truth is a common odds ratio of a higher level, or its probabilities."""

    kind = "ordinal"
    Keys = OrdinalKeys
    control_forms = (Probabilities,)
    effect_forms = (Value, OwnProbabilities)
    control_words = "the probability of each level, such as [0.2, 0.5, 0.3]"
    default_statistic = Levels
    measures = {
        "odds_ratio": Measure("estimate", Positive),
        "mean": Measure("arm_means", Value, is_own=True),
    }
    scale = "odds_ratio"
    noun = "level"
    pooled_words = "distribution"
    has_normal_theory = True
    value_step = 1

    levels: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, keys: Any, has_clock: bool) -> Self:
        levels = range(1, keys.levels + 1) if isinstance(keys.levels, int) else keys.levels or ()
        return replace(super().of(name, keys, has_clock), levels=tuple(map(str, levels)))

    def problems(self, has_clock: bool) -> Iterator[Problem]:
        if not self.levels:
            yield Problem((), "give its `levels`: their number, or their names in rising order")
        elif len({" ".join(name.casefold().split()) for name in self.levels}) < len(self.levels):
            yield Problem(("levels",), "each level needs a name of its own")
        elif (np.diff(self.scores) <= 0).any():
            message = "list them in rising order, and say by `benefit` which end is better"
            yield Problem(("levels",), message)
        if self.margin is not None and not _is_ratio(self.margin):
            yield Problem(("margin",), "expected an odds ratio of a higher level, such as 0.8")

    @cached_property
    def scores(self) -> Floats:
        """The numbers that name the levels; or else 1, 2 and so on."""
        try:
            return np.array(self.levels, float)
        except ValueError:
            return np.arange(1.0, len(self.levels) + 1)

    @property
    def varies_more_on_its_margin(self) -> bool:
        return bool(self.null_effect)

    # Data

    def columns(self) -> list[Column]:
        (column,) = super().columns()
        return [column._replace(kind="category", levels=self.levels, ordinal=True)]

    def doubts(self, comparison: Comparison) -> Iterator[str]:
        assert isinstance(comparison, Levels)
        if comparison.is_separated.any():
            yield (
                f"On {self.name}, an arm and the control overlap on one level at most, so the odds "
                "ratio has no finite estimate. The one shown is fitted with two more patients, "
                "spread over the levels seen."
            )
        sizes = comparison.sums[0].sum(axis=1)
        if np.count_nonzero(sizes) > 1 and sizes[sizes > 0].mean() < _SMALL_STRATA:
            yield (
                f"The strata have under {_SMALL_STRATA} outcomes of {self.name} on average. Each "
                "has its own probabilities in the model, so the odds ratio lies too far from 1. "
                "Use fewer strata."
            )

    def pooled(
        self, blinded: "PatientSnapshot", effect: float, arms: int, allocation: float
    ) -> Pooled:
        """Whitehead's formula needs only the pooled chances of the levels, in each stratum."""
        size, *counts = Levels.of(self, blinded, blinded.arms).sums[:, :, 0]
        by_stratum = size * ordinal.untied(np.divide(counts, np.maximum(size, 1)))
        untied = by_stratum.sum(axis=0) / np.maximum(size.sum(axis=0), 1)
        untied = np.where(untied > 0, untied, np.nan)
        sd = (1 + allocation) * np.sqrt(3 / (allocation * untied))
        return Pooled(sd, sd, {"correction for ties": untied})

    # The truth

    def truth_problems(self, scenario: "Scenario", part: Part) -> Iterator[Problem]:
        control, key = scenario.truth.control_of(self.name, part), ("control", self.name)
        if not isinstance(control, list):
            yield Problem(key, f"an ordinal endpoint needs {self.control_words}")
        elif reason := self._fault(control):
            yield Problem(key, reason)
        elif np.count_nonzero(control) < 2:
            yield Problem(key, "at least two levels must be possible")
        for given in scenario.given_effects(self.name, part):
            key = ("experimental", self.name)
            if isinstance(given, OwnProbabilities):
                if reason := self._fault(given.probabilities):
                    yield Problem(key, reason)
            elif not _is_ratio(given):
                message = "each arm needs an odds ratio, such as 1.5, or {probabilities: [...]}"
                yield Problem(key, message)

    def _fault(self, probabilities: Sequence[float]) -> str | None:
        if len(probabilities) != len(self.levels):
            return (
                f"expected a probability for each of the {len(self.levels)} levels, not "
                f"{len(probabilities)}"
            )
        if abs((total := sum(probabilities)) - 1) > _ROUNDING:
            return f"the probabilities must sum to 1, not {total:.4g}"
        return None

    def truth_notes(self, scenario: "Scenario") -> Iterator[Problem]:
        given = scenario.truth.experimental.get(self.name)
        if isinstance(given, list) and all(map(_is_ratio, given)) and not self._fault(given):
            yield Problem(
                ("experimental", self.name),
                "these are read as the arms' odds ratios. For the probabilities of the levels, "
                "write {probabilities: [...]}",
            )

    def chances(self, scenario: "Scenario", group: int, part: Part) -> Floats:
        """By level."""
        given = scenario.truth.effect_of(self.name, group, part)
        if isinstance(given, OwnProbabilities):
            return np.divide(given.probabilities, sum(given.probabilities))
        control = scenario.truth.control_of(self.name, part)
        return ordinal.with_odds_ratio(np.divide(control, sum(control)), given or 1)

    def _pair(self, scenario: "Scenario", arm: int, part: Part) -> Floats:
        return np.array([self.chances(scenario, group, part) for group in (0, arm)])

    def law(self, scenario: "Scenario") -> OrdinalLaw:
        return OrdinalLaw(np.array([self.chances(scenario, *cell) for cell in scenario.cells]))

    def true_effect(self, scenario: "Scenario", arm: int, part: Part) -> tuple[float, bool]:
        return self.mean_effect(scenario, arm, {part: 1})

    def mean_effect(
        self, scenario: "Scenario", arm: int, shares: Mapping[Part, float]
    ) -> tuple[float, bool]:
        """Without one odds ratio, it is the model's in equal groups without limit. That has the
        sign of the drift of Wilcoxon's test."""
        first, *others = (self._log_odds_ratio(scenario, arm, part) for part in shares)
        if all(abs(one - first) < 1e-12 for one in (first, *others)):
            return self.sign * first, True
        tables = [share * self._pair(scenario, arm, part) for part, share in shares.items()]
        return self._expected(_POPULATION * np.array(tables)).effect.item(), False

    def _log_odds_ratio(self, scenario: "Scenario", arm: int, part: Part) -> float:
        """NaN if the odds are not proportional."""
        given = scenario.truth.effect_of(self.name, arm, part)
        if isinstance(given, OwnProbabilities):
            return ordinal.common_log_odds_ratio(*self._pair(scenario, arm, part))
        return math.log(given or 1)

    def _expected(self, counts: Floats) -> Levels:
        """From expected counts by stratum, group and level."""
        return Levels.of_counts(self, np.moveaxis(counts, -1, 0)[..., None])

    def assumptions(
        self, scenario: "Scenario", arms: Sequence[str], time_unit: str | None
    ) -> Iterator[Assumption]:
        for part, where in scenario.control_parts(self.name).items():
            label = f"distribution of {self.name} over its levels on control{where}"
            yield Assumption(label, self.chances(scenario, 0, part).tolist())
        for group, arm in enumerate(arms, 1):
            for part, where in scenario.arm_parts(self.name).items():
                value = self.value_of(scenario, group, part)
                if isinstance(value, OwnProbabilities):
                    chances = ", ".join(f"{one:g}" for one in value.probabilities)
                    value = f"as follows from the probabilities {chances}"
                yield Assumption(f"odds ratio of a higher {self.name} on {arm}{where}", value)

    # Normal theory

    def spread(self, scenario: "Scenario", arm: int, part: Part, allocation: float) -> Spread:
        sd = ordinal.whitehead_sd(self._pair(scenario, arm, part), np.array([1, allocation]))
        return Spread(sd, sd)

    def misfit(self, scenario: "Scenario", counts: Floats) -> str | None:
        effects = scenario.effects(self.name)
        if not effects.is_single.all():
            return "the odds are not proportional"
        if counts.min() < FEW_RANKS:
            return f"a group has under {FEW_RANKS} outcomes"
        for arm, effect in enumerate(effects.values, 1):
            for part in scenario.populations[0]:
                pair, sizes = self._pair(scenario, arm, part), counts[[0, arm]]
                if (sizes * (1 - pair.max(axis=1))).min() < _FEW_OTHERS:
                    return f"a group expects under {_FEW_OTHERS} patients off its commonest level"
                if (gap := self._whiteheads_error(pair, sizes, effect)) > _TOLERATED_GAP:
                    return (
                        f"with this effect, Whitehead's formula is off by about {gap:.2f} in power"
                    )
        return None

    def _whiteheads_error(self, pair: Floats, sizes: Floats, effect: float) -> float:
        """In the power of a single test at 2.5%, beside that from the expected counts."""
        drift = (effect - self.null_effect) / ordinal.whitehead_sd(pair, sizes)
        mean = self._expected((sizes[:, None] * pair)[None]).z.item()
        sd = 1 if self.null_effect else ordinal.rank_sd(pair, sizes)
        critical = -ndtri(0.025)
        return abs(ndtr(drift * math.sqrt(sizes.sum()) - critical) - ndtr((mean - critical) / sd))

    # Other effects

    def value_of(self, scenario: "Scenario", group: int, part: Part) -> Any:
        return scenario.truth.effect_of(self.name, group, part) or 1.0

    def null_value(self, scenario: "Scenario", part: Part) -> float:
        return self.margin or 1.0

    def usual_benefit(self, scenario: "Scenario", part: Part) -> float:
        return self.null_value(scenario, part) * math.exp(self.sign * _USUAL_EFFECT)

    def scaled(self, scenario: "Scenario", arm: int, part: Part, multiple: float) -> Any:
        if multiple and isinstance(self.value_of(scenario, arm, part), OwnProbabilities):
            control, own = self._pair(scenario, arm, part)
            null = ordinal.with_odds_ratio(control, self.null_value(scenario, part))
            return OwnProbabilities(probabilities=ordinal.between(null, own, multiple).tolist())
        return super().scaled(scenario, arm, part, multiple)

    @classmethod
    def _between(cls, null: float, value: float, multiple: float) -> float:
        ratio = null * (value / null) ** multiple
        return float(np.clip(ratio, 1 / _LARGEST_RATIO, _LARGEST_RATIO))

    # Words

    def kind_words(self, time_unit: str | None) -> str:
        first, *_, last = self.levels
        scale = f"{self.kind}, with {len(self.levels)} levels from {first} to {last}"
        return super().kind_words(time_unit).replace(self.kind, scale, 1)


def _is_ratio(value: object) -> bool:
    return isinstance(value, float | int) and 1 / _LARGEST_RATIO <= value <= _LARGEST_RATIO
