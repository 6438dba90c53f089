"""A two-arm trial as a protocol would put it. A truth is read as one of survival."""

from collections.abc import Iterator
from dataclasses import dataclass

from phase23.protocol.exhibits import Table
from phase23.protocol.synopsis import Assumption, Fact, PowerCurve, Standing, Synopsis
from phase23.trial import synopsis as shared
from phase23.trial.example_table import in_words
from phase23.trial.survival_synopsis import control_survival, moved_cure
from phase23.trial.two_arms.preset import TruthT, TwoArmModel

ARMS = ["the experimental arm"]


@dataclass(frozen=True)
class TwoArmSynopsis(Synopsis[TruthT]):
    model: TwoArmModel[TruthT]

    def claim(self) -> str:
        return self.model.compared.claim

    def facts(self) -> Iterator[Fact]:
        spec = self.model.spec
        yield "endpoint", self.model.compared.in_words(spec.time_unit)
        yield shared.allocation_fact(spec.trial.allocation)
        yield from shared.accrual_fact(spec.trial.accrual, spec.time_unit)

    def assumptions(self, truth: TruthT) -> Iterator[Assumption]:
        unit = self.model.spec.time_unit
        yield Assumption("hazard ratio", truth.hazard_ratio)
        yield from control_survival(truth, ARMS, unit)
        yield from shared.losses(truth.dropout_hazard, 0, ARMS, unit)

    def standing(self, truth: TruthT) -> Standing:
        """Of a two-sided test, an effect either way leaves one of two null hypotheses true."""
        if self.model.benefits(truth):
            return "mixed" if self.model.two_sided else "alternative"
        return "null" if self.model.is_null(truth) else "neither"

    def power_curve(self, truth: TruthT) -> PowerCurve[TruthT]:
        endpoint = self.model.compared
        null, points = endpoint.margin or 1.0, []
        if not self.model.benefits(truth):
            ratio = endpoint.beyond(null, endpoint.sign)
            truth = truth.model_copy(update={"hazard_ratio": ratio, "cure": moved_cure(truth, 0)})
        is_constant = truth.constant_ratio is not None and not truth.cure
        for multiple in shared.MULTIPLES:
            ratios = endpoint.moved(null, truth.hazard_ratio, multiple)
            cure = moved_cure(truth, multiple)
            one = truth.model_copy(update={"hazard_ratio": ratios, "cure": cure})
            points.append((float(one.ratios[0]) if is_constant else multiple, one))
        return PowerCurve("hazard ratio" if is_constant else shared.MULTIPLE_AXIS, points)

    def example_table(self, looks: Table) -> Table:
        headings = {
            "Lower": "Futility bound",
            "Upper": "Efficacy bound",
            "Estimate": f"Estimated {self.model.scale.words}",
        }
        return in_words(looks, headings, self.model.spec.time_unit)
