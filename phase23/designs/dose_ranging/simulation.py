"""Simulated trials, recorded at every look with the confirmatory stage that it could start.

The allocation does not depend on the cutoffs that end dose ranging. So each trial runs through all
its looks, and `outcomes` reads off where the cutoffs would have ended it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from phase23.designs.dose_ranging import scenario
from phase23.designs.dose_ranging.numerics.allocation import allocate
from phase23.designs.dose_ranging.numerics.dose_totals import Enrolled, gather
from phase23.designs.dose_ranging.numerics.posterior import posterior
from phase23.designs.dose_ranging.plan import OUTCOME, RangingPlan, Settings
from phase23.designs.dose_ranging.spec import Truth
from phase23.protocol.design import Records
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.endpoints.normal import NormalLaw
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.population import (
    Courses,
    Enrolment,
    Keys,
    Noise,
    Population,
    trial_keys,
)

_ORDER_STREAM = 4000  # the random stream that orders each cohort; the trial layer's lie below it

Review = Callable[[Settings, Enrolled, Floats, Floats, int], tuple[Floats, Floats]]


def stage_keys(rng: Generator, trials: int) -> Keys:
    """By stage and trial."""
    return np.ascontiguousarray(trial_keys(rng, 2 * trials).reshape(trials, 2).T)


def closed_form(
    settings: Settings, enrolled: Enrolled, at: Floats, given: Floats, cohort: int
) -> tuple[Floats, Floats]:
    """A look: each trial's `CurvePosterior.choice`, and its next cohort's patients by dose."""
    totals = gather(settings, enrolled, at, at)
    fit = posterior(settings, totals)
    counts = allocate(settings, fit, totals.coming, given, cohort).counts
    return fit.choice(settings.within), counts


@dataclass(frozen=True)
class Ranging:
    """Dose ranging, run to its end. Arrays go by trial, and then by look or patient."""

    dose: Ints
    dates: Floats
    given: Floats  # the patients on each dose
    found: Floats  # the chosen dose, its effect and SD over σ, and the certainty; or NaN
    waited: Bools  # accrual rested at the last look


@dataclass(frozen=True)
class TrialBatch:
    plan: RangingPlan
    truth: Truth
    keys: Keys
    review: Review = closed_form

    @cached_property
    def population(self) -> Population:
        return scenario.population(self.plan, self.truth, standardized=True)

    @cached_property
    def enrolment(self) -> Enrolment:
        """Only the arrivals, which run on through both stages."""
        parameters = self.plan.parameters
        size = parameters.max_patients + 2 * parameters.confirmatory_patients
        return Population([], {}, np.ones(1), self.population.accrual).enrol(self.keys[0], size)

    @cached_property
    def _sigma(self) -> float:
        return scenario.true_sigma(self.plan.trial, self.truth)

    def _values(self, noise: Noise) -> Callable[[Ints, slice], Floats]:
        """A function from some patients' doses to their values, by trial, reading and patient."""
        names = [endpoint.name for endpoint in self.plan.endpoints]
        laws = [law for law in self.population.laws.values() if isinstance(law, NormalLaw)]
        doses, pattern = scenario.loss_patterns(self.population)
        shape = (len(noise.keys), noise.size)
        on_dose = (Courses(noise, np.full(shape, dose), None) for dose in doses)
        obtained = np.array([[courses[name].observed for name in names] for courses in on_dose])

        def values(dose: Ints, patients: slice) -> Floats:
            own = zip(laws, names, strict=True)
            found = [law.values(dose, noise.by_endpoint[name][:, patients]) for law, name in own]
            seen = obtained[0, ..., patients]
            for each in range(1, len(doses)):
                seen = np.where(pattern[dose] == each, obtained[each, ..., patients], seen)
            return np.where(seen, found, np.nan).swapaxes(0, 1)

        return values

    @cached_property
    def ranging(self) -> Ranging:
        plan, trials, size = self.plan, self.keys.shape[1], self.plan.parameters.max_patients
        noise, entry = Noise(self.population, self.keys[0], size), self.enrolment.arrivals
        values_of, order_keys = self._values(noise), noise.exponentials(_ORDER_STREAM)
        dose = np.zeros((trials, size), np.int64)
        values = np.empty((trials, len(plan.endpoints), size))
        review = partial(self.review, plan.settings(self._sigma))
        # Look 0 comes before any patient, and only allocates the first cohort.
        sizes = [0, *plan.sizes.tolist()]
        dates = np.array([entry[:, max(enrolled - 1, 0)] for enrolled in sizes])
        found = np.full((len(sizes), trials, 4), np.nan)
        given = np.zeros((len(sizes), trials, plan.groups))
        for look, (start, stop) in enumerate(pairwise(sizes)):
            enrolled, cohort = Enrolled(entry, dose, values, start), slice(start, stop)
            found[look], counts = review(enrolled, dates[look], given[look], stop - start)
            dose[:, cohort] = _permuted_block(counts, order_keys[:, cohort])
            values[..., cohort] = values_of(dose[:, cohort], cohort)
            given[look + 1] = given[look] + counts

        enrolled = Enrolled(entry, dose, values, size)
        if not plan.waits:
            found[-1], _ = review(enrolled, dates[-1], given[-1], 0)
        waited = np.isnan(found[-1, :, 0])
        if waited.any():
            dates[-1] += waited * plan.trial.delay
            found[-1, waited] = review(enrolled, dates[-1], given[-1], 0)[0][waited]
        dates, given, found = (np.swapaxes(one[1:], 0, 1) for one in (dates, given, found))
        return Ranging(dose, dates, given, found, waited)

    @cached_property
    def arrivals_after_last_look(self) -> Floats:
        """As `enrolment` has them, but later where accrual rested."""
        ranging, trials = self.ranging, self.keys.shape[1]
        enrolled, at = np.full(trials, self.plan.sizes[-1]), ranging.dates[:, -1] + self.plan.pause
        return self.enrolment.resumed(enrolled, at, ranging.waited).arrivals

    def _confirmatory_z(self, chosen: Ints) -> Floats:
        """By trial and look, from the same new patients whichever look starts the stage.

        A dose's effect shifts the difference in means, and nothing else.
        """
        known = self.plan.trial.sigma
        outcome = replace(self.plan.outcome, sign=1, sigma=known and known / self._sigma)
        population = replace(self.population, endpoints=[outcome])
        shift, z = scenario.true_effects(self.plan, self.truth)[chosen], np.zeros(chosen.shape)
        doses, pattern = scenario.loss_patterns(population)
        no_effect, size = NormalLaw(np.zeros(2), 1), 2 * self.plan.parameters.confirmatory_patients
        for each in np.unique(pattern[chosen]):
            pair = scenario.confirmatory_population(population, doses[each], no_effect)
            patients = pair.enrol(self.keys[1], size).patients
            contrast = PatientSnapshot.of(patients).compare(OUTCOME).contrast
            z = np.where(pattern[chosen] == each, contrast.z_against(-shift.T).T, z)
        return z

    def records(self) -> Records:
        plan, ranging = self.plan, self.ranging
        level, effect, sd, certainty = np.moveaxis(ranging.found, -1, 0)
        # With no model to go by, a trial that ignores its futility rule takes the top dose.
        chosen = np.nan_to_num(level, nan=plan.groups - 1).astype(np.int64)
        last_patient = plan.sizes + 2 * plan.parameters.confirmatory_patients - 1
        last_entry = self.enrolment.arrivals[:, last_patient]
        last_entry[:, -1] = self.arrivals_after_last_look[:, -1]
        records = {
            "chosen": chosen.astype(np.int8),
            "predictive_power": plan.predictive_power(effect, sd),
            "certainty": certainty,
            "confirmed": self._confirmatory_z(chosen) >= plan.critical_z,
            "date": ranging.dates,
            "end": last_entry + plan.trial.delay,
            "given": ranging.given.astype(np.int16),
        }
        return {name: np.ascontiguousarray(values) for name, values in records.items()}


def _permuted_block(counts: Floats, order_keys: Floats) -> Ints:
    """Each trial's doses, as often as `counts` says, in the order of its random keys."""
    levels = np.tile(np.arange(counts.shape[1]), len(counts))
    doses = np.repeat(levels, counts.ravel().astype(np.int64)).reshape(order_keys.shape)
    return np.take_along_axis(doses, order_keys.argsort(axis=1), axis=1)
