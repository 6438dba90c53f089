"""Inoue, Thall and Berry's design as a protocol would put it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from phase23.designs.inoue.description import cutoffs_by_look, plain_name
from phase23.designs.inoue.nulls import is_null
from phase23.designs.inoue.setup import (
    chances_of,
    true_mean_survival,
    true_model_of,
)
from phase23.designs.inoue.spec import (
    FixedPi,
    Gamma,
    InoueSpec,
    Logrank,
    Moments,
    SimonThen,
    Truth,
    times_of,
)
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage, Table
from phase23.protocol.synopsis import Assumption, Fact, PowerCurve, Standing, Synopsis
from phase23.protocol.wording import and_list, per_time, time_span
from phase23.trial import synopsis as shared
from phase23.trial.endpoints import TimeToEvent
from phase23.trial.example_table import in_words

_ARMS = ("the standard", "the experimental arm")
_CUTOFFS = {
    "superiority": "posterior probability that counts as a success",
    "efficacy": "cutoff for efficacy",
    "futility": "cutoff for futility",
    "expand": "cutoff for organizing phase III",
}


def _cutoff(by_look: Sequence[float | None]) -> str:
    first, last = (f"{one:.4g}" for one in (by_look[0], by_look[-1]))
    return first if first == last else f"{first}, moving to {last}"


def _gamma(prior: Gamma | Moments) -> str:
    return f"gamma, shape {prior.shape:.4g}, rate {prior.rate:.4g}"


@dataclass(frozen=True)
class InoueSynopsis(Synopsis[Truth]):
    spec: InoueSpec

    metric_labels = {
        "events": "expected number of deaths",
        "responses": "expected number of responders",
        "expanded": "probability that phase III is organized",
        "expansion_time": "mean time of the decision to expand",
        "futile": "probability that the futility rule stops the trial",
        "unexpanded": "probability of stopping because phase III is not organized",
        "inconclusive": "probability of an inconclusive last look",
        "expand_N": "probability of expanding at look {n}",
    }
    parameter_labels = _CUTOFFS | {
        f"{key}.{end}": f"{label}, at the {end} look"
        for key, label in _CUTOFFS.items()
        for end in ("first", "last")
    }
    comparator_labels = {
        "logrank": "a two-sided group sequential log-rank trial",
        "simon_then": "Simon's single-arm phase II, and then a separate phase III",
    }

    def diagram(self) -> Diagram:
        trial, given = self.spec.trial, self.spec.parameters
        unit, arms = self.spec.time_unit or "time units", ["Standard", "Experimental"]
        pace = f"patients {per_time(self.spec.time_unit)}"
        which, cutoffs = {"both": "both PP", "either": "either PP"}, cutoffs_by_look(self.spec)

        def efficacy(looks: slice) -> str:
            return f"{which[trial.rules.efficacy]} ≥ {_cutoff(cutoffs['efficacy'][looks])}"

        def stops(looks: slice) -> list[Exit]:
            exits = [Exit("positive", f"Stop for efficacy if {efficacy(looks)}")]
            if given.futility is not None:
                futility = f"{which[trial.rules.futility]} ≤ {_cutoff(cutoffs['futility'][looks])}"
                exits.append(Exit("negative", f"Stop for futility if {futility}"))
            return exits

        early, late = times_of(trial.looks.phase2), times_of(trial.looks.phase3)
        phase2, phase3, final = slice(len(early)), slice(len(early), -1), slice(-1, None)
        unexpanded = [Exit("negative", f"Stop if phase III is not organized by look {len(early)}")]
        steps: list[Stage | Review] = [
            Stage(f"Phase II: {trial.accrual.phase2:g} {pace}", arms),
            Review(
                shared.looks_title(1, len(early)),
                f"At {shared.abridged(early)} {unit}. Phase III is organized if the second PP ≥ "
                f"{_cutoff(cutoffs['expand'][phase2])}.",
                stops(phase2) + unexpanded * (trial.rules.unexpanded == "stop"),
            ),
            Stage(
                f"Phase III: {trial.accrual.phase3:g} {pace}, up to {trial.max_patients} in all",
                arms,
            ),
        ]
        if len(late) > 1:
            title = shared.looks_title(len(early) + 1, len(early) + len(late) - 1)
            steps.append(Review(title, f"At {shared.abridged(late[:-1])} {unit}", stops(phase3)))
        steps.append(
            shared.final_analysis(f"At {late[-1]:g} {unit}", f"Positive if {efficacy(final)}")
        )
        caption = (
            "PP is a predictive probability of success: the first if accrual stops now, and the "
            "second if the whole trial is run."
        )
        return Diagram(steps, caption=caption)

    @property
    def _whose(self) -> str:
        """The patient to whom mean survival refers."""
        covariates = " or ".join(map(plain_name, self.spec.trial.covariates))
        return f", for a patient without {covariates}" if covariates else ""

    def facts(self) -> Iterator[Fact]:
        trial, unit = self.spec.trial, self.spec.time_unit
        seen = f"seen {time_span(trial.outcome_time, unit)} after entry"
        outcomes = [plain_name(name) for name in trial.outcomes]
        yield "endpoint", f"mean survival{self._whose}"
        yield "early outcome", f"{' or '.join(outcomes)}, {seen}"
        yield "responder", f"a patient who lives to have {' or '.join(outcomes[1:])}"
        for name, share in trial.covariates.items():
            yield f"prevalence of {plain_name(name)}", f"{share:g}"
        yield shared.allocation_fact(trial.allocation)
        yield "maximum sample size", str(trial.max_patients)
        yield "maximum duration", time_span(trial.max_duration, unit)
        yield "time to organize phase III", time_span(trial.accrual.organize, unit)
        yield "arrivals", "Poisson" if trial.accrual.arrivals == "poisson" else "evenly spaced"
        yield from self._model()
        for name, one in self.spec.comparators.items():
            yield f"comparator {name}", self._comparator(one)

    def _model(self) -> Iterator[Fact]:
        """The rules give the prior of the baseline death rates."""
        trial, priors = self.spec.trial, self.spec.trial.priors
        yield (
            "model",
            "on each arm, one constant hazard before the early outcome and one after each outcome",
        )
        yield "prior for an outcome's hazard ratio", _gamma(priors.gamma)
        yield "prior for each direct hazard ratio", _gamma(priors.eta)
        if trial.covariates:
            yield "prior for a covariate's hazard ratio", _gamma(priors.beta)
        if isinstance(priors.pi, FixedPi):
            for arm, chances in zip(_ARMS, (priors.pi.fixed_S, priors.pi.fixed_E), strict=True):
                known = and_list(f"{one:g}" for one in chances_of(chances))
                yield f"outcome probabilities on {arm}", f"taken to be {known}"
        else:
            weights = and_list(f"{one:g}" for one in np.full(len(trial.outcomes), priors.pi))
            yield "prior for an arm's outcome probabilities", f"Dirichlet, weights {weights}"

    def _comparator(self, one: Logrank | SimonThen) -> str:
        trial, unit = self.spec.trial, self.spec.time_unit
        pace = f"{one.rate:g} patients {per_time(unit)}"
        if isinstance(one, SimonThen):
            return (
                f"{pace}, all on the experimental arm; it stops with at most {one.r1} responses in "
                f"{one.n1} patients, or {one.r} in {one.n}; otherwise {one.then} follows after "
                f"{time_span(trial.accrual.organize, unit)}"
            )
        looks = "the design's looks"
        if one.events:
            looks = f"{shared.abridged(one.events)} deaths"
        elif isinstance(one.times, list):
            looks = f"{shared.abridged(one.times)} {unit or 'time units'}"
        size = one.max_patients or (trial.max_patients if one.events else "a matched size")
        return (
            f"{pace}, up to {size}; log-rank tests at {looks}, "
            f"with O'Brien-Fleming bounds and an inner wedge, for a two-sided α of "
            f"{one.alpha_two_sided:g} and a β of {one.beta:g}"
        )

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        trial, unit = self.spec.trial, self.spec.time_unit
        first, *later = map(plain_name, trial.outcomes)
        for arm, chances in zip(_ARMS, true_model_of(trial, truth).pi, strict=True):
            for outcome, chance in zip(later, chances[1:].tolist(), strict=True):
                yield Assumption(f"probability of {outcome} on {arm}", chance)
        for outcome, ratio in zip(later, np.full(len(later), truth.gamma).tolist(), strict=True):
            yield Assumption(f"hazard ratio of {outcome} against {first}", ratio)
        by_state = (
            ", before the early outcome and after each" if isinstance(truth.eta, list) else ""
        )
        yield Assumption(f"direct hazard ratio of the experimental arm{by_state}", truth.eta)
        rates = np.full(2, truth.lambda_).tolist()
        for when, rate in zip(("before the early outcome", f"after {first}"), rates, strict=True):
            yield Assumption(f"death rate on the standard {when}", rate, per_time(unit))
        ratios = np.full(len(trial.covariates), truth.beta).tolist() if trial.covariates else []
        for name, ratio in zip(trial.covariates, ratios, strict=True):
            yield Assumption(f"hazard ratio of {plain_name(name)}", ratio)
        yield Assumption("Weibull shape", truth.weibull_shape, silent_at=1)
        yield from shared.losses(truth.dropout_hazard, truth.missing, _ARMS[1:], unit)
        for arm, mean in zip(_ARMS, true_mean_survival(trial, truth), strict=True):
            label = f"mean survival on {arm}{self._whose}"
            yield Assumption(label, float(f"{mean:.4g}"), unit or "")

    def example_table(self, looks: Table) -> Table:
        headings = {"Predictive 1": "PP, accrual stops", "Predictive 2": "PP, full trial"}
        return in_words(looks, headings, self.spec.time_unit)

    def _ratio(self, truth: Truth) -> float:
        standard, experimental = true_mean_survival(self.spec.trial, truth)
        return float(experimental / standard)

    def standing(self, truth: Truth) -> Standing:
        return "null" if is_null(self.spec.trial, truth) else "alternative"

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        if self.standing(truth) == "null":
            ratio = TimeToEvent.beyond(1, -1)
            truth = truth.model_copy(update={"pi_E": truth.pi_S, "eta": ratio})
        standard, experimental = true_model_of(self.spec.trial, truth).pi
        points = []
        for multiple in shared.MULTIPLES:
            chances = np.clip(standard + multiple * (experimental - standard), 0, None)
            ratios = TimeToEvent.moved(1.0, truth.eta, multiple)
            one = truth.model_copy(
                update={"pi_E": (chances / chances.sum()).tolist(), "eta": ratios}
            )
            points.append((self._ratio(one), one))
        if np.all(np.equal(truth.eta, 1)):
            caption = "Only the experimental arm's probabilities of the early outcome move."
        elif np.array_equal(standard, experimental):
            caption = "Only the direct hazard ratio moves."
        else:
            caption = "The effects on the early outcome and on the hazard move in proportion."
        return PowerCurve("ratio of mean survival times", points, caption)
