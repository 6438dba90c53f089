"""The verbs that work on real data, or on elicited values."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from phase23.api.loading import prepared, run_record
from phase23.api.results import Analysis
from phase23.errors import InputError
from phase23.inputs.spec import Source, Spec, runnable_design
from phase23.inputs.text import between_commas, listing
from phase23.output import committee
from phase23.output.destination import Destination, Out
from phase23.protocol.data import AnalysisOptions
from phase23.results.analysis import LeftOut, arm_counts
from phase23.results.result import Elicitation, plain
from phase23.results.versions import versions
from phase23.running.interrupts import safe_interrupts
from phase23.running.streams import stream

if TYPE_CHECKING:
    from phase23.inputs.trial_data import TrialFile


def analyze(
    spec: Spec | Source,
    data: str | PathLike[str] | list[Any] | Any,
    *,
    at: float | str | date | None = None,
    stage: int | None = None,
    look: int | None = None,
    previous: Sequence[float | str | date] | float | str | date | None = None,
    expanded_at: float | str | date | None = None,
    selected: int | str | None = None,
    dropped: Sequence[int | str] | int | str | None = None,
    replay: int | None = None,
    strata: Sequence[str] | str | None = None,
    ties: Literal["breslow", "efron"] | None = None,
    interim: bool = False,
    final: bool = False,
    where: Mapping[str, Any] | Sequence[str] | str | None = None,
    ignore: Sequence[str] | str | None = None,
    arms: Sequence[int | float | str] | str | None = None,
    sheet: Sequence[str] | str | None = None,
    control: int | str | None = None,
    columns: Mapping[str, str] | None = None,
    codes: Mapping[str, Any] | None = None,
    blanks: Mapping[str, str] | None = None,
    missing: Mapping[str, Any] | None = None,
    unlabelled: Sequence[str] | str | None = None,
    first_day: int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_unit: str | None = None,
    seed: int | None = None,
    out: Out = None,
) -> Analysis:
    """Give the design's statistics and decision on a trial's data. docs/data.md has the details.

    Args:
        spec: A spec, or anything that `load_spec` takes.
        data: The path of a file (delimited text, xlsx, SAS, Stata, SPSS, Parquet or Dataset-JSON),
            a data frame, or a mapping from headers to columns. Or a list of these, which are joined
            by patient.
        at: Cut the data as they stood at this time or date.
        stage: The stage or phase that the trial is in.
        look: Which analysis this is, from 1.
        previous: The counts or the dates of the earlier looks; by default, as planned.
        expanded_at: When phase III was decided on.
        selected: The arm that went on.
        dropped: The arms that the trial closed although its rules did not, or `none`.
        replay: The key of a saved trial, to compute just as its simulation did.
        strata: The columns by which to stratify the test and the estimate, in place of the spec's.
        ties: `breslow` or `efron`, for a hazard ratio.
        interim: This look is not the last, whatever the plan.
        final: This look is the last, whatever the plan.
        where: The rows to keep, such as `{"ITTFL": "Y"}`.
        ignore: Columns that are not to be read.
        arms: The labels of the experimental arms, in the spec's order.
        sheet: The sheet of a workbook, or several to be joined.
        control: The label of the control arm; by default 0.
        columns: The file's header for each column of the design, such as `{"arm": "TRT01P"}`.
        codes: The values that mean yes in a column, such as `{"response": ["CR", "PR"]}`.
        blanks: What an empty cell or no row means, such as `{"toxicity": "no"}`.
        missing: The codes that stand for no value, such as `{"value": -99}`.
        unlabelled: Columns of Stata or SPSS whose codes are read, not their value labels.
        first_day: 1 if ADaM's AVAL counts the day of entry and 0 if not, where no ADT shows it.
        date_order: `dmy`, `mdy` or `ymd`, for dates such as 01/02/2024.
        decimal: `point` or `comma`, for numbers such as 1,234.
        encoding: The code page of a text file, if it is neither Unicode nor Windows-1252.
        time_unit: That of the file's times, if it does not show it; by default the spec's.
        seed: In place of the spec's.
        out: A folder for analysis.json, and analysis.html for the monitoring committee.

    Example:
        >>> stage1 = {"value": [1] * 3 + [0] * 18}
        >>> phase23.analyze("simon_two_stage", stage1).decision
        'futility'
    """
    from phase23.inputs.trial_data import FileOptions, TrialFile  # the other verbs start without it

    start = time.perf_counter()
    spec = prepared(spec, seed=seed)
    design = runnable_design(spec)
    if interim and final:
        raise InputError("A look is either --interim or --final: give one of them.")
    if ties not in (None, "breslow", "efron"):
        raise InputError(f"--ties {ties}: expected breslow or efron.")
    reading = FileOptions(
        columns=columns or {},
        codes={name: _listed(given) for name, given in (codes or {}).items()},
        blanks={name: str(meaning).lower() for name, meaning in (blanks or {}).items()},
        missing={name: _listed(given) for name, given in (missing or {}).items()},
        unlabelled=_names(unlabelled),
        first_day=first_day,
        control=None if control is None else str(control),
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        time_unit=time_unit,
        strata=_names(strata),
        where=_conditions(where),
        ignore=_names(ignore),
        arms=_names(arms),
        sheet=_listed(sheet) or None,
    )
    layout = design.layout()
    if reading.strata:
        layout = layout._replace(columns=[one for one in layout.columns if not one.is_stratum])
    sources = data if isinstance(data, list | tuple) and data else [data]
    sources = [Path(one) if isinstance(one, str | PathLike) else one for one in sources]
    file = TrialFile(sources, layout, design.spec.time_unit, reading)
    cut = None if at is None else file.moment(at, "--at")
    trial = file.data if cut is None else file.cut(cut)
    options = AnalysisOptions(
        stage=stage,
        look=look,
        **_earlier_looks(previous, file),
        expanded_at=None if expanded_at is None else file.moment(expanded_at, "--expanded-at").time,
        selected=None if selected is None else file.arm_number(selected),
        dropped=None if dropped is None else _dropped_arms(file, dropped),
        replay=replay,
        strata=reading.strata or None,
        ties=ties,
        interim=interim or None,
        final=final or None,
    )
    if options.held_at and "held_at" not in design.analysis_options:
        raise InputError(f"--previous: the {spec.design} design takes counts, such as 120,176.")
    if useless := [name for name in options.given() if name not in design.analysis_options]:
        flag = useless[0].replace("_", "-")
        raise InputError(f"--{flag} has no meaning in the {spec.design} design.")

    destination = Destination.open(out, spec, "analyze", spec._inputs, *file.sources)
    seed = design.spec.simulation.seed
    with safe_interrupts():
        finding = design.analyze(trial, options, stream(seed, "analyze"))
    analysis = Analysis(
        design=spec.design,
        name=spec.name,
        parameters=design.spec.parameter_values(),
        derived=design.derived(),
        data=arm_counts(trial, layout),
        left_out=[LeftOut(reason=why, rows=rows) for why, rows in file.remarks.left_out.items()],
        decision=finding.decision,
        conclusion=finding.sentence,
        statistics=dict(finding.statistics),
        errors=dict(finding.errors),
        cutoffs=dict(finding.cutoffs),
        tables=list(finding.tables),
        notes=[*file.remarks.notes, *finding.notes],
        warnings=[*finding.warnings, *design.warnings({})],
        provenance={
            "spec": spec.to_dict(),
            "data": listing(file.sources),
            "files": [committee.file_record(path) for path in trial.files],
            "options": plain(options.given() | {"at": trial.at}),
            "reading": plain(reading.given()),
            "cut": cut and cut.text,
            "time_unit": design.spec.time_unit,
            "seed": seed,
            "versions": versions(),
            **({"plugin": spec._plugin.record()} if spec._plugin else {}),
        },
        run=run_record(start, 1, destination),
    )
    if destination.path:
        page = committee.page(analysis, trial, layout, finding.figures)
        destination.save(analysis, page=page)
    return analysis


def _earlier_looks(previous: object, file: "TrialFile") -> dict[str, Any]:
    """A plain number is a count. A date, or a time with its unit, is a cut."""
    if previous is None:
        return {}
    counts, times = [], []
    for text in _names(previous):
        try:
            count, cut = float(text), None
        except ValueError:
            count, cut = math.nan, file.moment(text, "--previous").time
        if cut is None and not 0 <= count < math.inf:
            raise InputError(
                f"--previous {text}: expected a count, or 0 for a look that was skipped."
            )
        counts.append(count)
        times.append(cut)
    return {"previous": counts, "held_at": times if any(map(math.isnan, counts)) else None}


def _names(given: object) -> list[str]:
    """From a list, from text with commas, or from one value."""
    if isinstance(given, str):
        given = between_commas(given)
    items = given if isinstance(given, Iterable) else [] if given is None else [given]
    return ["" if item is None else str(item).strip() for item in items]


def _dropped_arms(file: "TrialFile", given: object) -> list[int]:
    return [file.arm_number(label, "--dropped") for label in _names(given) if label != "none"]


def _listed(given: object) -> str:
    """As the command line has it: between commas, with quotes around a value that has one."""
    if isinstance(given, str):
        return given
    return ",".join(f'"{item}"' if "," in item else item for item in _names(given))


def _conditions(
    where: Mapping[str, Any] | Sequence[str] | str | None,
) -> list[tuple[str, list[str]]]:
    if isinstance(where, Mapping):
        return [(str(header), _names(kept) or [""]) for header, kept in where.items()]
    conditions = []
    for text in [where] if isinstance(where, str) else where or ():
        header, equals, kept = str(text).partition("=")
        if not equals or not header.strip():
            raise InputError(f"--where {text}: expected COLUMN=A,B, as in ITTFL=Y.")
        conditions.append((header.strip(), _names(kept)))
    return conditions


def elicit(spec: Spec | Source) -> Elicitation:
    """Fit priors to the elicited probabilities in a spec.

    Args:
        spec: A `thall` spec with `trial.elicited`, or anything that `load_spec` takes.

    Example:
        >>> priors = phase23.elicit("thall_elicit").priors
        >>> [effect["covariate"] for effect in priors["event"]]
        ['older', 'metastatic', 'resected', 'cpc']
    """
    found = prepared(spec)._design.elicit()
    return Elicitation(
        priors=dict(found.priors),
        tables=list(found.tables),
        notes=list(found.notes),
        warnings=list(found.warnings),
    )
