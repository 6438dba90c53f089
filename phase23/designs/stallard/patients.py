"""Simulated trials with a normal or a binary endpoint.

Every arm is drawn to the last look, and the selection decides which of them count. Effects go by
arm and trial, and the last axis of every array is the trial.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard.conduct import Evidence, interim_of, select, weigh_totals
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Truth
from phase23.stats.arrays import Array, Floats, Ints
from phase23.stats.differences import Paired, Totals, products


class Outcomes(NamedTuple):
    """By patient, or summed by cohort, and then by group and trial."""

    long: Floats
    short: Floats | None

    def of_trial(self, trial: int) -> "Outcomes":
        short = None if self.short is None else self.short[..., trial, None]
        return Outcomes(self.long[..., trial, None], short)


def _with_control(effects: Floats) -> Floats:
    return np.concatenate([np.zeros_like(effects[:1]), effects])


def _normal_sums(
    setup: Setup, truth: Truth, effects: Floats, noise: Floats, counts: Floats
) -> Outcomes:
    """Sums of `counts` bivariate normal outcomes each, from pairs of standard normals."""
    root = np.sqrt(counts)
    long = noise[:, 0] * (setup.true_sigma(truth) * root) + counts * _with_control(effects)
    if not setup.uses_short_term:
        return Outcomes(long, None)
    rho, given = setup.true_rho(truth), truth.short_term_theta
    means = _with_control(effects if given is None else np.array(given)[:, None])
    errors = rho * noise[:, 0] + math.sqrt(1 - rho**2) * noise[:, 1]
    return Outcomes(long, errors * (setup.short_term_sigma * root) + counts * means)


def draw_patients(
    setup: Setup, truth: Truth, effects: Floats, trials: int, rng: Generator
) -> Outcomes:
    """Patient by patient, so that larger trials begin with the patients of smaller ones."""
    patients, groups = int(setup.cohort_ends().max()), setup.trial.arms + 1
    if setup.trial.endpoint == "binary":
        rates = (truth.response_control or 0) + _with_control(effects)
        return Outcomes((rng.random((patients, groups, trials)) < rates).astype(float), None)
    noise = rng.standard_normal((patients, setup.outcomes, groups, trials))
    return _normal_sums(setup, truth, effects, noise, np.ones(1))


def draw_cohorts(
    setup: Setup, truth: Truth, effects: Floats, trials: int, rng: Generator
) -> Outcomes:
    """The sums of the cohorts, which are all that an analysis with known variances reads."""
    counts = np.diff(setup.cohort_ends(), axis=0, prepend=0)[..., None].astype(float)
    shape = (setup.trial.arms + 1, trials)
    noise = rng.standard_normal((2, setup.outcomes, *shape))
    first = _normal_sums(setup, truth, effects, noise, counts[:2])
    later = rng.standard_normal((setup.looks - 1, *shape))
    later *= setup.true_sigma(truth) * np.sqrt(counts[2:])
    later += counts[2:] * _with_control(effects)
    return Outcomes(np.concatenate([first.long, later]), first.short)


def _between(values: Floats, starts: Ints, ends: Ints) -> list[Floats]:
    return [values[starts[group] : ends[group], group] for group in range(len(ends))]


def weigh_patients(setup: Setup, patients: Outcomes, rng: Generator) -> Evidence:
    ends = setup.cohort_ends()
    none = np.zeros_like(ends[0])
    long = _between(patients.long, none, ends[0])
    first: Totals | Paired = (seen := Totals.of(long))
    if patients.short is not None:
        paired, short = (_between(patients.short, none, end) for end in ends[:2])
        first = Paired(seen, Totals.of(short), seen, Totals.of(paired), products(long, paired))
    edges = zip([none, *ends[1:-1]], ends[1:], strict=True)
    stages = Totals.stack([Totals.of(_between(patients.long, *edge)) for edge in edges])
    return _conduct(setup, first, stages, rng)


def weigh_cohorts(setup: Setup, sums: Outcomes, rng: Generator) -> Evidence:
    ends = setup.cohort_ends()[..., None].astype(float)
    first: Totals | Paired = (seen := Totals(ends[0], sums.long[0]))
    if sums.short is not None:
        short = Totals(ends[1], sums.short[0] + sums.short[1])
        first = Paired(seen, short, seen, Totals(ends[0], sums.short[0]))
    stages = Totals(np.diff(ends[1:], axis=0, prepend=0), sums.long[1:].copy())
    stages.total[0] += sums.long[0]
    return _conduct(setup, first, stages, rng)


def _conduct(setup: Setup, first: Totals | Paired, stages: Totals, rng: Generator) -> Evidence:
    interim = interim_of(setup, first)
    choice = select(setup, interim.contrast, rng)
    evidence = weigh_totals(setup, interim, choice, stages)
    control, arm = setup.cohort_ends()[1:, :2].T[..., None]
    patients = control + arm[0] * setup.trial.arms + (arm - arm[0]) * choice.filled
    return evidence._replace(costs={"patients": patients})


def patients_behind(setup: Setup, sums: Outcomes, patients: Outcomes) -> Outcomes:
    """Shift patients so that their cohorts have these sums.

    Normal deviations are independent of their mean, so the result is a true sample.
    """
    ends = setup.cohort_ends()
    starts = np.vstack([np.zeros_like(ends[0]), ends[:-1]])
    for totals, values in zip(sums, patients, strict=True):
        if totals is None or values is None:
            continue
        for cohort, targets in enumerate(totals):
            groups = _between(values, starts[cohort], ends[cohort])
            for group, target in zip(groups, targets, strict=True):
                group += (target - group.sum(axis=0)) / max(len(group), 1)
    return patients


def rows(setup: Setup, patients: Outcomes, going_on: list[int], look: int) -> dict[str, Array]:
    """The columns of one trial's data file at a look."""
    ends = setup.cohort_ends()
    enrolled = ends[1].copy()
    compared = [0, *(arm + 1 for arm in going_on)]
    enrolled[compared] = ends[look + 1, compared]
    place, group = np.nonzero(np.arange(enrolled.max())[:, None] < enrolled)
    cohort = (place >= ends[:, group]).sum(axis=0)
    stage = np.maximum(cohort, 1)
    seen = cohort == 0 if look == 0 else True
    columns = {"arm": group, "value": np.where(seen, patients.long[place, group, 0], np.nan)}
    if patients.short is not None:
        columns["short_term"] = np.where(stage == 1, patients.short[place, group, 0], np.nan)
    order = stage.argsort(kind="stable")
    return {name: values[order] for name, values in (columns | {"stage": stage}).items()}
