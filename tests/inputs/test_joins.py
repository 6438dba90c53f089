"""Several files of one trial. The expected columns are the literal ones below."""

import numpy as np
import pytest

from phase23 import InputError
from phase23.inputs.trial_data import FileOptions, TrialFile
from phase23.protocol.data import Column, Layout

NAN = np.nan
LAYOUT = Layout(
    2,
    [
        Column("score", "number", pending=True, endpoint="score"),
        Column("toxicity", "binary", pending=True, endpoint="toxicity"),
    ],
)
PATIENTS = {"id": ["01", "02", "03", "04"], "arm": [0, 1, 1, 0], "toxicity": [0, 1, 0, 0]}
SCORES = {"id": [4, 2, 1], "score": [40, 20, 10]}
UNTREATED = {"id": PATIENTS["id"], "arm": PATIENTS["arm"]}
EVENTS = {"id": [2, 2, 3, 4, 4], "grade": [1, 4, 2, 3, 3], "related": list("YYYNN")}
GRADES = {"columns": {"toxicity": "grade"}, "codes": {"toxicity": "3,4,5"}}
GRADES |= {"blanks": {"toxicity": "no"}}


def read(*data, **options):
    return TrialFile(list(data), LAYOUT, "days", FileOptions(**options))


def test_rows_are_matched_by_id_in_any_order_of_files():
    for files in ((PATIENTS, SCORES), (SCORES, PATIENTS)):
        data = read(*files).data
        assert data.arm.tolist() == PATIENTS["arm"]
        np.testing.assert_equal(data.columns["score"], [10, 20, NAN, 40])


def test_a_condition_on_patients_holds_in_every_file():
    regions = {"id": [1, 2, 3, 4], "region": ["EU", "US", "EU", "EU"]}
    data = read(PATIENTS, SCORES, regions, where=[("region", ["EU"])]).data
    np.testing.assert_equal(data.columns["score"], [10, NAN, 40])


@pytest.mark.parametrize(
    ("where", "toxicity"), [([], [0, 1, 0, 1]), ([("related", ["Y"])], [0, 1, 0, 0])]
)
def test_any_of_a_patients_adverse_events_may_count(where, toxicity):
    data = read(EVENTS, UNTREATED, SCORES, where=where, **GRADES).data
    assert data.columns["toxicity"].tolist() == toxicity


def test_a_patient_short_of_the_visit_is_pending():
    visits = {"id": [1, 1, 2, 3], "VISIT": [1, 2, 1, 2], "score": [5, 10, 7, 30]}
    where = [("VISIT", ["2"])]
    joined = read(PATIENTS, visits, where=where).data
    np.testing.assert_equal(joined.columns["score"], [10, NAN, 30, NAN])
    alone = read(visits | {"arm": [0, 0, 1, 1], "toxicity": [0] * 4}, where=where).data
    np.testing.assert_equal(alone.columns["score"], [10, NAN, 30])


def test_an_id_may_be_its_sites_own():
    patients = PATIENTS | {"id": [1, 2, 1, 2], "site": list("AABB")}
    data = read(patients, {"id": [1, 2], "site": list("BA"), "score": [30, 20]}).data
    np.testing.assert_equal(data.columns["score"], [NAN, 20, 30, NAN])
    with pytest.raises(InputError, match="frame 2 has no column site"):
        read(patients, {"id": [1, 2], "score": [30, 20]})


def test_each_file_has_its_own_decimal_mark_and_order_of_dates(tmp_path):
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    first.write_text("id,arm,entry,toxicity\n1,0,01/13/2024,0\n2,1,02/01/2024,1\n")
    second.write_text("id;entry;score\n2;01/02/2024;2,5\n1;13/01/2024;1,5\n")
    columns = read(first, second).data.columns
    assert (columns["entry"].tolist(), columns["score"].tolist()) == ([0, 19], [1.5, 2.5])


@pytest.mark.parametrize(
    ("second", "options", "cause"),
    [
        (SCORES | {"id": [4, 2, 9]}, {}, "row 3, column id: this patient is not in data frame 1"),
        (SCORES | {"id": [4, 2, None]}, {}, "each row needs the id"),
        (SCORES | {"id": [4, 2, 2]}, {}, "in row 2 too"),
        ({"score": [1, 2, 3, 4]}, {}, "--column id=HEADER"),
        (SCORES | {"arm": [0, 1, 1]}, {}, "row 3, column arm: data frame 1, row 1, has 0"),
        (SCORES | {"TRTP": list("AAB")}, {}, "another arm than arm does"),
        (SCORES | {"site": list("AAB")}, {"where": [("site", ["A"])]}, "no row for patient 03"),
        (SCORES | {"ITTFL": list("YNY")}, {}, "--where ITTFL=Y"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(second, options, cause):
    with pytest.raises(InputError, match=cause):
        read(PATIENTS, second, **options)


def test_an_id_that_only_numbers_each_files_rows_does_not_join_them():
    with pytest.raises(InputError, match="column patient"):
        read(PATIENTS | {"patient": list("abcd")}, SCORES | {"patient": list("abc")})
