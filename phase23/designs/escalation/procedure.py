"""One rule's trial as the engine runs it, and its metrics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from phase23.designs.escalation import enumeration, simulation
from phase23.designs.escalation.evidence import by_dose
from phase23.designs.escalation.numerics.counts import NO_DOSE, TIE
from phase23.designs.escalation.plan import EscalationPlan
from phase23.designs.escalation.rules import Boin, Crm, ThreePlusThree
from phase23.designs.escalation.spec import Truth
from phase23.protocol.design import (
    Distribution,
    ExactValues,
    Method,
    Outcomes,
    Procedure,
    Records,
)
from phase23.stats.arrays import Array, Bools, total_chance
from phase23.trial.metrics import numbered
from phase23.trial.samplers.population import trial_keys

GLOSSARY = {
    "correct": "The dose whose true toxicity is nearest the target is selected; any, if they tie.",
    "select_above": "A dose above the one truly nearest the target is selected.",
    "select_none": "No dose is selected, because of toxicity.",
    "select_N": "Dose N is selected.",
    "early_stop": "The trial ends before all its planned patients have entered.",
    "patients_N": "Patients treated at dose N.",
    "patients_above": "Patients treated above the dose truly nearest the target.",
    "toxicities": "Patients with a dose-limiting toxicity, also if it comes after the trial stops.",
}
PATIENTS_IN_A_CHUNK = 250_000


def true_doses(truth: Truth, target: float) -> Bools:
    """Marks the dose nearest the target, or all that are equally near."""
    distance = np.abs(np.array(truth.toxicity) - target)
    return distance <= distance.min() + TIE


class DoseFinding(Procedure[Truth]):
    """A plan's trials: the design's own, or a comparator's."""

    plan: EscalationPlan

    @property
    def methods(self) -> Sequence[Method]:
        offered: dict[Method, bool] = {
            "simulation": True,
            "reference": isinstance(self.plan.policy.rule, Crm),
            "exact": not self.plan.weighted,
        }
        return [method for method in offered if offered[method]]

    def metrics(self) -> list[str]:
        levels = range(1, self.plan.policy.doses + 1)
        has_size = not isinstance(self.plan.policy.rule, ThreePlusThree)
        return [
            *("correct", "select_above", "select_none"),
            *(f"select_{level}" for level in levels),
            *(["early_stop"] if has_size else []),
            *("patients", "patients_above"),
            *(f"patients_{level}" for level in levels),
            "toxicities",
            *(["duration"] if self.plan.accrual else []),
        ]

    def chunk_size(self, method: Method) -> int:
        return 25 if method == "reference" else PATIENTS_IN_A_CHUNK // self.plan.patients

    def simulate(self, truth: Truth, trials: int, rng: Generator) -> Records:
        run = simulation.run(self.plan, truth, trial_keys(rng, trials))
        treated = by_dose(run.dose, np.ones(run.dose.shape), self.plan.policy.doses)
        return {
            "treated": treated.astype(np.int64),
            "toxicities": run.toxic.sum(axis=1),
            "selected": run.selected,
            "duration": run.duration,
        }

    def reference(self, truth: Truth, trials: int, rng: Generator) -> Records:
        policy = self.plan.policy
        assert isinstance(policy.rule, Crm)
        plain = replace(policy, rule=replace(policy.rule, reference=True))
        return OtherRule(replace(self.plan, policy=plain)).simulate(truth, trials, rng)

    def decide(self, records: Records, truth: Truth) -> Outcomes:
        return {**self._outcomes(records, truth)}

    def _outcomes(self, records: Records, truth: Truth) -> dict[str, Array]:
        treated, selected = records["treated"], records["selected"]
        right = np.flatnonzero(true_doses(truth, self.plan.target))
        patients = treated.sum(axis=1)
        found = records | {
            "correct": np.isin(selected, right),
            "select_above": selected > right[-1],
            "select_none": selected == NO_DOSE,
            **numbered("select", selected == np.arange(treated.shape[1])[:, None]),
            "early_stop": patients < self.plan.patients,
            "patients": patients,
            "patients_above": treated[:, right[-1] + 1 :].sum(axis=1),
            **numbered("patients", treated.T),
        }
        return {name: found[name] for name in self.metrics() if name in found}

    def exact(self, truth: Truth) -> ExactValues:
        treated, toxic, selected, chances = enumeration.endings(self.plan, tuple(truth.toxicity))
        records = {"treated": treated, "toxicities": toxic.sum(axis=1), "selected": selected}
        outcomes = self._outcomes(records, truth)
        values: ExactValues = {
            name: total_chance(chances[one]) if one.dtype == bool else float(chances @ one)
            for name, one in outcomes.items()
        }
        sizes = np.bincount(outcomes["patients"], chances).astype(float)
        return values | {"patients": Distribution(np.arange(len(sizes), dtype=float), sizes)}

    def exact_misfit(self, truth: Truth) -> str | None:
        if self.plan.weighted or enumeration.follows_every_path(self.plan, tuple(truth.toxicity)):
            return None
        return "there are too many paths to follow them all, so the least likely are sampled"

    def derived(self) -> dict[str, Any]:
        rule = self.plan.policy.rule
        if isinstance(rule, Boin):
            return dict(zip(("escalate", "de_escalate"), rule.boundaries, strict=True))
        return {"skeleton": list(rule.model.skeleton)} if isinstance(rule, Crm) else {}


@dataclass
class OtherRule(DoseFinding):
    plan: EscalationPlan
