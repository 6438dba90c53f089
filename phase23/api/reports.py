"""The verb that writes a report."""

from os import PathLike
from pathlib import Path

from phase23.api.loading import load_result, plugin_for, stored_design, stored_spec
from phase23.errors import InputError
from phase23.inputs.plugin import PluginFile
from phase23.output.report.study import Study, study_of


def report(
    *results: str | PathLike[str],
    out: str | PathLike[str],
    figures: str | PathLike[str] | None = None,
    plugin: PluginFile | None = None,
) -> None:
    """Write stored results as one HTML file. `figures` is a folder for PDF and PNG copies.

    `plugin` is the file of the user's own rules, for the results that were made with one.
    """
    from phase23.output.report.page import write_report  # imports matplotlib

    if not results:
        raise InputError("A report needs at least one result folder.")
    studies = [_study(str(location), plugin) for location in results]
    write_report(studies, Path(out), None if figures is None else Path(figures))


def _study(location: str, plugin: PluginFile | None) -> Study:
    result = load_result(location)
    rules, stored = plugin_for(result, location, plugin), result.provenance.plugin
    if rules and stored and rules.source != stored.source:
        raise InputError(
            f"--plugin {plugin}: this is not the source with which the result in {location} was "
            "made, so the report's example trials would follow other rules than its tables. That "
            "source is in result.json, under provenance.plugin."
        )
    return study_of(result, stored_design(result, stored_spec(result, location, rules)), location)
