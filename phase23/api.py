"""The public verbs. They print nothing, and write only where `out` asks them to."""

import math
import time
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from phase23.calibration.calibrator import find_design
from phase23.calibration.verdicts import judge, objective_value
from phase23.designs.common.fields import MAX_TRIALS
from phase23.designs.common.goal import Limit, limits_of
from phase23.designs.common.protocol import Method
from phase23.engine.assemble import describe
from phase23.engine.evaluate import Evaluator, choose_methods, trials_for_precision
from phase23.engine.result import Analysis, Elicitation, Request, Result, Run
from phase23.engine.runner import Progress, open_runner
from phase23.errors import InputError
from phase23.inputs.search import filled_document, search_problem
from phase23.inputs.spec import Source, Spec, changed, read_spec, runnable_design, select_scenarios
from phase23.output import folder
from phase23.output.destination import Destination, Out

__all__ = ["Analysis", "Result", "Spec"]


def load_spec(source: Source, overrides: Mapping[str, Any] | None = None) -> Spec:
    """Read and check a spec: a path, a bundled example's name, or a mapping.

    `overrides` replaces values by dotted path before the check, as `--set` does.
    """
    return read_spec(source, overrides)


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
    limits, unjudged = _limits_to_check(spec, scenarios) if check else ([], [])
    needs = {name: [one.metric for one in limits if one.scenario == name] for name in scenarios}
    methods = choose_methods(design, method or (None if check else "simulation"), needs)
    request = Request(
        hyp=names, method=method, check=check, comparators=comparators, precision=precision
    )

    destination = Destination.open(out, spec.source, "simulate", spec._document, request.to_dict())
    with open_runner(jobs, scheduler, destination.checkpoints, progress) as runner:
        evaluator = Evaluator(runner, design.spec, precision=None if check else precision)
        summaries = evaluator.summaries(design, "design", methods, "Simulating")
        compared = evaluator.comparators(design, methods) if comparators else {}
        fields = describe(design, spec.to_dict(), request, summaries, compared)
    fields["warnings"] += unjudged
    result = Result(
        command="simulate",
        name=spec.name,
        constraints=judge(limits, summaries, design.spec.simulation.confidence),
        objective=objective_value(design.spec, summaries),
        run=_run(start, runner.workers.jobs, destination),
        **fields,
    )
    destination.save(result)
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
        found = find_design(problem, spec._design, evaluator, method)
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


def elicit(spec: Spec | Source) -> Elicitation:
    """Fit priors to the elicited values in a spec."""
    priors, tables, notes = _prepared(spec)._design.elicit()
    return Elicitation(priors=dict(priors), tables=list(tables), notes=list(notes))


def _prepared(spec: Spec | Source, trials: int | None = None, seed: int | None = None) -> Spec:
    options = {"simulation.trials": trials, "simulation.seed": seed}
    overrides = {path: value for path, value in options.items() if value is not None}
    return changed(spec, overrides) if isinstance(spec, Spec) else read_spec(spec, overrides)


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
    return within, [f"The constraints on {others} were not judged: --hyp left them out."] * bool(
        others
    )


def _run(start: float, jobs: int, destination: Destination) -> Run:
    path = destination.path and str(destination.path)
    return Run(seconds=round(time.perf_counter() - start, 3), jobs=jobs, folder=path)
