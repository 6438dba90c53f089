"""What it costs to hold a size over a region of nulls, and not at one point."""

import time

import phase23
from benchmarks.measure import Row

TITLE = "Regions"
MOST = 4  # times the cost at a point

BINARY = {
    "format": 1,
    "design": "group_sequential",
    "trial": {"endpoint": "binary", "benefit": "higher", "alpha": 0.025},
    "parameters": {"timing": [0.5, 1], "max_patients": 100},
    "truth": {"response_control": 0.3, "response": 0.3},
    "scenarios": {"H0": {}, "H1": {"response": 0.55}},
    "constraints": [
        {"metric": "reject", "scenarios": ["H0"], "max": 0.025},
        {"metric": "reject", "scenarios": ["H1"], "min": 0.8},
    ],
    "calibration": {
        "search": {"max_patients": [80, 200], "alpha": [0.01, 0.04]},
        "minimize": {"metric": "patients", "weights": {"H1": 1}},
    },
}
CONTROL_RATE = {"response_control": [0.15, 0.5], "response": "response_control"}
PLATFORM = {
    "scenarios": {"H0": {}, "H1": {"response": [0.2, 0.3, 0.55, 0.3]}},
    "constraints.0.scenarios": ["H0"],
    "calibration.search.max_patients": [150, 600],
}
PROBLEMS = {
    "berry_allocation, by simulation, over the control rate and a time trend": (
        "berry_allocation",
        PLATFORM,
        CONTROL_RATE | {"trend": [0, 0.02]},
    ),
    "Two binary arms, by enumeration, over the control rate": (BINARY, {}, CONTROL_RATE),
}


def _calibrated(spec):
    start = time.process_time()
    result = phase23.calibrate(spec, comparators=False, jobs=1)
    return time.process_time() - start, result


def rows():
    for name, (source, changes, region) in PROBLEMS.items():
        spec = phase23.load_spec(source, changes)
        phase23.simulate(spec, trials=2, comparators=False, jobs=1)  # compiles the kernels
        base, point = _calibrated(spec)
        cost, robust = _calibrated(phase23.load_spec(spec, {"scenarios.H0.region": region}))
        shown = f"{cost / base:.1f} ({cost:.0f} s)"
        met = cost <= MOST * base and bool(point.met and robust.met)
        yield Row(f"{name}: time, over that at a point", shown, f"at most {MOST}", met)
        before, after = point.objective.value, robust.objective.value
        yield Row(
            "Its mean patients", f"{after:.1f} against {before:.1f} ({after / before - 1:+.1%})"
        )
