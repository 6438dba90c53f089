"""Anderson and Li's design as a protocol would put it."""

from collections.abc import Iterator
from dataclasses import dataclass

from phase23.designs.anderson.phases import Phases
from phase23.protocol.exhibits import Diagram, Exit, Review, Stage
from phase23.protocol.synopsis import Assumption, Benchmark, Fact, PowerCurve, Standing, Synopsis
from phase23.trial import synopsis as shared
from phase23.trial.endpoints import Endpoint
from phase23.trial.survival import SurvivalTruth

_ARMS = ["the experimental arm"]


@dataclass(frozen=True)
class AndersonSynopsis(Synopsis[SurvivalTruth]):
    phases: Phases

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
        "phase2_events.N": "events at phase II's own look {n}",
        "phase3_events.N": "events at phase III's own look {n}",
        **{
            f"phase{number}.{key}": f"{label} in phase {name}"
            for number, name in ((2, "II"), (3, "III"))
            for key, label in shared.BOUNDARY_LABELS.items()
        },
    }

    @property
    def _endpoint(self) -> Endpoint:
        return Endpoint("time", "survival", -1, margin=self.phases.trial.margin)

    def claim(self) -> str:
        return shared.claim_on(self._endpoint)

    def diagram(self) -> Diagram:
        phases, common, arms = self.phases, self.phases.common, ["Control", "Experimental"]
        (short, long), select = phases.tracks, phases.parameters.select

        def review(first: int, last: int, text: str = "") -> Review:
            looks = slice(first, last)
            exits = shared.stop_above(long.bounds.upper[looks])
            exits += shared.stop_below(
                long.bounds.lower[looks], "Z", first >= common and long.stopping.on_estimate
            )
            when = f"At {shared.abridged(long.counts[looks].tolist())} events{text}"
            return Review(shared.looks_title(first + 1, last), when, exits)

        phase2 = (
            "Otherwise go on as phase II: enrolment stops, and the result is positive if Z ≥ "
            f"{shared.abridged([f'{z:.2f}' for z in short.bounds.upper[common:]])} at "
            f"{shared.abridged(short.counts[common:].tolist())} events"
        )
        adaptation = review(common - 1, common, f". Phase III goes on if Z ≥ {select:.2f}.")
        steps: list[Stage | Review] = [Stage("Common to both phases", arms)]
        steps += [review(0, common - 1)] if common > 1 else []
        steps.append(adaptation._replace(exits=[*adaptation.exits, Exit("other", phase2)]))
        steps.append(Stage(f"Phase III: up to {phases.process.patients} patients in all", arms))
        steps += [review(common, len(long.counts) - 1)] if len(long.counts) > common + 1 else []
        success = f"{self.claim().capitalize()} if Z ≥ {long.bounds.upper[-1]:.2f}"
        return Diagram([*steps, shared.final_analysis(f"At {long.counts[-1]} events", success)])

    def facts(self) -> Iterator[Fact]:
        trial, unit = self.phases.trial, self.phases.spec.time_unit
        yield "endpoint", shared.endpoint_words(self._endpoint, unit)
        yield shared.allocation_fact(trial.allocation)
        yield from shared.accrual_fact(trial.accrual, unit)
        yield "maximum sample size", str(self.phases.process.patients)
        for name, phase in (("II", trial.phase2), ("III", trial.phase3)):
            if phase.alpha:
                yield f"one-sided significance level of phase {name}", f"{phase.alpha:g}"
        for name, prior in trial.priors.items():
            spread = f"worth {prior.events:g} events" if prior.events else f"log SD {prior.sd:g}"
            yield (
                f"prior for the hazard ratio, {name}",
                f"log-normal, median {prior.hazard_ratio:g}, {spread}",
            )

    def assumptions(self, truth: SurvivalTruth) -> Iterator[Assumption]:
        unit = self.phases.spec.time_unit
        yield Assumption("hazard ratio", truth.hazard_ratio)
        yield from shared.control_survival(truth, _ARMS, unit)
        yield from shared.losses(truth.dropout_hazard, 0, _ARMS, unit)

    def standing(self, truth: SurvivalTruth) -> Standing:
        return "alternative" if self.phases.benefits(truth) else "null"

    def benchmark(self) -> Benchmark:
        events = int(self.phases.phase3.counts[-1])
        return Benchmark("a phase III trial that is always run to its end", "events", events)

    def power_curve(self, truth: SurvivalTruth) -> PowerCurve[SurvivalTruth]:
        label, points = shared.along_hazard_ratio(truth, -1, self.phases.trial.margin)
        return PowerCurve(label, points, metrics=("reject", "reject_phase3"))
