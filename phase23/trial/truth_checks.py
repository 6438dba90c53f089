"""What can be wrong with a truth about several named endpoints."""

from collections.abc import Collection, Iterator

import numpy as np

from phase23.protocol.spec import Key, Problem, in_rounds
from phase23.trial.dropout import by_group_problems
from phase23.trial.scenario import Scenario
from phase23.trial.truth import (
    ControlBySubgroup,
    EffectBySubgroup,
    Mean,
    Survival,
    SurvivalByResponse,
)

_MOST_MISS = 0.002  # by which tying two survival laws may move the first one's survival
_LAWS = {
    "normal": "a mean, or {mean: 10, sigma: 2}",
    "binary": "a rate from 0 to 1",
    "survival": "a survival law, such as {median: 12}",
}


def unknown_endpoint(key: Key, name: str | None, known: Collection[str]) -> Iterator[Problem]:
    if name is not None and name not in known:
        yield Problem(
            key, f"there is no endpoint '{name}'; `trial.endpoints` has {', '.join(known)}"
        )


def truth_problems(scenario: Scenario) -> Iterator[Problem]:
    """Keys are within the scenario."""
    return in_rounds(_names(scenario), _values(scenario), _ties(scenario))


def _names(scenario: Scenario) -> Iterator[Problem]:
    truth, known = scenario.truth, scenario.endpoints
    for part in ("control", "experimental", "correlation"):
        for name in getattr(truth, part):
            yield from unknown_endpoint((part, name), name, known)
    for one, others in truth.correlation.items():
        for other, value in others.items():
            key = ("correlation", one, other)
            yield from unknown_endpoint(key, other, known)
            if one == other or truth.correlation.get(other, {}).get(one, value) != value:
                yield Problem(key, "give each pair of different endpoints once")
    for name in known.keys() - truth.control.keys():
        yield Problem(("control",), f"`{name}` is missing: give {_LAWS[known[name].kind]}")
    for name, items in truth.experimental.items():
        if isinstance(items, list) and len(items) != scenario.arms:
            message = (
                f"expected one item for each of the {scenario.arms} experimental arms, not "
                f"{len(items)}. One value without brackets serves all arms"
            )
            yield Problem(("experimental", name), message)
    for part in ("dropout_hazard", "missing"):
        yield from by_group_problems(getattr(truth, part), scenario.arms, (part,))
    if scenario.has_subgroup and not 0 < (truth.prevalence or 0) < 1:
        yield Problem(
            ("prevalence",),
            "the subgroup needs a `prevalence` above 0 and below 1. If all patients or none are in "
            "it, remove `trial.subgroup`",
        )


def _values(scenario: Scenario) -> Iterator[Problem]:
    truth = scenario.truth
    for name in scenario.endpoints:
        items = truth.experimental.get(name)
        for part, given in (("control", [truth.control[name]]), ("experimental", items)):
            listed = given if isinstance(given, list) else [given]
            is_split = any(isinstance(one, ControlBySubgroup | EffectBySubgroup) for one in listed)
            if is_split and not scenario.has_subgroup:
                yield Problem((part, name), "values by subgroup need `trial.subgroup`")
        found = (
            problem for inside in (False, True) for problem in _endpoint(scenario, name, inside)
        )
        yield from dict.fromkeys(found)
    if np.linalg.eigvalsh(scenario.correlation)[0] < 1e-9:
        yield Problem(
            ("correlation",),
            "these correlations cannot hold together: their matrix is not positive definite. "
            "Pairs that are left out count as 0; give them too, or weaken the others",
        )


def _endpoint(scenario: Scenario, name: str, inside: bool) -> Iterator[Problem]:
    kind, law = scenario.endpoints[name].kind, scenario.truth.control_of(name, inside)
    effects = [scenario.truth.effect_of(name, arm + 1, inside) for arm in range(scenario.arms)]
    effects = [effect for effect in effects if effect is not None]

    def is_value(value: object) -> bool:
        return isinstance(value, float | int) and (kind == "normal" or 0 <= value <= 1)

    if kind != "survival":
        if not (is_value(law) or (kind == "normal" and isinstance(law, Mean))):
            yield Problem(("control", name), f"a {kind} endpoint needs {_LAWS[kind]}")
        if not all(map(is_value, effects)):
            yield Problem(("experimental", name), f"each arm needs {_LAWS[kind].split(',')[0]}")
        return
    if not isinstance(law, Survival | SurvivalByResponse):
        yield Problem(("control", name), f"a survival endpoint needs {_LAWS[kind]}")
        return
    parts = [law] if isinstance(law, Survival) else [law.responders, law.others]
    for effect in effects:
        if isinstance(effect, float | int) and not 1e-6 <= effect <= 1e6:
            yield Problem(("experimental", name), "each arm needs a hazard ratio above 0")
        if isinstance(effect, list) and any(len(effect) != len(one.changes) + 1 for one in parts):
            yield Problem(
                ("experimental", name),
                "a list of ratios needs one for each period of the control's `changes`. Or write "
                "{hazard_ratio: [1, 0.6], changes: [3]}",
            )
    yield from _references(scenario, name, law)


def _references(
    scenario: Scenario, name: str, law: Survival | SurvivalByResponse
) -> Iterator[Problem]:
    given, later = getattr(law, "given", None), scenario.ends_with(name)
    for key, other, kind in (("given", given, "binary"), ("ends_with", later, "survival")):
        yield from unknown_endpoint(("control", name, key), other, scenario.endpoints)
        if (
            other
            and other in scenario.endpoints
            and (scenario.endpoints[other].kind != kind or other == name)
        ):
            yield Problem(("control", name, key), f"expected another endpoint, of type {kind}")
    if given and given != scenario.given(name):
        yield Problem(("control", name), "the subgroup and the others need the same `given`")


def _ties(scenario: Scenario) -> Iterator[Problem]:
    names = list(scenario.endpoints)
    for name in names:
        later, key = scenario.ends_with(name), ("control", name, "ends_with")
        if later is None:
            continue
        if scenario.ends_with(later):
            yield Problem(key, f"`{later}` ends with another endpoint itself; name that one")
        elif len({scenario.given(name), scenario.given(later)} - {None}) > 1:
            yield Problem(key, f"`{name}` and `{later}` need the same `given`, or one of them none")
        elif scenario.correlation[names.index(name), names.index(later)]:
            yield Problem(key, f"this ties `{name}` to `{later}`, so remove their `correlation`")
        elif (miss := max(miss for _, miss in scenario.competing(name))) > _MOST_MISS:
            yield Problem(
                key,
                f"on some arm and at some time, `{later}` has a higher hazard than `{name}`, "
                f"whose events include it; survival would be off by {miss:.2g}. Check the medians, "
                "shapes and hazard ratios, or use `correlation` in its place",
            )
