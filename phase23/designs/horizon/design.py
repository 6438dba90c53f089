"""The horizon design behind the protocol."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.horizon import analysis, checks, description, search, utility
from phase23.designs.horizon.examples import example
from phase23.designs.horizon.spec import MAX_ARM, HorizonSpec, Truth
from phase23.designs.horizon.synopsis import HorizonSynopsis
from phase23.protocol.data import (
    AnalysisOptions,
    ExampleTrial,
    Finding,
    Layout,
    TrialData,
)
from phase23.protocol.design import (
    Design,
    Distribution,
    Estimates,
    ExactValues,
    Method,
    Outcomes,
    Records,
)
from phase23.protocol.exhibits import Figure
from phase23.protocol.goal import Goal, Range
from phase23.protocol.spec import Problem
from phase23.stats.response import RatePrior, draw_rates, mean_and_sd
from phase23.trial.binary_outcomes import outcome_columns


class Horizon(Design[HorizonSpec, Truth]):
    spec_model = HorizonSpec
    analysis_options = ("final",)
    glossary = {
        "successes": "Patients who respond, over the whole horizon.",
        "success_rate": "The share of the horizon's patients who respond.",
        "patients": "Patients in the trial.",
        "select_N": "Arm N is chosen for the patients after the trial.",
    }

    @cached_property
    def priors(self) -> list[RatePrior]:
        return self.spec.trial.distributions()

    @property
    def sizes(self) -> utility.Sizes:
        return self.spec.parameters.sizes

    @property
    def horizon(self) -> int:
        return self.spec.trial.horizon

    def problems(self) -> Iterator[Problem]:
        return checks.problems(self.spec)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.spec)

    def metrics(self) -> Sequence[str]:
        return ("successes", "success_rate", "patients", "select_1", "select_2")

    def headline(self) -> Sequence[str]:
        return self.metrics()

    # Operating characteristics

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact")

    def chunk_size(self, method: Method) -> int:
        return 250_000

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        """Successes by trial and arm: in the trial, and after it if that arm were chosen."""
        if truth.response is None:
            rates = np.column_stack([draw_rates(prior, trials, rng) for prior in self.priors])
        else:
            rates = np.tile(truth.response, (trials, 1))
        return {
            "within": rng.binomial(self.sizes, rates),
            "after": rng.binomial(self.horizon - sum(self.sizes), rates),
        }

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        within, after = records["within"], records["after"]
        arms = map(utility.arm_results, self.priors, self.sizes)
        second = within[:, 1] >= utility.successes_to_win(*arms)[within[:, 0]]
        successes = within.sum(axis=1) + np.where(second, after[:, 1], after[:, 0])
        return {
            "successes": successes,
            "success_rate": successes / self.horizon,
            "patients": np.full(len(within), sum(self.sizes)),
            "select_1": ~second,
            "select_2": second,
        }

    def exact(self, truth: Truth) -> ExactValues:
        rates = truth.response or (None, None)
        arms = list(map(utility.arm_results, self.priors, self.sizes, rates))
        successes = utility.expected_successes(arms, self.sizes, self.horizon)
        second, _ = utility.after_trial(*arms)
        return {
            "successes": successes,
            "success_rate": successes / self.horizon,
            "patients": Distribution(np.array([float(sum(self.sizes))]), np.ones(1)),
            "select_1": 1 - second,
            "select_2": second,
        }

    def derived(self) -> dict[str, Any]:
        means, sds = zip(*map(mean_and_sd, self.priors), strict=True)
        return {"prior_mean": list(means), "prior_sd": list(sds)}

    # Calibration

    def natural_range(self, name: str) -> Range | None:
        return Range(0, min(self.horizon, MAX_ARM), 1) if name in search.SIZES else None

    def shortlist(self, goal: Goal) -> Sequence[Mapping[str, float]]:
        pairs = search.candidates(self.spec, goal)
        return [{name: pair[search.SIZES.index(name)] for name in goal.ranges} for pair in pairs]

    def shortlist_gap(self, goal: Goal) -> str | None:
        return search.out_of_reach(self.spec, goal)

    # Real and example trials

    def layout(self) -> Layout:
        return Layout(2, outcome_columns())

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        return analysis.analyze(self.spec, data, bool(options.final))

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        if not any(self.sizes):
            return ()
        within = self.simulate(truth, trials, rng)["within"][:count]
        return [example(self.spec, successes.tolist()) for successes in within]

    # Words and figures

    def rules(self) -> Sequence[str]:
        return description.rules(self.spec)

    def synopsis(self) -> HorizonSynopsis:
        return HorizonSynopsis(self.spec)

    def caveats(self, method: Method) -> Sequence[str]:
        return description.CAVEATS

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return [description.size_figure(self.spec)]
