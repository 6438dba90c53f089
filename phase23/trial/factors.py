"""The factors that stratify a trial: their keys, their checks and their words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from phase23.protocol.spec import Problem
from phase23.protocol.synopsis import Assumption
from phase23.protocol.wording import and_list
from phase23.stats.arrays import Array, Ints
from phase23.trial.parts import Factor
from phase23.trial.truth import Truth, are_keys_of_a_value

MAX_STRATA = 250  # every simulated trial keeps its sums by stratum


def _distinct(levels: list[str]) -> list[str]:
    if len({" ".join(level.casefold().split()) for level in levels} - {""}) < len(levels):
        raise ValueError("each level needs a name of its own")
    if are_keys_of_a_value(levels):
        raise ValueError("in `truth`, these would be read as the keys of one value; rename one")
    return levels


def _few_enough(factors: dict[str, list[str]]) -> dict[str, list[str]]:
    if (count := math.prod(map(len, factors.values()))) > MAX_STRATA:
        raise ValueError(
            f"these make {count:,} strata, and the limit is {MAX_STRATA}. Merge some levels, or "
            "leave a factor out; `analyze --strata` takes any number"
        )
    return factors


Levels = Annotated[list[str], Field(min_length=2), AfterValidator(_distinct)]
FactorKeys = Annotated[dict[str, Levels], AfterValidator(_few_enough)]


def factors_of(keys: Mapping[str, Sequence[str]]) -> list[Factor]:
    return [Factor(name, tuple(levels)) for name, levels in keys.items()]


def count_strata(factors: Sequence[Factor]) -> int:
    return math.prod(len(factor.levels) for factor in factors)


def level_columns(factors: Sequence[Factor], strata: Array) -> dict[str, Array]:
    """A data file's, for patients of these strata."""
    levels = np.unravel_index(strata, [len(factor.levels) for factor in factors])
    return {factor.name: own for factor, own in zip(factors, levels, strict=True)}


def strata_from(factors: Sequence[Factor], columns: Mapping[str, Array]) -> Ints:
    """The inverse."""
    levels = [columns[factor.name].astype(int) for factor in factors]
    return np.asarray(np.ravel_multi_index(levels, [len(factor.levels) for factor in factors]))


def in_words(factors: Sequence[Factor]) -> str:
    return and_list(f"{factor.name} ({', '.join(factor.levels)})" for factor in factors)


def assumptions(factors: Sequence[Factor], truth: Truth) -> Iterator[Assumption]:
    for factor in factors:
        for level, share in zip(factor.levels, truth.strata[factor.name], strict=True):
            yield Assumption(f"share of patients whose {factor.name} is {level}", share)


def problems(factors: Sequence[Factor], truth: Truth) -> Iterator[Problem]:
    """Keys are within the scenario."""
    names = [factor.name for factor in factors]
    for name in truth.strata:
        if name not in names:
            known = f", which has {and_list(names)}" if names else ""
            yield Problem(("strata", name), f"this is no factor of `trial.strata`{known}")
    for factor in factors:
        yield from _share_problems(factor, truth.strata.get(factor.name))
    for key, split in truth.splits():
        if isinstance(split, dict) and (fault := _fault(factors, split)):
            yield Problem(key, fault)


def _share_problems(factor: Factor, shares: Sequence[float] | None) -> Iterator[Problem]:
    key, count = ("strata", factor.name), len(factor.levels)
    if shares is None:
        example = f"{{{factor.name}: [{', '.join([f'1/{count}'] * count)}]}}"
        yield Problem(("strata",), f"give the share of each level in `truth`, as in {example}")
    elif len(shares) != count:
        yield Problem(key, f"expected {count} shares, for {and_list(factor.levels)}")
    elif abs(sum(shares) - 1) > 1e-6:
        yield Problem(key, f"the shares sum to {sum(shares):.7g}, not to 1; a third can be 1/3")


def _fault(factors: Sequence[Factor], values: Mapping[str, Any]) -> str | None:
    """Of values by stratum."""
    if not factors:
        return "these are no keys of a true value, and values by stratum need `trial.strata`"
    fitting = [factor for factor in factors if factor.by_level(values)]
    if len(fitting) > 1:
        first, names = fitting[0], and_list(factor.name for factor in fitting)
        return f"{names} have these levels; say which, as in {{{first.name}: {{...}}}}"
    if fitting:
        return None
    meant = max(factors, key=lambda one: len(values.keys() & {one.name, *one.levels}))
    if values.keys() == {meant.name} and isinstance(values[meant.name], dict):
        values = values[meant.name]
    if unknown := [name for name in values if name not in meant.levels]:
        return f"'{unknown[0]}' is no level of {in_words([meant])}"
    missing = [level for level in meant.levels if level not in values]
    return f"each level of {meant.name} needs a value, and there is none for {and_list(missing)}"
