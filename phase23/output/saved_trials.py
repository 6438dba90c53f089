"""Simulated trials as data files that `analyze` reads."""

import csv
import math
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from phase23.output.documents import yaml_text
from phase23.output.formats import csv_text, file_name
from phase23.protocol.data import (
    LIST_SEPARATOR,
    LONGEST_TRIAL,
    MISSING_CODES,
    Column,
    ExampleTrial,
    Layout,
)
from phase23.protocol.fields import DAYS_IN
from phase23.protocol.plugin import Plugin
from phase23.results.result import plain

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
    files, index = {"spec.yaml": yaml_text(spec), **_plugin_files(plugin)}, []
    rules = [f"--plugin {_plugin_name(plugin)}"] if plugin else []
    for scenario, examples in trials.items():
        for number, trial in enumerate(examples, 1):
            patients, looks = _names(scenario, number, trials)
            files[patients] = _patients_csv(trial, layout)
            files[looks] = csv_text(trial.looks.columns, plain(trial.looks.rows))
            flags = [*rules, *_flags(trial), *_answers(trial, layout, spec.get("time_unit"))]
            command = " ".join(["phase23 analyze spec.yaml", patients, *flags])
            index.append([scenario, number, trial.decision, patients, looks, command])
    return {f"{FOLDER}/{name}": text for name, text in files.items()} | {
        INDEX: csv_text(INDEX_COLUMNS, index)
    }


def trial_paths(scenarios: Collection[str], count: int, plugin: Plugin | None) -> list[str]:
    """Those that `trial_files` will have."""
    names = [
        name
        for scenario in scenarios
        for number in range(1, count + 1)
        for name in _names(scenario, number, scenarios)
    ]
    names += _plugin_files(plugin)
    return [INDEX, SPEC, *(f"{FOLDER}/{name}" for name in names)]


def named_in(index: str) -> set[str]:
    """The paths of the files that go with an index."""
    names: set[str] = set()
    for row in csv.DictReader(index.splitlines()):
        if all(row.get(key) for key in INDEX_COLUMNS):
            names |= {"spec.yaml", row["patients"], row["looks"]}
            if f"--plugin {PLUGIN}" in row["command"]:
                names.add(PLUGIN)
    # A folder may come from anyone, so what its index says of other places is ignored.
    return {f"{FOLDER}/{name}" for name in names if name == PureWindowsPath(name).name}


def _plugin_files(plugin: Plugin | None) -> dict[str, str]:
    return {_plugin_name(plugin): plugin.source, **dict(plugin.modules)} if plugin else {}


def _plugin_name(plugin: Plugin) -> str:
    return plugin.name if PLUGIN in dict(plugin.modules) else PLUGIN


def _names(scenario: str, number: int, scenarios: Collection[str]) -> tuple[str, str]:
    """Of a trial's patients, and of its looks."""
    # Some file systems take H1 and h1 for one name.
    has_twin = sum(other.casefold() == scenario.casefold() for other in scenarios) > 1
    stem = file_name(f"{scenario} " if has_twin else scenario)
    return f"{stem}-{number}.csv", f"{stem}-{number}.looks.csv"


def _patients_csv(trial: ExampleTrial, layout: Layout) -> str:
    kinds = {column.name: column for column in layout.columns}
    # An arm's number would be read as such a name. Dose ranging gives the doses themselves.
    named_by_numbers = any(name[:1].isdecimal() for name in layout.names)
    if named_by_numbers and np.issubdtype(trial.patients["arm"].dtype, np.integer):
        kinds["arm"] = Column("arm", "category", ["control", *layout.names])
    columns = [
        [_cell(value, kinds.get(name)) for value in values.tolist()]
        for name, values in trial.patients.items()
    ]
    rows = ([number, *row] for number, row in enumerate(zip(*columns, strict=True), 1))
    return csv_text(["id", *trial.patients], rows)


def _cell(value: float | list[float], column: Column | None) -> object:
    if isinstance(value, list):
        return LIST_SEPARATOR.join(str(one) for one in value if not math.isnan(one))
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


def _answers(trial: ExampleTrial, layout: Layout, time_unit: str | None) -> Iterator[str]:
    """To the questions that `analyze` would ask of an unusual trial."""
    columns = [column for column in layout.columns if column.name in trial.patients]
    for column in columns:
        values = trial.patients[column.name]
        if column.kind == "binary" and 1 in values and 0 not in values and np.isnan(values).any():
            yield "--blank " + shlex.quote(f"{column.name}=pending")
        if column.kind == "count" and np.isin(values, MISSING_CODES).any():
            yield "--missing " + shlex.quote(f"{column.name}=")
    times = {"entry", *(column.name for column in layout.follow_ups())} & trial.patients.keys()
    longest = max((trial.patients[name].max() for name in times), default=0)
    if time_unit and longest * DAYS_IN[time_unit] > LONGEST_TRIAL * DAYS_IN["years"]:
        yield f"--time-unit {time_unit}"
