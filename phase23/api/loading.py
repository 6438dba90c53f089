"""Specs and results, as every verb takes them."""

import time
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from phase23.api.results import Result
from phase23.inputs.plugin import PluginFile, read_plugin
from phase23.inputs.spec import Source, Spec, changed, read_spec
from phase23.output import folder
from phase23.output.destination import Destination
from phase23.results.result import Run


def load_spec(
    source: Spec | Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    plugin: PluginFile | None = None,
) -> Spec:
    """Read and check a spec.

    Args:
        source: A path, the name of a bundled example, a mapping, or a spec to change.
        overrides: Values to replace before the check, by dotted path, as `--set` does.
        plugin: A Python file with the user's own rules. The spec keeps it, and its code will run.

    Example:
        >>> spec = phase23.load_spec("simon_two_stage", {"parameters.n": 55})
        >>> spec.design, spec.to_dict()["parameters"]["n"]
        ('simon', 55)
    """
    rules = None if plugin is None else read_plugin(plugin)
    if isinstance(source, Spec):
        return changed(source, overrides or {}, rules)
    return read_spec(source, overrides, rules)


def load_result(location: str | PathLike[str]) -> Result:
    """Read a stored result.

    Args:
        location: The folder that `simulate` or `calibrate` wrote, or its result.json.

    Example:
        >>> _ = phase23.simulate("simon_two_stage", method="exact", out="simon")
        >>> phase23.load_result("simon").parameters
        {'n1': 21, 'r1': 4, 'n': 51, 'r': 12}
    """
    return Result(**dict(folder.read(Path(location))))


def prepared(spec: Spec | Source, trials: int | None = None, seed: int | None = None) -> Spec:
    options = {"simulation.trials": trials, "simulation.seed": seed}
    overrides = {path: value for path, value in options.items() if value is not None}
    return load_spec(spec, overrides)


def run_record(start: float, jobs: int, destination: Destination) -> Run:
    path = destination.path and str(destination.path)
    return Run(seconds=round(time.perf_counter() - start, 3), jobs=jobs, folder=path)
