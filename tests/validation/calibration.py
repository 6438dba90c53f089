"""How near the optimum a calibration ends, and whether "met" can be trusted, over many seeds."""

from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import yaml
from scipy import stats

import phase23
from phase23.protocol.exhibits import Table
from tests import toy
from tests.optima import PROBLEMS

TITLE = "The calibrator"
SEEDS = 20
TOY_SEEDS, TOY_TRIALS = 300, 2000
MEDIAN, NINETIETH = 1.5, 2.5  # percent above the optimum


def write(section):
    with ProcessPoolExecutor() as pool:
        optima(section, pool)
        guarantee(section, pool)


def calibrated(name, method, seed):
    problem = PROBLEMS[name]
    result = phase23.calibrate(problem.spec, method=method, seed=seed, jobs=1)
    cost = result.search.monte_carlo
    trials = result.search.trials + sum(one.trials for one in result.scenarios.values())
    return result.met, *problem.judged(result), cost.cost if cost else 0, trials


def optima(section, pool):
    section.text(
        f"Eight composed trials are calibrated with default settings and each of {SEEDS} seeds. "
        "Their true values and optima come from quadrature, or from enumeration for the rates "
        "(`tests/optima.py`). The optimum takes a normal trial's sizes as continuous, so no design "
        "quite reaches it. By default normal theory serves all but the rates, and so each is also "
        "searched with `--method simulation`. The excess is that of the true objective."
    )
    for method, title in ((None, "By default"), ("simulation", "With `--method simulation`")):
        rows, runs = [], []
        for name, problem in PROBLEMS.items():
            found = list(pool.map(partial(calibrated, name, method), range(1, SEEDS + 1)))
            met, objectives, breaks, costs, trials = np.array(found).T
            optimum = problem.optimum()
            excess = np.percentile(100 * (objectives / optimum - 1), [50, 90]).tolist()
            wrong, said = int((met * breaks).sum()), 100 * np.median(costs) / optimum
            rows.append(
                [name, optimum, *excess, said, np.median(trials) / 1e6, int(met.sum()), wrong]
            )
            runs += found
        columns = ["Problem", "Optimum", "Median excess, %", "90th percentile, %"]
        columns += ["Cost stated, %", "Million trials", "Met", "Met, yet breaks"]
        section.table(Table(title, columns, rows, [None, 1, 2, 2, 2, 1, 0, 0]))
        section.check(
            all(row[2] <= MEDIAN and row[3] <= NINETIETH for row in rows),
            f"in every problem the median excess is at most {MEDIAN}%, and the 90th percentile at "
            f"most {NINETIETH}%.",
        )
        section.check(all(row[-2] == SEEDS for row in rows), "every run ends in met.")
        wrong = sum(row[-1] for row in rows)
        section.check(
            wrong <= 0.05 * len(runs),
            f"at most 5% of the runs call a design met that breaks a limit ({wrong} of "
            f"{len(runs)}).",
        )


def toy_calibrated(is_misled, seed):
    with toy.registered(), toy.misled() if is_misled else nullcontext():
        spec = phase23.load_spec(
            yaml.safe_load(toy.TEXT), toy.CUTOFF_ONLY if is_misled else toy.FIXED
        )
        run = phase23.calibrate(spec, seed=seed, method="simulation", trials=TOY_TRIALS, jobs=1)
        return run.met, len(run.search.attempts), toy.breaks_a_constraint(spec, run.parameters)


def guarantee(section, pool):
    section.text(
        f"A z-test with size 0.05 and power 0.80 is calibrated by simulation, with only "
        f"{TOY_TRIALS:,} trials and each of {TOY_SEEDS} seeds. The second row spoils the search on "
        "purpose: every design that it proposes, in every try, has a size just above the limit. "
        'Only the confirmation then stands between a bad design and the word "met".'
    )
    rows = []
    for name, is_misled in (("Size and cutoff, as shipped", False), ("Cutoff, misled", True)):
        found = pool.map(partial(toy_calibrated, is_misled), range(TOY_SEEDS), chunksize=10)
        met, tries, breaks = np.array(list(found)).T
        counts = (met, met * (tries == 1), breaks, met * breaks)
        rows.append([name, *(int(one.sum()) for one in counts)])
    columns = ["Search", "Met", "At the first try", "Final design breaks a limit"]
    section.table(Table("", [*columns, "Met, yet breaks"], rows))
    (_, met, _, _, wrong), (*_, spoiled) = rows
    bound = stats.binomtest(wrong, met, alternative="less").proportion_ci().high
    section.check(
        bound <= 0.05,
        f"at most 5% of the designs called met break a constraint (upper 95% bound {bound:.1%}).",
    )
    section.check(
        spoiled <= stats.binom.isf(0.001, TOY_SEEDS, 0.05),
        "with the spoiled search, the runs that end in met are no more than a rate of 5% explains.",
    )
