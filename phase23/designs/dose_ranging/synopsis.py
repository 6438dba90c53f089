"""A dose-ranging design as a protocol would put it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from phase23.designs.dose_ranging.description import near_in_words, target_name
from phase23.designs.dose_ranging.plan import RangingPlan
from phase23.designs.dose_ranging.scenario import (
    correlations,
    differences,
    true_effects,
    true_sigma,
    true_target,
)
from phase23.designs.dose_ranging.spec import Equal, Truth
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage, Table
from phase23.protocol.synopsis import Assumption, Fact, PowerCurve, Standing, Synopsis, standing_of
from phase23.protocol.wording import and_list, time_span
from phase23.trial import synopsis as shared
from phase23.trial.binary import look_sizes
from phase23.trial.endpoints import Normal
from phase23.trial.example_table import in_words


@dataclass(frozen=True)
class DoseRangingSynopsis(Synopsis[Truth]):
    plan: RangingPlan
    time_unit: str | None
    comparators: Mapping[str, Equal]

    metric_labels = {
        "go": "probability of a confirmatory stage",
        "early_go": "probability of an early confirmatory stage",
        "early_stop": "probability of stopping for futility",
        "correct": "probability that the target dose goes on",
        "near": "probability that a dose near the target goes on",
        "chosen_dose": "mean dose chosen",
        "effect_share": "chosen dose's share of the largest effect",
        "patients_ranging": "expected patients in dose ranging",
        "patients_placebo": "expected patients on placebo in dose ranging",
        "patients_N": "expected patients on {arm} in dose ranging",
        "uninformed": "probability of too few outcomes for the model",
    }
    parameter_labels = {
        "max_patients": "most patients in dose ranging",
        "confirmatory_patients": "patients per arm in the confirmatory stage",
        "min_patients": "fewest patients in dose ranging",
        "futility": "predictive power below which an interim look stops the trial",
        "go": "predictive power needed to confirm early",
        "certainty": "certainty of the dose needed to confirm early",
        "final_go": "predictive power needed at the last look",
    }
    comparator_labels = {"equal": "equal allocation at a fixed size, and then confirmation"}

    def arms(self) -> Sequence[str]:
        return [f"dose {dose:g}" for dose in self.plan.trial.doses[1:]]

    def diagram(self) -> Diagram:
        trial, given = self.plan.trial, self.plan.parameters
        doses = ["Placebo", *(one.capitalize() for one in self.arms())]
        steps: list[Stage | Review] = [
            Stage(f"Dose ranging: up to {given.max_patients} patients", doses)
        ]
        if looks := look_sizes(trial.looks, given.max_patients):
            exits = []
            if given.go is not None:
                sure = f", and the dose is {near_in_words(trial)} with probability ≥ "
                sure = f"{sure}{given.certainty:g}" if given.certainty else ""
                exits.append(
                    Exit("other", f"Start the confirmatory stage if PP ≥ {given.go:g}{sure}")
                )
            if given.futility:
                exits.append(Exit("negative", f"Stop for futility if PP < {given.futility:g}"))
            adapts = " Allocation then adapts." if trial.allocation != "equal" else ""
            when = f"At {shared.abridged(looks)} patients.{adapts}"
            steps.append(Review(shared.looks_title(1, len(looks)), when, exits))
        stop = Exit("negative", f"Stop for futility if PP < {self.plan.final_go:g}")
        choice = f"At {given.max_patients} patients. The estimated {target_name(trial)} goes on."
        steps += [
            Review("Last look of dose ranging", choice, [stop] if self.plan.final_go else []),
            Stage(
                f"Confirmatory stage: {given.confirmatory_patients} new patients per arm",
                ["Placebo", "The chosen dose"],
            ),
            shared.final_analysis(
                "Of the confirmatory stage alone", f"Positive if the one-sided p ≤ {trial.alpha:g}"
            ),
        ]
        return Diagram(steps, caption="PP is the predictive power of the confirmatory stage.")

    def facts(self) -> Iterator[Fact]:
        trial, given, unit = self.plan.trial, self.plan.parameters, self.time_unit
        endpoint = Normal("", self.plan.sign, trial.delay, sigma=trial.sigma)
        yield "doses", ", ".join(["placebo", *(f"{dose:g}" for dose in trial.doses[1:])])
        yield "endpoint", endpoint.in_words(unit)
        if trial.readings:
            times = and_list(time_span(at, unit) for at in trial.readings)
            yield "early readings", f"{times} after entry"
        yield from shared.accrual_fact(trial.accrual, unit)
        yield "target dose", target_name(trial)
        yield "near the target", near_in_words(trial)
        yield "one-sided significance level", f"{trial.alpha:g}"
        yield "maximum sample size", str(given.max_patients + 2 * given.confirmatory_patients)
        for name, comparator in self.comparators.items():
            size = comparator.patients or given.max_patients
            yield f"comparator “{name}”", f"{size} patients in dose ranging, followed to the end"

    def example_table(self, looks: Table) -> Table:
        """The one p-value moves from its column to the note."""
        rows = [[*cells, decision] for *cells, _, decision in looks.rows]
        note = f"Certainty is the probability that the dose is {near_in_words(self.plan.trial)}."
        if (p_value := looks.rows[-1][-2]) is not None:
            rows[-1][0] = "Final"
            note += f" The final analysis has a one-sided p-value of {p_value:.3g}."
        columns = [name for name in looks.columns if name != "p"]
        decimals = (*looks.decimals[:-2], None)
        table = replace(looks, columns=columns, rows=rows, decimals=decimals, note=note)
        return in_words(table, {"Dose": "Chosen dose", "Power": "Predictive power"}, self.time_unit)

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        trial, target = self.plan.trial, true_target(self.plan, truth)
        effects = differences(trial, truth)
        curve = "Emax" if truth.curve == "emax" else truth.curve
        yield Assumption("dose-response curve", curve or "given by dose")
        if isinstance(truth.effect, list):
            yield Assumption("difference from placebo, by dose", truth.effect)
        else:
            yield Assumption("largest difference from placebo", float(max(effects, key=abs)))
        shapes = {"ED50": truth.ed50, "Hill exponent": truth.hill, "peak dose": truth.peak}
        yield from (Assumption(label, value) for label, value in shapes.items() if value)
        if target is not None:
            yield Assumption(f"true {target_name(trial)}", trial.doses[target])
        yield Assumption("mean on placebo", truth.placebo)
        yield Assumption("standard deviation", true_sigma(trial, truth))
        if trial.readings:
            for at, rho in zip(trial.readings, correlations(trial, truth).tolist(), strict=True):
                reading = f"the reading at {time_span(at, self.time_unit)}"
                yield Assumption(f"correlation of {reading} with the outcome", round(rho, 3))
            if truth.early_effect is not None:
                yield Assumption("share of the effect that readings show", truth.early_effect)
        yield from shared.losses(truth.dropout_hazard, truth.missing, self.arms(), self.time_unit)

    def standing(self, truth: Truth) -> Standing:
        return standing_of(true_effects(self.plan, truth)[1:] <= 0)

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        trial, sign = self.plan.trial, self.plan.sign
        if self.standing(truth) == "null":
            effect = Normal.beyond(0, sign, true_sigma(trial, truth))
            truth = truth.model_copy(update={"curve": "linear", "effect": effect})
        largest = sign * max(sign * differences(trial, truth))
        effects = (Normal.moved(0.0, truth.effect, one) for one in shared.MULTIPLES)
        points = [
            (multiple * largest, truth.model_copy(update={"effect": effect}))
            for multiple, effect in zip(shared.MULTIPLES, effects, strict=True)
        ]
        caption = "The dose-response curve keeps its shape."
        return PowerCurve("best dose's difference from placebo", points, caption, ("reject", "go"))
