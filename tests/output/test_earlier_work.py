"""No verb loses earlier work, and the same command again just works."""

import hashlib
import json
import os
import random
import shutil
import stat
from pathlib import Path

import pytest

import phase23
from phase23.output.ownership import CHECKSUMS
from tests.support import ROOT, command

SIMON = "simon_two_stage"
CALIBRATE = ("calibrate", SIMON, "--out", "out", "-j1")
SAVING = ("simulate", SIMON, "--trials", 20, "--out", "out", "--save-trials")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture(autouse=True)
def without_figures(tmp_path, monkeypatch):
    from phase23.output.report import plot

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plot, "inline_svg", lambda *_: "")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def succeeds(*arguments):
    run = command(*arguments)
    assert run.exit_code == 0, run.stderr
    return run


def assert_refused(words, *arguments):
    before = contents()
    run = command(*arguments)
    assert (run.exit_code, run.stdout) == (2, "")
    assert words in run.stderr
    assert "--out" in run.stderr
    assert contents() == before


def look(responses, path="trial.csv"):
    Path(path).write_text("value\n" + "1\n" * responses + "0\n" * (21 - responses))
    return succeeds("analyze", SIMON, path, "--out", "out")


def edit(path):
    with open(path, "a") as file:
        file.write("# mine\n")


def test_every_look_is_kept_once_in_any_order_of_commands():
    rng, pages = random.Random(1), {}
    for responses in rng.choices(range(2, 7), k=12):
        look(responses)
        pages[responses] = Path("out/analysis.html").read_text()
        assert {path.read_text() for path in Path("out").rglob("*.html")} == set(pages.values())
    kept = [path.read_text() for path in Path("out/earlier").rglob("*.html")]
    assert len(kept) == len(set(kept))


def test_the_same_analysis_again_keeps_nothing_and_another_says_where_it_is_kept():
    look(3)
    assert "kept" not in look(3).stderr
    first = Path("out/analysis.json").read_bytes()
    assert str(Path("out/earlier/1")) in look(6).stderr
    assert Path("out/earlier/1/analysis.json").read_bytes() == first
    assert json.loads(Path("out/analysis.json").read_text())["decision"] == "continue"


@posix
@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400])
def test_no_analysis_can_be_read_by_more_people_than_the_last(mode, links, monkeypatch):
    def no_links(*_, **__):
        raise PermissionError

    if not links:
        monkeypatch.setattr(os, "link", no_links)
    look(3)
    group = max([*os.getgroups(), os.getegid()]) if os.geteuid() else 1
    for path in Path("out").glob("analysis.*"):
        os.chown(path, -1, group)
        path.chmod(mode)
    look(4)
    Path("out/analysis.html").unlink()
    look(5)
    found = [path.stat() for path in Path("out").rglob("analysis.*")]
    assert [(stat.S_IMODE(one.st_mode), one.st_gid) for one in found] == [(mode, group)] * 5


def test_the_page_names_the_data_file_and_its_checksum_but_not_its_folder(tmp_path):
    path = tmp_path / "unblinded & secret" / "cut.csv"
    path.parent.mkdir()
    path.write_bytes(b"value,site\n" + "1,Málaga\n".encode("cp1252") * 21)
    found = phase23.analyze(SIMON, path, out="out")
    page, checksum = Path("out/analysis.html").read_text(), hashlib.sha256(path.read_bytes())
    assert f"cut.csv is {checksum.hexdigest()}" in page
    assert "secret" not in page
    assert found.provenance["files"] == [{"name": "cut.csv", "sha256": checksum.hexdigest()}]


def test_a_calibration_outlasts_a_simulation_and_another_calibration():
    succeeds(*CALIBRATE)
    succeeds(*CALIBRATE)
    assert not Path("out/earlier").exists()
    first = phase23.load_result("out")
    assert_refused("holds a calibration", "simulate", "out/calibrated.yaml", "--out", "out")
    succeeds(*CALIBRATE, "--set", "scenarios.H1.response=0.5")
    assert phase23.load_result("out/earlier/1") == first != phase23.load_result("out")
    edit("out/calibrated.yaml")
    assert_refused("calibrated.yaml", *CALIBRATE)


def test_a_calibration_without_checksums_is_kept_with_any_edits():
    shutil.copytree(ROOT / "tests/stored/format1/simon", "out")
    edit("out/calibrated.yaml")
    assert_refused("holds a calibration", *SAVING, 0)
    succeeds(*CALIBRATE)
    assert Path("out/earlier/1/calibrated.yaml").read_text().endswith("# mine\n")


@pytest.mark.parametrize(
    "name", ["oc.csv", "oc.md", "trials/spec.yaml", "trials/H1-1.csv", "trials/H1-2.csv"]
)
def test_an_edited_or_a_new_file_of_the_users_is_not_replaced(name):
    succeeds(*SAVING, 1)
    edit(f"out/{name}")
    assert_refused(Path(name).name, *SAVING, 2)


def test_a_refusal_leaves_nothing_in_a_users_folder():
    Path("out/trials").mkdir(parents=True)
    edit("out/trials/spec.yaml")
    assert_refused("spec.yaml", *SAVING, 1)


@pytest.mark.parametrize("checksums", [True, False])
def test_only_unedited_trials_of_the_index_are_removed(checksums):
    succeeds(*SAVING, 2)
    edit("out/trials/plugin.py")
    edit("out/trials/H1-2.csv") if checksums else Path("out", CHECKSUMS).unlink()
    succeeds(*SAVING, 1)
    left = [path.name for path in Path("out/trials").glob("*-2.*")]
    assert left == (["H1-2.csv"] if checksums else [])
    assert Path("out/trials/plugin.py").exists()


def test_a_report_replaces_neither_an_edited_one_nor_a_committees_page():
    succeeds("simulate", SIMON, "--method", "exact", "--out", "out")
    succeeds("report", "out")
    page = Path("out/report.html")
    page.write_bytes(page.read_bytes().replace(b"\n", b"\r\n"))
    succeeds("report", "out")
    page.write_bytes(page.read_bytes().replace(b"<h1>", b"<h1>Draft: "))
    assert_refused("edited", "report", "out")
    look(3)
    assert_refused("analysis.html", "report", "out", "--out", "out/analysis.html")


def test_init_again_works_until_the_spec_is_edited():
    succeeds("init", SIMON)
    succeeds("init", SIMON)
    edit("spec.yaml")
    assert_refused("exists", "init", SIMON)
