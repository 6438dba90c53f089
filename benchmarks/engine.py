"""What the shared layers cost, for every design."""

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import phase23
from benchmarks.measure import Row, command_usage, cpu_seconds
from phase23.running.checkpoints import Checkpoints

TITLE = "The engine and start-up"
EXAMPLES = (
    "thall_cpt",
    "inoue_nsclc",
    "stallard_select",
    "anderson_adaptive",
    "group_sequential",
    "simon_two_stage",
    "berry_predictive",
    "berry_allocation",
    "berry_horizon",
)


def rows():
    yield from start_up()
    yield two_jobs()
    # A fresh process for each design, so that its peak memory is its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        measured = pool.map(scaling, EXAMPLES, chunksize=1)
    for name, (times, memory, _) in zip(EXAMPLES, measured, strict=True):
        what = f"Ten times the trials, {name}"
        shown = f"{times:.1f} x the time, {memory:.2f} x the memory"
        yield Row(what, shown, "at most 11.5 and 1.1", times <= 11.5 and memory <= 1.1)
    share, name = max(zip((share for *_, share in measured), EXAMPLES, strict=True))
    yield Row(
        f"Checkpoints' share of a run, at worst ({name})", f"{share:.1%}", "under 3%", share < 0.03
    )
    yield reading()


def start_up():
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "phase23", "--help"], capture_output=True, check=True)
    yield Row("`--help`, wall time", f"{time.perf_counter() - start:.2f} s")
    for name in ("thall_cpt", "inoue_nsclc"):
        tiny = ("simulate", name, "--hyp", "H0", "--trials", 2)
        seconds = min(command_usage(*tiny).seconds for _ in range(3))
        yield Row(f"Two trials of {name}, once compiled: wall time", f"{seconds:.1f} s")


def two_jobs():
    """The least of two runs each, taken in turn, since a shared machine's speed drifts."""
    run = ("simulate", "thall_cpt", "--trials", 60_000, "--jobs")
    command_usage("simulate", "thall_cpt", "--trials", 2)
    rounds = [[command_usage(*run, jobs).seconds for jobs in (1, 2)] for _ in range(2)]
    one, two = map(min, zip(*rounds, strict=True))
    what = "Two jobs against one: 360,000 Thall trials, wall time of the whole command"
    shown = f"{one / two:.2f} x as fast ({one:.0f} s, {two:.0f} s)"
    return Row(what, shown, "at least 1.8", one / two >= 1.8)


def scaling(name):
    """Time and peak memory at ten times the trials, and the share of time spent on checkpoints."""
    spec = phase23.load_spec(name)
    scenario, chunk = next(iter(spec._design.spec.scenarios)), spec._design.chunk_size("simulation")
    saving, save = [], Checkpoints.save

    def timed_save(*arguments):
        start = time.perf_counter()
        save(*arguments)
        saving.append(time.perf_counter() - start)

    def run(chunks):
        with tempfile.TemporaryDirectory() as out, patch.object(Checkpoints, "save", timed_save):
            saving.clear()
            start = time.perf_counter()
            trials = chunks * chunk
            phase23.simulate(spec, scenario, trials=trials, comparators=False, jobs=1, out=out)
            return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    run(1)
    chunks = max(round(2 * 0.8 / run(2)[0]), 3)
    (small, small_peak), (large, large_peak) = run(chunks), run(10 * chunks)
    return large / small, large_peak / small_peak, sum(saving) / large


def reading():
    spec = phase23.load_spec("group_sequential")

    def cost(patients):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "data.csv")
            lines = (
                f"p{n},{n % 2},{n * 7919 % 100_003 / 1000},{n % 3 > 0}\n" for n in range(patients)
            )
            path.write_text("id,arm,time,event\n" + "".join(lines))
            return cpu_seconds(lambda: phase23.analyze(spec, path, look=1), repeats=7)

    ratio = cost(100_000) / cost(10_000)
    return Row(
        "`analyze` on 100,000 rows against 10,000",
        f"{ratio:.1f} x the time",
        "at most 11.5",
        ratio <= 11.5,
    )
