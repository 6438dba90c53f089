"""Verdicts that take as many trials as they need, where the spec states no number.

A calibrated design lies close to its limits, and the usual trials could not show that it keeps
them. So a scenario runs again with more, until its limits are shown to hold or clearly fail. The
steps share the error that the confidence allows.
"""

import math
from collections.abc import Sequence

from phase23.evaluation.judgement import Examination, Judgement
from phase23.evaluation.proof_check import rests_on_a_proof
from phase23.evaluation.theory_check import REFUTATION
from phase23.running.evaluate import Evaluator

GROWTH = 4  # of the trials, from one step to the next
FIRST_SHARE = 0.5  # of the error


def judged_in_steps(
    examination: Examination, evaluator: Evaluator, title: str, also: Sequence[str]
) -> Judgement:
    simulation = evaluator.spec.simulation
    assert simulation.confidence
    most = examination.design.most_trials()
    steps = max(math.ceil(math.log(most / simulation.trials, GROWTH)), 1)
    first, later = (
        round(1 - share * (1 - simulation.confidence), 12)
        for share in (FIRST_SHARE, (1 - FIRST_SHARE) / steps)
    )
    judgement = examination.judge(evaluator, first, title, also=also)
    for step in range(1, steps + 1):
        if not (close := _close_scenarios(examination, judgement)):
            break
        known = {name: one for name, one in judgement.summaries.items() if name not in close}
        trials = dict.fromkeys(close, simulation.trials * GROWTH**step)
        again = examination.judge(evaluator, later, f"{title}, close calls", trials, also, known)
        fresh = {limit: one for limit, one in again.by_point.items() if limit.scenario in close}
        judgement = examination.concluded(judgement.by_point | fresh, again.summaries)
    return judgement


def _close_scenarios(examination: Examination, judgement: Judgement) -> set[str]:
    """With a limit that more trials could still show to hold, unless another clearly fails."""
    close, refuted = set[str](), set[str]()
    for limit, verdict in judgement.by_point.items():
        if verdict.met or not verdict.confidence or rests_on_a_proof(examination, limit):
            continue
        seen = judgement.summaries[limit.scenario].interval(limit.metric, REFUTATION)
        is_possible = seen and limit.excess(seen.low if limit.upper else seen.high) < 0
        (close if is_possible else refuted).add(limit.scenario)
    return close - refuted
