"""A simulated trial, look by look."""

from phase23.designs.predictive.course import Review, closing_reviews, interim_reviews
from phase23.designs.predictive.monitor import Monitor
from phase23.designs.predictive.rules import known_counts
from phase23.protocol.data import AnalysisOptions, ExampleTrial
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.response import superiority
from phase23.trial.binary_outcomes import ArmCounts, PatientHistory

LOOK_COLUMNS = ("Look", "Enrolled", "Known", "Posterior", "Predictive", "Decision")


def example(monitor: Monitor, history: PatientHistory, may_lose: bool) -> ExampleTrial:
    """Follow one simulated trial as a monitoring committee would."""
    reviews = list(interim_reviews(monitor, history, monitor.looks))
    if not reviews or reviews[-1].step.decision == "continue":
        reviews += closing_reviews(monitor, history, monitor.parameters.n)
    rows = [(str(look), *_cells(monitor, review)) for look, review in enumerate(reviews, 1)]
    known, step, extensions = reviews[-1].seen, reviews[-1].step, reviews[-1].extensions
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


def _cells(monitor: Monitor, review: Review) -> tuple[Cell, ...]:
    counts = review.seen.tally(2)
    seen = known_counts(counts)
    posterior = superiority(monitor.priors, seen.samples).item()
    predictive = monitor.predictive(seen, max(review.step.size, monitor.parameters.n)).item()
    return review.enrolled, sum(counts.known), posterior, predictive, review.step.decision


def _responses(monitor: Monitor, counts: ArmCounts) -> str:
    control, arm = map("{} of {}".format, counts.successes, counts.known)
    if monitor.trial.standard:
        return f"Responders at the end: {arm}."
    return f"Responders at the end: {arm} on the experimental arm, and {control} on control."
