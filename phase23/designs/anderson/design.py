"""At one look the trial stops, shrinks to phase II, or goes on as phase III."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.anderson import analysis, checks, description, nulls
from phase23.designs.anderson.phases import PHASE2, PHASE3, Both, Phases, choices_of
from phase23.designs.anderson.spec import AndersonSpec
from phase23.designs.anderson.synopsis import AndersonSynopsis
from phase23.protocol.data import (
    AnalysisOptions,
    Decision,
    ExampleTrial,
    Finding,
    Layout,
    TrialData,
)
from phase23.protocol.design import (
    NORMAL_THEORY,
    Design,
    Distribution,
    ErrorControl,
    Estimates,
    ExactValues,
    Method,
    Outcomes,
    Records,
    Region,
)
from phase23.protocol.exhibits import Figure, Table
from phase23.protocol.goal import Range
from phase23.protocol.spec import Problem
from phase23.protocol.wording import JUST_TRUE
from phase23.stats.arrays import Bools, Ints, total_chance
from phase23.stats.sequential import Bounds, crossings_about
from phase23.trial.metrics import at_look
from phase23.trial.real_data import LOOK_OPTIONS
from phase23.trial.sequential.description import looks_table
from phase23.trial.sequential.logrank_trial import LAYOUT, Branch
from phase23.trial.sequential.monitoring import LookStatistics, first_stops
from phase23.trial.survival import SurvivalTruth, planned_medians

# Each rate with the selection obeyed, and the futility bounds that do not bind ignored.
_NONBINDING = {
    "reject": "reject_nonbinding",
    "reject_phase2": "reject_phase2_nonbinding",
    "reject_phase3": "reject_selected_phase3_nonbinding",
}


class PhaseEnd(NamedTuple):
    """By trial."""

    look: Ints  # from 0
    column: Ints  # of that look in the records
    efficacy: Bools
    out_of_time: Bools


class Anderson(Design[AndersonSpec, SurvivalTruth]):
    spec_model = AndersonSpec
    glossary = {
        "reject": "The trial ends with a positive result of either phase.",
        "power": "The same, but 0 where the null hypothesis is true.",
        "reject_phase2": "Phase II is chosen and ends with a positive result.",
        "reject_phase3": "A phase III bound is crossed, with all rules obeyed.",
        "reject_phase3_nonbinding": "A phase III bound would be crossed if the futility and "
        "selection rules were ignored.",
        **{
            ignoring: f"`{name}`, with non-binding futility ignored and the selection obeyed."
            for name, ignoring in _NONBINDING.items()
        },
        "select_phase2": "The trial goes on as phase II after the adaptation.",
        "select_phase3": "The trial goes on as phase III after the adaptation.",
        "early_stop": "The trial stops before the last look of its phase.",
        "phase2_efficacy_N": "Phase II is chosen and stops for efficacy at look N.",
        "phase2_futility_N": "Phase II is chosen and ends without a positive result at look N.",
        "phase3_efficacy_N": "Phase III is chosen and stops for efficacy at look N.",
        "phase3_futility_N": "Phase III is chosen and ends without a positive result at look N.",
    }
    analysis_options = (*LOOK_OPTIONS, "held_at", "stage")

    @cached_property
    def phases(self) -> Phases:
        return Phases(self.spec)

    @cached_property
    def _looks(self) -> Both[int]:
        parameters, common = self.spec.parameters, self.phases.common
        return Both(common + len(parameters.phase2_events), common + len(parameters.phase3_events))

    @property
    def methods(self) -> Sequence[Method]:
        return ("simulation", "exact")

    def problems(self) -> Iterator[Problem]:
        return checks.problems(self.phases)

    def notes(self) -> Iterator[Problem]:
        return checks.notes(self.phases)

    def metrics(self) -> Sequence[str]:
        reasons = ("efficacy", "futility")
        return [
            *("reject", "power", "reject_phase2", "reject_phase3", "reject_phase3_nonbinding"),
            *self.nonbinding_metrics().values(),
            *("select_phase2", "select_phase3", "early_stop"),
            *("patients", "events", "duration", "unreached"),
            *(f"{reason}_{look + 1}" for reason in reasons for look in range(max(self._looks))),
            *(
                f"{name}_{reason}_{look + 1}"
                for name, looks in zip(Both._fields, self._looks, strict=True)
                for reason in reasons
                for look in range(self.phases.common, looks)
            ),
        ]

    def headline(self) -> Sequence[str]:
        return ("reject", "reject_phase3", "select_phase2", "patients", "events", "duration")

    def nonbinding_metrics(self) -> Mapping[str, str]:
        return _NONBINDING if self.phases.may_overrule else {}

    def error_control(self) -> ErrorControl:
        return nulls.error_control(self.phases)

    def true_nulls(self, truth: SurvivalTruth) -> Sequence[bool]:
        return [not self.phases.benefits(truth)]

    def partial_nulls(self, truth: SurvivalTruth) -> Mapping[str, SurvivalTruth]:
        margin = self.spec.trial.margin
        is_inside = truth.constant_ratio != (margin or 1)
        return {JUST_TRUE: truth.on_the_edge(margin)} if is_inside else {}

    def nearby_nulls(self, truth: SurvivalTruth) -> Sequence[Region]:
        return truth.nearby()

    def derived(self) -> dict[str, Any]:
        return description.derived(self.phases)

    def cutoffs(self) -> Sequence[str]:
        rules = ("alpha", "beta", "efficacy.parameter", "futility.parameter")
        futility = (f"futility.{look}" for look in range(self.phases.common))
        return ("select", *futility, *(f"{name}.{key}" for name in Both._fields for key in rules))

    def natural_range(self, name: str) -> Range | None:
        return Range(-2, 3) if name == "select" or name.startswith("futility.") else None

    # Simulation. The records hold phase III's looks, then phase II's after the adaptation.

    def chunk_size(self, method: Method) -> int:
        return self.phases.process.chunk_size(sum(self._looks))

    def simulate(self, truth: SurvivalTruth, trials: int, rng: Generator) -> Records:
        phases = self.phases
        branch = Branch(phases.common - 1, phases.phase2.counts[phases.common :])
        estimates = any(track.stopping.on_estimate for track in phases.tracks)
        return phases.process.simulate(truth, trials, rng, phases.phase3.counts, branch, estimates)

    @cached_property
    def _columns(self) -> Both[Ints]:
        common, (second, third) = self.phases.common, self._looks
        return Both(np.r_[:common, third : third + second - common], np.arange(third))

    def _follow(self, records: Records, phase: int, bounds: Bounds) -> PhaseEnd:
        """How each trial would end in one of the phases."""
        columns, track = self._columns[phase], self.phases.tracks[phase]
        z, short = records["z"][:, columns], records["events"][:, columns] < track.counts
        for_futility = None
        if track.stopping.on_estimate:
            for_futility = track.estimate_as_z(records["estimate"][:, columns], track.counts)
            for_futility[:, : self.phases.common] = z[:, : self.phases.common]
        look, verdict = first_stops(LookStatistics(z, for_futility, short), bounds)
        return PhaseEnd(look, columns[look], verdict.efficacy, at_look(short.T, look))

    def _conduct(
        self, records: Records, bounds: Both[Bounds] | None = None
    ) -> tuple[PhaseEnd, Both[Bools]]:
        """How each trial ends, and which phase it went on in. By default every rule is obeyed."""
        common = self.phases.common
        bounds = bounds or Both(*(track.bounds for track in self.phases.tracks))
        second, third = (self._follow(records, phase, own) for phase, own in enumerate(bounds))
        large = analysis.is_phase3(records["z"][:, common - 1], self.spec.parameters.select)
        chosen = Both((third.look >= common) & ~large, (third.look >= common) & large)
        fields = (np.where(chosen.phase2, a, b) for a, b in zip(second, third, strict=True))
        return PhaseEnd(*fields), chosen

    def decide(self, records: Records, truth: SurvivalTruth) -> Outcomes:
        (look, column, efficacy, out_of_time), chosen = self._conduct(records)
        unbound = self._follow(records, PHASE3, self.phases.phase3.bounds.without_futility())
        outcomes: Outcomes = {
            "reject": efficacy,
            "power": efficacy & self.phases.benefits(truth),
            "reject_phase2": efficacy & chosen.phase2,
            "reject_phase3": efficacy & ~chosen.phase2,
            "reject_phase3_nonbinding": unbound.efficacy,
            "select_phase2": chosen.phase2,
            "select_phase3": chosen.phase3,
            "early_stop": (look + 1 < np.where(chosen.phase2, *self._looks)) & ~out_of_time,
            "patients": at_look(records["patients"].T, column),
            "events": at_look(records["events"].T, column),
            "duration": at_look(records["time"].T, column),
            "unreached": out_of_time,
        }
        if self.phases.may_overrule:
            overruled, (small, _) = self._conduct(records, self.phases.binding_bounds)
            wins = overruled.efficacy, overruled.efficacy & small, overruled.efficacy & ~small
            outcomes |= zip(_NONBINDING.values(), wins, strict=True)
        for reason, ended in (("efficacy", efficacy), ("futility", ~efficacy)):
            for index in range(max(self._looks)):
                here = outcomes[f"{reason}_{index + 1}"] = ended & (look == index)
                for name, followed in zip(Both._fields, chosen, strict=True):
                    outcomes[f"{name}_{reason}_{index + 1}"] = here & followed
        return {name: outcomes[name] for name in self.metrics()}

    def examples(
        self, truth: SurvivalTruth, trials: int, rng: Generator, count: int
    ) -> Sequence[ExampleTrial]:
        records = self.simulate(truth, min(trials, count), rng)
        endings, chosen = self._conduct(records)
        common, examples = self.phases.common, []
        for trial, (look, column, efficacy, out_of_time) in enumerate(zip(*endings, strict=True)):
            phase = PHASE2 if chosen.phase2[trial] else PHASE3
            record = {name: values[trial] for name, values in records.items()}
            path = {name: row[self._columns[phase]] for name, row in record.items() if row.ndim}
            decision: Decision = "efficacy" if efficacy else "futility"
            decisions: list[str] = [*["continue"] * look, decision]
            if look >= common:
                decisions[common - 1] = Both._fields[phase]
            bounds = self.phases.tracks[phase].bounds
            table = looks_table(path, bounds, decisions, bounds.upper[-1] if out_of_time else None)
            stage, replay = phase + 2 if look >= common else None, 1 if out_of_time else None
            options = AnalysisOptions(look=int(look) + 1, stage=stage, replay=replay)
            patients = self.phases.process.patient_data(truth, record, column)
            at = float(record["time"][column])
            examples.append(ExampleTrial(patients, table, decision, options, at))
        return examples

    # Normal theory

    def exact(self, truth: SurvivalTruth) -> ExactValues:
        phases, common = self.phases, self.phases.common
        expected = phases.expected(truth)
        stops = phases.stops(expected)
        choices = choices_of(stops, common)
        unbound = crossings_about(
            expected.phase3.mean, phases.phase3.information, phases.phase3.bounds.without_futility()
        )
        # In the order of the records: the common looks, phase III's, and phase II's.
        efficacy = np.append(stops.phase3.efficacy, stops.phase2.efficacy[common:])
        futility = np.append(stops.phase3.futility, stops.phase2.futility[common:])
        futility[:common] = stops.phase2.futility[:common]
        ends = efficacy + futility
        events = np.append(phases.phase3.information, phases.phase2.information[common:])
        _, patients, time = (np.append(b, a[common:]) for a, b in zip(*expected, strict=True))
        values: ExactValues = {
            "reject": total_chance(efficacy),
            "power": total_chance(efficacy) * self.phases.benefits(truth),
            "reject_phase2": total_chance(stops.phase2.efficacy[common:]),
            "reject_phase3": total_chance(stops.phase3.efficacy),
            "reject_phase3_nonbinding": total_chance(unbound.efficacy),
            "select_phase2": choices.phase2,
            "select_phase3": choices.phase3,
            "early_stop": total_chance(np.delete(ends, [columns[-1] for columns in self._columns])),
            "patients": Distribution(patients, ends),
            "events": float(events @ ends),
            "duration": Distribution(time, ends),
        }
        if phases.may_overrule:
            small, large = phases.stops(expected, phases.binding_bounds)
            wins = total_chance(small.efficacy[common:]), total_chance(large.efficacy)
            values |= zip(_NONBINDING.values(), (min(sum(wins), 1.0), *wins), strict=True)
        looks = np.append(np.arange(self._looks.phase3), np.arange(common, self._looks.phase2))
        for reason, chances in (("efficacy", efficacy), ("futility", futility)):
            for look, chance in enumerate(np.bincount(looks, chances).tolist(), 1):
                values[f"{reason}_{look}"] = chance
            for name, columns in zip(Both._fields, self._columns, strict=True):
                for look, chance in enumerate(chances[columns].tolist(), 1):
                    values[f"{name}_{reason}_{look}"] = chance
        return {name: values[name] for name in self.metrics() if name in values}

    @property
    def theory(self) -> str | None:
        return NORMAL_THEORY

    def exact_misfit(self, truth: SurvivalTruth) -> str | None:
        return self.phases.misfit(truth)

    # Real data, words, tables and figures

    def layout(self) -> Layout:
        return LAYOUT._replace(medians=planned_medians(self.spec.scenarios.values()))

    def analyze(self, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
        return analysis.analyze(self.phases, data, options)

    def rules(self) -> Sequence[str]:
        return list(description.rules(self.phases))

    def synopsis(self) -> AndersonSynopsis:
        return AndersonSynopsis(self.phases)

    def caveats(self, method: Method) -> Sequence[str]:
        return list(description.caveats(self.phases, method))

    def tables(self) -> Sequence[Table]:
        return list(description.tables(self.phases))

    def figures(
        self, estimates: Estimates, examples: Mapping[str, Sequence[ExampleTrial]]
    ) -> Sequence[Figure]:
        return list(description.figures(self.phases))
