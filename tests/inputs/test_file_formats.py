"""One trial gives one answer in every format and unit, however its dates are stored, its values
labelled and its columns split among files. Damage gives a refusal.

The expected data come from whole days, by integer arithmetic.
"""

import csv
import json
import sys
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyreadstat
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.stats import rankdata

import phase23
from phase23 import InputError
from phase23.inputs.trial_data import FileOptions, TrialFile
from phase23.inputs.trial_data.formats import workbook
from phase23.protocol.data import Column, Layout
from tests.support import DATA

LAYOUT = Layout(2, [Column("time", "time"), Column("event", "binary")])
DAYS = {"days": 1, "weeks": 7, "months": 30.4375, "years": 365.25}
START = date(2023, 12, 13)  # the 13th shows which number is the day
SPELLINGS = ["%Y-%m-%d", "%Y%m%d", "%d%b%Y", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%y", "%B %d, %Y"]
SMALL = {"arm": [0, 1, 1], "time": [3, 4.5, 6], "event": [1, 0, 1]}


def rows_of(columns):
    return list(map(list, zip(*columns.values(), strict=True)))


def delimited(delimiter):
    def write(columns, path):
        with path.open("w", newline="") as file:
            writer = csv.writer(file, delimiter=delimiter)
            writer.writerows([columns, *rows_of(columns)])

    return write


def write_sheets(sheets, path):
    book = openpyxl.Workbook()
    book.active.append(["A sheet about the data"])
    for name, columns in sheets.items():
        page = book.create_sheet(name)
        for row in [["Trial 7"], [], list(columns), *rows_of(columns)]:
            page.append(row)
    book.save(path)


def dataset_json(version):
    def write(columns, path):
        about, rows = [{"name": name} for name in columns], rows_of(columns)
        group = {"records": len(rows), "items": about, "itemData": rows}
        documents = {
            "1.0": [{"clinicalData": {"itemGroupData": {"IG.ADTTE": group}}}],
            "1.1": [{"records": len(rows), "columns": about, "rows": rows}],
            "lines": [{"records": len(rows), "columns": about}, *rows],
        }
        path.write_text("\n".join(json.dumps(one, default=str) for one in documents[version]))

    return write


def from_pandas(write, **options):
    return lambda columns, path: write(pd.DataFrame(columns), path, **options)


WRITERS = {
    "csv": delimited(","),
    "tsv": delimited("\t"),
    "xlsx": lambda columns, path: write_sheets({"ADTTE": columns}, path),
    "xpt": from_pandas(pyreadstat.write_xport),
    "dta": from_pandas(pyreadstat.write_dta),
    "sav": from_pandas(pyreadstat.write_sav),
    "parquet": from_pandas(pd.DataFrame.to_parquet),
    "json 1.0": dataset_json("1.0"),
    "json 1.1": dataset_json("1.1"),
    "ndjson": dataset_json("lines"),
}
if hasattr(pyreadstat, "write_sas7bdat"):  # only its later releases can write one
    WRITERS["sas7bdat"] = from_pandas(pyreadstat.write_sas7bdat)
FRAMES = {"pandas": pd.DataFrame, "arrow": pyarrow.table, "mapping": dict}


@pytest.fixture
def saved(tmp_path):
    def save(columns, form):
        if form in FRAMES:
            return FRAMES[form](columns)
        WRITERS[form](columns, tmp_path / "data")
        return tmp_path / "data"

    return save


def read(data, unit="days", **options):
    return TrialFile(data, LAYOUT, unit, FileOptions(**options))


def written(patients, shape, unit, spelling):
    arm, entry, days, event = np.transpose(patients)

    def dated(numbers, clock=""):
        found = [START + timedelta(int(number)) for number in numbers]
        return [one.strftime(spelling) + clock for one in found] if spelling else found

    ends = dated(entry + days)
    columns = {"TRTP": [("Placebo", "Drug")[one] for one in arm], "STARTDT": dated(entry)}
    flags = {"event": event.tolist()}
    return (
        columns
        | {
            "durations": flags | {f"time_{unit}": (days / DAYS[unit]).tolist()},
            "rounded": flags | {f"time_{unit}": (days / DAYS[unit]).round(3).tolist()},
            "dates": flags | {"time": ends},
            "times of day": flags | {"time": dated(entry + days, " 14:30:15")},
            "two dates": {
                "DTHDT": [end if one else None for end, one in zip(ends, event, strict=True)],
                "LSTALVDT": ends,
            },
            "adam": {
                "ADT": ends,
                "AVAL": ((days + 1) / DAYS[unit]).round(4).tolist(),
                "CNSR": (2 - 2 * event).tolist(),
            },
        }[shape]
    )


def since(origin, step):
    return lambda day: (day - origin) / step


# A few of each program's date formats, with the number that it stores, from its manual.
DAY, SECOND = timedelta(1), timedelta(seconds=1)
IN_DAYS, IN_SECONDS = (since(date(1960, 1, 1), step) for step in (DAY, SECOND))
SAS_FORMATS = dict.fromkeys(["DATE9.", "MONYY7.", "YYMMDDN8.", "JULIAN7.", "YYQ6."], IN_DAYS)
SAS_FORMATS |= dict.fromkeys(["DTDATE9.", "E8601DN10.", "MDYAMPM18.", "DATETIME22.3"], IN_SECONDS)
STORED_DATES = {
    "xpt": SAS_FORMATS,
    "sas7bdat": SAS_FORMATS,
    "dta": {
        **dict.fromkeys(["%td", "%tdDD/NN/CCYY", "%-tdMon_dd,_CCYY", "%dD_m_Y"], IN_DAYS),
        "%tcCCYY-NN-DD": lambda day: 1000 * IN_SECONDS(day),
        "%tC": lambda day: 1000 * (IN_SECONDS(day) + 27),  # the leap seconds since 1972
    },
    "sav": dict.fromkeys(
        ["DATE11", "ADATE10", "EDATE8", "JDATE7", "SDATE10", "MOYR8", "QYR8", "YMDHMS19"],
        since(date(1582, 10, 14), SECOND),
    ),
}
LABELS = {"TRTP": {"Placebo": "Placebo", "Drug": "Drug"}, "event": {0: "Alive", 1: "Dead"}}


def store(columns, form, path, draw):
    """With its dates as numbers in some format, and its values as labels on arbitrary codes."""
    columns, settings = dict(columns), {"variable_format": {}}
    for header, cells in columns.items():
        if any(isinstance(cell, date) for cell in cells):
            name, number = draw(st.sampled_from(list(STORED_DATES[form].items())))
            columns[header] = [number(cell) if cell else np.nan for cell in cells]
            settings["variable_format"][header] = name
        elif header in LABELS and form in ("dta", "sav") and draw(st.booleans()):
            codes = dict(zip(LABELS[header], draw(st.permutations([0, 1, 2])), strict=False))
            columns[header] = [codes[cell] for cell in cells]
            labels = {code: LABELS[header][cell] for cell, code in codes.items()}
            settings.setdefault("variable_value_labels", {})[header] = labels
    write = getattr(pyreadstat, f"write_{'xport' if form == 'xpt' else form}")
    write(pd.DataFrame(columns), path, **settings)


def split(columns, draw):
    """Into up to three parts. Each but the first has its rows in an order of its own."""
    count = len(columns["TRTP"])
    # ADaM's AVAL goes with the ADT and CNSR of its row.
    places = {header: draw(st.integers(0, 2)) for header in columns} | {"TRTP": 0}
    places |= {header: places["AVAL"] for header in ("ADT", "CNSR") if header in columns}
    parts = []
    for place in sorted(set(places.values())):
        order = draw(st.permutations(range(count))) if place else range(count)
        own = {header: cells for header, cells in columns.items() if places[header] == place}
        part = {header: [cells[row] for row in order] for header, cells in own.items()}
        parts.append(part | {"USUBJID": [f"S-{row}" for row in order]})
    return draw(st.permutations(parts))


def scattered(columns, form, folder, draw):
    """The files or frames of one trial. A workbook holds all the parts, each on its sheet."""
    parts = split(columns, draw) if draw(st.booleans()) else [columns]
    if form == "xlsx":
        write_sheets({f"Part {at}": part for at, part in enumerate(parts)}, folder / "book")
        return [folder / "book"]
    data = []
    for at, part in enumerate(parts):
        own_form, path = draw(st.sampled_from([form, "csv"])) if at else form, folder / str(at)
        if own_form in STORED_DATES:
            store(part, own_form, path, draw)
        elif own_form in WRITERS:
            WRITERS[own_form](part, path)
        data.append(FRAMES[own_form](part) if own_form in FRAMES else path)
    return data


PATIENT = st.tuples(st.integers(0, 1), st.integers(0, 25), st.integers(1, 12), st.integers(0, 1))
SHAPES = ["durations", "rounded", "dates", "times of day", "two dates", "adam"]


@pytest.mark.parametrize("form", [*WRITERS, *FRAMES])
@settings(max_examples=25, phases=[Phase.generate])  # to shrink takes minutes
@given(
    patients=st.lists(PATIENT, min_size=3, max_size=25),
    shape=st.sampled_from(SHAPES),
    units=st.tuples(*[st.sampled_from(list(DAYS))] * 2),
    spelling=st.none() | st.sampled_from(SPELLINGS),
    cut=st.integers(0, 40),
    choices=st.data(),
)
def test_one_trial_gives_one_answer(tmp_path, form, patients, shape, units, spelling, cut, choices):
    patients = [(0, 0, 9, 1), (1, 0, 4, 0), *patients]
    columns = written(patients, shape, units[0], spelling)
    file = read(scattered(columns, form, tmp_path, choices.draw), units[1])
    data = file.cut(file.moment(START + timedelta(cut), "--at"))

    arm, entry, days, event = np.transpose([one for one in patients if one[1] <= cut])
    followed = np.minimum(days, cut - entry)
    assert data.arm.tolist() == arm.tolist()
    assert data.columns["event"].tolist() == (event * (followed == days)).tolist()
    # Tests of survival times go by their order, ties included.
    assert rankdata(data.columns["time"]).tolist() == rankdata(followed).tolist()
    in_days = data.columns["time"] * DAYS[units[1]]
    assert in_days == pytest.approx(followed + (shape == "adam"), abs=0.2)


@pytest.mark.parametrize(
    ("write", "name"), [(pyreadstat.write_sav, "DTIME12"), (pyreadstat.write_xport, "TIME12.")]
)
def test_a_stored_duration_keeps_its_length(tmp_path, write, name):
    frame = pd.DataFrame(SMALL | {"time": np.multiply([7, 14, 21], 86_400)})
    write(frame, tmp_path / "data", variable_format={"time": name})
    assert read(tmp_path / "data", "weeks").data.columns["time"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "per_year", "days"),
    [("%tw", 52, [7, 14]), ("%tm", 12, [31, 60]), ("%tq", 4, [91, 182]), ("%th", 2, [182, 366])],
)
def test_statas_periods_stand_for_their_first_days(tmp_path, name, per_year, days):
    frame = pd.DataFrame(SMALL | {"entry": (2024 - 1960) * per_year + np.arange(3)})
    pyreadstat.write_dta(frame, tmp_path / "data", variable_format={"entry": name})
    assert read(tmp_path / "data").data.columns["entry"].tolist() == [0, *days]


def test_analyze_takes_a_data_frame():
    path = DATA / "files" / "adtte_days.csv"
    frame = pd.read_csv(path, parse_dates=["STARTDT", "ADT"], index_col="USUBJID")
    frame = frame.astype({"TRTP": "category", "CNSR": "Int64"})
    found = phase23.analyze("group_sequential", frame, at=datetime(2024, 7, 1))
    assert found.statistics["z"] == pytest.approx(3.882599, abs=1e-6)  # R's survdiff
    for data, cause in ((7, "must be the path"), ({"arm": [0], "time": [1, 2]}, "one length")):
        with pytest.raises(InputError, match=cause):
            phase23.analyze("group_sequential", data)


def test_a_frames_own_types_keep_their_meaning():
    single = pd.DataFrame(SMALL).assign(time=np.float32([0.1, 0.2, 0.3]))
    assert read(single).data.columns["time"].tolist() == [0.1, 0.2, 0.3]
    spans = pd.DataFrame(SMALL).assign(time=pd.to_timedelta([7, 14, 21], "D"))
    assert read(spans, "weeks").data.columns["time"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_say_what_the_codes_mean(tmp_path, write):
    frame = pd.DataFrame(SMALL | {"arm": [1, 0, 0], "event": [0, 1, 0]})
    labels = {"arm": {0: "Drug", 1: "Placebo"}, "event": {0: "Dead", 1: "Alive"}}
    write(frame, tmp_path / "data", variable_value_labels=labels)
    data = read(tmp_path / "data").data
    assert (data.labels, data.arm.tolist()) == (["Placebo", "Drug"], SMALL["arm"])
    assert data.columns["event"].tolist() == SMALL["event"]


def test_a_sas_files_code_page_is_found_or_can_be_named(saved):
    path = saved(SMALL | {"arm": ["Placebo", "Drug", "Drug"]}, "xpt")
    path.write_bytes(path.read_bytes().replace(b"Drug", b"Dr\xfcg"))
    for encoding, label in ((None, "Drüg"), ("latin-1", "Drüg"), ("cp1251", "Drьg")):
        assert read(path, encoding=encoding).data.labels[1] == label
    with pytest.raises(InputError, match="not the name of an encoding"):
        read(path, encoding="base64")


def test_a_transport_file_with_two_data_sets_is_refused(saved):
    path = saved(SMALL, "xpt")
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(InputError, match="several data sets"):
        read(path)


@pytest.mark.parametrize("form", sorted(WRITERS.keys() & {"xpt", "sas7bdat", "dta", "sav"}))
@pytest.mark.parametrize("count", [8, 9])
def test_no_row_is_lost_between_chunks(saved, monkeypatch, form, count):
    monkeypatch.setattr("phase23.inputs.trial_data.formats.readstat._CHUNK", 4)
    columns = {"arm": [0] * count, "time": list(range(count)), "event": [1] * count}
    assert read(saved(columns, form)).data.columns["time"].tolist() == columns["time"]


def test_sas_dates_need_no_format(saved):
    days = (date(2024, 1, 1) - date(1960, 1, 1)).days
    file = read(saved(SMALL | {"STARTDT": [days, days + 1, days + 9]}, "xpt"))
    assert file.cut(file.moment("2024-01-03", "--at")).columns["time"].tolist() == [2, 1]


def test_a_decimal_comma_does_not_change_a_stored_number(saved):
    path = saved(SMALL | {"time": [1.234, "2,5", 3]}, "xlsx")
    assert read(path, decimal="comma").data.columns["time"].tolist() == [1.234, 2.5, 3]


def test_two_sheets_that_would_do_need_a_choice(tmp_path):
    versions = dict.fromkeys(["March", "June"], SMALL | {"id": [1, 2, 3]})
    write_sheets(versions | {"Sites": {"id": [3, 2, 1], "site": list("ABA")}}, tmp_path / "data")
    with pytest.raises(InputError, match=r"March, June and Sites .*--sheet"):
        read(tmp_path / "data")
    assert read(tmp_path / "data", sheet="june").data.rows.tolist() == [4, 5, 6]
    joined = read(tmp_path / "data", sheet="June,Sites", where=[("site", ["A"])])
    assert joined.data.rows.tolist() == [4, 6]
    with pytest.raises(InputError, match="--sheet July"):
        read(tmp_path / "data", sheet="June,July")


def edited(path, old, new):
    """A workbook with its XML changed."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    # openpyxl writes an empty element in either way, by whether it finds lxml.
    parts = {name: content.replace(b"<v></v>", b"<v />") for name, content in parts.items()}
    assert any(old in content for content in parts.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new))
    return path


def test_a_formula_gives_its_saved_value_and_is_never_run(saved):
    path = saved(SMALL | {"time": [3, "=1+1", 6]}, "xlsx")
    with pytest.raises(InputError, match="row 5, column time: the formula has no saved value"):
        read(path)
    edited(path, b"</f><v />", b"</f><v>9</v>")
    assert read(path).data.columns["time"].tolist() == [3, 9, 6]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"</sheetData>", b" " * 2**20 + b"</sheetData>", "unpacks to 2 MB"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "entities"),
        (b'<row r="6"', b'<row r="2000000000"', "past Excel's last"),
        (b"</sheetData>", b"", "damaged"),
    ],
    ids=["oversized", "entities", "far row", "broken"],
)
def test_an_unsound_workbook_is_refused(saved, monkeypatch, old, new, cause):
    monkeypatch.setattr(workbook, "MAX_MEGABYTES", 1)
    monkeypatch.setattr(workbook, "LAST_ROW", 1000)
    with pytest.raises(InputError, match=cause):
        read(edited(saved(SMALL, "xlsx"), old, new))


@pytest.mark.parametrize("form", [one for one in WRITERS if one not in ("csv", "tsv")])
def test_a_file_that_is_cut_short_never_loses_patients_in_silence(saved, form):
    path = saved({name: column * 9 for name, column in SMALL.items()}, form)
    content = path.read_bytes()
    for lost in (9, 80, 160, len(content) // 2):
        path.write_bytes(content[:-lost])
        with pytest.raises(InputError, match=r"data: .*(damaged|Dataset-JSON)"):
            read(path)


@pytest.mark.parametrize("form", ["parquet", "dta", "xpt", "xlsx", "csv", "json 1.1", "pandas"])
def test_too_many_rows_are_refused(saved, monkeypatch, form):
    monkeypatch.setattr("phase23.inputs.trial_data.sheet.MAX_ROWS", 2)
    with pytest.raises(InputError, match="more rows than the limit"):
        read(saved(SMALL, form))


def test_a_missing_library_is_named_with_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"SAS transport.*pyreadstat.*phase23\[files\]"):
        read(DATA / "files" / "adtte.xpt")
