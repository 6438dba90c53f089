"""How few patients the Inoue design is confirmed at, with moving cutoffs."""

import json

from benchmarks.inoue import CALIBRATION
from benchmarks.measure import Row, calibration

TITLE = "The Inoue design with moving cutoffs"

SEEDS, TRIALS, MOST_PATIENTS = (1, 2, 3), 30_000, 580
RANGES = {"efficacy": [0.7, 1], "futility": [0, 0.5], "expand": [0, 0.95]}
SEARCH = {"superiority": [0.9, 0.995]} | {
    f"{name}.{end}": extent for name, extent in RANGES.items() for end in ("first", "last")
}


def calibrated(seed):
    search = f"calibration.search={json.dumps(SEARCH)}"
    options = "--seed", seed, "--trials", TRIALS
    return calibration(*CALIBRATION, "--set", search, *options)


def rows():
    for seed in SEEDS:
        usage, result = calibrated(seed)
        size, verdict = result.objective.value, "confirmed" if result.met else "not confirmed"
        yield Row(
            f"Seed {seed}: mean patients over H0 and H1, at π_E = 0.60 and {TRIALS:,} trials",
            f"{size:.0f}, {verdict} ({usage.cpu_seconds:.0f} s, {usage.megabytes:.0f} MB)",
            f"confirmed, at most {MOST_PATIENTS}",
            result.met and size <= MOST_PATIENTS,
        )
