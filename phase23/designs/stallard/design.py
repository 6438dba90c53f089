"""The select-and-test design behind the design protocol."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard import analysis, checks, description, nulls, simulation
from phase23.designs.stallard.comparators import ConventionalTrial
from phase23.designs.stallard.conduct import Statistics, crossed_bounds
from phase23.designs.stallard.numerics import exact
from phase23.designs.stallard.outcomes import (
    ESTIMATION_METRICS,
    nonbinding_names,
    outcomes,
    rounded_size,
)
from phase23.designs.stallard.plan import StoppingPlan
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.simulation import DataFileOf
from phase23.designs.stallard.spec import StallardSpec, Truth
from phase23.designs.stallard.synopsis import StallardSynopsis
from phase23.protocol.data import AnalysisOptions, ExampleTrial, Finding, Layout, TrialData
from phase23.protocol.design import (
    NORMAL_THEORY,
    Design,
    ErrorControl,
    Estimates,
    ExactValues,
    Method,
    Outcomes,
    Procedure,
    Records,
    Region,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem, in_rounds
from phase23.stats.boundaries import BoundaryError
from phase23.trial.effects import margin_notes, planning_scenario
from phase23.trial.metrics import arms_table, best_arms
from phase23.trial.real_data import LOOK_OPTIONS
from phase23.trial.survival import planned_medians
from phase23.trial.testing.boundary import listed

_RHO_DOUBT = 0.2  # by how much the true correlation may well differ from the assumed one
_MOST_RHO = 0.95


class Stallard(Design[StallardSpec, Truth]):
    spec_model = StallardSpec
    analysis_options = (*LOOK_OPTIONS, "selected")
    glossary = {
        "familywise_error": "An arm no better than the control, or the margin, is confirmed.",
        "reject_nonbinding": "`reject`, if the non-binding futility bounds are ignored.",
        "reject_nonbinding_N": "The same for arm N.",
        "familywise_error_nonbinding": "`familywise_error`, if the futility bounds are ignored.",
        "arms_selected": "Arms selected at look 1.",
        "select_N": "Arm N is selected at look 1, whether or not the trial stops there.",
        "events": "Events analysed: of dropped arms by the selection, of the others by the end.",
        "unreached": "A look's events never came: it was held when all follow-up had ended.",
        **ESTIMATION_METRICS,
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
    def plan(self) -> StoppingPlan:
        return StoppingPlan.of(self.setup, self._alternative)

    # The spec

    def problems(self) -> Iterator[Problem]:
        try:
            yield from in_rounds(
                checks.problems_before_sizing(self.spec, self._given), self._problems_of_sizes()
            )
        except BoundaryError as error:
            key = next((key for key in ("futility", "beta") if key in str(error)), "efficacy")
            yield Problem(("trial", key), str(error))

    def _problems_of_sizes(self) -> Iterator[Problem]:
        if found := list(checks.problems_of_sizes(self.setup)):
            yield from found
            return
        yield from checks.problems_of_losses(self.spec, self.setup)
        sizes = self.setup.possible_sizes if self.setup.estimates_size else ()
        for plan in [*map(self.plan.resized, sizes), self.plan]:
            if plan.bounds.upper[-1] == np.inf:
                raise BoundaryError("all of alpha is spent before the last look")

    def notes(self) -> Iterator[Problem]:
        yield from checks.notes(self.spec, self.setup)
        yield from margin_notes(self.plan.conversion.scale)
        if self.spec.parameters.n is None and (misfit := self.exact_misfit(self._alternative)):
            message = f"the sizes rest on an approximation ({misfit}): check the simulated power"
            yield Problem(("trial", "sized_for"), message)

    def metrics(self) -> Sequence[str]:
        setup = self._given
        names = ["reject", "power", "familywise_error", "early_stop", "patients"]
        if setup.endpoint.counts_events:
            names += ["events", "duration", "unreached"]
        elif setup.trial.accrual:
            names.append("duration")
        if not setup.trial.takes_the_best:
            names.append("arms_selected")
        names += [f"{kind}_{arm + 1}" for kind in ("select", "reject") for arm in range(setup.arms)]
        names += [f"{end}_{k + 1}" for end in ("efficacy", "futility") for k in range(setup.looks)]
        return [*names, *self.nonbinding_metrics().values(), *ESTIMATION_METRICS]

    def headline(self) -> Sequence[str]:
        cost = "events" if self.setup.endpoint.counts_events else "early_stop"
        clock = ["duration"] if self.spec.trial.accrual else []
        return ["reject", "power", "familywise_error", cost, "patients", *clock]

    def nonbinding_metrics(self) -> Mapping[str, str]:
        return nonbinding_names(self._given)

    def comparators(self) -> Mapping[str, Procedure[Truth]]:
        named = self.spec.comparators.items()
        return {name: ConventionalTrial(comparator, self.plan) for name, comparator in named}

    def sized_for(self) -> str | None:
        return self.spec.trial.sized_for

    def derived(self) -> dict[str, Any]:
        setup, bounds = self.setup, self.plan.bounds
        derived: dict[str, Any] = {
            "upper": listed(bounds.upper),
            "lower": listed(bounds.lower),
            "effective_n": setup.effective_n(),
        } | ({} if self.spec.parameters.n else {"n": list(setup.n)})
        if setup.trial.endpoint == "survival" and setup.trial.takes_the_best:
            arms = [setup.arms, *[1] * (setup.looks - 1)]
            derived["events"] = [int(due) for due in map(setup.events_due, setup.n, arms)]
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
        return nulls.error_control(self.plan)

    def true_nulls(self, truth: Truth) -> Sequence[bool]:
        return nulls.true_nulls(self._given, truth)

    def partial_nulls(self, truth: Truth) -> Mapping[str, Truth]:
        return nulls.partial_nulls(self._given, truth, self._alternative)

    def regime(self, truth: Truth) -> Hashable:
        best = best_arms(self._given.effects(truth), self._given.endpoint.null_effect)
        return tuple(self.true_nulls(truth)), tuple(best.tolist())

    # Operating characteristics

    @property
    def methods(self) -> Sequence[Method]:
        if self.setup.is_integrable:
            return ("simulation", "reference", "exact")
        return ("simulation", "reference")

    def chunk_size(self, method: Method) -> int:
        return simulation.chunk_size(self.setup, self.spec.scenarios.values(), method)

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return simulation.simulate(self.plan, truth, trials, rng)

    def reference(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return simulation.simulate(self.plan, truth, trials, rng, "reference")

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        return {**outcomes(self.plan, records, truth, estimate=True)}

    def exact(self, truth: Truth) -> ExactValues:
        values = exact.exact_values(self.plan, truth)
        if names := self.nonbinding_metrics():
            free = exact.exact_values(self.plan, truth, ignore_futility=True)
            values |= {renamed: free[name] for name, renamed in names.items()}
        return values

    @property
    def theory(self) -> str | None:
        return NORMAL_THEORY if self.setup.is_approximate or self.setup.overruns else None

    def exact_misfit(self, truth: Truth) -> str | None:
        return exact.misfit(self.plan, truth)

    # Calibration

    def cutoffs(self) -> Sequence[str]:
        return ("alpha",) if self.spec.parameters.n else ()

    def decide_some(self, records: Records, truth: Truth, metrics: Collection[str]) -> Outcomes:
        """Estimates need new tables for each candidate, so they are left out unless wanted."""
        estimate = not set(metrics).isdisjoint(ESTIMATION_METRICS)
        return {**outcomes(self.plan, records, truth, estimate)}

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
        medians = planned_medians(self.spec.scenarios.values())
        return analysis.layout(self.setup)._replace(arms_alike=True, medians=medians)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        return analysis.analyze(self.plan, data, options, rng)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        batches = simulation.run(self.plan, truth, trials, rng)
        every = ((found, file, k) for found, file in batches for k in range(found.trials))
        return [self._example(*one) for one in islice(every, count)]

    def _example(self, batch: Statistics, data_file: DataFileOf, trial: int) -> ExampleTrial:
        one = Statistics.from_records({k: v[[trial]] for k, v in batch.records().items()})
        plan = self.plan.resized(rounded_size(self.plan, one.size).item())
        crossed, arms = crossed_bounds(plan, one), one.choice.arms_of(0)
        last = crossed.stopping_look().item()
        selected = arms[0] + 1 if len(arms) == 1 else None
        options = AnalysisOptions(look=last + 1, selected=selected, replay=1)
        if self.setup.uses_short_term and last:
            options = replace(options, previous=[one.size.item(), *self.setup.n[1:last]])
        decisions = [crossed.decision(look) for look in range(last + 1)]
        (patients, at), looks = (
            data_file(trial, last),
            description.looks_table(plan, one, decisions),
        )
        return ExampleTrial(patients, looks, decisions[-1], options, at)

    # Words, tables and figures

    def rules(self) -> Sequence[str]:
        return list(description.rules(self.plan, self.spec.time_unit))

    def synopsis(self) -> StallardSynopsis:
        return StallardSynopsis(self.plan, self.spec.time_unit)

    def caveats(self, method: Method) -> Sequence[str]:
        return list(description.caveats(self.plan, method))

    def tables(self) -> Sequence[Table]:
        tables = [description.bounds_table(self.plan)]
        if self._approximations:
            tables.append(description.approximation_table(self._approximations))
        return tables

    def result_tables(self, estimates: Estimates) -> Sequence[Table]:
        return [arms_table(self.spec.trial.names, estimates)]

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        figures = [description.selection_figure(self.spec.trial, estimates)]
        if np.isfinite([self.plan.bounds.upper[:-1], self.plan.bounds.lower[:-1]]).any():
            figures.append(description.bounds_figure(self.plan))
        return figures
