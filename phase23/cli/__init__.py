"""The command line. Its modules import the rest of phase23 only once a command runs."""

import atexit
import gc
import os


def main() -> None:
    # Parallel work is done by processes. Set before numpy loads, this also shortens its start.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    # pydantic would search every installed package for plugins, and no command uses one.
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = "__all__"
    # Importing and compiling make many objects that stay. Scanning them only slows the start.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    from phase23.cli.commands import phase23

    phase23(prog_name="phase23")
