"""A drawn trial in the hands of the product."""

import csv
import shlex
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import phase23
from tests.audit.features import draft_of
from tests.audit.truths import scenario

PLUGIN = Path(__file__).with_name("own_rule.py")


class Saved(NamedTuple):
    """A simulated trial, as `save_trials` wrote it."""

    patients: dict[str, np.ndarray]
    looks: list[dict[str, str]]
    options: dict[str, float]  # of the command that repeats its last decision

    def at(self, look):
        """The data and the options of `analyze`, as the trial stood at this look, from 1."""
        # A file need not show which phase was chosen, and `analyze` then asks.
        has_chosen = any(row["Decision"].startswith("phase") for row in self.looks[: look - 1])
        phase = {"stage": self.options["stage"]} if has_chosen else {}
        if "stage" in self.patients:
            rows = self.patients["stage"] <= look
            return {name: values[rows] for name, values in self.patients.items()}, phase
        return self.patients, phase | {"at": float(self.looks[look - 1]["Time"])}


class Case:
    def __init__(self, choices, alpha, patterns_of):
        self.draft = draft_of(choices, alpha)
        self.patterns = patterns_of(self.draft)
        scenarios = {name: scenario(self.draft, one) for name, one in self.patterns.items()}
        self.document = self.draft.spec(scenarios)
        self.plugin = PLUGIN if choices["select"] == "own rule" else None
        self.spec = phase23.load_spec(self.document, plugin=self.plugin)

    def simulate(self, name, trials, seed):
        return phase23.simulate(self.spec, name, trials=trials, seed=seed, jobs=1)

    def level(self, name):
        """At which a result with this scenario claims to control the error, if it does."""
        alone = self.document | {"scenarios": {name: self.document["scenarios"][name]}}
        spec = phase23.load_spec(alone, plugin=self.plugin)
        return phase23.simulate(spec, trials=2, jobs=1).error_control.level

    def analyze(self, patients, **options):
        return phase23.analyze(self.spec, patients, **options)

    def saved(self, count, seed):
        """So many trials of each scenario."""
        with tempfile.TemporaryDirectory() as out:
            phase23.simulate(
                self.spec, trials=max(count, 2), seed=seed, save_trials=count, jobs=1, out=out
            )
            folder = Path(out, "trials")
            return [_saved(folder, row) for row in _rows(folder / "index.csv")]


def _rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def _saved(folder, row):
    table = np.genfromtxt(folder / row["patients"], delimiter=",", names=True)
    patients = {name: table[name] for name in table.dtype.names if name != "id"}
    for name in (name for name in patients if name.endswith("_times")):
        patients[name] = np.array([one[name] for one in _rows(folder / row["patients"])])
    words = shlex.split(row["command"])
    options = {
        name: kind(words[words.index(f"--{name}") + 1])
        for name, kind in (("at", float), ("look", int), ("stage", int), ("replay", int))
        if f"--{name}" in words
    }
    return Saved(patients, _rows(folder / row["looks"]), options)
