"""The Inoue design behind the common protocol."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.inoue import checks, description, nulls, setup
from phase23.designs.inoue.comparators import bound_problems, comparators_of
from phase23.designs.inoue.model import (
    Endings,
    Paths,
    Ranges,
    Ruling,
    TrialPlan,
    empty_paths,
)
from phase23.designs.inoue.spec import InoueSpec, Parameters, Truth
from phase23.designs.inoue.synopsis import InoueSynopsis
from phase23.errors import InputError
from phase23.protocol.data import (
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
    Given,
    Method,
    Outcomes,
    Procedure,
    Records,
    Region,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem
from phase23.trial.binary_outcomes import LOST


class Inoue(Design[InoueSpec, Truth]):
    spec_model = InoueSpec
    glossary = {
        "reject": "The trial concludes that the experimental arm has the longer survival.",
        "power": "The same where its true mean survival is longer; 0 where it is not.",
        "familywise_error": "The same where it is not longer; 0 where it is.",
        "events": "Deaths seen by the end.",
        "responses": "Patients enrolled who live to have an outcome other than the first.",
        "expanded": "Phase III is organized.",
        "expansion_time": "When that is decided, among the trials that expand.",
        "futile": "The futility rule stops the trial.",
        "unexpanded": "The trial stops because it has not expanded by the last phase II look.",
        "inconclusive": "The trial reaches its last look and misses the efficacy cutoff.",
        "expand_N": "The trial decides at look N to organize phase III.",
        "harm": "A comparator concludes that the experimental arm has the shorter survival.",
    }
    analysis_options = ("look", "previous", "held_at", "expanded_at", "replay", "interim", "final")

    @cached_property
    def plan(self) -> TrialPlan:
        return setup.plan_of(self.spec.trial)

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "reference")

    def chunk_size(self, method: Method) -> int:
        return 4 if method == "reference" else max(10_000 // max(self.plan.draws, 50), 1)

    def problems(self) -> Iterator[Problem]:
        found = list(checks.problems(self.spec))
        yield from found or bound_problems(self.spec)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.spec)

    def metrics(self) -> Sequence[str]:
        looks = range(1, len(self.plan.looks) + 1)
        return [
            *("reject", "power", "familywise_error", "early_stop"),
            *("patients", "events", "duration", "responses"),
            *("expanded", "expansion_time", "futile", "unexpanded", "inconclusive"),
            *(f"expand_{look}" for look in looks[: self.plan.phase2_looks]),
            *(f"{reason}_{look}" for reason in ("efficacy", "futility") for look in looks),
        ]

    def headline(self) -> Sequence[str]:
        return ("duration", "patients", "responses", "events", "reject")

    def comparators(self) -> Mapping[str, Procedure[Truth]]:
        return comparators_of(self.spec)

    def derived(self) -> dict[str, Any]:
        return description.derived(self.spec)

    # Hypotheses

    def error_control(self) -> ErrorControl:
        return nulls.ERROR_CONTROL

    def true_nulls(self, truth: Truth) -> Sequence[bool]:
        return (nulls.is_null(self.spec.trial, truth),)

    def partial_nulls(self, truth: Truth) -> Mapping[str, Truth]:
        return nulls.least_favourable(self.spec, truth)

    # Simulation

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        return self.record(truth, trials, rng, {})

    def record(
        self, truth: Truth, trials: int, rng: Generator, ranges: Mapping[str, Range]
    ) -> Records:
        from phase23.designs.inoue.trials import forecaster_of, record_trials
        from phase23.stats.draws import trial_keys

        trial, served = self.spec.trial, self._ranges(ranges)
        paths = empty_paths(trials, self.plan, served)
        forecaster = forecaster_of(setup.tree_of(trial), self.plan, served, lazy=True)
        record_trials(forecaster, setup.true_model_of(trial, truth), trial_keys(rng, trials), paths)
        return paths._asdict()

    def reference(self, truth: Truth, trials: int, rng: Generator) -> Records:
        from phase23.designs.inoue.reference import Gibbs, Reference, reference_trials
        from phase23.stats.draws import trial_keys

        trial, served = self.spec.trial, self._ranges({})
        paths = empty_paths(trials, self.plan, served)
        gibbs = Gibbs(**trial.reference.model_dump())
        design = Reference(setup.tree_of(trial), self.plan, served.low, gibbs)
        reference_trials(design, setup.true_model_of(trial, truth), trial_keys(rng, trials), paths)
        return paths._asdict()

    def _ranges(self, ranges: Mapping[str, Range]) -> Ranges:
        lows = {name: extent.low for name, extent in ranges.items()}
        highs = {name: extent.high for name, extent in ranges.items()}
        ends = (setup.with_values(self.spec.parameters, values) for values in (lows, highs))
        return Ranges(*(setup.cutoffs_of(self.spec.trial, end, self.plan) for end in ends))

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        endings = self._endings(records)
        return self._overall(endings, truth) | self._by_look(endings)

    def decide_some(self, records: Records, truth: Truth, metrics: Collection[str]) -> Outcomes:
        endings = self._endings(records)
        overall = self._overall(endings, truth)
        return overall if overall.keys() >= set(metrics) else overall | self._by_look(endings)

    def _endings(self, records: Records) -> Endings:
        from phase23.designs.inoue.rules import follow_paths

        paths = Paths(**records)
        cutoffs = setup.cutoffs_of(self.spec.trial, self.spec.parameters, self.plan)
        if not paths.can_serve(cutoffs):
            raise InputError("These records were made for other cutoffs.")
        return follow_paths(paths, cutoffs)

    def _overall(self, endings: Endings, truth: Truth) -> dict[str, Any]:
        branch, look, ruling, (patients, deaths, responses) = endings
        times, reject, expanded = self.plan.looks, ruling == Ruling.EFFICACY, look > branch
        is_null = nulls.is_null(self.spec.trial, truth)
        return {
            "reject": reject,
            "power": reject & (not is_null),
            "familywise_error": reject & is_null,
            "early_stop": look < len(times) - 1,
            "patients": patients,
            "events": deaths,
            "duration": times[look],
            "responses": responses,
            "expanded": expanded,
            "expansion_time": Given(times[branch], expanded),
            "futile": ruling == Ruling.FUTILITY,
            "unexpanded": ruling == Ruling.UNEXPANDED,
            "inconclusive": ruling == Ruling.INCONCLUSIVE,
        }

    def _by_look(self, endings: Endings) -> dict[str, Any]:
        branch, look, ruling, _ = endings
        ended, reject = (
            np.arange(len(self.plan.looks))[:, None] == look,
            ruling == Ruling.EFFICACY,
        )
        started = (np.arange(self.plan.phase2_looks)[:, None] == branch) & (look > branch)
        by_look = {"expand": started, "efficacy": ended & reject, "futility": ended & ~reject}
        return {
            f"{name}_{number}": row
            for name, rows in by_look.items()
            for number, row in enumerate(rows, 1)
        }

    # Calibration

    def cutoffs(self) -> Sequence[str]:
        return [name + end for name in Parameters.model_fields for end in ("", ".first", ".last")]

    def most_trials(self) -> int:
        return 800 * self.chunk_size("simulation")

    def natural_range(self, name: str) -> Range | None:
        share = 1 / self.plan.draws
        return {
            "superiority": Range(0.9, 0.999, 0.0005),
            "efficacy": Range(0.6, 1, share),
            "futility": Range(0, 0.5, share),
            "expand": Range(0, 1, share),
        }.get(name.partition(".")[0])

    def nearby_nulls(self, truth: Truth) -> Sequence[Region]:
        return list(nulls.nearby(truth))

    # Real and example trials

    def layout(self) -> Layout:
        trial = self.spec.trial
        outcome = Column("outcome", "category", trial.outcomes, True, trial.outcome_time)
        course = [Column("entry", "time"), Column("time", "time"), Column("event", "binary")]
        covariates = [Column(name, "binary") for name in trial.covariates]
        lost = [] if LOST.name in map(str.casefold, trial.covariates) else [LOST]
        return Layout(2, [*course, outcome, *covariates, *lost])

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        from phase23.designs.inoue.analysis import analyze

        return analyze(self.spec, data, options, rng)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        from phase23.designs.inoue.examples import example_trial
        from phase23.stats.draws import trial_keys

        return [example_trial(self.spec, truth, key) for key in trial_keys(rng, trials)[:count]]

    # Words, tables and figures

    def rules(self) -> Sequence[str]:
        return description.rules(self.spec)

    def synopsis(self) -> InoueSynopsis:
        return InoueSynopsis(self.spec)

    def caveats(self, method: Method) -> Sequence[str]:
        return description.caveats(self.spec, method)

    def tables(self) -> Sequence[Table]:
        return [description.cutoff_table(self.spec)]

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return description.figures(self.spec, examples)
