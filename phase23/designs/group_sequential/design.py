"""A two-arm trial that may stop at each look, for efficacy or for futility."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.group_sequential import analysis, checks, description, nulls
from phase23.designs.group_sequential.binary import BinaryModel
from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.designs.group_sequential.measured import NormalModel
from phase23.designs.group_sequential.spec import GroupSequentialSpec, Truth
from phase23.designs.group_sequential.survival import SurvivalModel
from phase23.designs.group_sequential.synopsis import GroupSequentialSynopsis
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
    ErrorControl,
    Estimates,
    ExactValues,
    Method,
    Outcomes,
    Records,
    Region,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem
from phase23.stats.arrays import total_chance
from phase23.trial.metrics import at_look, stopping_outcomes
from phase23.trial.real_data import LOOK_OPTIONS
from phase23.trial.sequential.description import looks_table
from phase23.trial.sequential.monitoring import first_stops
from phase23.trial.survival import planned_medians
from phase23.trial.testing.boundary import listed

_ENDPOINTS: dict[str, type[EndpointModel]] = {
    "survival": SurvivalModel,
    "normal": NormalModel,
    "binary": BinaryModel,
}


class GroupSequential(Design[GroupSequentialSpec, Truth]):
    spec_model = GroupSequentialSpec
    glossary = {
        "reject": "The null hypothesis is rejected; with two-sided bounds, in either direction.",
        "power": "It is rejected in favour of the experimental arm; 0 where that would be wrong.",
        "harm": "It is rejected in favour of the control.",
        "reject_nonbinding": "It would be rejected if the futility rule were ignored.",
        "harm_nonbinding": "It would be rejected for the control if that rule were ignored.",
    }
    analysis_options = (*LOOK_OPTIONS, "held_at")

    @cached_property
    def endpoint(self) -> EndpointModel:
        return _ENDPOINTS[self.spec.trial.endpoint](self.spec)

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
            **dict.fromkeys(self.nonbinding_metrics().values(), True),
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

    def nonbinding_metrics(self) -> Mapping[str, str]:
        errors = ("reject", "harm") if self.spec.trial.alpha_two_sided else ("reject",)
        return {name: f"{name}_nonbinding" for name in errors if self.endpoint.may_overrule}

    def error_control(self) -> ErrorControl:
        return nulls.error_control(self.endpoint)

    def true_nulls(self, truth: Truth) -> Sequence[bool]:
        return [nulls.is_null(self.endpoint, truth)]

    def partial_nulls(self, truth: Truth) -> Mapping[str, Truth]:
        return nulls.edge(self.endpoint, truth)

    def regime(self, truth: Truth) -> Hashable:
        return nulls.is_null(self.endpoint, truth), self.endpoint.benefits(truth)

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        return self.endpoint.nearby_nulls(truth)

    def derived(self) -> dict[str, Any]:
        endpoint = self.endpoint
        return {
            "upper": listed(endpoint.plan.bounds.upper),
            "lower": listed(endpoint.plan.bounds.lower),
            "inflation_factor": endpoint.inflation,
            **endpoint.derived(),
            "information": endpoint.track.information.tolist(),
            "counts": endpoint.track.counts.tolist(),
            "expected_time": listed(endpoint.expected(endpoint.assumed).time),
        }

    def cutoffs(self) -> Sequence[str]:
        """Once the sizes are given, the bounds and their error rates need no new simulation."""
        endpoint = self.endpoint
        if not (endpoint.given_information and endpoint.given_patients):
            return ()
        forms = ("z", "conditional_power", endpoint.compared.scale)
        lists = ("efficacy.z", *(f"futility.{form}" for form in forms))
        items = (f"{name}.{look}" for name in lists for look in range(endpoint.looks))
        rates = ("alpha", "alpha_two_sided", "beta", "efficacy.parameter", "futility.parameter")
        return (*rates, *items)

    def natural_range(self, name: str) -> Range | None:
        if not name.startswith("timing."):
            return None
        last = self.spec.parameters.last_count
        return Range(1, 2 * last, 1) if last else Range(0.05, 0.99)

    def chunk_size(self, method: Method) -> int:
        return self.endpoint.chunk_size()

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return self.endpoint.simulate(truth, trials, rng)

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        seen, bounds = self.endpoint.observed(records), self.endpoint.track.whole_bounds
        look, verdict = first_stops(seen, bounds)
        looks, unreached = self.endpoint.looks, seen.is_cut_short(look)
        outcomes: Outcomes = {
            "reject": verdict.efficacy | verdict.harm,
            "power": verdict.efficacy & self.endpoint.benefits(truth),
            "harm": verdict.harm,
            **stopping_outcomes(look, verdict.efficacy, looks),
            "early_stop": (look < looks - 1) & ~unreached,
            "unreached": unreached,
        }
        if self.endpoint.may_overrule:
            _, unbound = first_stops(seen, bounds.without_futility())
            outcomes["reject_nonbinding"] = unbound.efficacy | unbound.harm
            outcomes["harm_nonbinding"] = unbound.harm
        for name, key in (("patients", "patients"), ("events", "events"), ("duration", "time")):
            if key in records:
                outcomes[name] = at_look(records[key].T, look)
        return {name: outcomes[name] for name in self.metrics()}

    def exact(self, truth: Truth) -> ExactValues:
        information, stops, unbound, patients, duration = self.endpoint.exact(truth)
        values: ExactValues = {
            "reject": total_chance(stops.efficacy + stops.harm),
            "power": total_chance(stops.efficacy) * self.endpoint.benefits(truth),
            "harm": total_chance(stops.harm),
            "reject_nonbinding": total_chance(unbound.efficacy + unbound.harm),
            "harm_nonbinding": total_chance(unbound.harm),
            "early_stop": total_chance(stops.stop[:-1]),
            "patients": patients,
            "events": float(information @ stops.stop),
            "duration": duration,
        }
        by_look = np.zeros((self.endpoint.looks, 3))
        by_look[: len(information)] = np.transpose(stops)
        for look, (up, down, harmful) in enumerate(by_look.tolist(), 1):
            values |= {f"efficacy_{look}": up, f"futility_{look}": down + harmful}
        return {name: values[name] for name in self.metrics() if name in values}

    @property
    def theory(self) -> str | None:
        return None if self.endpoint.is_enumerated else NORMAL_THEORY

    def exact_misfit(self, truth: Truth) -> str | None:
        return self.endpoint.misfit(truth)

    def layout(self) -> Layout:
        medians = planned_medians(self.spec.scenarios.values())
        return Layout(2, self.endpoint.compared.columns(), medians=medians)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        return analysis.analyze(self.endpoint, data, options)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        records = self.simulate(truth, trials, rng)
        seen, bounds = self.endpoint.observed(records), self.endpoint.track.whole_bounds
        looks, verdict = first_stops(seen, bounds)
        cut_short = seen.is_cut_short(looks)
        examples = []
        for trial, look in enumerate(looks[:count].tolist()):
            record = {name: values[trial] for name, values in records.items()}
            decision: Decision = "efficacy" if verdict.efficacy[trial] else "futility"
            options, last_bound = AnalysisOptions(look=look + 1), None
            if cut_short[trial] and seen.last_bound is not None:
                options = AnalysisOptions(look=look + 1, final=True)
                last_bound = seen.last_bound[trial]
            elif cut_short[trial]:
                options, last_bound = AnalysisOptions(look=look + 1, replay=1), bounds.upper[-1]
            table = looks_table(record, bounds, [*["continue"] * look, decision], last_bound)
            patients = self.endpoint.patient_data(truth, record, look)
            at = float(record["time"][look]) if "entry" in patients else None
            examples.append(ExampleTrial(patients, table, decision, options, at))
        return examples

    def rules(self) -> Sequence[str]:
        return list(description.rules(self.endpoint))

    def synopsis(self) -> GroupSequentialSynopsis:
        return GroupSequentialSynopsis(self.endpoint)

    def caveats(self, method: Method) -> Sequence[str]:
        return list(description.caveats(self.endpoint, method))

    def tables(self) -> Sequence[Table]:
        return list(description.tables(self.endpoint))

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return list(description.figures(self.endpoint))
