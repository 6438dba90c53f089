"""Dose escalation behind the design protocol."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property

from numpy.random import Generator

from phase23.designs.escalation import (
    analysis,
    checks,
    description,
    figures,
    observed,
    search,
    simulation,
)
from phase23.designs.escalation.examples import example
from phase23.designs.escalation.plan import EscalationPlan, plan_of
from phase23.designs.escalation.procedure import GLOSSARY, DoseFinding, OtherRule, true_doses
from phase23.designs.escalation.rules import Boin, Crm
from phase23.designs.escalation.spec import EscalationSpec, Truth
from phase23.designs.escalation.synopsis import EscalationSynopsis
from phase23.protocol.data import AnalysisOptions, ExampleTrial, Finding, Layout, TrialData
from phase23.protocol.design import (
    Design,
    Estimates,
    Method,
    Procedure,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem
from phase23.trial.samplers.population import trial_keys


class Escalation(DoseFinding, Design[EscalationSpec, Truth]):
    spec_model = EscalationSpec
    glossary = GLOSSARY
    analysis_options = ("interim", "final")

    @cached_property
    def plan(self) -> EscalationPlan:  # type: ignore[override]
        return plan_of(self.spec.trial, self.spec.parameters)

    @property
    def _amounts(self) -> Sequence[float]:
        """The doses as a data file has them."""
        doses = self.spec.trial.doses
        return range(1, doses + 1) if isinstance(doses, int) else doses

    def problems(self) -> Iterator[Problem]:
        return checks.problems(self.spec)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.spec)

    def headline(self) -> Sequence[str]:
        usual = ["correct", "select_none", "patients", "patients_above", "toxicities"]
        return usual + (["duration"] if self.plan.accrual else [])

    def comparators(self) -> Mapping[str, Procedure[Truth]]:
        return {
            name: OtherRule(plan_of(self.spec.trial, self.spec.parameters, one))
            for name, one in self.spec.comparators.items()
        }

    def regime(self, truth: Truth) -> Hashable:
        """The right doses, on which `correct`, `select_above` and `patients_above` depend."""
        return tuple(true_doses(truth, self.plan.target).tolist())

    def natural_range(self, name: str) -> Range | None:
        return search.natural_range(self.spec, self.plan, name)

    # Real and example trials

    def layout(self) -> Layout:
        return observed.layout(self.plan, has_amounts=isinstance(self.spec.trial.doses, list))

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        patients = observed.Observed.of(self.plan, self._amounts, data)
        labels = description.dose_labels(self.spec.trial)
        return analysis.analyze(patients, labels, self._amounts, options)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        run = simulation.run(self.plan, truth, trial_keys(rng, trials)[:count])
        return [example(run, trial, self._amounts) for trial in range(len(run.selected))]

    # Words, tables and figures

    def rules(self) -> Sequence[str]:
        return list(description.rules(self.plan, self.spec.trial, self.spec.time_unit))

    def synopsis(self) -> EscalationSynopsis:
        return EscalationSynopsis(self.spec, self.plan)

    def caveats(self, method: Method) -> Sequence[str]:
        sampled = [
            f"The exact values of the comparator {name} in {scenario} are approximate: {reason}."
            for name, procedure in self.comparators().items()
            if method == "exact"
            for scenario, truth in self.spec.scenarios.items()
            if (reason := procedure.exact_misfit(truth))
        ]
        return [*sampled, *description.caveats(self.plan)]

    def tables(self) -> Sequence[Table]:
        rule, trial = self.plan.policy.rule, self.spec.trial
        if isinstance(rule, Boin):
            return [description.boundaries_table(self.plan, rule)]
        if isinstance(rule, Crm) and trial.model and not isinstance(trial.model.skeleton, list):
            return [description.skeleton_table(rule, trial)]
        return ()

    def result_tables(self, estimates: Estimates) -> Sequence[Table]:
        return [description.by_dose_table(self.spec.trial, self.spec.scenarios, estimates)]

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return [
            *figures.scenario_figures(self.plan, self.spec.scenarios, estimates),
            *figures.example_figures(self.plan, self._amounts, examples),
        ]
