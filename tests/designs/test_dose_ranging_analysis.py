"""`analyze` on a dose-ranging trial's data."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import phase23
from tests import dose_ranging_cases as cases
from tests.dose_ranging_cases import TO_THE_END, small

pytestmark = pytest.mark.xdist_group("dose_ranging")

SPEC = small(TO_THE_END)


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


def test_a_trial_that_went_on_against_the_rules_is_told_so(trial):
    strict = small({"parameters.futility": 0.999, "parameters.go": None})
    found = phase23.analyze(strict, rows(trial), at=trial.patients["entry"][109])
    assert found.decision == "futility"
    assert "no look at 110 patients" in found.warnings[0]
    assert "At 75 patients the rules said to stop" in found.warnings[1]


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


def test_readings_that_show_another_effect_than_the_outcome_get_a_warning(trial):
    misleading = trial.patients["reading_2"] - 20 * (trial.patients["arm"] > 1)
    at = trial.patients["entry"][124]
    assert phase23.analyze(SPEC, rows(trial), at=at).warnings == []
    found = phase23.analyze(SPEC, rows(trial, reading_2=misleading), at=at)
    assert "`reading_2` changes with the dose" in found.warnings[0]
