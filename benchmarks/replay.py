"""Where the time of a run on one core goes, and how long the same run would take on many."""

import heapq
import pickle
import statistics
import time
from contextlib import closing
from typing import NamedTuple

import cloudpickle

from phase23.running.shared import Shared
from phase23.running.workers import Workers

MEGABYTE = 1_000_000


class Task(NamedTuple):
    """In CPU seconds."""

    sending: float  # in the driver: pickling the task
    working: float  # in a worker: unpickling and running it, and pickling its value
    receiving: float  # in the driver: unpickling the value, and merging it with the others
    size: int  # of both pickles, in bytes
    rivals: int  # tells apart the sets of candidates, which each worker builds once for itself
    building: float


class Batch(NamedTuple):
    """Tasks that can run side by side. The next batch waits for them all."""

    before: float  # the driver's own time since the batch before
    tasks: list[Task]


class Recorder:
    """Its `run` takes the place of `Workers.run`."""

    def __init__(self):
        self.batches, self._building = [], {}
        self.seconds = 0.0  # on one core, where nothing is pickled
        self._last = time.process_time()

    def lap(self, counts=True):
        before, self._last = self._last, time.process_time()
        self.seconds += counts * (self._last - before)
        return self._last - before

    def run(self, tasks):
        if tasks:
            self.batches.append(Batch(self.lap(), []))
            self._building = {}
        for task in tasks:
            sent, sending = cloudpickle.dumps(task), self.lap(counts=False)
            _, loading = pickle.loads(sent), self.lap(counts=False)
            rivals = self._build(task)
            value, running = task.run(), self.lap()
            reply, replying = cloudpickle.dumps(value), self.lap(counts=False)
            _, receiving = pickle.loads(reply), self.lap(counts=False)
            try:
                yield value
            finally:
                times = sending, loading + running + replying, receiving + self.lap()
                size, building = len(sent) + len(reply), self._building[rivals]
                self.batches[-1].tasks.append(Task(*times, size, rivals, building))

    def finish(self):
        self.batches.append(Batch(self.lap(), []))

    def _build(self, task):
        shared = task.shared.value[0].procedure if hasattr(task, "shared") else None
        shared = shared if isinstance(shared, Shared) else None
        if id(shared) not in self._building:
            _ = shared and shared.value.designs
            self._building[id(shared)] = self.lap()
        return id(shared)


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
        return bytes(self.size)


def measured_overhead():
    with closing(Workers(2)) as workers:

        def timed(clock, tasks):
            start = clock()
            list(workers.run(tasks))
            return (clock() - start) / len(tasks)

        timed(time.process_time, [Idle(seconds=0.2)] * 40)  # long enough to be worth starting them
        task = min(timed(time.process_time, [Idle()] * 500) for _ in range(3))
        large = min(timed(time.process_time, [Idle(size=MEGABYTE)] * 50) for _ in range(3))
        batch = statistics.median(2 * timed(time.perf_counter, [Idle()] * 2) for _ in range(50))
    return Overhead(task, max(large - task, 0) / MEGABYTE, batch)


def replayed(batches, cores, overhead):
    """The wall time. Workers have the cores, and the driver waits for none."""
    return sum(one.before + _batch_seconds(one.tasks, cores, overhead) for one in batches)


def _batch_seconds(tasks, cores, overhead):
    """The driver sends the tasks one by one, and then takes their values in the same order.

    A task goes to the worker that is free first.
    """
    free, built = [(0.0, worker) for worker in range(cores)], set()
    driver, ends = 0.0, []
    for task in tasks:
        driver += task.sending + overhead.task / 2
        ready, worker = heapq.heappop(free)
        building = 0 if (worker, task.rivals) in built else task.building
        built.add((worker, task.rivals))
        ends.append(max(driver, ready) + building + task.working)
        heapq.heappush(free, (ends[-1], worker))
    for task, end in zip(tasks, ends, strict=True):
        driver = max(driver, end) + overhead.task / 2 + overhead.byte * task.size + task.receiving
    return driver + overhead.batch if tasks else 0
