"""Each example's calibration against the Thall example's, whose run the section before shares."""

from benchmarks.measure import Row, calibration
from phase23.inputs.examples import examples

TITLE = "The other calibrations"
# Thall's and Inoue's calibrations have budgets of their own, and an elicitation has none.
CALIBRATED = [name for name in examples() if not name.startswith(("thall", "inoue"))]


def rows():
    thall = calibration("thall_cpt")[0].cpu_seconds
    for name in CALIBRATED:
        cost = calibration(name)[0].cpu_seconds
        shown = f"{cost / thall:.2f} ({cost:.0f} s)"
        yield Row(f"Calibrating {name}, over thall_cpt", shown, "under 1", cost < thall)
