"""Real seamless trials decide by what happened: their sizes, their cuts and their earlier looks."""

import numpy as np
import pandas as pd
import pytest

import phase23
from tests.seamless_cases import NORMAL, per_arm, spec
from tests.support import DATA, agrees, command

pytestmark = pytest.mark.xdist_group("trial")
CASES = DATA / "seamless"


def analyze(source, data, **options):
    source = source if source == "dose_optimization" else CASES / f"{source}.yaml"
    return phase23.analyze(source, CASES / f"{data}.csv", **options)


def test_a_prognostic_subgroup_is_not_confirmed_by_a_wrong_correlation():
    """rpact 4.4 has 1.871, with the correlation of a subgroup that is not prognostic."""
    found = analyze("prognostic_subgroup", "prognostic_subgroup", look=2)
    assert found.decision == "futility"
    assert found.statistics["statistic"][1] < 1.871


def test_dunnetts_test_takes_the_sizes_of_the_file():
    """By R's mvtnorm."""
    found = analyze("more_controls", "more_controls")
    assert found.decision == "futility"
    assert found.statistics["adjusted_p_value"] == pytest.approx(0.026315, abs=1e-6)
    assert found.cutoffs["upper"] == pytest.approx(2.379453, abs=1e-5)


def test_a_look_by_time_spends_by_the_events_that_it_has():
    """By rpact, at 98 of 300 events."""
    found = analyze("time_look", "time_look", at=20, look=1)
    assert (found.decision, round(found.cutoffs["upper"], 3)) == ("continue", 3.751)


@pytest.mark.parametrize("options", [{}, {"look": 3}, {"previous": [101, 163]}])
def test_a_late_patient_on_a_dropped_arm_does_not_move_the_stages(options):
    """Without that patient the statistic is 1.967."""
    found = analyze("lag", "lag_after", **options)
    assert (found.decision, round(found.statistics["statistic"][0], 3)) == ("efficacy", 1.967)


def test_earlier_looks_can_be_given_by_date_and_months_are_never_counts():
    frame = pd.read_csv(CASES / "lag_after.csv")
    dates = np.sort((frame["entry"] + frame["os"])[frame["os_event"] == 1])
    files = CASES / "lag.yaml", CASES / "lag_after.csv"
    run = command("analyze", *files, "--previous", f"{dates[100] + 1e-6} months,163")
    assert "1.967" in run.stdout
    for months in ("18,26", "17.9,163"):
        assert (
            "is planned at a count of 101"
            in command("analyze", *files, "--previous", months).stderr
        )


@pytest.mark.parametrize(
    ("source", "data", "at", "following"),
    [
        ("lag", "lag_after", 13, 1),
        ("lag", "lag_after", 23, 2),
        ("dose_optimization", "no_outcomes_yet", None, 1),
    ],
)
def test_data_that_reach_no_look_give_no_decision(source, data, at, following):
    found = analyze(source, data, at=at)
    assert (found.decision, found.statistics["next_look"]) == ("continue", following)
    assert "z" not in found.statistics


def test_a_look_is_held_early_when_the_options_say_so():
    assert analyze("lag", "lag_after", at=13, look=1).decision == "select"


def test_a_gate_without_data_is_a_question():
    options = {"at": "2025-06-30", "look": 1}
    with pytest.raises(phase23.InputError, match=r"judges toxicity, .* no data on it for high"):
        analyze("dose_optimization", "toxicity_unknown", **options)
    assert analyze("dose_optimization", "toxicity", **options).statistics["selected"] == [2]


def delayed(test=None, **rules):
    looks = {"first": {"outcomes": 40, **rules}, "last": {"outcomes": 120}}
    return spec(1, {"y": NORMAL | {"delay": 10}}, looks, {"H0": {}}, test, accrual={"rate": 1})


def followed_up(early, late, patients):
    """The first 40 differ by `early`. Ten more had entered when their outcomes were in."""
    place = np.arange(patients)
    effect = np.where(place < 40, early, late)
    return {"arm": place % 2, "entry": place + 0.5, "y": place % 2 * effect + (-1) ** (place // 2)}


@pytest.mark.parametrize(
    ("source", "early", "late", "decision"),
    [
        (delayed({"efficacy": {"family": "ld_pocock"}}), 0.9, -3, "efficacy"),
        (delayed(require={"z": 0}), -0.1, 3, "futility"),
        (delayed(require={"z": 0}, binding=False), -0.1, 3, "futility"),
    ],
)
def test_the_outcomes_that_were_pending_do_not_undo_a_stop(source, early, late, decision):
    found = phase23.analyze(source, followed_up(early, late, 50))
    assert (found.decision, found.statistics["look"]) == (decision, 1)


def test_a_trial_that_went_past_a_binding_stop_is_a_question():
    data = followed_up(-0.1, 3, 120)
    with pytest.raises(phase23.InputError, match="fails a binding rule of look `first`"):
        phase23.analyze(delayed(require={"z": 0}), data)
    assert phase23.analyze(delayed(require={"z": 0}, binding=False), data).decision == "efficacy"


def test_an_overrun_that_changes_the_decision_is_a_question():
    source, data = delayed(require={"z": 0}), followed_up(0.1, -3, 50)
    with pytest.raises(phase23.InputError, match="pass --look 1"):
        phase23.analyze(source, data)
    assert phase23.analyze(source, data, look=1).decision == "futility"


def test_arms_whose_names_are_numbers_are_saved_and_read_alike(tmp_path):
    scenario = {"experimental": {"y": [3, 0, 0]}}
    own = spec([3, 2, 1], {"y": NORMAL}, {"end": per_arm(20)}, {"H": scenario})
    phase23.simulate(own, trials=2, save_trials=1, jobs=1, out=tmp_path / "out")
    (saved,) = (tmp_path / "out" / "trials").glob("H*1.csv")
    found = phase23.analyze(own, saved)
    assert found.statistics["rejected"] == [1]
    assert "confirms arm 3 " in found.conclusion


@pytest.mark.parametrize(
    ("name", "at", "look"),
    [
        ("per_arm_look", 23.376169916879263, 2),  # the dropped arms' count stands still
        ("stop_undone", None, 1),  # enrolment has ended, and follow-up goes on
        ("phase2_never_due", 30.850105162423954, 3),  # the arm loses more than the control
    ],
)
def test_a_saved_trial_ends_where_it_was_simulated_to(name, at, look):
    found = analyze(name, name, at=at)
    assert (found.decision, found.statistics["look"]) == ("futility", look)


def test_a_look_whose_count_never_comes_faces_the_last_bound():
    """So many outcomes are lost that about 100 come. The first bound would reject 16%."""
    looks, test = (
        {"first": {"outcomes": 150}, "last": {"outcomes": 200}},
        {"efficacy": {"z": [1, 1.96]}},
    )
    own = spec(1, {"y": NORMAL}, looks, {"H0": {"missing": 0.5}}, test, patients=200)
    found = phase23.simulate(own, trials=4000, jobs=1).scenarios["H0"].metrics
    assert agrees(found["reject"], 0.025)
    assert found["early_stop"].value == 0
