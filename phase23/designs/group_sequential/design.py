"""A two-arm trial that may stop at each look, for efficacy or for futility."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from phase23.designs.group_sequential import checks, description, nulls
from phase23.designs.group_sequential.binary import BinaryModel
from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.designs.group_sequential.measured import NormalModel
from phase23.designs.group_sequential.spec import GroupSequentialSpec, Truth
from phase23.designs.group_sequential.survival import SurvivalModel
from phase23.designs.group_sequential.synopsis import GroupSequentialSynopsis
from phase23.protocol.data import (
    ExampleTrial,
)
from phase23.protocol.design import (
    NORMAL_THEORY,
    ErrorControl,
    Estimates,
    ExactValues,
    Method,
    Outcomes,
    Records,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem
from phase23.stats.arrays import total_chance
from phase23.trial.metrics import stopping_outcomes
from phase23.trial.real_data import LOOK_OPTIONS
from phase23.trial.testing.boundary import listed
from phase23.trial.two_arms.preset import TwoArmDesign

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

_ENDPOINTS: dict[str, type[EndpointModel]] = {
    "survival": SurvivalModel,
    "normal": NormalModel,
    "binary": BinaryModel,
}


class GroupSequential(TwoArmDesign[GroupSequentialSpec, Truth]):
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
    def model(self) -> EndpointModel:
        return _ENDPOINTS[self.spec.trial.endpoint](self.spec)

    def plan_of(self, is_real: bool) -> "Plan":
        from phase23.designs.group_sequential.plans import plan_of

        return plan_of(self.model, is_real)

    def problems(self) -> Iterator[Problem]:
        return checks.problems(self.model)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.model)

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
        return {name: f"{name}_nonbinding" for name in errors if self.model.may_overrule}

    def error_control(self) -> ErrorControl:
        return nulls.error_control(self.model)

    def derived(self) -> dict[str, Any]:
        endpoint = self.model
        return {
            "upper": listed(endpoint.track.bounds.upper),
            "lower": listed(endpoint.track.bounds.lower),
            "inflation_factor": endpoint.inflation,
            **endpoint.derived(),
            "information": endpoint.track.counts.tolist(),
            "counts": endpoint.track.rounded.tolist(),
            "expected_time": listed(endpoint.expected(endpoint.assumed).time),
        }

    def cutoffs(self) -> Sequence[str]:
        """Once the sizes are given, the bounds and their error rates need no new simulation."""
        endpoint = self.model
        if not (endpoint.given_information and endpoint.given_patients):
            return ()
        forms = ("z", "conditional_power", endpoint.compared.scale)
        lists = ("efficacy.z", *(f"futility.{form}" for form in forms))
        items = (f"{name}.{look}" for name in lists for look in range(endpoint.looks))
        rates = ("alpha", "alpha_two_sided", "beta", "efficacy.parameter", "futility.parameter")
        return (*rates, *items)

    def look_sized_by(self, name: str) -> int | None:
        return -1 if name == "max_patients" else None

    def natural_range(self, name: str) -> Range | None:
        if not name.startswith("timing."):
            return None
        last = self.spec.parameters.last_count
        return Range(1, 2 * last, 1) if last else Range(0.05, 0.99)

    def outcomes(self, records: Records, truth: Truth, wanted: Collection[str]) -> Outcomes:
        from phase23.trial.history import History, ending
        from phase23.trial.outcomes import costs

        history = History.from_records(records)
        end = ending(self.plan, history)
        wins, harm = end.rejected[0, 0], end.harmed[0]
        found: Outcomes = {
            "reject": wins | harm,
            "power": wins & self.model.benefits(truth),
            "harm": harm,
            **stopping_outcomes(end.last, wins, self.model.looks),
            "early_stop": (end.last < self.model.looks - 1) & ~end.is_short,
            **costs(history, end),
        }
        if not set(self.nonbinding_metrics().values()).isdisjoint(wanted):
            end = ending(self.plan, history, binding_only=True)
            found["reject_nonbinding"] = end.rejected[0, 0] | end.harmed[0]
            found["harm_nonbinding"] = end.harmed[0]
        return found

    def exact(self, truth: Truth) -> ExactValues:
        information, stops, unbound, patients, duration = self.model.exact(truth)
        values: ExactValues = {
            "reject": total_chance(stops.efficacy + stops.harm),
            "power": total_chance(stops.efficacy) * self.model.benefits(truth),
            "harm": total_chance(stops.harm),
            "reject_nonbinding": total_chance(unbound.efficacy + unbound.harm),
            "harm_nonbinding": total_chance(unbound.harm),
            "early_stop": total_chance(stops.stop[:-1]),
            "patients": patients,
            "events": float(information @ stops.stop),
            "duration": duration,
        }
        by_look = np.zeros((self.model.looks, 3))
        by_look[: len(information)] = np.transpose(stops)
        for look, (up, down, harmful) in enumerate(by_look.tolist(), 1):
            values |= {f"efficacy_{look}": up, f"futility_{look}": down + harmful}
        return {name: values[name] for name in self.metrics() if name in values}

    @property
    def theory(self) -> str | None:
        return None if self.model.is_enumerated else NORMAL_THEORY

    def exact_misfit(self, truth: Truth) -> str | None:
        return self.model.misfit(truth)

    def rules(self) -> Sequence[str]:
        return list(description.rules(self.model))

    def synopsis(self) -> GroupSequentialSynopsis:
        return GroupSequentialSynopsis(self.model)

    def caveats(self, method: Method) -> Sequence[str]:
        return list(description.caveats(self.model, method))

    def tables(self) -> Sequence[Table]:
        return list(description.tables(self.model))

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return list(description.figures(self.model))
