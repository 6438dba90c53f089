"""Anderson and Li's design as a protocol would put it."""

from collections.abc import Iterator
from dataclasses import dataclass

from phase23.designs.anderson.phases import Phases
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage
from phase23.protocol.synopsis import Benchmark, Fact, PowerCurve
from phase23.trial import synopsis as shared
from phase23.trial.survival import SurvivalTruth
from phase23.trial.two_arms.synopsis import TwoArmSynopsis


@dataclass(frozen=True)
class AndersonSynopsis(TwoArmSynopsis[SurvivalTruth]):
    model: Phases

    metric_labels = {
        "reject_phase3_nonbinding": "probability of crossing a phase III bound, futility and "
        "selection ignored",
        "reject_selected_phase3_nonbinding": "probability of a positive phase III result, "
        "non-binding futility ignored",
        **{
            f"phase{number}_{reason}_N": f"probability of a {end} end of phase {name} at look {{n}}"
            for number, name in ((2, "II"), (3, "III"))
            for reason, end in (("efficacy", "positive"), ("futility", "negative"))
        },
    }
    parameter_labels = {
        "common_events.N": "events at common look {n}",
        "futility.N": "futility bound of look {n}",
        "select": "Z from which phase III is chosen",
        "phase2_events.N": "events at look {n} in phase II",
        "phase3_events.N": "events at look {n} in phase III",
        **{
            f"phase{number}.{key}": f"{label} in phase {name}"
            for number, name in ((2, "II"), (3, "III"))
            for key, label in shared.BOUNDARY_LABELS.items()
        },
    }

    def parameter_label(self, name: str) -> str | None:
        """A phase's own lists start after the common looks, but for phase III's efficacy bounds."""
        head, _, index = name.rpartition(".")
        is_own = head.endswith("_events") or ".futility." in head or head == "phase2.efficacy.z"
        if is_own and head.startswith("phase") and index.isdecimal():
            name = f"{head}.{int(index) + self.model.common}"
        return super().parameter_label(name)

    def diagram(self) -> Diagram:
        phases, common, arms = self.model, self.model.common, ["Control", "Experimental"]
        (short, long), select = phases.tracks, phases.parameters.select

        def review(first: int, last: int, text: str = "") -> Review:
            looks = slice(first, last)
            exits = shared.stop_above(long.bounds.upper[looks])
            exits += shared.stop_below(
                phases.bounds.phase3.lower[looks],
                "Z",
                first >= common and long.stopping.on_estimate,
            )
            when = f"At {shared.abridged(long.rounded[looks].tolist())} events{text}"
            return Review(shared.looks_title(first + 1, last), when, exits)

        phase2_bounds = shared.bounds_in_words(short.bounds.upper[common:])
        phase2 = (
            f"Otherwise, if Z < {select:.3f}, go on as phase II: enrolment stops, and the result "
            f"is positive if Z ≥ {phase2_bounds} at "
            f"{shared.abridged(short.rounded[common:].tolist())} events"
        )
        adaptation = review(common - 1, common, f". Phase III goes on if Z ≥ {select:.3f}.")
        steps: list[Stage | Review] = [Stage("Common to both phases", arms)]
        steps += [review(0, common - 1)] if common > 1 else []
        steps.append(adaptation._replace(exits=[*adaptation.exits, Exit("other", phase2)]))
        steps.append(Stage(f"Phase III: up to {phases.process.patients} patients in all", arms))
        steps += [review(common, len(long.rounded) - 1)] if len(long.rounded) > common + 1 else []
        success = f"{self.claim().capitalize()} if Z ≥ {long.bounds.upper[-1]:.3f}"
        steps.append(shared.final_analysis(f"At {long.rounded[-1]} events", success))
        caption = (
            f"Z is {phases.compared.statistic_words}. The type I error and the power count a "
            "positive result of either phase, unless they name one."
        )
        return Diagram(steps, caption=caption)

    def facts(self) -> Iterator[Fact]:
        trial = self.model.trial
        yield from super().facts()
        yield "maximum sample size", str(self.model.process.patients)
        for name, phase in (("II", trial.phase2), ("III", trial.phase3)):
            if phase.efficacy.family and phase.alpha:  # written bounds have their own level
                yield f"one-sided significance level of phase {name}", f"{phase.alpha:g}"
        for name, prior in trial.priors.items():
            spread = (
                f"worth {prior.events:g} events"
                if prior.events
                else f"standard deviation {prior.sd:.4g} on the log scale"
            )
            yield (
                f"prior for the hazard ratio, {name}",
                f"log-normal, median {prior.hazard_ratio:.4g}, {spread}",
            )

    def benchmark(self) -> Benchmark:
        events = int(self.model.phase3.rounded[-1])
        label = "a phase III trial that always runs to its end"
        return Benchmark(label, "events", events, has_equal_power=False)

    def power_curve(self, truth: SurvivalTruth) -> PowerCurve[SurvivalTruth]:
        return super().power_curve(truth)._replace(metrics=("reject", "reject_phase3"))
