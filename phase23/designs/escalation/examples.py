"""Simulated trials as data files, with a row for each cohort's decision."""

from collections.abc import Sequence

import numpy as np

from phase23.designs.escalation.numerics.counts import NO_DOSE
from phase23.designs.escalation.simulation import SimulatedTrials
from phase23.protocol.data import AnalysisOptions, Decision, ExampleTrial
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.arrays import Array


def example(trials: SimulatedTrials, trial: int, amounts: Sequence[float]) -> ExampleTrial:
    """`amounts` are the doses as a data file has them."""
    plan, size = trials.plan, int((trials.dose[trial] != NO_DOSE).sum())
    rows, end = (trial, slice(size)), trials.duration[[trial]]
    pending = trials.pending(np.array([trial]), size, end)[0] & plan.weighted
    patients: dict[str, Array] = {"dose": np.array(amounts)[trials.dose[rows]]}
    if plan.accrual:
        patients["entry"] = trials.entry[rows]
    if plan.weighted:
        patients["time"] = np.where(pending, end - trials.entry[rows], trials.at_risk[rows])
    patients["toxicity"] = (trials.toxic[rows] & ~pending).astype(float)

    decision: Decision = "toxicity" if trials.selected[trial] == NO_DOSE else "select"
    # Outcomes that come after enrolment has ended early may no longer show why it did.
    final = plan.weighted and plan.policy.enough and size < plan.patients and not pending.any()
    options = AnalysisOptions(final=bool(final) or None)
    return ExampleTrial(patients, _looks(trials, trial, size), decision, options)


def _looks(trials: SimulatedTrials, trial: int, patients: int) -> Table:
    plan, only = trials.plan, np.array([trial])
    rows: list[list[Cell]] = []
    for number, cohort in enumerate((one for one in plan.cohorts if one.stop <= patients), 1):
        if cohort.stop < patients:
            outcome = f"next dose {trials.dose[trial, cohort.stop] + 1}"
            arrival = trials.entry[only, cohort.stop]
            date = arrival if plan.weighted else trials.all_known(only, cohort.stop)
        else:
            selected, date = trials.selected[trial], trials.duration[only]
            outcome = "stop for toxicity" if selected == NO_DOSE else f"select dose {selected + 1}"
        toxicities = int(trials.toxic[trial, cohort].sum())
        row: list[Cell] = [
            number,
            int(trials.dose[trial, cohort.start]) + 1,
            cohort.stop,
            toxicities,
        ]
        if plan.accrual:
            pending = int(trials.pending(only, cohort.stop, date).sum())
            row += [float(date[0]), *([pending] if plan.weighted else [])]
        rows.append([*row, outcome])
    timing = (["Decided at"] if plan.accrual else []) + (["Pending then"] if plan.weighted else [])
    columns = ["Cohort", "Dose", "Patients so far", "Toxicities in cohort", *timing, "Decision"]
    return Table("Cohorts", columns, rows)
