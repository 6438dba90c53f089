"""Judging a proposal on fresh trials, by a fixed sequence of tests.

The designs of a ladder are tested from the safest on, and the last one before the first failure is
taken. For that one to break a limit, the first design on the ladder that breaks any must have
passed the test of that limit. So one test's level bounds the chance, however wrong the search was.
"""

from collections.abc import Mapping
from typing import NamedTuple

from phase23.evaluation.judgement import Examination, Judgement
from phase23.evaluation.proof_check import vouched, with_proofs_vouching
from phase23.evaluation.space import Values
from phase23.evaluation.verdicts import verdicts_on, weighted_scenarios
from phase23.protocol.design import quantile_metrics
from phase23.results.tally import Tally
from phase23.running.evaluate import Summaries
from phase23.search.bench import Batch, Bench
from phase23.search.proposal import Proposal, Search
from phase23.search.scoring import Reading


class Confirmation(NamedTuple):
    bench: Bench
    search: Search
    proposal: Proposal
    confidence: float | None
    number: int  # from 1

    @property
    def stream(self) -> str:
        return f"confirm {self.number}"

    @property
    def title(self) -> str:
        return "Confirming again" if self.number > 1 else "Confirming"

    def climb(self) -> tuple[Values, list[Reading]]:
        """The design to judge, and what its trials have shown of every rung."""
        ladder, bench = self.proposal.ladder, self.bench
        if len(ladder) == 1 or "reference" in bench.methods.values():
            return ladder[0], []
        metrics = sorted({need.metric for need in self.search.demands.needs})
        if bench.has_dear_trials:  # else the rung that is chosen runs again, for its other metrics
            metrics += [*bench.design.metrics(), *quantile_metrics()]
        batch = Batch(ladder, self.proposal.trials, self.stream)
        found = bench.simulate([batch], metrics, self.title)
        exact = bench.exactly(
            ladder, (one.scenario for one in self.search.demands.needs), self.title
        )
        readings = [
            Reading(values, (simulated or {}) | (calculated or {}), self.stream)
            for values, simulated, calculated in zip(ladder, found, exact, strict=True)
        ]
        chosen = ladder[0]
        for reading in readings:
            if not self._passes(reading):
                break
            chosen = reading.values
        return chosen, readings

    def judge(self, examination: Examination, known: Summaries) -> Judgement:
        """On the trials of the ladder. What is `known` with every metric is not run again."""
        evaluator, goal = self.bench.evaluator, self.search.demands.written
        metrics = set(examination.design.metrics())
        whole = {
            name: one
            for name, one in known.items()
            if isinstance(one.source, Tally) and metrics <= set(one.source.names)
        }
        judgement = examination.judge(
            evaluator.aside(self.stream),
            self.confidence,
            self.title,
            self._trials(examination),
            [name for name in weighted_scenarios(goal.weights, ()) if name in self.bench.methods],
            whole,
        )
        return with_proofs_vouching(examination, judgement, self.search.demands.vouched)

    def _trials(self, examination: Examination) -> Mapping[str, int]:
        """A point that the search has not held gets as many as any other of its region."""
        planned, scenario_of = self.proposal.trials, self.bench.evaluator.scenario_of
        most: dict[str, int] = {}
        for name, count in planned.items():
            most[scenario_of(name)] = max(most.get(scenario_of(name), 0), count)
        points = examination.points.items()
        return {one: most[name] for name, own in points if name in most for one in own} | {
            **planned
        }

    def _passes(self, reading: Reading) -> bool:
        demands = self.search.demands
        design = self.bench.problem.valid_design(reading.values)
        limits, summaries = demands.strict.limits, reading.summaries
        verdicts = verdicts_on(limits, summaries, self.confidence)
        return all(
            verdict.met
            or (limit in demands.vouched and vouched(design, limit, verdict, summaries).met)
            for limit, verdict in zip(limits, verdicts, strict=True)
        )
