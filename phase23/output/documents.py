"""Each kind of result in each format."""

from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from phase23.output import error_control, search, tables, verdicts
from phase23.output.analysis import analysis_blocks
from phase23.output.cells import setting
from phase23.output.formats import (
    Block,
    Heading,
    csv_text,
    latex_document,
    markdown_document,
    text_document,
)
from phase23.protocol.exhibits import Cell, Table
from phase23.results.analysis import Analysis
from phase23.results.result import Elicitation, Result, Verification, flatten

OC_COLUMNS = ("design", "scenario", "metric", "value", "se", "low", "high", "trials", "method")
_WRITERS = {"table": text_document, "markdown": markdown_document, "latex": latex_document}


def render(found: Result | Analysis | Verification, form: str) -> str:
    if form == "json":
        return found.to_json()
    match found:
        case Result() if form == "csv":
            return csv_text(OC_COLUMNS, long_form(found))
        case Result():
            blocks = result_blocks(found, full=form != "table")
        case Analysis() if form == "csv":
            values = {"decision": found.decision} | found.model_dump(
                include={"data", "left_out", "statistics", "errors", "cutoffs"}
            )
            return csv_text(("name", "value"), flatten(values))
        case Analysis():
            blocks = analysis_blocks(found)
        case Verification() if form == "csv":
            rows = ([one.what, one.expected, one.found, one.agrees] for one in found.comparisons)
            return csv_text(("what", "expected", "found", "agrees"), rows)
        case Verification():
            blocks = _verification_blocks(found)
    return _WRITERS[form]([block for block in blocks if block])


def notebook_html(found: Result | Analysis) -> str:
    """What a terminal shows, with the keys by which a program reaches each number."""
    from phase23.output.report.content import Chapter, Document, sections_of
    from phase23.output.report.page import html_fragment  # imports Jinja2

    blocks = (
        result_blocks(found, full=False) if isinstance(found, Result) else analysis_blocks(found)
    )
    pieces: list[Any] = [block for block in blocks if not isinstance(block, Heading)]
    pieces += [f"Warning: {warning}" for warning in found.warnings]
    pieces += [f"Note: {note}" for note in found.notes]
    return html_fragment(Document(found.name, "", [Chapter("", sections_of({"": pieces}))]))


def result_blocks(result: Result, full: bool) -> Iterator[Block | None]:
    """The verdict first. A terminal gets the headline metrics, and a document all of them."""
    yield Heading(result.name)
    yield verdicts.verdict(result)
    if result.search:
        yield from search.conflicts(result.search)
        yield search.values_found(result, result.search)
        yield tables.objective(result)
        yield search.monte_carlo_cost(result, result.search)
        yield search.prices(result, result.search)
    if full or not result.search:
        yield tables.parameters(result)
    if result.constraints:
        yield verdicts.constraints(result)
    yield verdicts.partial_nulls(result)
    yield error_control.statement(result)
    yield from verdicts.regions(result)
    if full:
        yield from (f"Warning: {warning}" for warning in result.warnings)
        yield from (f"Note: {note}" for note in result.notes)
    theory = result.provenance.theory
    for name, scenarios in tables.procedures(result):
        title = f"Comparator {name}" if name else "Operating characteristics"
        yield (tables.characteristics if full else tables.overview)(
            title, scenarios, result.headline, theory
        )
        if name and (sizing := result.comparators[name].sizing):
            yield str(sizing)
    yield from result.tables
    if full:
        for name, scenarios in tables.procedures(result):
            title = f"All metrics of {name}" if name else "All metrics"
            yield tables.by_metric(title, scenarios, tables.metric_names(scenarios), theory)
        yield from result.caveats
        versions = result.provenance.versions
        yield f"Seed {result.provenance.seed}; phase23 {versions['phase23']}."
    elif result.provenance.method in ("exact", "mixed") and result.caveats:
        more = " The report and oc.md list the other limits." if len(result.caveats) > 1 else ""
        yield result.caveats[0] + more


def long_form(result: Result) -> Iterator[list[Any]]:
    compared = {name: one.scenarios for name, one in result.comparators.items()}
    for name, scenarios in [(result.design, result.scenarios), *compared.items()]:
        for scenario, found in scenarios.items():
            for metric, one in found.metrics.items():
                numbers = [one.value, one.se, one.low, one.high, found.trials]
                yield [name, scenario, metric, *numbers, found.method]


def _verification_blocks(verification: Verification) -> Iterator[Block | None]:
    differing = sum(not one.agrees for one in verification.comparisons)
    statistical = verification.basis == "monte_carlo"
    how = " within Monte Carlo error" if statistical else ""
    if verification.agrees:
        yield f"Verified: all {verification.compared:,} values agree{how}."
    else:
        yield f"DIFFERENT: {differing:,} of {verification.compared:,} values do not agree{how}."
    if statistical:
        yield (
            "The result was made with other software or on another processor, so its parameters "
            "were run again, without any search. --strict demands the same numbers."
        )
    for name, (then, now) in verification.changed_versions.items():
        yield f"Changed version: {name} was {then or 'absent'} and is {now or 'absent'}."
    if verification.corrections:
        yield (
            "This design has been corrected since the result was made. A rerun cannot show every "
            "fault, so check whether one of these concerns your trial."
        )
        yield from verification.corrections
    rows: list[list[Cell]] = [
        [
            one.what,
            setting(one.expected),
            setting(one.found),
            "agrees" if one.agrees else "DIFFERS",
        ]
        for one in verification.comparisons
    ]
    if rows:
        note = (
            f"The first 40 of {len(rows):,}; --format json has them all." if len(rows) > 40 else ""
        )
        yield Table("", ["Value", "Expected", "Found", "Verdict"], rows[:40], note=note)


def priors_block(elicitation: Elicitation) -> str:
    """YAML to paste under `trial`, with the fit and its limits as comments."""
    remarks = text_document([*elicitation.tables, *elicitation.notes])
    comments = "".join(f"# {line}".rstrip() + "\n" for line in remarks.splitlines())
    return f"{yaml_text({'priors': elicitation.priors})}\n{comments}"


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)


def yaml_text(document: Mapping[str, Any]) -> str:
    return yaml.dump(
        document,
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=100,
    )
