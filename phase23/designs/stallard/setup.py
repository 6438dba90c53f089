"""The sizes and constants that follow from a trial's spec, and what a truth means for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phase23.designs.stallard.spec import Trial, Truth
from phase23.stats.arrays import Floats, Ints
from phase23.stats.curves import mean_log_ratio
from phase23.stats.differences import effective_size
from phase23.stats.maximum import Dunnett, dunnett
from phase23.stats.rates import null_variance
from phase23.stats.survival import EventCurve, PlannedEnrolment
from phase23.trial.dropout import by_group
from phase23.trial.effects import ON_THE_MARGIN
from phase23.trial.endpoints import KINDS, Endpoint, Normal
from phase23.trial.survival import SurvivalTruth

SHORT_TERM = "short_term"  # the name of that endpoint, and of its column


@dataclass(frozen=True)
class Setup:
    trial: Trial
    n: tuple[int, ...]
    short_term: int | None = None
    correlations: tuple[float, ...] = ()  # of the arms in the first stages, as a file shows them

    @cached_property
    def arms(self) -> int:
        return len(self.trial.names)

    @property
    def looks(self) -> int:
        return len(self.n)

    @cached_property
    def endpoint(self) -> Endpoint:
        trial = self.trial
        endpoint = KINDS[trial.endpoint].sole(trial.benefit, trial.delay, trial.margin)
        return endpoint if self.is_approximate else replace(endpoint, sigma=trial.sigma)

    @property
    def endpoints(self) -> list[Endpoint]:
        short = Normal(SHORT_TERM, 1, self.trial.short_term_delay)
        return [self.endpoint, short] if self.uses_short_term else [self.endpoint]

    @property
    def direction(self) -> int:
        """θ as users write it, times this, is positive for a benefit."""
        return -self.endpoint.sign if self.endpoint.counts_events else self.endpoint.sign

    @property
    def stage_one(self) -> int:
        """Patients per arm whose data the selection reads."""
        return self.short_term or self.n[0]

    @property
    def uses_short_term(self) -> bool:
        return self.stage_one > self.n[0]

    @property
    def combines(self) -> bool:
        return self.trial.test == "combination"

    @property
    def defers_stage_one(self) -> bool:
        """Whether the stage 1 p-values wait for long-term outcomes that look 1 does not have."""
        return self.combines and self.uses_short_term

    @property
    def overruns(self) -> bool:
        """Whether patients go on entering while a look waits for its outcomes or events."""
        return self.endpoint.counts_events or (self.trial.delay > 0 and not self.trial.pause)

    @property
    def estimates_variance(self) -> bool:
        return self.trial.endpoint == "normal" and self.trial.variance == "estimated"

    @property
    def is_approximate(self) -> bool:
        """Whether the statistics are only approximately normal."""
        return self.trial.endpoint != "normal" or self.estimates_variance

    @property
    def estimates_size(self) -> bool:
        """Whether the bounds depend on the data, through the estimate of ρ."""
        return self.estimates_variance and self.uses_short_term and not self.combines

    @property
    def futility_on_estimate(self) -> bool:
        return self.trial.futility is not None and self.trial.futility.effects is not None

    @property
    def futility_on_trend(self) -> bool:
        """Whether conditional power takes its trend from an arm's Z, which is not the statistic."""
        futility = self.trial.futility
        on_trend = futility and futility.conditional_power and futility.assuming == "estimate"
        return bool(on_trend and self.combines and self.arms > 1)

    @property
    def futility_off_statistic(self) -> bool:
        """Whether the futility rule reads more than the statistic that faces the bounds."""
        return self.combines and (self.futility_on_estimate or self.futility_on_trend)

    @property
    def has_nonbinding_futility(self) -> bool:
        return self.trial.futility is not None and not self.trial.futility.binding

    @property
    def is_integrable(self) -> bool:
        """Whether one statistic of one arm decides the whole trial."""
        return self.trial.takes_the_best and not (
            self.defers_stage_one or self.futility_off_statistic
        )

    @property
    def correlation(self) -> float:
        """Of two arms' Z, through the control that they share."""
        return self.trial.allocation / (1 + self.trial.allocation)

    def correlation_in(self, stage: int) -> float:
        """Counted from 0."""
        return self.correlations[stage] if stage < len(self.correlations) else self.correlation

    def dunnetts(self, stages: int) -> list[Dunnett]:
        return [dunnett(self.arms, self.correlation_in(stage)) for stage in range(stages)]

    @property
    def short_term_sigma(self) -> float:
        return self.trial.short_term_sigma or self.trial.sigma

    def effective_n(self, rho: float | None = None) -> float:
        """At the selection, by default at the trial's own ρ."""
        rho = self.trial.rho or 0 if rho is None else rho
        return effective_size(self.n[0], self.stage_one, rho**2)

    @property
    def possible_sizes(self) -> tuple[float, float]:
        """The least and the greatest effective size that an estimate of ρ can give."""
        return self.n[0], min(self.stage_one, 0.999 * self.n[1])

    @cached_property
    def cohort_ends(self) -> Ints:
        """Patients by cohort and group, cumulative, with the control's rounded.

        Cohort 0 has its long-term outcomes at the selection, and cohort 1 is the rest of stage 1.
        Each later cohort is a stage.
        """
        arm = np.array([self.n[0], self.stage_one, *self.n[1:]])
        control = np.floor(arm / self.trial.allocation + 0.5).astype(np.int64)
        return np.column_stack([control, *[arm] * self.arms])

    @property
    def cohort_sizes(self) -> Ints:
        return np.diff(self.cohort_ends, axis=0, prepend=0)

    def planned_patients(self, selected: Ints) -> Ints:
        """By look and trial, where so many arms go on, with no overrun and no losses."""
        control, arm = self.cohort_ends[1:, :2].T[..., None]
        return control + arm[0] * self.arms + (arm - arm[0]) * selected

    def groups(self, arms: int | Ints) -> Floats:
        """The patients of these arms and the control, for each patient of one arm."""
        return np.asarray(arms + 1 / self.trial.allocation)

    def events_due(self, size: float, arms: int | Ints) -> Ints:
        """The events, in these arms and the control, at which the look of this size falls."""
        return np.floor(size * self.groups(arms) + 0.5).astype(np.int64)

    @cached_property
    def enrolment(self) -> PlannedEnrolment:
        """Of a trial with a clock, with the experimental arms of stage 1 as one."""
        accrual = self.trial.accrual
        assert accrual, "`problems` asks for it"
        patients = accrual.patients or self.planned_patients(np.array(self.trial.slots)).max()
        return accrual.enrolment(math.ceil(patients - 1e-9), self.trial.allocation * self.arms)

    # The truth

    def true_rho(self, truth: Truth) -> float:
        return (self.trial.rho or 0) if truth.rho is None else truth.rho

    def true_sigma(self, truth: Truth) -> float:
        return truth.sigma or self.trial.sigma

    def obtained(self, truth: Truth) -> Floats:
        """By group, the chance that a normal or binary outcome comes."""
        staying = np.exp(-self.trial.delay * by_group(truth.dropout_hazard, truth.arms))
        return staying * (1 - by_group(truth.missing, truth.arms))

    def loses_outcomes(self, truth: Truth) -> bool:
        return bool(self.obtained(truth).min() < 1)

    def has_fixed_sizes(self, truth: Truth) -> bool:
        return not (self.overruns or self.loses_outcomes(truth))

    def effects(self, truth: Truth) -> Floats:
        """By arm, positive for a benefit."""
        if self.endpoint.counts_events:
            values = np.array([_log_ratio(pair) for pair in truth.survival_by_arm()])
        else:
            values = truth.differences
        effects, null = self.endpoint.sign * values, self.endpoint.null_effect
        return np.where(np.abs(effects - null) <= ON_THE_MARGIN * abs(null), null, effects)

    def has_benefit(self, truth: Truth) -> bool:
        return bool(self.effects(truth).max() > self.endpoint.null_effect)

    def null_sd(self, truth: Truth) -> Floats:
        """By arm, the standard deviation per patient or event by which Z is scaled."""
        if self.trial.endpoint != "binary":
            return np.full(truth.arms, 1 if self.endpoint.counts_events else self.true_sigma(truth))
        control, margin = truth.response_control, self.trial.margin or 0
        return np.sqrt(null_variance(control, truth.rates, self.correlation, margin))

    def drifts(self, truth: Truth) -> Floats:
        """By arm: its Z has this mean times the square root of the size."""
        effects = self.effects(truth)
        for arm, pair in enumerate(truth.survival_by_arm() if self.endpoint.counts_events else ()):
            if pair.constant_ratio is None:
                effects[arm] = self.endpoint.sign * mean_log_ratio(
                    pair.curves(), self._followed(pair)
                )
        gains = effects - self.endpoint.null_effect
        return gains / self.null_sd(truth) / math.sqrt(1 + self.trial.allocation)

    def _followed(self, pair: SurvivalTruth) -> Callable[[Floats], Floats]:
        """Roughly, the patients who are followed for so long by the last look."""
        events = self.events_due(self.n[-1], 1) + self.n[0] * (self.arms - 1)
        end = EventCurve(self.enrolment, pair.hazards()).time_of(float(events))
        return lambda time: self.enrolment.by(np.clip(end - time, 0, self.enrolment.duration))


def _log_ratio(pair: SurvivalTruth) -> float:
    ratio = pair.constant_ratio
    return math.log(ratio) if ratio else mean_log_ratio(pair.curves())
