"""The results that each release has corrected."""

import re
from pathlib import Path
from typing import NamedTuple

import yaml


class Correction(NamedTuple):
    """An entry of corrections.yaml."""

    release: str
    designs: list[str]
    sentence: str


def all_corrections() -> list[Correction]:
    entries = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
    return [Correction(**entry) for entry in entries]


def corrections_since(release: str, design: str) -> list[str]:
    return [
        f"Corrected in {one.release}: {one.sentence}"
        for one in all_corrections()
        if design in one.designs and _numbers(release) < _numbers(one.release)
    ]


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d{1,9}", version)[:3]]
