"""In which scenarios the theory of a plan cannot be trusted."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from phase23.stats.accrual import enrolled_by
from phase23.stats.arrays import Floats
from phase23.stats.sequential import crossings_about
from phase23.stats.survival import PlannedEnrolment
from phase23.trial.course import Expected
from phase23.trial.plan import Plan
from phase23.trial.theory import one_arm
from phase23.trial.theory.arms import Arms
from phase23.trial.theory.costs import Calendar
from phase23.trial.theory.tolerance import TOLERATED_GAP, TOLERATED_SHORTFALL, theory_gap
from phase23.trial.truth import Truth

_FOR_EVER = 1e15
_LOST_IN_STRATUM = {"outcomes": 1, "events": 2}  # about what comparing within one costs
_TOLERATED_LOSS = 0.04  # of the information, which moves a power by up to 0.02


def misfit(plan: Plan, truth: Truth, power_only: bool = False) -> str | None:
    """Of a plan that the theory covers."""
    scenario = plan.scenario(truth)
    reasons = _reasons(Arms.of(plan, scenario), Calendar(plan, scenario), power_only)
    return next(filter(None, reasons), None)


def _reasons(arms: Arms, calendar: Calendar, power_only: bool) -> Iterator[str | None]:
    plan, endpoint = arms.plan, arms.plan.targets[0].endpoint
    for look, (name, *_) in enumerate(plan.looks):
        if plan.may_be_put_off(look):
            yield f"look `{name}` can be put off by `decision_lag`, and then exceeds its count"
    if not endpoint.counts_events:
        yield _losses(calendar)
    # Arms are compared with each other from the first look on.
    telling = calendar.course[0 if plan.arms > 1 else -1]
    yield endpoint.misfit(arms.scenario, _by_group(calendar, telling))
    if plan.factors:
        yield _strata(arms)
    # About half of the trials at a futility bound, or more, would fail anyway.
    yield _ties(arms, 2 * TOLERATED_GAP if power_only else TOLERATED_GAP)
    yield _shortfall(calendar, int(plan.timings[-1].count), is_raised=False)
    if plan.can_grow:
        yield _shortfall(calendar, plan.most_count, is_raised=True)
    if plan.arms == 1:
        yield _finer_means(arms, calendar)


def _by_group(calendar: Calendar, look: Expected) -> Floats:
    name = calendar.plan.targets[0].endpoint.name
    planners = map(calendar.planner_with, calendar.lags)
    return calendar.shares * [one.count(name, look.spells, look.time) for one in planners]


def _losses(calendar: Calendar) -> str | None:
    obtained = np.array([lag.chances.sum() for lag in calendar.lags])
    if np.ptp(obtained) > 1e-9:
        return "the groups lose different shares of their outcomes, and so lack their planned sizes"
    if obtained[0] < 1 and any(timing.per == "arm" for timing in calendar.plan.timings):
        return "outcomes are lost, so a look `per: arm` finds most groups beyond their counts"
    return None


def _strata(arms: Arms) -> str | None:
    plan, endpoint = arms.plan, arms.plan.targets[0].endpoint
    if not endpoint.effects_have_a_mean and arms.scenario.effects_differ(endpoint):
        return f"the {endpoint.scale_words} differs between the strata"
    lost = _LOST_IN_STRATUM[endpoint.unit] * plan.strata
    if lost > _TOLERATED_LOSS * arms.counts[0 if plan.arms > 1 else -1]:
        return f"{plan.strata} strata are so small that they cost information"
    return None


def _ties(arms: Arms, tolerated: float) -> str | None:
    """Where Z moves in steps, a futility bound can miss half of the chance of one step."""
    plan = arms.plan
    lower = np.maximum(arms.lower(binding_only=False), arms.floors(binding_only=False))
    larger_group = arms.counts * max(plan.correlation, 1 - plan.correlation)
    step = plan.targets[0].endpoint.value_step / larger_group
    z_step = np.outer(1 / arms.errors, step * np.sqrt(arms.counts))
    chances = ndtr(lower - arms.means + z_step / 2) - ndtr(lower - arms.means - z_step / 2)
    if (gap := chances[:, :-1].max(initial=0) / 2) <= tolerated:
        return None
    return f"the counts are so coarse that a chance of futility can be off by about {gap:.2f}"


def _shortfall(calendar: Calendar, count: int, is_raised: bool) -> str | None:
    """The count by the end is about binomial; or Poisson, if enrolment is still going on."""
    plan, last = calendar.plan, calendar.plan.timings[-1]
    if plan.patients is None and plan.max_duration == math.inf:
        return None
    end = calendar.last_look(is_raised, time=_FOR_EVER)
    groups = float(last.per_control(end.arms))
    mean = groups * calendar.planner.count(last.endpoint.name, end.spells, end.time)
    patients = groups * sum(spell.patients / spell.groups for spell in end.spells)
    is_enrolling = end.patients > enrolled_by(calendar.planner.accrual, end.time) - 1
    variance = mean if is_enrolling else mean * (1 - mean / max(patients, 1))
    if ndtr((count - 0.5 - mean) / math.sqrt(max(variance, 1e-9))) <= TOLERATED_SHORTFALL:
        return None
    return (
        f"many trials never reach {count} {last.unit_words}: "
        f"{end.patients:.0f} patients are expected to have {mean:.0f} by the end"
    )


def _finer_means(arms: Arms, calendar: Calendar) -> str | None:
    plan, course = arms.plan, calendar.course
    enrolment = PlannedEnrolment(calendar.planner.accrual, course[-1].patients, plan.correlation)
    times = [look.time for look in course]
    finer = plan.targets[0].endpoint.finer_means(arms.scenario, enrolment, times)
    if finer is None:
        return None
    bounds = one_arm.bounds(arms, 0, binding_only=False)
    usual = crossings_about(arms.means[0], arms.counts, bounds)
    finer_stops = crossings_about(finer, arms.counts, bounds)
    return theory_gap(usual, finer_stops, "the usual formula for the mean of Z")
