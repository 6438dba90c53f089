"""Where a run leaves its checkpoints and its files, if anywhere."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Protocol

from phase23.errors import InputError, UnsavedError
from phase23.output import folder
from phase23.output.earlier_work import FILES_OF, tell_of_replacing
from phase23.results.analysis import Analysis
from phase23.results.result import Result
from phase23.running.checkpoints import Checkpoints

Out = str | PathLike[str] | bool | None  # True: a folder under results/, named after the inputs

log = logging.getLogger("phase23")


class SpecRead(Protocol):
    """What this layer needs of `inputs.spec.Spec`."""

    @property
    def name(self) -> str: ...
    @property
    def source(self) -> str: ...
    def to_dict(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Destination:
    path: Path | None = None
    checkpoints: Checkpoints | None = None

    @classmethod
    def open(
        cls, out: Out, spec: SpecRead, command: str, *inputs: Any, trials: Collection[str] = ()
    ) -> "Destination":
        """`trials` are the paths, within the folder, of the trials to be saved."""
        if out is None or out is False:
            return cls()
        digest = folder.inputs_hash(command, *inputs)
        path = folder.default_folder(spec.source, command, digest) if out is True else Path(out)
        folder.refuse_own_input(path, [*FILES_OF[command], *trials], spec.source)
        try:
            folder.prepare(path, command, trials)
        except OSError as error:
            problem = f"The folder {path} cannot be written: {_reason(error, path)}."
            if out is not True:
                raise InputError(problem) from None
            log.warning("%s No files will be kept; --out names another folder.", problem)
            return cls()
        tell_of_replacing(path, command, spec.name, spec.to_dict())
        return cls(path, Checkpoints(path, digest))

    def save(
        self,
        found: Result | Analysis,
        calibrated: Mapping[str, Any] | None = None,
        trial_files: Mapping[str, str] | None = None,
        page: str | None = None,
    ) -> None:
        """The checkpoints go only once the files are safe."""
        if self.path is None or self.checkpoints is None:
            return
        try:
            folder.write(found, self.path, calibrated, trial_files or {}, page)
        except (OSError, InputError) as error:
            again = "The same command resumes from the checkpoints that were kept."
            raise UnsavedError(
                f"The files could not be written to {self.path}: {_reason(error, self.path)}. "
                f"None was changed. {again * self.checkpoints.folder.is_dir()}".rstrip(),
                found,
            ) from None
        self.checkpoints.remove()
        if stale := folder.stale_files(self.path, found.command, bool(trial_files)):
            log.warning("%s still holds %s from an earlier run.", self.path, ", ".join(stale))


def _reason(error: Exception, place: Path) -> str:
    """With the file at fault, unless that is the folder itself or one of phase23's hidden ones."""
    if not isinstance(error, OSError):
        return str(error).rstrip(".")
    path = Path(error.filename or place)
    shown = path != place and not path.name.startswith(".")
    return f"{path}: {error.strerror}" if shown else str(error.strerror)
