"""An endpoint as the analysis sees it: its kind, its direction, and its null hypothesis.

Throughout the layer an *effect* θ is positive for a benefit: the difference in means or rates, or
the log hazard ratio, times the endpoint's `sign`. An *estimate* is on the scale that users know.
"""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from phase23.protocol.data import Column

Kind = Literal["normal", "binary", "survival"]


class Endpoint(NamedTuple):
    name: str  # of its column: `value` or `time` in a design that has only one
    kind: Kind
    sign: int  # 1 if a higher mean, rate or hazard is better, and -1 if a lower one
    delay: float = 0  # from entry until a mean's or a rate's outcome is known
    margin: float | None = None  # the difference or hazard ratio on the edge of the null
    sigma: float | None = None  # of a normal endpoint, if it is taken as known

    @property
    def is_survival(self) -> bool:
        return self.kind == "survival"

    @property
    def scale(self) -> str:
        return "hazard_ratio" if self.is_survival else "difference"

    @property
    def null_effect(self) -> float:
        return 0.0 if self.margin is None else self.effect_of(self.margin)

    def effect_of(self, estimate: float) -> float:
        return self.sign * (math.log(estimate) if self.is_survival else estimate)

    def estimate_of(self, effect: Any) -> Any:
        """The inverse of `effect_of`, for numbers or arrays."""
        value = self.sign * effect + 0.0
        return np.exp(np.minimum(value, 700)) if self.is_survival else value

    @property
    def event_column(self) -> str:
        return "event" if self.name == "time" else f"{self.name}_event"

    def columns(self) -> list[Column]:
        """What a data file holds of it."""
        label = "" if self.name in ("time", "value") else self.name
        if self.is_survival:
            time = Column(self.name, "time", event=self.event_column, endpoint=label)
            return [time, Column(self.event_column, "binary", endpoint=label)]
        kind: Literal["binary", "number"] = "binary" if self.kind == "binary" else "number"
        return [Column(self.name, kind, pending=True, delay=self.delay, endpoint=label)]


def sole_endpoint(
    kind: Kind, benefit: str | None = None, delay: float = 0, margin: float | None = None
) -> Endpoint:
    """Of a design that has only one. By default a lower hazard is better, or a higher value."""
    if kind == "survival":
        return Endpoint("time", kind, 1 if benefit == "higher" else -1, margin=margin)
    return Endpoint("value", kind, -1 if benefit == "lower" else 1, delay, margin)
