"""Whether "met" can be trusted, over many seeds of a problem with a known answer."""

from unittest.mock import patch

import yaml
from scipy import stats

import phase23
from phase23.protocol.exhibits import Table
from phase23.search import margins
from tests import toy

TITLE = "The calibrator"
SEEDS = 300
TRIALS = 2000


def calibrations(overrides, safety):
    with toy.registered(), patch.object(margins, "SAFETY", safety):
        spec = phase23.load_spec(yaml.safe_load(toy.TEXT), overrides)
        options = {"method": "simulation", "trials": TRIALS, "jobs": 1}
        runs = (phase23.calibrate(spec, seed=seed, **options) for seed in range(SEEDS))
        return [
            (run.met, len(run.search.attempts), toy.breaks_a_constraint(spec, run.parameters))
            for run in runs
        ]


def write(section):
    section.text(
        f"A z-test with size 0.05 and power 0.80 is calibrated by simulation, with {TRIALS:,} "
        f"trials and each of {SEEDS} seeds. Its true error rates come from quadrature. The second "
        "row spoils the search on purpose: it aims at the size limit itself, so that only the "
        'confirmation stands between a bad design and the word "met".'
    )
    runs = {
        "Size and cutoff, as shipped": calibrations(toy.FIXED, margins.SAFETY),
        "Cutoff, with no margin": calibrations(toy.CUTOFF_ONLY, toy.NO_MARGIN),
    }
    rows = [
        [
            name,
            sum(met for met, _, _ in found),
            sum(met and tries == 1 for met, tries, _ in found),
            sum(broken for _, _, broken in found),
            sum(met and broken for met, _, broken in found),
        ]
        for name, found in runs.items()
    ]
    columns = [
        "Search",
        "Met",
        "At the first try",
        "Final design breaks a limit",
        "Met, yet breaks",
    ]
    section.table(Table("", columns, rows))
    (_, met, _, _, wrong), (*_, spoiled) = rows
    bound = stats.binomtest(wrong, met, alternative="less").proportion_ci().high
    section.check(
        bound <= 0.05,
        f"at most 5% of the designs called met break a constraint (upper 95% bound {bound:.1%}).",
    )
    section.check(
        spoiled <= 0.05 * SEEDS,
        "with the spoiled search, at most 5% of the runs end wrongly in met.",
    )
