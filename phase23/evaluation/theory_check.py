"""Checking by simulation a limit that a theory keeps.

Normal theory can be well off with unequal arms, large effects or small looks. Yet a sound design
has a size right at its limit, which no number of trials can show to hold. So trials must show that
the true error rate is within a tolerance of the limit. They run in steps until that is settled,
and the steps share the error that the confidence allows.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from scipy.special import ndtri

from phase23.evaluation.verdicts import bounded, is_maximum
from phase23.protocol.design import AnyDesign, ExactValues
from phase23.protocol.goal import EXACT_TOLERANCE, Limit
from phase23.protocol.spec import DEFAULT_TOLERANCE, Simulation
from phase23.results.estimates import Summary
from phase23.results.result import Check
from phase23.running.evaluate import Evaluator, Summaries

POWER = 0.9  # with which the usual number of trials passes a design that lies at its limit
STEPS = (1 / 4, 1, 2, 4, 16)  # multiples of the usual number; the last is the cap
MOST_TRIALS = 20_000_000
TRIALS_FOR_A_MEAN = 10_000
LEAST_GROWTH = 1.5  # from one step to the next
LAST_SHARE = 0.5  # of the error: the last step decides the close cases
REFUTATION = 0.999  # the confidence that a limit fails, at which the trials stop before the cap


class CheckStep(NamedTuple):
    trials: int
    confidence: float | None


def tolerated(limit: Limit, is_rate: bool, tolerance: float) -> Limit:
    """A size of 0.025 may be 0.02625, and a power of 0.80 may be 0.79. A maximum is a hard cap."""
    scale = min(limit.value, 1 - limit.value) if is_rate else abs(limit.value)
    widened = limit.drawn_in(0 if is_maximum(limit) else -tolerance * scale)
    return widened._replace(value=round(widened.value, 12))


def usual_trials(limit: Limit, simulation: Simulation) -> int:
    """For a limit on a rate: about 134,000 for a size of 0.025, and 14,000 for a power of 0.80."""
    rate = min(limit.value, 1 - limit.value)
    if rate <= 0:
        return TRIALS_FOR_A_MEAN
    z = float(ndtri(simulation.confidence or 0.95) + ndtri(POWER))
    trials = (z / (simulation.tolerance or DEFAULT_TOLERANCE)) ** 2 * (1 - rate) / rate
    return min(math.ceil(trials), MOST_TRIALS)


def schedule(first: int, usual: int, confidence: float | None, chunk: int) -> list[CheckStep]:
    """Whole chunks, from the first step's trials up to the cap."""
    counts = [first]
    for multiple in STEPS if confidence else (1,):
        count = chunk * math.ceil(min(multiple * usual, MOST_TRIALS) / chunk)
        if count >= LEAST_GROWTH * counts[-1]:
            counts.append(count)
    if not confidence:
        return [CheckStep(counts[-1], None)]
    early = len(counts) - 1
    shares = [*[(1 - LAST_SHARE) / max(early, 1)] * early, LAST_SHARE if early else 1]
    return [
        CheckStep(count, round(1 - share * (1 - confidence), 12))
        for count, share in zip(counts, shares, strict=True)
    ]


def check_theory(
    evaluator: Evaluator,
    design: AnyDesign,
    limits: Sequence[Limit],
    confidence: float | None,
    will_search: bool,
    level: float | None = None,
) -> dict[Limit, Check]:
    """`evaluator` must have streams that serve nothing else.

    The theory's values are the design's exact ones, unless it only gives a `level` for them.

    Powers come first, since they take few trials. If one fails and the caller `will_search` for
    another design, the sizes of this one are not worth their many trials, and are left out.
    """
    checks: dict[Limit, Check] = {}
    sized = {limit.scenario for limit in limits if limit.upper}
    for scenario in sorted(dict.fromkeys(one.scenario for one in limits), key=sized.__contains__):
        lacks_power = any(not (one.upper or check.passed) for one, check in checks.items())
        if will_search and lacks_power and scenario in sized:
            break
        own = [limit for limit in limits if limit.scenario == scenario]
        checks |= _check_scenario(evaluator, design, own, confidence, level)
    return checks


def _check_scenario(
    evaluator: Evaluator,
    design: AnyDesign,
    limits: Sequence[Limit],
    confidence: float | None,
    level: float | None,
) -> dict[Limit, Check]:
    scenario, simulation = limits[0].scenario, evaluator.spec.simulation
    job = evaluator.job(design, "check", scenario, "simulation")
    values: ExactValues
    values = design.exact(job.truth) if level is None else {one.metric: level for one in limits}
    theory = Summary("exact", 0, values)

    def run_until(trials: int, so_far: Summaries) -> Summaries:
        done = so_far[scenario].trials if so_far else 0
        jobs = [replace(job, first=done, trials=trials)] if trials > done else []
        return evaluator.extended(jobs, so_far, f"Checking {design.theory or 'the level'}")

    found = run_until(job.step * math.ceil(simulation.trials / job.step), {})
    usual = max(
        usual_trials(one, simulation) if found[scenario].is_rate(one.metric) else TRIALS_FOR_A_MEAN
        for one in limits
    )
    checks: dict[Limit, Check] = {}
    unsettled = list(limits)
    for step in schedule(found[scenario].trials, usual, confidence, job.step):
        found = run_until(step.trials, found)
        summary = found[scenario]
        checks |= {one: check_of(one, summary, step, simulation.tolerance) for one in unsettled}
        unsettled = [one for one in unsettled if _is_open(one, checks[one], summary, theory)]
        if not unsettled:
            break
    return checks


def check_of(limit: Limit, summary: Summary, step: CheckStep, tolerance: float) -> Check:
    widened = tolerated(limit, summary.is_rate(limit.metric), tolerance)
    # No number of trials bounds a rate by 0 or 1, so there the trials must only not contradict it.
    certain = summary.is_rate(limit.metric) and limit.value in (0, 1)
    estimate, bound, confidence = bounded(limit, summary, None if certain else step.confidence)
    return Check(
        value=estimate.value if estimate else None,
        se=estimate.se if estimate else None,
        bound=bound,
        confidence=confidence,
        trials=summary.trials,
        limit=widened.value,
        passed=bound is not None and widened.excess(bound) <= 0,
    )


def _is_open(limit: Limit, check: Check, summary: Summary, theory: Summary) -> bool:
    """Whether more trials could still make this limit met."""
    calculated, seen = theory.interval(limit.metric), summary.interval(limit.metric, REFUTATION)
    if check.passed or not check.confidence or not seen or not calculated:
        return False
    best = seen.low if limit.upper else seen.high
    within = limit._replace(value=check.limit).excess(best) <= 0
    return within and limit.excess(calculated.value) <= EXACT_TOLERANCE
