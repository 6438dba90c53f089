"""A simulated trial, look by look."""

import numpy as np

from phase23.designs.predictive.monitor import Monitor
from phase23.designs.predictive.rules import History, Verdict, next_step, snapshot
from phase23.designs.predictive.simulation import Patients
from phase23.protocol.data import AnalysisOptions, ExampleTrial
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.response import superiority
from phase23.trial.binary import known_at

LOOK_COLUMNS = ("Look", "Enrolled", "Known", "Posterior", "Predictive", "Decision")


def example(monitor: Monitor, patients: Patients, trial: int) -> ExampleTrial:
    """Follow one simulated trial as a monitoring committee would."""
    arm, entry = patients.arm, patients.entry[trial]
    lost = np.zeros(len(arm), bool) if patients.lost is None else patients.lost[trial]
    history = History(arm, np.where(lost, np.nan, patients.responds[trial]), lost)
    rows: list[tuple[Cell, ...]] = []

    def meet(enrolled: int, due: int, extensions: int) -> Verdict:
        counts = history.counts(enrolled, due)
        verdict, seen = next_step(monitor, counts, extensions), snapshot(counts)
        posterior = superiority(monitor.priors, seen.samples).item()
        predictive = monitor.predictive(seen, max(verdict.size, monitor.parameters.n)).item()
        sizes = enrolled, sum(counts.known)
        rows.append((str(len(rows) + 1), *sizes, posterior, predictive, verdict.decision))
        return verdict

    schedule, extensions = [*monitor.looks, monitor.parameters.n], 0
    while schedule:
        enrolled = schedule.pop(0)
        due = int(known_at(entry, enrolled, monitor.trial.delay))
        verdict = meet(enrolled, due, extensions)
        if verdict.decision == "extend":
            schedule, extensions = [verdict.size], extensions + 1
        elif verdict.decision != "continue":
            break
    if verdict.decision == "continue":
        due = enrolled
        verdict = meet(enrolled, due, monitor.extensions)

    columns = {
        "arm": arm[:enrolled] * (monitor.trial.standard is None),
        "value": np.where(np.arange(enrolled) < due, history.value[:enrolled], np.nan),
    }
    if patients.lost is not None:
        columns["lost"] = 1.0 * (lost[:enrolled] & (np.arange(enrolled) < due))
    return ExampleTrial(
        columns | ({"entry": entry[:enrolled]} if monitor.trial.accrual else {}),
        Table("Looks", LOOK_COLUMNS, rows, (None, 0, 0, 4, 4, None)),
        verdict.decision,
        AnalysisOptions(stage=extensions + 1 if extensions else None),
    )
