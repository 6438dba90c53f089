"""A seamless design as a protocol would put it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from phase23.designs.seamless import description, scenarios
from phase23.designs.seamless.spec import SeamlessSpec
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage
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


@dataclass(frozen=True)
class SeamlessSynopsis(Synopsis[Truth]):
    spec: SeamlessSpec
    plan: Plan

    metric_labels = {
        "select_full": "probability that the full population goes on",
        "select_subgroup": "probability that the subgroup goes on",
        "reject_full": "probability of a positive result in the full population",
        "reject_subgroup": "probability of a positive result in the subgroup",
        "reject_first": "probability of a positive result on the first endpoint",
        "reject_second": "probability of a positive result on the second endpoint",
        "reject_both": "probability of a positive result on both endpoints",
        "resized": "probability that the trial is enlarged",
        "correlation_phase2": "correlation of the decision with phase II",
        "correlation_phase3": "correlation of the decision with phase III",
    }
    parameter_labels = {
        "patients": "maximum sample size",
        "alpha": "one-sided significance level",
        "test.stage1_share": "squared weight of stage 1",
        **{f"test.{key}": label for key, label in shared.BOUNDARY_LABELS.items()},
    }
    comparator_labels = {
        "separate": "separate phase II and phase III trials",
        **dict.fromkeys(("all_arms", "fixed"), "a trial with one analysis and no adaptation"),
    }

    def arms(self) -> Sequence[str]:
        if self.plan.arm_names == range(1, 2):
            return ["the experimental arm"]
        return [one if isinstance(one, str) else f"Arm {one}" for one in self.plan.arm_names]

    def claim(self) -> str:
        claims = {shared.claim_on(test.endpoint) for test in self.plan.tests}
        return claims.pop() if len(claims) == 1 else "effective"

    def parameter_label(self, name: str) -> str | None:
        for look in self.plan.names:
            if name.startswith(f"looks.{look}."):
                *part, key = name.removeprefix(f"looks.{look}.").split(".")
                words = ["Z" if key == "z" else key.replace("_", " ")]
                words += [_PARTS[part[0]]] if part and part[0] in _PARTS else []
                return f"{' '.join(words)} at the look “{look}”"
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
                    title += ": in the populations that go on"
                elif plan.patients and index == parts[-1] and not plan.having("resize"):
                    title += f": up to {plan.patients} patients in all"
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
                        f"{claim} on {test.endpoint.name} if Z ≥ {test.bounds[index]:.2f}",
                    )
                )
        if look.otherwise:
            phase2 = (
                f"Otherwise end as phase II, with {look.otherwise.patients} patients: positive if "
                f"Z for {look.otherwise.timing.endpoint} ≥ {plan.phase2_bound:.2f}"
            )
            exits.append(Exit("other", phase2))
        elif look.require or look.enrich:
            none = "If none goes on" if plan.hypotheses > 1 else "Otherwise"
            exits.append(Exit("negative", f"{none}, stop for futility"))
        exits += [Exit("negative", "Otherwise a negative result")] * is_last
        text = [f"At {description.timing_in_words(plan, look.timing, self.spec.time_unit)}."]
        if look.require:
            subject = "An arm" if plan.arms > 1 else "The trial"
            text.append(f"{subject} goes on if {description.all_of(look.require)}.")
        if look.select:
            text.append(description.selection_rule(look.select))
        if look.enrich:
            text.append(f"A population goes on if {description.all_of(look.enrich.conditions)}.")
        if look.enrich and look.enrich.last_count:
            text.append(f"For the subgroup alone, the last look counts {look.enrich.last_count}.")
        if look.resize:
            text.append(
                f"The last look's count may rise to {look.resize.most}, for a conditional power "
                f"of {look.resize.power:g}."
            )
        return Review(f"Look {index + 1}: {plan.names[index]}", " ".join(text), exits)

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
            yield "planned sample size", str(plan.patients)
        if not trial.test.efficacy.z:
            yield "one-sided familywise significance level", f"{trial.alpha:g}"

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        return scenarios.assumptions(self.plan, truth, self.arms(), self.spec.time_unit)

    def standing(self, truth: Truth) -> Standing:
        plan = self.plan
        tested = [test.endpoint for test in plan.tests]
        tested += [plan.endpoints[plan.phase2.timing.endpoint]] if plan.having("otherwise") else []
        effects = plan.scenario(truth).effects
        return standing_of(
            np.concatenate([effects(one.name).values <= one.null_effect for one in tested])
        )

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
