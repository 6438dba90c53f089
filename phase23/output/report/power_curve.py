"""Power against the effect: along the spec's grids, or along the design's own range of effects."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from phase23.output.cells import setting
from phase23.output.report.characteristics import main_scenarios
from phase23.output.report.common_figures import MOST_LINES, first_shown
from phase23.output.report.wording import Wording, capitalized
from phase23.output.tables import procedures
from phase23.protocol.exhibits import Figure, Level, Line, Mark
from phase23.protocol.goal import limits_of
from phase23.protocol.synopsis import PowerCurve
from phase23.results.estimates import AlongCurve
from phase23.results.result import flatten, plain

MOST_MARKERS = 12  # a line with more points has none
PROBABILITY = (0, 1.02)  # the range of the axis

RunCurve = Callable[[str, PowerCurve[Any]], AlongCurve]  # from a scenario, and the curve around it


def power_curves(words: Wording, along: RunCurve) -> list[Figure]:
    """A grid stands for the design's own curve only if it runs from a null to an alternative."""
    grids = list(_grid_curves(words))
    figures = [figure for figure, _ in grids]
    if any(spans_the_null for _, spans_the_null in grids):
        return figures
    scenario = main_scenarios(words)[0]
    curve = words.synopsis.power_curve(words.spec.scenarios[scenario])
    return [_own_curve(words, along, scenario, curve), *figures] if curve else figures


def _own_curve(words: Wording, along: RunCurve, scenario: str, curve: PowerCurve[Any]) -> Figure:
    points, summaries, basis = along(scenario, curve)
    marks: list[Mark] = []
    for metric in curve.metrics:
        found = [
            (place, estimate.value)
            for (place, truth), summary in zip(points, summaries, strict=True)
            if (estimate := summary.interval(metric))
            and not (metric == "power" and words.synopsis.standing(truth) == "null")
        ]
        if found:
            x, y = zip(*found, strict=True)
            marks.append(Line(x, y, capitalized(words.metric(metric)), len(x) <= MOST_MARKERS))
    marks += _required(words, scenario, curve.metrics)
    own, first, last = (
        list(words.synopsis.assumptions(truth))
        for truth in (words.truths[scenario], points[0][1], points[-1][1])
    )
    has_more = any(one in first and one in last and one.value != one.silent_at for one in own)
    rest = f"All else is as in the scenario {scenario}." if has_more else ""
    caption = " ".join(filter(None, [curve.caption, rest, basis]))
    return Figure(
        curve.title, capitalized(curve.label), "Probability", marks, caption, y_range=PROBABILITY
    )


def _required(words: Wording, scenario: str, metrics: Sequence[str]) -> Iterator[Level]:
    for one in limits_of(words.spec):
        if one.scenario == scenario and one.metric in (*metrics, "power") and not one.upper:
            what = words.metric(one.metric) if len(metrics) > 1 else f"in {scenario}"
            yield Level(one.value, f"Required {what}: {one.value:g}")


def _grid_curves(words: Wording) -> Iterator[tuple[Figure, bool]]:
    """One for each grid, along the true value that takes the most values in it."""
    result = words.result
    given = {key for truth in words.truths.values() for key in truth.model_fields_set}
    options: dict[str, Any] = {"by_alias": True, "exclude_none": True, "warnings": False}
    truths = {
        name: dict(flatten(plain(truth.model_dump(include=given, **options))))
        for name, truth in words.truths.items()
    }
    metric = "reject" if "reject" in result.glossary else result.headline[0]
    for name, written in result.provenance.spec["scenarios"].items():
        members = [one for one in words.spec.groups.get(name, ()) if one in truths]
        if "grid" not in (written or {}) or len(members) < 2:
            continue
        varying = _varying([truths[one] for one in members])
        numeric = (
            key for key in varying if all(_is_number(truths[one].get(key)) for one in members)
        )
        if (axis := next(numeric, None)) is None:
            continue
        first = truths[members[0]]
        labels = {
            key: words.true_value(members[0], key, first[key])
            if _is_number(first.get(key))
            else key
            for key in varying
        }
        families = _families(truths, members, axis, labels)
        standings = {words.standings[one] for family in families.values() for one in family}
        # Among several arms, a rejection counts as power only if it is the right arm's.
        shown = "power" if words.tests_several_arms and standings != {"null"} else metric
        lines = [
            Line(
                [truths[one][axis] for one in family],
                [scenarios[one].metrics[shown].value for one in family],
                ", ".join(
                    filter(
                        None, [procedure or ("This design" if result.comparators else ""), label]
                    )
                ),
                markers=True,
            )
            for label, family in families.items()
            for procedure, scenarios in procedures(result)
            if all(one in scenarios and shown in scenarios[one].metrics for one in family)
        ]
        title = "Type I error" if standings == {"null"} else "Power curve"
        is_rate = metric == "reject"
        figure = Figure(
            f"{title if is_rate else words.heading(shown)} along the grid {name}",
            capitalized(labels[axis]),
            words.heading(shown),
            lines[: 2 * MOST_LINES],
            "Every marker is a scenario that was run." + first_shown(2 * MOST_LINES, len(lines)),
            y_range=PROBABILITY if is_rate and standings != {"null"} else None,
        )
        yield figure, "null" in standings and len(standings) > 1


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _varying(truths: Sequence[Mapping[str, Any]]) -> list[str]:
    counts = {key: len({truth.get(key) for truth in truths}) for one in truths for key in one}
    return sorted((key for key in counts if counts[key] > 1), key=lambda key: -counts[key])


def _families(
    truths: Mapping[str, Mapping[str, Any]],
    members: Sequence[str],
    axis: str,
    labels: Mapping[str, str],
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
            f"{label} {setting(truths[name].get(key))}"
            for key, label in labels.items()
            if key != axis
        ): by_rest[rest(name)]
        for name in members
    }
    if all(len(family) == 1 for family in families.values()):  # several values move together
        return {"": sorted(members, key=lambda one: truths[one][axis])}
    return families
