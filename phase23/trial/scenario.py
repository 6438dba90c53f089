"""A truth, as it applies to the endpoints and the arms of one trial."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from phase23.protocol.spec import Problem, in_rounds, unknown_endpoint
from phase23.protocol.synopsis import Assumption
from phase23.stats.arrays import Bools, Floats
from phase23.trial import synopsis
from phase23.trial.dropout import by_group, by_group_problems
from phase23.trial.dropout_laws import Dropouts, dropout_assumptions
from phase23.trial.endpoints import Endpoint
from phase23.trial.endpoints.endpoint import Spread
from phase23.trial.parts import Part
from phase23.trial.truth import ControlBySubgroup, EffectBySubgroup, Truth


class TrueEffects(NamedTuple):
    """By hypothesis."""

    values: Floats  # θ, positive for a benefit
    is_single: Bools  # one number describes it: for survival, the hazards are proportional


def on_the_edge(effects: Floats, null: float) -> Floats:
    """An effect on the edge of the null hypothesis stays on it, whatever the rounding."""
    return np.where(np.abs(effects - null) <= 1e-12 + 1e-9 * abs(null), null, effects)


@dataclass(frozen=True)
class Scenario:
    truth: Truth
    endpoints: Mapping[str, Endpoint]
    arms: int
    has_subgroup: bool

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

    # The parts of the population

    @cached_property
    def shares(self) -> dict[Part, float]:
        """Of all patients, by part."""
        inner = self.truth.prevalence or 0
        return {Part(): 1 - inner, Part(True): inner} if self.has_subgroup else {Part(): 1}

    @property
    def parts(self) -> list[Part]:
        return list(self.shares)

    @property
    def cells(self) -> list[tuple[int, Part]]:
        """Every group in the first part, then in the second, and so on."""
        return [(group, part) for part in self.parts for group in range(self.arms + 1)]

    @property
    def populations(self) -> list[dict[Part, float]]:
        """For each that is tested, the shares of its parts."""
        return [self.shares, {Part(True): 1}] if self.has_subgroup else [self.shares]

    def control_parts(self, name: str) -> Mapping[Part, str]:
        """One for each value that the control has on an endpoint, with words that say where."""
        is_split = isinstance(self.truth.control[name], ControlBySubgroup)
        return self.arm_parts(name) if is_split else {Part(): ""}

    def arm_parts(self, name: str) -> Mapping[Part, str]:
        """The same for the arms."""
        return (
            {part: part.words for part in self.parts[::-1]} if self.has_subgroup else {Part(): ""}
        )

    # Effects

    def given_effects(self, name: str, part: Part) -> list[Any]:
        items = (self.truth.effect_of(name, arm + 1, part) for arm in range(self.arms))
        return [item for item in items if item is not None]

    def effects(self, name: str) -> TrueEffects:
        """The full population's is the mean of the strata's, as its test has it."""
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

    def effects_cancel(self, name: str) -> bool:
        """Whether the full population is null only as a mean of strata that no one test keeps."""
        endpoint = self.endpoints[name]
        if not (self.has_subgroup and endpoint.counts_events):
            return False
        best = max(endpoint.true_effect(self, 1, part)[0] for part in self.parts)
        return bool(self.effects(name).values[0] <= endpoint.null_effect < best - 1e-9)

    @cached_property
    def _effects(self) -> dict[str, TrueEffects]:
        return {}

    # Planning

    def spread(self, endpoint: Endpoint, arm: int, allocation: float) -> Spread:
        """Among the patients outside any subgroup."""
        return endpoint.spread(self, arm, Part(), allocation)

    def unit_variance(self, endpoint: Endpoint, allocation: float) -> float:
        """That of the best arm's estimate of θ, times the count of that arm and the control."""
        best = int(self.effects(endpoint.name).values[: self.arms].argmax()) + 1
        return self.spread(endpoint, best, allocation).tested ** 2

    # Other truths

    def with_values(self, values: Mapping[str, Sequence[Mapping[Part, Any]]]) -> Truth:
        """With these in place of `experimental`: by endpoint, arm, and part."""

        def item(by_part: Mapping[Part, Any]) -> Any:
            if self.has_subgroup:
                return EffectBySubgroup(subgroup=by_part[Part(True)], others=by_part[Part()])
            return by_part[Part()]

        effects = {name: list(map(item, by_arm)) for name, by_arm in values.items()}
        return self.truth.model_copy(update={"experimental": effects})

    def scaled(self, multiple: float) -> Truth:
        """With every effect at this multiple of its distance from the null."""

        def moved(endpoint: Endpoint, arm: int, part: Part) -> Any:
            value = endpoint.value_of(self, arm, part)
            return endpoint.moved(endpoint.null_value(self, part), value, multiple)

        arms = range(1, self.arms + 1)
        return self.with_values(
            {
                name: [{part: moved(one, arm, part) for part in self.parts} for arm in arms]
                for name, one in self.endpoints.items()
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
        for name, items in truth.experimental.items():
            if isinstance(items, list) and len(items) != self.arms:
                message = (
                    f"expected one item for each of the {self.arms} experimental arms, not "
                    f"{len(items)}. One value without brackets serves all arms"
                )
                yield Problem(("experimental", name), message)
        for block in ("dropout", "dropout_hazard", "missing"):
            yield from by_group_problems(getattr(truth, block), self.arms, (block,))
        if self.has_subgroup and not 0 < (truth.prevalence or 0) < 1:
            yield Problem(
                ("prevalence",),
                "the subgroup needs a `prevalence` above 0 and below 1. If all patients or none "
                "are in it, remove `trial.subgroup`",
            )

    def _value_problems(self) -> Iterator[Problem]:
        for name, endpoint in self.endpoints.items():
            for block in ("control", "experimental"):
                given = getattr(self.truth, block).get(name)
                items = given if isinstance(given, list) else [given]
                is_split = any(
                    isinstance(one, ControlBySubgroup | EffectBySubgroup) for one in items
                )
                if is_split and not self.has_subgroup:
                    yield Problem((block, name), "values by subgroup need `trial.subgroup`")
            found = (one for part in self.parts for one in endpoint.truth_problems(self, part))
            yield from dict.fromkeys(found)
        if np.linalg.eigvalsh(self.correlation)[0] < 1e-9:
            yield Problem(
                ("correlation",),
                "these correlations cannot hold together: their matrix is not positive definite. "
                "Pairs that are left out count as 0; give them too, or weaken the others",
            )
