"""The three ways to run a scenario's trials. The same keys give them the same patients."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from numpy.random import Generator

from phase23.designs.thall import stepwise
from phase23.designs.thall.conduct import empty_roster
from phase23.designs.thall.examples import example
from phase23.designs.thall.model import model_of, plan_of, true_model_of
from phase23.designs.thall.numerics.ratio import ACCEPTED, EVERYWHERE, Concern, log_probabilities
from phase23.designs.thall.numerics.sampled import reference_probabilities
from phase23.designs.thall.spec import Parameters, ThallSpec, Truth
from phase23.designs.thall.trials import empty_records, records_of, run_trials
from phase23.protocol.data import ExampleTrial
from phase23.protocol.design import Records
from phase23.protocol.goal import Range
from phase23.stats.draws import trial_keys

# While a search ranges over cutoffs, it accepts this bound on the error of log R. The trials that
# confirm its result do not.
_ACCEPTED_IN_A_SEARCH = 1.0


class ScenarioTrials:
    def __init__(self, spec: ThallSpec, truth: Truth, trials: int, rng: Generator) -> None:
        self.spec, self.rng = spec, rng
        self.keys = trial_keys(rng, trials)
        self.model = model_of(spec.trial)
        self.plan = plan_of(spec.trial, spec.parameters, truth)
        self.true_model = true_model_of(spec.trial, truth)
        self.roster = empty_roster(self.plan, self.true_model)
        self.follow = partial(
            stepwise.follow, self.plan, self.true_model, self.roster, spec.parameters
        )

    def tuned(
        self, stop_below: float, ranges: Mapping[str, Range], is_rough: bool = False
    ) -> Records:
        accepted = _ACCEPTED_IN_A_SEARCH if is_rough else ACCEPTED
        concerns = _concerns(self.spec.parameters, ranges, accepted)
        stages = empty_records(len(self.keys))
        run_trials(
            self.plan,
            self.true_model,
            self.model,
            self.roster,
            self.keys,
            concerns,
            stop_below,
            stages,
        )
        return records_of(stages)

    def by_mcmc(self) -> Records:
        stages = empty_records(len(self.keys))
        analyse = partial(
            reference_probabilities,
            model=self.model,
            draws=self.spec.trial.reference_draws,
            stream=trial_keys(self.rng, 1),
        )
        for trial, key in enumerate(self.keys):
            stepwise.write(self.follow(key, analyse), trial, stages)
        return records_of(stages)

    def examples(self, count: int) -> Sequence[ExampleTrial]:
        analyse = partial(log_probabilities, model=self.model, concern=EVERYWHERE)
        return [
            example(self.follow(key, analyse), self.roster, self.spec) for key in self.keys[:count]
        ]


def _concerns(
    parameters: Parameters, ranges: Mapping[str, Range], accepted: float
) -> tuple[Concern, Concern]:
    """By stage: the cutoffs as they stand, or as far as they are searched."""

    def log_range(name: str) -> tuple[float, float]:
        ends = ranges[name][:2] if name in ranges else [getattr(parameters, name)] * 2
        low, high = (math.log(end) if end else -math.inf for end in ends)
        return low, high

    return (
        Concern(*log_range("r1"), -math.inf, -math.inf, accepted),
        Concern(*log_range("r2"), *log_range("min_pr_target"), accepted),
    )
