"""The predictive design behind the protocol."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.predictive import analysis, checks, description, nulls, search, simulation
from phase23.designs.predictive.enumeration import Enumeration
from phase23.designs.predictive.examples import example
from phase23.designs.predictive.monitor import Monitor
from phase23.designs.predictive.spec import PredictiveSpec, Priors, Truth
from phase23.designs.predictive.synopsis import PredictiveSynopsis
from phase23.protocol.data import (
    ENTRY,
    AnalysisOptions,
    ExampleTrial,
    Finding,
    Layout,
    TrialData,
)
from phase23.protocol.design import (
    Design,
    Distribution,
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
from phase23.protocol.goal import Goal, Range
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Floats, Ints, total_chance
from phase23.trial.binary import BetaPrior, DiscountedPrior, HierarchicalPrior, Prior, nearby_rates
from phase23.trial.binary_history import REPORTED_AFTER
from phase23.trial.binary_outcomes import LOSS_CAVEAT, LOSS_RULE, loses_outcomes, outcome_columns

_CUTOFFS = ("superiority", "alpha", "efficacy", "futility", "predictive_power")


class Predictive(Design[PredictiveSpec, Truth]):
    spec_model = PredictiveSpec
    analysis_options = ("stage", "previous", "interim", "final")
    glossary = {
        "power": "The conclusion is positive, and the experimental arm is truly better.",
        "early_stop": "The trial stops at an interim look.",
        "extend": "Accrual is extended past the planned size.",
        "successes": "Enrolled patients who respond, whether or not that is recorded.",
        "lost": "Enrolled patients whose outcome is never obtained.",
    }

    @cached_property
    def monitor(self) -> Monitor:
        return Monitor(self.spec)

    @cached_property
    def enumeration(self) -> Enumeration:
        return Enumeration(self.monitor)

    @cached_property
    def has_losses(self) -> bool:
        return any(map(loses_outcomes, self.spec.scenarios.values()))

    # The spec

    def problems(self) -> Iterator[Problem]:
        return checks.problems(self.spec, self.monitor)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.spec)

    def metrics(self) -> Sequence[str]:
        looks = range(1, len(self.monitor.looks) + 2)
        return [
            *("reject", "power", "early_stop"),
            *(["extend"] if self.spec.trial.extraim else []),
            *("patients", "successes"),
            *(["lost"] if self.has_losses else []),
            *(["duration"] if self.spec.trial.accrual else []),
            *(f"{reason}_{look}" for reason in ("efficacy", "futility") for look in looks),
        ]

    def headline(self) -> Sequence[str]:
        usual = ("reject", "early_stop", "extend", "patients", "duration")
        return [metric for metric in usual if metric in self.metrics()]

    def comparators(self) -> Mapping[str, Procedure[Truth]]:
        priors = Priors(**{arm: _without_history(prior) for arm, prior in self.spec.trial.priors})
        trial = self.spec.trial.model_copy(update={"priors": priors})
        unborrowed = Predictive(self.spec.model_copy(update={"trial": trial}))
        return dict.fromkeys(self.spec.comparators, unborrowed)

    # Hypotheses

    def error_control(self) -> ErrorControl:
        return nulls.error_control(self.enumeration, self.has_losses)

    def true_nulls(self, truth: Truth) -> Sequence[bool]:
        return [not nulls.is_better(self.spec.trial, truth)]

    def partial_nulls(self, truth: Truth) -> Mapping[str, Truth]:
        return nulls.edge(self.spec.trial, truth)

    # Operating characteristics

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact")

    def chunk_size(self, method: Method) -> int:
        most = self.monitor.sizes[-1]
        return 100_000 if most <= 50 else 20_000 if most <= 200 else 2000

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        patients = simulation.draw_patients(self.monitor, truth, trials, rng)
        return simulation.record(self.monitor, truth, patients)

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        column, reject = simulation.conduct(self.monitor, records)
        trials, last = np.arange(len(column)), len(self.monitor.looks)
        outcomes: Outcomes = {
            "reject": reject,
            "power": reject & nulls.is_better(self.spec.trial, truth),
            "early_stop": column < last,
            "extend": column > last,
            "patients": simulation.checkpoints(self.monitor)[column],
            "successes": records["successes"][trials, column].sum(axis=1),
            "duration": records["time"][trials, column] + self.spec.trial.delay * (column >= last),
        }
        if self.has_losses:
            outcomes["lost"] = simulation.final_counts(records, trials, column)[1].sum(axis=1)
        last_look = np.minimum(column, last)
        for look in range(last + 1):
            outcomes[f"efficacy_{look + 1}"] = (last_look == look) & reject
            outcomes[f"futility_{look + 1}"] = (last_look == look) & ~reject
        return {metric: outcomes[metric] for metric in self.metrics()}

    def exact(self, truth: Truth) -> ExactValues:
        rates = (truth.response_control or 0.0, truth.response)
        endings = self.enumeration.endings(np.reshape(rates, (2, 1)))
        patients, efficacy, futility = map(np.ravel, zip(*endings, strict=True))
        chance, planned = efficacy + futility, self.spec.parameters.n
        waiting = self.spec.trial.delay * (patients >= planned)
        values: ExactValues = {
            "reject": total_chance(efficacy),
            "power": total_chance(efficacy) * nulls.is_better(self.spec.trial, truth),
            "early_stop": total_chance(chance[patients < planned]),
            "extend": total_chance(chance[patients > planned]),
            "patients": Distribution(patients.astype(float), chance),
            "successes": float(chance @ self._expected_successes(patients, rates)),
            "lost": 0.0,
            "duration": Distribution(self.enumeration.entry[patients - 1] + waiting, chance),
        }
        last = len(self.monitor.looks)
        for reason, chances in (("efficacy", efficacy), ("futility", futility)):
            by_look = [*chances[:last], total_chance(chances[last:])]
            values |= {f"{reason}_{look}": float(each) for look, each in enumerate(by_look, 1)}
        return {metric: values[metric] for metric in self.metrics()}

    def _expected_successes(self, patients: Ints, rates: Sequence[float]) -> Floats:
        """Their mean over endings is the expected number of successes, by Wald's identity."""
        return np.array([self.monitor.split(size) for size in patients]) @ rates

    @property
    def theory(self) -> str | None:
        return "enumeration with even arrivals" if self._arrivals_vary else None

    @property
    def _arrivals_vary(self) -> bool:
        accrual = self.spec.trial.accrual
        return accrual is not None and accrual.arrivals == "poisson"

    def exact_misfit(self, truth: Truth) -> str | None:
        reasons = []
        if self._arrivals_vary:
            reasons.append("takes arrivals to be even, and the spec's are Poisson")
        if simulation.chances_of_loss(self.monitor, truth).any():
            reasons.append("takes every outcome to be obtained, and this scenario loses some")
        return f"the enumeration {'; it also '.join(reasons)}" if reasons else None

    def derived(self) -> dict[str, Any]:
        return description.derived(self.enumeration)

    # Calibration

    def cutoffs(self) -> Sequence[str]:
        return _CUTOFFS

    def is_saw_toothed(self, name: str) -> bool:
        return name == "n"

    def natural_range(self, name: str) -> Range | None:
        block = self.monitor.block
        return {
            "n": Range(block, 200 * block, block),
            "superiority": Range(0.5, 0.9999),
            "alpha": Range(0.0001, 0.5),
            "efficacy": Range(0.5, 1),
            "futility": Range(0, 0.5),
            "predictive_power": Range(0.1, 0.99),
        }.get(name)

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        """A single arm has none: its null rate is the hypothesis itself."""
        if self.spec.trial.standard or truth.response != truth.response_control:
            return ()
        return [{"response_control": nearby_rates(truth.response), "response": "response_control"}]

    def shortlist(self, goal: Goal) -> Sequence[Mapping[str, float]]:
        return search.distinct_rules(self.spec, goal.ranges)

    def shortlist_gap(self, goal: Goal) -> str | None:
        if not search.is_listable(self.spec):
            return None
        named = {*goal.weights, *(limit.scenario for limit in goal.limits)}
        truths = (truth for name, truth in self.spec.scenarios.items() if name in named)
        misfit = next(filter(None, map(self.exact_misfit, truths)), None)
        if misfit:
            return f"the exhaustive one needs exact values, but {misfit}"
        return search.out_of_reach(self.spec, goal.ranges)

    # Real and example trials

    def layout(self) -> Layout:
        columns = [*outcome_columns(self.spec.trial.delay), REPORTED_AFTER, ENTRY]
        return Layout(1 if self.spec.trial.standard else 2, columns)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        return analysis.analyze(self.monitor, data, options)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        patients = simulation.draw_patients(self.monitor, truth, trials, rng)
        may_lose = bool(simulation.chances_of_loss(self.monitor, truth).any())
        histories = (
            patients.history(one, self.spec.trial.delay) for one in range(min(count, trials))
        )
        return [example(self.monitor, history, may_lose) for history in histories]

    # Words, tables and figures

    def rules(self) -> Sequence[str]:
        return [
            *description.rules(self.monitor, self.spec.time_unit),
            *([LOSS_RULE] if self.has_losses else []),
        ]

    def synopsis(self) -> PredictiveSynopsis:
        return PredictiveSynopsis(self.spec, self._exact_power)

    def _exact_power(self, truth: Truth) -> float | None:
        if self.exact_misfit(truth):
            return None
        rates = np.array([[truth.response_control or 0], [truth.response]])
        return self.enumeration.chance_of_efficacy(rates).item()

    def caveats(self, method: Method) -> Sequence[str]:
        return [*description.caveats(self.monitor), *([LOSS_CAVEAT] if self.has_losses else [])]

    def tables(self) -> Sequence[Table]:
        return list(description.tables(self.enumeration, self.has_losses))

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return list(description.figures(self.enumeration, self.has_losses, examples))


def _without_history(prior: Prior) -> Prior:
    if isinstance(prior, DiscountedPrior):
        return BetaPrior(a=prior.a, b=prior.b)
    return BetaPrior() if isinstance(prior, HierarchicalPrior) else prior
