"""Results as the verbs return them: the engine's, with what a notebook needs."""

from typing import TYPE_CHECKING, Any

from phase23.api.stored import plugin_for, stored_design, stored_spec, whereabouts
from phase23.errors import InputError
from phase23.inputs.plugin import PluginFile
from phase23.output import documents
from phase23.results import analysis, result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from phase23.output.report.study import Study


class Result(result.Result):
    """Operating characteristics, from `simulate` or `calibrate`.

    Its attributes are the keys of `result.json`. A notebook shows it as tables.
    """

    def to_frame(self) -> Any:
        """A pandas data frame with the columns of `oc.csv`.

        It has a row for each design or comparator, scenario and metric.

        Example:
            >>> frame = phase23.simulate("simon_two_stage", method="exact").to_frame()
            >>> frame.query("metric == 'reject'")[["scenario", "value"]].round(3)
               scenario  value
            0        H0  0.042
            10       H1  0.901
        """
        try:
            import pandas
        except ImportError:
            raise InputError(
                "to_frame() needs pandas, which is not installed: pip install pandas. "
                "to_dict() gives the same numbers without it."
            ) from None
        return pandas.DataFrame(documents.long_form(self), columns=list(documents.OC_COLUMNS))

    def figures(self, *, plugin: PluginFile | None = None) -> dict[str, "Figure"]:
        """The figures of the report, by title, as matplotlib figures to show, change or save.

        Args:
            plugin: The file of the user's own rules, if the result was made with one.

        Example:
            >>> figures = phase23.simulate("simon_two_stage", method="exact").figures()
            >>> figures["Power curve"].savefig("power.pdf")
        """
        from phase23.output.report import plot, sections  # these import matplotlib

        found: dict[str, Figure] = {}
        for picture in sections.report_of([study_for(self, "", plugin)]).pictures():
            title = picture.title + (f" ({len(found) + 1})" if picture.title in found else "")
            found[title] = plot.canvas_of(picture)
        return found

    def _repr_html_(self) -> str:
        return documents.notebook_html(self)


class Analysis(analysis.Analysis):
    """A design's decision on one trial's data, from `analyze`.

    Its attributes are the keys of `analysis.json`. A notebook shows it as tables.
    """

    def _repr_html_(self) -> str:
        return documents.notebook_html(self)


def study_for(found: Result, location: str, plugin: PluginFile | None) -> "Study":
    from phase23.api.study import study_of

    rules, stored = plugin_for(found, location, plugin), found.provenance.plugin
    if rules and stored and (rules.source, dict(rules.modules)) != (stored.source, stored.modules):
        raise InputError(
            f"--plugin {plugin}: this is not the source with which the "
            f"result{whereabouts(location)} was made, so the report's figures would follow other "
            "rules than its tables. That source is in result.json, under provenance.plugin."
        )
    return study_of(found, stored_design(found, stored_spec(found, location, rules)), location)
