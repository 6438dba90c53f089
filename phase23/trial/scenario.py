"""From a truth to the laws of its patients, and to the effects that it holds."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phase23.stats.accrual import Accrual
from phase23.stats.arrays import Bools, Floats
from phase23.stats.curves import SurvivalCurve, competing_curve
from phase23.trial.dropout import by_group
from phase23.trial.endpoints import Endpoint
from phase23.trial.laws import BinaryLaw, Law, NormalLaw, SurvivalLaw
from phase23.trial.planning import Lag
from phase23.trial.population import Population
from phase23.trial.truth import Mean, RatioByPeriod, Survival, SurvivalByResponse, Truth

Mixture = Sequence[tuple[float, SurvivalCurve]]  # curves with their shares of the patients


class TrueEffects(NamedTuple):
    """By hypothesis."""

    values: Floats  # θ, positive for a benefit
    is_single: Bools  # one number describes it: for survival, the hazards are proportional


@dataclass(frozen=True)
class Scenario:
    truth: Truth
    endpoints: Mapping[str, Endpoint]
    arms: int
    has_subgroup: bool

    def population(self, allocation: float, accrual: Accrual | None) -> Population:
        return Population(
            list(self.endpoints.values()),
            {name: self._law(name) for name in self.endpoints},
            np.array([1.0, *[allocation] * self.arms]),
            accrual,
            self.correlation,
            by_group(self.truth.dropout_hazard, self.arms) if accrual else None,
            by_group(self.truth.missing, self.arms),
            self.truth.prevalence if self.has_subgroup else None,
        )

    @cached_property
    def correlation(self) -> Floats:
        names, matrix = list(self.endpoints), np.eye(len(self.endpoints))
        for one, others in self.truth.correlation.items():
            for other, value in others.items():
                pair = names.index(one), names.index(other)
                matrix[pair] = matrix[pair[::-1]] = value
        return matrix

    @property
    def _cells(self) -> list[tuple[int, bool]]:
        """Each group, outside the subgroup and then within it."""
        sides = (False, True)[: 1 + self.has_subgroup]
        return [(group, inside) for inside in sides for group in range(self.arms + 1)]

    def _law(self, name: str) -> Law:
        endpoint = self.endpoints[name]
        if endpoint.is_survival:
            later = self.ends_with(name)
            curves = [curve for curve, _ in self.competing(name)] if later else self._curves(name)
            return SurvivalLaw(curves, self.given(name) or (later and self.given(later)), later)
        means = np.array([self.mean(name, *cell) for cell in self._cells])
        if endpoint.kind == "binary":
            return BinaryLaw(means)
        return NormalLaw(means, self.sigma(name) or 1)

    def _controls(self, name: str) -> list[object]:
        return [self.truth.control_of(name, inside) for inside in (False, True)]

    def sigma(self, name: str) -> float | None:
        stated = (law.sigma for law in self._controls(name) if isinstance(law, Mean) and law.sigma)
        return next(stated, self.endpoints[name].sigma)

    def given(self, name: str) -> str | None:
        laws = self._controls(name)
        return next((law.given for law in laws if isinstance(law, SurvivalByResponse)), None)

    def ends_with(self, name: str) -> str | None:
        laws = self._controls(name)
        laws += [getattr(law, part, None) for law in laws for part in ("responders", "others")]
        return next(filter(None, (getattr(law, "ends_with", None) for law in laws)), None)

    def mean(self, name: str, group: int, inside: bool) -> float:
        effect = self.truth.effect_of(name, group, inside)
        control = self.truth.control_of(name, inside)
        value = (
            (control.mean if isinstance(control, Mean) else control) if effect is None else effect
        )
        assert isinstance(value, float | int), "`truth_problems` sees to it"
        return float(value)

    def curve(self, name: str, group: int, inside: bool, responds: bool) -> SurvivalCurve:
        law = self.truth.control_of(name, inside)
        if isinstance(law, SurvivalByResponse):
            law = law.responders if responds else law.others
        assert isinstance(law, Survival), "`truth_problems` sees to it"
        ratio = self.truth.effect_of(name, group, inside)
        if isinstance(ratio, RatioByPeriod):
            return law.curve().scaled(ratio.hazard_ratio, ratio.changes)
        if isinstance(ratio, list):
            return law.curve().scaled(ratio, law.changes)
        return law.curve() if ratio is None else law.curve().scaled(ratio)

    def _curves(self, name: str) -> list[SurvivalCurve]:
        """For every cell without a response, and then for every cell with one."""
        return [
            self.curve(name, *cell, responds) for responds in (False, True) for cell in self._cells
        ]

    def competing(self, name: str) -> list[tuple[SurvivalCurve, float]]:
        """Of an endpoint that ends with another: as `competing_curve` gives, for each curve."""
        pairs = zip(self._curves(name), self._curves(self.ends_with(name) or name), strict=True)
        return list(itertools.starmap(competing_curve, pairs))

    # The effects

    @property
    def _populations(self) -> list[dict[bool, float]]:
        """For each that is tested, the shares outside the subgroup and within it."""
        share = self.truth.prevalence or 0
        return [{False: 1 - share, True: share}, {True: 1}] if self.has_subgroup else [{False: 1}]

    def _mixture(self, name: str, group: int, population: Mapping[bool, float]) -> Mixture:
        mixture, given = [], self.given(name)
        for inside, share in population.items():
            rate = self.mean(given, group, inside) if given else 0
            for responds, chance in ((False, 1 - rate), (True, rate)):
                if chance > 0:
                    mixture.append((share * chance, self.curve(name, group, inside, responds)))
        return mixture

    def effects(self, name: str) -> TrueEffects:
        endpoint, found = self.endpoints[name], []
        for population, arm in itertools.product(self._populations, range(1, self.arms + 1)):
            if endpoint.is_survival:
                found.append(self._stratified_log_ratio(name, arm, population))
                continue
            differences = (
                share * (self.mean(name, arm, inside) - self.mean(name, 0, inside))
                for inside, share in population.items()
            )
            found.append((sum(differences), True))
        values, is_single = (np.array(column) for column in zip(*found, strict=True))
        values, null = endpoint.sign * values, endpoint.null_effect
        # An effect on the edge of the null hypothesis stays on it, whatever the rounding.
        is_null = np.isclose(values, null, rtol=1e-9, atol=1e-12)
        return TrueEffects(np.where(is_null, null, values), is_single)

    def _stratified_log_ratio(
        self, name: str, arm: int, population: Mapping[bool, float]
    ) -> tuple[float, bool]:
        """The mean of the log hazard ratios within and outside the subgroup, as the test has it."""
        ratios, are_constant = zip(
            *(
                _log_hazard_ratio(*(self._mixture(name, group, {inside: 1}) for group in (0, arm)))
                for inside in population
            ),
            strict=True,
        )
        mean = float(np.average(ratios, weights=list(population.values())))
        return mean, all(are_constant) and bool(np.ptp(ratios) < 1e-9)

    def least_obtained(self, name: str) -> float:
        """The chance that an outcome comes, in the group that loses most."""
        dropout, missing = (
            by_group(each, self.arms) for each in (self.truth.dropout_hazard, self.truth.missing)
        )
        return float(np.min(np.exp(-dropout * self.endpoints[name].delay) * (1 - missing)))

    def lag(self, name: str) -> Lag:
        """When a control patient's outcome or event is seen."""
        dropout, missing = (
            float(by_group(each, self.arms)[0])
            for each in (self.truth.dropout_hazard, self.truth.missing)
        )
        if self.endpoints[name].is_survival:
            return Lag.of_event(self._mixture(name, 0, self._populations[0]), dropout)
        return Lag.of_outcome(self.endpoints[name], dropout, missing)


def _log_hazard_ratio(control: Mixture, arm: Mixture) -> tuple[float, bool]:
    """And whether it is constant. If not, the log odds that the arm's event comes first."""
    times = np.unique(np.concatenate([curve.landmarks() for _, curve in (*control, *arm)]))
    alive = np.array(
        [sum(share * one.survival(times) for share, one in each) for each in (control, arm)]
    )
    telling = ((alive > 1e-4) & (alive < 1 - 1e-4)).all(axis=0)
    ratios = np.log(alive[1, telling]) / np.log(alive[0, telling])
    if len(ratios) and np.ptp(ratios) < 1e-9 * ratios[0]:
        return math.log(ratios[len(ratios) // 2]), True
    first = (-np.diff(alive) * (alive[::-1, 1:] + alive[::-1, :-1])).sum(axis=1) + 1e-300
    return math.log(first[1] / first[0]), False
