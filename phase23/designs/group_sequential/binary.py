"""The binary endpoint, with the score test of a difference in rates."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from phase23.designs.group_sequential.endpoint import Exact
from phase23.designs.group_sequential.measured import LOSS_KEYS, MeasuredModel
from phase23.designs.group_sequential.numerics.calendar import look_distributions
from phase23.designs.group_sequential.numerics.enumeration import (
    Seen,
    enumerate_stops,
    is_quick,
)
from phase23.designs.group_sequential.spec import Truth
from phase23.protocol.design import Distribution, Region
from phase23.protocol.regions import following
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Floats, Ints
from phase23.stats.rates import null_variance
from phase23.stats.roots import increasing_root
from phase23.stats.sequential import crossings, crossings_about
from phase23.trial.endpoints.binary import NOT_A_RATE_DIFFERENCE
from phase23.trial.statistics import Rates
from phase23.trial.testing.track import Verdicts, arm_sizes
from phase23.trial.theory.tolerance import theory_gap

_NEARBY = 0.15  # how far to each side of a control rate its nearby nulls reach


class BinaryModel(MeasuredModel):
    needed_keys = ("response_control", "response")
    truth_keys = (*needed_keys, *LOSS_KEYS)
    caveats = ("Counts are discrete, so the true size may differ from alpha. Simulation shows it.",)

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        futility = self.trial.futility
        if futility and any(abs(value or 0) >= 1 for value in futility.difference or ()):
            yield Problem(("trial", "futility", "difference"), NOT_A_RATE_DIFFERENCE)

    def _means(self, truth: Truth) -> tuple[float, float]:
        return truth.response_control or 0, truth.response or 0

    def effect(self, truth: Truth) -> float:
        return (truth.response or 0) - (truth.response_control or 0)

    def moved_to_the_edge(self, truth: Truth) -> Truth | None:
        rate = (truth.response_control or 0) + (self.trial.margin or 0)
        return truth.model_copy(update={"response": rate}) if 0 < rate < 1 else None

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        control, effect = truth.response_control or 0, self.effect(truth)
        low = max(control - _NEARBY, control / 2, (control - effect) / 2)
        high = min(control + _NEARBY, (1 + control) / 2, (1 + control - effect) / 2)
        return [
            {"response_control": (low, high), "response": following("response_control", effect)}
        ]

    # Normal theory

    def z_spread(self, truth: Truth) -> float:
        """It is not quite 1 away from the null hypothesis."""
        spread = self._spread(truth)
        return spread.true / spread.tested

    def _drift(self, truth: Truth) -> float:
        """That at which a Z of variance 1 has this test's power in a trial with one look."""
        drift, fixed = super()._drift(truth), self.track.counts[-1] / (self.inflation or 1)
        critical = math.copysign(ndtri(self.alpha), drift) / math.sqrt(fixed)
        return critical + (drift - critical) / self.z_spread(truth)

    def effect_at(self, z: float, information: float) -> float | None:
        """With the control's rate as assumed."""
        control, share = self.assumed.response_control or 0, self._retained(self.assumed)[1]
        weight, margin = math.sqrt(information * share * (1 - share)), self.trial.margin or 0

        def excess(rate: float) -> float:
            variance = max(null_variance(control, min(max(rate, 0), 1), share, margin), 1e-300)
            gap = rate - control - margin
            return gap * weight / math.sqrt(variance) - self.trial.sign * z

        rate = increasing_root(excess, control, 2 * weight)
        return rate - control if 0 <= rate <= 1 else None

    def misfit(self, truth: Truth) -> str | None:
        if self.is_enumerated:
            return None if self._is_complete(truth) else "the enumeration has no lost outcomes"
        return super().misfit(truth)

    def _finer_misfit(self, truth: Truth) -> str | None:
        information, bounds, spread = self.track.counts, self.track.bounds, self.z_spread(truth)
        usual = crossings_about(self.expected(truth).mean, information, bounds)
        scaled = bounds._replace(upper=bounds.upper / spread, lower=bounds.lower / spread)
        finer = crossings(information, scaled, super()._drift(truth) / spread)
        return theory_gap(usual, finer, "a variance of 1 for Z") or super()._finer_misfit(truth)

    # Enumeration

    @cached_property
    def _sizes(self) -> Ints:
        return arm_sizes(self.track.rounded, self.trial.allocation)

    @cached_property
    def is_enumerated(self) -> bool:
        return not self.loses_outcomes and is_quick(self._sizes)

    def exact(self, truth: Truth) -> Exact:
        if not (self.is_enumerated and self._is_complete(truth)):
            return self.normal_theory(truth)
        lower = self.track.whole.futility_levels(self.compared)
        rules = [partial(self._verdicts, one) for one in (lower, np.full(len(lower), -np.inf))]
        found = enumerate_stops(
            self._sizes, self._means(truth), self._compare, rules[: 1 + self.may_overrule]
        )
        patients, times = zip(*self._calendar, strict=True)
        ends = found[0].stop
        sizes = _mixture(patients, ends), _mixture(times, ends)
        return Exact(self.track.rounded.astype(float), found[0], found[-1], *sizes)

    def _compare(self, look: int, responses: Floats) -> Seen:
        sums = np.broadcast_arrays(self._sizes[look, :, None], responses, responses)
        rates = Rates(self.compared, np.array(sums)[:, None])
        z = rates.z_against(self.compared.null_effect)[0]
        if self.stopping.on_estimate:
            return Seen(z, rates.effect[0])
        return Seen(z, np.abs(z) if self.track.bounds.has_wedge else z)

    def _verdicts(self, lower: Floats, look: int, seen: Seen) -> Verdicts:
        upper, _, two_sided = self.track.whole.bounds
        return Verdicts.of(*seen, upper[look], lower[look], two_sided)

    @cached_property
    def _calendar(self) -> list[tuple[Distribution, Distribution]]:
        """The patients and the time of each look."""
        counts, enrolment, sure = self.track.rounded.tolist(), self.enrolment, np.ones(1)
        if enrolment is None:
            return [
                (Distribution(n * sure, sure), Distribution(np.nan * sure, sure)) for n in counts
            ]
        delay = self.trial.delay
        return [look_distributions(enrolment.accrual, n, counts[-1], delay) for n in counts]


def _mixture(parts: Sequence[Distribution], weights: Floats) -> Distribution:
    chances = [part.probabilities * weight for part, weight in zip(parts, weights, strict=True)]
    return Distribution(np.concatenate([part.values for part in parts]), np.concatenate(chances))
