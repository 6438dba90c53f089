"""The data reader. Expected values are the literal columns below, and calendar arithmetic."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phase23 import InputError
from phase23.inputs.trial_data import FileOptions, TrialFile
from phase23.protocol.data import TIME_TOLERANCE, Column, Layout

LAYOUT = Layout(
    2,
    [
        Column("time", "time"),
        Column("event", "binary"),
        Column("outcome", "category", ["no_control", "local_control"], pending=True, delay=5),
    ],
)
CLEAN = """\
id,arm,entry,time,event,outcome
a,0,0,30.5,1,no_control
b,1,3,2.25,1,
c,1,14,26,0,local_control
d,0,37,3,0,
"""
EXPECTED = {
    "entry": [0, 3, 14, 37],
    "time": [30.5, 2.25, 26, 3],
    "event": [1, 1, 0, 0],
    "outcome": [0, np.nan, 1, np.nan],
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return TrialFile(path, LAYOUT, "days", FileOptions(**options))

    return read


def recoded(column, values, header=None, text=CLEAN):
    rows = [line.split(",") for line in text.splitlines()]
    at = rows[0].index(column)
    for row, value in zip(rows, [header or column, *values], strict=True):
        row[at] = str(value)
    return "".join(",".join(row) + "\n" for row in rows)


def dated(form, start=date(2024, 1, 1)):
    days = [start + timedelta(day) for day in EXPECTED["entry"]]
    return recoded("entry", [day.strftime(form) for day in days])


def numbered(text, header):
    lines = text.splitlines()
    return "\n".join([header + lines[0], *(f'"{n}",{line}' for n, line in enumerate(lines[1:], 1))])


SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.replace("\na,", "\né,").encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted decimal commas": CLEAN.replace("30.5", '"30,5"').replace("2.25", '"2,25"'),
    "title and empty rows": "Trial 7, cut 2,,,,,\n\n" + CLEAN.replace("\nc", "\n,,,,,\n\nc"),
    "write.csv": numbered(CLEAN, '"",'),
    "write.table": numbered(recoded("outcome", ["no_control", "NA", "local_control", "NA"]), ""),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "headers": CLEAN.replace("arm,entry,time,event", " ARM , Entry,Time,E vent"),
    "yes and no": recoded("event", ["Yes", "y", "NO", "no"]),
    "true and false": recoded("event", ["TRUE", "True", "FALSE", "0.0"]),
    "missing": recoded("outcome", ["No Control", "NA", "LOCAL-CONTROL", "."]),
    "labels": recoded("arm", ["Placebo", "Drug", "drug", "placebo"]),
    "adam": recoded("event", [0, 0, 1, 2], "CNSR", CLEAN.replace("time", "time_days")),
    "iso dates": dated("%Y-%m-%d"),
    "iso with a clock": dated("%Y-%m-%dT00:00:00"),
    "compact dates": dated("%Y%m%d"),
    "sas dates": dated("%d%b%Y").upper(),
    "excel dates": dated("%d-%b-%y"),
    "dotted dates": dated("%d.%m.%Y"),
    "day first, shown by the 15th": dated("%d/%m/%Y"),
    "month first, shown by the 15th": dated("%m/%d/%Y"),
    "month in words": dated("%B %d %Y"),
}
DOUBTFUL_DATES = recoded("entry", ["01/03/2024", "04/03/2024", "01/04/2024", "07/04/2024"])


def assert_clean(data):
    assert data.arm.tolist() == [0, 1, 1, 0]
    for name, values in EXPECTED.items():
        np.testing.assert_allclose(data.columns[name], values, atol=1e-9)


@pytest.mark.parametrize("form", SAME)
def test_each_way_of_saving_gives_the_clean_data(read, form):
    assert_clean(read(SAME[form]).data)


@pytest.mark.parametrize(
    ("content", "flag", "options"),
    [
        (recoded("event", [2, 2, 1, 1]), "--code event", {"codes": {"event": "2"}}),
        (
            recoded("event", [0, 0, 1, 1], "cens"),
            "--column event",
            {"columns": {"event": "cens"}, "codes": {"event": "0"}},
        ),
        (recoded("arm", "BAAB"), "--control", {"control": "b"}),
        (recoded("arm", [1, 2, 2, 1]), "--control", {"control": "1"}),
        (recoded("arm", [0, 1, 1, 0], "trt"), "--column arm", {"columns": {"arm": "trt"}}),
        (recoded("time", ['"30,500"', '"2,250"', 26, 3]), "--decimal", {"decimal": "comma"}),
    ],
)
def test_a_doubt_stops_the_reading_and_the_named_option_settles_it(read, content, flag, options):
    with pytest.raises(InputError, match=flag):
        read(content)
    assert_clean(read(content, **options).data)


def test_a_code_page_shows_however_late_in_the_file(read, monkeypatch):
    monkeypatch.setattr("phase23.inputs.trial_data.formats.delimited._BLOCK", 100)
    text = recoded("arm", ["Placebo", "Placebo", "Placebo", "10 µg"])
    for encoding in ("utf-8", "cp1252", "utf-16-le"):
        assert read(text.encode(encoding)).data.labels == ["Placebo", "10 µg"]


def test_day_against_month_needs_the_order(read):
    with pytest.raises(InputError, match="--date-order dmy or mdy"):
        read(DOUBTFUL_DATES)
    assert read(DOUBTFUL_DATES, date_order="dmy").data.columns["entry"].tolist() == [0, 3, 31, 37]
    assert read(DOUBTFUL_DATES, date_order="mdy").data.columns["entry"].tolist() == [0, 91, 1, 183]


@pytest.mark.parametrize(
    ("content", "place", "cause"),
    [
        (recoded("time", [1, -2, 3, 4]), "row 3, column time", "negative"),
        (recoded("time", [1, 2, "NA", 4]), "row 4, column time", "missing"),
        (recoded("time", [1, 2, 3, "inf"]), "row 5, column time", "a number"),
        (recoded("time", [1.5, '"2,5"', 3, 4]), "row 3, column time", "a number"),
        (recoded("event", [0, 1, 1, 7]), "row 5, column event", "0 or 1"),
        (recoded("arm", [0, 1, 2, 0]), "row 4, column arm", "unknown arm"),
        (recoded("arm", ["control", "new", "new", "nwe"]), "row 5, column arm", "unknown arm"),
        (recoded("id", "abad"), "row 4, column id", "row 2"),
        (recoded("outcome", [1, 2, 1, 2]), "row 2, column outcome", "no_control or local_control"),
        (recoded("time", ["2024-01-09"] * 4, text=dated("%F")), "row 4, column time", "before"),
        (CLEAN.replace("30.5", "30,5"), "row 2", "decimal comma"),
        (recoded("time", [45396] * 4, text=dated("%F")), "row 2, column time", "serial"),
        (recoded("id", ["OS", "OS", "OS", "PFS"], "PARAMCD"), "row 5, column PARAMCD", "one"),
        (recoded("id", [0, 0, 1, 0], "CNSR"), "row 5, column CNSR", "contradicts"),
        ("arm;time;event;outcome\n0;336;1;\n1;1.791;0;", "row 3, column time", "thousands"),
        (CLEAN + "Total,4\n", "row 6", "2 cells"),
        (CLEAN.replace("1,no_control", '1,"no_control'), "row 2", "not closed"),
        (CLEAN.splitlines()[0], "data.csv", "no patients"),
        (b"PK\x03\x04....", "data.csv", "Excel"),
    ],
)
def test_a_bad_row_is_refused_with_its_place(read, content, place, cause):
    with pytest.raises(InputError, match=f"{place}: .*{cause}"):
        read(content)


def test_an_empty_cell_of_a_single_column_is_never_lost(tmp_path):
    path, layout = tmp_path / "data.csv", Layout(1, [Column("value", "binary", pending=True)])
    path.write_text('value\n1\n""\nNA\n0\n\n')
    values = TrialFile(path, layout, None, FileOptions()).data.columns["value"]
    np.testing.assert_equal(values, [1, np.nan, np.nan, 0])
    path.write_text("value\n1\n\n0\n")
    with pytest.raises(InputError, match=r"row 3: .*Write NA"):
        TrialFile(path, layout, None, FileOptions())


def test_a_cut_leaves_what_was_known_then_and_says_what_it_left_out(read):
    file = read(dated("%F"))
    data = file.cut(file.moment("2024-01-18", "--at"))
    assert data.at == 17
    assert data.columns["time"].tolist() == [17, 2.25, 3]
    assert data.columns["event"].tolist() == [0, 1, 0]
    np.testing.assert_equal(data.columns["outcome"], [0, np.nan, np.nan])
    assert "1 patient(s) entered later" in file.remarks.notes[-1]


def test_adam_times_are_converted_from_their_stated_unit(read):
    text = "USUBJID,TRTP,AVAL,AVALU,CNSR,outcome\n1,Placebo,2,WEEKS,0,\n2,Drug,3,WEEKS,1,\n"
    assert read(text).data.columns["time"].tolist() == [14, 21]


PATCHES = st.binary(max_size=5) | st.text('",;\t\n.-/ 019eNA', max_size=6).map(str.encode)


@settings(max_examples=500)
@given(st.sampled_from(list(SAME.values())), st.integers(0, 200), st.integers(0, 12), PATCHES)
def test_any_damage_gives_sound_data_or_a_clear_error(read, content, start, length, patch):
    content = content if isinstance(content, bytes) else content.encode()
    try:
        data = read(content[:start] + patch + content[start + length :]).data
    except InputError as error:
        source = str(error)
    else:
        source = data.source
        assert set(data.arm) | set(data.columns["event"]) <= {0, 1}
        assert (data.columns["time"] >= 0).all()
    assert "data.csv" in source


@given(
    st.lists(st.tuples(st.floats(0, 1e6), st.booleans()), min_size=1, max_size=20),
    st.sampled_from(",;\t"),
)
def test_every_row_comes_back_as_it_was_written(read, rows, delimiter):
    lines = [["arm", "time", "event", "outcome"], *(["0", repr(t), str(e), ""] for t, e in rows)]
    columns = read("\n".join(map(delimiter.join, lines)), time_unit="days").data.columns
    times, events = np.transpose(rows)
    assert columns["event"].tolist() == events.tolist()
    # Each link in a run of near ties moves a time by at most the stated tolerance.
    assert np.abs(columns["time"] - times).max() <= len(rows) * TIME_TOLERANCE * times.max()
