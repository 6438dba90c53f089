"""The number of events, such as relapses, in a fixed time of exposure."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from phase23.protocol.data import TIME_TOLERANCE, Column, CountColumns
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.fields import Model, Positive, PositiveDuration
from phase23.protocol.spec import Problem, Region
from phase23.protocol.synopsis import Assumption
from phase23.protocol.wording import per_time, time_span
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.endpoints.count_laws import (
    EventCourse,
    EventRate,
    PoissonGamma,
    RecordedEvents,
    Seen,
)
from phase23.trial.endpoints.covariates import latent_share
from phase23.trial.endpoints.endpoint import Endpoint, Measure, Pooled
from phase23.trial.endpoints.law import Course
from phase23.trial.endpoints.truth_model import Lag, Spread
from phase23.trial.parts import Part
from phase23.trial.statistics import Comparison
from phase23.trial.statistics.comparison import TINY
from phase23.trial.statistics.negative_binomial import Fit, NegativeBinomial, follow_up

if TYPE_CHECKING:
    from phase23.trial.samplers.patient_snapshot import PatientSnapshot
    from phase23.trial.scenario import Scenario
    from phase23.trial.snapshot import Snapshot

_USUAL_EFFECT = 0.3  # a log rate ratio
_MOST_EVENTS = 2000  # that a patient may expect
_FEW_EVENTS, _FEW_PATIENTS = 10, 20  # in a group, below which Z is too far from normal
_STEPS = np.linspace(0, 1, 201)  # of the exposure, for planning
_MIDDLES = (_STEPS[1:] + _STEPS[:-1]) / 2
_WINDOW = 0.1  # the share of the exposure by which the last visit may come early


class CountKeys(Model):
    exposure: PositiveDuration | None = None
    """How long each patient is followed for a count."""


@dataclass(frozen=True)
class Count(Endpoint):
    """Its outcomes are the patients who have finished their exposure."""

    kind = "count"
    Keys = CountKeys
    control_forms = (EventRate,)
    control_words = "a rate and a dispersion, as in {rate: 1.2, dispersion: 0.5}"
    default_statistic = NegativeBinomial
    measures = {"rate_ratio": Measure("estimate", Positive)}
    scale = "rate_ratio"
    noun = "rate"
    pooled_words = "rate and dispersion"
    benefits = {"lower": -1, "higher": 1}
    is_seen_under_way = has_recurrent_events = has_normal_theory = True

    exposure: float = 0  # as planned. It is the `delay` too, if there is a clock

    @classmethod
    def of(cls, name: str, keys: Any, has_clock: bool) -> Self:
        exposure = float(keys.exposure or 0)
        common = super().of(name, keys, has_clock)
        return replace(common, exposure=exposure, delay=exposure if has_clock else 0)

    def problems(self, has_clock: bool) -> Iterator[Problem]:
        if not self.exposure:
            yield Problem((), "a count needs `exposure`: how long each patient is followed")
        if self.margin is not None and not 1e-6 <= self.margin <= 1e6:
            yield Problem(("margin",), "expected a rate ratio, such as 1.2")

    @property
    def varies_more_on_its_margin(self) -> bool:
        return (self.margin or 1) < 1

    # Data

    def columns(self) -> list[Column]:
        return list(CountColumns.of(self.name, self.exposure))

    def read(self, columns: Mapping[str, Floats]) -> RecordedEvents:
        names = CountColumns.of(self.name, self.exposure)
        count = np.nan_to_num(columns[self.name])
        exposure = np.where(np.isnan(columns[self.name]), 0, columns[names.exposure.name])
        dated = columns.get(names.times.name, np.empty((*count.shape, 0)))
        finished = self._has_finished(exposure, columns.get("entry") if self.delay else None)
        return RecordedEvents(count, finished, exposure=exposure, dated=dated)

    def _has_finished(self, exposure: Floats, entry: Floats | None) -> Bools:
        """Exposures that crowd just short of the plan are those of a last visit in its window."""
        share = exposure / self.exposure * (1 + TIME_TOLERANCE)
        is_due = True if entry is None else entry + self.exposure <= (entry + exposure).max()
        just_short = is_due & (share >= 1 - _WINDOW) & (share < 1)
        shorter = is_due & (share >= 1 - 2 * _WINDOW) & (share < 1 - _WINDOW)
        are_crowded = just_short.sum() > 3 * shorter.sum() + max(10, 0.1 * np.sum(share >= 1))
        return np.asarray((share >= 1) | (just_short & are_crowded))

    def written(self, course: Course, entry: Floats, at: float) -> dict[str, Array]:
        assert isinstance(course, EventCourse)
        names, at = CountColumns.of(self.name, self.exposure), at if self.delay else math.inf
        times = np.where(entry[:, None] + course.times() <= at, course.times(), np.nan)
        columns = {
            self.name: np.count_nonzero(~np.isnan(times), axis=1).astype(float),
            names.exposure.name: np.where(
                entry + course.exposure <= at, course.exposure, at - entry
            ),
        }
        return columns | {names.times.name: times} if self.delay else columns

    def wait(self, course: Course) -> float:
        return self.delay

    def last_seen(self, course: Course) -> Floats:
        assert isinstance(course, EventCourse)
        return course.exposure if self.delay else np.zeros(course.exposure.shape)

    def _course(self, snapshot: "PatientSnapshot") -> EventCourse:
        return cast(EventCourse, snapshot.patients.courses[self.name])

    def _cut(self, snapshot: "PatientSnapshot") -> Floats:
        """Without a clock, a patient's whole exposure is known at once."""
        return snapshot.cut if self.delay else np.full(len(snapshot.at), np.inf)

    def seen(self, snapshot: "PatientSnapshot") -> Seen:
        entry = snapshot.patients.entry
        return self._course(snapshot).seen_by(entry, snapshot.included, self._cut(snapshot))

    def events(self, snapshot: "PatientSnapshot") -> Ints:
        from phase23.trial.samplers.kernels.negative_binomial import group_totals

        patients = snapshot.patients
        totals = group_totals(self.seen(snapshot).events, patients.group, patients.arms + 1)
        return totals.astype(np.int64)

    def date_of_events(self, course: Course, entry: Floats, counted: Bools, count: Ints) -> Floats:
        assert isinstance(course, EventCourse)
        return course.date_of(entry, counted, count)

    def lacks_dates(self, snapshot: "Snapshot", sets_the_cut: bool = False) -> str | None:
        snapshot = cast("PatientSnapshot", snapshot)
        cut = None if sets_the_cut else self._cut(snapshot)
        if not self._course(snapshot).is_undated(snapshot.patients.entry, cut):
            return None
        return CountColumns.of(self.name, self.exposure).times.name

    def worth(self, snapshot: "Snapshot") -> Floats:
        fit = cast(NegativeBinomial, snapshot.compare(self.name)).fit
        return super().worth(snapshot) + (fit.under_way / fit.per_outcome).round(6)

    def finishing_share(self, snapshot: "Snapshot") -> Floats:
        """Dropouts show long before their exposure would have ended, and count until many have."""
        if not self.delay:
            return super().finishing_share(snapshot)
        snapshot = cast("PatientSnapshot", snapshot)
        exposure, no_excess = self.seen(snapshot).exposure, np.zeros(snapshot.arms.shape)
        staying = np.exp(-follow_up(self, snapshot, exposure, no_excess)[1])
        foreseen = _FEW_PATIENTS * np.vstack([staying.mean(axis=0), staying])
        finished, lost = snapshot.outcomes(self.name), snapshot.lost(self.name)
        return (finished + foreseen) / (finished + lost + _FEW_PATIENTS)

    def pooled(
        self, blinded: "PatientSnapshot", effect: float, arms: int, allocation: float
    ) -> Pooled:
        """Patients are taken to go on dropping out as they have."""
        fit = Fit(*NegativeBinomial.in_one_fit(self, blinded, blinded.arms).sums[:, 0])
        has_fit = fit.fitted_events > 0
        rate = np.where(has_fit, fit.fitted_events / (fit.control_exposure + TINY), np.nan)
        dispersion = np.where(has_fit, fit.dispersion, np.nan)
        control = rate * self.exposure * (1 + arms * allocation) / (1 + arms * allocation * effect)
        shares, multiples = self._by_stratum(blinded)
        control = np.maximum(control * multiples, TINY)
        variance = 1 / control + dispersion + (1 / (control * effect) + dispersion) / allocation
        sd = np.sqrt((1 + allocation) / fit.per_outcome / (shares / variance).sum(axis=0))
        return Pooled(sd, sd, {"rate": rate, "dispersion": dispersion})

    def _by_stratum(self, blinded: "PatientSnapshot") -> tuple[Floats, Floats]:
        """Each one's share of the exposure, and its rate over that of all patients."""
        from phase23.trial.samplers.kernels.counts import group_sums

        counted = blinded.patients.group, blinded.strata, blinded.included
        sums = (group_sums(*counted, one, 0.0, 1)[1, :, 0] for one in self.seen(blinded))
        events, exposure = (one / np.maximum(one.sum(axis=0), TINY) for one in sums)
        return exposure, events / np.maximum(exposure, TINY)

    def tables(self, snapshot: "Snapshot", labels: Sequence[str]) -> Iterator[Table]:
        comparison = cast(NegativeBinomial, snapshot.compare(self.name, dropped_too=True))
        dispersion = np.where(comparison.has_data, comparison.fit.dispersion, np.nan)
        columns = {
            "Finished": snapshot.outcomes(self.name),
            "Events": snapshot.events(self.name),
            "Exposure": comparison.exposure,
            "Rate": comparison.means,
            "Dispersion": np.append(np.nan, dispersion),
        }
        rows: list[list[Cell]] = [
            [label, *(None if math.isnan(one) else one for one in values)]
            for label, values in zip(
                labels, np.column_stack(list(columns.values())).tolist(), strict=True
            )
        ]
        note = "A rate is the events over the exposure. An arm's dispersion is that of its fit."
        yield Table(
            f"Events of {self.name}", ["Arm", *columns], rows, (None, 0, 0, 1, None, 3), note
        )

    def doubts(self, comparison: Comparison) -> Iterator[str]:
        assert isinstance(comparison, NegativeBinomial)
        if (comparison.has_data & (comparison.fit.dispersion == 0)).any():
            yield (
                f"The counts of {self.name} vary no more than Poisson's in a comparison. Its "
                "dispersion is taken as 0, which makes the test that of the Poisson regression."
            )

    # The truth

    def _control(self, scenario: "Scenario", part: Part) -> EventRate:
        return cast(EventRate, scenario.truth.control_of(self.name, part))

    def _rate(self, scenario: "Scenario", group: int, part: Part) -> float:
        return self._control(scenario, part).rate * self.value_of(scenario, group, part)

    def truth_problems(self, scenario: "Scenario", part: Part) -> Iterator[Problem]:
        ratios = scenario.given_effects(self.name, part)
        if not isinstance(control := self._control(scenario, part), EventRate):
            yield Problem(("control", self.name), f"a count needs {self.control_words}")
        elif not all(isinstance(one, float | int) and 1e-6 <= one <= 1e6 for one in ratios):
            yield Problem(("experimental", self.name), "each arm needs a rate ratio above 0")
        elif (most := control.rate * self.exposure * max([1, *ratios])) > _MOST_EVENTS:
            yield Problem(
                ("control", self.name, "rate"),
                f"a patient would expect {most:.3g} events, and the limit is {_MOST_EVENTS}. The "
                "rate is per unit of time, and an arm's value is a rate ratio",
            )

    def law(self, scenario: "Scenario") -> PoissonGamma:
        rates = [self._rate(scenario, *cell) for cell in scenario.cells]
        dispersions = [self._control(scenario, part).dispersion for _, part in scenario.cells]
        return PoissonGamma(np.array(rates, float), np.array(dispersions, float), self.exposure)

    def true_effect(self, scenario: "Scenario", arm: int, part: Part) -> tuple[float, bool]:
        return self.effect_of(self.value_of(scenario, arm, part)), True

    def _followed(self, scenario: "Scenario", group: int, time: Floats) -> Floats:
        """The share of the patients who are followed for so long."""
        staying = scenario.dropouts.staying(group, time) if self.delay else np.ones(time.shape)
        return staying * (1 - scenario.missing[group])

    def _gains(self, scenario: "Scenario", group: int, so_far: Floats) -> Lag:
        """Of what a patient has after each of the `_STEPS`, for as long as that one stays."""
        followed = self._followed(scenario, group, _MIDDLES * self.exposure)
        return Lag(_MIDDLES * self.delay, np.diff(so_far) * followed)

    def lag(self, scenario: "Scenario", group: int) -> Lag:
        finishing = self._followed(scenario, group, np.array([self.exposure]))
        return Lag(np.array([self.delay]), finishing)

    def event_lag(self, scenario: "Scenario", group: int) -> Lag:
        shares = scenario.shares.items()
        rate = sum(share * self._rate(scenario, group, part) for part, share in shares)
        return self._gains(scenario, group, rate * self.exposure * _STEPS)

    def _information(self, scenario: "Scenario", group: int, part: Part) -> Lag:
        """A patient's, on the log rate. Covariates are taken to act on a lognormal frailty."""
        unexplained = 1 - latent_share(self, scenario, part)
        dispersion = (1 + self._control(scenario, part).dispersion) ** unexplained - 1
        mean = self._rate(scenario, group, part) * self.exposure * _STEPS
        return self._gains(scenario, group, mean / (1 + dispersion * mean))

    def spread(self, scenario: "Scenario", arm: int, part: Part, allocation: float) -> Spread:
        """With nobody under way. What the dropouts have told counts."""
        variance = outcomes = 0.0
        for group, size in ((0, 1), (arm, allocation)):
            variance += 1 / max(
                size * self._information(scenario, group, part).chances.sum(), 1e-99
            )
            outcomes += size * self.lag(scenario, group).chances.sum()
        sd = math.sqrt(variance * max(outcomes, 1e-99))
        return Spread(sd, sd)

    def worth_lag(self, scenario: "Scenario") -> Lag:
        lags = {part: self._information(scenario, 0, part) for part in scenario.parts}
        gains = np.sum([scenario.shares[part] * lag.chances for part, lag in lags.items()], axis=0)
        finishing = self.lag(scenario, 0).chances.sum()
        return Lag(_MIDDLES * self.delay, gains * finishing / max(gains.sum(), TINY))

    def planned_worth(self, scenario: "Scenario", seen: Callable[[Lag], float]) -> float:
        return seen(self.worth_lag(scenario))

    def misfit(self, scenario: "Scenario", counts: Floats) -> str | None:
        if self.adjust:
            return "what the covariates explain of a count is known only roughly"
        if not scenario.effects(self.name).is_single.all():
            return "the rate ratio differs between the strata"
        means = [self.event_lag(scenario, group).chances.sum() for group in range(len(counts))]
        if (fewest := np.min(counts * means)) < _FEW_EVENTS:
            return f"a group expects only {fewest:.2g} events, too few for Z to be normal"
        if counts.min() < _FEW_PATIENTS:
            return (
                f"with under {_FEW_PATIENTS} patients in a group, the dispersion is far from known"
            )
        return None

    def nearby_nulls(self, scenario: "Scenario") -> Iterator[Region]:
        control, key = scenario.truth.control[self.name], f"control.{self.name}"
        if isinstance(control, EventRate):
            yield {f"{key}.rate": (0.8 * control.rate, 1.25 * control.rate)}

    def assumptions(
        self, scenario: "Scenario", arms: Sequence[str], time_unit: str | None
    ) -> Iterator[Assumption]:
        name = self.name
        for part, where in scenario.control_parts(name).items():
            control = self._control(scenario, part)
            yield Assumption(f"rate of {name} on control{where}", control.rate, per_time(time_unit))
            yield Assumption(f"dispersion of {name}{where}", control.dispersion)
        for group, arm in enumerate(arms, 1):
            whose = f" on {arm}" if len(arms) > 1 else ""
            for part, where in scenario.arm_parts(name).items():
                ratio = self.value_of(scenario, group, part)
                yield Assumption(f"rate ratio for {name}{whose}{where}", ratio)

    # Other effects than a scenario's

    def value_of(self, scenario: "Scenario", group: int, part: Part) -> float:
        return float(scenario.truth.effect_of(self.name, group, part) or 1)

    def null_value(self, scenario: "Scenario", part: Part) -> float:
        return self.margin or 1.0

    def usual_benefit(self, scenario: "Scenario", part: Part) -> float:
        return self.null_value(scenario, part) * math.exp(self.sign * _USUAL_EFFECT)

    @classmethod
    def _between(cls, null: float, value: float, multiple: float) -> float:
        return float(null * (value / null) ** multiple)

    # Words

    def kind_words(self, time_unit: str | None) -> str:
        return f"count of events, over {time_span(self.exposure, time_unit)} from entry"
