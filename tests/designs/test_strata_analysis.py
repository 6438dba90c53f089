"""`analyze` on a trial whose spec has strata. The expected values are R's, from strata.R."""

import csv
import json
import shlex

import numpy as np
import pytest

import phase23
from tests.seamless_cases import spec
from tests.support import DATA, cases, command

STRATA = {"region": ["NA", "Western Europe", "others"], "her2": ["HER2+", "HER2-"]}
KINDS = {"os": "survival", "response": "binary", "change": "normal"}
CONTROLS = {"os": {"median": 9}, "response": 0.3, "change": {"mean": 0, "sigma": 1}}
SHARES = {"region": [0.5, 0.3, 0.2], "her2": [0.5, 0.5]}
IN_R = cases("strata")


def trial(name, looks=None, test=None):
    looks = looks or {"final": {"events" if name == "os" else "outcomes": 120}}
    truth = {"control": {name: CONTROLS[name]}, "strata": SHARES}
    endpoints = {name: {"type": KINDS[name]}}
    return spec(2, endpoints, looks, {"H0": {}}, test, truth, strata=STRATA, accrual={"rate": 9})


def columns():
    rows = list(csv.DictReader((DATA / "strata.csv").read_text().splitlines()))
    return {name: [row[name] for row in rows] for name in rows[0]}


@pytest.mark.parametrize("name", KINDS)
def test_the_specs_strata_are_read_from_the_file(name):
    found = phase23.analyze(trial(name), DATA / "strata.csv", look=1)
    assert found.statistics["z"] == pytest.approx(IN_R[f"{name}_z"], abs=1e-6)
    if estimate := {"os": "hazard_ratio", "change": "difference"}.get(name):
        assert found.statistics[estimate] == pytest.approx(IN_R[f"{name}_estimate"], abs=1e-6)
    alone = columns()["region"].count("others")
    assert "within the strata of region and her2." in " ".join(found.notes)
    assert f"{alone} patient(s) are in strata" in " ".join(found.notes)


def test_adam_has_the_strata_in_another_file_and_under_other_names():
    data = columns()
    ids = [f"P{number}" for number in range(len(data["arm"]))]
    adsl = {"USUBJID": ids, "TRT01P": data["arm"], "HER2": data["her2"]}
    adsl["REGION1"] = [one.upper() for one in data["region"]]
    adtte = {"USUBJID": ids[::-1], "PARAMCD": ["OS"] * len(ids), "AVAL": data["os"][::-1]}
    adtte["CNSR"] = [1 - int(one) for one in data["os_event"][::-1]]
    adtte["AVALU"] = ["MONTHS"] * len(ids)
    found = phase23.analyze(trial("os"), [adsl, adtte], look=1, columns={"region": "REGION1"})
    assert found.statistics["z"] == pytest.approx(IN_R["os_z"], abs=1e-6)


def test_the_option_takes_the_place_of_the_specs_strata():
    data = columns()
    data["cell"] = [
        one + other for one, other in zip(data.pop("region"), data.pop("her2"), strict=True)
    ]
    with pytest.raises(phase23.InputError, match="no column 'region' and 'her2'"):
        phase23.analyze(trial("change"), data, look=1)
    found = phase23.analyze(trial("change"), data, look=1, strata="cell")
    assert found.statistics["z"] == pytest.approx(IN_R["change_z"], abs=1e-6)
    assert "in place of the spec's" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("cell", "message"), [("HER2", "expected HER2. or HER2-.*--strata"), ("", "is missing")]
)
def test_a_patient_in_no_stratum_of_the_spec_is_refused(cell, message):
    data = columns()
    data["her2"][7] = cell
    with pytest.raises(phase23.InputError, match=message):
        phase23.analyze(trial("change"), data, look=1)


def test_numbers_that_are_not_the_specs_levels_are_not_taken_for_their_places():
    source = trial("change")
    source["trial"]["strata"] = STRATA | {"her2": [1, 2]}
    data = columns()
    data["her2"] = [int(one == "HER2+") for one in data["her2"]]
    with pytest.raises(phase23.InputError, match="expected 1 or 2"):
        phase23.analyze(source, data, look=1)


def test_a_saved_trial_names_its_levels_and_is_replayed(tmp_path, monkeypatch):
    looks = {"choice": {"events": 30, "select": {"best": 1}}, "final": {"events": 60}}
    phase23.simulate(trial("os", looks), trials=3, save_trials=3, jobs=1, out=tmp_path)
    monkeypatch.chdir(tmp_path / "trials")

    def rows(name):
        return list(csv.DictReader((tmp_path / "trials" / name).read_text().splitlines()))

    for saved in rows("index.csv"):
        assert {row["region"] for row in rows(saved["patients"])} == set(STRATA["region"])
        ran = command(*shlex.split(saved["command"])[1:], "--format", "json")
        found = json.loads(ran.stdout)["statistics"]
        largest = max(one for one in found["statistic"] if one is not None)
        assert largest == pytest.approx(float(rows(saved["looks"])[-1]["Statistic"]), abs=1e-6)


@pytest.mark.parametrize(("strata", "is_thin"), [(2, False), (30, True)])
@pytest.mark.parametrize("kind", ["count", "rmst"])
def test_the_files_own_strata_can_be_too_small_for_a_statistic(kind, strata, is_thin):
    """A restricted mean with 200 events in 30 strata has an error of 0.039."""
    patients = np.arange(240)
    data = {"arm": patients % 2, "site": patients // 2 % strata, "y": 1 + patients * 5 % 7}
    if kind == "count":
        endpoint, look = {"type": "count", "exposure": 1}, {"outcomes": 240}
        control, data["y_exposure"] = {"rate": 4, "dispersion": 0.5}, np.ones(240)
    else:
        endpoint, look = {"type": "survival", "statistic": {"rmst": 5}}, {"events": 240}
        control, data["y_event"] = {"median": 4}, np.ones(240, int)
    truth = {"control": {"y": control}}
    source = spec(
        1, {"y": endpoint}, {"end": look}, {"H": {}}, None, truth, 300, accrual={"rate": 9}
    )
    found = phase23.analyze(source, data, look=1, strata="site")
    assert any("tends to reject too often" in one for one in found.warnings) == is_thin
