"""Search, then confirm on trials that the search never saw.

A search on exact values is repeated by simulation where they do not suit the design that it found,
or where they come from a theory that fails its check.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from scipy.special import ndtri

from phase23.evaluation.judgement import Examination, Judgement
from phase23.evaluation.partial_nulls import PartialNulls, far_apart
from phase23.evaluation.remarks import limits_a_size
from phase23.evaluation.space import Axis, Values, first_valid
from phase23.evaluation.theory_check import usual_trials
from phase23.evaluation.type_one import error_metrics, is_proven
from phase23.protocol.design import POWERS, RATES, AnyDesign, Method
from phase23.protocol.goal import Limit, SearchProblem
from phase23.results.estimates import exact_mean
from phase23.results.result import Attempt, Candidate, SearchResult
from phase23.running.evaluate import Evaluator, choose_methods
from phase23.search.bench import Bench
from phase23.search.by_simulation import SAFETY, SimulatedSearch
from phase23.search.confirmation import Confirmation
from phase23.search.demands import Demands
from phase23.search.exact import ExactSearch
from phase23.search.prices import conflicts
from phase23.search.proposal import Search
from phase23.search.scoring import Reading, Scorer

FIRST_SHARE = 0.8  # of the error that `confidence` allows; each later try has half of what is left
MOST_TRIES = 5
MOST_RAISED = 200_000  # the trials to which a confirmation rises when it replaces a theory
GUIDED_TRIALS = 400_000  # by default, where exact values guide the search and trials confirm it
CLEARLY = 2.5  # standard errors
PILOT_TRIALS = 1000
LARGEST_MARGIN = 0.9  # of an error rate. With few trials it could leave nothing to aim at.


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
        forms = [(one.ignoring_futility(nonbinding), one) for one in self.stated]
        if self.first.obeying_may_raise_error():
            forms += [(one, one) for one in self.stated]
        origins = {form: problem.goal.origins.get(one, one) for form, one in forms}
        goal = replace(problem.goal, limits=list(origins), nonbinding=nonbinding, origins=origins)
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
        """One search with its confirmations; or the methods with which to search again."""
        bench, search = self._search(methods)
        proposal, attempts = search.run(self._confidence(self._tries)), list[Attempt]()
        while True:
            confidence, number = self._confidence(self._tries), self._tries + 1
            confirmation = Confirmation(bench, search, proposal, confidence, number)
            values, readings = confirmation.climb()
            self._tries += bool(readings)
            examination = search.examine(values, confirmation.stream)
            if (better := self._revised(confirmation, values, examination)) != methods:
                self._simulated += search.trials
                return better
            known = next((one.summaries for one in readings if one.values == values), {})
            judgement = confirmation.judge(examination, known)
            attempts.append(_attempt(values, judgement))
            if attempts[-1].trials:
                self._tries = number
            is_last = not attempts[-1].trials or len(attempts) == MOST_TRIES
            if judgement.met or is_last or not (search.promising or judgement.seems_met):
                return self._calibrated(search, examination, judgement, attempts)
            readings = readings or [Reading(values, judgement.summaries, confirmation.stream)]
            failed = judgement.failed_points(self.evaluator)
            proposal = search.learn(readings, failed, self._confidence(self._tries))

    def _confidence(self, earlier: int) -> float | None:
        """Of a try or a check, after so many others."""
        confidence = self.simulation.confidence
        share = (1 - FIRST_SHARE) / 2**earlier if earlier else FIRST_SHARE
        return confidence and round(1 - share * (1 - confidence), 12)

    # Which search

    def _search(self, methods: dict[str, Method]) -> tuple[Bench, Search]:
        self._rounds += 1
        label, goal = f"search {self._rounds}", self.problem.goal
        design = self.nulls.added_to(self.first)
        bench = Bench(self.problem, self.evaluator, methods, design, self.stated)
        if set(methods.values()) == {"exact"}:
            return bench, ExactSearch(bench, Demands(goal), label, self.trials)
        available = choose_methods(self.design, None, self.needs)
        if self.design.theory or set(available.values()) != {"exact"} or not self.asked:
            return bench, SimulatedSearch(bench, self._demands(methods), label, self.trials)
        # Even where simulation must confirm, values that are truly exact guide the search best.
        trials = self.trials
        if not self.simulation.states_trials:
            trials = max(min(GUIDED_TRIALS, self.design.most_trials() // len(methods)), trials)
        origins = {self._with_margin(one, trials): goal.origins[one] for one in goal.limits}
        aims = Demands(replace(goal, limits=list(origins), origins=origins))
        return bench, ExactSearch(replace(bench, calculates=True), aims, label, trials)

    def _with_margin(self, limit: Limit, trials: int) -> Limit:
        pilot = self.evaluator.aside("pilot").simulated(
            self.first, "pilot", [limit.scenario], "Search", PILOT_TRIALS
        )[limit.scenario]
        confidence = self._confidence(self._tries)
        errors = (SAFETY + (float(ndtri(confidence)) if confidence else 0)) / math.sqrt(trials)
        if pilot.is_rate(limit.metric):
            allowed = limit.value if limit.upper else 1 - limit.value
            margin = errors * math.sqrt(max(allowed * (1 - allowed), 0))
            return limit.drawn_in(min(margin, LARGEST_MARGIN * allowed))
        _, se = pilot.mean(limit.metric) or (0, 0)
        return limit.drawn_in(errors * se * math.sqrt(PILOT_TRIALS))

    def _demands(self, methods: dict[str, Method]) -> Demands:
        """A level vouches for a simulated type I error wherever it would under `--check`."""
        goal, spec = self.problem.goal, self.evaluator.spec
        errors = [
            one
            for one in goal.limits
            if one.upper
            and not (self.asked or one.scenario in {*self.distrusted, *spec.regions})
            and methods[one.scenario] != "exact"
            and one.metric in error_metrics(self.first, spec.scenarios[one.scenario])
        ]
        laxest = [one for one in errors if one.value == max(other.value for other in errors)]
        proven = [is_proven(one, laxest[0]) for one in far_apart(self.problem)] if laxest else []
        vouched = laxest if any(proven) else []
        return Demands(goal, {}, vouched, self.simulation.tolerance, not all(proven))

    def _methods_for(self, design: AnyDesign) -> dict[str, Method]:
        stated = {judged: name for name, judged in self.problem.goal.nonbinding.items()}
        needs = {
            name: [one if one in design.metrics() else stated.get(one, one) for one in metrics]
            for name, metrics in self.needs.items()
        }
        # A theory is smooth, and so would pass over the teeth of a saw.
        is_toothed = design.theory and any(map(self.first.is_saw_toothed, self.problem.goal.ranges))
        asked = self.asked or ("simulation" if is_toothed else None)
        methods = choose_methods(self.nulls.added_to(design), asked, needs)
        return methods | dict.fromkeys(self.distrusted, "simulation")

    # The check of a theory

    def _revised(
        self, confirmation: Confirmation, values: Values, examination: Examination
    ) -> dict[str, Method]:
        """The methods that suit the design found. Its theory is checked on the way."""
        methods, search = dict(examination.methods), confirmation.search
        if self.asked:
            return methods
        better = self._methods_for(examination.design)
        self.distrusted |= {name for name in methods if methods[name] == "exact" != better[name]}
        if better != methods or not examination.design.theory or "exact" not in methods.values():
            return better

        examination.check_theory(self._confidence(self._checks), will_search=search.promising)
        self._checks += 1
        failed = [limit for limit, check in examination.checks.items() if not check.passed]
        failed = failed or _understated(examination)
        if not failed or not search.promising:
            return methods
        if not self.refuted and all(limit.upper for limit in failed):
            judgement = confirmation.judge(examination, {})
            if any(limits_a_size(one) and not one.met for one in judgement.verdicts):
                attempts = [_attempt(values, judgement)]
                self.refuted = self._calibrated(search, examination, judgement, attempts)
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
        if self.simulation.states_trials:
            rates = [limit for limit in failed if RATES.fullmatch(limit.metric)]
            usual = max((usual_trials(limit, self.simulation) for limit in rates), default=0)
            self.trials = max(self.trials, min(round(usual, -3), MOST_RAISED))

    # The result

    def _calibrated(
        self,
        search: Search,
        examination: Examination,
        judgement: Judgement,
        attempts: list[Attempt],
    ) -> Calibrated:
        values, goal, found = attempts[-1].values, search.demands.strict, judgement.summaries
        last = Reading(values, found, "the last confirmation")
        candidates = _with_choice(search.candidates, Scorer(goal), last)

        def gravity(limit: Limit) -> float:
            mean = found[limit.scenario].mean(limit.metric) if limit.scenario in found else None
            return limit.excess(mean[0]) if mean else -math.inf

        is_out_of_reach = not (judgement.met or judgement.seems_met or search.promising)
        result = SearchResult(
            values=values,
            started=dict(self.problem.start),
            evaluated=len(candidates),
            trials=self._simulated + search.trials,
            attempts=attempts,
            monte_carlo=search.monte_carlo_cost(last) if judgement.met else None,
            prices=search.prices() if judgement.met else [],
            conflicts=conflicts(goal, gravity, search.optimum_of) if is_out_of_reach else [],
            candidates=candidates,
        )
        return Calibrated(examination, judgement, result, search.warnings())


def _understated(examination: Examination) -> list[Limit]:
    """Powers that bind by theory, and that trials show to be so much higher as to cost patients."""
    design, found = examination.design, []
    for limit, check in examination.checks.items():
        if not limit.upper and POWERS.fullmatch(limit.metric) and check.value and check.se:
            tolerance = limit.value - check.limit
            values = design.exact(examination.evaluator.truth(limit.scenario))
            theory, at_least = exact_mean(values[limit.metric]), check.value - CLEARLY * check.se
            if theory < limit.value + tolerance and at_least > theory + tolerance / 2:
                found.append(limit)
    return found


def _attempt(values: Values, judgement: Judgement) -> Attempt:
    most = max(summary.trials for summary in judgement.summaries.values())
    return Attempt(values=values, trials=most, constraints=judgement.verdicts, met=judgement.met)


def _with_choice(candidates: list[Candidate], scorer: Scorer, chosen: Reading) -> list[Candidate]:
    """A design that a model chose may never have been measured before its confirmation."""
    if all(one.values != chosen.values for one in candidates):
        candidates = candidates + scorer.candidates("confirm", [chosen])
    last = max(index for index, one in enumerate(candidates) if one.values == chosen.values)
    marked = candidates[last].model_copy(update={"chosen": True})
    return [*candidates[:last], marked, *candidates[last + 1 :]]


def _edge_warnings(problem: SearchProblem[AnyDesign], values: Values) -> Iterator[str]:
    for name, ends in problem.edges.items():
        extent = problem.goal.ranges[name]
        if values[name] in map(Axis(name, extent).snap, ends):
            yield (
                f"{name} = {values[name]:g} lies on the edge of its range [{extent.low:g}, "
                f"{extent.high:g}]. A better design may lie beyond it."
            )
