"""What a data file says of the experimental arm against the control, now and at earlier looks."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import TIME_TOLERANCE, AnalysisOptions, TrialData
from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Bools, Floats
from phase23.stats.kaplan_meier import period_borders
from phase23.stats.roots import increasing_root
from phase23.stats.survival import period_totals
from phase23.stats.ties import merge_near_ties
from phase23.trial.effects import Scale
from phase23.trial.endpoints import Endpoint
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import real_patients
from phase23.trial.sequential.logrank_trial import logrank_scale
from phase23.trial.statistics import Comparison, Means
from phase23.trial.statistics.measurements import Measurements
from phase23.trial.testing.boundary import listed

_CHANCE_IMBALANCE = 3  # standard deviations of simple randomization
_FAR = 30  # no log hazard ratio lies beyond it
_DISAGREEMENT = 0.3  # standard errors between a limit of Cox's and one of Schoenfeld's
NEARLY_ALL = 0.95  # of the information: where strata leave so much, counts can stand for it

# From a value of the statistic to the hazard ratio or difference against which it has that value.
Limit = Callable[[float], float]


class TwoArmEvidence(NamedTuple):
    z: float  # positive favours the experimental arm
    information: int  # events, or patients with an outcome
    unit: str
    scale: Scale
    estimate: float | None  # None where the data hold no information
    naive_limit: Limit  # of Cox's model, the t test or the score test
    limit: Limit  # of the statistic that faces the bounds
    statistics: Mapping[str, Any] = {}
    tables: Sequence[Table] = ()
    warnings: Sequence[str] = ()
    method: str = ""  # in words, where it is not the plainest one
    efficiency: float = 1  # the share of the information that its strata leave


@dataclass(frozen=True)
class Comparer:
    """How a design compares its two arms."""

    endpoint: Endpoint
    share: float  # of the experimental arm, as planned
    scale: Scale  # as planned
    ties: Literal["breslow", "efron"] | None = None
    changes: Sequence[float] = ()  # the periods in which to show hazards

    def _compared(self, data: TrialData) -> Comparison:
        unclocked = {name: values for name, values in data.columns.items() if name != "entry"}
        patients = real_patients(replace(data, columns=unclocked), [self.endpoint])
        snapshot = replace(PatientSnapshot.of(patients), ties=self.ties or "breslow")
        return snapshot.compare(self.endpoint.name)

    def evidence(self, data: TrialData) -> TwoArmEvidence:
        comparison = self._compared(data)
        efficiency = self._efficiency(comparison, data)
        if isinstance(comparison, Measurements):
            share, warnings = self._share(comparison.totals.size[:, 0])
            evidence = self._measured(comparison, share, data.labels)
        else:
            share, warnings = self._share(np.bincount(data.arm, minlength=2).astype(float))
            evidence = self._survival(comparison, share, data, efficiency)
        method = " ".join(self._method(data))
        return evidence._replace(warnings=warnings, method=method, efficiency=efficiency)

    def _efficiency(self, comparison: Comparison, data: TrialData) -> float:
        """A patient or an event counts only as far as its stratum has both arms."""
        if data.stratum is None or not comparison.has_data.item():
            return 1
        pair = comparison, self._compared(replace(data, stratum=None))
        if isinstance(comparison, Measurements):
            sizes = [one.sums[0, ..., 0] for one in pair]
            own, pooled = ((n.prod(axis=1) / n.sum(axis=1).clip(1)).sum() for n in sizes)
        else:
            own, pooled = (one.information.item() for one in pair)
        return float(own / pooled)

    def _method(self, data: TrialData) -> Iterator[str]:
        if self.endpoint.margin is not None:
            yield f"Z tests against the margin {self.endpoint.margin:g}."
        if data.stratum is not None:
            yield f"The arms are compared within {len(np.unique(data.stratum))} strata."
        if self.ties:
            yield f"The hazard ratio takes ties by {self.ties.capitalize()}'s rule."

    def _share(self, sizes: Floats) -> tuple[float, list[str]]:
        """The plan's, unless the arms are further from it than chance would put them."""
        total, planned = sizes.sum(), self.share
        spread = math.sqrt(total * planned * (1 - planned))
        if not sizes.all() or abs(sizes[1] - total * planned) <= _CHANCE_IMBALANCE * spread:
            return planned, []
        warning = (
            f"The file has {sizes[1]:.0f} experimental and {sizes[0]:.0f} control patients, where "
            f"{planned / (1 - planned):.3g}:1 was planned. The file's ratio is used. Check which "
            "arm is the control."
        )
        return float(sizes[1] / total), [warning]

    def _limit_of(self, comparison: Comparison) -> Limit:
        return lambda z: float(self.endpoint.estimate_of(comparison.limit(z)).item())

    def _survival(
        self, comparison: Comparison, share: float, data: TrialData, efficiency: float
    ) -> TwoArmEvidence:
        time, event = data.columns["time"], data.columns["event"] == 1
        z, events = comparison.z.item() + 0.0, int(event.sum())
        scale = logrank_scale(self.endpoint, share)
        starts = np.array([0, *(self.changes or period_borders(time[event]))], float)
        statistics, table = _hazards_by_period(time, event, data.arm == 1, starts)
        _, variance, *_ = comparison.sums
        if efficiency < NEARLY_ALL:
            scale = scale._replace(slope=scale.slope * math.sqrt(efficiency))

        cox = self._limit_of(comparison)

        def limit(value: float) -> float:
            """By Schoenfeld's formula, unless that misses Cox's interval."""
            gaps = (scale.drift(cox(side)) * math.sqrt(events) - (z - side) for side in (-2, 2))
            if max(map(abs, gaps)) > _DISAGREEMENT and len(np.unique(data.arm[event])) == 2:
                return self._score_limit(comparison, data, value)
            return scale.effect(z - value, events)

        return TwoArmEvidence(
            z,
            events,
            "events",
            scale,
            comparison.estimate.item() if variance.item() > 0 else None,
            cox,
            limit,
            statistics,
            [table],
        )

    def _score_limit(self, comparison: Comparison, data: TrialData, value: float) -> float:
        """The hazard ratio against which Cox's score test has this value."""

        def z_against(effect: float) -> float:
            ratio = float(self.endpoint.estimate_of(np.clip(effect, -_FAR, _FAR)))
            shifted = replace(self, endpoint=replace(self.endpoint, margin=ratio))
            return float(shifted._compared(data).z.item())

        # The log-rank test corrects its variance for ties, and the limits must agree with it.
        ties = comparison.z.item() / (z_against(self.endpoint.null_effect + 1e-9) or 1) or 1
        start, slope = comparison.limit(value).item(), comparison.information.item() ** 0.5
        effect = increasing_root(lambda effect: value - ties * z_against(effect), start, slope)
        effect = math.copysign(_FAR, -value) if math.isnan(effect) else effect
        return float(self.endpoint.estimate_of(np.clip(effect, -_FAR, _FAR)))

    def _measured(
        self, comparison: Measurements, share: float, labels: Sequence[str]
    ) -> TwoArmEvidence:
        sizes, means = comparison.totals.size[:, 0], listed(comparison.means[:, 0])
        # Only a stratum with both arms compares them.
        informed = bool(comparison.sums[0].all(axis=1).any())
        if isinstance(comparison, Means):
            variance = comparison.pooled_variance[0].item()
            informed &= variance > 0
        else:
            pooled = float(comparison.totals.total.sum() / max(sizes.sum(), 1))
            variance = pooled * (1 - pooled)
        scale = self.scale
        if informed and (variance > 0 or self.endpoint.margin):
            per_patient = comparison.information.item() * sizes.sum() / sizes.prod()
            slope = self.endpoint.sign * math.sqrt(share * (1 - share) * per_patient)
            scale = scale._replace(slope=slope)
        rows = list(zip(labels, sizes.astype(int).tolist(), means, strict=True))
        return TwoArmEvidence(
            comparison.z.item() + 0.0 if informed else 0.0,
            int(sizes.sum()),
            "patients",
            scale,
            comparison.estimate.item() if informed else None,
            self._limit_of(comparison),
            self._limit_of(comparison),
            {"means": means, "sd": math.sqrt(variance)},
            [Table("Outcomes", ("Arm", "Patients", "Mean"), rows)],
        )

    def _dates(self, data: TrialData) -> Floats | None:
        """Of the events or the outcomes."""
        columns = data.columns
        if "entry" not in columns or np.isnan(columns["entry"]).any():
            return None
        if self.endpoint.counts_events:
            return (columns["entry"] + columns["time"])[columns["event"] == 1]
        return columns["entry"][~np.isnan(columns["value"])] + self.endpoint.delay

    def in_counts(self, options: AnalysisOptions, data: TrialData) -> AnalysisOptions:
        """With the count that the file shows for each earlier look that was given by its date."""
        if options.held_at is None:
            return options
        if (dates := self._dates(data)) is None:
            raise InputError("--previous: dates need the column `entry`. Or give counts.")
        previous = [
            count if date is None else float(np.sum(dates <= date * (1 + TIME_TOLERANCE)))
            for count, date in zip(options.previous or (), options.held_at, strict=True)
        ]
        return replace(options, previous=previous, held_at=None)

    def date_of(self, data: TrialData, count: float) -> float | None:
        """When this many events or outcomes were in; None where entry times do not show it."""
        dates = self._dates(data)
        if dates is None or not 1 <= count < len(dates):
            return None
        date = float(np.sort(dates)[math.ceil(count) - 1]) * (1 + TIME_TOLERANCE)
        # Dates may be too coarse to tell this look from those around it.
        seen = int((dates <= date).sum())
        return date if seen < len(dates) and seen <= (1 + OFF_PLAN) * count + 2 else None

    def evidence_at(self, data: TrialData, count: float) -> TwoArmEvidence | None:
        """At an earlier look, as far as the file shows it."""
        date = self.date_of(data, count)
        if date is None:
            return None
        followed = date - data.columns["entry"]
        kept = followed >= self.endpoint.delay
        columns = {name: values[kept] for name, values in data.columns.items()}
        if self.endpoint.counts_events:
            ended = columns["time"] <= followed[kept]
            # The date has been moved on by the tolerance, which must not part ties.
            exact = np.maximum(date / (1 + TIME_TOLERANCE) - columns["entry"], 0)
            columns["time"] = merge_near_ties(np.where(ended, columns["time"], exact))
            columns["event"] = columns["event"] * ended
        stratum = None if data.stratum is None else data.stratum[kept]
        return self.evidence(
            replace(
                data, arm=data.arm[kept], columns=columns, rows=data.rows[kept], stratum=stratum
            )
        )


def _hazards_by_period(
    time: Floats, event: Bools, treated: Bools, starts: Floats
) -> tuple[dict[str, Any], Table]:
    statistics: dict[str, Any] = {"period_starts": starts.tolist()}
    columns = []
    for name, arm in (("control", ~treated), ("experimental", treated)):
        events, exposure = period_totals(time[arm], event[arm], starts)
        hazards = listed(events / np.where(exposure > 0, exposure, np.nan))
        statistics[f"hazards_{name}"] = hazards
        columns += [events.astype(int).tolist(), hazards]
    ends = [*(f"to {start:g}" for start in starts[1:]), "on"]
    rows = [
        (f"{start:g} {end}", d0, h0, d1, h1, h1 / h0 if h0 and h1 is not None else None)
        for start, end, d0, h0, d1, h1 in zip(starts, ends, *columns, strict=True)
    ]
    return statistics, Table(
        "Hazards by time since entry",
        ("Period", "Control events", "Hazard", "Exper. events", "Hazard", "Ratio"),
        rows,
        note="Events for a unit of time at risk. A drifting ratio tells against proportional "
        "hazards, on which conditional and predictive power rest.",
    )
