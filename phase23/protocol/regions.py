"""Regions of true values, and the truth at each of their points."""

import copy
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from graphlib import TopologicalSorter
from typing import Any

from pydantic import ValidationError

from phase23.errors import InputError
from phase23.protocol.spec import Region, TruthT

MAX_DIMENSIONS = 6

Point = Mapping[str, float]  # a value for each path of a region that has a range


def ranges_of(region: Region) -> dict[str, tuple[float, float]]:
    return {path: (one[0], one[1]) for path, one in region.items() if isinstance(one, tuple | list)}


def corners(region: Region) -> Iterator[Point]:
    ranges = ranges_of(region)
    for values in itertools.product(*ranges.values()):
        yield dict(zip(ranges, values, strict=True))


def value_at(values: Any, path: str) -> Any:
    """Within plain mappings and lists. None if there is none."""
    for step in path.split("."):
        if isinstance(values, list | tuple) and step.isdecimal() and int(step) < len(values):
            values = values[int(step)]
        elif isinstance(values, Mapping):
            values = values.get(step)
        else:
            return None
    return values


def followed(text: str) -> tuple[str, float]:
    """The path and the offset in `response_control - 0.1`, as on a non-inferiority margin."""
    match = re.fullmatch(r"(.+?) *([-+]) *((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)", text)
    return (match[1], float(match[2] + match[3])) if match else (text, 0)


def following(path: str, offset: float) -> str:
    """The inverse of `followed`."""
    return f"{path} {'+' if offset > 0 else '-'} {abs(offset):.12f}" if offset else path


def in_order(region: Region) -> list[str]:
    """Each path after those that it follows or lies within. Raises CycleError for a circle."""

    def within(inner: str, outer: str) -> bool:
        return f"{inner}.".startswith(f"{outer}.")

    def depends(path: str, other: str) -> bool:
        if isinstance(text := region[path], str):
            source = followed(text)[0]
            if within(source, other) or within(other, source):
                return True
        return other != path and within(path, other)

    graph = {path: [other for other in region if depends(path, other)] for path in region}
    return list(TopologicalSorter(graph).static_order())


def placed(
    values: Mapping[str, Any], region: Region, point: Point, defaults: Mapping[str, Any]
) -> dict[str, Any]:
    """Plain true values, moved to a point. `defaults` stand in for those that are not given."""
    return _placed(copy.deepcopy(dict(values)), _ordered(region), point, defaults)


def _ordered(region: Region) -> Region:
    return {path: region[path] for path in in_order(region)}


def _placed(
    moved: dict[str, Any], ordered: Region, point: Point, defaults: Mapping[str, Any]
) -> dict[str, Any]:
    for path, extent in ordered.items():
        value: Any = point.get(path, extent)
        if isinstance(value, str):
            source, offset = followed(value)
            given = value_at(moved, source)
            value = _shifted(value_at(defaults, source) if given is None else given, offset)
        moved = _with(moved, path.split("."), value, defaults)
    return moved


def _shifted(value: Any, offset: float) -> Any:
    if isinstance(value, list | tuple):
        return [_shifted(item, offset) for item in value]
    if offset and not isinstance(value, int | float):
        return None
    return round(value + offset, 14) if offset else value


def _with(holder: Any, steps: list[str], value: Any, default: Any) -> Any:
    holder = default if holder is None else holder
    if not steps:
        if isinstance(holder, list | tuple) and isinstance(value, int | float):
            return [_with(item, [], value, None) for item in holder]
        return copy.deepcopy(value)
    step = steps[0]
    inner = _with(value_at(holder, step), steps[1:], value, value_at(default, step))
    if step.isdecimal() and not isinstance(holder, Mapping):
        items = list(holder) if isinstance(holder, list | tuple) else []
        items += [None] * (int(step) + 1 - len(items))
        items[int(step)] = inner
        return items
    return {**(holder if isinstance(holder, Mapping) else {}), step: inner}


def as_written(truth: TruthT) -> dict[str, Any]:
    """The plain values from which it can be made again."""
    return truth.model_dump(by_alias=True, exclude_unset=True, warnings=False)


def truths_in(truth: TruthT, region: Region) -> Callable[[Point], TruthT]:
    """`truth_at` for many points of one region."""
    given, ordered, defaults = as_written(truth), _ordered(region), _plain(truth)

    def at(point: Point) -> TruthT:
        try:
            return type(truth).model_validate(_placed(given, ordered, point, defaults))
        except ValidationError as error:
            reason = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise InputError(leaves_valid_values(point, reason[0].lower() + reason[1:])) from None

    return at


def truth_at(truth: TruthT, region: Region, point: Point) -> TruthT:
    return truths_in(truth, region)(point)


def landmarks(truth: TruthT, region: Region | None) -> Iterator[tuple[Point, TruthT]]:
    """A scenario's own truth, with an empty point, and then the corners of any region."""
    yield {}, truth
    if region:
        yield from ((point, truth_at(truth, region, point)) for point in corners(region))


def coordinates(truth: TruthT, region: Region) -> dict[str, Any]:
    """The value that a truth has at each path of a region."""
    values = _plain(truth)
    return {path: value_at(values, path) for path in region}


def leaves_valid_values(point: Point, reason: str) -> str:
    return f"the region leaves the valid values at {point_text(point)}: {reason}"


def point_text(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{path} = {_text(value)}" for path, value in point.items())


def region_text(region: Mapping[str, Any]) -> str:
    """As a spec has it."""
    return "{" + ", ".join(f"{path}: {_text(value)}" for path, value in region.items()) + "}"


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, Mapping):
        return region_text(value)
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _plain(truth: TruthT) -> dict[str, Any]:
    return truth.model_dump(mode="json", by_alias=True, warnings=False)
