"""The expected course of a trial in which no arm has an effect.

Weights and bounds rest on it, so that they never depend on the data. Counts are those of the
control: each open arm has its spell's `allocation` times as many.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from phase23.stats.accrual import Accrual, enrolled_by, time_to_enrol
from phase23.stats.arrays import Floats
from phase23.stats.roots import increasing_root
from phase23.trial.endpoints.truth_model import Lag
from phase23.trial.timing import Timing

_FOR_EVER = 1e15


class Spell(NamedTuple):
    """Enrolment among a fixed set of arms, in a fixed ratio."""

    clock: float  # at its start, in expected patients
    patients: float
    groups: float  # patients for each one on the control
    allocation: float  # of those, on each arm


def by_allocation(spells: Sequence[Spell]) -> dict[float, list[Spell]]:
    found: dict[float, list[Spell]] = {}
    for spell in spells:
        found.setdefault(spell.allocation, []).append(spell)
    return found


def of_pair(of_control: Callable[[Sequence[Spell]], float], spells: Sequence[Spell]) -> float:
    """A count on an arm and the control together."""
    return sum(of_control(own) * (1 + ratio) for ratio, own in by_allocation(spells).items())


def mean_allocation(spells: Sequence[Spell]) -> float:
    """An arm's patients for each one on the control, over all these spells."""
    ratios = [spell.allocation for spell in spells]
    controls = [min(spell.patients, _FOR_EVER) / spell.groups + 1e-9 for spell in spells]
    return ratios[0] if len(set(ratios)) == 1 else float(np.average(ratios, weights=controls))


class Expected(NamedTuple):
    """A look as it is expected to fall."""

    time: float  # infinite if its count is not expected
    patients: float
    arms: int  # open when it falls
    spells: Sequence[Spell]  # up to then
    lag: float = 0  # until its decision takes effect
    overrun: Sequence[Spell] = ()  # meanwhile, if there is a lag

    @property
    def effective_at(self) -> float:
        return self.time + self.lag

    @property
    def committed(self) -> float:
        """The patients by then."""
        return self.patients + sum(spell.patients for spell in self.overrun)


@dataclass(frozen=True)
class Planner:
    accrual: Accrual
    lags: Mapping[str, Lag]  # by endpoint
    event_lags: Mapping[str, Lag] = field(default_factory=dict)  # of those with recurrent events

    def count(self, name: str, spells: Sequence[Spell], time: float) -> float:
        """The control's outcomes or events by then, among the patients of these spells."""
        return self.seen(self.lags[name], spells, time)

    def counted(self, look: Timing, arms: int, spells: Sequence[Spell], time: float) -> float:
        """What this look then has of its count, with so many arms open."""
        lag = (self.event_lags if look.is_recurrent else self.lags)[look.endpoint.name]
        return sum(
            self.seen(lag, own, time) * float(look.per_control(arms, allocation))
            for allocation, own in by_allocation(spells).items()
        )

    def seen(self, lag: Lag, spells: Sequence[Spell], time: float) -> float:
        times, chances = lag
        return float(np.sum(self.controls_by(spells, min(time, _FOR_EVER) - times) * chances))

    def controls_by(self, spells: Sequence[Spell], dates: Floats) -> Floats:
        """Those of these spells who have entered."""
        clock = enrolled_by(self.accrual, np.maximum(dates, 0))
        entered = (np.clip(clock - one.clock, 0, one.patients) / one.groups for one in spells)
        return sum(entered, np.zeros(dates.shape))

    def course(
        self,
        looks: Sequence[Timing],
        arms: Sequence[int],
        patients: float | None,
        limit: float,
        so_far: Sequence[Expected] = (),
    ) -> list[Expected]:
        """`arms` are those open at each look, and `limit` is the longest the trial may last."""
        course = list(so_far)
        for index in range(len(course), len(looks)):
            look, still_open = looks[index], arms[index]
            before = course[-1] if course else Expected(0, 0, 0, [])
            time, enrolled = before.effective_at, before.committed
            past = [*before.spells, *before.overrun]
            groups = 1 + still_open * look.allocation
            spell = Spell(self._clock_at(time), _FOR_EVER, groups, look.allocation)
            most = patients if look.patients is None else look.patients
            if most is not None:
                spell = spell._replace(patients=max(most - enrolled, 0))
            elif looks[-1].counts_outcomes:
                ahead = (one for one in looks[index:] if one.counts_outcomes)
                needed = max(self._needed(one, still_open, past, spell) for one in ahead)
                spell = spell._replace(patients=max(needed, 0))
            if look.rests_at:
                room = max(look.rests_at - enrolled, 0)
                spell = spell._replace(patients=min(room, spell.patients))
            if look.pause:
                needed = self._needed(look, still_open, past, spell)
                spell = spell._replace(patients=min(max(needed, 0), spell.patients))
            time = min(max(self._date(look, [*past, spell], still_open), time), limit)
            own, left = self._parted(spell, time)
            overrun = self._parted(left, time + look.lag)[:1] if look.lag else ()
            enrolled += own.patients
            course.append(Expected(time, enrolled, still_open, [*past, own], look.lag, overrun))
        return course

    def _clock_at(self, time: float) -> float:
        return float(enrolled_by(self.accrual, min(time, _FOR_EVER)))

    def _parted(self, spell: Spell, time: float) -> tuple[Spell, Spell]:
        """Those who have entered by then, and the others."""
        entered = min(max(self._clock_at(time) - spell.clock, 0), spell.patients)
        others = spell._replace(clock=spell.clock + entered, patients=spell.patients - entered)
        return spell._replace(patients=entered), others

    def _needed(self, look: Timing, arms: int, past: Sequence[Spell], spell: Spell) -> float:
        """The patients of this spell that the look's outcomes take; below 0 if earlier ones do."""
        if not look.count:
            return spell.patients
        if look.also:
            return max(self._needed(part, arms, past, spell) for part in look.parts)
        counting = look.count / self.lags[look.endpoint.name].chances[0]
        for allocation, own in by_allocation(past).items():
            controls = sum(one.patients / one.groups for one in own)
            counting -= controls * look.per_control(arms, allocation)
        return float(counting / look.per_control(arms, spell.allocation)) * spell.groups

    def _date(self, look: Timing, spells: Sequence[Spell], arms: int) -> float:
        if look.time is not None:
            return look.time
        if look.also:
            return max(self._date(part, spells, arms) for part in look.parts)
        most = self.counted(look, arms, spells, math.inf)
        wanted = float(look.count) or most  # or the outcomes of all who enter
        if most < wanted * (1 - 1e-9):
            return math.inf
        if look.counts_outcomes:
            for index in reversed(range(len(spells))):
                needed = self._needed(look, arms, spells[:index], spells[index])
                if needed > 1e-9:
                    entry = time_to_enrol(self.accrual, spells[index].clock + needed)
                    return float(entry + self.lags[look.endpoint.name].times[0])

        def excess(log_time: float) -> float:
            count = self.counted(look, arms, spells, math.exp(min(log_time, 700)))
            return math.log(max(count / wanted, 1e-300)) + 1e-9

        controls = wanted / float(look.per_control(arms))
        start = math.log(time_to_enrol(self.accrual, controls * spells[0].groups))
        return math.exp(increasing_root(excess, start, 1.5, 1e-7))
