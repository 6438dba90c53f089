"""Work that goes to the workers gives what it gives here."""

import os
import pickle
import tempfile

import numpy as np
import pytest

import phase23
from phase23.running import parallel, shared, workers
from phase23.running.parallel import Parallel
from phase23.running.runner import Runner
from phase23.running.shared import LARGE, Shared
from tests.toy import FIXED

RECORDS = {
    "flags": np.arange(LARGE + 3) % 3 == 0,
    "columns": np.arange(12.0).reshape(3, 4).T,
    "strided": np.arange(10)[::2],
    "none": np.zeros(0),
}


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.mark.parametrize("by_file", [True, False])
def test_shared_arrays_arrive_whole_and_can_be_passed_to_kernels(by_file, temporary):
    held = Shared(RECORDS, by_file)
    sent = pickle.dumps(held)
    assert (len(sent) < 1000) == held.travels_light == by_file
    arrived = pickle.loads(sent).value
    np.testing.assert_equal(arrived, RECORDS)
    assert all(one.flags.writeable and one.flags.aligned for one in arrived.values())
    assert pickle.loads(sent).value is arrived

    del held, arrived
    shared._from_file.cache_clear()
    assert list(temporary.iterdir()) == []


def test_a_shared_file_outlasts_its_readers_and_goes_once_windows_lets_it(temporary, monkeypatch):
    """There, a file cannot be removed while a worker has it mapped."""
    held = Shared(RECORDS, by_file=True)
    for _ in range(2):  # a worker dies, and another takes its place
        np.testing.assert_equal(pickle.loads(pickle.dumps(held)).value, RECORDS)
        shared._from_file.cache_clear()

    def refuse(*_, **__):
        raise PermissionError

    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", refuse)
        del held
    assert len(list(temporary.iterdir())) == 1
    pickle.dumps(Shared(RECORDS, by_file=True))
    assert list(temporary.iterdir()) == []


@pytest.mark.parametrize("obstacle", ["cluster", "no folder"])
def test_records_that_no_file_can_carry_are_decided_on_here(obstacle, temporary):
    if obstacle == "no folder":
        temporary.rmdir()
    unused = workers.Workers(2)
    unused.run = None
    runner = Runner(unused, None, lambda *_: None, on_cluster=obstacle == "cluster")
    calls = Parallel(runner, lambda index, flags=RECORDS["flags"]: (flags[index], os.getpid()))
    assert calls.map([0, 1], "") == [(True, os.getpid()), (False, os.getpid())]


@pytest.mark.skipif(workers.usable_jobs(None) < 2, reason="needs two cores")
@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_a_calibration_that_is_solved_on_workers_has_the_same_numbers(toy, monkeypatch, method):
    spec, options = phase23.load_spec(toy, FIXED), {"method": method, "trials": 10_000}
    here = phase23.calibrate(spec, jobs=1, **options)

    kinds, submit = set(), workers.Pool.submit
    monkeypatch.setattr(workers, "WORTH_WORKERS", -1)
    monkeypatch.setattr(parallel, "LOCAL_TASK", 0.0005)
    monkeypatch.setattr(
        workers.Pool, "submit", lambda pool, task: kinds.add(type(task)) or submit(pool, task)
    )
    there = phase23.calibrate(spec, jobs=2, **options)
    assert parallel.Calls in kinds
    assert there.search.candidates == here.search.candidates
    assert there.to_dict() | {"run": None} == here.to_dict() | {"run": None}
