"""The design of Thall and others as a protocol would put it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from phase23.designs.thall.description import is_minimized
from phase23.designs.thall.geometry import geometry_of
from phase23.designs.thall.population import Effect, Population
from phase23.designs.thall.scenario import places, powered_arms, true_pairs
from phase23.designs.thall.spec import Normal, ThallSpec, Truth
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage, Table
from phase23.protocol.synopsis import Assumption, Fact, PowerCurve, Standing, Synopsis, standing_of
from phase23.protocol.wording import time_span
from phase23.trial import synopsis as shared
from phase23.trial.endpoints import Binary
from phase23.trial.example_table import in_words


def _normal(prior: Normal | Effect) -> str:
    return f"normal, mean {prior.mean:g}, SD {prior.sd:g}"


def _population(population: Population) -> Iterator[Fact]:
    """Each covariate's own distribution. The spec has the joint one."""
    shares = population.shares()
    for name in population.factors():
        values = [1.0] if population.is_binary(name) else population.values(name).tolist()
        parts = [f"{shares[population.column(name) == one].sum():.1%}" for one in values]
        yield f"patients with {name} = {shared.abridged(values)}", shared.abridged(parts)
    for name, covariate in population.continuous.items():
        form = "normal, mean {:g}, SD {:g}" if covariate.normal else "uniform from {:g} to {:g}"
        laws = [form.format(*pair) for pair in covariate.pairs()]
        if by := covariate.by:
            levels = population.values(by)
            laws = [f"{law} if {by} = {one:g}" for law, one in zip(laws, levels, strict=True)]
        yield f"distribution of {name}", "; ".join(laws)


@dataclass(frozen=True)
class ThallSynopsis(Synopsis[Truth]):
    spec: ThallSpec

    metric_labels = {
        "power": "power for an effective arm",
        "early_stop": "probability of stopping after stage 1",
        "patients_stage1": "expected patients in stage 1",
        "patients_stage2": "expected patients in stage 2, if it is run",
        "posterior_failed": "probability that a posterior cannot be computed",
    }
    parameter_labels = {
        "M1": "events in stage 1",
        "M2": "events in stage 2",
        "r1": "cutoff for R after stage 1",
        "r2": "cutoff for R at the end",
        "min_pr_target": "least probability of the target set",
    }

    def arms(self) -> Sequence[str]:
        return [f"arm {number}" for number in range(1, self.spec.trial.arms + 1)]

    def claim(self) -> str:
        return "better than the standard"

    @property
    def _event_free(self) -> str:
        horizon = time_span(self.spec.trial.goal.horizon, self.spec.time_unit)
        return f"probability of no event by {horizon}"

    def diagram(self) -> Diagram:
        given, window = self.spec.parameters, self.spec.trial.toxicity_window
        wait = f", and {time_span(window, self.spec.time_unit)} for toxicity" if window else ""
        floor = f" and Pr(target) ≥ {given.min_pr_target:g}" if given.min_pr_target else ""
        compared = " in these arms" if self.spec.trial.stage2_events == "compared_arms" else ""
        steps: list[Stage | Review] = [
            Stage("Stage 1", ["Standard", *(one.capitalize() for one in self.arms())]),
            Review(
                "Selection",
                f"After {given.M1} events{wait}. The arm with the largest R is selected.",
                [Exit("negative", f"Stop for futility if that R ≤ {given.r1:g}")],
            ),
            Stage("Stage 2", ["Standard", "The selected arm"]),
            shared.final_analysis(
                f"After {given.M2} more events{compared}{wait}",
                f"{self.claim().capitalize()} if R > {given.r2:g}{floor}",
            ),
        ]
        caption = "R is the posterior probability of the target set over that of the null set."
        return Diagram(steps, caption=caption)

    def facts(self) -> Iterator[Fact]:
        trial, unit = self.spec.trial, self.spec.time_unit
        yield "arms", f"the standard, and {trial.arms} experimental"
        yield (
            "endpoints",
            f"time to event, and toxicity within {time_span(trial.toxicity_window, unit)}",
        )
        feature, ratio = shared.allocation_fact(trial.allocation)
        yield feature, ratio + (", by minimization" if is_minimized(trial, trial.arms) else "")
        yield from shared.accrual_fact(trial.accrual, unit)
        yield from _population(trial.population)
        if reference := trial.goal.reference.items():
            yield "reference patient", ", ".join(f"{key} = {one:g}" for key, one in reference)
        yield from self._models()

    def _models(self) -> Iterator[Fact]:
        priors, population = self.spec.trial.priors, self.spec.trial.population
        yield "models", "lognormal for the event time, and logistic for toxicity"
        yield "prior for each arm's two intercepts", f"normal, mean 0, SD {priors.arm_sd:g}"
        yield "prior for log σ, where σ is the SD of the log event time", _normal(priors.log_sigma)
        for scale, effects in (
            ("log event time", priors.event),
            ("log odds of toxicity", priors.toxicity),
        ):
            for one in effects:
                term = one.label() + (
                    " (coded −1, +1)" if population.is_binary(one.covariate) else ""
                )
                yield f"prior for the effect of {term} on the {scale}", _normal(one)
        if shift := priors.toxicity_shift:
            yield "prior for the effect of a toxicity on the log event time", _normal(shift)

    def assumptions(self, truth: Truth) -> Iterator[Assumption]:
        pairs, arms = true_pairs(self.spec.trial, truth), ["the standard", *self.arms()]
        yield from shared.by_arm(self._event_free, pairs[:, 0].tolist(), arms)
        yield from shared.by_arm("probability of toxicity", pairs[:, 1].tolist(), arms)
        if self.spec.trial.priors.effects():
            yield Assumption("patient to whom these probabilities refer", "the reference patient")
        yield Assumption("true accrual over planned accrual", truth.accrual_factor, silent_at=1)
        yield Assumption("SD of the noise on event times", truth.noise_sd, silent_at=0)
        if truth.toxicity_shift is not None:
            yield Assumption("effect of a toxicity on the log event time", truth.toxicity_shift)
        yield from shared.losses(
            truth.dropout_hazard, truth.missing, self.arms(), self.spec.time_unit
        )

    def example_table(self, looks: Table) -> Table:
        headings = {
            "Patients": "Patients, all arms",
            "Events": "Events, all arms",
            "Arm": "Best arm",
        }
        return in_words(looks, headings, self.spec.time_unit)

    def standing(self, truth: Truth) -> Standing:
        """An arm that is better in one respect and worse in the other may be in neither set."""
        found = standing_of(place == "null" for place in places(self.spec.trial, truth).values())
        return found if found == "null" or powered_arms(self.spec.trial, truth) else "neither"

    def power_curve(self, truth: Truth) -> PowerCurve[Truth]:
        trial = self.spec.trial
        standard, *pairs = true_pairs(trial, truth).tolist()
        if not (powered := powered_arms(trial, truth)):
            pairs = [standard] * (trial.arms - 1) + [geometry_of(trial).targets[0].tolist()]
        arm = powered[-1] if powered else trial.arms
        is_longer, points = pairs[arm - 1][0] > standard[0], []
        for multiple in shared.MULTIPLES:
            theta = [
                tuple(Binary.moved(*ends, multiple) for ends in zip(standard, pair, strict=True))
                for pair in pairs
            ]
            one = truth.model_copy(update={"theta": theta, "target": None})
            points.append((theta[arm - 1][0] if is_longer else multiple, one))
        label = f"{self._event_free} on arm {arm}" if is_longer else shared.MULTIPLE_AXIS
        first, last = (true_pairs(trial, points[end][1])[arm, 1] for end in (0, -1))
        caption = "The log odds ratios of both outcomes move in proportion"
        caption += (
            f", so arm {arm}'s probability of toxicity goes from {first:.2g} to {last:.2g}."
            if f"{first:.2g}" != f"{last:.2g}"
            else "."
        )
        return PowerCurve(label, points, caption, ("reject", f"reject_{arm}"))
