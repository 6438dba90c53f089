"""Whether the worst point of a region is found, and whether "met" holds all over a region."""

import numpy as np
from scipy import stats

import phase23
from phase23.protocol.exhibits import Table
from phase23.protocol.regions import truth_at
from tests import biased

TITLE = "Regions"
EXACT_PROBLEMS = 8  # of each kind
SEEDS = {1: 40, 2: 40, 3: 20, 4: 15, 6: 15}  # by dimensions
DENSE = {1: 1001, 2: 201, 3: 41, 4: 17, 6: 7}  # points along each range of a brute-force grid
LIMIT = 0.025


def binary_shortfall(rng):
    """Of the worst size found, as a share of that on a dense grid."""
    low = round(rng.uniform(0.02, 0.4), 2)
    high = round(low + rng.uniform(0.15, 0.55), 2)
    region = {"response_control": [low, high], "response": "response_control"}
    spec = phase23.load_spec(
        {
            "format": 1,
            "design": "group_sequential",
            "trial": {
                "endpoint": "binary",
                "benefit": "higher",
                "alpha": LIMIT,
                "allocation": int(rng.integers(1, 3)),
            },
            "parameters": {"timing": [0.5, 1], "max_patients": int(rng.integers(30, 240))},
            "scenarios": {"H0": {"region": region}},
            "constraints": [{"metric": "reject", "scenarios": ["H0"], "max": LIMIT}],
        }
    )
    design = spec._design
    truths = (
        truth_at(design.spec.scenarios["H0"], design.spec.regions["H0"], {"response_control": rate})
        for rate in np.linspace(low, high, 501).tolist()
    )
    return 1 - _worst_found(spec) / max(design.exact(truth)["reject"] for truth in truths)


def bumpy_shortfall(rng, dimensions):
    widths = (0.02, 0.1) if dimensions == 1 else (0.04 * dimensions, 0.4)
    bumps = biased.random_bumps(rng, dimensions, 12, widths)
    spec = phase23.load_spec(biased.spec(region=biased.unit_region(dimensions), bumps=bumps))
    return 1 - _worst_found(spec) / _true_worst(spec, LIMIT, dimensions)


def _worst_found(spec):
    return phase23.simulate(spec, "H0", method="exact", jobs=1).regions["H0"].worst[0].value


def _true_worst(spec, alpha, dimensions):
    grid = biased.cube(DENSE[dimensions], dimensions)
    return biased.true_size(spec._design.spec.trial, alpha, grid).max()


def calibrated_excess(dimensions, seed):
    """The true worst size over its limit, as a share of it; None if the design is not met."""
    rng = np.random.default_rng([dimensions, seed])
    bumps = biased.random_bumps(rng, dimensions, 4, (0.15 * dimensions**0.5, 0.6))
    spec = phase23.load_spec(
        biased.spec(biased.ALPHA, biased.unit_region(dimensions), exact="absent", bumps=bumps)
    )
    result = phase23.calibrate(spec, trials=20_000, seed=seed, jobs=1)
    worst = _true_worst(spec, result.parameters["alpha"], dimensions)
    return worst / LIMIT - 1 if result.met else None


def write(section):
    rng = np.random.default_rng(0)
    with biased.registered():
        problems = range(EXACT_PROBLEMS)
        exact = {
            "Two binary arms, over the control rate": [binary_shortfall(rng) for _ in problems]
        }
        exact |= {
            f"Twelve bumps in {count} dimension{'s' * (count > 1)}": [
                bumpy_shortfall(rng, count) for _ in problems
            ]
            for count in (1, 2, 3, 4, 6)
        }
        simulated = {
            count: [calibrated_excess(count, seed) for seed in range(seeds)]
            for count, seeds in SEEDS.items()
        }

    section.text(
        "The worst size that a scan finds is set beside that on a dense grid. The problems are "
        "group sequential trials of random sizes, and a z-test whose statistic is biased by random "
        "Gaussian bumps over the region, so that its size has many peaks and a closed form."
    )
    rows = [[name, len(gaps), f"{max(*gaps, 0):.2%}"] for name, gaps in exact.items()]
    section.table(Table("", ["Exact values", "Problems", "Largest shortfall"], rows))
    section.check(
        max(map(max, exact.values())) <= 0.01,
        "the worst error found is within 1% of a brute-force grid's.",
    )

    section.text(
        "The same z-test, with four random bumps, is calibrated over the region by simulation "
        "alone, with 20,000 trials. Its true size on a dense grid is set beside the limit."
    )
    met = {count: [one for one in each if one is not None] for count, each in simulated.items()}
    rows = [
        [count, SEEDS[count], len(each), sum(one > 0.05 for one in each), f"{max(each):+.1%}"]
        for count, each in met.items()
    ]
    columns = ["Dimensions", "Seeds", "Met", "Over the limit by 5% of it", "Largest excess"]
    section.table(Table("", columns, rows))
    broken, total = sum(row[3] for row in rows), sum(row[2] for row in rows)
    bound = stats.binomtest(broken, total, alternative="less").proportion_ci().high
    section.check(
        bound <= 0.05,
        "at most 5% of the designs called met break their limit anywhere by more than 5% of it "
        f"(upper 95% bound {bound:.1%}).",
    )
