"""One look of Anderson and Li's design, on real data."""

from dataclasses import replace
from typing import Any

import numpy as np

from phase23.designs.anderson.phases import Both, Phases
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Finding, TrialData
from phase23.stats.arrays import Floats
from phase23.stats.sequential import Bounds, Interim
from phase23.trial.sequential.interim import (
    Evidence,
    Position,
    assumptions,
    judge,
    locate,
    outlook_table,
    power_ahead,
    survival_evidence,
)
from phase23.trial.sequential.monitoring import whole_counts

NAMES = Both("Phase II", "Phase III")


def is_phase3(z: Any, select: float) -> Any:
    """The choice at the adaptation, for trials that do not stop there."""
    return z >= select


def analyze(phases: Phases, data: TrialData, options: AnalysisOptions) -> Finding:
    if options.stage not in (None, 2, 3):
        raise InputError(f"--stage {options.stage}: give 2 or 3, the phase that was chosen.")
    evidence = survival_evidence(data, phases.process.scale, phases.assumed.changes)
    only_phase2 = (options.look or 0) > len(phases.phase3.counts) and options.stage is None
    phase = 0 if options.stage == 2 or only_phase2 else 1
    position = locate(phases.tracks[phase], evidence, options)
    if position.look <= phases.common and phase == 0:
        phase, position = 1, locate(phases.phase3, evidence, replace(options, look=position.look))
    finding = _at_position(phases, evidence, position, phase)
    in_both = phases.common < position.look <= len(phases.phase2.counts)
    if options.stage or only_phase2 or not in_both:
        return finding
    position = locate(phases.phase2, evidence, replace(options, look=position.look))
    other = _at_position(phases, evidence, position, 0)
    warning = (
        "The trial is taken to be in phase III; --stage 2 or 3 says which phase was chosen. "
        f"The decision of phase II would be {other.decision}."
    )
    return replace(finding, warnings=[*finding.warnings, warning])


def _at_position(phases: Phases, evidence: Evidence, position: Position, phase: int) -> Finding:
    common = phases.common
    if position.place < min(position.look - 1, common):
        raise InputError(f"--previous needs the events at each of the {common} common looks.")
    counts = _counts(phases, position, phase)
    bounds = phases.observed(counts)
    finding = judge(evidence, position, bounds[phase], phases.tracks[phase])
    if position.look > common:
        finding = replace(finding, sentence=f"{NAMES[phase]}. {finding.sentence}")
    if position.final:
        return finding
    if position.look == common:
        finding = _adapted(finding, phases.parameters.select)
    open_phases = [0, 1] if position.look <= common else [phase]
    routes = {each: (counts[each], bounds[each]) for each in open_phases}
    followed = 0 if finding.decision == "phase2" else phase
    return _with_outlook(finding, phases, position.place, routes, followed)


def _counts(phases: Phases, position: Position, phase: int) -> Both[Floats]:
    """The other phase shares the common looks, and has the rest of its own as planned."""
    shared = position.counts[: phases.common]
    planned = whole_counts(np.append(shared, phases.tracks[1 - phase].counts[len(shared) :]))
    own, other = position.counts, np.append(shared, planned[len(shared) :]).astype(float)
    return Both(own, other) if phase == 0 else Both(other, own)


def _adapted(finding: Finding, select: float) -> Finding:
    """The choice of phase, which takes the place of "continue"."""
    z, summary = finding.statistics["z"], finding.tables[0]
    summary = replace(summary, note=f"Phase III is chosen from Z = {select:g}. {summary.note}")
    finding = replace(
        finding,
        cutoffs={**finding.cutoffs, "select": select},
        tables=[summary, *finding.tables[1:]],
    )
    if finding.decision != "continue":
        return finding
    if is_phase3(z, select):
        sentence = f"Go on as phase III: Z = {z:.3f} reaches the selection bound {select:.3f}."
        return replace(finding, decision="phase3", sentence=sentence)
    sentence = (
        f"Stop enrolment and go on as phase II: Z = {z:.3f} crosses no stopping bound, but is "
        f"below the selection bound {select:.3f}."
    )
    return replace(finding, decision="phase2", sentence=sentence)


def _with_outlook(
    finding: Finding,
    phases: Phases,
    index: int,
    routes: dict[int, tuple[Floats, Bounds]],
    followed: int,
) -> Finding:
    """Adds the power of each phase that is still open, were it followed."""
    now = Interim(finding.statistics["z"], routes[followed][0][index])
    keys, labels, beliefs = zip(
        *assumptions(now, phases.process.scale, phases.alternative, phases.trial.priors),
        strict=True,
    )
    statistics, columns = dict(finding.statistics), {}
    for phase, route in routes.items():
        powers = columns[NAMES[phase]] = [power_ahead(now.z, index, *route, b) for b in beliefs]
        for key, power in zip(keys, powers, strict=True):
            statistics[f"{Both._fields[phase]}_{key}"] = power
            if phase == followed:
                statistics[key] = power
    tables = [*finding.tables, outlook_table(labels, columns)]
    return replace(finding, statistics=statistics, tables=tables)
