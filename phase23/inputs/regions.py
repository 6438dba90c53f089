"""Reading a scenario's `region`: its paths, its ranges, and whether all of it is valid.

The scenario itself is put at the region's nominal point: its own values where they lie within the
ranges, and else the middle of each range.
"""

from collections.abc import Iterator, Sequence
from graphlib import CycleError
from typing import Any

from phase23.errors import InputError
from phase23.inputs.numbers import describe_number, in_bounds
from phase23.inputs.problems import Problems
from phase23.inputs.scenarios import Document
from phase23.inputs.schema import Schema, branches, child_schema, is_by_level, keys_of, path_step
from phase23.inputs.text import nearest
from phase23.protocol.design import AnyDesign
from phase23.protocol.fields import LEVELS_FROM, in_time_unit
from phase23.protocol.regions import (
    MAX_DIMENSIONS,
    corners,
    followed,
    in_order,
    leaves_valid_values,
    placed,
    ranges_of,
    truth_at,
    value_at,
)
from phase23.protocol.spec import Problem, Region


def resolve_regions(document: Document, schema: Schema, problems: Problems) -> Document:
    """Move each `region` out of its scenario, into the section `regions`."""
    scenarios, regions = dict(document["scenarios"]), {}
    for name, values in document["scenarios"].items():
        if "region" not in values:
            continue
        reader = _Reader(document, name, schema["properties"]["truth"], problems)
        if region := reader.region():
            regions[name], scenarios[name] = region, reader.nominal_values(region)
            for key in {path.split(".")[0] for path in region}:
                problems.origins["scenarios", name, key] = problems.written(reader.key)
        else:
            scenarios[name] = reader.values
            problems.origins["scenarios", name] = problems.written(reader.key)
    return document | {"scenarios": scenarios} | ({"regions": regions} if regions else {})


def region_problems(design: AnyDesign) -> Iterator[Problem]:
    """Every corner must be a valid scenario."""
    for name, region in design.spec.regions.items():
        try:
            for point in corners(region):
                truth = truth_at(design.spec.scenarios[name], region, point)
                for problem in design.with_scenarios({name: truth}).problems():
                    raise InputError(leaves_valid_values(point, problem.message))
        except InputError as error:
            yield Problem(("scenarios", name, "region"), str(error))


class _Reader:
    def __init__(self, document: Document, name: str, truth: Schema, problems: Problems) -> None:
        self.document, self.truth, self.problems = document, truth, problems
        self.key = ("scenarios", name, "region")
        self.values = dict(document["scenarios"][name])
        self.written = self.values.pop("region")
        self.defaults = _defaults(truth)

    def region(self) -> Region | None:
        """None if it has a problem."""
        region: dict[str, Any] = {}
        # Ranges and numbers first, so that a path that is followed is known to have a value.
        for written in sorted(self.written, key=lambda one: isinstance(self.written[one], str)):
            if self.problems.touches((*self.key, written)):
                continue
            try:
                path, forms = self._locate(written)
                if path in region:
                    raise InputError("this true value is named twice")
                region[path] = self._extent(self.written[written], path, forms)
            except InputError as error:
                self.problems.add((*self.key, written), str(error))
        if not self.problems.touches(self.key) and (fault := self._fault(region)):
            self.problems.add(self.key, fault)
        return None if self.problems.touches(self.key) else region

    def nominal_values(self, region: Region) -> Document:
        point = {}
        for path, (low, high) in ranges_of(region).items():
            own = self._own(path)
            own = self._number(own) if isinstance(own, str) else own
            inside = isinstance(own, int | float) and low <= own <= high
            point[path] = own if inside else float(f"{(low + high) / 2:.12g}")
        return placed(self.values, region, point, self.defaults)

    def _own(self, path: str) -> Any:
        given = value_at(self.values, path)
        return value_at(self.defaults, path) if given is None else given

    def _locate(self, written: str) -> tuple[str, list[Schema]]:
        """The path in its standard spelling, and the forms that its value may take."""
        steps: list[str] = []
        forms = [self.truth]
        for text in written.split("."):
            holder, parent = self._own(".".join(steps)) if steps else None, ".".join(steps)
            is_level = self._is_level(text, holder, forms)
            forms = [form for form in forms if is_by_level(form) == is_level]
            known, step = keys_of(forms), text if is_level else path_step(text, forms)
            is_item = isinstance(step, int)
            children = [child_schema(form, step) for form in forms]
            forms = [form for child in children if child for form in branches(child)]
            if not forms:
                hint = f" {nearest(text, known.values())}" if known else ""
                raise InputError(f"'{written}' is no true value of this design.{hint}")
            steps.append(str(step))
            if isinstance(holder, list) and is_item and int(step) >= len(holder):
                raise InputError(f"`{parent}` has {len(holder)} items here, counted from 0")
            if holder is not None and not isinstance(holder, list if is_item else dict):
                raise InputError(
                    f"`{parent}` has no part '{step}' here. Write it in its parts in the scenario, "
                    f"or let the region vary `{parent}` as a whole"
                )
        return ".".join(steps), forms

    def _is_level(self, text: str, holder: Any, forms: Sequence[Schema]) -> bool:
        """Whether this step of a path names a factor of the spec, or one of its levels."""
        listed = (value_at(self.document, form[LEVELS_FROM]) for form in filter(is_by_level, forms))
        factors = next(listed, None) or {}
        names = [*factors, *(level for levels in factors.values() for level in levels or ())]
        return text in names and not isinstance(holder, list)

    def _extent(self, given: Any, path: str, forms: Sequence[Schema]) -> Any:
        """A range, a fixed number, or the path that this one follows."""
        if isinstance(given, str) and not given[0].isdigit():
            leader, offset = followed(given)
            source, source_forms = self._locate(leader)
            if not isinstance(self._own(source), list | dict) and _numbers(source_forms):
                self._make_list(path, forms)
            return f"{source} {'+' if offset > 0 else '-'} {abs(offset)}" if offset else source
        numbers = _numbers(forms, in_lists=True)
        if not any(form["type"] == "number" for form in numbers):
            raise InputError(
                "a region varies only numbers that need not be whole. Name one, such as a part of "
                "this value, or list the choices in a `grid`"
            )
        self._make_list(path, forms)
        ends = [self._number(end) for end in (given if isinstance(given, list) else [given])]
        for end in ends:
            if not any(in_bounds(end, form) for form in numbers):
                wanted = describe_number(numbers[0], end)
                raise InputError(f"the region leaves the valid values: expected {wanted}")
        if not isinstance(given, list):
            return ends[0]
        if ends[0] > ends[1]:
            raise InputError("this range is reversed: it runs from its low end to its high end")
        if ends[0] == ends[1]:
            raise InputError("this range is empty. For a fixed value, write just the number")
        return tuple(ends)

    def _number(self, value: float | str) -> float:
        try:
            unit = self.document.get("time_unit")
            return in_time_unit(value, unit) if isinstance(value, str) else value
        except ValueError as error:
            raise InputError(str(error)) from None

    def _make_list(self, path: str, forms: Sequence[Schema]) -> None:
        """A number fills a list. One that the scenario lacks is as long as in the others."""
        if self._own(path) is not None or _numbers(forms):
            return
        others = (value_at(values, path) for values in self.document["scenarios"].values())
        model = next((one for one in others if isinstance(one, list)), None)
        if model is None:
            raise InputError(
                f"`{path}` is a list of unknown length. Give it in the scenario, or name each "
                f"item: {path}.0, {path}.1"
            )
        self.values = placed(self.values, {path: 0}, {path: model}, self.defaults)  # type: ignore[dict-item]

    def _fault(self, region: Region) -> str | None:
        dimensions = len(ranges_of(region))
        if not dimensions:
            return "this region is empty. Give a true value a range, as in [0.1, 0.5]"
        if dimensions > MAX_DIMENSIONS:
            return f"at most {MAX_DIMENSIONS} true values can have a range, and {dimensions} do"
        try:
            paths = in_order(region)
        except CycleError as error:
            return f"these values follow each other in a circle: {', '.join(error.args[1][1:])}"
        try:
            values = self.nominal_values(region)
        except InputError as error:
            return str(error)
        for path in paths:
            parent, _, _ = path.rpartition(".")
            items = value_at(values, parent)
            if value_at(values, path) is None:
                return f"`{path}` follows `{region[path]}`, which has no value here"
            if isinstance(items, list) and None in items:
                return f"`{parent}` has no item {items.index(None)}. Give the list in the scenario"
        return None


def _numbers(forms: Sequence[Schema], in_lists: bool = False) -> list[Schema]:
    """The forms that are numbers; with `in_lists`, also those of the items of a list."""
    found = [form for form in forms if form.get("type") in ("number", "integer")]
    for form in forms if in_lists else ():
        for item in [*form.get("prefixItems", []), form.get("items")]:
            found += _numbers(branches(item), in_lists) if isinstance(item, dict) else []
    return found


def _defaults(truth: Schema) -> Document:
    return {
        name: schema["default"]
        for name, schema in truth["properties"].items()
        if schema.get("default") is not None
    }
