"""What a run does about the result that its folder already holds.

A simulation is replaced. A calibration or an analysis is a record: when one that differs takes its
place, it moves to a numbered subfolder.
"""

import itertools
import json
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from phase23.errors import InputError
from phase23.output.ownership import OwnFiles, content_of

EARLIER = "earlier"
# The last of each is the JSON, which has everything.
FILES_OF = {
    "simulate": ("oc.csv", "oc.md", "result.json"),
    "calibrate": ("oc.csv", "oc.md", "calibrated.yaml", "search.csv", "result.json"),
    "analyze": ("analysis.html", "analysis.json"),
}

log = logging.getLogger("phase23")


def refuse_to_replace(folder: Path, command: str, own: OwnFiles) -> None:
    if command == "simulate" and _stored(folder, command).get("command") == "calibrate":
        raise InputError(
            f"{folder} holds a calibration, which a simulation will not replace. "
            f"Choose another --out, such as {folder / 'simulated'}."
        )
    own.refuse_others(FILES_OF[command])


def tell_of_replacing(folder: Path, command: str, name: str, spec: Mapping[str, Any]) -> None:
    """Said before the work, while there is time to stop."""
    stored = _stored(folder, command)
    if stored.get("command") != "simulate":
        return
    try:
        other, other_spec = (stored["name"], stored["design"]), stored["provenance"]["spec"]
        keys = [key for key in {**other_spec, **spec} if other_spec.get(key) != spec.get(key)]
    except (LookupError, TypeError):
        return
    if other != (name, spec["design"]):
        log.warning(
            '%s holds the result of another design, "%s" (%s). This run will replace it.',
            folder,
            *other,
        )
    elif changed := [key for key in keys if key != "simulation"]:
        log.info(
            "%s holds the result of a spec that differs in %s. This run will replace it.",
            folder,
            ", ".join(changed),
        )


def place_to_keep(folder: Path, command: str, new_json: bytes, own: OwnFiles) -> Path | None:
    """Where the folder's record goes. None if it has none, or if that would be kept twice."""
    names = [name for name in FILES_OF[command] if (folder / name).exists()]
    stored = _stored(folder, command)
    only_of_record = set(names) - set(FILES_OF["simulate"])
    if not only_of_record and stored.get("command") != "calibrate":
        return None
    others = [_findings(new_json), *(_stored(one, command) for one in folder.glob(f"{EARLIER}/*"))]
    if stored and stored in others and all(map(own.is_unchanged, names)):
        return None
    places = (folder / EARLIER / str(number) for number in itertools.count(1))
    return next(place for place in places if not os.path.lexists(place))


def _stored(folder: Path, command: str) -> dict[str, Any]:
    return _findings(content_of(folder / FILES_OF[command][-1]))


def _findings(content: bytes) -> dict[str, Any]:
    """A result's JSON, but for the one key in which two runs of the same command differ."""
    try:
        return {key: value for key, value in json.loads(content).items() if key != "run"}
    except (ValueError, AttributeError, RecursionError):
        return {}
