"""The statistics and decisions of a predictive design, which every method and `analyze` share.

Arms come in pairs, the control first. A single-arm trial is one whose control has a known rate and
takes no patients. A statistic is a table by the control's successes and the experimental arm's.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtr

from phase23.designs.predictive.spec import PredictiveSpec
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.rates import null_variance
from phase23.stats.response import (
    PointMasses,
    RatePrior,
    Sample,
    every_sample,
    forecast,
    superiority,
)
from phase23.trial.binary import TIE, look_sizes

Pair = tuple[int, int]

# The candidates of a search differ mostly in their cutoffs, and so share tables. Those of a larger
# trial or arm are worked out each time, since a cache of them would fill the memory.
_CACHED_SIZE = 500
_CACHED_ARM = 128
_SMALL_TABLE = 10_000  # cells. More of these are kept, since lost outcomes call for many.


class KnownCounts(NamedTuple):
    """What an analysis sees."""

    samples: Sequence[Sample]
    enrolled: Pair
    lost: Pair = (0, 0)  # outcomes that fell due and were not obtained


class InterimStops(NamedTuple):
    probability: Floats  # the monitored one
    efficacy: Bools
    futility: Bools


class Monitor:
    def __init__(self, spec: PredictiveSpec) -> None:
        self.trial, self.parameters = trial, parameters = spec.trial, spec.parameters
        standard, priors = trial.standard, trial.priors
        control = PointMasses((standard,)) if standard else priors.control.distribution()
        self.priors = (control, priors.experimental.distribution())
        self.block = 1 if standard else trial.allocation + 1
        self.looks = look_sizes(trial.looks, parameters.n)
        self.extensions = trial.extraim.extensions if trial.extraim else 0
        # The sizes at which accrual can end: the planned one, then those of the extensions.
        self.sizes = range(parameters.n, parameters.n + 1)
        if trial.extraim:
            step = trial.extraim.step or self.block
            self.sizes = range(parameters.n, trial.extraim.max_patients + 1, step)
        self._succeeds: dict[Pair, Bools] = {}

    def split(self, patients: int) -> Pair:
        """The first `patients` by arm. The control takes the last place in each block."""
        control = 0 if self.trial.standard else patients // self.block
        return control, patients - control

    def completed(self, enrolled: Pair, size: int) -> Pair:
        """The arms' sizes once `size` have enrolled: as planned, as far as `enrolled` allows."""
        control = min(max(self.split(size)[0], enrolled[0]), size - enrolled[1])
        return control, size - control

    def succeeds(self, totals: Pair) -> Bools:
        """The verdict of a final analysis, for every number of successes."""
        if totals not in self._succeeds:
            cutoff, alpha = self.parameters.superiority, self.parameters.alpha
            if cutoff:
                self._succeeds[totals] = _table(superiority, self.priors, totals) >= cutoff - TIE
            else:
                p_values = _table(p_value, self.trial.standard, totals)
                self._succeeds[totals] = p_values <= (alpha or 0) + TIE
        return self._succeeds[totals]

    def predictive(self, seen: KnownCounts, size: int) -> Floats:
        """The predictive probability that a final analysis of `size` patients will succeed.

        Pending outcomes are forecast like those of patients yet to come. Lost ones make the final
        analysis smaller, and no further losses are foreseen.
        """
        planned = self.completed(seen.enrolled, size)
        totals = planned[0] - seen.lost[0], planned[1] - seen.lost[1]
        control, arm = map(_forecast, self.priors, seen.samples, totals)
        return np.clip(control @ self.succeeds(totals) @ arm.T, 0, 1)

    def look(self, seen: KnownCounts) -> InterimStops:
        if self.trial.monitor == "predictive":
            probability = self.predictive(seen, max(self.parameters.n, sum(seen.enrolled)))
        else:
            probability = _superiority(self.priors, seen.samples)
        efficacy, futility = self.parameters.efficacy or np.inf, self.parameters.futility or 0
        return InterimStops(
            probability, probability >= efficacy - TIE, probability < futility - TIE
        )

    def extended_size(self, seen: KnownCounts) -> Ints:
        """The least size that has the predictive power; the present one if it does or none does."""
        present, wanted = sum(seen.enrolled), self.parameters.predictive_power or 0
        chosen = np.zeros([len(sample.successes) for sample in seen.samples], np.int64)
        for size in (present, *(size for size in self.sizes if size > present)):
            enough = self.predictive(seen, size) >= wanted - TIE
            chosen[enough & (chosen == 0)] = size
            if chosen.all():
                break
        return np.maximum(chosen, present)


def p_value(standard: float | None, samples: Sequence[Sample]) -> Floats:
    """One-sided: the exact binomial test against a standard, or else the pooled z test."""
    control, arm = samples
    if standard:
        return bdtrc(arm.successes - 1, arm.patients, standard)[None, :]
    if not (control.patients and arm.patients):
        return np.ones((len(control.successes), len(arm.successes)))
    rates = control.successes[:, None] / control.patients, arm.successes / arm.patients
    share = arm.patients / (control.patients + arm.patients)
    variance = null_variance(*rates, share, margin=0) / (share * control.patients)
    z = (rates[1] - rates[0]) / np.sqrt(variance + (variance == 0))
    return np.where(variance > 0, ndtr(-z), 1.0)


def _superiority(priors: tuple[RatePrior, RatePrior], samples: Sequence[Sample]) -> Floats:
    control, arm = samples
    if (control.patients + 1) * (arm.patients + 1) > _SMALL_TABLE:
        return superiority(priors, samples)
    table = _tabulate_small(superiority, priors, (control.patients, arm.patients))
    return table[control.successes[:, None], arm.successes]


def _forecast(prior: RatePrior, sample: Sample, total: int) -> Floats:
    if total > _CACHED_ARM:
        return forecast(prior, sample, total)
    return _forecast_once(prior, sample.patients, total)[sample.successes]


@lru_cache(maxsize=1024)
def _forecast_once(prior: RatePrior, known: int, total: int) -> Floats:
    return forecast(prior, every_sample(known), total)


def _table(statistic: Callable[..., Floats], model: Hashable, totals: Pair) -> Floats:
    if (totals[0] + 1) * (totals[1] + 1) <= _SMALL_TABLE:
        return _tabulate_small(statistic, model, totals)
    return (_tabulate if sum(totals) > _CACHED_SIZE else _tabulate_once)(statistic, model, totals)


def _tabulate(statistic: Callable[..., Floats], model: Hashable, totals: Pair) -> Floats:
    return statistic(model, [every_sample(total) for total in totals])


_tabulate_once = lru_cache(maxsize=256)(_tabulate)
_tabulate_small = lru_cache(maxsize=2048)(_tabulate)
