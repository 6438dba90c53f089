"""Handing tasks to the workers of a Dask cluster, as they come and go.

Each Dask future is bound to one worker whose software has been checked, since Dask itself would
use any worker. A worker gets more as it finishes, and the tasks of one that is lost go back to
the queue. All this runs in the Dask client's own thread, so it goes on while the caller works.
"""

import asyncio
import heapq
import itertools
import pickle
import time
from collections import deque
from collections.abc import Coroutine, Iterable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import distributed
from threadpoolctl import threadpool_limits

from phase23.engine.tasks import Outcome, Task, Value, attempt
from phase23.engine.versions import changed_versions, versions
from phase23.errors import RunError

POLL_SECONDS = 0.5  # between looks at the scheduler's list of workers
ANSWER_SECONDS, MAX_SILENCES = 10, 6  # a scheduler that misses so many answers in a row is lost
MAX_DEATHS = 4  # of workers that held one task; Dask's own limit
# A scheduler takes a few milliseconds for each future. So that it keeps up with all the threads,
# short tasks travel in batches that last this long for each thread of the cluster.
BATCH_SECONDS_PER_THREAD = 0.02
MAX_BATCH = 8
_RESUMES = "The same command resumes the run."


@dataclass(order=True)
class _Entry:
    number: int
    task: Task[Any] = field(compare=False)
    outcome: Future[Outcome[Any]] = field(compare=False, default_factory=Future)
    deaths: int = field(compare=False, default=0)

    def finish(self, outcome: Outcome[Any]) -> None:
        with suppress(InvalidStateError):  # the caller no longer wants it
            self.outcome.set_result(outcome)


@dataclass
class _Worker:
    address: str
    name: str
    threads: int
    usable: bool = False
    refusal: str | None = None
    calls: set[asyncio.Task[None]] = field(default_factory=set)  # that await its answers


class Dispatcher:
    """The public attributes are for the caller's thread to read."""

    def __init__(self, client: Any, address: str) -> None:
        self.threads = 0  # of the usable workers
        self.news: deque[tuple[str, str]] = deque()  # a worker's name, and what became of it
        self.all_refused: str | None = None  # why, if there are workers but none will do
        self.nobody_is_coming = False  # no worker is being checked
        self.failure: Exception | None = None
        self._client, self._address = client, address
        self._loop = client.loop.asyncio_loop
        self._workers: dict[str, _Worker] = {}
        self._queue: list[_Entry] = []  # a heap, since the caller needs the earliest first
        self._numbers = itertools.count()
        self._recent_seconds: deque[float] = deque(maxlen=32)
        self._watching = asyncio.run_coroutine_threadsafe(self._guarded(self._watch()), self._loop)

    def submit(self, tasks: Iterable[Task[Value]]) -> list[Future[Outcome[Value]]]:
        entries = [_Entry(next(self._numbers), task) for task in tasks]
        if entries:
            self._loop.call_soon_threadsafe(self._enqueue, entries)
        return [entry.outcome for entry in entries]

    def close(self) -> None:
        self._watching.cancel()

    async def _guarded(self, work: Coroutine[Any, Any, None]) -> None:
        """An error in this thread must reach the caller, who would otherwise wait for ever."""
        try:
            await work
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                error = RunError(f"The scheduler at {self._address} is lost. {_RESUMES}")
            self.failure = self.failure or error

    async def _watch(self) -> None:
        try:
            while self._client.status == "running":
                listed = await self._list_workers()
                for address in self._workers.keys() - listed.keys():
                    self._drop(self._workers.pop(address))
                for address in listed.keys() - self._workers.keys():
                    self._greet(address, listed[address])
                self._count_workers()
                await asyncio.sleep(POLL_SECONDS)
            raise ConnectionError
        finally:
            for worker in self._workers.values():
                worker.usable = False
                for call in worker.calls:
                    call.cancel()

    async def _list_workers(self) -> dict[str, Any]:
        """Without those that are closing, or have paused for want of memory."""
        # Silences are counted, not timed, since a long kernel in the caller also stops this thread.
        for _ in range(MAX_SILENCES):
            with suppress(TimeoutError):
                answer = await asyncio.wait_for(self._client.scheduler.identity(), ANSWER_SECONDS)
                workers = answer["workers"].items()
                return {address: one for address, one in workers if one["status"] == "running"}
            if self._client.status != "running":
                break
        raise ConnectionError

    def _greet(self, address: str, about: dict[str, Any]) -> None:
        name = address if about["name"] == address else f"{about['name']} at {address}"
        worker = self._workers[address] = _Worker(address, name, about["nthreads"])
        self._call(worker, self._check(worker), [])

    async def _check(self, worker: _Worker) -> None:
        try:
            answers = await self._client.run(versions, workers=[worker.address])
            refusal = _other_versions(answers[worker.address], versions())
        except OSError:
            await asyncio.sleep(4 * POLL_SECONDS)  # if it has only left, this is cancelled
            refusal = "The scheduler cannot reach it."
        except Exception as error:
            refusal = f"It cannot load phase23: {error}."
        if refusal:
            self._refuse(worker, refusal)
            return
        worker.usable = True
        if worker.threads > 1:
            advice = "has several threads, which share one core in most designs. Use --nthreads 1."
            self.news.append((worker.name, advice))
        self._count_workers()

    def _refuse(self, worker: _Worker, reason: str) -> None:
        if not worker.refusal:
            self.news.append((worker.name, f"left out. {reason}"))
        worker.usable, worker.refusal = False, reason
        self._count_workers()

    def _drop(self, worker: _Worker) -> None:
        if worker.usable:
            self.news.append((worker.name, "lost. Unfinished chunks run again."))
        for call in worker.calls:
            call.cancel()

    def _count_workers(self) -> None:
        workers = self._workers.values()
        self.threads = sum(one.threads for one in workers if one.usable)
        self.nobody_is_coming = all(one.usable or one.refusal for one in workers)
        refusals = [f"Worker {one.name}: {one.refusal}" for one in workers if one.refusal]
        self.all_refused = refusals[0] if refusals and len(refusals) == len(workers) else None
        self._hand_out()

    def _enqueue(self, entries: list[_Entry]) -> None:
        if not self._queue and not any(one.calls for one in self._workers.values()):
            self._recent_seconds.clear()  # a new step, whose tasks may be of another kind
        for entry in entries:
            heapq.heappush(self._queue, entry)
        self._hand_out()

    def _hand_out(self) -> None:
        """A batch for each idle thread. Then a second, so that it need not wait for the network,
        but not of the last tasks: they go to whichever thread is free first."""
        for depth, reserve in ((1, 0), (2, self.threads)):
            for worker in self._workers.values():
                while (
                    worker.usable
                    and len(worker.calls) < depth * worker.threads
                    and len(self._queue) > reserve
                ):
                    taken = [heapq.heappop(self._queue) for _ in range(self._batch_size())]
                    if batch := [entry for entry in taken if not entry.outcome.done()]:
                        self._call(worker, self._send(batch, worker), batch)

    def _batch_size(self) -> int:
        if not self._recent_seconds:
            return 1
        by_time = BATCH_SECONDS_PER_THREAD * self.threads / max(*self._recent_seconds, 1e-6)
        fair_share = len(self._queue) / (2 * self.threads)
        return max(int(min(round(by_time), fair_share, MAX_BATCH)), 1)

    def _call(self, worker: _Worker, work: Coroutine[Any, Any, None], batch: list[_Entry]) -> None:
        def ended(call: asyncio.Task[None]) -> None:
            work.close()  # it may have been cancelled before it began
            worker.calls.remove(call)
            if call.cancelled():
                self._retry(batch, worker)
            self._hand_out()

        call = self._loop.create_task(self._guarded(work))
        worker.calls.add(call)
        call.add_done_callback(ended)

    async def _send(self, batch: list[_Entry], worker: _Worker) -> None:
        parcel = cloudpickle.dumps([entry.task for entry in batch])
        future = self._client.submit(
            _run_batch, parcel, versions(), workers=[worker.address], pure=False
        )
        try:
            answer = await asyncio.shield(future)  # Dask fetches several answers together
        except (distributed.KilledWorker, distributed.CancelledError):
            if self._client.status != "running":
                raise
            self._retry(batch, worker)
            return
        except Exception as error:
            if isinstance(error, OSError):
                raise
            reason = f"{type(error).__name__}: {error}".splitlines()[0]
            raise RunError(
                f"The cluster failed ({reason}). Check that the scheduler has the same phase23 "
                f"and Dask as this machine. {_RESUMES}"
            ) from error
        finally:
            future.release()
        if isinstance(answer, str):
            self._refuse(worker, answer)
            self._enqueue(batch)
            return
        for entry, (outcome, seconds) in zip(batch, pickle.loads(answer), strict=True):
            self._recent_seconds.append(seconds)
            entry.finish(outcome)

    def _retry(self, batch: list[_Entry], worker: _Worker) -> None:
        for entry in batch:
            entry.deaths += 1
            if entry.deaths < MAX_DEATHS:
                heapq.heappush(self._queue, entry)
                continue
            problem = (
                f"{MAX_DEATHS} workers were lost while they held the same chunk; the last was "
                f"{worker.name}. Their memory may be short, which their logs would show."
            )
            entry.finish(Outcome(error=RunError(f"{problem} {_RESUMES}")))


def _run_batch(parcel: bytes, wanted: dict[str, str]) -> bytes | str:
    """In a worker: each task's outcome and seconds, or else why this worker will not do.

    It checks again, since another worker may have taken the address of the one that was checked.
    """
    if refusal := _other_versions(versions(), wanted):
        return refusal
    tasks, answers = pickle.loads(parcel), []
    threadpool_limits(1)  # more BLAS threads could reorder sums
    for task in tasks:
        start = time.perf_counter()
        answers.append((attempt(task), time.perf_counter() - start))
    return cloudpickle.dumps(answers)


def _other_versions(theirs: dict[str, str], ours: dict[str, str]) -> str | None:
    changed = changed_versions(theirs, ours)
    # Pickled code needs the same minor version of Python, and patches are safe.
    if len({str(one).rpartition(".")[0] for one in changed.get("python", ())}) == 1:
        del changed["python"]
    details = "; ".join(f"{name} {there}, not {here}" for name, (there, here) in changed.items())
    return f"It has another version ({details})." if changed else None
