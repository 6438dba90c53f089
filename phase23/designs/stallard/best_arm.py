"""Stallard and Todd (2003): the selected arm's Z, on all its data, at the best arm's bounds.

A *size* counts as `n` does: the outcomes of an arm, or the events of an arm on average.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phase23.designs.stallard.estimation import SelectedArm
from phase23.designs.stallard.short_term import WithShortTerm
from phase23.stats.arrays import Bools, Floats, total_chance
from phase23.stats.boundaries import BoundaryRules, solve_bounds
from phase23.stats.maximum import Contest, common_correlation, maximum_look, scored_winner_look
from phase23.stats.sequential import Belief, Bounds, Interim, LookDensity, crossings, forecast
from phase23.trial.plan import Plan
from phase23.trial.rules.select import Selection
from phase23.trial.snapshot import Snapshot, with_control
from phase23.trial.testing.cumulative import CumulativeTest
from phase23.trial.testing.estimation import Leader
from phase23.trial.testing.hypotheses import Comparisons, Stage
from phase23.trial.testing.laws import LEAST_GAIN, Alternative, SingleZ, rising
from phase23.trial.testing.target import Target
from phase23.trial.testing.test import Levels
from phase23.trial.testing.track import Track


@dataclass(frozen=True)
class BestArm(SingleZ):
    """The largest Z of the first look, which then goes on as in a trial with one arm."""

    needs_first_look = True

    arms: int
    correlation: float
    drifts: Sequence[float] = ()  # by arm, where beta is spent
    is_scored: bool = False  # Dunnett's score takes that Z's place, and so is standard normal

    @property
    def null_arms(self) -> int:
        return 1 if self.is_scored else self.arms

    def winner(self, arm: int, information: float, stretch: float = 1) -> LookDensity:
        """The first look of the trials that select this arm."""
        means = tuple(drift * math.sqrt(information) for drift in self.drifts)
        contest, drift = Contest(means, self.correlation), self.drifts[arm]
        if self.is_scored:
            return scored_winner_look(contest, arm, information, drift, stretch)
        return contest.winner_look(arm, information, drift)

    def _null(self, information: Floats) -> LookDensity:
        return maximum_look(self.null_arms, self.correlation, information[0])

    def solve(
        self, information: Floats, rules: BoundaryRules, alternative: Alternative, check: bool
    ) -> Bounds:
        if self.drifts:
            alternative = self.winner(int(np.argmax(self.drifts)), information[0]).given_reached()
        return solve_bounds(information, rules, self._null(information), alternative, check)

    def spent(self, information: Floats, bounds: Bounds) -> Floats:
        return crossings(information, bounds, self._null(information)).efficacy


class BestArmTest(CumulativeTest):
    """The first look's one rule selects, and only the arms that it keeps are ever tested."""

    method = "maximum"
    shrinks = False
    checks_repeated = True

    def __init__(self, plan: Plan, target: Target, drifts: Sequence[float] = ()) -> None:
        super().__init__(plan, target)
        self.drifts, self.can_add_looks = drifts, True
        self.count_per_size = 1 + 1 / plan.allocation

    # The plan

    @cached_property
    def sizes(self) -> Floats:
        """By look. The first has what the short-term outcomes are worth."""
        sizes = np.array([timing.count for timing in self.plan.timings], float)
        if isinstance(self.endpoint, WithShortTerm):
            sizes[0] = self.endpoint.effective_size()
        return sizes

    @cached_property
    def counts(self) -> Floats:
        return self.sizes * self.count_per_size

    @property
    def law(self) -> BestArm:
        return BestArm(self.plan.arms, self.plan.correlation, self.drifts, self.is_adaptive)

    def track_at(self, alpha: float) -> Track:
        track = super().track_at(alpha)
        return track if track.planned else replace(track, alternative=max(self.drifts, default=0))

    # The sizes that a trial really has

    @cached_property
    def information_varies(self) -> bool:  # type: ignore[override]
        loses = any(truth.missing or truth.dropout_hazard for truth in self.plan.truths)
        is_regressed = isinstance(self.endpoint, WithShortTerm) and not self.is_adaptive
        return is_regressed and (loses or not self.endpoint.sigma)

    def size_at(self, snapshot: Snapshot, arms: Bools) -> Floats:
        """By trial: that which gives, as the plan allocates, the mean variance of these arms."""
        name, allocation, count = self.endpoint.name, self.plan.allocation, arms.sum(axis=0)
        if self.endpoint.counts_events:
            events = snapshot.outcomes(name).sum(axis=0, where=with_control(arms))
            return events / (count + 1 / allocation)
        inverse = 1 / np.maximum(snapshot.compare(name).group_sizes(snapshot), 1e-9)
        of_arms = inverse[1:].sum(axis=0, where=arms) / np.maximum(count, 1)
        return (1 + allocation) / (inverse[0] + of_arms)

    def held_sizes(self, snapshot: Snapshot) -> Floats:
        """By look so far and trial."""
        looks, sizes = [*snapshot.earlier, snapshot], []
        for planned, then in zip(self.sizes, looks, strict=False):
            if then.unseen_share is not None:
                sizes.append(np.full(len(then.at), planned * then.unseen_share))
            else:
                sizes.append(self.size_at(then, looks[0].arms | (then.look == 0)))
        return np.round(sizes, 9)

    def held_counts(self, snapshot: Snapshot) -> Floats:
        counts = self.held_sizes(snapshot) * self.count_per_size
        if not self.plan.is_real:  # only the size of the selection moves a simulated trial's bounds
            counts[1:] = self.counts[1 : len(counts), None]
        return counts

    def law_as_held(self, snapshot: Snapshot) -> BestArm:
        """With the correlation of the arms' sizes at the selection."""
        first = [*snapshot.earlier, snapshot][0]
        if self.plan.is_replay or self.plan.arms == 1 or first.unseen_share is not None:
            return self.law
        loadings = Comparisons.of(first, self.endpoint.name).loadings[:, 0]
        correlation = common_correlation(loadings, min(self.level, 0.25))
        return replace(self.law, correlation=round(correlation, 9))

    # A look's data

    @property
    def reads_cohort(self) -> bool:
        return self.is_adaptive and isinstance(self.endpoint, WithShortTerm)

    def selected(self, snapshot: Snapshot) -> Bools:
        """At the selection of a real trial, an arm that ties may yet be the one."""
        if snapshot.look:
            return snapshot.arms
        (place,) = self.plan.places
        assert isinstance(place.rule, Selection)
        kept = snapshot.after(place.act(snapshot)).arms
        return kept | place.rule.ties(place, snapshot) if self.plan.is_real else kept

    def statistic(self, snapshot: Snapshot, stages: Sequence[Stage] | None = None) -> Floats:
        return np.where(self.selected(snapshot), snapshot.compare(self.endpoint.name).z, -np.inf)

    def doubts(self, snapshot: Snapshot) -> Iterator[str]:
        for part in self.plan.timings[snapshot.look].parts:
            yield from part.endpoint.doubts(snapshot.compare_as(part.endpoint))

    # Conditional power of a real trial

    def drift_belief(self, snapshot: Snapshot, arm: int, belief: Belief | None) -> Belief:
        """About the arm's drift in a unit of size."""
        seen, size = snapshot.compare(self.endpoint.name), self.held_sizes(snapshot)[-1].item()
        if belief is None:
            return Belief(seen.z[arm, 0] / math.sqrt(size))
        unit = seen.information[arm, 0] / size
        return Belief(belief.mean * math.sqrt(unit), belief.precision / unit)

    def chance_ahead(self, snapshot: Snapshot, belief: Belief | None, is_raised: bool) -> Floats:
        track, later = self.as_held(self.track, snapshot), slice(snapshot.look + 1, None)
        sizes = rising(track.counts[snapshot.look :] / self.count_per_size, LEAST_GAIN)
        bounds = Bounds(track.bounds.upper[later], track.bounds.lower[later])
        statistic = self.statistic(snapshot)
        chances = np.full(statistic.shape, np.nan)
        for arm in np.flatnonzero(statistic > -np.inf).tolist():
            now, own = (
                Interim(statistic[arm, 0], sizes[0]),
                self.drift_belief(snapshot, arm, belief),
            )
            chances[arm] = total_chance(forecast(now, sizes[1:], bounds, own).efficacy)
        return chances

    # Estimates

    def estimator(self, track: Track) -> SelectedArm:
        if self.plan.is_replay:  # simulated trials are estimated as planned
            track = self.track
        assert isinstance(track.law, BestArm)
        return SelectedArm(
            self.level,
            track,
            track.bounds.upper,
            self.gates,
            self.intersection._replace(correlation=track.law.correlation),
            self.combination,
            is_cumulative=not self.is_adaptive,
            advisory=track.bounds.lower,
            sizes=track.counts / self.count_per_size,
        )

    def leader(self, now: Snapshot, rank: Floats, stages: Sequence[Stage] | None = None) -> Leader:
        whole = Comparisons.of(now, self.endpoint.name)
        return Leader.of(rank, whole, stages or self.stages(now), None, self.plan.correlation)

    # Words

    def argument(self) -> str:
        return (
            "The bounds are those of the best arm's Z with every null hypothesis true, which is "
            "the least favourable case."
        )

    def futility_words(self, look: int, levels: Levels | None = None) -> str:
        words = self._futile(look, levels)
        whose = "the selected arm" if self.plan.open_arms[-1] == 1 else "every selected arm"
        return f"{words} for {whose}" if words else ""

    def _futile(self, look: int, levels: Levels | None) -> str:
        return super().futility_words(look, levels)

    def sentences(self) -> Iterator[str]:
        yield "The test statistic is the selected arm's Z on all its data, stage 1 included."

    def look_sentences(self, look: int) -> Iterator[str]:
        if look == 0 and isinstance(self.endpoint, WithShortTerm):
            yield self.endpoint.sentence()
        if self.endpoint.counts_events and (look == 0 or self.plan.open_arms[look] == 1):
            total, _ = self.plan.timings[look].pooled(np.ones((self.plan.open_arms[look], 1), bool))
            yield f"That is {total.item()} events in the open arms and the control."

    def bound_sentences(self) -> Iterator[str]:
        yield "The bounds allow for the selection, and apply only to selected arms."
        yield from super().bound_sentences()
