"""The results that a release has corrected, and which stored results they bear on."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from phase23.engine.result import Result, flatten
from phase23.protocol.spec import AnySpec


class Correction(NamedTuple):
    """An entry of corrections.yaml, which explains the keys."""

    release: str
    designs: Sequence[str]
    what: str
    values: Sequence[str] = ()
    when: Mapping[str, Any] = {}
    unseen: bool = False

    @property
    def sentence(self) -> str:
        return f"Corrected in {self.release}: {self.what}"

    def changes(self, path: str) -> bool:
        return any(fnmatchcase(path, pattern) for pattern in self.values)


def all_corrections() -> list[Correction]:
    entries = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
    return [Correction(**entry) for entry in entries]


def corrections_for(result: Result, spec: AnySpec) -> list[Correction]:
    """Those made since this result, whose conditions its spec and its run meet."""
    run = {
        "command": result.command,
        "methods": [one.method for one in result.scenarios.values()],
        "result": result.model_dump(include={"constraints", "comparators", "provenance"}),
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
        case {"not": other}:
            return any(value != other for value in found)
        case list():
            return any(value in wanted for value in found)
    return wanted in found
