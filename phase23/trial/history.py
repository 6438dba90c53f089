"""What is recorded of trials at every look, and where the bounds and gates then make them end.

Arrays go by look, hypothesis and trial. Records, as a run wants them, have the trial first.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Self

import numpy as np

from phase23.protocol.design import Records
from phase23.stats.arrays import Array, Bools, Floats, Ints, ever, first_largest
from phase23.trial.loop import Held
from phase23.trial.metrics import at_look, some
from phase23.trial.mishaps import can_fail, can_fall_back, failed_at, fell_back_at, flags_by_look
from phase23.trial.plan import Plan
from phase23.trial.rules.rule import Gate, Place
from phase23.trial.snapshot import Snapshot, with_control
from phase23.trial.testing.test import Levels


@dataclass(frozen=True)
class History:
    is_open: Bools  # when each look falls
    kept: Bools  # after each look
    statistic: Floats  # by endpoint first; -∞ where it is not tested
    patients: Ints  # by look and trial, as are the next three; when its decision takes effect
    events: Ints  # on the tested endpoint
    time: Floats  # of that, too
    unreached: Bools
    enrolled: Ints | None = None  # by look and group, where dropped arms were run on
    against_futility: Floats | None = None
    levels: Floats | None = None  # by endpoint, side and look, where each trial has its own
    last_outcomes: Ints | None = (
        None  # by trial, where a plain plan's last look takes all that come
    )
    of_rules: Mapping[str, Array] = field(default_factory=dict)
    estimates: Mapping[str, Array] = field(default_factory=dict)
    failed: Bools | None = None  # where a fit can fail
    fell_back: Bools | None = None  # where a horizon can
    branch: "History | None" = None  # were every trial to turn off there
    unbound: "History | None" = None  # of a second run, in which non-binding rules are ignored

    @classmethod
    def of(cls, plan: Plan, held: Sequence[Held], statistic: Floats) -> Self:
        looks, first = [one.before for one in held], plan.tests[0]
        against_futility = levels = enrolled = last_outcomes = None
        if first.target.futility:
            by_look = zip(looks, statistic[0], strict=False)
            against_futility = np.array([first.against_futility(*one) for one in by_look])
        if any(test.information_varies for test in plan.tests):
            levels = np.array([[test.levels_at(now) for now in looks] for test in plan.tests])
            levels = levels.swapaxes(1, 2)
        if plan.defers and plan.arms > 1 and not plan.arms_stay:
            enrolled = np.array([now.enrolled for now in looks])
        if plan.is_plain and not plan.timings[-1].count:
            last_outcomes = looks[-1].outcomes(first.endpoint.name).sum(axis=0)
        events = np.zeros((len(looks), len(looks[0].at)), np.int64)
        if plan.counts_events:
            tested = (plan.parent or plan).targets[0].endpoint
            events = np.array(list(_events(plan, looks, tested.name)))
        return cls(
            np.array([now.open_hypotheses for now in looks]),
            np.array([one.after.open_hypotheses for one in held]),
            statistic,
            np.array([now.committed for now in looks]),
            events,
            np.array([now.effective_at for now in looks]),
            np.array([np.broadcast_to(now.unreached, now.at.shape) for now in looks]),
            enrolled,
            against_futility,
            levels,
            last_outcomes,
            dict(_rules_records(plan, held)),
            failed=flags_by_look(failed_at, plan, looks) if can_fail(plan) else None,
            fell_back=flags_by_look(fell_back_at, plan, looks) if can_fall_back(plan) else None,
        )

    def of_rule(self, place: Place) -> Array:
        return self.of_rules[_name(place)]

    def levels_for(self, plan: Plan) -> list[Levels]:
        """By endpoint, in a shape that meets the statistics."""
        sides = [test.levels for test in plan.tests] if self.levels is None else self.levels
        levels = [Levels(*(side.reshape(len(side), 1, -1) for side in one)) for one in sides]
        if (short := self.cut_short(plan)) is None:
            return levels
        upper = np.where(short[:, None], np.inf, levels[0].own)
        upper[-1] = levels[0].own[-1]
        if self.last_outcomes is not None:
            upper[-1] = plan.tests[0].last_bounds(self.last_outcomes)
        return [Levels(upper, upper, np.where(short[:, None], -np.inf, levels[0].lower))]

    def cut_short(self, plan: Plan) -> Bools | None:
        """By look and trial, if there is any: it has all the data, and gives way to the last."""
        if self.last_outcomes is not None:
            short = self.last_outcomes <= plan.tests[0].counts[:, None]
            short[: plan.common_looks], short[-1] = False, True
            return short
        return self.unreached if plan.is_plain and self.unreached.any() else None

    # As records

    def arrays(self, prefix: str = "") -> Iterator[tuple[str, Array]]:
        for name in (one.name for one in fields(self)):
            value = getattr(self, name)
            if isinstance(value, History):
                yield from value.arrays(f"{prefix}{name}/")
            elif isinstance(value, Mapping):
                yield from ((f"{prefix}{name}/{key}", one) for key, one in value.items())
            elif value is not None:
                yield prefix + name, value

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        own: dict[str, object] = {}
        parts: dict[str, dict[str, Array]] = {}
        for path, values in arrays.items():
            name, _, rest = path.partition("/")
            if rest:
                parts.setdefault(name, {})[rest] = values
            else:
                own[name] = values
        for name, part in parts.items():
            own[name] = cls.from_arrays(part) if name in ("branch", "unbound") else part
        return cls(**own)  # type: ignore[arg-type]

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        if len(batches) == 1:
            return batches[0]
        each = [dict(batch.arrays()) for batch in batches]
        return cls.from_arrays(
            {key: np.concatenate([one[key] for one in each], -1) for key in each[0]}
        )

    def records(self) -> Records:
        return {name: np.moveaxis(values, -1, 0) for name, values in self.arrays()}

    @classmethod
    def from_records(cls, records: Records) -> Self:
        return cls.from_arrays({name: np.moveaxis(one, 0, -1) for name, one in records.items()})


def _name(place: Place) -> str:
    return f"{place.look}.{place.rule.key}"


def _events(plan: Plan, looks: Sequence[Snapshot], name: str) -> Iterator[Ints]:
    counts = looks[0].events(name)
    for now in looks:
        counted = with_control(now.arms) | plan.counts_dropped_events
        counts = np.where(counted, now.events(name), counts)
        yield counts.sum(axis=0)


def _rules_records(plan: Plan, held: Sequence[Held]) -> Iterator[tuple[str, Array]]:
    for place in plan.places:
        look = held[place.look]
        if (values := place.rule.record(place, look.before, look.ruled)) is not None:
            yield _name(place), values


class Ending(NamedTuple):
    last: Ints  # the look, from 0
    rejected: Bools  # by then, by endpoint and hypothesis
    harmed: Bools  # by then, by hypothesis: it has crossed a two-sided bound for the control
    is_open: Bools  # when each look falls
    kept: Bools  # after each look, in trials that go on from it
    branches: Bools  # the trial does not end at its last look, but turns off there
    is_short: Bools  # the data ended at that look, which therefore faced the last one's bound


def ending(plan: Plan, history: History, binding_only: bool = False) -> Ending:
    """Apply the bounds, and the gates that were deferred."""
    levels, test = history.levels_for(plan), plan.tests[0]
    is_open, kept = history.is_open.copy(), history.kept.copy()
    harm = np.zeros_like(is_open)

    def close(look: int, leaving: Bools) -> None:
        kept[look:] &= ~leaving
        is_open[look + 1 :] &= ~leaving

    if test.target.futility or test.target.two_sided:
        said = test.verdicts(history.statistic[0], history.against_futility, levels[0])
        is_obeyed = test.stopping.binding or not binding_only
        leaves, gone = said.harm | (said.futility & is_obeyed), np.zeros_like(kept[0])
        for look in range(plan.common_looks, len(kept)):
            is_open[look] &= ~gone
            gone |= leaves[look]
            kept[look] &= ~gone
        harm = said.harm
    short, reach_the_fork = history.cut_short(plan), kept
    for place in plan.places_of(Gate) if plan.defers else ():
        if place in plan.turning and reach_the_fork is kept:
            reach_the_fork = kept.copy()
        if isinstance(place.rule, Gate) and (place.rule.is_binding or not binding_only):
            fails = ~place.rule.keeps(history.of_rule(place))
            close(place.look, fails if short is None else fails & ~short[place.look])
    rejected, is_over = verdicts(plan, history.statistic, levels, is_open)
    kept &= ~is_over[:, None]
    kept[-1] = False
    last = first_largest(~some(kept, axis=1))
    so_far = np.arange(len(kept))[:, None, None] <= last
    kept[:-1] &= so_far[1:]
    branches = np.zeros(len(last), bool)
    if (fork := plan.branches_at) is not None:
        assert history.branch
        is_left = history.branch.kept[fork] & (reach_the_fork[fork] if plan.defers else True)
        branches = (last == fork) & ~is_over[fork] & some(is_left)
    harmed = some(harm & is_open & so_far)
    rejected, is_short = at_look(rejected.swapaxes(0, 1), last), np.zeros(len(last), bool)
    if short is not None:
        is_short = at_look(short, last)
        last = np.where(is_short, first_largest(short), last)
    return Ending(last, rejected, harmed, is_open, kept, branches, is_short)


def verdicts(
    plan: Plan, statistics: Floats, levels: Sequence[Levels], is_open: Bools | bool = True
) -> tuple[Bools, Bools]:
    """What is rejected by each look; and by look and trial, whether the tests end the trial.

    Once a hypothesis is rejected on one endpoint, the other is tested at its raised level, at the
    earlier looks too (Maurer and Bretz, 2013).
    """

    def crossed(endpoint: int, bounds: Floats) -> Bools:
        return ever((statistics[endpoint] >= bounds) & is_open)

    rejected = np.array([crossed(index, level.own) for index, level in enumerate(levels)])
    if len(levels) > 1:
        raised = np.array([crossed(index, level.raised) for index, level in enumerate(levels)])
        rejected |= raised & rejected[::-1]
    is_over = some(rejected.all(axis=0), axis=1) & (not plan.stops_each)
    if not plan.targets[-1].alpha:
        # In a fixed sequence, nothing is left to confirm once the first endpoint has failed.
        final = plan.tests[0].tested[-1]
        is_over[final:] |= ~some(rejected[0, final:], axis=1)
    return rejected, is_over


def deciding_look(statistics: Floats, bounds: Floats) -> Ints:
    """Where one endpoint's test ends: at its first crossing, or else at its last bound.

    The stagewise ordering stops there, even if the trial goes on for other arms or endpoints.
    """
    bounds = bounds.reshape(len(bounds), 1, -1)
    is_over = some(statistics >= bounds, axis=1)
    is_over[max(np.flatnonzero((bounds < np.inf).any(axis=(1, 2))), default=-1)] = True
    return first_largest(is_over)
