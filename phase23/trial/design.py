"""What every design on the engine does alike: it runs its plan, and reads off the metrics.

The engine is imported where it runs, so that a preset's own exact method starts without it.
"""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from numpy.random import Generator

from phase23.protocol.data import ExampleTrial
from phase23.protocol.design import Design, Method, Outcomes, Records, SpecT
from phase23.protocol.goal import Range
from phase23.protocol.spec import TruthT
from phase23.trial.truth import Truth

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

_MOST_WITH_TEETH = 2000  # patients, beyond which the jumps of a discrete test are too small to use


class PlannedDesign(Design[SpecT, TruthT]):
    estimation: ClassVar[Collection[str]] = ()  # the metrics that need each trial's estimates

    @property
    @abstractmethod
    def plan(self) -> "Plan": ...

    @abstractmethod
    def as_truth(self, truth: TruthT) -> Truth:
        """In the engine's terms."""

    @cached_property
    def goal_needs_estimates(self) -> bool:
        search = self.spec.calibration
        uses = [*self.spec.constraints, *([search.minimize or search.maximize] if search else [])]
        return any(one and one.metric in self.estimation for one in uses)

    def look_sized_by(self, name: str) -> int | None:
        """The look whose count a searched name sets."""
        return None

    def is_saw_toothed(self, name: str) -> bool:
        if (look := self.look_sized_by(name)) is None:
            return False
        is_few = self.plan.course[look].patients <= _MOST_WITH_TEETH
        return is_few and bool(self.plan.timings[look].endpoint.value_step)

    def chunk_size(self, method: Method) -> int:
        return self.plan.drawn_by(method).chunk_size

    def simulate(self, truth: TruthT, trials: int, rng: Generator) -> Records:
        return self._records(self.plan, truth, trials, rng, bool(self.estimation))

    def reference(self, truth: TruthT, trials: int, rng: Generator) -> Records:
        plan = self.plan.drawn_by("reference")
        return self._records(plan, truth, trials, rng, bool(self.estimation))

    def record(
        self, truth: TruthT, trials: int, rng: Generator, ranges: Mapping[str, Range]
    ) -> Records:
        return self._records(self.plan, truth, trials, rng, self.goal_needs_estimates)

    def _records(
        self, plan: "Plan", truth: TruthT, trials: int, rng: Generator, estimating: bool
    ) -> Records:
        from phase23.trial.samplers.population import trial_keys
        from phase23.trial.simulation import simulate

        return simulate(plan, self.as_truth(truth), trial_keys(rng, trials), estimating).records()

    def outcomes(self, records: Records, truth: TruthT, wanted: Collection[str]) -> Outcomes:
        """At least those `wanted`."""
        from phase23.trial.history import History
        from phase23.trial.outcomes import outcomes

        scenario = self.plan.scenario(self.as_truth(truth))
        return outcomes(self.plan, History.from_records(records), scenario, wanted)

    def decide(self, records: Records, truth: TruthT) -> Outcomes:
        return self.decide_some(records, truth, self.metrics())

    def decide_some(self, records: Records, truth: TruthT, metrics: Collection[str]) -> Outcomes:
        found = self.outcomes(records, truth, metrics)
        return {name: found[name] for name in self.metrics() if name in found}

    def examples(
        self, truth: TruthT, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        from phase23.trial.examples import examples
        from phase23.trial.samplers.population import trial_keys

        return examples(self.plan, self.as_truth(truth), trial_keys(rng, trials)[:count])
