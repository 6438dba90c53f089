"""How a spec gives the truth about several named endpoints."""

import operator
from collections.abc import Iterable
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias

from pydantic import Field, model_validator

from phase23.protocol.fields import Model
from phase23.trial.dropout import Dropout, Missing
from phase23.trial.dropout_laws import DropoutByArm, DropoutLaw
from phase23.trial.endpoints import KINDS
from phase23.trial.parts import Part


def _any_of(forms: Iterable[Any]) -> Any:
    return reduce(operator.or_, dict.fromkeys(forms))


if TYPE_CHECKING:
    Control: TypeAlias = Any
    Effect: TypeAlias = Any
    CommonEffect: TypeAlias = Any
else:  # the forms that the kinds of endpoint bring
    Control = _any_of(form for kind in KINDS.values() for form in kind.control_forms)
    _EFFECTS = [form for kind in KINDS.values() for form in kind.effect_forms]
    Effect = _any_of(_EFFECTS)
    # Of all arms. A list in its place is one of the arms' own effects.
    CommonEffect = _any_of(form for form in _EFFECTS if getattr(form, "__origin__", 0) is not list)


class ControlBySubgroup(Model):
    subgroup: Control
    others: Control


class EffectBySubgroup(Model):
    subgroup: Effect
    others: Effect


class Truth(Model):
    control: dict[str, Control | ControlBySubgroup]
    """By endpoint: a mean, a rate or a survival law."""
    experimental: dict[str, list[Effect | EffectBySubgroup] | CommonEffect | EffectBySubgroup] = {}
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
        law = self.control[name]
        if isinstance(law, ControlBySubgroup):
            return law.subgroup if part.in_subgroup else law.others
        return law

    def effect_of(self, name: str, group: int, part: Part) -> Effect | None:
        """None where the group is as the control."""
        given = self.experimental.get(name) if group else None
        item = given[group - 1] if isinstance(given, list) else given
        if isinstance(item, EffectBySubgroup):
            return item.subgroup if part.in_subgroup else item.others
        return item
