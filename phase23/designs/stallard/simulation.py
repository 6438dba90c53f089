"""Simulated trials of any endpoint, and the patients behind them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard import conduct
from phase23.designs.stallard.conduct import AtSelection, Statistics
from phase23.designs.stallard.numerics import cohorts
from phase23.designs.stallard.plan import StoppingPlan
from phase23.designs.stallard.setup import SHORT_TERM, Setup
from phase23.designs.stallard.spec import Truth
from phase23.protocol.design import Method, Records
from phase23.stats.arrays import Array, Bools, Floats, Ints, concatenate_batches
from phase23.stats.closed_test import Choice
from phase23.trial import loop
from phase23.trial.dropout import by_group
from phase23.trial.endpoints.binary import BinaryLaw
from phase23.trial.endpoints.endpoint import Law
from phase23.trial.endpoints.normal import NormalLaw
from phase23.trial.endpoints.survival_laws import SurvivalLaw
from phase23.trial.loop import Held, Step
from phase23.trial.samplers.by_patient import ByPatient
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import Patients
from phase23.trial.samplers.population import (
    Courses,
    Keys,
    Noise,
    Population,
    key_batches,
    trial_keys,
)
from phase23.trial.snapshot import Action, Snapshot, with_control
from phase23.trial.timing import Timing

DataFile = tuple[dict[str, Array], float | None]  # a trial's columns at a look, and its date
DataFileOf = Callable[[int, int], DataFile]  # from a trial and a look
Batch = tuple[Statistics, DataFileOf]

_CHUNK_CELLS = 500_000  # numbers in the largest array of a chunk
_LARGEST_CHUNK = 100_000
_SURVIVAL_GAIN = 8  # times as many trials in a chunk of the quick survival path
_SURVIVAL_BATCH = 80_000  # the patients in a batch with which that path was measured quickest
_SPARE = 1.3  # times the planned patients are drawn, for the overrun and the losses


def draws_sums(setup: Setup, truth: Truth, method: Method) -> bool:
    """Whether the sums of cohorts can stand in for their patients."""
    return setup.has_fixed_sizes(truth) and not setup.estimates_variance and method != "reference"


def chunk_size(setup: Setup, truths: Iterable[Truth], method: Method) -> int:
    """It rests on orders of magnitude only, so that candidates of like size share their streams."""
    cells = (
        setup.enrolment.patients if setup.endpoint.counts_events else setup.cohort_ends[-1].sum()
    )
    if all(draws_sums(setup, truth, method) for truth in truths):
        # Sums are so quick to draw that smaller chunks would spend their time on checkpoints.
        cells = (setup.looks + 1) * (setup.arms + 1) // (1 if setup.is_approximate else 3)
    elif setup.endpoint.counts_events and method != "reference":
        cells /= _SURVIVAL_GAIN
    fitting = _CHUNK_CELLS / max(cells, 2**setup.trial.slots)
    return min(10 ** max(round(math.log10(fitting)), 0), _LARGEST_CHUNK)


def population_of(setup: Setup, truth: Truth) -> Population:
    laws: dict[str, Law]
    if setup.endpoint.counts_events:
        curves = [pair.curves() for pair in truth.survival_by_arm()]
        laws = {"time": SurvivalLaw([curves[0][0], *(arm for _, arm in curves)])}
    else:
        long, short = cohorts.true_means(setup, truth)
        is_rate = setup.trial.endpoint == "binary"
        laws = {"value": BinaryLaw(long) if is_rate else NormalLaw(long, setup.true_sigma(truth))}
        laws[SHORT_TERM] = NormalLaw(short, setup.short_term_sigma)
    rho = setup.true_rho(truth)
    return Population(
        setup.endpoints,
        laws,
        np.append(1, np.full(setup.arms, setup.trial.allocation)),
        setup.enrolment.accrual if setup.trial.accrual else None,
        np.array([[1, rho], [rho, 1]]) if setup.uses_short_term else None,
        by_group(truth.dropout_hazard, setup.arms),
        by_group(truth.missing, setup.arms),
    )


def simulate(
    plan: StoppingPlan, truth: Truth, trials: int, rng: Generator, method: Method = "simulation"
) -> Records:
    if plan.setup.endpoint.counts_events and method != "reference":
        from phase23.designs.stallard.numerics import survival  # which loads the compiler

        population, size = population_of(plan.setup, truth), int(plan.setup.enrolment.patients)
        keys = key_batches(trial_keys(rng, trials), size, _SURVIVAL_BATCH)
        return survival.statistics(plan, (population.enrol(one, size) for one in keys)).records()
    batches = run(plan, truth, trials, rng, method)
    return concatenate_batches([found.records() for found, _ in batches])


def run(
    plan: StoppingPlan, truth: Truth, trials: int, rng: Generator, method: Method = "simulation"
) -> Iterator[Batch]:
    if plan.setup.has_fixed_sizes(truth):
        return iter([_fixed_sizes(plan, truth, trials, rng, method)])
    return _scheduled(plan, truth, trial_keys(rng, trials))


# Fixed sizes


def _fixed_sizes(
    plan: StoppingPlan, truth: Truth, trials: int, rng: Generator, method: Method
) -> Batch:
    setup, accrual, (outcomes, others) = plan.setup, plan.setup.trial.accrual, rng.spawn(2)
    keys = None if draws_sums(setup, truth, method) else trial_keys(outcomes, trials)
    if keys is None:
        sums = cohorts.draw_sums(setup, truth, trials, outcomes)
    else:
        batches = key_batches(keys, setup.cohort_ends[-1].sum())
        parts = [_sums_of(setup, _all_arms(setup, truth, one)) for one in batches]
        sums = cohorts.CohortSums(**concatenate_batches(parts, -1))
    found = cohorts.statistics_of_sums(plan, sums, others)
    arrivals = others if accrual and accrual.arrivals == "poisson" else None
    varies = arrivals or not setup.trial.takes_the_best
    patients = setup.planned_patients(found.choice.filled[: trials if varies else 1])
    costs: dict[str, Array] = {"patients": patients}
    if accrual:
        costs["duration"] = cohorts.look_dates(setup, patients, arrivals)

    def data_file(trial: int, look: int) -> DataFile:
        patients = _all_arms(setup, truth, trial_keys(others, 1) if keys is None else keys[[trial]])
        cohort, group = _planned_order(setup)
        for course, totals in zip(patients.courses.values(), sums, strict=False):
            if keys is None and totals is not None:
                cell = cohort * (setup.arms + 1) + group
                cohorts.match_sums(setup, course.value[0], cell, totals[..., trial], others)
        stage, everyone = np.maximum(cohort, 1), PatientSnapshot.of(patients)
        went_on = np.isin(group - 1, [-1, *found.choice.arms_of(trial)])
        first = conduct.as_planned(setup, everyone.where(stage[None] == 1))
        now = everyone.where((stage == 1) | (went_on & (stage <= look + 1))) if look else first
        return _data_file(first, now, stage, 0, False)

    return found._replace(costs=costs), data_file


def _planned_order(setup: Setup) -> tuple[Ints, Ints]:
    """Each patient's cohort and group."""
    sizes = setup.cohort_sizes
    cohort, group = np.divmod(np.arange(sizes.size).repeat(sizes.ravel()), setup.arms + 1)
    return cohort, group


def _all_arms(setup: Setup, truth: Truth, keys: Keys) -> Patients:
    group = np.tile(_planned_order(setup)[1], (len(keys), 1))
    courses = Courses(Noise(population_of(setup, truth), keys, group.shape[1]), group, None)
    return Patients(setup.arms, courses.endpoints, np.zeros(group.shape), group, courses)


def _sums_of(setup: Setup, patients: Patients) -> dict[str, Floats]:
    """The fields of `CohortSums`."""
    sizes = setup.cohort_sizes.ravel()
    filled, starts = np.flatnonzero(sizes), sizes.cumsum() - sizes

    def by_cohort(values: Floats) -> Floats:
        sums = np.zeros((len(sizes), patients.trials))
        sums[filled] = np.add.reduceat(values, starts[filled], axis=1).T
        return sums.reshape(*setup.cohort_ends.shape, -1)

    y, *short = (course.value for course in patients.courses.values())
    terms = {"long": y, "long_squares": y * y}
    for x in short:
        terms |= {"short": x, "short_squares": x * x, "products": x * y}
    return {name: by_cohort(values) for name, values in terms.items()}


# Sizes that are left to chance: by events, by the wait for outcomes, or by their loss


@dataclass(frozen=True, kw_only=True)
class _EventsDue(Timing):
    setup: Setup
    size: float

    def pooled(self, arms: Bools) -> tuple[Ints, Bools]:
        due = self.setup.events_due(self.size, arms.sum(axis=0))
        return np.maximum(due, 1).astype(np.int64), with_control(arms)


def timing_at(setup: Setup, size: float, selects: bool) -> Timing:
    """A look at a size as `n` counts it. The selection waits for short-term outcomes too."""
    if setup.endpoint.counts_events:
        return _EventsDue(setup.endpoint, 1, setup=setup, size=size)
    timing = Timing(setup.endpoint, round(size), "arm", setup.trial.allocation)
    if selects and setup.uses_short_term:
        also = replace(timing, endpoint=setup.endpoints[1], count=setup.stage_one)
        timing = replace(timing, count=setup.n[0], also=also)
    return replace(timing, pause=not setup.overruns)


def _scheduled(plan: StoppingPlan, truth: Truth, keys: Keys) -> Iterator[Batch]:
    setup, latest = plan.setup, list[tuple[PatientSnapshot, AtSelection, Choice]]()

    def select(now: Snapshot) -> Action:
        assert isinstance(now, PatientSnapshot)
        now = conduct.as_planned(setup, now)
        selection = conduct.at_selection(setup, now)
        lots = conduct.lots(now.patients.group, setup.arms)
        choice = conduct.select(setup, selection.contrast, lots)
        latest[:] = [(now, selection, choice)]
        return Action(arms=choice.by_arm(setup.arms))

    def read(sampler: ByPatient, _: slice) -> Batch:
        held = loop.run(steps, sampler)
        first, selection, choice = latest[0]
        looks = [first, *(cast(PatientSnapshot, look.before) for look in held[1:])]
        comparisons = conduct.comparisons_by_look(setup, looks)
        found = conduct.test_statistics(plan, selection, choice, comparisons)
        cuts = np.array([look.at for look in looks])

        def data_file(trial: int, look: int) -> DataFile:
            stage = 1 + cuts[:look, trial].searchsorted(looks[look].patients.entry[trial])
            return _data_file(first, looks[look], stage, trial, bool(setup.trial.accrual))

        return found._replace(costs=_costs(setup, held)), data_file

    steps = [Step(timing_at(setup, setup.n[0], True), [select])]
    steps += [Step(timing_at(setup, size, False)) for size in setup.n[1:]]
    most = int(setup.enrolment.patients) if setup.endpoint.counts_events else None
    draw = most or int(_SPARE * setup.planned_patients(np.array(setup.trial.slots)).max())
    return ByPatient.drawn_from(population_of(setup, truth), keys, draw, (most, math.inf), read)


def _costs(setup: Setup, held: Sequence[Held]) -> dict[str, Array]:
    costs = {"patients": np.array([look.before.size for look in held])}
    if setup.trial.accrual:
        costs["duration"] = np.array([look.before.at for look in held])
    if setup.endpoint.counts_events:
        events = np.array([look.before.outcomes("time") for look in held])
        costs["events"] = conduct.events_analysed(events, held[0].after.arms)
        costs["unreached"] = np.array([look.before.unreached for look in held])
    return costs


def _data_file(
    first: PatientSnapshot, now: PatientSnapshot, stage: Ints, trial: int, dated: bool
) -> DataFile:
    """It holds the short-term outcomes that the selection, `first`, has read."""
    columns, rows = now.data_file(trial), now.included[trial]
    if SHORT_TERM in columns:
        columns[SHORT_TERM][~first.known(SHORT_TERM)[trial, rows]] = np.nan
    if not dated:
        del columns["entry"]
    return columns | {"stage": stage[rows]}, float(now.at[trial]) if dated else None
