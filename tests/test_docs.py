"""The docs' commands and examples work as printed."""

import re
import shlex
from pathlib import Path

import pytest
import yaml

import phase23
from tests.support import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.xdist_group("stallard")
def test_the_tutorial_runs_from_init_to_a_decision():
    for line in "".join(blocks("tutorial.md", "sh")).replace("\\\n", "").splitlines():
        run = command(*shlex.split(line)[1:])
        assert run.exit_code == 0, (line, run.stderr)
    assert "Decision: " in run.stdout
    assert phase23.load_result("design").warnings == []


def test_the_python_example_runs():
    exec(blocks("commands.md", "python")[0])
    assert Path("design/report.html").exists()


def test_the_spec_pages_example_is_valid():
    assert phase23.load_spec(yaml.safe_load(blocks("spec.md", "yaml")[0])).notes == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
