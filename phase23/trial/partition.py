"""How a subgroup and the strata divide a trial's patients, under one truth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

from phase23.trial.parts import Factor, Levels, Part
from phase23.trial.truth import EffectBySubgroup, Truth


@dataclass(frozen=True)
class Partition:
    truth: Truth
    _: KW_ONLY
    has_subgroup: bool = False
    factors: Sequence[Factor] = ()  # that stratify the trial

    @cached_property
    def _varying(self) -> list[Factor]:
        """The factors on which the truth depends. The others make strata, but no parts."""
        splits = [split for _, split in self.truth.splits() if isinstance(split, dict)]
        return [factor for factor in self.factors if any(map(factor.by_level, splits))]

    def _combinations(self, factors: Sequence[Factor]) -> dict[Levels, float]:
        """Of their levels, with their shares. The factors are independent."""
        found: dict[Levels, float] = {(): 1}
        for factor in factors:
            shares = self.truth.strata[factor.name]
            found = {
                (*earlier, (factor, level)): so_far * share / sum(shares)
                for earlier, so_far in found.items()
                for level, share in zip(factor.levels, shares, strict=True)
            }
        return found

    @cached_property
    def shares(self) -> dict[Part, float]:
        """Of all patients, by part."""
        inner = self.truth.prevalence or 0
        sides = {False: 1 - inner, True: inner} if self.has_subgroup else {False: 1}
        return {
            Part(in_subgroup, levels): of_side * share
            for in_subgroup, of_side in sides.items()
            for levels, share in self._combinations(self._varying).items()
        }

    @property
    def parts(self) -> list[Part]:
        return list(self.shares)

    @property
    def strata(self) -> list[tuple[float, int]]:
        """For each, its share of the patients, and the index of its part outside any subgroup."""
        places = {part: index for index, part in enumerate(self.parts)}
        return [
            (share, places[Part(levels=tuple(one for one in levels if one[0] in self._varying))])
            for levels, share in self._combinations(self.factors).items()
        ]

    def _side(self, in_subgroup: bool) -> dict[Part, float]:
        """The shares among the subgroup's patients, or among the others."""
        found = self._combinations(self._varying).items()
        return {Part(in_subgroup, levels): share for levels, share in found if share}

    @property
    def populations(self) -> list[dict[Part, float]]:
        """For each that is tested, the shares of the parts that have patients."""
        everyone = {part: share for part, share in self.shares.items() if share}
        return [everyone, self._side(True)] if self.has_subgroup else [everyone]

    def _told_apart(self, words: Callable[[Part], str]) -> dict[Part, str]:
        found: dict[str, Part] = {}
        for part in sorted(self.parts, key=lambda part: not part.in_subgroup):
            found.setdefault(words(part), part)
        return {part: where for where, part in found.items()}

    def _telling(self, values: Mapping[Part, Any]) -> list[Factor]:
        """The factors on which these depend."""
        return [
            factor
            for factor in self._varying
            if any(values[one] != values[one.moved(factor, factor.levels[0])] for one in values)
        ]

    def _as_item(self, by_part: Mapping[Part, Any]) -> Any:
        """An arm's values as `experimental` has them."""
        factors = self._telling(by_part)
        others = self._by_levels(by_part, self.parts[0], factors)
        if not self.has_subgroup:
            return others
        subgroup = self._by_levels(by_part, self.parts[-1], factors)
        return EffectBySubgroup(subgroup=subgroup, others=others)

    def _by_levels(self, by_part: Mapping[Part, Any], part: Part, factors: Sequence[Factor]) -> Any:
        """Those of the parts that differ from this one in these factors alone."""
        if not factors:
            return by_part[part]
        first, *others = factors
        own = {
            one: self._by_levels(by_part, part.moved(first, one), others) for one in first.levels
        }
        is_plain = sum(bool(factor.by_level(own)) for factor in self.factors) == 1
        return own if is_plain else {first.name: own}
