"""What a search knows of a candidate: exact values, or decisions on recorded trials."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phase23.calibration.scoring import Need
from phase23.calibration.space import Box, Values
from phase23.engine.estimates import Summary, exact_mean
from phase23.engine.evaluate import Evaluator
from phase23.engine.runner import join
from phase23.engine.tally import Tally, observed
from phase23.protocol.design import AnyDesign, Records
from phase23.protocol.goal import SearchProblem
from phase23.stats.arrays import Array, Floats

SEARCH = "search"  # the purpose of these streams, which no confirmation shares

Trials = Mapping[str, int]  # by simulated scenario


class Evidence:
    """Records by sizes and scenario. All sizes use the same streams, so they compare closely."""

    def __init__(
        self, problem: SearchProblem[AnyDesign], evaluator: Evaluator, chunk_size: int
    ) -> None:
        self.problem, self.evaluator, self.chunk_size = problem, evaluator, chunk_size
        self.needs: Sequence[Need] = ()
        self.simulated = 0
        # By searched values and need. A search over a region asks again for many of them.
        self._exact: dict[tuple[tuple[float, ...], Need], float] = {}
        self._records: dict[tuple[str, str], Records] = {}
        self.reach = Box.whole({})  # the cutoffs that the records serve
        self.base: Values = {}  # valid cutoffs within it

    def confine(self, reach: Box, base: Values) -> None:
        """Start afresh. Some designs record the more quickly, the narrower the cutoffs' ranges."""
        self.reach, self.base, self._records = reach, base, {}

    def gather(self, points: Sequence[Values], trials: Trials, title: str) -> None:
        """Record trials at each set of sizes, as far as they are not on record yet."""
        jobs = []
        for sizes in points:
            design = self.problem.valid_design(sizes | self.base)
            for scenario, wanted in trials.items():
                job = self.evaluator.job(design, json.dumps(sizes), scenario, "simulation")
                held = self._records.get((job.label, scenario))
                job = replace(
                    job,
                    purpose=SEARCH,
                    first=_length(held) if held else 0,
                    trials=math.ceil(wanted / self.chunk_size) * self.chunk_size,
                    chunk_size=self.chunk_size,
                    ranges=self.reach.ranges,
                )
                if job.trials > job.first:
                    jobs.append(job)
        for job, records in zip(jobs, self.evaluator.runner.records(jobs, title), strict=True):
            key = (job.label, job.scenario)
            self._records[key] = join([self._records[key], records]) if job.first else records
            self.simulated += job.trials - job.first

    def keep_only(self, points: Sequence[Values]) -> None:
        labels = {json.dumps(sizes) for sizes in points}
        self._records = {key: held for key, held in self._records.items() if key[0] in labels}

    def values(self, sizes: Values, cutoffs: Values, trials: Trials) -> Floats | None:
        """One item for each need; None if these values make no design. This is the hot loop."""
        point = (*sizes.values(), *cutoffs.values())
        known = [self._exact.get((point, need)) for need in self.needs]
        if None not in known:
            return np.array(known)
        design = self.problem.design_at(sizes | cutoffs)
        if isinstance(design, str):
            return None
        outputs: dict[str, Any] = {}
        for column, need in enumerate(self.needs):
            if known[column] is None:
                scenario, count = need.scenario, trials.get(need.scenario, 0)
                if scenario not in outputs:
                    outputs[scenario] = self._output(design, sizes, scenario, trials)
                known[column] = value = _value(outputs[scenario], need.metric, count)
                if not count:
                    self._exact[point, need] = value
        return np.array(known)

    def summaries(self, sizes: Values, trials: Trials) -> dict[str, Summary]:
        design = self.problem.valid_design(sizes | self.base)
        return {
            name: _summary(self._output(design, sizes, name, trials), count)
            for name, count in trials.items()
        }

    def _output(self, design: AnyDesign, sizes: Values, scenario: str, trials: Trials) -> Any:
        """Exact values, or the outcomes of the first so many recorded trials."""
        truth, ignoring = self.evaluator.truth(scenario), design.nonbinding_metrics()
        # A candidate without a futility rule has nothing to ignore, and may lack those metrics.
        same = {
            one: name for name, one in self.problem.goal.nonbinding.items() if name not in ignoring
        }
        output: Any
        if scenario not in trials:
            output = design.exact(truth)
        else:
            records = self._records[json.dumps(sizes), scenario]
            first = {name: held[: trials[scenario]] for name, held in records.items()}
            metrics = {same.get(need.metric, need.metric) for need in self.needs}
            output = design.decide_some(first, truth, metrics)
        return {one: output[name] for one, name in same.items() if name in output} | output


def _value(output: Any, metric: str, trials: int) -> float:
    if metric in output:
        return _mean(observed(output[metric])) if trials else exact_mean(output[metric])
    estimate = _summary(output, trials).interval(metric)  # a quartile or a maximum
    return estimate.value if estimate else math.nan


def _summary(output: Any, trials: int) -> Summary:
    return (
        Summary("simulation", trials, Tally.of(output)) if trials else Summary("exact", 0, output)
    )


def _mean(values: Array) -> float:
    total = np.count_nonzero(values) if values.dtype == bool else values.sum(dtype=float)
    return total / len(values) if len(values) else math.nan


def _length(records: Records) -> int:
    return len(next(iter(records.values())))
