"""`--method reference`: the same model by a plain Gibbs sampler, one trial and look at a time.

It draws each pending outcome given the patient's latest reading, and then the curve given all the
outcomes. Everything that a look needs is then read off the draws.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.dose_ranging.numerics.allocation import reserved_for_placebo
from phase23.designs.dose_ranging.numerics.dose_totals import Enrolled
from phase23.designs.dose_ranging.plan import MIN_DF, MIN_PAIRS, Settings
from phase23.designs.dose_ranging.spec import Sampling
from phase23.stats.arrays import Floats, Ints
from phase23.stats.ties import TIME_TOLERANCE

CHAINS = 20


class GibbsDraws(NamedTuple):
    means: Floats  # by draw and dose, over σ
    weights: Floats  # by patient: the share of an outcome's information that is in


@dataclass(frozen=True)
class GibbsSampler:
    sampling: Sampling
    rng: Generator

    def __call__(
        self, settings: Settings, enrolled: Enrolled, at: Floats, given: Floats, cohort: int
    ) -> tuple[Floats, Floats]:
        """A look, as `simulation.closed_form` gives it."""
        found, counts = np.full((len(at), 4), np.nan), np.zeros(given.shape)
        for trial, date in enumerate(at):
            own = trial, ..., slice(enrolled.size)
            entry, dose, values = enrolled.entry[own], enrolled.dose[own], enrolled.values[own]
            is_due = entry + settings.times[:, None] <= date * (1 + TIME_TOLERANCE)
            draws = self.sample(settings, dose, np.where(is_due, values, np.nan))
            if draws is None:
                counts[trial] = _allocate(settings, given[trial], cohort, None, 0 * given[trial])
                continue
            levels = target_levels(draws.means, settings.target)
            chosen = int(np.quantile(levels, 0.5, method="inverted_cdf"))
            effects = draws.means[:, chosen] - draws.means[:, 0]
            certainty = np.mean(np.abs(levels - chosen) <= settings.within)
            found[trial] = chosen, effects.mean(), effects.std(), certainty
            coming = ((1 - draws.weights) * ~is_due[-1]) @ np.eye(given.shape[1])[dose]
            counts[trial] = _allocate(settings, given[trial], cohort, draws.means, coming)
        return found, counts

    def sample(self, settings: Settings, dose: Ints, values: Floats) -> GibbsDraws | None:
        """`values` go by reading and patient, with the outcome last, and NaN if not known."""
        outcome, doses = values[-1], len(settings.precision)
        known = ~np.isnan(outcome)
        groups = [outcome[known & (dose == each)] for each in np.unique(dose[known])]
        df = sum(len(group) - 1 for group in groups)
        if df < MIN_DF:
            return None
        variance = settings.sigma**2 or sum(len(one) * one.var() for one in groups) / df

        # The likelihood of each pending outcome: its precision, and its mean times that.
        precision, weighted_mean = np.zeros((2, len(dose)))
        for reading in values[:-1]:
            pairs, used = known & ~np.isnan(reading), ~known & ~np.isnan(reading)
            if pairs.sum() >= MIN_PAIRS:
                slope, intercept = np.polyfit(outcome[pairs], reading[pairs], 1)
                residuals = reading[pairs] - intercept - slope * outcome[pairs]
                scatter = residuals @ residuals / (pairs.sum() - 2)
                precision[used] = slope**2 / scatter
                weighted_mean[used] = slope * (reading[used] - intercept) / scatter

        imputed = precision > 0
        on_dose = np.eye(doses)[dose]
        counts, total = on_dose[known | imputed].sum(axis=0), outcome[known] @ on_dose[known]
        covariance = np.linalg.inv(settings.precision + np.diag(counts))
        root = np.linalg.cholesky(variance * covariance)
        spread = 1 / (1 / variance + precision[imputed])
        weighted_mean, on_dose = weighted_mean[imputed], on_dose[imputed]
        means, kept = np.full((CHAINS, doses), outcome[known].mean()), []
        for _ in range(self.sampling.burn_in + math.ceil(self.sampling.draws / CHAINS)):
            expected = spread * (means @ on_dose.T / variance + weighted_mean)
            outcomes = expected + np.sqrt(spread) * self.rng.standard_normal(expected.shape)
            means = (total + outcomes @ on_dose) @ covariance
            means += self.rng.standard_normal(means.shape) @ root.T
            kept.append(means)
        weights = np.where(known, 1, precision / (precision + 1 / variance))
        return GibbsDraws(
            np.concatenate(kept[self.sampling.burn_in :]) / math.sqrt(variance), weights
        )


def _allocate(
    settings: Settings, given: Floats, cohort: int, means: Floats | None, coming: Floats
) -> Floats:
    doses = len(given)
    counts = np.zeros(doses)
    counts[0] = reserved_for_placebo(settings.placebo_floor, given.sum(), cohort)
    if means is None or settings.allocation == "equal":
        while counts.sum() < cohort:
            counts[np.argmin(given + counts)] += 1
        return counts

    levels = target_levels(means, settings.target)
    chances = np.bincount(levels, minlength=doses) / len(levels)
    precision = np.linalg.inv(np.cov(means.T))
    # The aims are linear in the means: each dose's effect, or the regression of the level.
    aims = np.sqrt(chances)[:, None] * (np.eye(doses) - np.eye(doses)[0])
    if settings.allocation == "dose" and chances.max() < 1:
        aims = np.linalg.lstsq(means - means.mean(axis=0), levels[:, None])[0].T
    while counts.sum() < cohort:
        covariance = np.linalg.inv(precision + np.diag(coming + counts))
        gains = ((aims @ covariance) ** 2).sum(axis=0) / (1 + np.diag(covariance))
        counts[np.argmax(gains)] += 1
    return counts


def target_levels(means: Floats, target: float) -> Ints:
    """By draw: the lowest dose with this share of the largest effect, or else the least bad."""
    effects = means[:, 1:] - means[:, :1]
    largest = effects.max(axis=1, keepdims=True)
    return 1 + np.argmax(effects >= np.minimum(target * largest, largest), axis=1)
