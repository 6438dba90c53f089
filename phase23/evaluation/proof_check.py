"""The rule for normal theory, where a type I error is simulated but its design has a level.

A sound design has an error right at its level, which no number of trials can show to be within a
limit of the same value. So a miss there is not the last word: the theory is checked.
"""

from phase23.evaluation.judgement import Examination, Judgement
from phase23.evaluation.theory_check import REFUTATION, check_theory, tolerated
from phase23.evaluation.type_one import error_metrics, proven_level
from phase23.protocol.goal import Limit
from phase23.results.result import Verdict

SHARE = 0.8  # of the error that `confidence` allows; the rest is for the verdict that came first


def with_proofs_checked(examination: Examination, judgement: Judgement) -> Judgement:
    """A region has no such second chance: its scan has too few trials for so fine a tolerance."""
    verdicts, by_point = list(judgement.verdicts), dict(judgement.by_point)
    for index, limit in enumerate(examination.limits):
        if not verdicts[index].met and _deserves_a_check(examination, judgement, limit):
            verdicts[index] = by_point[limit] = _checked(examination, limit, verdicts[index])
    return judgement._replace(verdicts=verdicts, by_point=by_point)


def _deserves_a_check(examination: Examination, judgement: Judgement, limit: Limit) -> bool:
    design, spec = examination.design, examination.evaluator.spec
    if limit.scenario in spec.regions or examination.methods[limit.scenario] == "exact":
        return False
    is_error = limit.metric in error_metrics(design, spec.scenarios[limit.scenario])
    if not is_error or proven_level(design, limit) is None:
        return False
    seen = judgement.summaries[limit.scenario].interval(limit.metric, REFUTATION)
    widened = tolerated(limit, True, spec.simulation.tolerance)
    return seen is not None and widened.excess(seen.low) <= 0


def _checked(examination: Examination, limit: Limit, verdict: Verdict) -> Verdict:
    design, evaluator = examination.design, examination.evaluator
    level, confidence = proven_level(design, limit), evaluator.spec.simulation.confidence
    confidence = confidence and round(1 - SHARE * (1 - confidence), 12)
    aside = evaluator.aside(f"check the level of {examination.label}")
    check = check_theory(aside, design, [limit], confidence, False, level)[limit]
    by_theory = {"value": level, "bound": level, "confidence": None}
    return verdict.model_copy(update=by_theory | {"check": check, "met": check.passed})
