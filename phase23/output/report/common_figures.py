"""The figures that every design gets, made from its result."""

import math
from collections.abc import Iterator

import numpy as np

from phase23.output.report.wording import Wording, capitalized, with_unit
from phase23.output.tables import procedures
from phase23.protocol.design import QUANTILES
from phase23.protocol.exhibits import Boxes, Figure, Level, Line, Mark, Points
from phase23.results.estimates import CURVE_POINTS

MOST_BOXES = 26
MOST_LINES = 6
FEW_STEPS = 10  # a distribution function with more of them may have been thinned
LONG_TAIL = 2.5  # times the largest upper quartile


def distributions(words: Wording) -> Iterator[Figure]:
    result = words.result
    for metric, title, label in (
        ("patients", "Sample size", "Patients"),
        ("duration", "Duration", with_unit("duration", words.time_unit)),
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
        caption = "Each box spans the quartiles, with a bar at the median."
        caption += _by_theory(words) or " The whiskers span all trials."
        if any(not math.isclose(q1, q3, rel_tol=1e-3) for _, q1, _, q3, _ in shown.values()):
            marks = [Boxes(list(shown), list(shown.values()))]
            least, *_, upper, most = np.transpose(list(shown.values()))
            extent, cut = _without_tail(least.min(), upper.max(), most.max())
            caption += first_shown(len(shown), len(boxes)) + cut
            yield Figure(title, label, "", marks, caption, x_range=extent)


def stopping(words: Wording) -> Iterator[Figure]:
    """Over time; over the number of patients for a design that has no clock."""
    result = words.result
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
        label = with_unit("duration", words.time_unit) if metric == "duration" else "Patients"
        caption = "The share of trials that have ended." + first_shown(len(lines), len(curves))
        if any(len(curve.values) > FEW_STEPS for curve in curves.values()):
            caption += f" A curve moves in steps, and can lie up to {1 / CURVE_POINTS:g} too low."
        caption += _by_theory(words)
        title = "Stopping over time" if metric == "duration" else "Stopping by sample size"
        upper = max(result.scenarios[name].metrics[f"q3_{metric}"].value for name in curves)
        values = np.concatenate([line.x for line in lines])
        extent, cut = _without_tail(values.min(), upper, values.max())
        yield Figure(title, label, "Share ended", lines, caption + cut, extent, (0, 1.02))


def _by_theory(words: Wording) -> str:
    """A theory holds each look at its expected time, so it understates the spread."""
    calculated = [one for one in words.result.scenarios.values() if not one.trials]
    if words.theory and any("duration" in one.distributions for one in calculated):
        return f" By {words.theory}, with each look at its expected time: real trials vary more."
    return ""


def _without_tail(
    least: float, upper: float, most: float
) -> tuple[tuple[float, float] | None, str]:
    """An axis on which a few very long trials do not squeeze the others, and a word of it."""
    if not 0 < LONG_TAIL * upper < most:
        return None, ""
    return (
        0.9 * least,
        LONG_TAIL * upper,
    ), f" The axis stops short of the largest value, {most:.4g}."


def first_shown(shown: int, total: int) -> str:
    return f" The first {shown} of {total} are shown." if shown < total else ""


def regions(words: Wording) -> Iterator[Figure]:
    """For each limit on a region, one along each of its ranges."""
    for name, region in words.result.regions.items():
        for worst in region.worst:
            for path, profile in worst.profiles.items():
                marks: list[Mark] = [
                    Line(
                        profile.values,
                        np.array(profile.metric, float),
                        "fitted" if worst.trials else "calculated",
                    )
                ]
                caption = (
                    "The line holds the other ranges at the scan's worst point. "
                    if len(worst.profiles) > 1
                    else ""
                )
                if profile.scanned:
                    values, found = np.transpose(profile.scanned)
                    marks.append(Points(values, found, "points scanned"))
                    caption += (
                        f"Each point of the scan has {worst.trials:,} trials, on common random "
                        "numbers, so chance moves them all together. The worst point's value is "
                        "from fresh trials, and can lie off the line. "
                    )
                elif words.result.scenarios[name].trials:
                    caption += "The worst point's value is simulated, so it can lie off the line. "
                if worst.value is not None:
                    marks.append(Points(np.mean(worst.at[path]), worst.value, "worst point"))
                if worst.limit is not None:
                    marks.append(Level(worst.limit, "limit"))
                low, high = region.ranges[path]
                metric = capitalized(words.metric_over(worst.metric, name))
                label = words.true_value(name, path, high)
                yield Figure(
                    f"{metric} over the region {name}, along the {label}",
                    capitalized(label),
                    metric,
                    marks,
                    caption + "The worst point is searched for, not proven.",
                    log_x=0 < 100 * low <= high,
                )
