"""Anderson and Li's design in words, tables and figures."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from phase23.designs.anderson.phases import NAMES, Both, Choices, Phases, choices_of
from phase23.protocol.design import Method
from phase23.protocol.exhibits import Cell, Figure, Line, Mark, Region, Table
from phase23.stats.arrays import Floats, total_chance
from phase23.stats.sequential import Belief, Interim, forecast
from phase23.trial.testing.bound_exhibits import Z_LABEL, assumptions, powers_table
from phase23.trial.testing.boundary import listed
from phase23.trial.two_arms.description import (
    NORMAL_THEORY,
    SURVIVAL_THEORY,
    accrual_sentence,
    bounds_table,
    default_limit_caveat,
    futility_condition,
    limit_sentence,
    series,
    spending_marks,
    statistic_sentence,
    times_note,
)

_DECISIONS = ("Stop for futility", "Phase II", "Phase III", "Stop for efficacy")


class Power(NamedTuple):
    label: str
    by_phase: Both[float]


def derived(phases: Phases) -> dict[str, Any]:
    """`upper` and `lower` are phase III's stopping bounds; each phase's own have the selection."""
    values: dict[str, Any] = {
        "upper": listed(phases.bounds.phase3.upper),
        "lower": listed(phases.bounds.phase3.lower),
        "max_duration": phases.process.limit,
    }
    expected, powers = phases.expected(phases.assumed), _powers_at_selection(phases)
    for phase, name in enumerate(Both._fields):
        values[name] = {
            "events": phases.tracks[phase].rounded.tolist(),
            "upper": listed(phases.selected[phase].upper),
            "lower": listed(phases.selected[phase].lower),
            "expected_time": listed(expected[phase].time),
            **{key: power.by_phase[phase] for key, power in powers.items()},
        }
    by_prior = _choices_by_prior(phases)
    values["prior_decisions"] = {name: choices._asdict() for name, choices in by_prior.items()}
    return values


def _powers_at_selection(phases: Phases) -> dict[str, Power]:
    """The paper's Table 3."""
    now = Interim(phases.parameters.select, phases.parameters.common_events[-1])
    later, trend = slice(phases.common, None), Belief(now.z / now.information**0.5)

    def powers(belief: Belief) -> Iterator[float]:
        for track in phases.tracks:
            stops = forecast(now, track.counts[later], track.bounds.at(later), belief)
            yield total_chance(stops.efficacy)

    cases = assumptions(phases.scale, phases.alternative, phases.trial.priors)
    return {key: Power(label, Both(*powers(belief or trend))) for key, label, belief in cases}


def _choices_by_prior(phases: Phases) -> dict[str, Choices]:
    scale, priors = phases.scale, phases.trial.priors
    return {name: phases.choices(prior.belief(scale)) for name, prior in priors.items()}


def _in_turn(bounds: Floats) -> str:
    return series(listed(bounds), ".3f") + (" in turn" if len(bounds) > 1 else "")


def rules(phases: Phases) -> Iterator[str]:
    process, common, time_unit = phases.process, phases.common, phases.spec.time_unit
    enrolment, bounds = process.enrolment, phases.bounds.phase3
    yield accrual_sentence(process.patients, enrolment.share, enrolment.duration, time_unit)
    stops = [
        f"for {reason} if Z is {relation} {_in_turn(values[:common])}"
        for reason, relation, values in (
            ("efficacy", "at least", bounds.upper),
            ("futility", "below", bounds.lower),
        )
        if np.isfinite(values[:common]).any()
    ]
    binds = ""
    if np.isfinite(bounds.lower[:common]).any():
        binds = " The futility rule is not binding."
        if phases.trial.futility_binding:
            binds = " The futility rule is binding: the overall type I error counts on it."
    yield (
        f"The data are analysed after {series(phases.phase3.rounded[:common], 'd')} events. "
        + statistic_sentence(phases.compared.statistic_words, "lower hazard", process.scale)
        + (f" The trial stops {', and '.join(stops)}." if stops else "")
        + binds
    )
    yield (
        f"Otherwise, at {phases.phase3.rounded[common - 1]} events it goes on as phase III if Z is "
        f"at least {phases.parameters.select:.3f}, and else stops enrolment and goes on as "
        "phase II."
    )
    for name, track in zip(NAMES, phases.tracks, strict=True):
        lower = track.bounds.lower[common:-1]
        size = track.spent_by(track.bounds.without_futility()).sum()
        futility = ""
        if np.isfinite(lower).any():
            condition = futility_condition(track.stopping, track.bounds, slice(common, -1))
            binding = "binding" if track.stopping.binding else "not binding"
            futility = f" It stops for futility if {condition}; this rule is {binding}."
        yield (
            f"{name} is analysed after {series(track.rounded[common:], 'd')} events, and is "
            f"positive if Z is at least {_in_turn(track.bounds.upper[common:])}, from "
            f"{track.stopping.efficacy.describe()}. With futility and selection ignored, its "
            f"bounds spend a one-sided alpha of {size:.4g}.{futility}"
        )
    if phases.trial.max_duration:
        yield limit_sentence(process, time_unit)


def caveats(phases: Phases, method: Method) -> Iterator[str]:
    if method == "exact":
        yield from (NORMAL_THEORY, SURVIVAL_THEORY)
    if not phases.trial.max_duration:
        yield default_limit_caveat(phases.process, phases.spec.time_unit)
    yield (
        "The error rates hold only if the futility and selection rules are obeyed. If they are "
        "not, the type I error of phase III is at most the `reject_phase3_nonbinding`."
    )
    if phases.may_overrule:
        yield (
            "A limit on the type I error, overall or of one phase, is judged with the "
            "non-binding futility bounds ignored, and the selection obeyed."
        )
    yield (
        "The overall type I error and power count a positive result of either phase. A positive "
        "phase II has met a bound of its own, and is not a phase III result."
    )


def tables(phases: Phases) -> Iterator[Table]:
    scale, expected = phases.scale, phases.expected(phases.assumed)
    when = times_note(phases.planning, phases.spec.time_unit)
    for name, track, bounds, looks in zip(
        NAMES, phases.tracks, phases.bounds, expected, strict=True
    ):
        effect = "Hazard ratio", scale.effect
        table = bounds_table(f"{name} bounds", track, bounds, "events", effect, looks.time)
        yield replace(table, note=table.note + when)
    yield _decision_table(phases)
    powers = _powers_at_selection(phases).values()
    columns = {name: [p.by_phase[phase] for p in powers] for phase, name in enumerate(NAMES)}
    table = powers_table([power.label for power in powers], columns)
    yield replace(
        table,
        title=f"Power from the selection bound, Z = {phases.parameters.select:.4g}",
        note="The chance of a positive result in each phase, for a trial whose Z is on this bound "
        "at the adaptation. Predictive power averages it over the posterior from each prior.",
    )


def _decision_table(phases: Phases) -> Table:
    """The paper's Table 2."""
    index, bounds = phases.common - 1, phases.bounds.phase3
    events = phases.phase3.counts[index]
    starts = [None, *listed([bounds.lower[index], phases.parameters.select, bounds.upper[index]])]
    ratios = [None if z is None else phases.scale.effect(z, events) for z in starts]
    rows: list[list[Cell]] = [["Z from", *starts], ["Hazard ratio below", *ratios]]
    for name, truth in phases.spec.scenarios.items():
        rows.append([name, *choices_of(phases.stops(phases.expected(truth)), phases.common)])
    rows += [[f"Prior {name}", *choices] for name, choices in _choices_by_prior(phases).items()]
    by_prior = " and averaged over each prior" if phases.trial.priors else ""
    return Table(
        f"Decisions by the adaptation at {events:.0f} events",
        ("", "Futility", "Phase II", "Phase III", "Efficacy"),
        rows,
        (None, 3, 3, 3, 3),
        "The first two rows show where each decision begins. The others are its probability by "
        f"normal theory, in each scenario{by_prior}.",
    )


def figures(phases: Phases) -> Iterator[Figure]:
    yield _regions(phases)
    ratios = np.geomspace(0.4, 1.5, 61) * (phases.trial.margin or 1)
    chances = [phases.choices(Belief(phases.scale.drift(ratio))) for ratio in ratios]
    yield Figure(
        "Decisions by the adaptation",
        "True hazard ratio",
        "Probability",
        [Line(ratios, y, name) for name, y in zip(_DECISIONS, np.transpose(chances), strict=True)],
        "By normal theory, with proportional hazards.",
        y_range=(0, 1),
    )
    marks = [
        mark
        for name, track in zip(NAMES[::-1], phases.tracks[::-1], strict=True)
        for mark in spending_marks(track, f"{name} ", beta=False)
    ]
    caption = "The type I error of each phase, were it followed whatever the selection says."
    yield Figure("Error spending", "Events", "Cumulative one-sided error", marks, caption)


def _regions(phases: Phases) -> Figure:
    """The paper's Figure 1, with the bounds of the other looks beside it."""
    index, select, bounds = phases.common - 1, phases.parameters.select, phases.bounds.phase3
    every = np.concatenate([[select], *(np.append(*own[:2]) for own in phases.bounds)])
    every = every[np.isfinite(every)]
    low, high = every.min() - 1, every.max() + 1
    edges = np.clip([low, bounds.lower[index], select, bounds.upper[index], high], low, high)
    most = max(track.counts[-1] for track in phases.tracks)
    left, right = phases.phase3.counts[index] + np.array([-0.02, 0.02]) * most
    marks: list[Mark] = [
        Region([left, right, right, left], [bottom, bottom, top, top], name)
        for name, bottom, top in zip(_DECISIONS, edges, edges[1:], strict=False)
        if bottom < top
    ]
    # Phase III comes first, so that phase II's line has the colour of its region.
    for name, track, selected in [*zip(NAMES, phases.tracks, phases.selected, strict=True)][::-1]:
        # Out along the upper bounds and back along the lower ones, which meet at the last look.
        # A look without a bound leaves a gap.
        x = np.append(track.counts, track.counts[-2::-1])
        y = np.append(selected.upper, selected.lower[-2::-1])
        marks.append(Line(x, np.where(np.isfinite(y), y, np.nan), f"{name} bounds", markers=True))
    caption = (
        "The bar shows the decision at the adaptation. The chosen phase then goes on while Z stays "
        "between its bounds, which apply only at the marked looks."
    )
    return Figure("Decision regions", "Events", Z_LABEL, marks, caption, y_range=(low, high))
