"""A real Dask scheduler and workers, each a process on loopback, and tasks that try them."""

import asyncio
import logging
import multiprocessing
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import dask
import distributed
import psutil

from phase23.engine.versions import versions

LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}

# Where processes can be forked from a server, each starts without importing anything.
if "forkserver" in multiprocessing.get_all_start_methods():
    _context = multiprocessing.get_context("forkserver")
    _context.set_forkserver_preload(["pytest", "phase23.engine.dispatch"])
else:
    _context = multiprocessing.get_context("spawn")


class Testbed:
    __test__ = False

    def __init__(self):
        self.workers = []
        ours, theirs = _context.Pipe()
        self.scheduler = _started(_serve_scheduler, theirs)
        assert ours.poll(90)
        self.address = ours.recv()

    def add_worker(self, name=None, software="the same", count=1):
        """`software` may also be "another version" or "missing"."""
        self.workers.append(_started(_serve_workers, self.address, name, software, count))
        return self.workers[-1]

    def kill_workers(self):
        while self.workers:
            kill(self.workers.pop())

    def close(self):
        self.kill_workers()
        kill(self.scheduler)


def kill(process):
    process.kill()
    process.join()


def _started(target, *arguments):
    process = _context.Process(target=target, args=arguments, daemon=True)
    process.start()
    return process


def _quieten():
    logging.disable()
    dask.config.set({"distributed.worker.profile.enabled": False})
    dask.config.set({"distributed.admin.tick.interval": "1s"})


def _serve_scheduler(pipe):
    async def serve():
        async with distributed.Scheduler(port=0, **LOOPBACK) as scheduler:
            pipe.send(scheduler.address)
            await scheduler.finished()

    _quieten()
    asyncio.run(serve())


def _serve_workers(address, name, software, count):
    async def serve():
        options = LOOPBACK | {"nthreads": 1, "name": name, "memory_limit": 0}
        workers = [await distributed.Worker(address, **options) for _ in range(count)]
        await workers[0].finished()

    _quieten()
    if software == "another version":
        versions()["phase23"] = "0.0.1"
    elif software == "missing":
        sys.modules.update({name: None for name in sys.modules if name.startswith("phase23")})
    asyncio.run(serve())


def listening(pid):
    """The addresses on which a process and its descendants accept connections."""
    process = psutil.Process(pid)
    return [
        connection.laddr.ip
        for one in (process, *process.children(recursive=True))
        for connection in one.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]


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
