"""The test of each open arm's plain Z, on all its data so far."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from phase23.stats.arrays import Bools, Floats, Ints, total_chance
from phase23.stats.intersections import Combination
from phase23.stats.maximum import common_correlation
from phase23.stats.sequential import Belief, Bounds, Interim, forecast
from phase23.trial.snapshot import Snapshot
from phase23.trial.statistics.comparison import NEARLY_ALL
from phase23.trial.testing.combination import CombinationTest
from phase23.trial.testing.conditional_power import PowerByCount, Prospect
from phase23.trial.testing.estimation import Estimator, Leader
from phase23.trial.testing.growth import Growth
from phase23.trial.testing.hypotheses import Comparisons, Stage, has_outcomes, pair_counts
from phase23.trial.testing.laws import LEAST_GAIN, AllArms, SingleZ, rising
from phase23.trial.testing.observed_bounds import bounds_by_trial
from phase23.trial.testing.target import Target
from phase23.trial.testing.test import Levels, Test
from phase23.trial.testing.track import Track

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

_NOTHING = 1e-50  # of the planned information
_UNRELATED = 1e-3  # the ratio of the information at two looks that have next to no correlation


class CumulativeTest(Test):
    method = "cumulative"
    is_adaptive = False

    def __init__(self, plan: "Plan", target: Target) -> None:
        super().__init__(plan, target)
        if plan.passes_alpha:  # that is valid arm by arm, but not within Dunnett's test
            self.least_share = 1 / plan.hypotheses
        self.can_add_looks = target.efficacy.family is not None

    @property
    def law(self) -> SingleZ:
        if self.plan.arms == 1 or self.least_share < 1:
            return SingleZ()
        return AllArms(self.plan.arms, self.plan.correlation)

    def track_at(self, alpha: float) -> Track:
        """Where looks were added, it is the protocol's track at these."""
        if (protocol := self.plan.protocol) is None:
            return super().track_at(alpha)
        planned = next(one for one in protocol.tests if one.endpoint == self.endpoint).track_at(
            alpha
        )
        return planned.observed(
            rising(self.counts, LEAST_GAIN), self.plan.numbers, settled=self.settled()
        )

    def stages(self, snapshot: Snapshot) -> Sequence[Stage]:
        whole = Comparisons.of(snapshot, self.endpoint.name)
        return [Stage([(1.0, whole)], snapshot.open_hypotheses)]

    def statistic(self, snapshot: Snapshot, stages: Sequence[Stage] | None = None) -> Floats:
        z = Comparisons.of(snapshot, self.endpoint.name).z
        return np.where(snapshot.open_hypotheses, z, -np.inf)

    # The bounds at the information that a trial really has

    @cached_property
    def information_varies(self) -> bool:  # type: ignore[override]
        efficacy, futility = self.target.efficacy, self.target.futility
        follows = (efficacy.family and len(self.tested) > 1) or (futility and futility.family)
        is_fixed = self.plan.is_plain or all(map(self.is_counted_at, self.bounded))
        return bool(follows) and (self.plan.can_grow or not is_fixed)

    def held_counts(self, snapshot: Snapshot) -> Floats:
        """By look so far and trial: the mean over the arms that were open."""
        counts, scale = [], self._as_planned_events(snapshot)
        for planned, (then, arms) in zip(self.counts, _looks_so_far(snapshot), strict=False):
            if then.unseen_share is not None:
                counts.append(np.full(len(then.at), round(planned * then.unseen_share, 9)))
                continue
            if then.count_as_held and self.plan.is_plain:
                counts.append(np.full(len(then.at), then.count_as_held))
                continue
            if self._follows_one_group(then.look) and arms.any():
                timing = self.plan.timings[then.look]
                counts.append(planned * timing.counted(then.with_state(arms=arms)) / timing.count)
                continue
            total = pair_counts(then, self.endpoint.name).sum(axis=0, where=arms)
            mean = total / np.maximum(arms.sum(axis=0), 1) * self._own_share(then.look, arms)
            counts.append(np.where(arms.any(axis=0), mean * scale, planned))
        return np.array(counts)

    def _as_planned_events(self, snapshot: Snapshot) -> Floats | float:
        """Where the last look counts recurrent events: their planned worth over that which is seen.

        At another rate than planned, each of them tells more or less, up to the last look too. The
        first look with a bound settles this, so that the later ones keep their correlation with it.
        """
        plan, name, last = self.plan, self.endpoint.name, self.plan.timings[self.tested[-1]]
        seen = [one for one in _looks_so_far(snapshot) if one[0].unseen_share is None]
        if not (last.is_recurrent and last.endpoint == self.endpoint and seen):
            return 1
        then, arms = next((one for one in seen if one[0].look in self.bounded), seen[-1])
        expected, events = plan.course[then.look], then.events(name)
        planned = plan.planner.seen(plan.planner.event_lags[name], expected.spells, expected.time)
        planned *= 1 + plan.allocation
        count = (events[0] + events[1:]).sum(axis=0, where=arms)
        worth = pair_counts(then, name).sum(axis=0, where=arms)
        each = self.counts[then.look] / max(planned, 1e-9)
        return np.where(count * worth > 0, each * count / np.maximum(worth, 1e-9), 1)

    def _follows_one_group(self, look: int) -> bool:
        """Whether the events of the control, or of the arm that lags, say how far the trial is.

        Given those, the other group's events are the result, and must not move its own bound.
        """
        is_fixed = self.is_counted_at(look) and not self.information_varies
        return is_fixed and self.plan.timings[look].counts_one_groups_events

    def _own_share(self, look: int, arms: Bools) -> Floats | float:
        """Of the open arms' counts, without what they took over from arms that the rules dropped.

        That part follows from the results, so it must not hasten the spending of alpha.
        """
        plan, timing = self.plan, self.plan.timings[look]
        earlier = (place.rule for place in plan.places if place.look < look)
        may_drop = plan.bounds_drop_arms or not all(rule.keeps_fixed_number for rule in earlier)
        if self.information_varies or timing.per != "trial" or not (timing.count and may_drop):
            return 1
        planned = plan.open_arms[look]
        left = np.minimum(arms.sum(axis=0), planned)
        return (1 + plan.allocation * left) / (1 + plan.allocation * planned)

    def as_held(self, track: Track, snapshot: Snapshot) -> Track:
        if self.plan.is_replay and not self.information_varies:
            return track
        so_far, later = self.held_counts(snapshot)[:, 0], self.counts[snapshot.look + 1 :]
        counts = np.append(so_far, rising(np.append(so_far.max(), later), LEAST_GAIN)[1:])
        skipped = [one.look for one in snapshot.earlier if one.unseen_share == 0]
        if self.plan.is_plain:  # a look whose count has been passed will not be held
            interims = range(snapshot.look + 1, len(counts) - 1)
            skipped += [look for look in interims if self.counts[look] <= so_far[-1]]
        changes = {
            "law": self.law_as_held(snapshot),
            "settled": self.settled(snapshot),
            "skipped": tuple(skipped),
            "efficiency": self.efficiency(snapshot),
        }
        # The looks of a trial that keeps to its plan all share one solution.
        key = track is self.track, counts.tobytes(), *changes.values()
        return self._held.setdefault(key, track.observed(counts, (), **changes))

    @cached_property
    def _held(self) -> dict[Hashable, Track]:
        return {}

    def efficiency(self, snapshot: Snapshot) -> tuple[float, ...]:
        """Small strata fill up as a trial goes on, so early counts overstate the information."""
        if self.growth:
            return () if self.plan.is_replay else self._efficiency_as_seen(snapshot, self.growth)
        name = self.endpoint.name
        now = snapshot.compare(name).efficiency
        shares = [
            one.compare(name).efficiency / now if one.unseen_share is None else 1
            for one in snapshot.earlier
        ]
        if min(shares, default=1) >= NEARLY_ALL:
            return ()
        return tuple(np.minimum.accumulate([1, *shares[::-1]])[:0:-1].tolist())

    def _efficiency_as_seen(self, snapshot: Snapshot, growth: Growth) -> tuple[float, ...]:
        """It gives the looks the correlation of the variances observed, in place of the planned.

        Looks without independent increments are taken to be all but independent, which is safe.
        """
        name, steps = self.endpoint.name, []
        for pair in pairwise([*snapshot.earlier, snapshot]):
            arms = pair[0].arms & pair[1].arms | ~pair[1].arms.any(axis=0)
            if any(one.unseen_share is not None for one in pair):
                steps.append(1.0)
                continue
            earlier, later = (
                one.compare(name, dropped_too=True).test_information[arms].mean()
                / growth.information(max(pair_counts(one, name)[arms].mean(), 1))
                for one in pair
            )
            steps.append(earlier / later if min(earlier, later) > _NOTHING else _UNRELATED)
        if not self.endpoint.statistic.has_independent_increments:
            # Its looks can be so close that a ratio too high by chance would spend too much.
            steps = [min(step, 1) for step in steps]
        return tuple(np.cumprod(steps[::-1])[::-1].tolist())

    def law_as_held(self, snapshot: Snapshot) -> SingleZ:
        """With the correlation of the arms' own sizes, each when it was last open."""
        if not isinstance(law := self.law, AllArms) or self.plan.is_replay:
            return law
        name, loadings = self.endpoint.name, np.full(snapshot.arms.shape, law.correlation**0.5)
        for then, arms in _looks_so_far(snapshot):
            if then.unseen_share is None:
                seen = arms & has_outcomes(then, name)
                loadings[seen] = Comparisons.of(then, name).loadings[seen]
        return replace(law, correlation=common_correlation(loadings[:, 0], min(self.level, 0.25)))

    def levels_at(self, snapshot: Snapshot) -> Levels:
        if self.plan.is_real or not self.information_varies:
            return super().levels_at(snapshot)
        solve = partial(self._levels_for, snapshot.look)
        return Levels(*bounds_by_trial(solve, self.held_counts(snapshot), self.counts))

    def _levels_for(self, look: int, counts: Floats) -> Floats:
        key = look, counts.tobytes()
        if key not in self._solved:
            tracks = (one.observed(counts) for one in (self.track, self.raised_track))
            self._solved[key] = np.array(self.levels_of(*tracks))[:, look]
        return self._solved[key]

    @cached_property
    def _solved(self) -> dict[tuple[int, bytes], Floats]:
        return {}

    # Conditional power

    def prospect(self, snapshot: Snapshot, effect: float | None = None) -> Prospect:
        return _OnAllData.of(self, snapshot, effect)

    def chance_ahead(self, snapshot: Snapshot, belief: Belief | None, is_raised: bool) -> Floats:
        """Of each arm's crossing a later efficacy bound, with the futility bounds obeyed."""
        track = self.as_held(self.raised_track if is_raised else self.track, snapshot)
        wins = self.wins_ahead(snapshot, belief, self.with_gates(track.bounds))
        return np.array([[total_chance(own)] for own in wins])

    def wins_ahead(self, snapshot: Snapshot, belief: Belief | None, bounds: Bounds) -> Floats:
        """By arm and look, the chance of first leaving these bounds upward there."""
        prospect, timings = self.prospect(snapshot), self.plan.timings
        later = [
            look
            for look in range(snapshot.look + 1, self.tested[-1] + 1)
            if np.isfinite([side[look] for side in bounds[:2]]).any()
        ]
        ahead = [prospect.counts_at(look, timings[look].count) for look in later]
        if self.growth and later:
            return _uneven_wins(prospect, belief, bounds, later, np.array(ahead))
        rows = np.hstack([prospect.seen.z, prospect.now, prospect.unit, *ahead]).tolist()
        wins = np.zeros((len(rows), len(timings)))
        for by_look, (z, count, unit, *counts) in zip(wins, rows if later else (), strict=False):
            now = Interim(z, max(count, 1))
            information = rising(np.array([now.information, *counts]), LEAST_GAIN)[1:]
            own = Belief(z / math.sqrt(now.information))
            if belief:
                own = Belief(belief.mean * math.sqrt(unit), belief.precision / max(unit, 1e-300))
            by_look[later] = forecast(now, information, bounds.at(later), own).efficacy
        return wins

    # Estimates

    @cached_property
    def _in_stages(self) -> CombinationTest:
        """After a selection, the estimates allow for it as if the stages had been combined."""
        return CombinationTest(self.plan, self.target._replace(stage1_share=None))

    def combination(self, look: int) -> Combination:
        return self._in_stages.combination(look)

    def estimator(self, track: Track) -> Estimator:
        intersection = self.intersection
        if isinstance(track.law, AllArms):
            intersection = intersection._replace(correlation=round(track.law.correlation, 3))
        bounds = self.as_faced(track)
        found = Estimator(
            self.interval_level, track, bounds, self.gates, intersection, self.combination, True
        )
        if not self.endpoint.statistic.tests_its_estimate:
            return replace(found, inverts_test=False)
        if self.plan.is_on_z:
            return replace(found, gates=(), advisory=self.with_gates(track.bounds).lower)
        return found

    def leader(self, now: Snapshot, rank: Floats, stages: Sequence[Stage] | None = None) -> Leader:
        if self.plan.adapts:
            return self._in_stages.leader(now, rank)
        whole = Comparisons.of(now, self.endpoint.name)
        return Leader.of(rank, whole, self.stages(now), now.open_hypotheses, self.plan.correlation)

    # Words

    def argument(self) -> str:
        if self.plan.arms == 1:
            return "The bounds allow for every look that has a test."
        return "The bounds hold for the largest Z of all arms, and so however arms are dropped."

    def bound_sentences(self) -> Iterator[str]:
        if self.least_share < 1:
            yield "It is divided equally among the arms, as in Bonferroni's test."
        if self.growth and len(self.tested) > 1:
            yield (
                f"Information is not in proportion to the {self.endpoint.unit}. Alpha is spent by "
                "the share of it that a look's count is expected to bring, and an analysis checks "
                "the correlation of the looks by their observed variances."
            )
        if self.information_varies:
            yield (
                "These are the planned values: each is worked out again from the data of its look."
            )


class _OnAllData(Prospect):
    def power(self, hypothesis: Ints) -> PowerByCount:
        def power(count: Ints | int) -> Floats:
            gain = self.gain(self.now, self.last_counts(count), last_count=count)
            ahead = gain.after(self.seen.z, self.held(self.seen, self.now))
            return np.take_along_axis(ahead.chance_of(self.bound), hypothesis[None], 0)[0]

        return power


def _uneven_wins(
    prospect: Prospect, belief: Belief | None, bounds: Bounds, later: list[int], counts: Floats
) -> Floats:
    """`wins_ahead`, where an event adds to the score's mean and to its variance in other measure.

    The mean is right at the last look, and goes there in a straight line.
    """
    wins, held = np.zeros((len(prospect.now), len(bounds.upper))), prospect.seen("test_information")
    for chance, case in prospect.cases(belief):
        gain = case.gain(case.now, counts)
        for arm, by_look in enumerate(wins):
            now = Interim(case.seen.z[arm, 0], held[arm, 0])
            levels = now.information + np.append(0, gain.variance[:, arm, 0])
            information = rising(levels, LEAST_GAIN)[1:]
            drift = Belief(gain.mean[-1, arm, 0] / (information[-1] - now.information))
            by_look[later] += chance * forecast(now, information, bounds.at(later), drift).efficacy
    return wins


def _looks_so_far(snapshot: Snapshot) -> Iterator[tuple[Snapshot, Bools]]:
    """Each with the arms that were open when it fell."""
    arms = [np.ones_like(snapshot.arms), *(one.arms for one in snapshot.earlier)]
    return zip([*snapshot.earlier, snapshot], arms, strict=True)
