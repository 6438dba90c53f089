"""Real trials that depart from their plan. Bounds are checked against scipy's normal integrals."""

import math

import numpy as np
import pytest
from scipy import stats

import phase23
from tests.designs.stallard_specs import (
    CASES,
    CLOCK,
    COMBINATION,
    STAGE_ONE,
    SURVIVAL,
    analyze,
    case,
    columns_of,
    document,
    groups,
    warns,
    went_on,
)
from tests.support import DATA

pytestmark = pytest.mark.xdist_group("stallard")

POCOCK = {"efficacy": {"family": "ld_pocock"}}


def size_of(sizes, bounds):
    """Of three arms under the null. Arm 1 is selected in a third of the trials."""
    times = np.array(sizes, float)
    cov = np.zeros((len(times) + 2,) * 2)
    cov[:2, :2] = [[1, 0.5], [0.5, 1]]  # of each rival's lead over arm 1
    cov[2:, 2:] = np.sqrt(np.minimum.outer(times, times) / np.maximum.outer(times, times))
    cov[:2, 2:] = -0.5 * np.sqrt(times[0] / times)
    cov[2:, :2] = cov[:2, 2:].T
    normal = stats.multivariate_normal(cov=cov, seed=1, maxpts=200_000, abseps=1e-6)
    return 1 - 3 * normal.cdf([0, 0, *bounds])


def pocock_spent(fraction):
    return 0.025 * math.log(1 + (math.e - 1) * fraction)


# What the file shows outranks the plan and the options


def test_selected_cannot_hide_an_arm_that_went_on():
    two = {"trial.test": "combination", "trial.selection": {"best": 2}}
    with pytest.raises(phase23.InputError, match="after stage 1 in arms 1 and 2, but --selected"):
        case("select", "two_went_on", two, selected=1)
    found = case("select", "two_went_on", two)
    assert found.decision == "futility"
    assert found.statistics["statistic"][0] == pytest.approx(1.785, abs=5e-4)


@pytest.mark.parametrize("keys", [("arm", "value", "stage"), ("arm", "value")])
@pytest.mark.parametrize(("name", "selected"), [("two_went_on", 1), ("late_selection", 2)])
def test_selected_against_the_file_is_refused_with_or_without_stages(keys, name, selected):
    with pytest.raises(phase23.InputError, match="--selected says"):
        analyze(CASES / "select.yaml", columns_of(name, *keys), selected=selected)


def test_a_few_patients_who_reached_a_dropped_arm_are_left_out_with_a_warning():
    clean = [*STAGE_ONE, (0, 2, 160, 0), (2, 2, 160, 0.25)]
    found = analyze(document({}, [40, 200]), groups(*clean, (1, 2, 2, 5)), selected=2)
    assert found.statistics["z"][1] == pytest.approx(2.8)
    assert warns(found, "2 more entered 1, which did not go on")


@pytest.mark.parametrize("keys", [("arm", "value", "stage"), ("arm", "value")])
def test_a_late_selection_raises_the_bound(keys):
    data = columns_of("late_selection", *keys)
    found = analyze(CASES / "select.yaml", data)
    assert found.decision == "futility"
    assert found.cutoffs["upper"] == pytest.approx(2.254, abs=5e-4)
    assert size_of([80, 200], [40, found.cutoffs["upper"]]) == pytest.approx(0.025, abs=5e-5)
    assert warns(found, "shows the size 80 at look 1")
    with pytest.raises(phase23.InputError, match="shows the size 80 at look 1"):
        analyze(CASES / "select.yaml", data, previous=[50])


@pytest.mark.parametrize(("trial", "n"), [(SURVIVAL, 40), (CLOCK, 60)])
def test_dates_show_a_late_selection(trial, n):
    held = phase23.load_spec(document(trial, [n, 110], H1=[0, 0, 0.3]))._design
    (example,) = held.examples(held.spec.scenarios["H1"], 2, np.random.default_rng(1), 1)
    planned = document(trial, [20, 110])
    found = analyze(planned, example.patients, look=2)
    assert found.cutoffs["upper"] == pytest.approx(held.derived()["upper"][1], abs=0.004)
    with pytest.raises(phase23.InputError, match="shows the size"):
        analyze(planned, example.patients, previous=[20])


def test_an_arm_that_the_rule_would_not_have_kept_gets_a_warning():
    found = analyze(document({}, [40, 200]), groups(*STAGE_ONE, (0, 2, 160, 0), (3, 2, 160, 0.3)))
    assert found.statistics["selected"] == 3
    assert warns(found, "the rules keep 2, but the data show that 3 went on")


def test_an_overruled_futility_bound_is_left_out_of_the_estimates():
    found = case("select_futility", "overruled")
    assert found.statistics["estimate"] == pytest.approx(-0.280, abs=5e-4)
    assert found.statistics["interval"] == pytest.approx([-0.4706, -0.054], abs=5e-4)
    assert warns(found, "the rules said to stop for futility")
    unstaged = analyze(CASES / "select_futility.yaml", columns_of("overruled", "arm", "value"))
    assert warns(unstaged, "look `selection` cannot be checked")


@pytest.mark.parametrize("test", ["maximum", "combination"])
def test_no_later_data_undo_a_binding_stop(test):
    spec = document({"test": test, "futility": {"z": [1.9], "binding": True}}, [40, 200])
    found = analyze(spec, went_on((160, 0.5)))
    assert (found.decision, found.statistics["look"]) == ("futility", 1)
    assert found.statistics["with_overrun"]["z"][1] == pytest.approx(4.8)
    assert warns(found, "That bound is binding")


@pytest.mark.parametrize("keys", [("arm", "value", "stage"), ("arm", "value")])
def test_a_look_that_reaches_the_full_size_is_final(keys):
    changes = {"parameters.n": [50, 160, 200], "trial.futility": None}
    spec, data = (
        phase23.load_spec(CASES / "select_futility.yaml", changes),
        columns_of("overrun", *keys),
    )
    found = analyze(spec, data, look=2)
    assert found.decision == "futility"
    assert warns(found, "this look is final")
    with pytest.raises(phase23.InputError, match="spend all of alpha"):
        analyze(spec, data, look=2, interim=True)


@pytest.mark.parametrize("test", ["maximum", "combination"])
@pytest.mark.parametrize(("late", "decision"), [(0.5, "efficacy"), (-0.6, "futility")])
def test_a_stop_for_efficacy_stands_and_later_data_get_a_second_analysis(test, late, decision):
    data = groups(*STAGE_ONE[:3], (3, 1, 40, 0.7), (0, 2, 10, 0), (3, 2, 10, late))
    found = analyze(document(POCOCK | {"test": test}, [40, 120, 200]), data)
    overrun, z = found.statistics["with_overrun"], (40 * 0.7 + 10 * late) / 50 * 5
    assert (found.decision, found.statistics["look"], overrun["decision"]) == (
        "efficacy",
        1,
        decision,
    )
    assert found.statistics["z"][2] == pytest.approx(0.7 * math.sqrt(20))
    assert overrun["z"][2] == pytest.approx(z)
    assert warns(found, "crossed the efficacy bound at look 1")
    if test == "maximum":  # by deletion, look 1 only selects
        assert overrun["p_value"] == pytest.approx(size_of([40, 50], [40, z]), abs=5e-5)


def test_a_stage_column_that_cannot_be_the_trials_is_never_taken_in_silence():
    path, sizes = DATA / "files" / "disease_stage.csv", [6, 20]
    named = {"look": 1, "columns": {"stage": "Stage"}}
    with pytest.raises(phase23.InputError, match="disease stage"):
        phase23.analyze(document({}, sizes), path, **named)
    every_arm = document(COMBINATION | {"selection": {"best": 3}}, sizes)
    assert warns(phase23.analyze(every_arm, path, **named), "disease stage")


# Added and skipped looks


def test_an_added_look_spends_its_share_and_the_last_look_the_rest():
    spec = document(POCOCK, [40, 200])
    first = analyze(spec, groups(*STAGE_ONE))
    added = analyze(spec, went_on((80, 0.2)), interim=True)
    last = analyze(spec, went_on((80, 0.2), (80, 0.2)), previous=[40, 120])
    bounds = [found.cutoffs["upper"] for found in (first, added, last)]
    assert (added.decision, last.statistics["look"]) == ("continue", 3)
    assert size_of([40, 120], bounds[:2]) == pytest.approx(pocock_spent(0.6), abs=5e-5)
    assert size_of([40, 120, 200], bounds) == pytest.approx(0.025, abs=5e-5)
    assert warns(analyze(spec, went_on((80, 0.2)), look=2), "say --interim")


def test_final_spends_all_that_is_left():
    spec = document(POCOCK | {"futility": {"z": [0, 2]}}, [40, 120, 200])
    first = analyze(spec, groups(*STAGE_ONE)).cutoffs["upper"]
    found = analyze(spec, went_on((80, 0.28)), final=True)
    assert size_of([40, 120], [first, found.cutoffs["upper"]]) == pytest.approx(0.025, abs=5e-5)
    assert found.decision == "efficacy"
    assert any("valid only if" in note for note in found.notes)


def test_an_added_look_divides_its_stages_weight_in_the_combination_test():
    spec = document(COMBINATION | {"arms": 1}, [40, 200])
    stages = [
        (arm, stage, size, arm * 0.2)
        for stage, size in enumerate([40, 60, 144], 1)
        for arm in (0, 1)
    ]
    found = analyze(spec, groups(*stages), previous=[40, 100])
    weights, z = np.sqrt(np.array([40, 60, 100]) / 200), 0.2 * np.sqrt([20, 30, 72])
    assert found.statistics["statistic"] == pytest.approx([weights @ z])


# Arms that stay together, early looks and strata


def two_went_on(*stages):
    """Arm 1 starts below a futility bound of 0.5, beside arm 2, and later has these means."""
    later = [
        (arm, stage, 80, mean * (arm == 1))
        for stage, mean in enumerate(stages, 2)
        for arm in range(3)
    ]
    return groups((0, 1, 40, 0), (1, 1, 40, 0), (2, 1, 40, 0.4), *later)


@pytest.mark.parametrize(("binding", "rejected"), [(False, [1]), (True, [])])
def test_an_arm_below_a_futility_bound_stays_and_can_be_confirmed_unless_that_binds(
    binding, rejected
):
    futility = {"z": [0.5, None], "binding": binding}
    trial = COMBINATION | {"arms": 2, "selection": {"best": 2}, "futility": futility}
    spec = document(trial, [40, 120, 200])
    assert analyze(spec, two_went_on()).statistics["selected"] == [1, 2]
    assert analyze(spec, two_went_on(0.6, 0.6)).statistics["rejected"] == rejected


def test_a_selection_that_was_held_early_is_still_past():
    first = [(arm, 1, 30, 0.1 * arm) for arm in range(4)]
    found = analyze(document({}, [40, 200]), groups(*first, (0, 2, 170, 0), (3, 2, 170, 0.3)))
    assert found.statistics["look"] == 2
    assert size_of([30, 200], [40, found.cutoffs["upper"]]) == pytest.approx(0.025, abs=5e-5)


def test_arms_in_different_strata_share_no_control():
    """They are then independent, and the bound is Šidák's."""
    data = groups((0, 1, 40, 0), (1, 1, 40, 0.2), (0, 1, 40, 0), (2, 1, 40, 0.3))
    data["site"] = np.arange(160) // 80
    found = analyze(document({"arms": 2}, [40, 80]), data, strata="site", look=1, final=True)
    assert found.cutoffs["upper"] == pytest.approx(stats.norm.ppf(0.975**0.5), abs=1e-3)


def test_a_choice_by_hand_goes_on_as_the_rules_does():
    found = analyze(document({}, [40, 200]), groups(*STAGE_ONE), selected=3)
    assert (found.decision, found.statistics["selected"]) == ("continue", 3)
    assert warns(found, "overrules")
