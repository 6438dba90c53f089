"""Survival trials on the trial layer's patients and snapshots, but without its schedule.

Only the sums of each look are kept, so that a batch of patients stays in the processor's cache.
"""

from collections.abc import Iterable

import numpy as np

from phase23.designs.stallard import conduct
from phase23.designs.stallard.plan import StoppingPlan
from phase23.designs.stallard.setup import Setup
from phase23.stats.arrays import Array, Bools, Floats, concatenate_batches
from phase23.stats.closed_test import Choice
from phase23.trial.comparisons import Hazards
from phase23.trial.patients import Patients
from phase23.trial.population import Enrolment, with_control
from phase23.trial.snapshot import Snapshot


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
    looks = []

    def hold(patients: Patients, size: int, arms: Bools, earliest: Floats | float) -> Snapshot:
        due = np.maximum(setup.events_due(size, arms.sum(axis=0)), 1)
        date = patients.date_of("time", due, with_control(arms))
        if (unreached := date == np.inf).any():
            date = np.where(unreached, patients.last_news("time"), date)
        now = Snapshot(patients, np.maximum(date, earliest), arms)
        looks.append((now.compare("time").sums, now.size, now.outcomes("time"), now.at, unreached))
        return now

    now = hold(enrolment.patients, setup.n[0], np.ones((setup.arms, len(enrolment.keys)), bool), 0)
    contrast = conduct.contrast_of(setup, now.compare("time"))
    choice = conduct.select(setup, contrast, conduct.lots(now))
    # A trial that selects no arm has stopped. It runs on with its best, and is not counted.
    arms = choice._replace(filled=np.maximum(choice.filled, 1)).by_arm(setup.arms)
    enrolment = enrolment.rerandomized(now.size, arms, arms.sum(axis=0) < setup.arms)
    for size in setup.n[1:]:
        now = hold(enrolment.patients, size, arms, now.at)
    by_look = map(np.array, zip(*looks, strict=True))
    return dict(zip(("sums", *conduct.COSTS), by_look, strict=True)) | choice._asdict()
