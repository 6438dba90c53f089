"""The search, from coarse to fine.

Cutoffs are solved on recorded trials. Sizes need trials of their own, so only a few are simulated,
and the metrics in between are interpolated. With exact values there is nothing to record: every
searched name is treated as a cutoff, and one step does it all.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phase23.calibration.evidence import SEARCH, Evidence, Trials
from phase23.calibration.margins import EXACT_MARGIN, Confirmation, deviation, margin
from phase23.calibration.optimizer import INVALID, minimize
from phase23.calibration.scoring import Scorer
from phase23.calibration.solver import Step
from phase23.calibration.space import Box, Values
from phase23.calibration.surface import Source, Surface
from phase23.engine.evaluate import Evaluator
from phase23.engine.result import Candidate
from phase23.engine.streams import stream
from phase23.errors import InputError
from phase23.protocol.design import AnyDesign, Method
from phase23.protocol.goal import EXACT_TOLERANCE, Goal, Limit, SearchProblem
from phase23.stats.arrays import Floats


class Level(NamedTuple):
    name: str
    radius: float  # as a share of the ranges
    share: float  # of the fine step's trials, for each set of sizes


COARSE = Level("coarse", 0.2, 1 / 32)
MEDIUM = Level("medium", 0.1, 1 / 10)
ROUGH_EFFORT, FULL_EFFORT = 1, 6  # of the optimizer, on exact values
SCAN_SHARE = 1 / 128
SCAN_POINTS = 8  # for each size
LEAST_TRIALS = 200
MOST_TARGETS = 800
MOST_MOVES = 3  # repeats of a step whose optimum is on the edge of the range searched
WORTH_MOVING = 0.02  # the gain, as a share of the objective, for which it is repeated
CUTOFF_REACH = 1.25  # the radius for cutoffs, against that for sizes
JAGGED = 8  # standard errors of the search, by which a confirmation shows its slopes to be wrong
SETTLED = 2  # standard errors inside every limit, from which a scenario needs no more trials


def first_valid(problem: SearchProblem[AnyDesign]) -> Values:
    """The spec's own values if they make a design, or else others within the ranges."""
    box = Box.whole(problem.goal.ranges)
    reasons = []
    for values in itertools.chain([box.snap(problem.start)], box.scatter(5000)):
        design = problem.design_at(values)
        if not isinstance(design, str):
            return values
        reasons.append(design)
    raise InputError(f"No values in the ranges of calibration.search make a design: {reasons[0]}")


class Search:
    def __init__(
        self,
        problem: SearchProblem[AnyDesign],
        design: AnyDesign,
        evaluator: Evaluator,
        methods: Mapping[str, Method],
        confirmation: Confirmation,
    ) -> None:
        self.problem, self.design, self.evaluator = problem, design, evaluator
        self.methods, self.confirmation = methods, confirmation
        self.candidates: list[Candidate] = []
        self._jagged = False
        self.listed = False  # whether the best so far is from the design's own shortlist
        self._floors: dict[tuple[float, ...], float] = {}  # by values: the least that they cost
        self.finest = max(round(design.search_share * confirmation.trials), LEAST_TRIALS)

        ranges, exact = problem.goal.ranges, set(methods.values()) == {"exact"}
        cutoffs = {
            name: extent
            for name, extent in ranges.items()
            if exact or {name, name.split(".")[0]} & set(design.cutoffs())
        }
        self.cutoff_box = Box.whole(cutoffs)
        self.size_box = Box.whole({name: ranges[name] for name in ranges if name not in cutoffs})
        start = first_valid(problem)
        self.sizes, self.cutoffs = self.size_box.snap(start), self.cutoff_box.snap(start)

        chunk_size = min(design.chunk_size("simulation"), max(self.finest // 128, LEAST_TRIALS))
        self.evidence = Evidence(problem, evaluator, chunk_size)
        self.evidence.confine(self.cutoff_box, self.cutoffs)
        self._rng = stream(design.spec.simulation.seed, SEARCH)
        self._slopes, self._anchor = Surface.direct([], {}), self.sizes
        self.aim_at(problem.goal)

    def aim_at(self, goal: Goal) -> None:
        """Go on from the best so far, with limits at other points of the regions."""
        self.problem, self.scorer = replace(self.problem, goal=goal), Scorer(goal)
        self.evidence.needs = self.scorer.needs
        names = {
            need.scenario: self.evaluator.scenario_of(need.scenario) for need in self.scorer.needs
        }
        self.simulated = [name for name, one in names.items() if self.methods[one] != "exact"]
        self.binding = set(self.simulated)
        self._correction = np.zeros(len(goal.limits))
        self._excess, self._errors = np.zeros((2, len(goal.limits)))
        self.feasible = False

    @property
    def values(self) -> Values:
        """The best so far, in the spec's order."""
        return {name: (self.sizes | self.cutoffs)[name] for name in self.problem.goal.ranges}

    @property
    def promising(self) -> bool:
        """Whether the best so far seems to keep the limits, if not their margins."""
        return self.feasible or bool(self.simulated and (self._excess + EXACT_MARGIN <= 0).all())

    def explore(self) -> None:
        """With little effort, find roughly where the optimum lies."""
        if self.simulated:
            self._scan()
            self._refine(COARSE)
        else:
            self.solve_exactly(ROUGH_EFFORT)

    def solve_exactly(self, effort: float) -> None:
        if not self._take_shortcut():
            step = self._solve("exact", Surface.direct([{}], {}), effort)
            for point, tried in step.tried.items():
                self._floors[point] = max(tried.costs[0], self._floors.get(point, -math.inf))

    def reconsider(self) -> None:
        """After limits were added: the best of all the candidates that exact values have judged.

        More limits can only raise a cost. So the candidates are judged again in the order of their
        costs so far, until none is left that could be the best.
        """
        if self.listed:
            self.solve_exactly(FULL_EFFORT)
            return
        step, lowest = self._exact_step("exact"), INVALID
        for point in sorted(self._floors, key=self._floors.__getitem__):
            if self._floors[point] >= lowest:
                break
            self.evaluator.runner.progress("Solving, exact", len(step.tried), len(self._floors))
            self._floors[point] = step.cost(dict(zip(self.cutoffs, point, strict=True)))
            lowest = min(lowest, self._floors[point])
        self.candidates += [one.candidate for one in step.tried.values()]
        best = min(step.tried.values(), key=lambda one: one.costs[0]).candidate
        self.cutoffs, self.feasible = dict(best.values), best.shortfall == 0

    def converge(self) -> None:
        if not self.simulated:
            self.solve_exactly(FULL_EFFORT)
            return
        for _ in range(2):  # once more, if the fine trials find nothing where the medium ones did
            self._slopes = self._refine(MEDIUM)
            self._anchor, expected = self.sizes, self.feasible
            if not self.size_box.axes:  # there are no slopes, so no records need to be kept
                self._confine(MEDIUM.radius)
            self._finish("fine")
            if self.feasible or not expected:
                break

    def learn(
        self, values: Mapping[Limit, float | None], weight: float, confirmation: Confirmation
    ) -> None:
        """After a failed confirmation: move toward what it showed, where that was worse."""
        limits = self.problem.goal.limits
        shown = [one.excess(values[one] or 0) if one in values else -math.inf for one in limits]
        surprises = np.maximum(shown - self._excess - self._correction, 0)
        self.confirmation = confirmation
        if (
            self.sizes != self._anchor
            and (surprises > JAGGED * self._errors + EXACT_TOLERANCE).any()
        ):
            self._jagged = True  # the slopes were wrong, and say nothing of the recorded trials
        else:
            trust = [weight if limit.scenario in self.simulated else 1 for limit in limits]
            self._correction += np.array(trust) * surprises
        if self._jagged:
            self._finish_directly()
        else:
            self._finish("retry")

    @property
    def shortlist_gap(self) -> str | None:
        """Why a design that has an exhaustive search of its own could not use it."""
        return None if self.listed else self._with_points().shortlist_gap(self.problem.goal)

    def _with_points(self) -> AnyDesign:
        """The design, with a scenario for each point of a region that the goal names."""
        names = {need.scenario for need in self.scorer.needs} & set(self.evaluator.points)
        truths = {name: self.evaluator.truth(name) for name in sorted(names)}
        return self.design.with_scenarios(truths) if truths else self.design

    def _take_shortcut(self) -> bool:
        """The design's own shortlist, if it holds a feasible candidate."""
        step = self._exact_step("shortlist")
        for values in self._with_points().shortlist(self.problem.goal):
            step.cost(self.cutoff_box.clip(values))
        listed = [one.candidate for one in step.tried.values()]
        self.candidates = listed if self.listed else self.candidates + listed
        if listed:
            sign = -1 if self.problem.goal.maximize else 1
            # Rounded, so that the design's own order breaks a tie.
            best = min(listed, key=lambda one: (one.shortfall, round(sign * one.objective, 10)))
            self.cutoffs, self.feasible = dict(best.values), best.shortfall == 0
        self.listed = bool(listed) and self.feasible
        return self.listed

    def _exact_step(self, name: str) -> Step:
        margins = np.full_like(self._excess, EXACT_MARGIN)
        return Step(name, self.evidence, self.scorer, Surface.direct([{}], {}), margins)

    def _scan(self) -> None:
        """A few trials at sizes all over their ranges."""
        count = SCAN_POINTS * len(self.size_box.axes)
        points = self._valid(self.size_box.scatter(100 * count), count)
        surface = Surface.direct(points, self._trials(SCAN_SHARE if count else COARSE.share))
        self._solve("scan", surface, effort=0.5 if count else 2)

    def _refine(self, level: Level) -> Surface:
        """Fit a surface around the best sizes, and follow it while that is worth more trials."""
        for _ in range(MOST_MOVES):
            self._confine(level.radius)
            box = self.size_box.around(self.sizes, level.radius)
            surface = Surface.quadratic(box, self._targets(box), self._trials(level.share))
            step = self._solve(level.name, surface, effort=0.5 if box.axes else 1)
            # Near a flat optimum noise alone leads to the box's side, for little gain.
            best = step.lowest_cost(True for _ in surface.targets)
            inner = step.lowest_cost(not box.presses(sizes) for sizes in surface.targets)
            hemmed_in = not self.feasible and self.evidence.reach.presses(self.cutoffs)
            if inner - best <= WORTH_MOVING * abs(best) and not hemmed_in:
                break
        return surface

    def _finish(self, name: str) -> None:
        """Most trials go to one set of sizes. The last move, as small as can be, follows slopes."""
        for share in (1 / 3, 2 / 3, 2):
            binding = set(self.binding)
            near = self.size_box.around(self._anchor, share * MEDIUM.radius)
            self._solve(name, self._slopes.anchored(Source(self._anchor, self._trials(1)), near))
            if self.feasible and self.binding <= binding:
                break
            self.binding |= binding

    def _finish_directly(self) -> None:
        """Choose only among sizes that have been simulated. Slopes merely propose the next.

        The size of a discrete test jumps from one sample size to the next, unlike any surface.
        """
        tried = [self._anchor] + [self.sizes] * (self.sizes != self._anchor)
        for left in reversed(range(1 + MOST_MOVES)):
            self.binding = set(self.simulated)
            self._solve("retry", Surface.direct(tried, self._trials(1)))
            self._anchor = self.sizes
            if self.feasible or not left:
                break
            self._finish("retry")
            tried += [self.sizes] * (self.sizes not in tried)

    def _confine(self, radius: float) -> None:
        reach = self.cutoff_box.around(self.cutoffs, CUTOFF_REACH * radius)
        self.evidence.confine(reach, self.cutoffs)

    def _targets(self, box: Box) -> list[Values]:
        return self._valid(box.lattice(MOST_TARGETS) or box.scatter(4 * MOST_TARGETS), MOST_TARGETS)

    def _valid(self, points: Iterable[Values], most: int) -> list[Values]:
        """The present sizes, and those of the points that make a design, each once."""
        found = {tuple(self.sizes.values()): self.sizes}
        for sizes in points:
            if len(found) > most:
                break
            if not isinstance(self.problem.design_at(sizes | self.evidence.base), str):
                found[tuple(sizes.values())] = sizes
        return list(found.values())

    def _trials(self, share: float) -> Trials:
        shares = {name: share if name in self.binding else share / 8 for name in self.simulated}
        return {
            name: max(round(self.finest * share), LEAST_TRIALS) for name, share in shares.items()
        }

    def _solve(self, name: str, surface: Surface, effort: float = 1) -> Step:
        """Move to the best cutoffs within reach, and the best of the surface's targets."""
        self.evidence.keep_only([self.sizes, *(source.sizes for source in surface.sources)])
        for trials, group in itertools.groupby(surface.sources, key=lambda source: source.trials):
            points = [source.sizes for source in group]
            self.evidence.gather(points, trials, f"Search, {name}")
        margins, self._errors = self._margins(surface.sources[0])
        step = Step(name, self.evidence, self.scorer, surface, margins + self._correction)
        budget = round(effort * (50 + 70 * len(self.cutoffs) ** 1.5))

        def cost(cutoffs: Values) -> float:
            self.evaluator.runner.progress(f"Solving, {name}", len(step.tried), 3 * budget // 2)
            return step.cost(cutoffs)

        start = self.cutoffs if cost(self.cutoffs) < INVALID else self.evidence.base
        self.cutoffs = minimize(
            cost, self.evidence.reach, start, budget, self._rng, polish=effort >= 1
        )
        self.candidates += [one.candidate for one in step.tried.values()]
        best, _, metrics = step.tried[tuple(self.cutoffs.values())]
        self.sizes, self.feasible = self.size_box.snap(best.values), best.shortfall == 0

        self._excess = self.scorer.excess(metrics, 0 * margins)
        close = ~(self._excess + step.margins + SETTLED * self._errors < 0)
        binding = {one.scenario for one in itertools.compress(self.problem.goal.limits, close)}
        self.binding = (binding | set(self.problem.goal.weights)) & set(self.simulated)
        return step

    def _margins(self, source: Source) -> tuple[Floats, Floats]:
        """For each limit: its margin, and the standard error of this step's estimate."""
        summaries = self.evidence.summaries(source.sizes, source.trials)
        margins, errors = np.full_like(self._excess, EXACT_MARGIN), np.zeros_like(self._excess)
        for index, limit in enumerate(self.problem.goal.limits):
            if summary := summaries.get(limit.scenario):
                margins[index] = margin(limit, summary, self.confirmation, self.finest)
                errors[index] = deviation(limit, summary) / math.sqrt(summary.trials)
        return margins, errors
