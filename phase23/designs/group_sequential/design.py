"""A two-arm trial that may stop at each look, for efficacy or for futility."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.group_sequential import checks, description
from phase23.designs.group_sequential.endpoint import Endpoint
from phase23.designs.group_sequential.measured import Binary, Normal
from phase23.designs.group_sequential.spec import GroupSequentialSpec, Truth
from phase23.designs.group_sequential.survival import Survival
from phase23.protocol.data import (
    AnalysisOptions,
    Decision,
    ExampleTrial,
    Finding,
    Layout,
    TrialData,
)
from phase23.protocol.design import (
    NORMAL_THEORY,
    Design,
    Distribution,
    Estimates,
    ExactValues,
    Method,
    Outcomes,
    Records,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Bools, total_chance
from phase23.stats.sequential import Bounds, Interim, crossings_about
from phase23.trial.sequential.boundary import listed
from phase23.trial.sequential.description import looks_table
from phase23.trial.sequential.interim import assumptions, judge, locate, outlook_table, power_ahead
from phase23.trial.sequential.monitoring import at_look, first_stops

_ENDPOINTS: dict[str, type[Endpoint]] = {"survival": Survival, "normal": Normal, "binary": Binary}


class GroupSequential(Design[GroupSequentialSpec, Truth]):
    spec_model = GroupSequentialSpec
    glossary = {
        "reject": "The null hypothesis is rejected; with two-sided bounds, in either direction.",
        "power": "It is rejected in favour of the experimental arm; 0 where that arm is no better.",
        "harm": "It is rejected in favour of the control.",
    }
    analysis_options = ("look", "previous", "replay")

    @cached_property
    def endpoint(self) -> Endpoint:
        return _ENDPOINTS[self.spec.trial.endpoint](self.spec)

    @cached_property
    def _whole_bounds(self) -> Bounds:
        """For looks at whole counts, as `analyze` finds them in a trial that keeps to its plan."""
        track = self.endpoint.track
        return track.observed(track.counts)

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact")

    def problems(self) -> Iterator[Problem]:
        return checks.problems(self.endpoint)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.endpoint)

    def metrics(self) -> Sequence[str]:
        trial, looks = self.spec.trial, range(1, len(self.spec.parameters.timing) + 1)
        survival = trial.endpoint == "survival"
        present = {
            "reject": True,
            "power": True,
            "harm": trial.alpha_two_sided is not None,
            "early_stop": True,
            "patients": True,
            "events": survival,
            "duration": trial.accrual is not None,
            "unreached": survival,
        }
        by_look = [f"{reason}_{look}" for reason in ("efficacy", "futility") for look in looks]
        return [*(name for name, there in present.items() if there), *by_look]

    def headline(self) -> Sequence[str]:
        usual = ("reject", "harm", "early_stop", "patients", "events", "duration")
        return [metric for metric in usual if metric in self.metrics()]

    def derived(self) -> dict[str, Any]:
        endpoint = self.endpoint
        return {
            "upper": listed(endpoint.plan.bounds.upper),
            "lower": listed(endpoint.plan.bounds.lower),
            "inflation_factor": endpoint.inflation,
            **endpoint.derived(),
            "information": endpoint.track.information.tolist(),
            "expected_time": listed(endpoint.course(endpoint.assumed).time),
        }

    def cutoffs(self) -> Sequence[str]:
        """The error rates move only the bounds once the sizes are given."""
        if self.endpoint.given_information and self.endpoint.given_patients:
            return ("alpha", "alpha_two_sided", "beta", "efficacy.parameter", "futility.parameter")
        return ()

    def natural_range(self, name: str) -> Range | None:
        return Range(0.05, 0.99) if name.startswith("timing.") else None

    def chunk_size(self, method: Method) -> int:
        return self.endpoint.chunk_size()

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return self.endpoint.simulate(truth, trials, rng)

    def _out_of_time(self, records: Records) -> Bools:
        if "events" in records:
            return records["events"] < self.endpoint.track.counts
        return np.zeros(records["z"].shape, bool)

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        short = self._out_of_time(records)
        look, verdict = first_stops(records["z"], self._whole_bounds, short)
        looks, unreached = short.shape[1], at_look(short, look)
        outcomes: Outcomes = {
            "reject": verdict.efficacy | verdict.harm,
            "power": verdict.efficacy & self.endpoint.benefits(truth),
            "harm": verdict.harm,
            "early_stop": (look < looks - 1) & ~unreached,
            "unreached": unreached,
        }
        for name, key in (("patients", "patients"), ("events", "events"), ("duration", "time")):
            if key in records:
                outcomes[name] = at_look(records[key], look)
        for index in range(looks):
            outcomes[f"efficacy_{index + 1}"] = (look == index) & verdict.efficacy
            outcomes[f"futility_{index + 1}"] = (look == index) & ~verdict.efficacy
        return {name: outcomes[name] for name in self.metrics()}

    def exact(self, truth: Truth) -> ExactValues:
        track, course = self.endpoint.track, self.endpoint.course(truth)
        stops = crossings_about(course.mean, track.information, track.bounds)
        efficacy, harm = total_chance(stops.efficacy), float(stops.harm.sum())
        values: ExactValues = {
            "reject": min(efficacy + harm, 1.0),
            "power": efficacy * self.endpoint.benefits(truth),
            "harm": harm,
            "early_stop": total_chance(stops.stop[:-1]),
            "patients": Distribution(course.patients, stops.stop),
            "events": float(track.information @ stops.stop),
            "duration": Distribution(course.time, stops.stop),
        }
        for look, (up, down, harmful) in enumerate(np.transpose(stops).tolist(), 1):
            values |= {f"efficacy_{look}": up, f"futility_{look}": down + harmful}
        return {name: values[name] for name in self.metrics() if name in values}

    @property
    def theory(self) -> str | None:
        return NORMAL_THEORY

    def exact_misfit(self, truth: Truth) -> str | None:
        track, course = self.endpoint.track, self.endpoint.course(truth)
        stops = crossings_about(course.mean, track.information, track.bounds)
        return self.endpoint.misfit(truth, stops.stop)

    def layout(self) -> Layout:
        return self.endpoint.layout()

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        endpoint, evidence = self.endpoint, self.endpoint.evidence(data)
        position = locate(endpoint.track, evidence, options)
        bounds = endpoint.track.observed(position.counts)
        finding = judge(evidence, position, bounds, endpoint.track)
        if position.final:
            return finding
        truth = endpoint.assumed
        alternative = endpoint.effect(truth) if endpoint.benefits(truth) else None
        now = Interim(evidence.z, position.counts[position.place])
        keys, labels, beliefs = zip(
            *assumptions(now, evidence.scale, alternative, self.spec.trial.priors), strict=True
        )
        powers = [
            power_ahead(now.z, position.place, position.counts, bounds, belief)
            for belief in beliefs
        ]
        return replace(
            finding,
            statistics={**finding.statistics, **dict(zip(keys, powers, strict=True))},
            tables=[*finding.tables, outlook_table(labels, {"Probability": powers})],
        )

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        records = self.simulate(truth, trials, rng)
        short = self._out_of_time(records)
        looks, verdict = first_stops(records["z"], self._whole_bounds, short)
        examples = []
        for trial, look in enumerate(looks[:count].tolist()):
            record = {name: values[trial] for name, values in records.items()}
            decision: Decision = "efficacy" if verdict.efficacy[trial] else "futility"
            decisions = [*["continue"] * look, decision]
            table = looks_table(record, self._whole_bounds, decisions, short[trial, look])
            patients = self.endpoint.patient_data(truth, record, look)
            options = AnalysisOptions(look=look + 1, replay=1 if short[trial, look] else None)
            at = float(record["time"][look]) if "entry" in patients else None
            examples.append(ExampleTrial(patients, table, decision, options, at))
        return examples

    def rules(self) -> Sequence[str]:
        return list(description.rules(self.endpoint))

    def caveats(self, method: Method) -> Sequence[str]:
        return list(description.caveats(self.endpoint, method))

    def tables(self) -> Sequence[Table]:
        return list(description.tables(self.endpoint))

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return list(description.figures(self.endpoint))
