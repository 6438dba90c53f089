"""The design in words, tables and figures."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from phase23.designs.stallard.conduct import Evidence
from phase23.designs.stallard.plan import Plan
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Trial
from phase23.protocol.data import Decision
from phase23.protocol.design import Estimates, Method
from phase23.protocol.exhibits import Bars, Cell, Figure, Line, Table
from phase23.stats.sequential import crossings
from phase23.trial.sequential.boundary import listed

_MOST_BARS = 12  # scenarios in the figure of the selection
_STATISTICS = {
    "normal": "the difference in means over its standard error",
    "binary": "the difference in response rates over its pooled standard error",
    "survival": "the log-rank statistic",
}


def rules(plan: Plan) -> Iterator[str]:
    setup, trial = plan.setup, plan.setup.trial
    arms = f"{trial.arms} experimental arm{'s' * (trial.arms > 1)}"
    ratio = "equally" if trial.allocation == 1 else f"{trial.allocation:g} an arm to 1 on control,"
    yield (
        f"Patients are randomized {ratio} among {arms} and a control. "
        f"An arm's Z is {_STATISTICS[trial.endpoint]}, against the control."
    )
    yield from _selection_look(setup)
    yield f"{_selection_rule(trial)} on with the control."
    if setup.combines:
        weights = np.sqrt(np.diff(setup.stages, prepend=0) / setup.n[-1])
        yield (
            "An arm's statistic is that of the closed test: Dunnett p-values from each stage, "
            f"combined by the inverse normal method with the weights {_numbers(weights)}."
        )
    else:
        yield "The statistic is the selected arm's Z on all its data so far, stage 1 included."
    for look in range(setup.looks):
        yield from _look_rule(plan, look)
    nominal = "nominally " * setup.is_approximate
    yield (
        f"The efficacy bounds come from {trial.efficacy.describe()}. With the selection, the "
        f"one-sided familywise error is {nominal}at most {plan.alpha:.4g}."
    )


def _numbers(values: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{value:.3f}" for value in values)


def _selection_look(setup: Setup) -> Iterator[str]:
    trial = setup.trial
    if trial.endpoint == "survival":
        yield (
            f"Look 1 falls at {setup.events_due(setup.n[0], trial.arms)} events over all arms. "
            f"Accrual goes on throughout, up to {setup.enrolment().patients:.0f} patients."
        )
    elif setup.uses_short_term:
        source = "planned" if setup.estimates_variance else "assumed"
        yield (
            f"Look 1 falls when {setup.n[0]} patients an arm have the long-term outcome and "
            f"{setup.stage_one} the short-term one. By double regression, at the {source} "
            f"correlation of {trial.rho:g}, they are worth {setup.effective_n:.1f} "
            "long-term outcomes."
        )
    else:
        yield f"Look 1 falls when {setup.n[0]} patients an arm have their outcome."


def _selection_rule(trial: Trial) -> str:
    rule = trial.selection
    if trial.takes_the_best:
        return "The arm with the largest Z goes"
    conditions = []
    if trial.slots < trial.arms:
        conditions.append(f"Z is among the {trial.slots} largest")
    if rule.within is not None:
        conditions.append(f"estimated effect lies within {rule.within:g} of the largest")
    if rule.threshold is not None:
        conditions.append(f"estimated effect is at least {rule.threshold:g}")
    return f"The arms whose {' and whose '.join(conditions)} go" if conditions else "All arms go"


def _look_rule(plan: Plan, look: int) -> Iterator[str]:
    setup = plan.setup
    upper, lower = listed([plan.bounds.upper[look], plan.bounds.lower[look]])
    unit = "events an arm, on average" if setup.trial.endpoint == "survival" else "patients an arm"
    when = f"At look {look + 1}" + (f", with {setup.n[look]} {unit}" if look else "")
    if look == setup.looks - 1:
        yield (
            f"{when}, the trial ends. A selected arm is found better than the control if its "
            f"statistic is {upper:.3f} or more."
        )
        return
    stops = []
    if upper is not None:
        stops.append(f"for efficacy if a selected arm's statistic is {upper:.3f} or more")
    if lower is not None:
        stops.append(f"for futility if no selected arm's statistic reaches {lower:.3f}")
    if look == 0 and setup.trial.selection.threshold is not None:
        stops.append("for futility if no arm is selected")
    if stops or look:
        yield f"{when}, the trial {'stops ' + ', and '.join(stops) if stops else 'goes on'}."


def caveats(plan: Plan, method: Method) -> Iterator[str]:
    setup, trial = plan.setup, plan.setup.trial
    if trial.futility is not None and np.isfinite(plan.bounds.lower[:-1]).any():
        yield (
            "The futility bounds are binding: the error rate holds only if they are obeyed."
            if trial.futility.binding
            else "The futility bounds are not binding. The results assume that they are obeyed."
        )
    if setup.is_approximate:
        yield "The bounds and estimates rest on a normal approximation" + (
            ", and so do these results; simulation shows the real error rate."
            if method == "exact"
            else ". The simulation, patient by patient, shows the real error rate."
        )
    else:
        known = "standard deviations and ρ" if setup.uses_short_term else "standard deviation"
        yield f"The analysis takes the {known} to be known; wrong values can inflate the error."
    if setup.estimates_size:
        yield "The bounds are solved anew for the estimate of ρ. Those shown are for the planned ρ."
    if setup.uses_short_term and setup.combines:
        yield "Every stage 1 patient, in dropped arms too, must be followed to the final outcome."
    if trial.endpoint == "survival":
        yield (
            "Survival is exponential. The selection must rest on the log-rank statistics alone: "
            "other news of patients still at risk, such as progression, would inflate the error."
        )
    else:
        yield "Patients enrolled while the outcomes for a look are awaited are not counted."


def bounds_table(plan: Plan) -> Table:
    bounds = plan.bounds._replace(lower=plan.binding_lower)
    spent = crossings(plan.sizes, bounds, plan.null).efficacy.cumsum()
    columns = (plan.setup.n, plan.sizes, listed(plan.bounds.lower), listed(bounds.upper), spent)
    rows = [[look, *row] for look, row in enumerate(zip(*map(list, columns), strict=True), 1)]
    headers = ["Look", "n", "Effective n", "Futility", "Efficacy", "Alpha spent"]
    return Table("Bounds", headers, rows, [0, 0, 1, 4, 4, 5])


def approximation_table(values: Mapping[str, Mapping[str, float]]) -> Table:
    return Table(
        "Normal approximation",
        ["Scenario", "reject", "power", "familywise_error"],
        [[name, *metrics.values()] for name, metrics in values.items()],
        [None, 4, 4, 4],
        "What normal theory predicts, to set beside the simulated rates.",
    )


def looks_table(plan: Plan, evidence: Evidence, trial: int, decisions: Sequence[Decision]) -> Table:
    """One simulated trial, by the selected arm that leads at each look."""
    rows: list[list[Cell]] = []
    for look, decision in enumerate(decisions):
        slot = evidence.leaders()[look, trial]
        rows.append(
            [
                look + 1,
                int(evidence.costs["patients"][look, trial]),
                int(evidence.choice.arm[slot, trial]) + 1,
                float(evidence.cumulative.effect[look, slot, trial]),
                *listed([evidence.statistic[look, slot, trial]]),
                *listed([plan.bounds.lower[look], plan.bounds.upper[look]]),
                decision,
            ]
        )
    headers = ["Look", "Patients", "Arm", "Effect", "Statistic", "Futility", "Efficacy", "Decision"]
    return Table("Looks", headers, rows, [0, 0, 0, 3, 3, 3, 3, None])


def selection_figure(trial: Trial, estimates: Estimates) -> Figure:
    names = list(estimates)[:_MOST_BARS]
    bars = [
        Bars(names, [estimates[name][f"select_{arm}"] for name in names], f"Arm {arm}")
        for arm in range(1, trial.arms + 1)
    ]
    caption = "The chance that each arm is selected at look 1."
    if trial.slots > 1:
        caption += " A whole bar is the mean number of arms selected."
    if len(names) < len(estimates):
        caption += f" The first {len(names)} scenarios are shown."
    return Figure("Selection", "Scenario", "Probability of selection", bars, caption)


def bounds_figure(plan: Plan) -> Figure:
    sides = {"Efficacy": plan.bounds.upper, "Futility": plan.bounds.lower}
    lines = [
        Line(plan.sizes, np.where(np.isfinite(side), side, np.nan), label, markers=True)
        for label, side in sides.items()
        if label == "Efficacy" or np.isfinite(side[:-1]).any()
    ]
    caption = "The bounds on the statistic of a selected arm. Look 1 is the selection."
    return Figure("Bounds", "Effective size an arm", "Statistic", lines, caption)
