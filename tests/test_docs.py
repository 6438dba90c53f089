"""The docs' commands and examples work as printed."""

import re
import shlex
from pathlib import Path

import pytest
import yaml

import phase23
from phase23.designs.registry import DESIGNS
from phase23.inputs.examples import example_text
from tests.support import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The tutorial's own calibration takes minutes, so here it has a smaller task.
QUICKER = {
    "simulate": ["--trials=100", "-j1"],
    "calibrate": [
        *("--trials=100", "-j1", "--no-comparators"),
        "--set=constraints=[{metric: reject, scenarios: [H1], min: 0.5}]",
        "--set=calibration.search={patients: [560, 561]}",
    ],
}


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL
    )


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.xdist_group("trial")
def test_the_tutorial_runs_from_init_to_the_decisions_that_it_shows():
    output = ""
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        words = shlex.split(line)[1:]
        run = command(*words, *QUICKER.get(words[0], []))
        assert run.exit_code == 0, (line, run.stderr)
        output += run.stdout
    assert [text for text in blocks("tutorial.md", "text") if text not in output] == []
    assert Path("design/report.docx").exists()
    assert Path("meeting/analysis.html").exists()


def test_the_tutorial_quotes_its_example():
    example = example_text("dose_optimization")
    assert [text for text in blocks("tutorial.md", "yaml") if text not in example] == []


def test_the_python_example_runs():
    exec(blocks("commands.md", "python")[0])
    assert Path("design/report.html").exists()


@pytest.mark.parametrize("page", ["spec.md", *(f"designs/{name}.md" for name in DESIGNS)])
def test_a_whole_spec_on_a_page_is_valid(page):
    for text in blocks(page, "yaml"):
        if text.startswith("format:"):
            assert phase23.load_spec(yaml.safe_load(text)).notes == []


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []
