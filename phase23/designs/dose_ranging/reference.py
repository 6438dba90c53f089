"""`--method reference`: the same model by a plain Gibbs sampler, one trial and look at a time.

It draws each pending outcome given the patient's latest reading, and then the curve given all the
outcomes. Everything that a look needs is then read off the draws.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import fdtrc

from phase23.designs.dose_ranging.numerics.allocation import reserved_for_placebo
from phase23.designs.dose_ranging.numerics.dose_totals import Enrolled
from phase23.designs.dose_ranging.plan import DOSE_TEST_LEVEL, MIN_DF, MIN_PAIRS, Priors, Settings
from phase23.designs.dose_ranging.spec import Sampling
from phase23.stats.arrays import Floats, Ints
from phase23.stats.ties import TIME_TOLERANCE

CHAINS = 20
FLAT = 1e6  # a variance that stands for the flat prior of placebo's mean, over σ²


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
        outcome, doses = values[-1], len(settings.points)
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
            if pairs.sum() >= MIN_PAIRS and not _depends_on_dose(
                reading[pairs], outcome[pairs], dose[pairs]
            ):
                slope, intercept = np.polyfit(outcome[pairs], reading[pairs], 1)
                residuals = reading[pairs] - intercept - slope * outcome[pairs]
                scatter = residuals @ residuals / (pairs.sum() - 2)
                precision[used] = slope**2 / scatter
                weighted_mean[used] = slope * (reading[used] - intercept) / scatter

        imputed = precision > 0
        on_dose = np.eye(doses)[dose]
        counts, total = on_dose[known | imputed].sum(axis=0), outcome[known] @ on_dose[known]
        weights = np.where(known, 1, precision / (precision + 1 / variance))
        weighted = np.where(known, outcome, weighted_mean / (precision + 1 / variance))
        prior = _estimated_prior(
            settings.priors, weights @ on_dose, weighted @ on_dose / math.sqrt(variance)
        )
        covariance = np.linalg.inv(prior + np.diag(counts))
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
        return GibbsDraws(
            np.concatenate(kept[self.sampling.burn_in :]) / math.sqrt(variance), weights
        )


def _depends_on_dose(reading: Floats, outcome: Floats, dose: Ints) -> bool:
    """By F tests of a trend in the dose's level, and of an intercept for each dose."""

    def fit(*terms: Floats | Ints) -> tuple[float, int]:
        columns = np.column_stack([np.ones(len(outcome)), outcome, *terms])
        coefficients, _, rank, _ = np.linalg.lstsq(columns, reading)
        return float(np.square(reading - columns @ coefficients).sum()), len(outcome) - int(rank)

    before, df_before = fit()
    for after, df in (fit(dose), fit(np.eye(dose.max() + 1)[dose])):
        if 0 < df < df_before:
            statistic = (before - after) / (df_before - df) / (after / df)
            if fdtrc(df_before - df, df, statistic) < DOSE_TEST_LEVEL:
                return True
    return False


def _estimated_prior(priors: Priors, weight: Floats, total: Floats) -> Floats:
    """The precision of the prior under which the observed means by dose, over σ, are likeliest."""
    seen, doses = weight > 0, len(weight)
    if not priors.adapt or seen.sum() < 2:
        return priors.precisions[0]
    means, best, chosen = total[seen] / weight[seen], -math.inf, np.eye(doses - 1)
    for rung, precision in enumerate(priors.precisions):
        differences = np.linalg.inv(precision[1:, 1:])
        marginal = FLAT + np.pad(differences, (1, 0))[seen][:, seen] + np.diag(1 / weight[seen])
        jump = 0.0
        if seen[0]:
            # The excess of placebo's squared error, when the other doses predict it.
            row = np.linalg.inv(marginal)[0]
            jump = max((row @ means / row[0]) ** 2 - 1 / row[0], 0)
            marginal[0, 0] += jump
        deviance = np.linalg.slogdet(marginal).logabsdet + means @ np.linalg.solve(marginal, means)
        if (score := -deviance / 2 - rung * math.log(2)) > best:
            best, chosen = score, differences + jump
    less_placebo = np.hstack([-np.ones((doses - 1, 1)), np.eye(doses - 1)])
    return less_placebo.T @ np.linalg.solve(chosen, less_placebo)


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
