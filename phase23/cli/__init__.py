"""The command line. Its modules import the rest of phase23 only once a command runs."""

import os


def main() -> None:
    # Parallel work is done by processes. Set before numpy loads, this also shortens its start.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    from phase23.cli.commands import phase23

    phase23(prog_name="phase23")
