"""The hypotheses of Simon's design, which its scenarios and constraints imply."""

from typing import NamedTuple

from phase23.designs.simon.enumeration import reject_probability
from phase23.designs.simon.spec import SimonSpec
from phase23.protocol.design import ErrorControl
from phase23.protocol.goal import limits_of
from phase23.protocol.regions import ranges_of


class Hypotheses(NamedTuple):
    null: float
    alternative: float
    alpha: float  # the type I error allowed
    has_null: bool  # False where the spec has one rate only, and does not say that it is the null


def hypotheses(spec: SimonSpec) -> Hypotheses:
    """The rates at which `reject` is constrained, or else the lowest and the highest.

    A region stands for its end that is nearest to the other hypothesis.
    """
    lowest, highest = {}, {}
    for name, truth in spec.scenarios.items():
        ranges = ranges_of(spec.regions.get(name, {}))
        lowest[name], highest[name] = ranges.get("response", (truth.response, truth.response))
    limits = [one for one in limits_of(spec) if one.metric in ("reject", "efficacy_2")]
    nulls = [(highest[one.scenario], -one.value) for one in limits if one.upper]
    alternatives = [lowest[one.scenario] for one in limits if not one.upper]
    null, minus_alpha = max(nulls, default=(min(highest.values()), 0))
    alternative = min(alternatives, default=max(lowest.values()))
    alpha = max(-minus_alpha, reject_probability(spec.parameters.design, null))
    return Hypotheses(null, alternative, alpha, bool(nulls) or null < alternative)


def error_control(spec: SimonSpec) -> ErrorControl:
    rates = hypotheses(spec)
    if not rates.has_null:
        return ErrorControl("simulation", None, "No scenario is known to hold the null rate.")
    reason = (
        "The chance of a positive result is a binomial sum that rises with the response rate, so "
        f"under the null hypothesis it is highest at {rates.null:g}."
    )
    return ErrorControl("theorem", reject_probability(spec.parameters.design, rates.null), reason)
