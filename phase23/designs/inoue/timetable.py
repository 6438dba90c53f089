"""Which look an analysis stands for, if any, and which looks came before it."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from phase23.designs.inoue.intake import Intake
from phase23.designs.inoue.model import ROUNDING
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions

# Shares of the time between a look and its nearest neighbour.
_LEEWAY = 0.1  # by which an analysis may be off its planned time
_STALE = 0.5  # by which the last follow-up in a file may fall short of it


class Timetable:
    """Looks are counted from 0."""

    def __init__(self, intake: Intake, options: AnalysisOptions, time_unit: str | None) -> None:
        self.now, self.looks, self.options = intake.now, intake.plan.looks, options
        self.phase2_looks, self.followed_until = intake.plan.phase2_looks, intake.followed_until
        gaps = np.diff(self.looks)
        self.spacing = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
        self.leeway = _LEEWAY * self.spacing
        self.in_the_data = self.looks - _STALE * self.spacing <= self.followed_until
        self.nearest = int(np.abs(self.looks - self.now).argmin())
        self._given_times = _times_of_previous(options, time_unit)
        self._check_options()

    @property
    def look(self) -> int:
        """Whose rules apply, if a decision is due."""
        options, last = self.options, len(self.looks) - 1
        if options.look is not None:
            return options.look - 1
        return last if options.final else min(self.nearest, last - bool(options.interim))

    @property
    def is_due(self) -> bool:
        return self._is_declared or (self._is_on_time and bool(self.in_the_data[self.look]))

    @cached_property
    def earlier(self) -> list[tuple[float, int]]:
        """The time and the look of each earlier analysis: as given, or else as planned."""
        if self.options.previous is not None:
            return [(time, look) for look, time in enumerate(self._given_times) if time]
        have_passed = (self.looks + self.leeway < self.now) & self.in_the_data
        if self.is_due:
            have_passed[self.nearest if self.options.interim else self.look :] = False
        return [(float(self.looks[look]), int(look)) for look in np.flatnonzero(have_passed)]

    def expansion_before(self, time: float, look: int) -> float | None:
        """`--expanded-at`, unless that decision is this look's own, or still to come."""
        given = self.options.expanded_at
        return given if given and look and given < time - self.leeway[look] else None

    def why_no_look(self) -> str:
        later = (self.looks + self.leeway >= self.now) | ~self.in_the_data
        if not later.any():
            return "No look is planned at this time."
        look = int(later.argmax())
        reason = f"the next is planned at {self.looks[look]:g}"
        if self.looks[look] - self.leeway[look] <= self.now:
            reason = (
                f"follow-up in the file ends at {self.followed_until:g}, short of the look at "
                f"{self.looks[look]:g}"
            )
        return (
            f"No look is due at time {self.now:g}: {reason}. If this analysis is a look, held off "
            f"its time, pass --look {self.nearest + 1}."
        )

    def warnings(self) -> Iterator[str]:
        if self.is_due and not self._is_on_time:
            yield (
                f"The rules of look {self.look + 1}, planned at {self.looks[self.look]:g}, apply "
                f"at time {self.now:g}. The simulated error rates do not cover that."
            )
        given, phase2 = self.options.expanded_at, slice(self.phase2_looks)
        if given is not None and (np.abs(self.looks - given) > self.leeway)[phase2].all():
            yield f"--expanded-at {given:g} is not the time of a phase II look."

    @property
    def _is_declared(self) -> bool:
        return bool(self.options.look or self.options.interim or self.options.final)

    @property
    def _is_on_time(self) -> bool:
        return bool(abs(self.looks[self.look] - self.now) <= self.leeway[self.look])

    def _check_options(self) -> None:
        options, looks = self.options, len(self.looks)
        if options.look is not None:
            if not 1 <= options.look <= looks:
                raise InputError(f"--look {options.look}: the design has looks 1 to {looks}.")
            if options.final if options.look < looks else options.interim:
                flag = "--final" if options.final else "--interim"
                raise InputError(f"--look {options.look} of {looks} contradicts {flag}.")
        given = options.expanded_at
        if given is not None and not 0 < given <= self.now * (1 + ROUNDING):
            raise InputError(
                f"--expanded-at must lie between 0 and the analysis time, {self.now:g}."
            )
        times = [0, *filter(None, self._given_times), self.now]
        if any(earlier >= later for earlier, later in pairwise(times)) and self._given_times:
            raise InputError(
                f"--previous: the looks must be in order, and before this one at {self.now:g}."
            )
        if any(self._given_times[self.look if self.is_due else looks :]):
            raise InputError(f"--previous lists more looks than come before look {self.look + 1}.")


def _times_of_previous(options: AnalysisOptions, time_unit: str | None) -> list[float]:
    """By look; 0 if it was skipped. A plain number is a count, unless times can have no unit."""
    counts = options.previous or ()
    dated = list(zip(counts, options.held_at or [None] * len(counts), strict=True))
    if time_unit and any(count and time is None for count, time in dated):
        raise InputError(
            "--previous: this design's looks go by time. Give each earlier look's date, or its "
            f"time with the unit, as in '8 {time_unit}'; or 0 if it was skipped."
        )
    return [count if time is None else time for count, time in dated]
