"""A horizon design as a protocol would put it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from phase23.designs.horizon.spec import HorizonSpec, Truth
from phase23.protocol.exhibits import Diagram, Review, Stage, Table
from phase23.protocol.synopsis import Assumption, Fact, PowerCurve, Synopsis
from phase23.stats.response import mean_and_sd
from phase23.trial.synopsis import by_arm

_CURVE_POINTS = 21


@dataclass(frozen=True)
class HorizonSynopsis(Synopsis[Truth]):
    spec: HorizonSpec

    metric_labels = {
        "successes": "expected responders over the horizon",
        "select_N": "probability that {arm} is chosen",
    }
    parameter_labels = {"n1": "patients on arm 1", "n2": "patients on arm 2"}

    def arms(self) -> Sequence[str]:
        return ("arm 1", "arm 2")

    def diagram(self) -> Diagram:
        n1, n2 = self.spec.parameters.sizes
        rest = self.spec.trial.horizon - n1 - n2
        choice = f"After {n1 + n2} outcomes, the arm with the higher posterior mean is chosen."
        return Diagram(
            [
                Stage("The trial", [f"Arm 1: {n1} patients", f"Arm 2: {n2} patients"]),
                Review("Analysis", choice),
                Stage(f"After the trial: {rest:,} patients", ["The chosen arm"]),
            ]
        )

    def facts(self) -> Iterator[Fact]:
        yield "endpoint", "binary response"
        yield "patient horizon", f"{self.spec.trial.horizon:,}, in the trial and after it"
        for arm, prior in zip(self.arms(), self.spec.trial.arm_priors(), strict=True):
            yield f"prior for the response rate on {arm}", str(prior)

    def example_table(self, looks: Table) -> Table:
        [(_, *means, chosen, _)] = looks.rows
        columns = ("Chosen arm", *(f"Posterior mean rate on {arm}" for arm in self.arms()))
        rows = [(f"Arm {chosen}", *means)]
        return replace(looks, columns=columns, rows=rows, decimals=(None, 4, 4))

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        yield from by_arm("response rate", truth.response or "drawn from its prior", self.arms())

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        prior_mean = mean_and_sd(self.spec.trial.distributions()[1])[0]
        other = truth.response[1] if truth.response else prior_mean
        rates = np.linspace(0, 1, _CURVE_POINTS).tolist()
        return PowerCurve(
            "response rate on arm 1",
            [(rate, Truth(response=[rate, other])) for rate in rates],
            "The design tests nothing, so this stands in for a power curve. The response rate on "
            f"arm 2 is {other:.3g}.",
            ("select_1", "success_rate"),
            "The choice of arm, by the true response rate on arm 1",
            exact=True,
        )
