"""One writer at a time in a result folder, so that two runs leave no mixture of their files.

The lock is a subfolder. Making one either succeeds or fails as a whole on every system, and on
network drives, where the system's own locks differ or are missing. Its holder keeps touching it,
so a lock that has gone quiet was left by a process that was killed.
"""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from phase23.engine.files import patiently

LOCK = ".phase23-lock"
TOUCH_SECONDS = 1.0
STALE_SECONDS = 10.0
_TRY_SECONDS = 0.05

log = logging.getLogger("phase23")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    lock, released = folder / LOCK, threading.Event()

    def keep_touching() -> None:
        while not released.wait(TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(lock)

    _acquire(lock)
    try:
        threading.Thread(target=keep_touching, daemon=True).start()
        yield
    finally:
        released.set()
        with suppress(OSError):
            patiently(lock.rmdir)


def _acquire(lock: Path) -> None:
    # Only changes of the lock's time count, since the clocks of two machines may differ.
    began = quiet_since = time.monotonic()
    last_touch, told = None, False
    while True:
        with suppress(FileExistsError):
            patiently(lock.mkdir)
            return
        with suppress(FileNotFoundError):
            touch, now = lock.lstat().st_mtime_ns, time.monotonic()
            if touch != last_touch:
                last_touch, quiet_since = touch, now
            elif now - quiet_since > STALE_SECONDS:
                lock.rmdir()
            if now - began > 2 * TOUCH_SECONDS and not told:
                log.info("Waiting for another run to finish writing to %s.", lock.parent)
                told = True
        time.sleep(_TRY_SECONDS)
