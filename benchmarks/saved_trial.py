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
    """The first with a positive result, if any has one, and the options that the index gives.

    `--replay` is left out, since no real trial has it.
    """
    phase23.simulate(spec, scenario, trials=5, save_trials=5, comparators=False, jobs=1, out=folder)
    trials = folder / "trials"
    with (trials / "index.csv").open(encoding="utf-8") as index:
        rows = list(csv.DictReader(index))
    chosen = next((row for row in rows if row["decision"] == "efficacy"), rows[0])
    _, _, spec_file, data, *words = shlex.split(chosen["command"])
    options = dict(zip(words[::2], words[1::2], strict=True))
    options.pop("--replay", None)
    return SavedTrial(trials / spec_file, trials / data, options)
