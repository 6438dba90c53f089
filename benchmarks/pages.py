"""Rewriting some sections of a generated page of the docs, and keeping the others."""

import importlib
import pkgutil
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

DOCS = Path(__file__).parent.parent / "docs"


def rewrite(
    page: str, package: str, opening: str, run: Callable[[ModuleType], tuple[str, list[str]]]
) -> None:
    """`run` gives a module's text and its failures. The command line may name the modules."""
    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    modules = {name: importlib.import_module(f"{package}.{name}") for _, name, _ in found}
    modules = {name: module for name, module in modules.items() if hasattr(module, "TITLE")}
    if unknown := set(sys.argv[1:]) - set(modules):
        sys.exit(f"No such section: {', '.join(unknown)}. Choose from {', '.join(modules)}.")

    path, failures = DOCS / page, []
    for name in sys.argv[1:] or modules:
        print(f"{name}...", file=sys.stderr, flush=True)
        text, failed = run(modules[name])
        print(text, flush=True)
        failures += failed
        parts = re.split(r"<!-- (\w+) -->\n", path.read_text() if path.exists() else "")
        sections = dict(zip(parts[1::2], parts[2::2], strict=True))
        sections[name] = f"## {modules[name].TITLE}\n\n{text}"
        kept = [f"<!-- {one} -->\n{sections[one].strip()}" for one in modules if one in sections]
        path.write_text("\n\n".join([opening.strip(), *kept]) + "\n")
    if failures:
        sys.exit("\n".join(f"FAILED: {failure}" for failure in failures))
