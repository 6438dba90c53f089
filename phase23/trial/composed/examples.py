"""Simulated trials as data files, each with its looks."""

from collections.abc import Iterator, Sequence

import numpy as np

from phase23.protocol.data import AnalysisOptions, Decision, ExampleTrial
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.arrays import Array, Bools, Floats
from phase23.trial.composed import simulation
from phase23.trial.composed.outcomes import hypothesis_names
from phase23.trial.composed.plan import Plan
from phase23.trial.conduct import Held, Schedule
from phase23.trial.population import Keys
from phase23.trial.sequential.boundary import listed
from phase23.trial.snapshot import Snapshot
from phase23.trial.truth import Truth

_HEADERS = ("Look", "Patients", "Time", "Observed", "Statistic", "Bound", "Going on", "Decision")


def examples(plan: Plan, truth: Truth, keys: Keys) -> list[ExampleTrial]:
    schedule = plan.schedule()
    population = plan.population(truth)
    batches = schedule.run(population, keys, lambda held, _: list(_of_batch(plan, schedule, held)))
    return [example for batch in batches for example in batch]


def _of_batch(plan: Plan, schedule: Schedule, held: Sequence[Held]) -> Iterator[ExampleTrial]:
    (arrays, _) = simulation.look_arrays(plan, held)
    end, names = simulation.ending(plan, arrays), np.array(hypothesis_names(plan))
    phase2 = [
        simulation.phase2_look(plan, schedule, held, look) for look in plan.having("otherwise")
    ]
    statistics = np.where(end.is_open, arrays["statistic"][0], -np.inf).max(axis=1)
    judged = [plan.judged(look, one.before) for look, one in enumerate(held)]
    bounds = simulation.levels_of(plan, arrays)[0].own.reshape(len(held), -1)
    bounds = np.broadcast_to(bounds, statistics.shape)
    for trial, last in enumerate(end.last.tolist()):
        looks = [one.before for one in held[: last + 1]]
        tests = list(zip(statistics[: last + 1, trial], bounds[:, trial], strict=False))
        observed = [
            _observed(judged[look], end.is_open[look, :, trial], trial) for look in range(last + 1)
        ]
        positive = end.rejected[..., trial].any()
        if end.as_phase2[trial]:
            looks += phase2
            z = (
                phase2[0]
                .compare(plan.phase2.timing.endpoint)
                .z[phase2[0].arms[:, trial], trial]
                .max()
            )
            tests.append((z, plan.phase2_bound))
            observed.append(None)
            positive |= z >= plan.phase2_bound
        decision: Decision = "efficacy" if positive else "futility"
        decisions = [*["continue"] * last, *["phase2"] * bool(end.as_phase2[trial]), decision]
        patients = _data_file(plan, looks, trial, end.is_open[..., trial])
        rows: list[list[Cell]] = [
            [
                look + 1,
                int(np.count_nonzero(patients["entry"] <= now.at[trial])),
                float(now.at[trial]) if plan.accrual else None,
                observed[look],
                *listed(tests[look]),
                ", ".join(names[end.kept[look, :, trial]]) or None,
                decisions[look],
            ]
            for look, now in enumerate(looks)
        ]
        if not plan.accrual:
            patients["stage"] = 1 + np.searchsorted(
                [one.at[trial] for one in looks], patients.pop("entry")
            )
        is_short = any(one.unreached[trial] for one in held[:last])
        lacks_data = any(np.isnan(one[:, trial]).any() for look in judged for one in look)
        # A real trial's test takes the arms' own sizes, which are the planned ones only nearly.
        replay = 1 if is_short or lacks_data or plan.arms > 1 else None
        options = AnalysisOptions(look=len(looks), replay=replay)
        at = float(looks[-1].at[trial]) if plan.accrual else None
        yield ExampleTrial(patients, Table("Looks", _HEADERS, rows), decision, options, at)


def _observed(by_condition: Sequence[Floats], is_open: Bools, trial: int) -> str | None:
    """The values that a look's conditions judge, for each open hypothesis."""
    lists = (", ".join(f"{one:.4g}" for one in each[is_open, trial]) for each in by_condition)
    return "; ".join(lists) or None


def _data_file(
    plan: Plan, looks: Sequence[Snapshot], trial: int, is_open: Array
) -> dict[str, Array]:
    now = looks[-1]
    columns = now.data_file(trial)
    if plan.subgroup and now.patients.subgroup is not None:
        columns[plan.subgroup] = now.patients.subgroup[trial, now.included[trial]].astype(float)
    if (
        plan.defers and plan.arms > 1
    ):  # dropped arms were run on, and their later patients never enter
        last = np.minimum(np.append(len(looks), is_open.sum(axis=0)), len(looks)) - 1
        entered = (
            columns["entry"] <= np.array([one.at[trial] for one in looks])[last][columns["arm"]]
        )
        return {name: values[entered] for name, values in columns.items()}
    return columns
