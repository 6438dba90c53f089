"""The verb that checks a stored result, or the installation."""

import hashlib
from os import PathLike
from typing import Any

from phase23.api.loading import load_result
from phase23.api.runs import calibrate, simulate
from phase23.api.stored import plugin_for, stored_design, stored_spec
from phase23.errors import InputError
from phase23.evaluation.rerun import rerun
from phase23.inputs.corrections import corrections_since
from phase23.inputs.plugin import PluginFile
from phase23.inputs.published import published_cases
from phase23.inputs.spec import Spec, read_spec
from phase23.protocol.plugin import Plugin
from phase23.results.compare import compare_differences, compare_published, compare_results
from phase23.results.result import Result, Verification
from phase23.results.versions import changed_versions, processor, versions
from phase23.running.evaluate import Evaluator
from phase23.running.runner import Progress, open_runner


def verify(
    result: str | PathLike[str] | None = None,
    *,
    strict: bool = False,
    plugin: PluginFile | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Verification:
    """Run a stored result again and compare; or check the installation against published values.

    With the same versions and processor, every number must be the same. Otherwise the stored
    parameters are simulated again, and must agree within Monte Carlo error.

    Args:
        result: The folder of a stored result. Without one, the installation is checked.
        strict: Whether to demand the same numbers, whatever has changed.
        plugin: The file of the user's own rules, if the result was made with one.
        jobs: Worker processes; by default, one for each usable core.
        scheduler: The address of a Dask cluster to run on, or `local`.
        progress: Called with a title, the amount done and the total.

    Example:
        >>> _ = phase23.simulate("simon_two_stage", trials=1000, jobs=1, out="simon")
        >>> phase23.verify("simon", jobs=1).agrees
        True
    """
    shared: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "progress": progress}
    if result is None:
        if strict or plugin:
            raise InputError("--strict and --plugin need the folder of a stored result.")
        found = [
            (case, simulate(read_spec(case.example, case.overrides), **case.options, **shared))
            for case in published_cases()
        ]
        return compare_published((case.values, one) for case, one in found)

    stored = load_result(result)
    rules = plugin_for(stored, str(result), plugin)
    spec = stored_spec(stored, str(result), rules)
    design, changed = stored_design(stored, spec), _changes(stored, rules)
    if strict or not changed:
        verification = compare_results(stored, _repeated(stored, spec, shared))
    else:
        with open_runner(jobs, scheduler, None, progress) as runner:
            differences = list(rerun(Evaluator(runner, design.spec), design, stored))
        verification = compare_differences(differences)
    corrections = corrections_since(stored.provenance.versions.get("phase23", ""), stored.design)
    return verification.model_copy(update={"changed_versions": changed, "corrections": corrections})


def _repeated(stored: Result, spec: Spec, shared: dict[str, Any]) -> Result:
    request = stored.provenance.request
    options = shared | request.model_dump(include={"method", "comparators", "precision"})
    if stored.command == "calibrate":
        return calibrate(spec, **options)
    return simulate(spec, request.hyp, check=request.check, **options)


def _changes(stored: Result, plugin: Plugin | None) -> dict[str, tuple[str | None, str | None]]:
    provenance = stored.provenance
    then, now = dict(provenance.versions), dict(versions())
    if provenance.processor:
        then["processor"], now["processor"] = provenance.processor, processor()
    if provenance.plugin and plugin:
        then["plugin"] = _digest(provenance.plugin.source, *provenance.plugin.modules.values())
        now["plugin"] = _digest(plugin.source, *dict(plugin.modules).values())
    return changed_versions(then, now)


def _digest(*sources: str) -> str:
    return hashlib.sha256("\0".join(sources).encode(errors="replace")).hexdigest()[:12]
