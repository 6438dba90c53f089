"""A protocol's words for a result's metrics, scenarios and true values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from phase23.errors import InputError
from phase23.output.report.content import KEY
from phase23.protocol.design import SPREAD, unnumbered
from phase23.protocol.regions import corners, truth_at
from phase23.protocol.spec import AnySpec
from phase23.protocol.synopsis import METRIC_LABELS, Standing, Synopsis
from phase23.results.result import Result

_QUANTILES = {
    "q1": "lower quartile of the",
    "median": "median",
    "q3": "upper quartile of the",
    "max": "largest",
}
_SPREAD = {"patients": "sample size", "duration": "duration"}
_NUDGE = 1 - 2**-20  # makes a number differ from every other of a scenario


def capitalized(label: str) -> str:
    """Unlike str.capitalize, it leaves the rest as it is."""
    return label[:1].upper() + label[1:]


def with_unit(label: str, unit: str | None) -> str:
    """For a column, a row or an axis."""
    return capitalized(f"{label} ({unit})" if unit else label)


@dataclass(frozen=True)
class Wording:
    result: Result  # with only the scenarios that the spec lists
    synopsis: Synopsis[Any]
    spec: AnySpec  # with each region's scenario at its worst point
    partial_nulls: Mapping[str, Any] = field(default_factory=dict)  # the truths of the others

    @property
    def truths(self) -> Mapping[str, Any]:
        return {name: self.spec.scenarios[name] for name in self.result.scenarios}

    @property
    def time_unit(self) -> str | None:
        return self.spec.time_unit

    @property
    def theory(self) -> str | None:
        return self.result.provenance.theory

    @cached_property
    def standings(self) -> dict[str, Standing]:
        return {name: self.synopsis.standing(truth) for name, truth in self.truths.items()}

    @property
    def tests_several_arms(self) -> bool:
        return len(self.synopsis.arms()) > 1 and "reject_N" in self.result.glossary

    def metric(self, name: str) -> str:
        """What it is in any scenario."""
        labels = {**METRIC_LABELS, **self.synopsis.metric_labels}
        if self.tests_several_arms and "power" not in self.synopsis.metric_labels:
            labels["power"] = "power for a best arm"
        kind, _, spread = name.partition("_")
        if kind in _QUANTILES and spread in SPREAD:
            return f"{_QUANTILES[kind]} {_SPREAD[spread]}"
        if name in labels:
            return labels[name]
        if "_nonbinding" in name:
            return f"{self.metric(name.replace('_nonbinding', ''))}, futility rule ignored"
        if label := labels.get(unnumbered(name)):
            number, arms = int(name.rpartition("_")[2]), self.synopsis.arms()
            arm = arms[number - 1] if 0 < number <= len(arms) else f"arm {number}"
            return label.format(n=number, arm=arm, claim=self.synopsis.claim())
        return name

    def metric_in(self, name: str, scenario: str) -> str:
        """A positive result is a type I error only under the null, and power only away from it."""
        standing = self.standings[scenario]
        if not name.startswith("reject") or standing not in ("null", "alternative"):
            return self.metric(name)
        role = "type I error" if standing == "null" else "power"
        if name != "reject":
            return f"{role}: {self.metric(name)}"
        return role + (
            " for any arm" if standing == "alternative" and self.tests_several_arms else ""
        )

    def metric_over(self, name: str, scenario: str) -> str:
        """A region may reach from null points to others, and the chance then has no one role."""
        region, standing = self.spec.regions.get(scenario), self.standings[scenario]
        truth = self.spec.scenarios[scenario]
        ends = [truth_at(truth, region, corner) for corner in corners(region)] if region else []
        is_alike = all(self.synopsis.standing(one) == standing for one in ends)
        return self.metric_in(name, scenario) if is_alike else self.metric(name)

    def unit(self, metric: str) -> str | None:
        return self.time_unit if metric.endswith(("duration", "_time")) else None

    def heading(self, metric: str) -> str:
        return with_unit(self.metric(metric), self.unit(metric))

    def true_value(self, scenario: str, path: str, value: float) -> str:
        """The label of a value that a grid or a region names by its path.

        It is that of the assumption which follows when this value is changed.
        """
        probe = value * _NUDGE or 1 - _NUDGE
        try:
            moved = truth_at(self.spec.scenarios[scenario], {path: probe}, {})
        except InputError:
            return f"value of {path}"
        labels = (one.label for one in self.synopsis.assumptions(moved) if one.value == probe)
        return next(labels, f"value of {path}")

    def sentence(self, text: str) -> str:
        """With labels for the metrics that it names by key. The others are keys of specs too."""

        def label(match: re.Match[str]) -> str:
            key = match[1]
            is_metric = {key, unnumbered(key)} & set(self.result.glossary) and key not in SPREAD
            is_users = match[0] in str(self.result.provenance.spec)
            if is_users or not is_metric:
                return match[0]
            opens = not match.start() or text[: match.start()].endswith(". ")
            return capitalized(self.metric(key)) if opens else f"“{self.metric(key)}”"

        return re.sub(KEY, label, text)
