"""A group sequential design in words, tables and figures."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.designs.group_sequential.survival import SurvivalModel
from phase23.protocol.design import Method
from phase23.protocol.exhibits import Figure, Table
from phase23.trial.endpoints import KINDS
from phase23.trial.testing.bound_exhibits import Z_LABEL, bound_lines
from phase23.trial.testing.boundary import listed
from phase23.trial.two_arms.description import (
    NORMAL_THEORY,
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


def rules(endpoint: EndpointModel) -> Iterator[str]:
    trial, track, time_unit = endpoint.trial, endpoint.track, endpoint.spec.time_unit
    bounds, patients = track.whole.bounds, endpoint.enrolled
    enrolment = endpoint.enrolment
    duration = enrolment.duration if enrolment else None
    yield accrual_sentence(patients, trial.share, duration, time_unit)
    counted = "events" if endpoint.unit == "events" else "patients have an outcome"
    better = f"{trial.benefit or 'lower'} {KINDS[trial.endpoint].noun}"
    statistic = statistic_sentence(endpoint.compared.statistic_words, better, endpoint.scale)
    yield f"The data are analysed after {series(track.rounded, 'd')} {counted}. {statistic}"
    if endpoint.loses_outcomes:
        yield (
            "Patients whose outcome is lost are not replaced. The last look is held when all "
            f"outcomes are due, with as many as there are then; {track.rounded[-1]} are expected."
        )
    z, sides = ("|Z|", 2) if bounds.two_sided else ("Z", 1)
    source = f" in turn, from {trial.efficacy.describe()}" if len(bounds.upper) > 1 else ""
    yield (
        f"The trial ends and rejects the null hypothesis if {z} is at least "
        f"{series(listed(bounds.upper), '.3f')}{source}, for a "
        f"{'two' if bounds.two_sided else 'one'}-sided alpha of {sides * endpoint.shares.size:.4g}."
    )
    if trial.futility and _has_futility(endpoint):
        condition = futility_condition(endpoint.stopping, bounds, slice(-1))
        source = "" if trial.futility.is_converted else f", from {trial.futility.describe()}"
        yield (
            f"Before the last look it stops for futility if {condition}{source}. "
            f"This rule is {'binding' if trial.futility.binding else 'not binding'}."
        )
    if len(bounds.upper) > 1 and not trial.efficacy.z:
        yield "If a look is held at another count, its bounds are recomputed for that count."
    if trial.beta and endpoint.required and not endpoint.given_information:
        yield (
            f"The trial is sized for a power of {1 - trial.beta:.4g} at a {endpoint.scale.words} "
            f"of {endpoint.effect(endpoint.assumed):.4g} (scenario {endpoint.planning})."
        )
    if isinstance(endpoint, SurvivalModel) and trial.max_duration:
        yield limit_sentence(endpoint.process, time_unit)


def _has_futility(endpoint: EndpointModel) -> bool:
    return bool(np.isfinite(endpoint.track.bounds.lower[:-1]).any())


def caveats(endpoint: EndpointModel, method: Method) -> Iterator[str]:
    if method == "exact" and endpoint.is_enumerated:
        yield "Exact values sum over every possible number of responses on each arm at each look."
    elif method == "exact":
        yield NORMAL_THEORY
        yield from endpoint.caveats
    else:
        yield (
            f"Simulated looks fall at whole numbers of {endpoint.unit}, and their bounds are "
            "recomputed for those numbers, as they would be in the trial."
        )
    if isinstance(endpoint, SurvivalModel) and not endpoint.trial.max_duration:
        yield default_limit_caveat(endpoint.process, endpoint.spec.time_unit)
    if _has_futility(endpoint):
        yield (
            "The type I error is controlled only if the futility rule is obeyed."
            if endpoint.stopping.binding
            else "The results assume that the futility rule is obeyed, unless they say otherwise. "
            "It does not bind, so a limit on the type I error is judged with it ignored."
        )


def tables(endpoint: EndpointModel) -> Iterator[Table]:
    timed = endpoint.trial.accrual is not None
    times = endpoint.expected(endpoint.assumed).time if timed else None
    effect = endpoint.scale.words.capitalize(), endpoint.effect_at
    track = endpoint.track
    table = bounds_table("Bounds", track, track.whole.bounds, endpoint.unit, effect, times)
    when = times_note(endpoint.planning, endpoint.spec.time_unit) if timed else ""
    yield replace(table, note=table.note + when)


def figures(endpoint: EndpointModel) -> Iterator[Figure]:
    track, unit = endpoint.track, endpoint.unit.capitalize()
    if len(track.counts) == 1:
        return
    yield Figure(
        "Boundaries",
        unit,
        Z_LABEL,
        list(bound_lines(track.rounded.astype(float), track.whole.bounds)),
        "The trial stops at the first look at which Z crosses a bound.",
    )
    caption = "Alpha is spent under the null hypothesis"
    if track.stopping.futility and track.stopping.beta:
        caption += ", and beta under the effect that gives the planned power"
    marks = list(spending_marks(track))
    yield Figure("Error spending", unit, "Cumulative one-sided error", marks, f"{caption}.")
