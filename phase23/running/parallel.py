"""Many quick calls of one function, such as the exact values of candidates, on the workers."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Generic, NamedTuple, TypeVar

from phase23.running.runner import Runner
from phase23.running.shared import Shared

# The least work that repays the sending of a task, in seconds.
LOCAL_TASK, CLUSTER_TASK = 0.003, 0.05
MOST_TASKS = 256  # for one list of items

Item = TypeVar("Item")
Value = TypeVar("Value")


class Calls(NamedTuple, Generic[Item, Value]):
    function: Shared[Callable[[Item], Value]]
    items: Sequence[Item]

    def run(self) -> tuple[list[Value], float]:
        """The values, and the seconds that they took."""
        start = time.perf_counter()
        return list(map(self.function.value, self.items)), time.perf_counter() - start


class Parallel(Generic[Item, Value]):
    """The function must be pure. Then the clock may decide how its calls are bundled into tasks."""

    def __init__(self, runner: Runner, function: Callable[[Item], Value]) -> None:
        self.runner, self.function = runner, Shared(function)
        self._pace = math.inf  # seconds per call, in the last list

    def map(self, items: Sequence[Item], title: str, done: int = 0, total: int = 0) -> list[Value]:
        """`done` and `total` place these items in a longer piece of work, for its progress bar."""
        if not items:
            return []
        least = CLUSTER_TASK if self.runner.on_cluster else LOCAL_TASK
        size = max(round(least / self._pace), math.ceil(len(items) / MOST_TASKS))
        tasks = [Calls(self.function, items[at : at + size]) for at in range(0, len(items), size)]
        here = (task.run() for task in tasks)
        values: list[Value] = []
        seconds, total = 0.0, max(total, done + len(items))
        with closing(self.runner.workers.run(tasks) if tasks[1:] else here) as results:
            for found, spent in results:
                values += found
                seconds += spent
                self.runner.progress(title, done + len(values), total)
        self._pace = seconds / len(items) or math.inf
        return values
