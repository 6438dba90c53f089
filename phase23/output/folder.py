"""The output folder: its name, its files, and reading a result back."""

import csv
import hashlib
import json
import logging
import os
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from phase23.errors import InputError
from phase23.output.documents import render, yaml_text
from phase23.output.earlier_work import FILES_OF, place_to_keep, refuse_to_replace
from phase23.output.formats import csv_text, file_name
from phase23.output.ownership import CHECKSUMS, MARKDOWN_MARK, SEARCH_COLUMNS, YAML_MARK, OwnFiles
from phase23.output.saved_trials import INDEX
from phase23.results.analysis import Analysis
from phase23.results.files import Content, finish_writing, write_atomically
from phase23.results.result import FORMAT, Candidate, Result

JOURNAL = ".phase23-unfinished"
LOCK = ".phase23.lock"
STEM_LENGTH = 32  # of a spec's name in its default folder; Windows allows a path 260 characters

log = logging.getLogger("phase23")


def inputs_hash(*inputs: Any) -> str:
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()


def default_folder(source: str, command: str, inputs: str) -> Path:
    return Path("results") / f"{file_name(Path(source).stem[:STEM_LENGTH])}-{command}-{inputs[:8]}"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out, and first finish the change of any that was killed."""
    from filelock import FileLock

    with FileLock(folder / LOCK, mode=0o666):  # whoever may write to the folder may lock it
        finish_writing(folder / JOURNAL)
        yield


def prepare(folder: Path, command: str, trial_names: Collection[str]) -> None:
    """Make sure, before any work, that the files can be written. Raises OSError if not."""
    if not os.path.exists(folder / LOCK):  # so that a refusal leaves no lock in a user's folder
        _replaceable(folder, command, trial_names)
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        _replaceable(folder, command, trial_names)
        tempfile.TemporaryFile(dir=folder).close()


def _replaceable(folder: Path, command: str, trial_names: Collection[str]) -> OwnFiles:
    """Refuses a run that would replace earlier work."""
    own = OwnFiles(folder)
    refuse_to_replace(folder, command, own)
    own.refuse_others(trial_names)
    return own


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


def write(
    found: Result | Analysis,
    folder: Path,
    calibrated: Mapping[str, Any] | None,
    trial_files: Mapping[str, str],
    page: str | None,
) -> None:
    """The folder changes as a whole or not at all. `page` is an analysis as HTML."""
    texts = {**trial_files, **_texts(found, calibrated, page)}
    fresh = {name: text.encode(errors="replace") for name, text in texts.items()}
    names = FILES_OF[found.command]
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        own = _replaceable(folder, found.command, trial_files)
        changes = dict.fromkeys(_superseded_trials(own, trial_files)) | fresh
        old = [folder / name for name in names if (folder / name).exists()]
        contents: dict[Path, Content] = {folder / CHECKSUMS: own.checksums_after(changes)}
        if kept := place_to_keep(folder, found.command, fresh[names[-1]], own):
            contents |= {kept / path.name: path for path in old}
        contents |= {folder / name: content for name, content in changes.items()}
        access = {folder / name: old[-1] for name in names if old}
        write_atomically(contents, folder / JOURNAL, access)
    if kept:
        log.info("What %s held before is kept in %s.", folder, kept)


def _texts(
    found: Result | Analysis, calibrated: Mapping[str, Any] | None, page: str | None
) -> dict[str, str]:
    if isinstance(found, Analysis):
        return {"analysis.html": page or "", "analysis.json": found.to_json()}
    texts = {"oc.csv": render(found, "csv"), "oc.md": MARKDOWN_MARK + render(found, "markdown")}
    if found.search and calibrated:
        verdict = "meet the constraints" if found.met else "DO NOT MEET the constraints"
        heading = f"{YAML_MARK}. These parameters {verdict}."
        texts["calibrated.yaml"] = f"{heading}\n{yaml_text(calibrated)}"
        texts["search.csv"] = _search_csv(found.search.candidates, list(found.search.values))
    return texts | {"result.json": found.to_json()}


def _superseded_trials(own: OwnFiles, fresh: Collection[str]) -> list[str]:
    """The trials in the old index but not in the new. They would not go with the new spec.yaml."""
    if not fresh:
        return []
    kept = {name.casefold() for name in fresh}
    return [name for name in sorted(own.trials) if name.casefold() not in kept and name in own]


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
            pass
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
