"""The three rules. Each turns the evidence into the next dose, and at the end into a choice."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaincc

from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.numerics import grid, reference
from phase23.designs.escalation.numerics.counts import (
    NO_DOSE,
    TIE,
    first_marked,
    isotonic,
    nearest_dose,
)
from phase23.designs.escalation.numerics.model import WorkingModel
from phase23.designs.escalation.spec import MAX_DOSES
from phase23.stats.arrays import Bools, Floats, Ints

MIN_TO_CLOSE = 3  # patients at a dose, before BOIN may close it
PSEUDO_COUNT = 0.05  # toxicities and non-toxicities that BOIN's final estimates add at each dose


class ToxicityStop(NamedTuple):
    toxicity: float
    probability: float


class Advice(NamedTuple):
    dose: Ints  # of the next cohort; NO_DOSE stops the trial for toxicity
    ends: Bools | bool = False  # no more patients are needed to choose a dose


class Fit(NamedTuple):
    estimates: Floats  # by trial and dose
    parameter: Floats  # the posterior mean
    too_toxic: Floats  # the probability that the lowest dose exceeds the stop's limit


@dataclass(frozen=True)
class Crm:
    """The continual reassessment method. Pending patients have Cheung and Chappell's weights."""

    target: float
    stop: ToxicityStop | None
    model: WorkingModel
    plug_in: bool
    skip: bool
    coherent: bool
    tried_only: bool
    reference: bool = False  # integrate with scipy's quad

    def fit(self, evidence: ToxicityEvidence) -> Fit:
        point = self.model.parameter_at(0, self.stop.toxicity) if self.stop else -math.inf
        if self.reference:
            found = reference.summarize(self.model, evidence, point, by_dose=not self.plug_in)
        else:
            found = grid.summarize(self.model, evidence, point)
        estimates = self.model.toxicity(found.mean) if self.plug_in else found.toxicity
        return Fit(estimates, found.mean, found.below)

    def advise(self, evidence: ToxicityEvidence) -> Advice:
        dose = self._nearest(evidence)
        if not self.skip:
            dose = np.minimum(dose, evidence.current + 1)
        if self.coherent:
            dose = np.where(
                self.forbids_escalation(evidence), np.minimum(dose, evidence.current), dose
            )
        return Advice(dose)

    def forbids_escalation(self, evidence: ToxicityEvidence) -> Bools:
        """Whether to escalate would be incoherent."""
        return evidence.recent >= self.target - TIE

    def select(self, evidence: ToxicityEvidence) -> Ints:
        dose = self._nearest(evidence)
        highest = evidence.doses - 1 - first_marked(evidence.treated[:, ::-1] > 0)
        return np.minimum(dose, highest) if self.tried_only else dose

    def open_doses(self, evidence: ToxicityEvidence) -> Ints:
        """The CRM closes no dose for good."""
        return np.full(len(evidence.current), evidence.doses)

    def _nearest(self, evidence: ToxicityEvidence) -> Ints:
        fit = self.fit(evidence)
        dose = nearest_dose(fit.estimates, self.target)
        return np.where(fit.too_toxic > self.stop.probability, NO_DOSE, dose) if self.stop else dose


@dataclass(frozen=True)
class Boin:
    """Liu and Yuan's Bayesian optimal interval design."""

    target: float
    stop: ToxicityStop | None
    low: float
    high: float
    eliminate: float
    closed_from: int = MAX_DOSES  # by a real trial's earlier decisions, whatever the counts now

    @property
    def boundaries(self) -> tuple[float, float]:
        """The observed rates at which the target is as likely as `low`, and as `high`."""

        def between(lower: float, upper: float) -> float:
            log_ratio = math.log((1 - lower) / (1 - upper))
            return log_ratio / (log_ratio + math.log(upper / lower))

        return between(self.low, self.target), between(self.target, self.high)

    def step(self, rate: Floats) -> Ints:
        """Up by one level, none, or down by one."""
        escalate, de_escalate = self.boundaries
        return (rate <= escalate).astype(np.int64) - (rate >= de_escalate)

    def rate(self, evidence: ToxicityEvidence) -> Floats:
        """At the current dose. Pending patients count in proportion."""
        patients = evidence.at_current(evidence.effective)
        return evidence.at_current(evidence.toxic) / np.maximum(patients, 1)

    def eliminates(self, treated: Ints, toxic: Ints) -> Bools:
        return _exceeds(treated, toxic, self.target, self.eliminate)

    def stops(self, treated: Ints, toxic: Ints) -> Bools:
        """From the counts at the lowest dose."""
        stops = self.eliminates(treated, toxic)
        return stops | _exceeds(treated, toxic, *self.stop) if self.stop else stops

    def open_doses(self, evidence: ToxicityEvidence) -> Ints:
        """Pending patients count as free of toxicity here, so that no outcome can reopen a dose."""
        lowest_closed = first_marked(self.eliminates(evidence.treated, evidence.toxic))
        stops = self.stops(evidence.treated[:, 0], evidence.toxic[:, 0])
        return np.where(stops, 0, np.minimum(lowest_closed, self.closed_from))

    def advise(self, evidence: ToxicityEvidence) -> Advice:
        dose = np.maximum(evidence.current + self.step(self.rate(evidence)), 0)
        return Advice(np.minimum(dose, self.open_doses(evidence) - 1))

    def estimates(self, evidence: ToxicityEvidence) -> Floats:
        """Isotonic, weighted by the inverse variances; NaN at doses that are closed or untried."""
        effective = evidence.effective
        patients = effective + 2 * PSEUDO_COUNT
        rates = (evidence.toxic + PSEUDO_COUNT) / patients
        usable = (effective > 0) & (np.arange(evidence.doses) < self.open_doses(evidence)[:, None])
        return isotonic(rates, usable * (patients + 1) / (rates * (1 - rates)))

    def select(self, evidence: ToxicityEvidence) -> Ints:
        estimates = self.estimates(evidence)
        return nearest_dose(estimates, self.target, ~np.isnan(estimates))


def probability_above(treated: Ints, toxic: Ints, limit: float) -> Floats:
    """That a dose's toxicity exceeds a limit, from its own patients and a uniform prior."""
    return betaincc(toxic + 1, treated - toxic + 1, limit)


def _exceeds(treated: Ints, toxic: Ints, limit: float, probability: float) -> Bools:
    """`probability_above` against a cutoff, worked out once for each pair of counts that occurs."""
    base = int(treated.max()) + 1
    pair = treated * base + toxic
    seen = np.flatnonzero(np.bincount(pair.ravel()))
    table = np.zeros(seen[-1] + 1, bool)
    table[seen] = probability_above(seen // base, seen % base, limit) > probability
    return table[pair] & (treated >= MIN_TO_CLOSE)


@dataclass(frozen=True)
class ThreePlusThree:
    """A dose passes with no toxicity in three patients, or one in six. Two toxicities close it."""

    expand: bool
    closed_from: int = MAX_DOSES  # as in `Boin`

    def open_doses(self, evidence: ToxicityEvidence) -> Ints:
        """A real trial may give a dose to more than six. It then takes a third to close it."""
        closes = (evidence.toxic >= 2) & (3 * evidence.toxic >= evidence.treated)
        return np.minimum(first_marked(closes), self.closed_from)

    def wanted(self, evidence: ToxicityEvidence, dose: int) -> int:
        """The patients whom a dose of one trial lacks, to make up the three or the six it needs."""
        treated, toxic = int(evidence.treated[0, dose]), evidence.toxic[0, dose]
        is_highest = dose == self.open_doses(evidence)[0] - 1
        needs_six = treated >= 3 and (toxic or (self.expand and is_highest))
        return max((6 if needs_six else 3) - treated, 0)

    def advise(self, evidence: ToxicityEvidence) -> Advice:
        highest = self.open_doses(evidence) - 1
        dose = np.minimum(evidence.current, highest)
        rows = np.arange(len(dose))
        patients, toxic = evidence.complete[rows, dose], evidence.toxic[rows, dose]
        passes = (dose != NO_DOSE) & (patients >= np.where(toxic, 6, 3))
        ends = passes & (dose == highest) & (patients >= (6 if self.expand else 3))
        return Advice(dose + (passes & (dose < highest)), ends)

    def select(self, evidence: ToxicityEvidence) -> Ints:
        """The highest open dose that has passed."""
        passed = evidence.complete >= np.where(evidence.toxic, 6, 3)
        passed &= np.arange(evidence.doses) < self.open_doses(evidence)[:, None]
        return evidence.doses - 1 - first_marked(passed[:, ::-1])


Rule = Crm | Boin | ThreePlusThree
