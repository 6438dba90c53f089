"""The unit of work: one chunk of trials of one procedure in one scenario."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.random import Generator

from phase23.errors import RunError, TrialError
from phase23.protocol.design import AnyProcedure, Method
from phase23.results.tally import Tally
from phase23.running.rivals import Rivals
from phase23.running.shared import Shared
from phase23.running.streams import stream
from phase23.stats.arrays import Array

Arrays = dict[str, Array]


@dataclass(frozen=True)
class Job:
    """Trials `first` up to `trials` of a scenario. `first` is a multiple of the chunk size."""

    procedure: AnyProcedure | Shared[Rivals]
    label: str  # tells this procedure from the others of a run, for checkpoints
    scenario: str
    truth: Any
    seed: int
    purpose: str
    method: Method
    trials: int
    first: int = 0
    chunk_size: int | None = None  # the procedure's own, unless given
    stream: str | None = None  # given: share the random numbers of the scenario of this name

    @property
    def step(self) -> int:
        if self.chunk_size or isinstance(self.procedure, Shared):
            return self.chunk_size or self.trials
        return self.procedure.chunk_size(self.method)

    def chunks(self) -> Iterator["Chunk"]:
        step = self.step
        for start in range(self.first, self.trials, step):
            yield Chunk(self, start // step, min(step, self.trials - start))


class Chunk(NamedTuple):
    job: Job
    number: int
    trials: int

    @property
    def name(self) -> str:
        job = self.job
        identity = [job.label, job.scenario, job.seed, job.purpose, job.method]
        return json.dumps([*identity, self.number, self.trials])

    def rng(self) -> Generator:
        job = self.job
        return stream(job.seed, job.purpose, job.stream or job.scenario, self.number)

    def run(self) -> Arrays:
        """The tally of the outcomes."""
        try:
            return self._run()
        except TrialError as error:
            number = self.number * self.job.step + error.trial + 1
            raise RunError(
                f"Scenario {self.job.scenario}, trial {number:,}: {error.reason}"
            ) from None

    def _run(self) -> Arrays:
        job, procedure = self.job, self.job.procedure
        if isinstance(procedure, Shared):
            return procedure.value.tally(job.truth, self.trials, self.rng()).to_arrays()
        simulate = procedure.reference if job.method == "reference" else procedure.simulate
        records = simulate(job.truth, self.trials, self.rng())
        return Tally.of(procedure.decide(records, job.truth)).to_arrays()
