"""Release 0.1.0, unpacked from git, so that one run can time it beside today's code."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import command_usage

COMMIT = "12a6c54"
TODAY = Path(__file__).parent.parent
ROUNDS = 2  # the two take turns, since a machine's speed drifts

_TIME_TRIALS = """
import json, sys, time, phase23
spec, overrides, scenario, trials = json.loads(sys.argv[1])
spec = phase23.load_spec(spec, overrides)
def seconds(trials):
    start = time.process_time()
    phase23.simulate(spec, scenario, trials=trials, jobs=1, comparators=False)
    return time.process_time() - start
seconds(max(trials // 10, 2))
print(min(seconds(trials), seconds(trials)) / trials)
"""


class Costs(NamedTuple):
    """In CPU seconds."""

    today: float
    released: float

    @property
    def ratio(self) -> float:
        return self.today / self.released


@cache
def _unpacked() -> tempfile.TemporaryDirectory:
    archive = subprocess.run(["git", "archive", COMMIT], cwd=TODAY, capture_output=True, check=True)
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def released() -> Path:
    return Path(_unpacked().name)


def trial_costs(spec: str | dict, scenario: str | list, trials: int, overrides=None) -> Costs:
    """Of one simulated trial. A name stands for that example as the release had it."""
    if isinstance(spec, str):
        spec = str(released() / "configs" / f"{spec}.yaml")
    command = [sys.executable, "-c", _TIME_TRIALS, json.dumps([spec, overrides, scenario, trials])]

    def seconds(code: Path) -> float:
        return float(subprocess.run(command, cwd=code, stdout=subprocess.PIPE, check=True).stdout)

    rounds = [(seconds(TODAY), seconds(released())) for _ in range(ROUNDS)]
    return Costs(*map(min, zip(*rounds, strict=True)))


def first_run_costs(example: str) -> Costs:
    """Of two trials, with nothing compiled yet."""

    def seconds(code: Path) -> float:
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | {"PYTHONPATH": str(code), "NUMBA_CACHE_DIR": empty}
            usage = command_usage("simulate", example, "--trials", 2, environment=environment)
        return usage.cpu_seconds

    return Costs(seconds(TODAY), seconds(released()))
