"""How a spec gives a boundary: by a family, as values of Z, or for futility on another scale."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from phase23.protocol.fields import MAX_LOOKS, Model, OpenProbability, Probability
from phase23.protocol.spec import Key, Problem
from phase23.stats.arrays import Floats
from phase23.stats.boundaries import (
    BoundRule,
    ConditionalPowerRule,
    Explicit,
    FutilityRule,
    Shape,
    Spending,
)
from phase23.stats.spending import spent
from phase23.trial.effects import ESTIMATES, HazardRatio, Scale

Family = Literal[
    "ld_obf",
    "ld_pocock",
    "hsd",
    "power",
    "exponential",
    "logistic",
    "normal",
    "cauchy",
    "user",
    "final",
    "obrien_fleming",
    "pocock",
    "wang_tsiatis",
    "pampallona_tsiatis",
]
ZValue = Annotated[float, Field(ge=-100, le=100)]
ErrorRate = Annotated[float, Field(ge=1e-9, le=0.5)]

_NAMES = {
    "ld_obf": "Lan-DeMets spending of the O'Brien-Fleming type",
    "ld_pocock": "Lan-DeMets spending of the Pocock type",
    "hsd": "Hwang-Shih-DeCani spending",
    "power": "power spending",
    "exponential": "exponential spending",
    "logistic": "logistic spending",
    "normal": "normal spending",
    "cauchy": "Cauchy spending",
    "user": "piecewise linear spending",
    "final": "a single test at the last look",
    "obrien_fleming": "the O'Brien-Fleming shape",
    "pocock": "the Pocock shape",
    "wang_tsiatis": "the Wang-Tsiatis shape",
    "pampallona_tsiatis": "the Pampallona-Tsiatis shape",
}
# The symbol and range of each family's parameter. The lower end 0 is itself left out.
_PARAMETERS = {
    "hsd": ("γ", -40, 40),
    "power": ("ρ", 0, 50),
    "exponential": ("ν", 0, 1.5),
    "wang_tsiatis": ("Δ", -0.5, 1),
    "pampallona_tsiatis": ("Δ", -0.5, 1),
}
_TWO_POINTS = ("logistic", "normal", "cauchy")
_SHAPES = ("obrien_fleming", "pocock", "wang_tsiatis", "pampallona_tsiatis")


class Boundary(Model):
    _FORMS: ClassVar[Sequence[str]] = ("family", "z")

    family: Family | None = None
    """A spending function or a shape."""
    parameter: float | None = None
    """γ of hsd, ρ of power, ν of exponential, Δ of wang_tsiatis and pampallona_tsiatis."""
    points: Annotated[list[tuple[Probability, Probability]], Field(max_length=MAX_LOOKS)] = []
    """[information fraction, share of the error spent by then]: two for logistic, normal and
    cauchy; any number for user."""
    z: Annotated[list[ZValue | None], Field(max_length=MAX_LOOKS)] | None = None
    """Explicit bounds in place of a family, with null for a look without one."""
    skip: list[Annotated[int, Field(ge=1)]] = []
    """The looks, from 1, at which a family sets no bound."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        forms = [form for form in self._FORMS if getattr(self, form) is not None]
        if len(forms) != 1:
            *others, last = (f"`{form}`" for form in self._FORMS)
            raise ValueError(f"give either {', '.join(others)} or {last}")
        if self.family is None and self.skip:
            raise ValueError(
                f"`skip` goes with a family; in `{forms[0]}`, write null for such a look"
            )
        self._check_parameter()
        self._check_points()
        return self

    def _check_parameter(self) -> None:
        if self.family not in _PARAMETERS:
            if self.parameter is not None:
                raise ValueError(f"only {', '.join(_PARAMETERS)} take a `parameter`")
            return
        symbol, low, high = _PARAMETERS[self.family]
        span = f"from {low} to {high}" if low else f"above 0 and at most {high}"
        if self.parameter is None:
            raise ValueError(f"{self.family} needs a `parameter` ({symbol}), {span}")
        if not low <= self.parameter <= high or self.parameter == low == 0:
            raise ValueError(
                f"the `parameter` {self.parameter:g} is out of range: "
                f"{self.family} needs {symbol} {span}"
            )

    def _check_points(self) -> None:
        steps = np.diff([(0, 0), *self.points, (1, 1)], axis=0)
        if self.family in _TWO_POINTS:
            if len(self.points) != 2 or np.any(steps <= 0):
                raise ValueError(
                    f"{self.family} needs two `points` [fraction, share spent], both increasing "
                    "and strictly between 0 and 1, such as [[0.25, 0.05], [0.5, 0.2]]"
                )
        elif self.family == "user":
            repeated = any(a[0] >= b[0] for a, b in pairwise(self.points))
            if not self.points or repeated or np.any(steps < 0):
                raise ValueError(
                    "user needs `points` [fraction, share spent], with fractions that increase "
                    "and shares that never fall, such as [[0.5, 0.1], [0.75, 0.4]]"
                )
            if any(t in (0, 1) and share != t for t, share in self.points):
                raise ValueError(
                    "`points` give the share of the error spent: 0 at the fraction 0, and 1 at 1"
                )
        elif self.points:
            raise ValueError(f"only {', '.join(_TWO_POINTS)} and user take `points`")

    @property
    def is_shape(self) -> bool:
        return self.family in _SHAPES

    @property
    def is_spending(self) -> bool:
        return self.family is not None and not self.is_shape

    @property
    def form(self) -> str:
        """The key by which it is given."""
        return next(form for form in self._FORMS if getattr(self, form) is not None)

    @property
    def values(self) -> list[float | None] | None:
        """By look, where it is not given by a family."""
        return None if self.family else getattr(self, self.form)

    def has_bound(self, look: int) -> bool:
        """From 0."""
        if self.values is None:
            return look + 1 not in self.skip
        return look < len(self.values) and self.values[look] is not None

    def for_looks(self, numbers: Sequence[float]) -> Self:
        """For other looks than planned, each with its number in the plan, from 0.

        A look added before the planned look k has the number k - ½. It has no listed value, and a
        family skips it if it skips look k.
        """
        if self.values is None:
            skip = [look for look, k in enumerate(numbers, 1) if math.ceil(k) + 1 in self.skip]
            return self.model_copy(update={"skip": skip})
        planned: dict[float, float | None] = dict(enumerate(self.values))
        return self.model_copy(update={self.form: [planned.get(k) for k in numbers]})

    def after(self, looks: int) -> Self:
        """With so many more looks before its own, at which it has no bound."""
        if self.values is not None:
            return self.model_copy(update={self.form: [*[None] * looks, *self.values]})
        skip = [*range(1, looks + 1), *(looks + look for look in self.skip)]
        return self.model_copy(update={"skip": skip})

    def skipping(self, looks: Iterable[int]) -> Self:
        """With no bound of its family at these looks either, counted from 1."""
        return self.model_copy(update={"skip": [*looks, *self.skip]})

    def spending(self, fractions: ArrayLike, total: float) -> Floats:
        """The cumulative error of a spending family."""
        return spent(str(self.family), fractions, total, self.parameter or 0, self.points)

    def rule(self, fractions: ArrayLike, total: float | None) -> BoundRule:
        """For the solver. `fractions` are the spending times of all looks, and end at 1."""
        if self.z is not None:
            return Explicit(tuple(self.z))
        assert total is not None, "`problems` asks for the error rate"
        if self.is_shape:
            delta = 0.5 if self.family == "pocock" else self.parameter or 0
            return Shape(delta, total, tuple(look - 1 for look in self.skip))
        if self.family == "final":  # even where an earlier look has the full information
            return Spending((*[None] * (np.size(fractions) - 1), total))
        errors = enumerate(self.spending(fractions, total).tolist(), 1)
        return Spending(tuple(None if look in self.skip else error for look, error in errors))

    def problems(self, key: Key, looks: int, total: float | None) -> Iterator[Problem]:
        """Whether the boundary at `key` fits this many looks, and has the alpha that it needs."""
        if self.z is not None and len(self.z) != looks:
            yield Problem((*key, "z"), f"expected {looks} values, one for each look")
        elif self.z is not None and self.z[-1] is None:
            yield Problem((*key, "z"), "the last look needs an efficacy bound")
        yield from self._family_problems(key, looks, total, "alpha")

    def _family_problems(
        self, key: Key, looks: int, total: float | None, error: str
    ) -> Iterator[Problem]:
        if self.family and total is None:
            yield Problem(key, f"a family needs `{error}`; give it, or give explicit bounds as `z`")
        if any(look >= looks for look in self.skip):
            yield Problem((*key, "skip"), f"only looks before the last ({looks}) can be skipped")

    def describe(self) -> str:
        """Such as "Hwang-Shih-DeCani spending (γ = -2)"."""
        if self.family is None:
            return "explicit values"
        if self.family in _PARAMETERS:
            return f"{_NAMES[self.family]} ({_PARAMETERS[self.family][0]} = {self.parameter:g})"
        shares = ", ".join(
            f"{100 * share:.4g}% of the error by the information fraction {t:.4g}"
            if index == 0
            else f"{100 * share:.4g}% by {t:.4g}"
            for index, (t, share) in enumerate(self.points)
        )
        return _NAMES[self.family] + (f" ({shares})" if shares else "")


class Conversion(NamedTuple):
    """What turns an effect into a value of Z."""

    scale: Scale
    information: float  # at the fraction 1, in the unit that the scale's drift is for
    alternative: float | None = None  # the effect that the trial is planned for

    def mean_z(self, effect: float, fraction: float = 1) -> float:
        return self.scale.drift(effect) * math.sqrt(fraction * self.information)


Difference = Annotated[float, Field(ge=-1e12, le=1e12)]
Ratios = Annotated[list[HazardRatio | None], Field(max_length=MAX_LOOKS)]


class FutilityBoundary(Boundary):
    _FORMS = ("family", "z", *ESTIMATES, "conditional_power")

    hazard_ratio: Ratios | None = None
    """In place of `z`: the trial stops if the estimated hazard ratio is worse than this."""
    difference: Annotated[list[Difference | None], Field(max_length=MAX_LOOKS)] | None = None
    """Or if the estimated difference, experimental less control, is worse than this."""
    odds_ratio: Ratios | None = None
    risk_ratio: Ratios | None = None
    rate_ratio: Ratios | None = None
    conditional_power: (
        Annotated[list[OpenProbability | None], Field(max_length=MAX_LOOKS)] | None
    ) = None
    """Or if the chance of reaching the last look's efficacy bound is below this."""
    assuming: Literal["estimate", "alternative"] = "estimate"
    """The effect in that chance: the estimate so far, or that which the trial is planned for."""
    binding: bool = False
    """Whether the efficacy bounds count on every trial that crosses this one being stopped."""
    one_sided: bool = False
    """With a two-sided alpha: the bound applies to Z itself, and is not an inner wedge on |Z|."""

    @model_validator(mode="after")
    def _assumes_only_for_conditional_power(self) -> Self:
        if self.assuming != "estimate" and self.conditional_power is None:
            raise ValueError("`assuming` goes with `conditional_power`")
        return self

    @property
    def effects(self) -> list[float | None] | None:
        """By look, where the bound is on the estimate."""
        return self.values if self.form in ESTIMATES else None

    @property
    def is_converted(self) -> bool:
        """Whether its values are on another scale than Z's."""
        return self.family is None and self.z is None

    def futility_rule(
        self, fractions: Floats, beta: float | None, conversion: Conversion | None
    ) -> FutilityRule:
        """`rule`, for every form."""
        if not self.is_converted:
            return self.rule(fractions, beta)
        if self.conditional_power is not None and self.assuming == "estimate":
            return ConditionalPowerRule(tuple(self.conditional_power))
        assert conversion is not None, "`problems` refuses these forms without a scale"
        if self.conditional_power is not None:
            assert conversion.alternative is not None, "and this one without an alternative"
            assumed = conversion.mean_z(conversion.alternative)
            return ConditionalPowerRule(tuple(self.conditional_power), assumed)
        pairs = zip(self.effects or (), fractions, strict=False)
        return Explicit(tuple(None if e is None else conversion.mean_z(e, t) for e, t in pairs))

    def problems(
        self,
        key: Key,
        looks: int,
        total: float | None,
        scale: str | None = None,
        has_alternative: bool = False,
    ) -> Iterator[Problem]:
        """Here `total` is beta. A design that gives `Stopping` a conversion names its `scale`."""
        if self.values and len(self.values) != looks - 1:
            message = f"expected {looks - 1} values, one for each look but the last, or none"
            yield Problem((*key, self.form), message)
        if self.is_converted and scale is None:
            yield Problem((*key, self.form), "this design takes futility bounds as `z` or a family")
        elif self.effects is not None and self.form != scale:
            yield Problem((*key, self.form), f"this endpoint's effect is a `{scale}`")
        elif self.assuming == "alternative" and not has_alternative:
            message = "this needs `sized_for` to name a scenario with one effect, and a benefit"
            yield Problem((*key, "assuming"), message)
        yield from self._family_problems(key, looks, total, "beta")


def listed(bounds: Sequence[float] | Floats) -> list[float | None]:
    """Bounds for `derived` and tables: None where a look has none."""
    return [float(bound) if np.isfinite(bound) else None for bound in bounds]
