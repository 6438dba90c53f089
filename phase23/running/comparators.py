"""Running a design's comparators, each at its own sizes or else at the design's power."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from phase23.protocol.design import AnyDesign, AnyProcedure, Method
from phase23.protocol.goal import limits_of, objective_of
from phase23.results.result import ComparatorResult, Estimate, MatchedPower, Sizing
from phase23.running.evaluate import SIMULATE, Evaluator, choose_methods
from phase23.running.sizing import SizeSearch

_FEWEST_TRIALS, _MOST_TRIALS = 400, 20_000  # at one size
_PILOT_SHARE = 8  # the rough steps have so many times fewer trials
_USUAL_POWER = 0.8
_USUAL_ALPHA = 0.025
_TELLING = 0.1, 0.995  # outside these, a power says next to nothing of the size


class Aim(NamedTuple):
    """The power to match."""

    scenario: str
    metric: str


def run_comparators(
    evaluator: Evaluator, design: AnyDesign, methods: Mapping[str, Method]
) -> dict[str, ComparatorResult]:
    """In the scenarios of `methods`. Their sizes depend on the spec alone."""
    sizer, results = _Sizer(Evaluator(evaluator.runner, design.spec, SIMULATE), design), {}
    for name, planned in design.comparators().items():
        procedure, sizing = sizer.sized(name, planned)
        own: dict[str, Method] = {
            scenario: method if method in procedure.methods else "simulation"
            for scenario, method in methods.items()
        }
        summaries = evaluator.summaries(procedure, f"comparator {name}", own, f"Comparator {name}")
        scenarios = {scenario: one.result(design.metrics()) for scenario, one in summaries.items()}
        results[name] = ComparatorResult(
            derived=procedure.derived(), scenarios=scenarios, sizing=sizing
        )
    return results


@dataclass(frozen=True)
class _Sizer:
    evaluator: Evaluator
    design: AnyDesign

    def sized(self, name: str, like: AnyProcedure) -> tuple[AnyProcedure, Sizing | None]:
        trial, start = like.sizes_in_words(), like.free_size()
        if trial is None:
            return like, None
        if start is None:
            return like, Sizing(basis="given", trial=trial, reason="The spec sets its size.")
        found = self._match(name, like, start)
        if isinstance(found, str):
            reason = f"It has the design's own sizes, since {found}."
            return like, Sizing(basis="like sizes", trial=trial, reason=reason)
        procedure = like.resized(found.size)
        trial = procedure.sizes_in_words() or trial
        return procedure, Sizing(basis="power", trial=trial, reason=self._how(found), matched=found)

    def _match(self, name: str, like: AnyProcedure, start: int) -> MatchedPower | str:
        """Or why the power is not matched."""
        if (aim := self._aim) is None:
            return "no scenario has an effect at which to match the power"
        target = self._target
        stated = f"the design's `{aim.metric}` of {target.value:.3f} in {aim.scenario}"
        if not _TELLING[0] <= target.value <= _TELLING[1]:
            return f"{stated} is too extreme to settle a size"
        is_exact = not target.se and "exact" in like.methods

        def power(size: int, trials: int) -> Estimate:
            label = f"comparator {name} of size {size}"
            return self._power(like.resized(size), label, aim, 0 if is_exact else trials)

        control = self.design.error_control()
        search = SizeSearch(power, target.value, (control and control.level) or _USUAL_ALPHA)
        found = search.run(start, [0] if is_exact else sorted({self._pilot, self._trials}))
        if not found.is_matched:
            return f"no size matches {stated}: at {found.size:,} it has {found.power.value:.3f}"
        se = math.hypot(target.se, found.power.se)
        return MatchedPower(
            size=found.size,
            size_se=search.size_error(found, se),
            scenario=aim.scenario,
            metric=aim.metric,
            power=target.value,
            se=se,
        )

    def _how(self, found: MatchedPower) -> str:
        where = found.scenario
        if where in self.design.spec.regions:
            where = f"{where}, at its nominal point"
        method, apart = "calculation", ""
        if found.se:
            apart = " That figure is from other trials than the tables'."
            method = f"simulation, with a standard error of {found.size_se / found.size:.1%}"
        return (
            f"Its size was found by {method}, so that it has the design's `{found.metric}` of "
            f"{found.power:.3f} in {where}.{apart}"
        )

    # The power to match

    @cached_property
    def _aim(self) -> Aim | None:
        """The lower limit with the least to spare, or else a scenario that the spec singles out."""
        design, metrics = self.design, self.design.power_metrics()
        effective = sorted(
            name
            for name, truth in design.spec.scenarios.items()
            if not (nulls := design.true_nulls(truth)) or not all(nulls)
        )
        required: dict[Aim, float] = {}
        for limit in limits_of(design.spec):
            if not limit.upper and limit.metric in metrics and limit.scenario in effective:
                aim = Aim(limit.scenario, limit.metric)
                required[aim] = max(limit.value, required.get(aim, 0))
        if len(required) > 1:
            return min(sorted(required), key=lambda aim: self._rough(aim) - required[aim])
        if required or not (metrics and effective):
            return next(iter(required), None)
        aims = [Aim(name, metrics[0]) for name in self._singled_out(effective)]
        if len(aims) > 1:
            return min(aims, key=lambda aim: abs(self._rough(aim) - _USUAL_POWER))
        return aims[0]

    def _singled_out(self, effective: list[str]) -> list[str]:
        spec = self.design.spec
        if (planned := self.design.sized_for()) in effective:
            return [str(planned)]
        weights = objective_of(spec)[1] if spec.calibration else {}
        most = max(weights.get(name, 0) for name in effective)
        return [name for name in effective if weights.get(name, 0) == most]

    @cached_property
    def _target(self) -> Estimate:
        assert self._aim is not None
        return self._of_design(self._aim, self._trials)

    def _rough(self, aim: Aim) -> float:
        return self._of_design(aim, self._pilot).value

    def _of_design(self, aim: Aim, trials: int) -> Estimate:
        methods = choose_methods(self.design, None, {aim.scenario: [aim.metric]})
        is_exact = methods[aim.scenario] == "exact"
        return self._power(self.design, "power to match", aim, 0 if is_exact else trials)

    def _power(self, procedure: AnyProcedure, label: str, aim: Aim, trials: int) -> Estimate:
        """Exact if there are no `trials`."""
        methods: dict[str, Method] = {aim.scenario: "simulation" if trials else "exact"}
        found = self.evaluator.summaries(
            procedure, label, methods, "Sizing the comparators", {aim.scenario: trials}
        )
        estimate = found[aim.scenario].interval(aim.metric)
        assert estimate is not None, "a comparator with a free size has the `power_metrics`"
        return estimate

    @property
    def _trials(self) -> int:
        return min(max(self.design.spec.simulation.trials, _FEWEST_TRIALS), _MOST_TRIALS)

    @property
    def _pilot(self) -> int:
        return max(self._trials // _PILOT_SHARE, _FEWEST_TRIALS)
