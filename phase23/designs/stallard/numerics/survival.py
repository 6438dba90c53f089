"""Survival trials on the trial layer's patients and random numbers, without its snapshots."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from phase23.designs.stallard import conduct
from phase23.designs.stallard.numerics.logrank import follow_up, look_sums
from phase23.designs.stallard.plan import StoppingPlan
from phase23.designs.stallard.setup import Setup
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.closed_test import Choice
from phase23.trial.comparisons import Hazards
from phase23.trial.kernels.counts import event_dates
from phase23.trial.kernels.hazards import FollowUp
from phase23.trial.laws import SurvivalLaw
from phase23.trial.population import Enrolment, with_control


class _Held(NamedTuple):
    sums: Floats
    patients: Ints
    events: Ints  # by group
    duration: Floats
    unreached: Bools


def statistics(plan: StoppingPlan, batches: Iterable[Enrolment]) -> conduct.Statistics:
    setup = plan.setup
    choice, *looks = (
        [np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)]
        for parts in zip(*(_conduct(setup, batch) for batch in batches), strict=True)
    )
    held, chosen = [_Held(*look) for look in looks], Choice(*choice)
    comparisons = [Hazards(setup.endpoint, look.sums) for look in held]
    size = conduct.effective_sample_size(setup, held[0].events.astype(float))
    selection = conduct.AtSelection(conduct.contrast_of(setup, comparisons[0]), size)
    costs = {name: np.array([getattr(look, name) for look in held]) for name in conduct.COSTS}
    kept = with_control(chosen.by_arm(setup.arms))
    costs["events"] = np.where(kept, costs["events"], held[0].events).sum(axis=1)
    return conduct.test_statistics(plan, selection, chosen, comparisons)._replace(costs=costs)


def _conduct(setup: Setup, enrolment: Enrolment) -> list[Choice | _Held]:
    group, trials = enrolment.courses.group, len(enrolment.keys)
    patients = FollowUp(
        enrolment.arrivals, np.empty(group.shape), np.empty(group.shape, bool), group
    )
    patients = _followed(patients, enrolment, np.zeros(trials, np.int64))
    held = [_hold(setup, patients, setup.n[0], np.ones((setup.arms, trials), bool), 0)]
    contrast = conduct.contrast_of(setup, Hazards(setup.endpoint, held[0].sums))
    choice = conduct.select(setup, contrast, conduct.randomization_lots(group, setup.arms))
    # A trial that selects no arm has stopped. It runs on with its best, and is not counted.
    arms = choice._replace(filled=np.maximum(choice.filled, 1)).by_arm(setup.arms)
    enrolment = enrolment.rerandomized(held[0].patients, arms, arms.sum(axis=0) < setup.arms)
    patients = _followed(patients, enrolment, held[0].patients)
    for size in setup.n[1:]:
        held.append(_hold(setup, patients, size, arms, held[-1].duration))
    return [choice, *held]


def _followed(patients: FollowUp, enrolment: Enrolment, first: Ints) -> FollowUp:
    """With the courses of the patients from `first` on worked out, as they are now randomized."""
    population, noise = enrolment.population, enrolment.courses.noise
    law, amount, dropout = population.laws["time"], noise.by_endpoint["time"], population.dropout
    assert isinstance(law, SurvivalLaw)
    assert dropout is not None
    patients = patients._replace(group=enrolment.courses.group)
    rates = np.array([curve.rates[0] for curve in law.curves])
    if any(len(curve.rates) > 1 or curve.shape != 1 or curve.cure for curve in law.curves):
        amount, rates = law.values(patients.group, amount), np.ones_like(rates)
    with np.errstate(divide="ignore"):
        means = 1 / np.array([rates, dropout])
    follow_up(patients, first, amount, noise.dropout if dropout.any() else amount, means)
    return patients


def _hold(
    setup: Setup, patients: FollowUp, size: int, arms: Bools, earliest: Floats | float
) -> _Held:
    groups, due = with_control(arms), np.maximum(setup.events_due(size, arms.sum(axis=0)), 1)
    entry, time, event, group = patients
    date = event_dates(entry, time, group, event, groups, due)
    if (unreached := date == np.inf).any():
        date = np.where(unreached, np.where(event, entry + time, entry).max(axis=1), date)
    date = np.maximum(date, earliest)
    return _Held(
        *look_sums(patients, date, groups, float(setup.trial.margin or 1)), date, unreached
    )
