"""A seamless design as a protocol would put it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phase23.designs.seamless import description, nulls, scenarios, wording
from phase23.designs.seamless.spec import SeamlessSpec
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage, Table
from phase23.protocol.synopsis import Assumption, Fact, PowerCurve, Standing, Synopsis, standing_of
from phase23.trial import synopsis as shared
from phase23.trial.composed.plan import Plan
from phase23.trial.truth import Truth

_PARTS = {  # of a searched name within a look
    "require": "required",
    "enrich": "required of a population",
    "otherwise": "of phase II",
    "select": "of the selection",
    "resize": "of the resizing",
    "enriched": "if enriched",
}
_METRICS = {
    "select_full": "probability that the full population goes on",
    "select_subgroup": "probability that the subgroup goes on",
    "reject_full": "probability of a positive result in the full population",
    "reject_subgroup": "probability of a positive result in the subgroup",
    "reject_first": "probability of a positive result on the first endpoint",
    "reject_second": "probability of a positive result on the second endpoint",
    "reject_both": "probability of a positive result on both endpoints",
    "select_phase2": "probability of ending as phase II",
    "resized": "probability that the trial is enlarged",
    "correlation_phase2": "correlation of the decision with phase II",
    "correlation_phase3": "correlation of the decision with phase III",
}


@dataclass(frozen=True)
class SeamlessSynopsis(Synopsis[Truth]):
    spec: SeamlessSpec
    plan: Plan

    parameter_labels = {
        "alpha": "one-sided significance level",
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
        whose = " on all arms" * (plan.arms > 1)  # a look counts only those that are open
        labels["events"] = f"expected number of {plan.targets[0].endpoint} events{whose}"
        if plan.having("otherwise"):
            labels["power"] = f"power{' for a best arm' * (plan.arms > 1)} in either phase"
            labels["early_stop"] = "probability of stopping early, other than as phase II"
        return labels

    def arms(self) -> Sequence[str]:
        if self.plan.arm_names == range(1, 2):
            return ["the experimental arm"]
        return wording.arm_labels(self.plan)

    def claim(self) -> str:
        claims = {shared.claim_on(test.endpoint) for test in self.plan.tests}
        return claims.pop() if len(claims) == 1 else "effective"

    def parameter_label(self, name: str) -> str | None:
        if name == "patients":
            return _size_label(self.plan)
        for index, look in enumerate(self.plan.names):
            if name.startswith(f"looks.{look}."):
                *part, key = name.removeprefix(f"looks.{look}.").split(".")
                words = ["Z" if key == "z" else key.replace("_", " ")]
                words += [_PARTS[part[0]]] if part and part[0] in _PARTS else []
                if key in ("outcomes", "events") and not part:
                    words = ["number of", wording.counted(self.plan, index)]
                return f"{' '.join(words)} at look {index + 1}"
        return super().parameter_label(name)

    def diagram(self) -> Diagram:
        plan, stage = self.plan, 1
        arms = ["Experimental"] if plan.arm_names == range(1, 2) else self.arms()
        parts = [index for index in plan.having("adapts") if index + 1 < len(plan.looks)]
        size = f"Up to {plan.patients} patients" if plan.patients else "Randomization"
        steps: list[Stage | Review] = [Stage("Stage 1" if parts else size, ["Control", *arms])]
        for index in range(len(plan.looks)):
            steps.append(self._review(index))
            if index in parts:
                stage += 1
                if plan.looks[index].select:
                    arms = [shared.selected_arms(plan.open_arms[index + 1], plan.arms)]
                title = f"Stage {stage}"
                if plan.looks[index].enrich:
                    title += ", in the populations that go on"
                if plan.patients and index == parts[-1]:
                    title += f": up to {_most_patients(plan)} patients in all"
                steps.append(Stage(title, ["Control", *arms]))
        test = f"{'closed ' * (plan.hypotheses > 1)}combination test"
        return Diagram(steps, caption=f"Z is the statistic of the {test}." * plan.combines)

    def _review(self, index: int) -> Review:
        plan, look = self.plan, self.plan.looks[index]
        is_last, exits = index + 1 == len(plan.looks), []
        for test in plan.tests:
            if test.bounds[index] < math.inf:
                claim = shared.claim_on(test.endpoint).capitalize()
                exits.append(
                    Exit(
                        "positive",
                        f"{claim} on {test.endpoint.name} if Z ≥ {test.bounds[index]:.3f}",
                    )
                )
        if look.otherwise:
            phase2 = (
                f"Otherwise end as phase II, with {look.otherwise.patients} patients: positive if "
                f"Z for {look.otherwise.timing.endpoint} ≥ {plan.phase2_bound:.3f}"
            )
            exits.append(Exit("other", phase2))
        elif look.require or look.enrich:
            none = "If none goes on" if plan.hypotheses > 1 else "Otherwise"
            exits.append(Exit("negative", f"{none}, stop for futility"))
        exits += [Exit("negative", "Otherwise a negative result")] * is_last
        when = wording.timing(plan, index, self.spec.time_unit)
        text = [f"At {when}{wording.unless_moved(plan, index)}."]
        if look.require:
            text.append(wording.requirement(plan, look))
        if look.select:
            text.append(wording.selection(plan, look.select, index))
        if look.enrich:
            text.append(wording.enrichment(look.enrich))
        if look.resize:
            text.append(
                f"The last look may move to at most {wording.last_count(plan, look.resize.most)}, "
                f"for a conditional power of {look.resize.power:g}."
            )
        return Review(f"Look {index + 1}: {plan.names[index]}", " ".join(text), exits)

    def example_table(self, looks: Table) -> Table:
        return description.example_table(self.plan, looks, self.spec.time_unit)

    def facts(self) -> Iterator[Fact]:
        plan, trial, unit = self.plan, self.spec.trial, self.spec.time_unit
        if plan.arms > 1:
            yield "arms", ", ".join(["Control", *self.arms()])
        if plan.subgroup:
            yield "populations tested", f"all patients, and the subgroup {plan.subgroup}"
        tested = {target.endpoint for target in plan.targets}
        for name, endpoint in plan.endpoints.items():
            label = f"{'confirmatory ' * (name in tested)}endpoint “{name}”"
            yield label, shared.endpoint_words(endpoint, unit)
        yield shared.allocation_fact(plan.allocation)
        yield from shared.accrual_fact(trial.accrual, unit)
        if plan.patients:
            yield _size_label(plan), str(plan.patients)
        if not trial.test.efficacy.z:
            familywise = "familywise " * (plan.hypotheses * len(plan.tests) > 1)
            yield f"one-sided {familywise}significance level", f"{trial.alpha:g}"

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        return scenarios.assumptions(self.plan, truth, self.arms(), self.spec.time_unit)

    def standing(self, truth: Truth) -> Standing:
        return standing_of(np.array(nulls.true_nulls(self.plan, truth)))

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        plan, endpoint = self.plan, self.plan.tests[0].endpoint
        if self.standing(truth) == "null":
            truth = scenarios.with_usual_benefit(plan, truth, endpoint)
        truths = [scenarios.scaled(plan, truth, multiple) for multiple in shared.MULTIPLES]
        effects = [plan.scenario(one).effects(endpoint.name) for one in truths]
        best = int(effects[-1].values.argmax())
        label, places = shared.MULTIPLE_AXIS, list(shared.MULTIPLES)
        if (
            all(one.is_single[best] for one in effects)
            and effects[-1].values[best] > endpoint.null_effect
        ):
            label = f"{endpoint.scale.replace('_', ' ')} for {endpoint.name}"
            label += f" on {self.arms()[best]}" if plan.arms > 1 else " in the subgroup" * best
            places = [float(endpoint.estimate_of(one.values[best])) for one in effects]
        metrics = [
            "reject",
            *["power"] * (plan.arms > 1),
            *["reject_subgroup"] * bool(plan.subgroup),
        ]
        metrics += ["reject_phase3"] * bool(plan.having("otherwise"))
        metrics += ["reject_both"] * (len(plan.tests) > 1)
        several = plan.hypotheses > 1 or len(truth.experimental) > 1
        caption = "All effects, on every arm and endpoint, move in proportion." * several
        return PowerCurve(label, list(zip(places, truths, strict=True)), caption, metrics)


def _most_patients(plan: Plan) -> int:
    rules = (rule for look in plan.looks for rule in (look.resize, look.enrich) if rule)
    return max([plan.patients or 0, *(rule.patients for rule in rules)])


def _size_label(plan: Plan) -> str:
    can_grow = _most_patients(plan) > (plan.patients or 0)
    return f"{'planned' if can_grow else 'maximum'} sample size"
