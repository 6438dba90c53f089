"""A dose escalation trial as a protocol would put it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from phase23.designs.escalation.description import dose_labels
from phase23.designs.escalation.plan import EscalationPlan
from phase23.designs.escalation.procedure import true_doses
from phase23.designs.escalation.spec import EscalationSpec, Truth
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage, Table
from phase23.protocol.synopsis import Assumption, Fact, PowerCurve, Synopsis
from phase23.protocol.wording import time_span
from phase23.trial import synopsis as shared
from phase23.trial.example_table import in_words

_RULES = {
    "crm": "the continual reassessment method",
    "boin": "the Bayesian optimal interval design",
    "three_plus_three": "the 3+3 rule",
}
_ODDS_RATIOS = (1.25, 1.5, 2, 2.5, 3, 4, 5)  # of toxicity, between neighbouring doses


@dataclass(frozen=True)
class EscalationSynopsis(Synopsis[Truth]):
    spec: EscalationSpec
    plan: EscalationPlan

    metric_labels = {
        "correct": "probability of selecting the right dose",
        "select_above": "probability of selecting too high a dose",
        "select_none": "probability of selecting no dose",
        "patients_above": "expected patients above the right dose",
        "toxicities": "expected number of toxicities",
    }
    parameter_labels = {
        "cohort": "cohort size",
        "patients": "maximum sample size",
        "enough": "patients at one dose that end the trial",
    }
    comparator_labels = {kind: f"a trial by {rule}" for kind, rule in _RULES.items()}

    def arms(self) -> Sequence[str]:
        return [f"dose {label}" for label in dose_labels(self.spec.trial)]

    def diagram(self) -> Diagram:
        trial, policy = self.spec.trial, self.plan.policy
        doses = [one.capitalize() for one in self.arms()]
        can_stop = trial.stop or trial.rule != "crm"
        exits = [Exit("negative", "Stop if the lowest dose is too toxic")] if can_stop else []
        end = f"After at most {self.plan.patients} patients"
        chosen = f"Select the dose whose estimated toxicity is nearest {trial.target:g}"
        if trial.rule == "three_plus_three":
            end, chosen = "When escalation ends", "Select the highest dose that was tolerated"
        return Diagram(
            [
                Stage(f"Cohorts of {policy.cohort}, from {self.arms()[policy.start]}", doses),
                Review(
                    "After each cohort", f"The next dose follows from {_RULES[trial.rule]}.", exits
                ),
                Review("Final analysis", end, [Exit("positive", chosen)]),
            ]
        )

    def facts(self) -> Iterator[Fact]:
        trial, unit = self.spec.trial, self.spec.time_unit
        yield "doses", ", ".join(dose_labels(trial))
        yield "target probability of a dose-limiting toxicity", f"{trial.target:g}"
        yield "rule", _RULES[trial.rule]
        yield "maximum sample size", str(self.plan.patients)
        yield from shared.accrual_fact(trial.accrual, unit)
        if trial.window:
            yield "window for toxicity", time_span(trial.window, unit)

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        yield from shared.by_arm("probability of toxicity", truth.toxicity, self.arms())
        right = np.flatnonzero(true_doses(truth, self.plan.target)) + 1
        yield Assumption("right dose, nearest the target", shared.abridged(right.tolist()))
        if self.plan.window:
            yield Assumption("share of toxicities in the window's second half", truth.late)

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        right = int(true_doses(truth, self.plan.target).argmax())
        steps = np.arange(len(truth.toxicity)) - right
        curves = expit(logit(self.plan.target) + np.outer(np.log(_ODDS_RATIOS), steps)).tolist()
        truths = [truth.model_copy(update={"toxicity": curve}) for curve in curves]
        return PowerCurve(
            "odds ratio of toxicity between neighbouring doses",
            list(zip(_ODDS_RATIOS, truths, strict=True)),
            "The design tests nothing, so this stands in for a power curve. The toxicity of "
            f"{self.arms()[right]} is held on the target.",
            ("correct", "select_above"),
            "Selection, by the steepness of the dose-toxicity curve",
        )

    def example_table(self, looks: Table) -> Table:
        unit = self.spec.time_unit
        when = f"Time of decision ({unit})" if unit else "Time of decision"
        return in_words(looks, {"Dose": "Dose level", "Decided at": when})
