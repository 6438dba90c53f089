"""A select-and-test design as a protocol would put it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phase23.designs.stallard.plan import StoppingPlan
from phase23.designs.stallard.spec import Truth
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage, Table
from phase23.protocol.synopsis import Assumption, Fact, PowerCurve, Standing, Synopsis, standing_of
from phase23.trial import synopsis as shared
from phase23.trial.example_table import in_words


@dataclass(frozen=True)
class StallardSynopsis(Synopsis[Truth]):
    plan: StoppingPlan
    time_unit: str | None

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
        return f"{'events' if self.plan.setup.endpoint.counts_events else 'outcomes'} per arm"

    @property
    def parameter_labels(self) -> Mapping[str, str]:  # type: ignore[override]
        return {
            "n.N": f"{self._unit} at look {{n}}",
            "timing.N": "information fraction at look {n}",
            "short_term": "short-term outcomes per arm at the selection",
            **shared.BOUNDARY_LABELS,
        }

    def arms(self) -> Sequence[str]:
        return self.plan.setup.trial.names

    def claim(self) -> str:
        return self.plan.setup.endpoint.claim

    def diagram(self) -> Diagram:
        setup, bounds, last = self.plan.setup, self.plan.bounds, self.plan.setup.looks - 1
        unit = self._unit

        def review(first: int, end: int, text: str = "") -> Review:
            exits = shared.stop_above(bounds.upper[first:end])
            is_rough = setup.futility_on_estimate or setup.futility_on_trend
            exits += shared.stop_below(bounds.lower[first:end], "Z", is_rough)
            if first == 0 and setup.trial.selection.threshold is not None:
                exits.append(Exit("negative", "Stop for futility if no arm is selected"))
            when = f"At {shared.abridged(setup.n[first:end])} {unit}{text}"
            return Review(shared.looks_title(first + 1, end), when, exits)

        early = f", and {setup.stage_one} short-term ones" * setup.uses_short_term
        kept = shared.selected_arms(setup.trial.slots, setup.arms)
        choice = "The arm with the largest Z is" if setup.trial.takes_the_best else "Arms are"
        success = f"{self.claim().capitalize()} if Z ≥ {bounds.upper[-1]:.3f}"
        steps: list[Stage | Review] = [
            Stage("Stage 1", ["Control", *self.arms()]),
            review(0, 1, f"{early}. {choice} selected."),
            Stage("Stage 2", ["Control", kept]),
            *[review(1, last) for _ in range(last > 1)],
            shared.final_analysis(f"At {setup.n[-1]} {unit}", success),
        ]
        return Diagram(steps, caption="Z is a selected arm's test statistic.")

    def facts(self) -> Iterator[Fact]:
        setup, trial = self.plan.setup, self.plan.setup.trial
        yield "arms", ", ".join(["Control", *self.arms()])
        for label, endpoint in zip(
            ("endpoint", "short-term endpoint"), setup.endpoints, strict=False
        ):
            yield label, endpoint.in_words(self.time_unit)
        yield shared.allocation_fact(trial.allocation)
        yield from shared.accrual_fact(trial.accrual, self.time_unit)
        yield "one-sided familywise significance level", f"{self.plan.alpha:.4g}"

    def _effects(self, truth: Truth) -> tuple[str, Any]:
        """The label of the endpoint's own scale, and the arms' values on it."""
        kind = self.plan.setup.trial.endpoint
        if kind == "survival":
            return "hazard ratio", [one.hazard_ratio for one in truth.survival_by_arm()]
        if kind == "binary":
            return "rate", truth.response or truth.rates.tolist()
        return "difference in means", truth.theta

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        setup, arms = self.plan.setup, self.arms()
        if setup.trial.endpoint == "binary":
            yield Assumption("rate on control", truth.response_control)
        yield from shared.by_arm(*self._effects(truth), arms)
        if setup.endpoint.counts_events:
            yield from shared.control_survival(truth, arms, self.time_unit)
        elif setup.trial.endpoint == "normal":
            yield Assumption("standard deviation", setup.true_sigma(truth))
        if setup.uses_short_term:
            yield Assumption("correlation of the two endpoints", setup.true_rho(truth))
        yield from shared.losses(truth.dropout_hazard, truth.missing, arms, self.time_unit)

    def standing(self, truth: Truth) -> Standing:
        return standing_of(self.plan.setup.effects(truth) <= self.plan.setup.endpoint.null_effect)

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        setup, endpoint = self.plan.setup, self.plan.setup.endpoint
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
            changes = {"theta": None, key: moved, "cure": shared.moved_cure(truth, multiple)}
            points.append(
                (moved[best] if is_single else multiple, truth.model_copy(update=changes))
            )
        label = f"{label} on {self.arms()[best]}" if is_single else shared.MULTIPLE_AXIS
        return PowerCurve(label, points, shared.IN_PROPORTION, ("reject", "power"))

    def example_table(self, looks: Table) -> Table:
        """With each arm by its name, and a survival trial's θ as a hazard ratio."""
        setup, rows = self.plan.setup, []
        saved: Sequence[Sequence[Any]] = looks.rows
        for look, patients, arm, theta, *rest in saved:
            effect = float(np.exp(-theta)) if setup.endpoint.counts_events else theta
            rows.append([look, patients, self.arms()[arm - 1], effect, *rest])
        headings = {
            "Arm": "Selected arm" if setup.trial.takes_the_best else "Leading arm",
            "Effect": f"Estimated {self.plan.conversion.scale.words}",
            "Statistic": "Z",
            "Futility": "Futility bound",
            "Efficacy": "Efficacy bound",
        }
        return in_words(replace(looks, rows=rows), headings)
