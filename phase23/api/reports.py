"""The verb that writes a report."""

from os import PathLike
from pathlib import Path

from phase23.api.loading import load_result, stored_spec
from phase23.errors import InputError
from phase23.inputs.search import filled_document
from phase23.inputs.spec import read_spec, runnable_design
from phase23.output.report.study import Study, study_of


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


def _study(location: str) -> Study:
    result = load_result(location)
    spec = stored_spec(result, location)
    if result.search:
        spec = read_spec(filled_document(spec, result.search.values))
    return study_of(result, runnable_design(spec), location)
