"""The page that `analyze --out` writes for a monitoring committee."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from phase23.output.analysis import data_tables
from phase23.output.cells import setting
from phase23.output.report.content import Answer, Bullets, Chapter, Document, Piece, sections_of
from phase23.output.survival_exhibits import survival_exhibits
from phase23.protocol.data import Layout, TrialData
from phase23.protocol.exhibits import Figure
from phase23.results.analysis import Analysis, LeftOut

KIND = "Report for the monitoring committee"


def file_record(path: Path) -> dict[str, str | None]:
    """What identifies a data file. A pipe, which can be read only once, has no checksum."""
    if not path.is_file():
        return {"name": path.name, "sha256": None}
    with path.open("rb") as file:
        return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def page(analysis: Analysis, data: TrialData, layout: Layout, figures: Sequence[Figure]) -> str:
    # This brings in Jinja2, which a run without --out has no use for.
    from phase23.output.report.page import html_page

    analysis = _without_folders(analysis, data.files)
    unit = analysis.provenance["time_unit"]
    periods = analysis.statistics.get("period_starts")
    decision = Answer(f"Decision: {analysis.decision}. {analysis.conclusion}", None)
    parts: dict[str, list[Piece]] = {
        "Decision": [decision, _basis(analysis)],
        "Warnings": [Bullets(analysis.warnings)] if analysis.warnings else [],
        "Data": [*data_tables(analysis), *_checksums(analysis)],
        "Statistics": [*figures, *analysis.tables],
        "Survival": [
            exhibit
            for column in layout.survival_times()
            if column.name in data.columns
            for exhibit in survival_exhibits(data, column, unit, periods)
        ],
        "Notes and settings": [Bullets([*analysis.notes, *_settings(analysis)])],
    }
    users_text = str([analysis.provenance, data.labels])
    return html_page(Document(analysis.name, KIND, [Chapter("", sections_of(parts))], users_text))


def _without_folders(analysis: Analysis, paths: Sequence[Path]) -> Analysis:
    """The page is handed round, and must not tell where the unblinded data are kept."""

    def short(text: str) -> str:
        for path in sorted(paths, key=lambda path: -len(str(path))):
            text = text.replace(str(path), path.name)
        return text

    left_out = [LeftOut(reason=short(one.reason), rows=one.rows) for one in analysis.left_out]
    return analysis.model_copy(
        update={
            "provenance": analysis.provenance | {"data": short(analysis.provenance["data"])},
            "conclusion": short(analysis.conclusion),
            "notes": list(map(short, analysis.notes)),
            "warnings": list(map(short, analysis.warnings)),
            "left_out": left_out,
        }
    )


def _checksums(analysis: Analysis) -> Iterator[str]:
    for file in analysis.provenance["files"]:
        if file["sha256"]:
            yield f"The SHA-256 checksum of {file['name']} is {file['sha256']}."


def _basis(analysis: Analysis) -> str:
    patients, cut = sum(arm.patients for arm in analysis.data), analysis.provenance["cut"]
    left_out = sum(one.rows for one in analysis.left_out)
    return (
        f"It rests on {patients:,} patients from {analysis.provenance['data']}"
        + (f", cut at {cut}." if cut else ".")
        + (f" {left_out:,} row(s) are left out." if left_out else " No row is left out.")
        + (
            " This page shows results by arm, so it is not blinded."
            if len(analysis.data) > 1
            else ""
        )
    )


def _settings(analysis: Analysis) -> Iterator[str]:
    provenance = analysis.provenance
    options = provenance["reading"] | provenance["options"] | {"at": provenance["cut"]}
    for title, values in (("Parameters", analysis.parameters), ("Options", options)):
        if given := [f"{key} {setting(one)}" for key, one in values.items() if one is not None]:
            yield f"{title}: {'; '.join(given)}."
    version = provenance["versions"]["phase23"]
    yield f"Design `{analysis.design}`; phase23 {version}; seed {provenance['seed']}."
