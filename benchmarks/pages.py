"""Running the modules that write a generated part of the docs."""

import importlib
import pkgutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

DOCS = Path(__file__).parent.parent / "docs"


def sections_of(package: str) -> dict[str, ModuleType]:
    """By name, the modules that have a TITLE."""
    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    modules = {name: importlib.import_module(f"{package}.{name}") for _, name, _ in found}
    return {name: module for name, module in modules.items() if hasattr(module, "TITLE")}


def run_sections(sections: dict[str, ModuleType], write: Callable[[str], list[str]]) -> None:
    """All of them, or those that the command line names. `write` gives a section's failures."""
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"No such section: {', '.join(unknown)}. Choose from {', '.join(sections)}.")
    failures = []
    for name in sys.argv[1:] or sections:
        print(f"{name}...", file=sys.stderr, flush=True)
        start = time.perf_counter()
        failures += write(name)
        print(f"{name} took {time.perf_counter() - start:.0f} s.", file=sys.stderr, flush=True)
    if failures:
        sys.exit("\n".join(f"FAILED: {failure}" for failure in failures))
