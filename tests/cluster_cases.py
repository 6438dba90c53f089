"""A real Dask scheduler and workers, each a process on loopback, for tests to break."""

import asyncio
import logging
import multiprocessing
import sys

import dask
import distributed

from phase23.results.versions import versions

LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}

# Where processes can be forked from a server, each starts without importing anything.
if "forkserver" in multiprocessing.get_all_start_methods():
    _context = multiprocessing.get_context("forkserver")
    _context.set_forkserver_preload(["pytest", "phase23.running.dispatch"])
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
    dask.config.set(  # what a worker spends on watching itself
        {
            "distributed.worker.profile.enabled": False,
            "distributed.worker.memory.monitor-interval": "1 hour",
            "distributed.admin.tick.interval": "1 hour",
            "distributed.admin.system-monitor.interval": "1 hour",
        }
    )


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
