"""A predictive design as a protocol would put it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from phase23.designs.predictive.monitor import Monitor
from phase23.designs.predictive.spec import PredictiveSpec, Truth
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage, Table
from phase23.protocol.goal import limits_of
from phase23.protocol.synopsis import Assumption, Benchmark, Fact, PowerCurve, Standing, Synopsis
from phase23.trial import synopsis as shared
from phase23.trial.binary import look_sizes
from phase23.trial.endpoints import Binary
from phase23.trial.example_table import in_words
from phase23.trial.single_stage import single_stage_benchmark

_SINGLE_ARM_POINTS = 25  # of the power curve, which is quick to calculate for one arm


@dataclass(frozen=True)
class PredictiveSynopsis(Synopsis[Truth]):
    spec: PredictiveSpec
    exact_power: Callable[[Truth], float | None]  # None where the enumeration does not fit

    metric_labels = {"extend": "probability that accrual is extended"}
    parameter_labels = {
        "n": "planned sample size",
        "superiority": "cutoff of the final analysis",
        "alpha": "level of the final test",
        "efficacy": "cutoff for efficacy",
        "futility": "cutoff for futility",
        "predictive_power": "predictive power that an extension must reach",
    }
    comparator_labels = {"no_borrowing": "the same trial and cutoffs without the earlier studies"}

    @property
    def _largest_size(self) -> int:
        """The last step of an extension can fall short of the spec's `max_patients`."""
        return Monitor(self.spec).sizes[-1]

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
                f"{self._largest_size}, if that lifts the predictive power to "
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
        yield "endpoint", Binary("", 1, trial.delay).in_words(unit)
        if trial.standard:
            yield "null hypothesis", f"a response rate of at most {trial.standard:g}"
        else:
            unequal = f"{trial.allocation} on the experimental arm to 1 on control"
            yield "randomization", "equal" if trial.allocation == 1 else unequal
        yield from shared.accrual_fact(trial.accrual, unit)
        yield "planned sample size", str(self.spec.parameters.n)
        if trial.extraim:
            yield "maximum sample size", str(self._largest_size)

    def example_table(self, looks: Table) -> Table:
        rows, note = [list(row) for row in looks.rows], looks.note
        past_the_looks = rows[len(look_sizes(self.spec.trial.looks, self.spec.parameters.n)) :]
        for row, following in pairwise(past_the_looks):
            row[0] = "Last entry"
            row[-1] = f"extend to {following[1]}" if row[-1] == "extend" else "end accrual"
        if past_the_looks:
            rows[-1][0], rows[-1][-2] = "Final", None  # nothing is left to predict
        if any(row[-1] == "extend" for row in looks.rows):
            note += " At an extension, the predictive probability is that of the new size."
        headings = {
            "Known": "Outcomes known",
            "Posterior": "Probability of superiority",
            "Predictive": "Predictive probability",
        }
        return in_words(replace(looks, rows=rows, note=note), headings)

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
        if not (trial.extraim or look_sizes(trial.looks, planned)):
            return None
        label = "a fixed trial of the planned size"
        return self._single_stage() or Benchmark(label, "patients", planned, has_equal_power=False)

    def _single_stage(self) -> Benchmark | None:
        """For one arm, at the alternative that has a limit on its power, or else the first."""
        spec, standard = self.spec, self.spec.trial.standard
        powered = [one.scenario for one in limits_of(spec) if not one.upper]
        truths = (spec.scenarios[name] for name in (*powered, *spec.scenarios))
        truth = next((one for one in truths if self.standing(one) == "alternative"), None)
        if standard is None or truth is None:
            return None
        size, power = map(self.exact_power, (Truth(response=standard), truth))
        if size is None or power is None:
            return None
        return single_stage_benchmark(standard, truth.response, size, power)

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        null, alternative = self._null(truth), truth.response
        if alternative <= null:
            alternative = Binary.beyond(null)
        is_single = bool(self.spec.trial.standard)
        multiples = np.linspace(-0.5, 2, _SINGLE_ARM_POINTS) if is_single else shared.MULTIPLES
        rates = (Binary.moved(null, alternative, multiple) for multiple in multiples)
        points = [(rate, truth.model_copy(update={"response": rate})) for rate in rates]
        return PowerCurve("response rate on the experimental arm", points, exact=is_single)
