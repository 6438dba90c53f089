"""The composed seamless design behind the design protocol."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from numpy.random import Generator

from phase23.designs.seamless import cautions, checks, description, guarantee, nulls, rules, wording
from phase23.designs.seamless.comparators import comparators_of
from phase23.designs.seamless.spec import SeamlessSpec
from phase23.designs.seamless.synopsis import SeamlessSynopsis
from phase23.protocol.data import AnalysisOptions, ExampleTrial, Finding, Layout, TrialData
from phase23.protocol.design import (
    Design,
    ErrorControl,
    Estimates,
    Method,
    Outcomes,
    Procedure,
    Records,
    Region,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem
from phase23.trial.composed import analysis, examples, outcomes, position, simulation
from phase23.trial.composed.plan import Plan
from phase23.trial.metrics import nonbinding
from phase23.trial.own_rules import OwnRule
from phase23.trial.population import trial_keys
from phase23.trial.real_data import LOOK_OPTIONS
from phase23.trial.truth import Survival, Truth

_NATURAL = {"alpha": Range(0.001, 0.2), "z": Range(-2, 3), "hazard_ratio": Range(0.5, 1.5)}


class Seamless(Design[SeamlessSpec, Truth]):
    spec_model = SeamlessSpec
    glossary = outcomes.GLOSSARY
    analysis_options = (*LOOK_OPTIONS, "held_at", "selected", "stage")
    search_share = 1

    @cached_property
    def plan(self) -> Plan:
        return rules.plan_of(self.spec)

    def problems(self) -> Iterator[Problem]:
        yield from list(checks.name_problems(self.spec)) or checks.problems(self.spec, self.plan)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.spec, self.plan)

    def metrics(self) -> Sequence[str]:
        return list(outcomes.metrics(self.plan))

    def headline(self) -> Sequence[str]:
        rates = ["reject", "reject_phase3", "select_phase2", "reject_both", "resized"]
        rates += ["power", "familywise_error"] * (self.plan.hypotheses > 1) + ["early_stop"]
        present = self.metrics()
        shown = [name for name in rates if name in present][:3]
        return shown + [name for name in ("patients", "events", "duration") if name in present]

    def nonbinding_metrics(self) -> Mapping[str, str]:
        if self.plan.is_binding:
            return {}
        return {name: nonbinding(name) for name in outcomes.rejection_metrics(self.plan)}

    def comparators(self) -> Mapping[str, Procedure[Truth]]:
        control = self.error_control()
        return comparators_of(self.spec, self.plan, control and control.level)

    def sized_for(self) -> str | None:
        return self.spec.trial.sized_for

    def power_metrics(self) -> Sequence[str]:
        """A comparator has no phase II result, and so is matched on phase III's."""
        powers = [name for name in super().power_metrics() if name != "reject_phase2"]
        return sorted(powers, key=lambda name: name != "reject_phase3")

    def derived(self) -> dict[str, Any]:
        return description.derived(self.plan)

    def chunk_size(self, method: Method) -> int:
        return simulation.chunk_size(self.plan)

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return simulation.record(self.plan, truth, trial_keys(rng, trials), estimating=True)

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        return outcomes.outcomes(self.plan, records, truth)

    # Hypotheses

    def error_control(self) -> ErrorControl:
        return guarantee.error_control(self.plan)

    def true_nulls(self, truth: Truth) -> Sequence[bool]:
        return nulls.true_nulls(self.plan, truth)

    def partial_nulls(self, truth: Truth) -> Mapping[str, Truth]:
        return nulls.partial_nulls(self.plan, truth)

    def regime(self, truth: Truth) -> Hashable:
        return nulls.regime(self.plan, truth)

    # Calibration

    @cached_property
    def _goal_needs_estimates(self) -> bool:
        search = self.spec.calibration
        uses = [*self.spec.constraints, *([search.minimize or search.maximize] if search else [])]
        return any(one and one.metric in outcomes.ESTIMATION for one in uses)

    def cutoffs(self) -> Sequence[str]:
        return () if self._goal_needs_estimates else list(rules.cutoffs(self.spec, self.plan))

    def record(
        self, truth: Truth, trials: int, rng: Generator, ranges: Mapping[str, Range]
    ) -> Records:
        return simulation.record(
            self.plan, truth, trial_keys(rng, trials), self._goal_needs_estimates
        )

    def natural_range(self, name: str) -> Range | None:
        *path, key = name.split(".")
        for name_of_look, look in zip(self.plan.names, self.plan.looks, strict=True):
            if path == ["looks", name_of_look, "select"] and isinstance(look.select, OwnRule):
                return Range(1, 100, 1) if look.select.takes_whole(key) else None
        if key in ("patients", "outcomes", "events", "most"):
            return Range(2, 3 * self.plan.patients_to_draw, 1)
        return _NATURAL.get(key)

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        regions: list[Region] = []
        for name, kind, *_ in self.plan.endpoints_used:
            law = truth.control[name]
            if isinstance(law, Survival) and law.median and not law.ends_with:
                regions.append({f"control.{name}.median": (0.8 * law.median, 1.25 * law.median)})
            elif kind == "binary" and isinstance(law, float) and name not in truth.experimental:
                regions.append({f"control.{name}": (law / 2, min(2 * law, (1 + law) / 2))})
        pairs = [f"{one}.{other}" for one, others in truth.correlation.items() for other in others]
        # With more pairs, a range could leave the valid matrices.
        return regions + [{f"correlation.{pair}": (0, 0.9)} for pair in pairs if len(pairs) == 1]

    # Real and example trials

    def layout(self) -> Layout:
        return position.layout(self.plan)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        return analysis.analyze(self.plan, data, options)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        return examples.examples(self.plan, truth, trial_keys(rng, trials)[:count])

    # Words, tables and figures

    def rules(self) -> Sequence[str]:
        return list(wording.rules(self.plan, self.spec.time_unit))

    def synopsis(self) -> SeamlessSynopsis:
        return SeamlessSynopsis(self.spec, self.plan)

    def caveats(self, method: Method) -> Sequence[str]:
        return list(cautions.caveats(self.plan))

    def warnings(self, estimates: Estimates) -> Sequence[str]:
        states_alpha = "alpha" in self.spec.trial.model_fields_set
        return list(cautions.warnings(self.plan, estimates, states_alpha))

    def tables(self) -> Sequence[Table]:
        return [description.looks_table(self.plan, self.spec.time_unit)]

    def result_tables(self, estimates: Estimates) -> Sequence[Table]:
        return list(description.result_tables(self.plan, estimates))

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return list(description.figures(self.plan, estimates))
