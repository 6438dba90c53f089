"""The folder in which numba caches a kernel.

numba notices a change to a kernel's own file, but not to what that imports, and it trusts a damaged
file. So the folder is named after all the source that the kernel could use, and has a checksum.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from inspect import ismodule
from pathlib import Path
from typing import Any

import numba
import numpy as np

from phase23.version import __version__

FOLDER = "phase23-kernels"
_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (\S+) import", re.MULTILINE)  # a kernel sees only those at the top
_setting_lock = threading.Lock()


class KernelFolder:
    def __init__(self, function: Callable[..., Any]) -> None:
        """The source is read as the kernel is defined, since an upgrade may replace it later."""
        software = (__version__, numba.__version__, np.__version__, sys.version)
        identity = (software, _sources(function.__module__), function.__module__, function.__name__)
        self._name = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
        self._path: Path | None = None

    def cached(self, jit: Callable[..., Any]) -> Any:
        """What `jit` makes, with this folder as its cache if that can be used."""
        # A RuntimeError is numba's own word that it has no folder.
        with suppress(OSError, RuntimeError), _as_numbas_cache(path := self._checked()):
            compiled = jit(cache=True)
            if Path(compiled.stats.cache_path).is_relative_to(path):  # it may fall back on its own
                self._path = path
                return compiled
        return jit()

    def seal(self) -> None:
        """After numba may have written to it."""
        if self._path:
            with suppress(OSError):
                _seal_of(self._path).touch()

    def _checked(self) -> Path:
        if (root := cache_root()) is None:
            raise PermissionError
        path = root / self._name
        if path.exists() and not _seal_of(path).exists():
            shutil.rmtree(path)
        _make_writable(path)
        return path


@contextmanager
def _as_numbas_cache(folder: Path) -> Iterator[None]:
    with _setting_lock:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            yield
        finally:
            numba.config.CACHE_DIR = usual


def _seal_of(folder: Path) -> Path:
    """An empty file, named by the checksum of numba's files."""
    return folder / _checksum(folder.rglob("*.nb[ic]"))


@cache
def _sources(module: str) -> str:
    """The checksum of a module, and of all that it imports from its project and from this one."""
    project, found = module.partition(".")[0], dict[str, Path]()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in found and name.partition(".")[0] in (project, "phase23"):
            source = sys.modules[name]
            found[name] = Path(str(source.__file__))
            waiting += _IMPORT.findall(found[name].read_text("utf-8"))
            waiting += [one.__name__ for one in vars(source).values() if ismodule(one)]
    return _checksum(found.values())


def _checksum(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()[:32]


def _make_writable(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()  # on Windows, os.access calls every folder writable


@cache
def cache_root() -> Path | None:
    """The first place that can be written: numba's setting, the package, the user's cache."""
    user_cache = (
        os.environ.get("XDG_CACHE_HOME")
        or os.environ.get("LOCALAPPDATA")
        or os.path.expanduser("~/.cache")
    )
    for place in filter(None, [numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache]):
        with suppress(OSError):
            _make_writable(Path(place, FOLDER))
            return Path(place, FOLDER).absolute()
    return None
