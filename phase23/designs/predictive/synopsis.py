"""A predictive design as a protocol would put it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phase23.designs.predictive.spec import PredictiveSpec, Truth
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage
from phase23.protocol.synopsis import Assumption, Benchmark, Fact, PowerCurve, Standing, Synopsis
from phase23.trial import synopsis as shared
from phase23.trial.binary import look_sizes
from phase23.trial.endpoints import Endpoint

_SINGLE_ARM_POINTS = 25  # of the power curve, which is quick to calculate for one arm


@dataclass(frozen=True)
class PredictiveSynopsis(Synopsis[Truth]):
    spec: PredictiveSpec

    metric_labels = {"extend": "probability that accrual is extended"}
    parameter_labels = {
        "n": "planned sample size",
        "superiority": "cutoff of the final analysis",
        "alpha": "level of the final test",
        "efficacy": "cutoff for efficacy",
        "futility": "cutoff for futility",
        "predictive_power": "predictive power that an extension must reach",
    }
    comparator_labels = {"no_borrowing": "the same trial without the earlier studies"}

    def diagram(self) -> Diagram:
        trial, given = self.spec.trial, self.spec.parameters
        arms = ["Experimental treatment"] if trial.standard else ["Control", "Experimental"]
        steps: list[Stage | Review] = [Stage(f"{given.n} patients are planned", arms)]
        if looks := look_sizes(trial.looks, given.n):
            exits, monitored = [], f"the {trial.monitor} probability"
            if given.efficacy:
                exits.append(
                    Exit("positive", f"Stop for efficacy if {monitored} ≥ {given.efficacy:g}")
                )
            if given.futility:
                exits.append(
                    Exit("negative", f"Stop for futility if {monitored} < {given.futility:g}")
                )
            when = f"At {shared.abridged(looks)} patients"
            steps.append(Review(shared.looks_title(1, len(looks)), when, exits))
        if trial.extraim:
            text = (
                f"At {given.n} patients, accrual is extended, to at most "
                f"{trial.extraim.max_patients}, if that lifts the predictive power to "
                f"{given.predictive_power:g}."
            )
            steps.append(Review("Extraim analysis", text))
        if given.alpha is None:
            success = f"Positive if the probability of superiority ≥ {given.superiority:g}"
        else:
            success = f"Positive if the one-sided p ≤ {given.alpha:g}"
        return Diagram([*steps, shared.final_analysis("When all outcomes are known", success)])

    def facts(self) -> Iterator[Fact]:
        trial, unit = self.spec.trial, self.spec.time_unit
        yield "endpoint", shared.endpoint_words(Endpoint("", "binary", 1, trial.delay), unit)
        if trial.standard:
            yield "null hypothesis", f"a response rate of at most {trial.standard:g}"
        else:
            yield shared.allocation_fact(trial.allocation)
        yield from shared.accrual_fact(trial.accrual, unit)
        yield "planned sample size", str(self.spec.parameters.n)

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        arms = ["the experimental arm"]
        if not self.spec.trial.standard:
            yield Assumption("response rate on control", truth.response_control)
        yield from shared.by_arm("response rate", truth.response, arms)
        yield from shared.losses(truth.dropout_hazard, truth.missing, arms, self.spec.time_unit)

    def _null(self, truth: Truth) -> float:
        return self.spec.trial.standard or truth.response_control or 0

    def standing(self, truth: Truth) -> Standing:
        return "alternative" if truth.response > self._null(truth) else "null"

    def benchmark(self) -> Benchmark | None:
        trial, planned = self.spec.trial, self.spec.parameters.n
        fixed = Benchmark("a trial that always has its planned size", "patients", planned)
        return fixed if trial.extraim or look_sizes(trial.looks, planned) else None

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        null, alternative = self._null(truth), truth.response
        if alternative <= null:
            alternative = shared.usual_alternative("binary", null)
        is_single = bool(self.spec.trial.standard)
        multiples = np.linspace(-0.5, 2, _SINGLE_ARM_POINTS) if is_single else shared.MULTIPLES
        rates = (shared.moved("binary", null, alternative, multiple) for multiple in multiples)
        points = [(rate, truth.model_copy(update={"response": rate})) for rate in rates]
        return PowerCurve("response rate on the experimental arm", points, exact=is_single)
