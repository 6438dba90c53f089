"""A group sequential design as a protocol would put it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from phase23.designs.group_sequential.endpoint import EndpointModel
from phase23.designs.group_sequential.spec import Truth
from phase23.protocol.exhibits import Diagram, Review, Stage, Table
from phase23.protocol.synopsis import Assumption, Benchmark, Fact, PowerCurve
from phase23.protocol.wording import time_span
from phase23.trial import synopsis as shared
from phase23.trial.two_arms.synopsis import ARMS, TwoArmSynopsis


@dataclass(frozen=True)
class GroupSequentialSynopsis(TwoArmSynopsis[Truth]):
    model: EndpointModel

    parameter_labels = {
        "timing.N": "information fraction at look {n}",
        "max_events": "events at the last look",
        "max_patients": "maximum sample size",
        **shared.BOUNDARY_LABELS,
    }

    def parameter_label(self, name: str) -> str | None:
        label = super().parameter_label(name)
        if label and self.model.spec.parameters.last_count:  # the timing is given as counts
            return label.replace("information fraction", self.model.unit)
        return label

    def diagram(self) -> Diagram:
        track = self.model.track
        bounds, (*interim, last) = track.whole.bounds, track.rounded.tolist()
        unit = "events" if self.model.compared.counts_events else "outcomes"
        z = "|Z|" if bounds.two_sided else "Z"
        steps: list[Stage | Review] = [
            Stage(f"Up to {self.model.enrolled} patients", ["Control", "Experimental"])
        ]
        if interim:
            reason = "efficacy or harm" if bounds.two_sided else "efficacy"
            exits = shared.stop_above(bounds.upper[:-1], z, reason)
            inner = "|Z|" if bounds.has_wedge else "Z"
            exits += shared.stop_below(bounds.lower[:-1], inner, track.stopping.on_estimate)
            when = f"At {shared.abridged(interim)} {unit}"
            steps.append(Review(shared.looks_title(1, len(interim)), when, exits))
        finding = "The arms differ" if bounds.two_sided else self.claim().capitalize()
        success = f"{finding} if {z} ≥ {bounds.upper[-1]:.3f}"
        steps.append(shared.final_analysis(f"At {last} {unit}", success))
        return Diagram(steps, caption=f"Z is {self.model.compared.statistic_words}.")

    def facts(self) -> Iterator[Fact]:
        trial, unit = self.model.trial, self.model.spec.time_unit
        yield from super().facts()
        if trial.follow_up:
            yield "planned follow-up after accrual", time_span(trial.follow_up, unit)
        if trial.efficacy.family and trial.alpha_two_sided:  # written bounds have their own level
            yield "two-sided significance level", f"{trial.alpha_two_sided:g}"
        elif trial.efficacy.family and trial.alpha:
            yield "one-sided significance level", f"{trial.alpha:g}"
        yield "efficacy bounds", trial.efficacy.describe()
        if trial.futility:
            binding = "binding" if trial.futility.binding else "not binding"
            yield "futility bounds", f"{trial.futility.describe()}; {binding}"

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        kind, unit = self.model.trial.endpoint, self.model.spec.time_unit
        if kind == "survival":
            yield from super().assumptions(truth)
            return
        if kind == "normal":
            yield Assumption("difference in means", truth.mean_difference or 0)
            yield Assumption("standard deviation", truth.sigma)
        else:
            yield Assumption("rate on control", truth.response_control)
            yield Assumption("rate on the experimental arm", truth.response)
        yield from shared.losses(truth.dropout_hazard, truth.missing, ARMS, unit)

    def benchmark(self) -> Benchmark | None:
        model = self.model
        if not model.inflation or model.looks == 1 or model.loses_outcomes:
            return None
        size = math.ceil(model.track.counts[-1] / model.inflation)
        label = "a trial with one analysis and, by normal theory, the same error rates"
        return Benchmark(label, "events" if model.compared.counts_events else "patients", size)

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        trial = self.model.trial
        kind, margin = trial.endpoint, trial.margin or 0.0
        if kind == "survival":
            return super().power_curve(truth)
        key, label, null = "mean_difference", "difference in means", margin
        if kind == "binary":
            key, label = "response", "rate on the experimental arm"
            null += truth.response_control or 0
        alternative = getattr(truth, key) or 0.0
        if not self.model.benefits(truth):
            alternative = self.model.compared.beyond(null, trial.sign, truth.sigma)
        values = (
            self.model.compared.moved(null, alternative, multiple) for multiple in shared.MULTIPLES
        )
        return PowerCurve(label, [(one, truth.model_copy(update={key: one})) for one in values])

    def example_table(self, looks: Table) -> Table:
        *earlier, last = looks.rows
        z, upper = (last[looks.columns.index(name)] for name in ("Z", "Upper"))
        is_harm = isinstance(z, float) and isinstance(upper, float) and z <= -upper
        if is_harm and self.model.trial.alpha_two_sided:
            looks = replace(looks, rows=[*earlier, [*last[:-1], "the control is better"]])
        return super().example_table(looks)
