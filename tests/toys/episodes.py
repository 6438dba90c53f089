"""A number of episodes, with a Poisson distribution."""

from dataclasses import dataclass

from scipy import stats

from phase23.trial.endpoints.endpoint import Measure, Value
from phase23.trial.endpoints.measured import Measured, MeasuredLaw
from tests.toys.poisson_score import PoissonScore


@dataclass(frozen=True)
class PoissonLaw(MeasuredLaw):
    means: object

    def values(self, cell, noise):
        steps = stats.norm.ppf(stats.poisson.cdf(range(30), self.means[:, None]))
        return (noise[..., None] > steps[cell]).sum(axis=-1).astype(float)


@dataclass(frozen=True)
class Episodes(Measured):
    kind = "episodes"
    control_words = "a mean count"
    default_statistic = PoissonScore
    measures = {"difference": Measure("estimate", Value)}
    noun = "mean count"

    def variance(self, scenario, mean):
        return mean

    def law(self, scenario):
        return PoissonLaw(self.means(scenario))

    def usual_benefit(self, scenario, part):
        return self.null_value(scenario, part) * 1.2**self.sign
