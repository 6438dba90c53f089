"""The expected course of a trial in which no arm has an effect.

Weights and bounds rest on it, so that they never depend on the data. Counts are those of the
control: each open arm has `allocation` times as many.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from phase23.stats.accrual import Accrual, enrolled_by, time_to_enrol
from phase23.stats.arrays import Floats
from phase23.stats.curves import SurvivalCurve
from phase23.stats.roots import increasing_root
from phase23.trial.endpoints import Endpoint
from phase23.trial.looks import Look

_FOR_EVER = 1e15


class Lag(NamedTuple):
    """When a control patient's outcome or event is seen. The chances may sum to less than 1."""

    times: Floats  # from entry
    chances: Floats

    @classmethod
    def of_outcome(cls, endpoint: Endpoint, dropout: float, missing: float) -> "Lag":
        obtained = math.exp(-dropout * endpoint.delay) * (1 - missing)
        return cls(np.array([endpoint.delay]), np.array([obtained]))

    @classmethod
    def of_event(cls, mixture: Sequence[tuple[float, SurvivalCurve]], dropout: float) -> "Lag":
        edges = np.unique(np.concatenate([curve.landmarks() for _, curve in mixture]))
        alive = sum(share * curve.survival(edges) for share, curve in mixture)
        times = (edges[1:] + edges[:-1]) / 2
        return cls(times, -np.diff(alive) * np.exp(-dropout * times))


class Spell(NamedTuple):
    """Enrolment among a fixed set of arms."""

    clock: float  # at its start, in expected patients
    patients: float
    groups: float  # patients for each one on the control


class Expected(NamedTuple):
    """A look as it is expected to fall."""

    time: float  # infinite if its count is not expected
    patients: float
    arms: int  # open when it falls
    spells: Sequence[Spell]  # up to then


@dataclass(frozen=True)
class Outlook:
    accrual: Accrual
    allocation: float
    lags: Mapping[str, Lag]  # by endpoint
    survival: Sequence[str] = field(default=())  # the endpoints that count events

    def count(self, name: str, spells: Sequence[Spell], time: float) -> float:
        """The control's outcomes or events by then, among the patients of these spells."""
        times, chances = self.lags[name]
        clock = enrolled_by(self.accrual, np.maximum(min(time, _FOR_EVER) - times, 0))
        entered = sum(np.clip(clock - one.clock, 0, one.patients) / one.groups for one in spells)
        return float(np.sum(entered * chances))

    def per_control(self, look: Look, arms: int) -> float:
        """The look's count for each outcome or event on the control."""
        return {"trial": 1 + arms * self.allocation, "control": 1, "arm": self.allocation}[look.per]

    def course(
        self, looks: Sequence[Look], arms: Sequence[int], patients: float | None, limit: float
    ) -> list[Expected]:
        """`arms` are those open at each look, and `limit` is the longest the trial may last."""
        course: list[Expected] = []
        past: list[Spell] = []
        time = enrolled = 0.0
        for index, (look, still_open) in enumerate(zip(looks, arms, strict=True)):
            clock = float(enrolled_by(self.accrual, min(time, _FOR_EVER)))
            spell = Spell(clock, _FOR_EVER, 1 + still_open * self.allocation)
            if patients is not None:
                spell = spell._replace(patients=max(patients - enrolled, 0))
            elif self.counts_outcomes(looks[-1]):
                ahead = filter(self.counts_outcomes, looks[index:])
                needed = max(self._needed(one, past, spell, still_open) for one in ahead)
                spell = spell._replace(patients=max(needed, 0))
            if look.pause:
                needed = self._needed(look, past, spell, still_open)
                spell = spell._replace(patients=min(max(needed, 0), spell.patients))
            time = min(max(self._date(look, [*past, spell], still_open), time), limit)
            entered = float(enrolled_by(self.accrual, min(time, _FOR_EVER))) - clock
            past = [*past, spell._replace(patients=min(entered, spell.patients))]
            enrolled += past[-1].patients
            course.append(Expected(time, enrolled, still_open, past))
        return course

    def counts_outcomes(self, look: Look) -> bool:
        return look.time is None and look.endpoint not in self.survival

    def _needed(self, look: Look, past: Sequence[Spell], spell: Spell, arms: int) -> float:
        """The patients of this spell that the look's outcomes take; below 0 if earlier ones do."""
        controls = look.count / self.per_control(look, arms) / self.lags[look.endpoint].chances[0]
        return float(controls - sum(one.patients / one.groups for one in past)) * spell.groups

    def _date(self, look: Look, spells: Sequence[Spell], arms: int) -> float:
        if look.time is not None:
            return look.time
        wanted = float(look.count / self.per_control(look, arms))
        if self.count(look.endpoint, spells, math.inf) < wanted * (1 - 1e-9):
            return math.inf
        if self.counts_outcomes(look):
            for index in reversed(range(len(spells))):
                needed = self._needed(look, spells[:index], spells[index], arms)
                if needed > 1e-9:
                    entry = time_to_enrol(self.accrual, spells[index].clock + needed)
                    return float(entry + self.lags[look.endpoint].times[0])

        def excess(log_time: float) -> float:
            count = self.count(look.endpoint, spells, math.exp(min(log_time, 700)))
            return math.log(max(count / wanted, 1e-300)) + 1e-9

        start = math.log(time_to_enrol(self.accrual, wanted * spells[0].groups))
        return math.exp(increasing_root(excess, start, 1.5, 1e-7))
