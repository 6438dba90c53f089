"""The sizes and constants that follow from a trial's spec."""

import math
from dataclasses import dataclass

import numpy as np

from phase23.designs.stallard.spec import Trial, Truth
from phase23.stats.arrays import Floats, Ints
from phase23.stats.differences import effective_size
from phase23.stats.survival import Enrolment


@dataclass(frozen=True)
class Setup:
    trial: Trial
    n: tuple[int, ...]
    short_term: int | None = None

    @property
    def looks(self) -> int:
        return len(self.n)

    @property
    def stage_one(self) -> int:
        """Patients an arm who are enrolled before the selection."""
        return self.short_term or self.n[0]

    @property
    def uses_short_term(self) -> bool:
        return self.stage_one > self.n[0]

    @property
    def outcomes(self) -> int:
        """Of a stage 1 patient."""
        return 1 if self.short_term is None else 2

    @property
    def combines(self) -> bool:
        return self.trial.test == "combination"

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
    def correlation(self) -> float:
        """Of two arms' Z, through the control that they share."""
        return self.trial.allocation / (1 + self.trial.allocation)

    @property
    def short_term_sigma(self) -> float:
        return self.trial.short_term_sigma or self.trial.sigma

    @property
    def effective_n(self) -> float:
        return self.effective_n_at(self.trial.rho or 0)

    def effective_n_at(self, rho: float) -> float:
        return effective_size(self.n[0], self.stage_one, rho**2)

    @property
    def possible_sizes(self) -> tuple[float, ...]:
        """The least and the greatest effective size for which bounds may be needed."""
        if not self.estimates_size:
            return (self.effective_n,)
        return self.n[0], min(self.stage_one, 0.999 * self.n[1])

    @property
    def sizes(self) -> tuple[float, ...]:
        """What the observations of an arm are worth at each look."""
        return (self.effective_n, *self.n[1:])

    @property
    def stages(self) -> Floats:
        """Patients an arm who are enrolled by each look. The combination test weighs by them."""
        return np.array([self.stage_one, *self.n[1:]], float)

    def true_rho(self, truth: Truth) -> float:
        return (self.trial.rho or 0) if truth.rho is None else truth.rho

    def true_sigma(self, truth: Truth) -> float:
        return truth.sigma or self.trial.sigma

    def cohort_ends(self) -> Ints:
        """Patients by cohort and group, cumulative, with the control's rounded.

        Cohort 0 has its long-term outcomes at the selection, and cohort 1 is the rest of stage 1.
        Each later cohort is a stage.
        """
        arm = np.array([self.n[0], self.stage_one, *self.n[1:]])
        control = np.floor(arm / self.trial.allocation + 0.5).astype(np.int64)
        return np.column_stack([control, *[arm] * self.trial.arms])

    def groups(self, arms: int | Ints) -> Floats:
        """How many arms' worth of patients these arms and the control make."""
        return np.asarray(arms + 1 / self.trial.allocation)

    def events_due(self, size: float, arms: int | Ints) -> Ints:
        """The events, in these arms and the control, at which the look of this size falls."""
        return np.floor(size * self.groups(arms) + 0.5).astype(np.int64)

    def enrolment(self) -> Enrolment:
        """Of a survival trial, with the experimental arms of stage 1 as one."""
        accrual = self.trial.accrual
        assert accrual, "`problems` asks for it"
        patients = math.ceil((accrual.patients or 1) - 1e-9)
        return accrual.enrolment(patients, self.trial.allocation * self.trial.arms)

    def standardized(self, truth: Truth) -> Floats:
        """Each arm's drift: its Z has this mean times the root of the size."""
        effects, ratio = truth.effects, self.trial.allocation
        spread: Floats | float = 1.0
        if self.trial.endpoint == "normal":
            spread = self.true_sigma(truth)
        elif self.trial.endpoint == "binary":
            rate = (truth.response_control or 0) + effects * self.correlation
            spread = np.sqrt(rate * (1 - rate))
        return effects / spread / np.sqrt(1 + ratio)
