"""Reading the file that `--plugin` names, and the modules beside it. Nothing in them runs here."""

import ast
import tokenize
from collections.abc import Iterator
from os import PathLike
from pathlib import Path, PurePosixPath

from phase23.errors import InputError
from phase23.protocol.plugin import Plugin

PluginFile = str | PathLike[str]


def read_plugin(location: PluginFile) -> Plugin:
    path = Path(location)
    source, folder = _read(path), path.resolve().parent
    modules: dict[str, str] = {}
    wanted = list(_imported_files(path.name, source))
    while wanted:
        name = wanted.pop()
        if name not in modules and (folder / name).is_file():
            modules[name] = _read(folder / name)
            wanted += _imported_files(name, modules[name])
    return Plugin(path.name, source, tuple(sorted(modules.items())))


def _read(path: Path) -> str:
    try:
        with tokenize.open(path) as file:
            return file.read()
    except OSError as error:
        raise InputError(f"--plugin {path}: cannot be read: {error.strerror}.") from None
    except (SyntaxError, ValueError):
        raise InputError(f"--plugin {path}: this is not a file of Python source.") from None


def _imported_files(name: str, source: str) -> Iterator[str]:
    """Those that the file's import statements may mean, from the plugin's folder."""
    for parts in _imports(source, PurePosixPath(name).parts):
        if parts[0] != "phase23":  # a checkout may lie there
            for end in range(1, len(parts) + 1):
                stem = "/".join(parts[:end])
                yield from (f"{stem}.py", f"{stem}/__init__.py")


def _imports(source: str, place: tuple[str, ...]) -> Iterator[list[str]]:
    """The parts of each dotted name. `place` is the path of the file that imports."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):
        return  # running the file tells what is wrong
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (one.name.split(".") for one in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = place[: -node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*package, *module, one.name] for one in node.names if one.name != "*")
            if package or module:
                yield [*package, *module]
