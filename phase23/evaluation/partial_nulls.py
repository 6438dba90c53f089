"""Holding a limit on the type I error in the strong sense.

The limit holds in the scenarios that the spec lists, and in the least favourable configurations
with their control too. Only the evaluator is given these. The design never is, since some designs
plan on their scenarios.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from phase23.evaluation.space import Box, first_valid
from phase23.evaluation.type_one import error_metrics, is_proven, null_truths
from phase23.protocol.design import FAMILYWISE, NONBINDING, AnyDesign
from phase23.protocol.goal import Limit, SearchProblem
from phase23.protocol.regions import as_written
from phase23.results.result import PartialNull, plain

SCATTERED = 8  # candidates whose level is looked at, beside those at the ends of each range


@dataclass(frozen=True)
class PartialNulls:
    truths: dict[str, Any] = field(default_factory=dict)  # by the name of the scenario added
    origins: dict[Limit, Limit] = field(default_factory=dict)  # the spec's limit for each added

    @classmethod
    def of(cls, design: AnyDesign, limits: Sequence[Limit]) -> Self:
        """Each configuration once, with the laxest limit that leads to it.

        A stricter one, as in a scenario of harm, is a further demand on that scenario alone.
        """
        found, leading = cls(), _leading_limits(design, limits)
        held = [
            _Held.of(design, truth, limit)
            for limit in filter(_is_on_the_family, leading)
            for truth in null_truths(design, limit).values()
        ]
        for limit in sorted(leading, key=lambda one: -one.value):
            for name, truth in _configurations(design, limit):
                wanted = _Held.of(design, truth, limit)
                if any(one.covers(wanted) for one in held):
                    continue
                while name in design.spec.scenarios or found.truths.get(name, truth) != truth:
                    name += "'"
                held.append(wanted)
                found.truths[name] = truth
                metric = _metric_to_hold(design, truth, wanted.ignores_futility)
                found.origins[Limit(metric, name, limit.value, upper=True)] = limit
        return found

    @property
    def limits(self) -> list[Limit]:
        return list(self.origins)

    def where(self, is_wanted: Callable[[Limit], bool]) -> Self:
        origins = {limit: origin for limit, origin in self.origins.items() if is_wanted(limit)}
        return type(self)({one.scenario: self.truths[one.scenario] for one in origins}, origins)

    def unproven_for(self, design: AnyDesign) -> Self:
        return self.where(lambda limit: not is_proven(design, limit))

    def unproven_in(self, problem: SearchProblem[AnyDesign]) -> Self:
        """Those that a search must aim at, since some of its candidates have no proof."""
        designs = list(far_apart(problem)) if self.origins else []
        return self.where(lambda limit: not all(is_proven(one, limit) for one in designs))

    def added_to(self, design: AnyDesign) -> AnyDesign:
        """A design that knows these scenarios: to choose methods by, and never to run."""
        return design.with_scenarios(self.truths) if self.truths else design

    def records(self) -> dict[str, PartialNull]:
        return {
            limit.scenario: PartialNull(
                of=origin.scenario, truth=as_written(self.truths[limit.scenario])
            )
            for limit, origin in self.origins.items()
        }

    def held_in(self, problem: SearchProblem[AnyDesign]) -> SearchProblem[AnyDesign]:
        limits = [*problem.goal.limits, *self.origins]
        return replace(problem, goal=replace(problem.goal, limits=limits, origins=self.origins))


def searches_sizes_alone(problem: SearchProblem[AnyDesign], design: AnyDesign) -> bool:
    """Alpha, bounds and gates are cutoffs, or else no whole numbers."""
    ranges, cutoffs = problem.goal.ranges, design.cutoffs()
    return all(extent.step == 1 and name not in cutoffs for name, extent in ranges.items())


class _Held(NamedTuple):
    """A limit on the familywise error in one configuration, however its truth is written."""

    true_nulls: list[bool]
    assumptions: list[Any]
    ignores_futility: bool

    @classmethod
    def of(cls, design: AnyDesign, truth: Any, limit: Limit) -> Self:
        judged = limit.ignoring_futility(design.nonbinding_metrics())
        return cls(
            true_nulls=list(design.true_nulls(truth)),
            assumptions=plain(list(design.synopsis().assumptions(truth))),
            ignores_futility=NONBINDING in judged.metric,
        )

    def covers(self, other: Self) -> bool:
        is_same = (self.true_nulls, self.assumptions) == (other.true_nulls, other.assumptions)
        return is_same and (self.ignores_futility or not other.ignores_futility)


def _leading_limits(design: AnyDesign, limits: Sequence[Limit]) -> list[Limit]:
    """Each scenario's strictest on the whole family, or failing that on one arm or phase."""
    errors = [limit for limit in limits if null_truths(design, limit)]
    return [
        min(
            (one for one in errors if one.scenario == scenario),
            key=lambda one: (not _is_on_the_family(one), one.value),
        )
        for scenario in dict.fromkeys(one.scenario for one in errors)
    ]


def _is_on_the_family(limit: Limit) -> bool:
    return limit.metric.removesuffix(NONBINDING) in ("reject", FAMILYWISE)


def _metric_to_hold(design: AnyDesign, truth: Any, ignores_futility: bool) -> str:
    """Where the design itself judges it with futility ignored, it keeps its plain name."""
    metric = error_metrics(design, truth)[0]
    is_renamed = ignores_futility and metric not in design.nonbinding_metrics()
    return metric + NONBINDING if is_renamed and metric + NONBINDING in design.metrics() else metric


def _configurations(design: AnyDesign, limit: Limit) -> Iterator[tuple[str, Any]]:
    for place, null in null_truths(design, limit).items():
        for words, truth in design.partial_nulls(null).items():
            yield f"{place}: {words}", truth


def far_apart(problem: SearchProblem[AnyDesign]) -> Iterator[AnyDesign]:
    """Candidates at the ends of each range, and some between."""
    box, start = Box.whole(problem.goal.ranges), first_valid(problem)
    ends = [start | {axis.name: axis.value(end)} for axis in box.axes for end in (0, 1)]
    for values in (start, *ends, *box.scatter(SCATTERED)):
        if not isinstance(design := problem.design_at(values), str):
            yield design
