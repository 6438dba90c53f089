"""The example specs that ship with phase23."""

import itertools
from pathlib import Path

from phase23.errors import InputError
from phase23.inputs.text import nearest, same_name

_PACKAGE = Path(__file__).parent.parent


def examples() -> dict[str, Path]:
    """By name. A wheel has them inside the package, and a checkout beside it."""
    installed = _PACKAGE / "configs"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def summary(path: Path) -> str:
    """The first sentence of the comment that opens an example."""
    lines = path.read_text(encoding="utf-8").splitlines()
    comment = itertools.takewhile(lambda line: line.startswith("#"), lines)
    return " ".join(line.lstrip("# ") for line in comment).split(". ")[0].rstrip(". ")


def example_text(name: str) -> str:
    found = same_name(name.removesuffix(".yaml"), examples())
    if found is None:
        raise InputError(f"There is no example '{name}'. {nearest(name, examples())}")
    return examples()[found].read_text(encoding="utf-8")
