"""The commands. Each reads its options, calls one verb and prints what that returns."""

import json
import logging
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from phase23.cli import options
from phase23.cli.terminal import NOT_MET, Terminal, emit, log, terminal
from phase23.errors import InputError, UnsavedError
from phase23.version import __version__

if TYPE_CHECKING:
    from phase23.inputs.spec import Spec

DEFAULT_SPEC = "spec.yaml"
DEFAULT_EXAMPLE = "inoue_nsclc"

_plugin = click.option("--plugin", metavar="FILE", help="Run your own rules from this Python file.")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="phase23")
def phase23() -> None:
    """Simulate, calibrate and run seamless phase II/III trial designs.

    SPEC is a YAML file, or the name of a bundled example. `phase23 init` lists those.

    \b
    Exit status: 0 done, 1 the run failed, 2 bad usage or input,
                 3 constraints not met, 130 interrupted.
    """


@phase23.command()
@click.argument("spec")
@options.run
@_plugin
def calibrate(spec: str, settings: Sequence[str], form: str, quiet: bool, **given: Any) -> None:
    """Search the parameters, and confirm them on fresh trials."""
    with terminal(quiet) as screen:
        from phase23.api import runs

        loaded = _load(spec, settings, given.pop("plugin"))
        _run(runs.calibrate, loaded, form, screen, **given)


@phase23.command()
@click.argument("spec", required=False)
@click.option("--hyp", metavar="NAME", multiple=True, help="A scenario or group. Default: all.")
@click.option("--check", is_flag=True, help="Judge the constraints; exit 3 if one is not met.")
@click.option(
    "--save-trials",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Also write the patients and looks of the first N trials of each scenario.",
)
@options.run
@_plugin
def simulate(
    spec: str | None, settings: Sequence[str], form: str, quiet: bool, **given: Any
) -> None:
    """Operating characteristics at the spec's parameters.

    With no SPEC it takes ./spec.yaml, or else the example inoue_nsclc.
    """
    with terminal(quiet) as screen:
        from phase23.api import runs

        if spec is None:
            spec = DEFAULT_SPEC if Path(DEFAULT_SPEC).exists() else DEFAULT_EXAMPLE
            which = f"./{spec}" if spec == DEFAULT_SPEC else f"the bundled example {spec}"
            log.info("No SPEC was given: using %s.", which)
        loaded = _load(spec, settings, given.pop("plugin"))
        _run(runs.simulate, loaded, form, screen, **given)


@phase23.command()
@click.argument("spec")
@click.argument("data", nargs=-1, required=True)
@options.analysis
@_plugin
def analyze(
    spec: str, data: Sequence[str], settings: Sequence[str], form: str, quiet: bool, **given: Any
) -> None:
    """The design's decision on a real trial's data.

    DATA is a CSV, Excel, SAS, Stata, SPSS, Parquet or Dataset-JSON file: one row per patient, or
    ADaM. Several files are joined by patient, as in adsl.xpt adtte.xpt adrs.xpt.
    """
    with terminal(quiet) as screen:
        from phase23.api import analysis

        loaded = _load(spec, settings, given.pop("plugin"))
        _show(lambda: analysis.analyze(loaded, data, **given), form, screen)


@phase23.command()
@click.argument("results", metavar="RESULT_DIR...", nargs=-1, required=True)
@click.option(
    "--out",
    metavar="FILE",
    help="Ending in .html, .docx or .xlsx. Default: report.html, in the folder if there is one.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["html", "docx", "xlsx"], case_sensitive=False),
    help="A web page, a Word document, or the tables for Excel. Default: as --out ends.",
)
@click.option("--figures", metavar="DIR", help="Also save the figures there, as PDF and PNG.")
@_plugin
@options.quiet
def report(results: Sequence[str], out: str | None, form: Any, quiet: bool, **given: Any) -> None:
    """A report of stored results, for a browser, Word or Excel.

    Several results stand side by side.
    """
    with terminal(quiet):
        from phase23.api import reports

        beside = results[0] if len(results) == 1 and Path(results[0]).is_dir() else "."
        path = Path(out or beside)
        path = path / f"report.{form or 'html'}" if path.is_dir() else path
        reports.report(*results, out=path, format=form, **given)
        emit(f"{path}\n")


@phase23.command()
@click.argument("result", metavar="[RESULT_DIR]", required=False)
@click.option("--strict", is_flag=True, help="Demand the same numbers, whatever has changed.")
@_plugin
@options.workers
@options.any_format
@options.quiet
def verify(result: str | None, form: str, quiet: bool, **given: Any) -> None:
    """Reproduce a stored result, or check the installation.

    With other versions or another processor, agreement within Monte Carlo error will do.
    With no folder, it computes a small set of published values. It exits 3 on a difference.
    """
    with terminal(quiet) as screen:
        from phase23.api import verification
        from phase23.output.documents import render

        found = verification.verify(result, progress=screen.progress, **given)
        screen.end_progress()
        emit(render(found, form))
        if not found.agrees:
            sys.exit(NOT_MET)


@phase23.command()
@click.argument("specs", metavar="SPEC...", nargs=-1)
@click.option("--schema", is_flag=True, help="Print the JSON Schema of specs, for editors.")
@options.settings
@_plugin
@options.quiet
def validate(
    specs: Sequence[str], schema: bool, settings: Sequence[str], plugin: str | None, quiet: bool
) -> None:
    """Check specs without running them."""
    with terminal(quiet):
        from phase23.inputs.schema import editor_schema

        if schema == bool(specs):
            raise InputError("Give one or more specs, or else --schema.")
        if schema:
            emit(json.dumps(editor_schema(), indent=2) + "\n")
        errors = []
        for source in specs:
            try:
                spec = _load(source, settings, plugin)
            except InputError as error:
                errors.append(str(error))
            else:
                emit(f"{source}: a valid {spec.design} spec\n")
                for warning in spec._design.warnings({}):
                    log.warning("%s: %s", source, warning)
        if errors:
            raise InputError("\n".join(errors))


@phase23.command()
@click.argument("example", required=False)
@click.option(
    "--out",
    metavar="FILE",
    default=DEFAULT_SPEC,
    show_default=True,
    help="Where to write it; - is stdout. A file that exists is never replaced.",
)
@options.quiet
def init(example: str | None, out: str, quiet: bool) -> None:
    """Write an example spec to start from; with no name, list them."""
    with terminal(quiet):
        from phase23.inputs.examples import example_text, examples, summary
        from phase23.output.formats import text_document
        from phase23.protocol.exhibits import Table

        if example is None:
            rows = [[name, summary(path)] for name, path in examples().items()]
            note = f"`phase23 init EXAMPLE` writes one to {DEFAULT_SPEC}."
            emit(text_document([Table("", ["Example", "What it is"], rows), note]))
        elif out == "-":
            emit(example_text(example))
        else:
            path = Path(out) / DEFAULT_SPEC if Path(out).is_dir() else Path(out)
            _write_new(path, example_text(example))
            log.info("Wrote %s. Next: phase23 simulate %s", path, path)


@phase23.command()
@click.argument("spec")
@options.settings
@options.formats("yaml", "json")
@options.quiet
def elicit(spec: str, settings: Sequence[str], form: str, quiet: bool) -> None:
    """Fit priors to elicited probabilities, and print the `priors` block."""
    with terminal(quiet):
        from phase23.api import analysis
        from phase23.output.documents import priors_block

        found = analysis.elicit(_load(spec, settings))
        emit(found.to_json() if form == "json" else priors_block(found))
        for warning in found.warnings:
            log.warning("%s", warning)


def _load(source: str, settings: Sequence[str], plugin: str | None = None) -> "Spec":
    from phase23.api import loading
    from phase23.inputs.tree import parse_settings

    spec = loading.load_spec(source, parse_settings(settings), plugin=plugin)
    for note in spec.notes:
        log.info("Note: %s", note)
    return spec


def _run(verb: Callable[..., Any], spec: "Spec", form: str, screen: Terminal, **given: Any) -> None:
    given |= {"comparators": not given.pop("no_comparators"), "out": given["out"] or True}
    result = _show(lambda: verb(spec, progress=screen.progress, **given), form, screen)
    if result.met is False:
        sys.exit(NOT_MET)


def _show(compute: Callable[[], Any], form: str, screen: Terminal) -> Any:
    """Print a result, also one whose files could not be written."""
    from phase23.output.documents import render
    from phase23.output.error_control import statement
    from phase23.results.result import Result

    failure = None
    try:
        found = compute()
    except UnsavedError as error:
        found, failure = error.result, error
    screen.end_progress()
    emit(render(found, form))
    if form == "csv" and isinstance(found, Result) and (claim := statement(found)):
        # Rows of numbers have no place for it.
        log.log(logging.WARNING if found.is_contradicted else logging.INFO, "%s", claim)
    for note in getattr(found, "notes", ()):
        log.info("Note: %s", note)
    for warning in found.warnings:
        log.warning("%s", warning)
    if failure:
        raise failure
    if found.run.folder:
        log.info("Wrote %s", found.run.folder)
    return found


def _write_new(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        from phase23.output.ownership import content_of, text_of

        if text_of(content_of(path)) != text:
            problem = f"{path} exists, and is left as it is. Name another with --out."
            raise InputError(problem) from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
