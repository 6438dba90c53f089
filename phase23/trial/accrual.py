"""How a spec gives accrual."""

from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from phase23.protocol.fields import (
    Arrivals,
    Increasing,
    Model,
    NonNegative,
    Positive,
    PositiveDuration,
)
from phase23.stats.accrual import Accrual


def _ends_above_zero(rates: list[float]) -> list[float]:
    if rates[-1] == 0:
        raise ValueError("a rate of 0 is a pause, so the last rate must be above 0")
    return rates


_Rate = Annotated[NonNegative, Field(le=1e100)]  # so that a rate times any time is a number
Rates = (
    Annotated[Positive, Field(le=1e100)]
    | Annotated[list[_Rate], Field(min_length=1), AfterValidator(_ends_above_zero)]
)


class AccrualRates(Model):
    rate: Rates
    """Patients in a unit of time, over all arms; or one rate for each period, 0 being a pause."""
    changes: Annotated[list[PositiveDuration], Increasing] = []
    """The times at which one rate gives way to the next."""
    arrivals: Arrivals = "poisson"

    @model_validator(mode="after")
    def _one_rate_a_period(self) -> Self:
        if np.size(self.rate) != len(self.changes) + 1:
            raise ValueError("`changes` needs one time less than `rate` has rates")
        return self

    def process(self) -> Accrual:
        starts = np.array([0.0, *self.changes])
        return Accrual(starts, np.array(self.rate, float, ndmin=1), self.arrivals == "poisson")
