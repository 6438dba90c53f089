"""The select-and-test design behind the design protocol."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard import analysis, checks, description, sampling
from phase23.designs.stallard.comparators import Conventional
from phase23.designs.stallard.conduct import judge
from phase23.designs.stallard.finding import decision_of
from phase23.designs.stallard.outcomes import ESTIMATION_METRICS, outcomes, rounded_size
from phase23.designs.stallard.plan import Plan, exact_values, lacks_events
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import StallardSpec, Truth
from phase23.protocol.data import AnalysisOptions, ExampleTrial, Finding, Layout, TrialData
from phase23.protocol.design import (
    NORMAL_THEORY,
    Design,
    Estimates,
    ExactValues,
    Method,
    Outcomes,
    Procedure,
    Records,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem
from phase23.stats.boundaries import BoundaryError
from phase23.trial.sequential.boundary import listed

_ESTIMATION_GLOSSARY = {
    "bias": "The mean error of the {} estimate of θ, for the selected arm that leads at the end.",
    "mse": "The mean squared error of the {} estimate.",
    "overestimate": "The {} estimate exceeds the true θ; one half if it is median-unbiased.",
    "coverage": "The {} confidence interval, at the level 1 - 2 alpha, holds the true θ.",
    "lower_coverage": "The {} interval's lower limit, at the level 1 - alpha, is not above θ.",
}


class Stallard(Design[StallardSpec, Truth]):
    spec_model = StallardSpec
    analysis_options = ("look", "previous", "selected", "replay")
    glossary = {
        "familywise_error": "An arm that is no better than the control is found better.",
        "arms_selected": "Arms selected at look 1.",
        "select_N": "Arm N is selected at look 1, whether or not the trial stops there.",
        "events": "Events analysed: of dropped arms by the selection, of the others by the end.",
        "unreached": "A look's events never came: it was held when all follow-up had ended.",
        "repeated_coverage": "Every repeated confidence interval so far holds the true θ.",
        **{name: text.format("adjusted") for name, text in _ESTIMATION_GLOSSARY.items()},
        **{f"naive_{name}": text.format("naive") for name, text in _ESTIMATION_GLOSSARY.items()},
    }

    @cached_property
    def setup(self) -> Setup:
        parameters = self.spec.parameters
        return Setup(self.spec.trial, tuple(parameters.n), parameters.short_term)

    @cached_property
    def plan(self) -> Plan:
        trial = self.spec.trial
        spends_beta = trial.futility is not None and trial.futility.family is not None
        alternative = self.spec.scenarios[trial.sized_for or ""] if spends_beta else None
        return Plan(self.setup, self.setup.sizes, alternative)

    # The spec

    def problems(self) -> Iterator[Problem]:
        found = list(checks.problems(self.spec, self.setup))
        yield from found
        if found:
            return
        try:
            for size in self.setup.possible_sizes:
                if self.plan.resized(size).bounds.upper[-1] == np.inf:
                    raise BoundaryError("all of alpha is spent before the last look")
        except BoundaryError as error:
            key = "futility" if "futility" in str(error) else "efficacy"
            yield Problem(("trial", key), str(error))

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.spec, self.setup)

    def metrics(self) -> Sequence[str]:
        trial = self.spec.trial
        names = ["reject", "power", "familywise_error", "early_stop", "patients"]
        if trial.endpoint == "survival":
            names += ["events", "duration", "unreached"]
        if not trial.takes_the_best:
            names.append("arms_selected")
        looks = self.setup.looks
        numbered = {
            "select": trial.arms,
            "reject": trial.arms,
            "efficacy": looks,
            "futility": looks,
        }
        names += [f"{name}_{i}" for name, count in numbered.items() for i in range(1, count + 1)]
        return [*names, *ESTIMATION_METRICS]

    def headline(self) -> Sequence[str]:
        rates = ["reject", "power", "familywise_error"]
        if self.spec.trial.endpoint == "survival":
            return [*rates, "events", "patients", "duration"]
        return [*rates, "early_stop", "patients"]

    def comparators(self) -> Mapping[str, Procedure[Truth]]:
        named = self.spec.comparators.items()
        return {name: Conventional(comparator.kind, self.plan) for name, comparator in named}

    def derived(self) -> dict[str, Any]:
        setup, bounds = self.setup, self.plan.bounds
        derived: dict[str, Any] = {
            "upper": listed(bounds.upper),
            "lower": listed(bounds.lower),
            "effective_n": setup.effective_n,
        }
        if setup.trial.endpoint == "survival" and setup.trial.takes_the_best:
            arms = [setup.trial.arms, *[1] * (setup.looks - 1)]
            derived["events"] = [int(due) for due in map(setup.events_due, setup.n, arms)]
        if self._approximations:
            derived["normal_approximation"] = self._approximations
        return derived

    @cached_property
    def _approximations(self) -> dict[str, dict[str, Any]]:
        """By scenario, where simulation and normal theory can differ."""
        is_exact = not self.setup.is_approximate
        if is_exact or "exact" not in self.methods:
            return {}
        values = {name: self.exact(truth) for name, truth in self.spec.scenarios.items()}
        shown = ("reject", "power", "familywise_error")
        return {name: {key: found[key] for key in shown} for name, found in values.items()}

    # Operating characteristics

    @property
    def methods(self) -> Sequence[Method]:
        setup = self.setup
        if setup.trial.takes_the_best and not (setup.combines and setup.uses_short_term):
            return ("simulation", "reference", "exact")
        return ("simulation", "reference")

    def chunk_size(self, method: Method) -> int:
        return sampling.chunk_size(self.setup, method)

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return sampling.sample(self.setup, truth, trials, rng)[0].records()

    def reference(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return sampling.sample(self.setup, truth, trials, rng, "reference")[0].records()

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        return {**outcomes(self.plan, records, truth.effects, estimate=True)}

    def exact(self, truth: Truth) -> ExactValues:
        if self.setup.estimates_size:
            at_true_rho = self.setup.effective_n_at(self.setup.true_rho(truth))
            return exact_values(self.plan.resized(at_true_rho), truth)
        return exact_values(self.plan, truth)

    @property
    def theory(self) -> str | None:
        return NORMAL_THEORY if self.setup.is_approximate else None

    def exact_misfit(self, truth: Truth) -> str | None:
        if self.spec.trial.endpoint == "binary":
            return "the normal distribution only approximates that of response counts"
        if self.setup.estimates_variance:
            return "normal theory takes the estimated variance to be known"
        if self.spec.trial.endpoint == "survival" and lacks_events(self.setup, truth):
            return "many trials have too few patients left in the selected arms for their events"
        return None

    # Calibration

    def cutoffs(self) -> Sequence[str]:
        return ("alpha",)

    def decide_some(self, records: Records, truth: Truth, metrics: Collection[str]) -> Outcomes:
        """Estimates need new tables for each candidate, so they are left out unless wanted."""
        estimate = not set(metrics).isdisjoint(ESTIMATION_METRICS)
        return {**outcomes(self.plan, records, truth.effects, estimate)}

    def natural_range(self, name: str) -> Range | None:
        if name == "short_term" or name.startswith("n."):
            return Range(2, 4 * self.spec.parameters.n[-1], 1)
        return {"alpha": Range(0.001, 0.2), "allocation": Range(0.25, 2)}.get(name)

    # Real and example trials

    def layout(self) -> Layout:
        return analysis.layout(self.setup)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        return analysis.analyze(self.plan, data, options)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        evidence, snapshot = sampling.sample(self.setup, truth, trials, rng)
        examples = []
        for trial in range(min(count, trials)):
            plan = self.plan
            if self.setup.estimates_size:
                plan = plan.resized(rounded_size(plan, evidence.size[trial]).item())
            verdicts = judge(evidence.statistic[..., trial, None], plan.bounds, plan.rules.binding)
            last = int(verdicts.stopping_look()[0])
            decisions = [
                decision_of(verdicts.rejected[look].any(), verdicts.futile[look, 0])
                for look in range(last + 1)
            ]
            arms = evidence.choice.arms_of(trial)
            selected = arms[0] + 1 if len(arms) == 1 else None
            options = AnalysisOptions(look=last + 1, selected=selected, replay=1)
            patients, at = snapshot(trial, last)
            looks = description.looks_table(plan, evidence, trial, decisions)
            examples.append(ExampleTrial(patients, looks, decisions[-1], options, at))
        return examples

    # Words, tables and figures

    def rules(self) -> Sequence[str]:
        return list(description.rules(self.plan))

    def caveats(self, method: Method) -> Sequence[str]:
        return list(description.caveats(self.plan, method))

    def tables(self) -> Sequence[Table]:
        tables = [description.bounds_table(self.plan)]
        if self._approximations:
            tables.append(description.approximation_table(self._approximations))
        return tables

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        figures = [description.selection_figure(self.spec.trial, estimates)]
        if np.isfinite([self.plan.bounds.upper[:-1], self.plan.bounds.lower[:-1]]).any():
            figures.append(description.bounds_figure(self.plan))
        return figures
