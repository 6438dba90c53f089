"""A simulated trial's data, for `analyze`."""

import csv
import json
import shlex
from pathlib import Path
from typing import Any, NamedTuple

import phase23


class SavedTrial(NamedTuple):
    spec: Path
    data: Path
    options: dict[str, str]  # as on the command line

    @property
    def arguments(self) -> list[object]:
        flags = (f"{flag}={value}" for flag, value in self.options.items())
        return [self.spec, self.data, *flags]

    @property
    def keywords(self) -> dict[str, Any]:
        keywords = {}
        for flag, value in self.options.items():
            written = f"[{value}]" if flag == "--previous" else value
            keywords[flag.removeprefix("--").replace("-", "_")] = json.loads(written)
        return keywords


def saved_trial(spec: "phase23.Spec", scenario: str, folder: Path) -> SavedTrial:
    """With the options that the index gives, except `--replay`, which no real trial has."""
    phase23.simulate(spec, scenario, trials=2, save_trials=1, comparators=False, jobs=1, out=folder)
    trials = folder / "trials"
    with (trials / "index.csv").open(encoding="utf-8") as index:
        _, _, spec_file, data, *words = shlex.split(next(csv.DictReader(index))["command"])
    options = dict(zip(words[::2], words[1::2], strict=True))
    options.pop("--replay", None)
    return SavedTrial(trials / spec_file, trials / data, options)
