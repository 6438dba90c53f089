"""One arm, a binary response, and one chance to stop for futility."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.random import Generator

from phase23.designs.simon import analysis, checks, description, nulls, search
from phase23.designs.simon.enumeration import (
    TwoStage,
    continue_probability,
    reject_probability,
    stop_probability,
)
from phase23.designs.simon.examples import example
from phase23.designs.simon.spec import SimonSpec, Truth
from phase23.designs.simon.synopsis import SimonSynopsis
from phase23.protocol.data import (
    ENTRY,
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
    ErrorControl,
    ExactValues,
    Method,
    Outcomes,
    Records,
)
from phase23.protocol.goal import Goal, Range
from phase23.protocol.spec import Problem
from phase23.trial.binary_outcomes import outcome_columns

_DEFAULT_MAX_SIZE = 500  # patients that `n: any` allows


class Simon(Design[SimonSpec, Truth]):
    spec_model = SimonSpec
    analysis_options = ("stage", "previous", "interim", "final")

    @property
    def _design(self) -> TwoStage:
        return self.spec.parameters.design

    @cached_property
    def _hypotheses(self) -> nulls.Hypotheses:
        return nulls.hypotheses(self.spec)

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact")

    def problems(self) -> Iterator[Problem]:
        return checks.problems(self._design)

    def metrics(self) -> Sequence[str]:
        return ("reject", "early_stop", "patients", "efficacy_2", "futility_1", "futility_2")

    def error_control(self) -> ErrorControl:
        return nulls.error_control(self.spec)

    def true_nulls(self, truth: Truth) -> Sequence[bool]:
        return [self._hypotheses.has_null and truth.response <= self._hypotheses.null]

    def chunk_size(self, method: Method) -> int:
        return 250_000

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        n1, _, n, _ = self._design
        first, second = rng.binomial([n1, n - n1], truth.response, (trials, 2)).T
        return {"first": first, "total": first + second}

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        design = self._design
        on = design.goes_on(records["first"])
        positive = design.is_positive(records["first"], records["total"])
        patients = np.where(on, design.n, design.n1)
        outcomes = positive, ~on, patients, positive, ~on, on & ~positive
        return dict(zip(self.metrics(), outcomes, strict=True))

    def exact(self, truth: Truth) -> ExactValues:
        design = self._design
        stop = stop_probability(design, truth.response)
        reject = reject_probability(design, truth.response)
        on = continue_probability(design, truth.response)
        patients = Distribution(np.array([design.n1, design.n], float), np.array([stop, on]))
        values = reject, stop, patients, reject, stop, max(on - reject, 0.0)
        return dict(zip(self.metrics(), values, strict=True))

    def cutoffs(self) -> Sequence[str]:
        return ("r1", "r")

    def natural_range(self, name: str) -> Range | None:
        searched = self.spec.searched().get("n")
        most = searched[1] if isinstance(searched, tuple) else _DEFAULT_MAX_SIZE
        most = int(most) if searched else self._design.n
        return Range(2, most, 1) if name == "n" else Range(int(name == "n1"), most - 1, 1)

    def shortlist(self, goal: Goal) -> Sequence[Mapping[str, float]]:
        designs = search.best_first(self.spec, goal)
        return [{name: getattr(design, name) for name in goal.ranges} for design in designs]

    def shortlist_gap(self, goal: Goal) -> str | None:
        return search.out_of_reach(self.spec, goal)

    def layout(self) -> Layout:
        stage = Column("stage", "number", optional=True, unless_named="skip")
        entry = ENTRY._replace(ordinal=True)
        return Layout(1, [*outcome_columns(), entry, stage], first_stage=self._design.n1)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        return analysis.analyze(self._design, self._hypotheses, data, options)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        records = self.simulate(truth, trials, rng)
        pairs = zip(records["first"][:count].tolist(), records["total"].tolist(), strict=False)
        return [example(self._design, first, total, rng) for first, total in pairs]

    def rules(self) -> Sequence[str]:
        return description.rules(self._design)

    def synopsis(self) -> SimonSynopsis:
        return SimonSynopsis(self._design, self._hypotheses.null, self._hypotheses.alternative)

    def caveats(self, method: Method) -> Sequence[str]:
        return description.CAVEATS
