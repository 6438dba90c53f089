"""The rules at one look of one trial, for `analyze` and the example trials."""

import math
from typing import NamedTuple

import numpy as np

from phase23.designs.inoue.model import LEVELS, Levels, Ranges, Ruling, empty_paths
from phase23.designs.inoue.numerics.posterior import TOLERANCE, superiority, window_of
from phase23.designs.inoue.patients import KnownPatients, accrual_if_expanded, tally_patients
from phase23.designs.inoue.rules import Place, apply_rules, store
from phase23.designs.inoue.setup import cutoffs_of, plan_of, tree_of
from phase23.designs.inoue.spec import InoueSpec
from phase23.designs.inoue.summaries import SampledProbability
from phase23.designs.inoue.trials import TrialAtLook, forecast, forecaster_of
from phase23.protocol.data import Decision
from phase23.stats.arrays import Floats, Ints

DECISIONS: dict[Ruling, Decision] = {
    Ruling.CONTINUE: "continue",
    Ruling.EXPAND: "expand",
    Ruling.EFFICACY: "efficacy",
    Ruling.FUTILITY: "futility",
    Ruling.UNEXPANDED: "futility",
    Ruling.INCONCLUSIVE: "futility",
}
_ROUGH, _NEAR = 0.004, 0.05


class Occasion(NamedTuple):
    now: float
    look: int  # the planned look whose rules apply, from 0
    expanded_at: float | None  # None if phase III has not been decided before now


class Prediction(NamedTuple):
    occasion: Occasion
    shares: Floats  # the two predictive probabilities
    draws: int
    ruling: Ruling

    @property
    def stops(self) -> bool:
        return self.ruling not in (Ruling.CONTINUE, Ruling.EXPAND)

    @property
    def estimates(self) -> dict[str, SampledProbability]:
        """The errors are binomial, and not 0 where all draws agree."""
        return {
            f"predictive_{horizon}": SampledProbability(
                share, math.sqrt((share * (1 - share) + 1 / self.draws) / self.draws)
            )
            for horizon, share in enumerate(self.shares.tolist(), 1)
        }


class Monitor:
    """The simulation's rule, with any number of future data sets and all of them drawn."""

    def __init__(self, spec: InoueSpec, draws: int) -> None:
        self.tree, self.plan = tree_of(spec.trial), plan_of(spec.trial)._replace(draws=draws)
        self.cutoffs = cutoffs_of(spec.trial, spec.parameters, self.plan)
        ranges = Ranges(self.cutoffs, self.cutoffs)
        self._forecaster = forecaster_of(self.tree, self.plan, ranges, lazy=False)
        self._paths = empty_paths(1, self.plan, ranges)

    def predict(self, patients: KnownPatients, occasion: Occasion, key: np.uint64) -> Prediction:
        now, look, expanded_at = occasion
        accrual = accrual_if_expanded(self.plan, now if expanded_at is None else expanded_at)
        moment = TrialAtLook(self._place(occasion), now, accrual, key)
        ranking = forecast(self._forecaster, patients, moment)
        shares = (ranking[:, 1:-1] > self.cutoffs.superiority[look]).mean(axis=1)
        return Prediction(occasion, shares, self.plan.draws, self.apply_rules(ranking, occasion))

    def apply_rules(self, ranking: Levels, occasion: Occasion) -> Ruling:
        store(self._paths, self._place(occasion), ranking, self.cutoffs)
        return apply_rules(self._paths, self._place(occasion), self.cutoffs)

    def ruling_with(self, successes: Ints, occasion: Occasion) -> Ruling:
        """If so many data sets succeeded at each of the two horizons."""
        succeeds = np.arange(self.plan.draws + 2) <= successes[:, None]
        return self.apply_rules(np.where(succeeds, LEVELS, 0).astype(np.uint16), occasion)

    def superiority(self, patients: KnownPatients, look: int, key: np.uint64) -> SampledProbability:
        """On the tuned path: to its full precision near the cutoff, and roughly elsewhere."""
        tally, sampler = tally_patients(self.tree, patients), self._forecaster.sampler
        rough = superiority(self.tree, tally, window_of(0, 1, _ROUGH), sampler, key)
        if abs(rough - self.cutoffs.superiority[look] / LEVELS) > _NEAR:
            return SampledProbability(rough, _ROUGH)
        return SampledProbability(
            superiority(self.tree, tally, window_of(0, 1), sampler, key), TOLERANCE
        )

    def _place(self, occasion: Occasion) -> Place:
        """The rules ask only whether the trial may still expand, not when it did."""
        may_expand = occasion.expanded_at is None and occasion.look < self.plan.phase2_looks
        return Place(0, occasion.look if may_expand else 0, occasion.look)
