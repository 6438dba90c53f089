"""A new endpoint, statistic and rule need one file each, and then work through every verb."""

import subprocess
import sys

import phase23
from tests.support import ROOT, agrees


def test_the_toys_run_through_every_verb(tmp_path):
    """In a process of its own, so that no other test meets them."""
    subprocess.run([sys.executable, "-m", "tests.toys", tmp_path], cwd=ROOT, check=True)
    null = phase23.load_result(tmp_path / "simulated").scenarios["H0"].metrics
    assert agrees(null["first_dropped"], 1 / 3)  # by symmetry
    assert agrees(null["reject"], 0.025)
    assert phase23.load_result(tmp_path / "calibrated").met
    assert "Verified" in (tmp_path / "verify.txt").read_text()
    assert "the test of episodes" in (tmp_path / "analyze.txt").read_text()
    report = (tmp_path / "report.html").read_text()
    assert "The arm with the lowest Z is dropped." in report
    assert "the score statistic of two Poisson means" in report
