"""Specs and results, as every verb takes them."""

import time
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from phase23.engine.result import Result, Run
from phase23.errors import InputError
from phase23.inputs.spec import Source, Spec, changed, read_spec, select_scenarios
from phase23.output import folder
from phase23.output.destination import Destination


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


def prepared(spec: Spec | Source, trials: int | None = None, seed: int | None = None) -> Spec:
    options = {"simulation.trials": trials, "simulation.seed": seed}
    overrides = {path: value for path, value in options.items() if value is not None}
    return load_spec(spec, overrides)


def stored_spec(result: Result, location: str) -> Spec:
    try:
        spec = read_spec(result.provenance.spec, {"simulation.seed": result.provenance.seed})
        select_scenarios(spec, list(result.scenarios))
    except InputError as error:
        raise InputError(f"The result in {location} is damaged: {error}") from None
    return spec


def run_record(start: float, jobs: int, destination: Destination) -> Run:
    path = destination.path and str(destination.path)
    return Run(seconds=round(time.perf_counter() - start, 3), jobs=jobs, folder=path)
