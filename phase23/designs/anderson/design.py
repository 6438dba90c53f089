"""At one look the trial stops, shrinks to phase II, or goes on as phase III."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from phase23.designs.anderson import checks, description, nulls
from phase23.designs.anderson.phases import Both, Phases, choices_of
from phase23.designs.anderson.spec import AndersonSpec
from phase23.designs.anderson.synopsis import AndersonSynopsis
from phase23.protocol.data import (
    ExampleTrial,
)
from phase23.protocol.design import (
    NORMAL_THEORY,
    Distribution,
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
from phase23.stats.arrays import Ints, total_chance
from phase23.stats.sequential import crossings_about
from phase23.trial.real_data import LOOK_OPTIONS
from phase23.trial.survival import SurvivalTruth
from phase23.trial.two_arms.preset import TwoArmDesign

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

# Each rate with the selection obeyed, and the futility bounds that do not bind ignored.
_NONBINDING = {
    "reject": "reject_nonbinding",
    "reject_phase2": "reject_phase2_nonbinding",
    "reject_phase3": "reject_selected_phase3_nonbinding",
}


class Anderson(TwoArmDesign[AndersonSpec, SurvivalTruth]):
    spec_model = AndersonSpec
    glossary = {
        "reject": "The trial ends with a positive result of either phase.",
        "power": "The same, but 0 where the null hypothesis is true.",
        "reject_phase2": "Phase II is chosen and ends with a positive result.",
        "reject_phase3": "A phase III bound is crossed, with all rules obeyed.",
        "reject_phase3_nonbinding": "A phase III bound would be crossed if the futility and "
        "selection rules were ignored.",
        **{
            ignoring: f"`{name}`, with non-binding futility ignored and the selection obeyed."
            for name, ignoring in _NONBINDING.items()
        },
        "select_phase2": "The trial goes on as phase II after the adaptation.",
        "select_phase3": "The trial goes on as phase III after the adaptation.",
        "early_stop": "The trial stops before the last look of its phase.",
        "phase2_efficacy_N": "Phase II is chosen and stops for efficacy at look N.",
        "phase2_futility_N": "Phase II is chosen and ends without a positive result at look N.",
        "phase3_efficacy_N": "Phase III is chosen and stops for efficacy at look N.",
        "phase3_futility_N": "Phase III is chosen and ends without a positive result at look N.",
    }
    analysis_options = (*LOOK_OPTIONS, "held_at", "stage")

    @cached_property
    def model(self) -> Phases:
        return Phases(self.spec)

    @cached_property
    def _looks(self) -> Both[int]:
        parameters, common = self.spec.parameters, self.model.common
        return Both(common + len(parameters.phase2_events), common + len(parameters.phase3_events))

    def plan_of(self, is_real: bool) -> "Plan":
        from phase23.designs.anderson.plans import plan_of

        return plan_of(self.model, is_real)

    def problems(self) -> Iterator[Problem]:
        return checks.problems(self.model)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.model)

    def metrics(self) -> Sequence[str]:
        reasons = ("efficacy", "futility")
        return [
            *("reject", "power", "reject_phase2", "reject_phase3", "reject_phase3_nonbinding"),
            *self.nonbinding_metrics().values(),
            *("select_phase2", "select_phase3", "early_stop"),
            *("patients", "events", "duration", "unreached"),
            *(f"{reason}_{look + 1}" for reason in reasons for look in range(max(self._looks))),
            *(
                f"{name}_{reason}_{look + 1}"
                for name, looks in zip(Both._fields, self._looks, strict=True)
                for reason in reasons
                for look in range(self.model.common, looks)
            ),
        ]

    def headline(self) -> Sequence[str]:
        return ("reject", "reject_phase3", "select_phase2", "patients", "events", "duration")

    def nonbinding_metrics(self) -> Mapping[str, str]:
        return _NONBINDING if self.model.may_overrule else {}

    def error_control(self) -> ErrorControl:
        return nulls.error_control(self.model)

    def derived(self) -> dict[str, Any]:
        return description.derived(self.model)

    def cutoffs(self) -> Sequence[str]:
        rules = ("alpha", "beta", "efficacy.parameter", "futility.parameter")
        futility = (f"futility.{look}" for look in range(self.model.common))
        return ("select", *futility, *(f"{name}.{key}" for name in Both._fields for key in rules))

    def natural_range(self, name: str) -> Range | None:
        return Range(-2, 3) if name == "select" or name.startswith("futility.") else None

    def outcomes(self, records: Records, truth: SurvivalTruth, wanted: Collection[str]) -> Outcomes:
        from phase23.designs.anderson.outcomes import outcomes

        found = outcomes(self.plan, records)
        return found | {"power": np.asarray(found["reject"]) & self.model.benefits(truth)}

    # Normal theory

    @cached_property
    def _columns(self) -> Both[Ints]:
        """Each phase's looks, among the common ones, then phase III's, and then phase II's."""
        common, (second, third) = self.model.common, self._looks
        return Both(np.r_[:common, third : third + second - common], np.arange(third))

    def exact(self, truth: SurvivalTruth) -> ExactValues:
        phases, common = self.model, self.model.common
        expected = phases.expected(truth)
        stops = phases.stops(expected)
        choices = choices_of(stops, common)
        unbound = crossings_about(
            expected.phase3.mean, phases.phase3.counts, phases.phase3.bounds.without_futility()
        )
        efficacy = np.append(stops.phase3.efficacy, stops.phase2.efficacy[common:])
        futility = np.append(stops.phase3.futility, stops.phase2.futility[common:])
        futility[:common] = stops.phase2.futility[:common]
        ends = efficacy + futility
        events = np.append(phases.phase3.counts, phases.phase2.counts[common:])
        _, patients, time = (np.append(b, a[common:]) for a, b in zip(*expected, strict=True))
        values: ExactValues = {
            "reject": total_chance(efficacy),
            "power": total_chance(efficacy) * self.model.benefits(truth),
            "reject_phase2": total_chance(stops.phase2.efficacy[common:]),
            "reject_phase3": total_chance(stops.phase3.efficacy),
            "reject_phase3_nonbinding": total_chance(unbound.efficacy),
            "select_phase2": choices.phase2,
            "select_phase3": choices.phase3,
            "early_stop": total_chance(np.delete(ends, [columns[-1] for columns in self._columns])),
            "patients": Distribution(patients, ends),
            "events": float(events @ ends),
            "duration": Distribution(time, ends),
        }
        if phases.may_overrule:
            small, large = phases.stops(expected, phases.binding_bounds)
            wins = total_chance(small.efficacy[common:]), total_chance(large.efficacy)
            values |= zip(_NONBINDING.values(), (min(sum(wins), 1.0), *wins), strict=True)
        looks = np.append(np.arange(self._looks.phase3), np.arange(common, self._looks.phase2))
        for reason, chances in (("efficacy", efficacy), ("futility", futility)):
            for look, chance in enumerate(np.bincount(looks, chances).tolist(), 1):
                values[f"{reason}_{look}"] = chance
            for name, columns in zip(Both._fields, self._columns, strict=True):
                for look, chance in enumerate(chances[columns].tolist(), 1):
                    values[f"{name}_{reason}_{look}"] = chance
        return {name: values[name] for name in self.metrics() if name in values}

    @property
    def theory(self) -> str | None:
        return NORMAL_THEORY

    def exact_misfit(self, truth: SurvivalTruth) -> str | None:
        return self.model.misfit(truth)

    # Words, tables and figures

    def rules(self) -> Sequence[str]:
        return list(description.rules(self.model))

    def synopsis(self) -> AndersonSynopsis:
        return AndersonSynopsis(self.model)

    def caveats(self, method: Method) -> Sequence[str]:
        return list(description.caveats(self.model, method))

    def tables(self) -> Sequence[Table]:
        return list(description.tables(self.model))

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return list(description.figures(self.model))
