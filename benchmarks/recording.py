"""A phase23 command on one core, with a record of where its time goes.

`python -m benchmarks.recording FILE ARGUMENTS` runs the command, and pickles a Recording to FILE.
Each task and its value are also pickled and unpickled, as they would be for a worker.
"""

import importlib
import os
import pickle
import sys
from pathlib import Path
from time import process_time
from typing import NamedTuple
from unittest.mock import patch

import cloudpickle

from phase23.cli import main


class TaskTimes(NamedTuple):
    """In CPU seconds."""

    sending: float  # in the driver: pickling the task
    loading: float  # in a worker: unpickling it
    running: float
    replying: float  # in a worker: pickling the value
    receiving: float  # in the driver: unpickling it
    using: float  # in the driver: merging it with the others
    size: int  # of both pickles, in bytes


class Batch(NamedTuple):
    """Tasks that can run side by side. The next batch waits for them all."""

    before: float  # the driver's own time since the batch before
    tasks: list[TaskTimes]


class Recording(NamedTuple):
    start_up: float  # Python, the imports, the spec and the loading of compiled kernels
    batches: list[Batch]  # the last has no tasks, and holds the driver's time to the end

    @property
    def driver_seconds(self):
        return sum(one.before + sum(task.using for task in one.tasks) for one in self.batches)

    @property
    def seconds(self):
        """On one core, after start-up."""
        return self.driver_seconds + sum(task.running for task in self.tasks)

    @property
    def tasks(self):
        return [task for batch in self.batches for task in batch.tasks]


class Recorder:
    def __init__(self):
        self.start_up, self.batches, self._kinds, self._last = 0.0, [], set(), 0.0

    def lap(self):
        before, self._last = self._last, process_time()
        return self._last - before

    def run(self, tasks):
        """In place of `Workers.run`."""
        if not tasks:
            return
        if not self.batches:
            importlib.import_module("scipy.optimize")  # a search would, a little later
            self.start_up = self.lap()
        self.batches.append(Batch(self.lap(), []))
        if type(tasks[0]) not in self._kinds:
            self._kinds.add(type(tasks[0]))
            self.start_up += self._loading_of_kernels(tasks[0])
        for task in tasks:
            sent, sending = cloudpickle.dumps(task), self.lap()
            _, loading = pickle.loads(sent), self.lap()
            value, running = task.run(), self.lap()
            reply, replying = cloudpickle.dumps(value), self.lap()
            _, receiving = pickle.loads(reply), self.lap()
            times = sending, loading, running, replying, receiving
            try:
                yield value
            finally:
                self.batches[-1].tasks.append(TaskTimes(*times, self.lap(), len(sent) + len(reply)))

    def finish(self):
        return Recording(self.start_up, [*self.batches, Batch(self.lap(), [])])

    def _loading_of_kernels(self, task):
        """What a first run takes beyond a second."""
        task.run()
        first = self.lap()
        task.run()
        return max(first - self.lap(), 0)


def record(path, arguments):
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")  # as `main` does
    recorder, sys.argv = Recorder(), ["phase23", *arguments]
    try:
        with patch("phase23.running.workers.Workers.run", recorder.run):
            main()
    finally:
        Path(path).write_bytes(pickle.dumps(recorder.finish()))


if __name__ == "__main__":
    from benchmarks import recording  # under this name, so that the pickle opens elsewhere

    recording.record(sys.argv[1], sys.argv[2:])
