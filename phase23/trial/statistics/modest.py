"""The modestly weighted log-rank test of Magirr and Burman (2019)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from phase23.protocol.fields import PositiveDuration
from phase23.trial.statistics.comparison import Parameter
from phase23.trial.statistics.weighted import Weighted, Weights

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint


@dataclass(frozen=True)
class Modest(Weighted):
    """An event never scores better than a later one, so harm cannot pass for a benefit."""

    name = "modest"
    parameter = Parameter(PositiveDuration, "the time at which the weights stop rising", "12")

    @classmethod
    def weights(cls, endpoint: "Endpoint") -> Weights:
        return Weights(((-1, 0),), endpoint.statistic_parameter)

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        weights = f"1 / max(S(t−), S({endpoint.statistic_parameter:g}))"
        return f"the modestly weighted log-rank statistic (weights {weights})"
