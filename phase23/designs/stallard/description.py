"""The design in words, tables and figures."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from phase23.designs.stallard.conduct import Statistics
from phase23.designs.stallard.plan import StoppingPlan
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Trial
from phase23.protocol.data import Decision
from phase23.protocol.design import Estimates, Method
from phase23.protocol.exhibits import Bars, Cell, Figure, Line, Table
from phase23.protocol.wording import time_span
from phase23.stats.sequential import crossings
from phase23.trial.endpoints import KINDS
from phase23.trial.sequential.description import margin_sentences, series
from phase23.trial.testing.boundary import listed

_MOST_BARS = 12  # scenarios in the figure of the selection


def claim(setup: Setup) -> str:
    """What a positive trial shows an arm to be."""
    endpoint = setup.endpoint
    return endpoint.claim + (f" (margin {endpoint.margin:g})" if endpoint.null_effect else "")


def futility_reason(plan: StoppingPlan, look: int) -> str:
    lower = plan.bounds.lower[look]
    if plan.setup.futility_on_trend and plan.stopping.futility:
        least = (plan.stopping.futility.conditional_power or [])[look]
        return f"the selected arm's conditional power at its estimate is below {least:g}"
    if not plan.setup.futility_on_estimate:
        return f"no selected arm's statistic reaches {lower:.3f}"
    scale = plan.conversion.scale
    effect = scale.effect(lower, plan.sizes[look])
    return f"no selected arm's estimate is as good as a {scale.words} of {effect:.4g}"


def rules(plan: StoppingPlan, time_unit: str | None) -> Iterator[str]:
    setup, trial = plan.setup, plan.setup.trial
    arms = f"{setup.arms} experimental arm{'s' * (setup.arms > 1)}"
    arms += f" ({', '.join(trial.arms)})" if isinstance(trial.arms, list) else ""
    ratio = "equally" if trial.allocation == 1 else f"{trial.allocation:g} per arm to 1 on control,"
    better = f"{'higher' if setup.endpoint.sign > 0 else 'lower'} {KINDS[trial.endpoint].noun}"
    yield (
        f"Patients are randomized {ratio} among {arms} and a control. An arm's Z is "
        f"{setup.endpoint.statistic_words}, against the control. A {better} is better."
    )
    yield from margin_sentences(plan.conversion.scale)
    yield from _selection_look(setup, time_unit)
    yield f"{_selection_rule(setup)} on with the control."
    if setup.combines:
        weights = np.sqrt(np.diff(plan.stages, prepend=0) / setup.n[-1])
        yield (
            "An arm's statistic is that of the closed test: Dunnett p-values from each stage, "
            f"combined by the inverse normal method with the weights {series(weights, '.3f')}."
        )
    else:
        yield "The statistic is the selected arm's Z on all its data so far, stage 1 included."
    for look in range(setup.looks):
        yield from _look_rule(plan, look)
    if trial.futility and trial.futility.conditional_power and not setup.futility_on_trend:
        powers = series(trial.futility.conditional_power, "g")
        assumed = "the estimate" if trial.futility.assuming == "estimate" else "the planned effect"
        yield f"The futility bounds stand for a conditional power of {powers} at {assumed}."
    source = f"The efficacy bounds come from {trial.efficacy.describe()}."
    if trial.efficacy.family == "final":
        source = "Efficacy is tested at the last look only."
    yield f"{source} The bounds allow for the selection, at a one-sided alpha of {plan.alpha:.4g}."


def _selection_look(setup: Setup, time_unit: str | None) -> Iterator[str]:
    trial = setup.trial
    if trial.endpoint == "survival":
        yield (
            f"Look 1 falls at {setup.events_due(setup.n[0], setup.arms)} events over all arms. "
            f"Accrual goes on throughout, up to {setup.enrolment.patients:.0f} patients."
        )
    elif setup.uses_short_term:
        source = "planned" if setup.estimates_variance else "assumed"
        yield (
            f"Look 1 falls when {setup.n[0]} patients per arm have the long-term outcome and "
            f"{setup.stage_one} the short-term one. By double regression, at the {source} "
            f"correlation of {trial.rho:g}, they are as precise as "
            f"{setup.effective_n():.1f} long-term outcomes."
        )
    else:
        yield f"Look 1 falls when {setup.n[0]} patients per arm have their outcome."
    if trial.delay and trial.endpoint != "survival":
        early = f", and the short-term one after {time_span(trial.short_term_delay, time_unit)}"
        yield (
            f"The outcome is known {time_span(trial.delay, time_unit)} after entry"
            f"{early * setup.uses_short_term}. Enrolment {'pauses' if trial.pause else 'goes on'} "
            "while an interim look waits for its outcomes."
        )


def _selection_rule(setup: Setup) -> str:
    trial, rule = setup.trial, setup.trial.selection
    if trial.takes_the_best:
        return "The arm with the largest Z goes"
    conditions = []
    if trial.slots < setup.arms:
        conditions.append(f"Z is among the {trial.slots} largest")
    if rule.within is not None:
        conditions.append(f"estimated effect lies within {rule.within:g} of the best")
    if rule.threshold is not None:
        side = "least" if setup.direction > 0 else "most"
        conditions.append(f"estimated effect is at {side} {rule.threshold:g}")
    return f"The arms whose {' and whose '.join(conditions)} go" if conditions else "All arms go"


def _look_rule(plan: StoppingPlan, look: int) -> Iterator[str]:
    setup = plan.setup
    upper, lower = listed([plan.bounds.upper[look], plan.bounds.lower[look]])
    unit = (
        "events per arm, on average" if setup.trial.endpoint == "survival" else "outcomes per arm"
    )
    when = f"At look {look + 1}" + (f", with {setup.n[look]} {unit}" if look else "")
    if look == setup.looks - 1:
        yield (
            f"{when}, the trial ends. A selected arm is found {claim(setup)} if its "
            f"statistic is {upper:.3f} or more."
        )
        return
    stops = []
    if upper is not None:
        stops.append(f"for efficacy if a selected arm's statistic is {upper:.3f} or more")
    if lower is not None:
        stops.append(f"for futility if {futility_reason(plan, look)}")
    if look == 0 and setup.trial.selection.threshold is not None:
        stops.append("for futility if no arm is selected")
    if stops or look:
        yield f"{when}, the trial {'stops ' + ', and '.join(stops) if stops else 'goes on'}."


def caveats(plan: StoppingPlan, method: Method) -> Iterator[str]:
    setup, trial = plan.setup, plan.setup.trial
    if trial.futility is not None and np.isfinite(plan.bounds.lower[:-1]).any():
        yield (
            "The futility bounds are binding: the error rate holds only if they are obeyed."
            if trial.futility.binding
            else "The futility bounds are not binding. The results assume that they are obeyed, "
            "unless they say otherwise."
        )
    if setup.is_approximate:
        yield "The bounds and estimates rest on a normal approximation" + (
            ", and so do the exact values; simulation shows the real error rate."
            if method == "exact"
            else ". The simulation shows the real error rate."
        )
    else:
        known = (
            "standard deviations and the correlation"
            if setup.uses_short_term
            else "standard deviation"
        )
        yield f"The analysis takes the {known} to be known; wrong values can inflate the error."
    if setup.estimates_size:
        yield (
            "The bounds are solved anew for the estimated correlation of the two endpoints. Those "
            "shown are for the planned one."
        )
    if setup.uses_short_term and setup.combines:
        yield "Every stage 1 patient, in dropped arms too, must be followed to the final outcome."
    if trial.endpoint == "survival":
        yield (
            "The selection must rest on the log-rank statistics alone: "
            "other news of patients still at risk, such as progression, would inflate the error."
        )
    elif trial.accrual is None:
        yield "No accrual is given, so patients enrolled while a look waits are not counted."


def bounds_table(plan: StoppingPlan) -> Table:
    bounds = plan.bounds._replace(lower=plan.binding_lower)
    spent = crossings(plan.sizes, bounds, plan.null).efficacy.cumsum()
    columns = (plan.setup.n, plan.sizes, listed(plan.bounds.lower), listed(bounds.upper), spent)
    rows = [[look, *row] for look, row in enumerate(zip(*map(list, columns), strict=True), 1)]
    headers = ["Look", "n", "Effective n", "Futility", "Efficacy", "Alpha spent"]
    counted = "events" if plan.setup.endpoint.counts_events else "outcomes"
    note = (
        f"n counts {counted} per arm."
        + " The effective n adds what the short-term outcomes are worth."
        * plan.setup.uses_short_term
        + " The bounds apply to a selected arm's statistic, and alpha is cumulative."
    )
    return Table("Bounds", headers, rows, [0, 0, 1, 4, 4, 5], note)


def approximation_table(values: Mapping[str, Mapping[str, float]]) -> Table:
    return Table(
        "Normal approximation",
        ["Scenario", "reject", "power", "familywise_error"],
        [[name, *metrics.values()] for name, metrics in values.items()],
        [None, 4, 4, 4],
        "What normal theory predicts, to set beside the simulated rates.",
    )


def looks_table(plan: StoppingPlan, found: Statistics, decisions: Sequence[Decision]) -> Table:
    """One simulated trial, by the selected arm that leads at each look."""
    rows: list[list[Cell]] = []
    for look, decision in enumerate(decisions):
        slot = found.leaders()[look, 0]
        rows.append(
            [
                look + 1,
                int(found.costs["patients"][look, 0]),
                int(found.choice.arm[slot, 0]) + 1,
                plan.setup.direction * float(found.cumulative.effect[look, slot, 0]),
                *listed([found.statistic[look, slot, 0]]),
                *listed([plan.bounds.lower[look], plan.bounds.upper[look]]),
                decision,
            ]
        )
    headers = ["Look", "Patients", "Arm", "Effect", "Statistic", "Futility", "Efficacy", "Decision"]
    return Table("Looks", headers, rows, [0, 0, None, 3, 3, 3, 3, None])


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


def bounds_figure(plan: StoppingPlan, paths: Sequence[Line] = ()) -> Figure:
    sides = {
        "Efficacy": plan.bounds.upper,
        "Futility": plan.obeyed_lower if plan.setup.combines else plan.bounds.lower,
    }
    lines = [
        Line(plan.sizes, np.where(np.isfinite(side), side, np.nan), label, markers=True)
        for label, side in sides.items()
        if label == "Efficacy" or np.isfinite(side[:-1]).any()
    ]
    caption = "The bounds on the statistic of a selected arm. Look 1 is the selection."
    return Figure("Bounds", "Effective size per arm", "Statistic", [*lines, *paths], caption)
