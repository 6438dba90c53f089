"""A result folder changes as a whole or not at all. What Windows does is simulated."""

import errno
import os
import shutil
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

import phase23
from phase23.output import folder
from phase23.output.earlier_work import EARLIER
from phase23.output.ownership import CHECKSUMS
from phase23.results import files
from tests.support import command

SIMON = "simon_two_stage"
SAVING = ("simulate", SIMON, "--trials", 20, "--out", "out", "--save-trials")


@pytest.fixture(autouse=True)
def no_pauses(toy, monkeypatch):
    monkeypatch.setattr(files, "PAUSES", (0, 0))


def contents(place="."):
    paths = (path for path in Path(place).rglob("*") if ".checkpoints" not in path.parts)
    return {path: path.is_file() and path.read_bytes() for path in paths}


@contextmanager
def held_open(name, refusals=100):
    """As by Excel: the file cannot be replaced, renamed or removed."""
    left = iter(range(refusals))

    def guarded(real):
        def call(*paths, **options):
            held = any(Path(path).name == name and EARLIER not in str(path) for path in paths)
            if held and next(left, None) is not None:
                raise PermissionError(errno.EACCES, "Access is denied", paths[0])
            return real(*paths, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for function in ("replace", "rename", "unlink"):
            patch.setattr(os, function, guarded(getattr(os, function)))
        yield


def succeeds(*arguments):
    run = command(*arguments)
    assert run.exit_code == 0, run.stderr
    return run


def assert_changes_nothing(held, *arguments):
    before = contents()
    with held_open(held):
        run = command(*arguments)
    assert run.exit_code in (1, 2)
    assert held in run.stderr
    assert "Excel" in run.stderr
    assert contents() == before
    succeeds(*arguments)
    assert contents() != before


@pytest.mark.parametrize(
    ("held", "links"), [("oc.csv", True), ("index.csv", True), ("result.json", False)]
)
def test_a_file_held_open_leaves_the_old_result_and_is_named(held, links, monkeypatch):
    def no_links(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not links:
        monkeypatch.setattr(os, "link", no_links)
    succeeds(*SAVING, 2)
    assert_changes_nothing(held, *SAVING, 1 if links else 3, "--seed", 5)


def test_an_analysis_and_its_page_change_together():
    analyze = ("analyze", SIMON, "trial.csv", "--out", "out")
    for responses, held in ((3, None), (4, "analysis.html"), (5, "analysis.json")):
        Path("trial.csv").write_text("value\n" + "1\n" * responses + "0\n" * (21 - responses))
        assert_changes_nothing(held, *analyze) if held else succeeds(*analyze)


def test_a_report_and_its_figures_change_together(monkeypatch):
    from phase23.output.report import plot

    monkeypatch.setattr(plot, "inline_svg", lambda *_: "")
    monkeypatch.setattr(plot, "draw", lambda *_: plot.CREATOR.encode())
    succeeds(*SAVING, 0)
    succeeds("report", "out", "--figures", "figures")
    succeeds(*SAVING, 0, "--seed", 5)
    assert_changes_nothing("02-power_curve.png", "report", "out", "--figures", "figures")


def test_a_file_that_a_virus_scanner_holds_for_a_moment_is_waited_for():
    with held_open("oc.md", refusals=2):
        succeeds(*SAVING, 0)


def test_saved_trials_of_the_replaced_result_go_and_the_users_files_stay():
    succeeds(*SAVING, 2)
    Path("out/trials/mine-2.csv").write_text("mine")
    succeeds(*SAVING, 1)
    assert [path.name for path in Path("out/trials").glob("*-2.*")] == ["mine-2.csv"]


@pytest.mark.parametrize("held", [None, "c"])
def test_a_kill_at_any_step_leaves_all_old_files_or_all_new(held, monkeypatch):
    """A copy of the folder before each step stands for what a kill would leave."""
    old, new = {"a": b"1", "c": b"2", "gone": b"3"}, {"gone": None, "a": b"4", "b": b"5", "c": b"6"}
    files.write_atomically({Path("out", name): content for name, content in old.items()})
    copies = []

    def copying(real):
        def call(*arguments):
            copies.append(Path(shutil.copytree("out", f"copy{len(copies)}")))
            return real(*arguments)

        return call

    with monkeypatch.context() as patch:
        for function in ("replace", "unlink", "fsync"):
            patch.setattr(os, function, copying(getattr(os, function)))
        with held_open(held), pytest.raises(OSError, match="denied") if held else held_open(None):
            changes = {Path("out", name): content for name, content in new.items()}
            files.write_atomically(changes, Path("out", folder.JOURNAL))
    states = []
    for copy in copies:
        files.finish_writing(copy / folder.JOURNAL)
        states.append({path.name: path.read_bytes() for path in copy.iterdir()})
    del new["gone"]
    assert old in states
    assert new in states
    assert [state for state in states if state not in (old, new)] == []


def test_reading_a_folder_finishes_what_a_killed_run_began(monkeypatch):
    succeeds(*SAVING, 0)
    real = os.replace

    def copy_before_the_last(draft, path):
        if Path(path).name == "result.json":
            shutil.copytree("out", "killed")
        real(draft, path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copy_before_the_last)
        succeeds(*SAVING, 0, "--seed", 5)
    assert phase23.load_result("killed").provenance.seed == 5
    assert {path.name for path in Path("killed").glob(".phase23*")} == {CHECKSUMS, folder.LOCK}


def test_a_second_writer_waits_for_the_first():
    result = phase23.simulate(SIMON, trials=20)
    Path("out").mkdir()
    second = threading.Thread(target=folder.write, args=(result, Path("out"), None, {}, None))
    with folder.locked(Path("out")):
        second.start()
        second.join(0.3)
        assert os.listdir("out") == [folder.LOCK]
    second.join()
    assert phase23.load_result("out").scenarios == result.scenarios


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_result_with_windows_line_ends_is_still_ours(mark):
    first = phase23.calibrate(SIMON, out="out")
    for path in Path("out").iterdir():
        path.write_bytes(mark + path.read_bytes().replace(b"\n", b"\r\n"))
    read = phase23.load_result("out")
    assert read.scenarios == first.scenarios
    assert len(read.search.candidates) == len(first.search.candidates)
    succeeds("calibrate", SIMON, "--out", "out")
    assert not Path("out/earlier").exists()


def test_a_run_never_replaces_its_own_spec():
    phase23.calibrate(SIMON, out="calibrated")
    succeeds(*SAVING, 1)
    before = contents()
    for arguments in (
        ("calibrate", "out/../calibrated/calibrated.yaml", "--out", "calibrated"),
        ("simulate", "out/trials/spec.yaml", "--out", "out", "--save-trials", 1),
    ):
        run = command(*arguments)
        assert run.exit_code == 2
        assert "is this run's spec" in run.stderr
    assert contents() == before


def test_replacing_another_designs_result_is_announced(toy):
    succeeds("simulate", toy, "--out", "out")
    assert "replace" not in succeeds("simulate", toy, "--out", "out", "--trials", 50).stderr
    changed = succeeds("simulate", toy, "--out", "out", "--set", "parameters.n=99")
    assert "differs in parameters" in changed.stderr
    assert 'another design, "Toy" (toy)' in succeeds(*SAVING, 0, "--quiet").stderr


def test_paths_stay_short_whatever_the_names(monkeypatch):
    """Windows allows 260 characters. 100 of them are left for the working folder."""
    written, real = [], os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: written.extend(paths) or real(*paths))
    name = "a long name " * 15
    Path(f"{name}.yaml").write_text(succeeds("init", SIMON, "--out", "-").stdout, "utf-8")
    scenarios = {name: next(iter(phase23.load_spec(SIMON).to_dict()["scenarios"].values()))}
    document = {"scenarios": scenarios, "constraints": [], "calibration": None}
    spec = phase23.load_spec(f"{name}.yaml", document)
    phase23.simulate(spec, trials=20, save_trials=1, out=True)
    ours = [os.path.relpath(path) for path in written if "results" in Path(path).parts]
    assert 100 < max(map(len, ours)) < 160
