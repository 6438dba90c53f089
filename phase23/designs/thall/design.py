"""The design as the rest of phase23 sees it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.random import Generator

from phase23.designs.common.goal import Range
from phase23.designs.common.protocol import Design, Given, Method, Outcomes, Records
from phase23.designs.thall.scenario import differing_arms
from phase23.designs.thall.spec import ThallSpec, Truth


class Thall(Design[ThallSpec, Truth]):
    spec_model = ThallSpec
    glossary = {
        "power": "An arm whose true pair differs from the standard's is selected and rejected.",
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

    def metrics(self) -> Sequence[str]:
        arms = range(1, self.spec.trial.arms + 1)
        return [
            *("reject", "power", "early_stop", "patients", "patients_stage1", "patients_stage2"),
            *("events", "duration"),
            *(f"select_{arm}" for arm in arms),
            *(f"reject_{arm}" for arm in arms),
            *self.alarms,
        ]

    def chunk_size(self, method: Method) -> int:
        return 10 if method == "reference" else 2000

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return self._run(truth, trials, rng, math.log(self.spec.parameters.r1))

    def record(
        self, truth: Truth, trials: int, rng: Generator, ranges: Mapping[str, Range]
    ) -> Records:
        return self._run(truth, trials, rng, None)

    def _run(self, truth: Truth, trials: int, rng: Generator, log_r1: float | None) -> Records:
        from phase23.designs.thall.model import model_of, plan_of, world_of
        from phase23.designs.thall.trials import run_trials
        from phase23.stats.draws import trial_keys

        trial = self.spec.trial
        plan, world = plan_of(trial, self.spec.parameters), world_of(trial, truth)
        return run_trials(plan, world, model_of(trial), trial_keys(rng, trials), log_r1)

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        """Equations 5 and 6."""
        parameters = self.spec.parameters
        go_on = records["log_ratio_1"] > math.log(parameters.r1)
        reject = go_on & (records["log_ratio_2"] > math.log(parameters.r2))
        best = {arm: records["best"] == arm for arm in range(1, self.spec.trial.arms + 1)}
        power = np.zeros_like(reject)
        for arm in differing_arms(self.spec.trial, truth):
            power |= reject & best[arm]
        stage2 = records["patients_2"] - records["patients_1"]
        return {
            "reject": reject,
            "power": power,
            "early_stop": ~go_on,
            "patients": records["patients_1"] + go_on * stage2,
            "patients_stage1": records["patients_1"],
            "patients_stage2": Given(stage2, go_on),
            "events": np.maximum(records["events_1"], go_on * records["events_2"]),
            "duration": np.maximum(records["time_1"], go_on * records["time_2"]),
            **{f"select_{arm}": go_on & chosen for arm, chosen in best.items()},
            **{f"reject_{arm}": reject & chosen for arm, chosen in best.items()},
            "unreached": records["unreached_1"] | (go_on & records["unreached_2"]),
            "posterior_failed": records["failed_1"] | (go_on & records["failed_2"]),
        }

    def cutoffs(self) -> Sequence[str]:
        return ("r1", "r2")

    def natural_range(self, name: str) -> Range | None:
        ranges = {
            "r1": Range(1e-3, 1e3),
            "r2": Range(1e-2, 1e4),
            "M1": Range(5, 200),
            "M2": Range(5, 400),
        }
        return ranges.get(name)

    def rules(self) -> Sequence[str]:
        return ()
