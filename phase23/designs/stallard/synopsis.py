"""A select-and-test design as a protocol would put it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Truth
from phase23.protocol.exhibits import Diagram, Table
from phase23.protocol.synopsis import Assumption, Fact, PowerCurve, Standing, Synopsis, standing_of
from phase23.trial import survival_synopsis, wording
from phase23.trial import synopsis as shared
from phase23.trial.plan import Plan


@dataclass(frozen=True)
class StallardSynopsis(Synopsis[Truth]):
    setup: Setup
    plan: Plan

    comparator_labels = {
        "separate": "separate phase II and phase III trials",
        "random": "a two-arm trial of an arm picked at random",
        "best": "a two-arm trial of the truly best arm",
    }

    metric_labels = {
        "arms_selected": "expected number of arms selected",
        "repeated_coverage": "coverage of the repeated intervals",
    }

    @property
    def _unit(self) -> str:
        return f"{self.setup.endpoint.unit} per arm"

    @property
    def parameter_labels(self) -> Mapping[str, str]:  # type: ignore[override]
        return {
            "n.N": f"{self._unit} at look {{n}}",
            "timing.N": "information fraction at look {n}",
            "short_term": "short-term outcomes per arm at the selection",
            **shared.BOUNDARY_LABELS,
        }

    def arms(self) -> Sequence[str]:
        return self.setup.trial.names

    def claim(self) -> str:
        return self.setup.endpoint.claim

    def diagram(self) -> Diagram:
        return wording.diagram(self.plan)

    def facts(self) -> Iterator[Fact]:
        setup, trial = self.setup, self.setup.trial
        yield "arms", ", ".join(["Control", *self.arms()])
        for label, endpoint in zip(
            ("endpoint", "short-term endpoint"), setup.endpoints.values(), strict=False
        ):
            yield label, endpoint.in_words(self.plan.time_unit)
        yield shared.allocation_fact(trial.allocation)
        yield from shared.accrual_fact(trial.accrual, self.plan.time_unit)
        yield "one-sided familywise significance level", f"{self.plan.tests[0].level:.4g}"

    def _effects(self, truth: Truth) -> tuple[str, Any]:
        """The label of the endpoint's own scale, and the arms' values on it."""
        kind = self.setup.trial.endpoint
        if kind == "survival":
            return "hazard ratio", truth.ratios
        if kind == "binary":
            return "rate", truth.response or truth.rates.tolist()
        return "difference in means", truth.theta

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        setup, arms = self.setup, self.arms()
        if setup.trial.endpoint == "binary":
            yield Assumption("rate on control", truth.response_control)
        yield from shared.by_arm(*self._effects(truth), arms)
        if setup.endpoint.counts_events:
            yield from survival_synopsis.control_survival(truth, arms, self.plan.time_unit)
        elif setup.trial.endpoint == "normal":
            yield Assumption("standard deviation", setup.true_sigma(truth))
        if setup.uses_short_term:
            yield Assumption("correlation of the two endpoints", setup.true_rho(truth))
        yield from shared.losses(truth.dropout_hazard, truth.missing, arms, self.plan.time_unit)

    def standing(self, truth: Truth) -> Standing:
        return standing_of(self.setup.effects(truth) <= self.setup.endpoint.null_effect)

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        setup, endpoint = self.setup, self.setup.endpoint
        key = {"survival": "hazard_ratio", "binary": "response", "normal": "theta"}[endpoint.kind]
        (label, values), best = self._effects(truth), int(setup.effects(truth).argmax())
        null = float(endpoint.estimate_of(endpoint.null_effect))
        null += (truth.response_control or 0) * (endpoint.kind == "binary")
        if self.standing(truth) == "null":
            usual = endpoint.beyond(null, endpoint.sign, setup.true_sigma(truth))
            values = [usual if arm == best else null for arm in range(setup.arms)]
        is_single = not (isinstance(values[best], list) or truth.cure)
        points = []
        for multiple in shared.MULTIPLES:
            moved = endpoint.moved(null, values, multiple)
            changes = {
                "theta": None,
                key: moved,
                "cure": survival_synopsis.moved_cure(truth, multiple),
            }
            points.append(
                (moved[best] if is_single else multiple, truth.model_copy(update=changes))
            )
        label = f"{label} on {self.arms()[best]}" if is_single else shared.MULTIPLE_AXIS
        return PowerCurve(label, points, shared.IN_PROPORTION, ("reject", "power"))

    def example_table(self, looks: Table) -> Table:
        return wording.example_table(self.plan, looks)
