"""Many trials at once, cohort by cohort, on patients from the trial layer."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.numerics.counts import NO_DOSE
from phase23.designs.escalation.plan import EscalationPlan
from phase23.designs.escalation.spec import Truth
from phase23.protocol.data import TIME_TOLERANCE
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.endpoints import Binary
from phase23.trial.endpoints.binary import BinaryLaw
from phase23.trial.samplers.population import Keys, Population

TOXICITY = Binary("toxicity", sign=-1)


@dataclass(frozen=True)
class SimulatedTrials:
    """Arrays go by trial, or by trial and patient. `run` fills them in."""

    plan: EscalationPlan
    dose: Ints  # NO_DOSE for those who never enter
    toxic: Bools
    entry: Floats
    at_risk: Floats  # the time from entry to the toxicity, or else the whole window
    selected: Ints
    duration: Floats

    def evidence(self, trials: Ints, patients: int, at: Floats | None = None) -> ToxicityEvidence:
        """Of the first so many patients: at these dates, or else once all is known."""
        rows, policy = (trials, slice(patients)), self.plan.policy
        toxic = self.toxic[rows]
        weight = np.ones(toxic.shape)
        if at is not None:
            elapsed, pending = at[:, None] - self.entry[rows], self.pending(trials, patients, at)
            toxic, weight = toxic & ~pending, np.where(pending, elapsed / self.plan.window, 1)
        cohort = (patients - 1) % policy.cohort + 1
        return ToxicityEvidence.of_patients(self.dose[rows], toxic, weight, policy.doses, cohort)

    def pending(self, trials: Ints, patients: int, at: Floats) -> Bools:
        """Even arrivals can fall on the very end of a window, which then is over."""
        elapsed = at[:, None] - self.entry[trials, :patients]
        return elapsed < self.at_risk[trials, :patients] * (1 - TIME_TOLERANCE)

    def all_known(self, trials: Ints, patients: int) -> Floats:
        """The date of the last outcome among the first so many patients."""
        return (self.entry[trials, :patients] + self.at_risk[trials, :patients]).max(axis=1)


def run(plan: EscalationPlan, truth: Truth, keys: Keys) -> SimulatedTrials:
    """A patient's noise is a tolerance: it settles the outcome at whichever dose is given."""
    law, policy = BinaryLaw(np.array(truth.toxicity, float)), plan.policy
    accrual = plan.accrual and plan.accrual.process()
    population = Population([TOXICITY], {TOXICITY.name: law}, np.ones(1), accrual or None)
    enrolment = population.enrol(keys, plan.patients)
    noise = enrolment.courses.noise.by_endpoint[TOXICITY.name]
    trials = _before_the_start(plan, len(keys))

    running, dose = np.arange(len(keys)), np.full(len(keys), policy.start)
    for cohort in plan.cohorts:
        rows, patients = (running, cohort), cohort.stop
        trials.dose[rows] = dose[:, None]
        trials.toxic[rows] = law.values(dose[:, None], noise[rows])
        if plan.accrual:
            trials.entry[rows] = enrolment.arrivals[rows]
            share = _share_at_risk(law.rates[dose, None], noise[rows], truth.late)
            trials.at_risk[rows] = plan.window * np.where(trials.toxic[rows], share, 1)
        if patients == plan.patients:
            _finish(trials, running, patients)
            break

        # The next dose is chosen when its first patient arrives, or else once all is known.
        at = enrolment.arrivals[running, patients] if plan.weighted else None
        dose, ends = policy.advise(trials.evidence(running, patients, at))
        trials.duration[running] = trials.all_known(running, patients) if at is None else at
        goes_on = (dose != NO_DOSE) & np.logical_not(ends)
        _finish(trials, running[(dose != NO_DOSE) & ends], patients)
        running, dose = running[goes_on], dose[goes_on]
        if not len(running):
            break
        if plan.accrual and not plan.weighted:
            every = np.ones(len(keys), bool)
            enrolment = enrolment.resumed(every * patients, trials.duration, every)
    return trials


def _before_the_start(plan: EscalationPlan, count: int) -> SimulatedTrials:
    shape = (count, plan.patients)
    patients = np.full(shape, NO_DOSE), np.zeros(shape, bool), np.zeros(shape), np.zeros(shape)
    return SimulatedTrials(plan, *patients, np.full(count, NO_DOSE), np.zeros(count))


def _share_at_risk(rates: Floats, noise: Floats, late: float) -> Floats:
    """When in the window a toxicity comes. The share s of the window holds s^k of them."""
    rank = np.minimum(ndtr(-noise) / np.where(rates > 0, rates, 1), 1)
    return rank ** (math.log(0.5) / math.log1p(-late))


def _finish(trials: SimulatedTrials, ending: Ints, patients: int) -> None:
    """Enrolment is over. The dose is chosen when every outcome is known."""
    if len(ending):
        trials.selected[ending] = trials.plan.policy.rule.select(trials.evidence(ending, patients))
        last = trials.all_known(ending, patients)
        trials.duration[ending] = np.maximum(trials.duration[ending], last)
