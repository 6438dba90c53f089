"""What a test must know: its statistic, its bounds, its conditional power and its estimates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from phase23.protocol.spec import Problem
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.intersections import Combination, Intersection
from phase23.stats.sequential import Belief, Bounds
from phase23.trial.snapshot import Snapshot
from phase23.trial.statistics.comparison import Invertible
from phase23.trial.testing import increments
from phase23.trial.testing.boundary import Conversion
from phase23.trial.testing.conditional_power import Prospect
from phase23.trial.testing.estimation import NOT_DUAL, Estimator, Leader
from phase23.trial.testing.hypotheses import Comparisons, Stage
from phase23.trial.testing.laws import LEAST_GAIN, SingleZ
from phase23.trial.testing.planned import PlannedTest
from phase23.trial.testing.target import Target
from phase23.trial.testing.track import ON_THE_BOUND, Stopping, Track, Verdicts

if TYPE_CHECKING:
    from phase23.trial.plan import Plan


class Levels(NamedTuple):
    """What a test's statistics face, by look; and then by trial, if each has its own."""

    own: Floats  # the efficacy bounds at its own share of alpha
    raised: Floats  # with the other endpoint's added
    lower: Floats  # for `Test.against_futility`


class Test(PlannedTest, ABC):
    """One endpoint's, as a plan fixes it."""

    method: ClassVar[str]
    is_adaptive: ClassVar[bool]  # it keeps its level if the sizes follow the data

    combination_method = "inverse_normal"
    checks_repeated = False  # simulation records whether its repeated intervals cover
    cuts_follow_up = False  # it reads stage 1 only up to `stage1_follow_up`

    def __init__(self, plan: "Plan", target: Target) -> None:
        super().__init__(plan, target)
        self.alpha, self.raised_alpha = target.alpha, target.raised_alpha
        self.least_share = 1.0  # of its alpha, at which a hypothesis or a set of them is tested

    @property
    def fewest(self) -> float:
        """The least count on which a Z that it tests is taken."""
        return float(self.counts[self.tested].min())

    def awaited(self, look: int) -> Callable[[Snapshot], Floats] | None:
        """A date for which this look must also wait."""
        return None

    # The bounds

    @property
    @abstractmethod
    def law(self) -> SingleZ: ...

    @cached_property
    def stopping(self) -> Stopping:
        """A family passes over the looks that bring nothing new."""
        target, counts = self.target, self.counts
        if target.sized_on:
            return self.track.stopping
        idle, following = [], math.inf
        known = self.growth.information(counts) if self.growth else counts
        for look in reversed(range(len(counts))):
            gain = 1 if self.is_counted_at(look) and not self.growth else LEAST_GAIN
            if following < math.inf and (
                gain * counts[look] < 1 or gain * known[look] >= following
            ):
                idle.append(look + 1)
            elif target.efficacy.has_bound(look):
                following = known[look]
        efficacy = target.efficacy.skipping(idle) if target.efficacy.family else target.efficacy
        futility, conversion = target.futility, None
        if futility and futility.family:
            futility = futility.skipping(idle)
        elif futility and futility.is_converted:
            last = max(look for look in range(len(counts)) if efficacy.has_bound(look))
            conversion = Conversion(self.scale, counts[last], self.alternative)
        return Stopping(efficacy, futility, None, target.beta, target.two_sided, conversion)

    def track_at(self, alpha: float) -> Track:
        """It is solved for the least share of alpha, and so holds at every greater one."""
        if self.target.sized_on:
            return self.target.sized_on.whole
        stopping = replace(self.stopping, alpha=alpha * self.least_share)
        return Track(stopping, self.counts, self.law, settled=self.settled(), growth=self.growth)

    def settled(self, snapshot: Snapshot | None = None) -> tuple[float, ...]:
        """Of a branch: the bounds of the looks before it, where those test the same endpoint."""
        parent, common = self.plan.parent, self.plan.common_looks
        if parent is None or parent.tests[0].endpoint != self.endpoint:
            return (math.inf,) * common
        first = parent.tests[0]
        if snapshot is None:
            return tuple(first.levels.own[:common].tolist())
        levels = first.held_levels([*snapshot.earlier, snapshot][:common][-1])
        return tuple(levels.own[:common].tolist())

    @cached_property
    def track(self) -> Track:
        """At its own alpha; or, second in a fixed sequence, at all of it."""
        return self.track_at(self.alpha or self.raised_alpha)

    @cached_property
    def raised_track(self) -> Track:
        return (
            self.track_at(self.raised_alpha) if 0 < self.alpha < self.raised_alpha else self.track
        )

    @cached_property
    def tested(self) -> list[int]:
        return Track(self.stopping, self.counts, settled=self.settled()).tested

    @cached_property
    def bounded(self) -> list[int]:
        """The looks that have any bound of its own."""
        return sorted({*self.tested, *np.flatnonzero(self.levels.lower > -np.inf).tolist()})

    def reads_look(self, look: int) -> bool:
        """Whether it ever needs the data as they stood then."""
        return look in self.bounded

    def levels_of(self, track: Track, raised: Track) -> Levels:
        own = self.as_faced(track) if self.alpha else np.full(len(track.counts), np.inf)
        return Levels(own, self.as_faced(raised), track.futility_levels(self.endpoint))

    def with_gates(self, bounds: Bounds) -> Bounds:
        """With the rules that stop a trial on its Z alone, as futility bounds."""
        plan, lower = self.plan.parent or self.plan, bounds.lower.copy()
        for place in plan.places if self.plan.is_on_z else ():
            if place.look < (self.plan.common_looks or len(lower)) and place not in plan.turning:
                lower[place.look] = max(lower[place.look], plan.least_z([place]))
        return bounds._replace(lower=lower)

    def as_faced(self, track: Track) -> Floats:
        """Its efficacy bounds, on the scale of the statistic."""
        return track.bounds.upper

    @cached_property
    def levels(self) -> Levels:
        return self.levels_of(self.track, self.raised_track)

    @property
    def bounds(self) -> Floats:
        return self.levels.own if self.alpha else self.levels.raised

    @cached_property
    def spent(self) -> Floats:
        """By look."""
        return self.track.spent / self.least_share

    @property
    def level(self) -> float:
        """Its alpha; or what its bounds spend, if they are written out."""
        return (
            float(self.spent.sum()) if self.target.efficacy.z else self.alpha or self.raised_alpha
        )

    @property
    def interval_level(self) -> float:
        """The error of a confidence limit. A design's stated alpha serves beside written bounds."""
        return self.alpha if self.target.sized_on else self.level

    # The bounds at the looks as they were really held. By default they stay as planned.

    can_add_looks = False
    information_varies = False  # simulated trials differ in it, and each has bounds of its own

    def as_held(self, track: Track, snapshot: Snapshot) -> Track:
        """Of a real trial, at this look."""
        return track

    def held_levels(self, snapshot: Snapshot) -> Levels:
        """Of a real trial: for all looks, as they stand at this one."""
        own = raised = self.as_held(self.track, snapshot)
        if self.raised_track is not self.track:
            raised = self.as_held(self.raised_track, snapshot)
        return self.levels_of(own, raised)

    def last_bounds(self, counts: Ints) -> Floats:
        """By trial, where the last look takes all the outcomes that come, and has so many."""
        by_count = np.empty(counts.max() + 1)
        for total in np.flatnonzero(np.bincount(counts)).tolist():
            if total not in self._last_bounds:
                self._last_bounds[total] = self.track.ending_at(max(total, 1)).bounds.upper[-1]
            by_count[total] = self._last_bounds[total]
        return by_count[counts]

    @cached_property
    def _last_bounds(self) -> dict[int, float]:
        return {}

    def levels_at(self, snapshot: Snapshot) -> Levels:
        """Of this look alone, by trial."""
        levels = self.held_levels(snapshot) if self.plan.is_real else self.levels
        return Levels(*(np.full(len(snapshot.at), side[snapshot.look]) for side in levels))

    @property
    def reads_cohort(self) -> bool:
        """Whether it may need the later data of those who had entered by the adaptation, apart."""
        return True

    # A look's data. Results go by hypothesis and trial.

    @abstractmethod
    def stages(self, snapshot: Snapshot) -> Sequence[Stage]: ...

    @abstractmethod
    def statistic(self, snapshot: Snapshot, stages: Sequence[Stage] | None = None) -> Floats:
        """What faces the bounds; -∞ for a hypothesis that is closed."""

    def failed(self, snapshot: Snapshot, stages: Sequence[Stage]) -> Bools:
        """Where the fit to all the data has failed, or that to the present stage's."""
        return Comparisons.of(snapshot, self.endpoint.name).failed | stages[-1].failed

    def against_futility(self, snapshot: Snapshot, statistic: Floats) -> Floats:
        if self.stopping.on_estimate:
            return Comparisons.of(snapshot, self.endpoint.name)("effect")
        return np.abs(statistic) if self.track.bounds.has_wedge else statistic

    def verdicts(
        self, statistic: Floats, against_futility: Floats | None, levels: Levels
    ) -> Verdicts:
        two_sided = self.target.two_sided
        said = Verdicts.of(statistic, against_futility, levels.own, levels.lower, two_sided)
        # After a binding bound an arm cannot be confirmed. In a real trial, `statistic` sees to it.
        if self.plan.arms_stay and (self.plan.is_real or not self.stopping.binding):
            futility, is_open = said.futility, statistic > -np.inf
            all_are = (futility | ~is_open).all(axis=-2) & (futility & is_open).any(axis=-2)
            return said._replace(
                futility=np.broadcast_to(np.expand_dims(all_are, -2), futility.shape)
            )
        return said

    @property
    def why_no_prospect(self) -> str | None:
        """If its conditional power cannot be worked out."""
        statistic = self.endpoint.statistic
        if not statistic.has_independent_increments:
            return f"`{statistic.name}` has no conditional power"
        if self.growth and self.plan.subgroup:
            return f"with a subgroup, `{statistic.name}` has no conditional power"
        return None

    @abstractmethod
    def prospect(self, snapshot: Snapshot, effect: float | None = None) -> Prospect:
        """The chance of reaching the last look's bound at this effect, or at the one observed."""

    def chance_ahead(self, snapshot: Snapshot, belief: Belief | None, is_raised: bool) -> Floats:
        """Of a real trial: conditional or predictive power.

        The belief is about θ less its null value, in that unit; by default, θ is as observed.
        """
        return replace(self.prospect(snapshot), is_raised=is_raised).averaged_over(belief)

    # Estimates

    @property
    def intersection(self) -> Intersection:
        return Intersection("dunnett", self.plan.hypotheses, self.plan.correlation)

    @abstractmethod
    def combination(self, look: int) -> Combination: ...

    @abstractmethod
    def estimator(self, track: Track) -> Estimator: ...

    @property
    def is_single_z(self) -> bool:
        """Whether one arm's plain Z faces the bounds, so that its limits can invert just that."""
        return self.plan.hypotheses == 1 and not self.is_adaptive

    def as_tested(self, snapshot: Snapshot) -> Invertible:
        """Of a real trial with one arm."""
        seen = snapshot.compare(self.endpoint.name)
        return seen.as_tested(snapshot, self.plan.allocation_in(snapshot))

    @abstractmethod
    def leader(self, now: Snapshot, rank: Floats, stages: Sequence[Stage] | None = None) -> Leader:
        """The hypothesis with the highest `rank`, with what its estimates need."""

    @property
    def shrinks(self) -> bool:
        """Whether a selected arm's estimate can be drawn toward those of the others."""
        return self.plan.selects

    def p_value(self, track: Track, look: int, statistic: float) -> float:
        return min(track.p_value(look, statistic) / self.least_share, 1)

    @property
    def gates(self) -> list[int]:
        """The looks that can stop the trial for futility at no bound that the estimates know."""
        looks = {place.look for place in self.plan.places if place.rule.can_stop}
        if not (self.stopping.binding and self.plan.hypotheses == 1):
            looks |= set(np.flatnonzero(self.plan.tests[0].levels.lower > -np.inf).tolist())
        return sorted(looks)

    # Checks and words

    def problems(self) -> Iterator[Problem]:
        """Keys are within the test's own."""
        return increments.problems(self)

    @abstractmethod
    def argument(self) -> str:
        """Why it keeps its level."""

    def gaps(self) -> Iterator[str]:
        """Why that argument does not cover this plan."""
        yield from increments.gaps(self)
        fewest = self.growth.events_read(self.fewest) if self.growth else self.fewest
        for allocation in self.plan.allocations:
            yield from self.endpoint.statistic.gaps(self.endpoint, fewest, allocation)
        is_dunnett = self.plan.arms > 1 and self.intersection.method == "dunnett"
        has_known_variance = self.endpoint.sigma or self.endpoint.counts_events
        if self.stopping.binding and self.stopping.on_estimate and not has_known_variance:
            yield (
                "The efficacy bounds count on a binding futility bound on the estimate, which "
                "stops as many trials as planned only at the planned variance."
            )
        is_fixed = self.plan.is_plain or all(map(self.is_counted_at, self.bounded))
        if self.stopping.binding and not (is_fixed or self.information_varies):
            yield (
                "The efficacy bounds count on futility at the planned information, and a look at a "
                "time or at another endpoint's count can have more."
            )
        if any(self.plan.timings[look].counts_one_groups_events for look in self.tested):
            yield (
                "A look at the events of one group falls early or late with the result, which "
                "normal theory leaves out."
            )
        if is_dunnett and self.endpoint.varies_more_on_its_margin:
            yield (
                "Dunnett's test takes the arms' correlation from their sizes, and on this margin "
                "it can be lower."
            )

    def futility_words(self, look: int, levels: Levels | None = None) -> str:
        """Such as "Z is below 0.5"; empty at a look with no such bound."""
        lower, futility = (levels or self.levels).lower[look], self.stopping.futility
        if lower == -np.inf or futility is None:
            return ""
        if futility.effects:
            threshold = self.endpoint.estimate_of(lower + ON_THE_BOUND)
            return f"the {self.endpoint.scale_words} is worse than {threshold:.4g}"
        return f"{self.statistic_words(self.track.bounds.has_wedge)} is below {lower:.3f}"

    def statistic_words(self, is_absolute: bool) -> str:
        return "|Z|" if is_absolute else "Z"

    def sentences(self) -> Iterator[str]:
        """How the statistic is made from Z."""
        yield from ()

    def look_sentences(self, look: int) -> Iterator[str]:
        yield from ()

    def bound_sentences(self) -> Iterator[str]:
        yield from ()

    def caveats(self) -> Iterator[str]:
        yield from self.endpoint.statistic.caveats(self.endpoint)
        if not self.endpoint.statistic.tests_its_estimate:
            yield NOT_DUAL

    def doubts(self, snapshot: Snapshot) -> Iterator[str]:
        """Where a real trial's data are not what the test needs."""
        yield from self.endpoint.doubts(snapshot.compare(self.endpoint.name))

    def derived(self) -> Mapping[str, Any]:
        return {}

    @property
    def information_shares(self) -> Floats | None:
        """By look, of the last test's; None where they are those of the counts."""
        return self.track.worth(self.counts) / self.track.full if self.growth else None
