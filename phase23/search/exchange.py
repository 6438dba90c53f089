"""A search that holds limits over regions, by an exchange algorithm.

It solves on a few points of each region, looks for a worse point of the design that it found, adds
that, and stops when there is none. Without regions it is just the search.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from phase23.evaluation.judgement import Examination, Judgement, Points, at_points
from phase23.protocol.design import AnyDesign, Method
from phase23.protocol.goal import Goal, Limit, SearchProblem
from phase23.results.result import Price
from phase23.running.evaluate import Evaluator, choose_methods
from phase23.search.coarse_to_fine import FULL_EFFORT, LEAST_TRIALS, WIDE_EFFORT, Search
from phase23.search.evidence import SEARCH
from phase23.search.margins import Confirmation, margin
from phase23.search.prices import prices
from phase23.search.scoring import Scorer

MOST_ROUNDS = 4  # of a search on simulated trials
SOLVED_ON = 2  # points of each region with which such a search begins
EXACT_EFFORTS = (FULL_EFFORT, WIDE_EFFORT)  # of the optimizer, in each round on exact values
MOST_EXACT_SCANS = 60  # in a round
MOST_BINDING = 3  # points of each region that the optimizer sees
FIRST_SCAN_SHARE = 0.5  # of a scan's trials, for that of the rough design


class Exchange:
    def __init__(
        self,
        problem: SearchProblem[AnyDesign],
        design: AnyDesign,
        evaluator: Evaluator,
        stated: Sequence[Limit],
        methods: Mapping[str, Method],
        confirmation: Confirmation,
        label: str,
        trials_asked: bool,
    ) -> None:
        """`methods` are those of the confirmation; `trials_asked`, that --method chose them."""
        self.problem, self.evaluator, self.stated = problem, evaluator, stated
        self.methods, self.trials, self.label = methods, confirmation.trials, label
        self._examined = 0
        regions = [one.scenario for one in stated if one.scenario in evaluator.spec.regions]
        self.points = {name: [name] for name in regions}  # solved on; at first the nominal ones

        # Even where simulation must confirm, values that are truly exact guide the search best.
        self.guide, self.aims = dict(methods), problem.goal.limits
        if trials_asked and not design.theory:
            available = choose_methods(design, None, Scorer(problem.goal).metrics_by_scenario())
            if set(available.values()) == {"exact"}:
                self.guide, self.aims = available, self._with_margins(design, confirmation)
        goal = self._goal(self.points)
        self.search = Search(
            replace(problem, goal=goal), design, evaluator, self.guide, confirmation
        )

    def run(self) -> Examination:
        """The design found, with its regions scanned."""
        search = self.search
        if not self.points:
            if search.simulated:
                search.explore()
            return self._settle()
        search.explore()
        rough = self._examine(round(FIRST_SCAN_SHARE * self.trials), {})
        if not search.simulated:
            return self._settle_exactly(rough)
        self.points = {name: found[:SOLVED_ON] for name, found in rough.points.items()}
        search.aim_at(self._goal(self.points))
        return self._settle()

    def learn(
        self, examined: Examination, judgement: Judgement, weight: float, confirmation: Confirmation
    ) -> Examination:
        """After a failed confirmation, also solve on the points at which it failed."""
        if not self.search.simulated:
            return examined
        failed: dict[str, list[str]] = {}
        for limit, verdict in judgement.by_point.items():
            if not verdict.met:
                failed.setdefault(self.evaluator.scenario_of(limit.scenario), []).append(
                    limit.scenario
                )
        if self._add(failed):
            self.search.confirmation = confirmation
            return self._settle()
        shown = {limit: verdict.value for limit, verdict in judgement.by_point.items()}
        self.search.learn(shown, weight, confirmation)
        return self._examine(self.trials, self.points)

    def prices(self) -> list[Price]:
        """Of the spec's limits, at the design found."""
        also_obeyed = self.problem.goal.limits[len(self.stated) :]
        stated = {
            limit: one
            for aim, one in zip(self.aims, [*self.stated, *also_obeyed], strict=True)
            for limit in at_points([aim], self.points)
        }
        return prices(self.search, [stated[limit] for limit in self.search.problem.goal.limits])

    def _settle(self) -> Examination:
        search = self.search
        for left in reversed(range(MOST_ROUNDS)):
            search.converge()
            if self.points and not search.feasible:
                # A point on a cliff can be so much worse that no design nearby keeps the limit.
                search.explore()
                search.converge()
            examination = self._examine(self.trials, self.points)
            if not (left and search.promising and self._add(self._worse(examination))):
                break
        return examination

    def _settle_exactly(self, examination: Examination) -> Examination:
        """Every candidate of a discrete test has peaks of its own, so points can be many.

        The optimizer sees only the few that bind. Its candidates then meet them all, best first.
        """
        search = self.search
        binding = examination.points
        for effort in EXACT_EFFORTS:
            self._add(binding)
            search.aim_at(self._goal(binding))
            search.solve_exactly(effort)
            proposed, at_proposal = search.values, dict(binding)
            search.aim_at(self._goal(self.points))
            for left in reversed(range(MOST_EXACT_SCANS)):
                search.reconsider()
                examination = self._examine(self.trials, self.points)
                if not (left and search.feasible and self._add(self._worse(examination))):
                    break
                if search.values == proposed:
                    at_proposal = examination.points
            if search.listed or (search.values == proposed and search.feasible):
                break
            ranked = {
                name: dict.fromkeys([*found, *at_proposal[name], *binding[name]])
                for name, found in examination.points.items()
            }
            binding = {name: list(points)[:MOST_BINDING] for name, points in ranked.items()}
        return examination

    def _worse(self, examination: Examination) -> Points:
        if self.aims is self.problem.goal.limits:
            return examination.worse_points()
        return examination.points  # with margins, a point may bind although it keeps the limit

    def _add(self, points: Points) -> bool:
        """Whether any of them is new."""
        before = sum(map(len, self.points.values()))
        for name, known in self.points.items():
            self.points[name] = list(dict.fromkeys([*known, *points.get(name, ())]))
        if grown := sum(map(len, self.points.values())) > before:
            self.search.aim_at(self._goal(self.points))
        return grown

    def _goal(self, points: Points) -> Goal:
        return replace(self.problem.goal, limits=at_points(self.aims, points))

    def _examine(self, trials: int, solved_on: Points) -> Examination:
        self._examined += 1
        design, label = self.problem.valid_design(self.search.values), self.label
        examination = Examination(
            self.evaluator, design, f"{label}, design {self._examined}", self.stated, self.methods
        )
        examination.scan(trials, solved_on)
        return examination

    def _with_margins(self, design: AnyDesign, confirmation: Confirmation) -> list[Limit]:
        pilot = self.evaluator.aside(SEARCH).simulated(
            design, "pilot", self.methods, "Search", LEAST_TRIALS
        )
        return [
            one.drawn_in(margin(one, pilot[one.scenario], confirmation, math.inf))
            for one in self.problem.goal.limits
        ]
