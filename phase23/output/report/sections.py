"""What the report says, as sections of paragraphs, tables and figures."""

import re
import shlex
import string
from collections.abc import Iterator, Sequence
from dataclasses import replace

from phase23.errors import InputError
from phase23.output import error_control, tables, verdicts
from phase23.output.documents import yaml_text
from phase23.output.report import characteristics, common_figures
from phase23.output.report.assumptions import assumptions, trial_table
from phase23.output.report.calibration import calibration
from phase23.output.report.content import (
    Answer,
    Bullets,
    Chapter,
    Code,
    Document,
    Piece,
    Section,
    sections_of,
)
from phase23.output.report.savings import savings
from phase23.output.report.study import Study
from phase23.output.report.wording import Wording, with_unit
from phase23.protocol.design import unnumbered
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.goal import EXACT_TOLERANCE
from phase23.protocol.wording import and_list
from phase23.results.result import Result
from phase23.results.versions import changed_versions, versions

EXAMPLES_SHOWN = 2  # of each scenario
_RESULTS = {"efficacy": "positive", "futility": "negative"}
_BY_LOOK = re.compile(r"(efficacy|futility)_(\d+)")


def report_of(studies: Sequence[Study]) -> Document:
    """Several results get a comparison, and then a chapter each."""
    if len(studies) > len(string.ascii_uppercase):
        raise InputError(f"A report compares at most {len(string.ascii_uppercase)} results.")
    title, chapters = studies[0].result.name, [Chapter("", _sections(studies[0]))]
    if len(studies) > 1:
        labelled = dict(zip(string.ascii_uppercase, studies, strict=False))
        title = f"A comparison of {len(studies)} results"
        chapters = [Chapter("", [_comparison(labelled)])]
        chapters += [
            Chapter(f"{label}. {one.result.name}", _sections(one))
            for label, one in labelled.items()
        ]
    specs = str([one.result.provenance.spec for one in studies])
    return Document(title, "Simulation report", chapters, specs)


def _sections(study: Study) -> list[Section]:
    result, words = study.result, study.words
    body = sections_of(
        {
            "Summary": _summary(study),
            "The design": [trial_table(words), "The rules:", Bullets(result.rules)],
            "Scenarios and assumptions": assumptions(words),
            "Operating characteristics": _characteristics(study),
            "Stopping": _stopping(words),
            "The design in detail": [*result.tables, *study.figures],
            "Calibration": calibration(words),
            "Example trials": _examples(study),
            "Limits": _limits(result),
        }
    )
    appendix = {
        "Appendix: all measures, with their keys": _all_metrics(words),
        "Appendix: reproducing this result": _provenance(study),
    }
    return [
        *(Section(title, [_reworded(words, one) for one in pieces]) for title, pieces in body),
        *sections_of(appendix),
    ]


def _reworded(words: Wording, piece: Piece) -> Piece:
    """The result's own sentences and tables name metrics by their keys."""
    match piece:
        case str():
            return words.sentence(piece)
        case Answer(text, met):
            return Answer(words.sentence(text), met)
        case Bullets(items):
            return Bullets([words.sentence(item) for item in items])
        case Table():
            keys = set(words.result.glossary) - set(words.result.scenarios)
            columns = [words.heading(one) if one in keys else one for one in piece.columns]
            return replace(piece, columns=columns, note=words.sentence(piece.note))
    return piece


def _comparison(studies: dict[str, Study]) -> Section:
    listed: list[list[Cell]] = [
        [
            label,
            f"{one.result.name} ({', '.join(filter(None, [one.result.design, one.location]))})",
            tables.parameters(one.result).removeprefix("Parameters: "),
            verdicts.verdict(one.result) or "Not judged.",
        ]
        for label, one in studies.items()
    ]
    found = {
        (name, label): one.result.scenarios[name]
        for name in dict.fromkeys(name for one in studies.values() for name in one.result.listed)
        for label, one in studies.items()
        if name in one.result.listed
    }
    rows = {
        (name, label): characteristics.row_of(studies[label].words, name, one)
        for (name, label), one in found.items()
    }
    basis = {repr(names): one for names, one in found.items()}
    theories = dict.fromkeys(filter(None, (one.words.theory for one in studies.values())))
    title, theory = "Operating characteristics", " or ".join(theories) or None
    pieces: list[Piece] = [
        Table("The results", ["Result", "Trial", "Parameters", "Constraints"], listed),
        characteristics.table_of(title, ["Scenario", "Result"], rows, basis, theory),
        "Scenarios are matched by name alone. Their true values are those of each result's own "
        "chapter.",
    ]
    return Section("Side by side", pieces)


def _summary(study: Study) -> Iterator[Piece | None]:
    result, words = study.result, study.words
    unjudged = "No constraints were judged in this run. The option --check judges them."
    if verdict := verdicts.verdict(result):
        yield Answer(verdict, result.met)
    elif words.spec.constraints:
        yield Answer(unjudged, None)
    yield words.synopsis.diagram()
    yield characteristics.overview(words)
    if claim := error_control.statement(result):
        yield Answer(claim, False) if result.is_contradicted else claim
    if paragraphs := list(savings(words)):
        yield from ("What the design saves, or costs:", Bullets(paragraphs))
    if result.constraints:
        yield _constraints(words)
    yield verdicts.partial_nulls(result)
    yield from (Answer(f"Warning: {words.sentence(one)}", False) for one in result.warnings)
    yield from (f"Note: {note}" for note in result.notes)


def _constraints(words: Wording) -> Table:
    table = verdicts.constraints(words.result)
    rows: list[list[Cell]] = [
        [
            with_unit(words.metric_over(one.metric, one.scenario), words.unit(one.metric))
            + (", futility rule ignored" if one.judged_on else ""),
            one.scenario,
            *(("at least", one.min) if one.max is None else ("at most", one.max)),
            *row[3:],
        ]
        for one, row in zip(verdicts.as_stated(words.result), table.rows, strict=True)
    ]
    columns = ["Measure", "Scenario", "Must be", *table.columns[2:]]
    return replace(table, columns=columns, rows=rows, note=" ".join(verdicts.bounds(words.result)))


def _characteristics(study: Study) -> Iterator[Piece | None]:
    words = study.words
    yield from study.power_curves
    if study.result.comparators:
        yield characteristics.beside_comparators(words)
    yield from verdicts.regions(study.result, words.metric_over, words.true_value)
    yield from common_figures.regions(words)
    yield from common_figures.distributions(words)


def _stopping(words: Wording) -> Iterator[Piece | None]:
    scenarios = words.result.scenarios
    matches = filter(None, map(_BY_LOOK.fullmatch, tables.metric_names(scenarios)))
    every = sorted((int(match[2]), match[1], match[0]) for match in matches)
    # A way of ending that no scenario shows would be a row of zeros.
    looks = [
        (look, reason, name)
        for look, reason, name in every
        if any(one.metrics[name].value for one in scenarios.values() if name in one.metrics)
    ]
    last = max((look for look, *_ in every), default=0)
    as_phase2 = _ends_as_phase2(scenarios, [name for *_, name in every])
    if looks and (looks[0][0] < last or as_phase2):  # or it would repeat the first table
        title = "Probability of ending, by look and result"
        labels = {
            name: f"Look {look}{' (the last)' * (look == last)}, {_RESULTS[reason]}"
            for look, reason, name in looks
        }
        labels |= {"select_phase2": "As phase II"} if as_phase2 else {}
        table = characteristics.probabilities(words, title, "End", labels)
        left_out = " Ends that never occur are left out." if len(looks) < len(every) else ""
        yield replace(table, note=table.note + left_out)
    yield from common_figures.stopping(words)


def _ends_as_phase2(scenarios: tables.Scenarios, ends: Sequence[str]) -> bool:
    """Whether trials end as phase II that the design counts at no look."""
    found = [one.metrics for one in scenarios.values() if "select_phase2" in one.metrics]
    at_looks = [sum(one[name].value for name in ends if name in one) for one in found]
    return min(at_looks, default=1) <= 1 - EXACT_TOLERANCE * len(ends)


def _examples(study: Study) -> Iterator[Piece | None]:
    if any(study.examples.values()):
        yield "These are the first trials that the seed gives. None was picked for its outcome."
    for scenario, trials in study.examples.items():
        for number, trial in enumerate(trials[:EXAMPLES_SHOWN], 1):
            looks = study.words.synopsis.example_table(trial.looks)
            yield replace(looks, title=f"Scenario {scenario}, trial {number}")


def _limits(result: Result) -> Iterator[Piece | None]:
    items = [
        "The results hold for the true values shown, under the stated model. They say nothing of "
        "other true values, or of a trial that departs from these rules.",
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


def _all_metrics(words: Wording) -> Iterator[Piece | None]:
    result = words.result
    names = [name for name in tables.metric_names(result.scenarios) if not _BY_LOOK.fullmatch(name)]
    yield characteristics.by_metric(words, "All measures of the design", names)
    note = "N counts arms or looks from 1. q1, median, q3 and max are quartiles and the maximum."
    keys = {*names, *map(unnumbered, names)}
    meanings = {key: text for key, text in result.glossary.items() if key in keys}
    rows = [[key, meaning.replace("`", "")] for key, meaning in meanings.items()]
    yield Table("What the keys mean", ["Key", "Meaning"], rows, note=note)


def _provenance(study: Study) -> Iterator[Piece | None]:
    result = study.result
    provenance, request = result.provenance, result.provenance.request
    used = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
    yield f"Design `{result.design}`. {tables.parameters(result)}."
    yield f"Seed {provenance.seed}; method: {provenance.method}. Versions: {used}."
    if changed := changed_versions(provenance.versions, versions()):
        names = dict.fromkeys("phase23" if name == "source" else name for name in changed)
        yield (
            f"This report was not made with the result's version of {and_list(names)}. Its tables "
            "are the stored ones; its example trials, power curve and other figures of the design "
            "were computed anew."
        )
    command = ["phase23", result.command, "spec.yaml"]
    command += [word for name in request.hyp for word in ("--hyp", name)]
    if request.check and result.command == "simulate":
        command.append("--check")
    if request.method:
        command += ["--method", request.method]
    if request.precision:
        command += ["--precision", str(request.precision)]
    if not request.comparators:
        command.append("--no-comparators")
    if provenance.plugin:
        command += ["--plugin", provenance.plugin.name]
    yield "With the spec below saved as spec.yaml, this command gives the same numbers:"
    yield Code(shlex.join(command))
    yield "Given the result's folder, `phase23 verify` runs it again and compares."
    yield Code(yaml_text(provenance.spec))
    if provenance.plugin:
        yield f"The rules in {provenance.plugin.name}:"
        yield Code(provenance.plugin.source)
        for path, source in provenance.plugin.modules.items():
            yield f"They import {path}:"
            yield Code(source)
