"""Conventional trials to set beside the design.

Each confirms one arm in a single test at the design's level, and reads no short-term endpoint.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from phase23.designs.stallard.outcomes import arm_outcomes
from phase23.designs.stallard.plan import Plan, arm_values, first_look, size_values, true_spread
from phase23.designs.stallard.sampling import chunk_size, sample
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Selection, Truth
from phase23.protocol.design import ExactValues, Method, Outcomes, Procedure, Records
from phase23.stats.arrays import Floats
from phase23.stats.closed_test import Choice


class Conventional(Procedure[Truth]):
    """`separate` selects on n.0 patients an arm, and gives the rest to a new trial.

    `random` and `best` test one arm with all the patients that the design gives its selected arm.
    """

    def __init__(self, kind: str, plan: Plan) -> None:
        self.kind, self.plan = kind, plan
        n = plan.setup.n
        self.phase2 = self._single_look(plan.setup.trial.arms, n[0])
        self.phase3 = self._single_look(1, n[-1] - n[0] if kind == "separate" else n[-1])

    def _single_look(self, arms: int, size: int) -> Setup:
        trial = self.plan.setup.trial
        plain = {"arms": arms, "test": "maximum", "selection": Selection(best=1), "rho": None}
        return Setup(trial.model_copy(update=plain), (size,))

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact")

    @property
    def bound(self) -> float:
        return -float(ndtri(self.plan.alpha))

    def chunk_size(self, method: Method) -> int:
        return min(chunk_size(setup, "simulation") for setup in (self.phase2, self.phase3))

    def derived(self) -> dict[str, Any]:
        return {"upper": [self.bound]}

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        phases = []
        if self.kind == "separate":
            phases.append(sample(self.phase2, truth, trials, rng)[0])
            arm = phases[0].choice.arm[0]
        else:
            arm = rng.choice(len(truth.effects), trials, p=self._chances(truth))
        phases.append(sample(self.phase3, truth, trials, rng, arms=arm)[0])
        records = {"arm": arm, "z": phases[-1].statistic[0, 0]}
        for name in phases[-1].costs:
            by_phase = np.array([phase.costs[name][0] for phase in phases])
            records[name] = by_phase.any(axis=0) if by_phase.dtype == bool else by_phase.sum(axis=0)
        return records

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        costs = dict(records)
        arm, rejected = costs.pop("arm"), costs.pop("z") >= self.bound
        choice = Choice(arm[None], np.ones_like(arm))
        return {**arm_outcomes(choice, rejected[None], truth.effects), **costs}

    def exact(self, truth: Truth) -> ExactValues:
        setup, selected = self.phase3, self._chances(truth)
        means = setup.standardized(truth) * np.sqrt(setup.n[0])
        rejected = selected * ndtr(means - self.bound / true_spread(setup, truth))
        total = setup.n[0] * setup.groups(1)
        if self.kind == "separate":
            total = total + self.phase2.n[0] * setup.groups(len(selected))
        size = size_values(setup, total[None], np.ones(1))
        return {**arm_values(selected, rejected, truth.effects), **size}

    def _chances(self, truth: Truth) -> Floats:
        """That each arm is the one to be tested."""
        effects = truth.effects
        if self.kind == "separate":
            drifts, size = self.phase2.standardized(truth), self.phase2.n[0]
            looks = (first_look(self.phase2, drifts, arm, size) for arm in range(len(effects)))
            return np.array([look.above(-np.inf) for look in looks])
        candidates = effects == effects.max() if self.kind == "best" else np.ones(len(effects))
        return candidates / candidates.sum()
