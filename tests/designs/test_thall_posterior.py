"""The Thall design's ratio R: on the tuned path, by the dense rule, and through `analyze`."""

import json
import math

import numpy as np
import pytest

import phase23
from phase23.designs.thall.numerics.dense import dense_probabilities
from tests.support import cases, command
from tests.thall_cases import (
    NO_COVARIATES,
    PUBLISHED,
    log_ratios,
    simulated_data,
    write_csv,
)

pytestmark = pytest.mark.xdist_group("thall")

CASES = {case["name"]: case for case in cases("thall_posterior")}
THREE_ARMS = CASES["J3_stage1_null_zero_tox_arm"]["patients"]


@pytest.fixture
def analyze(tmp_path):
    def run(patients, overrides=None, **options):
        spec = phase23.load_spec("thall_cpt", overrides)
        return phase23.analyze(spec, write_csv(tmp_path / "trial.csv", patients), **options)

    return run


def only(patients, keep):
    return {name: np.array(values)[keep].tolist() for name, values in patients.items()}


@pytest.mark.parametrize("name", CASES)
def test_the_command_gives_the_ratios_of_a_separate_implementation(name, tmp_path):
    case = CASES[name]
    data = write_csv(tmp_path / "trial.csv", case["patients"])
    arguments = ["--stage", case["stage"], "--set", f"trial.arms={case['arms']}"]
    arguments += [f"--set={path}={value}" for path, value in PUBLISHED.items()]
    done = command("analyze", "thall_cpt", data, *arguments, "--format", "json")
    assert done.exit_code == 0, done.stderr
    result = json.loads(done.stdout)
    for statistic, expected in case["results"].items():
        assert np.log(result["statistics"][statistic]) == pytest.approx(np.log(expected), abs=0.03)
    passed = max(case["results"]["ratio"]) > (0.605, 17.376)[case["stage"] - 1]
    positive = ("continue", "efficacy")[case["stage"] - 1]
    assert result["decision"] == (positive if passed else "futility")


@pytest.mark.parametrize("name", CASES)
def test_the_tuned_path_gives_them_too(name, analyze):
    case = CASES[name]
    found = analyze(case["patients"], {"trial.arms": case["arms"]}, stage=case["stage"], replay=1)
    expected = np.log(case["results"]["ratio"])
    assert found.statistics["log_ratio"] == pytest.approx(expected, abs=0.15)


def test_the_stated_error_covers_the_spread_between_runs():
    model, (data,) = simulated_data({}, 1)
    runs = [dense_probabilities(data, model, np.random.default_rng(seed)) for seed in range(3)]
    spread = np.std([log_ratios(run.logs) for run in runs], axis=0)
    assert (spread > 0).all()
    assert (spread < 3 * runs[0].ratio_errors).all()


def test_stage_2_compares_the_selected_arm_as_if_it_were_alone(analyze):
    found = analyze(THREE_ARMS, selected=2, replay=1)
    alone = only(THREE_ARMS, np.isin(THREE_ARMS["arm"], [0, 2]))
    alone["arm"] = [arm // 2 for arm in alone["arm"]]
    (expected,) = analyze(alone, {"trial.arms": 1}, stage=2, replay=1).statistics["ratio"]
    assert found.statistics["ratio"] == [None, pytest.approx(expected), None]
    assert found.statistics["selected"] == 2


def test_an_arm_without_patients_is_never_selected(analyze):
    found = analyze(CASES["J1_stage1_null"]["patients"], stage=1, replay=1)
    assert found.decision == "futility"
    assert found.statistics["ratio"][1:] == [None, None]
    assert any("No patient is in arm 2, 3" in warning for warning in found.warnings)


def test_a_pending_toxicity_keeps_the_event_time_unless_toxicity_shifts_it(analyze):
    pending = THREE_ARMS | {"toxicity": [""] * 10 + THREE_ARMS["toxicity"][10:]}
    shift = {"trial.priors.toxicity_shift": {"mean": 0, "sd": 1}}
    for overrides, same in (({}, False), (shift, True)):
        kept, dropped = (
            analyze(patients, overrides, stage=1, replay=1).statistics["log_ratio"]
            for patients in (pending, only(THREE_ARMS, slice(10, None)))
        )
        assert np.allclose(kept, dropped) == same


def test_overwhelming_evidence_gives_a_finite_ratio(analyze):
    arm = np.arange(4000) % 2
    time = np.exp(4 * arm - 4 + np.random.default_rng(6).normal(size=4000))
    patients = {"arm": arm, "time": time, "event": 1 + 0 * arm, "toxicity": np.arange(4000) // 3600}
    found = analyze(patients, NO_COVARIATES | {"trial.arms": 1}, stage=2, replay=1)
    assert found.decision == "efficacy"
    assert math.isfinite(found.statistics["ratio"][0])
    assert 3000 < found.statistics["log_ratio"][0] < 10_000  # z² / 2 is about 8,000
    assert any("The data have 4000 events" in warning for warning in found.warnings)


def test_a_ratio_at_the_cutoff_gets_a_warning(analyze):
    case = CASES["J1_stage2_target2"]
    overrides = {"trial.arms": 1, "parameters.r2": case["results"]["ratio"][0]}
    found = analyze(case["patients"], overrides, stage=2)
    assert any("within numerical error" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({}, {}, "--stage"),
        ({}, {"stage": 3}, "--stage"),
        ({}, {"stage": 2}, "--selected: stage 2 needs the arm"),
        ({}, {"stage": 1, "selected": 1}, "belongs to --stage 2"),
        ({}, {"selected": 0}, "--selected"),
        ({"age": 0}, {"stage": 1}, "row 2, column age"),
        ({"time": 0, "event": 1}, {"stage": 1}, "row 2, column time"),
    ],
)
def test_bad_options_and_rows_are_refused(analyze, change, options, cause):
    patients = THREE_ARMS | {name: [value, *THREE_ARMS[name][1:]] for name, value in change.items()}
    with pytest.raises(phase23.InputError, match=cause):
        analyze(patients, **options)
