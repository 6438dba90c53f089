"""Where tasks run: in this process, or in worker processes that joblib keeps."""

import gc
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, suppress

import joblib

from phase23.engine.tasks import Outcome, Task, Value, attempt
from phase23.errors import RunError

WORTH_WORKERS = 3.0  # seconds of work; starting workers costs one or two
MAX_DEATHS = 3  # in a row, with no task finished between them

log = logging.getLogger("phase23")


def usable_jobs(asked: int | None) -> int:
    """joblib's count respects CPU affinity and container limits."""
    usable = int(joblib.cpu_count())
    if asked and asked > usable:
        log.info("Only %d of the %d jobs asked for can run here.", usable, asked)
    return min(asked or usable, usable)


class Workers:
    """Processes on this machine. They are started once the work proves long enough."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs
        self._seconds: list[float] = []  # of the tasks run in this process
        self._started = False

    def run(self, tasks: Sequence[Task[Value]]) -> Generator[Value]:
        """The tasks' results, in order."""
        done = deaths = 0
        while done < len(tasks) and not self._worth_workers(len(tasks) - done):
            start = time.perf_counter()
            value = tasks[done].run()
            self._seconds.append(time.perf_counter() - start)
            done += 1
            yield value
        while done < len(tasks):
            try:
                with closing(self._run_on_workers(tasks[done:])) as outcomes:
                    for outcome in outcomes:
                        done, deaths = done + 1, 0
                        yield outcome.result()
            except BrokenExecutor:
                deaths += 1
                if deaths == MAX_DEATHS:
                    raise RunError(
                        f"Workers died {deaths} times in a row. Memory may be short: try fewer "
                        "--jobs. The same command resumes the run."
                    ) from None
                log.warning("A worker died. The unfinished chunks run again.")

    def close(self) -> None:
        """joblib keeps local workers for the next run, and ends them with this process."""

    def _worth_workers(self, remaining: int) -> bool:
        # The first task loads or compiles the kernels, for the workers too, so it is no guide.
        typical = self._seconds[1:]
        if self.jobs > 1 and typical and remaining > 1 and not self._started:
            self._started = sum(typical) * (1 + remaining / len(typical)) > WORTH_WORKERS
        return self._started

    def _run_on_workers(self, tasks: Sequence[Task[Value]]) -> Generator[Outcome[Value]]:
        with joblib.parallel_config(
            "loky",
            n_jobs=self.jobs,
            inner_max_num_threads=1,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
        ):
            parallel = joblib.Parallel(return_as="generator", batch_size=1, max_nbytes=None)
        outcomes = parallel(joblib.delayed(attempt)(task) for task in tasks)
        try:
            for outcome in outcomes:  # noqa: UP028 (`yield from` would close it before the filter)
                yield outcome
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib remarks on the tasks that Ctrl-C cancels
                outcomes.close()


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(200_000)  # the imports to come need no scanning
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(pid: int) -> None:
    import psutil  # on Windows, os.getppid() goes on naming a parent that has ended

    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(1)
