"""Running jobs chunk by chunk, with checkpoints and progress."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from threadpoolctl import ThreadpoolController

from phase23.results.tally import Tally
from phase23.running.checkpoints import Checkpoints
from phase23.running.chunks import Arrays, Chunk, Job
from phase23.running.interrupts import safe_interrupts
from phase23.running.shared import Shared
from phase23.running.workers import Workers, usable_jobs

# Told what is being done, how much of it is done, and of how much.
Progress = Callable[[str, int, int], None]


class _ChunkTask(NamedTuple):
    """A chunk whose job, with the design in it, is pickled once for all its chunks."""

    shared: Shared[tuple[Job, Checkpoints | None]]
    number: int
    trials: int

    def run(self) -> tuple[Arrays, OSError | None]:
        """Also why the checkpoint could not be written."""
        job, checkpoints = self.shared.value
        chunk = Chunk(job, self.number, self.trials)
        arrays = chunk.run()
        return arrays, checkpoints.save(chunk, arrays) if checkpoints else None


@dataclass(frozen=True)
class Runner:
    workers: Workers
    checkpoints: Checkpoints | None
    progress: Progress
    on_cluster: bool = False

    def tallies(self, jobs: Sequence[Job], title: str) -> list[Tally]:
        """One for each job. Chunks merge in their own order, whenever each finishes."""
        merged: dict[int, Tally] = {}
        for chunk, arrays in self._results(jobs, title):
            tally, job = Tally.from_arrays(arrays), id(chunk.job)
            merged[job] = merged[job] + tally if job in merged else tally
        return [merged[id(job)] for job in jobs]

    def _results(self, jobs: Sequence[Job], title: str) -> Iterator[tuple[Chunk, Arrays]]:
        chunks = [chunk for job in jobs for chunk in job.chunks()]
        stored = [self._stored(chunk) is not None for chunk in chunks]
        missing = [chunk for chunk, found in zip(chunks, stored, strict=True) if not found]
        done, total = 0, sum(chunk.trials for chunk in missing)
        if missing:
            self.progress(title, done, total)
        # Workers on this machine write their own checkpoints: the driver could not keep up.
        theirs = None if self.on_cluster else self.checkpoints
        shared = {id(job): Shared((job, theirs)) for job in jobs}
        tasks = [_ChunkTask(shared[id(job)], number, trials) for job, number, trials in missing]
        with closing(self.workers.run(tasks)) as computed:
            for chunk, found in zip(chunks, stored, strict=True):
                if found:
                    # A twin run may have finished, and removed the file, since it was seen.
                    yield chunk, self._stored(chunk) or chunk.run()
                    continue
                arrays, failure = next(computed)
                if self.checkpoints and not theirs:
                    failure = self.checkpoints.save(chunk, arrays)
                if self.checkpoints and failure:
                    self.checkpoints.warn(failure)
                done += chunk.trials
                self.progress(title, done, total)
                yield chunk, arrays
            next(computed, None)  # so that the workers see a run that has finished

    def _stored(self, chunk: Chunk) -> Arrays | None:
        return self.checkpoints.load(chunk) if self.checkpoints else None


@lru_cache(maxsize=1)
def _thread_pools(_modules: int) -> ThreadpoolController:
    """Finding them takes longer than solving a design, and only an import can add one."""
    return ThreadpoolController()


@contextmanager
def open_runner(
    jobs: int | None,
    scheduler: str | None = None,
    checkpoints: Checkpoints | None = None,
    progress: Progress | None = None,
) -> Iterator[Runner]:
    count = usable_jobs(jobs)
    workers: Workers = Workers(count)
    if scheduler:
        from phase23.running.cluster import Cluster

        workers = Cluster(scheduler, count)
    # One BLAS thread here as in the workers: more would oversubscribe, and could reorder sums.
    pools = _thread_pools(len(sys.modules))
    with closing(workers), pools.limit(limits=1), safe_interrupts() as check_interrupt:

        def tell(title: str, done: int, total: int) -> None:
            check_interrupt()
            if progress:
                progress(title, done, total)

        yield Runner(workers, checkpoints, tell, on_cluster=bool(scheduler))
