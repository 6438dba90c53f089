"""The results that a release has corrected, and which stored results they bear on."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from phase23.engine.result import ComparedValue, Result, flatten
from phase23.protocol.spec import AnySpec


class Correction(NamedTuple):
    """An entry of corrections.yaml, which explains the keys."""

    release: str
    designs: Sequence[str]
    what: str
    values: Sequence[str] = ()
    when: Mapping[str, Any] = {}
    within: float | None = None
    unseen: bool = False

    @property
    def sentence(self) -> str:
        return f"Corrected in {self.release}: {self.what}"

    def accounts_for(self, difference: ComparedValue) -> bool:
        then, now = difference.expected, difference.found
        are_numbers = isinstance(then, int | float) and isinstance(now, int | float)
        if self.within and are_numbers and abs(then - now) > self.within:
            return False
        return any(fnmatchcase(difference.what, pattern) for pattern in self.values)


def all_corrections() -> list[Correction]:
    entries = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
    return [Correction(**entry) for entry in entries]


def corrections_for(result: Result, spec: AnySpec) -> list[Correction]:
    """Those made since this result, whose conditions its spec and its run meet."""
    run = {
        "command": result.command,
        "methods": [one.method for one in result.scenarios.values()],
        "result": result.model_dump(
            include={"constraints", "comparators", "warnings", "provenance"}
        ),
    }
    facts = dict(flatten(spec.model_dump(mode="json", by_alias=True, warnings=False) | run))
    made_by = _numbers(result.provenance.versions.get("phase23", ""))
    return [
        one
        for one in all_corrections()
        if result.design in one.designs
        and made_by < _numbers(one.release)
        and all(_holds(pattern, wanted, facts) for pattern, wanted in one.when.items())
    ]


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d{1,9}", version)[:3]]


def _holds(pattern: str, wanted: Any, facts: Mapping[str, Any]) -> bool:
    found = [
        value
        for path, value in facts.items()
        if value is not None and (fnmatchcase(path, pattern) or fnmatchcase(path, f"{pattern}.*"))
    ]
    match wanted:
        case "given":
            return bool(found)
        case "absent":
            return not found
        case {"not": other}:
            return any(
                value not in (other if isinstance(other, list) else [other]) for value in found
            )
        case {"below": limit}:
            return any(isinstance(value, int | float) and value < limit for value in found)
        case {"like": text}:
            return any(fnmatchcase(str(value), text) for value in found)
        case list():
            return any(value in wanted for value in found)
    return wanted in found
