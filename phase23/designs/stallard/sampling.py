"""Simulated trials of any endpoint, and the patients behind them."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard import patients as means
from phase23.designs.stallard.conduct import Evidence
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Truth
from phase23.protocol.design import Method
from phase23.stats.arrays import Array, Ints

# The data of one of the simulated trials, as they stood at a look, and the date of that look.
Snapshot = Callable[[int, int], tuple[dict[str, Array], float | None]]

_CHUNK_CELLS = 500_000  # numbers in the largest array of a chunk
_LARGEST_CHUNK = 100_000


def draws_cohorts(setup: Setup, method: Method) -> bool:
    """Whether the sums of cohorts can stand in for their patients."""
    return not setup.is_approximate and method != "reference"


def chunk_size(setup: Setup, method: Method) -> int:
    """It rests on orders of magnitude only, so that candidates of like size share their streams."""
    trial = setup.trial
    if draws_cohorts(setup, method):
        # Sums are so quick to draw that smaller chunks would spend their time on checkpoints.
        cells = max((setup.looks + 1) * (trial.arms + 1) // 3, 1)
    elif trial.endpoint == "survival":
        cells = 2 * int(setup.enrolment().patients)
    else:
        cells = int(setup.cohort_ends().max()) * (trial.arms + 1)
    fitting = _CHUNK_CELLS / max(cells, 2**trial.slots)
    return min(10 ** max(round(np.log10(fitting)), 0), _LARGEST_CHUNK)


def sample(
    setup: Setup,
    truth: Truth,
    trials: int,
    rng: Generator,
    method: Method = "simulation",
    arms: Ints | None = None,
) -> tuple[Evidence, Snapshot]:
    """`arms` names, trial by trial, the arm of `truth` that a trial with only one has."""
    effects = truth.effects[:, None] if arms is None else truth.effects[None, arms]
    if setup.trial.endpoint == "survival":
        from phase23.designs.stallard import survival

        run = survival.run_trials(setup, truth, effects, trials, rng)
        return run.evidence, run.snapshot
    outcomes, lots = rng.spawn(2)
    if not draws_cohorts(setup, method):
        drawn = means.draw_patients(setup, truth, effects, trials, outcomes)
        evidence = means.weigh_patients(setup, drawn, lots)

        def patients_of(trial: int) -> means.Outcomes:
            return drawn.of_trial(trial)
    else:
        sums = means.draw_cohorts(setup, truth, effects, trials, outcomes)
        evidence = means.weigh_cohorts(setup, sums, lots)

        def patients_of(trial: int) -> means.Outcomes:
            fresh = means.draw_patients(setup, truth, effects, 1, outcomes)
            return means.patients_behind(setup, sums.of_trial(trial), fresh)

    def snapshot(trial: int, look: int) -> tuple[dict[str, Array], None]:
        going_on = evidence.choice.arms_of(trial)
        return means.rows(setup, patients_of(trial), going_on, look), None

    return evidence, snapshot
