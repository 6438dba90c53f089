"""The design in tables and figures, and what its results rest on."""

from collections.abc import Iterator, Mapping

from phase23.designs.stallard.best_arm import BestArmTest
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Trial
from phase23.protocol.design import Estimates, Method
from phase23.protocol.exhibits import Bars, Figure, Table
from phase23.trial.testing.bound_exhibits import bound_lines
from phase23.trial.testing.boundary import listed

_MOST_BARS = 12  # scenarios in the figure of the selection


def caveats(setup: Setup, method: Method) -> Iterator[str]:
    if setup.is_approximate and method == "exact":
        yield (
            "The bounds and estimates rest on a normal approximation, and so do the exact values; "
            "simulation shows the real error rate."
        )
    elif setup.is_approximate:
        yield (
            "The bounds and estimates rest on a normal approximation. The simulation shows the "
            "real error rate."
        )
    else:
        known = "deviations and the correlation" if setup.uses_short_term else "deviation"
        yield (
            f"The analysis takes the standard {known} to be known; wrong values can inflate the "
            "error."
        )
    if setup.defers_stage_one:
        yield "Every stage 1 patient, in dropped arms too, must be followed to the final outcome."
    if setup.endpoint.counts_events:
        yield (
            "The selection must rest on the log-rank statistics alone: "
            "other news of patients still at risk, such as progression, would inflate the error."
        )
    elif setup.trial.accrual is None:
        yield "No accrual is given, so patients enrolled while a look waits are not counted."


def bounds_table(setup: Setup, test: BestArmTest) -> Table:
    upper, lower, *_ = test.track.bounds
    columns = (setup.n, test.sizes.tolist(), listed(lower), listed(upper), test.spent.cumsum())
    rows = [[look, *row] for look, row in enumerate(zip(*map(list, columns), strict=True), 1)]
    headers = ["Look", "n", "Effective n", "Futility", "Efficacy", "Alpha spent"]
    notes = [f"n counts {setup.endpoint.unit} per arm."]
    if setup.uses_short_term:
        notes.append("The effective n adds what the short-term outcomes are worth.")
    notes.append("The bounds apply to a selected arm's statistic, and alpha is cumulative.")
    return Table("Bounds", headers, rows, [0, 0, 1, 4, 4, 5], " ".join(notes))


def approximation_table(values: Mapping[str, Mapping[str, float]]) -> Table:
    return Table(
        "Normal approximation",
        ["Scenario", "reject", "power", "familywise_error"],
        [[name, *metrics.values()] for name, metrics in values.items()],
        [None, 4, 4, 4],
        "What normal theory predicts, to set beside the simulated rates.",
    )


def selection_figure(trial: Trial, estimates: Estimates) -> Figure:
    names = list(estimates)[:_MOST_BARS]
    bars = [
        Bars(names, [estimates[name][f"select_{arm}"] for name in names], label)
        for arm, label in enumerate(trial.names, 1)
    ]
    caption = "The chance that each arm is selected at look 1."
    if trial.slots > 1:
        caption += " A whole bar is the mean number of arms selected."
    if len(names) < len(estimates):
        caption += f" The first {len(names)} scenarios are shown."
    return Figure("Selection", "Scenario", "Probability of selection", bars, caption)


def bounds_figure(test: BestArmTest) -> Figure:
    lines = list(bound_lines(test.sizes, test.track.bounds))
    caption = "The bounds on the statistic of a selected arm. Look 1 is the selection."
    return Figure("Bounds", "Effective size per arm", "Statistic", lines, caption)
