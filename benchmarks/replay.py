"""How long a recorded run would take on many cores."""

import heapq
import os
import statistics
import time
from contextlib import closing
from typing import NamedTuple

from phase23.running.workers import Workers

MEGABYTE = 1_000_000


class Overhead(NamedTuple):
    """Of real worker processes, in seconds."""

    task: float  # the driver's CPU time for each task
    byte: float  # and for each byte that goes either way
    batch: float  # the wall time of a batch that has nothing to do


class Idle(NamedTuple):
    seconds: float = 0
    size: int = 0

    def run(self):
        time.sleep(self.seconds)
        return os.getpid(), bytes(self.size)


def measure_overhead():
    with closing(Workers(2)) as workers:

        def timed(clock, tasks):
            start = clock()
            runners = {pid for pid, _ in workers.run(tasks)}
            assert os.getpid() not in runners, "the workers have not started"
            return clock() - start

        list(workers.run([Idle(seconds=0.2)] * 40))  # long enough to be worth starting them
        task = min(timed(time.process_time, [Idle()] * 500) for _ in range(3)) / 500
        large = min(timed(time.process_time, [Idle(size=MEGABYTE)] * 50) for _ in range(3)) / 50
        batch = statistics.median(timed(time.perf_counter, [Idle()] * 2) for _ in range(50))
    return Overhead(task, max(large - task, 0) / MEGABYTE, batch)


def replay(recording, cores, overhead):
    """The wall time after start-up. Workers have the cores, and the driver waits for none."""
    return sum(one.before + _batch_seconds(one.tasks, cores, overhead) for one in recording.batches)


def _batch_seconds(tasks, cores, overhead):
    """The driver sends the tasks one by one, and then takes their values in the same order.

    A task goes to the worker that is free first. Each worker must unpickle what the tasks share.
    """
    if not tasks:
        return 0
    free = [max(task.loading for task in tasks)] * cores
    driver, ends = 0.0, []
    for task in tasks:
        driver += task.sending + overhead.task / 2
        start = max(driver, heapq.heappop(free))
        ends.append(start + task.loading + task.running + task.replying)
        heapq.heappush(free, ends[-1])
    for task, end in zip(tasks, ends, strict=True):
        transfer = overhead.task / 2 + overhead.byte * task.size
        driver = max(driver, end) + transfer + task.receiving + task.using
    return driver + overhead.batch
