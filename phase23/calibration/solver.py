"""One step of the search: the best cutoffs and sizes on what has been recorded."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from phase23.calibration.evidence import Evidence
from phase23.calibration.optimizer import INVALID
from phase23.calibration.scoring import Scorer
from phase23.calibration.space import Values
from phase23.calibration.surface import Surface
from phase23.engine.result import Candidate
from phase23.stats.arrays import Floats


class Tried(NamedTuple):
    candidate: Candidate
    costs: Floats  # of every target of the surface
    metrics: Floats  # of the candidate, one item a need


@dataclass
class Step:
    name: str
    evidence: Evidence
    scorer: Scorer
    surface: Surface
    margins: Floats
    tried: dict[tuple[float, ...], Tried] = field(default_factory=dict)  # by cutoffs

    def cost(self, cutoffs: Values) -> float:
        """That of the best sizes at these cutoffs. All sizes are scored at once."""
        table = self._table(cutoffs)
        if table is None:
            return INVALID
        scores, targets = self.scorer.score(table, self.margins), self.surface.targets
        for index in np.argsort(scores.cost, kind="stable").tolist():
            values = targets[index] | cutoffs
            if len(targets) == 1 or not isinstance(self.evidence.problem.design_at(values), str):
                candidate = Candidate(
                    step=self.name,
                    values=values,
                    objective=float(scores.objective[index]),
                    shortfall=float(scores.shortfall[index]),
                )
                self.tried[tuple(cutoffs.values())] = Tried(candidate, scores.cost, table[index])
                return float(scores.cost[index])
        return INVALID

    def lowest_cost(self, among: Iterable[bool]) -> float:
        """Over all the cutoffs tried, and some of the targets."""
        chosen = np.fromiter(among, bool)
        return min(one.costs.min(initial=INVALID, where=chosen) for one in self.tried.values())

    def _table(self, cutoffs: Values) -> Floats | None:
        """The metrics by target and need. None if the cutoffs make no design."""
        rows = []
        for sizes, trials in self.surface.sources:
            rows.append(self.evidence.values(sizes, cutoffs, trials))
            if rows[-1] is None:
                return None
        known, weights = np.array(rows), self.surface.weights
        lacking = np.isnan(known)
        table = weights @ np.where(lacking, 0, known)
        return np.where((weights != 0) @ lacking, math.nan, table) if lacking.any() else table
