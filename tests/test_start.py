"""A command starts quickly because it imports only what it uses."""

import json
import subprocess
import sys

import pytest

from phase23.inputs.schema import editor_schema, written_schema
from tests.support import ROOT

SCRIPT = """
import atexit, json, sys
from phase23.cli import main
atexit.register(lambda: print(json.dumps(list(sys.modules))))
main()
"""
NEVER = {
    *("matplotlib", "pandas", "docx", "openpyxl", "distributed"),
    *("scipy.stats", "scipy.optimize", "scipy.integrate", "scipy.interpolate", "scipy.sparse"),
    *("phase23.search", "phase23.output.report"),
}
COMPILER = {"numba", "scipy.linalg"}
WORKERS = {"joblib", "asyncio", "filelock", "phase23.running.runner", "phase23.evaluation"}
REAL_DATA = {"phase23.trial.interim", "phase23.inputs.trial_data"}


def imported_by(*arguments):
    line = [sys.executable, "-c", SCRIPT, *map(str, arguments)]
    run = subprocess.run(line, capture_output=True, text=True, cwd=ROOT)
    assert run.returncode == 0, run.stderr
    return set(json.loads(run.stdout.splitlines()[-1]))


def test_checking_a_spec_imports_nothing_that_runs_it():
    examples = ("group_sequential", "anderson_adaptive", "stallard_select", "select_binary")
    assert not imported_by("validate", *examples) & (NEVER | COMPILER | WORKERS | REAL_DATA)


@pytest.mark.parametrize(
    ("run", "unused"),
    [
        (("group_sequential", "--method", "exact"), {"phase23.trial.plan"}),
        (("stallard_select", "--trials", 100), set()),
    ],
    ids=["exact", "simulated"],
)
def test_a_plain_run_imports_neither_the_compiler_nor_the_report(run, unused, tmp_path):
    found = imported_by("simulate", *run, "--jobs", 1, "--out", tmp_path)
    assert not found & (NEVER | COMPILER | REAL_DATA | unused)


def test_only_the_editors_schema_reads_the_docstrings_of_keys():
    """They are those of an inherited key, of an endpoint's own, and of one with an alias."""
    docstrings = (
        "The endpoint that is counted; by default the tested one.",
        "How long each patient is followed for a count.",
        "Patients enrolled at the first look; `every` if left out.",
    )
    for_editors, for_reading = json.dumps(editor_schema()), json.dumps(written_schema("seamless"))
    assert all(text in for_editors and text not in for_reading for text in docstrings)
