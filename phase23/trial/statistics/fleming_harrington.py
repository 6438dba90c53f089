"""Fleming and Harrington's weighted log-rank test."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from phase23.trial.statistics.comparison import Parameter
from phase23.trial.statistics.weighted import Weighted, Weights

if TYPE_CHECKING:
    from phase23.trial.endpoints import Endpoint

_Power = Annotated[float, Field(ge=0, le=5)]
Powers = tuple[_Power, _Power]


@dataclass(frozen=True)
class FlemingHarrington(Weighted):
    name = "fleming_harrington"
    parameter = Parameter(Powers, "ρ and γ of the weights S^ρ (1 - S)^γ", "[0, 1]")

    @classmethod
    def weights(cls, endpoint: "Endpoint") -> Weights:
        return Weights((endpoint.statistic_parameter,))

    @classmethod
    def in_words(cls, endpoint: "Endpoint") -> str:
        rho, gamma = endpoint.statistic_parameter
        return f"the Fleming-Harrington weighted log-rank statistic (ρ = {rho:g}, γ = {gamma:g})"

    @classmethod
    def gaps(cls, endpoint: "Endpoint", fewest: float, allocation: float) -> Iterator[str]:
        if cls._discounts_early_events(endpoint):
            yield (
                f"The test of {endpoint.name} has its level only for an arm whose hazard is at no "
                "time better than the null hypothesis allows."
            )
        yield from super().gaps(endpoint, fewest, allocation)

    @classmethod
    def caveats(cls, endpoint: "Endpoint") -> Iterator[str]:
        if cls._discounts_early_events(endpoint):
            yield (
                f"The test of {endpoint.name} discounts early events, so it can declare an arm "
                "better whose survival never is: one that does harm early and then catches up. "
                "Look at the curves before you claim a benefit. The statistic `modest` does not "
                "have this fault."
            )

    @classmethod
    def _discounts_early_events(cls, endpoint: "Endpoint") -> bool:
        return any(gamma for _, gamma in cls.weights(endpoint).powers)
