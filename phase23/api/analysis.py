"""The verbs that work on real data, or on elicited values."""

import time
from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Literal

from phase23.api.loading import prepared, run_record
from phase23.engine.analysis import Analysis, arm_counts
from phase23.engine.assemble import parameters_of
from phase23.engine.interrupts import safe_interrupts
from phase23.engine.result import Elicitation, plain
from phase23.engine.streams import stream
from phase23.engine.versions import versions
from phase23.errors import InputError
from phase23.inputs.spec import Source, Spec, runnable_design
from phase23.inputs.trial_data import FileOptions, TrialFile
from phase23.output.destination import Destination, Out
from phase23.protocol.data import AnalysisOptions


def analyze(
    spec: Spec | Source,
    data: str | PathLike[str],
    *,
    at: float | str | date | None = None,
    stage: int | None = None,
    look: int | None = None,
    previous: Sequence[float] | float | None = None,
    expanded_at: float | str | date | None = None,
    selected: int | str | None = None,
    replay: int | None = None,
    strata: Sequence[str] | str | None = None,
    ties: Literal["breslow", "efron"] | None = None,
    interim: bool = False,
    final: bool = False,
    control: int | str | None = None,
    columns: Mapping[str, str] | None = None,
    codes: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_unit: str | None = None,
    seed: int | None = None,
    out: Out = None,
) -> Analysis:
    """The design's statistics and decision on a trial's data: CSV or TSV, one row a patient."""
    start = time.perf_counter()
    if not isinstance(data, str | PathLike):
        raise InputError("`data` must be the path of a CSV or TSV file.")
    spec = prepared(spec, seed=seed)
    design, label = runnable_design(spec), None if control is None else str(control)
    if interim and final:
        raise InputError("A look is either --interim or --final: give one of them.")
    if ties not in (None, "breslow", "efron"):
        raise InputError(f"--ties {ties}: expected breslow or efron.")
    strata = strata.split(",") if isinstance(strata, str) else list(strata or ())
    reading = FileOptions(
        columns or {}, codes or {}, label, date_order, decimal, encoding, time_unit, strata
    )
    file = TrialFile(Path(data), design.layout(), design.spec.time_unit, reading)
    trial = file.data if at is None else file.cut(file.clock.moment(at, "--at"))
    expansion = None if expanded_at is None else file.clock.moment(expanded_at, "--expanded-at")
    counts = [previous] if isinstance(previous, int | float) else previous
    arm = None if selected is None else file.arm_number(selected)
    options = AnalysisOptions(
        stage,
        look,
        counts,
        expansion,
        arm,
        replay,
        strata or None,
        ties,
        interim or None,
        final or None,
    )
    if useless := [name for name in options.given() if name not in design.analysis_options]:
        flag = useless[0].replace("_", "-")
        raise InputError(f"--{flag} has no meaning in the {spec.design} design.")

    destination = Destination.open(out, spec.source, "analyze", spec._document, str(data))
    seed = design.spec.simulation.seed
    with safe_interrupts():
        finding = design.analyze(trial, options, stream(seed, "analyze"))
    analysis = Analysis(
        design=spec.design,
        name=spec.name,
        parameters=parameters_of(design),
        derived=design.derived(),
        data=arm_counts(trial, design.layout()),
        decision=finding.decision,
        conclusion=finding.sentence,
        statistics=dict(finding.statistics),
        errors=dict(finding.errors),
        cutoffs=dict(finding.cutoffs),
        tables=list(finding.tables),
        notes=[*file.notes, *finding.notes],
        warnings=[*finding.warnings, *design.warnings({})],
        provenance={
            "spec": spec.to_dict(),
            "data": str(data),
            "options": plain(options.given() | {"at": trial.at}),
            "seed": seed,
            "versions": versions(),
        },
        run=run_record(start, 1, destination),
    )
    destination.save(analysis)
    return analysis


def elicit(spec: Spec | Source) -> Elicitation:
    """Fit priors to the elicited values in a spec."""
    priors, tables, notes = prepared(spec)._design.elicit()
    return Elicitation(priors=dict(priors), tables=list(tables), notes=list(notes))
