"""The output folder: its name, its files, and reading a result back."""

import csv
import hashlib
import json
import logging
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from phase23.engine.analysis import Analysis
from phase23.engine.files import finish_writing, write_atomically
from phase23.engine.result import FORMAT, Candidate, Result
from phase23.errors import InputError
from phase23.output.documents import OC_COLUMNS, render, yaml_text
from phase23.output.formats import csv_text, file_name
from phase23.output.lock import locked
from phase23.output.saved_trials import INDEX, INDEX_COLUMNS

JOURNAL = ".phase23-unfinished"
STEM_LENGTH = 32  # of a spec's name in its default folder; Windows allows a path 260 characters
SEARCH_COLUMNS = ("step", "objective", "shortfall", "feasible", "chosen")
MARKDOWN_MARK = "<!-- Written by phase23. -->\n"
YAML_MARK = "# Written by phase23 calibrate"
OWN_PAGE = r'<!DOCTYPE html>\s*<html lang="en" data-generator="phase23">'
# What the start of each file matches if phase23 wrote it. Any other file is the user's.
OWN_FILES = {
    "result.json": r'\{\s*"format": \d+,\s*"command": "(simulate|calibrate)"',
    "analysis.json": r'\{\s*"format": \d+,\s*"command": "analyze"',
    "analysis.html": OWN_PAGE,
    "oc.csv": ",".join(OC_COLUMNS),
    "oc.md": re.escape(MARKDOWN_MARK),
    "calibrated.yaml": YAML_MARK,
    "search.csv": ",".join(SEARCH_COLUMNS),
    INDEX: ",".join(INDEX_COLUMNS),
}
FILES_OF = {
    "simulate": ("oc.csv", "oc.md", "result.json"),
    "calibrate": ("oc.csv", "oc.md", "calibrated.yaml", "search.csv", "result.json"),
    "analyze": ("analysis.html", "analysis.json"),
}

log = logging.getLogger("phase23")


def inputs_hash(*inputs: Any) -> str:
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()


def default_folder(source: str, command: str, inputs: str) -> Path:
    return Path("results") / f"{file_name(Path(source).stem[:STEM_LENGTH])}-{command}-{inputs[:8]}"


def prepare(folder: Path, command: str) -> None:
    """Make sure, before any work, that the files can be written. Raises OSError if not."""
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        finish_writing(folder / JOURNAL)
        _refuse_foreign_files(folder, command)


def refuse_own_input(folder: Path, names: Collection[str], source: str) -> None:
    for name in names:
        with suppress(OSError, ValueError):  # either may be no file
            if os.path.samefile(source, folder / name):
                break
    else:
        return
    raise InputError(
        f"{source} is this run's spec, and the run would replace it with its own {name}. "
        "Choose another --out, or run a copy of the spec."
    )


def tell_of_replacing(folder: Path, command: str, name: str, spec: Mapping[str, Any]) -> None:
    """Said before the work, while there is time to stop."""
    path = folder / FILES_OF[command][-1]
    try:
        stored = json.loads(path.read_bytes())
        other, other_spec = (stored["name"], stored["design"]), stored["provenance"]["spec"]
        keys = [key for key in {**other_spec, **spec} if other_spec.get(key) != spec.get(key)]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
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


def refuse_foreign_file(path: Path, own_start: str, whole: bool = False) -> None:
    if not os.path.lexists(path):
        return
    with suppress(OSError), path.open("rb") as file:
        # Git, mail and editors on Windows may change line ends and add a byte order mark.
        start = file.read(None if whole else 400).decode("utf-8-sig", errors="replace")
        if re.match(own_start, start.replace("\r\n", "\n")):
            return
    raise InputError(
        f"{path} was not written by phase23, and will not be replaced. Choose another --out."
    )


def refuse_foreign_trials(folder: Path) -> None:
    """The folder of saved trials is phase23's if its index is, or if it holds nothing."""
    index = folder / INDEX
    shown = next(index.parent.glob("[!.]*"), index) if not index.exists() else index
    refuse_foreign_file(shown, OWN_FILES[INDEX])


def _refuse_foreign_files(folder: Path, command: str) -> None:
    for name in FILES_OF[command]:
        refuse_foreign_file(folder / name, OWN_FILES[name])


def write(
    found: Result | Analysis,
    folder: Path,
    calibrated: Mapping[str, Any] | None,
    trial_files: Mapping[str, str],
    page: str | None,
) -> None:
    """The folder changes as a whole or not at all. `page` is an analysis as HTML."""
    if isinstance(found, Analysis):
        texts = {"analysis.html": page or "", "analysis.json": found.to_json()}
    else:
        texts = {"oc.csv": render(found, "csv"), "oc.md": MARKDOWN_MARK + render(found, "markdown")}
        if found.search and calibrated:
            verdict = "meet the constraints" if found.met else "DO NOT MEET the constraints"
            texts["calibrated.yaml"] = (
                f"{YAML_MARK}. These parameters {verdict}.\n{yaml_text(calibrated)}"
            )
            texts["search.csv"] = _search_csv(found.search.candidates, list(found.search.values))
        texts |= {**trial_files, "result.json": found.to_json()}
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        finish_writing(folder / JOURNAL)
        _refuse_foreign_files(folder, found.command)
        contents: dict[Path, bytes | None] = {}
        if trial_files:
            refuse_foreign_trials(folder)
            contents |= dict.fromkeys(_superseded_trials(folder, trial_files))
        contents |= {folder / name: text.encode(errors="replace") for name, text in texts.items()}
        write_atomically(contents, folder / JOURNAL)


def _superseded_trials(folder: Path, fresh: Collection[str]) -> list[Path]:
    """The trials in the old index but not in the new. They would not go with the new spec.yaml."""
    index, listed = folder / INDEX, set()
    with suppress(FileNotFoundError, csv.Error):
        lines = index.read_text(encoding="utf-8-sig", errors="replace").splitlines()
        listed = {row.get(key) for row in csv.DictReader(lines) for key in ("patients", "looks")}
    kept = {Path(name).name.casefold() for name in fresh}
    trials = index.parent.glob("*.csv")
    return [path for path in trials if path.name in listed and path.name.casefold() not in kept]


def stale_files(folder: Path, command: str, saved_trials: bool) -> list[str]:
    """Files of the result that this run has replaced. They may be in use, so they stay."""
    if command == "analyze":
        return []
    fresh = {*FILES_OF[command], *[INDEX] * saved_trials}
    names = ("calibrated.yaml", "search.csv", INDEX, "report.html", "report.docx", "report.xlsx")
    return [name for name in names if name not in fresh and (folder / name).exists()]


def _search_csv(candidates: list[Candidate], names: list[str]) -> str:
    rows = (
        [one.step, round(one.objective, 8), one.shortfall, int(not one.shortfall), int(one.chosen)]
        + [one.values[name] for name in names]
        for one in candidates
    )
    return csv_text([*SEARCH_COLUMNS, *names], rows)


def read(location: Path) -> Result:
    """A stored result, from its folder or its result.json."""
    path = (
        location
        if location.suffix == ".json" and not location.is_dir()
        else location / "result.json"
    )
    _finish_if_unfinished(path.parent)
    try:
        stored = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{path}: there is no such file. Give a folder that `simulate` or `calibrate` wrote."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: it is not valid JSON ({error}).") from None
    version = stored.get("format") if isinstance(stored, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, which is newer than this phase23 reads ({FORMAT}). "
            "Upgrade phase23."
        )
    try:
        result = Result.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "the file"
        raise InputError(f"{path} is damaged: {where}: {first['msg']}.") from None
    if result.search:
        result.search.candidates.extend(
            _read_search(path.with_name("search.csv"), result.search.values)
        )
    return result


def _finish_if_unfinished(folder: Path) -> None:
    if not os.path.exists(folder / JOURNAL):
        return
    try:
        with locked(folder):
            finish_writing(folder / JOURNAL)
    except OSError as error:
        raise InputError(
            f"A run was killed while it wrote {folder}, and its files cannot be put in place: "
            f"{error.filename}: {error.strerror}."
        ) from None


def _read_search(path: Path, chosen: Mapping[str, float]) -> list[Candidate]:
    """A result is whole without its search.csv: that only lists the candidates."""
    if not path.exists():
        return []
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return [
                Candidate.model_validate(
                    row | {"values": {name: float(row[name]) for name in chosen}}
                )
                for row in csv.DictReader(file)
            ]
    except (OSError, KeyError, TypeError, ValueError, csv.Error):
        raise InputError(f"{path} is damaged, or belongs to another result.") from None
