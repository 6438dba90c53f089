"""A trial's hypotheses: one for each arm, or one for the full population and one for a subgroup."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.comparisons import Comparison
from phase23.trial.snapshot import FULL, SUBGROUP, Snapshot


def open_hypotheses(snapshot: Snapshot) -> Bools:
    populations = snapshot.populations
    return snapshot.arms if populations is None else populations & snapshot.arms


@dataclass(frozen=True)
class Comparisons:
    """The comparisons of all hypotheses on some of the data. Results go by hypothesis and trial."""

    parts: Sequence[Comparison]  # one of all arms, or one for each population

    @classmethod
    def of(cls, snapshot: Snapshot, name: str, dropped_too: bool = False) -> "Comparisons":
        views = [snapshot] if snapshot.populations is None else [snapshot, snapshot.of_subgroup]
        return cls([view.compare(name, dropped_too) for view in views])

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
        """Of the full population's Z and the subgroup's: the root of its share of information."""
        if len(self.parts) == 1:
            return None
        information = np.maximum(self.information, 1e-300)
        return np.sqrt(np.minimum(information[SUBGROUP] / information[FULL], 1))

    def since(self, earlier: "Comparisons") -> "Comparisons":
        return Comparisons(
            [now.since(then) for now, then in zip(self.parts, earlier.parts, strict=True)]
        )

    def of_hypothesis(self, index: Ints) -> Comparison:
        """Of one hypothesis in each trial."""
        if len(self.parts) == 1:
            return self.parts[0].of_arm(index)
        full, subgroup = self.parts
        return replace(full, sums=np.where(index == FULL, full.sums, subgroup.sums))


def pair_counts(snapshot: Snapshot, name: str) -> Any:
    """By hypothesis and trial, the outcomes or events of its arm and the control."""
    views = [snapshot] if snapshot.populations is None else [snapshot, snapshot.of_subgroup]
    counts = [view.outcomes(name) for view in views]
    return np.concatenate([groups[0] + groups[1:] for groups in counts])


def has_data(snapshot: Snapshot, name: str) -> Bools:
    """By hypothesis and trial, whether there is anything to estimate an effect from."""
    is_informed = Comparisons.of(snapshot, name)("has_data").astype(bool)
    return is_informed & (pair_counts(snapshot, name) > 0)
