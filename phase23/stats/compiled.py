"""The `kernel` decorator: numba compilation, with a cache that cannot go stale.

Importing this module imports numba, so import kernels only where they are about to be called.
"""

import hashlib
import logging
import os
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in "fastmath" but the assumption that NaN and infinity never occur.
_REORDER = {"arcp", "contract", "nsz", "reassoc"}
_stamps: dict[str, str] = {}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(
    *, inline: bool = ..., reorder: bool = ..., borrow: bool = ...
) -> Callable[[Function], Function]: ...
def kernel(
    function: Any = None, /, *, inline: bool = False, reorder: bool = False, borrow: bool = False
) -> Any:
    """Compile on first call.

    `reorder` lets the compiler regroup sums, and so vectorize them. `borrow` is for a kernel that
    neither makes nor returns an array: it skips reference counts, which can dominate a small one.
    """
    if function is None:
        return partial(kernel, inline=inline, reorder=reorder, borrow=borrow)
    compile_ = partial(
        numba.njit,
        error_model="numpy",
        fastmath=_REORDER if reorder else False,
        forceinline=inline,
        no_cfunc_wrapper=True,
        _nrt=not borrow,
    )
    root = _cache_root()
    if root is None:
        return compile_(function)
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / _stamp(function.__module__))
    try:
        return compile_(function, cache=True)
    finally:
        numba.config.CACHE_DIR = usual


def _stamp(name: str) -> str:
    """A hash of a module's source and of what it imports from this package.

    numba itself notices a change to a kernel's own file, but not to the kernels that it calls.
    """
    if name not in _stamps:
        _stamps[name] = ""  # ends a cycle of imports
        module = sys.modules[name]
        digest = hashlib.sha256(Path(cast(str, module.__file__)).read_bytes())
        for origin in sorted({_origin(value) for value in vars(module).values()} - {name}):
            if origin.startswith("phase23."):
                digest.update(_stamp(origin).encode())
        _stamps[name] = digest.hexdigest()[:16]
    return _stamps[name]


def _origin(value: object) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    return str(getattr(value, "__module__", ""))


@cache
def _cache_root() -> Path | None:
    """The first place that can be written: numba's setting, the package, the user's cache."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for place in (numba.config.CACHE_DIR, Path(__file__).parent / "__pycache__", user_cache):
        if not place:
            continue
        root = Path(place) / "phase23-kernels"
        try:
            root.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(root, os.W_OK):
            return root
    return None


@cache
def _announce() -> None:
    later = "Later runs skip this." if _cache_root() else "No cache folder can be written."
    logging.getLogger("phase23").info("Compiling, which can take a minute. %s", later)


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _announce()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcer())
