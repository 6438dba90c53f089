"""Work that goes to the workers gives what it gives here."""

import pickle

import numpy as np
import pytest

import phase23
from phase23.running import parallel, workers
from phase23.running.pool import Pool
from phase23.running.shared import Shared
from tests.toy import FIXED


def test_a_shared_value_is_unpickled_once_in_a_worker():
    sent = pickle.dumps(Shared({"flags": np.arange(5) % 3 == 0}))
    arrived = pickle.loads(sent).value
    assert arrived["flags"].tolist() == [True, False, False, True, False]
    assert pickle.loads(sent).value is arrived


@pytest.mark.skipif(workers.usable_jobs(None) < 2, reason="needs two cores")
@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_a_calibration_that_is_solved_on_workers_has_the_same_numbers(toy, monkeypatch, method):
    spec, options = phase23.load_spec(toy, FIXED), {"method": method, "trials": 10_000}
    here = phase23.calibrate(spec, jobs=1, **options)

    kinds, submit = set(), Pool.submit
    monkeypatch.setattr(workers, "WORTH_WORKERS", -1)
    monkeypatch.setattr(parallel, "LOCAL_TASK", 0.0005)
    monkeypatch.setattr(
        Pool, "submit", lambda pool, task: kinds.add(type(task)) or submit(pool, task)
    )
    there = phase23.calibrate(spec, jobs=2, **options)
    assert parallel.Calls in kinds
    assert there.search.candidates == here.search.candidates
    assert there.to_dict() | {"run": None} == here.to_dict() | {"run": None}
