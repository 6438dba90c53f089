"""The published values against which `phase23 verify` checks an installation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from phase23.results.compare import Published


class Case(NamedTuple):
    example: str
    overrides: Mapping[str, Any]
    options: Mapping[str, Any]  # of `simulate`
    values: Sequence[Published]


def published_cases() -> list[Case]:
    cases = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
    return [
        Case(
            case["example"],
            case.get("set", {}),
            case["options"],
            [Published(*one) for one in case["values"]],
        )
        for case in cases
    ]
