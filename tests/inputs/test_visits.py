"""Files with a row for each visit give what R's gls gives on the same data, or a question."""

import csv
from datetime import date, timedelta

import pytest

import phase23
from tests.regression_cases import FILE, VISITS, spec_for
from tests.support import cases

PLAIN, ADJUSTED = (
    one for one in cases("regressions") if one["endpoint"] == "gappy" and not one["strata"]
)
CHANGE = {"gappy": "CHG"}


def bds(label="Week {}".format, parameters=("GAPPY", "PULSE")):
    """As ADaM has it, with a screening, a baseline and an unscheduled row for each patient."""
    rows = []
    for number, patient in enumerate(csv.DictReader(FILE.read_text().splitlines())):
        entry, base = date(2025, 1, 6) + timedelta(2 * number), float(patient["before"])
        planned = [(label(week), week, patient[f"gappy_{week}"], "Y") for week in VISITS]
        others = [("Screening", -1, 0, ""), ("Baseline", 0, base, ""), ("Unscheduled", 5, 3, "")]
        rows += [
            {
                "USUBJID": f"P{number}",
                "TRTP": patient["arm"],
                "RANDDT": str(entry),
                "PARAMCD": parameter,
                "AVISIT": visit,
                "AVISITN": week,
                "ADT": str(entry + timedelta(weeks=week)),
                "AVAL": float(value) + shift + base * (week > 0),
                "BASE": base + shift,
                "CHG": value if week > 0 else "",
                "ABLFL": "Y" if week == 0 else "",
                "ANL01FL": flag,
            }
            for shift, parameter in enumerate(parameters)
            for visit, week, value, flag in others + planned
            if value != ""
        ]
    return rows


def without(rows, *headers):
    return [{key: one for key, one in row.items() if key not in headers} for row in rows]


def estimates(rows, spec=None, **options):
    table = {header: [row[header] for row in rows] for header in rows[0]}
    found = phase23.analyze(spec or spec_for("gappy"), table, look=1, **options)
    return found.statistics["difference"]


def as_in_r(case):
    return pytest.approx(case["estimate"], abs=1e-4)


@pytest.mark.parametrize(
    "label",
    [
        "Week {}".format,
        "WK{:02}".format,
        "Visit 9 ({} weeks)".format,
        lambda week: f"Day {7 * week + 1}",
    ],
)
def test_a_visit_is_found_by_its_time(label):
    assert estimates(bds(label), columns=CHANGE) == as_in_r(PLAIN)


@pytest.mark.parametrize("baseline", ["BASE", "GAPPY:BASE", "GAPPY"])
def test_a_baseline_comes_from_base_or_from_its_own_row(baseline):
    spec = spec_for("gappy", ["before"], contrast="slope")
    for values in ("CHG", "GAPPY:AVAL"):  # given the baseline, both have the same differences
        columns = {"gappy": values, "before": baseline}
        assert estimates(bds(), spec, columns=columns) == as_in_r(ADJUSTED)


def test_a_long_file_needs_no_parameter():
    rows = without(bds(parameters=["GAPPY"]), "PARAMCD", "CHG", "BASE", "ABLFL")
    spec = spec_for("gappy", ["before"], contrast="slope")
    assert estimates(rows, spec, columns={"before": "AVAL"}) == as_in_r(ADJUSTED)


def test_visits_without_a_time_are_a_question():
    rows = bds(lambda week: f"Visit {VISITS.index(week) + 2}")
    with pytest.raises(phase23.InputError, match="--code gappy_2=VISIT"):
        estimates(rows, columns=CHANGE)
    codes = {"gappy_2": "Visit 2", "gappy_4": "Visit 3", "gappy_8": 8, "gappy_16": 16}
    assert estimates(rows, columns=CHANGE, codes=codes) == as_in_r(PLAIN)


def test_numbers_that_may_only_count_the_visits_are_a_question():
    rows = without(bds(), "AVISIT")
    assert estimates(rows, columns=CHANGE) == as_in_r(PLAIN)
    counted = [row | {"AVISITN": sorted([-1, 0, 5, *VISITS]).index(row["AVISITN"])} for row in rows]
    spec = spec_for("gappy", visits=[1, 2, 3, 4])
    with pytest.raises(phase23.InputError, match="does not show which rows are of `gappy_1`"):
        estimates(counted, spec, columns=CHANGE)


def test_a_second_row_at_a_visit_is_settled_by_the_analysis_flag():
    rows = bds()
    rows.append(next(row for row in rows if row["ANL01FL"]) | {"CHG": 500, "ANL01FL": ""})
    with pytest.raises(phase23.InputError, match="--where ANL01FL=Y"):
        estimates(rows, columns=CHANGE)
    assert estimates(rows, columns=CHANGE, where={"ANL01FL": "Y"}) == as_in_r(PLAIN)


def test_a_value_carried_forward_is_a_question():
    rows = [row | {"DTYPE": ""} for row in bds()]
    finished = {row["USUBJID"] for row in rows if row["AVISITN"] == 16}
    early = next(row for row in rows if row["AVISITN"] == 2 and row["USUBJID"] not in finished)
    rows.append(early | {"AVISIT": "Week 16", "AVISITN": 16, "DTYPE": "LOCF"})
    with pytest.raises(phase23.InputError, match="were derived"):
        estimates(rows, columns=CHANGE)
    assert estimates(rows, columns=CHANGE, where={"DTYPE": ""}) == as_in_r(PLAIN)


@pytest.mark.parametrize(
    ("rows", "columns", "question"),
    [
        (bds, {}, "--column gappy=GAPPY:AVAL or --column gappy=GAPPY:CHG"),
        (lambda: bds(parameters=["ADAS"]), {}, "--column gappy=ADAS"),
        (lambda: bds(lambda week: f"Week {week}" + "/EOT" * (week == 16)), CHANGE, "Week 16/EOT"),
        (lambda: bds(lambda week: f"Week {week + (week == 16)}"), CHANGE, "may be Week 17"),
        (lambda: without(bds(), "AVISIT", "AVISITN"), CHANGE, "a column that names their visit"),
    ],
)
def test_doubts_are_questions(rows, columns, question):
    with pytest.raises(phase23.InputError, match=question):
        estimates(rows(), columns=columns)


def test_one_column_of_a_wide_file_is_not_every_visit():
    with pytest.raises(phase23.InputError, match="there is no column"):
        phase23.analyze(spec_for("gappy"), FILE, columns={"gappy": "after"})


def test_a_cut_leaves_out_the_visits_after_it():
    rows, cut = bds(), "2025-08-01"
    by_hand = [row for row in rows if max(row["ADT"], row["RANDDT"]) <= cut]
    spec = spec_for("gappy", trial={"accrual": {"rate": 3.5}})
    found = estimates(rows, spec, columns=CHANGE, at=cut)
    assert found == pytest.approx(estimates(by_hand, spec, columns=CHANGE))
    assert found != as_in_r(PLAIN)
