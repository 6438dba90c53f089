"""The three ways to run a scenario's trials. The same keys give them the same patients."""

from collections.abc import Sequence
from functools import partial

from numpy.random import Generator

from phase23.designs.thall import stepwise
from phase23.designs.thall.conduct import empty_cohort
from phase23.designs.thall.model import model_of, plan_of, world_of
from phase23.designs.thall.numerics.ratio import log_probabilities
from phase23.designs.thall.spec import ThallSpec, Truth
from phase23.designs.thall.trials import empty_looks, records_of, run_trials
from phase23.protocol.data import ExampleTrial
from phase23.protocol.design import Records
from phase23.stats.draws import trial_keys


class Simulation:
    def __init__(self, spec: ThallSpec, truth: Truth, trials: int, rng: Generator) -> None:
        self.spec, self.rng = spec, rng
        self.keys = trial_keys(rng, trials)
        self.model = model_of(spec.trial)
        self.plan, self.world = plan_of(spec.trial, spec.parameters), world_of(spec.trial, truth)
        self.cohort = empty_cohort(self.plan, self.world)
        self.follow = partial(stepwise.follow, self.plan, self.world, self.cohort, spec.parameters)

    def tuned(self, stop_below: float) -> Records:
        looks = empty_looks(len(self.keys))
        run_trials(self.plan, self.world, self.model, self.cohort, self.keys, stop_below, looks)
        return records_of(looks)

    def by_mcmc(self) -> Records:
        looks = empty_looks(len(self.keys))
        analyse = partial(
            stepwise.sampled_probabilities,
            model=self.model,
            draws=self.spec.trial.reference_draws,
            stream=trial_keys(self.rng, 1),
        )
        for trial, key in enumerate(self.keys):
            stepwise.write(self.follow(key, analyse), trial, looks)
        return records_of(looks)

    def examples(self, count: int) -> Sequence[ExampleTrial]:
        analyse = partial(log_probabilities, model=self.model)
        names, parameters = self.spec.trial.population.names(), self.spec.parameters
        return [
            stepwise.example(self.follow(key, analyse), self.cohort, names, parameters)
            for key in self.keys[:count]
        ]
