"""Simulated trials, recorded at every size at which they could be analysed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.predictive.monitor import KnownCounts, Monitor
from phase23.designs.predictive.spec import Truth
from phase23.protocol.design import Records
from phase23.stats.accrual import entry_times
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.stats.response import Sample
from phase23.trial.binary import known_at
from phase23.trial.binary_outcomes import DrawnPatients, loss_chances


class TrialEnds(NamedTuple):
    """By trial."""

    column: Ints  # of the records: where accrual ended
    reject: Bools


def checkpoints(monitor: Monitor) -> Ints:
    """The numbers enrolled that the records' columns stand for."""
    return np.array([*monitor.looks, *monitor.sizes])


def chances_of_loss(monitor: Monitor, truth: Truth) -> Floats:
    """By arm. A single-arm trial's control has no patients to lose."""
    chances = loss_chances(truth, 1, monitor.trial.delay)
    return chances * (monitor.trial.standard is None, True)


def draw_patients(monitor: Monitor, truth: Truth, trials: int, rng: Generator) -> DrawnPatients:
    size, accrual = monitor.sizes[-1], monitor.trial.accrual
    outcome_rng, entry_rng, loss_rng = rng.spawn(3)
    arm = np.diff([monitor.split(patients)[1] for patients in range(size + 1)])
    rate = np.array([truth.response_control or 0, truth.response])[arm]
    responds = rate > outcome_rng.random((size, trials)).T
    loss = chances_of_loss(monitor, truth)[arm]
    lost = loss > loss_rng.random((size, trials)).T if loss.any() else np.zeros_like(responds)
    if accrual is None:
        entry = np.zeros((trials, size))
    else:
        entry = entry_times(accrual.process(), size, trials, entry_rng)
    return DrawnPatients(entry, np.broadcast_to(arm, entry.shape), responds, lost)


def record(monitor: Monitor, truth: Truth, patients: DrawnPatients) -> Records:
    """By trial and checkpoint, and the counts also by arm.

    `due` outcomes have fallen due, and `seen` of them are known successes. `successes` counts all
    who are enrolled. Where outcomes get lost, `lost` counts those among the due, and `final_seen`
    and `final_lost` are the same two counts once all have fallen due.
    """
    trials, arm = np.arange(len(patients.responds))[:, None], patients.arm[0]
    sizes, delay = checkpoints(monitor), monitor.trial.delay
    due = np.tile(sizes.astype(np.int16), (len(trials), 1))
    if delay:
        for column, enrolled in enumerate(sizes):
            due[:, column] = known_at(patients.entry, enrolled, delay)
    successes = _running_counts(patients.responds, arm)
    records = {"due": due, "successes": successes[:, sizes], "time": patients.entry[:, sizes - 1]}
    if not chances_of_loss(monitor, truth).any():
        return records | {"seen": successes[trials, due]}
    for name, flags in (("seen", patients.responds & ~patients.lost), ("lost", patients.lost)):
        counts = _running_counts(flags, arm)
        records |= {name: counts[trials, due], f"final_{name}": counts[:, sizes]}
    return records


def _running_counts(flags: Bools, arm: Ints) -> Array:
    """By trial, number enrolled and arm."""
    counts = np.zeros((len(flags), len(arm) + 1, 2), np.int16)
    for each in (0, 1):
        counts[:, 1:, each] = (flags & (arm == each)).cumsum(axis=1)
    return counts


def final_counts(records: Records, trials: Ints, column: Ints | int) -> tuple[Array, Array]:
    """The known successes and the lost outcomes, by trial and arm, once all have fallen due."""
    if "lost" in records:
        return records["final_seen"][trials, column], records["final_lost"][trials, column]
    return records["successes"][trials, column], np.zeros((len(trials), 2), np.int16)


def conduct(monitor: Monitor, records: Records) -> TrialEnds:
    """Take each trial through its looks, its extensions and its final analysis."""
    sizes, planned = checkpoints(monitor), len(monitor.looks)
    column = np.full(len(records["due"]), planned)
    reject = np.zeros(len(column), bool)

    def stop(seen: KnownCounts) -> Ints:
        look = monitor.look(seen)
        return look.efficacy.astype(np.int64) - look.futility

    running = np.arange(len(column))
    for look in range(planned):
        stops = _apply(stop, monitor, records, running, look)
        column[running[stops != 0]] = look
        reject[running[stops > 0]] = True
        running = running[stops == 0]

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
        seen, lost = final_counts(records, here, place)
        enrolled = monitor.split(int(sizes[place]))
        for alike, (lost_control, lost_arm) in _groups(*lost.T):
            succeeds = monitor.succeeds((enrolled[0] - lost_control, enrolled[1] - lost_arm))
            reject[here[alike]] = succeeds[seen[alike, 0], seen[alike, 1]]
    return TrialEnds(column, reject)


def _apply(
    rule: Callable[[KnownCounts], Array],
    monitor: Monitor,
    records: Records,
    trials: Ints,
    column: int,
) -> Ints:
    """A rule's answer for each of `trials`, from one table for each number due and lost."""
    enrolled = monitor.split(int(checkpoints(monitor)[column]))
    due, seen = records["due"][trials, column], records["seen"][trials, column]
    losses = records["lost"][trials, column].T if "lost" in records else ()
    answers = np.empty(len(trials), np.int64)
    for alike, (count, *by_arm) in _groups(due, *losses):
        lost = (by_arm[0], by_arm[1]) if by_arm else (0, 0)
        control, arm = seen[alike, 0], seen[alike, 1]
        samples = [
            Sample(patients - gone, np.arange(int(successes.min()), int(successes.max()) + 1))
            for patients, gone, successes in zip(
                monitor.split(count), lost, (control, arm), strict=True
            )
        ]
        table = rule(KnownCounts(samples, enrolled, lost))
        answers[alike] = table[control - samples[0].successes[0], arm - samples[1].successes[0]]
    return answers


def _groups(*counts: Array) -> Iterator[tuple[Ints | slice, list[int]]]:
    """The trials that agree in all these counts, with the counts that they share."""
    if not len(counts[0]):
        return
    varying = [count for count in counts if count.min() < count.max()]
    if not varying:
        yield slice(None), [int(count[0]) for count in counts]
        return
    order = np.lexsort(varying)
    changes = np.any([np.diff(count[order]) != 0 for count in varying], axis=0)
    for alike in np.split(order, np.flatnonzero(changes) + 1):
        yield alike, [int(count[alike[0]]) for count in counts]
