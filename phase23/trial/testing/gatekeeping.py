"""How a closed test of several arms or populations shares alpha between two endpoints.

A set of hypotheses has a part on each endpoint. Each part has its endpoint's own test, with
Dunnett's correlation, and Bonferroni's inequality joins the two: the mixture procedure of
Dmitrienko and Tamhane (2011). A part leaves some of its alpha to the other endpoint for each arm
that it lacks. Without that, the arms that were dropped would hold up the second endpoint for ever.
"""

from typing import Any, NamedTuple

_KEPT = 0.5  # the truncation parameter: what a part keeps of its alpha, however small it is


class Gatekeeping(NamedTuple):
    is_second: bool  # in a fixed sequence, with no alpha of its own

    def share(self, members: Any, hypotheses: Any) -> Any:
        """Of the endpoint's alpha, for a part with so many of its hypotheses."""
        proportional = (1 - _KEPT) * members / hypotheses
        if self.is_second:
            return proportional + _KEPT * (members == hypotheses)
        return proportional + _KEPT


def passed_share(hypotheses: int) -> float:
    """Of an endpoint's own alpha, that one confirmed hypothesis frees for the other endpoint."""
    return (1 - _KEPT) / hypotheses
