"""A trial's hypotheses: one for each arm, or one for the full population and one for a subgroup."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.comparisons import Comparison, Measurements
from phase23.trial.snapshot import FULL, SUBGROUP, Snapshot


def open_hypotheses(snapshot: Snapshot) -> Bools:
    populations = snapshot.populations
    return snapshot.arms if populations is None else populations & snapshot.arms


def _views(snapshot: Snapshot) -> list[Snapshot]:
    return [snapshot] if snapshot.populations is None else [snapshot, snapshot.of_subgroup]


@dataclass(frozen=True)
class Comparisons:
    """The comparisons of all hypotheses on some of the data. Results go by hypothesis and trial."""

    parts: Sequence[Comparison]  # one of all arms, or one for each population
    snapshot: Snapshot  # that they end with

    @classmethod
    def of(cls, snapshot: Snapshot, name: str, dropped_too: bool = False) -> "Comparisons":
        views = _views(snapshot)
        return cls([view.compare(name, dropped_too) for view in views], snapshot)

    def __call__(self, attribute: str) -> Floats:
        """An attribute of the comparisons, such as `estimate`."""
        return np.concatenate([getattr(part, attribute) for part in self.parts])

    @property
    def z(self) -> Floats:
        return self("z")

    @property
    def information(self) -> Floats:
        return self("information")

    @property
    def nested_correlation(self) -> Floats | None:
        """Of the full population's Z and the subgroup's, which is one of its strata."""
        if len(self.parts) == 1:
            return None
        variance = np.maximum(self("score_variance"), 1e-300)
        return np.sqrt(np.minimum(variance[SUBGROUP] / variance[FULL], 1))

    @property
    def loadings(self) -> Floats:
        """Two arms' Z have the product of theirs as correlation, through the control."""
        part = self.parts[0]
        counts = part.totals.size if isinstance(part, Measurements) else self.snapshot.enrolled
        sizes = np.maximum(counts, 1)
        return np.sqrt(sizes[1:] / (sizes[1:] + sizes[0]))

    def since(self, earlier: "Comparisons") -> "Comparisons":
        pairs = zip(self.parts, earlier.parts, strict=True)
        return Comparisons([now.since(then) for now, then in pairs], self.snapshot)

    def of_hypothesis(self, index: Ints) -> Comparison:
        """Of one hypothesis in each trial."""
        if len(self.parts) == 1:
            return self.parts[0].of_arm(index)
        full, subgroup = self.parts
        sums = subgroup.sums
        if isinstance(full, Measurements):  # it has no patient in the strata of the others
            sums = np.concatenate([sums, np.zeros_like(sums)], axis=1)
        return replace(full, sums=np.where(index == FULL, full.sums, sums))


def pair_counts(snapshot: Snapshot, name: str) -> Any:
    """By hypothesis and trial, the outcomes or events of its arm and the control."""
    views = _views(snapshot)
    counts = [view.outcomes(name) for view in views]
    return np.concatenate([groups[0] + groups[1:] for groups in counts])


def has_outcomes(snapshot: Snapshot, name: str) -> Bools:
    """By hypothesis and trial: an outcome on the arm and on the control, or an event on either."""
    views = _views(snapshot)
    either_or_both = np.maximum if snapshot.patients.endpoints[name].is_survival else np.minimum
    counts = [view.outcomes(name) for view in views]
    return np.concatenate([either_or_both(groups[0], groups[1:]) > 0 for groups in counts])


def has_data(snapshot: Snapshot, name: str) -> Bools:
    """By hypothesis and trial, whether there is anything to estimate an effect from."""
    is_informed = Comparisons.of(snapshot, name)("has_data").astype(bool)
    return is_informed & (pair_counts(snapshot, name) > 0)
