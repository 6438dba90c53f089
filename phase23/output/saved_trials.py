"""Simulated trials as data files that `analyze` reads."""

import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from phase23.engine.result import plain
from phase23.output.documents import yaml_text
from phase23.output.formats import csv_text, file_name
from phase23.protocol.data import Column, ExampleTrial, Layout
from phase23.protocol.plugin import Plugin

MAX_SAVED = 10_000  # trials of each scenario
FOLDER = "trials"
PLUGIN = "plugin.py"
SPEC = f"{FOLDER}/spec.yaml"
INDEX = f"{FOLDER}/index.csv"
INDEX_COLUMNS = ("scenario", "trial", "decision", "patients", "looks", "command")


def trial_files(
    trials: Mapping[str, Sequence[ExampleTrial]],
    layout: Layout,
    spec: Mapping[str, Any],
    plugin: Plugin | None = None,
) -> dict[str, str]:
    """Texts by path. The index gives the command that repeats each trial's last decision."""
    files, index = {"spec.yaml": yaml_text(spec)}, []
    rules = [f"--plugin {PLUGIN}"] if plugin else []
    files |= {PLUGIN: plugin.source} if plugin else {}
    folded = [name.casefold() for name in trials]
    for scenario, examples in trials.items():
        # Some file systems take H1 and h1 for one name.
        stem = file_name(scenario + " " * (folded.count(scenario.casefold()) > 1))
        for number, trial in enumerate(examples, 1):
            patients, looks = f"{stem}-{number}.csv", f"{stem}-{number}.looks.csv"
            files[patients] = _patients_csv(trial, layout)
            files[looks] = csv_text(trial.looks.columns, plain(trial.looks.rows))
            command = " ".join(["phase23 analyze spec.yaml", patients, *rules, *_flags(trial)])
            index.append([scenario, number, trial.decision, patients, looks, command])
    return {f"{FOLDER}/{name}": text for name, text in files.items()} | {
        INDEX: csv_text(INDEX_COLUMNS, index)
    }


def _patients_csv(trial: ExampleTrial, layout: Layout) -> str:
    kinds = {column.name: column for column in layout.columns}
    columns = [
        [_cell(value, kinds.get(name)) for value in values.tolist()]
        for name, values in trial.patients.items()
    ]
    rows = ([number, *row] for number, row in enumerate(zip(*columns, strict=True), 1))
    return csv_text(["id", *trial.patients], rows)


def _cell(value: float, column: Column | None) -> object:
    if math.isnan(value):
        return ""
    if column and column.kind == "category":
        return column.levels[int(value)]
    return int(value) if value == int(value) else value


def _flags(trial: ExampleTrial) -> Iterator[str]:
    for name, value in plain({"at": trial.at} | trial.options.given()).items():
        flag = f"--{name.replace('_', '-')}"
        if value is True:
            yield flag
        elif value is not None and value is not False and value != []:
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            yield f"{flag} {shlex.quote(text)}"
