"""The posterior of one trial's data, from a long Markov chain."""

import math
from typing import NamedTuple

import numpy as np

from phase23.designs.inoue.model import NO_PARENT
from phase23.designs.inoue.numerics.chain import empty_chain, fill_sample, start_chain
from phase23.designs.inoue.numerics.proposal import empty_proposal, fit_proposal
from phase23.designs.inoue.patients import KnownPatients, tally_patients
from phase23.designs.inoue.setup import tree_of
from phase23.designs.inoue.spec import Trial
from phase23.protocol.exhibits import Table

Summaries = dict[str, dict[str, float]]  # by parameter: the median, low and high

_BATCHES = 100
_MOST_SUMMARIZED = 50_000  # draws
_LOG_LIMIT = 300  # a vague prior can leave a mean survival beyond any float


class SampledProbability(NamedTuple):
    value: float
    error: float


class Posterior:
    def __init__(self, trial: Trial, patients: KnownPatients, key: np.uint64, draws: int) -> None:
        self.trial, self.tree = trial, tree_of(trial)
        tally = tally_patients(self.tree, patients)
        fit, chain = empty_proposal(self.tree), empty_chain(self.tree)
        fit_proposal(self.tree, tally, fit)
        start_chain(self.tree, tally, chain, fit.mode, key)
        self.logs = np.empty((draws, len(fit.mode) + 2))
        fill_sample(self.tree, tally, chain, self.logs)

    def superiority(self) -> SampledProbability:
        """Pr(Δ > 0), with its standard error by batch means."""
        batches = (self.logs[:, -1] > self.logs[:, -2]).reshape(_BATCHES, -1).mean(axis=1)
        error = math.hypot(batches.std(ddof=1) / math.sqrt(_BATCHES), 1 / len(self.logs))
        return SampledProbability(float(batches.mean()), error)

    def summaries(self) -> Summaries:
        """Medians and 95% intervals: a mean survival need not have a posterior mean."""
        logs = self.logs[:_MOST_SUMMARIZED]
        parents = np.append(self.tree.parent, [NO_PARENT] * 2)
        ratios = logs - np.where(parents == NO_PARENT, 0, logs[:, parents])
        values = np.exp(ratios.clip(max=_LOG_LIMIT))
        values = np.column_stack([values, values[:, -1] - values[:, -2]])
        quantiles = np.quantile(values, [0.5, 0.025, 0.975], axis=0).T.tolist()
        return {
            name: dict(zip(("median", "low", "high"), row, strict=True))
            for name, row in zip(self._names(), quantiles, strict=True)
        }

    def _names(self) -> list[str]:
        outcomes = self.trial.outcomes
        return [
            "lambda_0",
            "lambda_1",
            *(f"gamma[{name}]" for name in outcomes[1:]),
            "eta_0",
            *(f"{kind}[{name}]" for kind in ("eta", "pi_S", "pi_E") for name in outcomes),
            *(f"beta[{name}]" for name in self.trial.covariates),
            *("mean_S", "mean_E", "delta"),
        ]


def summary_table(summaries: Summaries) -> Table:
    return Table(
        "Posterior",
        ("Parameter", "Median", "2.5%", "97.5%"),
        [(name, *row.values()) for name, row in summaries.items()],
        note="mean_S and mean_E are mean survival with covariates at 0; delta is their difference.",
    )
