"""Search, then confirm on trials that the search never saw."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from phase23.calibration.cross_check import unbounded_maxima, vet
from phase23.calibration.evidence import SEARCH
from phase23.calibration.margins import Confirmation, margin
from phase23.calibration.scoring import Scorer
from phase23.calibration.search import LEAST_TRIALS, Search
from phase23.calibration.space import Axis, Values
from phase23.calibration.verdicts import judge
from phase23.engine.evaluate import Evaluator, Summaries, choose_methods
from phase23.engine.result import Attempt, Candidate, SearchResult
from phase23.protocol.design import AnyDesign, Method
from phase23.protocol.goal import SearchProblem

# Each try: its share of the error that `confidence` allows, and its multiple of the trials.
TRIES = ((0.8, 1), (0.1, 2), (0.1, 4))
CLEAR = 6  # standard errors inside every limit, from which a retry gives a scenario no more trials


@dataclass(frozen=True)
class Calibrated:
    design: AnyDesign
    summaries: Summaries  # of every scenario; the constrained ones from the last confirmation
    search: SearchResult
    warnings: list[str]


class Calibrator:
    def __init__(
        self,
        problem: SearchProblem[AnyDesign],
        design: AnyDesign,
        evaluator: Evaluator,
        asked: Method | None,
    ) -> None:
        self.problem, self.design, self.evaluator, self.asked = problem, design, evaluator, asked
        self.limits, self.needs = problem.goal.limits, Scorer(problem.goal).metrics_by_scenario()
        self.methods = choose_methods(design, asked, self.needs)
        self.warnings: list[str] = []
        confidence, trials = design.spec.simulation.confidence, design.spec.simulation.trials
        self.confirmations = [
            Confirmation(confidence and round(1 - share * (1 - confidence), 12), times * trials)
            for share, times in TRIES
        ]

    def run(self) -> Calibrated:
        search = self._vetted_search()
        attempts, summaries = self._confirm(search)
        values, scenarios = search.values, self.design.spec.scenarios
        design = self.problem.valid_design(values)
        others = choose_methods(
            design, self.asked, {n: () for n in scenarios if n not in self.needs}
        )
        summaries |= self.evaluator.summaries(design, json.dumps(values), others, "Other scenarios")
        result = SearchResult(
            values=values,
            evaluated=len(search.candidates),
            trials=search.evidence.simulated,
            attempts=attempts,
            candidates=_with_choice(search.candidates, values),
        )
        warnings = [*self.warnings, *unbounded_maxima(self.limits, self.methods)]
        warnings += _edge_warnings(self.problem, values)
        return Calibrated(design, {name: summaries[name] for name in scenarios}, result, warnings)

    def _vetted_search(self) -> Search:
        """Search again by simulation, if the exact method cannot judge the design it found."""
        while True:
            search = self._new_search()
            search.run()
            if self.asked:
                return search
            found = self.problem.valid_design(search.values)
            methods, warnings = vet(self.evaluator, found, self.limits, self.methods)
            self.warnings += warnings
            if methods == self.methods:
                return search
            self.methods = methods

    def _new_search(self) -> Search:
        """Even where simulation must confirm, values that are truly exact guide the search best."""
        problem, methods = self.problem, self.methods
        if self.asked not in (None, "exact") and not self.design.theory:
            available = choose_methods(self.design, None, self.needs)
            if set(available.values()) == {"exact"}:
                problem, methods = self._with_margins(), available
        return Search(problem, self.design, self.evaluator, methods, self.confirmations[0])

    def _with_margins(self) -> SearchProblem[AnyDesign]:
        simulated: dict[str, Method] = dict.fromkeys(self.needs, "simulation")
        pilot = replace(self.evaluator, purpose=SEARCH).summaries(
            self.design, "pilot", simulated, "Search", dict.fromkeys(simulated, LEAST_TRIALS)
        )
        limits = [
            one.drawn_in(margin(one, pilot[one.scenario], self.confirmations[0], math.inf))
            for one in self.limits
        ]
        return replace(self.problem, goal=replace(self.problem.goal, limits=limits))

    def _confirm(self, search: Search) -> tuple[list[Attempt], Summaries]:
        attempts: list[Attempt] = []
        close = set(self.needs)
        for number, (confidence, trials) in enumerate(self.confirmations, 1):
            if attempts and search.simulated:
                weight = len(attempts) / (len(TRIES) - 1)
                search.learn(attempts[-1].constraints, weight, Confirmation(confidence, trials))
            summaries = replace(self.evaluator, purpose=f"confirm {number}").summaries(
                self.problem.valid_design(search.values),
                json.dumps(search.values),
                self.methods,
                "Confirming again" if attempts else "Confirming",
                dict.fromkeys(close, trials),
            )
            verdicts = judge(self.limits, summaries, confidence)
            met = all(verdict.met for verdict in verdicts)
            most = max(summary.trials for summary in summaries.values())
            attempts.append(
                Attempt(values=search.values, trials=most, constraints=verdicts, met=met)
            )
            if met or not most or not search.promising:
                break
            close = {
                limit.scenario
                for limit in self.limits
                if (estimate := summaries[limit.scenario].interval(limit.metric))
                and limit.excess(estimate.value) + CLEAR * estimate.se >= 0
            }
        return attempts, summaries


def _with_choice(candidates: list[Candidate], values: Values) -> list[Candidate]:
    last = max(index for index, one in enumerate(candidates) if one.values == values)
    chosen = candidates[last].model_copy(update={"chosen": True})
    return [*candidates[:last], chosen, *candidates[last + 1 :]]


def _edge_warnings(problem: SearchProblem[AnyDesign], values: Values) -> Iterator[str]:
    for name, ends in problem.edges.items():
        extent = problem.goal.ranges[name]
        if values[name] in map(Axis(name, extent).snap, ends):
            yield (
                f"{name} = {values[name]:g} lies on the edge of its range [{extent.low:g}, "
                f"{extent.high:g}]. A better design may lie beyond it."
            )
