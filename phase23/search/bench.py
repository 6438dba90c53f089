"""Measuring candidates: by simulation, many cutoffs on one set of trials, or exactly."""

import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from phase23.evaluation.judgement import Examination, Points
from phase23.evaluation.space import Values
from phase23.protocol.design import AnyDesign, Method
from phase23.protocol.goal import Limit, SearchProblem
from phase23.results.estimates import Summary
from phase23.running.chunks import Job
from phase23.running.evaluate import Evaluator, Summaries
from phase23.running.parallel import Parallel
from phase23.running.rivals import Rivals, stand_ins
from phase23.running.shared import Shared
from phase23.search.scoring import LEVEL, Need, Reading

TASKS = 100  # into which a round is cut, so that it occupies many cores
LEAST_CHUNK = 1 / 8  # of the design's own
DEAR = 1_000_000  # a cap on a confirmation's trials, below which they count as dear
LEAST_AT_ONCE = 32  # points that are checked side by side

Trials = Mapping[str, int]  # by simulated scenario


class Batch(NamedTuple):
    """Candidates that differ only in their cutoffs, and so can share their trials."""

    settings: Sequence[Values]
    trials: Trials
    stream: str  # batches of one stream have common random numbers


@dataclass(frozen=True)
class Bench:
    problem: SearchProblem[AnyDesign]
    evaluator: Evaluator
    methods: Mapping[str, Method]  # by the spec's scenario
    design: AnyDesign  # any candidate
    stated: Sequence[Limit]  # as the spec has them
    calculates: bool = False  # the search has exact values, although its confirmation simulates

    def is_simulated(self, scenario: str) -> bool:
        if self.calculates or scenario == LEVEL.scenario:
            return False
        return self.methods[self.evaluator.scenario_of(scenario)] != "exact"

    def examine(self, values: Values, label: str, trials: int, held: Points) -> Examination:
        """A design, with its regions scanned for points worse than those `held`."""
        design = self.problem.valid_design(values)
        examination = Examination(self.evaluator, design, label, self.stated, self.methods)
        examination.scan(trials, held)
        return examination

    @property
    def has_dear_trials(self) -> bool:
        """Whether deciding on a trial costs next to nothing beside simulating it."""
        return self.design.most_trials() < DEAR

    def cutoffs(self) -> list[str]:
        """The searched names that need no new trials."""
        own, names = set(self.design.cutoffs()), self.problem.goal.ranges
        return [name for name in names if {name, name.split(".")[0]} & own]

    def valid(self, points: Iterable[Values], most: int) -> list[Values]:
        """The first so many that make a design, each once."""
        is_valid = Parallel(self.evaluator.runner, partial(_is_valid, self.problem.design_at))
        waiting, found = _distinct(points), list[Values]()
        while len(found) < most:
            some = list(
                itertools.islice(waiting, max(most - len(found), LEAST_AT_ONCE * bool(found)))
            )
            if not some:
                break
            found += itertools.compress(some, is_valid.map(some, "Checking candidates"))
        return found[:most]

    def exactly(
        self, points: Sequence[Values], scenarios: Iterable[str], title: str
    ) -> list[Summaries | None]:
        """None where the values make no design."""
        names = [name for name in dict.fromkeys(scenarios) if not self.is_simulated(name)]
        if not names:
            return [{} for _ in points]
        truths = {name: self.evaluator.truth(name) for name in names if name != LEVEL.scenario}
        goal, has_level = self.problem.goal, LEVEL.scenario in names
        calculate = partial(_exact, self.problem.design_at, truths, goal.nonbinding, has_level)
        return Parallel(self.evaluator.runner, calculate).map(points, title)

    def measure(self, batches: Sequence[Batch], needs: Sequence[Need], title: str) -> list[Reading]:
        """For a search. Settings that make no design are left out."""
        total = sum(sum(batch.trials.values()) for batch in batches)
        usual = self.design.chunk_size("simulation")
        chunk = math.ceil(min(max(total / TASKS, LEAST_CHUNK * usual), usual))
        metrics = sorted({need.metric for need in needs})
        simulated = self.simulate(batches, metrics, title, chunk)
        named = [(values, one.stream) for one in batches for values in one.settings]
        exact = self.exactly([values for values, _ in named], (s for s, _ in needs), title)
        return [
            Reading(values, found | calculated, label)
            for (values, label), found, calculated in zip(named, simulated, exact, strict=True)
            if found is not None and calculated is not None
        ]

    def simulate(
        self, batches: Sequence[Batch], metrics: Sequence[str], title: str, chunk: int | None = None
    ) -> list[Summaries | None]:
        """By setting. Without a `chunk`, they are the trials that a judgement would draw."""
        jobs = [self._jobs(batch, metrics, chunk) for batch in batches]
        tallies = iter(self.evaluator.runner.tallies([*itertools.chain(*jobs)], title))
        found: list[Summaries | None] = []
        for batch, own in zip(batches, jobs, strict=True):
            parts = [(job, next(tallies).by_rival()) for job in own]
            found += [
                {job.scenario: Summary("simulation", job.trials, one[index]) for job, one in parts}
                if all(index in one for _, one in parts)
                else None
                for index in range(len(batch.settings))
            ]
        return found

    @cached_property
    def _design_at(self) -> Shared[Callable[[Mapping[str, float]], AnyDesign | str]]:
        return Shared(self.problem.design_at)

    def _jobs(self, batch: Batch, metrics: Sequence[str], chunk: int | None) -> list[Job]:
        problem, evaluator = self.problem, self.evaluator.aside(batch.stream)
        rivals = Rivals(
            self._design_at,
            batch.settings,
            self.cutoffs(),
            metrics,
            problem.goal.nonbinding,
            is_rough=chunk is not None,
        )
        shared = Shared(rivals)  # so that a worker makes the designs once for all scenarios
        chunk = chunk or problem.valid_design(batch.settings[0]).chunk_size("simulation")
        return [
            replace(
                evaluator.job(self.design, _label(batch), scenario, "simulation"),
                trials=trials,
                chunk_size=chunk,
                procedure=shared,
            )
            for scenario, trials in batch.trials.items()
        ]


def _label(batch: Batch) -> str:
    return json.dumps([batch.stream, batch.settings[0]])


def _distinct(points: Iterable[Values]) -> Iterable[Values]:
    seen = set()
    for values in points:
        if (key := tuple(values.values())) not in seen:
            seen.add(key)
            yield values


def _is_valid(design_at: Callable[[Values], AnyDesign | str], values: Values) -> bool:
    return not isinstance(design_at(values), str)


def _exact(
    design_at: Callable[[Values], AnyDesign | str],
    truths: Mapping[str, Any],
    nonbinding: Mapping[str, str],
    has_level: bool,
    values: Values,
) -> Summaries | None:
    design = design_at(values)
    if isinstance(design, str):
        return None
    same, summaries = stand_ins(design, nonbinding), {}
    for name, truth in truths.items():
        found = design.exact(truth)
        missing = {ignoring: found[own] for ignoring, own in same.items() if own in found}
        summaries[name] = Summary("exact", 0, missing | found)
    if has_level:
        control = design.error_control()
        level = control.level if control and control.level is not None else math.nan
        summaries[LEVEL.scenario] = Summary("exact", 0, {LEVEL.metric: level} if level > 0 else {})
    return summaries
