"""Finished chunks on disk, so that the same command resumes a broken run.

A run is a fixed sequence of chunks, in a calibration too. To resume is to run it again, taking each
chunk from its file if that is whole. A file is a checksum followed by .npy arrays without
pickles, of which the first names the others.
"""

import contextlib
import hashlib
import io
import json
import logging
import shutil
from pathlib import Path

import numpy as np

from phase23.engine.chunks import Arrays, Chunk
from phase23.engine.files import write_atomically
from phase23.engine.versions import versions

FOLDER = ".checkpoints"
_CHECKSUM_BYTES = 32

log = logging.getLogger("phase23")


class Checkpoints:
    def __init__(self, out: Path, inputs: str) -> None:
        """`inputs` is a hash of everything that the user chose."""
        self._run = json.dumps([inputs, versions()])
        self.folder = out / FOLDER / hashlib.sha256(self._run.encode()).hexdigest()[:16]
        self.resuming = self.folder.is_dir()
        self._warned = False
        if self.resuming:
            log.info("Resuming from the checkpoints in %s.", out)

    def load(self, chunk: Chunk) -> Arrays | None:
        """None if the chunk was never finished, or its file is damaged."""
        if not self.resuming:
            return None
        try:
            content = self._path(chunk).read_bytes()
        except OSError:
            return None
        payload = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] != self._checksum(chunk, payload):
            return None
        stored = io.BytesIO(payload)
        names = np.load(stored, allow_pickle=False).tolist()
        return {name: np.load(stored, allow_pickle=False) for name in names}

    def save(self, chunk: Chunk, arrays: Arrays) -> None:
        """A failure costs only the ability to resume, so the run goes on."""
        buffer = io.BytesIO()
        for array in (np.array(list(arrays)), *arrays.values()):
            np.save(buffer, array, allow_pickle=False)
        content = self._checksum(chunk, buffer.getvalue()) + buffer.getvalue()
        try:
            if not self.folder.is_dir():
                self.folder.mkdir(parents=True, exist_ok=True)
            write_atomically({self._path(chunk): content}, durable=False)
        except FileNotFoundError:
            pass  # a twin run has just finished and removed the folder
        except OSError as error:
            if not self._warned:
                log.warning("Checkpoints cannot be written (%s). The run goes on.", error.strerror)
            self._warned = True

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        with contextlib.suppress(OSError):  # other runs may still keep theirs here
            self.folder.parent.rmdir()

    def _path(self, chunk: Chunk) -> Path:
        return self.folder / f"{hashlib.sha256(chunk.name.encode()).hexdigest()[:32]}.chunk"

    def _checksum(self, chunk: Chunk, payload: bytes) -> bytes:
        return hashlib.sha256((self._run + chunk.name).encode() + payload).digest()
