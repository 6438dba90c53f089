"""The design's rules as numbers: what simulation and `analyze` both work from."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.designs.dose_ranging.spec import Parameters, Smoothing, Trial
from phase23.stats.arrays import Array, Bools, Floats, Ints
from phase23.trial.binary import look_sizes
from phase23.trial.endpoints import Endpoint, Normal

OUTCOME = "value"
# Before the model is fitted, the outcomes' variance needs this many degrees of freedom. A reading
# stands in for the outcome once this many patients have both.
MIN_DF = MIN_PAIRS = 10
# A reading is set aside if either of two tests finds, at this level, that it depends on the dose.
DOSE_TEST_LEVEL = 0.005
# The data may double the prior's `level` until it reaches this. Each doubling halves the odds.
TOP_LEVEL = 32
# The posterior of the target dose is a sum over this many fixed points.
POINTS = 512


class Priors(NamedTuple):
    """Of the dose means: a ladder whose first rung is the stated smoothing."""

    precisions: Floats  # by rung, times σ²
    log_weights: Floats  # the rung's prior odds, and its density's normalizing constant
    adapt: bool


class Settings(NamedTuple):
    """What a look needs of a trial."""

    priors: Priors
    points: Floats  # standard normal, by dose and point; each also stands for its negative
    times: Floats  # from entry to each reading, and last to the outcome
    sigma: float  # 0 if it is estimated
    target: float
    within: int
    allocation: str
    placebo_floor: float


@dataclass(frozen=True)
class RangingPlan:
    trial: Trial
    parameters: Parameters
    waits: bool = False  # accrual rests at the last look, until all outcomes are in
    pause: float = 0  # from the last look until the confirmatory stage, if it waits

    @property
    def groups(self) -> int:
        """The doses, with placebo."""
        return len(self.trial.doses)

    @property
    def sign(self) -> int:
        return 1 if self.trial.benefit == "higher" else -1

    @cached_property
    def sizes(self) -> Ints:
        """The patients enrolled at each look, the last included."""
        most = self.parameters.max_patients
        return np.array([*look_sizes(self.trial.looks, most), most], np.int64)

    @cached_property
    def outcome(self) -> Endpoint:
        return Normal(OUTCOME, self.sign, self.trial.delay, sigma=self.trial.sigma)

    @cached_property
    def endpoints(self) -> list[Endpoint]:
        """The readings in order of time, and last the outcome."""
        readings = enumerate(self.trial.readings, 1)
        early = [Normal(f"reading_{number}", self.sign, at) for number, at in readings]
        return [*early, self.outcome]

    @cached_property
    def priors(self) -> Priors:
        doses, smoothing = self.trial.doses, self.trial.smoothing
        doublings = math.ceil(math.log2(TOP_LEVEL / smoothing.level)) if smoothing.adapt else 0
        factors = 2.0 ** np.arange(max(doublings, 0) + 1)
        precisions = np.array([prior_precision(doses, smoothing, one) for one in factors])
        log_constants = np.linalg.slogdet(precisions[:, 1:, 1:]).logabsdet / 2
        return Priors(precisions, log_constants - np.log(factors), smoothing.adapt)

    def settings(self, unit: float = 1, points: int = POINTS) -> Settings:
        """For outcomes that are counted in multiples of `unit`."""
        trial = self.trial
        return Settings(
            self.priors,
            normal_points(self.groups, points),
            np.array([*trial.readings, trial.delay], float),
            (trial.sigma or 0) / unit,
            float(trial.target),
            trial.within,
            trial.allocation,
            float(trial.placebo_floor),
        )

    @property
    def critical_z(self) -> float:
        return float(-ndtri(self.trial.alpha))

    @property
    def final_go(self) -> float:
        given = self.parameters.final_go
        return self.parameters.futility if given is None else given

    def predictive_power(self, effect: Array, sd: Array) -> Floats:
        """Of the confirmatory test, from the posterior mean and SD of an effect, both over σ."""
        se = math.sqrt(2 / self.parameters.confirmatory_patients)
        return ndtr((effect - self.critical_z * se) / np.hypot(sd, se))

    def stops_and_moves(self, sizes: Ints, power: Array, certainty: Array) -> tuple[Bools, Bools]:
        """Whether each look stops for futility, and whether it starts the confirmatory stage.

        The last axis is the look. `power` is NaN where there are too few outcomes for the model.
        """
        parameters = self.parameters
        is_last, may_end = sizes >= parameters.max_patients, sizes >= parameters.min_patients
        go = np.inf if parameters.go is None else parameters.go
        enough = np.where(is_last, self.final_go, np.where(may_end, go, np.inf))
        moves = (power >= enough) & (certainty >= parameters.certainty * ~is_last)
        stops = ~moves & (is_last | (may_end & (power < parameters.futility)))
        return stops, moves


def dose_label(dose: float) -> str:
    """As a data file has it: 10 or 2.5, with every digit."""
    return str(int(dose)) if dose == int(dose) else repr(dose)


def prior_precision(doses: list[float], smoothing: Smoothing, factor: float) -> Floats:
    """Of the local linear trend: the level and the slope take random walks along the doses.

    The level on placebo has a flat prior, so the matrix is singular. `factor` multiplies `level`.
    """
    spots = np.array(doses, float) if smoothing.spacing == "dose" else np.arange(len(doses))
    x = spots[1:] / spots[-1]
    low, high = np.minimum.outer(x, x), np.maximum.outer(x, x)
    trend = low * high + low**2 * (3 * high - low) / 6
    covariance = (factor * smoothing.level) ** 2 * low + smoothing.slope**2 * trend
    less_placebo = np.hstack([-np.ones((len(x), 1)), np.eye(len(x))])
    root = np.linalg.solve(np.linalg.cholesky(covariance), less_placebo)
    return root.T @ root


@cache
def normal_points(dimensions: int, count: int) -> Floats:
    """Half of `count` quasi-random points, from Sobol's sequence, each centred in its cell.

    Together with their negatives they have mean 0, and exactly the identity as their covariance.
    """
    from scipy.stats import qmc  # slow to import, and reading a spec needs none

    points = ndtri(qmc.Sobol(dimensions, scramble=False).random(count // 2).T + 1 / count)
    spread = np.linalg.cholesky(points @ points.T / points.shape[1])
    return np.ascontiguousarray(np.linalg.solve(spread, points))
