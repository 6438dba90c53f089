"""Files that are easy to misread, through `analyze`. The data in tests/data/files are invented.

Log-rank values are those of R's `survdiff`, and the hazard ratio that of `coxph` (Breslow).
"""

import json
import re

import pytest

import phase23
from tests.support import DATA, command

FILES = DATA / "files"
CLEAN_Z = 3.977761


def analyze(name, spec="group_sequential", **options):
    return phase23.analyze(spec, FILES / name, **options)


def events(found):
    return sum(arm.events for arm in found.data)


def refusal(name, spec="group_sequential", **options):
    with pytest.raises(phase23.InputError) as caught:
        analyze(name, spec, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("os_cnsr.csv", {"columns": {"time": "OS", "event": "OS_CNSR"}}),
        ("os_cnsr.csv", {"columns": {"time": "OS", "event": "OS_CNSR"}, "codes": {"event": 0}}),
        ("adtte_ittfl.csv", {"where": "ITTFL=Y"}),
        ("adtte_two_params.csv", {"where": {"PARAMCD": "OS"}}),
        ("adtte_two_params.csv", {"columns": {"time": "OS"}}),
        ("censored_12.csv", {"codes": {"censored": 1}}),
        ("censored_12.csv", {"codes": {"event": 2}}),
        ("redcap_repeat.csv", {"where": ["redcap_event_name=visit_2_arm_1"]}),
        ("subjid_by_site.csv", {}),
        ("two_dates.csv", {}),
        ("two_dates.csv", {"columns": {"event": "death_date", "time": "last_contact"}}),
        ("two_dates.csv", {"columns": {"entry": "rand_date", "event": "death_date"}}),
        ("entry_gap.csv", {}),
        ("adtte_days.csv", {"ignore": "AVAL"}),
        ("adtte.xlsx", {}),
        ("adtte.xpt", {}),
        ("adtte.sas7bdat", {}),
        ("write_table.txt", {}),
    ],
)
def test_the_clean_answer_with_no_warning_about_the_file(name, options):
    found = analyze(name, **options)
    assert found.statistics["z"] == pytest.approx(CLEAN_Z, abs=1e-6)
    assert found.warnings == analyze("adtte_plus1.csv").warnings


@pytest.mark.parametrize(
    ("name", "options", "z"),
    [("date_ties.csv", {}, 1.882), ("cut_ties.csv", {"at": 0.3}, 1), ("near_ties.csv", {}, 1.496)],
)
def test_equal_times_stay_equal(name, options, z):
    found = analyze(name, FILES / "small_survival.yaml", **options)
    assert found.statistics["z"] == pytest.approx(z, abs=5e-4)
    assert found.decision != "efficacy"
    if name == "date_ties.csv":
        assert found.statistics["hazard_ratio"] == pytest.approx(0.309, abs=5e-4)


@pytest.mark.parametrize("name", ["adtte_plus1.csv", "datetimes.csv", "adtte.xpt"])
def test_a_cut_includes_its_day(name):
    assert [events(analyze(name, at=f"2024-08-{day}")) for day in (22, 23)] == [8, 9]


def test_the_dates_show_the_unit_and_outrank_the_option():
    for ignore in ((), "PARAM"):
        found = analyze("adtte_days.csv", at="2024-07-01", ignore=ignore)
        assert (events(found), round(found.statistics["z"], 6)) == (8, 3.882599)
        assert "contradicts --time-unit" in refusal(
            "adtte_days.csv", time_unit="months", ignore=ignore
        )


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("redcap_repeat.csv", {}, "16 id.s. repeat.*--where redcap_event_name="),
        ("adtte_two_params.csv", {}, "OS and PFS.*--where PARAMCD=OS"),
        ("serial_dates.csv", {}, "serial dates"),
        ("censored_12.csv", {}, r"\A[^\n]*--code censored=VALUE[^\n]*\Z"),
        ("entry_gap.csv", {"at": "2024-07-01"}, "row 6, column entry: the value is missing"),
        ("adtte_ittfl.csv", {"where": "ITTFL=yes"}, "no row has yes; it holds Y and N"),
        ("adtte_ittfl.csv", {"where": "ITT=Y"}, "Did you mean 'ITTFL'"),
        ("adtte_ittfl.csv", {"where": "ITTFL"}, "expected COLUMN=A,B"),
        ("adtte_ittfl.csv", {"where": ["ITTFL=Y", "ITTFL=N"]}, "no row meets all"),
        ("adtte_ittfl.csv", {"ignore": "FASFL"}, "no such column"),
        ("adtte_ittfl.csv", {"ignore": "ITTFL", "where": "ITTFL=Y"}, "another option"),
        ("adtte_days.csv", {"arms": "Placebo"}, "would make Drug the control"),
        ("adtte_days.csv", {"arms": "Drug,Placebo"}, "1 experimental arm"),
        ("adtte_ittfl.csv", {"sheet": "ADTTE"}, "not a workbook"),
        ("adtte_ittfl.csv", {"interim": True, "final": True}, "either"),
    ],
)
def test_a_refusal_names_its_cause(name, options, cause):
    assert re.search(cause, refusal(name, **options))


def test_quiet_hides_neither_a_doubt_nor_the_rows_left_out():
    arguments = ("analyze", "group_sequential", FILES / "adtte_ittfl.csv", "-q")
    assert "in 4 row(s), ITTFL is not Y" in command(*arguments).stderr
    run = command(*arguments, "--where", "ITTFL=Y")
    assert re.search(r"ITTFL is not Y +4\n", run.stdout)
    assert "ITTFL" not in run.stderr


def test_an_arm_that_joins_late_keeps_its_place():
    assert "--arms" in refusal("late_arm.csv", "berry_allocation")
    arms = ["Drug K", "Drug M", "Drug T", "Drug B"]
    options = ("--arms", ",".join(arms), "--format", "json")
    run = command("analyze", "berry_allocation", FILES / "late_arm.csv", *options)
    found = json.loads(run.stdout)
    assert [arm["label"] for arm in found["data"]] == ["Control", *arms]
    assert found["statistics"]["superiority"][-1] == pytest.approx(0.500, abs=5e-4)


def test_the_stage_of_a_disease_is_not_silently_the_trials():
    arguments = ["analyze", "stallard_select", FILES / "disease_stage.csv", "--look", 1, "-q"]
    arguments += ["--set", "parameters={n: [6,20]}"]
    assert "--ignore" in command(*arguments).stderr
    run = command(*arguments, "--ignore", "Stage", "--format", "json")
    assert "High" in json.loads(run.stdout)["conclusion"]
    assert "--ignore" not in run.stderr


def test_numbers_other_than_the_arms_own_are_doses():
    found = analyze("dose_mg.csv", "stallard_select", look=1)
    assert [arm.label for arm in found.data] == ["0", "10", "20", "40"]


def test_the_csv_has_the_arms_labels():
    options = ("--look", 1, "--format", "csv")
    printed = command("analyze", "stallard_select", FILES / "arm_names.csv", *options).stdout
    labels = re.findall(r"^data\.\d\.label,(.*)", printed, re.MULTILINE)
    assert labels == ["Placebo", "$x$ 高用量", "<b>[red]a|b", "'=1+1"]
