"""The options that commands share."""

import csv
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def combined(*options: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def formats(*names: str) -> Decorator:
    choice = click.Choice(names, case_sensitive=False)
    return click.option("--format", "form", type=choice, default=names[0], help="Of stdout.")


quiet = click.option("--quiet", "-q", is_flag=True, help="No progress or notes; warnings stay.")
any_format = formats("table", "json", "csv", "markdown", "latex")
settings = click.option(
    "--set",
    "settings",
    metavar="PATH=YAML",
    multiple=True,
    help="Replace a value of the spec, as in parameters.M1=30. Repeatable.",
)
seed = click.option("--seed", type=click.IntRange(0), metavar="N", help="Default: the spec's.")
workers = combined(
    click.option(
        "--jobs", "-j", type=click.IntRange(1), metavar="N", help="Default: all usable cores."
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Run on a Dask cluster; `local` starts one here."
    ),
)
run = combined(
    click.option(
        "--trials",
        type=click.IntRange(2),
        metavar="N",
        help="In each scenario. Default: the spec's.",
    ),
    click.option(
        "--precision",
        type=float,
        metavar="SE",
        help="Run until every probability has at most this standard error.",
    ),
    seed,
    click.option(
        "--method",
        type=click.Choice(["simulation", "reference", "exact"], case_sensitive=False),
        help="The tuned Monte Carlo path, the paper's plain algorithm, or integration.",
    ),
    click.option("--no-comparators", is_flag=True, help="Leave out the spec's comparators."),
    settings,
    workers,
    click.option(
        "--out",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="For the files. Default: a folder under results/, named after the inputs.",
    ),
    any_format,
    quiet,
)


def _pairs(_: click.Context, option: click.Parameter, given: Sequence[str]) -> dict[str, str]:
    if not all("=" in pair for pair in given):
        raise click.BadParameter(f"expected {option.metavar}.")
    return {name.strip(): value.strip() for name, value in (pair.split("=", 1) for pair in given)}


def _looks(_: click.Context, __: click.Parameter, given: Sequence[str]) -> list[str] | None:
    """Between commas; plain numbers may also stand between spaces."""
    items = [item.strip() for one in given for item in one.strip("[] ").split(",")]
    are_numbers = re.compile(r"[\d. ]*").fullmatch
    return [
        word for item in items for word in (item.split() if are_numbers(item) else [item])
    ] or None


def _lists(context: click.Context, option: click.Parameter, given: Sequence[str]) -> dict[str, str]:
    """As `_pairs`, but the values of a name that is repeated add up."""
    lists: dict[str, list[str]] = {}
    for pair in given:
        for name, value in _pairs(context, option, [pair]).items():
            lists.setdefault(name, []).append(value)
    return {name: ",".join(values) for name, values in lists.items()}


def _names(_: click.Context, __: click.Parameter, given: Sequence[str]) -> list[str] | None:
    """Names between commas. One that has a comma of its own goes in double quotes."""
    rows = csv.reader((" ".join(one.splitlines()) for one in given), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()] or None


def _choice(*words: str) -> click.Choice[str]:
    return click.Choice(words, case_sensitive=False)


analysis = combined(
    click.option("--at", metavar="TIME", help="Cut the data as they stood at this time or date."),
    click.option(
        "--stage",
        type=click.IntRange(1),
        metavar="K",
        help="The stage (thall, simon) or phase (anderson).",
    ),
    click.option(
        "--look", type=click.IntRange(1), metavar="K", help="Which analysis this is, from 1."
    ),
    click.option(
        "--previous",
        metavar="N,N",
        multiple=True,
        callback=_looks,
        help="The counts or the dates of the earlier looks. Default: as planned.",
    ),
    click.option("--interim", is_flag=True, help="This look is not the last, whatever the plan."),
    click.option("--final", is_flag=True, help="This look is the last, whatever the plan."),
    click.option(
        "--strata",
        metavar="COLUMN,COLUMN",
        multiple=True,
        callback=_names,
        help="Stratify the test and the estimate by these columns.",
    ),
    click.option(
        "--ties", type=_choice("breslow", "efron"), help="The rule for ties in a hazard ratio."
    ),
    click.option(
        "--expanded-at", metavar="TIME", help="When phase III was decided on (inoue, dose_ranging)."
    ),
    click.option("--selected", metavar="LABEL", help="The arm that went on."),
    click.option(
        "--dropped",
        metavar="LABEL,LABEL",
        multiple=True,
        callback=_names,
        help="Arms that were closed although the rules did not close them, or none (allocation).",
    ),
    click.option(
        "--replay",
        type=click.IntRange(0, 2**64 - 1),
        metavar="KEY",
        help="For a saved trial: compute just as its simulation did.",
    ),
    click.option(
        "--where",
        metavar="COLUMN=A,B",
        multiple=True,
        help="Keep only these rows, as in ITTFL=Y. Repeatable.",
    ),
    click.option(
        "--ignore",
        metavar="COLUMN",
        multiple=True,
        callback=_names,
        help="Do not read this column. Repeatable.",
    ),
    click.option(
        "--arms",
        metavar="A,B,C",
        multiple=True,
        callback=_names,
        help="The experimental arms' labels, in the spec's order.",
    ),
    click.option("--control", metavar="LABEL", help="The control arm. Default: 0."),
    click.option(
        "--column",
        "columns",
        metavar="NAME=HEADER",
        multiple=True,
        callback=_pairs,
        help="The file's header or PARAMCD for a column, as in arm=trt. Repeatable.",
    ),
    click.option(
        "--code",
        "codes",
        metavar="NAME=A,B",
        multiple=True,
        callback=_lists,
        help="The values that mean yes, as in response=CR,PR. Repeatable.",
    ),
    click.option(
        "--blank",
        "blanks",
        metavar="NAME=MEANING",
        multiple=True,
        callback=_pairs,
        help="What an empty cell or no row means: no, pending or unknown. Repeatable.",
    ),
    click.option(
        "--missing",
        metavar="NAME=A,B",
        multiple=True,
        callback=_lists,
        help="The codes that stand for no value, as in value=-99. Repeatable.",
    ),
    click.option(
        "--unlabelled",
        metavar="COLUMN",
        multiple=True,
        callback=_names,
        help="Read this column's codes, not its value labels. Repeatable.",
    ),
    click.option(
        "--first-day",
        type=click.IntRange(0, 1),
        metavar="0|1",
        help="ADaM's AVAL on the day of entry, where no ADT shows it.",
    ),
    click.option(
        "--date-order", type=_choice("dmy", "mdy", "ymd"), help="For dates like 01/02/2024."
    ),
    click.option("--decimal", type=_choice("point", "comma"), help="For numbers like 1,234."),
    click.option(
        "--sheet",
        metavar="NAME,NAME",
        multiple=True,
        callback=lambda _, __, given: ",".join(given),
        help="A workbook's sheet, or several to be joined by patient.",
    ),
    click.option("--encoding", metavar="NAME", help="A code page other than Windows-1252."),
    click.option(
        "--time-unit",
        type=_choice("days", "weeks", "months", "years"),
        help="Of the file's times, if it does not show it. Default: the spec's.",
    ),
    seed,
    settings,
    click.option(
        "--out",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="Write analysis.json there, and analysis.html for the committee.",
    ),
    any_format,
    quiet,
)
