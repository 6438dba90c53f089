"""Simulated trials: what is recorded at every look, and where the bounds then make them end.

Arrays go by look, hypothesis and trial. Records, as the engine wants them, have the trial first.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phase23.protocol.design import Records
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.composed.plan import Plan
from phase23.trial.composed.planned_test import PlannedTest
from phase23.trial.conduct import Held, Schedule
from phase23.trial.confirmation import Stages
from phase23.trial.estimation import Leader
from phase23.trial.familywise import Levels, rejections
from phase23.trial.hypotheses import Comparisons, open_hypotheses
from phase23.trial.metrics import at_look, some
from phase23.trial.population import Keys
from phase23.trial.snapshot import Snapshot
from phase23.trial.truth import Truth

Arrays = dict[str, Array]  # with the trial last
PATIENTS, EVENTS, TIME = range(3)  # the rows of the costs
UNBOUND = "unbound "  # marks the records of a second run, in which non-binding rules are ignored


class Ending(NamedTuple):
    last: Ints  # the look, from 0
    rejected: Bools  # by then, by endpoint and hypothesis
    is_open: Bools  # when each look falls
    kept: Bools  # after each look, in trials that go on from it
    as_phase2: Bools


def chunk_size(plan: Plan) -> int:
    """It rests on orders of magnitude only, so that candidates of like size share their streams."""
    return min(2 * 10 ** max(round(6 - math.log10(plan.patients_to_draw)), 0), 5000)


def joined(batches: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([one[name] for one in batches], axis=-1) for name in batches[0]}


def record(plan: Plan, truth: Truth, keys: Keys, estimating: bool) -> Records:
    population = plan.population(truth)

    def run(schedule: Schedule, estimating: bool) -> Arrays:
        batches = list(
            schedule.run(population, keys, lambda held, _: _read(plan, schedule, held, estimating))
        )
        arrays = joined([one for one, _ in batches])
        if estimating:
            arrays |= _estimates(plan, arrays, [leaders for _, leaders in batches])
        return arrays

    arrays = run(plan.schedule(), estimating)
    if not plan.defers and not plan.is_binding:
        arrays |= {UNBOUND + name: one for name, one in run(plan.schedule(True), False).items()}
    return {name: np.moveaxis(values, -1, 0) for name, values in arrays.items()}


def _read(
    plan: Plan, schedule: Schedule, held: Sequence[Held], estimating: bool
) -> tuple[Arrays, list[Leader]]:
    arrays, stages = look_arrays(plan, held)
    for look in plan.having("otherwise"):
        final = phase2_look(plan, schedule, held, look)
        deciding = sorted({one.endpoint.name for one in plan.looks[look].require})
        arrays |= {
            "phase2 z": np.where(final.arms, final.compare(plan.phase2.timing.endpoint).z, -np.inf),
            "phase2 costs": costs_at(plan, final),
            "decision z": np.array([held[look].before.compare(name).z for name in deciding]),
        }
    if not estimating:
        return arrays, []
    is_open = ending(plan, arrays).is_open
    return arrays, [
        leader(plan, one.before, is_open[look], arrays["statistic"][0, look], stages[look])
        for look, one in enumerate(held)
    ]


def phase2_look(plan: Plan, schedule: Schedule, held: Sequence[Held], look: int) -> Snapshot:
    """How every trial would end, were it to go on from this look as phase II."""
    now, most = held[look], np.full(len(held[look].unreached), plan.phase2.patients)
    return schedule.hold(
        plan.phase2.timing, now.resumed(), now.before, most, held[: look + 1]
    ).before


def look_arrays(plan: Plan, held: Sequence[Held]) -> tuple[Arrays, list[Stages | None]]:
    """Also the first endpoint's stages, at the looks that test it."""
    arrays = {
        "open": np.array([open_hypotheses(one.before) for one in held]),
        "kept": np.array([open_hypotheses(one.after) for one in held]),
        "enrolled": np.array([one.before.enrolled for one in held]),
        "costs": np.array([costs_at(plan, one.before) for one in held]),
        "unreached": np.array([one.unreached for one in held]),
    }
    arrays["statistic"] = np.full((len(plan.tests), *arrays["open"].shape), -np.inf)
    stages: list[Stages | None] = [None] * len(held)
    for index, planned in reversed(list(enumerate(plan.tests))):
        for look in planned.monitoring.tested:
            found = planned.test.stages(held[look].before)
            arrays["statistic"][index, look] = planned.test.statistic(held[look].before, found)
            stages[look] = None if index else found
    if any(test.information_varies for test in plan.tests):
        by_look = [[test.levels_at(one.before) for one in held] for test in plan.tests]
        arrays["levels"] = np.array(by_look).swapaxes(1, 2)
    for look in plan.having("require") * plan.defers:
        conditions = plan.completed(plan.looks[look].require)
        arrays[f"require {look}"] = np.array([one.value(held[look].before) for one in conditions])
    for look in plan.having("resize"):
        arrays["resized"] = np.asarray(held[look].actions[-1].last_count) > 0
    return arrays, stages


def costs_at(plan: Plan, snapshot: Snapshot) -> Floats:
    """The patients, the events on the tested endpoint, and the time."""
    endpoint = plan.tests[0].endpoint
    events = (
        snapshot.outcomes(endpoint.name).sum(axis=0) if endpoint.is_survival else 0 * snapshot.at
    )
    return np.array([snapshot.size, events, snapshot.at])


def ending(plan: Plan, arrays: Arrays, binding_only: bool = False) -> Ending:
    """Apply the bounds, and the conditions that were deferred."""
    is_open, kept = arrays["open"].copy(), arrays["kept"].copy()
    for look in plan.having("require") * plan.defers:
        if plan.looks[look].binding or not binding_only:
            conditions = plan.completed(plan.looks[look].require)
            for condition, value in zip(conditions, arrays[f"require {look}"], strict=True):
                met = condition.is_met(value)
                kept[look:] &= met
                is_open[look + 1 :] &= met
    statistics = np.where(is_open, arrays["statistic"], -np.inf)
    rejected, is_over = verdicts(plan, statistics, levels_of(plan, arrays))
    kept &= ~is_over[:, None]
    kept[-1] = False
    last = (~kept.any(axis=1)).argmax(axis=0)
    kept &= (np.arange(len(kept))[:, None] < last)[:, None]
    as_phase2 = np.isin(last, plan.having("otherwise")) & ~at_look(is_over, last)
    return Ending(last, at_look(rejected.swapaxes(0, 1), last), is_open, kept, as_phase2)


def levels_of(plan: Plan, arrays: Arrays) -> list[Levels]:
    """By endpoint: each trial's own bounds, where they were recorded."""
    if "levels" in arrays:
        return [Levels(*sides) for sides in arrays["levels"]]
    return [test.levels for test in plan.tests]


def verdicts(plan: Plan, statistics: Floats, levels: Sequence[Levels]) -> tuple[Bools, Bools]:
    """What is rejected by each look; and by look and trial, whether the tests end the trial."""
    rejected = rejections(statistics, levels)
    is_over = some(rejected.all(axis=0), axis=1) & (not plan.stops_each)
    if len(levels) > 1 and np.all(levels[1].own == np.inf):
        # In a fixed sequence, nothing is left to confirm once the first endpoint has failed.
        final = plan.tests[0].monitoring.tested[-1]
        is_over[final:] |= ~some(rejected[0, final:], axis=1)
    return rejected, is_over


def leader(
    plan: Plan,
    now: Snapshot,
    is_open: Bools,
    statistic: Floats,
    stages: Stages | None,
    test: int = 0,
    among: Bools | None = None,
) -> Leader:
    """The open hypothesis, `among` some, with the largest statistic. Where those tie, Z decides."""
    planned = plan.tests[test]
    whole = Comparisons.of(now, planned.endpoint.name)
    if stages is None or planned.estimating is not planned.test:
        stages = planned.estimating.stages(now)
    rank = np.maximum(statistic, -100) + 1e-6 * np.arctan(whole.z)
    rank = np.where(is_open if among is None else among, rank, -np.inf)
    rivals, seen = is_open, is_open
    if stages.second:
        rivals = open_hypotheses(now.earlier[plan.adaptation])
        seen = open_hypotheses(now.earlier[plan.adaptation - 1]) | (plan.adaptation == 0)
    index, slope = rank.argmax(axis=0), _earlier_slope(planned, now)
    return Leader.of(index, whole, stages, rivals.sum(axis=0), seen, plan.correlation, slope)


def _earlier_slope(test: PlannedTest, now: Snapshot) -> Floats:
    """As `Leader` has it. It is needed where one hypothesis has a combination test."""
    earlier = [look for look in test.monitoring.tested if look < len(now.earlier)]
    if not (earlier and test.plan.combines and test.plan.hypotheses == 1):
        return np.zeros(len(now.at))
    then = now.earlier[earlier[-1]]
    stages = test.staged.stages(then.narrowed(np.ones_like(then.arms), None))
    first = np.sqrt(stages.first.information[0])
    if not stages.second:
        return first
    second = sum(weight * np.sqrt(part.information[0]) for weight, part in stages.second)
    share = test.shares[earlier[-1]]
    return math.sqrt(share) * first + math.sqrt(1 - share) * second


def deciding_look(statistics: Floats, bounds: Floats) -> Ints:
    """Where one endpoint's test ends: at its first crossing, or else at its last bound.

    The stagewise ordering stops there, even if the trial goes on for other arms or endpoints.
    """
    bounds = bounds.reshape(len(bounds), 1, -1)
    is_over = some(statistics >= bounds, axis=1)
    is_over[max(np.flatnonzero((bounds < np.inf).any(axis=(1, 2))), default=-1)] = True
    return is_over.argmax(axis=0)


def _estimates(plan: Plan, arrays: Arrays, leaders: Sequence[Sequence[Leader]]) -> Arrays:
    """At the look where the first test ends; NaN where the data hold next to no information."""
    first, end = plan.tests[0], ending(plan, arrays)
    statistics = np.where(end.is_open, arrays["statistic"][0], -np.inf)
    decided = np.minimum(deciding_look(statistics, levels_of(plan, arrays)[0].own), end.last)
    estimator = first.estimator(first.bounds, first.monitoring)
    estimates, index = np.full((7, len(end.last)), np.nan), np.zeros(len(end.last), np.int64)
    for look, batches in enumerate(zip(*leaders, strict=True)):
        informed = np.concatenate([one.is_informed for one in batches])
        if len(rows := np.flatnonzero((decided == look) & informed & ~end.as_phase2)):
            one = Leader.join(batches, rows)
            index[rows] = one.hypothesis
            found = *estimator.adjusted(one, look), *estimator.naive(one), estimator.shrunken(one)
            estimates[:, rows] = found
    return {"estimates": estimates, "leader": index}
