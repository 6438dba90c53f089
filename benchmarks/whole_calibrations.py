"""Each example's calibration: what it costs, and whether it is met inside its ranges."""

from benchmarks.measure import Row, calibration
from benchmarks.released import released
from phase23.inputs.examples import examples

TITLE = "The examples' calibrations"
NOTE = """\
Each must be met, with no value on the edge of its range. An example of release 0.1.0 must also cost
less than `thall_cpt`, unless it is another Thall trial. Inoue's has a section of its own."""

CALIBRATED = [name for name in examples() if not name.startswith(("inoue", "thall_elicit"))]


def rows():
    thall = calibration("thall_cpt")[0].cpu_seconds
    for name in CALIBRATED:
        usage, result = calibration(name)
        at_an_edge = any("edge of its range" in warning for warning in result.warnings)
        verdict = ("met" if result.met else "not met") + ", on an edge" * at_an_edge
        target, passed = "met, inside", result.met and not at_an_edge
        if (released() / "configs" / f"{name}.yaml").exists() and not name.startswith("thall"):
            target, passed = f"{target}, under {thall:.0f} s", passed and usage.cpu_seconds < thall
        yield Row(f"`calibrate {name}`", f"{usage.cpu_seconds:.0f} s, {verdict}", target, passed)
