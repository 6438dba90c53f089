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

from phase23.designs.stallard import exact
from phase23.designs.stallard.best_arm import BestArm
from phase23.designs.stallard.plans import plan_of
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Comparator, Selection, Truth
from phase23.protocol.design import ExactValues, Method, Outcomes, Procedure, Records
from phase23.stats.arrays import Array, Floats
from phase23.trial.history import History
from phase23.trial.metrics import arm_metrics
from phase23.trial.plan import Plan
from phase23.trial.samplers.population import trial_keys
from phase23.trial.simulation import simulate
from phase23.trial.testing.boundary import Boundary


@dataclass(frozen=True)
class ConventionalTrial(Procedure[Truth]):
    """`separate` selects on n.0 patients per arm, and tests the winner in a new trial."""

    comparator: Comparator
    setup: Setup  # of the design, as are the next two
    plan: Plan
    alternative: Truth

    @property
    def kind(self) -> str:
        return self.comparator.kind

    @property
    def size(self) -> int:
        """Of the trial that confirms. By default, its arm has in all what the design's has."""
        n = self.setup.n
        return self.comparator.n or (n[-1] - n[0] if self.kind == "separate" else n[-1])

    def free_size(self) -> int | None:
        return None if self.comparator.n else self.size

    def resized(self, size: int) -> Self:
        return replace(self, comparator=self.comparator.model_copy(update={"n": size}))

    def sizes_in_words(self) -> str:
        size = f"{self.size} {self.setup.endpoint.unit} per arm"
        if self._patients:
            size += f", among up to {self._patients} patients"
        if self.kind == "separate":
            return f"Phase II selects at {self.setup.n[0]} per arm. A new trial then has {size}."
        return f"It has one analysis, at {size}."

    @cached_property
    def phase2(self) -> Setup:
        return self._single_look(self.setup.arms, self.setup.n[0], self.plan.patients)

    @cached_property
    def phase3(self) -> Setup:
        return self._single_look(1, self.size, self._patients)

    @cached_property
    def _patients(self) -> int | None:
        """Of survival: as many for each event as the design has on an arm that goes on."""
        setup = self.setup
        if not setup.endpoint.counts_events:
            return None
        pair = exact.selected_pair(setup, self.alternative)
        return math.ceil(max(pair.patients / setup.n[-1], setup.groups(1)) * self.size)

    def _single_look(self, arms: int, size: int, patients: int | None) -> Setup:
        """Patients come at the design's pace."""
        trial = self.setup.trial
        plain = {"arms": arms, "test": "maximum", "selection": Selection(best=1)}
        plain |= {"efficacy": Boundary(z=[self.bound]), "futility": None, "beta": None}
        if trial.accrual:
            rates = self.setup.enrolment.accrual.rates.tolist()
            pace = {"rate": rates, "duration": None, "relative": False, "max_patients": patients}
            plain["accrual"] = trial.accrual.model_copy(update=pace)
        return Setup(trial.model_copy(update=plain), (size,))

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact")

    @cached_property
    def bound(self) -> float:
        return -float(ndtri(np.clip(self.plan.tests[0].level, 1e-15, 1 - 1e-15)))

    def chunk_size(self, method: Method) -> int:
        return self.plan.chunk_size

    def derived(self) -> dict[str, Any]:
        return {"upper": [self.bound], "n": self.size}

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        if self.kind == "separate":
            first = _history(self.phase2, truth, trials, rng)
            arms, before = first.kept[0].argmax(axis=0), self._costs(first)
        else:
            arms, before = rng.choice(truth.arms, trials, p=self._chances(truth)), {}
        records = {"arm": arms, "statistic": np.empty(trials)}
        for arm in np.unique(arms).tolist():
            rows = np.flatnonzero(arms == arm)
            last = _history(self.phase3, truth.of_arm(arm), len(rows), rng)
            records["statistic"][rows] = last.statistic.ravel()
            for name, values in self._costs(last).items():
                total = values + before[name][rows] if before else values
                records.setdefault(name, np.empty(trials, total.dtype))[rows] = total
        return records

    def _costs(self, history: History) -> dict[str, Array]:
        costs: dict[str, Array] = {"patients": history.patients, "duration": history.time}
        costs |= {"events": history.events, "unreached": history.unreached}
        return {name: costs[name][0] for name in self.setup.costs}

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        costs, effects = dict(records), self.setup.effects(truth)
        selected = costs.pop("arm") == np.arange(truth.arms)[:, None]
        rejected = selected & (costs.pop("statistic") >= self.bound)
        return {
            **arm_metrics(selected, rejected, effects, self.setup.endpoint.null_effect),
            **costs,
        }

    def exact(self, truth: Truth) -> ExactValues:
        setup, selected = self.phase3, self._chances(truth)
        drifts, spread = exact.z_moments(setup, truth)
        rejected = selected * ndtr(drifts * np.sqrt(setup.n[0]) - self.bound / spread)
        costs = exact.cost_values(setup)
        if self.kind == "separate":
            costs = {
                name: costs[name] + one for name, one in exact.cost_values(self.phase2).items()
            }
        return exact.arm_values(setup, truth, selected, rejected) | exact.at_stop(costs, np.ones(1))

    def _chances(self, truth: Truth) -> Floats:
        """That each arm is the one to be tested."""
        setup = self.phase2
        if self.kind == "separate":
            law = BestArm(truth.arms, setup.correlation, exact.z_moments(setup, truth)[0].tolist())
            return np.array([law.winner(arm, setup.n[0]).above(-np.inf) for arm in range(law.arms)])
        effects = setup.effects(truth)
        candidates = effects == effects.max() if self.kind == "best" else np.ones(len(effects))
        return candidates / candidates.sum()


def _history(setup: Setup, truth: Truth, trials: int, rng: Generator) -> History:
    plan = plan_of(setup, truth, [truth])
    return simulate(plan, plan.truths[0], trial_keys(rng, trials))
