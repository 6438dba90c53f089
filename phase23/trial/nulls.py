"""Which null hypotheses a scenario holds, and the configurations that favour their rejection."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from phase23.trial.endpoints import Endpoint
from phase23.trial.metrics import best_arms
from phase23.trial.parts import Part
from phase23.trial.plan import Plan
from phase23.trial.truth import Truth

# An arm on one endpoint: on the edge of the null hypothesis, as the control, or far better.
State = Literal["null", "control", "works"]
# By endpoint, the state of each arm; or with a subgroup, within it and then outside it.
Configuration = Mapping[str, Sequence[State]]

_LARGE = 2.5  # times a moderate benefit


def true_nulls(plan: Plan, truth: Truth) -> list[bool]:
    effects = plan.scenario(truth).effects
    return [
        bool(effect <= endpoint.null_effect)
        for endpoint in plan.endpoints_tested
        for effect in effects(endpoint.name).values
    ]


def regime(plan: Plan, truth: Truth) -> Hashable:
    effects = plan.scenario(truth).effects
    best = [
        tuple(best_arms(effects(one.name).values, one.null_effect).tolist())
        for one in plan.endpoints_tested
    ]
    return tuple(true_nulls(plan, truth)), tuple(best) if plan.arms > 1 else ()


def partial_nulls(plan: Plan, truth: Truth) -> dict[str, Truth]:
    found = {name: _truth(plan, truth, states) for name, states in _configurations(plan, truth)}
    return {
        name: one
        for name, one in found.items()
        if not any(plan.scenario(one).problems()) and any(true_nulls(plan, one))
    }


def _configurations(plan: Plan, truth: Truth) -> Iterator[tuple[str, Configuration]]:
    """A null hypothesis is rejected most often if it passes every gate and wins every selection.

    Its rivals then spare it the closed test's adjustment, if they work.
    """
    tested = [endpoint.name for endpoint in plan.endpoints_tested]
    scenario = plan.scenario(truth)
    tied = {name for endpoint in plan.endpoints_tested for name in endpoint.tied_to(scenario)}
    read = plan.endpoints_read(len(plan.looks)) - {*tested, *tied}
    early = [name for name in plan.endpoints if name in read]
    count = plan.hypotheses

    def states(first: State, others: State) -> list[State]:
        return [first, *[others] * (count - 1)]

    all_null = dict.fromkeys(tested, states("null", "null"))
    all_pass = dict.fromkeys(early, states("works", "works"))
    effects = plan.scenario(truth).effects
    if early:
        yield f"a benefit on {' and '.join(early)} alone", all_null | all_pass
    elif any((effects(one.name).values != one.null_effect).any() for one in plan.endpoints_tested):
        yield "every null hypothesis just true", all_null
    if len(tested) > 1:
        for name in tested:
            works = {name: states("works", "works")}
            yield f"a benefit on {name}, and no other that is tested", all_null | all_pass | works
    if count == 1:
        return
    first = "the subgroup" if plan.subgroup else f"arm {plan.arm_names[0]}"
    favoured = dict.fromkeys(early, states("works", "control"))
    yield f"no benefit in {first} alone", dict.fromkeys(tested, states("null", "works")) | favoured
    if count > 2:
        one_works: list[State] = [*states("null", "null")[:-1], "works"]
        others_lead: list[State] = [*states("works", "works")[:-1], "control"]
        passing = dict.fromkeys(early, others_lead)
        yield (
            f"a benefit in arm {plan.arm_names[-1]} alone",
            dict.fromkeys(tested, one_works) | passing,
        )
    if len(tested) > 1:
        crossed = {tested[0]: states("works", "null"), tested[1]: states("null", "works")}
        yield f"{first} benefits on {tested[0]}, and the rest on {tested[1]}", all_pass | crossed


def _truth(plan: Plan, truth: Truth, configuration: Configuration) -> Truth:
    scenario = plan.scenario(truth)

    def value(endpoint: Endpoint, state: State, part: Part) -> Any:
        if state == "control":
            return replace(endpoint, margin=None).null_value(scenario, part)
        null = endpoint.null_value(scenario, part)
        if state == "null":
            return null
        return endpoint.moved(null, endpoint.usual_benefit(scenario, part), _LARGE)

    def by_arm(endpoint: Endpoint, states: Sequence[State]) -> list[dict[Part, Any]]:
        parts = scenario.parts
        if plan.subgroup:
            return [
                {one: value(endpoint, states[0 if one.in_subgroup else 1], one) for one in parts}
            ]
        return [{one: value(endpoint, state, one) for one in parts} for state in states]

    endpoints = plan.endpoints
    return scenario.with_values(
        {name: by_arm(endpoints[name], one) for name, one in configuration.items()}
    )
