"""What the report says, as sections of paragraphs, tables and figures."""

import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from phase23.engine.result import Result
from phase23.engine.versions import changed_versions, versions
from phase23.output import tables, verdicts
from phase23.output.cells import setting
from phase23.output.documents import yaml_text
from phase23.output.report import common_figures
from phase23.output.report.study import Study
from phase23.protocol.exhibits import Cell, Figure, Table

EXAMPLES_SHOWN = 2  # of each scenario


class Answer(NamedTuple):
    text: str
    met: bool | None


class Bullets(NamedTuple):
    items: Sequence[str]


class Code(NamedTuple):
    text: str


Piece = str | Table | Figure | Answer | Bullets | Code


class Section(NamedTuple):
    title: str
    pieces: Sequence[Piece]


def study_sections(study: Study) -> list[Section]:
    result = study.result
    parts: dict[str, Iterable[Piece | None]] = {
        "Summary": _summary(result),
        "Scenarios and assumptions": _assumptions(study),
        "Operating characteristics": _characteristics(study),
        "Stopping": _stopping(result),
        "The design in detail": [*result.tables, *study.figures],
        "Calibration": _calibration(result),
        "Example trials": _examples(study),
        "Limits": _limits(result),
        "All metrics": _all_metrics(result),
        "Reproducing this result": _provenance(study),
    }
    sections = (Section(title, [one for one in pieces if one]) for title, pieces in parts.items())
    return [section for section in sections if section.pieces]


def comparison_section(studies: Sequence[Study], labels: Sequence[str]) -> Section:
    results = [study.result for study in studies]
    rows: list[list[Cell]] = [
        [
            label,
            f"{result.name} ({result.design}; {study.location})",
            tables.parameters(result).removeprefix("Parameters: "),
            verdicts.verdict(result) or "Not judged.",
        ]
        for label, study, result in zip(labels, studies, results, strict=True)
    ]
    pieces: list[Piece] = [Table("The results", ["", "Trial", "Parameters", "Constraints"], rows)]
    named = {label: result.scenarios for label, result in zip(labels, results, strict=True)}
    metrics = list(dict.fromkeys(metric for result in results for metric in result.headline))
    pieces.append(tables.side_by_side("Operating characteristics", "Result", named, metrics))
    pieces.append(
        "Scenarios are matched by name alone. Their true values, and the unit of time, are those "
        "of each result's own section."
    )
    return Section("Side by side", pieces)


def _summary(result: Result) -> Iterator[Piece | None]:
    unjudged = "No constraints were judged in this run. The option --check judges them."
    yield Answer(verdicts.verdict(result) or unjudged, result.met if result.constraints else None)
    yield Bullets(result.rules)
    yield " ".join(filter(None, [tables.parameters(result) + ".", tables.objective(result)]))
    if result.constraints:
        yield verdicts.constraints(result)
    yield from verdicts.regions(result)
    yield from (Answer(f"Warning: {warning}", False) for warning in result.warnings)
    yield from (f"Note: {note}" for note in result.notes)


def _assumptions(study: Study) -> Iterator[Piece | None]:
    truths = {name: study.truths[name] for name in study.result.scenarios}
    keys = dict.fromkeys(key for truth in truths.values() for key in truth)
    shown = {
        key: [setting(truth[key]) if key in truth else None for truth in truths.values()]
        for key in keys
    }
    varying = [key for key in keys if len(set(shown[key])) > 1]
    if varying:
        rows = [[name, *(shown[key][at] for key in varying)] for at, name in enumerate(truths)]
        yield Table("True values that differ between the scenarios", ["Scenario", *varying], rows)
    if common := [
        f"{key} = {shown[key][0]}" for key in keys if key not in varying and shown[key][0] != "[]"
    ]:
        yield f"In {'every scenario' if varying else ', '.join(truths)}: {'; '.join(common)}."
    if study.result.regions:
        yield f"For {', '.join(study.result.regions)}, these are the values at the worst point."
    spec = study.result.provenance.spec
    searched = (
        {name.split(".")[0] for name in study.result.search.values} if study.result.search else ()
    )
    brief = [
        [key, "searched; see the parameters" if key in searched else setting(value)]
        for key, value in (spec.get("trial") or {}).items()
    ]
    brief = [[key, text if len(text) < 200 else "see the spec below"] for key, text in brief]
    if brief:
        unit = (
            f"Times are in {spec['time_unit']}, unless they give a unit."
            if spec.get("time_unit")
            else ""
        )
        yield Table("What is fixed about the trial", ["Key", "Value"], brief, note=unit)


def _characteristics(study: Study) -> Iterator[Piece | None]:
    result = study.result
    yield tables.characteristics("The design", result.scenarios, result.headline)
    if result.comparators:
        named = {name or result.design: scenarios for name, scenarios in tables.procedures(result)}
        yield tables.side_by_side(
            "The design beside its comparators", "Design", named, result.headline
        )
    yield from common_figures.regions(result)
    yield from common_figures.power_curves(study)
    yield from common_figures.distributions(result)


def _stopping(result: Result) -> Iterator[Piece | None]:
    names = tables.metric_names(result.scenarios)
    looks = {
        name: match
        for name in names
        if (match := re.fullmatch(r"(?:efficacy|futility)_(\d+)", name))
    }
    if looks:
        ordered = sorted(looks, key=lambda name: (int(looks[name][1]), name))
        table = tables.by_metric(
            "Probability of stopping, by look and reason", result.scenarios, ordered
        )
        rows = [
            [f"{looks[name][1]}, {name.split('_')[0]}", *row[1:]]
            for name, row in zip(ordered, table.rows, strict=True)
        ]
        yield replace(table, columns=["Look", *table.columns[1:]], rows=rows)
    elif reasons := [name for name in ("early_stop", "reject") if name in names]:
        yield tables.by_metric(
            "Probability of stopping early, and of a positive end", result.scenarios, reasons
        )
    yield from common_figures.stopping(result)


def _calibration(result: Result) -> Iterator[Piece | None]:
    search = result.search
    if search is None:
        return
    ranges = result.provenance.spec["calibration"]["search"]
    effort = f" on {search.trials:,} simulated trials" if search.trials else ""
    if {one.step for one in search.candidates} == {"shortlist"}:
        yield f"An exhaustive search within {setting(ranges)} shortlisted {search.evaluated:,}."
    else:
        yield f"The search tried {search.evaluated:,} candidates{effort}, within {setting(ranges)}."
    if search.trials:
        rows: list[list[Cell]] = [
            [number, setting(one.values).strip("{}"), one.trials, "met" if one.met else "not met"]
            for number, one in enumerate(search.attempts, 1)
        ]
        note = "Each try has its own fresh trials. This report gives those of the last."
        yield Table("Confirmations", ["Try", "Values", "Trials", "Constraints"], rows, note=note)
    if not search.candidates:
        yield "The folder has no search.csv, so the candidates cannot be shown."
    yield from common_figures.search(result)


def _examples(study: Study) -> Iterator[Piece | None]:
    if any(study.examples.values()):
        yield "These are the first trials that the seed gives. None was picked for its outcome."
    for scenario, trials in study.examples.items():
        for number, trial in enumerate(trials[:EXAMPLES_SHOWN], 1):
            yield replace(trial.looks, title=f"{scenario}, trial {number}")


def _limits(result: Result) -> Iterator[Piece | None]:
    items = [
        "Error rates are shown only for the scenarios that were run, under the stated model. They "
        "say nothing of other true values, or of a trial that departs from these rules.",
        *result.caveats,
    ]
    if any(one.trials for one in result.scenarios.values()):
        items.append(
            "Simulated values carry Monte Carlo error, given as standard errors. A simulated "
            "maximum is only the largest value seen."
        )
    yield Bullets(
        [*items, "This report makes no claim of conformity with any regulation or guidance."]
    )


def _all_metrics(result: Result) -> Iterator[Piece | None]:
    names = [
        name
        for name in tables.metric_names(result.scenarios)
        if not re.fullmatch(r"(efficacy|futility)_\d+", name)
    ]
    yield tables.by_metric("The design", result.scenarios, names)
    note = "N counts arms or looks from 1. q1, median, q3 and max are quartiles and the maximum."
    yield Table(
        "What the metrics mean", ["Metric", "Meaning"], list(result.glossary.items()), note=note
    )


def _provenance(study: Study) -> Iterator[Piece | None]:
    result = study.result
    provenance, request = result.provenance, result.provenance.request
    used = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
    yield f"Seed {provenance.seed}; method: {provenance.method}. Versions: {used}."
    if changed := changed_versions(provenance.versions, versions()):
        yield (
            f"This report was made with other software ({', '.join(changed)}). Its tables are "
            "the stored ones; its example trials and the design's figures were computed anew."
        )
    command = ["phase23", result.command, "spec.yaml"]
    command += [word for name in request.hyp for word in ("--hyp", name)]
    command += ["--check"] * (request.check and result.command == "simulate")
    command += ["--method", request.method] if request.method else []
    command += ["--precision", str(request.precision)] if request.precision else []
    command += ["--no-comparators"] * (not request.comparators)
    command += ["--plugin", provenance.plugin.name] if provenance.plugin else []
    yield "With the spec below saved as spec.yaml, this command gives the same numbers:"
    yield Code(shlex.join(command))
    yield "Given the result's folder, `phase23 verify` runs it again and compares."
    yield Code(yaml_text(provenance.spec))
    if provenance.plugin:
        yield f"The rules in {provenance.plugin.name}:"
        yield Code(provenance.plugin.source)
