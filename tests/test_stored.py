"""Results, and the specs in them, as each format wrote them. They must open whole for ever."""

import json

import pytest

import phase23
from phase23.designs.registry import DESIGNS
from tests.support import ROOT

FOLDERS = sorted(path.parent for path in (ROOT / "tests/stored").glob("*/*/result.json"))
STORED = [
    pytest.param(folder, id=folder.name, marks=pytest.mark.xdist_group(folder.name))
    for folder in FOLDERS
]
# Its doses get other numbers of patients, by the correction that has these words.
CORRECTED = {ROOT / "tests/stored/0.2.0/dose_ranging": "flattened"}


def test_every_design_has_a_stored_result():
    assert {phase23.load_result(folder).design for folder in FOLDERS} == set(DESIGNS)


@pytest.mark.parametrize("folder", STORED)
def test_a_stored_result_and_its_spec_open_whole(folder):
    result = phase23.load_result(folder)
    assert result.to_dict() == json.loads((folder / "result.json").read_text())
    assert phase23.load_spec(result.provenance.spec).to_dict() == result.provenance.spec


@pytest.mark.parametrize("folder", STORED)
def test_a_stored_result_is_verified(folder):
    verification = phase23.verify(folder, jobs=1)
    if folder in CORRECTED:
        assert any(CORRECTED[folder] in sentence for sentence in verification.corrections)
        assert all("patients_" in one.what for one in verification.comparisons)
    else:
        assert verification.comparisons == []
        assert verification.agrees
    assert verification.compared > 10


def test_a_stored_calibration_reproduces_and_its_calibrated_spec_still_meets_its_constraints():
    folder = ROOT / "tests/stored/format1/simon"
    assert phase23.verify(folder, strict=True).agrees
    assert phase23.simulate(folder / "calibrated.yaml", check=True).met
