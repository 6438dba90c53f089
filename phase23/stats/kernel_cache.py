"""Compiled kernels on disk: one file for each, named by a hash of all that its code depends on.

numba's own cache misses a change in a kernel that is called or in an imported constant, trusts a
damaged file, and has an index in which two machines can take each other's entries. Here a file is
a checksum followed by the code. One that is missing or damaged is compiled and written again.
"""

import hashlib
import inspect
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum, EnumMeta
from functools import cache
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from phase23.version import __version__

FOLDER = "phase23-kernels"
_IN_PACKAGE = Path(__file__).parent / "__pycache__"
_CHECKSUM_BYTES = 32
_COMPILER_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML")
# This package's own part of the compiler.
_COMPILER_SOURCE = hashlib.sha256(Path(__file__).with_name("linking.py").read_bytes()).hexdigest()

log = logging.getLogger("phase23")


class KernelCache:
    """Takes the place of a numba dispatcher's cache, whose method names it has."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @property
    def cache_path(self) -> Path | None:
        return cache_folder()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if (path := self._path(signature, context.codegen())) is None:
            return None
        with suppress(Exception):  # whatever is wrong with the file, compiling mends it
            content = path.read_bytes()
            code = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] == _checksum(path, code):
                return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.codegen)
        # Code that holds an address, as of a large global array, is valid in this process alone.
        if path is None or compiled.library.has_dynamic_globals:
            return
        code = numba.core.serialize.dumps(compiled._reduce())
        draft = _draft_in(path.parent)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(path, code) + code)
            draft.replace(path)
        except OSError as error:
            _warn_unsaved(path.parent, error.strerror)
        finally:
            with suppress(OSError):
                draft.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if (folder := cache_folder()) is None:
            return None
        processor = codegen.magic_tuple()  # the system, the model and its instruction sets
        software = (__version__, numba.__version__, np.__version__, sys.implementation.cache_tag)
        settings = [str(getattr(numba.config, name, None)) for name in _COMPILER_SETTINGS]
        package = self._kernel.__module__.partition(".")[0]
        built_with = (processor, software, settings, _COMPILER_SOURCE)
        parts = _Ingredients(package).of((built_with, signature, self._kernel))
        digest = hashlib.sha256("\0".join(parts).encode()).hexdigest()
        return folder / f"{self._kernel.__name__[:24]}-{digest[:24]}"


class _Ingredients:
    """All that numba builds into a kernel, as text that is the same in every process."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._seen: set[object] = set()

    def of(self, value: Any, names: tuple[str, ...] = ()) -> Iterator[str]:
        """`names` are those in the code that uses the value: of a module, only they matter."""
        yield type(value).__name__
        match value:
            case Enum():
                yield from self.of((type(value), value.name))
            case None | Number() | str() | bytes() | np.dtype():
                yield repr(value)
            case np.ndarray() | np.generic():
                yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
            case tuple() | list():
                for item in (len(value), *getattr(value, "_fields", ()), *value):
                    yield from self.of(item, names)
            case set() | frozenset():
                yield from sorted(map(repr, value))
            case numba.types.BaseTuple():
                yield from self.of((getattr(value, "instance_class", None), tuple(value)))
            case numba.types.Dispatcher():
                yield from self.of(value.dispatcher)
            case numba.types.Type():
                yield str(value)
            case _:
                yield from self._of_definition(value, names)

    def _of_definition(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """A module, class or function. Those of other packages go by name."""
        name = getattr(value, "__qualname__", None) or getattr(value, "__name__", "")
        module = name if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        yield f"{module} {name}"
        ours = str(module).partition(".")[0] == self._package
        if (id(value), names) in self._seen or not (ours or is_jitted(value)):
            return
        self._seen.add((id(value), names))
        if is_jitted(value):
            yield from self.of(sorted(value.targetoptions.items()))
            yield from self._of_function(value.py_func)
        elif isinstance(value, ModuleType):
            yield from self.of([vars(value).get(one) for one in names], names)
        elif isinstance(value, EnumMeta):
            yield from self.of(
                [(key, one.value) for key, one in vars(value)["_member_map_"].items()]
            )
        elif hasattr(value, "_fields"):
            yield from self.of((value._fields, list(value._field_defaults.items())))
        elif isinstance(function := inspect.unwrap(value), FunctionType):
            yield from self._of_function(function)

    def _of_function(self, function: FunctionType) -> Iterator[str]:
        if function in self._seen:
            return
        self._seen.add(function)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        yield from self.of(function.__defaults__)
        for code in _with_nested(function.__code__):
            constants = [one for one in code.co_consts if not isinstance(one, CodeType)]
            used = [function.__globals__.get(name) for name in code.co_names]
            yield f"{code.co_code.hex()} {code.co_names} {code.co_varnames}"
            yield from self.of((constants, cells, used), code.co_names)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _draft_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex[:16]}.part"


@cache
def _warn_unsaved(folder: Path, reason: str) -> None:
    log.warning("Compiled code cannot be saved in %s (%s). The run goes on.", folder, reason)


@cache
def cache_folder() -> Path | None:
    """The first place that can be written: numba's setting, the package, the user's cache."""
    user_cache = (
        os.environ.get("XDG_CACHE_HOME")
        or os.environ.get("LOCALAPPDATA")
        or os.path.expanduser("~/.cache")
    )
    for place in filter(None, [numba.config.CACHE_DIR, _IN_PACKAGE, user_cache]):
        folder = Path(place) / FOLDER
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            probe = _draft_in(folder)  # on Windows, os.access calls every folder writable
            probe.touch()
            probe.unlink()
            return folder
    return None
