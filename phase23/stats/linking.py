"""Compile a kernel and all that it calls as one program.

numba optimizes each function, turns it into machine code, and does both again in every caller, so
a kernel six calls deep is compiled seven times. Here a kernel that another calls is only translated
to LLVM's intermediate code. The *entry*, the kernel that Python calls, links those parts and is
optimized once.

All of this rests on numba's private classes. `compiled.py` uses it only with known releases.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types import Dispatcher
from numba.core.types.misc import unliteral

_FUNCTIONS = ("_ZN", "cfunc._ZN")  # how the names of compiled functions begin
_WRAPPER = "_ZN7cpython"  # and that of the one that Python calls
_FEW_BLOCKS = 16  # of straight code; a function with two loops has about as many


class Entry(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python sees it. Other kernels see its `callee`."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_WholeProgram)
        self.callee = _Callee(function, targetoptions=options | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> Any:
        return Dispatcher(self.callee)


class _Callee(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: dict[str, Any]) -> Any:
        """Without this, each constant argument would get a version of its own."""
        plain = {name: unliteral(value) for name, value in kws.items()}
        return super().get_call_template(tuple(map(unliteral, args)), plain)


class _WholeProgram(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """numba holds its lock meanwhile, so no other code meets these changes."""
        typing, codegen = self.state.typingctx, self.state.targetctx.codegen()
        with (
            _replaced(codegen, "_library_class", _Part),
            _replaced(typing, "resolve_function_type", _remembering(typing.resolve_function_type)),
            _no_garbage_collection(),
        ):
            return super().compile_extra(function)


@contextmanager
def _replaced(holder: object, name: str, value: object) -> Iterator[None]:
    usual = getattr(holder, name)
    setattr(holder, name, value)
    try:
        yield
    finally:
        setattr(holder, name, usual)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects that stay alive, and each collection visits them all."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.freeze()  # and thaw: they become old without a visit
            gc.unfreeze()
            gc.enable()


def _remembering(resolve: Callable[..., Any]) -> Callable[..., Any]:
    """numba tries dozens of definitions for every + or [], however often it has seen the types."""
    known: dict[Any, Any] = {}

    def remembered(function: Any, args: Any, kws: Any) -> Any:
        operator = getattr(function, "typing_key", function)
        if kws or getattr(operator, "__module__", "") != "_operator":
            return resolve(function, args, kws)
        if (key := (operator, *args)) not in known:
            known[key] = resolve(function, args, kws)
        return known[key]

    return remembered


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """The code of one function. Only an entry's is linked, optimized and made executable."""

    _is_entry = False

    def add_ir_module(self, module: Any) -> None:
        self._is_entry |= module.name == "wrapper"
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Most of the code packs and unpacks tuples. Without that, the rest is quick to link."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())

    def finalize(self) -> None:
        if self._is_entry:
            self._linking_libraries = self._link_parts(self._final_module)
            super().finalize()
        self._finalized = True

    def _link_parts(self, module: Any) -> list[Any]:
        """Link in each part that this one needs, once. Returns numba's own libraries among them."""
        needed = list(dict.fromkeys(self._linking_libraries))
        for library in needed:
            if isinstance(library, _Part):
                module.link_in(library._final_module, preserve=True)
                needed += [
                    one for one in dict.fromkeys(library._linking_libraries) if one not in needed
                ]
        return [library for library in needed if not isinstance(library, _Part)]

    def _optimize_final_module(self) -> None:
        """What is private can lose its unused arguments, and is dropped once it is inlined."""
        for function in self._final_module.functions:
            own = function.name.startswith(_FUNCTIONS) and not function.is_declaration
            if own and not function.name.startswith(_WRAPPER):
                function.linkage = "internal"
                if _is_better_called(function):
                    function.add_function_attribute("noinline")
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """For numba code outside this package, which shares such parts as `max` or `np.zeros`."""
        module = self._final_module.clone()
        for library in self._link_parts(module):
            module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        return module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return int(super().get_pointer_to_function(name)) if self._is_entry else 0

    @property
    def codegen(self) -> Any:
        """A part has no place in memory for its Python environment, which only `print` needs."""
        return self._codegen if self._is_entry else SimpleNamespace(set_env=lambda *_: None)


def _is_better_called(function: Any) -> bool:
    """LLVM would inline any function that has one caller, and optimize it again at each level."""
    asks_for_inlining = any(b"alwaysinline" in attributes for attributes in function.attributes)
    return not asks_for_inlining and len(list(function.blocks)) > _FEW_BLOCKS
