"""The dose-ranging design behind the design protocol."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from numpy.random import Generator

from phase23.designs.dose_ranging import checks, description, nulls, outcomes
from phase23.designs.dose_ranging.plan import MIN_DF, RangingPlan, dose_label
from phase23.designs.dose_ranging.spec import DoseRangingSpec, Equal, Truth
from phase23.designs.dose_ranging.synopsis import DoseRangingSynopsis
from phase23.protocol.data import (
    ENTRY,
    AnalysisOptions,
    Column,
    ExampleTrial,
    Finding,
    Layout,
    TrialData,
)
from phase23.protocol.design import (
    Design,
    ErrorControl,
    Estimates,
    Method,
    Outcomes,
    Procedure,
    Records,
    Region,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem

# A chunk holds about this many random numbers, within the bounds on its trials.
_CHUNK_VALUES, _CHUNK_TRIALS = 1_000_000, (10, 500)
_SIGMA_DOUBT = 1.25  # the factor by which a standard deviation that is taken as known may be off


class RangingTrials(Procedure[Truth]):
    """A plan's simulated trials: the design's own, or a comparator's."""

    plan: RangingPlan

    def chunk_size(self, method: Method) -> int:
        if method == "reference":
            return 4
        parameters, (fewest, most) = self.plan.parameters, _CHUNK_TRIALS
        values = parameters.max_patients * len(self.plan.endpoints)
        values += 2 * parameters.confirmatory_patients
        return min(max(_CHUNK_VALUES // values, fewest), most)

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "reference")

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        from phase23.designs.dose_ranging.simulation import TrialBatch, stage_keys

        return TrialBatch(self.plan, truth, stage_keys(rng, trials)).records()

    def reference(self, truth: Truth, trials: int, rng: Generator) -> Records:
        from phase23.designs.dose_ranging.reference import GibbsSampler
        from phase23.designs.dose_ranging.simulation import TrialBatch, stage_keys

        sampler = GibbsSampler(self.plan.trial.reference, rng)
        return TrialBatch(self.plan, truth, stage_keys(rng, trials), sampler).records()

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        return outcomes.outcomes(self.plan, records, truth)


class EqualAllocation(RangingTrials):
    def __init__(self, plan: RangingPlan, comparator: Equal) -> None:
        trial = {"looks": [], "allocation": "equal", "placebo_floor": comparator.placebo_floor}
        parameters = {
            "max_patients": comparator.patients or plan.parameters.max_patients,
            "final_go": plan.final_go if comparator.final_go is None else comparator.final_go,
        }
        self.plan = RangingPlan(
            plan.trial.model_copy(update=trial),
            plan.parameters.model_copy(update=parameters),
            waits=True,
            pause=comparator.pause,
        )


class DoseRanging(RangingTrials, Design[DoseRangingSpec, Truth]):
    spec_model = DoseRangingSpec
    glossary = outcomes.GLOSSARY
    alarms = ("uninformed",)
    analysis_options = ("previous", "held_at", "interim", "final", "expanded_at", "selected")

    @cached_property
    def plan(self) -> RangingPlan:  # type: ignore[override]
        return RangingPlan(self.spec.trial, self.spec.parameters)

    def problems(self) -> Iterator[Problem]:
        return checks.problems(self.spec, self.plan)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.spec, self.plan)

    def metrics(self) -> Sequence[str]:
        return outcomes.metrics(self.plan)

    def headline(self) -> Sequence[str]:
        return ("reject", "reject_nonbinding", "go", "near", "patients", "duration")

    def nonbinding_metrics(self) -> Mapping[str, str]:
        """A limit of at least `alpha` needs no such care: the test keeps it whatever is ignored."""
        if "alpha" in self.spec.searched() or nulls.may_understate_sigma(self.spec):
            return outcomes.NONBINDING
        alpha, limits = self.spec.trial.alpha, self.spec.constraints
        strict = {one.metric for one in limits if one.max is not None and one.max < alpha}
        return {name: other for name, other in outcomes.NONBINDING.items() if name in strict}

    def comparators(self) -> Mapping[str, Procedure[Truth]]:
        return {
            name: EqualAllocation(self.plan, one) for name, one in self.spec.comparators.items()
        }

    def derived(self) -> dict[str, Any]:
        return {"looks": self.plan.sizes.tolist(), "critical_z": self.plan.critical_z}

    # Hypotheses

    def error_control(self) -> ErrorControl:
        return nulls.error_control(self.spec)

    def true_nulls(self, truth: Truth) -> Sequence[bool]:
        return nulls.true_nulls(self.plan, truth)

    def partial_nulls(self, truth: Truth) -> Mapping[str, Truth]:
        return nulls.partial_nulls(self.plan, truth)

    def regime(self, truth: Truth) -> Hashable:
        return nulls.regime(self.plan, truth)

    # Calibration

    def cutoffs(self) -> Sequence[str]:
        return ("min_patients", "futility", "go", "certainty", "final_go")

    def decide_some(self, records: Records, truth: Truth, metrics: Collection[str]) -> Outcomes:
        return outcomes.outcomes(self.plan, records, truth, metrics)

    def natural_range(self, name: str) -> Range | None:
        most, groups = self.spec.parameters.max_patients, self.plan.groups
        return {
            "max_patients": Range(max(most // 3, 2 * (groups + MIN_DF)), 3 * most + 100),
            "confirmatory_patients": Range(10, 3 * self.spec.parameters.confirmatory_patients + 50),
            "min_patients": Range(0, most),
            "futility": Range(0, 0.5),
            "go": Range(0.5, 0.999),
            "certainty": Range(0, 1),
            "final_go": Range(0, 0.95),
            "placebo_floor": Range(0, 0.5),
            "alpha": Range(0.001, 0.2),
        }.get(name)

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        """With an estimated variance, the size of the test rests on no true value."""
        known = self.spec.trial.sigma
        return [{"sigma": (known / _SIGMA_DOUBT, known * _SIGMA_DOUBT)}] if known else []

    # Real and example trials

    def layout(self) -> Layout:
        *readings, outcome = (endpoint.columns()[0] for endpoint in self.plan.endpoints)
        columns = [outcome, *(column._replace(optional=True) for column in readings)]
        columns += [ENTRY, Column("stage", "number", optional=True)]
        return Layout(self.plan.groups, columns, list(map(dose_label, self.spec.trial.doses[1:])))

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        from phase23.designs.dose_ranging.analysis import analyze

        return analyze(self.plan, data, options)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        from phase23.designs.dose_ranging.examples import examples
        from phase23.designs.dose_ranging.simulation import TrialBatch, stage_keys

        keys = stage_keys(rng, trials)[:, :count].copy()
        return examples(TrialBatch(self.plan, truth, keys)) if keys.size else []

    # Words, tables and figures

    def rules(self) -> Sequence[str]:
        return list(description.rules(self.plan, self.spec.time_unit))

    def synopsis(self) -> DoseRangingSynopsis:
        return DoseRangingSynopsis(self.plan, self.spec.time_unit, self.spec.comparators)

    def caveats(self, method: Method) -> Sequence[str]:
        return list(description.caveats(self.plan, method))

    def result_tables(self, estimates: Estimates) -> Sequence[Table]:
        return description.result_tables(self.plan, self.spec.scenarios, estimates)

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        from phase23.designs.dose_ranging.figures import report_figures

        return list(report_figures(self.plan, self.spec.scenarios, estimates, examples))
