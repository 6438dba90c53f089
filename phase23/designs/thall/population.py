"""The patients' covariates, and the terms through which they enter a regression."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, model_validator
from scipy.special import ndtri

from phase23.protocol.fields import Model, Positive
from phase23.stats.arrays import Floats, Ints

MAX_COVARIATES = 30
MAX_SUBGROUPS = 10_000
SHARE = "percent"
RESERVED = ("arm", "entry", "event", "id", "time", "toxicity")  # columns of a trial's data
_QUANTILES = (np.arange(50) + 0.5) / 50

Value = TypeVar("Value")


def _lower_keys(mapping: dict[str, Value]) -> dict[str, Value]:
    lowered = {name.lower(): value for name, value in mapping.items()}
    if len(lowered) < len(mapping):
        raise ValueError("two names differ only in letter case")
    return lowered


# Covariates are named in several places of a spec, and in the data. Letter case does not matter.
Name = Annotated[str, AfterValidator(lambda name: name.lower())]
ByName = AfterValidator(_lower_keys)
Two = tuple[float, float]


class Continuous(Model):
    by: Name | None = None
    """A column of the table. The distribution is then a list: one for each value, ascending."""
    uniform: Two | list[Two] | None = None
    """The lowest and the highest value."""
    normal: Two | list[Two] | None = None
    """The mean and the standard deviation."""

    @model_validator(mode="after")
    def _is_one_distribution(self) -> Self:
        if (self.uniform is None) == (self.normal is None):
            raise ValueError("give one of `uniform` and `normal`")
        if self.uniform is not None and any(low > high for low, high in self.pairs()):
            raise ValueError("`uniform` takes the lowest value first")
        if self.normal is not None and any(sd <= 0 for _, sd in self.pairs()):
            raise ValueError("`normal` needs a positive standard deviation")
        return self

    def pairs(self) -> list[Two]:
        given = self.uniform or self.normal or []
        return given if isinstance(given, list) else [given]


class Term(Model):
    covariate: Name
    power: Annotated[float, Field(ge=-3, le=3)] = 1
    """Of a fractional polynomial; 0 stands for the logarithm."""

    def needs_positive(self) -> bool:
        return self.power <= 0 or not float(self.power).is_integer()

    def label(self) -> str:
        if self.power == 0:
            return f"log({self.covariate})"
        return self.covariate if self.power == 1 else f"{self.covariate}^{self.power:g}"


class Effect(Term):
    mean: float
    """Of the normal prior. It is also the true value in simulations."""
    sd: Annotated[Positive, Field(ge=1e-50, le=1e50)]  # a power of a covariate can have any scale


class Population(Model):
    columns: Annotated[list[Name], Field(max_length=MAX_COVARIATES + 1)] = [SHARE]
    """The covariates that allocation balances, and `percent`."""
    rows: Annotated[list[list[float]], Field(min_length=1, max_length=MAX_SUBGROUPS)] = [[100]]
    """One for each subgroup. The percentages are scaled to sum to 100."""
    continuous: Annotated[dict[str, Continuous], Field(max_length=MAX_COVARIATES), ByName] = {}

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        names = [*self.columns, *self.continuous]
        if SHARE not in self.columns:
            raise ValueError(f"`columns` must include {SHARE}, each subgroup's share")
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the name {name} is used twice")
            if name in RESERVED:
                raise ValueError(f"a covariate cannot be called {name}: trial data use that name")
        for number, row in enumerate(self.rows, 1):
            if len(row) != len(self.columns):
                raise ValueError(f"row {number} needs {len(self.columns)} values, one a column")
        if self.column(SHARE).min() < 0 or self.column(SHARE).sum() <= 0:
            raise ValueError("no percent can be negative, and at least one must be positive")
        return self

    @model_validator(mode="after")
    def _has_a_distribution_for_each_level(self) -> Self:
        for name, covariate in self.continuous.items():
            if covariate.by is not None and covariate.by not in self.factors():
                columns = ", ".join(self.factors()) or "there are none"
                raise ValueError(f"`by` of {name} must be a column of the table ({columns})")
            wanted = 1 if covariate.by is None else len(self.values(covariate.by))
            if len(covariate.pairs()) != wanted:
                raise ValueError(
                    f"{name} needs {wanted} distributions, one for each value of {covariate.by}"
                    if covariate.by
                    else f"{name} needs one pair of numbers, or else `by`"
                )
        return self

    def total_percent(self) -> float:
        return float(self.column(SHARE).sum())

    def shares(self) -> Floats:
        return self.column(SHARE) / self.total_percent()

    def factors(self) -> list[str]:
        return [name for name in self.columns if name != SHARE]

    def names(self) -> list[str]:
        return [*self.factors(), *self.continuous]

    def column(self, name: str) -> Floats:
        place = self.columns.index(name)
        return np.array([row[place] for row in self.rows], dtype=float)

    def is_binary(self, name: str) -> bool:
        return name in self.factors() and set(self.column(name)) <= {0, 1}

    def values(self, factor: str) -> Floats:
        return np.array([0.0, 1.0]) if self.is_binary(factor) else np.unique(self.column(factor))

    def levels(self, factor: str) -> Ints:
        """Each subgroup's place among the factor's values."""
        return np.searchsorted(self.values(factor), self.column(factor))

    def distribution(self, name: str) -> Floats:
        """Any covariate by subgroup, as origin + scale × a standard uniform or normal draw."""
        if name not in self.continuous:
            return np.column_stack([self.column(name), np.zeros(len(self.rows))])
        covariate = self.continuous[name]
        pairs = np.array(covariate.pairs(), dtype=float)
        if covariate.uniform is not None:
            pairs[:, 1] -= pairs[:, 0]
        return pairs[self.levels(covariate.by) if covariate.by else np.zeros(len(self.rows), int)]

    def is_normal(self, name: str) -> bool:
        return name in self.continuous and self.continuous[name].normal is not None

    def is_positive(self, name: str) -> bool:
        origin, scale = self.distribution(name).T
        return not self.is_normal(name) and bool(((origin >= 0) & (origin + scale > 0)).all())

    def coded(self, term: Term, values: ArrayLike) -> Floats:
        """A 0/1 covariate as -1/+1 (section 2.4), and any other to its power."""
        values = np.asarray(values, dtype=float)
        if self.is_binary(term.covariate):
            return 2 * values - 1
        return np.log(values) if term.power == 0 else values**term.power

    def spread(self, term: Term) -> float:
        """Roughly the term's standard deviation over the patients."""
        origin, scale = self.distribution(term.covariate).T
        draws = ndtri(_QUANTILES) if self.is_normal(term.covariate) else _QUANTILES
        values = self.coded(term, origin[:, None] + scale[:, None] * draws)
        mean = self.shares() @ values.mean(axis=1)
        return float(np.sqrt(self.shares() @ ((values - mean) ** 2).mean(axis=1)))

    def linear(self, effects: Sequence[Effect], patient: Mapping[str, float]) -> float:
        """β·z at the prior means."""
        return sum(e.mean * float(self.coded(e, patient[e.covariate])) for e in effects)
