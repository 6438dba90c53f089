"""`analyze` for the Inoue design."""

import json
import math

import numpy as np
import pytest
from scipy.stats import beta

import phase23
from phase23.designs.inoue.model import LEVELS
from phase23.designs.inoue.monitor import Monitor, Occasion
from tests.inoue_cases import EXAMPLE, write_patients
from tests.support import SIGMAS, cases, command, design

pytestmark = pytest.mark.xdist_group("inoue")

CASES = {case["at"]: case for case in cases("inoue_posterior")}


@pytest.fixture
def analyze(tmp_path):
    """With `replay`, which draws little."""

    def run(month, changes=None, **options):
        patients = {name: list(column) for name, column in CASES[month]["patients"].items()}
        for (name, patient), value in (changes or {}).items():
            patients[name][patient] = value
        path = write_patients(tmp_path / "trial.csv", patients)
        return phase23.analyze(phase23.load_spec(EXAMPLE), path, **{"replay": 1} | options)

    return run


@pytest.mark.parametrize("case", CASES.values(), ids=lambda case: case["name"])
def test_posterior_cases_of_a_separate_sampler_through_the_command_line(case, tmp_path):
    path = write_patients(tmp_path / "trial.csv", case["patients"])
    arguments = "analyze", EXAMPLE, path, "--at", case["at"], "--format", "json"
    full = json.loads(command(*arguments).stdout)
    error = math.hypot(full["errors"]["superiority"], case["se"])
    assert error < 0.001
    assert full["statistics"]["superiority"] == pytest.approx(
        case["superiority"], abs=SIGMAS * error
    )

    nearby = f"parameters.superiority={min(case['superiority'] + 0.02, 0.98):.3f}"
    tuned = json.loads(command(*arguments, "--replay", 1, "--set", nearby).stdout)
    assert tuned["statistics"]["superiority"] == pytest.approx(case["superiority"], abs=0.004)


def test_the_summary_of_pi_is_its_beta_posterior(analyze):
    columns = CASES[20]["patients"]
    seen = [y for y, arm in zip(columns["outcome"], columns["arm"], strict=True) if arm == 1]
    expected = beta.ppf([0.5, 0.025, 0.975], 1 + seen.count(1), 1 + seen.count(0))
    ours = analyze(20, at=20).statistics["posterior"]["pi_E[local_control]"]
    assert list(ours.values()) == pytest.approx(expected, abs=0.005)


def test_final_and_interim_choose_the_rules_that_apply(analyze):
    planned, ended = (analyze(20, at=20, expanded_at=12, final=final) for final in (False, True))
    assert (planned.statistics["look"], ended.statistics["look"]) == (5, 18)
    # No more data come, so the full trial succeeds exactly if the present data do.
    assert ended.statistics["predictive_2"] == (ended.statistics["superiority"] > 0.98)
    assert ended.decision != "continue"
    assert analyze(36, at=72, interim=True).statistics["look"] == 17


def test_a_patient_marked_as_lost_is_not_followed_in_the_predictions(tmp_path):
    """If all the living have left and accrual stops, the data can no longer change."""
    columns = CASES[20]["patients"]
    path = write_patients(tmp_path / "trial.csv", columns | {"lost": [1] * len(columns["arm"])})
    now = CASES[20]["superiority"]
    for cutoff, expected in ((now - 0.02, 1), ((now + 1) / 2, 0)):
        spec = phase23.load_spec(EXAMPLE, {"parameters.superiority": round(cutoff, 4)})
        found = phase23.analyze(spec, path, at=20.1, replay=1)
        assert found.statistics["predictive_1"] == expected


def test_only_a_trial_that_has_not_expanded_meets_the_expansion_rule(analyze):
    assert analyze(12, at=12).cutoffs["expand"] == 0.8
    expanded = analyze(12, at=12, expanded_at=8)
    assert (expanded.cutoffs["expand"], expanded.decision) == (None, "continue")


def test_all_of_50_does_not_become_all_of_many():
    monitor = Monitor(
        design(EXAMPLE, {"parameters.efficacy": 1, "parameters.futility": 0}).spec, 1000
    )
    verdicts = []
    for successes in (10, 11, 989, 990):
        ranking = np.tile(np.where(np.arange(1002) <= successes, LEVELS, 0), (2, 1))
        verdicts.append(monitor.apply_rules(ranking.astype(np.uint16), Occasion(20.0, 4, 8.0)).name)
    assert verdicts == ["FUTILITY", "CONTINUE", "CONTINUE", "EFFICACY"]


def test_a_cut_hides_what_was_not_known_yet(analyze):
    early = analyze(36, at=8)
    assert early.statistics["look"] == 1
    assert sum(arm.patients for arm in early.data) == 160
    assert not early.warnings


@pytest.mark.parametrize(
    ("changes", "at", "words"),
    [
        ({}, 24, "where the plan has about 510"),
        ({("outcome", 0): None}, 12, "1 of the patients (row 2) lack an outcome"),
        ({("outcome", 1): 1}, 12, "1 of the patients (row 3) have an outcome before"),
        ({("time", 0): 7}, 12, "1 of the patients (row 2) were last seen alive"),
    ],
)
def test_data_off_the_plan_get_a_warning_and_an_answer(analyze, changes, at, words):
    found = analyze(12, changes, at=at)
    assert words in " ".join(found.warnings)
    assert 0.5 < found.statistics["superiority"] < 1
