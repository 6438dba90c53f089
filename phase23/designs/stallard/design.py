"""The select-and-test design behind the design protocol."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard import checks, description, exact, nulls
from phase23.designs.stallard.best_arm import BestArmTest
from phase23.designs.stallard.comparators import ConventionalTrial
from phase23.designs.stallard.plans import plan_of, test_in
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.short_term import SHORT_TERM
from phase23.designs.stallard.spec import StallardSpec, Truth
from phase23.designs.stallard.synopsis import StallardSynopsis
from phase23.protocol.data import AnalysisOptions, Column, ExampleTrial, Finding, Layout, TrialData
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
from phase23.stats.boundaries import BoundaryError
from phase23.trial import guarantee, wording
from phase23.trial.design import PlannedDesign
from phase23.trial.effects import margin_notes, planning_scenario
from phase23.trial.metrics import ESTIMATION_GLOSSARY, arms_table, nonbinding
from phase23.trial.nulls import regime, true_nulls
from phase23.trial.plan import Plan
from phase23.trial.real_data import LOOK_OPTIONS
from phase23.trial.survival import planned_medians
from phase23.trial.testing.boundary import listed
from phase23.trial.theory.tolerance import SizeError
from phase23.trial.truth import Truth as EndpointsTruth

_ESTIMATION = {
    **{name: text.format("adjusted") for name, text in ESTIMATION_GLOSSARY.items()},
    **{f"naive_{name}": text.format("naive") for name, text in ESTIMATION_GLOSSARY.items()},
    "repeated_coverage": "Every repeated confidence interval so far holds the true θ.",
}
_RHO_DOUBT = 0.2  # by how much the true correlation may well differ from the assumed one
_MOST_RHO = 0.95


class Stallard(PlannedDesign[StallardSpec, Truth]):
    spec_model = StallardSpec
    analysis_options = (*LOOK_OPTIONS, "selected")
    estimation = _ESTIMATION
    glossary = {
        "familywise_error": "An arm no better than the control, or the margin, is confirmed.",
        "reject_nonbinding": "`reject`, if the non-binding futility bounds are ignored.",
        "reject_nonbinding_N": "The same for arm N.",
        "familywise_error_nonbinding": "`familywise_error`, if the futility bounds are ignored.",
        "arms_selected": "Arms selected at look 1.",
        "select_N": "Arm N is selected at look 1, whether or not the trial stops there.",
        "events": "Events analysed: of dropped arms by the selection, of the others by the end.",
        "unreached": "A look's events never came: it was held when all follow-up had ended.",
        **_ESTIMATION,
    }

    @cached_property
    def _given(self) -> Setup:
        """Where the sizes are yet to be found, this has stand-ins for them."""
        given = self.spec.parameters
        n = given.n or range(1, len(given.timing or (0, 0)) + 1)
        return Setup(self.spec.trial, tuple(n), given.short_term)

    @cached_property
    def _alternative(self) -> Truth:
        return self.spec.scenarios[planning_scenario(self.spec, self._given.has_benefit)]

    @cached_property
    def setup(self) -> Setup:
        given = self.spec.parameters
        if given.n or not given.timing:
            return self._given
        return exact.sized_setup(self.spec.trial, given.timing, given.short_term, self._alternative)

    @cached_property
    def plan(self) -> Plan:
        truths = self.spec.scenarios.values()
        return plan_of(self.setup, self._alternative, truths, self.spec.time_unit)

    @property
    def test(self) -> BestArmTest:
        return test_in(self.plan)

    def as_truth(self, truth: Truth) -> EndpointsTruth:
        return self.setup.as_truth(truth)

    # The spec

    def problems(self) -> Iterator[Problem]:
        before_sizing = checks.problems_before_sizing(self.spec, self._given)
        try:
            yield from in_rounds(before_sizing, self._problems_of_sizes())
        except SizeError as error:
            yield Problem(("trial", "beta"), str(error))
        except BoundaryError as error:
            side = "futility" if self.spec.trial.futility else "efficacy"
            yield Problem(("trial", side), str(error))

    def _problems_of_sizes(self) -> Iterator[Problem]:
        if found := list(checks.problems_of_sizes(self.setup)):
            yield from found
        else:
            yield from checks.problems_of_losses(self.spec, self.setup)
            yield from checks.problems_of_bounds(self.setup, self.test)

    def notes(self) -> Iterator[Problem]:
        yield from checks.notes(self.spec, self.setup)
        yield from margin_notes(self.test.scale)
        if self.spec.parameters.n is None and (misfit := self.exact_misfit(self._alternative)):
            message = f"the sizes rest on an approximation ({misfit}): check the simulated power"
            yield Problem(("trial", "sized_for"), message)

    def metrics(self) -> Sequence[str]:
        setup = self._given
        names = ["reject", "power", "familywise_error", "early_stop", *setup.costs]
        if not setup.trial.takes_the_best:
            names.append("arms_selected")
        names += [f"{kind}_{arm + 1}" for kind in ("select", "reject") for arm in range(setup.arms)]
        names += [f"{end}_{k + 1}" for end in ("efficacy", "futility") for k in range(setup.looks)]
        return [*names, *self.nonbinding_metrics().values(), *_ESTIMATION]

    def headline(self) -> Sequence[str]:
        cost = "events" if self.setup.endpoint.counts_events else "early_stop"
        clock = ["duration"] if self.spec.trial.accrual else []
        return ["reject", "power", "familywise_error", cost, "patients", *clock]

    def nonbinding_metrics(self) -> Mapping[str, str]:
        futility, arms = self.spec.trial.futility, range(1, self._given.arms + 1)
        names = ["reject", "familywise_error", *(f"reject_{arm}" for arm in arms)]
        return {name: nonbinding(name) for name in names if futility and not futility.binding}

    def comparators(self) -> Mapping[str, Procedure[Truth]]:
        named = self.spec.comparators.items()
        return {
            name: ConventionalTrial(one, self.setup, self.plan, self._alternative)
            for name, one in named
        }

    def sized_for(self) -> str | None:
        return self.spec.trial.sized_for

    def derived(self) -> dict[str, Any]:
        setup, bounds = self.setup, self.test.track.bounds
        derived: dict[str, Any] = {
            "upper": listed(bounds.upper),
            "lower": listed(bounds.lower),
            "effective_n": float(self.test.sizes[0]),
        } | ({} if self.spec.parameters.n else {"n": list(setup.n)})
        if setup.trial.endpoint == "survival" and setup.trial.takes_the_best:
            arms = [setup.arms, *[1] * (setup.looks - 1)]
            derived["events"] = list(map(setup.due, setup.n, arms))
        if self._approximations:
            derived["normal_approximation"] = self._approximations
        return derived

    @cached_property
    def _approximations(self) -> dict[str, dict[str, Any]]:
        """By scenario, where simulation and normal theory can differ."""
        if not (self.setup.is_approximate and self.setup.is_integrable):
            return {}
        values = {name: self.exact(truth) for name, truth in self.spec.scenarios.items()}
        shown = ("reject", "power", "familywise_error")
        return {name: {key: found[key] for key in shown} for name, found in values.items()}

    # Hypotheses

    def error_control(self) -> ErrorControl:
        return guarantee.error_control(self.plan)

    def true_nulls(self, truth: Truth) -> Sequence[bool]:
        return true_nulls(self.plan, self.as_truth(truth))

    def partial_nulls(self, truth: Truth) -> Mapping[str, Truth]:
        return nulls.partial_nulls(self._given, truth, self._alternative)

    def regime(self, truth: Truth) -> Hashable:
        return regime(self.plan, self.as_truth(truth))

    # Operating characteristics

    @property
    def methods(self) -> Sequence[Method]:
        if self.setup.is_integrable:
            return ("simulation", "reference", "exact")
        return ("simulation", "reference")

    def exact(self, truth: Truth) -> ExactValues:
        values = exact.exact_values(self.setup, self.test, truth)
        if names := self.nonbinding_metrics():
            free = exact.exact_values(self.setup, self.test, truth, ignore_futility=True)
            values |= {renamed: free[name] for name, renamed in names.items()}
        return values

    @property
    def theory(self) -> str | None:
        return NORMAL_THEORY if self.setup.is_approximate or self.setup.overruns else None

    def exact_misfit(self, truth: Truth) -> str | None:
        return exact.misfit(self.setup, self.test, truth)

    # Calibration

    def cutoffs(self) -> Sequence[str]:
        needs_new_trials = self.goal_needs_estimates or self.plan.fixes_bounds
        return ("alpha",) if self.spec.parameters.n and not needs_new_trials else ()

    def look_sized_by(self, name: str) -> int | None:
        return {f"n.{look}": look for look in range(len(self.plan.looks))}.get(name)

    def natural_range(self, name: str) -> Range | None:
        if name == "short_term" or name.startswith("n."):
            return Range(2, 4 * self.setup.n[-1], 1)
        return {"alpha": Range(0.001, 0.2), "allocation": Range(0.25, 2)}.get(name)

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        setup, rho = self.setup, self.setup.true_rho(truth)
        if setup.uses_short_term:
            low, high = np.clip(
                [rho - _RHO_DOUBT, rho + _RHO_DOUBT], -_MOST_RHO, _MOST_RHO
            ).tolist()
            return [{"rho": (min(low, rho), max(high, rho))}]
        if setup.trial.endpoint == "binary":
            return truth.nearby_rates()
        return truth.nearby() if setup.endpoint.counts_events else []

    # Real and example trials

    def layout(self) -> Layout:
        setup, names = self.setup, self.spec.trial.arms
        columns = setup.endpoint.columns()
        if short := setup.endpoints.get(SHORT_TERM):
            columns.append(
                Column(short.name, "number", pending=True, delay=short.delay, optional=True)
            )
        columns.append(Column("stage", "number", optional=True))
        medians = planned_medians(self.spec.scenarios.values())
        labels = names if isinstance(names, list) else ()
        return Layout(setup.arms + 1, columns, labels, arms_alike=True, medians=medians)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        from phase23.designs.stallard.analysis import analyze

        return analyze(self.setup, self.plan, self._alternative, data, options)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        return list(map(_with_stages, super().examples(truth, trials, rng, count)))

    # Words, tables and figures

    def rules(self) -> Sequence[str]:
        endpoint = self.setup.endpoint.in_words(self.spec.time_unit)
        return [f"The endpoint is {endpoint}.", *wording.rules(self.plan)]

    def synopsis(self) -> StallardSynopsis:
        return StallardSynopsis(self.setup, self.plan)

    def caveats(self, method: Method) -> Sequence[str]:
        return [*guarantee.caveats(self.plan), *description.caveats(self.setup, method)]

    def tables(self) -> Sequence[Table]:
        tables = [description.bounds_table(self.setup, self.test)]
        if self._approximations:
            tables.append(description.approximation_table(self._approximations))
        return tables

    def result_tables(self, estimates: Estimates) -> Sequence[Table]:
        return [arms_table(self.spec.trial.names, estimates)]

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        figures = [description.selection_figure(self.spec.trial, estimates)]
        if np.isfinite([self.test.levels.own[:-1], self.test.levels.lower[:-1]]).any():
            figures.append(description.bounds_figure(self.test))
        return figures


def _with_stages(example: ExampleTrial) -> ExampleTrial:
    """A trial with a clock has its stages beside its dates."""
    if "stage" in example.patients:
        return example
    dates = [row[example.looks.columns.index("Time")] for row in example.looks.rows[:-1]]
    stage = 1 + np.searchsorted(np.array(dates, float), example.patients["entry"])
    return replace(example, patients={**example.patients, "stage": stage})
