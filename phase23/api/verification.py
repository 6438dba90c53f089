"""The verb that checks a stored result, or the installation."""

from os import PathLike
from typing import Any

from phase23.api.loading import load_result, stored_spec
from phase23.api.runs import calibrate, simulate
from phase23.engine.compare import compare_published, compare_results
from phase23.engine.result import Verification
from phase23.engine.runner import Progress
from phase23.inputs.published import published_cases
from phase23.inputs.spec import read_spec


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
    spec, request = stored_spec(stored, str(result)), stored.provenance.request
    shared |= request.model_dump(include={"method", "comparators", "precision"})
    if stored.command == "calibrate":
        return compare_results(stored, calibrate(spec, **shared))
    return compare_results(stored, simulate(spec, request.hyp, check=request.check, **shared))
