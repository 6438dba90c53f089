"""From a trial's data to its selection, statistics and stop: for simulation and analysis alike.

The last axis of every array is the trial.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard.setup import Setup
from phase23.protocol.design import Records
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.closed_test import Choice, closed_statistics
from phase23.stats.differences import (
    Contrast,
    Paired,
    Regression,
    Totals,
    double_regression,
    fit_regression,
    hazard_contrast,
    mean_difference,
    rate_difference,
    running_sums,
)
from phase23.stats.maximum import dunnett
from phase23.stats.sequential import Bounds

TIE = 1e-9  # statistics or estimates this close are equal but for rounding
_COSTS = ("patients", "events", "duration", "unreached")


class Interim(NamedTuple):
    """All arms at the selection."""

    contrast: Contrast
    size: Floats  # the long-term observations an arm that the data are worth


class Evidence(NamedTuple):
    """Trials with every look run, before any bound is applied."""

    choice: Choice
    statistic: Floats  # by look and slot: what faces the bounds; -∞ in an empty slot
    cumulative: Contrast  # by look and slot
    stages: Contrast | None  # of each stage alone, for the combination test
    size: Floats  # at the selection
    costs: Mapping[str, Array] = {}  # by look: patients, and what else the endpoint counts

    def leaders(self) -> Ints:
        """By look, the slot with the largest statistic. Where the closed test ties, Z decides."""
        if len(self.choice.arm) == 1:
            return np.zeros(self.statistic[:, 0].shape, np.int64)
        rough_z = self.cumulative.effect / self.cumulative.se
        return (self.statistic + TIE * rough_z).argmax(axis=1)

    def records(self) -> Records:
        arrays = {"arm": self.choice.arm, "statistic": self.statistic, "size": self.size}
        for name, contrast in (("cumulative", self.cumulative), ("stages", self.stages)):
            parts = zip(Contrast._fields, contrast or (), strict=False)
            arrays |= {f"{name}_{part}": values for part, values in parts if values is not None}
        arrays |= {"filled": self.choice.filled, **self.costs}
        trials = len(self.choice.filled)
        return {
            name: np.moveaxis(np.broadcast_to(values, (*values.shape[:-1], trials)), -1, 0)
            for name, values in arrays.items()
        }

    @classmethod
    def from_records(cls, records: Records) -> "Evidence":
        arrays = {name: np.moveaxis(values, 0, -1) for name, values in records.items()}

        def contrast(name: str) -> Contrast:
            optional = arrays.get(f"{name}_df"), arrays.get(f"{name}_test")
            return Contrast(arrays[f"{name}_effect"], arrays[f"{name}_se"], *optional)

        return cls(
            Choice(arrays["arm"], arrays["filled"]),
            arrays["statistic"],
            contrast("cumulative"),
            contrast("stages") if "stages_se" in arrays else None,
            arrays["size"],
            {name: arrays[name] for name in _COSTS if name in arrays},
        )


def compare(setup: Setup, values: Totals, all_groups: bool = False) -> Contrast:
    if setup.trial.endpoint == "binary":
        return rate_difference(values)
    sigma = None if setup.estimates_variance else setup.trial.sigma
    return mean_difference(values, sigma, all_groups)


def worth(setup: Setup, counts: Floats) -> Floats:
    """The size an arm that gives, as allocated by the plan, the mean variance of these groups."""
    return (1 + setup.trial.allocation) / (1 / counts[0] + (1 / counts[1:]).mean(axis=0))


def interim_of(setup: Setup, data: Totals | Paired) -> Interim:
    if isinstance(data, Totals):
        return Interim(compare(setup, data, all_groups=True), worth(setup, data.size))
    trial, rho = setup.trial, setup.trial.rho or 0
    known = Regression(rho * trial.sigma / setup.short_term_sigma, trial.sigma**2, rho**2)
    contrast, sizes = double_regression(
        data, fit_regression(data) if setup.estimates_variance else known
    )
    return Interim(contrast, worth(setup, sizes))


def select(setup: Setup, interim: Contrast, rng: Generator | None = None) -> Choice:
    """Rank the arms by Z. A tie is settled by lot, or without `rng` for the first arm."""
    rule, rank = setup.trial.selection, interim.z()
    if rng is not None and setup.trial.endpoint != "normal":
        rank = rank + TIE * rng.random(rank.shape)
    if setup.trial.takes_the_best:
        return Choice(rank.argmax(axis=0)[None], np.ones(rank.shape[1], np.int64))
    eligible = np.ones(rank.shape, bool)
    if rule.within is not None:
        eligible &= interim.effect >= interim.effect.max(axis=0) - rule.within - TIE * interim.se
    if rule.threshold is not None:
        eligible &= interim.effect >= rule.threshold - TIE * interim.se
    order = np.lexsort((-rank, ~eligible), axis=0)
    return Choice(order[: setup.trial.slots], np.minimum(eligible.sum(axis=0), setup.trial.slots))


def weigh_totals(setup: Setup, interim: Interim, choice: Choice, stages: Totals) -> Evidence:
    """A normal or binary endpoint, from the final totals by stage and group."""
    so_far = stages.apply(lambda values: running_sums(values)[1:])
    cumulative = compare(setup, so_far).apply(choice.pick)
    if not setup.combines:
        return _weigh(setup, interim, choice, cumulative)
    first = compare(setup, stages.apply(lambda values: values[0]), all_groups=True)
    later = compare(setup, stages.apply(lambda values: values[1:])).apply(choice.pick)
    return _weigh(setup, interim, choice, cumulative, (first, later))


def weigh_survival(setup: Setup, interim: Interim, choice: Choice, sums: Floats) -> Evidence:
    """From the sums of `hazard_contrast` by look and slot.

    A stage is what the log-rank test gains between two looks, whoever's events bring it.
    """
    cumulative = hazard_contrast(sums[:, 1:])
    stages = (interim.contrast, hazard_contrast(np.diff(sums, axis=1))) if setup.combines else None
    return _weigh(setup, interim, choice, cumulative, stages)


def _weigh(
    setup: Setup,
    interim: Interim,
    choice: Choice,
    later: Contrast,
    stages: tuple[Contrast, Contrast] | None = None,
) -> Evidence:
    cumulative = _after(interim.contrast.apply(choice.pick), later)
    if stages is None:
        return Evidence(choice, cumulative.z(), cumulative, None, interim.size)
    first, rest = stages
    test, sizes = dunnett(setup.trial.arms, setup.correlation), setup.stages[: len(rest.se) + 1]
    statistic = closed_statistics(first.z(), rest.z(), choice, sizes, test)
    if setup.uses_short_term:
        # Stage 1 is still incomplete at the selection, where only futility is judged.
        so_far = interim.contrast.z()
        statistic[:1] = closed_statistics(so_far, rest.effect[:0], choice, sizes[:1], test)
    by_stage = _after(first.apply(choice.pick), rest)
    return Evidence(choice, statistic, cumulative, by_stage, interim.size)


def _after(first: Contrast, later: Contrast) -> Contrast:
    return first.apply(lambda head, tail: np.concatenate([head[None], tail]), later)


class Verdicts(NamedTuple):
    rejected: Bools  # by look and slot
    futile: Bools  # by look; at the last, wherever nothing is rejected

    def stopping_look(self) -> Ints:
        return (self.rejected.any(axis=1) | self.futile).argmax(axis=0)


def judge(statistic: Floats, bounds: Bounds, binding: bool) -> Verdicts:
    """The trial stops once a selected arm reaches the upper bound, or all lie below the lower."""
    upper, lower = (side[: len(statistic), None, None] for side in (bounds.upper, bounds.lower))
    if binding and statistic.shape[1] > 1:
        # An arm that was futile cannot come back, though a better one keeps the trial going.
        out = np.logical_or.accumulate(statistic < lower, axis=0)
        statistic = np.concatenate([statistic[:1], np.where(out[:-1], -np.inf, statistic[1:])])
    futile = ((statistic < lower) | (statistic == -np.inf)).all(axis=1)
    return Verdicts(statistic >= upper, futile)
