"""Specs and results, as every verb takes them."""

import time
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from phase23.engine.result import Result, Run
from phase23.errors import InputError
from phase23.inputs.plugin import PluginFile, read_plugin
from phase23.inputs.search_problem import filled_document
from phase23.inputs.spec import Source, Spec, changed, read_spec, runnable_design, select_scenarios
from phase23.output import folder
from phase23.output.destination import Destination
from phase23.protocol.design import AnyDesign
from phase23.protocol.plugin import Plugin
from phase23.version import __version__


def load_spec(
    source: Spec | Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    plugin: PluginFile | None = None,
) -> Spec:
    """Read and check a spec: a path, a bundled example's name, or a mapping.

    `overrides` replaces values by dotted path before the check, as `--set` does. `plugin` is a
    Python file with the user's own rules. The spec keeps it, and its code will run.
    """
    rules = None if plugin is None else read_plugin(plugin)
    if isinstance(source, Spec):
        return changed(source, overrides or {}, rules)
    return read_spec(source, overrides, rules)


def load_result(location: str | PathLike[str]) -> Result:
    """Read a result back from the folder that `simulate` or `calibrate` wrote."""
    return folder.read(Path(location))


def prepared(spec: Spec | Source, trials: int | None = None, seed: int | None = None) -> Spec:
    options = {"simulation.trials": trials, "simulation.seed": seed}
    overrides = {path: value for path, value in options.items() if value is not None}
    return load_spec(spec, overrides)


def plugin_for(result: Result, location: str, given: PluginFile | None) -> Plugin | None:
    """The source that a result holds may come from anyone, so only the user's own file runs."""
    stored = result.provenance.plugin
    if stored and given is None:
        raise InputError(
            f"The result in {location} was made with the rules in {stored.name}, and phase23 never "
            "runs code from a result. Pass that file with --plugin. Its source is in result.json, "
            "under provenance.plugin."
        )
    return read_plugin(given) if stored and given is not None else None


def stored_spec(result: Result, location: str, plugin: Plugin | None) -> Spec:
    provenance = result.provenance
    try:
        spec = read_spec(provenance.spec, {"simulation.seed": provenance.seed}, plugin)
        select_scenarios(spec, list(result.scenarios))
    except InputError as error:
        fault, release = "is damaged", provenance.versions.get("phase23")
        if release != __version__:
            fault += f", or phase23 {release} took a spec that {__version__} refuses"
        elif plugin:
            fault += f", or does not go with {plugin.name}"
        raise InputError(f"The result in {location} {fault}: {error}") from None
    return spec


def stored_design(result: Result, spec: Spec) -> AnyDesign:
    """At the parameters that were run."""
    if result.search:
        spec = read_spec(filled_document(spec, result.search.values), plugin=spec._plugin)
    return runnable_design(spec)


def run_record(start: float, jobs: int, destination: Destination) -> Run:
    path = destination.path and str(destination.path)
    return Run(seconds=round(time.perf_counter() - start, 3), jobs=jobs, folder=path)
