"""A truth, as it applies to the endpoints and the arms of one trial."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from phase23.protocol.fields import remember_last
from phase23.protocol.spec import Problem, in_rounds, unknown_endpoint
from phase23.protocol.synopsis import Assumption
from phase23.stats.arrays import Bools, Floats
from phase23.trial import factors as stratification
from phase23.trial import synopsis
from phase23.trial.dropout import by_group, by_group_problems
from phase23.trial.dropout_laws import Dropouts, dropout_assumptions
from phase23.trial.endpoints import Endpoint
from phase23.trial.endpoints.truth_model import Lag, Spread
from phase23.trial.partition import Partition
from phase23.trial.parts import Part
from phase23.trial.truth import BySubgroup, Truth

ByArm = Callable[["Scenario", int, Part], Any]


class TrueEffects(NamedTuple):
    """By hypothesis."""

    values: Floats  # θ, positive for a benefit
    is_single: Bools  # one number describes it: for survival, the hazards are proportional


def on_the_edge(effects: Floats, null: float) -> Floats:
    """An effect on the edge of the null hypothesis stays on it, whatever the rounding."""
    return np.where(np.abs(effects - null) <= 1e-12 + 1e-9 * abs(null), null, effects)


def _differ_by_stratum(effects: Mapping[Part, float]) -> bool:
    by_side = {part.in_subgroup: effect for part, effect in effects.items()}
    return any(abs(one - by_side[part.in_subgroup]) > 1e-9 for part, one in effects.items())


@dataclass(frozen=True)
class Scenario(Partition):
    endpoints: Mapping[str, Endpoint]
    arms: int

    @cached_property
    def correlation(self) -> Floats:
        names, matrix = list(self.endpoints), np.eye(len(self.endpoints))
        for one, others in self.truth.correlation.items():
            for other, value in others.items():
                pair = names.index(one), names.index(other)
                matrix[pair] = matrix[pair[::-1]] = value
        return matrix

    @cached_property
    def dropouts(self) -> Dropouts:
        if self.truth.dropout:
            return Dropouts.of(self.truth.dropout, self.arms)
        return Dropouts.at_hazards(by_group(self.truth.dropout_hazard, self.arms))

    @cached_property
    def missing(self) -> Floats:
        return by_group(self.truth.missing, self.arms)

    # Values by part

    @property
    def cells(self) -> list[tuple[int, Part]]:
        """Every group in the first part, then in the second, and so on."""
        return [(group, part) for part in self.parts for group in range(self.arms + 1)]

    def by_group(self, by_cell: Floats) -> Floats:
        """The mean over all patients."""
        return np.dot(list(self.shares.values()), by_cell.reshape(-1, self.arms + 1))

    @cached_property
    def controls(self) -> dict[str, list[Any]]:
        """By endpoint, the control's value in each part."""
        control_of = self.truth.control_of
        return {name: [control_of(name, part) for part in self.parts] for name in self.endpoints}

    def control_parts(self, name: str) -> Mapping[Part, str]:
        """One for each value that the control has on an endpoint, with words that say where."""
        return self._told_apart(lambda part: part.words(*self.truth.control_splits(name, part)))

    def arm_parts(self, name: str, shown: ByArm | None = None) -> Mapping[Part, str]:
        """The same for what is shown of the arms, which by default is the endpoint's `value_of`."""
        shown, arms = shown or self.endpoints[name].value_of, range(1, self.arms + 1)
        values = {part: [shown(self, arm, part) for arm in arms] for part in self.parts}
        factors = self._telling(values)
        return self._told_apart(lambda part: part.words(self.has_subgroup, factors))

    # Effects

    def given_effects(self, name: str, part: Part) -> list[Any]:
        items = (self.truth.effect_of(name, arm + 1, part) for arm in range(self.arms))
        return [item for item in items if item is not None]

    def effects(self, name: str) -> TrueEffects:
        """A population's is the mean of its parts', by their shares of the patients."""
        if name not in self._effects:
            endpoint = self.endpoints[name]
            found = [
                endpoint.mean_effect(self, arm + 1, shares)
                for shares in self.populations
                for arm in range(self.arms)
            ]
            values, is_single = (np.array(column) for column in zip(*found, strict=True))
            self._effects[name] = TrueEffects(on_the_edge(values, endpoint.null_effect), is_single)
        return self._effects[name]

    def effects_differ(self, endpoint: Endpoint) -> bool:
        """Between the strata, for any arm."""
        return any(
            _differ_by_stratum(self._by_part(endpoint, arm + 1, self.populations[0]))
            for arm in range(self.arms)
        )

    def _by_part(self, endpoint: Endpoint, arm: int, parts: Iterable[Part]) -> dict[Part, float]:
        return {part: endpoint.true_effect(self, arm, part)[0] for part in parts}

    def effects_cancel(self, name: str) -> bool:
        """Whether a hypothesis is true only as a mean of effects, which its test does not keep.

        The parts' shares in a trial vary by chance, and a test takes them as given. Where effects
        have no mean, they are weighted by their information, and not by those shares at all.
        """
        endpoint = self.endpoints[name]
        if len(self.parts) == 1:
            return False
        hypotheses = itertools.product(self.populations, range(1, self.arms + 1))
        for mean, (shares, arm) in zip(self.effects(name).values, hypotheses, strict=True):
            effects = self._by_part(endpoint, arm, shares)
            if mean <= endpoint.null_effect < max(effects.values()) - 1e-9:
                return True
        return False

    @cached_property
    def _effects(self) -> dict[str, TrueEffects]:
        return {}

    # Planning

    def spread(self, endpoint: Endpoint, arm: int, allocation: float) -> Spread:
        """Among the patients outside any subgroup, with the strata weighted as a test does."""
        parts = self._side(False)
        spreads = [endpoint.spread(self, arm, part, allocation) for part in parts]
        if len(spreads) == 1:
            return spreads[0]
        shares = np.array(list(parts.values()))
        tested, true = np.square([(one.tested, one.true) for one in spreads]).T
        usual = np.ones_like(tested) if endpoint.effects_have_a_mean else 1 / tested
        weights = shares * [one.weight or other for one, other in zip(spreads, usual, strict=True)]
        squares = (weights / weights.sum()) ** 2 / shares
        effects = np.array(list(self._by_part(endpoint, arm, parts).values()))
        between = squares @ (effects - np.average(effects, weights=weights)) ** 2
        return Spread(math.sqrt(squares @ tested), math.sqrt(squares @ true + between))

    def unit_variance(self, endpoint: Endpoint, allocation: float) -> float:
        """That of the best arm's estimate of θ, times the count of that arm and the control."""
        best = int(self.effects(endpoint.name).values[: self.arms].argmax()) + 1
        return self.spread(endpoint, best, allocation).tested ** 2

    # Other truths

    def with_values(self, values: Mapping[str, Sequence[Mapping[Part, Any]]]) -> Truth:
        """With these in place of `experimental`: by endpoint, arm, and part."""

        effects = {name: list(map(self._as_item, by_arm)) for name, by_arm in values.items()}
        return self.truth.model_copy(update={"experimental": effects})

    def scaled(self, multiple: float) -> Truth:
        """With every effect at this multiple of its distance from the null."""

        def by_part(endpoint: Endpoint, arm: int) -> dict[Part, Any]:
            return {part: endpoint.scaled(self, arm, part, multiple) for part in self.parts}

        return self.with_values(
            {
                name: [by_part(one, arm + 1) for arm in range(self.arms)]
                for name, one in self.endpoints.items()
                if not one.is_baseline
            }
        )

    def with_usual_benefit(self, endpoint: Endpoint) -> Truth:
        """On every arm, for this endpoint."""
        by_part = {part: endpoint.usual_benefit(self, part) for part in self.parts}
        own = self.with_values({endpoint.name: [by_part] * self.arms}).experimental
        return self.truth.model_copy(update={"experimental": self.truth.experimental | own})

    # Words and checks

    def assumptions(self, arms: Sequence[str], time_unit: str | None) -> Iterator[Assumption]:
        truth = self.truth
        for endpoint in self.endpoints.values():
            yield from endpoint.assumptions(self, arms, time_unit)
        for one, others in truth.correlation.items():
            for other, value in others.items():
                yield Assumption(f"latent correlation of {one} and {other}", value)
        if self.has_subgroup:
            yield Assumption("prevalence of the subgroup", truth.prevalence)
        yield from stratification.assumptions(self.factors, truth)
        if truth.dropout:
            yield from dropout_assumptions(truth.dropout, arms, time_unit)
        yield from synopsis.losses(truth.dropout_hazard, truth.missing, arms, time_unit)

    def problems(self) -> Iterator[Problem]:
        """Keys are within the scenario."""
        ties = (problem for one in self.endpoints.values() for problem in one.tie_problems(self))
        return in_rounds(self._name_problems(), self._value_problems(), ties)

    def _name_problems(self) -> Iterator[Problem]:
        truth, known = self.truth, self.endpoints
        for block in ("control", "experimental", "correlation"):
            for name in getattr(truth, block):
                yield from unknown_endpoint((block, name), name, known)
        for one, others in truth.correlation.items():
            for other, value in others.items():
                key = ("correlation", one, other)
                yield from unknown_endpoint(key, other, known)
                if one == other or truth.correlation.get(other, {}).get(one, value) != value:
                    yield Problem(key, "give each pair of different endpoints once")
        for name in known.keys() - truth.control.keys():
            yield Problem(("control",), f"`{name}` is missing: give {known[name].control_words}")
        yield from stratification.problems(self.factors, truth)
        for at, items in truth.lists_by_arm():
            if len(items) != self.arms:
                message = (
                    f"expected one item for each of the {self.arms} experimental arms, not "
                    f"{len(items)}. One value without brackets serves all arms"
                )
                yield Problem(at, message)
        for block in ("dropout", "dropout_hazard", "missing"):
            yield from by_group_problems(getattr(truth, block), self.arms, (block,))
        if self.has_subgroup and not 0 < (truth.prevalence or 0) < 1:
            yield Problem(
                ("prevalence",),
                "the subgroup needs a `prevalence` above 0 and below 1. If all patients or none "
                "are in it, remove `trial.subgroup`",
            )

    def _value_problems(self) -> Iterator[Problem]:
        for key, split in self.truth.splits():
            if isinstance(split, BySubgroup) and not self.has_subgroup:
                yield Problem(key[:2], "values by subgroup need `trial.subgroup`")
        for endpoint in self.endpoints.values():
            found = (one for part in self.parts for one in endpoint.truth_problems(self, part))
            yield from dict.fromkeys(found)
        if np.linalg.eigvalsh(self.correlation)[0] < 1e-9:
            yield Problem(
                ("correlation",),
                "these correlations cannot hold together: their matrix is not positive definite. "
                "Pairs that are left out count as 0; give them too, or weaken the others",
            )


@remember_last
def control_lags(scenario: Scenario) -> tuple[Mapping[str, Lag], Mapping[str, Lag]]:
    """By endpoint: of its outcomes, and of its recurrent events if it has any."""
    endpoints = scenario.endpoints.values()
    return (
        {one.name: one.lag(scenario, 0) for one in endpoints},
        {one.name: one.event_lag(scenario, 0) for one in endpoints if one.has_recurrent_events},
    )
