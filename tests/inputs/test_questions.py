"""A doubt that can change the decision is a refusal, and the option that it names settles it."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from phase23 import InputError
from phase23.inputs.trial_data import FileOptions, TrialFile
from phase23.output.saved_trials import INDEX, trial_files
from phase23.protocol.data import ENTRY, AnalysisOptions, Column, ExampleTrial, Layout
from phase23.protocol.exhibits import Table
from tests.support import design

NAN = np.nan
SURVIVAL = Layout(2, [Column("time", "time"), Column("event", "binary")])
BINARY = Layout(1, [Column("value", "binary", pending=True, delay=5)])
TRIAL = {"arm": [0, 1, 1, 0], "time": [3, 4, 5, 6], "event": [1, 0, 1, 0]}
DATES = [date(2024, 1, day) for day in (1, 2, 3, 4)]
ADAM = {"TRTP": TRIAL["arm"], "STARTDT": DATES, "AVAL": TRIAL["time"], "CNSR": [0, 1, 0, 1]}
ENDS = [start + timedelta(days) for start, days in zip(DATES, TRIAL["time"], strict=True)]
DEATHS = {"arm": TRIAL["arm"], "entry": DATES, "last_contact": ENDS}
DEATHS |= {"DTHDT": [ENDS[0], None, ENDS[2], None]}


def read(frame, layout=SURVIVAL, unit="days", **options):
    return TrialFile(frame, layout, unit, FileOptions(**options)).data


def with_another(**flags):
    return {name: [*cells, cells[0]] for name, cells in TRIAL.items()} | flags


@pytest.mark.parametrize(
    ("columns", "asked", "answer"),
    [
        (with_another(ITTFL=list("YYYYN")), "--where ITTFL=Y", {"where": [("ITTFL", "Y")]}),
        (with_another(SAFFL=[1, 1, 1, 1, 0]), "--where SAFFL=1", {"where": [("SAFFL", "1")]}),
        (with_another(ANL01FL=[*"YYYY", ""]), "--where ANL01FL=Y", {"where": [("ANL01FL", "Y")]}),
        (TRIAL | {"FASFL": list("YYYN")}, "--ignore FASFL", {"ignore": ["FASFL"]}),
        (TRIAL | {"event": ["Y", "", "Y", ""]}, "--blank event=no", {"blanks": {"event": "no"}}),
        (TRIAL | {"event": [1, 0, 2, 3]}, "--code event=", {"codes": {"event": "1,2"}}),
        (TRIAL | {"entry": [45299, 45300, 45301, 45302]}, "--ignore entry", {"ignore": ["entry"]}),
        (ADAM, "--time-unit", {"time_unit": "days"}),
        (
            ADAM | {"ADT": [*ENDS[:3], date(2024, 6, 1)]},
            "--ignore ADT",
            {"ignore": ["ADT", "entry"]},
        ),
        (ADAM | {"ADT": ENDS, "CNSR": [1, 2, 1, 2]}, "--code event=", {"codes": {"event": "1"}}),
        (
            DEATHS | {"progression_date": ENDS},
            "--column event_date=DTHDT",
            {"columns": {"event_date": "DTHDT"}},
        ),
    ],
)
def test_the_named_option_gives_the_plain_trial(columns, asked, answer):
    with pytest.raises(InputError, match=asked):
        read(columns)
    data = read(columns, **answer)
    assert [data.columns[name].tolist() for name in ("time", "event")] == [*TRIAL.values()][1:]


def test_flags_narrower_than_the_intent_to_treat_raise_no_question():
    flags = {"ITTFL": ["Y"] * 4, "SAFFL": list("YYNY"), "ANL01FL": ["Y"] * 4, "ANL02FL": [*"YNNN"]}
    assert len(read(TRIAL | flags).arm) == 4


def test_a_code_against_adams_convention_needs_both_sides():
    columns = ADAM | {"ADT": ENDS, "CNSR": TRIAL["event"]}
    with pytest.raises(InputError, match="--code censored=0"):
        read(columns, codes={"event": "1"})
    assert read(columns, codes={"censored": "0"}).columns["event"].tolist() == TRIAL["event"]


def test_a_condition_keeps_each_number_that_it_lists_and_no_slip():
    columns = TRIAL | {"group": [0, 1, 2, 1]}
    assert read(columns, where=[("group", ["1", "0"])]).columns["time"].tolist() == [3, 4, 6]
    with pytest.raises(InputError, match="no row has 22"):
        read(columns, where=[("group", ["1", "22"])])


@pytest.mark.parametrize(
    ("cells", "codes", "expected"),
    [
        (["CR", "PR", "SD", "NE", ""], {"value": "CR"}, [1, 0, 0, 0, NAN]),
        (["Partial Response", "Stable Disease", "PD"], {"value": "CR,PR"}, [1, 0, 0]),
        (["SD", "PD", "NE"], {"value": "CR,PR"}, [0, 0, 0]),
        ([0, 1, 2, 3, 4], {"value": "3,4,5"}, [0, 0, 0, 1, 1]),
        (["CR", "SD", "UNK"], {"value": "CR", "no_value": "SD,UNK"}, [1, 0, 0]),
        (["Yes, partial", "Yes, full", "No"], {"value": '"yes, full","yes, partial"'}, [1, 1, 0]),
        (["CR", "PR", "SD", "PD"], {"value": "CR,RP"}, None),
        (["CR", "SD", "Not assessed"], {"value": "CR,PR"}, None),
        (["Y", "N"], {"value": "CR,PR"}, None),
        (["CR", "PR", "SD", "PR."], {"value": "CR,PR"}, None),
        ([0, 0, 3, "3a"], {"value": "3,4"}, None),
        (["Grade 1", "Grade 2", "Grade 3", "Fatal"], {"value": "Grade 3,Fatal"}, [0, 0, 1, 1]),
        (["Mild", "Mild", "Severe", "Sever", "Fatal"], {"value": "Severe,Fatal"}, None),
        ([0, 0, 1, 2, 9], {"value": "1,2"}, None),
        ([1, 1, 2, 7], {"value": "2"}, None),
        (["CR", "SD", "PD"], {"value": "CR", "no_value": "SD"}, None),
    ],
)
def test_the_codes_that_are_not_named_mean_no_unless_they_may_be_slips(cells, codes, expected):
    if expected:
        found = read({"value": cells}, BINARY, codes=codes).columns["value"]
        np.testing.assert_equal(found, expected)
    else:
        with pytest.raises(InputError, match="not clear if this counts as value"):
            read({"value": cells}, BINARY, codes=codes)


def test_a_code_for_no_value_is_not_a_blank():
    for cells, missing in ((["Y", "", "UNK"], {"value": "UNK"}), (["Y", "", "NA"], {})):
        data = read({"value": cells}, BINARY, blanks={"value": "no"}, missing=missing)
        np.testing.assert_equal(data.columns["value"], [1, 0, NAN])


def test_blanks_beside_nothing_but_ones_are_pending_only_if_they_are_the_latest():
    waiting = {"value": [1, None, None], "entry": [0, 8, 9]}
    np.testing.assert_equal(read(waiting, BINARY).columns["value"], [1, NAN, NAN])
    for change in ({"entry": [8, 7, 9]}, {"entry": [0, 1, 9]}, {"value": ["Y", None, None]}):
        with pytest.raises(InputError, match="--blank value=no; if not, --blank value=pending"):
            read(waiting | change, BINARY)
        data = read(waiting | change, BINARY, blanks={"value": "pending"})
        np.testing.assert_equal(data.columns["value"], [1, NAN, NAN])


def test_a_label_on_one_code_does_not_settle_the_other(tmp_path):
    for labels, asked in (
        ({"event": {1: "Censored"}}, "--code"),
        ({"arm": {1: "Placebo"}}, "--control"),
    ):
        pyreadstat.write_sav(pd.DataFrame(TRIAL), tmp_path / "data", variable_value_labels=labels)
        with pytest.raises(InputError, match=asked):
            read(tmp_path / "data")


@pytest.mark.parametrize("spec", ["group_sequential", "anderson_adaptive"])
@pytest.mark.parametrize(("unit", "per_month"), [("days", 30.4375), ("years", 1 / 12)])
def test_times_in_another_unit_are_absurd_for_the_trial(spec, unit, per_month):
    layout = design(spec).layout()
    months = np.linspace(0.5, 11.5, 24)  # too short for days to pass for decades
    trial = {"arm": [0, 1] * 12, "time": months, "event": [1] * 20 + [0] * 4}
    assert read(trial, layout, "months").columns["time"] == pytest.approx(months)
    with pytest.raises(InputError, match=r"not the spec.s.*--time-unit"):
        read(trial | {"time": months * per_month}, layout, "months")
    data = read(trial | {"time": months * per_month}, layout, "months", time_unit=unit)
    assert data.columns["time"] == pytest.approx(months)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"time": [30, 400, 500, 600]}, "reaches 50 years"),
        ({"time": [2e9, 2e9, 2.1e9, 2e9]}, "serial dates"),
        ({"entry": [0, 100, 300, 720]}, "enrolment took 60 years"),
        ({"entry": [date.today()] * 4, "time": [3, 4, 5, 90]}, "years from now"),
    ],
)
def test_times_that_no_trial_has_are_a_question(columns, cause):
    with pytest.raises(InputError, match=cause):
        read(TRIAL | columns, unit="months")


@pytest.mark.parametrize(
    "labels", [["low", "high"], ["A", "B"], ["500 mcg", "1 mg"], ["10 mg", "10 mg"]]
)
def test_arms_are_never_ordered_by_the_alphabet_where_the_order_matters(labels):
    columns, layout = {"arm": ["placebo", *labels], "value": [0, 1, 0]}, BINARY._replace(arms=3)
    with pytest.raises(InputError, match="--arms"):
        read(columns, layout)
    assert read(columns, layout._replace(arms_alike=True)).labels[0] == "placebo"


def test_a_rule_that_prefers_the_first_arm_needs_their_order():
    unnamed = {"trial.arms": 3}
    assert not design("dose_optimization", unnamed).layout().arms_alike
    assert design("copd").layout().arms_alike


def test_the_command_of_an_unusual_saved_trial_answers_the_questions():
    patients = {"arm": np.array([0, 1, 1]), "entry": np.array([0, 400, 800])}
    patients["value"] = np.array([NAN, 1, 1])
    trial = ExampleTrial(patients, Table("Looks", ["look"], []), "continue", AnalysisOptions())
    layout = Layout(2, [*BINARY.columns, ENTRY])
    with pytest.raises(InputError, match=r"(?s)--blank value=pending.*--time-unit"):
        read(patients, layout, "months")
    index = trial_files({"H1": [trial]}, layout, {"time_unit": "months"})[INDEX]
    assert "--blank value=pending --time-unit months" in index
    data = read(patients, layout, "months", blanks={"value": "pending"}, time_unit="months")
    np.testing.assert_equal(data.columns["value"], patients["value"])
