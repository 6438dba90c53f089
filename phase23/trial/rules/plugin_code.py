"""Running a plugin's text. Only a file named by `--plugin`, and what it imports, is ever run.

The plugin becomes a package with a name of its own, and the modules from beside it become that
package's. So they hide no library, and two versions of one module never meet in a process.
"""

import builtins
import sys
import traceback
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, redirect_stdout
from functools import cache
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from phase23.errors import InputError
from phase23.protocol.plugin import Plugin


@cache
def module_of(plugin: Plugin) -> ModuleType:
    """Run the source, once in each process."""
    importer = _Importer(plugin)
    sys.meta_path.append(importer)
    try:
        with printing_to_stderr():
            return import_module(importer.package)
    except (Exception, SystemExit) as error:
        raise InputError(explained(error, plugin, "the file cannot be run")) from None


def printing_to_stderr() -> AbstractContextManager[object]:
    """stdout is for the result alone."""
    return redirect_stdout(sys.stderr)


def explained(error: BaseException, plugin: Plugin, what: str) -> str:
    """With the last line of the user's own that led to the error."""
    sources = dict(plugin.modules) | {plugin.name: plugin.source}
    places = [(one.filename, one.lineno) for one in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((str(error.filename), error.lineno))
    message = f"{what}: {type(error).__name__}: {getattr(error, 'msg', error)}"
    message = message.replace(f"{_package(plugin)}.", "")
    for name, number in reversed(places):
        if name in sources and number:
            text = "".join(sources[name].split("\n")[number - 1 : number]).strip()
            return f"{name}, line {number}: {message}\n  {text}"
    return f"{plugin.name}: {message}"


def _package(plugin: Plugin) -> str:
    return f"phase23_plugin_{abs(hash(plugin))}"


class _Importer(MetaPathFinder, Loader):
    def __init__(self, plugin: Plugin) -> None:
        self.package = _package(plugin)
        self._files = {self.package: (plugin.name, plugin.source)}  # by the name of the module
        for path, source in plugin.modules:
            name = self.package
            for part in path.removesuffix(".py").removesuffix("/__init__").split("/"):
                name += f".{part}"
                self._files.setdefault(name, (path, ""))  # a folder needs no __init__.py
            self._files[name] = (path, source)

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name not in self._files:
            return None
        is_package = self._files[name][0].endswith("/__init__.py") or name == self.package
        has_modules = any(other.startswith(f"{name}.") for other in self._files)
        return ModuleSpec(name, self, is_package=is_package or has_modules)

    def exec_module(self, module: ModuleType) -> None:
        path, source = self._files[module.__name__]
        vars(module).update(
            __file__=path, __builtins__=vars(builtins) | {"__import__": self._import}
        )
        exec(compile(source, path, "exec"), vars(module))

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        """`import helper` means `from . import helper`, if the plugin has such a module."""
        if not level and f"{self.package}.{name.partition('.')[0]}" in self._files:
            globals, level = {"__package__": self.package}, 1
        return builtins.__import__(name, globals, locals, fromlist, level)
