"""The design's decision on a real trial's data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phase23.designs.stallard.checks import MAX_SELECTED
from phase23.designs.stallard.conduct import TIE, Evidence, Interim, select
from phase23.designs.stallard.finding import Standing, finding
from phase23.designs.stallard.observed import Observed, ObservedTimes, ObservedValues, read_stages
from phase23.designs.stallard.outcomes import rounded_size
from phase23.designs.stallard.plan import Plan
from phase23.designs.stallard.setup import Setup
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Column, Finding, Layout, TrialData
from phase23.stats.arrays import Bools, Ints
from phase23.stats.closed_test import Choice


class Remarks(NamedTuple):
    notes: list[str]
    warnings: list[str]


def layout(setup: Setup) -> Layout:
    endpoint = setup.trial.endpoint
    if endpoint == "survival":
        columns = [Column("time", "time"), Column("event", "binary")]
    else:
        columns = [Column("value", "binary" if endpoint == "binary" else "number", pending=True)]
    if setup.uses_short_term:
        columns.append(Column("short_term", "number", pending=True, optional=True))
    return Layout(setup.trial.arms + 1, [*columns, Column("stage", "number", optional=True)])


def analyze(plan: Plan, data: TrialData, options: AnalysisOptions) -> Finding:
    setup, remarks = plan.setup, Remarks([], [])
    stage = read_stages(setup, data)
    look = _look(setup, data, stage, options, remarks)
    if look == 0 and stage is not None and _only_pending_later(data, stage):
        remarks.notes.append("No later stage has an outcome, so all patients count as stage 1.")
        stage = np.ones_like(stage)
    kind = ObservedTimes if setup.trial.endpoint == "survival" else ObservedValues
    observed = kind(setup, data, stage, look)
    if later := np.count_nonzero(~observed.counted):
        remarks.notes.append(f"Look {look + 1} leaves out the {later} patients of later stages.")
    if options.selected is not None and not 1 <= options.selected <= setup.trial.arms:
        raise InputError(f"--selected must be an arm's number, from 1 to {setup.trial.arms}.")
    previous = _previous(plan, observed, options, remarks)
    if look == 0:
        interim = observed.interim(previous)
        choice = _choose(setup, interim, options, remarks)
        arms, size = list(range(setup.trial.arms)), interim.size.item()
        evidence, contrast = observed.evidence(interim, choice, previous), interim.contrast
    else:
        arms = _went_on(observed, previous, options, remarks)
        size, contrast = observed.size(arms), observed.contrast()
        evidence = _later_evidence(observed, arms, previous)
    remarks.warnings.extend(observed.departures(arms))
    plan = _plan_now(plan, [*previous, size], options)
    found = finding(Standing(plan, look, evidence, contrast, arms, size, data.labels), *remarks)
    if found.decision != "continue" or not _reads_previous(setup):
        return found
    sizes = ",".join(f"{value:.6g}" for value in (*previous, size))
    return replace(found, notes=[*found.notes, f"Give the next look --previous {sizes}."])


def _reads_previous(setup: Setup) -> bool:
    return not setup.combines or setup.trial.endpoint == "survival"


def _has_outcome(data: TrialData) -> Bools:
    """A survival time counts, censored or not."""
    return ~np.isnan(data.columns["value" if "value" in data.columns else "time"])


def _only_pending_later(data: TrialData, stage: Ints) -> bool:
    """Some files give a patient the stage in which the long-term outcome is due."""
    return bool(np.any(stage > 1) and not np.any(_has_outcome(data)[stage > 1]))


def _look(
    setup: Setup, data: TrialData, stage: Ints | None, options: AnalysisOptions, remarks: Remarks
) -> int:
    if options.look is not None:
        if not 1 <= options.look <= setup.looks:
            raise InputError(f"--look must lie between 1 and {setup.looks}.")
        return options.look - 1
    seen = data.columns["event"] > 0 if "event" in data.columns else _has_outcome(data)
    size = np.count_nonzero(seen & (data.arm == 0)) * setup.trial.allocation
    look = int(np.abs(np.array(setup.n) - size).argmin())
    if stage is not None and np.any(seen):
        look = max(look, int(stage[seen].max()) - 1)
    remarks.notes.append(f"The data are taken to be those of look {look + 1}; --look sets it.")
    return look


def _previous(
    plan: Plan, observed: Observed, options: AnalysisOptions, remarks: Remarks
) -> list[float]:
    """The sizes of the earlier looks."""
    look = observed.look
    if options.previous is not None:
        sizes = list(options.previous)
        if len(sizes) != look or np.any(np.diff(sizes, prepend=0) <= 0):
            raise InputError(
                f"--previous needs an increasing size for each of the {look} earlier looks, "
                "counted an arm as `n` is."
            )
        return sizes
    sizes = list(plan.sizes[:look])
    if look and plan.setup.estimates_size and observed.has_stages:
        sizes[0] = observed.interim(sizes).size.item()
    if look and _reads_previous(plan.setup):
        listed = ", ".join(f"{size:.4g}" for size in sizes)
        remarks.notes.append(f"Earlier looks are taken to have had size {listed}; see --previous.")
    return sizes


def _choice_of(arms: Sequence[int]) -> Choice:
    return Choice(np.array(arms).reshape(-1, 1), np.array([len(arms)]))


def _choose(setup: Setup, interim: Interim, options: AnalysisOptions, remarks: Remarks) -> Choice:
    choice, z = select(setup, interim.contrast), interim.contrast.z()[:, 0]
    chosen = choice.arms_of(0)
    if options.selected is not None:
        if z[options.selected - 1] < z.max() - TIE or len(chosen) != 1:
            remarks.warnings.append("--selected overrules the selection rule.")
        return _choice_of([options.selected - 1])
    dropped = np.delete(z, chosen)
    if chosen and np.any(np.abs(dropped - z[chosen[-1]]) <= TIE):
        remarks.warnings.append(
            "Arms tie at the selection, and the first of them is taken. The design draws lots: "
            "give the result with --selected."
        )
    return choice


def _went_on(
    observed: Observed, previous: Sequence[float], options: AnalysisOptions, remarks: Remarks
) -> list[int]:
    setup, arm = observed.setup, observed.data.arm
    if options.selected is not None:
        return [options.selected - 1]
    if not observed.has_stages and setup.trial.arms > 1:
        patients = np.bincount(arm, minlength=setup.trial.arms + 1)[1:]
        second, most = np.sort(patients)[-2:]
        if most - second < (setup.stages[observed.look] - setup.stage_one) / 2 or most == second:
            raise InputError(
                f"{observed.data.source} does not show which arm went on. Add a `stage` column, "
                "or name the arm with --selected."
            )
        remarks.notes.append("The largest arm is taken to be the selected one; see --selected.")
        return [int(patients.argmax())]
    later = observed.counted & (observed.stage > 1) & _has_outcome(observed.data)
    arms = (np.unique(arm[later & (arm > 0)]) - 1).tolist()
    if not arms:
        remarks.notes.append("No arm has later patients, so the selection is worked out again.")
        choice = select(setup, observed.interim(previous).contrast)
        return choice.arms_of(0) or [int(choice.arm[0, 0])]
    if len(arms) > (MAX_SELECTED if setup.combines else 1):
        raise InputError(
            f"{observed.data.source}: {len(arms)} arms have outcomes after stage 1, which the "
            f"{setup.trial.test} test does not cover. If only one went on, name it with --selected."
        )
    if len(arms) > setup.trial.slots:
        remarks.warnings.append("More arms went on than planned. The closed test allows for it.")
    return arms


def _later_evidence(observed: Observed, arms: Sequence[int], previous: Sequence[float]) -> Evidence:
    choice = _choice_of(arms)
    if observed.setup.combines:
        if not observed.has_stages and isinstance(observed, ObservedValues):
            raise InputError(f"{observed.data.source} needs a `stage` column for this test.")
        return observed.evidence(observed.interim(previous), choice, previous)
    # The maximum test reads only the present look, which here stands in for the earlier ones.
    now = observed.contrast().apply(choice.pick)
    looks = now.apply(lambda values: np.tile(values, (observed.look + 1, 1, 1)))
    return Evidence(choice, looks.z(), looks, None, np.array(previous[:1]))


def _plan_now(plan: Plan, sizes: list[float], options: AnalysisOptions) -> Plan:
    """The combination test keeps its weights and bounds, whatever sizes are observed."""
    setup = plan.setup
    if options.replay is not None and setup.estimates_size:
        return plan.resized(rounded_size(plan, np.array(sizes[0])).item())
    if setup.combines or options.replay is not None:
        return plan
    if len(sizes) > 1 and sizes[-1] <= sizes[-2]:
        raise InputError(
            f"The data are worth {sizes[-1]:.4g} observations an arm, no more than the "
            f"{sizes[-2]:.4g} of look {len(sizes) - 1}. Check --look and --previous."
        )
    return plan.observed(sizes)
