"""The public verbs. They print nothing, and write only where `out` asks them to."""

from phase23.api.analysis import analyze, elicit
from phase23.api.loading import load_result, load_spec
from phase23.api.reports import report
from phase23.api.results import Analysis, Result
from phase23.api.runs import calibrate, simulate
from phase23.api.verification import verify
from phase23.inputs.spec import Spec

__all__ = [
    "Analysis",
    "Result",
    "Spec",
    "analyze",
    "calibrate",
    "elicit",
    "load_result",
    "load_spec",
    "report",
    "simulate",
    "verify",
]
