"""Trials whose sizes are fixed, simulated from the sums of their cohorts.

Every arm is drawn to the last look, and the selection decides which of them count.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy.special import bdtr

from phase23.designs.stallard import conduct
from phase23.designs.stallard.plan import StoppingPlan
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Truth
from phase23.stats.accrual import enrolled_by, time_to_enrol
from phase23.stats.arrays import Floats, Ints
from phase23.stats.differences import Contrast, Paired, Totals, running_sums
from phase23.trial.statistics import Comparison, Means


class CohortSums(NamedTuple):
    """By cohort (see `Setup.cohort_ends`), group and trial."""

    long: Floats
    short: Floats | None = None
    long_squares: Floats | None = None  # the rest is needed only to estimate a variance
    short_squares: Floats | None = None
    products: Floats | None = None


def true_means(setup: Setup, truth: Truth) -> Floats:
    """By endpoint and group."""
    short = truth.short_term_theta or truth.differences
    control = (truth.response_control or 0) * (setup.trial.endpoint == "binary")
    return control + np.insert([truth.differences, short], 0, 0, axis=1)


def draw_sums(setup: Setup, truth: Truth, trials: int, rng: Generator) -> CohortSums:
    """Of a binary endpoint, or a normal one with known variances."""
    counts = setup.cohort_sizes
    means, short_means = true_means(setup, truth)
    if setup.trial.endpoint == "binary":
        # By inversion, so that trials of other sizes share their random numbers.
        sums = rng.random((*counts.shape, trials))
        for (cohort, group), size in np.ndenumerate(counts):
            below = bdtr(np.arange(size), size, means[group])
            sums[cohort, group] = below.searchsorted(sums[cohort, group])
        return CohortSums(sums)
    counts, shape = counts[..., None], (setup.arms + 1, trials)
    noise = rng.standard_normal((2, 2 if setup.short_term else 1, *shape))
    long = np.empty((setup.looks + 1, *shape))
    long[:2], short = noise[:, 0], noise[:, -1]
    rng.standard_normal(out=long[2:])
    long *= setup.true_sigma(truth) * np.sqrt(counts)
    long += counts * means[:, None]
    if not setup.uses_short_term:
        return CohortSums(long)
    rho, sd = setup.true_rho(truth), setup.short_term_sigma * np.sqrt(counts[:2])
    short *= math.sqrt(1 - rho**2) * sd
    short += rho * sd * noise[:, 0]
    short += counts[:2] * short_means[:, None]
    return CohortSums(long, short)


@dataclass(frozen=True, kw_only=True)
class _KnownMeans(Means):
    """`Means` with a known σ, only quicker, since each group has one size in all trials."""

    size: Floats

    @cached_property
    def contrast(self) -> Contrast:
        inverse, null = 1 / np.maximum(self.size, 1e-200), self.endpoint.null_effect
        means = self.sums * (self.endpoint.sign / np.maximum(self.size, 1))
        se = (self.endpoint.sigma or 1) * np.sqrt(inverse[1:] + inverse[0])
        return Contrast(means[1:] - means[0], se).against(null)

    def since(self, earlier: Self) -> Self:
        return replace(super().since(earlier), size=self.size - earlier.size)


def statistics_of_sums(plan: StoppingPlan, sums: CohortSums, rng: Generator) -> conduct.Statistics:
    setup, ends = plan.setup, plan.setup.cohort_ends[..., None].astype(float)
    y, x, yy, xx, xy = (None if part is None else running_sums(part) for part in sums)
    assert y is not None
    looks: list[Comparison] = [
        _KnownMeans(setup.endpoint, total, size=size)
        for total, size in zip(y[1:], ends[1:], strict=True)
    ]
    if setup.is_approximate:
        by_look = np.stack(np.broadcast_arrays(ends, y, y if yy is None else yy), axis=1)
        looks = [setup.endpoint.statistic(setup.endpoint, one) for one in by_look[1:, :, None]]
    if x is None:
        size = conduct.effective_sample_size(setup, ends[0])
        selection = conduct.AtSelection(conduct.contrast_of(setup, looks[0], all_groups=True), size)
    else:
        long, paired, short = (
            Totals(ends[[k]], total[k, None], None if squares is None else squares[k, None])
            for k, total, squares in ((0, y, yy), (0, x, xx), (1, x, xx))
        )
        data = Paired(long, short, long, paired, None if xy is None else xy[:1])
        selection = conduct.regressed(setup, data)
    lots = rng.random(y[0, 1:].shape) if setup.trial.endpoint == "binary" else None
    choice = conduct.select(setup, selection.contrast, lots)
    return conduct.test_statistics(plan, selection, choice, looks)


def match_sums(setup: Setup, values: Floats, cell: Ints, sums: Floats, rng: Generator) -> None:
    """Change fresh `values` so that each cell, a cohort of a group, has its item of `sums`.

    Normal deviations are independent of their mean, so the result is a true sample.
    """
    for index, total in enumerate(sums.ravel()):
        rows = np.flatnonzero(cell == index)
        if setup.trial.endpoint == "binary":
            values[rows] = rng.permutation(len(rows)) < total
        elif len(rows):
            values[rows] += total / len(rows) - values[rows].mean()


def look_dates(setup: Setup, patients: Ints, rng: Generator | None) -> Floats:
    """By look and trial, where enrolment rests at these totals. `rng` makes arrivals Poisson."""
    accrual, trial, first = setup.enrolment.accrual, setup.trial, setup.cohort_ends[0].sum()
    entrants = np.diff(patients, axis=0, prepend=first).astype(float)
    clock = np.full(patients.shape[1], first - 0.5)  # counts expected patients
    if rng is not None:
        clock, entrants = rng.standard_gamma(first, len(clock)), rng.standard_gamma(entrants)
    long_term, clock = time_to_enrol(accrual, clock) + trial.delay, clock + entrants[0]
    short_term = time_to_enrol(accrual, clock) + trial.short_term_delay * setup.uses_short_term
    dates = [np.maximum(long_term, short_term)]
    for more in entrants[1:]:
        clock = np.where(more > 0, enrolled_by(accrual, dates[-1]) + more, clock)
        dates.append(np.maximum(time_to_enrol(accrual, clock) + trial.delay, dates[-1]))
    return np.array(dates)
