"""Where tasks run: in this process, or in joblib's pool of worker processes."""

import atexit
import logging
import multiprocessing
import time
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, Future
from typing import TYPE_CHECKING, Any

from phase23.errors import RunError
from phase23.running.tasks import Outcome, Task, Value

if TYPE_CHECKING:
    from phase23.running.pool import Pool

WORTH_WORKERS = 3.0  # seconds of work; starting workers costs one or two
MAX_DEATHS = 3  # in a row, with no task finished between them
AHEAD = 32  # tasks for each worker that may be under way or wait their turn; it bounds memory

log = logging.getLogger("phase23")
_spare_pools: dict[int, "Pool"] = {}  # by size: a finished run's workers serve the next
atexit.register(_spare_pools.clear)  # while the pool's own modules are still whole


def usable_jobs(asked: int | None) -> int:
    """joblib's count respects CPU affinity and container limits. A daemon can start no workers."""
    if asked == 1:
        return 1
    import joblib

    usable = 1 if multiprocessing.current_process().daemon else int(joblib.cpu_count())
    if asked and asked > usable:
        log.info("Only %d of the %d jobs asked for can run here.", usable, asked)
    return min(asked or usable, usable)


class Workers:
    """Processes on this machine. They are started once the work proves long enough."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs
        self._seconds: list[float] = []  # of the tasks run in this process
        self._started = False
        self._pool: Pool | None = None

    def run(self, tasks: Sequence[Task[Value]]) -> Generator[Value]:
        """The tasks' results, in order."""
        done = 0
        while done < len(tasks) and not self._worth_workers(len(tasks) - done):
            start = time.perf_counter()
            value = tasks[done].run()
            self._seconds.append(time.perf_counter() - start)
            done += 1
            yield value
        yield from self._run_on_workers(tasks[done:])

    def close(self) -> None:
        if self._pool and _spare_pools.setdefault(self.jobs, self._pool) is not self._pool:
            self._end_pool()
        self._pool = None

    def _worth_workers(self, remaining: int) -> bool:
        # The first task loads or compiles the kernels, for the workers too, so it is no guide.
        if self.jobs > 1 and remaining > 1 and not self._started:
            typical = self._seconds[1:]
            total = sum(typical) * (1 + remaining / max(len(typical), 1))
            self._started = total > WORTH_WORKERS
        return self._started

    def _run_on_workers(self, tasks: Sequence[Task[Value]]) -> Generator[Value]:
        window: dict[int, Future[Outcome[Value]]] = {}
        turn = sent = deaths = 0
        try:
            while turn < len(tasks):
                pool = self._open_pool()
                try:
                    while sent < min(turn + AHEAD * self.jobs, len(tasks)):
                        window[sent] = window.get(sent) or pool.submit(tasks[sent])
                        sent += 1
                    outcome = pool.outcome(window[turn])
                except BrokenExecutor:
                    deaths += 1
                    self._replace_pool(deaths)
                    window = {at: one for at, one in window.items() if _succeeded(one)}
                    sent = turn
                    continue
                del window[turn]
                turn, deaths = turn + 1, 0
                yield outcome.result()
        finally:
            if not all(future.done() for future in window.values()):
                self._end_pool()

    def _open_pool(self) -> "Pool":
        from phase23.running.pool import Pool  # a short run needs none

        self._pool = self._pool or _spare_pools.pop(self.jobs, None) or Pool(self.jobs)
        return self._pool

    def _replace_pool(self, deaths: int) -> None:
        self._end_pool()
        if deaths == MAX_DEATHS:
            raise RunError(
                f"Workers died {deaths} times in a row. Memory may be short: try fewer "
                "--jobs. The same command resumes the run."
            ) from None
        log.warning("A worker died. The unfinished chunks run again.")

    def _end_pool(self) -> None:
        if self._pool:
            self._pool.end()
        self._pool = None


def _succeeded(future: Future[Any]) -> bool:
    return future.done() and not future.exception()
