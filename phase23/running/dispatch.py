"""Sending a batch of tasks to a Dask cluster.

Dask chooses the worker, moves work to one that joins, and runs that of a lost one again. Only
while the cluster has a worker that is unfit is a batch bound to the others.
"""

import asyncio
import pickle
import time
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple

import cloudpickle
import distributed
from threadpoolctl import threadpool_limits

from phase23.errors import RunError
from phase23.results.versions import versions
from phase23.running.roster import Roster, other_versions
from phase23.running.tasks import Outcome, Task, Value, attempt

MAX_DEATHS = 4  # of workers that held one batch; Dask's own limit
RESUMES = "The same command resumes the run."
_DEADLY = (
    f"{MAX_DEATHS} workers were lost while they held the same chunk. Their memory may be short, "
    f"which their logs would show. {RESUMES}"
)


class Answer(NamedTuple, Generic[Value]):
    outcomes: list[Outcome[Value]]
    seconds: float  # for each task


class _Call(NamedTuple):
    """To unpickle it is to run it. So a worker that lacks phase23 fails the call, and lives."""

    tasks: bytes
    wanted: dict[str, str]

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_batch, tuple(self)


def _run_batch(parcel: bytes, wanted: dict[str, str]) -> bytes:
    """In a worker, which may have joined since the roster last looked."""
    if refusal := other_versions(versions(), wanted):
        raise RunError(refusal)
    tasks = pickle.loads(parcel)
    threadpool_limits(1)  # more BLAS threads could reorder sums
    start = time.perf_counter()
    outcomes = list(map(attempt, tasks))
    return cloudpickle.dumps(Answer(outcomes, (time.perf_counter() - start) / len(tasks)))


async def send(
    client: Any, roster: Roster, tasks: Sequence[Task[Value]], priority: int
) -> Answer[Value]:
    """It runs in the Dask client's thread."""
    call = pickle.dumps(_Call(cloudpickle.dumps(tasks), versions()))
    is_bound, deaths = bool(roster.unfit), 0
    while deaths < MAX_DEATHS:
        while is_bound and not roster.usable:
            await asyncio.wait([roster.next_change])
        workers = roster.usable if is_bound else None
        future = client.submit(
            pickle.loads, call, workers=workers and list(workers), priority=priority, pure=False
        )
        try:
            if answer := await _unless_stranded(future, roster, workers):
                return pickle.loads(answer)
        except distributed.KilledWorker:
            break
        except Exception as error:
            if is_bound:  # otherwise a worker that is unfit may have got it
                raise _failure(error) from error
        finally:
            future.release()
        if workers and workers.isdisjoint(roster.usable | roster.unfit):
            deaths += 1
        is_bound = True
    raise RunError(_DEADLY)


async def _unless_stranded(
    future: Any, roster: Roster, workers: frozenset[str] | None
) -> bytes | None:
    answer = asyncio.shield(future)  # Dask fetches several answers together
    try:
        while not answer.done():
            if _is_stranded(roster, workers):
                return None
            await asyncio.wait([answer, roster.next_change], return_when=asyncio.FIRST_COMPLETED)
        return answer.result()
    finally:
        answer.cancel()


def _is_stranded(roster: Roster, workers: frozenset[str] | None) -> bool:
    """Whether a batch may be with a worker that is unfit, or has lost all of its own."""
    if workers is None:
        return bool(roster.unfit)
    return bool(workers & roster.unfit) or not workers & roster.usable


def _failure(error: Exception) -> RunError:
    reason = f"{type(error).__name__}: {error}".splitlines()[0]
    return RunError(
        f"The cluster failed ({reason}). Check that the scheduler has the same Dask as this "
        f"machine. {RESUMES}"
    )
