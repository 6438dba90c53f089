"""The figures that every design gets, made from a result alone."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from phase23.engine.result import Result, flatten
from phase23.output.cells import setting
from phase23.output.report.study import Study
from phase23.output.tables import procedures
from phase23.protocol.design import QUANTILES
from phase23.protocol.exhibits import Boxes, Figure, Level, Line, Mark, Points

MOST_BOXES = 26
MOST_LINES = 6
MOST_POINTS = 250  # of each kind, in a picture of the search


def time_label(result: Result) -> str:
    unit = result.provenance.spec.get("time_unit")
    return f"Duration ({unit})" if unit else "Duration"


def distributions(result: Result) -> Iterator[Figure]:
    for metric, title, label in (
        ("patients", "Sample size", "Patients"),
        ("duration", "Duration", time_label(result)),
    ):
        boxes = {
            f"{scenario}, {name}" if name else scenario: [
                found.distributions[metric].values[0],
                *(found.metrics[f"{kind}_{metric}"].value for kind in QUANTILES),
            ]
            for scenario in result.scenarios
            for name, scenarios in procedures(result)
            if (found := scenarios.get(scenario)) and metric in found.distributions
        }
        shown = dict(list(boxes.items())[:MOST_BOXES])
        caption = (
            "Each box spans the quartiles, with a bar at the median; the whiskers span all trials."
        )
        if shown:
            marks = [Boxes(list(shown), list(shown.values()))]
            yield Figure(title, label, "", marks, caption + _first(len(shown), len(boxes)))


def stopping(result: Result) -> Iterator[Figure]:
    """Over time; over the number of patients for a design that has no clock."""
    first = next(iter(result.scenarios.values()))
    metric = "duration" if "duration" in first.distributions else "patients"
    curves = {
        name: one.distributions[metric]
        for name, one in result.scenarios.items()
        if metric in one.distributions
    }
    lines = [
        Line([curve.values[0], *curve.values], [0, *curve.cumulative], name, steps=True)
        for name, curve in list(curves.items())[:MOST_LINES]
    ]
    if any(len(curve.values) > 1 for curve in curves.values()):
        label = time_label(result) if metric == "duration" else "Patients"
        caption = "The share of trials that have ended." + _first(len(lines), len(curves))
        yield Figure("Stopping over time", label, "Share ended", lines, caption, y_range=(0, 1.02))


def _first(shown: int, total: int) -> str:
    return f" The first {shown} of {total} are shown." if shown < total else ""


def regions(result: Result) -> Iterator[Figure]:
    """For each limit on a region, one along each of its ranges."""
    for name, region in result.regions.items():
        for worst in region.worst:
            for path, profile in worst.profiles.items():
                marks: list[Mark] = [
                    Line(
                        profile.values,
                        np.array(profile.metric, float),
                        "fitted" if worst.trials else "calculated",
                    )
                ]
                caption = "The other ranges are held at the scan's worst point. " * (
                    len(worst.profiles) > 1
                )
                if profile.scanned:
                    values, found = np.transpose(profile.scanned)
                    marks.append(Points(values, found, "points scanned"))
                    caption += (
                        f"Each point of the scan has {worst.trials:,} trials, on common random "
                        "numbers. The worst point's value is from fresh trials. "
                    )
                if worst.value is not None:
                    marks.append(Points(np.mean(worst.at[path]), worst.value, "worst point"))
                if worst.limit is not None:
                    marks.append(Level(worst.limit, "limit"))
                low, high = region.ranges[path]
                yield Figure(
                    f"{worst.metric} over {name}, along {path}",
                    path,
                    worst.metric,
                    marks,
                    caption + "The worst point is searched for, not proven.",
                    log_x=0 < 100 * low <= high,
                )


def power_curves(study: Study) -> Iterator[Figure]:
    """One for each grid, along the true value that takes the most values in it."""
    result = study.result
    truths = {name: dict(flatten(dict(study.truths[name]))) for name in result.scenarios}
    # Among several arms, a rejection counts as power only if it is the right arm's.
    preferred = ["power"] * ("reject_N" in result.glossary) + ["reject"]
    metric = next((name for name in preferred if name in result.glossary), result.headline[0])
    for name, written in result.provenance.spec["scenarios"].items():
        members = [one for one in study.groups.get(name, ()) if one in truths]
        if "grid" not in (written or {}) or len(members) < 2:
            continue
        varying = _varying([truths[one] for one in members])
        axis = next(
            (key for key in varying if all(_is_number(truths[one].get(key)) for one in members)),
            None,
        )
        if axis is None:
            continue
        lines = [
            Line(
                [truths[one][axis] for one in family],
                [scenarios[one].metrics[metric].value for one in family],
                ", ".join(
                    filter(None, [procedure or result.design * bool(result.comparators), label])
                ),
                markers=True,
            )
            for label, family in _families(truths, members, axis, varying).items()
            for procedure, scenarios in procedures(result)
            if metric in scenarios[family[0]].metrics
        ]
        title = f"{'Power' if metric in preferred else metric} along {name}"
        caption = f"{result.glossary[metric]} Every marker is a scenario that was run."
        y_range = (0, 1.02) if metric in preferred else None
        shown = lines[: 2 * MOST_LINES]
        yield Figure(
            title, axis, metric, shown, caption + _first(len(shown), len(lines)), y_range=y_range
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _varying(truths: Sequence[Mapping[str, Any]]) -> list[str]:
    counts = {key: len({truth.get(key) for truth in truths}) for one in truths for key in one}
    return sorted((key for key in counts if counts[key] > 1), key=lambda key: -counts[key])


def _families(
    truths: Mapping[str, Mapping[str, Any]],
    members: Sequence[str],
    axis: str,
    varying: Sequence[str],
) -> dict[str, list[str]]:
    """Scenarios that differ along the axis alone, also those from outside the grid."""

    def rest(name: str) -> str:
        return json.dumps(
            {key: value for key, value in truths[name].items() if key != axis}, sort_keys=True
        )

    by_rest: dict[str, list[str]] = {}
    for name in sorted(
        (one for one in truths if _is_number(truths[one].get(axis))),
        key=lambda one: truths[one][axis],
    ):
        by_rest.setdefault(rest(name), []).append(name)
    families = {
        ", ".join(
            f"{key}={setting(truths[name].get(key))}" for key in varying if key != axis
        ): by_rest[rest(name)]
        for name in members
    }
    if all(len(family) == 1 for family in families.values()):  # several values move together
        return {"": sorted(members, key=lambda one: truths[one][axis])}
    return families


def search(result: Result) -> Iterator[Figure]:
    """The objective against each searched value."""
    if not (result.search and len(result.search.candidates) > 1 and result.objective):
        return
    candidates = result.search.candidates
    objectives = np.array([one.objective for one in candidates])
    feasible = np.array([not one.shortfall for one in candidates])
    kinds = {
        "not feasible": ~feasible,
        "feasible": feasible,
        "chosen": np.array([one.chosen for one in candidates]),
    }
    for name in result.search.values:
        values = np.array([one.values[name] for one in candidates])
        marks: list[Mark] = []
        for label, kind in kinds.items():
            shown = np.flatnonzero(kind)[:: max(np.count_nonzero(kind) // MOST_POINTS, 1)]
            marks.append(Points(values[shown], objectives[shown], label if len(shown) else ""))
        marks.append(Level(result.objective.value))
        sample = "A sample of the" if len(candidates) > MOST_POINTS else "The"
        caption = (
            f"{sample} {len(candidates):,} candidates, as the search judged them, margins "
            "included. The line is the confirmed value."
        )
        log_x = bool(0 < 100 * values.min() < values.max())
        yield Figure(
            f"The search over {name}", name, result.objective.metric, marks, caption, log_x=log_x
        )
