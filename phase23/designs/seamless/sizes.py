"""The count of a last look that has none of its own: it follows from `beta` in `sized_for`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

from phase23.designs.seamless import checks
from phase23.designs.seamless.plans import plan_of
from phase23.designs.seamless.spec import SeamlessSpec
from phase23.protocol.spec import Key, Problem, in_rounds
from phase23.stats.boundaries import BoundaryError
from phase23.trial.plan import Plan
from phase23.trial.theory.misfit import misfit
from phase23.trial.theory.scope import gap
from phase23.trial.theory.sizing import required_count
from phase23.trial.theory.tolerance import SizeError


@dataclass(frozen=True)
class FromPower:
    spec: SeamlessSpec

    @cached_property
    def required(self) -> float:
        """Unrounded."""
        assert self.spec.trial.beta is not None, "`problems` asks for it"
        # A lag changes no count, but at the small sizes on the way it would put looks off.
        trial = self.spec.trial.model_copy(update={"decision_lag": 0})
        prompt = self.spec.model_copy(update={"trial": trial})
        return required_count(partial(plan_of, prompt, whole=False), self.spec.trial.beta)

    @cached_property
    def plan(self) -> Plan:
        return plan_of(self.spec, self.required)

    def sentences(self) -> Iterator[str]:
        trial, whose = self.spec.trial, " for a best arm" if self.plan.arms > 1 else ""
        yield (
            f"The last look's count is that which, by normal theory, gives a power{whose} of "
            f"{1 - (trial.beta or 0):.4g} in {trial.sized_for}, with every rule obeyed."
        )

    def problems(self) -> Iterator[Problem]:
        """There is no plan while there are any."""
        outline = plan_of(self.spec, 1)
        return in_rounds(
            checks.problems_at_any_size(self.spec, outline),
            self._key_problems(outline),
            self._count_problems(outline),
        )

    @property
    def _key(self) -> Key:
        return "parameters", "looks", next(reversed(self.spec.parameters.looks))

    def _way_out(self, plan: Plan) -> str:
        name, unit = self._key[-1], plan.timings[-1].endpoint.unit
        return f"give this look its `{unit}`, and let `calibrate` search `looks.{name}.{unit}`"

    def _key_problems(self, plan: Plan) -> Iterator[Problem]:
        trial, endpoint = self.spec.trial, plan.targets[0].endpoint
        if trial.beta is None or trial.sized_for is None:
            yield Problem(
                self._key,
                "the last look needs one of `outcomes`, `events` and `time`; or give `trial.beta` "
                "and `trial.sized_for`, from which its count follows",
            )
        elif uncovered := gap(plan):
            yield Problem(
                self._key,
                f"its count cannot follow from `beta`, since normal theory does not cover "
                f"{uncovered}: {self._way_out(plan)}",
            )
        elif (
            plan.scenario(plan.planned_on).effects(endpoint.name).values.max()
            <= endpoint.null_effect
        ):
            message = f"no arm has a benefit on {endpoint.name} there, so no size gives the power"
            yield Problem(("trial", "sized_for"), message)

    def _count_problems(self, outline: Plan) -> Iterator[Problem]:
        try:
            plan = self.plan
        except SizeError as error:
            yield Problem(("trial", "beta"), str(error))
            return
        except BoundaryError as error:
            side = "futility" if outline.targets[0].futility else "efficacy"
            yield Problem(("trial", "test", side), str(error))
            return
        if any(checks.problems(self.spec, plan)):
            return  # they are the design's own to report
        if reason := misfit(plan, plan.planned_on, power_only=True):
            yield Problem(
                self._key,
                f"normal theory puts it at {plan.timings[-1].in_words(None)}, but cannot be "
                f"trusted in {self.spec.trial.sized_for}: {reason}. Change that, or "
                f"{self._way_out(plan)}",
            )
