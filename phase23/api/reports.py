"""The verb that writes a report."""

from os import PathLike
from pathlib import Path
from typing import Literal

from phase23.api.loading import load_result
from phase23.api.results import Result, study_for
from phase23.errors import InputError
from phase23.inputs.plugin import PluginFile


def report(
    *results: Result | str | PathLike[str],
    out: str | PathLike[str],
    format: Literal["html", "docx", "xlsx"] | None = None,
    figures: str | PathLike[str] | None = None,
    plugin: PluginFile | None = None,
) -> None:
    """Write a report as a web page or a Word document, or its tables as an Excel workbook.

    Args:
        results: Results, or the folders that hold them. Several are set side by side.
        out: The file to write. One that phase23 did not write is never replaced.
        format: `html`, `docx` or `xlsx`. By default, the ending of `out` tells.
        figures: A folder in which to save each figure as PDF and PNG too.
        plugin: The file of the user's own rules, for the results that were made with one.

    Example:
        >>> result = phase23.simulate("simon_two_stage", method="exact", check=True)
        >>> phase23.report(result, out="report.docx")
    """
    from phase23.output.report import files, sections  # these import matplotlib

    if not results:
        raise InputError("A report needs at least one result folder.")
    path = Path(out)
    form = files.format_of(path, format)
    files.refuse_foreign_report(path, form)
    studies = [
        study_for(one, "", plugin)
        if isinstance(one, Result)
        else study_for(load_result(one), str(one), plugin)
        for one in results
    ]
    folder = None if figures is None else Path(figures)
    files.write_report(sections.report_of(studies), path, form, folder)
