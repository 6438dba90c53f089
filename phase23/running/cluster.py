"""Tasks on a Dask cluster: connecting, results in order, and telling the user what goes on."""

import asyncio
import logging
import math
import re
import time
import warnings
from collections import defaultdict, deque
from collections.abc import Coroutine, Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any

from phase23.errors import InputError, RunError
from phase23.running.pool import GLANCE_SECONDS
from phase23.running.roster import Roster
from phase23.running.tasks import Task, Value
from phase23.running.workers import AHEAD, Workers

CONNECT_SECONDS = 10
FIRST_WAIT_SECONDS = 60  # for a first worker
LATER_WAIT_SECONDS = 3600  # once all are lost: a batch system may take long to send others
QUIET_SECONDS, REMINDER_SECONDS = 1, 60  # before saying that the run waits, and again
# A scheduler takes a few milliseconds for each future. So that it keeps up with all the threads,
# short tasks travel in batches that last this long for each thread of the cluster.
BATCH_SECONDS_PER_THREAD = 0.02
MAX_BATCH = 8
_LOOPBACK = "127.0.0.1"
_LEAVE_CTRL_C_TO_PARENT = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"

log = logging.getLogger("phase23")


class Cluster(Workers):
    """`jobs` is the largest number of threads that the cluster has had."""

    def __init__(self, address: str, jobs: int) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs Dask, which the extra brings: pip install ".[cluster]"'
            ) from None
        if not re.fullmatch(r"local|((tcp|tls|wss?)://)?([\w.-]+|\[[\w:]+\]):\d{1,5}", address):
            raise InputError(f"--scheduler {address}: expected tcp://HOST:PORT, or local.")
        super().__init__(0)
        self._address = address
        self._waiting_since: float | None = None
        self._reminders = 0
        with ExitStack() as stack:
            stack.enter_context(_silenced_dask())
            target = address
            if address == "local":
                target = stack.enter_context(_local_cluster(distributed, jobs))
                self.jobs = jobs
            self._client = stack.enter_context(_client(distributed, target))
            self._roster = Roster(self._client)
            self._watching = self._in_background(self._roster.watch())
            stack.callback(self._watching.cancel)
            self._wait_for_first_worker()
            self._open = stack.pop_all()

    def run(self, tasks: Sequence[Task[Value]]) -> Generator[Value]:
        from phase23.running.dispatch import Answer, send

        upcoming = iter(tasks)
        window: deque[Future[Answer[Value]]] = deque()
        sent, taken, seconds = 0, 0, math.inf
        try:
            while taken < len(tasks):
                while size := self._next_batch(len(tasks) - sent, sent - taken, seconds):
                    batch = list(islice(upcoming, size))
                    window.append(
                        self._in_background(send(self._client, self._roster, batch, -sent))
                    )
                    sent += size
                if not self._has_ended(window[0]):
                    continue
                outcomes, seconds = window.popleft().result()
                taken += len(outcomes)
                for outcome in outcomes:
                    yield outcome.result()
        finally:
            for future in window:
                future.cancel()

    def close(self) -> None:
        self._open.close()

    def _in_background(self, work: Coroutine[Any, Any, Value]) -> Future[Value]:
        return asyncio.run_coroutine_threadsafe(work, self._client.loop.asyncio_loop)

    def _next_batch(self, unsent: int, under_way: int, seconds: float) -> int:
        """Its size, or 0 if none is due. `seconds` are a task's, and infinite until known."""
        threads = max(self._roster.threads, 1)
        by_time = BATCH_SECONDS_PER_THREAD * threads / max(seconds, 1e-6)
        size = max(min(round(by_time), unsent // (2 * threads), MAX_BATCH), 1)
        room = threads * (2 if math.isinf(seconds) else AHEAD) - under_way
        return size if size <= min(room, unsent) else 0

    def _has_ended(self, future: Future[Any]) -> bool:
        """After a short wait."""
        has_ended = bool(wait([future], GLANCE_SECONDS).done)
        self._tell_news()
        if has_ended:
            self._check_scheduler()
        else:
            self._check_cluster(LATER_WAIT_SECONDS)
        return has_ended

    def _wait_for_first_worker(self) -> None:
        while not self._roster.threads:
            if reason := self._roster.all_refused:
                raise RunError(f"No worker at {self._address} can be used. {reason}")
            self._check_cluster(FIRST_WAIT_SECONDS)
            time.sleep(GLANCE_SECONDS / 5)
        self._tell_news()

    def _tell_news(self) -> None:
        """One line for all the workers to which the same has happened."""
        self.jobs = max(self.jobs, self._roster.threads)
        names = defaultdict(list)
        while self._roster.news:
            name, event = self._roster.news.popleft()
            names[event].append(name)
        for event, workers in names.items():
            log.warning(
                "Worker%s %s: %s", "s" if len(workers) > 1 else "", ", ".join(workers), event
            )
        if self._roster.threads:
            if self._reminders:
                log.info("A worker has joined. The run goes on.")
            self._waiting_since, self._reminders = None, 0

    def _check_scheduler(self) -> None:
        if self._watching.done() or self._client.status != "running":
            raise RunError(
                f"The scheduler at {self._address} is lost. The same command resumes the run."
            )

    def _check_cluster(self, patience: float) -> None:
        self._check_scheduler()
        if self._roster.threads:
            return
        self._waiting_since = self._waiting_since or time.monotonic()
        waited = time.monotonic() - self._waiting_since
        if waited > patience:
            raise RunError(
                f"The scheduler at {self._address} has no workers that can be used, after "
                f"{_duration(patience)}. Start some; the same command then resumes the run."
            )
        if waited > QUIET_SECONDS + REMINDER_SECONDS * self._reminders and (
            self._roster.nobody_is_coming
        ):
            self._reminders += 1
            log.warning(
                "Waiting for workers to join the scheduler at %s, for up to %s.",
                self._address,
                _duration(patience - waited),
            )


def _duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} minutes" if seconds > 90 else f"{seconds:.0f} seconds"


def _local_cluster(distributed: Any, jobs: int) -> Any:
    # Scheduler and workers each run a web server, even with no dashboard.
    return distributed.LocalCluster(
        host=_LOOPBACK,
        n_workers=jobs,
        threads_per_worker=1,
        dashboard_address=None,
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        silence_logs=logging.CRITICAL,
        preload=[_LEAVE_CTRL_C_TO_PARENT],
    )


@contextmanager
def _client(distributed: Any, target: Any) -> Iterator[Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a table of versions; phase23 checks its own
            client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise RunError(f"No Dask scheduler answers at {target}.") from None
    except (ImportError, TypeError, ValueError) as error:  # another Dask, or no TLS settings
        raise RunError(f"The scheduler at {target} cannot be used: {error}") from None
    try:
        yield client
    finally:
        with suppress(OSError):  # the scheduler may be gone
            client.close(timeout=CONNECT_SECONDS / 5)


@contextmanager
def _silenced_dask() -> Iterator[None]:
    """Dask logs a traceback for each broken connection. The run says what matters itself."""
    sources: list[logging.Handler | logging.Logger] = [
        *logging.getLogger("distributed").handlers,
        *map(logging.getLogger, ("asyncio", "tornado.application")),
    ]
    with ExitStack() as stack:
        for source in sources:
            stack.callback(source.setLevel, source.level)
            source.setLevel(logging.CRITICAL + 1)
        yield
