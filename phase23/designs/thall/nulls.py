"""The hypotheses of the Thall design.

It has no partial nulls. Only the best arm is tested, so an arm that works takes a null arm's place,
and one that fails leaves fewer null arms to choose from. Either lowers the error.
"""

from phase23.designs.thall.scenario import places
from phase23.designs.thall.spec import Trial, Truth
from phase23.protocol.design import ErrorControl

ERROR_CONTROL = ErrorControl(
    "simulation",
    None,
    "The cutoffs are on a ratio of posterior probabilities, which bounds no error rate.",
)


def true_nulls(trial: Trial, truth: Truth) -> list[bool]:
    """By experimental arm: whether it would be an error to declare it better.

    That holds in the paper's null set, and for a trade-off that falls short of the target set.
    """
    return [place in ("null", "mixed") for place in places(trial, truth).values()]
