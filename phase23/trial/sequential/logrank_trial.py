"""A two-arm survival trial with looks at event counts: what to expect, and its simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from phase23.protocol.data import Layout
from phase23.protocol.design import Records
from phase23.stats.arrays import Array, Floats, Ints, concatenate_batches
from phase23.stats.sequential import Crossings
from phase23.stats.survival import EventCurve, PlannedEnrolment
from phase23.trial.dropout import by_group
from phase23.trial.effects import Scale
from phase23.trial.endpoints import Endpoint, TimeToEvent
from phase23.trial.endpoints.survival_laws import SurvivalLaw
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import Patients
from phase23.trial.samplers.population import Keys, Population, key_batches, trial_keys
from phase23.trial.sequential.monitoring import theory_gap, whole_counts
from phase23.trial.survival import TOLERATED_SHORTFALL, SurvivalTruth

LAYOUT = Layout(2, TimeToEvent.sole().columns())

_BATCH_PATIENTS = 48_000  # fewer than usual, since a batch takes few steps outside kernels
_FEW_EVENTS = 8  # on an arm by the end, below which Z is too far from normal
# The default time limit is at least so many times the planned length, and the last look's time.
_TIMES_THE_PLAN, _TIMES_THE_LAST_LOOK = 10, 3
_CHUNK_WORK, _LARGEST_CHUNK = 5e7, 5000  # in patients times looks, and in trials
_DRAWING = 6  # drawing a patient costs about as much as so many looks


class ExpectedLooks(NamedTuple):
    """At each look."""

    mean: Floats  # of Z
    patients: Floats
    time: Floats


class Branch(NamedTuple):
    """A second path, on which enrolment stops."""

    after: int  # the look, from 0, at which it does
    events: Ints  # at the looks that follow


def chunk_of_patients(patients: int, looks: int) -> int:
    """The trials in a chunk, where two arms are simulated patient by patient."""
    return int(np.clip(_CHUNK_WORK / (patients * (_DRAWING + looks)), 1, _LARGEST_CHUNK))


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

    # Normal theory

    def expected(self, truth: SurvivalTruth, events: Floats) -> ExpectedLooks:
        """Z has Schoenfeld's mean, with the log hazard ratio averaged over the events."""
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

    # Simulation

    def chunk_size(self, looks: int) -> int:
        return chunk_of_patients(self.patients, looks)

    def population(self, truth: SurvivalTruth) -> Population:
        accrual, _, share = self.enrolment
        laws = {self.endpoint.name: SurvivalLaw(truth.curves())}
        dropout = by_group(truth.dropout_hazard, 1)
        return Population(
            [self.endpoint], laws, np.array([1 - share, share]), accrual, None, dropout
        )

    def simulate(
        self,
        truth: SurvivalTruth,
        trials: int,
        rng: Generator,
        events: Ints,
        branch: Branch | None = None,
        estimates: bool = False,
    ) -> Records:
        """Every look of every trial, whatever its bounds would say, and then the branch's."""
        keys, population = trial_keys(rng, trials), self.population(truth)
        batches = []
        for batch in key_batches(keys, self.patients, _BATCH_PATIENTS):
            enrolment = population.enrol(batch, self.patients)
            looks = self._looks(enrolment.patients, enrolment.most, events, estimates)
            if branch:
                sizes = looks["patients"][:, branch.after].copy()
                later = self._looks(enrolment.patients, sizes, branch.events, estimates)
                looks = {name: np.hstack([looks[name], later[name]]) for name in looks}
            batches.append(looks)
        return concatenate_batches(batches) | {"key": keys}

    def _looks(self, patients: Patients, sizes: Ints, events: Ints, estimates: bool) -> Records:
        from phase23.trial.samplers.kernels.hazards import FollowUp
        from phase23.trial.sequential.kernels import logrank_looks

        name, margin = self.endpoint.name, float(self.endpoint.margin or 1)
        time, event, _ = patients.courses[name]
        follow_up = FollowUp(patients.entry, time, event, patients.group)
        looks = logrank_looks(follow_up, sizes, events, float(self.limit), margin)
        records = looks._asdict() | {"z": -self.endpoint.sign * looks.z}
        if estimates:
            among = np.arange(patients.entry.shape[1]) < sizes[:, None]
            cuts = (PatientSnapshot.of(patients, at).where(among) for at in looks.time.T)
            records["estimate"] = np.column_stack([cut.compare(name).estimate[0] for cut in cuts])
        return records

    def patient_data(self, truth: SurvivalTruth, record: Records, look: int) -> dict[str, Array]:
        """The patients behind one trial's record, as they stood at a look counted from 0."""
        keys: Keys = np.array([record["key"]], np.uint64)
        enrolment = self.population(truth).enrol(keys, self.patients)
        patients = enrolment.limited_to(record["patients"][[look]]).patients
        return PatientSnapshot.of(patients, record["time"][look]).data_file(0)
