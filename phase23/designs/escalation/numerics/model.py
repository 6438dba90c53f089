"""The CRM's working models: link(toxicity at dose d) = exp(b) link(skeleton at d), b ~ N(0, v).

The power model's link is log p, and the logistic model's is logit p less a fixed intercept. Both
are negative, so toxicity falls at every dose as b rises.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

from phase23.stats.arrays import Floats


class Link(NamedTuple):
    intercept: float | None  # None in the power model

    def of(self, toxicity: Any) -> Any:
        return np.log(toxicity) if self.intercept is None else logit(toxicity) - self.intercept

    def toxicity(self, linked: Any) -> Any:
        return np.exp(linked) if self.intercept is None else expit(linked + self.intercept)

    def log_chances(self, linked: Floats) -> tuple[Floats, Floats]:
        """Of a toxicity, and of none."""
        if self.intercept is None:
            return linked, np.log(-np.expm1(linked))
        return log_expit(linked + self.intercept), log_expit(-linked - self.intercept)

    @property
    def ceiling(self) -> float:
        """The toxicity that the model nears as b falls, and never reaches."""
        return float(self.toxicity(0.0))


class WorkingModel(NamedTuple):
    link: Link
    skeleton: tuple[float, ...]
    variance: float

    def linked(self, b: Any) -> Floats:
        """The doses are a new last axis."""
        return np.multiply.outer(np.exp(b), self.link.of(np.array(self.skeleton)))

    def toxicity(self, b: Any) -> Floats:
        return self.link.toxicity(self.linked(b))

    def parameter_at(self, dose: int, toxicity: float) -> float:
        """The b below which this dose has more than this toxicity."""
        return math.log(self.link.of(toxicity) / self.link.of(self.skeleton[dose]))


def indifference_skeleton(
    link: Link, target: float, halfwidth: float, doses: int, guess: int
) -> tuple[float, ...]:
    """Lee and Cheung's skeleton, which has the target at the dose `guess`, counted from 0.

    When b puts a dose at the target less the halfwidth, the next is at the target plus it.
    """
    ratio = link.of(target + halfwidth) / link.of(target - halfwidth)
    return tuple(link.toxicity(link.of(target) * ratio ** (np.arange(doses) - guess)).tolist())
