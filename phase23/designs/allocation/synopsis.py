"""An allocation design as a protocol would put it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from phase23.designs.allocation.spec import AllocationSpec, Truth
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage, Table
from phase23.protocol.synopsis import Assumption, Fact, PowerCurve, Standing, Synopsis, standing_of
from phase23.protocol.wording import per_time
from phase23.trial import synopsis as shared
from phase23.trial.binary import look_sizes
from phase23.trial.endpoints import Binary
from phase23.trial.example_table import in_words


@dataclass(frozen=True)
class AllocationSynopsis(Synopsis[Truth]):
    spec: AllocationSpec

    metric_labels = {
        "graduate_N": "probability that {arm} graduates early",
        "drop_N": "probability that {arm} is dropped",
        "patients_control": "expected patients on control",
        "successes_control": "expected responders on control",
        "successes_N": "expected responders on {arm}",
    }
    parameter_labels = {
        "max_patients": "maximum sample size",
        "exponent": "exponent of the randomization",
        "efficacy": "cutoff for graduating an arm",
        "futility": "cutoff for dropping an arm",
        "superiority": "cutoff of the final analysis",
    }
    comparator_labels = {"equal": "the same trial with equal randomization"}

    def arms(self) -> Sequence[str]:
        return self.spec.trial.titles

    def diagram(self) -> Diagram:
        trial, given = self.spec.trial, self.spec.parameters
        joins = trial.joins or [0] * trial.arm_count
        arms = [
            f"{arm}, after {late} patients" if late else arm
            for arm, late in zip(self.arms(), joins, strict=True)
        ]
        steps: list[Stage | Review] = [
            Stage(f"Up to {given.max_patients} patients", ["Control", *arms])
        ]
        if looks := look_sizes(trial.looks, given.max_patients):
            exits = []
            if given.efficacy:
                then = ", and the trial stops" if trial.after_graduation == "stop" else ""
                exits.append(Exit("positive", f"An arm graduates if P ≥ {given.efficacy:g}{then}"))
            if given.futility:
                exits.append(Exit("negative", f"An arm is dropped if P < {given.futility:g}"))
            adapts = " Randomization then favours the arms with a high P." if given.exponent else ""
            when = f"At {shared.abridged(looks)} patients.{adapts}"
            steps.append(Review(shared.looks_title(1, len(looks)), when, exits))
        success = f"An arm succeeds if P ≥ {given.superiority:g}"
        steps.append(shared.final_analysis(f"After {given.max_patients} outcomes", success))
        return Diagram(steps, caption="P is an arm's posterior probability of beating the control.")

    def facts(self) -> Iterator[Fact]:
        trial, unit = self.spec.trial, self.spec.time_unit
        yield "arms", ", ".join(["Control", *self.arms()])
        yield "endpoint", Binary("", 1, trial.delay).in_words(unit)
        yield from shared.accrual_fact(trial.accrual, unit)
        yield "maximum sample size", str(self.spec.parameters.max_patients)
        yield (
            "burn-in",
            f"{trial.burn_in} outcomes per arm" if trial.burn_in > 1 else "1 outcome per arm",
        )
        yield "controls compared with an arm", "concurrent" if trial.is_concurrent else "all"
        if trial.comparison == "stratified":
            yield "comparison", "stratified by the periods between looks"

    def example_table(self, looks: Table) -> Table:
        rows = [["graduated" if cell == "grad." else cell for cell in row] for row in looks.rows]
        return in_words(replace(looks, rows=rows), {})

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        unit = self.spec.time_unit
        yield Assumption("response rate on control", truth.response_control)
        yield from shared.by_arm("response rate", truth.response, self.arms())
        yield Assumption("drift in every arm's log odds", truth.trend, per_time(unit), 0)
        yield from shared.losses(truth.dropout_hazard, truth.missing, self.arms(), unit)

    def standing(self, truth: Truth) -> Standing:
        return standing_of(np.atleast_1d(truth.response) <= truth.response_control)

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        null, rates = truth.response_control, truth.response
        if self.standing(truth) == "null":
            rates = [null] * (len(self.arms()) - 1) + [Binary.beyond(null)]
        each = (Binary.moved(null, rates, multiple) for multiple in shared.MULTIPLES)
        points = [(np.max(one), truth.model_copy(update={"response": one})) for one in each]
        return PowerCurve(
            "response rate on the best arm",
            points,
            "Every arm's log odds ratio moves in proportion.",
            ("reject", "power"),
        )
