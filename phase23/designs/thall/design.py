"""The design as the rest of phase23 sees it."""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from phase23.designs.thall import checks, description, nulls
from phase23.designs.thall.cutoffs import passes
from phase23.designs.thall.scenario import nearby_nulls, powered_arms
from phase23.designs.thall.spec import ThallSpec, Truth
from phase23.designs.thall.synopsis import ThallSynopsis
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
    Elicited,
    ErrorControl,
    Estimates,
    Given,
    Method,
    Outcomes,
    Records,
    Region,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Array, Bools

if TYPE_CHECKING:
    from phase23.designs.thall.simulation import ScenarioTrials

_NATURAL_RANGES = {
    "M1": Range(5, 200),
    "M2": Range(5, 400),
    "r1": Range(1e-3, 1e3),
    "r2": Range(1e-2, 1e4),
    "min_pr_target": Range(1e-4, 0.9),
}


class Thall(Design[ThallSpec, Truth]):
    spec_model = ThallSpec
    glossary = {
        "power": (
            "An arm in the target set is selected and declared better. Where no arm is in it, "
            "those count that beat the standard in one respect and are no worse in the other."
        ),
        "early_stop": "The trial stops after stage 1.",
        "events": "Events seen by the end, in all arms.",
        "patients_stage1": "Patients enrolled by the stage 1 decision.",
        "patients_stage2": "Patients enrolled after it, in the trials that go on.",
        "select_N": "Arm N goes on to stage 2.",
        "unreached": (
            "A stage could not have its events within max_patients or max_duration, "
            "and was analysed with those that it had."
        ),
        "posterior_failed": "A posterior could not be computed, and the trial ended negative.",
    }
    alarms = ("unreached", "posterior_failed")
    analysis_options = ("stage", "selected", "replay")

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "reference")

    def problems(self) -> Iterator[Problem]:
        return checks.problems(self.spec)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.spec)

    def derived(self) -> dict[str, Any]:
        return description.derived(self.spec.trial)

    def metrics(self) -> Sequence[str]:
        arms = range(1, self.spec.trial.arms + 1)
        return [
            *("reject", "power", "early_stop", "patients", "patients_stage1", "patients_stage2"),
            *("events", "duration"),
            *(f"select_{arm}" for arm in arms),
            *(f"reject_{arm}" for arm in arms),
            *self.alarms,
        ]

    def error_control(self) -> ErrorControl:
        return nulls.ERROR_CONTROL

    def true_nulls(self, truth: Truth) -> Sequence[bool]:
        return nulls.true_nulls(self.spec.trial, truth)

    def regime(self, truth: Truth) -> Hashable:
        return tuple(self.true_nulls(truth)), tuple(powered_arms(self.spec.trial, truth))

    def chunk_size(self, method: Method) -> int:
        return 10 if method == "reference" else 2000

    def _simulation(self, truth: Truth, trials: int, rng: Generator) -> "ScenarioTrials":
        from phase23.designs.thall.simulation import ScenarioTrials

        return ScenarioTrials(self.spec, truth, trials, rng)

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return self._simulation(truth, trials, rng).tuned(math.log(self.spec.parameters.r1), {})

    def record(
        self, truth: Truth, trials: int, rng: Generator, ranges: Mapping[str, Range]
    ) -> Records:
        return self._simulation(truth, trials, rng).tuned(-math.inf, ranges)

    def record_roughly(
        self, truth: Truth, trials: int, rng: Generator, ranges: Mapping[str, Range]
    ) -> Records:
        return self._simulation(truth, trials, rng).tuned(-math.inf, ranges, is_rough=True)

    def reference(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return self._simulation(truth, trials, rng).by_mcmc()

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        return self._simulation(truth, trials, rng).examples(count)

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        return self.decide_some(records, truth, self.metrics())

    def decide_some(self, records: Records, truth: Truth, metrics: Collection[str]) -> Outcomes:
        go_on = passes(1, records["log_ratio_1"], records["log_target_1"], self.spec.parameters)
        reject = go_on & passes(
            2, records["log_ratio_2"], records["log_target_2"], self.spec.parameters
        )
        power = np.zeros_like(reject)
        for arm in powered_arms(self.spec.trial, truth):
            power |= reject & (records["best"] == arm)
        usual: Outcomes = {
            "reject": reject,
            "power": power,
            "early_stop": ~go_on,
            "patients": _at_the_end(records, "patients", go_on),
        }
        if usual.keys() >= set(metrics):
            return usual
        best = {arm: records["best"] == arm for arm in range(1, self.spec.trial.arms + 1)}
        return {
            **usual,
            "patients_stage1": records["patients_1"],
            "patients_stage2": Given(records["patients_2"] - records["patients_1"], go_on),
            "events": _at_the_end(records, "events", go_on),
            "duration": _at_the_end(records, "time", go_on),
            **{f"select_{arm}": go_on & chosen for arm, chosen in best.items()},
            **{f"reject_{arm}": reject & chosen for arm, chosen in best.items()},
            "unreached": records["unreached_1"] | (go_on & records["unreached_2"]),
            "posterior_failed": records["failed_1"] | (go_on & records["failed_2"]),
        }

    def cutoffs(self) -> Sequence[str]:
        return ("r1", "r2", "min_pr_target")

    def most_trials(self) -> int:
        return 360_000

    def natural_range(self, name: str) -> Range | None:
        return _NATURAL_RANGES.get(name)

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        return nearby_nulls(self.spec.trial, truth)

    def layout(self) -> Layout:
        trial = self.spec.trial
        used = {effect.covariate for effect in trial.priors.effects()}
        delay = trial.toxicity_window if trial.pending_toxicity == "excluded" else 0
        outcomes = [
            Column("time", "time"),
            Column("event", "binary"),
            Column("toxicity", "binary", pending=True, delay=delay),
        ]
        covariates = [
            Column(
                name,
                "binary" if trial.population.is_binary(name) else "number",
                pending=name not in used,
                optional=name not in used,
            )
            for name in trial.population.names()
        ]
        return Layout(trial.arms + 1, [*outcomes, *covariates, ENTRY], arms_alike=True)

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        from phase23.designs.thall.analysis import analyze

        return analyze(self.spec, data, options, rng)

    def elicit(self) -> Elicited:
        from phase23.designs.thall.elicitation import elicit

        return elicit(self.spec.trial)

    def rules(self) -> Sequence[str]:
        return list(description.rules(self.spec))

    def synopsis(self) -> ThallSynopsis:
        return ThallSynopsis(self.spec)

    def caveats(self, method: Method) -> Sequence[str]:
        return list(description.caveats(self.spec, method))

    def warnings(self, estimates: Estimates) -> Sequence[str]:
        return list(checks.warnings(self.spec, estimates))

    def tables(self) -> Sequence[Table]:
        return [description.target_table(self.spec.trial)]

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return description.figures(self.spec, estimates)


def _at_the_end(records: Records, name: str, go_on: Bools) -> Array:
    """A total that only grows, at the last stage run. In place, it is quicker than `np.where`."""
    total = go_on.astype(records[f"{name}_2"].dtype)
    total *= records[f"{name}_2"]
    return np.maximum(total, records[f"{name}_1"], out=total)
