"""Scenarios as designs see them, and the names that refer to them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from phase23.inputs.problems import Problems
from phase23.inputs.text import nearest, same_name
from phase23.protocol.spec import LEAST_FAVORABLE, Key

MAX_SCENARIOS = 2000  # with grids expanded

Document = dict[str, Any]


def expand(document: Document, merged_keys: Sequence[str], problems: Problems) -> Document:
    """Merge `truth` into each scenario, and turn each grid into a group of scenarios."""
    shared = document.get("truth") or {}
    written = {name: changes or {} for name, changes in (document.get("scenarios") or {}).items()}
    scenarios: Document = {}
    groups: dict[str, list[str]] = {}
    for name, changes in written.items():
        grid = {key: values or [] for key, values in (changes.get("grid") or {}).items()}
        if len(scenarios) + math.prod(map(len, grid.values())) > MAX_SCENARIOS:
            problems.add(("scenarios", name), f"this passes the limit of {MAX_SCENARIOS} scenarios")
            break
        for member, point in grid_points(name, grid):
            if member in scenarios or (grid and member in written):
                problems.add(("scenarios", name), f"this makes a second scenario '{member}'")
            values = shared | changes | {key: grid[key][index] for key, index in point.items()}
            values.pop("grid", None)
            inherited = _merge_parts(values, shared, changes, merged_keys)
            scenarios[member] = _without_nulls(values)
            if grid:
                groups.setdefault(name, []).append(member)
            problems.origins |= _origins(member, name, shared.keys() - changes.keys(), point)
            problems.origins |= {("scenarios", member, *key): ("truth", *key) for key in inherited}

    _add_groups(document.get("groups") or {}, scenarios, groups, problems)
    parts = {"truth": _without_nulls(shared), "scenarios": scenarios, "groups": groups}
    return {"parameters": {}} | document | parts


def _merge_parts(
    values: Document, shared: Document, changes: Document, keys: Sequence[str]
) -> list[Key]:
    """Under these keys, add the parts of `truth` that a scenario leaves alone. Returns those."""
    inherited: list[Key] = []
    for key in keys:
        layers = [one.get(key) for one in (shared, changes, values)]
        if isinstance(layers[-1], dict):
            common, own, last = (one if isinstance(one, dict) else {} for one in layers)
            values[key] = _without_nulls(common | own | last)
            inherited += [(key, part) for part in common.keys() - own.keys() - last.keys()]
    return inherited


def _without_nulls(values: Document) -> Document:
    return {key: value for key, value in values.items() if value is not None}


def grid_points(name: str, grid: dict[str, list[Any]]) -> Iterator[tuple[str, dict[str, int]]]:
    """Each scenario of a grid: its name, such as hr[0.7], and its index along each key."""
    for indices in itertools.product(*(range(len(values)) for values in grid.values())):
        point = dict(zip(grid, indices, strict=True))
        label = ",".join(_label(grid[key][index]) for key, index in point.items())
        yield f"{name}[{label}]" if grid else name, point


def _label(value: Any) -> str:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return "/".join(map(_label, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _origins(member: str, name: str, inherited: set[str], point: dict[str, int]) -> dict[Key, Key]:
    at, written = ("scenarios", member), ("scenarios", name)
    origins: dict[Key, Key] = {at: written}
    origins |= {(*at, key): ("truth", key) for key in inherited}
    origins |= {(*at, key): (*written, "grid", key, index) for key, index in point.items()}
    return origins


def _add_groups(
    written: Document, scenarios: Document, groups: dict[str, list[str]], problems: Problems
) -> None:
    for name, members in written.items():
        if name in scenarios or name in groups:
            problems.add(("groups", name), "a scenario has this name already")
            continue
        known = [*scenarios, *groups]
        found = _resolve(members or [], known, ("groups", name), problems)
        groups[name] = list(dict.fromkeys(s for one in found for s in groups.get(one, [one])))


def resolve_references(document: Document, problems: Problems) -> Document:
    """Check the scenarios that constraints and the objective name, and spell them as defined."""
    known = [*document["scenarios"], *document["groups"]]
    if not known:  # that is the error
        return document
    constraints = [dict(constraint or {}) for constraint in document.get("constraints") or []]
    for index, constraint in enumerate(constraints):
        if names := constraint.get("scenarios"):
            key = ("constraints", index, "scenarios")
            constraint["scenarios"] = _resolve(names, known, key, problems)

    calibration = dict(document.get("calibration") or {})
    for sense in ("minimize", "maximize"):
        weights: Document = {}
        for name, weight in ((calibration.get(sense) or {}).get("weights") or {}).items():
            at = ("calibration", sense, "weights", name)
            weights[_known(name, [*known, LEAST_FAVORABLE], at, problems)] = weight
        if weights:
            calibration[sense] = calibration[sense] | {"weights": weights}
    if document.get("calibration"):
        document = document | {"calibration": calibration}
    return document | {"constraints": constraints}


def _resolve(names: list[Any], known: Sequence[str], key: Key, problems: Problems) -> list[str]:
    return [_known(name, known, (*key, at), problems) for at, name in enumerate(names) if name]


def _known(name: str, known: Sequence[str], key: Key, problems: Problems) -> str:
    found = same_name(name, known)
    if found is None:
        problems.add(key, f"there is no scenario or group '{name}'. {nearest(name, known)}")
    return found or name
