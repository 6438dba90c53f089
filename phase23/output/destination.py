"""Where a run leaves its checkpoints and its files, if anywhere."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from phase23.engine.analysis import Analysis
from phase23.engine.checkpoints import Checkpoints
from phase23.engine.result import Result
from phase23.errors import InputError, UnsavedError
from phase23.output import folder

Out = str | PathLike[str] | bool | None  # True: a folder under results/, named after the inputs

log = logging.getLogger("phase23")


@dataclass(frozen=True)
class Destination:
    path: Path | None = None
    checkpoints: Checkpoints | None = None

    @classmethod
    def open(cls, out: Out, source: str, command: str, *inputs: Any) -> "Destination":
        if out is None or out is False:
            return cls()
        digest = folder.inputs_hash(command, *inputs)
        path = folder.default_folder(source, command, digest) if out is True else Path(out)
        try:
            folder.prepare(path, command)
        except OSError as error:
            problem = f"The folder {path} cannot be written: {error.strerror}."
            if out is not True:
                raise InputError(problem) from None
            log.warning("%s No files will be kept; --out names another folder.", problem)
            return cls()
        return cls(path, Checkpoints(path, digest))

    def save(
        self,
        found: Result | Analysis,
        calibrated: Mapping[str, Any] | None = None,
        trial_files: Mapping[str, str] | None = None,
    ) -> None:
        """The checkpoints go only once the files are safe."""
        if self.path is None or self.checkpoints is None:
            return
        try:
            folder.write(found, self.path, calibrated, trial_files or {})
        except (OSError, InputError) as error:
            reason = error.strerror if isinstance(error, OSError) else str(error).rstrip(".")
            raise UnsavedError(
                f"The files could not be written to {self.path}: {reason}. The same command "
                "resumes from the checkpoints that were kept.",
                found,
            ) from None
        self.checkpoints.remove()
        if stale := folder.stale_files(self.path, found.command, bool(trial_files)):
            log.warning("%s still holds %s from an earlier run.", self.path, ", ".join(stale))
