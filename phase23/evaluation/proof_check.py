"""The rule for normal theory, where a type I error is simulated but its design has a level.

A sound design has an error right at its level, which no number of trials can show to be within a
limit of the same value. So a miss there is not the last word: the theory is checked.
"""

from collections.abc import Collection

from phase23.evaluation.judgement import Examination, Judgement
from phase23.evaluation.theory_check import REFUTATION, CheckStep, check_of, check_theory, tolerated
from phase23.evaluation.type_one import error_metrics, is_proven, proven_level
from phase23.protocol.design import AnyDesign
from phase23.protocol.goal import Limit
from phase23.results.result import Check, Verdict
from phase23.running.evaluate import Summaries

SHARE = 0.8  # of the error that `confidence` allows; the rest is for the verdict that came first


def with_proofs_checked(examination: Examination, judgement: Judgement) -> Judgement:
    """A region has no such second chance: its scan has too few trials for so fine a tolerance."""
    verdicts, by_point = list(judgement.verdicts), dict(judgement.by_point)
    for index, limit in enumerate(examination.limits):
        if not verdicts[index].met and _deserves_a_check(examination, judgement, limit):
            verdicts[index] = by_point[limit] = _checked(examination, limit, verdicts[index])
    return judgement._replace(verdicts=verdicts, by_point=by_point)


def with_proofs_vouching(
    examination: Examination, judgement: Judgement, limits: Collection[Limit]
) -> Judgement:
    """For these limits of a calibration, the trials of its confirmation are the check."""
    design, by_point = examination.design, dict(judgement.by_point)
    for limit in limits:
        if limit in by_point:
            by_point[limit] = vouched(design, limit, by_point[limit], judgement.summaries)
    return examination.concluded(by_point, judgement.summaries)


def vouched(design: AnyDesign, limit: Limit, verdict: Verdict, summaries: Summaries) -> Verdict:
    level = proven_level(design, limit)
    if verdict.met or level is None:
        return verdict
    summary = summaries[limit.scenario]
    step = CheckStep(summary.trials, verdict.confidence)
    return _by_level(
        verdict, level, check_of(limit, summary, step, design.spec.simulation.tolerance)
    )


def _by_level(verdict: Verdict, level: float | None, check: Check) -> Verdict:
    by_theory = {"value": level, "bound": level, "confidence": None}
    return verdict.model_copy(update=by_theory | {"check": check, "met": check.passed})


def rests_on_a_proof(examination: Examination, limit: Limit) -> bool:
    """Whether it is a simulated type I error, outside a region, that the design's level keeps."""
    design, spec = examination.design, examination.evaluator.spec
    if examination.evaluator.scenario_of(limit.scenario) in spec.regions:
        return False
    is_error = limit.metric in error_metrics(design, spec.scenarios[limit.scenario])
    return is_error and examination.methods[limit.scenario] != "exact" and is_proven(design, limit)


def _deserves_a_check(examination: Examination, judgement: Judgement, limit: Limit) -> bool:
    if not rests_on_a_proof(examination, limit):
        return False
    seen = judgement.summaries[limit.scenario].interval(limit.metric, REFUTATION)
    widened = tolerated(limit, True, examination.evaluator.spec.simulation.tolerance)
    return seen is not None and widened.excess(seen.low) <= 0


def _checked(examination: Examination, limit: Limit, verdict: Verdict) -> Verdict:
    design, evaluator = examination.design, examination.evaluator
    level, confidence = proven_level(design, limit), evaluator.spec.simulation.confidence
    confidence = confidence and round(1 - SHARE * (1 - confidence), 12)
    aside = evaluator.aside(f"check the level of {examination.label}")
    check = check_theory(aside, design, [limit], confidence, False, level)[limit]
    return _by_level(verdict, level, check)
