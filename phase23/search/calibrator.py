"""Search, then confirm on trials that the search never saw.

A search on exact values is repeated by simulation where they do not suit the design that it found,
or where they come from a theory that fails its check.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from phase23.evaluation.judgement import Examination, Judgement
from phase23.evaluation.partial_nulls import PartialNulls
from phase23.evaluation.remarks import limits_a_size
from phase23.evaluation.space import Axis, Values, first_valid
from phase23.evaluation.theory_check import usual_trials
from phase23.protocol.design import RATES, AnyDesign, Method
from phase23.protocol.goal import Limit, SearchProblem
from phase23.results.result import Attempt, Candidate, SearchResult
from phase23.running.evaluate import Evaluator, choose_methods
from phase23.search.exchange import Exchange
from phase23.search.margins import Confirmation
from phase23.search.scoring import Scorer

# Each try: its share of the error that `confidence` allows, and its multiple of the trials.
TRIES = ((0.8, 1), (0.1, 2), (0.1, 4))
CLEAR = 6  # standard errors inside every limit, from which a retry gives a scenario no more trials
MOST_RAISED = 200_000  # the trials to which a confirmation rises when it replaces a theory


@dataclass(frozen=True)
class Calibrated:
    examination: Examination  # of the design found
    judgement: Judgement  # by the last confirmation
    search: SearchResult
    warnings: list[str]


class Calibrator:
    def __init__(
        self,
        problem: SearchProblem[AnyDesign],
        design: AnyDesign,
        evaluator: Evaluator,
        asked: Method | None,
        nulls: PartialNulls,
    ) -> None:
        """The search aims at the limits of `nulls` too. `evaluator` must know their scenarios."""
        problem = nulls.held_in(problem)
        self.design, self.nulls = nulls.added_to(design), nulls
        self.evaluator, self.asked = evaluator, asked
        self.stated = problem.goal.limits
        # A futility rule may exist only once its searched bounds are filled in.
        self.first = problem.valid_design(first_valid(problem))
        nonbinding = {**design.nonbinding_metrics(), **self.first.nonbinding_metrics()}
        limits = [limit.ignoring_futility(nonbinding) for limit in self.stated]
        if self.first.obeying_may_raise_error():
            limits += [limit for limit in self.stated if limit not in limits]
        goal = replace(problem.goal, limits=limits, nonbinding=nonbinding)
        self.problem, self.needs = replace(problem, goal=goal), Scorer(goal).metrics_by_scenario()

        self.simulation = design.spec.simulation
        self.trials = self.simulation.trials
        self.distrusted: set[str] = set()  # scenarios whose exact values have failed
        self.refuted: Calibrated | None = None  # the first design whose size failed its check
        self.warnings: list[str] = []
        self._tries = self._checks = self._rounds = self._simulated = 0

    def run(self) -> Calibrated:
        methods = self._methods_for(self.first)
        while not isinstance(found := self._round(methods), Calibrated):
            methods = found
        missed = [one for one in found.judgement.verdicts if not one.met and limits_a_size(one)]
        if self.refuted and missed:
            # The theory's design says more than the one that happened to miss by the least.
            warning = (
                "The size fails its check by simulation. A search by simulation found no values "
                "in the ranges that mend it."
            )
            return replace(self.refuted, warnings=[warning])
        edges = _edge_warnings(self.problem, found.search.values)
        return replace(found, warnings=[*self.warnings, *found.warnings, *edges])

    def _round(self, methods: dict[str, Method]) -> Calibrated | dict[str, Method]:
        """One search with its confirmation; or the methods with which to search again."""
        self._rounds += 1
        exchange = Exchange(
            self.problem,
            self.design,
            self.evaluator,
            self.stated,
            methods,
            self._confirmation(),
            f"round {self._rounds}",
            trials_asked=self.asked not in (None, "exact"),
        )
        examination = exchange.run()
        attempts: list[Attempt] = []
        close = set(self.needs)
        while True:
            if (better := self._revised(exchange, examination, methods)) != methods:
                self._simulated += exchange.search.evidence.simulated
                return better
            judgement = self._judge(examination, close)
            attempts.append(_attempt(exchange.search.values, judgement))
            self._tries += bool(attempts[-1].trials)
            settled = judgement.met or not attempts[-1].trials or self._tries == len(TRIES)
            if settled or not exchange.search.promising:
                return self._calibrated(exchange, examination, judgement, attempts)
            close = {
                self.evaluator.scenario_of(limit.scenario)
                for limit in judgement.by_point
                if (estimate := judgement.summaries[limit.scenario].interval(limit.metric))
                and limit.excess(estimate.value) + CLEAR * estimate.se >= 0
            }
            weight = len(attempts) / (len(TRIES) - 1)
            examination = exchange.learn(examination, judgement, weight, self._confirmation())

    def _revised(
        self, exchange: Exchange, examination: Examination, methods: dict[str, Method]
    ) -> dict[str, Method]:
        """The methods that suit the design found. Its theory is checked on the way."""
        if self.asked:
            return methods
        better = self._methods_for(examination.design)
        self.distrusted |= {name for name in methods if methods[name] == "exact" != better[name]}
        if better != methods or not examination.design.theory or "exact" not in methods.values():
            return better

        # As with the tries, the first check has most of the error, and the later ones the rest.
        share = TRIES[0][0] if not self._checks else (1 - TRIES[0][0]) / 2**self._checks
        self._checks += 1
        examination.check_theory(self._confidence(share), will_search=exchange.search.promising)
        failed = [limit for limit, check in examination.checks.items() if not check.passed]
        if not failed or not exchange.search.promising:
            return methods
        if not self.refuted and all(limit.upper for limit in failed):
            judgement = self._judge(examination, set())
            if any(limits_a_size(one) and not one.met for one in judgement.verdicts):
                attempts = [_attempt(exchange.search.values, judgement)]
                self.refuted = self._calibrated(exchange, examination, judgement, attempts)
        self._distrust(failed, examination.design.theory)
        return self._methods_for(examination.design)

    def _distrust(self, failed: list[Limit], theory: str) -> None:
        names = {(limit.metric, self.evaluator.scenario_of(limit.scenario)) for limit in failed}
        self.distrusted |= {scenario for _, scenario in names}
        self.warnings += [
            f"For `{metric}` in {scenario}, {theory} failed its check in an earlier search. So the "
            "search was repeated, and this scenario is judged by simulation."
            for metric, scenario in sorted(names)
        ]
        rates = [limit for limit in failed if RATES.fullmatch(limit.metric)]
        usual = max((usual_trials(limit, self.simulation) for limit in rates), default=0)
        self.trials = max(self.trials, min(round(usual, -3), MOST_RAISED))

    def _methods_for(self, design: AnyDesign) -> dict[str, Method]:
        stated = {judged: name for name, judged in self.problem.goal.nonbinding.items()}
        needs = {
            name: [one if one in design.metrics() else stated.get(one, one) for one in metrics]
            for name, metrics in self.needs.items()
        }
        methods = choose_methods(self.nulls.added_to(design), self.asked, needs)
        return methods | dict.fromkeys(self.distrusted, "simulation")

    def _confidence(self, share: float) -> float | None:
        confidence = self.simulation.confidence
        return confidence and round(1 - share * (1 - confidence), 12)

    def _confirmation(self) -> Confirmation:
        share, times = TRIES[self._tries]
        return Confirmation(self._confidence(share), times * self.trials)

    def _judge(self, examination: Examination, close: set[str]) -> Judgement:
        confidence, trials = self._confirmation()
        return examination.judge(
            replace(self.evaluator, purpose=f"confirm {self._tries + 1}"),
            confidence,
            "Confirming again" if self._tries else "Confirming",
            {name: trials if name in close else self.trials for name in self.needs},
            [name for name in self.problem.goal.weights if name in self.needs],
        )

    def _calibrated(
        self,
        exchange: Exchange,
        examination: Examination,
        judgement: Judgement,
        attempts: list[Attempt],
    ) -> Calibrated:
        search = exchange.search
        result = SearchResult(
            values=search.values,
            evaluated=len(search.candidates),
            trials=self._simulated + search.evidence.simulated,
            attempts=attempts,
            prices=exchange.prices() if judgement.met else [],
            candidates=_with_choice(search.candidates, search.values),
        )
        gap = (search.shortlist_gap or "").rstrip(".")
        warning = f"The search was not exhaustive, so a better design may exist: {gap}."
        return Calibrated(examination, judgement, result, [warning] if gap else [])


def _attempt(values: Values, judgement: Judgement) -> Attempt:
    most = max(summary.trials for summary in judgement.summaries.values())
    return Attempt(values=values, trials=most, constraints=judgement.verdicts, met=judgement.met)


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
