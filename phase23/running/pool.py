"""joblib's pool of worker processes, mended where it would hang or print a traceback.

The pool is used directly, since `joblib.Parallel` adds some 10 ms to each step of a search and
keeps every result. The two repairs need its private parts, and do nothing where those have changed.
"""

import gc
import os
import queue
import signal
import threading
import time
from concurrent.futures import Future, wait
from contextlib import suppress

from joblib.externals.loky import ProcessPoolExecutor

from phase23.running.tasks import Outcome, Task, Value, attempt

GLANCE_SECONDS = 0.1  # on Windows, Ctrl-C cannot end a wait that has no limit
STUCK_GLANCES = 20  # the pool notices a death in far fewer, unless it is stuck
_IDLE_SECONDS = 300  # after which a worker ends
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Pool:
    """Once a worker has died, `submit` and `outcome` raise BrokenExecutor."""

    def __init__(self, size: int) -> None:
        self._executor = ProcessPoolExecutor(
            size,
            timeout=_IDLE_SECONDS,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
            env=_ONE_THREAD,
        )

    def submit(self, task: Task[Value]) -> Future[Outcome[Value]]:
        return self._executor.submit(attempt, task)

    def outcome(self, future: Future[Outcome[Value]]) -> Outcome[Value]:
        glances = 0
        while not wait([future], GLANCE_SECONDS).done:
            with suppress(AttributeError, OSError, ValueError):
                workers = list(self._executor._processes.values())
                glances = 0 if all(one.is_alive() for one in workers) else glances + 1
                if glances == STUCK_GLANCES:
                    # A worker died halfway through an answer, and the pool waits for the rest.
                    for worker in workers:
                        worker.terminate()
                    self._executor._result_queue._writer.close()
        return future.result()

    def end(self) -> None:
        with suppress(AttributeError, queue.Empty):
            while True:  # it would start the tasks that it has just cancelled, and fail
                self._executor._work_ids.get_nowait()
        self._executor.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(200_000)  # the imports to come need no scanning
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(pid: int) -> None:
    import psutil  # on Windows, os.getppid() goes on naming a parent that has ended

    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(1)
