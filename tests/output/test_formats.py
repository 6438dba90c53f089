"""Tables and the report: nothing is cut, and names stay text."""

import csv
import io
import json
from html.parser import HTMLParser
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import phase23
from phase23.output.cells import is_numeric
from phase23.output.documents import render
from phase23.output.formats import file_name, text_table
from phase23.protocol.exhibits import Table
from tests.support import command

NAMES = ["H1*", "<b>", "[red]", "$x$", "a|b", "../x", "=1+1", "_y", "\\end{x}"]


@pytest.fixture
def awkward(toy):
    scenarios = {name: {"effect": 0.1} for name in NAMES} | {"<i>": {"grid": {"effect": [0, 0.3]}}}
    changes = {"scenarios": scenarios, "name": "<script>", "constraints": None, "calibration": None}
    return phase23.simulate(phase23.load_spec(toy, changes), trials=50, out="out")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, text):
        self.texts.append((self.tags[-1] if self.tags else "", text.strip()))


@given(
    st.lists(st.text("ab ", min_size=1, max_size=120), min_size=1, max_size=4),
    st.lists(st.integers(0, 10**12), min_size=1, max_size=30),
)
def test_a_terminal_table_fits_80_columns_and_keeps_every_number_whole(names, numbers):
    header = ["Name", *(f"column {at}" for at in range(len(numbers)))]
    text = text_table(Table("Title", header, [[name, *numbers] for name in names]))
    assert max(map(len, text.splitlines())) <= 80
    assert all(text.split().count(str(number)) >= len(names) for number in numbers)


def test_names_stay_text_in_every_table_format(awkward):
    assert all(f"\n{name} " in render(awkward, "table") for name in NAMES)
    markdown = render(awkward, "markdown")
    assert all(f"| {one} |" in markdown for one in (r"H1\*", "&lt;b>", r"\$x\$", r"a\|b", r"\_y"))
    latex = render(awkward, "latex")
    assert all(one in latex for one in ("\n{[}red{]} &", r"\$x\$", r"\textbackslash{}end\{x\}"))
    cells = {row[1] for row in csv.reader(io.StringIO(render(awkward, "csv")))}
    assert {"'=1+1", "a|b", "<b>"} <= cells


def test_names_stay_text_in_the_report_and_its_figures(awkward):
    assert command("report", "out", "--figures", "out/figures").exit_code == 0
    page = Page("out/report.html")
    assert not {"script", "i"} & set(page.tags)
    assert all(("td", name) in page.texts and ("text", name) in page.texts for name in NAMES)
    saved = sorted(path.suffix for path in Path("out/figures").iterdir())
    assert saved == [".pdf"] * page.tags.count("svg") + [".png"] * page.tags.count("svg")
    assert command("report", "out", "--figures", "out/figures").exit_code == 0


@given(st.text(max_size=80), st.text(max_size=80))
def test_file_names_are_safe_and_stay_apart(first, second):
    assert Path("folder", file_name(first)).resolve().parent == Path("folder").resolve()
    assert (file_name(first) == file_name(second)) == (first == second)


def test_a_report_gives_the_answer_first_and_a_command_that_reproduces_it(toy):
    result = phase23.calibrate(toy, method="simulation", seed=7, jobs=1, out="out")
    phase23.report("out", out="report.html")
    texts = [pair for pair in Page("report.html").texts if pair[1]]
    assert texts[texts.index(("h2", "Summary")) + 1][1].startswith("Both constraints are met")
    line, spec = (text for tag, text in texts if tag == "pre")
    Path("spec.yaml").write_text(spec)
    again = json.loads(command(*line.split()[1:], "--format", "json").stdout)
    assert again["scenarios"] == result.to_dict()["scenarios"]


def test_several_results_stand_side_by_side(toy):
    for n in (100, 200):
        phase23.simulate(phase23.load_spec(toy, {"parameters.n": n}), out=str(n))
    assert command("report", 100, 200).stdout == "report.html\n"
    cells = [text for tag, text in Page("report.html").texts if tag == "td"]
    rows = [pair for pair in pairwise(filter(None, cells)) if pair[1] in ("A", "B")]
    assert rows[-4:] == [("H0", "A"), ("H0", "B"), ("H1", "A"), ("H1", "B")]


@pytest.mark.parametrize("verb", ["report", "verify"])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 2', 1), "newer"),
        (lambda text: text.replace('"se"', '"sx"', 1), "reject.se"),
        (lambda text: text.replace('"effect"', '"affect"', 1), "damaged"),
    ],
)
def test_a_damaged_or_newer_result_gets_a_clear_error(toy, verb, damage, cause):
    phase23.simulate(toy, out="out")
    path = Path("out/result.json")
    path.write_text(damage(path.read_text()))
    run = command(verb, "out")
    assert run.exit_code == 2
    assert cause in run.stderr


def test_a_report_never_replaces_a_users_file(toy):
    phase23.simulate(toy, out="out")
    assert command("report", "out", "--out", toy).exit_code == 2
    assert phase23.load_spec(toy).name == "Toy"


@pytest.mark.parametrize(
    ("cells", "on_the_right"),
    [
        ([0.25, "dropped"], True),
        (["0.7 (0.5 to 0.9)", "NR (12 to NR)"], True),
        (["160 response outcomes", "300 events"], False),
        ([12, "not yet known"], False),
    ],
)
def test_only_numbers_line_up_on_the_right(cells, on_the_right):
    assert is_numeric(Table("", ["Row", "Cell"], [["", one] for one in cells]), 1) == on_the_right
