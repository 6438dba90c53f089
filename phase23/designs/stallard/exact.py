"""The operating characteristics by integration, where they hold, and sizes from the power."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from phase23.designs.stallard.best_arm import BestArmTest
from phase23.designs.stallard.plans import plan_of, test_in
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Trial, Truth
from phase23.protocol.design import Distribution, ExactValues
from phase23.protocol.fields import MAX_PATIENTS
from phase23.stats.accrual import enrolled_by, time_to_enrol
from phase23.stats.arrays import Floats
from phase23.stats.boundaries import BoundaryError
from phase23.stats.differences import effective_size
from phase23.stats.sequential import Bounds, crossings, crossings_about
from phase23.stats.survival import EventCurve, PlannedEnrolment
from phase23.trial.metrics import arm_metrics, numbered
from phase23.trial.testing.track import whole_counts
from phase23.trial.theory.logrank import LogrankTrial
from phase23.trial.theory.tolerance import SizeError

_FEWEST_EVENTS = 8  # per arm at the selection, for the log-rank statistic to be near normal


def arm_values(setup: Setup, truth: Truth, selected: Floats, rejected: Floats) -> ExactValues:
    """The metrics that follow from each arm's chances, where only one arm goes on."""
    effects, null = setup.effects(truth), setup.endpoint.null_effect
    values = arm_metrics(selected, rejected, effects, null, np.sum)
    return {name: float(value) for name, value in values.items()}


def cost_values(setup: Setup) -> dict[str, Floats]:
    """By look, the events, patients and duration, as far as they are not left to chance."""
    first, accrual = setup.stage_one, setup.trial.accrual
    totals = np.array([first, *setup.n[1:]]) * setup.groups(1) + first * (setup.arms - 1)
    if setup.endpoint.counts_events:
        return {"events": totals}
    if setup.overruns:
        return {}
    if accrual is None or accrual.arrivals != "even":
        return {"patients": totals}
    return {"patients": totals, "duration": _dates(setup)}


def _dates(setup: Setup) -> Floats:
    """Of the looks, where patients come evenly and enrolment rests for each."""
    accrual, delay, patients = setup.enrolment.accrual, setup.trial.delay, setup.patients(1)
    parts = setup.timings[0].parts
    entries = (time_to_enrol(accrual, setup.due(int(one.count), setup.arms) - 0.5) for one in parts)
    dates = [max(entry + one.endpoint.delay for entry, one in zip(entries, parts, strict=True))]
    clock = patients[0] - 0.5  # counts expected patients
    for more in np.diff(patients).tolist():
        clock = enrolled_by(accrual, dates[-1]) + more if more else clock
        dates.append(max(time_to_enrol(accrual, clock) + delay, dates[-1]))
    return np.array(dates)


def at_stop(costs: dict[str, Floats], chances: Floats) -> ExactValues:
    return {
        name: float(values @ chances) if name == "events" else Distribution(values, chances)
        for name, values in costs.items()
    }


def z_moments(setup: Setup, truth: Truth) -> tuple[Floats, float]:
    """The arms' drifts in units of the standard deviation of Z, and that standard deviation.

    It is not 1 where the assumed σ is wrong, or in Farrington and Manning's test of a margin.
    """
    drifts = setup.drifts(truth)
    if setup.trial.endpoint == "binary" and setup.trial.margin:
        best = setup.spreads(truth)[drifts.argmax()]
        return drifts * best.tested / best.true, best.true / best.tested
    return drifts, 1 if setup.is_approximate else setup.true_sigma(truth) / setup.trial.sigma


def _sizes(setup: Setup, test: BestArmTest, truth: Truth, spread: float) -> tuple[Floats, Floats]:
    """The effective size at each look: as the analysis takes it, and as it truly is.

    Double regression with the slope b, in units of the true standard deviations, gives a group's
    mean the variance σ² (1/n - b (2ρ - b) (1/n - 1/N)). It stays unbiased whatever b is.
    """
    if not setup.uses_short_term:
        return test.sizes, test.sizes
    rho = setup.true_rho(truth)
    slope = rho if setup.estimates_variance else (setup.trial.rho or 0) / spread
    first = effective_size(setup.n[0], setup.stage_one, slope * (2 * rho - slope))
    true = np.append(first, test.sizes[1:])
    return true if setup.estimates_variance else test.sizes, true


def exact_values(
    setup: Setup, test: BestArmTest, truth: Truth, ignore_futility: bool = False
) -> ExactValues:
    drifts, spread = z_moments(setup, truth)
    taken, sizes = _sizes(setup, test, truth, spread)
    track = test.track.observed(taken * test.count_per_size) if setup.estimates_size else test.track
    bounds = track.bounds.without_futility() if ignore_futility else track.bounds
    stretch, law = spread * np.sqrt(taken / sizes), replace(test.law, drifts=drifts.tolist())
    bounds = Bounds(bounds.upper / stretch, bounds.lower / stretch)
    _, distinct, alike = np.unique(drifts, return_index=True, return_inverse=True)
    looks = (law.winner(arm, sizes[0], stretch[0]) for arm in distinct.tolist())
    stops = np.array([crossings(sizes, bounds, look)[:2] for look in looks])[alike]
    efficacy, futility = stops.sum(axis=0)
    by_look = numbered("efficacy", efficacy) | numbered("futility", futility)
    return {
        **arm_values(setup, truth, stops.sum(axis=(1, 2)), stops[:, 0].sum(axis=1)),
        "early_stop": float((efficacy + futility)[:-1].sum()),
        **at_stop(cost_values(setup), (efficacy + futility) / stops.sum()),
        **{name: float(value) for name, value in by_look.items()},
    }


def sized_setup(
    trial: Trial, timing: Sequence[float], short_term: int | None, truth: Truth
) -> Setup:
    """The smallest trial with this timing whose power by integration is 1 - beta."""

    def setup_of(last: int) -> Setup:
        n = whole_counts(np.array(timing) * last).tolist()
        return Setup(trial, tuple(n), short_term and min(max(short_term, n[0]), n[1]))

    def suffices(last: int) -> bool:
        setup = setup_of(last)
        try:
            power = exact_values(setup, test_in(plan_of(setup, truth)), truth)["power"]
        except BoundaryError:
            # Futility bounds rise with the size, until they cross the efficacy bounds.
            return True
        return isinstance(power, float) and power >= 1 - (trial.beta or 0)

    most = len(timing)
    while not suffices(most):
        if most >= MAX_PATIENTS:
            raise SizeError(f"no size up to {MAX_PATIENTS:,} per arm has the power 1 - beta")
        most = min(2 * most, MAX_PATIENTS)
    least = bisect_left(range(most), True, most // 2, key=suffices)
    return Setup(trial, setup_of(least).n, short_term)


def misfit(setup: Setup, test: BestArmTest, truth: Truth) -> str | None:
    """Why `exact_values` does not describe this scenario."""
    if setup.endpoint.counts_events:
        return _survival_misfit(setup, test, truth)
    if setup.least_obtained(truth) < 1:
        return "outcomes are lost, so the groups do not have their planned sizes"
    if setup.trial.endpoint == "binary":
        return "the normal distribution only approximates that of response counts"
    if setup.estimates_variance:
        return "normal theory takes the estimated variance to be known"
    return None


def _time_of_selection(setup: Setup, truth: Truth) -> float:
    due = float(setup.due(setup.n[0], setup.arms))
    curves = (EventCurve(setup.enrolment, pair.hazards()) for pair in truth.survival_by_arm())
    return fmean(curve.time_of(due) for curve in curves)


def selected_pair(setup: Setup, truth: Truth) -> PlannedEnrolment:
    """Of a survival trial: the patients to expect on the control and an arm that goes on."""
    everyone = setup.enrolment
    enrolled = float(everyone.by(min(_time_of_selection(setup, truth), everyone.duration)))
    first = enrolled / setup.groups(setup.arms)
    later = (everyone.patients - enrolled) / setup.groups(setup.trial.slots)
    patients = float((first + later) * setup.groups(1))
    return everyone._replace(patients=patients, share=setup.correlation)


def _survival_misfit(setup: Setup, test: BestArmTest, truth: Truth) -> str | None:
    pairs = truth.survival_by_arm()
    if any(pair.constant_ratio is None for pair in pairs):
        return "the hazards are not proportional, so an early look can see quite another effect"
    if _time_of_selection(setup, truth) == math.inf:
        return "many trials have too few patients for the events of the selection"
    if min(setup.n[0], setup.n[0] / setup.trial.allocation) < _FEWEST_EVENTS:
        return f"the selection has fewer than {_FEWEST_EVENTS} events per group"
    best = pairs[setup.drifts(truth).argmax()]
    events, bounds = test.counts[-1:], test.track.bounds.at([-1])
    selected = LogrankTrial(setup.endpoint, selected_pair(setup, truth))
    selected = selected.with_default_limit(best, events[-1], 0)
    return selected.misfit(best, events, lambda z: crossings_about(z, events, bounds))
