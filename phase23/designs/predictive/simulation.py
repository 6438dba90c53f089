"""Simulated trials of a predictive design, recorded at every size at which they could be judged."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.predictive.monitor import Monitor, Snapshot
from phase23.designs.predictive.spec import Truth
from phase23.protocol.design import Records
from phase23.stats.accrual import entry_times
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.response import Sample
from phase23.trial.binary import known_at


class Patients(NamedTuple):
    arm: Ints  # by patient
    responds: Bools  # by trial and patient
    entry: Floats  # by trial and patient; 0 without accrual


class Endings(NamedTuple):
    """By trial."""

    column: Ints  # of the records: where accrual ended
    reject: Bools


def checkpoints(monitor: Monitor) -> Ints:
    """The numbers enrolled that the records' columns stand for."""
    return np.array([*monitor.looks, *monitor.sizes])


def draw_patients(monitor: Monitor, truth: Truth, trials: int, rng: Generator) -> Patients:
    size, accrual = monitor.sizes[-1], monitor.trial.accrual
    outcome_rng, entry_rng = rng.spawn(2)
    arm = np.diff([monitor.split(patients)[1] for patients in range(size + 1)])
    rate = np.array([truth.response_control or 0, truth.response])[arm]
    responds = rate > outcome_rng.random((size, trials)).T
    if accrual is None:
        return Patients(arm, responds, np.zeros((trials, size)))
    return Patients(arm, responds, entry_times(accrual.process(), size, trials, entry_rng))


def record(monitor: Monitor, patients: Patients) -> Records:
    """By trial and checkpoint: the outcomes known, and the successes by arm, known and in all."""
    trials, size = patients.responds.shape
    sizes, delay = checkpoints(monitor), monitor.trial.delay
    running = np.zeros((trials, size + 1, 2), np.int16)
    for arm in (0, 1):
        running[:, 1:, arm] = (patients.responds & (patients.arm == arm)).cumsum(axis=1)
    known = np.tile(sizes.astype(np.int16), (trials, 1))
    if delay:
        for column, enrolled in enumerate(sizes):
            known[:, column] = known_at(patients.entry, enrolled, delay)
    return {
        "known": known,
        "seen": running[np.arange(trials)[:, None], known],
        "successes": running[:, sizes],
        "time": patients.entry[:, sizes - 1],
    }


def conduct(monitor: Monitor, records: Records) -> Endings:
    """Take each trial through its looks, its extensions and its final analysis."""
    sizes, planned = checkpoints(monitor), len(monitor.looks)
    column = np.full(len(records["known"]), planned)
    reject = np.zeros(len(column), bool)

    def verdict(seen: Snapshot) -> Ints:
        look = monitor.look(seen)
        return look.efficacy.astype(np.int64) - look.futility

    running = np.arange(len(column))
    for look in range(planned):
        verdicts = _apply(verdict, monitor, records, running, look)
        column[running[verdicts != 0]] = look
        reject[running[verdicts > 0]] = True
        running = running[verdicts == 0]

    extending = running
    for _ in range(monitor.extensions):
        before = column[extending]
        for place in np.unique(before):
            here = extending[before == place]
            extended = _apply(monitor.extended_size, monitor, records, here, place)
            column[here] = np.searchsorted(sizes, extended)
        extending = extending[column[extending] > before]

    for place in np.unique(column[running]):
        here = running[column[running] == place]
        control, arm = records["successes"][here, place].T
        reject[here] = monitor.succeeds(monitor.split(int(sizes[place])))[control, arm]
    return Endings(column, reject)


def _apply(
    rule: Callable[[Snapshot], Array], monitor: Monitor, records: Records, trials: Ints, column: int
) -> Ints:
    """A rule's answer for each of `trials`, from one table for each number of outcomes known."""
    enrolled = monitor.split(int(checkpoints(monitor)[column]))
    known, seen = records["known"][trials, column], records["seen"][trials, column]
    answers = np.empty(len(trials), np.int64)
    for count in np.flatnonzero(np.bincount(known)):
        alike = np.flatnonzero(known == count)
        control, arm = seen[alike, 0], seen[alike, 1]
        samples = [
            Sample(patients, np.arange(int(successes.min()), int(successes.max()) + 1))
            for patients, successes in zip(monitor.split(int(count)), (control, arm), strict=True)
        ]
        answers[alike] = rule(Snapshot(samples, enrolled))[control - control.min(), arm - arm.min()]
    return answers
