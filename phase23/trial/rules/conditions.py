"""That a measure of an arm, or of a population, is at least as good as a threshold."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, create_model, model_validator
from scipy.special import ndtr, ndtri

from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.fields import AsWritten, OpenProbability
from phase23.protocol.spec import Key, Problem, unknown_endpoint
from phase23.stats.arrays import Array, Bools, Floats
from phase23.trial.endpoints import KINDS, Endpoint
from phase23.trial.endpoints.endpoint import Value
from phase23.trial.rules.rule import TIE, Floor, Place, Rule, Setting
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.boundary import ZValue
from phase23.trial.testing.hypotheses import Comparisons, has_outcomes

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

POWER = "conditional_power"
P_VALUE = "p_value"
Assumed = Value | Literal["observed"]

_OF_KINDS = {name: one for kind in KINDS.values() for name, one in kind.measures.items()}
_MEASURES = ("z", P_VALUE, *_OF_KINDS, POWER)


class _CommonKeys(AsWritten):
    of: str | None = None
    z: ZValue | None = None
    p_value: OpenProbability | None = None
    """Of the endpoint's own one-sided test."""
    conditional_power: OpenProbability | None = None
    effect: Assumed = "observed"
    """The difference or hazard ratio that conditional power assumes."""

    @model_validator(mode="after")
    def _has_a_measure(self) -> Self:
        if not self.thresholds:
            raise ValueError(f"a condition needs one of {', '.join(_MEASURES)}")
        return self

    @property
    def thresholds(self) -> dict[str, float]:
        given = {measure: getattr(self, measure) for measure in _MEASURES}
        return {measure: value for measure, value in given.items() if value is not None}


if TYPE_CHECKING:
    ConditionKeys = _CommonKeys
else:
    ConditionKeys = create_model(
        "ConditionKeys",
        __base__=_CommonKeys,
        __module__=__name__,
        __doc__="Each measure that is given must be at least as good as this.",
        **{name: (one.threshold | None, None) for name, one in _OF_KINDS.items()},
    )

Conditions = ConditionKeys | Annotated[list[ConditionKeys], Field(min_length=1)]


def keyed(key: str, given: Conditions | None) -> list[tuple[Key, ConditionKeys]]:
    if isinstance(given, list):
        return [((key, index), one) for index, one in enumerate(given)]
    return [((key,), given)] if given else []


def conditions_of(key: str, given: Conditions | None, setting: Setting) -> list["Condition"]:
    return [
        Condition(setting.endpoints[one.of or setting.tested.name], *each, assumed(one.effect), at)
        for at, one in keyed(key, given)
        for each in one.thresholds.items()
    ]


def assumed(effect: Any) -> float | None:
    return None if isinstance(effect, str) else effect


def effect_problems(key: Key, effect: float | None, tested: Endpoint) -> Iterator[Problem]:
    if effect is not None and not tested.effect_of(effect) > tested.null_effect:
        message = f"expected `observed`, or a {tested.scale_words} that is a benefit"
        yield Problem((*key, "effect"), message)


class Condition(NamedTuple):
    endpoint: Endpoint
    measure: str
    threshold: float
    effect: float | None = None  # that conditional power assumes; by default, the one observed
    key: Key = ()  # within its look

    def problems(self, plan: "Plan") -> Iterator[Problem]:
        name, tested = self.endpoint.name, plan.targets[0].endpoint
        if self.measure not in (fitting := ["z", P_VALUE, *self.endpoint.measures, POWER]):
            way_out = f"use one of {', '.join(fitting)}, or name another endpoint with `of`"
            yield Problem((*self.key, self.measure), f"`{name}` is {self.endpoint.kind}: {way_out}")
        if self.measure == POWER and name != tested.name:
            message = f"conditional power is that of the tested endpoint, {tested.name}"
            yield Problem((*self.key, "of"), message)
        yield from effect_problems(self.key, self.effect, tested)

    def value(self, plan: "Plan", snapshot: Snapshot) -> Floats:
        """By hypothesis and trial; NaN where there is no outcome to judge."""
        name, measure = self.endpoint.name, self.endpoint.measures.get(self.measure)
        if self.measure == POWER:
            value = plan.tests[0].prospect(snapshot, self.effect).by_hypothesis()
        elif self.measure == P_VALUE:
            value = ndtr(-Comparisons.of(snapshot, name).z)
        else:
            value = Comparisons.of(snapshot, name)(measure.attribute if measure else "z")
        if measure and measure.is_own:
            return value
        return np.where(has_outcomes(snapshot, name), value, np.nan)

    @property
    def floor(self) -> Floor | None:
        """What it asks of the endpoint's Z or effect, if it is of one of them."""
        if self.measure == "z":
            return Floor(self.threshold, is_effect=False)
        if self.measure == P_VALUE:
            return Floor(-float(ndtri(self.threshold)), is_effect=False)
        if self.measure == self.endpoint.scale:
            return Floor(self.endpoint.effect_of(self.threshold), is_effect=True)
        return None

    @property
    def _sign(self) -> int:
        if self.measure == P_VALUE:
            return -1
        return self.endpoint.sign if self.measure in self.endpoint.measures else 1

    def is_met(self, value: Floats) -> Bools:
        """No condition is met without data."""
        return self._sign * (value - self.threshold) >= -TIE * max(abs(self.threshold), 1e-3)

    @property
    def measure_words(self) -> str:
        name, measure = self.endpoint.name, self.endpoint.measures.get(self.measure)
        if self.measure == POWER:
            effect = (
                "the effect observed" if self.effect is None else f"an effect of {self.effect:g}"
            )
            return f"the conditional power at {effect}"
        if self.measure == P_VALUE:
            return f"the one-sided p-value for {name}"
        if measure is None:
            return f"Z for {name}"
        if self.measure == self.endpoint.scale:
            return f"the {self.endpoint.scale_words} for {name}"
        return f"the {self.measure.replace('_', ' ')} {'of' if measure.is_own else 'for'} {name}"

    @property
    def words(self) -> str:
        """Such as "the rate of toxicity is at most 0.4"."""
        return (
            f"{self.measure_words} is at {'least' if self._sign > 0 else 'most'} {self.threshold:g}"
        )


@dataclass(frozen=True)
class ByConditions(Rule):
    """A rule by which a hypothesis goes on only if it meets all the conditions under its key."""

    conditions: Sequence[Condition]

    @classmethod
    def name_problems(cls, keys: Any, setting: Setting) -> Iterator[Problem]:
        for at, one in keyed(cls.key, getattr(keys, cls.key)):
            yield from unknown_endpoint((*at, "of"), one.of, setting.endpoints)

    def problems(self, place: Place) -> Iterator[Problem]:
        for condition in self.conditions:
            yield from condition.problems(place.plan)

    @property
    def needs(self) -> Mapping[Key, Collection[str]]:
        return {condition.key: [condition.endpoint.name] for condition in self.conditions}

    @property
    def reads_bounds(self) -> bool:
        return any(condition.measure == POWER for condition in self.conditions)

    def values(self, place: Place, snapshot: Snapshot) -> Floats:
        """By condition, hypothesis and trial."""
        return np.array([condition.value(place.plan, snapshot) for condition in self.conditions])

    def keeps(self, values: Array) -> Bools:
        pairs = zip(self.conditions, values, strict=True)
        return np.logical_and.reduce([condition.is_met(value) for condition, value in pairs])

    def observed(self, place: Place, before: Snapshot) -> Mapping[str, Array]:
        names = (condition.measure_words for condition in self.conditions)
        return dict(zip(names, self.values(place, before), strict=True))

    @property
    def conditions_in_words(self) -> str:
        return " and ".join(condition.words for condition in self.conditions)

    def tables(
        self, place: Place, before: Snapshot, after: Snapshot, names: Sequence[str]
    ) -> Iterator[Table]:
        rows: list[list[Cell]] = []
        for condition, own in zip(self.conditions, self.values(place, before), strict=True):
            for index in np.flatnonzero(before.open_hypotheses).tolist():
                seen = None if np.isnan(own[index, 0]) else float(own[index, 0])
                is_met = "yes" if condition.is_met(own)[index, 0] else "no"
                rows.append([condition.words, names[index], seen, is_met])
        yield Table("Conditions", ["To go on", "Arm", "Observed", "Met"], rows)
