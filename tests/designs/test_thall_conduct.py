"""What `analyze` makes of a Thall trial whose file does not follow the plan or the options."""

import numpy as np
import pytest

import phase23
from tests.support import design
from tests.thall_cases import FILES, PUBLISHED, read_csv

pytestmark = pytest.mark.xdist_group("thall")

BETWEEN, WINDOW = FILES / "thall_between_sets.yaml", FILES / "thall_window.csv"
GOES_ON = PUBLISHED | {"parameters.r1": 1e-30}


def simulated(overrides=None, count=1):
    one = design("thall_cpt", GOES_ON | (overrides or {}))
    return one.examples(one.spec.scenarios["target3"], count, np.random.default_rng(2), count)


def analyzed(trial, overrides=None, **options):
    spec = phase23.load_spec("thall_cpt", GOES_ON | (overrides or {}))
    return phase23.analyze(spec, trial.patients, **({"stage": 2, "replay": 1} | options))


def warned(found):
    return " ".join(found.warnings)


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"trial.minimization": None, "trial.allocation": 0.5},
        {"trial.accrue_while_waiting": {"stage1": False, "stage2": True}},
        {"trial.stage2_events": "all_arms", "trial.pending_toxicity": "known"},
    ],
)
def test_a_trial_on_its_plan_shows_its_arm_and_raises_no_doubt(overrides):
    for trial in simulated(overrides, 4):
        first = analyzed(trial, overrides, stage=1, at=trial.looks.rows[0][1])
        second = analyzed(trial, overrides)
        assert second.statistics["selected"] == trial.options.selected
        assert not [one for one in first.warnings + second.warnings if "prior matters" not in one]


def test_selected_cannot_name_an_arm_that_was_dropped():
    (trial,) = simulated()
    with pytest.raises(phase23.InputError, match="this arm stopped taking patients"):
        analyzed(trial, selected=trial.options.selected % 3 + 1)


def test_two_arms_that_went_on_are_refused():
    (trial,) = simulated()
    arm, selected = trial.patients["arm"], trial.options.selected
    late = (trial.patients["entry"] > trial.looks.rows[0][1]) & (arm == selected)
    arm[np.flatnonzero(late)[::2]] = selected % 3 + 1
    with pytest.raises(phase23.InputError, match="took patients to the end"):
        analyzed(trial, selected=selected)


@pytest.mark.parametrize("events", [12, 50])
def test_a_selection_at_another_count_than_planned_is_seen(events):
    (trial,) = simulated({"parameters.M1": events})
    found = warned(analyzed(trial))
    shown = int(found.partition("dropped after about ")[2].split()[0])
    assert abs(shown - events) <= 3


@pytest.mark.parametrize(
    ("run_with", "words"), [(55, "of its M2 = 67 events"), (85, "Stage 2 ran to")]
)
def test_a_stage_2_of_another_size_is_seen(run_with, words):
    (trial,) = simulated({"parameters.M2": run_with})
    assert words in warned(analyzed(trial))


def test_stage_1_on_the_data_of_both_stages_is_decided_as_it_was():
    (trial,) = simulated()
    found, (_, date, _, _, arm, ratio, *_) = analyzed(trial, stage=1), trial.looks.rows[0]
    assert (found.decision, found.statistics["selected"]) == ("continue", arm)
    assert found.statistics["ratio"][arm - 1] == pytest.approx(ratio, rel=0.02)
    assert f"decided at time {date:.6g}" in " ".join(found.notes)


def test_a_file_that_runs_past_the_plan_asks_for_the_date_of_the_decision():
    (trial,) = simulated({"parameters.M2": 110})
    late, planned = trial.looks.rows[1][5], simulated()[0].looks.rows[1][5]
    between = {"parameters.r2": np.sqrt(late * planned)}
    with pytest.raises(phase23.InputError, match="with --at"):
        analyzed(trial, between)
    found = analyzed(trial, between, at=trial.at)
    assert found.decision == ("efficacy" if late > planned else "futility")


def test_a_covariate_in_another_unit_is_refused():
    (trial,) = simulated()
    trial.patients["age"] *= 12
    with pytest.raises(phase23.InputError, match="age outside the population's 0 to 18"):
        analyzed(trial)


def test_stage_1_before_the_wait_is_over_is_seen():
    (trial,) = simulated()
    early = analyzed(trial, stage=1, at=trial.looks.rows[0][1] - 0.3)
    assert "but the plan waits 0.333" in warned(early)


def test_a_stop_that_was_overruled_stands():
    (trial,) = simulated()
    stricter = {"parameters.r1": 2 * trial.looks.rows[0][5]}
    found = analyzed(trial, stricter)
    assert (found.decision, found.statistics["stage"]) == ("futility", 1)
    assert "Stage 1 stopped the trial" in warned(found)


def test_an_arm_that_went_on_without_being_the_best_is_seen():
    (trial,) = simulated()
    arm, best = trial.patients["arm"], trial.options.selected
    arm[(trial.patients["entry"] > trial.looks.rows[0][1]) & (arm == best)] = best % 3 + 1
    assert f"arm {best} had the largest R" in warned(analyzed(trial))


def test_arms_that_do_not_fit_the_allocation_are_seen():
    (trial,) = simulated({"trial.allocation": 3})
    assert "does not fit the allocation of 1:1" in warned(analyzed(trial))


def test_toxicities_from_windows_that_are_not_over_are_a_question():
    with pytest.raises(phase23.InputError, match=r"would be continue.*with --at"):
        phase23.analyze(BETWEEN, WINDOW, stage=1)


def test_without_entry_times_those_toxicities_get_a_warning():
    found = phase23.analyze(BETWEEN, WINDOW, stage=1, ignore="entry")
    assert found.decision == "futility"
    assert "not watched for the whole window" in warned(found)
    assert "the decision would be continue" in warned(found)


def test_a_cut_leaves_those_toxicities_out():
    found = phase23.analyze(BETWEEN, WINDOW, stage=1, at=18.09)
    assert (found.decision, found.warnings) == ("continue", [])


def test_missing_toxicities_are_a_warning_if_they_could_change_the_decision():
    patients = read_csv(WINDOW)
    patients["toxicity"][:20] = np.nan
    for cutoff, expected in ((0.3, True), (1e-6, False)):
        spec = phase23.load_spec(BETWEEN, {"parameters.r1": cutoff})
        found = phase23.analyze(spec, patients, stage=1, at=18.09)
        assert any("missing for 20" in note for note in found.notes)
        assert ("missing for 20" in warned(found)) == expected


def test_the_prior_is_a_warning_if_it_could_change_the_decision():
    patients = read_csv(WINDOW)
    patients["toxicity"] *= 0
    (ratio,) = phase23.analyze(BETWEEN, patients, stage=1, at=18.09).statistics["ratio"]
    spec = phase23.load_spec(BETWEEN, {"parameters.r1": 0.98 * ratio})
    assert "the prior matters" in warned(phase23.analyze(spec, patients, stage=1, at=18.09))
