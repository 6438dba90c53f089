"""A simulated trial, look by look."""

from phase23.designs.predictive.monitor import Monitor
from phase23.designs.predictive.rules import NextStep, known_counts, next_step
from phase23.protocol.data import AnalysisOptions, ExampleTrial
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.response import superiority
from phase23.trial.binary import known_at
from phase23.trial.binary_outcomes import ArmCounts, PatientHistory

LOOK_COLUMNS = ("Look", "Enrolled", "Known", "Posterior", "Predictive", "Decision")


def example(monitor: Monitor, history: PatientHistory, may_lose: bool) -> ExampleTrial:
    """Follow one simulated trial as a monitoring committee would."""
    rows: list[tuple[Cell, ...]] = []

    def review(enrolled: int, due: int, extensions: int) -> NextStep:
        counts = history.as_known(enrolled, due).tally(2)
        step, seen = next_step(monitor, counts, extensions), known_counts(counts)
        posterior = superiority(monitor.priors, seen.samples).item()
        predictive = monitor.predictive(seen, max(step.size, monitor.parameters.n)).item()
        sizes = enrolled, sum(counts.known)
        rows.append((str(len(rows) + 1), *sizes, posterior, predictive, step.decision))
        return step

    schedule, extensions = [*monitor.looks, monitor.parameters.n], 0
    while schedule:
        enrolled = schedule.pop(0)
        due = int(known_at(history.entry, enrolled, monitor.trial.delay))
        step = review(enrolled, due, extensions)
        if step.decision == "extend":
            schedule, extensions = [step.size], extensions + 1
        elif step.decision != "continue":
            break
    if step.decision == "continue":
        due = enrolled
        step = review(enrolled, due, monitor.extensions)

    known = history.as_known(enrolled, due)
    columns = {"arm": known.arm * (monitor.trial.standard is None), "value": known.value}
    if may_lose:
        columns["lost"] = known.lost.astype(float)
    note = f"{_responses(monitor, known.tally(2))} {step.sentence}"
    return ExampleTrial(
        columns | ({"entry": known.entry} if monitor.trial.accrual else {}),
        Table("Looks", LOOK_COLUMNS, rows, (None, 0, 0, 4, 4, None), note),
        step.decision,
        AnalysisOptions(stage=extensions + 1 if extensions else None),
    )


def _responses(monitor: Monitor, counts: ArmCounts) -> str:
    control, arm = map("{} of {}".format, counts.successes, counts.known)
    if monitor.trial.standard:
        return f"Responders at the end: {arm}."
    return f"Responders at the end: {arm} on the experimental arm, and {control} on control."
