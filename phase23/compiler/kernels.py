"""The `kernel` decorator: a function that numba compiles on its first call, and caches.

Importing this module imports numba, so import kernels only where they are about to be called.
"""

import logging
from collections.abc import Callable
from functools import cache, cached_property, partial, update_wrapper
from typing import Any, TypeVar, overload

import numba
from numba.core import event
from numba.extending import typeof_impl

from phase23.compiler.cache import KernelFolder, cache_root

Function = TypeVar("Function", bound=Callable[..., Any])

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
    """Python and other kernels can both call it.

    `reorder` lets the compiler regroup sums, and so vectorize them. `borrow` is for a kernel that
    neither makes nor returns an array: it skips reference counts, which can dominate a small one.
    """
    if function is None:
        return partial(kernel, inline=inline, reorder=reorder, borrow=borrow)
    if numba.config.DISABLE_JIT:
        return function
    options = {
        "error_model": "numpy",
        "fastmath": _REORDER if reorder else False,
        "forceinline": inline,
        "no_cfunc_wrapper": True,
        "_nrt": not borrow,  # as numba documents it under `register_jitable`
    }
    return _Kernel(function, options)


class _Kernel:
    """Only the code that Python calls is cached. It holds that of all the kernels below it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._jit = partial(numba.njit, function, **options)
        self._folder = KernelFolder(function)
        self._compiled: Any = None
        self._signatures = 0

    @cached_property
    def callee(self) -> Any:
        """As other kernels call it: without the code that converts Python's arguments."""
        return self._jit(no_cpython_wrapper=True)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if self._compiled is None:
            self._compiled = self._folder.cached(self._jit)
        try:
            return self._compiled(*args, **kwargs)
        except OSError as error:  # the code was compiled, but could not be saved
            _warn_unsaved(error.strerror)
            return self._compiled(*args, **kwargs)
        finally:
            if (count := len(self._compiled.signatures)) > self._signatures:
                self._signatures = count
                self._folder.seal()


@typeof_impl.register(_Kernel)  # type: ignore[untyped-decorator]
def _type_within_kernels(called: _Kernel, _: object) -> Any:
    return numba.typeof(called.callee)


@cache
def _warn_unsaved(reason: str) -> None:
    log.warning("Compiled code cannot be saved in %s (%s). The run goes on.", cache_root(), reason)


@cache
def _announce() -> None:
    later = "Later runs skip this." if cache_root() else "No cache folder can be written."
    log.info("Compiling the inner loops for this processor, which can take a minute. %s", later)


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _announce()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcer())
