"""A value that many tasks need. It is pickled once, and each worker unpickles it once.

A small value travels with each task. A large one, such as the records of a search, is written to a
temporary file, whose arrays the workers of this machine map into memory without a copy.
"""

import atexit
import mmap
import pickle
import tempfile
import uuid
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import IO, Any, Generic, NamedTuple, TypeVar

import cloudpickle

LARGE = 256_000  # bytes
ALIGNMENT = 64  # of arrays in the file, in bytes

Value = TypeVar("Value")

_spent: set[Path] = set()  # files that are yet to be removed


class _File(NamedTuple):
    path: str
    token: str  # a path may be used again


class Shared(Generic[Value]):
    """The value must not change. `by_file` says that the workers can read this machine's files."""

    def __init__(self, value: Value, by_file: bool = False) -> None:
        self.value, self._by_file = value, by_file

    @property
    def travels_light(self) -> bool:
        """Otherwise each task would carry a large copy."""
        return self._is_small or self._file is not None

    def __reduce__(self) -> tuple[Any, ...]:
        if not self._is_small and self._file:
            return _from_file, (self._file,)
        return _from_bytes, self._bytes

    @cached_property
    def _parts(self) -> list[memoryview]:
        """The pickle without its arrays, and then these, which are not copied."""
        arrays: list[pickle.PickleBuffer] = []
        outline = cloudpickle.dumps(self.value, 5, arrays.append)
        return [memoryview(outline), *(one.raw() for one in arrays)]

    @cached_property
    def _is_small(self) -> bool:
        return sum(part.nbytes for part in self._parts) < LARGE

    @cached_property
    def _bytes(self) -> tuple[bytes, ...]:
        return tuple(map(bytes, self._parts))

    @cached_property
    def _file(self) -> _File | None:
        """None if it cannot be written. It lasts as long as this object."""
        if not self._by_file:
            return None
        try:
            with tempfile.NamedTemporaryFile(prefix="phase23-", delete=False) as file:
                weakref.finalize(self, _remove_spent, Path(file.name))
                _write(file, self._parts)
        except OSError:
            return None
        return _File(file.name, uuid.uuid4().hex)


@atexit.register
def _remove_spent(*more: Path) -> None:
    """Windows refuses while a worker has the file mapped, so that one is tried again later."""
    _spent.update(more)
    for path in list(_spent):
        with suppress(OSError):
            path.unlink(missing_ok=True)
            _spent.discard(path)


def _write(file: IO[bytes], parts: Sequence[memoryview]) -> None:
    pickle.dump([part.nbytes for part in parts], file)
    for part in parts:
        file.write(bytes(-file.tell() % ALIGNMENT))
        file.write(part)


@lru_cache(maxsize=4)
def _from_bytes(outline: bytes, *arrays: bytes) -> Shared[Any]:
    return Shared(pickle.loads(outline, buffers=map(bytearray, arrays)))


@lru_cache(maxsize=1)
def _from_file(stored: _File) -> Shared[Any]:
    with open(stored.path, "rb") as f:
        sizes, end = pickle.load(f), f.tell()
        # Copy on write, since numba would compile its kernels again for read-only arrays.
        content = memoryview(mmap.mmap(f.fileno(), 0, access=mmap.ACCESS_COPY))
    parts = []
    for size in sizes:
        start = end + -end % ALIGNMENT
        end = start + size
        parts.append(content[start:end])
    return Shared(pickle.loads(parts[0], buffers=parts[1:]))
