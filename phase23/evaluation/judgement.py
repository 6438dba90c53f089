"""Judging one design: the worst points of its regions, the check of its theory, the verdicts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from phase23.evaluation.regions.exact_scan import exact_scan
from phase23.evaluation.regions.region_metrics import RegionMetrics, Scan
from phase23.evaluation.regions.simulated_scan import simulated_scan, trials_per_point
from phase23.evaluation.theory_check import check_theory, usual_trials
from phase23.evaluation.verdicts import verdicts_on
from phase23.protocol.design import RATES, AnyDesign, Method
from phase23.protocol.goal import Limit
from phase23.protocol.regions import coordinates, ranges_of
from phase23.results.result import Check, RegionResult, Verdict, WorstPoint
from phase23.running.evaluate import Evaluator, Summaries, choose_methods

MOST_SCAN_TRIALS = 200_000  # per scenario's worth, where a scan serves the check of a theory

Points = Mapping[str, Sequence[str]]  # by region, the names of some of its points


def at_points(limits: Iterable[Limit], points: Points) -> list[Limit]:
    """A limit on a region becomes one at each of its points."""
    spread = (
        limit._replace(scenario=name)
        for limit in limits
        for name in points.get(limit.scenario, [limit.scenario])
    )
    return list(dict.fromkeys(spread))


def needs_of(limits: Iterable[Limit]) -> dict[str, list[str]]:
    """The metrics by scenario."""
    needs: dict[str, list[str]] = {}
    for limit in limits:
        needs.setdefault(limit.scenario, []).append(limit.metric)
    return needs


class Judgement(NamedTuple):
    verdicts: list[Verdict]  # one for each limit of the spec, in a region at its worst point
    by_point: dict[Limit, Verdict]
    summaries: Summaries  # by scenario, and by point of a region
    regions: dict[str, RegionResult]
    shown: dict[str, str]  # by region, the point whose metrics stand for it

    @property
    def met(self) -> bool:
        return all(verdict.met for verdict in self.verdicts)

    @property
    def seems_met(self) -> bool:
        """Whether every estimate is within its limit, if not every bound."""
        values = ((one.limit, (one.check or one).value) for one in self.verdicts)
        return all(value is not None and limit.excess(value) <= 0 for limit, value in values)

    def with_others(self, others: "Judgement") -> "Judgement":
        """With more scenarios, and the verdicts on any limits that they have."""
        return self._replace(
            verdicts=[*self.verdicts, *others.verdicts],
            by_point=self.by_point | others.by_point,
            summaries=self.summaries | others.summaries,
            regions=self.regions | others.regions,
            shown=self.shown | others.shown,
        )

    def failed_points(self, evaluator: Evaluator) -> Points:
        failed: dict[str, list[str]] = {}
        for limit, verdict in self.by_point.items():
            if (
                not verdict.met
                and (region := evaluator.scenario_of(limit.scenario)) in self.regions
            ):
                failed.setdefault(region, []).append(limit.scenario)
        return failed

    def by_scenario(self, names: Iterable[str]) -> Summaries:
        return {name: self.summaries[self.shown.get(name, name)] for name in names}


@dataclass
class Examination:
    """What has been found out about one design. `label` gives its scans their own streams."""

    evaluator: Evaluator
    design: AnyDesign
    label: str
    stated: Sequence[Limit]  # as the spec has them
    methods: Mapping[str, Method]
    scans: dict[Limit, Scan] = field(default_factory=dict)
    points: dict[str, list[str]] = field(default_factory=dict)  # at which each region is judged
    checks: dict[Limit, Check] = field(default_factory=dict)

    @property
    def limits(self) -> list[Limit]:
        """As they are judged, in the order of `stated`."""
        return [one.ignoring_futility(self.design.nonbinding_metrics()) for one in self.stated]

    def _forms(self, stated: Limit) -> list[Limit]:
        """In which a limit must hold."""
        judged = stated.ignoring_futility(self.design.nonbinding_metrics())
        return [judged, stated] if self.design.obeying_may_raise_error() else [judged]

    @property
    def _held(self) -> list[Limit]:
        return list(dict.fromkeys(form for one in self.stated for form in self._forms(one)))

    def scan(self, trials: int, solved_on: Points | None = None) -> None:
        """Find the worst points. Values that are truly exact guide a simulated verdict too."""
        for scenario, limits in self._by_region().items():
            method = self.methods[scenario]
            if method != "exact" and not self.design.theory:
                method = choose_methods(self.design, None, needs_of(limits))[scenario]
            own = list((solved_on or {}).get(scenario, ()))
            scans = self._scan(limits, 0 if method == "exact" else trials, own)
            self.scans |= scans
            found = [name for scan in scans.values() for name in scan.points]
            self.points[scenario] = list(dict.fromkeys(found + own * (method != "exact")))

    def worse_points(self) -> dict[str, list[str]]:
        """By region, the points that a search should also solve on."""
        worse: dict[str, list[str]] = {}
        for limit, scan in self.scans.items():
            worse.setdefault(limit.scenario, []).extend(scan.worse)
        return worse

    def check_theory(self, confidence: float | None, will_search: bool = False) -> None:
        """Simulate where a verdict would rest on a theory. That may be worst at other points."""
        if not self.design.theory:
            return
        simulation = self.evaluator.spec.simulation
        for scenario, limits in self._by_region().items():
            if self.methods[scenario] == "exact":
                rates = [one for one in limits if RATES.fullmatch(one.metric)]
                usual = max((usual_trials(one, simulation) for one in rates), default=0)
                scans = self._scan(limits, max(min(usual, MOST_SCAN_TRIALS), simulation.trials), [])
                telling = [*scans.values(), *(self.scans[one] for one in limits)]
                found = [name for scan in telling if not scan.flat for name in scan.points]
                self.points[scenario] = list(dict.fromkeys(found)) or [scenario]
                self.scans |= scans
        limits = [one for one in self._held if self.methods[one.scenario] == "exact"]
        self.checks = check_theory(
            self.evaluator.aside(f"check {self.label}"),
            self.design,
            at_points(limits, self.points),
            confidence,
            will_search,
        )

    def judge(
        self,
        evaluator: Evaluator,
        confidence: float | None,
        title: str,
        trials: Mapping[str, int] | None = None,
        also: Iterable[str] = (),
        known: Summaries | None = None,
    ) -> Judgement:
        """Run each scenario of `methods` on this evaluator's streams, a region at its points.

        `trials` goes by scenario or point, and `also` names more to run, such as a nominal point.
        What is `known` already is not run again.
        """
        names = [name for one in self.methods for name in self.points.get(one, [one])]
        scenarios = {name: evaluator.scenario_of(name) for name in [*names, *also]}
        known, trials = known or {}, trials or {}
        summaries = known | evaluator.summaries(
            self.design,
            self.label,
            {name: self.methods[one] for name, one in scenarios.items() if name not in known},
            title,
            {name: trials[one] for name, one in scenarios.items() if one in trials} | {**trials},
        )
        limits = at_points(self._held, self.points)
        found = zip(limits, verdicts_on(limits, summaries, confidence), strict=True)
        by_point = {limit: self._qualified(limit, verdict) for limit, verdict in found}
        return self.concluded(by_point, summaries)

    def concluded(self, by_point: dict[Limit, Verdict], summaries: Summaries) -> Judgement:
        """Each of the spec's limits has the verdict of its worst form and point."""
        worst = {
            limit: max(
                at_points([limit], self.points), key=lambda one: _gravity(one, by_point[one])
            )
            for limit in self._held
        }
        verdicts = []
        for stated in self.stated:
            forms = (worst[form] for form in self._forms(stated))
            judged = max(forms, key=lambda one: _gravity(one, by_point[one]))
            verdicts.append(self._as_stated(stated, judged, by_point[judged]))
        shown = {name: worst[own[0]].scenario for name, own in self._by_region().items()}
        regions = {
            name: RegionResult(
                ranges=ranges_of(self.evaluator.spec.regions[name]),
                at=self._coordinates(shown[name]),
                worst=[self._worst_point(one, worst[one], by_point[worst[one]]) for one in own],
            )
            for name, own in self._by_region().items()
        }
        return Judgement(verdicts, by_point, summaries, regions, shown)

    def _by_region(self) -> dict[str, list[Limit]]:
        grouped: dict[str, list[Limit]] = {}
        for limit in self._held:
            if limit.scenario in self.evaluator.spec.regions:
                grouped.setdefault(limit.scenario, []).append(limit)
        return grouped

    def _scan(
        self, limits: Sequence[Limit], trials: int, solved_on: list[str]
    ) -> dict[Limit, Scan]:
        scenario, evaluator = limits[0].scenario, self.evaluator.aside(f"scan {self.label}")
        each = trials and trials_per_point(len(ranges_of(evaluator.spec.regions[scenario])), trials)
        region_metrics = RegionMetrics(evaluator, self.design, scenario, each)
        return {
            one: simulated_scan(region_metrics, one, solved_on)
            if each
            else exact_scan(region_metrics, one)
            for one in limits
        }

    def _qualified(self, limit: Limit, verdict: Verdict) -> Verdict:
        """A calculated verdict is checked, or says that it is not, unless it is truly exact."""
        if check := self.checks.get(limit):
            return verdict.model_copy(update={"check": check, "met": verdict.met and check.passed})
        if self.methods[self.evaluator.scenario_of(limit.scenario)] != "exact":
            return verdict
        theory = self.design.theory and f"{self.design.theory} is an approximation"
        doubt = self.design.exact_misfit(self.evaluator.truth(limit.scenario)) or theory
        return verdict.model_copy(update={"unchecked": doubt})

    def _as_stated(self, stated: Limit, judged: Limit, verdict: Verdict) -> Verdict:
        is_region = stated.scenario in self.evaluator.spec.regions
        return verdict.model_copy(
            update={
                "metric": stated.metric,
                "scenario": stated.scenario,
                "judged_on": judged.metric if judged.metric != stated.metric else None,
                "at": self._coordinates(judged.scenario) if is_region else None,
            }
        )

    def _coordinates(self, name: str) -> dict[str, Any]:
        region = self.evaluator.spec.regions[self.evaluator.scenario_of(name)]
        return coordinates(self.evaluator.truth(name), region)

    def _worst_point(self, limit: Limit, worst: Limit, verdict: Verdict) -> WorstPoint:
        scan = self.scans[limit]
        sense: Literal["highest", "lowest"] = "highest" if limit.upper else "lowest"
        return WorstPoint(
            metric=limit.metric,
            sense=sense,
            limit=limit.value,
            at=self._coordinates(worst.scenario),
            value=(verdict.check or verdict).value,
            points=scan.scanned,
            trials=scan.trials,
            confirmed=[self._coordinates(name) for name in self.points[limit.scenario]],
            profiles=scan.profiles,
        )


def _gravity(limit: Limit, verdict: Verdict) -> tuple[bool, float]:
    """What makes one point worse than another: a miss, and then the value."""
    values = [one.value for one in (verdict, verdict.check) if one]
    excesses = [math.inf if value is None else limit.excess(value) for value in values]
    return not verdict.met, excesses[-1] if verdict.met else max(excesses)
