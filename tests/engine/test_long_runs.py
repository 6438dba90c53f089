"""Runs that are broken in some way must end with the numbers of an unbroken one."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import phase23
from phase23.engine import checkpoints, files, versions, workers
from phase23.engine.chunks import Chunk
from tests.support import ROOT, command

pytestmark = pytest.mark.xdist_group("processes")

# The real command line, on the toy design slowed down so that there is time to break it.
SLOW_TOY = """
import os, time
from phase23.designs.registry import DESIGNS
from tests.toy import Toy

class Slow(Toy):
    def simulate(self, *arguments):
        time.sleep(0.05)
        open(f"{os.getpid()}.pid", "a").write(".")
        return super().simulate(*arguments)

if __name__ == "__main__":
    from phase23.cli import main
    DESIGNS["toy"] = "slow:Slow"
    main()
"""
TRIALS = 40_000
CHUNKS = 2 * TRIALS // 1000
two_cores = pytest.mark.skipif(workers.usable_jobs(None) < 2, reason="needs two cores")


@pytest.fixture
def start(toy):
    """Starts processes in the test's folder, and ends those that are left."""
    Path("slow.py").write_text(SLOW_TOY)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), os.getcwd()])}
    started = []

    def start(*arguments):
        started.append(
            psutil.Popen(
                [sys.executable, *map(str, arguments)],
                env=environment,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
            )
        )
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def simulating(start, *options):
    return start("slow.py", "simulate", "toy.yaml", "--trials", TRIALS, "--out", "out", *options)


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def saved_chunks():
    return sorted(Path("out").glob(".checkpoints/*/*.chunk"))


def busy_workers(run):
    pids = {int(path.stem) for path in Path().glob("*.pid")} - {run.pid}
    return sorted(pids) if len(pids) == 2 else None


def chunks_run():
    return sum(path.stat().st_size for path in Path().glob("*.pid"))


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_ends_unbroken(run):
    _, errors = run.communicate(timeout=120)
    assert run.returncode == 0, errors
    unbroken = phase23.simulate("toy.yaml", trials=TRIALS, jobs=1)
    assert phase23.load_result("out").scenarios == unbroken.scenarios
    return errors


@two_cores
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_run_leaves_no_workers_and_resumes(start, sent, status):
    run = simulating(start, "-j2")
    pids = wait_for(lambda: busy_workers(run))
    wait_for(lambda: len(saved_chunks()) > 10)
    # A terminal sends Ctrl-C to the whole group; a kill reaches the parent alone.
    (os.killpg if sent == signal.SIGINT else os.kill)(run.pid, sent)
    _, errors = run.communicate(timeout=30)
    assert run.returncode == status
    assert "Traceback" not in errors
    wait_for(lambda: all(map(has_ended, pids)))

    truncated, altered, *whole = saved_chunks()
    truncated.write_bytes(truncated.read_bytes()[:100])
    altered.write_bytes(whole[0].read_bytes())
    before = chunks_run()
    assert "Resuming" in assert_ends_unbroken(simulating(start, "-j1"))
    assert chunks_run() - before == CHUNKS - len(whole)
    assert sorted(os.listdir("out")) == ["oc.csv", "oc.md", "result.json"]


@two_cores
def test_a_worker_that_dies_costs_only_the_chunks_in_flight(start):
    run = simulating(start, "-j2")
    os.kill(wait_for(lambda: busy_workers(run))[0], signal.SIGKILL)
    assert "A worker died" in assert_ends_unbroken(run)
    assert chunks_run() <= CHUNKS + 2


def test_ctrl_c_inside_a_compiled_kernel_exits_130(start):
    run = start(
        "-m", "phase23", "simulate", "group_sequential", "--trials", 10**7, "-j1", "--out", "out"
    )
    wait_for(lambda: len(saved_chunks()) > 1)
    time.sleep(0.05)  # into the next chunk's kernel
    run.send_signal(signal.SIGINT)
    assert run.wait(timeout=30) == 130


def test_two_runs_on_one_folder_both_end_well(start):
    for run in [simulating(start, "-j1"), simulating(start, "-j1")]:
        assert_ends_unbroken(run)


def test_a_small_job_starts_no_workers(toy, monkeypatch):
    monkeypatch.delattr(workers.joblib, "Parallel")
    assert phase23.simulate(toy, jobs=2).scenarios["H0"].trials == 4000


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_jobs_respects_cpu_affinity(start):
    script = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        "from phase23.engine.workers import usable_jobs; print(usable_jobs(None), usable_jobs(8))"
    )
    assert start("-c", script).communicate()[0] == "1 1\n"


@pytest.fixture
def counted(monkeypatch):
    """The names of the chunks that run in this process."""
    names, run = [], Chunk.run
    monkeypatch.setattr(Chunk, "run", lambda chunk: names.append(chunk.name) or run(chunk))
    return names


def interrupt_after(counted, chunks):
    def progress(*_):
        if len(counted) >= chunks:
            raise KeyboardInterrupt

    return progress


def test_an_interrupted_calibration_resumes_without_repeating_a_chunk(toy, counted):
    options = {"method": "simulation", "jobs": 1, "out": "out"}
    unbroken = phase23.calibrate(toy, **options)
    everything = counted.copy()
    counted.clear()
    with pytest.raises(KeyboardInterrupt):
        phase23.calibrate(toy, **options, progress=interrupt_after(counted, len(everything) // 2))
    resumed = phase23.calibrate(toy, **options)
    assert counted == everything
    assert resumed.to_dict() | {"run": None} == unbroken.to_dict() | {"run": None}


@pytest.mark.parametrize("change", ["inputs", "version"])
def test_checkpoints_of_other_inputs_or_versions_are_not_used(toy, counted, monkeypatch, change):
    with pytest.raises(KeyboardInterrupt):
        phase23.simulate(toy, jobs=1, out="out", progress=interrupt_after(counted, 5))
    if change == "version":
        monkeypatch.setattr(checkpoints, "versions", lambda: {"phase23": "other"})
    spec = phase23.load_spec(toy, {"parameters.n": 111} if change == "inputs" else None)
    phase23.simulate(spec, jobs=1, out="out")
    assert len(counted) == 5 + 8


@pytest.mark.parametrize("reason", [errno.ENOSPC, errno.EACCES])
def test_a_folder_that_becomes_unwritable_loses_nothing(toy, counted, monkeypatch, reason):
    """The failure is injected, since permissions do not bind the root user that CI may be."""
    real_open = Path.open

    def failing_open(path, mode="r", *arguments, **options):
        if "w" in mode and len(counted) > 3:
            raise OSError(reason, os.strerror(reason))
        return real_open(path, mode, *arguments, **options)

    arguments = ("simulate", toy, "--out", "out", "--format", "json", "-j1")
    with monkeypatch.context() as patch:
        patch.setattr(files.Path, "open", failing_open)
        failed = command(*arguments)
    assert failed.exit_code == 1
    assert os.strerror(reason) in failed.stderr
    again = command(*arguments)
    assert json.loads(again.stdout)["scenarios"] == json.loads(failed.stdout)["scenarios"]
    assert len(counted) == 8 + (8 - 3)


@pytest.fixture
def cluster(start):
    """A real scheduler and two worker processes, on loopback."""
    pytest.importorskip("distributed")
    shared = ["--scheduler-file", "scheduler.json", "--host", "127.0.0.1", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    start("-m", "dask", "scheduler", "--port", 0, *shared)
    for _ in range(2):
        start("-m", "dask", "worker", "--nthreads", 1, "--no-nanny", *shared)
    found = Path("scheduler.json")
    wait_for(lambda: found.exists() and found.read_text().rstrip().endswith("}"))
    return json.loads(found.read_text())["address"]


def test_a_cluster_gives_the_local_numbers_also_when_a_worker_is_killed(
    start, cluster, monkeypatch
):
    run = simulating(start, "--scheduler", cluster)
    os.kill(wait_for(lambda: busy_workers(run))[0], signal.SIGKILL)
    assert_ends_unbroken(run)

    monkeypatch.setitem(versions.versions(), "phase23", "0.0.1")
    refused = command("simulate", "toy.yaml", "--scheduler", cluster)
    assert refused.exit_code == 1
    assert "another version (phase23" in refused.stderr


def test_a_local_cluster_calibrates_to_the_local_numbers(start):
    pytest.importorskip("distributed")
    options = ["--set", "calibration.search={efficacy: [1, 2]}", "--method", "simulation"]
    options += ["--set", "parameters.n=200", "--trials", 500, "--format", "json"]
    clustered, errors = start(
        "slow.py", "calibrate", "toy.yaml", *options, "--scheduler", "local"
    ).communicate()
    local = command("calibrate", "toy.yaml", *options).stdout
    assert "Traceback" not in errors
    assert json.loads(clustered) | {"run": None} == json.loads(local) | {"run": None}


def test_without_dask_the_error_names_the_extra(toy, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    run = command("simulate", toy, "--scheduler", "local")
    assert run.exit_code == 2
    assert '".[cluster]"' in run.stderr
