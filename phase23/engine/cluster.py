"""The same tasks on a Dask cluster, through joblib's backend."""

import logging
import re
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from typing import Any

import joblib

from phase23.engine.versions import changed_versions, versions
from phase23.engine.workers import Task, Value, Workers
from phase23.errors import InputError, RunError

CONNECT_SECONDS = 10
WAIT_SECONDS = 60  # for a first worker


class Cluster(Workers):
    def __init__(self, address: str, jobs: int) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs Dask, which the extra brings: pip install ".[cluster]"'
            ) from None
        if not re.fullmatch(r"local|((tcp|tls|wss?)://)?([\w.-]+|\[[\w:]+\]):\d{1,5}", address):
            raise InputError(f"--scheduler {address}: expected tcp://HOST:PORT, or local.")
        super().__init__(jobs)
        self._distributed = distributed
        with ExitStack() as stack:
            target = stack.enter_context(self._local(jobs)) if address == "local" else address
            self._client = stack.enter_context(self._connect(target))
            self.jobs = self._check_workers(address)
            self._open = stack.pop_all()

    def close(self) -> None:
        self._open.close()

    def _local(self, jobs: int) -> Any:
        return self._distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=jobs,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )

    def _connect(self, target: Any) -> Any:
        try:
            return self._distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError:
            raise RunError(f"No Dask scheduler answers at {target}.") from None

    def _check_workers(self, address: str) -> int:
        """Refuse workers with other software, and count the threads of the rest."""
        try:
            self._client.wait_for_workers(1, timeout=WAIT_SECONDS)
        except TimeoutError:
            raise RunError(f"The scheduler at {address} has no workers.") from None
        for worker, theirs in self._client.run(versions, on_error="return").items():
            if isinstance(theirs, Exception):
                raise RunError(f"The worker at {worker} cannot load phase23: {theirs}")
            _refuse_other_versions(f"The worker at {worker}", theirs, versions())
        return sum(self._client.nthreads().values())

    def _worth_workers(self, remaining: int) -> bool:
        return True

    def _run_on_workers(self, tasks: Sequence[Task[Value]]) -> Generator[Value]:
        # Workers can join at any time, so each task checks the one that it lands on.
        calls = (joblib.delayed(_run_checked)(task, versions()) for task in tasks)
        try:
            yield from self._gather(calls)
        except (OSError, self._distributed.KilledWorker, self._distributed.CancelledError) as error:
            raise RunError(
                f"The cluster failed ({error}). The same command resumes the run."
            ) from None

    def _backend(self) -> Any:
        return joblib.parallel_config("dask", n_jobs=-1, client=self._client)


def _run_checked(task: Task[Value], wanted: dict[str, str]) -> Value:
    _refuse_other_versions("A worker", versions(), wanted)
    return task.run()


def _refuse_other_versions(who: str, theirs: dict[str, str], ours: dict[str, str]) -> None:
    changed = changed_versions(theirs, ours)
    changed.pop("python", None)  # Dask itself needs the same minor version, and patches are safe
    if changed:
        details = "; ".join(
            f"{name} {there}, not {here}" for name, (there, here) in changed.items()
        )
        raise RunError(f"{who} is refused: it has another version ({details}).")
