"""One step of the search: what cutoffs cost, each with its best sizes, on what is recorded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phase23.evaluation.space import Key, Values, key_of
from phase23.results.result import Candidate
from phase23.running.parallel import Parallel
from phase23.search.evidence import Evidence, Known, Metrics
from phase23.search.scoring import INVALID, Scorer
from phase23.search.surface import Surface
from phase23.stats.arrays import Bools, Floats


class Tried(NamedTuple):
    """A set of cutoffs, with the sizes that suit it best."""

    values: Values
    cost: float
    objective: float
    shortfall: float
    metrics: Floats  # one item for each need
    costs: Floats  # at every target of the surface


@dataclass(frozen=True)
class _Appraisal:
    """The work on one set of cutoffs, which a worker can do. All sizes are scored at once."""

    metrics: Metrics
    scorer: Scorer
    surface: Surface
    margins: Floats

    def __call__(self, item: tuple[Values, Sequence[Known]]) -> tuple[Floats, Tried] | None:
        """The metrics at the sources, and the best sizes. None if no sizes make a design."""
        cutoffs, known = item
        at_sources = self.metrics.table(cutoffs, known)
        if at_sources is None:
            return None
        table = self.surface.interpolate(at_sources)
        scores = self.scorer.score(table, self.margins)
        for index in _ranking(scores.cost):
            sizes = self.surface.targets[index]
            is_source = any(sizes == source.sizes for source in self.surface.sources)
            if is_source or not isinstance(self.metrics.design_at(sizes | cutoffs), str):
                cost, objective, shortfall = (float(one[index]) for one in scores)
                best = Tried(sizes | cutoffs, cost, objective, shortfall, table[index], scores.cost)
                return at_sources, best
        return None


def _ranking(costs: Floats) -> Iterator[int]:
    """From the lowest. The first nearly always serves, so the others are sorted only if asked."""
    yield int(costs.argmin())
    yield from np.argsort(costs, kind="stable")[1:].tolist()


class Step:
    def __init__(
        self,
        name: str,
        evidence: Evidence,
        metrics: Metrics,
        scorer: Scorer,
        surface: Surface,
        margins: Floats,
    ) -> None:
        self.name, self.evidence, self.metrics = name, evidence, metrics
        self.surface, self.margins = surface, margins
        self.expected = 0  # the sets of cutoffs to be tried, for the progress bar
        self.tried: dict[Key, Tried] = {}  # by cutoffs, if they make a design
        self._asked: set[Key] = set()
        appraisal = _Appraisal(metrics, scorer, surface, margins)
        self._appraisal = Parallel(evidence.evaluator.runner, appraisal)

    def costs(self, batch: Sequence[Values]) -> Floats:
        """Cutoffs that are new are tried side by side."""
        keys = list(map(key_of, batch))
        new = {key: one for key, one in zip(keys, batch, strict=True) if key not in self._asked}
        items = [(one, self.evidence.known(self.surface.sources, one)) for one in new.values()]
        title = f"Solving, {self.name}"
        appraised = self._appraisal.map(items, title, len(self._asked), self.expected)
        self._asked.update(new)
        for (key, cutoffs), found in zip(new.items(), appraised, strict=True):
            if found:
                at_sources, self.tried[key] = found
                self.evidence.remember(self.metrics, cutoffs, at_sources)
        return np.array([self.tried[key].cost if key in self.tried else INVALID for key in keys])

    def candidates(self) -> list[Candidate]:
        return [
            Candidate(
                step=self.name, values=one.values, objective=one.objective, shortfall=one.shortfall
            )
            for one in self.tried.values()
        ]

    def lowest_cost(self, among: Bools) -> float:
        """Over all the cutoffs tried, and some of the targets."""
        by_target = np.min([one.costs for one in self.tried.values()], axis=0)
        return float(by_target.min(initial=INVALID, where=among))
