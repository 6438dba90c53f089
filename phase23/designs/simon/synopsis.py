"""Simon's design as a protocol would put it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phase23.designs.simon.enumeration import TwoStage, reject_probability
from phase23.designs.simon.spec import Truth
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage, Table
from phase23.protocol.synopsis import Assumption, Benchmark, Fact, PowerCurve, Standing, Synopsis
from phase23.trial.example_table import in_words
from phase23.trial.single_stage import single_stage_benchmark
from phase23.trial.synopsis import final_analysis

_CURVE_POINTS = 101


@dataclass(frozen=True)
class SimonSynopsis(Synopsis[Truth]):
    design: TwoStage
    null: float  # the response rate
    alternative: float

    metric_labels = {"early_stop": "probability of stopping after stage 1"}
    parameter_labels = {
        "n1": "patients in stage 1",
        "r1": "most responses that stop the trial after stage 1",
        "n": "patients in both stages",
        "r": "most responses, of all patients, that give a negative result",
    }

    def diagram(self) -> Diagram:
        n1, r1, n, r = self.design
        stop = Exit("negative", f"Stop for futility if at most {r1} respond")
        return Diagram(
            [
                Stage(f"Stage 1: {n1} patients", ["Experimental treatment"]),
                Review("Interim analysis", f"After {n1} outcomes", [stop]),
                Stage(f"Stage 2: {n - n1} more patients", ["Experimental treatment"]),
                final_analysis(f"After {n} outcomes", f"Positive if at least {r + 1} respond"),
            ]
        )

    def facts(self) -> Iterator[Fact]:
        yield "arms", "one, with no control"
        yield "endpoint", "binary response"
        if self.null < self.alternative:
            yield "null hypothesis", f"a response rate of at most {self.null:g}"
            yield "alternative", f"a response rate of {self.alternative:g}"

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        yield Assumption("response rate", truth.response)

    def standing(self, truth: Truth) -> Standing:
        if self.null >= self.alternative:  # the spec does not show which rate is the null
            return "neither"
        return "null" if truth.response <= self.null else "alternative"

    def benchmark(self) -> Benchmark | None:
        if self.null >= self.alternative:
            return None
        size, power = (
            reject_probability(self.design, one) for one in (self.null, self.alternative)
        )
        return single_stage_benchmark(self.null, self.alternative, size, power)

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        rates = np.linspace(0, 1, _CURVE_POINTS).tolist()
        points = [(rate, Truth(response=rate)) for rate in rates]
        return PowerCurve("response rate", points, metrics=("reject", "early_stop"), exact=True)

    def example_table(self, looks: Table) -> Table:
        so_far = {name: f"{name} so far" for name in ("Patients", "Responses")}
        return in_words(looks, {**so_far, "Needed": "Responses needed"})
