"""Runs that are broken in some way must end with the numbers of an unbroken one."""

import errno
import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest

import phase23
from phase23.results import files
from phase23.running import checkpoints, pool, workers
from phase23.running.chunks import Chunk
from tests.support import ROOT, command, wait_for
from tests.task_cases import DieWhileAnswering, Fail, Nap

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

parent = os.getppid()
os.getppid = lambda: parent  # as on Windows, where it does not change when the parent ends

if __name__ == "__main__":
    from phase23.cli import main
    open("main", "w").write(str(os.getpid()))
    DESIGNS["toy"] = "slow:Slow"
    main()
"""
TRIALS = 40_000
CHUNKS = 2 * TRIALS // 1000
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or pipes")
two_cores = pytest.mark.skipif(workers.usable_jobs(None) < 2, reason="needs two cores")


@pytest.fixture
def start(toy):
    """Starts processes in the test's folder, and ends those that are left."""
    Path("slow.py").write_text(SLOW_TOY)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), os.getcwd()])}
    started = []

    def start(*arguments, quiet=False):
        output = subprocess.DEVNULL if quiet else subprocess.PIPE
        started.append(
            psutil.Popen(
                [sys.executable, *map(str, arguments)],
                env=environment,
                stdout=output,
                stderr=output,
                text=True,
                start_new_session=True,
            )
        )
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            for one in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    one.kill()
        process.communicate()


def simulating(start, *options):
    return start("slow.py", "simulate", "toy.yaml", "--trials", TRIALS, "--out", "out", *options)


def saved_chunks():
    return sorted(Path("out").glob(".checkpoints/*/*.chunk"))


def main_process():
    """On Windows the process that a test starts is only a launcher."""
    return int(wait_for(lambda: Path("main").exists() and Path("main").read_text()))


def busy_workers():
    pids = {int(path.stem) for path in Path().glob("*.pid")} - {main_process()}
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
@pytest.mark.parametrize("stop", [pytest.param("Ctrl-C", marks=posix), "kill"])
def test_a_stopped_run_leaves_no_workers_and_resumes(start, stop):
    run = simulating(start, "-j2")
    pids = wait_for(busy_workers)
    wait_for(lambda: len(saved_chunks()) > 10)
    if stop == "Ctrl-C":
        os.killpg(run.pid, signal.SIGINT)  # a terminal sends it to the whole group
    else:
        psutil.Process(main_process()).kill()
    _, errors = run.communicate(timeout=30)
    assert run.returncode == 130 if stop == "Ctrl-C" else run.returncode != 0
    assert "Traceback" not in errors
    wait_for(lambda: all(map(has_ended, pids)))

    truncated, altered, *whole = saved_chunks()
    truncated.write_bytes(truncated.read_bytes()[:100])
    altered.write_bytes(whole[0].read_bytes())
    before = chunks_run()
    assert "Resuming" in assert_ends_unbroken(simulating(start, "-j1"))
    assert chunks_run() - before == CHUNKS - len(whole)
    assert not Path("out/.checkpoints").exists()


@two_cores
def test_a_worker_that_dies_costs_only_the_chunks_in_flight(start):
    run = simulating(start, "-j2")
    psutil.Process(wait_for(busy_workers)[0]).kill()
    assert "A worker died" in assert_ends_unbroken(run)
    assert chunks_run() <= CHUNKS + 2


@posix
def test_workers_outlast_a_torn_answer_and_raise_errors_in_turn(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "WORTH_WORKERS", -1)
    monkeypatch.setattr(pool, "STUCK_GLANCES", 3)
    tasks = [DieWhileAnswering(tmp_path / "died"), Nap(1, 0.3), Fail()]
    with closing(workers.Workers(2)) as two:
        results = two.run(tasks)
        assert [next(results), next(results)[0]] == ["whole", 1]
        with pytest.raises(OSError, match="the task's own error"):
            next(results)


@posix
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
    monkeypatch.delattr("phase23.running.pool.Pool")
    assert phase23.simulate(toy, jobs=2).scenarios["H0"].trials == 4000


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_jobs_respects_cpu_affinity(start):
    script = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        "from phase23.running.workers import usable_jobs; print(usable_jobs(None), usable_jobs(8))"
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
    """The manual's scheduler and two of its workers. Gives the address and the processes."""
    pytest.importorskip("distributed")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    manual = (ROOT / "docs" / "batch.md").read_text(encoding="utf-8")
    manual = manual.replace("SCHEDULER", "127.0.0.1").replace("WORKER", "127.0.0.1")
    processes = []
    for line in re.findall(r"^dask .*", manual.replace("\\\n", ""), re.MULTILINE):
        # Checked before it starts, since it would otherwise listen on every interface.
        assert "--host 127.0.0.1 " in line
        assert "--dashboard-address 127.0.0.1:0" in line
        line = line.replace("8786", port).replace("--nworkers -1", "--nworkers 2")
        processes.append(start("-m", *shlex.split(line), quiet=True))
    return f"tcp://127.0.0.1:{port}", processes


def listening(process):
    """The addresses on which it and its descendants accept connections."""
    connections = []
    for one in (process, *process.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):  # a worker starts brief processes of its own
            connections += one.net_connections()
    return [one.laddr.ip for one in connections if one.status == psutil.CONN_LISTEN]


def test_the_manuals_cluster_binds_where_told_and_gives_the_local_numbers(start, cluster):
    address, (scheduler, machine) = cluster
    wait_for(lambda: len(listening(machine)) == 6)  # for each worker: itself, its nanny, its pages
    assert listening(scheduler) + listening(machine) == ["127.0.0.1"] * 8
    run = simulating(start, "--scheduler", address)
    psutil.Process(wait_for(busy_workers)[0]).kill()
    assert "lost" in assert_ends_unbroken(run)


def test_a_local_cluster_calibrates_to_the_local_numbers(start):
    pytest.importorskip("distributed")
    options = ["--set", "calibration.search={efficacy: [1, 2]}", "--method", "simulation"]
    options += ["--set", "parameters.n=200", "--trials", 500, "--format", "json"]
    run = start("slow.py", "calibrate", "toy.yaml", *options, "--scheduler", "local")
    wait_for(lambda: list(Path().glob("*.pid")))
    assert set(listening(run)) == {"127.0.0.1"}
    clustered, errors = run.communicate()
    local = command("calibrate", "toy.yaml", *options).stdout
    assert "Traceback" not in errors
    assert json.loads(clustered) | {"run": None} == json.loads(local) | {"run": None}


def test_without_dask_the_error_names_the_extra(toy, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    run = command("simulate", toy, "--scheduler", "local")
    assert run.exit_code == 2
    assert '".[cluster]"' in run.stderr
