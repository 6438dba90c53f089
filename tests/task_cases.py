"""Tasks that try a pool of workers or a cluster."""

import os
import struct
import sys
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Nap:
    """Gives its number, and the process in which it ran."""

    number: int
    seconds: float = 0

    def run(self):
        time.sleep(self.seconds)
        return self.number, os.getpid()


@dataclass
class Meet:
    """Ends only once this many processes have run one."""

    folder: Path
    processes: int

    def run(self):
        (self.folder / str(os.getpid())).touch()
        deadline = time.monotonic() + 60
        while len(os.listdir(self.folder)) < self.processes:
            assert time.monotonic() < deadline, "no other process has joined"
            time.sleep(0.02)
        return os.getpid()


class Crash:
    def run(self):
        os._exit(1)


class Fail:
    def run(self):
        raise OSError("the task's own error")


@dataclass
class DieWhileAnswering:
    """The first time, its joblib worker sends the start of a long answer and ends."""

    mark: Path

    def run(self):
        if self.mark.exists():
            return "whole"
        self.mark.touch()
        frame = sys._getframe()
        while "result_queue" not in frame.f_locals:
            frame = frame.f_back
        answers = frame.f_locals["result_queue"]
        answers._wlock.acquire()
        os.write(answers._writer.fileno(), struct.pack("!i", 10**6))
        time.sleep(0.2)
        os._exit(1)
