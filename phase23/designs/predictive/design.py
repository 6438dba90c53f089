"""The predictive design behind the protocol."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.predictive import analysis, description, simulation
from phase23.designs.predictive.enumeration import Enumeration
from phase23.designs.predictive.monitor import Monitor
from phase23.designs.predictive.search import distinct_rules
from phase23.designs.predictive.spec import PredictiveSpec, Priors, Truth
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
    Distribution,
    Estimates,
    ExactValues,
    Method,
    Outcomes,
    Procedure,
    Records,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.fields import MAX_LOOKS
from phase23.protocol.goal import Goal, Range
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Floats, Ints, total_chance
from phase23.trial.binary import (
    BetaPrior,
    DiscountedPrior,
    HierarchicalPrior,
    Prior,
    look_problems,
    prior_notes,
)

CUTOFFS = ("superiority", "alpha", "efficacy", "futility", "predictive_power")
# Forecasts of an extension, times the square of its size: about a minute of arithmetic.
MAX_EXTRAIM_WORK = 2e9


class Predictive(Design[PredictiveSpec, Truth]):
    spec_model = PredictiveSpec
    analysis_options = ("stage",)
    glossary = {
        "power": "The conclusion is positive, and the experimental arm is truly better.",
        "early_stop": "The trial stops at an interim look.",
        "extend": "Accrual is extended past the planned size.",
        "successes": "Enrolled patients who respond.",
    }

    @cached_property
    def monitor(self) -> Monitor:
        return Monitor(self.spec)

    @cached_property
    def enumeration(self) -> Enumeration:
        return Enumeration(self.monitor)

    # The spec

    def problems(self) -> Iterator[Problem]:
        trial, parameters = self.spec.trial, self.spec.parameters
        yield from look_problems(trial.looks, parameters.n)
        if len(self.monitor.looks) > MAX_LOOKS:
            yield Problem(("trial", "looks"), f"there may be at most {MAX_LOOKS} looks")
        if parameters.n < self.monitor.block:
            yield Problem(
                ("parameters", "n"), f"to fill both arms takes at least {self.monitor.block}"
            )
        if (parameters.superiority is None) == (parameters.alpha is None):
            message = "give one of `superiority` and `alpha`, for the final analysis"
            yield Problem(("parameters",), message)
        if trial.delay and not trial.accrual:
            yield Problem(("trial", "delay"), "a delay needs `trial.accrual`, such as {rate: 5}")
        if (parameters.futility or 0) > (parameters.efficacy or 1):
            yield Problem(("parameters", "futility"), "it must not lie above `efficacy`")
        for name, truth in self.spec.scenarios.items():
            if trial.standard is None and truth.response_control is None:
                yield Problem(
                    ("scenarios", name),
                    "a trial with a control arm needs `response_control`; for a single arm, give "
                    "the rate to beat as `trial.standard`",
                )
        yield from self._extraim_problems()

    def _extraim_problems(self) -> Iterator[Problem]:
        extraim, sizes = self.spec.trial.extraim, self.monitor.sizes
        if extraim is None:
            return
        if self.spec.parameters.predictive_power is None:
            yield Problem(("parameters",), "`extraim` needs a `predictive_power`, such as 0.8")
        forecasts = len(sizes) if extraim.extensions == 1 else len(sizes) ** 2 / 2
        if len(sizes) < 2:
            least = sizes.start + sizes.step
            yield Problem(
                ("trial", "extraim", "max_patients"), f"the first extension needs at least {least}"
            )
        elif len(sizes) > MAX_LOOKS or forecasts * sizes[-1] ** 2 > MAX_EXTRAIM_WORK:
            message = f"{len(sizes)} possible sizes are too many to weigh; give a larger `step`"
            yield Problem(("trial", "extraim"), message)

    def notes(self) -> Iterator[Problem]:
        trial, parameters = self.spec.trial, self.spec.parameters
        searched = self.spec.calibration.search if self.spec.calibration else {}
        given = {*searched, *(name for name, value in parameters if value)}
        stops = sorted(given & {"efficacy", "futility"})
        if trial.looks and not stops:
            yield Problem(("trial", "looks"), "has no effect without `efficacy` or `futility`")
        for name in stops if not trial.looks else ():
            yield Problem(("parameters", name), "has no effect without `trial.looks`")
        if "predictive_power" in given and not trial.extraim:
            yield Problem(("parameters", "predictive_power"), "has no effect without `extraim`")
        if trial.standard:
            yield from self._single_arm_notes()
        for arm, prior in trial.priors:
            yield from prior_notes(prior, ("trial", "priors", arm))

    def _single_arm_notes(self) -> Iterator[Problem]:
        trial, message = self.spec.trial, "has no effect, since `standard` makes a single-arm trial"
        if trial.allocation != 1:
            yield Problem(("trial", "allocation"), message)
        if trial.priors.control != BetaPrior():
            yield Problem(("trial", "priors", "control"), message)
        for name, truth in self.spec.scenarios.items():
            if truth.response_control is not None:
                yield Problem(("scenarios", name, "response_control"), message)

    def metrics(self) -> Sequence[str]:
        looks = range(1, len(self.monitor.looks) + 2)
        return [
            *("reject", "power", "early_stop"),
            *(["extend"] if self.spec.trial.extraim else []),
            *("patients", "successes"),
            *(["duration"] if self.spec.trial.accrual else []),
            *(f"{reason}_{look}" for reason in ("efficacy", "futility") for look in looks),
        ]

    def headline(self) -> Sequence[str]:
        usual = ("reject", "early_stop", "extend", "patients", "duration")
        return [metric for metric in usual if metric in self.metrics()]

    def comparators(self) -> Mapping[str, Procedure[Truth]]:
        priors = Priors(**{arm: _without_history(prior) for arm, prior in self.spec.trial.priors})
        trial = self.spec.trial.model_copy(update={"priors": priors})
        unborrowed = Predictive(self.spec.model_copy(update={"trial": trial}))
        return dict.fromkeys(self.spec.comparators, unborrowed)

    # Operating characteristics

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact")

    def chunk_size(self, method: Method) -> int:
        most = self.monitor.sizes[-1]
        return 100_000 if most <= 50 else 20_000 if most <= 200 else 2000

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        patients = simulation.draw_patients(self.monitor, truth, trials, rng)
        return simulation.record(self.monitor, patients)

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        column, reject = simulation.conduct(self.monitor, records)
        trials, last = np.arange(len(column)), len(self.monitor.looks)
        outcomes: Outcomes = {
            "reject": reject,
            "power": reject & self._is_better(truth),
            "early_stop": column < last,
            "extend": column > last,
            "patients": simulation.checkpoints(self.monitor)[column],
            "successes": records["successes"][trials, column].sum(axis=1),
            "duration": records["time"][trials, column] + self.spec.trial.delay * (column >= last),
        }
        last_look = np.minimum(column, last)
        for look in range(last + 1):
            outcomes[f"efficacy_{look + 1}"] = (last_look == look) & reject
            outcomes[f"futility_{look + 1}"] = (last_look == look) & ~reject
        return {metric: outcomes[metric] for metric in self.metrics()}

    def exact(self, truth: Truth) -> ExactValues:
        rates = (truth.response_control or 0.0, truth.response)
        endings = self.enumeration.endings(np.reshape(rates, (2, 1)))
        patients, efficacy, futility = map(np.ravel, zip(*endings, strict=True))
        chance, planned = efficacy + futility, self.spec.parameters.n
        waiting = self.spec.trial.delay * (patients >= planned)
        values: ExactValues = {
            "reject": total_chance(efficacy),
            "power": total_chance(efficacy) * self._is_better(truth),
            "early_stop": total_chance(chance[patients < planned]),
            "extend": total_chance(chance[patients > planned]),
            "patients": Distribution(patients.astype(float), chance),
            "successes": float(chance @ self._expected_successes(patients, rates)),
            "duration": Distribution(self.enumeration.entry[patients - 1] + waiting, chance),
        }
        last = len(self.monitor.looks)
        for reason, chances in (("efficacy", efficacy), ("futility", futility)):
            by_look = [*chances[:last], total_chance(chances[last:])]
            values |= {f"{reason}_{look}": float(each) for look, each in enumerate(by_look, 1)}
        return {metric: values[metric] for metric in self.metrics()}

    def _expected_successes(self, patients: Ints, rates: Sequence[float]) -> Floats:
        """Their mean over endings is the expected number of successes, by Wald's identity."""
        return np.array([self.monitor.split(size) for size in patients]) @ rates

    def _is_better(self, truth: Truth) -> bool:
        return truth.response > (self.spec.trial.standard or truth.response_control or 0)

    def exact_misfit(self, truth: Truth) -> str | None:
        accrual = self.spec.trial.accrual
        if accrual is None or accrual.arrivals == "even":
            return None
        return "the enumeration takes arrivals to be even, and the spec's are Poisson"

    def derived(self) -> dict[str, Any]:
        return description.derived(self.enumeration)

    # Calibration

    def cutoffs(self) -> Sequence[str]:
        return CUTOFFS

    def natural_range(self, name: str) -> Range | None:
        block = self.monitor.block
        return {
            "n": Range(block, 200 * block, block),
            "superiority": Range(0.5, 0.9999),
            "alpha": Range(0.0001, 0.5),
            "efficacy": Range(0.5, 1),
            "futility": Range(0, 0.5),
            "predictive_power": Range(0.1, 0.99),
        }.get(name)

    def shortlist(self, goal: Goal) -> Sequence[Mapping[str, float]]:
        return distinct_rules(self.spec, goal.ranges)

    # Real and example trials

    def layout(self) -> Layout:
        value = Column("value", "binary", pending=True, delay=self.spec.trial.delay)
        return Layout(1 if self.spec.trial.standard else 2, [value])

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        return analysis.analyze(self.monitor, data, options.stage)

    def examples(
        self, truth: Truth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        patients = simulation.draw_patients(self.monitor, truth, trials, rng)
        return [
            analysis.example(self.monitor, patients, each) for each in range(min(count, trials))
        ]

    # Words, tables and figures

    def rules(self) -> Sequence[str]:
        return list(description.rules(self.monitor, self.spec.time_unit))

    def caveats(self, method: Method) -> Sequence[str]:
        return list(description.caveats(self.monitor))

    def tables(self) -> Sequence[Table]:
        return list(description.tables(self.enumeration))

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return list(description.figures(self.enumeration, examples))


def _without_history(prior: Prior) -> Prior:
    if isinstance(prior, DiscountedPrior):
        return BetaPrior(a=prior.a, b=prior.b)
    return BetaPrior() if isinstance(prior, HierarchicalPrior) else prior
