"""The allocation design behind the protocol."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.random import Generator

from phase23.designs.allocation import checks, description, nulls
from phase23.designs.allocation.plan import Status, look_flags, plan_of, rejected, starting_arms
from phase23.designs.allocation.spec import AllocationSpec, Equal, Truth
from phase23.designs.allocation.synopsis import AllocationSynopsis
from phase23.protocol.data import (
    ENTRY,
    AnalysisOptions,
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
from phase23.stats.accrual import entry_times
from phase23.stats.arrays import Array
from phase23.trial.binary_history import REPORTED_AFTER
from phase23.trial.binary_outcomes import (
    LOSS_CAVEAT,
    LOSS_RULE,
    DrawnPatients,
    loses_outcomes,
    loss_chances,
    outcome_columns,
)


class Allocation(Design[AllocationSpec, Truth]):
    spec_model = AllocationSpec
    analysis_options = ("previous", "dropped", "interim", "final")
    glossary = {
        "reject": "Some arm graduates, or beats the control at the final analysis.",
        "power": "A truly best arm is found better than the control; 0 where none is better.",
        "familywise_error": "Some arm that is no better than the control is found better.",
        "early_stop": "The trial ends before it has enrolled `max_patients`.",
        "successes": "Enrolled patients who respond, whether or not that is recorded.",
        "lost": "Enrolled patients whose outcome is never obtained.",
        "success_rate": "The share of a trial's patients who respond.",
        "reject_N": "Arm N graduates, or beats the control at the final analysis.",
        "graduate_N": "Arm N graduates at an interim look.",
        "drop_N": "Arm N is dropped at an interim look.",
        "patients_control": "Patients on the control.",
        "patients_N": "Patients on arm N.",
        "successes_control": "Patients on the control who respond.",
        "successes_N": "Patients on arm N who respond.",
    }

    # The spec

    def problems(self) -> Iterator[Problem]:
        return checks.problems(self.spec)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.spec)

    @cached_property
    def has_losses(self) -> bool:
        return any(map(loses_outcomes, self.spec.scenarios.values()))

    def metrics(self) -> Sequence[str]:
        arms = range(1, self.spec.trial.arm_count + 1)
        return [
            *("reject", "power", "familywise_error", "early_stop"),
            *("patients", "successes", "success_rate", "duration"),
            *(["lost"] if self.has_losses else []),
            *(f"{event}_{arm}" for event in ("reject", "graduate", "drop") for arm in arms),
            *(
                f"{count}_{arm}"
                for count in ("patients", "successes")
                for arm in ("control", *arms)
            ),
        ]

    def headline(self) -> Sequence[str]:
        return ("power", "familywise_error", "patients", "success_rate", "duration")

    def comparators(self) -> Mapping[str, Procedure[Truth]]:
        return {name: self._equal(comparator) for name, comparator in self.spec.comparators.items()}

    def _equal(self, comparator: Equal) -> "Allocation":
        spec = self.spec
        superiority = comparator.superiority or spec.parameters.superiority
        parameters = spec.parameters.model_copy(update={"exponent": 0, "superiority": superiority})
        trial = spec.trial.model_copy(update={"control_floor": 0})
        return Allocation(spec.model_copy(update={"trial": trial, "parameters": parameters}))

    # Hypotheses

    def error_control(self) -> ErrorControl:
        return nulls.ERROR_CONTROL

    def true_nulls(self, truth: Truth) -> Sequence[bool]:
        return list(map(bool, nulls.no_better(self.spec.trial, truth)))

    def partial_nulls(self, truth: Truth) -> Mapping[str, Truth]:
        return nulls.partial_nulls(self.spec.trial, truth)

    def regime(self, truth: Truth) -> Hashable:
        return tuple(self.true_nulls(truth)), tuple(nulls.truly_best(self.spec.trial, truth))

    # Operating characteristics

    @property
    def methods(self) -> Sequence[Method]:
        if self.spec.trial.comparison == "stratified":  # it has no posterior to sample
            return ("simulation",)
        return ("simulation", "reference")

    def chunk_size(self, method: Method) -> int:
        if method == "reference":
            return 20
        return 2000 if self.spec.parameters.max_patients <= 2000 else 50

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return _records(*self._run(truth, trials, rng))

    def reference(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return _records(*self._run(truth, trials, rng, self.spec.trial.reference.draws))

    def _run(
        self, truth: Truth, trials: int, rng: Generator, draws: int = 0
    ) -> tuple[Array, DrawnPatients]:
        from phase23.designs.allocation import conduct
        from phase23.stats.draws import trial_keys

        spec, keys = self.spec, trial_keys(rng, trials)
        entry = entry_times(spec.trial.accrual.process(), spec.parameters.max_patients, trials, rng)
        responds, lost = np.zeros((2, *entry.shape), bool)
        patients = DrawnPatients(entry, np.zeros_like(entry, np.int8), responds, lost)
        arms = np.tile(starting_arms(spec), (trials, 1))
        losses = loss_chances(truth, spec.trial.arm_count, spec.trial.delay)
        rates = conduct.TrueRates(nulls.true_rates(spec.trial, truth), float(truth.trend), losses)
        conduct.run_trials(plan_of(spec, draws), look_flags(spec), rates, keys, arms, patients)
        return arms, patients

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        trial, reject = self.spec.trial, rejected(self.spec, records)
        patients, successes = records["patients"].sum(axis=1), records["successes"].sum(axis=1)
        early = patients < self.spec.parameters.max_patients
        outcomes: Outcomes = {
            "reject": np.any(reject, axis=1),
            "power": np.any(reject[:, 1:][:, nulls.truly_best(trial, truth)], axis=1),
            "familywise_error": np.any(reject[:, 1:][:, nulls.no_better(trial, truth)], axis=1),
            "early_stop": early,
            "patients": patients,
            "successes": successes,
            "success_rate": successes / patients,
            "lost": patients - records["known"].sum(axis=1),
            "duration": records["time"] + self.spec.trial.delay * ~early,
        }
        by_arm = {
            "reject": reject,
            "graduate": records["status"] == Status.GRADUATED,
            "drop": records["status"] == Status.DROPPED,
            "patients": records["patients"],
            "successes": records["successes"],
        }
        for name, values in by_arm.items():
            outcomes |= {f"{name}_{arm or 'control'}": each for arm, each in enumerate(values.T)}
        return {metric: outcomes[metric] for metric in self.metrics()}

    # Calibration

    def cutoffs(self) -> Sequence[str]:
        # The interim cutoffs change who is randomized next, so they need new simulations.
        return ("superiority",)

    def natural_range(self, name: str) -> Range | None:
        groups = self.spec.trial.arm_count + 1
        return {
            "max_patients": Range(10 * groups, 300 * groups),
            "exponent": Range(0, 4),
            "efficacy": Range(0.9, 0.9999),
            "futility": Range(0, 0.5),
            "superiority": Range(0.5, 0.9999),
            "control_floor": Range(0, 0.5),
        }.get(name)

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        return nulls.nearby_nulls(self.spec.trial, truth)

    # Real and example trials

    def layout(self) -> Layout:
        trial = self.spec.trial
        columns = [*outcome_columns(trial.delay), REPORTED_AFTER, ENTRY]
        alike = len(set(trial.joins or ())) <= 1
        return Layout(trial.arm_count + 1, columns, trial.names, arms_alike=alike)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        from phase23.designs.allocation import analysis

        return analysis.analyze(self.spec, data, options)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        from phase23.designs.allocation.examples import example

        arms, patients = self._run(truth, trials, rng)
        return [
            example(self.spec, patients.history(trial, self.spec.trial.delay).select(slice(size)))
            for trial, size in enumerate(arms["patients"][:count].sum(axis=1))
        ]

    # Words and figures

    def rules(self) -> Sequence[str]:
        return [*description.rules(self.spec), *([LOSS_RULE] if self.has_losses else [])]

    def synopsis(self) -> AllocationSynopsis:
        return AllocationSynopsis(self.spec)

    def caveats(self, method: Method) -> Sequence[str]:
        return [
            *description.caveats(self.spec, method),
            *([LOSS_CAVEAT] if self.has_losses else []),
        ]

    def result_tables(self, estimates: Estimates) -> Sequence[Table]:
        return [description.arm_table(self.spec, estimates)]

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return list(description.figures(self.spec, estimates, examples))


def _records(arms: Array, patients: DrawnPatients) -> Records:
    """The arms at the end, and the time at which the last patient entered."""
    kept = ("status", "patients", "known", "superiority")
    time = patients.entry[np.arange(len(arms)), arms["patients"].sum(axis=1) - 1]
    successes = arms["successes"] + arms["lost_successes"]
    return {name: arms[name].copy() for name in kept} | {"successes": successes, "time": time}
