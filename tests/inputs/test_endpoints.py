"""Several endpoints, and ADaM's conventions. Expected values are calendar arithmetic."""

from datetime import date, timedelta

import numpy as np
import pytest

from phase23 import InputError
from phase23.inputs.trial_data import FileOptions, TrialFile
from phase23.protocol.data import Column, Layout
from phase23.results.analysis import arm_counts

NAN = np.nan
RESPONSE = Column("response", "binary", pending=True, delay=20, endpoint="response")


def survival(name):
    return [
        Column(name, "time", event=f"{name}_event", endpoint=name),
        Column(f"{name}_event", "binary", endpoint=name),
    ]


LAYOUT = Layout(2, [RESPONSE, *survival("pfs"), *survival("os"), Column("marker", "binary")])
WIDE = {
    "id": ["a", "b", "c", "d"],
    "arm": [0, 1, 1, 0],
    "entry": [0, 10, 30, 45],
    "response": [1, 0, 1, NAN],
    "pfs": [40, 15, 25, 5],
    "pfs_event": [1, 1, 0, 0],
    "os": [60, 15, 25, 5],
    "os_event": [1, 1, 0, 0],
    "marker": [1, 0, 0, 1],
}
AT_40 = {
    "entry": [0, 10, 30],
    "response": [1, 0, NAN],
    "pfs": [40, 15, 10],
    "pfs_event": [1, 1, 0],
    "os": [40, 15, 10],
    "os_event": [0, 1, 0],
    "marker": [1, 0, 0],
}


def day(number):
    return date(2024, 1, 1) + timedelta(int(number))


def read(frame, layout=LAYOUT, unit="days", **options):
    return TrialFile(frame, layout, unit, FileOptions(**options))


def changed(*without, **columns):
    return {name: one for name, one in WIDE.items() if name not in without} | columns


def ends(name, where=(0, 1)):
    rows = zip(WIDE["entry"], WIDE[name], WIDE[f"{name}_event"], strict=True)
    return [day(entry + time) if event in where else None for entry, time, event in rows]


def long(codes=("RESPONSE", "PFS", "OS"), first_day=0):
    rows = []
    for at, patient in enumerate(WIDE["id"]):
        start = day(WIDE["entry"][at])
        own = [patient, WIDE["arm"][at], WIDE["marker"][at]]
        rows.append([*own, "WEIGHT", None, None, 70, None])
        if not np.isnan(WIDE["response"][at]):
            rows.append([*own, codes[0], None, start + timedelta(20), WIDE["response"][at], None])
        for name, code in zip(("pfs", "os"), codes[1:], strict=True):
            cnsr = (1 - WIDE[f"{name}_event"][at]) * (at - 1)  # 1 and 2 are reasons
            rows.append([*own, code, start, ends(name)[at], WIDE[name][at] + first_day, cnsr])
    headers = ["USUBJID", "TRTP", "marker", "PARAMCD", "STARTDT", "ADT", "AVAL", "CNSR"]
    return dict(zip(headers, map(list, zip(*rows, strict=True)), strict=True))


def without_row(columns, row):
    return {name: one[:row] + one[row + 1 :] for name, one in columns.items()}


def with_cell(columns, name, row, value):
    return columns | {name: [*columns[name][:row], value, *columns[name][row + 1 :]]}


DATED = list(map(day, WIDE["entry"]))
FORMS = {
    "wide": (WIDE, {}),
    "os_time": (changed("os", os_time=WIDE["os"]), {}),
    "os_weeks": (changed("os", "entry", os_weeks=np.divide(WIDE["os"], 7), entry=DATED), {}),
    "censoring": (
        changed("os_event", "pfs_event", os_cnsr=[0, 0, 1, 2], pfs_censored=list("NNYY")),
        {},
    ),
    "dates": (changed(entry=DATED, os=ends("os"), pfs=ends("pfs")), {}),
    "dates of event and contact": (
        changed(
            *("os", "os_event", "pfs", "pfs_event"),
            entry=DATED,
            death_date=ends("os", [1]),
            progression=[day(40), None, None, None],
            last_contact=ends("os"),
        ),
        {"columns": {"pfs_event_date": "progression,death_date"}},
    ),
    "long, by name": (long(), {}),
    "long, by option": (
        long(["ORR", "PFSINV", "OS"]),
        {"columns": {"response": "ORR", "pfs": "PFSINV"}},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_every_endpoint_whole_and_cut(form):
    columns, options = FORMS[form]
    file = read(columns, **options)
    cut = file.cut(file.moment(40 if file.clock.origin is None else day(40), "--at"))
    assert file.data.arm.tolist() == WIDE["arm"]
    for name, expected in AT_40.items():
        np.testing.assert_allclose(file.data.columns[name], WIDE[name], err_msg=name)
        np.testing.assert_allclose(cut.columns[name], expected, err_msg=name)
    control, treated = arm_counts(cut, LAYOUT)
    assert {name: one.events for name, one in control.survival.items()} == {"pfs": 1, "os": 0}
    assert (control.pending, treated.pending, control.events) == (0, 1, None)


def test_rows_of_other_parameters_are_counted_as_left_out():
    assert read(long()).remarks.left_out == {"PARAMCD WEIGHT is no endpoint of the design": 4}


def test_a_cut_counts_the_first_day_as_the_file_does():
    file = read(long(first_day=1))
    cut = file.cut(file.moment(day(40), "--at"))
    assert cut.columns["pfs"].tolist() == cut.columns["os"].tolist() == [41, 16, 11]
    assert cut.columns["pfs_event"].tolist() == [1, 1, 0]


def test_the_date_of_an_assessment_outranks_the_planned_delay():
    file = read(with_cell(with_cell(long(), "ADT", 1, day(41)), "ADT", 9, day(39)))
    np.testing.assert_equal(file.cut(file.moment(day(40), "--at")).columns["response"], [NAN, 0, 1])


@pytest.mark.parametrize(
    ("columns", "headers"),
    [([RESPONSE], {"value": "response"}), (survival("os"), {"time": "os", "event": "os_event"})],
)
def test_the_plain_headers_serve_for_one_endpoint(columns, headers):
    plain = {"arm": WIDE["arm"]} | {header: WIDE[name] for header, name in headers.items()}
    found = read(plain, Layout(2, columns)).data.columns
    np.testing.assert_equal(found, {name: np.array(WIDE[name]) for name in headers.values()})


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (changed("os", time=WIDE["os"]), "no column 'os'"),
        (changed(os_cnsr=[0, 0, 0, 1]), "row 3, column os_cnsr: this contradicts os_event"),
        (without_row(long(), 3), "no row for patient a, .* needs a row with OS"),
        (with_cell(long(), "PARAMCD", 0, "OS"), "row 4, column USUBJID: .* in row 1 too"),
        (with_cell(long(), "TRTP", 3, 1), "row 4, column TRTP: row 2 has 0"),
        (long(["ORR", "PFS", "OS"]), "--column response=CODE"),
        (long() | {"AVALU": ["MONTHS"] * 15}, "in days by the dates.* in months by AVALU"),
        (long() | {"AVAL": [1] * 15}, "not the time from entry to ADT.*--ignore ADT"),
        (changed(entry=[0, None, 1, 2]), "missing.*\n--ignore entry"),
    ],
)
def test_a_file_that_contradicts_itself_is_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        read(columns)


def test_one_parameter_with_another_name_is_a_question():
    columns = {"TRTP": [0, 1], "PARAMCD": ["PFS"] * 2, "AVAL": [3, 4], "CNSR": [0, 1]}
    with pytest.raises(InputError, match=r"PARAMCD is PFS.*--column os=PFS"):
        read(columns, Layout(2, survival("os")))
    data = read(columns, Layout(2, survival("os")), columns={"os": "PFS"}).data
    assert data.columns["os"].tolist() == [3, 4]


def test_without_adt_a_doubt_about_the_first_day_is_a_question_where_it_matters():
    columns = {"TRTP": [0, 1], "STARTDT": DATED[:2], "AVAL": [30, 40], "CNSR": [0, 0]}
    file = read(columns | {"AVALU": ["days"] * 2}, Layout(2, survival("os")))
    assert file.cut(file.moment(day(28), "--at")).columns["os"].tolist() == [29, 19]
    with pytest.raises(InputError, match="--first-day 1 or 0"):
        file.cut(file.moment(day(29), "--at"))
    for first in (0, 1):
        file = read(columns, Layout(2, survival("os")), time_unit="days", first_day=first)
        assert file.cut(file.moment(day(29), "--at")).columns["os_event"].tolist() == [first, 0]


@pytest.mark.parametrize(
    ("arm", "names", "options", "numbers", "labels"),
    [
        (["Z", "SOC", "A"], ["Z", "A"], {}, [1, 0, 2], ["SOC", "Z", "A"]),
        (["SOC", "A", "A"], ["Z", "A"], {}, [0, 2, 2], ["SOC", "Z", "A"]),
        ([2, 0, 1], ["Z", "A"], {}, [2, 0, 1], ["0", "Z", "A"]),
        ([2, 0, 1], [], {"arms": ["2", "1"]}, [1, 0, 2], ["0", "2", "1"]),
        (["x", "y", "z"], ["Z", "A"], {"arms": ["y", "x"]}, [2, 1, 0], ["z", "y", "x"]),
        (["0.5 mg", "0 mg", "0.25 mg"], [], {}, [2, 0, 1], ["0 mg", "0.25 mg", "0.5 mg"]),
        ([10, 2.5, 0], [], {}, [2, 1, 0], ["0", "2.5", "10"]),
    ],
)
def test_arms_take_the_order_of_the_option_the_spec_or_the_dose(
    arm, names, options, numbers, labels
):
    data = read({"arm": arm, "value": [0, 1, 1]}, Layout(3, [RESPONSE], names), **options).data
    assert (data.arm.tolist(), data.labels) == (numbers, labels)


@pytest.mark.parametrize(
    ("arm", "options", "cause"),
    [
        (["placebo", "low", "high"], {}, "the spec names Z and A"),
        (["placebo", "Z", "A"], {"arms": ["A", "Z"]}, "contradicts the spec"),
        (["placebo", "Z", "B"], {}, "row 3, column arm: unknown arm"),
    ],
)
def test_arms_that_are_not_the_specs_are_refused(arm, options, cause):
    with pytest.raises(InputError, match=cause):
        read({"arm": arm, "value": [0, 1, 1]}, Layout(3, [RESPONSE], ["Z", "A"]), **options)


def test_strata_are_the_combinations_of_their_columns():
    file = read(changed(site=["x", "Y", "y", "X"], sex=[1, 1, 2, 1.0]), strata=["site", "sex"])
    assert file.data.stratum.tolist() == [0, 1, 2, 0]
    assert file.cut(file.moment(10, "--at")).stratum.tolist() == [0, 1]
    with pytest.raises(InputError, match="row 2, column site: every patient needs a stratum"):
        read(changed(site=["x", None, "y", "x"]), strata=["site"])


def test_a_parameters_code_may_differ_in_case():
    data = read(with_cell(long(), "PARAMCD", 5, "response")).data
    np.testing.assert_equal(data.columns["response"], WIDE["response"])


def test_a_change_from_baseline_or_the_value_must_be_chosen():
    layout = Layout(2, [Column("score", "number", pending=True, endpoint="score")])
    columns = {"USUBJID": list("aabb"), "TRTP": [0, 0, 1, 1], "PARAMCD": ["SCORE", "BMI"] * 2}
    columns |= {"AVAL": [20, 25, 30, 26], "CHG": [-1, 0, 2, 0]}
    with pytest.raises(InputError, match="--column score=SCORE:AVAL or --column score=SCORE:CHG"):
        read(columns, layout)
    for choice, values in (("SCORE:CHG", [-1, 2]), ("CHG", [-1, 2]), ("BMI:AVAL", [25, 26])):
        file = read(columns, layout, columns={"score": choice})
        assert file.data.columns["score"].tolist() == values


def test_aval_may_count_days_between_dates_that_have_times_of_day():
    columns = {"TRTP": [0, 1], "STARTDT": ["2024-01-01 23:00", "2024-01-01 01:00"]}
    columns |= {"ADT": ["2024-01-10 01:00", "2024-01-20 23:00"], "AVAL": [10, 20], "CNSR": [0, 0]}
    file = read(columns, Layout(2, survival("os")), "weeks")
    cut = file.cut(file.moment("2024-01-10", "--at"))
    assert (cut.columns["os"] * 7).tolist() == pytest.approx([10, 10])
    assert cut.columns["os_event"].tolist() == [1, 0]


def test_a_patient_who_is_lost_is_not_pending():
    layout = Layout(1, [RESPONSE, Column("lost", "binary", optional=True)])
    data = read({"value": [1, None, None], "lost": [0, 0, 1]}, layout).data
    assert arm_counts(data, layout)[0].pending == 1
