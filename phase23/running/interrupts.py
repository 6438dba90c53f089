"""Ctrl-C that arrives during a compiled kernel.

Python acts on a signal at its next instruction. After a kernel, that lies in numba's code for
handing back the result, which crashes the process if it is interrupted. So the interrupt waits.
"""

import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

# Ctrl-C, a batch system's request to end, and Ctrl-Break on Windows.
STOP_SIGNALS = [one for one in signal.Signals if one.name in ("SIGINT", "SIGTERM", "SIGBREAK")]
_FRAGILE = ("numba.core.serialize", "namedtuple_")  # modules, by the start of their names


@contextmanager
def safe_interrupts() -> Iterator[Callable[[], None]]:
    """Gives a function to call often, which raises an interrupt that has had to wait."""
    waiting = []

    def handle(number: int, frame: FrameType | None) -> None:
        modules = (one.f_globals.get("__name__", "") for one, _ in traceback.walk_stack(frame))
        if not any(module.startswith(_FRAGILE) for module in modules):
            raise KeyboardInterrupt
        waiting.append(number)

    def check() -> None:
        if waiting:
            raise KeyboardInterrupt

    ours = [
        number
        for number in STOP_SIGNALS
        if signal.getsignal(number) is signal.default_int_handler
        and threading.current_thread() is threading.main_thread()
    ]
    for number in ours:
        signal.signal(number, handle)
    try:
        yield check
        check()
    finally:
        for number in ours:
            signal.signal(number, signal.default_int_handler)
