"""Conventional trials to set beside the design.

Each confirms one arm in a single test at the design's level, and reads no short-term endpoint.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from phase23.designs.stallard.conduct import COSTS
from phase23.designs.stallard.numerics import exact
from phase23.designs.stallard.outcomes import arm_outcomes
from phase23.designs.stallard.plan import StoppingPlan, first_look
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.simulation import chunk_size, simulate
from phase23.designs.stallard.spec import Comparator, Selection, Truth
from phase23.protocol.design import ExactValues, Method, Outcomes, Procedure, Records
from phase23.stats.arrays import Floats
from phase23.stats.closed_test import Choice


@dataclass(frozen=True)
class ConventionalTrial(Procedure[Truth]):
    """`separate` selects on n.0 patients per arm, and tests the winner in a new trial."""

    comparator: Comparator
    plan: StoppingPlan

    @property
    def kind(self) -> str:
        return self.comparator.kind

    @property
    def size(self) -> int:
        """Of the trial that confirms. By default, its arm has in all what the design's has."""
        n = self.plan.setup.n
        return self.comparator.n or (n[-1] - n[0] if self.kind == "separate" else n[-1])

    def free_size(self) -> int | None:
        return None if self.comparator.n else self.size

    def resized(self, size: int) -> Self:
        return replace(self, comparator=self.comparator.model_copy(update={"n": size}))

    def sizes_in_words(self) -> str:
        setup = self.plan.setup
        size = f"{self.size} {'events' if setup.endpoint.counts_events else 'outcomes'} per arm"
        if setup.endpoint.counts_events:
            size += f", among up to {self._patients} patients"
        if self.kind == "separate":
            return f"Phase II selects at {setup.n[0]} per arm. A new trial then has {size}."
        return f"It has one analysis, at {size}."

    @cached_property
    def phase2(self) -> StoppingPlan:
        setup = self.plan.setup
        patients = int(setup.enrolment.patients) if setup.trial.accrual else None
        return self._single_look(setup.arms, setup.n[0], patients)

    @cached_property
    def phase3(self) -> StoppingPlan:
        return self._single_look(1, self.size, self._patients)

    @cached_property
    def _patients(self) -> int | None:
        """Of survival: as many for each event as the design has on an arm that goes on."""
        setup = self.plan.setup
        if not setup.endpoint.counts_events:
            return None
        pair = exact.selected_pair(setup, self.plan.alternative)
        return math.ceil(max(pair.patients / setup.n[-1], float(setup.groups(1))) * self.size)

    def _single_look(self, arms: int, size: int, patients: int | None) -> StoppingPlan:
        """Patients come at the design's pace."""
        setup = self.plan.setup
        plain = {"arms": arms, "test": "maximum", "selection": Selection(best=1), "rho": None}
        if setup.trial.accrual:
            rates = setup.enrolment.accrual.rates.tolist()
            pace = {"rate": rates, "duration": None, "relative": False, "max_patients": patients}
            plain["accrual"] = setup.trial.accrual.model_copy(update=pace)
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
        return {"upper": [self.bound], "n": self.size}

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
