"""Reading the file that `--plugin` names. Nothing in it runs here."""

import tokenize
from os import PathLike
from pathlib import Path

from phase23.errors import InputError
from phase23.protocol.plugin import Plugin

PluginFile = str | PathLike[str]


def read_plugin(location: PluginFile) -> Plugin:
    path = Path(location)
    try:
        with tokenize.open(path) as file:
            return Plugin(path.name, file.read())
    except OSError as error:
        raise InputError(f"--plugin {path}: cannot be read: {error.strerror}.") from None
    except (SyntaxError, ValueError):
        raise InputError(f"--plugin {path}: this is not a file of Python source.") from None
