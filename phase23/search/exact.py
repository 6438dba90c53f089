"""The search on exact values, which needs no margins."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from phase23.evaluation.judgement import Examination, Points
from phase23.evaluation.space import Box, Key, Values, first_valid, key_of
from phase23.protocol.design import AnyDesign
from phase23.protocol.goal import Goal, Range
from phase23.results.result import Candidate, Price
from phase23.running.evaluate import Summaries
from phase23.running.streams import stream
from phase23.search.aim import Effort
from phase23.search.bench import Bench
from phase23.search.demands import Demands
from phase23.search.local import CHANGE, LocalSearch
from phase23.search.optimizer import budget_for, minimize, polished
from phase23.search.prices import Relaxation, priced, prices_by_model, relaxations
from phase23.search.proposal import Proposal, Search
from phase23.search.scoring import INFEASIBLE, INVALID, Reading, Scorer
from phase23.stats.arrays import Floats

# Of the optimizer: at first, in the two rounds of a search over regions, and near an optimum.
ROUGH_EFFORT, EFFORTS, NEARBY_EFFORT = 1, (6, 2), 0.75
NEARBY = 0.1  # as a share of the ranges
THOROUGHNESS = 3  # of the scan for a smooth search, whose points cost little
CHANGES = (0.1, 0.03, 0.01)  # across the boxes in which a smooth search closes in
MOST_SCANS = 60  # of the regions, in a round
MOST_BINDING = 3  # points of each region that the optimizer sees
MOST_RECONSIDERED = 64  # candidates at a time
DIGITS = 10  # beyond which the objectives on a shortlist count as tied
# An exhaustive search is repeated for counts within so many of the optimum's, or this share of it.
COUNT_REACH, COUNT_SHARE = 25, 0.1


class ExactSearch(Search):
    def __init__(self, bench: Bench, demands: Demands, label: str, trials: int) -> None:
        """`trials` are for the scan of a region, and for a confirmation if one must simulate."""
        self.bench, self.label, self._demands, self._trials = bench, label, demands, trials
        self.box, self.best = Box.whole(demands.written.ranges), first_valid(bench.problem)
        self.is_listed = False  # whether the best so far is from the design's own shortlist
        self._known: dict[Key, Summaries | None] = {}
        self._surveyed: list[Candidate] = []  # for a model
        self._steps: dict[Key, str] = {}  # in which each candidate first came up
        self._rng = stream(bench.design.spec.simulation.seed, "search")
        self._examination: Examination | None = None

    def run(self, confidence: float | None) -> Proposal:
        regions = self.bench.evaluator.spec.regions
        if any(one.scenario in regions for one in self.bench.stated):
            self._over_regions()
        else:
            self._solve(self._demands.strict, EFFORTS[0])
        return self._proposal()

    def learn(self, readings: list[Reading], points: Points, confidence: float | None) -> Proposal:
        self._trials *= 2
        return self._proposal()

    def _proposal(self) -> Proposal:
        return Proposal([self.best], dict.fromkeys(self.bench.methods, self._trials))

    def examine(self, values: Values, label: str) -> Examination:
        self._examination = self._examination or self._scan(label)
        return self._examination

    # One goal

    def _solve(self, goal: Goal, effort: float) -> None:
        self.is_listed = self._take_shortlist(goal)
        if not self.is_listed:
            self.best = self._optimum(goal, effort, self.label)

    def _optimum(self, goal: Goal, effort: float, label: str) -> Values:
        """A theory's values are smooth, so a model finds their optimum with few of them."""
        costs, budget = partial(self._costs, goal, "exact"), budget_for(len(self.box.axes), effort)
        start = self.best
        if self.bench.design.theory and not self.box.lattice(budget_for(len(self.box.axes), 1)):
            local = self._local(goal, label)
            local.explore(start, THOROUGHNESS)
            for change in CHANGES:
                local.survey("exact", 0)
                if local.is_moving():
                    local.locate()
                local.move(change)
            local.survey("exact", 0)
            self._surveyed += local.candidates
            start = polished(
                costs, self.box, local.target.best().values, budget_for(len(start), 1), [1]
            )
            if costs([start])[0] < INFEASIBLE:
                return start
            budget = budget_for(len(start), min(effort, ROUGH_EFFORT))
        return minimize(costs, self.box, start, budget, self._rng)

    def _local(self, goal: Goal, label: str) -> LocalSearch:
        local = LocalSearch(self.bench, Demands(goal), Effort({}), 0, label)
        local.toothed = []
        return local

    def _costs(self, goal: Goal, step: str, points: Sequence[Values]) -> Floats:
        """Those that are new are calculated side by side."""
        scorer = Scorer(goal)
        scenarios = {need.scenario for need in scorer.needs}
        lacking: dict[frozenset[str], dict[Key, Values]] = {}
        for values in points:
            known = self._known.get(key := key_of(values), {})
            if known is not None and (names := frozenset(scenarios - known.keys())):
                lacking.setdefault(names, {})[key] = values
        for names, new in lacking.items():
            found = self.bench.exactly(list(new.values()), sorted(names), f"Solving, {step}")
            for values, summaries in zip(new.values(), found, strict=True):
                self._remember(values, summaries, step)
        return scorer.score_all([self._known[key_of(one)] for one in points]).cost

    def _remember(self, values: Values, summaries: Summaries | None, step: str) -> None:
        key = key_of(values)
        self._known[key] = summaries and (self._known.get(key) or {}) | summaries
        self._steps.setdefault(key, step)

    def _values(self, key: Key) -> Values:
        return dict(zip(self.best, key, strict=True))

    # The design's own search

    def _take_shortlist(self, goal: Goal) -> bool:
        """Whether it holds a feasible candidate. The design's own order breaks a tie."""
        if not (listed := self._shortlist(goal)):
            return False
        self._costs(goal, "shortlist", listed)
        scorer = Scorer(goal)
        _, objectives, shortfalls = scorer.score_all([self._known[key_of(one)] for one in listed])
        best = int(np.lexsort([(scorer.sign * objectives).round(DIGITS), shortfalls])[0])
        if self._known[key_of(listed[best])] is not None:
            self.best = listed[best]
        return bool(shortfalls[best] == 0)

    def _shortlist(self, goal: Goal) -> list[Values]:
        return [self.box.clip(values) for values in self._with_points(goal).shortlist(goal)]

    def _with_points(self, goal: Goal) -> AnyDesign:
        """The design, with a scenario for each point of a region that the goal names."""
        design, evaluator = self.bench.design, self.bench.evaluator
        names = {need.scenario for need in Scorer(goal).needs} & set(evaluator.points)
        truths = {name: evaluator.truth(name) for name in sorted(names)}
        return design.with_scenarios(truths) if truths else design

    # Regions

    def _over_regions(self) -> None:
        """Every candidate of a discrete test has peaks of its own, so points can be many.

        The optimizer sees only the few that bind. Its candidates then meet them all, best first.
        """
        written = self._demands.written
        self._solve(self._demands.strict, ROUGH_EFFORT)
        examination = self._scan("rough")
        binding = examination.points
        for turn, effort in enumerate(EFFORTS):
            self._demands = self._demands.with_points(binding)
            self._solve(Demands(written, binding).strict, effort)
            proposed, at_proposal = self.best, dict(binding)
            for scan in range(MOST_SCANS):
                self._reconsider(self._demands.strict)
                examination, held = self._scan(f"{turn}.{scan}"), self._demands
                if not self.promising:
                    break
                self._demands = held.with_points(self._worse(examination))
                if self._demands == held:
                    break
                if self.best == proposed:
                    at_proposal = examination.points
            if self.is_listed or (self.best == proposed and self.promising):
                break
            ranked = {
                name: dict.fromkeys([*found, *at_proposal[name], *binding[name]])
                for name, found in examination.points.items()
            }
            binding = {name: list(points)[:MOST_BINDING] for name, points in ranked.items()}
        self._examination = examination

    def _scan(self, label: str) -> Examination:
        points = self._demands.points
        return self.bench.examine(self.best, f"{self.label}, {label}", self._trials, points)

    def _worse(self, examination: Examination) -> Points:
        """With margins, a point may bind although it keeps the limit."""
        has_margins = set(examination.methods.values()) != {"exact"}
        return examination.points if has_margins else examination.worse_points()

    def _reconsider(self, goal: Goal) -> None:
        """After limits were added: the best of all the candidates so far.

        More limits can only raise a cost. So the candidates are judged again in the order of their
        costs so far, until none is left that could be the best.
        """
        if self.is_listed:
            self._solve(goal, EFFORTS[0])
            return
        keys = [key for key, known in self._known.items() if known]
        floors = Scorer(goal).score_all([self._known[key] for key in keys], so_far=True).cost
        waiting, lowest, count = iter(np.argsort(floors, kind="stable").tolist()), INVALID, 1
        while some := [at for at in itertools.islice(waiting, count) if floors[at] < lowest]:
            points = [self._values(keys[at]) for at in some]
            costs = self._costs(goal, "exact", points)
            if costs.min() < lowest:
                self.best, lowest = points[int(costs.argmin())], costs.min()
            count = min(2 * count, MOST_RECONSIDERED)

    # What it has found

    @property
    def demands(self) -> Demands:
        return self._demands

    @property
    def promising(self) -> bool:
        return bool(self._costs(self._demands.strict, "exact", [self.best])[0] < INFEASIBLE)

    @property
    def candidates(self) -> list[Candidate]:
        scorer, found = Scorer(self._demands.strict), list(self._surveyed)
        for step, keys in itertools.groupby(self._known, self._steps.__getitem__):
            known = ((key, self._known[key]) for key in keys)
            readings = [Reading(self._values(key), one, "") for key, one in known if one]
            found += scorer.candidates(step, readings)
        return found

    def warnings(self) -> list[str]:
        goal = self._demands.strict
        gap = None if self.is_listed else self._with_points(goal).shortlist_gap(goal)
        warning = f"The search was not exhaustive, so a better design may exist: {gap}"
        return [warning.rstrip(".") + "."] if gap else []

    def optimum_of(self, goal: Goal, label: str) -> float | None:
        best = self._optimum(goal, ROUGH_EFFORT, f"{self.label}, {label}")
        _, objective, shortfall = Scorer(goal).score_all([self._known[key_of(best)]])
        return None if shortfall[0] else float(objective[0])

    def prices(self) -> list[Price]:
        goal = self._demands.strict
        if self.bench.design.theory:
            local = self._local(goal, f"{self.label}, prices")
            local.centre, local.box = self.best, self.box.around(self.best, NEARBY)
            local.survey("prices", 0)
            local.move(CHANGE)
            local.survey("prices", 0)
            return prices_by_model(local.target)
        tried = [self.best]
        for relaxation in relaxations(goal):
            tried += self._nearby(goal, relaxation)

        def lowest(amounts: Sequence[float]) -> float:
            return float(self._costs(goal.relaxed(amounts), "prices", tried).min())

        stated = lowest([0] * len(goal.limits))
        return priced(goal, stated, lambda one: stated - lowest(one.by_limit))

    def _nearby(self, goal: Goal, relaxation: Relaxation) -> list[Values]:
        """Candidates for the best design under a laxer limit."""
        laxer = goal.relaxed(relaxation.by_limit)
        if self.is_listed:
            ranges = {name: _narrowed(one, self.best[name]) for name, one in goal.ranges.items()}
            return self._shortlist(replace(laxer, ranges=ranges))
        box, budget = self.box.around(self.best, NEARBY), budget_for(len(self.best), NEARBY_EFFORT)
        return [minimize(partial(self._costs, laxer, "prices"), box, self.best, budget, self._rng)]


def _narrowed(extent: Range, value: float) -> Range:
    if extent.step != 1:
        return extent
    reach = max(COUNT_REACH, round(COUNT_SHARE * abs(value)))
    return Range(max(extent.low, value - reach), min(extent.high, value + reach), 1)
