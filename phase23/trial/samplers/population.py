"""The one model of patients: their arrival, their arms, and their course on every endpoint."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from phase23.stats.accrual import Accrual, enrolled_by, time_to_enrol
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.dropout_laws import Dropouts
from phase23.trial.endpoints.endpoint import Endpoint
from phase23.trial.endpoints.law import Course, Law
from phase23.trial.samplers.patients import Patients
from phase23.trial.samplers.strata import Strata
from phase23.trial.scenario import Scenario
from phase23.trial.snapshot import with_control

Keys = NDArray[np.uint64]  # one for each trial, which settles all its random numbers

BATCH_PATIENTS = 300_000  # over the trials of a batch: few enough for the processor's cache

# The random streams of a trial. Endpoints and randomizations count on from theirs.
_ARRIVALS, _DROPOUT, _SUBGROUP, _NOISE, _MISSING, _RANDOMIZATION = 0, 1, 2, 1000, 2000, 3000
_STRATUM, _FURTHER_NOISE = 3, 100_000
# Without a clock, the n-th patient enters at the time n.
NO_CLOCK = Accrual(np.zeros(1), np.ones(1), False)


def trial_keys(rng: np.random.Generator, trials: int) -> Keys:
    return rng.integers(0, 2**64, trials, dtype=np.uint64)


@cache
def keep_freed_memory() -> None:
    """Else the system takes each batch's memory back, and a third of the time goes to page faults.

    glibc's allocator keeps twice the largest block, of up to 32 MiB, that it has seen freed.
    """
    np.empty(31 * 2**20, np.uint8)


@dataclass(frozen=True)
class Population:
    """Values by group have the control's first."""

    endpoints: Sequence[Endpoint]
    laws: Mapping[str, Law]  # by endpoint
    shares: Floats  # of the patients, by group, in any unit
    accrual: Accrual | None = None
    correlation: Floats | None = None  # of the normals behind the endpoints, in their order
    dropouts: Dropouts | None = None
    missing: Floats | None = None  # the chance that an outcome is never obtained, by group
    prevalence: float | None = None  # of the subgroup
    strata: Sequence[tuple[float, int]] = ()  # as `Scenario.strata` has them

    @classmethod
    def of(cls, scenario: Scenario, allocation: float, accrual: Accrual | None) -> "Population":
        return cls(
            list(scenario.endpoints.values()),
            {name: endpoint.law(scenario) for name, endpoint in scenario.endpoints.items()},
            np.array([1.0, *[allocation] * scenario.arms]),
            accrual,
            scenario.correlation,
            scenario.dropouts if accrual else None,
            scenario.missing,
            scenario.truth.prevalence if scenario.has_subgroup else None,
            scenario.strata if scenario.factors else (),
        )

    def enrol(self, keys: Keys, size: int) -> "Enrolment":
        """`size` patients for each trial, randomized among all arms."""
        from phase23.trial.samplers.kernels import draws

        keep_freed_memory()
        if self.accrual and self.accrual.poisson:
            clock = draws.exponentials(keys, _ARRIVALS, size, True)
            entry = self.entry_times(clock)
        else:
            even = np.arange(size, dtype=np.float64) + (0.5 if self.accrual else 1.0)
            clock = np.broadcast_to(even, (len(keys), size))
            entry = np.tile(self.entry_times(even), (len(keys), 1))
        group, first = np.empty(clock.shape, np.int64), np.zeros(len(keys), np.int64)
        every_group = np.ones((len(self.shares), len(keys)), bool)
        noise = Noise(self, keys, size)
        noise.randomize(group, _RANDOMIZATION, first, self.shares, every_group)
        subgroup = None
        if self.prevalence is not None:
            subgroup = draws.exponentials(keys, _SUBGROUP, size, False) > -math.log(self.prevalence)
        courses = Courses(noise, group, subgroup)
        return Enrolment(self, keys, clock, entry, courses, first + size, self.shares)

    def entry_times(self, clock: Floats) -> Floats:
        return time_to_enrol(self.accrual or NO_CLOCK, clock)


@dataclass(frozen=True)
class Noise:
    """The patients' own part in their outcomes, whichever arm they get."""

    population: Population
    keys: Keys
    size: int

    @cached_property
    def by_endpoint(self) -> dict[str, Floats]:
        """Standard normal or exponential, as the law takes it, joined by a Gaussian copula."""
        from phase23.trial.samplers.kernels import draws

        endpoints, correlation = self.population.endpoints, self.population.correlation
        if correlation is None:
            correlation = np.eye(len(endpoints))
        loadings = np.linalg.cholesky(correlation) if len(endpoints) > 1 else correlation
        normals, noise = {}, {}
        for index, endpoint in enumerate(endpoints):
            is_exponential = self.population.laws[endpoint.name].takes_exponential_noise
            if is_exponential and np.count_nonzero(correlation[index]) == 1:
                noise[endpoint.name] = self.exponentials(_NOISE + index)
                continue
            mixed = normals[index] = draws.normals(self.keys, _NOISE + index, self.size)
            if loadings[index, :index].any():
                mixed = loadings[index, index] * mixed
                for other in np.flatnonzero(loadings[index, :index]).tolist():
                    mixed += loadings[index, other] * normals[other]
            noise[endpoint.name] = draws.normal_to_exponential(mixed) if is_exponential else mixed
        return noise

    @cached_property
    def strata(self) -> Strata | None:
        from phase23.trial.samplers.kernels import draws

        if not self.population.strata:
            return None
        shares = np.array([share for share, _ in self.population.strata])
        return Strata(draws.categories(self.keys, _STRATUM, self.size, shares), len(shares))

    def randomize(
        self, group: Ints, part: int, first: Ints, shares: Floats, is_open: Bools
    ) -> None:
        """Assign each trial's patients from `first` on, within their strata."""
        from phase23.trial.samplers.kernels import draws

        lists = self.keys, part, first, shares, is_open
        if self.strata is None:
            draws.randomize(group, *lists)
        else:
            draws.randomize_within(self.strata, group, *lists)

    @cached_property
    def dropout(self) -> Floats:
        return self.exponentials(_DROPOUT)

    def further_keys(self, name: str) -> Keys:
        """By trial, for an endpoint that needs more noise than the one that correlation acts on."""
        from phase23.trial.samplers.kernels import draws

        return draws.subkeys(self.keys, _FURTHER_NOISE + list(self.population.laws).index(name))

    def further_normals(self, name: str, each: int) -> Floats:
        """So many for each patient, on the last axis, independent of all else."""
        from phase23.trial.samplers.kernels import draws

        normals = draws.normals(self.further_keys(name), 0, self.size * each)
        return normals.reshape(-1, self.size, each)

    def exponentials(self, part: int) -> Floats:
        from phase23.trial.samplers.kernels import draws

        return draws.exponentials(self.keys, part, self.size, False)


class Courses(Mapping[str, Course]):
    """By endpoint, for the patients as they are randomized. Each is worked out when it is read."""

    def __init__(self, noise: Noise, group: Ints, subgroup: Bools | None) -> None:
        self.noise, self.group, self.subgroup = noise, group, subgroup
        self.population = noise.population
        self.endpoints = {endpoint.name: endpoint for endpoint in self.population.endpoints}
        self._found: dict[str, Course] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self.endpoints)

    def __len__(self) -> int:
        return len(self.endpoints)

    def __getitem__(self, name: str) -> Course:
        if name not in self._found:
            self._found[name] = self.population.laws[name].course(self, name)
        return self._found[name]

    @cached_property
    def lost_at(self) -> Floats | float:
        """The time from entry to dropout."""
        dropouts = self.population.dropouts
        if dropouts is None or not dropouts.occur:
            return math.inf
        return dropouts.times(self.group, self.noise.dropout)

    @cached_property
    def _first_cells(self) -> Ints:
        """By stratum, that of the control outside any subgroup."""
        parts = [part for _, part in self.population.strata] or [0]
        return len(self.population.shares) * np.array(parts)

    @property
    def _cells_of_a_side(self) -> int:
        return int(self._first_cells[-1]) + len(self.population.shares)

    @property
    def cells(self) -> int:
        return self._cells_of_a_side * (1 if self.subgroup is None else 2)

    @cached_property
    def cell(self) -> Ints:
        """Each patient's, in the order of a law's items."""
        cell = self.group
        if self._first_cells.any() and (strata := self.noise.strata):
            cell = cell + self._first_cells.take(strata.of_patient)
        return cell if self.subgroup is None else cell + self._cells_of_a_side * self.subgroup

    def obtained(self, name: str) -> Bools:
        """Whose outcome is neither missing nor lost to dropout before it is due."""
        return self.is_recorded(name) & (self.lost_at > self.endpoints[name].delay)

    def is_recorded(self, name: str) -> Bools:
        """Whose data on this endpoint are not among the truth's `missing`."""
        missing = self.population.missing
        if missing is None or not missing.any():
            return np.ones(self.group.shape, bool)
        luck = self.noise.exponentials(_MISSING + list(self).index(name))
        return luck > (-np.log1p(-missing)).take(self.group)


@dataclass(frozen=True)
class Enrolment:
    """The patients who will enter if nothing changes. Each change gives a new Enrolment."""

    population: Population
    keys: Keys
    clock: Floats  # the arrivals, counted in expected patients
    arrivals: Floats  # their dates
    courses: Courses
    most: Ints  # each trial's enrolment ends with this many patients
    shares: Floats  # of the groups, in the next randomization
    randomizations: int = 1
    resumed_at: Floats | float = 0  # on the clock, when enrolment last went on after a rest

    @property
    def size(self) -> int:
        """The patients drawn for each trial."""
        return self.clock.shape[1]

    @cached_property
    def patients(self) -> Patients:
        entry, courses = self.arrivals, self.courses
        if (self.most < self.size).any():
            entry = np.where(self._from(self.most), np.inf, entry)
        arms = len(self.population.shares) - 1
        return Patients(
            arms,
            courses.endpoints,
            entry,
            courses.group,
            courses,
            courses.subgroup,
            courses.noise.strata,
        )

    def limited_to(self, most: Ints) -> "Enrolment":
        most = np.minimum(most, self.size)
        return self if np.array_equal(most, self.most) else replace(self, most=most)

    def reallocated(self, allocation: float) -> "Enrolment":
        """It holds for those who are `rerandomized` from now on."""
        return replace(self, shares=np.append(1.0, np.full(len(self.shares) - 1, allocation)))

    def rerandomized(self, enrolled: Ints, arms: Bools, trials: Bools) -> "Enrolment":
        """In these trials, those after the first `enrolled` go to these arms or the control."""
        if not trials.any():
            return self
        group, first = self.courses.group.copy(), np.where(trials, enrolled, self.size)
        part = _RANDOMIZATION + self.randomizations
        self.courses.noise.randomize(group, part, first, self.shares, with_control(arms))
        courses = Courses(self.courses.noise, group, self.courses.subgroup)
        return replace(self, courses=courses, randomizations=self.randomizations + 1)

    def resumed(self, enrolled: Ints, at: Floats, trials: Bools) -> "Enrolment":
        """In these trials, enrolment rested after the first `enrolled`, and goes on at `at`."""
        if not trials.any():
            return self
        since = np.maximum(self.clock[np.arange(len(at)), enrolled - 1], self.resumed_at)
        rest = np.where(trials, np.maximum(self._clock_at(at) - since, 0), 0)
        moved = self._with_clock(self.clock + self._from(enrolled) * rest[:, None])
        return replace(moved, resumed_at=since + rest)

    def enriched(self, enrolled: Ints, at: Floats, trials: Bools) -> "Enrolment":
        """In these trials only the subgroup enters from `at` on, at its share of the rate."""
        if not trials.any():
            return self
        assert self.courses.subgroup is not None
        later, now = self._from(np.where(trials, enrolled, self.size)), self._clock_at(at)[:, None]
        slowed = now + (self.clock - now) / (self.population.prevalence or 1)
        courses = Courses(self.courses.noise, self.courses.group, self.courses.subgroup | later)
        return replace(self._with_clock(np.where(later, slowed, self.clock)), courses=courses)

    def _from(self, first: Ints) -> Bools:
        return np.arange(self.size) >= first[:, None]

    def _clock_at(self, date: Floats) -> Floats:
        return enrolled_by(self.population.accrual or NO_CLOCK, date)

    def _with_clock(self, clock: Floats) -> "Enrolment":
        return replace(self, clock=clock, arrivals=self.population.entry_times(clock))
