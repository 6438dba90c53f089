"""The parts of a population in which the truth may differ: by subgroup, and by stratum."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from phase23.protocol.wording import and_list


class Factor(NamedTuple):
    """Each combination of the factors' levels is a stratum."""

    name: str
    levels: tuple[str, ...]

    def by_level(self, values: Mapping[str, Any]) -> Mapping[str, Any] | None:
        """Values that are given by its levels, as they are or under its name; None for others."""
        values = values[self.name] if values.keys() == {self.name} else values
        return values if isinstance(values, dict) and values.keys() == set(self.levels) else None


Levels = tuple[tuple[Factor, str], ...]


@dataclass(frozen=True)
class Part:
    """Patients who have one law on each arm. An endpoint hands it on, and never looks into it."""

    in_subgroup: bool = False
    levels: Levels = ()  # of the factors on which the truth depends

    def own(self, values: Mapping[str, Any]) -> Any:
        """Among values by stratum."""
        found = ((factor.by_level(values), level) for factor, level in self.levels)
        return next(by_level[level] for by_level, level in found if by_level)

    def moved(self, factor: Factor, level: str) -> Self:
        levels = ((one, level if one == factor else own) for one, own in self.levels)
        return replace(self, levels=tuple(levels))

    def words(self, by_subgroup: bool, factors: Collection[Factor]) -> str:
        words = ""
        if by_subgroup:
            words = " in the subgroup" if self.in_subgroup else " outside the subgroup"
        levels = [f"{one.name} is {level}" for one, level in self.levels if one in factors]
        return f"{words} where {and_list(levels)}" if levels else words
