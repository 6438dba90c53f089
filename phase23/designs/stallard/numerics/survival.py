"""Survival trials on the trial layer's random numbers and kernels, without its snapshots.

Each batch works out its patients' courses in place, and keeps only the sums of each look.
"""

from collections.abc import Iterable

import numpy as np

from phase23.designs.stallard import conduct
from phase23.designs.stallard.plan import StoppingPlan
from phase23.designs.stallard.setup import Setup
from phase23.stats.arrays import Array, Bools, Floats, Ints, concatenate_batches
from phase23.stats.closed_test import Choice
from phase23.stats.compiled import kernel
from phase23.trial.endpoints.survival_laws import SurvivalLaw
from phase23.trial.samplers.kernels.counts import entered_by, event_counts, event_dates
from phase23.trial.samplers.kernels.hazards import FollowUp, hazard_sums
from phase23.trial.samplers.population import Enrolment
from phase23.trial.snapshot import with_control
from phase23.trial.statistics import Hazards


def statistics(plan: StoppingPlan, batches: Iterable[Enrolment]) -> conduct.Statistics:
    setup = plan.setup
    held = concatenate_batches([_conduct(setup, batch) for batch in batches], -1)
    choice, events = Choice(held["arm"], held["filled"]), held["events"]
    comparisons = [Hazards(setup.endpoint, sums) for sums in held["sums"]]
    size = conduct.effective_sample_size(setup, events[0].astype(float))
    selection = conduct.AtSelection(conduct.contrast_of(setup, comparisons[0]), size)
    costs = {name: held[name] for name in conduct.COSTS}
    costs["events"] = conduct.events_analysed(events, choice.by_arm(setup.arms))
    return conduct.test_statistics(plan, selection, choice, comparisons)._replace(costs=costs)


def _conduct(setup: Setup, enrolment: Enrolment) -> dict[str, Array]:
    entry, trials, margin = enrolment.arrivals, len(enrolment.keys), float(setup.trial.margin or 1)
    time, event = np.empty(entry.shape), np.empty(entry.shape, bool)
    one_stratum, looks = np.ones((1, *entry.shape), bool), []

    def hold(patients: FollowUp, size: int, arms: Bools, earliest: Floats | float) -> Floats:
        due = np.maximum(setup.events_due(size, arms.sum(axis=0)), 1)
        date = event_dates(entry, time, patients.group, event, with_control(arms), due)
        if (unreached := date == np.inf).any():
            date = np.where(unreached, np.where(event, entry + time, entry).max(axis=1), date)
        date = np.maximum(date, earliest)
        sums = hazard_sums(
            patients, np.zeros((2, len(date), 0), np.int64), one_stratum, date, arms, margin, False
        )
        events = event_counts(entry, time, patients.group, event, date, setup.arms + 1)
        looks.append((sums, entered_by(entry, date), events, date, unreached))
        return date

    patients = _followed(enrolment, time, event, np.zeros(trials, np.int64))
    date = hold(patients, setup.n[0], np.ones((setup.arms, trials), bool), 0)
    sums, enrolled, *_ = looks[0]
    contrast = conduct.contrast_of(setup, Hazards(setup.endpoint, sums))
    choice = conduct.select(setup, contrast, conduct.lots(patients.group, setup.arms))
    # A trial that selects no arm has stopped. It runs on with its best, and is not counted.
    arms = choice._replace(filled=np.maximum(choice.filled, 1)).by_arm(setup.arms)
    enrolment = enrolment.rerandomized(enrolled, arms, arms.sum(axis=0) < setup.arms)
    patients = _followed(enrolment, time, event, enrolled)
    for size in setup.n[1:]:
        date = hold(patients, size, arms, date)
    by_look = map(np.array, zip(*looks, strict=True))
    return dict(zip(("sums", *conduct.COSTS), by_look, strict=True)) | choice._asdict()


def _followed(enrolment: Enrolment, time: Floats, event: Bools, first: Ints) -> FollowUp:
    """With the courses of the patients from `first` on filled in, as they are now randomized."""
    population, noise = enrolment.population, enrolment.courses.noise
    law, amount, dropout = population.laws["time"], noise.by_endpoint["time"], population.dropout
    assert isinstance(law, SurvivalLaw)
    assert dropout is not None
    patients = FollowUp(enrolment.arrivals, time, event, enrolment.courses.group)
    rates = np.array([curve.rates[0] for curve in law.curves])
    if not all(curve.is_exponential for curve in law.curves):
        amount, rates = law.values(patients.group, amount), np.ones_like(rates)
    with np.errstate(divide="ignore"):
        means = 1 / np.array([rates, dropout])
    _fill(patients, first, amount, noise.dropout if dropout.any() else amount, means)
    return patients


@kernel
def _fill(patients: FollowUp, first: Ints, amount: Floats, stay: Floats, means: Floats) -> None:
    """By group, `means` scale `amount` to the time of the event, and `stay` to that of dropout."""
    for trial in range(len(first)):
        for patient in range(np.uint64(first[trial]), np.uint64(amount.shape[1])):
            own = np.uint64(patients.group[trial, patient])
            death = amount[trial, patient] * means[0, own]
            loss = stay[trial, patient] * means[1, own]
            patients.time[trial, patient] = min(death, loss)
            patients.event[trial, patient] = death < loss
