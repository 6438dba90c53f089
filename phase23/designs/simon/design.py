"""One arm, a binary response, and one chance to stop for futility."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.random import Generator

from phase23.designs.simon import analysis
from phase23.designs.simon.enumeration import TwoStage, reject_probability, stop_probability
from phase23.designs.simon.search import best_first
from phase23.designs.simon.spec import SimonSpec, Truth
from phase23.protocol.data import (
    AnalysisOptions,
    Column,
    Decision,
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
from phase23.protocol.exhibits import Figure, Line, Table
from phase23.protocol.goal import Goal, Range, limits_of
from phase23.protocol.spec import Problem

_USUAL_MOST = 500  # patients that `n: any` allows


class Simon(Design[SimonSpec, Truth]):
    spec_model = SimonSpec
    analysis_options = ("stage",)

    @property
    def _design(self) -> TwoStage:
        return self.spec.parameters.design

    @property
    def _rates(self) -> analysis.Rates:
        """The rates at which `reject` is constrained, or else the lowest and the highest."""
        rates = {name: truth.response for name, truth in self.spec.scenarios.items()}
        limits = [limit for limit in limits_of(self.spec) if limit.metric == "reject"]
        nulls = [rates[limit.scenario] for limit in limits if limit.upper]
        alternatives = [rates[limit.scenario] for limit in limits if not limit.upper]
        return analysis.Rates(
            max(nulls, default=min(rates.values())), min(alternatives, default=max(rates.values()))
        )

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact")

    def problems(self) -> Iterator[Problem]:
        n1, r1, n, r = self._design
        if n1 >= n:
            yield Problem(("parameters", "n1"), f"stage 1 must have fewer patients than n = {n}")
        if r1 >= n1:
            yield Problem(("parameters", "r1"), f"must be below n1 = {n1}, or no trial would go on")
        if not r1 <= r < n:
            yield Problem(("parameters", "r"), f"must be at least r1 = {r1} and below n = {n}")

    def metrics(self) -> Sequence[str]:
        return ("reject", "early_stop", "patients", "efficacy_2", "futility_1", "futility_2")

    def chunk_size(self, method: Method) -> int:
        return 250_000

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        n1, _, n, _ = self._design
        first, second = rng.binomial([n1, n - n1], truth.response, (trials, 2)).T
        return {"first": first, "total": first + second}

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        design = self._design
        on = analysis.goes_on(design, records["first"])
        positive = analysis.is_positive(design, records["first"], records["total"])
        patients = np.where(on, design.n, design.n1)
        outcomes = positive, ~on, patients, positive, ~on, on & ~positive
        return dict(zip(self.metrics(), outcomes, strict=True))

    def exact(self, truth: Truth) -> ExactValues:
        design = self._design
        stop = stop_probability(design, truth.response)
        reject = reject_probability(design, truth.response)
        patients = Distribution(np.array([design.n1, design.n], float), np.array([stop, 1 - stop]))
        values = reject, stop, patients, reject, stop, max(1 - stop - reject, 0.0)
        return dict(zip(self.metrics(), values, strict=True))

    def cutoffs(self) -> Sequence[str]:
        return ("r1", "r")

    def natural_range(self, name: str) -> Range | None:
        searched = self.spec.calibration.search.get("n") if self.spec.calibration else None
        most = searched[1] if isinstance(searched, tuple) else _USUAL_MOST
        most = int(most) if searched else self._design.n
        return Range(2, most, 1) if name == "n" else Range(int(name == "n1"), most - 1, 1)

    def shortlist(self, goal: Goal) -> Sequence[Mapping[str, float]]:
        designs = best_first(self.spec, goal)
        return [{name: getattr(design, name) for name in goal.ranges} for design in designs]

    def layout(self) -> Layout:
        return Layout(1, [Column("value", "binary", pending=True)])

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        return analysis.analyze(self._design, self._rates, data, options.stage)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        records = self.simulate(truth, trials, rng)
        pairs = zip(records["first"][:count].tolist(), records["total"].tolist(), strict=False)
        return [self._example(first, total, rng) for first, total in pairs]

    def _example(self, first: int, total: int, rng: Generator) -> ExampleTrial:
        design = self._design
        values = rng.permutation(design.n1) < first
        decision: Decision = (
            "efficacy" if analysis.is_positive(design, first, total) else "futility"
        )
        rows = [(1, design.n1, first, design.r1 + 1, "futility")]
        if analysis.goes_on(design, first):
            values = np.append(values, rng.permutation(design.n - design.n1) < total - first)
            rows = [(*rows[0][:4], "continue"), (2, design.n, total, design.r + 1, decision)]
        looks = Table("Looks", ("Stage", "Patients", "Responses", "Needed", "Decision"), rows)
        patients = {"arm": np.zeros(len(values), np.int64), "value": values.astype(float)}
        return ExampleTrial(patients, looks, decision, AnalysisOptions(stage=len(rows)))

    def rules(self) -> Sequence[str]:
        n1, r1, n, r = self._design
        return (
            f"Stage 1 treats {n1} patients. The trial stops for futility if at most {r1} respond.",
            f"Otherwise it treats {n - n1} more. The result is positive if at least {r + 1} of "
            f"all {n} respond.",
        )

    def caveats(self, method: Method) -> Sequence[str]:
        return (
            "The type I error assumes that the futility rule is obeyed, and that the response "
            "rate without the treatment is known: there is no control arm.",
        )

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        rates = np.linspace(0, 1, 201)
        lines = [
            Line(rates, [chance(self._design, rate) for rate in rates], label)
            for chance, label in (
                (reject_probability, "Positive result"),
                (stop_probability, "Stop after stage 1"),
            )
        ]
        title, caption = "Decisions by the response rate", "Exact binomial sums."
        return [Figure(title, "True response rate", "Probability", lines, caption, (0, 1), (0, 1))]
