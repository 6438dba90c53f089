"""Select-and-test specs for the tests and the long checks."""

import csv
import tempfile
from pathlib import Path

import numpy as np

import phase23
from tests.support import DATA

LOOKS = {"efficacy": {"family": "ld_pocock"}, "futility": {"z": [0, 0.5]}}
COMBINATION = {"test": "combination"}
BINARY = {"endpoint": "binary"}
SURVIVAL = {"endpoint": "survival", "accrual": {"rate": 30, "max_patients": 600}}
CLOCK = {"accrual": {"rate": 20}, "delay": 3}
# Those of the comparators of the example `stallard_select` in Stallard's slides.
SLIDES_SIZES = {
    "comparators.separate_trials.n": 160,
    "comparators.pick_at_random.n": 200,
    "comparators.best_only.n": 200,
}
CASES = DATA / "stallard"
STAGE_ONE = [(0, 1, 40, 0.0), (1, 1, 40, 0.1), (2, 1, 40, 0.4), (3, 1, 40, 0.2)]
_CONTROLS = {
    "normal": {},
    "binary": {"response_control": 0.3},
    "survival": {"median_control": 8, "dropout_hazard": 0.005},
}


def document(trial, n, short_term=None, **scenarios):
    """A scenario is a list of effects, or a whole truth."""
    truths = {
        name: truth if isinstance(truth, dict) else {"theta": list(truth)}
        for name, truth in (scenarios or {"H0": [0] * trial.get("arms", 3)}).items()
    }
    return {
        "format": 1,
        "design": "stallard",
        "trial": {"arms": 3, **trial},
        "parameters": {"n": n, "short_term": short_term},
        "truth": _CONTROLS[trial.get("endpoint", "normal")],
        "scenarios": truths,
    }


def run(spec, method=None, trials=20_000):
    return phase23.simulate(spec, method=method, trials=trials, seed=1, jobs=1)


def groups(*parts):
    """Columns from (arm, stage, patients, mean). Values have exactly that mean, and sd near 1."""
    return {
        "arm": np.concatenate([[arm] * size for arm, _, size, _ in parts]),
        "stage": np.concatenate([[stage] * size for _, stage, size, _ in parts]),
        "value": np.concatenate([mean + np.resize([1, -1], size) for *_, size, mean in parts]),
    }


def analyze(spec, columns, **options):
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    lines = [",".join("" if cell != cell else str(cell) for cell in row) for row in rows]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trial.csv"
        path.write_text("\n".join([",".join(columns), *lines]))
        return phase23.analyze(spec, path, **options)


def by_number(metrics, name, count):
    return [metrics[f"{name}_{number}"] for number in range(1, count + 1)]


def reference_document(case, **trial):
    """The spec of a case in tests/data."""
    keys = ("arms", "alpha", "rho", "efficacy", "futility")
    trial |= {key: case[key] for key in keys if key in case}
    scenarios = {"H0": [0] * case["arms"], "H1": case["theta"]}
    return document(trial, case["n"], case.get("short_term"), **scenarios)


# One design for each way through the code: its trial, n and short_term.
VARIANTS = {
    "slides": ({"rho": 0.5}, [40, 200], 100),
    "three looks": (LOOKS, [40, 120, 200], None),
    "binding, 1:2": (
        {**LOOKS, "futility": {"z": [1, 1.2], "binding": True}, "allocation": 0.5, "rho": 0.7},
        [40, 120, 200],
        80,
    ),
    "estimated": ({"variance": "estimated", "rho": 0.7}, [20, 60], 30),
    "combination": (LOOKS | COMBINATION, [40, 120, 200], None),
    "combination, short-term": (LOOKS | COMBINATION | {"rho": 0.8}, [40, 120, 200], 100),
    "best two": (
        COMBINATION
        | LOOKS
        | {"selection": {"best": 2}, "futility": {"z": [0, 0.5], "binding": True}},
        [40, 120, 200],
        None,
    ),
    "within": (
        COMBINATION | {"selection": {"within": 0.1}, "variance": "estimated"},
        [15, 60],
        None,
    ),
    "threshold": (COMBINATION | {"selection": {"threshold": 0.1}}, [40, 200], None),
    "binary": (LOOKS | BINARY, [40, 80, 120], None),
    "survival": (LOOKS | SURVIVAL, [25, 60, 100], None),
    "survival, within": (
        LOOKS | SURVIVAL | COMBINATION | {"selection": {"within": 0.1}},
        [25, 60, 100],
        None,
    ),
    "overrun": (LOOKS | COMBINATION | CLOCK | {"selection": {"best": 2}}, [20, 50, 80], None),
    "overrun, short-term": (
        COMBINATION | CLOCK | {"rho": 0.7, "short_term_delay": 0.5},
        [20, 80],
        28,
    ),
    "binary, margin": (BINARY | COMBINATION | {"margin": -0.1}, [40, 120], None),
}


def case(spec, data, overrides=None, **options):
    spec = phase23.load_spec(CASES / f"{spec}.yaml", overrides)
    return phase23.analyze(spec, CASES / f"{data}.csv", **options)


def columns_of(name, *keys):
    rows = list(csv.DictReader((CASES / f"{name}.csv").read_text().splitlines()))
    return {key: [row[key] for row in rows] for key in keys}


def warns(found, words):
    return any(words in warning for warning in found.warnings)


def went_on(*stages):
    """After STAGE_ONE, arm 2 and the control with (patients, difference) in each later stage."""
    later = [
        (arm, stage, size, difference * arm / 2)
        for stage, (size, difference) in enumerate(stages, 2)
        for arm in (0, 2)
    ]
    return groups(*STAGE_ONE, *later)
