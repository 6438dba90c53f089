"""Search, then confirm on trials that the search never saw."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace

from phase23.calibration.margins import Confirmation
from phase23.calibration.scoring import Scorer
from phase23.calibration.search import Search
from phase23.calibration.space import Axis, Values
from phase23.calibration.verdicts import judge
from phase23.designs.common.goal import SearchProblem
from phase23.designs.common.protocol import AnyDesign, Method
from phase23.engine.evaluate import Evaluator, Summaries, choose_methods
from phase23.engine.result import Attempt, Candidate, SearchResult

# Each try: its share of the error that `confidence` allows, and its multiple of the trials.
TRIES = ((0.8, 1), (0.1, 2), (0.1, 4))
CLEAR = 6  # standard errors inside every limit, from which a retry gives a scenario no more trials


@dataclass(frozen=True)
class Calibrated:
    design: AnyDesign
    summaries: Summaries  # of every scenario; the constrained ones from the last confirmation
    search: SearchResult
    warnings: list[str]


def find_design(
    problem: SearchProblem[AnyDesign], design: AnyDesign, evaluator: Evaluator, asked: Method | None
) -> Calibrated:
    spec, limits = design.spec, problem.goal.limits
    needs = Scorer(problem.goal).metrics_by_scenario()
    methods = choose_methods(design, asked, {name: needs.get(name, []) for name in spec.scenarios})
    judged = {name: methods[name] for name in needs}
    confirmations = [
        Confirmation(_confidence(spec.simulation.confidence, share), times * spec.simulation.trials)
        for share, times in TRIES
    ]
    search = Search(problem, design, evaluator, judged, confirmations[0])
    search.run()

    attempts: list[Attempt] = []
    close = set(judged)
    for number, (confidence, trials) in enumerate(confirmations, 1):
        candidate = problem.valid_design(search.values)
        fresh = replace(evaluator, purpose=f"confirm {number}")
        label, title = (
            json.dumps(search.values),
            "Confirming" if number == 1 else "Confirming again",
        )
        summaries = fresh.summaries(candidate, label, judged, title, dict.fromkeys(close, trials))
        verdicts = judge(limits, summaries, confidence)
        met = all(verdict.met for verdict in verdicts)
        trials = max(summary.trials for summary in summaries.values())
        attempts.append(Attempt(values=search.values, trials=trials, constraints=verdicts, met=met))
        if met or not search.simulated or not search.promising or number == len(TRIES):
            break
        search.learn(verdicts, number / 2, confirmations[number])
        close = {
            limit.scenario
            for limit in limits
            if (estimate := summaries[limit.scenario].interval(limit.metric))
            and limit.excess(estimate.value) + CLEAR * estimate.se >= 0
        }

    others = {name: method for name, method in methods.items() if name not in judged}
    summaries |= fresh.summaries(candidate, label, others, "Other scenarios")
    result = SearchResult(
        values=search.values,
        evaluated=len(search.candidates),
        trials=search.evidence.simulated,
        attempts=attempts,
        candidates=_with_choice(search.candidates, search.values),
    )
    ordered = {name: summaries[name] for name in spec.scenarios}
    return Calibrated(candidate, ordered, result, list(_edge_warnings(problem, search.values)))


def _confidence(overall: float | None, share: float) -> float | None:
    return overall and round(1 - share * (1 - overall), 12)


def _with_choice(candidates: list[Candidate], values: Values) -> list[Candidate]:
    last = max(index for index, one in enumerate(candidates) if one.values == values)
    chosen = candidates[last].model_copy(update={"chosen": True})
    return [*candidates[:last], chosen, *candidates[last + 1 :]]


def _edge_warnings(problem: SearchProblem[AnyDesign], values: Values) -> Iterator[str]:
    for name in problem.bounded:
        extent = problem.goal.ranges[name]
        if Axis(name, extent).at_end(values[name]):
            yield (
                f"{name} = {values[name]:g} lies on the edge of its range [{extent.low:g}, "
                f"{extent.high:g}]. A better design may lie beyond it."
            )
