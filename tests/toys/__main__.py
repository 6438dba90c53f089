"""Run every verb on a trial of the toys, into a folder. They join the product when imported."""

import sys
from pathlib import Path

from tests.toys import drop_worst, episodes  # noqa: F401

SPEC = Path(__file__).with_name("trial.yaml")


def main(folder):
    from tests.support import command

    result = folder / "simulated"
    for name, arguments in {
        "validate": [SPEC],
        "simulate": [SPEC, "--out", result, "--save-trials", 1, "--jobs", 1],
        "calibrate": [SPEC, "--out", folder / "calibrated", "--jobs", 1],
        "verify": [result, "--jobs", 1],
        "report": [result, "--out", folder / "report.html"],
        "analyze": [SPEC, result / "trials" / "H1-1.csv"],
    }.items():
        ran = command(name, *arguments)
        assert ran.exit_code == 0, (name, ran.output, ran.exception)
        (folder / f"{name}.txt").write_text(ran.stdout)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
