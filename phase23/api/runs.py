"""The verbs that simulate."""

import math
import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any, get_args

from phase23.api.loading import prepared, run_record
from phase23.api.results import Result
from phase23.errors import InputError
from phase23.evaluation.characteristics import characterize, methods_for
from phase23.evaluation.claims import Observed, observed_in, stated_control
from phase23.evaluation.judgement import Examination, Judgement, at_points
from phase23.evaluation.nominal_alpha import alpha_advice
from phase23.evaluation.partial_nulls import PartialNulls
from phase23.evaluation.remarks import sizes_off_the_null, unbounded_maxima
from phase23.evaluation.verdicts import objective_value
from phase23.inputs.empty_limits import refuse_empty_limits
from phase23.inputs.search_problem import filled_document, search_problem
from phase23.inputs.spec import Source, Spec, runnable_design, select_scenarios
from phase23.output.destination import Destination, Out
from phase23.output.saved_trials import MAX_SAVED, trial_files, trial_paths
from phase23.protocol.design import AnyDesign, Method
from phase23.protocol.fields import MAX_TRIALS
from phase23.protocol.goal import limits_of, objective_of
from phase23.results.result import Request
from phase23.running.assemble import describe
from phase23.running.comparators import run_comparators
from phase23.running.evaluate import Evaluator, trials_for_precision
from phase23.running.runner import Progress, open_runner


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
    """Compute the operating characteristics at the spec's parameters.

    Args:
        spec: A spec, or anything that `load_spec` takes.
        hyp: The scenarios or groups to run; by default, all.
        trials: Simulated trials in each scenario, in place of the spec's.
        seed: In place of the spec's.
        method: `simulation`, `reference` or `exact`. By default it simulates, but with `check` it
            calculates what can be calculated.
        check: Whether to judge the constraints too. `result.met` then tells the outcome.
        comparators: Whether to run the spec's comparators too.
        precision: In place of `trials`: the standard error that every probability must reach.
        save_trials: Write the patients of this many trials of each scenario to `out`.
        jobs: Worker processes; by default, one for each usable core.
        scheduler: The address of a Dask cluster to run on, or `local`.
        out: A folder for the files. True takes the command line's default; None writes nothing.
        progress: Called with a title, the amount done and the total.

    Example:
        >>> result = phase23.simulate("simon_two_stage", "H1", trials=20_000, jobs=1)
        >>> power = result.scenarios["H1"].metrics["reject"]
        >>> round(power.value, 1), round(power.se, 3)
        (0.9, 0.002)
    """
    start = time.perf_counter()
    _check_options(method, jobs, precision, trials)
    # Where constraints are judged, the number of trials must not depend on how they turn out.
    spec = prepared(spec, trials_for_precision(precision) if precision and check else trials, seed)
    design = runnable_design(spec)
    names = [hyp] if isinstance(hyp, str) else list(hyp or [])
    scenarios = select_scenarios(spec, names)
    warnings = _unjudged(spec, scenarios) if check else []
    refuse_empty_limits(spec, scenarios if check else [])
    # Unless they are judged, limits only say what makes a point of a region the worst.
    stated, regions = limits_of(design.spec), design.spec.regions
    limits = [one for one in stated if one.scenario in scenarios]
    limits = [one for one in limits if check or one.scenario in regions]
    nulls = PartialNulls.of(design, limits if check else []).unproven_for(design)
    limits, extended = [*limits, *nulls.limits], nulls.added_to(design)
    asked = method or (None if check and not save_trials else "simulation")
    methods = methods_for(extended, asked, [*scenarios, *nulls.truths], limits)
    request = Request(
        hyp=names, method=method, check=check, comparators=comparators, precision=precision
    )

    listed = {name: methods[name] for name in scenarios}
    paths = _paths_to_save(spec, design, listed, save_trials) if save_trials else []
    destination = Destination.open(
        out, spec, "simulate", spec._inputs, request.to_dict(), trials=paths
    )
    if paths and destination.path is None:
        raise InputError("--save-trials needs a folder that can be written: pass --out.")
    with open_runner(jobs, scheduler, destination.checkpoints, progress) as runner:
        evaluator = Evaluator(runner, extended.spec, precision=None if check else precision)
        weighted = objective_of(design.spec)[1] if design.spec.calibration else {}
        nominal = [name for name in scenarios if name in weighted]
        examination, found = characterize(
            evaluator, design, limits, methods, check and not method, "Simulating", nominal
        )
        found = found if check else found._replace(verdicts=[])
        fields = _fields(spec, request, examination, found, scenarios, nulls)
        pinned = evaluator.pinned({name: one.at for name, one in found.regions.items()})
        saved = {
            name: pinned.examples(design, name, save_trials, summary.trials)
            for name, summary in found.by_scenario(scenarios).items()
            if save_trials
        }
    fields["warnings"] += warnings
    result = Result(
        command="simulate", run=run_record(start, runner.workers.jobs, destination), **fields
    )
    files = trial_files(saved, design.layout(), spec.to_dict(), spec._plugin) if saved else {}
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
    """Search for the best parameters that meet the constraints, and confirm them on fresh trials.

    A missed constraint is no exception: `result.met` tells the outcome.

    Args:
        spec: A spec with a `calibration`, or anything that `load_spec` takes.
        trials: Simulated trials in each scenario of the confirmation, in place of the spec's.
        seed: In place of the spec's.
        method: `simulation`, `reference` or `exact`. By default it calculates what can be
            calculated, and simulates the rest.
        comparators: Whether to run the spec's comparators too.
        precision: In place of `trials`: the standard error that every probability must reach.
        jobs: Worker processes; by default, one for each usable core.
        scheduler: The address of a Dask cluster to run on, or `local`.
        out: A folder for the files. True takes the command line's default; None writes nothing.
        progress: Called with a title, the amount done and the total.

    Example:
        >>> rates = {"scenarios.H0.response": 0.1, "scenarios.H1.response": 0.3}
        >>> result = phase23.calibrate(phase23.load_spec("simon_two_stage", rates), jobs=1)
        >>> result.met, result.parameters
        (True, {'n1': 18, 'r1': 2, 'n': 35, 'r': 6})
    """
    from phase23.search.whole_run import calibrate_in_full  # the other verbs start without it

    start = time.perf_counter()
    _check_options(method, jobs, precision, trials)
    spec = prepared(spec, trials_for_precision(precision) if precision else trials, seed)
    problem = search_problem(spec)
    scenarios = list(spec._design.spec.scenarios)
    refuse_empty_limits(spec, scenarios)
    request = Request(method=method, check=True, comparators=comparators, precision=precision)

    destination = Destination.open(out, spec, "calibrate", spec._inputs, request.to_dict())
    with open_runner(jobs, scheduler, destination.checkpoints, progress) as runner:
        found = calibrate_in_full(problem, spec._design, runner, method)
        examination, judgement, searched = found.examination, found.judgement, found.search.values
        fields = _fields(
            spec, request, examination, judgement, scenarios, found.nulls, searched, found.nearby
        )
        fields["warnings"] += found.warnings
    in_trial = [one.name for one in spec._searched if one.key[0] == "trial"]
    fields["parameters"] |= {name: found.search.values[name] for name in in_trial}
    result = Result(
        command="calibrate",
        search=found.search,
        run=run_record(start, runner.workers.jobs, destination),
        **fields,
    )
    destination.save(result, calibrated=filled_document(spec, found.search.values))
    return result


def _fields(
    spec: Spec,
    request: Request,
    examination: Examination,
    found: Judgement,
    scenarios: Sequence[str],
    nulls: PartialNulls,
    searched: Collection[str] = (),
    nearby: Sequence[Observed] = (),
) -> dict[str, Any]:
    """The fields that the results of both verbs have. Comparators run here."""
    design, evaluator = examination.design, examination.evaluator
    summaries = found.by_scenario(scenarios)
    methods = {name: summary.method for name, summary in summaries.items()}
    pinned = evaluator.pinned({name: one.at for name, one in found.regions.items()})
    compared = run_comparators(pinned, design, methods) if request.comparators else {}
    fields = describe(design, spec.to_dict(), request, summaries, compared)
    for name, summary in found.by_scenario(nulls.truths).items():
        fields["scenarios"][name] = summary.result(design.metrics())
        summaries[name] = summary
    fields["warnings"] += unbounded_maxima(found.verdicts, summaries)
    fields["warnings"] += alpha_advice(examination, found.verdicts, searched)
    limits = at_points(limits_of(design.spec), examination.points)
    return fields | {
        "name": spec.name,
        "constraints": found.verdicts,
        "error_control": stated_control(design, [*observed_in(found, design, evaluator), *nearby]),
        "partial_nulls": nulls.records(),
        "regions": found.regions,
        "objective": objective_value(design.spec, limits, found.summaries, evaluator.scenario_of),
        "notes": list(sizes_off_the_null(found.verdicts, summaries)),
    }


def _paths_to_save(
    spec: Spec, design: AnyDesign, methods: Mapping[str, Method], count: int
) -> list[str]:
    design.layout()  # refuses a design without trial data
    if not 0 < count <= MAX_SAVED:
        raise InputError(f"--save-trials {count}: expected a number from 1 to {MAX_SAVED:,}.")
    if set(methods.values()) != {"simulation"}:
        raise InputError("--save-trials needs --method simulation.")
    return trial_paths(methods, count, spec._plugin)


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


def _unjudged(spec: Spec, scenarios: Sequence[str]) -> list[str]:
    """A warning about the limits in scenarios that are not run."""
    limits = limits_of(spec._design.spec)
    within = [limit for limit in limits if limit.scenario in scenarios]
    if not within:
        raise InputError(f"--check: {spec.source} has no constraint on the scenarios to be run.")
    others = ", ".join(dict.fromkeys(one.scenario for one in limits if one not in within))
    warning = f"The constraints on {others} were not judged: --hyp left them out."
    return [warning] if others else []
