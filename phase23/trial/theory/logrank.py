"""The presets' theory of one arm's log-rank test, at unrounded events, and where it fails."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from phase23.stats.arrays import Floats
from phase23.stats.sequential import Crossings
from phase23.stats.survival import EventCurve, PlannedEnrolment
from phase23.trial.effects import Scale
from phase23.trial.endpoints import Endpoint
from phase23.trial.survival import SurvivalTruth
from phase23.trial.testing.track import whole_counts
from phase23.trial.theory.tolerance import TOLERATED_SHORTFALL, theory_gap

_FEW_EVENTS = 8  # on an arm by the end, below which Z is too far from normal
# The default time limit is at least so many times the planned length, and the last look's time.
_TIMES_THE_PLAN, _TIMES_THE_LAST_LOOK = 10, 3


class ExpectedLooks(NamedTuple):
    """At each look."""

    mean: Floats  # of Z
    patients: Floats
    time: Floats


def logrank_scale(endpoint: Endpoint, share: float) -> Scale:
    """Schoenfeld's, with events for information."""
    return Scale("hazard_ratio", endpoint.sign * math.sqrt(share * (1 - share)), endpoint.margin)


@dataclass(frozen=True)
class LogrankTrial:
    endpoint: Endpoint
    enrolment: PlannedEnrolment
    limit: float = math.inf  # the calendar time at which the trial ends, events or not

    @property
    def scale(self) -> Scale:
        return logrank_scale(self.endpoint, self.enrolment.share)

    @property
    def patients(self) -> int:
        return int(whole_counts(np.array([self.enrolment.patients]))[0])

    def curve(self, truth: SurvivalTruth) -> EventCurve:
        return EventCurve(self.enrolment, truth.hazards())

    def with_default_limit(self, truth: SurvivalTruth, events: float, follow_up: float) -> Self:
        """A time limit so late that only a trial whose events do not come will meet it."""
        curve = self.curve(truth)
        planned = curve.time_of(events)
        limit = _TIMES_THE_PLAN * (self.enrolment.duration + follow_up)
        if planned == math.inf:
            planned = curve.time_of(curve.eventual / 2)
        if planned < math.inf:
            limit = max(limit, _TIMES_THE_LAST_LOOK * planned)
        return replace(self, limit=float(f"{limit:.2g}"))

    def closed_at(self, time: float) -> Self:
        """The same trial, with enrolment stopped at this time."""
        patients = float(self.enrolment.by(time))
        return replace(self, enrolment=self.enrolment._replace(patients=patients))

    def expected(self, truth: SurvivalTruth, events: Floats) -> ExpectedLooks:
        """Z has Schoenfeld's mean, with the log hazard ratio averaged over the events."""
        key = repr(truth), events.tobytes()
        if key not in self._known:
            self._known[key] = self._expected(truth, events)
        return self._known[key]

    @cached_property
    def _known(self) -> dict[tuple[str, bytes], ExpectedLooks]:
        """A design's checks, values and tables all ask for them."""
        return {}

    def _expected(self, truth: SurvivalTruth, events: Floats) -> ExpectedLooks:
        curve, ratio = self.curve(truth), truth.constant_ratio
        times = curve.times_of(events, self.limit)
        if ratio is None:
            control, experimental = np.maximum(curve.hazards.rates, 1e-300)
            weights = np.array([curve.by_arm_and_period(time).sum(axis=0) for time in times])
            logs = weights @ (np.log(experimental) - np.log(control)).clip(-14, 14)
            drifts = self.scale.drifts(np.exp(logs / np.maximum(weights.sum(axis=1), 1e-300)))
        else:
            drifts = np.full(len(events), self.scale.drift(ratio))
        return ExpectedLooks(drifts * np.sqrt(events), self.enrolment.by(times), times)

    def shortfall(self, truth: SurvivalTruth, events: Floats, stops: Floats) -> str | None:
        """Says so if many trials that would stop at these looks never have their events."""
        curve = self.curve(truth)
        for count, reaching in zip(events, stops[::-1].cumsum()[::-1], strict=True):
            if reaching * curve.shortfall(count, self.limit) > TOLERATED_SHORTFALL:
                return (
                    f"many trials never reach {count:.0f} events: the "
                    f"{self.enrolment.patients:.0f} patients are expected to have "
                    f"{curve.total(self.limit):.0f} by the time limit"
                )
        return None

    def misfit(
        self, truth: SurvivalTruth, events: Floats, stops_at: Callable[[Floats], Crossings]
    ) -> str | None:
        """Why normal theory fails. `stops_at` says where trials stop if Z has given means."""
        if truth.constant_ratio is None:
            return "the hazards are not proportional"
        curve, expected = self.curve(truth), self.expected(truth, events)
        stops = stops_at(expected.mean)
        if reason := self.shortfall(truth, events, stops.stop):
            return reason
        fewest = curve.by_arm_and_period(expected.time[-1]).sum(axis=1).min()
        if fewest < _FEW_EVENTS:
            return f"an arm expects only {fewest:.2g} events, too few for Z to be normal"
        margin, sign = self.endpoint.margin or 1, self.endpoint.sign
        finer = -sign * np.array([curve.logrank_mean(time, margin) for time in expected.time])
        return theory_gap(stops, stops_at(finer), "Schoenfeld's formula")
