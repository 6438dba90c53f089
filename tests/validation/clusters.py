"""Runs on a real Dask cluster that is broken in several ways, and a cluster of 200 workers."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import psutil

import phase23
from phase23.protocol.exhibits import Table
from phase23.running.cluster import Cluster
from tests.cluster_cases import Testbed, kill
from tests.support import wait_for
from tests.task_cases import Nap

TITLE = "Clusters"
EXAMPLE, TRIALS = "group_sequential", 60_000
CROWD, PROCESSES = 200, 4
TASK_SECONDS, ROUNDS = 5.0, 6


def write(section):
    section.text(
        "The scheduler and the workers are real Dask processes on one Linux machine, and talk "
        "over its loopback address. `tests/running/test_cluster.py` has the quicker cases."
    )
    unbroken = phase23.simulate(EXAMPLE, trials=TRIALS, jobs=1).scenarios
    for trial in (_lose_all_workers, _kill_the_scheduler, _freeze_the_scheduler, _interrupt):
        with ExitStack() as stack:
            testbed = stack.enter_context(closing(Testbed()))
            testbed.add_worker()
            run, out = stack.enter_context(_simulating(testbed.address))
            status, message = trial(testbed, run)
            ended = run.wait(timeout=300)
            said = run.log.read_text()
            if ended:
                phase23.simulate(EXAMPLE, trials=TRIALS, jobs=1, out=out)
            same = phase23.load_result(out).scenarios == unbroken
        section.check(
            ended == status and message in said and "Traceback" not in said and same,
            f'{trial.__doc__} The command says "{message}", prints no traceback and exits '
            f"{status}. The numbers{', after resuming,' * bool(status)} are those of one core.",
        )
    _interrupt_a_local_cluster(section)
    _keep_a_crowd_busy(section)


@contextmanager
def _simulating(scheduler):
    """The command, once it has saved its first chunk."""
    with tempfile.TemporaryDirectory() as folder:
        out, log = Path(folder, "out"), Path(folder, "log")
        command = ["simulate", EXAMPLE, "--trials", str(TRIALS), "--scheduler", scheduler]
        with log.open("w") as file:
            run = subprocess.Popen(
                [sys.executable, "-m", "phase23", *command, "--out", out],
                stdout=file,
                stderr=file,
                start_new_session=True,
            )
        run.log = log
        try:
            wait_for(lambda: any(out.glob(".checkpoints/*/*.chunk")))
            yield run, out
        finally:
            run.kill()
            run.wait()


def _lose_all_workers(testbed, run):
    """every worker is killed. One of another version joins, and 15 seconds later a sound one."""
    testbed.kill_workers()
    testbed.add_worker("old", "another version")
    time.sleep(15)
    testbed.add_worker()
    return 0, "Waiting for workers"


def _kill_the_scheduler(testbed, run):
    """the scheduler is killed."""
    kill(testbed.scheduler)
    return 1, "is lost"


def _freeze_the_scheduler(testbed, run):
    """the scheduler stops answering."""
    os.kill(testbed.scheduler.pid, signal.SIGSTOP)
    return 1, "is lost"


def _interrupt(testbed, run):
    """Ctrl-C comes while the run waits for workers."""
    testbed.kill_workers()
    wait_for(lambda: "Waiting for workers" in run.log.read_text())
    run.send_signal(signal.SIGINT)
    return 130, "Interrupted"


def _interrupt_a_local_cluster(section):
    with _simulating("local") as (run, _):
        children = psutil.Process(run.pid).children(recursive=True)
        os.killpg(run.pid, signal.SIGINT)  # a terminal sends it to the whole group
        status = run.wait(timeout=60)
        _, left = psutil.wait_procs(children, timeout=10)
        left = [one for one in left if one.status() != psutil.STATUS_ZOMBIE]
        section.check(
            status == 130 and not left and "Traceback" not in run.log.read_text(),
            "Ctrl-C ends `--scheduler local` with no traceback, and leaves no process.",
        )


def _keep_a_crowd_busy(section):
    """Sleeping needs no core, so one machine can stand for many."""
    with closing(Testbed()) as testbed:
        for _ in range(PROCESSES):
            testbed.add_worker(count=CROWD // PROCESSES)
        with closing(Cluster(testbed.address, 1)) as cluster:
            wait_for(lambda: list(cluster.run([Nap(0, 0.5)])) and cluster.jobs == CROWD)
            tasks = [Nap(number, TASK_SECONDS) for number in range(CROWD * ROUNDS)]
            scheduler = psutil.Process(testbed.scheduler.pid)
            start, used = time.perf_counter(), sum(scheduler.cpu_times()[:2])
            numbers = [number for number, _ in cluster.run(tasks)]
            seconds = time.perf_counter() - start
            used = sum(scheduler.cpu_times()[:2]) - used
    columns = ("Workers", "Tasks", "Seconds each", "Share of time at work", "Scheduler, ms a task")
    busy = TASK_SECONDS * ROUNDS / seconds
    row = [CROWD, len(tasks), TASK_SECONDS, busy, 1000 * used / len(tasks)]
    title = f"Tasks that sleep, with all workers on this machine's {os.cpu_count()} cores"
    section.table(Table(title, columns, [row], (None, None, 0, 2, 1)))
    section.check(
        numbers == list(range(len(tasks))), f"{CROWD} workers return every result, in order."
    )
