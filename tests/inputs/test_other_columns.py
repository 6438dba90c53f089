"""A file's other columns, whose headers happen to be ones that the reader knows, change nothing."""

import pytest

import phase23
from phase23.inputs.trial_data import FileOptions, TrialFile
from phase23.protocol.data import Column, Layout

RESPONSES = [1] * 5 + [0] * 16 + [1] * 8 + [0] * 22
ONE_ARM = {"value": RESPONSES}
SURVIVAL = {"arm": [0, 1] * 6, "time": range(1, 13), "event": [1, 0, 1, 1] * 3}
DAYS = [f"2024-01-{day:02}" for day in range(1, 13)]


def analyze(spec, data, others, **options):
    """Each of the other columns repeats its cells to the file's length."""
    size = len(next(iter(data.values())))
    filled = {header: (cells * size)[:size] for header, cells in others.items()}
    return phase23.analyze(spec, {key: [*cells] for key, cells in data.items()} | filled, **options)


@pytest.mark.parametrize(
    ("others", "remark"),
    [
        ({"Stage": ["I", "II", "III", "IV"]}, "--column stage=Stage"),
        ({"stage": [1, 2]}, "--column stage=stage"),
        ({"stage": [1] * 21 + [2] * 30}, "is not read"),
        ({"lost": [2.5, 0, 4]}, "lost cannot be read as `lost`"),
        ({"Lost": ["moved", ""]}, "Lost cannot be read"),
    ],
)
def test_a_single_arm_file_reads_as_it_does_without_them(others, remark):
    plain, found = (analyze("simon_two_stage", ONE_ARM, one) for one in ({}, others))
    assert (found.decision, found.statistics) == ("efficacy", plain.statistics)
    assert remark in " ".join([*found.notes, *found.warnings])


@pytest.mark.parametrize(
    ("others", "options"),
    [
        ({"start_date": ["before surgery", "2024"]}, {}),
        ({"site": ["A", "B"], "SITE": [1, 2], "id": [*range(12)]}, {}),
        ({"uncensored": SURVIVAL["event"]}, {"columns": {"event": "uncensored"}}),
        ({"AVAL": [*range(1, 13)], "AVALU": ["Monate"]}, {"time_unit": "months"}),
        (
            {"AVAL": [*range(1, 13)], "RANDDT": DAYS, "ADT": ["2025-06-30"]},
            {"ignore": "ADT", "time_unit": "months"},
        ),
    ],
)
def test_a_survival_file_reads_as_it_does_without_them(others, options):
    columns = {key: SURVIVAL[key] for key in SURVIVAL if key != "time" or "AVAL" not in others}
    found = analyze("group_sequential", columns, others, **options)
    assert found.statistics == analyze("group_sequential", SURVIVAL, {}).statistics


def test_a_column_that_is_named_or_needed_is_read_or_refused():
    stages = {"Part": [1] * 20 + [2] * 31}
    assert (
        analyze("simon_two_stage", ONE_ARM, stages, columns={"stage": "Part"}).cutoffs["n1"] == 20
    )
    with pytest.raises(phase23.InputError, match="column lost: the column is coded"):
        analyze("simon_two_stage", ONE_ARM, {"lost": [2.5, 0, 4]}, columns={"lost": "lost"})
    with pytest.raises(phase23.InputError, match="Pass --date-order"):
        analyze("group_sequential", SURVIVAL, {"start_date": ["01/02/2024"]}, at=6)
    with pytest.raises(phase23.InputError, match="1 may mean censored or an event"):
        analyze(
            "group_sequential",
            SURVIVAL,
            {"run_censored": [0, 1]},
            columns={"event": "run_censored"},
        )


@pytest.mark.parametrize(
    "others",
    [
        {"stage": [1] * 10 + [2] * 41},
        {"start_date": DAYS},
        {"start_date": ["01/02/2024", "03/02/2024"]},
        {"rand_date": ["2024-02-01", ""]},
        {"lost": ["moved", ""]},
    ],
)
def test_a_column_that_could_change_the_decision_is_a_question(others):
    (header,), waiting = others, {"value": [*RESPONSES[:-1], None]}
    with pytest.raises(phase23.InputError, match=f"--ignore {header}"):
        analyze("simon_two_stage", waiting, others)
    found = analyze("simon_two_stage", waiting, others, ignore=header)
    assert found.statistics == analyze("simon_two_stage", waiting, {}).statistics


@pytest.mark.parametrize(
    ("allows", "texts", "numbers"),
    [
        ("has_unit", ["2.5 mg", "10MG", "5"], [2.5, 10, 5]),
        ("has_unit", ["60 mg/m2", "80 mg/m2"], [60, 80]),
        ("has_unit", ["1e6", "3e6"], [1e6, 3e6]),
        ("has_unit", ["500 mcg", "1 mg"], None),
        ("ordinal", ["Cohort 2", "cohort 10"], [2, 10]),
        ("ordinal", ["1 mg", "2 mg"], None),
        ("ordinal", ["DL1", "DL-1"], None),
        ("optional", ["2.5 mg"], None),
    ],
)
def test_a_number_may_come_with_one_word_where_its_column_allows_that(allows, texts, numbers):
    def read():
        layout = Layout(1, [Column("dose", "number", **{allows: True})])
        return TrialFile({"dose": texts}, layout, None, FileOptions()).data.columns["dose"].tolist()

    if numbers:
        assert read() == numbers
    else:
        with pytest.raises(phase23.InputError, match="expected a number"):
            read()
