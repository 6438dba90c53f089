"""The committee's page, and names that are not Latin. Expected values are counted by hand."""

import re
import unicodedata

import pytest

import phase23
from phase23.inputs.trial_data import FileOptions, TrialFile
from phase23.output.formats import text_table
from phase23.output.report import fonts, plot
from phase23.output.survival_exhibits import survival_exhibits
from phase23.protocol.data import Column, Layout
from phase23.protocol.exhibits import Figure, Line, Table
from tests.support import DATA

FILES = DATA / "files"


def test_the_page_has_the_decision_the_data_and_the_curves(tmp_path):
    options = {"where": "PARAMCD=OS", "time_unit": "days", "look": 1, "out": tmp_path}
    found = phase23.analyze("group_sequential", FILES / "adtte_two_params.csv", **options)
    page = (tmp_path / "analysis.html").read_text()
    for text in (f"Decision: {found.decision}", "PARAMCD is not OS", "16 row(s) are left out"):
        assert text in page
    assert all(text in page for text in ("Kaplan-Meier curves", "Hazards by period", "was planned"))
    assert page.count("<svg") >= 2
    assert len(re.findall("<caption>[^<]*Hazards", page)) == 1
    assert "http" not in page
    # The control's curve is 5/8 after day 45, and 15/32 after day 50.
    assert found.data[0].median == pytest.approx(50 / 30.4375)


def test_labels_are_text_and_a_users_file_is_kept(tmp_path):
    phase23.analyze("stallard_select", FILES / "arm_names.csv", look=1, out=tmp_path)
    page = tmp_path / "analysis.html"
    assert "&lt;b&gt;[red]a|b" in page.read_text()
    assert "<b>[red]" not in page.read_text()
    page.write_text("my own notes")
    with pytest.raises(phase23.InputError, match="not written by phase23"):
        phase23.analyze("stallard_select", FILES / "arm_names.csv", look=1, out=tmp_path)
    assert page.read_text() == "my own notes"


def test_curves_numbers_at_risk_and_hazards():
    layout = Layout(1, [Column("time", "time"), Column("event", "binary")])
    columns = {"time": [1] * 6 + [3] * 4 + [4] * 2, "event": [1] * 10 + [0] * 2}
    data = TrialFile(columns, layout, None, FileOptions()).data
    curves, at_risk, hazards, _ = survival_exhibits(data, layout.columns[0], None)
    assert curves.marks[0].x == [0, 1, 3, 4]
    assert curves.marks[0].y == pytest.approx([1, 1 / 2, 1 / 6, 1 / 6])
    assert at_risk.rows == [["all", 12, 12, 12, 6, 6, 6, 6, 2, 2]]
    assert hazards.marks[0].x.tolist() == [0, 1, 1, 4]
    assert hazards.marks[0].y == pytest.approx([6 / 12, 6 / 12, 4 / 14, 4 / 14])


def test_wide_and_combining_characters_line_up():
    names = ["無効果", "Нулевая", "e\u0301", "H1", "試験" * 40]
    lines = text_table(Table("", ["名前", "n"], [[name, 7] for name in names])).splitlines()

    def width(line):
        wide = sum(unicodedata.east_asian_width(char) == "W" for char in line)
        return len(line) + wide - sum(map(bool, map(unicodedata.combining, line)))

    assert len({width(line) for line in lines if line[-1] in "7n-"}) == 1
    assert max(map(width, lines)) <= 80


def test_a_character_gets_an_installed_font_or_a_warning(monkeypatch, caplog):
    # DejaVu Sans lacks the script capital A, which matplotlib's STIX fonts have.
    stix = fonts.font_manager.findfont("STIXGeneral")
    monkeypatch.setattr(fonts.font_manager, "findSystemFonts", lambda: [stix])
    assert fonts.families_for("\U0001d49c", warn=True)[1:] == ["STIXGeneral"]
    assert caplog.text == ""
    plot.draw(Figure("", "", "", [Line([0, 1], [0, 1], "零効果")]), "png")
    assert "No installed font has the characters 効果零" in caplog.text
