"""The names in `calibration.search`: where each lies in the spec, and what it may be."""

import copy
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from phase23.errors import InputError
from phase23.inputs.numbers import bounds_of, describe_number, in_bounds
from phase23.inputs.problems import Problems
from phase23.inputs.scenarios import Document
from phase23.inputs.schema import Schema, branches, child_schema, keys_of, path_step
from phase23.inputs.text import fold, misspelling_of, nearest
from phase23.protocol.design import AnyDesign
from phase23.protocol.goal import Range
from phase23.protocol.spec import Key

MAX_SEARCHED = 30
_SECTIONS = ("parameters", "trial")
WIDEST_ANY = 1000  # `any` means the whole legal range only if that is no wider than this


class Searched(NamedTuple):
    name: str  # such as "n.0" or "alpha"
    key: Key  # such as ("parameters", "n", 0) or ("trial", "alpha")
    number: Schema  # its type and legal range
    given: Sequence[float] | None  # the range in the spec; None for `any`
    siblings: Sequence[str]  # the keys that the mapping around it must have

    @property
    def whole(self) -> bool:
        return self.number["type"] == "integer"

    @property
    def movable_ends(self) -> list[float]:
        """The ends of the given range, except where the legal range ends too."""
        if not self.given or self.given[0] == self.given[1]:
            return []
        return [end for end in self.given if end not in bounds_of(self.number)]

    def value_in(self, document: Document) -> Any:
        """The value that the spec gives, or None."""
        return _value_at(document, self.key)

    def lies_past_list(self, document: Document) -> bool:
        items, index = _value_at(document, self.key[:-1]), self.key[-1]
        return isinstance(items, list) and isinstance(index, int) and index >= len(items)

    def range_in(self, design: AnyDesign) -> Range:
        natural = design.natural_range(self.name)
        low, high = self.given or (natural[:2] if natural else bounds_of(self.number))
        if not (self.given or natural) and high - low > WIDEST_ANY:
            raise InputError(f"calibration.search.{self.name}: give a range in place of `any`.")
        return Range(low, high, (natural and natural.step) or (1 if self.whole else None))


def _value_at(value: Any, key: Key) -> Any:
    for step in key:
        try:
            value = value[step]
        except (LookupError, TypeError):
            return None
    return value


def find_searched(document: Document, schema: Schema, problems: Problems) -> list[Searched]:
    search = (document.get("calibration") or {}).get("search") or {}
    if len(search) > MAX_SEARCHED:
        problems.add(("calibration", "search"), f"at most {MAX_SEARCHED} names can be searched")
        return []
    found: dict[Key, Searched] = {}
    for written, extent in search.items():
        at = ("calibration", "search", written)
        try:
            searched = _locate(written, extent if isinstance(extent, list) else None, schema)
            if not problems.touches(at):
                _check_range(searched)
            _check_path(searched.key, document)
        except InputError as error:
            problems.add(at, str(error))
            continue
        if searched.key in found:
            problems.add(at, "this is searched twice")
        found[searched.key] = searched
    return list(found.values())


def _locate(written: str, given: list[float] | None, schema: Schema) -> Searched:
    steps = written.split(".")
    if fold(steps[0]) not in _SECTIONS:
        steps.insert(0, _section_of(steps[0], schema))

    key: list[str | int] = []
    parent = schema
    for text in steps:
        known = keys_of(branches(schema))
        key.append(path_step(text, branches(schema)))
        parent, child = schema, child_schema(schema, key[-1])
        if child is None:
            hint = f" {nearest(text, known.values())}" if known else ""
            raise InputError(f"there is no '{text}' here.{hint}")
        schema = child
    numbers = [form for form in branches(schema) if form.get("type") in ("integer", "number")]
    if not numbers:
        raise InputError(f"only a single number can be searched, such as an item: {written}.0")
    siblings = [name for form in branches(parent) for name in form.get("required", [])]
    return Searched(".".join(map(str, key[1:])), tuple(key), numbers[0], given, siblings)


def _section_of(name: str, schema: Schema) -> str:
    parameters, trial, truth = (
        keys_of(branches(schema["properties"][section])) for section in (*_SECTIONS, "truth")
    )
    if fold(name) in parameters | trial:
        return "parameters" if fold(name) in parameters else "trial"
    if fold(name) in truth:
        raise InputError("this is a true value, not a parameter. Vary it in a `grid` or a `region`")
    meant = misspelling_of(name, trial.values())
    choices = [*parameters.values(), *filter(None, [meant])]
    raise InputError(
        f"this is not a parameter. {nearest(name, choices)} A number under `trial` will also do"
    )


def _check_path(key: Key, document: Document) -> None:
    for depth, step in enumerate(key):
        if isinstance(step, str) and isinstance(_value_at(document, key[:depth]), list):
            first_item = ".".join(map(str, (*key[1:depth], 0, *key[depth:])))
            raise InputError(f"`{key[depth - 1]}` is a list, so name an item, such as {first_item}")


def _check_range(searched: Searched) -> None:
    if searched.given is None:
        return
    low, high = searched.given
    least, most = bounds_of(searched.number)
    if low > high:
        raise InputError("a range runs from its low end to its high end")
    if low < least or high > most or (searched.whole and math.ceil(low) > high):
        wanted = describe_number(searched.number, low if low < least else high)
        raise InputError(f"each end of the range must be {wanted}")


def fill(document: Document, searched: Sequence[Searched], values: Mapping[str, float]) -> Document:
    """A copy of the document with values for searched names. Untouched sections are shared."""
    chosen = [one for one in searched if one.name in values]
    sections = {str(one.key[0]) for one in chosen}
    filled = document | {name: copy.deepcopy(document.get(name) or {}) for name in sections}
    for one in chosen:
        holder: Any = filled
        for step, inner in zip(one.key, one.key[1:], strict=False):
            _make_room(holder, step)
            if not isinstance(holder[step], dict | list):
                # `efficacy: 0.98` stands for both ends when `efficacy.first` is searched.
                ends = dict.fromkeys(one.siblings if holder[step] is not None else (), holder[step])
                holder[step] = [] if isinstance(inner, int) else ends
            holder = holder[step]
        _make_room(holder, one.key[-1])
        holder[one.key[-1]] = round(values[one.name]) if one.whole else values[one.name]
    return filled


def _make_room(holder: Any, step: Any) -> None:
    if isinstance(holder, dict):
        holder.setdefault(step, None)
    else:
        holder.extend([None] * (step + 1 - len(holder)))


def stand_ins(searched: Sequence[Searched], tries: int) -> Iterator[dict[str, float]]:
    """Stand-ins for values that the spec leaves to the search, so that the rest can be checked."""
    chance = random.Random(0)
    for attempt in range(tries):
        yield {one.name: _stand_in(one, chance.random() if attempt else 0.5) for one in searched}


def _stand_in(searched: Searched, share: float) -> float:
    """The value at this share of the range."""
    if searched.given:
        low, high = searched.given
        return low + share * (high - low)
    # With `any` and no design to ask yet, small legal values are the likeliest to fit together.
    least, most = bounds_of(searched.number)
    low = max(least, min(0, most))
    value = low + (share - 0.5) ** 2 * 4 * min(most - low, 10)
    return value if in_bounds(value, searched.number) else low + min((most - low) / 2, 1)
