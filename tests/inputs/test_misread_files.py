"""Files that look clean and mean something else. The data in tests/data/misread are invented.

Log-rank values are those of R's `survdiff`. The others are counted with pandas.
"""

import json
import re
import zipfile
import zlib

import pandas as pd
import pyreadstat
import pytest

import phase23
from phase23 import InputError
from phase23.inputs.trial_data import FileOptions, TrialFile
from tests.support import DATA, command, design

FILES = DATA / "misread"
ADAM = [FILES / name for name in ("adsl.xpt", "adtte.xpt", "adrs.xpt")]
SELECTION = {"at": "2025-06-30", "look": 1}


def analyze(spec, name, **options):
    return phase23.analyze(FILES / spec if "." in spec else spec, FILES / name, **options)


def first_look(name, **options):
    return analyze("group_sequential", name, look=1, **options)


@pytest.mark.parametrize(
    "name",
    ["base.csv", "datetime_format.xpt", "stata_dmy.dta", "offset_hours.csv", "nanoseconds.parquet"],
)
def test_a_date_is_a_date_in_any_format(name):
    found = first_look(name)
    assert found.statistics["z"] == pytest.approx(3.442, abs=5e-4)
    assert sum(arm.events for arm in found.data) == 83
    assert found.data == first_look("base.csv").data  # with the medians


def test_a_duration_in_a_workbook_is_in_days():
    z = first_look("duration.xlsx", at="2024-03-01").statistics["z"]
    assert z == pytest.approx(2.574, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("arm_labels.dta", {}),
        ("arm_labels.dta", {"control": 1}),
        ("event_labels.sav", {"codes": {"event": "relapse"}}),
        ("event_labels.sav", {"codes": {"event": 0}}),
        ("event_labels.sav", {"codes": {"censored": "Censored"}}),
    ],
)
def test_a_value_label_is_the_value(name, options):
    assert analyze("survival.yaml", name, **options).statistics["z"] == pytest.approx(1.587828)


def test_a_labelled_number_is_a_question():
    with pytest.raises(InputError, match=r"--missing value=VALUE.*Not assessed"):
        analyze("normal.yaml", "labelled_missing.sav", final=True)
    with pytest.raises(InputError, match=r"-99 lies far.*--missing value=-99"):
        analyze("normal.yaml", "labelled_missing.sav", final=True, unlabelled="value")
    frame, _ = pyreadstat.read_sav(FILES / "labelled_missing.sav")
    control, treated = frame[frame.value != -99].groupby("arm").value.mean()
    for code in (-99, "not assessed"):
        found = analyze("normal.yaml", "labelled_missing.sav", final=True, missing={"value": code})
        assert found.statistics["difference"] == pytest.approx(treated - control)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("event_labels.sav", "coded censored/relapse.*--code event="),
        ("never_calculated.xlsx", "column CNSR: the formula has no saved value"),
        ("hidden_sheet.xlsx", "The headers are Patient No"),
        ("v8_cut.xpt", "states 120 rows and holds 80"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        first_look(name)


def test_a_hidden_sheet_is_read_when_it_is_named():
    assert sum(arm.patients for arm in first_look("hidden_sheet.xlsx", sheet="old").data) == 60


def test_formats_that_are_not_read_are_named(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"ARM": [0, 1]}), tmp_path / "SPSS portable")
    (tmp_path / "compressed Dataset-JSON").write_bytes(zlib.compress(b'{"columns": []}\n'))
    with zipfile.ZipFile(tmp_path / "Strict Open XML", "w") as archive:
        namespace = "http://purl.oclc.org/ooxml/spreadsheetml/main"
        archive.writestr("xl/workbook.xml", f'<workbook xmlns="{namespace}"/>')
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=f"is .*{path.name}"):
            phase23.analyze("group_sequential", path)


@pytest.mark.parametrize("header", ["CHG", "AVAL"])
@pytest.mark.parametrize("delay", [0, 24])
def test_a_cut_takes_only_what_was_measured_or_due_by_then(header, delay):
    spec = phase23.load_spec(FILES / "visits.yaml", {"trial.delay": delay})
    options = {"columns": {"value": header, "entry": "TRTSDT"}, "look": 1, "at": "2024-12-01"}
    with pytest.raises(InputError, match=r"--where DTYPE= to leave.*--where DTYPE=,LOCF to keep"):
        phase23.analyze(spec, FILES / "visits.csv", **options)
    for where, outcomes in (("DTYPE=", 33), ("DTYPE=,LOCF", 41)):
        arms = phase23.analyze(spec, FILES / "visits.csv", where=where, **options).data
        assert sum(arm.patients for arm in arms) == 60
        assert sum(arm.patients - arm.pending for arm in arms) == outcomes


def test_blank_may_mean_no():
    with pytest.raises(InputError, match="--blank toxicity=no"):
        analyze("dose_optimization", "y_or_blank.csv", **SELECTION)
    frame = pd.read_csv(FILES / "y_or_blank.csv")
    toxic = frame.toxicity == "Y"
    plain = phase23.analyze("dose_optimization", frame.assign(toxicity=toxic * 1), **SELECTION)
    assert plain.decision != "futility"
    affected = [frame.drop(columns="toxicity"), frame.loc[toxic, ["id", "toxicity"]]]
    with pytest.raises(InputError, match="no row means no, pass --blank toxicity=no"):
        phase23.analyze("dose_optimization", affected, **SELECTION)
    for data in (frame, affected):
        found = phase23.analyze("dose_optimization", data, blanks={"toxicity": "no"}, **SELECTION)
        assert (found.conclusion, found.statistics) == (plain.conclusion, plain.statistics)


@pytest.mark.parametrize("codes", [["response=CR,PR"], ["response=CR", "response=PR"]])
def test_several_codes_make_one_outcome(codes):
    frame = pd.read_csv(FILES / "recist.csv")
    frame["response"] = frame.response.isin(["CR", "PR"])
    options = [word for code in codes for word in ("--code", code)]
    run = command("analyze", "dose_optimization", FILES / "recist.csv", *options, "--format=json")
    plain = json.loads(phase23.analyze("dose_optimization", frame).model_dump_json())
    assert json.loads(run.stdout)["statistics"] == plain["statistics"]
    assert re.search("PD.* are read as no_response", run.stderr)


def test_adam_data_sets_are_joined_by_patient(tmp_path):
    adsl, adtte, adrs = (pyreadstat.read_xport(path)[0] for path in ADAM)
    # These three have no toxicity, which the design needs.
    assert "no column 'toxicity'" in command("analyze", "dose_optimization", *ADAM).stderr
    adae = pd.DataFrame({"USUBJID": adsl.USUBJID[::7], "toxicity": "Y"})
    adae.to_csv(tmp_path / "adae.csv")
    wide = {
        "arm": adsl.TRT01P,
        "entry": adsl.RANDDT,
        "os_days": adtte.AVAL,
        "os_event": 1 - adtte.CNSR,
        "response": adrs[adrs.PARAMCD == "RSP"].AVAL,
        "toxicity": adsl.USUBJID.isin(adae.USUBJID),
    }
    plain = json.loads(phase23.analyze("dose_optimization", wide).model_dump_json())
    options = ["--blank", "toxicity=no", "--format", "json", "--out", tmp_path / "meeting"]
    for more in ([], ["--column", "response=BOR", "--code", "response=CR,PR"]):
        run = command("analyze", "dose_optimization", tmp_path / "adae.csv", *ADAM, *options, *more)
        found = json.loads(run.stdout)
        assert (found["data"], found["statistics"]) == (plain["data"], plain["statistics"])
        assert len(found["provenance"]["files"]) == 4
        options = options[:-2]


def test_an_unknown_marker_is_neither_refused_nor_pending():
    path, layout = FILES / "biomarker_unknown.csv", design("enrichment").layout()
    marker = TrialFile(path, layout, "months", FileOptions()).data.columns["biomarker"]
    assert pd.Series(marker).equals(pd.read_csv(path).biomarker)
    assert pd.isna(marker).any()
    assert [arm.pending for arm in phase23.analyze("enrichment", path).data] == [0, 0]
