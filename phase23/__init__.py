"""Simulate, calibrate and run seamless phase II/III clinical trial designs.

The names in `__all__` are the public interface. Every module below this one is private.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from phase23.errors import InputError, Phase23Error, RunError, UnsavedError
from phase23.version import __version__

if TYPE_CHECKING:
    from phase23.api.analysis import analyze, elicit
    from phase23.api.loading import load_result, load_spec
    from phase23.api.reports import report
    from phase23.api.results import Analysis, Result
    from phase23.api.runs import calibrate, simulate
    from phase23.api.verification import verify
    from phase23.inputs.spec import Spec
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
_MODULES = {
    "Analysis": "api.results",
    "Result": "api.results",
    "Spec": "inputs.spec",
    "analyze": "api.analysis",
    "calibrate": "api.runs",
    "elicit": "api.analysis",
    "load_result": "api.loading",
    "load_spec": "api.loading",
    "report": "api.reports",
    "rule": "trial.rules.own",
    "simulate": "api.runs",
    "verify": "api.verification",
}

logging.getLogger("phase23").addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    """The verbs load on first use, so that a command imports only what it needs."""
    if name in _MODULES:
        return getattr(importlib.import_module(f"phase23.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'phase23' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
