"""`analyze` on a dose-ranging trial's data."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import phase23
from tests import dose_ranging_cases as cases
from tests.dose_ranging_cases import TO_THE_END, small
from tests.support import DATA

pytestmark = pytest.mark.xdist_group("dose_ranging")

SPEC = small(TO_THE_END)
FILES = DATA / "dose_ranging"


@pytest.fixture(scope="module")
def trial():
    """Of 150 patients in dose ranging and 60 in the confirmatory stage."""
    return cases.examples(SPEC, "H1", 1, seed=2)[0]


def rows(trial, kept=slice(None), without=(), **changed):
    columns = {name: one for name, one in trial.patients.items() if name not in without}
    return {name: np.array(one)[kept].tolist() for name, one in (columns | changed).items()}


def refused(data, spec=SPEC, **options):
    with pytest.raises(phase23.InputError) as caught:
        phase23.analyze(spec, data, **options)
    return str(caught.value)


def test_a_look_gives_the_doses_that_the_simulated_trial_gave_next(trial):
    found = phase23.analyze(SPEC, rows(trial), at=trial.patients["entry"][99])
    doses, given = SPEC._design.spec.trial.doses, trial.patients["arm"][100:125].tolist()
    assert (found.decision, found.warnings) == ("continue", [])
    assert found.statistics["next_patients"] == [given.count(dose) for dose in doses]
    assert found.statistics["next_dose"] in given
    assert "most reduces the variance of the effect at the target dose" in found.conclusion


def test_the_predictive_power_is_the_power_averaged_over_the_posterior(trial):
    found = phase23.analyze(SPEC, rows(trial), at=trial.patients["entry"][99]).statistics
    level = SPEC._design.spec.trial.doses.index(found["chosen_dose"])
    posterior = stats.norm(found["difference"][level], found["difference_sd"][level])
    se = found["sigma"] * math.sqrt(2 / 30)

    def weighted_power(difference):
        return stats.norm.cdf(-difference / se - stats.norm.isf(0.025)) * posterior.pdf(difference)

    expected = integrate.fixed_quad(weighted_power, *posterior.interval(1 - 1e-12), n=80)[0]
    assert found["predictive_power"] == pytest.approx(expected)


def test_the_final_test_is_scipys_t_test_on_the_confirmatory_patients_alone(trial):
    patients = trial.patients
    known = (patients["stage"] == 2) & ~np.isnan(patients["value"])
    dose, placebo = (patients["value"][known & ((patients["arm"] > 0) == on)] for on in (1, 0))
    found = phase23.analyze(SPEC, rows(trial), at=trial.at).statistics
    assert found["p_value"] == pytest.approx(stats.ttest_ind(dose, placebo, alternative="less")[1])
    assert found["difference"] == pytest.approx(dose.mean() - placebo.mean())
    assert found["interval"] == pytest.approx(stats.ttest_ind(dose, placebo).confidence_interval())

    flattered = patients["value"] - 50 * (patients["stage"] == 1) * (patients["arm"] > 0)
    assert phase23.analyze(SPEC, rows(trial, value=flattered), at=trial.at).statistics == found
    by_time = {"at": trial.at, "expanded_at": patients["entry"][149]}
    assert phase23.analyze(SPEC, rows(trial, without=["stage"]), **by_time).statistics == found


def test_the_confirmatory_stage_shows_no_comparison_before_its_end(trial):
    entry = trial.patients["entry"]
    for at, words in ((entry[169], "randomize 40 more patients"), (entry[-1] + 1, "wait for")):
        found = phase23.analyze(SPEC, rows(trial), at=at)
        assert (found.decision, found.tables) == ("continue", [])
        assert words in found.conclusion
    early = phase23.analyze(SPEC, rows(trial), at=entry[-1], final=True)
    assert early.statistics["outcomes"] < 30
    assert "may still be to come" in early.warnings[0]


def test_the_dose_is_known_before_any_confirmatory_patient(trial):
    at = trial.patients["entry"][149]
    move = phase23.analyze(SPEC, rows(trial), at=at)
    after = phase23.analyze(SPEC, rows(trial), at=at, expanded_at=at)
    assert (move.decision, after.decision) == ("phase3", "continue")
    assert move.statistics["chosen_dose"] == after.statistics["chosen_dose"]
    assert after.statistics["chosen_dose"] == trial.patients["arm"][150:].max()
    other = phase23.analyze(SPEC, rows(trial), at=at, expanded_at=at, selected="0.5")
    assert other.statistics["chosen_dose"] == 0.5
    assert "the rules said to confirm dose" in other.warnings[0]


def test_a_patient_whose_readings_drove_the_choice_cannot_count_in_the_test(trial):
    stage = trial.patients["stage"].copy()
    stage[np.flatnonzero(trial.patients["arm"][:149] == 0)[-1]] = 2
    assert "entered before dose ranging had ended" in refused(rows(trial, stage=stage))


def test_doubts_about_the_stages_are_questions(trial):
    arm = trial.patients["arm"].copy()
    arm[-1] = 0.5
    assert "column arm: the confirmatory stage has only" in refused(rows(trial, arm=arm))
    assert "began after 150 patients" in refused(rows(trial, without=["stage"]))
    assert "contradicts --expanded-at" in refused(rows(trial), expanded_at=2)
    assert "expected 1 for dose ranging" in refused(rows(trial, stage=np.full(210, 3)))
    assert "--selected is for" in refused(rows(trial, slice(100)), selected="2")
    assert "no patient is in dose ranging" in refused(rows(trial, slice(150, None)))


STRICT = small({"parameters.futility": 0.999, "parameters.go": None})


def test_a_stop_stands_whatever_patients_and_outcomes_came_later(trial):
    then = phase23.analyze(STRICT, rows(trial), at=trial.patients["entry"][74])
    assert then.decision == "futility"
    flattered = trial.patients["value"] - 90 * (trial.patients["arm"] > 0) * (np.arange(210) > 60)
    followed_up = phase23.analyze(STRICT, rows(trial, slice(75), value=flattered))
    went_on = phase23.analyze(STRICT, rows(trial, slice(110), value=flattered), interim=True)
    for later in (followed_up, went_on):
        assert later.decision == "futility"
        assert later.statistics["difference"] == pytest.approx(then.statistics["difference"])
    assert "not due until after it" in followed_up.notes[-1]
    assert "the 35 who entered later do not count" in went_on.warnings[-1]
    assert "yet it has a confirmatory stage" in refused(rows(trial), STRICT)


def test_a_look_that_was_overruled_is_left_out_of_previous(trial):
    found = phase23.analyze(STRICT, rows(trial, slice(110)), previous=0)
    assert (found.decision, found.warnings) == ("continue", [])
    assert phase23.analyze(STRICT, rows(trial, slice(110)), previous=[90]).decision == "futility"
    assert phase23.analyze(STRICT, rows(trial), previous=0).statistics["stage"] == 2


def test_a_look_that_was_held_late_is_rebuilt_from_its_date(trial):
    date = trial.patients["entry"][84:86].mean()
    then = phase23.analyze(STRICT, rows(trial), at=date, previous=0, interim=True)
    later = phase23.analyze(STRICT, rows(trial, slice(120)), previous=[f"{date} months"])
    assert "no look at 85 patients" in then.warnings[0]
    assert later.decision == then.decision == "futility"
    assert later.statistics["difference"] == pytest.approx(then.statistics["difference"])


def test_between_looks_nothing_is_decided_and_the_cohort_is_completed(trial):
    assert phase23.analyze(STRICT, rows(trial, slice(70))).decision == "continue"
    assert phase23.analyze(STRICT, rows(trial, slice(70)), interim=True).decision == "futility"
    found = phase23.analyze(SPEC, rows(trial), at=trial.patients["entry"][109])
    doses, given = SPEC._design.spec.trial.doses, trial.patients["arm"][110:125].tolist()
    assert "no look is due" in found.conclusion
    assert found.statistics["next_patients"] == [given.count(dose) for dose in doses]
    off_the_list = np.where(np.arange(210) < 100, trial.patients["arm"], 0.5)
    found = phase23.analyze(SPEC, rows(trial, slice(110), arm=off_the_list))
    assert sum(found.statistics["next_patients"]) == 15


def test_a_history_that_the_file_leaves_open_is_a_question(trial):
    undated = rows(trial, slice(100), without=["entry"])
    assert "the look at 75 patients ended" in refused(undated, STRICT)
    assert phase23.analyze(STRICT, undated, previous=0, interim=True).statistics["patients"] == 100
    assert "was to end at 150" in refused(rows(trial, without=["entry", "stage"]))
    assert "whole number up to 100" in refused(rows(trial, slice(100)), previous=[120])
    assert "in the order" in refused(rows(trial, slice(100)), previous=[90, 80])


def turning(size, turn):
    """Each dose does harm in the patients up to `turn`, and much good in the later ones."""
    arm = np.resize([0, 0.5, 1, 2, 4, 12], size)
    effect = np.where(np.arange(size) < turn, 1, -20)
    return {"arm": arm, "value": np.cos(np.arange(size) ** 2) + effect * (arm > 0)}


def test_outcomes_that_were_filled_in_without_dates_are_a_question_if_they_decide():
    spec, data = small({"trial.readings": [], "parameters.go": None}), turning(75, 40)
    assert "can hardly have been due" in refused(data, spec)
    assert phase23.analyze(spec, data, interim=True).decision == "continue"


def test_patients_who_entered_together_are_a_question_if_their_order_decides():
    spec = small({"trial.delay": 0, "trial.readings": [], "parameters.go": None})
    data = turning(100, 75) | {"entry": np.minimum(np.arange(100), 50)}
    assert "the same `entry`" in refused(data, spec)
    assert phase23.analyze(spec, data, previous=[75]).decision == "futility"


def test_more_confirmatory_patients_do_not_undo_the_planned_test(trial):
    fewer = small(TO_THE_END | {"parameters.confirmatory_patients": 10})
    arm, late = trial.patients["arm"], np.arange(210) >= 170
    value = np.where(np.arange(210) < 150, trial.patients["value"], np.sin(range(210)))
    data = rows(trial, value=value - 5 * late * (arm > 0))
    assert "give another decision than all 60" in refused(data, fewer)
    assert phase23.analyze(fewer, data, final=True).decision == "efficacy"


def test_with_too_few_outcomes_the_allocation_is_equal_and_the_last_look_waits(trial):
    found = phase23.analyze(SPEC, rows(trial), at=trial.patients["entry"][29])
    counts = np.add([arm.patients for arm in found.data], found.statistics["next_patients"])
    assert counts.sum() == 75
    assert counts[0] >= 15
    assert np.ptp(counts[1:]) <= 1
    none_yet = rows(trial, slice(150), value=np.full(210, np.nan))
    assert phase23.analyze(SPEC, none_yet).conclusion.startswith("Pause accrual")


def test_arms_are_read_as_doses_even_where_they_look_like_arm_numbers():
    spec = small({"trial.doses": [0, 1, 2, 4, 8, 16]})
    arm = [0, 1, 2, 4] * 10
    found = phase23.analyze(spec, {"arm": arm, "value": np.sin(range(40)).tolist()})
    assert [one.patients for one in found.data] == [10, 10, 10, 10, 0, 0]
    assert any("no column reading_1, reading_2" in warning for warning in found.warnings)


@pytest.mark.parametrize("form", ["{:g} mg/kg", "{:.2f}"])
def test_doses_may_have_a_unit_or_more_decimals(trial, form):
    arm = [form.format(dose) if dose else "Placebo" for dose in trial.patients["arm"]]
    options = dict.fromkeys(("at", "expanded_at"), trial.patients["entry"][149]) | {"selected": 2}
    plain, found = (
        phase23.analyze(SPEC, one, **options) for one in (rows(trial), rows(trial, arm=arm))
    )
    assert [one.patients for one in found.data] == [one.patients for one in plain.data]
    assert found.statistics["chosen_dose"] == 2


def test_doses_in_two_units_are_not_guessed():
    data = {"arm": ["Placebo", "0.5 g", "1 mg", "2 mg"], "value": [1, 2, 3, 4]}
    assert "Pass --arms" in refused(data)


def test_outcomes_in_any_unit_give_the_same_look(trial):
    at, names = trial.patients["entry"][99], ("reading_1", "reading_2", "value")
    changed = {name: 1e4 - 1e-3 * trial.patients[name] for name in names}
    mirrored = small(TO_THE_END | {"trial.benefit": "higher"})
    first = phase23.analyze(SPEC, rows(trial), at=at).statistics
    second = phase23.analyze(mirrored, rows(trial, **changed), at=at).statistics
    assert second["difference"] == pytest.approx(-1e-3 * np.array(first["difference"]))
    for name in ("predictive_power", "certainty", "next_patients", "chosen_dose"):
        assert second[name] == pytest.approx(first[name])


def test_a_reading_that_shows_another_effect_than_the_outcome_is_set_aside(trial):
    misleading = trial.patients["reading_2"] - 20 * (trial.patients["arm"] > 1)
    at = trial.patients["entry"][124]
    assert phase23.analyze(SPEC, rows(trial), at=at).warnings == []
    found = phase23.analyze(SPEC, rows(trial, reading_2=misleading), at=at)
    assert "`reading_2` changes with the dose" in found.warnings[0]
    assert (
        found.statistics
        == phase23.analyze(SPEC, rows(trial, without=["reading_2"]), at=at).statistics
    )


def test_a_reading_that_depends_on_the_dose_with_no_trend_is_found():
    """A separate F test has p = 1e-10."""
    found = phase23.analyze(FILES / "umbrella.yaml", FILES / "umbrella.csv", at=49.544)
    assert "(p = 1e-10)" in found.warnings[0]
    assert found.statistics["reading_weights"] == [0]


def test_a_curve_that_is_steep_at_the_lowest_dose_is_not_smoothed_away():
    """Every dose's mean is 40 below placebo's, with a standard error of 6.3."""
    found = phase23.analyze(FILES / "steep_curve.yaml", FILES / "steep_curve.csv").statistics
    assert found["difference"][1:] == pytest.approx([-40] * 7, abs=1.5)
    assert found["difference_sd"][1] == pytest.approx(6.3, abs=1)
    assert np.argmax(found["target_probability"]) == 1
