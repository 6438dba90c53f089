"""Operating characteristics of a design or a comparator, scenario by scenario."""

import itertools
import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from phase23.errors import InputError
from phase23.protocol.data import ExampleTrial
from phase23.protocol.design import (
    AnyDesign,
    AnyProcedure,
    Method,
    quantile_metrics,
)
from phase23.protocol.regions import Point, corners, truth_at
from phase23.protocol.spec import AnySpec, Region
from phase23.results.estimates import Summary
from phase23.results.tally import Tally
from phase23.running.chunks import Job
from phase23.running.runner import Runner

Summaries = dict[str, Summary]  # by scenario
SIMULATE = "simulate"  # the purpose of the streams of `phase23 simulate`
_SPREAD_IN_TIME = set(quantile_metrics()) - {"max_patients"}


def choose_methods(
    design: AnyDesign, asked: Method | None, needs: Mapping[str, Collection[str]]
) -> dict[str, Method]:
    """By scenario: the method asked for, or else the exact one wherever it gives what is needed."""
    if asked and asked not in design.methods:
        offered = " and ".join(design.methods)
        message = f"--method {asked}: this {design.spec.design} spec offers {offered}."
        if asked == "exact" and design.exact_gap:
            message += f" {design.exact_gap}"
        raise InputError(message)
    methods: dict[str, Method] = {}
    for scenario, metrics in needs.items():
        truth, region = design.spec.scenarios[scenario], design.spec.regions.get(scenario)
        fits = not asked and "exact" in design.methods and not misfit_in(design, truth, region)
        if asked == "exact" or fits:
            exact = Summary("exact", 0, design.exact(truth))
            lacking = [metric for metric in metrics if exact.interval(metric) is None]
            if lacking and asked:
                raise InputError(f"--method exact does not give `{lacking[0]}` in {scenario}.")
            # Theory puts each look at its expected time, which says little of the spread.
            fits = not lacking and not (design.theory and _SPREAD_IN_TIME.intersection(metrics))
        methods[scenario] = asked or ("exact" if fits else "simulation")
    return methods


def misfit_in(design: AnyDesign, truth: Any, region: Region | None) -> str | None:
    """Why exact values do not describe a scenario, or a corner of its region."""
    others = (truth_at(truth, region, point) for point in corners(region)) if region else ()
    return next(filter(None, map(design.exact_misfit, itertools.chain([truth], others))), None)


def trials_for_precision(precision: float, rate: float = 0.5) -> int:
    return max(math.ceil(rate * (1 - rate) / precision**2), 2)


class RegionPoint(NamedTuple):
    scenario: str
    point: Point
    truth: Any


@dataclass(frozen=True)
class Evaluator:
    """A point of a region runs as a scenario of its own, on the region's random numbers."""

    runner: Runner
    spec: AnySpec
    purpose: str = SIMULATE
    precision: float | None = None  # given: run on until every rate has this standard error
    points: dict[str, RegionPoint] = field(default_factory=dict)  # by name; copies share it
    split: int = 1  # cuts a procedure's chunks smaller, so that few trials occupy many cores

    def add_point(self, scenario: str, point: Point) -> str:
        """The name by which to run this point of a scenario's region."""
        truth = truth_at(self.spec.scenarios[scenario], self.spec.regions[scenario], point)
        if truth == self.spec.scenarios[scenario]:
            return scenario
        name = f"{scenario} at {json.dumps(point)}"
        self.points[name] = RegionPoint(scenario, point, truth)
        return name

    def scenario_of(self, name: str) -> str:
        return self.points[name].scenario if name in self.points else name

    def truth(self, name: str) -> Any:
        return self.points[name].truth if name in self.points else self.spec.scenarios[name]

    def pinned(self, points: Mapping[str, Mapping[str, Any]]) -> Self:
        """With regions, by scenario, replaced by the true values at one of their points."""
        truths = {
            name: truth_at(self.spec.scenarios[name], point, point)
            for name, point in points.items()
        }
        scenarios = self.spec.scenarios | truths
        return replace(self, spec=self.spec.model_copy(update={"scenarios": scenarios}))

    def aside(self, purpose: str) -> Self:
        """For trials on streams of their own, whose number the caller sets."""
        return replace(self, purpose=purpose, precision=None)

    def job(self, procedure: AnyProcedure, label: str, scenario: str, method: Method) -> Job:
        seed, trials = self.spec.simulation.seed, self.spec.simulation.trials
        truth, stream = self.truth(scenario), self.scenario_of(scenario)
        job = Job(procedure, label, scenario, truth, seed, self.purpose, method, trials)
        size = math.ceil(job.step / self.split) if self.split > 1 and method != "exact" else None
        return replace(job, stream=stream, chunk_size=size)

    def simulated(
        self, procedure: AnyProcedure, label: str, names: Collection[str], title: str, trials: int
    ) -> Summaries:
        """So many trials of the tuned path in each scenario."""
        methods: dict[str, Method] = dict.fromkeys(names, "simulation")
        return self.summaries(procedure, label, methods, title, dict.fromkeys(names, trials))

    def extended(self, jobs: Sequence[Job], so_far: Summaries, title: str) -> Summaries:
        """Add the trials of these jobs to those before them."""
        found = dict(so_far)
        for job, tally in zip(jobs, self.runner.tallies(jobs, title), strict=True):
            before = found[job.scenario].source if job.first else None
            total = before + tally if isinstance(before, Tally) else tally
            found[job.scenario] = Summary(job.method, job.trials, total)
        return found

    def summaries(
        self,
        procedure: AnyProcedure,
        label: str,
        methods: Mapping[str, Method],
        title: str,
        trials: Mapping[str, int] | None = None,
    ) -> Summaries:
        jobs = [
            self.job(procedure, label, scenario, method) for scenario, method in methods.items()
        ]
        jobs = [replace(job, trials=(trials or {}).get(job.scenario, job.trials)) for job in jobs]
        simulated = [job for job in jobs if job.method != "exact"]
        if self.precision:
            found = self._to_precision(simulated, self.precision, title)
        else:
            found = self.extended(simulated, {}, title)
        return {
            job.scenario: found.get(job.scenario) or Summary("exact", 0, procedure.exact(job.truth))
            for job in jobs
        }

    def examples(
        self, design: AnyDesign, scenario: str, count: int, trials: int
    ) -> list[ExampleTrial]:
        """The first `count` of the `trials` that the tuned path simulates, patient by patient."""
        job = replace(self.job(design, "design", scenario, "simulation"), trials=trials)
        found: list[ExampleTrial] = []
        for chunk in itertools.islice(job.chunks(), math.ceil(count / job.step)):
            wanted = min(count - len(found), chunk.trials)
            found += design.examples(job.truth, chunk.trials, chunk.rng(), wanted)
        return found

    def _to_precision(self, jobs: Sequence[Job], precision: float, title: str) -> Summaries:
        """Rounds of whole chunks, each sized by the rates so far."""
        found: Summaries = {}

        def next_round(job: Job) -> Job:
            so_far = found.get(job.scenario)
            wanted = (
                _trials_wanted(so_far, precision)
                if so_far
                else trials_for_precision(precision, 0.01)
            )
            first = so_far.trials if so_far else 0
            return replace(job, trials=job.step * math.ceil(wanted / job.step), first=first)

        while jobs := [job for job in map(next_round, jobs) if job.trials > job.first]:
            found = self.extended(jobs, found, title)
        return found


def _trials_wanted(summary: Summary, precision: float) -> int:
    assert isinstance(summary.source, Tally)
    wanted = 0.0
    for moments in summary.source.moments.values():
        if moments.is_rate and moments.trials >= 2:
            # Shrunk toward a half, or a rate seen as 0 would pass with a standard error of 0.
            rate = (moments.total + 2) / (moments.trials + 4)
            share = moments.trials / summary.trials
            wanted = max(wanted, trials_for_precision(precision, rate) / share)
    return math.ceil(wanted)
