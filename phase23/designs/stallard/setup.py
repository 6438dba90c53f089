"""The sizes and constants that follow from a trial's spec, and what a truth means for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phase23.designs.stallard.short_term import SHORT_TERM, WithShortTerm
from phase23.designs.stallard.spec import Trial, Truth
from phase23.stats.arrays import Floats
from phase23.stats.curves import mean_log_ratio
from phase23.stats.survival import EventCurve, PlannedEnrolment
from phase23.trial.endpoints import KINDS, Endpoint, Normal, TimeToEvent
from phase23.trial.endpoints.normal import Mean
from phase23.trial.endpoints.truth_model import Spread
from phase23.trial.parts import Part
from phase23.trial.scenario import Scenario, on_the_edge
from phase23.trial.survival import SurvivalTruth
from phase23.trial.timing import Timing
from phase23.trial.truth import Truth as EndpointsTruth

_TO_ESTIMATE = "give --set trial.variance=estimated"


class AveragedHazards(TimeToEvent):
    """Where hazards are not proportional, θ is their log ratio averaged over all events."""

    def true_effect(self, scenario: Scenario, arm: int, part: Part) -> tuple[float, bool]:
        effect, is_constant = super().true_effect(scenario, arm, part)
        curves = [self.curve(scenario, group, part, False) for group in (0, arm)]
        return effect if is_constant else self.sign * mean_log_ratio(curves), True


@dataclass(frozen=True)
class Setup:
    trial: Trial
    n: tuple[int, ...]
    short_term: int | None = None

    @property
    def arms(self) -> int:
        return len(self.trial.names)

    @property
    def looks(self) -> int:
        return len(self.n)

    # The endpoints and the looks

    @cached_property
    def endpoint(self) -> Endpoint:
        trial = self.trial
        kind = AveragedHazards if trial.endpoint == "survival" else KINDS[trial.endpoint]
        plain = kind.sole(trial.benefit, trial.delay if trial.accrual else 0, trial.margin)
        if isinstance(plain, Normal) and not self.estimates_variance:
            plain = replace(plain, sigma=trial.sigma, to_estimate=_TO_ESTIMATE)
        if not self.uses_short_term:
            return plain
        sigma = self.short_term_sigma if plain.sigma else None
        delay = trial.short_term_delay if trial.accrual else 0
        early = Normal(SHORT_TERM, 1, delay, sigma=sigma, to_estimate=_TO_ESTIMATE)
        look = replace(self._timing(plain, self.n[0]), also=self._timing(early, self.stage_one))
        return WithShortTerm(**vars(plain), look=look, rho=trial.rho or 0)

    def _timing(self, endpoint: Endpoint, size: int) -> Timing:
        if self.trial.endpoint == "survival":
            return Timing(endpoint, size, "average", self.trial.allocation)
        return Timing(endpoint, size, "arm", self.trial.allocation, pause=not self.overruns)

    @cached_property
    def timings(self) -> list[Timing]:
        first, *later = (self._timing(self.endpoint, size) for size in self.n)
        if isinstance(self.endpoint, WithShortTerm):
            first = replace(first, also=self.endpoint.short)
        return [first, *later]

    @cached_property
    def endpoints(self) -> dict[str, Endpoint]:
        return {part.endpoint.name: part.endpoint for part in self.timings[0].parts}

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
        return self.stage_one > self.n[0] and self.trial.endpoint == "normal"

    @property
    def short_term_sigma(self) -> float:
        return self.trial.short_term_sigma or self.trial.sigma

    @property
    def overruns(self) -> bool:
        """Whether patients go on entering while a look waits for its outcomes or events."""
        return self.trial.endpoint == "survival" or (self.trial.delay > 0 and not self.trial.pause)

    def groups(self, arms: int) -> float:
        """The patients of these arms and the control, for each patient of one arm."""
        return arms + 1 / self.trial.allocation

    def due(self, size: float, arms: int) -> int:
        """The outcomes or events, in these arms and the control, of a look of this size."""
        return math.floor(size * self.groups(arms) + 0.5)

    def patients(self, selected: int) -> list[int]:
        """By look, where so many arms go on, with no overrun and no losses."""
        dropped = self.stage_one * (self.arms - selected)
        return [self.due(size, selected) + dropped for size in (self.stage_one, *self.n[1:])]

    @cached_property
    def enrolment(self) -> PlannedEnrolment:
        """Of a trial with a clock, with the experimental arms of stage 1 as one."""
        accrual = self.trial.accrual
        assert accrual, "`problems` asks for it"
        patients = accrual.patients or self.patients(self.trial.slots)[-1]
        return accrual.enrolment(math.ceil(patients - 1e-9), self.trial.allocation * self.arms)

    @property
    def costs(self) -> list[str]:
        """The metrics of what a trial takes."""
        if self.endpoint.counts_events:
            return ["patients", "events", "duration", "unreached"]
        return ["patients", "duration"] if self.trial.accrual else ["patients"]

    # The test

    @property
    def combines(self) -> bool:
        return self.trial.test == "combination"

    @property
    def defers_stage_one(self) -> bool:
        """Whether the stage 1 p-values wait for long-term outcomes that look 1 does not have."""
        return self.combines and self.uses_short_term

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
    def futility_off_statistic(self) -> bool:
        """Whether the futility rule reads more than the statistic that faces the bounds."""
        futility = self.trial.futility
        if not (futility and self.combines):
            return False
        on_trend = futility.conditional_power and futility.assuming == "estimate" and self.arms > 1
        return bool(futility.effects or on_trend)

    @property
    def is_integrable(self) -> bool:
        """Whether one statistic of one arm decides the whole trial."""
        reads_more = self.defers_stage_one or self.futility_off_statistic
        return self.trial.takes_the_best and not reads_more

    @property
    def correlation(self) -> float:
        """Of two arms' Z, through the control that they share."""
        return self.trial.allocation / (1 + self.trial.allocation)

    # The truth

    def true_rho(self, truth: Truth) -> float:
        return (self.trial.rho or 0) if truth.rho is None else truth.rho

    def true_sigma(self, truth: Truth) -> float:
        return truth.sigma or self.trial.sigma

    def as_truth(self, truth: Truth) -> EndpointsTruth:
        name = self.endpoint.name
        if self.endpoint.counts_events:
            return truth.as_truth(name, truth.ratios)
        control: dict[str, object] = {name: truth.response_control}
        arms = {name: truth.rates.tolist()}
        if self.trial.endpoint == "normal":
            control[name] = Mean(mean=0, sigma=self.true_sigma(truth))
            arms[name] = truth.differences.tolist()
        if self.uses_short_term:
            control[SHORT_TERM] = Mean(mean=0, sigma=self.short_term_sigma)
            arms[SHORT_TERM] = truth.short_term_theta or arms[name]
        return EndpointsTruth.model_construct(
            control=control,
            experimental=arms,
            correlation={name: {SHORT_TERM: self.true_rho(truth)}} if self.uses_short_term else {},
            dropout_hazard=truth.dropout_hazard,
            missing=truth.missing,
        )

    def scenario(self, truth: Truth) -> Scenario:
        return Scenario(self.as_truth(truth), self.endpoints, truth.arms)

    def least_obtained(self, truth: Truth) -> float:
        """Of any group, the chance that a normal or binary outcome comes."""
        if not (truth.missing or truth.dropout_hazard):
            return 1
        scenario = self.scenario(truth)
        return min(self.endpoint.lag(scenario, one).chances[0] for one in range(truth.arms + 1))

    def effects(self, truth: Truth) -> Floats:
        """By arm, positive for a benefit."""
        if self.endpoint.counts_events:
            return self.scenario(truth).effects(self.endpoint.name).values
        return on_the_edge(self.endpoint.sign * truth.differences, self.endpoint.null_effect)

    def has_benefit(self, truth: Truth) -> bool:
        return bool(self.effects(truth).max() > self.endpoint.null_effect)

    def spreads(self, truth: Truth) -> list[Spread]:
        """By arm, for a unit of size."""
        scenario, root = self.scenario(truth), math.sqrt(self.groups(1))
        arms = range(1, truth.arms + 1)
        found = (self.endpoint.spread(scenario, one, Part(), self.trial.allocation) for one in arms)
        return [Spread(one.tested / root, one.true / root) for one in found]

    def drifts(self, truth: Truth) -> Floats:
        """By arm: its Z, at the true σ, has this mean times the square root of the size."""
        effects = self.effects(truth)
        for arm, pair in enumerate(truth.survival_by_arm() if self.endpoint.counts_events else ()):
            if pair.constant_ratio is None:
                log_ratio = mean_log_ratio(pair.curves(), self._followed(pair))
                effects[arm] = self.endpoint.sign * log_ratio
        errors = [one.true if self.endpoint.sigma else one.tested for one in self.spreads(truth)]
        return (effects - self.endpoint.null_effect) / errors

    def _followed(self, pair: SurvivalTruth) -> Callable[[Floats], Floats]:
        """Roughly, the patients who are followed for so long by the last look."""
        end = EventCurve(self.enrolment, pair.hazards()).time_of(self.patients(1)[-1])
        return lambda time: self.enrolment.by(np.clip(end - time, 0, self.enrolment.duration))
