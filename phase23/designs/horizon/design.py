"""The horizon design behind the protocol."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.horizon import utility
from phase23.designs.horizon.spec import MAX_ARM, HorizonSpec, Truth
from phase23.protocol.data import (
    AnalysisOptions,
    Column,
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
from phase23.protocol.exhibits import Figure, Line, Points, Table
from phase23.protocol.goal import Goal, Range
from phase23.protocol.spec import Problem
from phase23.stats.response import RatePrior, draw_rates, mean_and_sd
from phase23.trial.binary import Tally, prior_notes, tally

SIZES = ("n1", "n2")
# For goals that branch and bound does not cover, each pair of sizes costs one exact evaluation.
MAX_LISTED = 12_000


class Horizon(Design[HorizonSpec, Truth]):
    spec_model = HorizonSpec
    glossary = {
        "successes": "Patients who respond, over the whole horizon.",
        "success_rate": "The share of the horizon's patients who respond.",
        "patients": "Patients in the trial.",
        "select_N": "Arm N is chosen for the patients after the trial.",
    }

    @cached_property
    def priors(self) -> list[RatePrior]:
        return [prior.distribution() for prior in self.spec.trial.arm_priors()]

    @property
    def sizes(self) -> utility.Sizes:
        return self.spec.parameters.n1, self.spec.parameters.n2

    @property
    def horizon(self) -> int:
        return self.spec.trial.horizon

    def problems(self) -> Iterator[Problem]:
        if sum(self.sizes) > self.horizon:
            message = f"n1 + n2 is {sum(self.sizes)}, more than the horizon of {self.horizon}"
            yield Problem(("parameters",), message)

    def notes(self) -> Iterator[Problem]:
        for arm, prior in enumerate(self.spec.trial.arm_priors()):
            yield from prior_notes(prior, ("trial", "priors", arm))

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
        return Range(0, min(self.horizon, MAX_ARM), 1) if name in SIZES else None

    def shortlist(self, goal: Goal) -> Sequence[Mapping[str, float]]:
        """The proven optimum of Berry's own goal; for another, every pair if they are few."""
        if not set(goal.ranges) <= set(SIZES):
            return ()
        first, second = (self._searched(goal, name) for name in SIZES)
        if not first or not second or first[0] + second[0] > self.horizon:
            return ()
        listable = len(first) * len(second) <= MAX_LISTED
        if self._is_berrys(goal) and not (goal.limits and listable):
            low, high = (first[0], second[0]), (first[-1], second[-1])
            pairs = [utility.best_sizes(self.priors, self.horizon, low, high)]
        elif listable:
            pairs = [pair for pair in product(first, second) if sum(pair) <= self.horizon]
            pairs.sort(key=lambda pair: (sum(pair), pair[1]))
        else:
            return ()
        return [{name: pair[SIZES.index(name)] for name in goal.ranges} for pair in pairs]

    def _searched(self, goal: Goal, name: str) -> range:
        given = getattr(self.spec.parameters, name)
        low, high, _ = goal.ranges.get(name, Range(given, given))
        return range(math.ceil(low), math.floor(min(high, self.horizon, MAX_ARM)) + 1)

    def _is_berrys(self, goal: Goal) -> bool:
        """Whether the goal is the most successes, with the rates drawn from the priors."""
        drawn = {name for name, truth in self.spec.scenarios.items() if truth.response is None}
        counts_successes = goal.metric in ("successes", "success_rate")
        return goal.maximize and counts_successes and set(goal.weights) <= drawn

    # Real and example trials

    def layout(self) -> Layout:
        return Layout(2, [Column("value", "binary", pending=True)])

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        return self._finding(tally(data), data.labels)

    def _finding(self, counts: Tally, labels: Sequence[str]) -> Finding:
        means, sds = zip(
            *map(mean_and_sd, self.priors, counts.known, counts.successes), strict=True
        )
        arms = map(utility.arm_results, self.priors, counts.known)
        chosen = int(counts.successes[1] >= utility.successes_to_win(*arms)[counts.successes[0]])
        over = sum(counts.known) >= sum(self.sizes) and not counts.pending
        sentence = (
            f"Give arm {chosen + 1} ({labels[chosen]} in the data) to the remaining patients: its "
            f"posterior mean response rate is {means[chosen]:.4f}, against {means[1 - chosen]:.4f}."
        )
        if not over:
            awaited = max(sum(self.sizes), sum(counts.enrolled)) - sum(counts.known)
            sentence = f"Continue until every outcome is known ({awaited} to come)."
        off_plan = any(np.greater(counts.enrolled, self.sizes))
        warning = f"The arms have {counts.enrolled} patients, where the plan has {[*self.sizes]}."
        rows = list(
            zip(("1", "2"), labels, counts.known, counts.successes, means, sds, strict=True)
        )
        columns = ("Arm", "In the data", "Known", "Successes", "Posterior mean", "SD")
        return Finding(
            "select" if over else "continue",
            sentence,
            {"response": [*means], "response_sd": [*sds], "selected": chosen + 1 if over else None},
            {},
            tables=[Table("Response rates", columns, rows, (None, None, 0, 0, 4, 4))],
            warnings=[warning] if off_plan else [],
        )

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        if not any(self.sizes):
            return ()
        within = self.simulate(truth, trials, rng)["within"][:count]
        return [self._example(successes.tolist()) for successes in within]

    def _example(self, successes: list[int]) -> ExampleTrial:
        finding = self._finding(Tally([*self.sizes], [*self.sizes], successes), ("0", "1"))
        values = [
            np.arange(size) < count for size, count in zip(self.sizes, successes, strict=True)
        ]
        row = ("1", *finding.statistics["response"], finding.statistics["selected"], "select")
        columns = ("Look", "Mean, arm 1", "Mean, arm 2", "Chosen", "Decision")
        return ExampleTrial(
            {"arm": np.repeat([0, 1], self.sizes), "value": np.concatenate(values).astype(float)},
            Table("Looks", columns, [row], (None, 4, 4, 0, None)),
            finding.decision,
            AnalysisOptions(),
        )

    # Words and figures

    def rules(self) -> Sequence[str]:
        first, second = self.spec.trial.arm_priors()
        return [
            f"Of a horizon of {self.horizon:,} patients, the trial gives {self.sizes[0]} to arm 1 "
            f"and {self.sizes[1]} to arm 2.",
            f"The prior for arm 1's response rate is {first}.",
            f"The prior for arm 2's response rate is {second}.",
            f"The other {self.horizon - sum(self.sizes):,} patients get the arm with the higher "
            "posterior mean, and arm 1 in a tie.",
        ]

    def caveats(self, method: Method) -> Sequence[str]:
        return [
            "The design tests no hypothesis and controls no error rate.",
            "Every outcome of the trial is taken to be known before the next patient is treated, "
            "and the response rates to stay the same over the horizon.",
        ]

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        total = sum(self.sizes)
        share = self.sizes[0] / total if total else 0.5
        largest = min(max(4 * total, 20), self.horizon, max(total, MAX_ARM))
        totals = np.unique(np.linspace(0, largest, 81).round().astype(int))
        firsts = (share * totals).round().astype(int)
        rates = [
            self._success_rate((n1, size - n1)) for n1, size in zip(firsts, totals, strict=True)
        ]
        marks = (
            Line(totals, rates, "Other sizes"),
            Points([total], [self._success_rate(self.sizes)], "This design"),
        )
        caption = "Averaged over the priors, with the arms kept in this design's proportion."
        title = "Successes over the horizon"
        return [Figure(title, "Patients in the trial", "Share who respond", marks, caption)]

    def _success_rate(self, sizes: utility.Sizes) -> float:
        arms = list(map(utility.arm_results, self.priors, sizes))
        return utility.expected_successes(arms, sizes, self.horizon) / self.horizon
