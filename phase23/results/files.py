"""Writing files so that they all change, or none does.

New contents first go to drafts beside their places, and each old file gets a second name. Only
then do the drafts take their places. If one cannot, as when Excel holds a file open on Windows,
the old files are put back. If the process is killed at that stage, a journal lets the next one
finish the change. A file that is replaced passes on who may read it.
"""

import errno
import json
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

# A virus scanner or a sync client holds a file for a moment. These are the pauses between tries.
PAUSES = (0.02, 0.1, 0.3, 0.6)

Content = bytes | Path | None  # a Path is a file to keep under a new name; None removes one


class _Change(NamedTuple):
    path: Path
    tag: str
    removes: bool

    @property
    def draft(self) -> Path:
        return self.path.with_name(f".{self.tag}.new")

    @property
    def backup(self) -> Path:
        return self.path.with_name(f".{self.tag}.old")

    def apply(self) -> None:
        if self.removes:
            patiently(lambda: self.path.unlink(missing_ok=True))
        elif self.draft.exists():
            patiently(lambda: self.draft.replace(self.path))

    def undo(self) -> None:
        """The draft comes back first, so that the change can be finished from any point."""
        if not self.removes:
            patiently(lambda: self.path.replace(self.draft))
        if os.path.lexists(self.backup):
            patiently(lambda: self.backup.replace(self.path))

    def is_applied(self) -> bool:
        return not os.path.lexists(self.path if self.removes else self.draft)


def write_atomically(
    contents: Mapping[Path, Content],
    journal: Path | None = None,
    access_like: Mapping[Path, Path] | None = None,
) -> None:
    """Write all these files or none. An OSError names the file at fault.

    `journal` is a file in a folder that holds them all. It is for `finish_writing`, and the caller
    must keep other writers out of that folder. `access_like` gives, for a file that is new, another
    whose permissions it takes.
    """
    token = uuid.uuid4().hex[:8]
    changes = [
        _Change(path, f"{token}-{number}", content is None)
        for number, (path, content) in enumerate(contents.items())
    ]
    new_folders = _missing_folders(changes)
    try:
        if journal:
            _write(_plan_of(journal), _listing(changes, journal.parent))
        for change, content in zip(changes, contents.values(), strict=True):
            with _naming(change.path):
                _prepare(change, content, (access_like or {}).get(change.path))
    except BaseException:
        _tidy(changes, journal, new_folders)
        raise
    try:
        if journal:
            patiently(lambda: _plan_of(journal).replace(journal))
        _apply(changes)
    except BaseException:
        for change in filter(_Change.is_applied, reversed(changes)):
            with _naming(change.path):
                change.undo()
        _tidy(changes, journal, new_folders)
        raise
    _tidy(changes, journal)


def finish_writing(journal: Path) -> None:
    """After a process was killed: finish its change, or clear it away if no file had changed."""
    if changes := _listed(journal):
        _apply(changes)
    _tidy(changes + _listed(_plan_of(journal)), journal)


def write_quickly(path: Path, content: bytes) -> None:
    """One file that can be made again. It is never seen in part, but a power cut may damage it."""
    draft = path.with_name(f".{uuid.uuid4().hex[:16]}.new")
    try:
        if not path.parent.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        patiently(lambda: draft.replace(path))
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise


def patiently(action: Callable[[], object]) -> None:
    for pause in PAUSES:
        with suppress(PermissionError):
            action()
            return
        time.sleep(pause)
    action()


def _prepare(change: _Change, content: Content, access_like: Path | None) -> None:
    if change.path.is_dir():
        raise OSError(errno.EISDIR, "A folder has that name")
    if content is not None:
        change.path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, Path):
        _duplicate(content, change.draft)
    elif content is not None:
        _write(change.draft, content, change.path if change.path.exists() else access_like)
    if os.path.lexists(change.path):
        _duplicate(change.path, change.backup)


def _duplicate(path: Path, copy: Path) -> None:
    # Windows would not remove a link to a file that is held open, and some file systems have none.
    if os.name == "posix":
        with suppress(OSError, NotImplementedError):
            os.link(path, copy, follow_symlinks=False)
            return
    _write(copy, path.read_bytes(), access_like=path)


def _write(path: Path, content: bytes, access_like: Path | None = None) -> None:
    if access_like:
        path.touch(0o600)
    with path.open("wb") as file:
        if access_like:
            _copy_access(access_like, path)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _copy_access(model: Path, path: Path) -> None:
    """Its group, mode and access list. Where these cannot be set, the file stays its owner's."""
    if sys.platform != "win32":  # there, a file takes the permissions of its folder
        with suppress(OSError):
            os.chown(path, -1, model.stat().st_gid)
            shutil.copystat(model, path)


def _apply(changes: Sequence[_Change]) -> None:
    for change in changes:
        with _naming(change.path):
            change.apply()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """The user knows nothing of drafts."""
    try:
        yield
    except OSError as error:
        reason = (error.strerror or str(error)).rstrip(".")
        if isinstance(error, PermissionError) and os.path.isfile(path):
            reason += ". If another program, such as Excel, has it open, close it there"
        raise OSError(error.errno, reason, str(path)) from None


def _missing_folders(changes: Sequence[_Change]) -> list[Path]:
    """The deepest first."""
    parents = {change.path.parent for change in changes}
    folders = {folder for parent in parents for folder in (parent, *parent.parents)}
    return sorted((one for one in folders if not os.path.lexists(one)), reverse=True)


def _tidy(changes: Sequence[_Change], journal: Path | None, folders: Sequence[Path] = ()) -> None:
    if journal and journal.exists():  # from here on there is no change to finish
        patiently(lambda: journal.replace(_plan_of(journal)))
    leftovers = [path for change in changes for path in (change.draft, change.backup)]
    for path in leftovers + ([_plan_of(journal)] if journal else []):
        with suppress(OSError):
            path.unlink()
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _plan_of(journal: Path) -> Path:
    """The journal's name while the drafts are not all written, or are being cleared away."""
    return journal.with_name(f"{journal.name}.plan")


def _listing(changes: Sequence[_Change], folder: Path) -> bytes:
    rows = [(one.path.relative_to(folder).as_posix(), one.tag, one.removes) for one in changes]
    return json.dumps(rows).encode()


def _listed(journal: Path) -> list[_Change]:
    """A folder may come from anyone, so what its journal says of other places is ignored."""
    try:
        rows = json.loads(journal.read_bytes())
        changes = [_Change(journal.parent / name, tag, removes) for name, tag, removes in rows]
        folder = journal.parent.resolve()
        return [one for one in changes if one.draft.parent.resolve().is_relative_to(folder)]
    except (FileNotFoundError, TypeError, ValueError):
        return []
