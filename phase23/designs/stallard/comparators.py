"""Conventional trials to set beside the design.

Each confirms one arm in a single test at the design's level, and reads no short-term endpoint.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from phase23.designs.stallard.conduct import COSTS
from phase23.designs.stallard.numerics import exact
from phase23.designs.stallard.outcomes import arm_outcomes
from phase23.designs.stallard.plan import StoppingPlan, first_look
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.simulation import chunk_size, simulate
from phase23.designs.stallard.spec import Selection, Truth
from phase23.protocol.design import ExactValues, Method, Outcomes, Procedure, Records
from phase23.stats.arrays import Floats
from phase23.stats.closed_test import Choice


class ConventionalTrial(Procedure[Truth]):
    """`separate` selects on n.0 patients per arm, and gives the rest to a new trial.

    `random` and `best` test one arm with all the patients that the design gives its selected arm.
    """

    def __init__(self, kind: str, plan: StoppingPlan) -> None:
        self.kind, self.plan, n = kind, plan, plan.setup.n
        self.phase2 = self._single_look(plan.setup.arms, n[0])
        self.phase3 = self._single_look(1, n[-1] - n[0] if kind == "separate" else n[-1])

    def _single_look(self, arms: int, size: int) -> StoppingPlan:
        setup = self.plan.setup
        plain = {"arms": arms, "test": "maximum", "selection": Selection(best=1), "rho": None}
        if setup.trial.accrual:
            patients = {"max_patients": int(setup.enrolment.patients)}
            plain["accrual"] = setup.trial.accrual.model_copy(update=patients)
        return StoppingPlan.of(
            Setup(setup.trial.model_copy(update=plain), (size,)), self.plan.alternative
        )

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact")

    @property
    def bound(self) -> float:
        return -float(ndtri(self.plan.alpha))

    def chunk_size(self, method: Method) -> int:
        return chunk_size(self.plan.setup, [self.plan.alternative], "simulation")

    def derived(self) -> dict[str, Any]:
        return {"upper": [self.bound]}

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        first = simulate(self.phase2, truth, trials, rng) if self.kind == "separate" else {}
        arms = (
            first["arm"][:, 0] if first else rng.choice(truth.arms, trials, p=self._chances(truth))
        )
        records = {"arm": arms}
        for arm in np.unique(arms).tolist():
            rows = np.flatnonzero(arms == arm)
            last = simulate(self.phase3, truth.of_arm(arm), len(rows), rng)
            for name in [name for name in ("statistic", *COSTS) if name in last]:
                values = last[name].ravel()
                if first and name in COSTS:
                    values = values + first[name][rows, 0]
                records.setdefault(name, np.empty(trials, values.dtype))[rows] = values
        return records

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        setup, costs = self.plan.setup, dict(records)
        arm, rejected = costs.pop("arm"), costs.pop("statistic") >= self.bound
        choice = Choice(arm[None], np.ones_like(arm))
        return {**arm_outcomes(setup, choice, rejected[None], setup.effects(truth)), **costs}

    def exact(self, truth: Truth) -> ExactValues:
        setup, selected = self.phase3.setup, self._chances(truth)
        drifts, spread = exact.z_moments(setup, truth)
        rejected = selected * ndtr(drifts * np.sqrt(setup.n[0]) - self.bound / spread)
        costs = exact.cost_values(setup)
        if self.kind == "separate":
            costs = {
                name: costs[name] + v for name, v in exact.cost_values(self.phase2.setup).items()
            }
        return exact.arm_values(setup, truth, selected, rejected) | exact.at_stop(costs, np.ones(1))

    def _chances(self, truth: Truth) -> Floats:
        """That each arm is the one to be tested."""
        setup = self.phase2.setup
        if self.kind == "separate":
            drifts = exact.z_moments(setup, truth)[0]
            looks = (first_look(setup, drifts, arm, setup.n[0]) for arm in range(truth.arms))
            return np.array([look.above(-np.inf) for look in looks])
        effects = setup.effects(truth)
        candidates = effects == effects.max() if self.kind == "best" else np.ones(len(effects))
        return candidates / candidates.sum()
