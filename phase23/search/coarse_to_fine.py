"""The search, from coarse to fine.

Cutoffs are solved on recorded trials. Sizes need trials of their own, so only a few are simulated,
and the metrics in between are interpolated. With exact values there is nothing to record: every
searched name is treated as a cutoff, and one step does it all.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phase23.evaluation.space import Box, Key, Values, first_valid, key_of
from phase23.protocol.design import AnyDesign, Method
from phase23.protocol.goal import EXACT_TOLERANCE, Goal, Limit, SearchProblem
from phase23.results.result import Candidate
from phase23.running.evaluate import Evaluator
from phase23.running.streams import stream
from phase23.search.evidence import SEARCH, Evidence, Metrics, Source, Trials
from phase23.search.margins import EXACT_MARGIN, Confirmation, deviation, margin
from phase23.search.optimizer import POLISH_SHARE, budget_for, minimize
from phase23.search.scoring import INVALID, Scorer
from phase23.search.solver import Step, Tried
from phase23.search.surface import Surface
from phase23.search.validity import fit_surface, valid_sizes
from phase23.stats.arrays import Bools, Floats


class Refinement(NamedTuple):
    name: str
    radius: float  # as a share of the ranges
    share: float  # of the fine step's trials, for each set of sizes


COARSE = Refinement("coarse", 0.2, 1 / 32)
MEDIUM = Refinement("medium", 0.1, 1 / 10)
WIDE = Refinement("wide", 1, 1 / 4)  # only before giving up
SCAN_SHARE = 1 / 128
SCAN_POINTS = 8  # for each size
SCAN_TRIES = 100  # for each of those points, since some sizes make no design
CLEAR_SHARE = 1 / 8  # of a step's trials, for a scenario in which no limit binds
LEAST_TRIALS = 200
CHUNK_SPLIT = 4  # a search's chunks are smaller than the design's own, since its steps are short
# Of the optimizer. Cutoffs need little while the sizes are still on the move.
ROUGH_EFFORT, USUAL_EFFORT, WIDE_EFFORT, FULL_EFFORT = 0.5, 1, 2, 6
MOST_MOVES = 3  # repeats of a step whose optimum is on the edge of the range searched
WORTH_MOVING = 0.02  # the gain, as a share of the objective, for which it is repeated
LAST_MOVES = (1 / 3, 2 / 3, 2)  # radii, against the surface's; the first that suffices is taken
CUTOFF_REACH = 1.25  # the radius for cutoffs, against that for sizes
MISFIT = 3  # standard errors by which a surface may miss trials, before its box is halved
LEAST_RADIUS = MEDIUM.radius / 4  # to which it may be halved
JAGGED = 8  # standard errors of the search, by which a confirmation shows its slopes to be wrong
SETTLED = 2  # standard errors inside every limit, from which a scenario needs no more trials
MOST_RECONSIDERED = 64  # candidates at a time
DIGITS = 10  # beyond which the objectives on a shortlist count as tied

EXACT = Surface.direct([{}], {})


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
        self.listed = False  # whether the best so far is from the design's own shortlist
        self.finest = max(round(design.search_share * confirmation.trials), LEAST_TRIALS)
        self._floors: dict[Key, float] = {}  # the least that each candidate costs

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

        largest = math.ceil(design.chunk_size("simulation") / CHUNK_SPLIT)
        chunk_size = min(largest, max(int(SCAN_SHARE * self.finest), LEAST_TRIALS))
        self.evidence = Evidence(problem, design, evaluator, chunk_size)
        self.evidence.confine(self.cutoff_box, self.cutoffs)
        self._rng = stream(design.spec.simulation.seed, SEARCH)
        # The medium step's surface, and the sizes at which the fine step corrects its levels.
        self.slopes, self._anchor = EXACT, self.sizes
        self.radius = MEDIUM.radius  # over which that surface was fitted
        self._last_trials: Trials = {}
        self._tried_directly: list[Values] = []  # sizes, once a confirmation has refuted the slopes
        self.aim_at(problem.goal)

    def aim_at(self, goal: Goal) -> None:
        """Go on from the best so far, with limits at other points of the regions."""
        self.problem, self.scorer = replace(self.problem, goal=goal), Scorer(goal)
        scenarios = dict.fromkeys(need.scenario for need in self.scorer.needs)
        self.simulated = [
            name for name in scenarios if self.methods[self.evaluator.scenario_of(name)] != "exact"
        ]
        self.binding = set(self.simulated)
        # By limit: what failed confirmations add to the margins; and of the best so far, its
        # excess over the limit, the standard error of that, and the margin that it was to keep.
        self._correction, self._excess, self._errors = np.zeros((3, len(goal.limits)))
        self._margins = np.full(len(goal.limits), EXACT_MARGIN)
        self.feasible, self.objective = False, math.nan

    @property
    def values(self) -> Values:
        """The best so far, in the spec's order."""
        return {name: (self.sizes | self.cutoffs)[name] for name in self.problem.goal.ranges}

    @property
    def promising(self) -> bool:
        """Whether the best so far seems to keep the limits, if not their margins."""
        return self.feasible or bool(self.simulated and (self._excess + EXACT_MARGIN <= 0).all())

    @property
    def slack(self) -> Floats:
        """How far the best so far lies inside each limit and its margin."""
        return -self._excess - self._margins

    @property
    def anchor(self) -> Source:
        return Source(self._anchor, self._last_trials)

    @property
    def is_jagged(self) -> bool:
        return bool(self._tried_directly)

    def explore(self) -> None:
        """With little effort, find roughly where the optimum lies."""
        if self.simulated:
            self._scan()
            self._refine(COARSE)
        else:
            self.solve_exactly(USUAL_EFFORT)

    def converge(self) -> None:
        if not self.simulated:
            self.solve_exactly(FULL_EFFORT)
            return
        self._close_in()
        if self.size_box.axes and not self.promising:
            # Where a metric changes slowly, the few trials of the first steps can lead astray.
            self.binding, self.radius = set(self.simulated), MEDIUM.radius
            self._refine(WIDE)
            self._close_in()

    def _close_in(self) -> None:
        for _ in range(2):  # once more, if the fine trials find nothing where the medium ones did
            self._refine(MEDIUM)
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
        jumps = surprises > JAGGED * self._errors + EXACT_TOLERANCE
        # Slopes that were so wrong say nothing of the recorded trials.
        refuted = self.sizes != self._anchor and jumps.any()
        self.binding |= self._scenarios_of(jumps)
        if not refuted:
            trust = [weight if limit.scenario in self.simulated else 1 for limit in limits]
            self._correction += np.array(trust) * surprises
        # Tries are few, so none is spent on the word of slopes that trials contradict.
        if refuted or self.is_jagged or self._misfits(self._finish("retry")):
            self._finish_directly()
        if not self.promising and self.size_box.axes:
            # The slopes lead nowhere. Rather than give up, find new ones closer by.
            self.radius = max(self.radius / 2, LEAST_RADIUS)
            self.converge()

    # Exact values

    def solve_exactly(self, effort: float) -> None:
        if not self._take_shortlist():
            for key, tried in self._solve("exact", EXACT, effort).tried.items():
                self._floors[key] = max(tried.cost, self._floors.get(key, -math.inf))

    def reconsider(self) -> None:
        """After limits were added: the best of all the candidates that exact values have judged.

        More limits can only raise a cost. So the candidates are judged again in the order of their
        costs so far, until none is left that could be the best.
        """
        if self.listed:
            self.solve_exactly(FULL_EFFORT)
            return
        step, lowest, count = self.step("exact", EXACT), INVALID, 1
        step.expected = len(self._floors)
        waiting = iter(sorted(self._floors, key=self._floors.__getitem__))
        while keys := [k for k in itertools.islice(waiting, count) if self._floors[k] < lowest]:
            costs = step.costs([dict(zip(self.cutoffs, key, strict=True)) for key in keys])
            self._floors.update(zip(keys, costs.tolist(), strict=True))
            lowest, count = min(lowest, costs.min()), min(2 * count, MOST_RECONSIDERED)
        self.candidates += step.candidates()
        self._adopt(min(step.tried.values(), key=lambda one: one.cost))

    def shortlist(self, goal: Goal) -> list[Values]:
        return [self.cutoff_box.clip(values) for values in self._with_points().shortlist(goal)]

    @property
    def shortlist_gap(self) -> str | None:
        """Why a design that has an exhaustive search of its own could not use it."""
        return None if self.listed else self._with_points().shortlist_gap(self.problem.goal)

    def _with_points(self) -> AnyDesign:
        """The design, with a scenario for each point of a region that the goal names."""
        names = {need.scenario for need in self.scorer.needs} & set(self.evaluator.points)
        truths = {name: self.evaluator.truth(name) for name in sorted(names)}
        return self.design.with_scenarios(truths) if truths else self.design

    def _take_shortlist(self) -> bool:
        """The design's own shortlist, if it holds a feasible candidate."""
        step = self.step("shortlist", EXACT)
        step.costs(self.shortlist(self.problem.goal))
        self.candidates = ([] if self.listed else self.candidates) + step.candidates()
        if listed := step.tried.values():
            sign = self.scorer.sign
            # Rounded, so that the design's own order breaks a tie.
            self._adopt(min(listed, key=lambda t: (t.shortfall, round(sign * t.objective, DIGITS))))
        self.listed = bool(listed) and self.feasible
        return self.listed

    # Simulated trials

    def _scan(self) -> None:
        """A few trials at sizes all over their ranges."""
        count = SCAN_POINTS * len(self.size_box.axes)
        scattered = self.size_box.scatter(SCAN_TRIES * count)
        points = valid_sizes(self.evidence, self.sizes, scattered, count)
        surface = Surface.direct(points, self._trials(SCAN_SHARE if count else COARSE.share))
        self._solve("scan", surface, ROUGH_EFFORT if count else WIDE_EFFORT)

    def _refine(self, level: Refinement) -> None:
        """Fit a surface around the best sizes. Follow it while that is worth more trials."""
        moves = 0
        while True:
            self._confine(level.radius)
            box = self.size_box.around(self.sizes, self.radius if level is MEDIUM else level.radius)
            self.slopes = fit_surface(self.evidence, box, self.sizes, self._trials(level.share))
            step = self._solve(level.name, self.slopes, ROUGH_EFFORT if box.axes else USUAL_EFFORT)
            if level is MEDIUM and self.radius > LEAST_RADIUS and self._misfits(step):
                self.radius /= 2
            elif (moves := moves + 1) == MOST_MOVES or not self._is_worth_moving(step, box):
                break

    def _misfits(self, step: Step) -> bool:
        """Whether trials at the sizes chosen contradict the surface. The next step reuses them."""
        trials = step.surface.sources[0].trials
        if Source(self.sizes, trials) in step.surface.sources:
            return False
        gaps = self._gaps(trials, step.name)
        matters = self.slack - np.maximum(gaps, 0) < SETTLED * self._errors
        return bool((matters & (self._errors > 0) & (abs(gaps) > MISFIT * self._errors)).any())

    def _gaps(self, trials: Trials, name: str) -> Floats:
        """By limit, how much worse the best so far is on trials of its own than on the surface."""
        table = self.table_at([Source(self.sizes, trials)], name)
        assert table is not None
        return self.scorer.excess(table[0], -self._excess)

    def _is_worth_moving(self, step: Step, box: Box) -> bool:
        """Near a flat optimum noise alone leads to the box's side, for little gain."""
        targets, reach = box.rows(step.surface.targets), self.evidence.reach
        best, inner = map(step.lowest_cost, (box.contains(targets), ~box.on_side(targets)))
        hemmed_in = not self.feasible and reach.on_side(reach.positions(self.cutoffs))
        return bool(inner - best > WORTH_MOVING * abs(best) or hemmed_in)

    def _finish(self, name: str) -> Step:
        """Most trials go to one set of sizes. The last move, as small as can be, follows slopes."""
        for share in LAST_MOVES:
            binding, self._last_trials = set(self.binding), self._trials(1)
            near = self.size_box.around(self._anchor, share * self.radius)
            step = self._solve(name, self.slopes.anchored(self.anchor, near))
            # Where a move is cut short, the cutoffs make up for it at a cost.
            cramped = share == LAST_MOVES[0] and not near.contains_neighbours_of(self.sizes)
            if self.feasible and self.binding <= binding and not cramped:
                break
            self.binding |= binding
        return step

    def _finish_directly(self) -> None:
        """Choose only among sizes that have been simulated. Slopes merely propose the next.

        The size of a discrete test jumps from one sample size to the next, unlike any surface.
        Where a proposal fails, the next must clear that limit by the slopes' error as well.
        """
        tried, binding = self._tried_directly, set(self.binding)
        if self._anchor not in tried:
            tried.append(self._anchor)
        correction, caution = self._correction, np.zeros_like(self._correction)
        for left in reversed(range(1 + MOST_MOVES)):
            # Slopes that propose the same sizes again are next anchored at those.
            is_new, proposed = self.sizes not in tried, self.sizes
            if is_new:
                tried.append(proposed)
            self.binding = binding = binding | self.binding
            gaps = self._gaps(self._trials(1), "retry")
            caution = np.fmax(caution, gaps * (gaps > self.slack + caution))
            self._correction = correction
            self._solve("retry", Surface.direct(list(tried), self._trials(1)))
            if self.feasible or not left:
                self._anchor = self.sizes
                break
            self._anchor = self.sizes if is_new else proposed
            self._correction = correction + caution
            self._finish("retry")

    def _confine(self, radius: float) -> None:
        reach = self.cutoff_box.around(self.cutoffs, CUTOFF_REACH * radius)
        self.evidence.confine(reach, self.cutoffs)

    def _trials(self, share: float) -> Trials:
        shares = {name: 1 if name in self.binding else CLEAR_SHARE for name in self.simulated}
        return {
            name: max(round(self.finest * share * own), LEAST_TRIALS)
            for name, own in shares.items()
        }

    # One step

    def _solve(self, name: str, surface: Surface, effort: float = USUAL_EFFORT) -> Step:
        """Move to the best cutoffs within reach, and the best of the surface's targets."""
        step, budget = self.step(name, surface), budget_for(len(self.cutoffs), effort)
        step.expected = round((1 + POLISH_SHARE) * budget)
        start = self.cutoffs
        if start != self.evidence.base and step.costs([start])[0] == INVALID:
            start = self.evidence.base
        polish = effort >= USUAL_EFFORT
        best = minimize(step.costs, self.evidence.reach, start, budget, self._rng, polish)
        self.candidates += step.candidates()
        self._adopt(step.tried[key_of(best)])

        close = ~(self.slack > SETTLED * self._errors)
        weighted = set(self.problem.goal.weights).intersection(self.simulated)
        self.binding = self._scenarios_of(close) | weighted
        return step

    def _scenarios_of(self, limits: Bools) -> set[str]:
        """As far as they are simulated."""
        chosen = itertools.compress(self.problem.goal.limits, limits)
        return {one.scenario for one in chosen}.intersection(self.simulated)

    def step(self, name: str, surface: Surface) -> Step:
        """This records the trials that the surface needs, and sets the margins by them."""
        metrics, (sizes, trials) = self._metrics(name, surface.sources), surface.sources[0]
        summaries = {}
        if self.simulated:
            summaries = metrics.pilots(self.problem.valid_design(sizes | self.evidence.base))
        self._margins = self._correction + EXACT_MARGIN
        for index, limit in enumerate(self.problem.goal.limits):
            if summary := summaries.get(limit.scenario):
                wanted = margin(limit, summary, self.confirmation, self.finest)
                self._margins[index] = self._correction[index] + wanted
                self._errors[index] = deviation(limit, summary) / math.sqrt(trials[limit.scenario])
        return Step(name, self.evidence, metrics, self.scorer, surface, self._margins)

    def table_at(self, sources: Sequence[Source], name: str) -> Floats | None:
        """The metrics of the best cutoffs so far, by source."""
        known = self.evidence.known(sources, self.cutoffs)
        return self._metrics(name, sources).table(self.cutoffs, known)

    def _metrics(self, name: str, sources: Sequence[Source]) -> Metrics:
        needed = [source.sizes for source in (*sources, *self.slopes.sources)]
        self.evidence.keep_only([self.sizes, *needed, *self._tried_directly])
        return self.evidence.metrics(sources, self.scorer.needs, f"Search, {name}")

    def _adopt(self, best: Tried) -> None:
        self.sizes = self.size_box.snap(best.values)
        self.cutoffs = {name: best.values[name] for name in self.cutoffs}
        self.feasible, self.objective = best.shortfall == 0, best.objective
        self._excess = self.scorer.excess(best.metrics, np.zeros_like(self._margins))
