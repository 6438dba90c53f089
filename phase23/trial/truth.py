"""How a spec gives the truth about several named endpoints."""

import operator
from collections.abc import Collection, Iterable, Iterator
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias

from pydantic import BeforeValidator, Field, model_validator
from pydantic_core import PydanticKnownError
from typing_extensions import TypeAliasType

from phase23.protocol.fields import Model, Probability, by_levels_of
from phase23.protocol.spec import Key
from phase23.trial.dropout import Dropout, Missing
from phase23.trial.dropout_laws import DropoutByArm, DropoutLaw
from phase23.trial.endpoints import KINDS
from phase23.trial.parts import Factor, Part


def _any_of(forms: Iterable[Any]) -> Any:
    return reduce(operator.or_, dict.fromkeys(forms))


_CONTROLS = [form for kind in KINDS.values() for form in kind.control_forms]
_EFFECTS = [form for kind in KINDS.values() for form in kind.effect_forms]
_KEYS = [
    {"subgroup", "others"},
    *(getattr(one, "model_fields", ()) for one in _CONTROLS + _EFFECTS),
]


def are_keys_of_a_value(names: Collection[str]) -> bool:
    """As `median` and `shape` are. Other names are taken for the levels of a stratum."""
    return any(all(name in keys for name in names) for keys in _KEYS)


def _by_levels(values: Any) -> Any:
    if isinstance(values, dict) and are_keys_of_a_value(values):
        raise PydanticKnownError("dict_type")
    return values


# Each level has what could stand in the place of the whole.
_BY_STRATUM = BeforeValidator(_by_levels), by_levels_of("trial.strata")

if TYPE_CHECKING:
    Control: TypeAlias = Any
    ControlItem: TypeAlias = Any
    Effect: TypeAlias = Any
    EffectItem: TypeAlias = Any
    Effects: TypeAlias = Any
else:  # the forms that the kinds of endpoint bring

    def _or_by_stratum(name: str, *forms: Any) -> Any:
        return TypeAliasType(name, _any_of([*forms, Annotated[dict[str, name], *_BY_STRATUM]]))

    Control = _or_by_stratum("Control", *_CONTROLS)
    Effect = _or_by_stratum("Effect", *_EFFECTS)


class ControlBySubgroup(Model):
    subgroup: Control
    others: Control


class EffectBySubgroup(Model):
    subgroup: Effect
    others: Effect


if not TYPE_CHECKING:
    ControlItem = _or_by_stratum("ControlItem", *_CONTROLS, ControlBySubgroup)
    EffectItem = _or_by_stratum("EffectItem", *_EFFECTS, EffectBySubgroup)
    # A list in the place of all arms' effect is one of the arms' own effects.
    _COMMON = [form for form in _EFFECTS if getattr(form, "__origin__", 0) is not list]
    Effects = _or_by_stratum("Effects", list[EffectItem], *_COMMON, EffectBySubgroup)

BySubgroup = ControlBySubgroup | EffectBySubgroup


class Truth(Model):
    control: dict[str, ControlItem]
    """By endpoint: a mean, a rate or a survival law; or one for each level of a stratum."""
    experimental: dict[str, Effects] = {}
    """By endpoint: a mean, a rate or a hazard ratio for each arm, or one for all. An endpoint that
    is left out is as on the control."""
    correlation: dict[str, dict[str, Annotated[float, Field(gt=-1, lt=1)]]] = {}
    """Such as {A: {B: 0.5}}: of the standard normals behind two endpoints."""
    dropout_hazard: Dropout = 0
    """Dropout censors survival, and loses the outcomes that are not yet known."""
    dropout: DropoutLaw | DropoutByArm | None = None
    """In place of its hazard: such as {share: 0.1, at: 12}, or a survival law."""
    missing: Missing = 0
    """The chance that a mean's or a rate's outcome is never obtained."""
    prevalence: float | None = None
    """The share of patients who are in the subgroup."""
    strata: dict[str, list[Probability]] = {}
    """By factor of `trial.strata`: the share of the patients at each level."""

    @model_validator(mode="after")
    def _has_one_dropout(self) -> Self:
        if self.dropout and "dropout_hazard" in self.model_fields_set:
            raise ValueError(
                "give `dropout` or `dropout_hazard`, not both. A scenario removes the one that "
                "`truth` has with null"
            )
        return self

    @property
    def dropout_key(self) -> str | None:
        """Under which it has any dropout."""
        return next((key for key in ("dropout", "dropout_hazard") if getattr(self, key)), None)

    def control_of(self, name: str, part: Part) -> Control:
        return _own(self.control[name], part)

    def effect_of(self, name: str, group: int, part: Part) -> Effect | None:
        """None where the group is as the control."""
        given = self.experimental.get(name) if group else None
        while isinstance(given, dict):
            given = part.own(given)
        return _own(given[group - 1] if isinstance(given, list) else given, part)

    def control_splits(self, name: str, part: Part) -> tuple[bool, list[Factor]]:
        """Whether a part's value is given by subgroup, and by which factors."""
        item, by_subgroup, factors = self.control[name], False, []
        while isinstance(item, dict | BySubgroup):
            if isinstance(item, dict):
                factors += [factor for factor, _ in part.levels if factor.by_level(item)]
            by_subgroup |= isinstance(item, BySubgroup)
            item = _within(item, part)
        return by_subgroup, factors

    def splits(self) -> Iterator[tuple[Key, BySubgroup | dict[str, Any]]]:
        """Wherever values are given by subgroup or by stratum."""
        for block in ("control", "experimental"):
            for name, item in getattr(self, block).items():
                yield from _splits((block, name), item)

    def lists_by_arm(self) -> Iterator[tuple[Key, list[Any]]]:
        for name, item in self.experimental.items():
            yield from _lists(("experimental", name), item)


def _within(split: BySubgroup | dict[str, Any], part: Part) -> Any:
    if isinstance(split, dict):
        return part.own(split)
    return split.subgroup if part.in_subgroup else split.others


def _own(item: Any, part: Part) -> Any:
    while isinstance(item, dict | BySubgroup):
        item = _within(item, part)
    return item


def _splits(key: Key, item: Any) -> Iterator[tuple[Key, BySubgroup | dict[str, Any]]]:
    for index, one in enumerate(item) if isinstance(item, list) else ():
        yield from _splits((*key, index), one)
    if not isinstance(item, dict | BySubgroup):
        return
    yield key, item
    values = dict(item)
    if len(values) == 1 and isinstance(by_level := next(iter(values.values())), dict):
        key, values = (*key, *values), by_level  # they stand under the name of their factor
    for step, one in values.items():
        yield from _splits((*key, step), one)


def _lists(key: Key, item: Any) -> Iterator[tuple[Key, list[Any]]]:
    if isinstance(item, list):
        yield key, item
    for level, one in item.items() if isinstance(item, dict) else ():
        yield from _lists((*key, level), one)
