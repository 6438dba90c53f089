"""A trial's hypotheses: one for each arm, or one for the full population and one for a subgroup."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.snapshot import FULL, SUBGROUP, Snapshot
from phase23.trial.statistics import Comparison


def views(snapshot: Snapshot) -> list[Snapshot]:
    """Of all patients, and then of the subgroup's if there is one."""
    return [snapshot] if snapshot.populations is None else [snapshot, snapshot.of_subgroup]


@dataclass(frozen=True)
class Comparisons:
    """The comparisons of all hypotheses on some of the data. Results go by hypothesis and trial."""

    parts: Sequence[Comparison]  # one of all arms, or one for each population
    snapshot: Snapshot  # that they end with
    between: tuple["Comparisons", "Comparisons"] | None = None  # if they are an increment

    @classmethod
    def of(cls, snapshot: Snapshot, name: str, dropped_too: bool = False) -> "Comparisons":
        return cls([view.compare(name, dropped_too) for view in views(snapshot)], snapshot)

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
    def failed(self) -> Bools:
        return self("failed").astype(bool)

    @property
    def nested_correlation(self) -> Floats | None:
        """Of the full population's Z and the subgroup's, which is one of its strata."""
        if len(self.parts) == 1:
            return None
        variance = np.maximum(self("score_variance"), 1e-300)
        return np.sqrt(np.minimum(variance[SUBGROUP] / variance[FULL], 1))

    @property
    def group_sizes(self) -> Floats | Ints:
        """By group and trial. Later events come from all patients, and later outcomes do not."""
        if self.between is None or self.parts[0].endpoint.counts_events:
            return self.parts[0].group_sizes(self.snapshot)
        earlier, later = self.between
        return later.group_sizes - earlier.group_sizes

    @property
    def loadings(self) -> Floats:
        """Two arms' Z have the product of theirs as correlation, through the control."""
        sizes = np.maximum(self.group_sizes, 1)
        overlap = _least_overlap(self.snapshot.enrolled_by_stratum)
        return np.sqrt(overlap * sizes[1:] / (sizes[1:] + sizes[0]))

    def unit_information(self, counts: Floats, allocation: float) -> Floats:
        pairs = zip(self.parts, np.split(counts, len(self.parts)), strict=True)
        return np.concatenate([part.unit_information(own, allocation) for part, own in pairs])

    def since(self, earlier: "Comparisons") -> "Comparisons":
        pairs = zip(self.parts, earlier.parts, strict=True)
        return Comparisons([now.since(then) for now, then in pairs], self.snapshot, (earlier, self))

    def of_hypothesis(self, index: Ints) -> Comparison:
        """Of one hypothesis in each trial."""
        if len(self.parts) == 1:
            return self.parts[0].of_arm(index)
        full, subgroup = self.parts
        return full.or_subgroup(subgroup, index == SUBGROUP)


def _least_overlap(sizes: Ints) -> Floats | float:
    """Arms that lie in different strata share fewer controls. This is by how much, for the two
    arms that share least, the strata lower the correlation."""
    if len(sizes) == 1:
        return 1.0
    control, arms = np.maximum(sizes[:, :1], 1e-12), sizes[:, 1:]
    weights = control * arms / (control + arms)
    parts = weights / np.sqrt(control * np.maximum(weights.sum(axis=0), 1e-300))
    pooled = np.sqrt(arms.sum(axis=0) / (arms + control).sum(axis=0))
    products = pooled[:, None] * pooled
    ratios = np.einsum("sat,sbt->abt", parts, parts) / np.maximum(products, 1e-300)
    are_two = (products > 0) & ~np.eye(len(pooled), dtype=bool)[..., None]
    return np.maximum(ratios.min(axis=(0, 1), where=are_two, initial=1), 0.002)


class Stage(NamedTuple):
    """Data that are independent of those of the other stages."""

    # Independent themselves, with weights that are fixed beforehand and whose squares sum to 1.
    parts: Sequence[tuple[float, Comparisons]]
    members: Bools  # the hypotheses that its tests allow for

    @property
    def whole(self) -> Comparisons:
        """Its only part; or else its last."""
        return self.parts[-1][1]

    @property
    def z(self) -> Floats:
        if len(self.parts) == 1:
            return self.whole.z
        return np.sum([weight * part.z for weight, part in self.parts], axis=0)

    @property
    def failed(self) -> Bools:
        return np.asarray(np.any([part.failed for _, part in self.parts], axis=0))


def pair_counts(snapshot: Snapshot, name: str) -> Any:
    """By hypothesis and trial, the `worth` of its arm's and the control's outcomes or events."""
    return np.concatenate([snapshot.endpoints[name].worth(view) for view in views(snapshot)])


def has_outcomes(snapshot: Snapshot, name: str) -> Bools:
    """By hypothesis and trial: an outcome on the arm and on the control, or an event on either."""
    if snapshot.endpoints[name].is_seen_under_way:
        found = Comparisons.of(snapshot, name)
        return found("has_data").astype(bool) | found.failed
    either_or_both = np.maximum if snapshot.endpoints[name].counts_events else np.minimum
    counts = [view.outcomes(name) for view in views(snapshot)]
    return np.concatenate([either_or_both(groups[0], groups[1:]) > 0 for groups in counts])


def has_data(snapshot: Snapshot, name: str) -> Bools:
    """By hypothesis and trial, whether there is anything to estimate an effect from."""
    is_informed = Comparisons.of(snapshot, name)("has_data").astype(bool)
    if snapshot.endpoints[name].is_seen_under_way:
        return is_informed
    return is_informed & (pair_counts(snapshot, name) > 0)
