"""The public verbs. They print nothing, and write only where `out` asks them to."""

import math
import time
from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from phase23.calibration.calibrator import Calibrator
from phase23.calibration.cross_check import unbounded_maxima, vet
from phase23.calibration.verdicts import judge, objective_value
from phase23.designs.common.data import AnalysisOptions
from phase23.designs.common.fields import MAX_TRIALS
from phase23.designs.common.goal import Limit, limits_of
from phase23.designs.common.protocol import AnyDesign, Method
from phase23.engine.assemble import arm_counts, describe, parameters_of
from phase23.engine.compare import compare_published, compare_results
from phase23.engine.evaluate import Evaluator, choose_methods, trials_for_precision
from phase23.engine.interrupts import safe_interrupts
from phase23.engine.result import Analysis, Elicitation, Request, Result, Run, Verification, plain
from phase23.engine.runner import Progress, open_runner
from phase23.engine.streams import stream
from phase23.engine.versions import versions
from phase23.errors import InputError
from phase23.inputs.published import published_cases
from phase23.inputs.search import filled_document, search_problem
from phase23.inputs.spec import Source, Spec, changed, read_spec, runnable_design, select_scenarios
from phase23.inputs.trial_data import FileOptions, TrialFile
from phase23.output import folder
from phase23.output.destination import Destination, Out
from phase23.output.report.study import Study, study_of
from phase23.output.saved_trials import MAX_SAVED, trial_files

__all__ = ["Analysis", "Result", "Spec"]


def load_spec(source: Spec | Source, overrides: Mapping[str, Any] | None = None) -> Spec:
    """Read and check a spec: a path, a bundled example's name, or a mapping.

    `overrides` replaces values by dotted path before the check, as `--set` does.
    """
    return (
        changed(source, overrides or {})
        if isinstance(source, Spec)
        else read_spec(source, overrides)
    )


def load_result(location: str | PathLike[str]) -> Result:
    """Read a result back from the folder that `simulate` or `calibrate` wrote."""
    return folder.read(Path(location))


def simulate(
    spec: Spec | Source,
    hyp: str | Sequence[str] | None = None,
    *,
    trials: int | None = None,
    seed: int | None = None,
    method: Method | None = None,
    check: bool = False,
    comparators: bool = True,
    precision: float | None = None,
    save_trials: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Result:
    """Operating characteristics at the spec's parameters. `check` also judges the constraints."""
    start = time.perf_counter()
    _check_options(method, jobs, precision, trials)
    # Where constraints are judged, the number of trials must not depend on how they turn out.
    spec = _prepared(spec, trials_for_precision(precision) if precision and check else trials, seed)
    design = runnable_design(spec)
    names = [hyp] if isinstance(hyp, str) else list(hyp or [])
    scenarios = select_scenarios(spec, names)
    limits, warnings = _limits_to_check(spec, scenarios) if check else ([], [])
    needs = {name: [one.metric for one in limits if one.scenario == name] for name in scenarios}
    methods = choose_methods(design, method or (None if check else "simulation"), needs)
    request = Request(
        hyp=names, method=method, check=check, comparators=comparators, precision=precision
    )

    destination = Destination.open(out, spec.source, "simulate", spec._document, request.to_dict())
    if save_trials:
        _check_saving(design, methods, save_trials, destination)
    with open_runner(jobs, scheduler, destination.checkpoints, progress) as runner:
        evaluator = Evaluator(runner, design.spec, precision=None if check else precision)
        if check and not method:
            methods, refuted = vet(evaluator, design, limits, methods)
            warnings += refuted
        summaries = evaluator.summaries(design, "design", methods, "Simulating")
        compared = evaluator.comparators(design, methods) if comparators else {}
        fields = describe(design, spec.to_dict(), request, summaries, compared)
        saved = {
            name: evaluator.examples(design, name, save_trials, summary.trials)
            for name, summary in summaries.items()
            if save_trials
        }
    fields["warnings"] += [*warnings, *unbounded_maxima(limits, methods)]
    result = Result(
        command="simulate",
        name=spec.name,
        constraints=judge(limits, summaries, design.spec.simulation.confidence),
        objective=objective_value(design.spec, summaries),
        run=_run(start, runner.workers.jobs, destination),
        **fields,
    )
    files = trial_files(saved, design.layout(), spec.to_dict()) if saved else {}
    destination.save(result, trial_files=files)
    return result


def calibrate(
    spec: Spec | Source,
    *,
    trials: int | None = None,
    seed: int | None = None,
    method: Method | None = None,
    comparators: bool = True,
    precision: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Result:
    """Search the parameters and confirm them on fresh trials. `result.met` tells the outcome."""
    start = time.perf_counter()
    _check_options(method, jobs, precision, trials)
    spec = _prepared(spec, trials_for_precision(precision) if precision else trials, seed)
    problem = search_problem(spec)
    request = Request(method=method, check=True, comparators=comparators, precision=precision)

    destination = Destination.open(out, spec.source, "calibrate", spec._document, request.to_dict())
    with open_runner(jobs, scheduler, destination.checkpoints, progress) as runner:
        evaluator = Evaluator(runner, spec._design.spec)
        found = Calibrator(problem, spec._design, evaluator, method).run()
        methods = {name: summary.method for name, summary in found.summaries.items()}
        compared = evaluator.comparators(found.design, methods) if comparators else {}
        fields = describe(found.design, spec.to_dict(), request, found.summaries, compared)
    fields["warnings"] += found.warnings
    in_trial = [one.name for one in spec._searched if one.key[0] == "trial"]
    fields["parameters"] |= {name: found.search.values[name] for name in in_trial}
    result = Result(
        command="calibrate",
        name=spec.name,
        constraints=found.search.attempts[-1].constraints,
        objective=objective_value(found.design.spec, found.summaries),
        search=found.search,
        run=_run(start, runner.workers.jobs, destination),
        **fields,
    )
    destination.save(result, calibrated=filled_document(spec, found.search.values))
    return result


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
    spec = _prepared(spec, seed=seed)
    design, label = runnable_design(spec), None if control is None else str(control)
    reading = FileOptions(
        columns or {}, codes or {}, label, date_order, decimal, encoding, time_unit
    )
    file = TrialFile(Path(data), design.layout(), design.spec.time_unit, reading)
    trial = file.data if at is None else file.cut(file.clock.moment(at, "--at"))
    expansion = None if expanded_at is None else file.clock.moment(expanded_at, "--expanded-at")
    counts = [previous] if isinstance(previous, int | float) else previous
    arm = None if selected is None else file.arm_number(selected)
    options = AnalysisOptions(stage, look, counts, expansion, arm, replay)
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
        warnings=list(finding.warnings),
        provenance={
            "spec": spec.to_dict(),
            "data": str(data),
            "options": plain(options.given() | {"at": trial.at}),
            "seed": seed,
            "versions": versions(),
        },
        run=_run(start, 1, destination),
    )
    destination.save(analysis)
    return analysis


def report(
    *results: str | PathLike[str],
    out: str | PathLike[str],
    figures: str | PathLike[str] | None = None,
) -> None:
    """Write stored results as one HTML file. `figures` is a folder for PDF and PNG copies."""
    from phase23.output.report.page import write_report  # imports matplotlib

    if not results:
        raise InputError("A report needs at least one result folder.")
    studies = [_study(str(location)) for location in results]
    write_report(studies, Path(out), None if figures is None else Path(figures))


def verify(
    result: str | PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Verification:
    """Run a stored result again and compare. With none, check against published values."""
    shared: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "progress": progress}
    if result is None:
        found = [
            (case, simulate(read_spec(case.example, case.overrides), **case.options, **shared))
            for case in published_cases()
        ]
        return compare_published((case.values, one) for case, one in found)
    stored = load_result(result)
    spec, request = _stored_spec(stored, str(result)), stored.provenance.request
    shared |= request.model_dump(include={"method", "comparators", "precision"})
    if stored.command == "calibrate":
        return compare_results(stored, calibrate(spec, **shared))
    return compare_results(stored, simulate(spec, request.hyp, check=request.check, **shared))


def elicit(spec: Spec | Source) -> Elicitation:
    """Fit priors to the elicited values in a spec."""
    priors, tables, notes = _prepared(spec)._design.elicit()
    return Elicitation(priors=dict(priors), tables=list(tables), notes=list(notes))


def _prepared(spec: Spec | Source, trials: int | None = None, seed: int | None = None) -> Spec:
    options = {"simulation.trials": trials, "simulation.seed": seed}
    overrides = {path: value for path, value in options.items() if value is not None}
    return load_spec(spec, overrides)


def _stored_spec(result: Result, location: str) -> Spec:
    try:
        spec = read_spec(result.provenance.spec, {"simulation.seed": result.provenance.seed})
        select_scenarios(spec, list(result.scenarios))
    except InputError as error:
        raise InputError(f"The result in {location} is damaged: {error}") from None
    return spec


def _study(location: str) -> Study:
    result = load_result(location)
    spec = _stored_spec(result, location)
    if result.search:
        spec = read_spec(filled_document(spec, result.search.values))
    return study_of(result, runnable_design(spec), location)


def _check_saving(
    design: AnyDesign, methods: Mapping[str, Method], count: int, destination: Destination
) -> None:
    design.layout()  # refuses a design without trial data
    if not 0 < count <= MAX_SAVED:
        raise InputError(f"--save-trials {count}: expected a number from 1 to {MAX_SAVED:,}.")
    if set(methods.values()) != {"simulation"}:
        raise InputError("--save-trials needs --method simulation.")
    if destination.path is None:
        raise InputError("--save-trials needs a folder that can be written: pass --out.")
    folder.refuse_foreign_trials(destination.path)


def _check_options(
    method: str | None, jobs: int | None, precision: float | None, trials: int | None
) -> None:
    if method not in (None, *get_args(Method)):
        raise InputError(f"--method {method}: expected simulation, reference or exact.")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs {jobs}: expected at least 1.")
    finest = 0.5 / math.sqrt(MAX_TRIALS)
    if precision is not None and not finest <= precision <= 0.5:
        raise InputError(
            f"--precision {precision}: expected a standard error from {finest:.2g} to 0.5."
        )
    if precision and trials:
        raise InputError("--precision sets the number of trials, so it cannot go with --trials.")


def _limits_to_check(spec: Spec, scenarios: Sequence[str]) -> tuple[list[Limit], list[str]]:
    """The limits in the scenarios run, and a warning about the others."""
    limits = limits_of(spec._design.spec)
    within = [limit for limit in limits if limit.scenario in scenarios]
    if not within:
        raise InputError(f"--check: {spec.source} has no constraint on the scenarios to be run.")
    others = ", ".join(dict.fromkeys(one.scenario for one in limits if one not in within))
    warning = f"The constraints on {others} were not judged: --hyp left them out."
    return within, [warning] if others else []


def _run(start: float, jobs: int, destination: Destination) -> Run:
    path = destination.path and str(destination.path)
    return Run(seconds=round(time.perf_counter() - start, 3), jobs=jobs, folder=path)
