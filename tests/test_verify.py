"""`verify` on results that other software made."""

import json
from pathlib import Path

import pytest

import phase23
from phase23.designs.registry import DESIGNS
from phase23.inputs.corrections import all_corrections, corrections_since
from tests.support import command


def edit(folder, change, **versions):
    path = Path(folder) / "result.json"
    stored = json.loads(path.read_text())
    change(stored)
    stored["provenance"]["versions"] |= versions
    path.write_text(json.dumps(stored))


def other_streams(stored):
    stored["provenance"]["seed"] += 1000


@pytest.mark.parametrize("trials", [5, 20, 4000])
def test_other_random_numbers_pass_only_with_other_versions_and_never_strictly(toy, trials):
    for seed in range(3):
        out = f"seed{seed}"
        phase23.simulate(toy, trials=trials, seed=seed, jobs=1, out=out)
        edit(out, other_streams)
        assert not phase23.verify(out, jobs=1).agrees
        edit(out, dict, numpy="1.0")
        assert phase23.verify(out, jobs=1).agrees
    assert not phase23.verify(out, strict=True, jobs=1).agrees
    run = command("verify", out, "-j1")
    assert run.exit_code == 0
    assert "within Monte Carlo error" in run.stdout
    assert "numpy was 1.0" in run.stdout


@pytest.mark.parametrize(
    ("method", "metric", "shift"),
    [
        ("simulation", "power", -0.06),
        ("simulation", "patients", 5),
        ("simulation", "final_z", 0.2),
        ("simulation", "median_patients", -90),
        ("simulation", "max_patients", -90),
        ("exact", "power", 0.001),
    ],
)
def test_a_value_beyond_its_error_is_named(toy, method, metric, shift):
    def change(stored):
        stored["scenarios"]["H1"]["metrics"][metric]["value"] += shift

    phase23.simulate(toy, method=method, jobs=1, out="out")
    edit("out", change, phase23="0.1.0")
    found = phase23.verify("out", jobs=1).comparisons
    assert [one.what for one in found] == [f"scenarios.H1.metrics.{metric}.value"]


def as_unchecked(stored):
    """As 0.1.0 wrote it: by the default method, and met on theory alone."""
    stored["provenance"]["request"]["method"] = None
    for verdict in stored["constraints"]:
        verdict.pop("unchecked")


def test_a_stored_met_that_theory_alone_gave_is_judged_again(toy):
    for drift, agrees in ((0, True), (0.2, False)):
        out = f"drift{drift}"
        spec = phase23.load_spec(toy, {"scenarios.H0.drift": drift})
        assert phase23.simulate(spec, "H0", method="exact", check=True, out=out).met
        edit(out, as_unchecked, phase23="0.1.0")
        assert phase23.verify(out, jobs=1).agrees is agrees


@pytest.mark.xdist_group("group_sequential")
@pytest.mark.parametrize(("release", "named"), [("0.1.0", True), ("0.2.0", False)])
def test_a_correction_is_named_for_results_from_before_it(tmp_path, release, named):
    """With its futility rule ignored, these bounds have a size above Pr(Z > 1.92) = 0.027."""
    spec = {
        "format": 1,
        "design": "group_sequential",
        "trial": {
            "endpoint": "normal",
            "benefit": "higher",
            "efficacy": {"z": [2.8, 1.92]},
            "futility": {"z": [1], "binding": False},
        },
        "parameters": {"timing": [0.4, 1], "max_patients": 200},
        "scenarios": {"H0": {"mean_difference": 0}},
        "constraints": [{"metric": "reject", "scenarios": ["H0"], "max": 0.025}],
    }

    def as_obeyed(stored):
        del stored["constraints"][0]["judged_on"]
        stored["constraints"][0]["met"] = True

    phase23.simulate(spec, method="exact", check=True, out=tmp_path)
    edit(tmp_path, as_obeyed, phase23=release, source="other")
    run = command("verify", tmp_path, "-j1")
    assert run.exit_code == 3
    assert "constraints.0.met" in run.stdout
    assert ("as if a non-binding futility" in " ".join(run.stdout.split())) is named


def test_corrections_are_named_although_every_value_agrees(tmp_path):
    phase23.simulate("simon_two_stage", method="exact", out=tmp_path)
    assert "orrected" not in command("verify", tmp_path, "-j1").stdout
    edit(tmp_path, dict, phase23="0.1.0")
    run = command("verify", tmp_path, "-j1")
    text = " ".join(run.stdout.split())
    assert run.exit_code == 0
    assert "Corrected in 0.2.0: under a limit on anything but `reject`" in text
    assert "futility" not in text  # a correction to other designs


def test_releases_are_ordered_by_number():
    assert corrections_since("0.1.10", "thall") == corrections_since("0.1.0", "thall") != []
    assert corrections_since("0.100.0", "thall") == []


def test_every_correction_is_of_known_designs_and_of_a_release_that_exists():
    for correction in all_corrections():
        assert set(correction.designs) <= set(DESIGNS)
        assert corrections_since(phase23.__version__, correction.designs[0]) == []
