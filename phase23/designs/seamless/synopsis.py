"""A seamless design as a protocol would put it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phase23.designs.seamless.spec import SeamlessSpec
from phase23.protocol.exhibits import Diagram, Table
from phase23.protocol.synopsis import Assumption, Fact, PowerCurve, Standing, Synopsis, standing_of
from phase23.protocol.wording import time_span
from phase23.trial import factors, nulls, wording
from phase23.trial import synopsis as shared
from phase23.trial.outcomes import metrics
from phase23.trial.plan import Plan
from phase23.trial.rules.kinds import rule_kinds
from phase23.trial.truth import Truth

_KEYS = {"allocation": "new allocation ratio", "z": "Z", "p_value": "p-value"}
_PARTS = {key: words for kind in rule_kinds() for key, words in kind.part_words.items()}
_METRICS = {
    "reject_full": "probability of a positive result in the full population",
    "reject_subgroup": "probability of a positive result in the subgroup",
    "reject_first": "probability of a positive result on the first endpoint",
    "reject_second": "probability of a positive result on the second endpoint",
    "reject_both": "probability of a positive result on both endpoints",
    **{name: label for kind in rule_kinds() for name, label in kind.labels.items()},
}


@dataclass(frozen=True)
class SeamlessSynopsis(Synopsis[Truth]):
    spec: SeamlessSpec
    plan: Plan

    parameter_labels = {
        "alpha": "one-sided significance level",
        "decision_lag": "time from a look to its decision",
        "test.stage1_share": "squared weight of stage 1",
        **{f"test.{key}": label for key, label in shared.BOUNDARY_LABELS.items()},
    }
    comparator_labels = {
        "separate": "separate phase II and phase III trials",
        **dict.fromkeys(("all_arms", "fixed"), "a trial with one analysis and no adaptation"),
    }

    @cached_property
    def metric_labels(self) -> Mapping[str, str]:  # type: ignore[override]
        plan, labels = self.plan, dict(_METRICS)
        if plan.subgroup:
            labels["power"] = "power in either population"
        whose = " on all arms" if plan.arms > 1 else ""  # a look counts only those that are open
        labels["events"] = f"expected number of {plan.targets[0].endpoint.name} events{whose}"
        if plan.branch:
            labels["power"] = f"power{' for a best arm' if plan.arms > 1 else ''} in either phase"
            labels["early_stop"] = "probability of stopping early, other than as phase II"
        return labels

    def arms(self) -> Sequence[str]:
        if self.plan.arm_names == range(1, 2):
            return ["the experimental arm"]
        return wording.arm_labels(self.plan)

    def claim(self) -> str:
        claims = {test.endpoint.claim for test in self.plan.tests}
        return claims.pop() if len(claims) == 1 else "effective"

    def parameter_label(self, name: str) -> str | None:
        if name == "patients":
            return _size_label(self.plan)
        for index, (look, timing, _) in enumerate(self.plan.looks):
            if name.startswith(f"looks.{look}."):
                *part, key = name.removeprefix(f"looks.{look}.").split(".")
                words = [_KEYS.get(key, key.replace("_", " "))]
                words += [_PARTS[part[0]]] if part and part[0] in _PARTS else []
                if key in ("outcomes", "events") and not part:
                    words = ["number of", timing.unit_words]
                if key == "patients" and not part:
                    return f"number of patients at which enrolment rests for look {index + 1}"
                if key == "fraction":
                    words = ["share of the last look's", timing.unit_words]
                return f"{' '.join(words)} at look {index + 1}"
        return super().parameter_label(name)

    def diagram(self) -> Diagram:
        return wording.diagram(self.plan)

    def example_table(self, looks: Table) -> Table:
        return wording.example_table(self.plan, looks)

    def facts(self) -> Iterator[Fact]:
        plan, trial, unit = self.plan, self.spec.trial, self.spec.time_unit
        if plan.arms > 1:
            yield "arms", ", ".join(["Control", *self.arms()])
        if plan.subgroup:
            yield "populations tested", f"all patients, and the subgroup {plan.subgroup}"
        if plan.factors:
            yield "stratified by", factors.in_words(plan.factors)
        tested = [target.endpoint for target in plan.targets]
        for name, endpoint in plan.endpoints.items():
            role = "confirmatory endpoint" if endpoint in tested else "endpoint"
            role = "baseline" if endpoint.is_baseline else role
            yield f"{role} “{name}”", endpoint.in_words(unit)
        yield shared.allocation_fact(plan.allocation)
        if plan.reallocates:
            what, ratio = shared.allocation_fact(plan.timings[-1].allocation)
            yield f"{what} after look {plan.adaptation + 1}", ratio
        yield from shared.accrual_fact(trial.accrual, unit)
        if plan.decision_lag:
            yield self.parameter_labels["decision_lag"], time_span(plan.decision_lag, unit)
        if plan.patients:
            yield _size_label(plan), str(plan.patients)
        if not trial.test.efficacy.z:
            sides = "two-sided" if trial.alpha_two_sided else "one-sided"
            familywise = " familywise" if plan.hypotheses * len(plan.tests) > 1 else ""
            level = trial.alpha_two_sided or trial.alpha
            yield f"{sides}{familywise} significance level", f"{level:g}"

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        return self.plan.scenario(truth).assumptions(self.arms(), self.spec.time_unit)

    def standing(self, truth: Truth) -> Standing:
        return standing_of(np.array(nulls.true_nulls(self.plan, truth)))

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        plan, endpoint = self.plan, self.plan.tests[0].endpoint
        if self.standing(truth) == "null":
            truth = plan.scenario(truth).with_usual_benefit(endpoint)
        truths = [plan.scenario(truth).scaled(multiple) for multiple in shared.MULTIPLES]
        effects = [plan.scenario(one).effects(endpoint.name) for one in truths]
        best = int(effects[-1].values.argmax())
        label, places = shared.MULTIPLE_AXIS, list(shared.MULTIPLES)
        if (
            all(one.is_single[best] for one in effects)
            and effects[-1].values[best] > endpoint.null_effect
        ):
            label = f"{endpoint.scale_words} for {endpoint.name}"
            if plan.arms > 1 or best:
                label += f" on {self.arms()[best]}" if plan.arms > 1 else " in the subgroup"
            places = [float(endpoint.estimate_of(one.values[best])) for one in effects]
        shown = ["reject", "power"] if plan.arms > 1 else ["reject"]
        shown += (
            one
            for one in ("reject_subgroup", "reject_phase3", "reject_both")
            if one in metrics(plan)
        )
        several = plan.hypotheses > 1 or len(truth.experimental) > 1
        caption = "All effects, on every arm and endpoint, move in proportion." if several else ""
        return PowerCurve(label, list(zip(places, truths, strict=True)), caption, shown)


def _size_label(plan: Plan) -> str:
    can_grow = plan.most_patients > (plan.patients or 0)
    return f"{'planned' if can_grow else 'maximum'} sample size"
