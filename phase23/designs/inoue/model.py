"""The mixture model of section 3 and the plan of a trial, as the arrays that kernels take.

A patient is in state 0 until the early outcome is seen, and then in state y = 1, ..., k. A *cell*
is an arm in a state, and a *stratum* is a pattern of covariates, with bit j set for covariate j.

Each unknown is a *node*. First come the cells' death rates, which form a tree: a rate divided by
its parent's is one of the paper's parameters, and has that parameter's gamma prior.

    standard:       λ0        λ1 ──── λ1 γ2 ...
                    │         │       │
    experimental:   λ0 η0     λ1 η1   λ1 γ2 η2

Then come each arm's k *shares*, gamma variables that give its Dirichlet π when divided by their
sum, and last the covariates' effects β. None of these has a parent.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phase23.stats.arrays import Floats, Ints

STANDARD, EXPERIMENTAL = 0, 1
NO_PARENT = -1
HORIZONS = 2  # the future data sets X1 and X2
FOLLOW_UP, FULL_TRIAL = range(HORIZONS)
# Whether the model will learn more of a living patient. It has no hazard for an unknown outcome, so
# a missing one censors the patient at the outcome time.
FOLLOWED, DROPPED_OUT, OUTCOME_MISSING = range(3)
ROUNDING = 1e-9  # the relative difference within which two times count as equal

# Records keep a posterior probability as a whole number of these parts, rounded up. So a
# comparison with a cutoff of up to four decimals is exact.
LEVELS = 60_000
Levels = NDArray[np.uint16]


class Ruling(IntEnum):
    """What a look decides. The last three end the trial without a positive conclusion."""

    CONTINUE = 0
    EXPAND = 1
    EFFICACY = 2
    FUTILITY = 3
    UNEXPANDED = 4
    INCONCLUSIVE = 5


class Tree(NamedTuple):
    states: int
    outcome_time: float
    shape: Floats  # of each node's prior
    rate: Floats
    parent: Ints
    children_shape: Floats  # the sum over a node's children
    fixed_pi: Floats  # in the order of the shares; empty where π is learned


class SufficientData(NamedTuple):
    """All that the posterior depends on."""

    counts: Floats  # by node: a cell's deaths, a share's outcomes, the deaths with a covariate
    exposure: Floats  # by cell and stratum


class TrialPlan(NamedTuple):
    max_patients: int
    max_duration: float
    phase2_rate: float
    phase3_rate: float
    organize: float
    poisson: bool
    ratio: tuple[int, int]  # of the allocation, by arm and in lowest terms
    block_size: int
    strata: Floats  # the share of patients in each
    looks: Floats
    phase2_looks: int
    follow_up: float
    draws: int


class Attrition(NamedTuple):
    """By arm."""

    dropout: tuple[float, float]  # a hazard
    missing: tuple[float, float]  # the chance that an outcome that falls due is not obtained


class TrueModel(NamedTuple):
    """A scenario's truth."""

    rates: Floats  # by cell
    pi: Floats  # by arm and outcome
    risks: Floats  # β^X, by stratum
    weibull_shape: float
    losses: Attrition


class Cutoffs(NamedTuple):
    """The rules at each look. A data set *succeeds* if its φ lies above `superiority`."""

    superiority: Ints  # in LEVELS
    efficacy: Ints  # the successes that stop the trial for efficacy
    hope: Ints  # the fewest successes that avert a stop for futility
    expand: Ints  # the successes that start phase III, by phase II look
    efficacy_on_both: bool
    futility_on_both: bool
    always_expand: bool  # at the last phase II look


class Ranges(NamedTuple):
    """The lowest and highest cutoffs that a record must serve."""

    low: Cutoffs
    high: Cutoffs


class Paths(NamedTuple):
    """Trials by branch and look. In branch b, the decision to expand falls at look b.

    At least m data sets succeed exactly if the mth largest φ does. So these order statistics of φ,
    in LEVELS, answer for all cutoffs at once.
    """

    efficacy: Levels  # [trial, branch, look, draws - m]
    hope: Levels  # [trial, branch, look, m]
    expand: Levels  # [trial, branch, m], at the branch's first look
    size: NDArray[np.int32]  # [trial, branch, look]: patients, deaths and responses

    def can_serve(self, cutoffs: Cutoffs) -> bool:
        misses = self.expand.shape[-1] - 1 - cutoffs.efficacy.min()
        return bool(misses < self.efficacy.shape[-1] and cutoffs.hope.max() < self.hope.shape[-1])


class Endings(NamedTuple):
    """By trial."""

    branch: Ints
    look: Ints
    ruling: Ints
    size: Ints  # patients, deaths and responses; the trial is the last axis


def empty_paths(trials: int, plan: TrialPlan, ranges: Ranges) -> Paths:
    by_look = (trials, plan.phase2_looks, len(plan.looks))
    return Paths(
        efficacy=np.zeros((*by_look, plan.draws - ranges.low.efficacy.min() + 1), np.uint16),
        hope=np.zeros((*by_look, ranges.high.hope.max() + 1), np.uint16),
        expand=np.zeros((trials, plan.phase2_looks, plan.draws + 1), np.uint16),
        size=np.zeros((*by_look, 3), np.int32),
    )
