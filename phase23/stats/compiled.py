"""The `kernel` decorator: numba compilation, with a cache that cannot go stale.

Importing this module imports numba, so import kernels only where they are about to be called.
"""

import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event

from phase23.stats.kernel_cache import KernelCache, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# The cache, the linking and the options below rest on what is private to numba. So they are used
# only with known releases: from the first here, up to the second. pyproject.toml has this range.
KNOWN_NUMBA = ((0, 66), (0, 69))
# Everything in "fastmath" but the assumption that NaN and infinity never occur.
_REORDER = {"arcp", "contract", "nsz", "reassoc"}

log = logging.getLogger("phase23")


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
    options = {"error_model": "numpy", "fastmath": _REORDER if reorder else False}
    if not _numba_is_known():
        return numba.njit(function, **options)
    from phase23.stats.linking import Entry

    compiled = Entry(function, options | {"forceinline": inline, "_nrt": not borrow})
    compiled._cache = KernelCache(compiled)
    return compiled


def _numba_is_known() -> bool:
    first, beyond = KNOWN_NUMBA
    return first <= cast(tuple[int, int], numba.version_info.short) < beyond


@cache
def _announce() -> None:
    if not _numba_is_known():
        log.warning(
            "phase23 does not know numba %s, so every run compiles anew and is slower. "
            'To mend that: pip install "numba>=%d.%d,<%d.%d"',
            numba.__version__,
            *KNOWN_NUMBA[0],
            *KNOWN_NUMBA[1],
        )
    elif cache_folder():
        log.info("Compiling, which can take a minute. Later runs skip this.")
    else:
        log.info("Compiling, which can take a minute. No cache folder can be written.")


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _announce()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcer())
