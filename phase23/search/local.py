"""The search by a local model: measure around the best design so far, fit, and move.

It serves simulated metrics, and those of normal theory, which are smooth too.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from phase23.evaluation.space import Box, Values
from phase23.results.result import Candidate
from phase23.running.streams import stream
from phase23.search import patterns
from phase23.search.aim import PENALTY, Aim, Effort, Target
from phase23.search.bench import Batch, Bench
from phase23.search.demands import Demands
from phase23.search.log import Log
from phase23.search.model import Model
from phase23.search.scoring import Reading, Scorer

# Trials are given as shares of the confirmation's.
SCAN_SHARE, LOCATING_SHARE = 0.03, 0.03
LEAST_TRIALS = 100  # of a batch, in each scenario
EVEN_SHARE = 0.2  # of a round's trials, which all scenarios get alike
SCAN_SIZES = 8  # points for each size
SCAN_CUTOFFS, SCAN_CUTOFFS_ALONE = (
    8,
    40,
)  # for each cutoff: at each of those points, or without sizes
SCAN_PENALTY = 2  # on a shortfall: about a limit's price
# Across a box, in the units of the model's scales: while it still moves, and after that.
WIDE_CHANGE, CHANGE = 0.7, 0.35
WORTH_MOVING = 0.005  # of the objective, gained in the outer half of a box
STARTS, DEAR_STARTS = 4, 2
SAME_PLACE = 0.05  # as a share of the ranges
TOO_WIDE = 1.25  # a box's half-width, over the whole width of the next
APART = 0.15  # between starts, as a share of some range
MOST_MOVES = 10
FEW_VALUES = 6  # a size that has no more is treated as saw-toothed


class LocalSearch:
    """Its state is what has been measured, the box around the best so far, and the aim in it."""

    target: Target
    aim: Aim

    def __init__(
        self, bench: Bench, demands: Demands, effort: Effort, errors: float, label: str
    ) -> None:
        self.bench, self.demands, self.label = bench, demands, label
        self.effort, self.errors = effort, errors
        self.whole = self.box = Box.whole(bench.problem.goal.ranges)
        self.cutoffs = bench.cutoffs() if effort.least else []
        self.sizes = [axis.name for axis in self.whole.axes if axis.name not in self.cutoffs]
        self.toothed = [
            name
            for name in self.sizes
            if bench.design.is_saw_toothed(name) or self.whole.only([name]).lattice(FEW_VALUES)
        ]
        calibration = bench.design.spec.calibration
        assert calibration
        self.within = calibration.within
        self.log = Log.empty(self.whole)
        self.candidates: list[Candidate] = []
        self.centre: Values = {}
        self.trials = self.rounds = 0
        self._shares: dict[str, float] = {}

    def with_demands(self, demands: Demands, label: str) -> Self:
        """A search of its own, from where this one stands."""
        other = copy.copy(self)
        other.demands, other.label = demands, f"{self.label}, {label}"
        other.candidates = []
        return other

    def explore(self, start: Values, thoroughness: int = 1) -> None:
        """Locate the optimum from several starts, since one may end on a plateau.

        It has one wherever a rule never acts, such as a gate that every trial passes.
        """
        ends: list[tuple[Aim, Box]] = []
        for centre in self._starts(start, thoroughness):
            self._start_from(centre, patterns.WIDEST, ends)
        if self.cutoffs:
            sweep = patterns.along_each(self.whole.only(self.cutoffs), self.centre)
            best = self._ranked(self.measure("scan", [self.centre], sweep, SCAN_SHARE))[0]
            self._start_from(best, 2 * SAME_PLACE, ends)
        self.refit()

    def _start_from(self, centre: Values, radius: float, ends: list[tuple[Aim, Box]]) -> None:
        """It adds to the `ends`, and then stands at the best of them."""
        self.centre, self.box = centre, self.whole.around(centre, radius)
        if self.locate(known=[box.around(aim.values, SAME_PLACE) for aim, box in ends]):
            ends.append((self.aim, self.box))
        sense, unit = self.target.rows.sense, abs(ends[0][0].objective) or 1
        aim, self.box = min(
            ends, key=lambda end: sense * end[0].objective / unit + PENALTY * end[0].shortfall
        )
        self.centre = aim.values

    def _starts(self, start: Values, thoroughness: int) -> list[Values]:
        """From a few trials all over the ranges: the best, the spec's own, and others far apart."""
        counts = SCAN_SIZES, SCAN_CUTOFFS if self.sizes else SCAN_CUTOFFS_ALONE
        sizes, cutoffs = (
            patterns.scattered(
                self.bench, self.whole.only(names), start, thoroughness * count * len(names)
            )
            for names, count in zip((self.sizes, self.cutoffs), counts, strict=True)
        )
        ranked = self._ranked(self.measure("scan", sizes, cutoffs, thoroughness**2 * SCAN_SHARE))
        starts = [ranked[0]]
        for values in [start, *ranked]:
            gaps = np.abs(self.whole.rows(starts) - self.whole.positions(values))
            if gaps.max(axis=1).min() > APART:
                starts.append(values)
        return starts[: DEAR_STARTS if self.effort.least and self.bench.has_dear_trials else STARTS]

    def _ranked(self, readings: Sequence[Reading]) -> list[Values]:
        """As starts, among which a near miss can be the best."""
        scorer = Scorer(self.demands.strict)
        _, objectives, shortfalls = scorer.score_all([one.summaries for one in readings])
        unit = float(np.median(np.abs(objectives))) or 1
        costs = scorer.sign * objectives / unit + SCAN_PENALTY * shortfalls
        return [readings[index].values for index in np.argsort(costs, kind="stable").tolist()]

    def locate(self, known: Sequence[Box] = ()) -> bool:
        """With few trials, follow the model until the optimum lies well inside the box.

        It gives up, and says so, on entering a box that is `known` to hold an optimum.
        """
        for _ in range(MOST_MOVES):
            if any(box.contains(self.centre) for box in known):
                return False
            self.survey("locate", LOCATING_SHARE)
            is_moving = self.is_moving()
            self.move(WIDE_CHANGE if is_moving else CHANGE)
            # A model of a box that has proved far too wide is not yet to be trusted.
            widths = np.where(self.box.high > self.box.low, self.box.high - self.box.low, 1)
            if not is_moving and (self.target.model.unit / widths <= TOO_WIDE).all():
                break
        return True

    def survey(self, name: str, share: float, held: Sequence[str] = ()) -> None:
        """Measure across the box, but for the sizes `held`, and aim anew."""
        rng = stream(self.bench.design.spec.simulation.seed, f"{self.label} {self.rounds}")
        free = [one for one in self.sizes if one not in held]
        sizes = patterns.around(self.bench, self.box.only(free), self.centre, rng)
        is_dense = self.bench.has_dear_trials
        cutoffs = patterns.around(
            self.bench, self.box.only(self.cutoffs), self.centre, rng, is_dense
        )
        self.measure(name, sizes, cutoffs, share)
        self.refit()

    def measure(
        self,
        name: str,
        sizes: Sequence[Values],
        cutoffs: Sequence[Values],
        share: float,
        in_common: bool = False,
    ) -> list[Reading]:
        """Each of these points, with its own cutoffs or else with each of those given."""
        self.rounds += 1
        trials = self._trials(share / len(sizes))
        settings = [{one: values[one] for one in self.cutoffs} for values in cutoffs]
        batches = [
            Batch(
                [point | one for one in settings] or [point],
                trials,
                f"{self.label}, round {self.rounds}, batch {0 if in_common else index}",
            )
            for index, point in enumerate(sizes)
        ]
        found = self.bench.measure(batches, self.demands.needs, f"Search, {name}")
        self.trials += len(batches) * sum(trials.values())
        self.add(found)
        self.candidates += Scorer(self.demands.strict).candidates(name, found)
        return found

    def add(self, readings: Sequence[Reading]) -> None:
        self.log = self.log.with_more(readings, self.demands.needs, self.whole)

    def refit(self) -> None:
        """The aim is only near the lattice, and may ignore the teeth."""
        limits = self.demands.limits_by_need
        model = Model.of(self.log, limits, self.box, self.centre, self.toothed)
        goals = [self.demands.strict, *filter(None, [self.demands.by_proof])]
        targets = [Target(model, one, self.effort, self.errors, self._is_valid) for one in goals]
        aims = [one.solve({}) for one in targets]
        best = int(np.argmin([aims[0].cost, *(one.cost + self._reluctance for one in aims[1:])]))
        self.target, self.aim = targets[best], aims[best]
        if not self._is_valid(self.aim.values):
            self.aim = self.target.best()
        self._shares = dict(self.aim.trials)

    def is_moving(self) -> bool:
        return self.target.solve({}, reach=0.5).cost - self.aim.cost > WORTH_MOVING

    def move(self, change: float = CHANGE) -> None:
        self.box = patterns.next_box(self.whole, self.target, self.aim, change, self.cutoffs)
        self.centre = self.aim.values

    def without_margins(self) -> Aim:
        return replace(self.target, errors=0, caution=0, effort=Effort(self.aim.trials)).solve({})

    @property
    def _reluctance(self) -> float:
        """To lean on a proof where sizes are saw-toothed, since the search would seek out the
        teeth at which the true error is highest."""
        return 2 * self.within if self.toothed else 0

    def _trials(self, share: float) -> dict[str, int]:
        """By scenario, much as the confirmation will have them."""
        least = self.effort.least
        total = max(self.effort.total, sum(least.values()))
        weights = {name: self._shares.get(name, total / len(least)) for name in least}
        each = {
            name: EVEN_SHARE / len(least) + (1 - EVEN_SHARE) * weight / sum(weights.values())
            for name, weight in weights.items()
        }
        return {
            name: max(math.ceil(share * total * one), LEAST_TRIALS) for name, one in each.items()
        }

    def _is_valid(self, values: Values) -> bool:
        return not isinstance(self.bench.problem.design_at(values), str)
