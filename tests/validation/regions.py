"""Whether the worst point of a region is found, and whether "met" holds all over a region."""

import math

import numpy as np
from scipy import stats

import phase23
from phase23.protocol.exhibits import Table
from phase23.protocol.regions import truth_at
from tests import biased, cliffy

TITLE = "Regions"
EXACT_PROBLEMS, EXACT_CLIFFS = 8, 4  # of each kind, without cliffs and with
SEEDS = {1: 40, 2: 40, 3: 20, 4: 15, 6: 15}  # by dimensions
DENSE = {1: 1001, 2: 201, 3: 41, 4: 17, 6: 7}  # points along each range of a brute-force grid
LIMIT = 0.025
# Problems with cliffs: their seeds, by the number of arms and whether the control varies too.
ERROR_SEEDS = {
    (1, True): 20,
    (2, False): 20,
    (2, True): 16,
    (3, False): 10,
    (3, True): 8,
    (5, True): 6,
}
POWER_SEEDS = {2: 30, 3: 20, 4: 10, 6: 4}  # by the number of arms
POWER_GAP = 0.02  # by which a limit lies above the true lowest power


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


def _worst_found(spec, scenario="H0"):
    result = phase23.simulate(spec, scenario, method="exact", jobs=1)
    return result.regions[scenario].worst[0].value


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


def edge_shortfall(rng, arms, control_varies):
    spec = phase23.load_spec(cliffy.random_error_problem(rng, arms, control_varies, "true"))
    return 1 - _worst_found(spec, "any") / cliffy.highest_error(spec._design)


def tie_shortfall(rng, arms):
    spec = phase23.load_spec(cliffy.random_power_problem(rng, arms, "true"))
    return _worst_found(spec, "any") / cliffy.lowest_power(spec._design) - 1


def excess_on_the_edges(arms, control_varies, seed):
    """As `calibrated_excess`."""
    rng = np.random.default_rng([arms, control_varies, seed])
    spec = cliffy.random_error_problem(rng, arms, control_varies, "absent")
    result = phase23.calibrate(spec, trials=20_000, seed=seed, jobs=1)
    found = phase23.load_spec(spec, {"trial.alpha": result.parameters["alpha"]})._design
    return cliffy.highest_error(found) / LIMIT - 1 if result.met else None


def verdict_at_the_ties(arms, seed):
    """Whether a broken limit is called met, and how far the points judged are from the worst."""
    problem = cliffy.random_power_problem(np.random.default_rng([arms, seed]), arms, "absent")
    lowest = cliffy.lowest_power(phase23.load_spec(problem)._design)
    spec = phase23.load_spec(problem, {"constraints.0.min": float(lowest + POWER_GAP)})
    result = phase23.simulate(spec, "any", trials=20_000, seed=seed, check=True, jobs=1)
    judged = result.regions["any"].worst[0].confirmed
    return result.met, min(cliffy.values_at(spec._design, at)["power"] for at in judged) - lowest


def write(section):
    with biased.registered(), cliffy.registered():
        section.text(
            "The worst value that a scan finds is set beside the true one, in three kinds of "
            "problem. The first is a group sequential trial of a random size, with a dense grid "
            "for the truth. The second is a z-test whose statistic is biased by random Gaussian "
            "bumps, so that its size has many peaks and a closed form."
        )
        section.text(
            "The third has cliffs. It tests several arms, whose rates are the ranges of the "
            "region. Its familywise error peaks on the edges of the nulls, and jumps there. An "
            "edge lies at the control's rate, or at a random margin in rate or in odds, and moves "
            "with the control. The arms borrow from each other at random, so any set of nulls can "
            "be the worst. Its power jumps where the best arms tie. Both have closed forms."
        )
        _exact_values(section)
        _calibrations(section)
        _ties(section)


def _exact_values(section):
    rng, problems = np.random.default_rng(0), range(EXACT_PROBLEMS)
    gaps = {"Two binary arms, over the control rate": [binary_shortfall(rng) for _ in problems]}
    for count in SEEDS:
        gaps[_bumps(12, count)] = [bumpy_shortfall(rng, count) for _ in problems]
    for kind in ERROR_SEEDS:
        gaps[_edges(*kind)] = [edge_shortfall(rng, *kind) for _ in range(EXACT_CLIFFS)]
    for arms in POWER_SEEDS:
        gaps[f"Ties of {arms} arms"] = [tie_shortfall(rng, arms) for _ in range(EXACT_CLIFFS)]
    rows = [[name, len(own), f"{max(*own, 0):.2%}"] for name, own in gaps.items()]
    section.table(Table("", ["Exact values", "Problems", "Largest shortfall"], rows))
    section.check(
        max(map(max, gaps.values())) <= 0.01,
        "the worst value found is within 1% of the true one.",
    )


def _calibrations(section):
    section.text(
        "The cutoff is calibrated over the region by simulation alone, with 20,000 trials. The "
        "true highest error of the design found is set beside the limit."
    )
    smooth = {
        _bumps(4, count): [calibrated_excess(count, seed) for seed in range(seeds)]
        for count, seeds in SEEDS.items()
    }
    with_cliffs = {
        _edges(*kind): [excess_on_the_edges(*kind, seed) for seed in range(seeds)]
        for kind, seeds in ERROR_SEEDS.items()
    }
    for kind, excesses in {"bumps": smooth, "cliffs": with_cliffs}.items():
        met = {name: [one for one in own if one is not None] for name, own in excesses.items()}
        broken = {name: sum(one > 0.05 for one in own) for name, own in met.items()}
        rows = [
            [
                name,
                len(excesses[name]),
                len(own),
                broken[name],
                f"{max(own, default=math.nan):+.1%}",
            ]
            for name, own in met.items()
        ]
        columns = ["Problem", "Seeds", "Met", "Over the limit by 5% of it", "Largest excess"]
        section.table(Table("", columns, rows))
        section.check(
            sum(map(len, met.values())) >= 0.9 * sum(map(len, excesses.values())),
            f"with {kind}, at least 90% of the searches end in a design that is met.",
        )
        bound = _upper_bound(sum(broken.values()), sum(map(len, met.values())))
        section.check(
            bound <= 0.05,
            f"with {kind}, at most 5% of the designs called met break their limit anywhere by more "
            f"than 5% of it (upper 95% bound {bound:.1%}).",
        )


def _ties(section):
    section.text(
        f"A least power that lies {POWER_GAP} above the true lowest is judged by simulation alone, "
        "with 20,000 trials. The last column is the most by which the true power at the worst "
        "point judged lies above the true lowest."
    )
    rows, wrong = [], 0
    for arms, seeds in POWER_SEEDS.items():
        met, gaps = zip(*(verdict_at_the_ties(arms, seed) for seed in range(seeds)), strict=True)
        rows.append([arms, seeds, sum(met), f"{max(gaps):.3f}"])
        wrong += sum(met)
    section.table(Table("", ["Arms", "Seeds", "Called met", "Largest shortfall"], rows))
    bound = _upper_bound(wrong, sum(POWER_SEEDS.values()))
    section.check(
        bound <= 0.05, f"at most 5% of these limits are called met (upper 95% bound {bound:.1%})."
    )


def _upper_bound(count, total):
    return stats.binomtest(count, total, alternative="less").proportion_ci().high


def _bumps(count, dimensions):
    return f"{count} bumps in {dimensions} {'dimension' if dimensions == 1 else 'dimensions'}"


def _edges(arms, control_varies):
    nulls = "The edge of 1 null" if arms == 1 else f"The edges of {arms} nulls"
    return f"{nulls}, with a {'varying' if control_varies else 'fixed'} control"
