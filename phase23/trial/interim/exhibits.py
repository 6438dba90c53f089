"""What a real look shows, as tables and figures."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from phase23.protocol.exhibits import Cell, Figure, Line, Table
from phase23.stats.arrays import Floats
from phase23.trial.endpoints import Endpoint
from phase23.trial.interim.status import Status
from phase23.trial.testing.boundary import listed
from phase23.trial.testing.estimation import NOT_DUAL
from phase23.trial.testing.test import Levels, Test

_METHOD_NOTES = {
    "naive": "The naive values ignore the selection and the looks.",
    "repeated": "A repeated interval holds whether or not the trial stops.",
}


def _kind(status: Status) -> str:
    return "Population" if status.plan.subgroup else "Arm"


def test_table(status: Status, index: int, found: Mapping[str, Any]) -> Table:
    """`found` has the values by hypothesis."""
    plan, test, look = status.plan, status.plan.tests[index], status.look
    headers = {test.endpoint.scale: test.endpoint.scale_words.capitalize(), "z": "Z"}
    if "horizon" in found:
        headers = {"horizon": "Horizon"} | headers
    if test.is_adaptive:
        headers["statistic"] = "Closed test"
    bound = listed(status.bounds(index))[look]
    rows: list[list[Cell]] = [
        [status.trial.file.names[row], *(found[key][row] for key in headers), bound]
        for row in np.flatnonzero(status.now.open_hypotheses).tolist()
    ]
    notes = ["This look has no test of it."] if bound is None else []
    if futile := test.futility_words(look, status.levels[index]):
        notes.append(f"It is futile if {futile}.")
    return Table(
        f"Look {look + 1} of {len(plan.looks)}: the test{test.endpoint.named('of')}",
        [_kind(status), *headers.values(), "Bound"],
        rows,
        [None, None, *[3] * len(headers)],
        " ".join(notes),
    )


def earlier_rejections(status: Status) -> Iterator[Table]:
    rows: list[list[Cell]] = [
        [
            status.trial.file.names[hypothesis],
            test.endpoint.name,
            status.plan.looks[look].name,
            status.statistics[index, look, hypothesis, 0],
            status.bounds(index)[look],
        ]
        for index, test in enumerate(status.plan.tests)
        for hypothesis, look in status.crossings(index).items()
        if look < status.look
    ]
    if rows:
        columns = _kind(status), "Endpoint", "Look", "Statistic", "Bound"
        yield Table("Confirmed at an earlier look", columns, rows, (None, None, None, 3, 3))


def inference_table(
    name: str, endpoint: Endpoint, found: Mapping[str, Any], two_sided: bool = False
) -> Table:
    methods = {
        "adjusted": (found["estimate"], found["interval"], found["adjusted_p_value"]),
        "shrinkage": (found.get("shrinkage_estimate"), None, None),
        "repeated": (None, found["repeated_interval"], None),
        "naive": (found["naive_estimate"], found["naive_interval"], None),
    }
    rows = {
        method: [method, value, *(interval or (None, None)), p]
        for method, (value, interval, p) in methods.items()
        if interval or value is not None
    }
    sides = "two" if two_sided else "one"
    subject = f"{endpoint.name}, {name}" if endpoint.named("of") else f"Arm {name}"
    notes = [note for method, note in _METHOD_NOTES.items() if method in rows]
    if not endpoint.statistic.tests_its_estimate:
        notes.append(NOT_DUAL)
    return Table(
        f"{subject}: estimates with {100 * found['confidence']:.4g}% intervals",
        ["Method", endpoint.scale_words.capitalize(), "Low", "High", f"p, {sides}-sided"],
        list(rows.values()),
        note=" ".join(notes),
    )


def path_figure(test: Test, levels: Levels, names: Sequence[str], statistics: Floats) -> Figure:
    """`statistics` go by look and hypothesis, and are -∞ where there is none."""
    series = {"Efficacy bound": levels.own}
    if not test.stopping.on_estimate:
        series["Futility bound"] = levels.lower
    series |= dict(zip(names, statistics.T, strict=True))
    looks = np.arange(1, len(levels.own) + 1)
    shown = {name: np.abs(values) < 30 for name, values in series.items()}
    lines = [
        Line(looks[shown[name]], values[shown[name]], name, markers=True)
        for name, values in series.items()
        if shown[name].any()
    ]
    label = "Closed test statistic" if test.is_adaptive else "Z"
    caption = "A hypothesis is rejected at the first look at which its statistic reaches the bound."
    return Figure("The test at each look", "Look", label, lines, caption)


def data_tables(status: Status) -> Iterator[Table]:
    for test in status.plan.tests:
        yield from test.endpoint.tables(status.now, status.trial.file.data.labels)
