"""Simulated trials as data files, each with its looks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phase23.protocol.data import AnalysisOptions, Decision, ExampleTrial
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.wording import and_list
from phase23.stats.arrays import Array, Bools
from phase23.trial.factors import level_columns
from phase23.trial.history import Ending, History
from phase23.trial.loop import Held, Sampler, run
from phase23.trial.outcomes import endings
from phase23.trial.plan import Plan
from phase23.trial.samplers.population import Keys
from phase23.trial.simulation import branch_looks, history_of
from phase23.trial.snapshot import Snapshot
from phase23.trial.steps import steps_of
from phase23.trial.testing.boundary import listed
from phase23.trial.truth import Truth

_HEADERS = ("Look", "Patients", "Time", "Observed", "Statistic", "Bound", "Going on", "Decision")


class _Path(NamedTuple):
    """A plan or its branch, for a batch of trials."""

    plan: Plan
    held: Sequence[Held]
    history: History
    end: Ending


def examples(plan: Plan, truth: Truth, keys: Keys) -> list[ExampleTrial]:
    def read(sampler: Sampler, _: slice) -> list[ExampleTrial]:
        return list(_of_batch(plan, run(steps_of(plan), sampler)))

    scenario = plan.scenario(truth)
    batches = plan.sampler(scenario).batches(plan, scenario, keys, read)
    return [example for batch in batches for example in batch]


def _of_batch(plan: Plan, held: Sequence[Held]) -> Iterator[ExampleTrial]:
    history, _ = history_of(plan, held)
    end, turned = endings(plan, history)
    paths = [_Path(plan, held, history, end)]
    if plan.branch and history.branch and turned:
        paths.append(_Path(plan.branch, branch_looks(plan, held), history.branch, turned))
    judged: list[dict[str, Array]] = [{} for _ in held]
    for place in plan.places:
        judged[place.look] |= place.rule.observed(place, held[place.look].before)
    for trial in range(len(end.last)):
        yield _example(paths if end.branches[trial] else paths[:1], judged, trial)


def _example(
    paths: Sequence[_Path], judged: Sequence[Mapping[str, Array]], trial: int
) -> ExampleTrial:
    main, final = paths[0], paths[-1]
    plan, last = main.plan, int(final.end.last[trial])
    looks = [one.before for one in final.held[: last + 1]]
    is_positive = any(path.end.rejected[..., trial].any() for path in paths)
    decision: Decision = "efficacy" if is_positive else "futility"
    decisions = [*["continue"] * last, decision]
    if (fork := plan.branches_at) is not None and fork < last:
        decisions[fork] = "phase3" if final is main else "phase2"
    patients = _data_file(main, looks, trial)
    if plan.targets[0].sized_on:
        table = _table_of_z(paths, decisions, trial)
    else:
        table = _table_of_rules(paths, judged, decisions, patients.get("entry"), trial)
    if "entry" in patients and not plan.accrual:
        cuts = [one.at[trial] for one in looks]
        patients["stage"] = 1 + np.searchsorted(cuts, patients.pop("entry"))
    at = float(looks[-1].at[trial]) if "entry" in patients else None
    return ExampleTrial(patients, table, decision, _options(paths, judged, trial), at)


def _options(
    paths: Sequence[_Path], judged: Sequence[Mapping[str, Array]], trial: int
) -> AnalysisOptions:
    """With which `analyze` comes to the same decision."""
    plan, _, history, end = paths[-1]
    last, fork = int(end.last[trial]), paths[0].plan.branches_at
    options = AnalysisOptions(look=last + 1)
    if fork is not None and fork < last:
        options = replace(options, stage=2 if plan.parent else 3)
    if end.is_short[trial] and history.last_outcomes is not None:
        return replace(options, final=True)
    is_short = end.is_short[trial] or history.unreached[:last, trial].any()
    lacks_data = any(np.isnan(one[:, trial]).any() for look in judged for one in look.values())
    lacks_data |= history.failed is not None and bool(history.failed[: last + 1, :, trial].any())
    # A real trial's test takes its own sizes and variances, which are only nearly as planned.
    is_as_planned = plan.arms > 1 or plan.factors or any(test.growth for test in plan.tests)
    return replace(options, replay=1) if is_short or lacks_data or is_as_planned else options


def _table_of_z(paths: Sequence[_Path], decisions: Sequence[str], trial: int) -> Table:
    """Of a plain plan that is all in its bounds: its one statistic between them."""
    plan, held, history, end = paths[-1]
    test, looks = plan.tests[0], [one.before for one in held[: len(decisions)]]
    name, own = test.endpoint.name, slice(len(looks))
    bounds = test.with_gates(test.track.bounds).at(own)
    upper, lower = listed(bounds.upper), listed(bounds.lower)
    if end.is_short[trial]:
        upper[-1] = lower[-1] = listed(history.levels_for(plan)[0].own[-1, 0, [trial]])[0]
    columns: dict[str, tuple[Sequence[Cell], int | None]] = {"Look": (range(1, len(looks) + 1), 0)}
    if plan.accrual:
        columns["Time"] = [float(now.at[trial]) for now in looks], 2
    columns["Patients"] = [int(now.size[trial]) for now in looks], 0
    if test.endpoint.counts_events:
        columns["Events"] = history.events[own, trial].tolist(), 0
    if test.stopping.on_estimate:
        columns["Estimate"] = [float(now.compare(name).estimate[0, trial]) for now in looks], None
    columns["Z"] = [float(now.compare(name).z[0, trial]) for now in looks], 3
    columns |= {"Lower": (lower, 3), "Upper": (upper, 3), "Decision": (decisions, None)}
    values, decimals = zip(*columns.values(), strict=True)
    return Table("Looks", tuple(columns), list(zip(*values, strict=True)), decimals)


def _table_of_rules(
    paths: Sequence[_Path],
    judged: Sequence[Mapping[str, Array]],
    decisions: Sequence[str],
    entry: Array | None,
    trial: int,
) -> Table:
    main, final = paths[0], paths[-1]
    names, rows = np.array(list(main.plan.hypothesis_names())), list[list[Cell]]()
    for look, decision in enumerate(decisions):
        now = final.held[look].before
        date, is_own = float(now.at[trial]), look <= main.end.last[trial]
        path = main if is_own else final
        is_open = path.end.is_open[look, :, trial]
        tested = -1 if path.end.is_short[trial] and look == path.end.last[trial] else look
        statistic = path.history.statistic[0, tested, is_open, trial].max(initial=-np.inf)
        bounds = path.history.levels_for(path.plan)[0].own[tested, 0]
        rows.append(
            [
                look + 1,
                int(now.size[trial] if entry is None else np.count_nonzero(entry <= date)),
                date if main.plan.accrual else None,
                _observed(judged[look], is_open, trial) if is_own else None,
                *listed([statistic, bounds[min(trial, len(bounds) - 1)]]),
                ", ".join(names[path.end.kept[look, :, trial] & (tested == look)]) or None,
                decision,
            ]
        )
    note = _observed_note(main.plan, judged[: main.end.last[trial] + 1])
    return Table("Looks", _HEADERS, rows, note=note)


def _observed(judged: Mapping[str, Array], is_open: Bools, trial: int) -> str | None:
    """The values that a look's rules judge, for each open hypothesis."""
    lists = (", ".join(f"{one:.4g}" for one in each[is_open, trial]) for each in judged.values())
    return "; ".join(lists) or None


def _observed_note(plan: Plan, judged: Sequence[Mapping[str, Array]]) -> str:
    by_look = {number: "; ".join(own) for number, own in enumerate(judged, 1) if own}
    measures = list(set(by_look.values()))
    if len(measures) > 1:
        measures = [f"{words} at look {number}" for number, words in by_look.items()]
    whose = ", for each open arm in turn" if plan.arms > 1 else ""
    if plan.subgroup:
        whose = ", in the full population and then the subgroup, while each is open"
    return f"Observed: {and_list(measures)}{whose}." if measures else ""


def _data_file(path: _Path, looks: Sequence[Snapshot], trial: int) -> dict[str, Array]:
    columns, members = looks[-1].data_file(trial), looks[-1].subgroup_members(trial)
    if path.plan.subgroup and members is not None:
        columns[path.plan.subgroup] = members.astype(float)
    if (strata := looks[-1].strata_of(trial)) is not None:
        columns |= level_columns(path.plan.factors, strata)
    if path.history.enrolled is None:
        return columns
    # Dropped arms were run on, and their later patients never enter.
    looks_open = np.append(len(looks), path.end.is_open[..., trial].sum(axis=0))
    cuts = np.array([one.at[trial] for one in looks])[np.minimum(looks_open, len(looks)) - 1]
    entered = columns["entry"] <= cuts[columns["arm"]]
    return {name: values[entered] for name, values in columns.items()}
