"""The composed seamless design behind the design protocol."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from numpy.random import Generator

from phase23.designs.seamless import checks, description, plans, sizes
from phase23.designs.seamless.comparators import comparators_of
from phase23.designs.seamless.spec import SeamlessSpec
from phase23.designs.seamless.synopsis import SeamlessSynopsis
from phase23.protocol.data import AnalysisOptions, ExampleTrial, Finding, Layout, TrialData
from phase23.protocol.design import (
    NORMAL_THEORY,
    ErrorControl,
    Estimates,
    ExactValues,
    Method,
    Procedure,
    Region,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem, in_rounds
from phase23.trial import guarantee, nulls, outcomes, wording
from phase23.trial.design import PlannedDesign
from phase23.trial.metrics import nonbinding
from phase23.trial.plan import Plan
from phase23.trial.real_data import LOOK_OPTIONS
from phase23.trial.rules.kinds import rule_kinds
from phase23.trial.samplers.file import layout
from phase23.trial.theory import misfit, scope, values
from phase23.trial.truth import Truth

_NATURAL = {
    "alpha": Range(0.001, 0.2),
    "z": Range(-2, 3),
    "p_value": Range(0.001, 0.975),
    "hazard_ratio": Range(0.5, 1.5),
    "fraction": Range(0.05, 0.95),
}


class Seamless(PlannedDesign[SeamlessSpec, Truth]):
    spec_model = SeamlessSpec
    glossary = outcomes.GLOSSARY | {
        name: text for kind in rule_kinds() for name, text in kind.glossary.items()
    }
    analysis_options = (*LOOK_OPTIONS, "held_at", "selected", "stage")
    estimation = outcomes.ESTIMATION

    @cached_property
    def size(self) -> sizes.FromPower | None:
        """None if the spec places the last look itself."""
        return None if self.spec.parameters.last_look.is_placed else sizes.FromPower(self.spec)

    @cached_property
    def plan(self) -> Plan:
        return self.size.plan if self.size else plans.plan_of(self.spec)

    def as_truth(self, truth: Truth) -> Truth:
        return truth

    def problems(self) -> Iterator[Problem]:
        sizing = self.size.problems() if self.size else ()
        found = list(in_rounds(checks.name_problems(self.spec), sizing))
        yield from found or checks.problems(self.spec, self.plan)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.spec, self.plan)

    def metrics(self) -> Sequence[str]:
        return outcomes.metrics(self.plan)

    def headline(self) -> Sequence[str]:
        rates = [
            "reject",
            "harm",
            *(one for place in self.plan.places for one in place.rule.headline),
        ]
        rates.append("reject_both")
        if self.plan.hypotheses > 1:
            rates += ["power", "familywise_error"]
        rates.append("early_stop")
        present = self.metrics()
        shown = [name for name in rates if name in present][:3]
        return shown + [name for name in ("patients", "events", "duration") if name in present]

    def nonbinding_metrics(self) -> Mapping[str, str]:
        if not outcomes.may_be_overruled(self.plan):
            return {}
        return {name: nonbinding(name) for name in outcomes.rejection_metrics(self.plan)}

    def obeying_may_raise_error(self) -> bool:
        return guarantee.obeying_may_raise_error(self.plan)

    def comparators(self) -> Mapping[str, Procedure[Truth]]:
        return comparators_of(self.spec, self.plan)

    def sized_for(self) -> str | None:
        return self.spec.trial.sized_for

    def power_metrics(self) -> Sequence[str]:
        """A comparator has no phase II result, and so is matched on phase III's."""
        powers = [name for name in super().power_metrics() if name != "reject_phase2"]
        return sorted(powers, key=lambda name: name != "reject_phase3")

    def derived(self) -> dict[str, Any]:
        derived = description.derived(self.plan)
        if not all(look.is_placed for look in self.spec.parameters.looks.values()):
            derived["counts"] = [timing.count or None for timing in self.plan.timings]
        if self.size:
            derived[f"{self.plan.timings[-1].endpoint.unit}_required"] = self.size.required
        return derived

    @property
    def methods(self) -> Sequence[Method]:
        simulated: Sequence[Method] = ("simulation", "reference")
        return simulated if self.exact_gap else (*simulated, "exact")

    # Normal theory

    @cached_property
    def exact_gap(self) -> str | None:
        uncovered, search = scope.gap(self.plan), self.spec.calibration
        if search and any(name.endswith("select.best") for name in search.search):
            uncovered = "a search of how many arms go on"
        return uncovered and f"Normal theory does not cover {uncovered}."

    @property
    def theory(self) -> str | None:
        return None if self.exact_gap else NORMAL_THEORY

    def exact(self, truth: Truth) -> ExactValues:
        return values.exact_values(self.plan, truth)

    def exact_misfit(self, truth: Truth) -> str | None:
        return None if self.exact_gap else misfit.misfit(self.plan, truth)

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

    def cutoffs(self) -> Sequence[str]:
        return () if self.goal_needs_estimates or self.size else list(self._cutoffs())

    def _cutoffs(self) -> Iterator[str]:
        plan = self.plan
        if not plan.fixes_bounds:
            yield from ("alpha", "alpha_two_sided", "beta", "test.second.alpha")
            lists = [
                "futility.z",
                "futility.conditional_power",
                f"futility.{plan.tests[0].endpoint.scale}",
            ]
            for test, forms in (("test", ["efficacy.z", *lists]), ("test.second", ["efficacy.z"])):
                yield from (f"{test}.{side}.parameter" for side in ("efficacy", "futility"))
                yield from (
                    f"{test}.{form}.{look}" for form in forms for look in range(len(plan.looks))
                )
        for place in plan.places:
            yield from (f"looks.{place.name}.{name}" for name in place.rule.cutoffs(place))

    def look_sized_by(self, name: str) -> int | None:
        looks = {f"looks.{one.name}.outcomes": index for index, one in enumerate(self.plan.looks)}
        return -1 if name == "patients" and self.plan.timings[-1].time else looks.get(name)

    def natural_range(self, name: str) -> Range | None:
        for place in self.plan.places:
            if own := place.rule.natural_range(name.removeprefix(f"looks.{place.name}.")):
                return own
        key = name.rpartition(".")[2]
        if key in ("patients", "outcomes", "events", "most"):
            return Range(2, 3 * self.plan.patients_to_draw, 1)
        return _NATURAL.get(key)

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        scenario = self.plan.scenario(truth)
        regions = [
            one for endpoint in self.plan.endpoints_used for one in endpoint.nearby_nulls(scenario)
        ]
        pairs = [f"{one}.{other}" for one, others in truth.correlation.items() for other in others]
        # With more pairs, a range could leave the valid matrices.
        return regions + [{f"correlation.{pair}": (0, 0.9)} for pair in pairs if len(pairs) == 1]

    # Real and example trials

    def layout(self) -> Layout:
        return layout(self.plan)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        from phase23.trial.interim.result import analyze

        return analyze(self.plan, data, options)

    # Words, tables and figures

    def rules(self) -> Sequence[str]:
        return [*wording.rules(self.plan), *(self.size.sentences() if self.size else ())]

    def synopsis(self) -> SeamlessSynopsis:
        return SeamlessSynopsis(self.spec, self.plan)

    def caveats(self, method: Method) -> Sequence[str]:
        of_theory = values.caveats(self.plan) if method == "exact" else ()
        return list(dict.fromkeys([*guarantee.caveats(self.plan), *of_theory]))

    def warnings(self, estimates: Estimates) -> Sequence[str]:
        found = list(dict.fromkeys(guarantee.warnings(self.plan, estimates)))
        if self.spec.trial.model_fields_set & {"alpha", "alpha_two_sided"}:
            found += description.overspending(self.plan)
        return found

    def tables(self) -> Sequence[Table]:
        return [description.looks_table(self.plan)]

    def result_tables(self, estimates: Estimates) -> Sequence[Table]:
        return list(description.result_tables(self.plan, estimates))

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return list(description.figures(self.plan, estimates))
