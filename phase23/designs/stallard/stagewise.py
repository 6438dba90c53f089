"""The closed combination test with a stage for every look (Bretz and others, 2006).

A stage is what the comparison gains between two looks, whichever patients bring it. So the
statistic faces the bounds of a trial with one arm.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from phase23.designs.stallard.best_arm import BestArmTest
from phase23.designs.stallard.estimation import SelectedArm
from phase23.designs.stallard.short_term import WithShortTerm
from phase23.protocol.wording import and_list
from phase23.stats.arrays import Bools, Floats
from phase23.stats.intersections import Combination, Intersection, selected_statistics
from phase23.stats.sequential import Belief
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.estimation import Leader
from phase23.trial.testing.hypotheses import Comparisons, Stage
from phase23.trial.testing.test import Levels
from phase23.trial.testing.track import Track

_MOST_UNEQUAL = 6  # arms. With more, all are taken to be as little correlated as any two are.
DRAWS = 40_000  # where the rest of a real trial is simulated


class StagewiseTest(BestArmTest):
    method = "combination"
    is_adaptive = True

    # The stages

    @cached_property
    def ends(self) -> Floats:
        """By look, the planned size of its stage and those before. The weights rest on them."""
        first = self.plan.timings[0]
        return np.maximum.accumulate(np.append((first.also or first).count, self.sizes[1:]))

    def _staged(self, look: int, skipped: Sequence[int]) -> list[int]:
        """The looks up to this one that end a stage: those that were held, and bring patients."""
        held = [one for one in range(look + 1) if one not in skipped]
        return [0, *(one for before, one in pairwise(held) if self.ends[one] > self.ends[before])]

    def combination(self, look: int, skipped: Sequence[int] = ()) -> Combination:
        ends = self.ends[self._staged(look, skipped)]
        return Combination("inverse_normal", (np.diff(ends, prepend=0) / ends[-1]).tolist())

    def stages(self, snapshot: Snapshot) -> Sequence[Stage]:
        name, looks = self.endpoint.name, [*snapshot.earlier, snapshot]
        ending = [looks[look] for look in self._staged(snapshot.look, _skipped(snapshot))]
        if isinstance(self.endpoint, WithShortTerm) and snapshot.look:
            second = next(then for then in looks[1:] if then.unseen_share != 0)
            ending[0] = self.endpoint.stage_one(looks[0], second)
        first, *_ = so_far = [Comparisons.of(then, name) for then in ending]
        later = (Stage([(1.0, now.since(then))], looks[0].arms) for then, now in pairwise(so_far))
        return [Stage([(1.0, first)], np.ones_like(snapshot.arms)), *later]

    def held_counts(self, snapshot: Snapshot) -> Floats:
        return self.counts[: snapshot.look + 1, None]

    def efficiency(self, snapshot: Snapshot) -> tuple[float, ...]:
        return ()

    # A look's data

    def _tests(self, stages: Sequence[Stage]) -> list[Intersection]:
        """In a real trial, Dunnett's correlations are those of each stage's own sizes."""
        test = self.intersection
        if not self.plan.is_real or self.plan.is_replay:
            return [test] * len(stages)
        if self.plan.arms <= _MOST_UNEQUAL:
            return [test._replace(loadings=one.whole.loadings) for one in stages]
        least = (np.sort(one.whole.loadings[one.members])[:2].prod() for one in stages)
        return [test._replace(correlation=float(one.clip(0.001, 0.99))) for one in least]

    def statistic(self, snapshot: Snapshot, stages: Sequence[Stage] | None = None) -> Floats:
        statistic = self._closed(snapshot, self.selected(snapshot), stages)
        if self.plan.is_real and self.stopping.binding and snapshot.arms.sum() > 1:
            # An arm that was futile cannot come back, though a better one keeps the trial going.
            for then in (one for one in snapshot.earlier if one.unseen_share is None):
                lower = self.levels.lower[then.look]
                statistic[self._closed(then, then.arms) < lower] = -np.inf
        return statistic

    def _closed(
        self, snapshot: Snapshot, arms: Bools, stages: Sequence[Stage] | None = None
    ) -> Floats:
        stages = stages or self.stages(snapshot)
        combination = self.combination(snapshot.look, _skipped(snapshot))
        z = [stage.z for stage in stages]
        return selected_statistics(z, arms, self._tests(stages), combination)

    @property
    def futility_on_trend(self) -> bool:
        """Whether conditional power takes its trend from an arm's Z, which is not the statistic."""
        futility = self.target.futility
        on_trend = futility and futility.conditional_power and futility.assuming == "estimate"
        return bool(on_trend and self.plan.arms > 1)

    @property
    def _reads_more(self) -> bool:
        return self.futility_on_trend or self.stopping.on_estimate

    def statistic_words(self, is_absolute: bool) -> str:
        return "the test statistic"

    def against_futility(self, snapshot: Snapshot, statistic: Floats) -> Floats:
        seen = snapshot.compare(self.endpoint.name)
        return self._against_futility(snapshot.look, statistic, seen.z, seen.effect)

    def _against_futility(self, look: int, statistic: Floats, z: Floats, effect: Floats) -> Floats:
        if not self.futility_on_trend:
            return effect if self.stopping.on_estimate else statistic
        # The statistic that would have this conditional power, were the trend its own.
        share = self.sizes[look] / self.sizes[-1]
        return np.where(
            statistic > -np.inf, share * statistic.clip(-1e9) + (1 - share) * z, -np.inf
        )

    def _futile(self, look: int, levels: Levels | None) -> str:
        words, futility = super()._futile(look, levels), self.stopping.futility
        if words and self.futility_on_trend and futility and futility.conditional_power:
            return f"the conditional power is below {futility.conditional_power[look]:g}"
        return words

    def doubts(self, snapshot: Snapshot) -> Iterator[str]:
        yield from super().doubts(snapshot)
        if isinstance(self.endpoint, WithShortTerm) and snapshot.look:
            first = self.endpoint.stage_one(snapshot.earlier[0], snapshot)
            if pending := first.size.item() - first.outcomes(self.endpoint.name).sum():
                yield (
                    f"{pending} stage 1 patients have no final outcome. The combination test holds "
                    "its level only if all of them are followed up, in the dropped arms too."
                )

    # Conditional power of a real trial

    def is_one_path(self, snapshot: Snapshot) -> bool:
        """Whether one statistic, whose stages have the sizes of their weights, settles it."""
        look, size = snapshot.look, self.held_sizes(snapshot)[-1].item()
        is_incomplete = look == 0 and isinstance(self.endpoint, WithShortTerm)
        return (
            self.selected(snapshot).sum() == 1
            and math.isclose(size, self.ends[look], rel_tol=0.01)
            and not (is_incomplete or (self._reads_more and look < len(self.sizes) - 2))
        )

    def chance_ahead(self, snapshot: Snapshot, belief: Belief | None, is_raised: bool) -> Floats:
        if self.is_one_path(snapshot):
            return super().chance_ahead(snapshot, belief, is_raised)
        chances = self.confirmed_ahead(snapshot, belief).mean(axis=1, keepdims=True)
        return np.where(self.selected(snapshot), chances, np.nan)

    def confirmed_ahead(self, snapshot: Snapshot, belief: Belief | None) -> Bools:
        """By arm and draw of the rest of the trial, from its present size to the planned ones."""
        rng, correlation, now = np.random.default_rng(0), self.plan.correlation, snapshot.look
        seen, size = snapshot.compare(self.endpoint.name), self.held_sizes(snapshot)[-1].item()
        selected = self.selected(snapshot).repeat(DRAWS, axis=1)

        def noise() -> Floats:
            shared, own = rng.standard_normal(DRAWS), rng.standard_normal(selected.shape)
            return math.sqrt(correlation) * shared + math.sqrt(1 - correlation) * own

        # The dropped arms' later outcomes are taken to follow their estimates.
        score = seen.z * math.sqrt(size)
        drifts = (score / size).repeat(DRAWS, axis=1)
        for arm, error in zip(np.flatnonzero(selected[:, 0]), noise(), strict=False):
            drifts[arm], precision = self.drift_belief(snapshot, int(arm), belief)
            if precision < np.inf:
                mean = (score[arm] + precision * drifts[arm]) / (size + precision)
                drifts[arm] = mean + error / math.sqrt(size + precision)

        z, so_far = [stage.z.repeat(DRAWS, axis=1) for stage in self.stages(snapshot)], size
        if now == 0 and isinstance(self.endpoint, WithShortTerm) and size < self.ends[0]:
            so_far = self.ends[0]
            score = score + drifts * (so_far - size) + math.sqrt(so_far - size) * noise()
            z = [score / math.sqrt(so_far)]

        levels, confirmed = self.held_levels(snapshot), np.zeros_like(selected)
        is_open = (self.statistic(snapshot) > -np.inf) & selected
        for look in range(now + 1, len(self.sizes)):
            if self.ends[look] > self.ends[look - 1]:
                gain = max(self.ends[look] - so_far, 1)
                z.append(drifts * math.sqrt(gain) + noise())
                score, so_far = score + math.sqrt(gain) * z[-1], so_far + gain
            combination = self.combination(look, _skipped(snapshot))
            statistic = selected_statistics(z, selected, [self.intersection] * len(z), combination)
            effect = self.endpoint.null_effect + score / so_far * seen.contrast.se * math.sqrt(size)
            value = self._against_futility(look, statistic, score / math.sqrt(so_far), effect)
            confirmed |= is_open & (statistic >= levels.own[look])
            passes = is_open & (value >= levels.lower[look])
            is_open = passes if self.stopping.binding else is_open & passes.any(axis=0)
            is_open &= ~confirmed.any(axis=0)
        return confirmed

    # Estimates

    def estimator(self, track: Track) -> SelectedArm:
        found, combination = (
            super().estimator(track),
            partial(self.combination, skipped=track.skipped),
        )
        advisory = None if self._reads_more else found.advisory
        return replace(found, combination=combination, advisory=advisory)

    def leader(self, now: Snapshot, rank: Floats, stages: Sequence[Stage] | None = None) -> Leader:
        leader = super().leader(now, rank, stages)
        tested = [
            then for then in now.earlier if then.look in self.tested and then.unseen_share is None
        ]
        if self.plan.arms > 1 or not tested:
            return leader
        slopes = (np.sqrt(stage.whole.information[0]) for stage in self.stages(tested[-1]))
        combination = self.combination(tested[-1].look, _skipped(now))
        return leader._replace(earlier_slope=combination(*slopes))

    # Words

    def argument(self) -> str:
        return "The closed combination test keeps its level under any selection."

    def sentences(self) -> Iterator[str]:
        weights = and_list(f"{share**0.5:.3f}" for share in self.combination(len(self.ends) - 1)[1])
        yield (
            "An arm's test statistic is that of the closed test: Dunnett p-values from each stage, "
            f"combined by the inverse normal method with the weights {weights}."
        )


def _skipped(snapshot: Snapshot) -> list[int]:
    return [then.look for then in snapshot.earlier if then.unseen_share == 0]
