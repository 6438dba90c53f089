"""What can go wrong on a cluster, with a real scheduler and workers on loopback."""

import logging
import os
import threading
from contextlib import closing
from pathlib import Path

import pytest

import phase23
from phase23.errors import RunError
from phase23.running import cluster, roster
from tests.seamless_cases import NORMAL, RULES, per_arm, spec
from tests.support import wait_for
from tests.task_cases import Crash, Fail, Meet, Nap

pytest.importorskip("distributed")
from distributed import Status

from phase23.running import dispatch
from tests.cluster_cases import Testbed, kill

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def shared():
    with closing(Testbed()) as testbed:
        yield testbed


@pytest.fixture
def testbed(shared, monkeypatch, caplog):
    monkeypatch.setattr(roster, "POLL_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "QUIET_SECONDS", 0)
    caplog.set_level(logging.INFO, "phase23")
    yield shared
    shared.kill_workers()


@pytest.fixture
def workers(testbed):
    """A run's view of a cluster that has one worker, of one thread."""
    testbed.add_worker()
    with closing(cluster.Cluster(testbed.address, 1)) as workers:
        yield workers


def once(condition, action):
    threading.Thread(target=lambda: (wait_for(condition), action()), daemon=True).start()


def test_one_worker_gets_all_the_work_and_results_come_in_order(testbed, workers):
    tasks = [Nap(number, 0.1 * (number == 3)) for number in range(100)]
    assert list(workers.run(tasks)) == [(one, testbed.workers[0].pid) for one in range(100)]


def test_only_a_window_of_tasks_is_under_way(workers):
    class Watched(list):
        taken = 0

        def __iter__(self):
            for self.taken, task in enumerate(super().__iter__(), 1):
                yield task

    tasks = Watched([Nap(0, 0.3), *[Nap(1)] * 10_000])
    with closing(workers.run(tasks)) as results:
        next(results), next(results)
    assert cluster.AHEAD // 2 < tasks.taken <= 1 + cluster.AHEAD


def test_an_error_in_a_task_comes_in_its_turn_and_leaves_the_cluster_usable(workers):
    results = workers.run([Nap(0), Fail(), Nap(2)])
    assert next(results)[0] == 0
    with pytest.raises(OSError, match="the task's own error"):
        next(results)
    assert [number for number, _ in workers.run([Nap(3)])] == [3]


def test_a_worker_that_joins_during_a_step_gets_work(testbed, workers, tmp_path):
    once(lambda: os.listdir(tmp_path), testbed.add_worker)
    pids = set(workers.run([Meet(tmp_path, 2)] * 2))
    assert pids == {one.pid for one in testbed.workers}
    assert workers.jobs == 2


def test_the_task_of_a_killed_worker_runs_again(testbed, workers, tmp_path, caplog):
    once(lambda: os.listdir(tmp_path), lambda: (testbed.kill_workers(), testbed.add_worker()))
    assert list(workers.run([Meet(tmp_path, 2)])) == [testbed.workers[0].pid]
    wait_for(lambda: list(workers.run([Nap(0)])) and "lost. Unfinished chunks run" in caplog.text)


def test_a_task_that_kills_every_worker_ends_the_run(testbed, workers):
    for _ in range(dispatch.MAX_DEATHS):
        testbed.add_worker()
    with pytest.raises(RunError, match="4 workers were lost while they held the same chunk"):
        list(workers.run([Crash()]))
    wait_for(lambda: sum(one.is_alive() for one in testbed.workers) == 1)


def test_with_all_workers_lost_between_steps_the_run_waits_and_says_so(testbed, workers, caplog):
    list(workers.run([Nap(0)]))
    testbed.kill_workers()
    once(lambda: "Waiting for workers" in caplog.text, testbed.add_worker)
    assert list(workers.run([Nap(1)])) == [(1, testbed.workers[0].pid)]
    wait_for(lambda: list(workers.run([Nap(2)])) and "A worker has joined" in caplog.text)


def test_the_wait_for_workers_has_an_end(testbed, workers, monkeypatch):
    monkeypatch.setattr(cluster, "LATER_WAIT_SECONDS", 0.2)
    testbed.kill_workers()
    with pytest.raises(RunError, match="has no workers"):
        list(workers.run([Nap(0)]))


@pytest.mark.parametrize(
    ("software", "reason"),
    [("another version", "another version (phase23 0.0.1, not"), ("missing", "cannot load")],
)
def test_a_late_worker_with_other_software_is_left_out_by_name(
    testbed, workers, caplog, software, reason
):
    good, _ = testbed.workers[0], testbed.add_worker("node7", software)
    wait_for(lambda: list(workers.run([Nap(0, 0.1)])) and "left out" in caplog.text)
    assert {pid for _, pid in workers.run([Nap(0, 0.01)] * 20)} == {good.pid}
    (warning,) = [text for text in caplog.messages if "node7" in text]
    assert reason in warning

    kill(good)
    with pytest.raises(RunError, match=r"No worker at .* can be used\. Worker node7"):
        cluster.Cluster(testbed.address, 1)


@pytest.mark.parametrize("software", ["another version", "missing"])
def test_a_worker_that_is_not_yet_checked_spoils_nothing(testbed, workers, monkeypatch, software):
    monkeypatch.setattr(roster.Roster, "_update", lambda *_: None)
    good, _ = testbed.workers[0], testbed.add_worker(None, software)
    wait_for(lambda: len(workers._client.nthreads()) == 2)
    assert {pid for _, pid in workers.run([Nap(0, 0.05)] * 8)} == {good.pid}


def test_the_task_of_a_paused_worker_goes_to_another(testbed, workers):
    workers._client.run(lambda dask_worker: setattr(dask_worker, "status", Status.paused))
    testbed.add_worker()
    assert list(workers.run([Nap(0)])) == [(0, testbed.workers[1].pid)]


def test_a_users_own_rule_runs_on_workers_that_lack_its_file(testbed, tmp_path, monkeypatch):
    testbed.add_worker()
    monkeypatch.chdir(tmp_path)
    Path("rules.py").write_text(RULES)
    choice = per_arm(8, of="response", select={"rule": "lowest_adequate", "cutoff": 0.5})
    document = spec(
        ["low", "high"],
        {"y": NORMAL, "response": NORMAL},
        {"choice": choice, "final": per_arm(20)},
        {"H": {"experimental": {"response": [0.5, 1]}}},
    )
    loaded = phase23.load_spec(document, plugin="rules.py")
    Path("rules.py").unlink()
    here = phase23.simulate(loaded, trials=50, jobs=1)
    assert (
        phase23.simulate(loaded, trials=50, scheduler=testbed.address).scenarios == here.scenarios
    )


def test_a_dead_scheduler_ends_the_run_with_one_message(tmp_path, capfd):
    with closing(Testbed()) as own:
        own.add_worker()
        once(lambda: os.listdir(tmp_path), lambda: kill(own.scheduler))
        with (
            pytest.raises(RunError, match=r"The scheduler at .* is lost"),
            closing(cluster.Cluster(own.address, 1)) as workers,
        ):
            list(workers.run([Meet(tmp_path, 2)]))
    assert capfd.readouterr().err == ""
