"""What goes to stderr: notes, warnings, errors and progress. And the exit status."""

import codecs
import errno
import io
import logging
import os
import re
import signal
import sys
import time
import traceback
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from phase23.errors import InputError, RunError
from phase23.running.interrupts import STOP_SIGNALS

FAILED, BAD_INPUT, NOT_MET, INTERRUPTED = 1, 2, 3, 130
PLAIN_INTERVAL = 15  # seconds between progress lines where stderr is no terminal
_PREFIXES = {logging.INFO: "", logging.WARNING: "Warning: ", logging.ERROR: "Error: "}
_SPELLINGS = {"≤": "<=", "≥": ">=", "−": "-", "–": "-", "×": "x", "±": "+/-", "²": "^2"}

log = logging.getLogger("phase23")


class Terminal(logging.Handler):
    """Messages are plain text: nothing from a spec is ever read as markup."""

    def __init__(self, quiet: bool) -> None:
        super().__init__(logging.WARNING if quiet else logging.INFO)
        self.quiet = quiet
        self._bar: Any = None
        self._title = ""
        self._done = 0
        self._last_line = time.monotonic()
        self._began = (self._last_line, 0)  # when, and how much was done then

    def emit(self, record: logging.LogRecord) -> None:
        text = _PREFIXES[record.levelno] + record.getMessage()
        text = "".join(char if char.isprintable() or char == "\n" else "?" for char in text)
        print(text, file=sys.stderr, flush=True)  # rich lifts this above a running bar

    def progress(self, title: str, done: int, total: int) -> None:
        if self.quiet:
            return
        now = time.monotonic()
        fresh = title != self._title or done < self._done
        self._title, self._done = title, done
        # The first chunk may include compiling, so the pace is measured from its end.
        restart = fresh or not self._began[1]
        if restart:
            self._began = (now, done)
        began, before = self._began
        if sys.stderr.isatty():
            self._draw(restart, done, total)
        elif before < done < total and now - max(self._last_line, began) > PLAIN_INTERVAL:
            self._last_line = now
            left = round((now - began) * (total - done) / (done - before))
            log.info("%s: %d%%, %d:%02d left", title, 100 * done // total, *divmod(left, 60))

    def end_progress(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def _draw(self, restart: bool, done: int, total: int) -> None:
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                progress.TextColumn("left"),
                console=console.Console(stderr=True, markup=False),
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task("")
            self._bar.start()
        (task,) = self._bar.task_ids
        if restart:
            self._bar.reset(task, completed=done)
        self._bar.update(task, description=self._title, completed=done, total=total)


@contextmanager
def terminal(quiet: bool = False) -> Iterator[Terminal]:
    """Run a command's body, and turn whatever goes wrong into a message and an exit status."""
    _set_encodings()
    handler = Terminal(quiet)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    # A batch system ends a job with SIGTERM, and a background job starts with SIGINT ignored.
    previous = {
        number: signal.signal(number, signal.default_int_handler) for number in STOP_SIGNALS
    }
    try:
        try:
            yield handler
        finally:
            handler.end_progress()
    except (Exception, KeyboardInterrupt) as error:
        sys.exit(_explain(error))
    finally:
        log.removeHandler(handler)
        for number, action in previous.items():
            signal.signal(number, action)


def _explain(error: BaseException) -> int:
    # numba reports a Ctrl-C that arrives inside a kernel as a SystemError caused by it.
    cause: BaseException | None = error
    while cause and not isinstance(cause, KeyboardInterrupt):
        cause = cause.__cause__ or cause.__context__
    match cause or error:
        case KeyboardInterrupt():
            log.warning("Interrupted. The same command resumes from the finished chunks.")
            return INTERRUPTED
        case InputError():
            log.error("%s", str(error).replace("\n", "\nError: ").replace("\nError:  ", "\n "))
            return BAD_INPUT
        case BrokenPipeError():
            with suppress(OSError):  # the reader has left, so the last flush must go nowhere
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        case RunError() | OSError():
            log.error("%s", error)
        case MemoryError():
            log.error("The run ran out of memory. Try fewer --jobs, or a smaller trial.")
        case _:
            if os.environ.get("PHASE23_DEBUG"):
                traceback.print_exception(error)
            log.error("phase23 has a fault: %r. PHASE23_DEBUG=1 shows where.", error)
    return FAILED


def emit(text: str) -> None:
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        if error.errno == errno.EINVAL:  # how Windows reports a closed pipe
            raise BrokenPipeError from None
        raise


def _set_encodings() -> None:
    """Redirected output is UTF-8, like every file of phase23's, and not Windows' code page.

    A terminal keeps its own encoding, and what that lacks is spelt out.
    """
    codecs.register_error("phase23.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="phase23.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    char = error.object[error.start]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return name if greek[1] == "SMALL" else name.title(), error.start + 1
    unaccented = unicodedata.normalize("NFKD", char).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(char) or unaccented or "?", error.start + 1
