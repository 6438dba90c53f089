"""Which workers of a Dask cluster can be used. Dask itself would use one with any software."""

import asyncio
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from phase23.results.versions import changed_versions, versions

POLL_SECONDS = 0.5  # between looks at the scheduler's list of workers
ANSWER_SECONDS, MAX_SILENCES = 10, 6  # a scheduler that misses so many answers in a row is lost


@dataclass
class _Worker:
    name: str
    threads: int
    check: asyncio.Task[str | None]  # why it will not do
    paused: bool = False  # for want of memory, or to close


class Roster:
    """`watch` runs in the Dask client's thread. The public attributes are for any to read."""

    def __init__(self, client: Any) -> None:
        self.usable: frozenset[str] = frozenset()  # by address
        self.unfit: frozenset[str] = frozenset()  # refused or paused
        self.threads = 0  # of the usable workers
        self.news: deque[tuple[str, str]] = deque()  # a worker's name, and what became of it
        self.all_refused: str | None = None  # why, if there are workers but none will do
        self.nobody_is_coming = False  # no worker is being checked
        self.next_change: asyncio.Future[None] = client.loop.asyncio_loop.create_future()
        self._client = client
        self._workers: dict[str, _Worker] = {}

    async def watch(self) -> None:
        """It ends only with the scheduler, in an OSError."""
        try:
            while True:
                self._update(await self._listed())
                await asyncio.sleep(POLL_SECONDS)
        finally:
            for worker in self._workers.values():
                worker.check.cancel()

    async def _listed(self) -> dict[str, Any]:
        # Silences are counted, not timed, since a long kernel in the caller also stops this thread.
        for _ in range(MAX_SILENCES):
            if self._client.status == "running":
                with suppress(TimeoutError):
                    answer = self._client.scheduler.identity()
                    return (await asyncio.wait_for(answer, ANSWER_SECONDS))["workers"]
        raise ConnectionError

    def _update(self, listed: dict[str, Any]) -> None:
        for address in self._workers.keys() - listed.keys():
            worker = self._workers.pop(address)
            worker.check.cancel()
            if address in self.usable:
                self.news.append((worker.name, "lost. Unfinished chunks run again."))
        for address, about in listed.items():
            if address not in self._workers:
                name = address if about["name"] == address else f"{about['name']} at {address}"
                check = asyncio.create_task(self._check(address, name, about["nthreads"]))
                check.add_done_callback(lambda _: self._count())
                self._workers[address] = _Worker(name, about["nthreads"], check)
            self._workers[address].paused = about["status"] in ("paused", "closing_gracefully")
        self._count()

    async def _check(self, address: str, name: str, threads: int) -> str | None:
        try:
            answers = await self._client.run(versions, workers=[address])
            refusal = other_versions(answers[address], versions())
        except OSError:
            await asyncio.sleep(4 * POLL_SECONDS)  # if it has only left, this is cancelled
            refusal = "The scheduler cannot reach it."
        except Exception as error:
            refusal = f"It cannot load phase23: {error}."
        if refusal:
            self.news.append((name, f"left out. {refusal}"))
        elif threads > 1:
            advice = "has several threads, which share one core in most designs. Use --nthreads 1."
            self.news.append((name, advice))
        return refusal

    def _count(self) -> None:
        checked = {
            address: one
            for address, one in self._workers.items()
            if one.check.done() and not one.check.cancelled()
        }
        refused = [one for one in checked.values() if one.check.result()]
        before = self.usable, self.unfit
        self.unfit = frozenset(
            at for at, one in checked.items() if one.paused or one.check.result()
        )
        self.usable = frozenset(checked) - self.unfit
        if (self.usable, self.unfit) != before:
            self.next_change.set_result(None)
            self.next_change = asyncio.Future()
        self.threads = sum(checked[address].threads for address in self.usable)
        self.nobody_is_coming = len(checked) == len(self._workers)
        self.all_refused = None
        if refused and len(refused) == len(self._workers):
            self.all_refused = f"Worker {refused[0].name}: {refused[0].check.result()}"


def other_versions(theirs: dict[str, str], ours: dict[str, str]) -> str | None:
    changed = changed_versions(theirs, ours)
    # Pickled code needs the same minor version of Python, and patches are safe.
    if len({str(one).rpartition(".")[0] for one in changed.get("python", ())}) == 1:
        del changed["python"]
    details = "; ".join(f"{name} {there}, not {here}" for name, (there, here) in changed.items())
    return f"It has another version ({details})." if changed else None
