"""Anderson and Li's design at other sizes, effects, allocations and bounds."""

import math

from tests.sweep.two_arms import accrual, between, efficacy, pick, survival_truth, time_unit

INVARIANCES = (time_unit,)
SAVED_TRIALS = 1
QUICK = 1
WEIGHT = 0.5
MET_WEIGHT = 0.25


def draw(rng):
    median, ratio = between(rng, 2, 40), between(rng, 0.55, 0.72)
    allocation, margin = pick(rng, 1, 1, 1, 2, 1.5), pick(rng, None, None, None, 1.15)
    events = round(11 * (1 + allocation) ** 2 / allocation / math.log(ratio) ** 2)
    adaptation = round(events * rng.uniform(0.3, 0.45))
    common = pick(rng, [adaptation], [adaptation // 2, adaptation])
    futility = pick(rng, None, {"z": [0.8]}, {"hazard_ratio": [0.95]}, {"conditional_power": [0.1]})
    trial = {
        "accrual": accrual(rng, median * between(rng, 2.5, 4)) | {"max_patients": events * 3 // 2},
        "allocation": allocation,
        "margin": margin,
        "futility_binding": bool(rng.random() < 0.7),
        "phase2": {"alpha": pick(rng, 0.05, 0.1), "efficacy": {"family": "final"}},
        "phase3": {"alpha": 0.025, "efficacy": efficacy(rng), "futility": futility},
    }
    return {
        "time_unit": "months",
        "trial": trial,
        "parameters": {
            "common_events": common,
            "futility": [*[-0.5] * (len(common) - 1), round(rng.uniform(-0.2, 0.6), 2)],
            "select": round(rng.uniform(0.8, 1.5), 2),
            "phase2_events": [round(1.4 * adaptation)],
            "phase3_events": [round(0.7 * events), events],
        },
        "truth": survival_truth(rng, median),
        "scenarios": {
            "H0": {"hazard_ratio": margin or 1},
            "H1": {"hazard_ratio": ratio * (margin or 1)},
        },
        "constraints": [
            {"metric": "reject", "scenarios": ["H0"], "max": 0.07},
            {"metric": "reject_phase3_nonbinding", "scenarios": ["H0"], "max": 0.025},
            {"metric": "reject_phase3", "scenarios": ["H1"], "min": 0.7},
        ],
        "calibration": {
            "search": {"select": [0.6, 1.8]},
            "minimize": {"metric": "events", "weights": {"H0": 1, "H1": 1}},
        },
    }
