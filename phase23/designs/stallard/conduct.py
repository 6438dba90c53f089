"""From a trial's data to its selection, statistics and stop: for simulation and analysis alike.

The last axis of every array is the trial. Effects are positive for a benefit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from phase23.designs.stallard.plan import StoppingPlan
from phase23.designs.stallard.setup import SHORT_TERM, Setup
from phase23.protocol.data import Decision
from phase23.protocol.design import Records
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.closed_test import Choice, selected_statistics
from phase23.stats.differences import (
    Contrast,
    Paired,
    Regression,
    Totals,
    double_regression,
    fit_regression,
)
from phase23.trial.endpoints.endpoint import Course
from phase23.trial.rules.rule import TIE
from phase23.trial.samplers.patient_snapshot import PatientSnapshot, randomization_lots
from phase23.trial.snapshot import with_control
from phase23.trial.statistics import Comparison, Hazards, Means, Rates

_ONE_EVENT = 0.25  # the least variance of a log-rank score, so that an estimate always exists
COSTS = ("patients", "events", "duration", "unreached")


class AtSelection(NamedTuple):
    """All arms at look 1."""

    contrast: Contrast
    size: Floats  # the effective sample size per arm, or for survival the events per arm


class Statistics(NamedTuple):
    """Trials with every look run, before any bound is applied."""

    choice: Choice
    statistic: Floats  # by look and slot: what faces the bounds; -∞ in an empty slot
    cumulative: Contrast  # by look and slot
    stages: Contrast | None  # of each stage alone, for the combination test
    size: Floats  # at the selection
    counts: Floats | None = None  # by look and slot: the `sums` of Rates, for score limits
    costs: Mapping[str, Array] = {}  # by look: patients, and what else the trial counts
    first_z: Floats | None = None  # of stage 1 by arm, for the combination test; not recorded

    @property
    def trials(self) -> int:
        return len(self.choice.filled)

    def leaders(self) -> Ints:
        """By look, the slot with the largest statistic. Where the closed test ties, Z decides."""
        if len(self.choice.arm) == 1:
            return np.zeros(self.statistic[:, 0].shape, np.int64)
        rough_z = self.cumulative.effect / self.cumulative.se
        return (self.statistic + TIE * rough_z).argmax(axis=1)

    def records(self) -> Records:
        arrays = {"statistic": self.statistic, "size": self.size, "counts": self.counts}
        for name, contrast in (("cumulative", self.cumulative), ("stages", self.stages)):
            if contrast:
                arrays |= {f"{name}_{part}": values for part, values in contrast._asdict().items()}
        return {
            name: np.moveaxis(np.broadcast_to(values, (*values.shape[:-1], self.trials)), -1, 0)
            for name, values in {**arrays, **self.choice._asdict(), **self.costs}.items()
            if values is not None
        }

    @classmethod
    def from_records(cls, records: Records) -> "Statistics":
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
            arrays.get("counts"),
            {name: arrays[name] for name in COSTS if name in arrays},
        )


def effective_sample_size(setup: Setup, counts: Floats) -> Floats:
    """The size per arm that gives, as allocated by the plan, the mean variance of these groups."""
    if setup.endpoint.counts_events:
        return counts.sum(axis=0) / setup.groups(len(counts) - 1)
    inverse = 1 / np.maximum(counts, TIE)
    return (1 + setup.trial.allocation) / (inverse[0] + inverse[1:].mean(axis=0))


def contrast_of(setup: Setup, comparison: Comparison, all_groups: bool = False) -> Contrast:
    """An estimated variance is pooled over each arm and the control, or over `all_groups`."""
    if isinstance(comparison, Hazards):
        return replace(comparison, least_variance=_ONE_EVENT).contrast
    pools = all_groups and setup.estimates_variance
    if not (pools and isinstance(comparison, Means)) or comparison.is_sparse.any():
        return comparison.contrast
    variance, df = Totals(*comparison.sums).over_strata().pooled_variance()
    null = setup.endpoint.null_effect
    unit = replace(comparison, endpoint=replace(setup.endpoint, sigma=1)).contrast
    se, df = unit.se * np.sqrt(np.where(variance > 0, variance, 1e100)), np.maximum(df, 1)
    return Contrast(unit.effect, se, np.broadcast_to(df, se.shape)).against(null)


def as_planned(setup: Setup, now: PatientSnapshot) -> PatientSnapshot:
    """With a short-term endpoint, the selection reads each group's first outcomes only."""
    if not setup.uses_short_term:
        return now
    patients, courses = now.patients, dict(now.patients.courses)
    names = [endpoint.name for endpoint in setup.endpoints[: 2 if setup.overruns else 1]]
    alone = np.eye(setup.arms + 1, dtype=bool)[..., None].repeat(patients.trials, axis=2)
    for name, quotas in zip(names, setup.cohort_ends, strict=False):
        ends = [
            patients.patients_needed(name, np.full(patients.trials, quota), group, now.among)
            for quota, group in zip(quotas, alone, strict=True)
        ]
        last = np.take_along_axis(np.transpose(ends), patients.group, axis=1)
        early = np.arange(last.shape[1]) < last
        courses[name] = courses[name]._replace(observed=courses[name].observed & early)
    return replace(now, patients=replace(patients, courses=courses))


def at_selection(setup: Setup, now: PatientSnapshot) -> AtSelection:
    name = setup.endpoint.name
    comparison = now.compare(name)
    if not (setup.uses_short_term and np.any(now.known(SHORT_TERM) > (long := now.known(name)))):
        size = effective_sample_size(setup, now.outcomes(name).astype(float))
        return AtSelection(contrast_of(setup, comparison, all_groups=True), size)
    both, patients = now.where(long & now.known(SHORT_TERM)), now.patients
    parts = comparison, now.compare(SHORT_TERM), both.compare(name), both.compare(SHORT_TERM)
    products = None
    if setup.estimates_variance:
        y, x = patients.courses[name], patients.courses[SHORT_TERM]
        product = {name: Course((y.value - y.origin) * (x.value - x.origin), y.observed)}
        products = replace(both, patients=replace(patients, courses=product)).compare(name).sums[1]
    long_term, short_term, both_long, both_short = (Totals(*part.sums) for part in parts)
    return regressed(setup, Paired(long_term, short_term, both_long, both_short, products))


def regressed(setup: Setup, data: Paired) -> AtSelection:
    trial, rho = setup.trial, setup.trial.rho or 0
    known = Regression(rho * trial.sigma / setup.short_term_sigma, trial.sigma**2, rho**2)
    fit = fit_regression(data) if setup.estimates_variance else known
    contrast, sizes = double_regression(data, fit)
    contrast = contrast._replace(effect=setup.direction * contrast.effect)
    return AtSelection(
        contrast.against(setup.endpoint.null_effect), effective_sample_size(setup, sizes)
    )


def lots(group: Ints, arms: int) -> Floats:
    return -randomization_lots(group, arms) / group.shape[1]


def select(setup: Setup, contrast: Contrast, lots: Floats | None = None) -> Choice:
    """Rank the arms by Z. A tie goes to the highest of the `lots`, or else to the first arm."""
    rule, rank = setup.trial.selection, contrast.z()
    if lots is not None:
        rank = rank + TIE * lots
    if setup.trial.takes_the_best:
        return Choice(rank.argmax(axis=0)[None], np.ones(rank.shape[1], np.int64))
    eligible, effect = np.ones(rank.shape, bool), contrast.effect + TIE * contrast.se
    if rule.within is not None:
        eligible &= effect >= contrast.effect.max(axis=0) - rule.within
    if rule.threshold is not None:
        eligible &= effect >= setup.direction * rule.threshold
    order = np.lexsort((-rank, ~eligible), axis=0)
    return Choice(order[: setup.trial.slots], np.minimum(eligible.sum(axis=0), setup.trial.slots))


def events_analysed(events: Ints, arms: Bools) -> Ints:
    """By look, from those by look and group. A dropped arm counts up to the selection."""
    return np.where(with_control(arms), events, events[0]).sum(axis=1)


def stage_one(setup: Setup, first: PatientSnapshot) -> Bools:
    """The patients of stage 1. With an overrun, only those whose outcomes the selection read."""
    read = [first.known(endpoint.name) for endpoint in setup.endpoints]
    return np.asarray(np.any(read, axis=0)) if setup.overruns else first.included


def comparisons_by_look(setup: Setup, looks: Sequence[PatientSnapshot]) -> list[Comparison]:
    """The first is stage 1, with the final outcome of every patient whom the selection read."""
    name, first = setup.endpoint.name, looks[0]
    if setup.defers_stage_one and len(looks) > 1:
        first = looks[1].where(stage_one(setup, first))
    return [look.compare(name) for look in (first, *looks[1:])]


def test_statistics(
    plan: StoppingPlan, selection: AtSelection, choice: Choice, looks: Sequence[Comparison]
) -> Statistics:
    """A stage is what the comparison gains between two looks, whichever patients bring it."""
    setup, counts = plan.setup, None
    later = [contrast_of(setup, look) for look in looks[1:]]
    cumulative = concatenate_looks(choice, selection.contrast, *later)
    if isinstance(looks[0], Rates):
        counts = np.array([[look.of_arm(arm).sums[:2] for arm in choice.arm] for look in looks])
    if not setup.combines:
        return Statistics(choice, cumulative.z(), cumulative, None, selection.size, counts)
    first = contrast_of(setup, looks[0], all_groups=True)
    gains = (look.since(earlier).contrast for earlier, look in pairwise(looks))
    stages, tests = concatenate_looks(choice, first, *gains), setup.dunnetts(len(looks))
    first_z, later_z, sizes = first.z(), stages.at(np.s_[1:]).z(), plan.stages[: len(looks)]
    statistic = selected_statistics(first_z, later_z, choice, sizes, tests)
    if setup.uses_short_term:
        # Stage 1 is still incomplete at the selection, where only futility is judged.
        so_far = selection.contrast.z()
        first_z = so_far if len(looks) == 1 else first_z
        statistic[:1] = selected_statistics(so_far, later_z[:0], choice, sizes[:1], tests)
    return Statistics(choice, statistic, cumulative, stages, selection.size, counts, {}, first_z)


def concatenate_looks(choice: Choice, first: Contrast, *later: Contrast) -> Contrast:
    """From contrasts by arm, one by look and slot."""

    def stack(*looks: Floats) -> Floats:
        shape = choice.arm.shape
        return np.array([np.broadcast_to(choice.pick(values), shape) for values in looks])

    return first.apply(stack, *later)


class Crossed(NamedTuple):
    rejected: Bools  # by look and slot
    futile: Bools  # by look; at the last, wherever nothing is rejected

    def stopping_look(self) -> Ints:
        return (self.rejected.any(axis=1) | self.futile).argmax(axis=0)

    def decision(self, look: int, trial: int = 0) -> Decision:
        if self.rejected[look, :, trial].any():
            return "efficacy"
        return "futility" if self.futile[look, trial] else "continue"


def crossed_bounds(plan: StoppingPlan, found: Statistics, ignore_futility: bool = False) -> Crossed:
    """The trial stops once a selected arm reaches the upper bound, or all lie below the lower."""
    statistic, looks = found.statistic, len(found.statistic)
    bounds = plan.bounds.without_futility() if ignore_futility else plan.bounds
    upper, lower = (side[:looks, None, None] for side in (bounds.upper, bounds.lower))
    value = statistic
    if plan.setup.futility_on_estimate and not ignore_futility:
        scale = abs(plan.conversion.scale.slope) * np.sqrt(plan.sizes[:looks])[:, None, None]
        value = (found.cumulative.effect - plan.setup.endpoint.null_effect) * scale + TIE
    elif plan.setup.futility_on_trend and not ignore_futility:
        # The statistic that would have this conditional power, were the trend its own.
        share = np.minimum(np.array(plan.sizes[:looks]) / plan.setup.n[-1], 1)[:, None, None]
        value = share * statistic + (1 - share) * found.cumulative.z()
    out, rejected = (value < lower) | (statistic == -np.inf), statistic >= upper
    if plan.rules.binding and statistic.shape[1] > 1:
        # An arm that was futile cannot come back, though a better one keeps the trial going.
        out = np.logical_or.accumulate(out, axis=0)
        rejected[1:] &= ~out[:-1]
    out[len(plan.sizes) - 1 :] = ~rejected[len(plan.sizes) - 1 :]
    return Crossed(rejected, out.all(axis=1))
