"""Simulate, calibrate and run seamless phase II/III clinical trial designs.

The names in `__all__` are the public interface. Every module below this one is private.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from phase23.errors import InputError, Phase23Error, RunError, UnsavedError
from phase23.version import __version__

if TYPE_CHECKING:
    from phase23.api import (
        Analysis,
        Result,
        Spec,
        analyze,
        calibrate,
        elicit,
        load_result,
        load_spec,
        report,
        simulate,
        verify,
    )
    from phase23.trial.rules.own import rule

__all__ = [
    "Analysis",
    "InputError",
    "Phase23Error",
    "Result",
    "RunError",
    "Spec",
    "UnsavedError",
    "__version__",
    "analyze",
    "calibrate",
    "elicit",
    "load_result",
    "load_spec",
    "report",
    "rule",
    "simulate",
    "verify",
]

logging.getLogger("phase23").addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    """The verbs load on first use, so that `phase23 --help` need not import numpy."""
    if name in __all__:
        module = "phase23.trial.rules.own" if name == "rule" else "phase23.api"
        return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'phase23' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
