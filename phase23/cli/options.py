"""The options that commands share."""

from collections.abc import Callable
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
seed = click.option(
    "--seed", type=click.IntRange(0, 2**64 - 1), metavar="N", help="Default: the spec's."
)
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
