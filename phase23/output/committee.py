"""The page that `analyze --out` writes for a monitoring committee."""

from collections.abc import Iterator, Sequence

from phase23.engine.analysis import Analysis
from phase23.output.analysis import data_tables
from phase23.output.cells import setting
from phase23.output.report.content import Answer, Bullets, Chapter, Document, Piece, sections_of
from phase23.output.survival_exhibits import survival_exhibits
from phase23.protocol.data import Layout, TrialData
from phase23.protocol.exhibits import Figure


def page(analysis: Analysis, data: TrialData, layout: Layout, figures: Sequence[Figure]) -> str:
    # This brings in Jinja2, which a run without --out has no use for.
    from phase23.output.report.page import html_page

    unit = analysis.provenance["time_unit"]
    periods = analysis.statistics.get("period_starts")
    decision = Answer(f"Decision: {analysis.decision}. {analysis.conclusion}", None)
    parts: dict[str, list[Piece]] = {
        "Decision": [decision, _basis(analysis)],
        "Warnings": [Bullets(analysis.warnings)] if analysis.warnings else [],
        "Data": [*data_tables(analysis)],
        "Statistics": [*figures, *analysis.tables],
        "Survival": [
            exhibit
            for column in layout.survival_times()
            if column.name in data.columns
            for exhibit in survival_exhibits(data, column, unit, periods)
        ],
        "Notes and settings": [Bullets([*analysis.notes, *_settings(analysis)])],
    }
    kind, users_text = (
        "Report for the monitoring committee",
        str([analysis.provenance, data.labels]),
    )
    return html_page(Document(analysis.name, kind, [Chapter("", sections_of(parts))], users_text))


def _basis(analysis: Analysis) -> str:
    patients, cut = sum(arm.patients for arm in analysis.data), analysis.provenance["cut"]
    left_out = sum(one.rows for one in analysis.left_out)
    return (
        f"It rests on {patients:,} patients from {analysis.provenance['data']}"
        + (f", cut at {cut}." if cut else ".")
        + (f" {left_out:,} row(s) are left out." if left_out else " No row is left out.")
        + " This page shows results by arm, so it is not blinded." * (len(analysis.data) > 1)
    )


def _settings(analysis: Analysis) -> Iterator[str]:
    provenance = analysis.provenance
    options = provenance["reading"] | provenance["options"] | {"at": provenance["cut"]}
    for title, values in (("Parameters", analysis.parameters), ("Options", options)):
        if given := [f"{key} {setting(one)}" for key, one in values.items() if one is not None]:
            yield f"{title}: {'; '.join(given)}."
    version = provenance["versions"]["phase23"]
    yield f"Design `{analysis.design}`; phase23 {version}; seed {provenance['seed']}."
