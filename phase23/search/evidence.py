"""What a search knows of a candidate: exact values, or decisions on recorded trials."""

import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from phase23.evaluation.space import Box, Key, Values, key_of
from phase23.protocol.design import SPREAD, AnyDesign, ExactValues, Given, Outcomes, Records
from phase23.protocol.goal import SearchProblem
from phase23.results.estimates import Summary, exact_mean
from phase23.results.tally import Tally, observed
from phase23.running.evaluate import Evaluator
from phase23.running.runner import join
from phase23.search.scoring import Need
from phase23.stats.arrays import Array, Floats

SEARCH = "search"  # the purpose of these streams, which no confirmation shares
PILOT_TRIALS = 5000

Trials = Mapping[str, int]  # by simulated scenario
Known = Mapping[Need, float]  # the metrics of a candidate that have been found before


class Source(NamedTuple):
    """A set of sizes at which metrics are found directly, and not by interpolation."""

    sizes: Values
    trials: Trials


@dataclass(frozen=True)
class Metrics:
    """The metrics of any cutoffs at some sources. It holds all that a worker needs for them."""

    design_at: Callable[[Values], AnyDesign | str]
    needs: Sequence[Need]
    truths: Mapping[str, Any]  # by scenario
    nonbinding: Mapping[str, str]  # as in the goal
    sources: Sequence[Source]
    records: Sequence[Mapping[str, Records]]  # by source and simulated scenario
    pools: bool  # whether one call of `decide` can serve the records of all the sources

    def table(self, cutoffs: Values, known: Sequence[Known]) -> Floats | None:
        """By source and need; None if these cutoffs make no design. This is the hot loop."""
        if self.pools:
            return self._pooled_table(cutoffs)
        rows = []
        for (sizes, trials), records, found in zip(self.sources, self.records, known, strict=True):
            if lacking := [need for need in self.needs if need not in found]:
                design = self.design_at(sizes | cutoffs)
                if isinstance(design, str):
                    return None
                outputs = {
                    scenario: self._output(design, scenario, records.get(scenario))
                    for scenario in dict.fromkeys(need.scenario for need in lacking)
                }
            rows.append(
                [
                    found[need]
                    if need in found
                    else _value(outputs[need.scenario], need.metric, need.scenario in trials)
                    for need in self.needs
                ]
            )
        return np.array(rows)

    def pilots(self, design: AnyDesign) -> dict[str, Summary]:
        """Enough trials at the first source, whose sizes the design has, to show their spread."""
        wanted = {*SPREAD, *(need.metric for need in self.needs)}
        summaries = {}
        for scenario, held in self.records[0].items():
            records = _first(held, PILOT_TRIALS)
            output = self._output(design, scenario, records)
            outcomes = {name: one for name, one in output.items() if name in wanted}
            summaries[scenario] = Summary("simulation", _length(records), Tally.of(outcomes))
        return summaries

    def _pooled_table(self, cutoffs: Values) -> Floats | None:
        design = self.design_at(self.sources[0].sizes | cutoffs)
        if isinstance(design, str):
            return None
        outputs = {name: self._output(design, name, one) for name, one in self._pooled.items()}
        columns = []
        for scenario, metric in self.needs:
            output, parts = outputs[scenario], self._parts[scenario]
            if isinstance(output.get(metric), np.ndarray):
                columns.append([_mean(output[metric][part]) for part in parts])
            else:
                columns.append([_value(_sliced(output, part), metric, True) for part in parts])
        return np.array(columns).T.copy()

    @cached_property
    def _pooled(self) -> dict[str, Records]:
        return {name: join([one[name] for one in self.records]) for name in self.truths}

    @cached_property
    def _parts(self) -> dict[str, list[slice]]:
        """By scenario, where each source's trials lie among those pooled."""
        parts = {}
        for name in self.truths:
            ends = itertools.accumulate((one.trials[name] for one in self.sources), initial=0)
            parts[name] = list(itertools.starmap(slice, itertools.pairwise(ends)))
        return parts

    def _output(self, design: AnyDesign, scenario: str, records: Records | None) -> dict[str, Any]:
        """The outcomes of the recorded trials; without any, exact values."""
        truth, ignoring = self.truths[scenario], design.nonbinding_metrics()
        # A candidate without a futility rule has nothing to ignore, and may lack those metrics.
        same = {one: name for name, one in self.nonbinding.items() if name not in ignoring}
        output: Outcomes | ExactValues
        if records is None:
            output = design.exact(truth)
        else:
            metrics = {same.get(need.metric, need.metric) for need in self.needs}
            output = design.decide_some(records, truth, metrics)
        return {one: output[name] for one, name in same.items() if name in output} | output


class Evidence:
    """Records by sizes and scenario. All sizes use the same streams, so they compare closely."""

    def __init__(
        self,
        problem: SearchProblem[AnyDesign],
        design: AnyDesign,
        evaluator: Evaluator,
        chunk_size: int,
    ) -> None:
        self._poolable = set(design.recorded_sizes())
        self.problem, self.evaluator, self.chunk_size = problem, evaluator, chunk_size
        self.simulated = 0  # trials
        self.reach = Box.whole({})  # the cutoffs that the records serve
        self.base: Values = {}  # valid cutoffs within it
        self._records: dict[tuple[str, str], Records] = {}
        self._known: dict[Key, dict[tuple[Need, int], float]] = {}  # by values, need and trials

    def confine(self, reach: Box, base: Values) -> None:
        """Start afresh. Some designs record the more quickly, the narrower the cutoffs' ranges."""
        self.reach, self.base, self._records = reach, base, {}

    def keep_only(self, points: Sequence[Values]) -> None:
        labels = {json.dumps(sizes) for sizes in points}
        self._records = {key: held for key, held in self._records.items() if key[0] in labels}

    def metrics(self, sources: Sequence[Source], needs: Sequence[Need], title: str) -> Metrics:
        """This records the trials that are not on record yet."""
        for _, group in itertools.groupby(sources, key=lambda source: source.trials):
            self._record(list(group), title)
        truths = {need.scenario: self.evaluator.truth(need.scenario) for need in needs}
        records = [
            {
                scenario: _first(self._records[json.dumps(sizes), scenario], count)
                for scenario, count in trials.items()
            }
            for sizes, trials in sources
        ]
        sizes, trials = sources[0]
        pools = len(sources) > 1 and self._poolable >= set(sizes) and set(trials) == set(truths)
        design_at, nonbinding = self.problem.design_at, self.problem.goal.nonbinding
        return Metrics(design_at, needs, truths, nonbinding, sources, records, pools)

    def known(self, sources: Sequence[Source], cutoffs: Values) -> list[Known]:
        return [
            {
                need: value
                for (need, count), value in self._known.get(key_of(sizes | cutoffs), {}).items()
                if count == trials.get(need.scenario, 0)
            }
            for sizes, trials in sources
        ]

    def remember(self, metrics: Metrics, cutoffs: Values, table: Floats) -> None:
        """Keep what will be asked again: exact values, and all where no cutoff is searched."""
        if cutoffs and len(metrics.sources[0].trials) == len(metrics.truths):
            return
        for (sizes, trials), row in zip(metrics.sources, table.tolist(), strict=True):
            self._known.setdefault(key_of(sizes | cutoffs), {}).update(
                ((need, trials.get(need.scenario, 0)), value)
                for need, value in zip(metrics.needs, row, strict=True)
                if not (cutoffs and need.scenario in trials)
            )

    def _record(self, sources: Sequence[Source], title: str) -> None:
        jobs = []
        for sizes, trials in sources:
            label = json.dumps(sizes)
            held = {name: _length(self._records.get((label, name))) for name in trials}
            if lacking := [name for name in trials if trials[name] > held[name]]:
                design = self.problem.valid_design(sizes | self.base)
                jobs += [
                    replace(
                        self.evaluator.job(design, label, scenario, "simulation"),
                        purpose=SEARCH,
                        first=held[scenario],
                        trials=math.ceil(trials[scenario] / self.chunk_size) * self.chunk_size,
                        chunk_size=self.chunk_size,
                        ranges=self.reach.ranges,
                    )
                    for scenario in lacking
                ]
        for job, records in zip(jobs, self.evaluator.runner.records(jobs, title), strict=True):
            key = (job.label, job.scenario)
            self._records[key] = join([self._records[key], records]) if job.first else records
            self.simulated += job.trials - job.first


def _value(output: Any, metric: str, is_simulated: bool) -> float:
    if metric in output:
        return _mean(observed(output[metric])) if is_simulated else exact_mean(output[metric])
    name = metric.partition("_")[2]  # of which this is a quartile or the maximum
    summary = Summary("exact", 0, output)
    if is_simulated and name in output:
        values = observed(output[name])
        summary = Summary("simulation", len(values), Tally.of({name: values}))
    estimate = summary.interval(metric)
    return estimate.value if estimate else math.nan


def _sliced(outcomes: Outcomes, part: slice) -> Outcomes:
    return {
        name: Given(one.values[part], one.where[part]) if isinstance(one, Given) else one[part]
        for name, one in outcomes.items()
    }


def _mean(values: Array) -> float:
    total = np.count_nonzero(values) if values.dtype == bool else values.sum(dtype=float)
    return total / len(values) if len(values) else math.nan


def _first(records: Records, trials: int) -> Records:
    return {name: values[:trials] for name, values in records.items()}


def _length(records: Records | None) -> int:
    return len(next(iter(records.values()))) if records else 0
