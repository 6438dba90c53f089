"""Finished chunks on disk, so that the same command resumes a broken run.

A run is a fixed sequence of chunks, in a calibration too. To resume is to run it again, taking each
chunk from its file if that is whole. A file holds a checksum, and then the arrays in numpy's
format. It holds no pickles.
"""

import contextlib
import hashlib
import io
import json
import logging
import shutil
from pathlib import Path
from typing import Protocol

import numpy as np

from phase23.results.files import write_quickly
from phase23.results.versions import versions
from phase23.running.chunks import Arrays

FOLDER = ".checkpoints"
_CHECKSUM_BYTES = 32

log = logging.getLogger("phase23")


class Named(Protocol):
    @property
    def name(self) -> str:
        """It tells a chunk, or another task, from all the others of its run."""


class Checkpoints:
    def __init__(self, out: Path, inputs: str) -> None:
        """`inputs` is a hash of everything that the user chose."""
        self._run = json.dumps([inputs, versions()])
        name = hashlib.sha256(self._run.encode()).hexdigest()[:12]
        self.folder = out.absolute() / FOLDER / name
        self.resuming = self.folder.is_dir()
        self._warned = False
        if self.resuming:
            log.info("Resuming from the checkpoints in %s.", out)

    def load(self, chunk: Named) -> Arrays | None:
        """None if the chunk was never finished, or its file is damaged."""
        if not self.resuming:
            return None
        try:
            content = self._path(chunk).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != self._checksum(chunk, payload):
            return None
        return dict(np.load(io.BytesIO(payload), allow_pickle=False))

    def save(self, chunk: Named, arrays: Arrays) -> OSError | None:
        """A worker may call this, so a failure is returned, for the driver to `warn` of."""
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        payload = buffer.getvalue()
        try:
            write_quickly(self._path(chunk), self._checksum(chunk, payload) + payload)
        except FileNotFoundError:
            pass  # a twin run has just finished and removed the folder
        except OSError as error:
            return error
        return None

    def warn(self, error: OSError) -> None:
        """A failure costs only the ability to resume, so the run goes on."""
        if not self._warned:
            log.warning("Checkpoints cannot be written (%s). The run goes on.", error.strerror)
        self._warned = True

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        with contextlib.suppress(OSError):  # other runs may still keep theirs here
            self.folder.parent.rmdir()

    def _path(self, chunk: Named) -> Path:
        return self.folder / f"{hashlib.sha256(chunk.name.encode()).hexdigest()[:16]}.chunk"

    def _checksum(self, chunk: Named, payload: bytes) -> bytes:
        """It also ties the file to its run and its chunk."""
        return hashlib.sha256((self._run + chunk.name).encode() + payload).digest()
