"""The dose-ranging design's trials, truths and spec."""

import math

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.designs.dose_ranging import scenario
from phase23.protocol.design import Given
from phase23.trial.samplers.population import trial_keys
from tests import dose_ranging_cases as cases
from tests.dose_ranging_cases import SMALL, TO_THE_END, outcomes, small
from tests.support import SIGMAS, design, refusal

pytestmark = pytest.mark.xdist_group("dose_ranging")


def is_near(flags, rate):
    return abs(np.mean(flags) - rate) <= SIGMAS * math.sqrt(rate * (1 - rate) / len(flags))


@pytest.mark.parametrize("known", [None, 12])
def test_the_test_has_its_level_when_early_readings_drive_the_choice(known):
    """Most outcomes are pending at each look, the readings all but give them away, and the
    confirmatory stage is so small that a Z test with an estimated variance would be far off."""
    changes = {"trial.accrual.rate": 20, "truth.correlation": [0.9, 0.98], "trial.alpha": 0.05}
    changes |= {"parameters.confirmatory_patients": 4, "trial.sigma": known}
    changes |= {"parameters.futility": 0.03, "parameters.go": 0.1, "parameters.final_go": 0.1}
    found = outcomes(small(changes), "H0", 6000)
    assert 0.1 < found["go"].mean() < 0.9
    assert is_near(found["reject_nonbinding"], 0.05)
    assert is_near(found["reject"][found["go"]], 0.05)
    assert (found["familywise_error"] == found["reject"]).all()
    assert not (found["power"] | found["correct"] | found["near"]).any()


def test_the_power_on_a_plateau_is_that_of_the_t_test():
    changes = {"scenarios.H1": {"effect": [-7] * 5}, "truth.missing": 0}
    found = outcomes(small(TO_THE_END | changes), "H1", 3000)
    assert is_near(found["power"], stats.nct.sf(stats.t.isf(0.025, 58), 58, 7 / 12 * math.sqrt(15)))
    assert (found["correct"] == found["select_1"]).all()
    assert (found["effect_share"].values == 1).all()


def test_losses_on_the_chosen_dose_cost_the_power_that_they_should():
    losses = {"experimental": [0, 0, 0, 0, 0.6]}
    changes = {"scenarios.H1": {"effect": [0, 0, 0, 0, -9], "missing": losses}, "trial.sigma": 12}
    found = outcomes(small(TO_THE_END | changes), "H1", 3000)
    left = np.arange(1, 31)
    power = stats.norm.sf(stats.norm.isf(0.025) - 0.75 / np.sqrt(1 / 30 + 1 / left))
    assert is_near(found["reject"][found["select_5"]], stats.binom.pmf(left, 30, 0.4) @ power)
    assert (found["power"] == found["reject"] & found["select_5"]).all()


def test_the_tuned_path_is_the_trial_layers_patients_look_by_look():
    losses = {"control": 0.02, "experimental": [0.02, 0.02, 0.1, 0.1, 0.2]}
    spec = small(TO_THE_END | {"truth.dropout_hazard": losses, "truth.early_effect": [0.1, 1]})
    records = cases.simulation(spec, "H1", 4).records()
    for trial, example in enumerate(cases.examples(spec, "H1", 4)):
        looks = list(cases.history(spec, example).planned_looks())
        for name in ("chosen", "predictive_power", "certainty"):
            assert [getattr(one, name) for one in looks] == pytest.approx(records[name][trial])
        cohorts = np.diff(records["given"][trial], axis=0)
        assert [one.allocation.counts[0].tolist() for one in looks[:-1]] == cohorts.tolist()
        assert (example.looks.rows[-1][-2] <= 0.025) == records["confirmed"][trial, -1]


@pytest.mark.parametrize("aim", ["effect", "dose"])
def test_the_reference_method_finds_the_same_at_a_look(aim):
    """Both methods get the same patients, and the first look comes before they can part."""
    changes = {"trial.looks": [90], "trial.allocation": aim, "trial.reference.draws": 8000}
    design = small(changes)._design
    truth = design.spec.scenarios["H1"]
    tuned, plain = (
        method(truth, 8, np.random.default_rng(5)) for method in (design.simulate, design.reference)
    )
    same = tuned["chosen"][:, 0] == plain["chosen"][:, 0]
    assert same.sum() >= 6
    for name, tolerance in (("predictive_power", 0.02), ("certainty", 0.05)):
        assert tuned[name][same, 0] == pytest.approx(plain[name][same, 0], abs=tolerance)
    moved = np.abs(tuned["given"] - plain["given"])[:, 1].sum(axis=1) / 2
    assert moved.mean() < 6  # of the cohort's 60 patients


def test_the_cutoffs_change_no_record_and_act_as_the_rules_say():
    others = {"futility": 0.3, "go": 0.6, "certainty": 0.55, "final_go": 0.5, "min_patients": 100}
    assert set(others) == set(small()._design.cutoffs())
    spec = small({f"parameters.{name}": value for name, value in others.items()})
    records, same = (cases.simulation(one, "H1", 300).records() for one in (small(), spec))
    for name, values in records.items():
        np.testing.assert_array_equal(values, same[name])

    def by_the_rules(powers, certainties):
        for size, power, certainty in zip((100, 125), powers[1:], certainties[1:], strict=False):
            if power < 0.3 or (power >= 0.6 and certainty >= 0.55):
                return size, power >= 0.6
        return 150, powers[-1] >= 0.5

    expected = list(map(by_the_rules, records["predictive_power"], records["certainty"]))
    found = spec._design.decide(records, spec._design.spec.scenarios["H1"])
    assert list(zip(found["patients_ranging"], found["go"], strict=True)) == expected
    assert len(set(expected)) >= 5
    assert (found["patients"] == found["patients_ranging"] + 60 * found["go"]).all()


def test_units_origin_and_direction_change_nothing():
    changes = {
        "time_unit": "days",
        "trial.doses": [0, 5e-4, 1e-3, 2e-3, 4e-3, 12e-3],
        "trial.benefit": "higher",
        "trial.accrual.rate": 14 / 30,
        "trial.delay": 90,
        "trial.readings": [15, 45],
        "truth": {"placebo": -1e9, "sigma": 12e-6, "correlation": [0.5, 0.8], "missing": 0.05},
        "scenarios.H1": {"curve": "emax", "effect": 9e-6, "ed50": 8e-4, "dropout_hazard": 0.001},
    }
    by_dose = {"trial.smoothing.spacing": "dose"}
    first = outcomes(small(by_dose | {"scenarios.H1.dropout_hazard": 0.03}), "H1", 200)
    second = outcomes(small(by_dose | changes), "H1", 200)
    for name, values in first.items():
        pair = [one.values if isinstance(one, Given) else one for one in (values, second[name])]
        factor = {"duration": 30, "chosen_dose": 1e-3}.get(name, 1)
        assert pair[1] * 1.0 == pytest.approx(pair[0] * factor), name


def test_the_move_takes_no_pause_and_the_comparator_waits_for_its_outcomes():
    comparators = {"fixed": {"kind": "equal", "patients": 120, "pause": 2}}
    spec = small(TO_THE_END | {"trial.accrual.arrivals": "even", "comparators": comparators})
    assert outcomes(spec, "H1", 5)["duration"] == pytest.approx([209.5 / 14 + 3] * 5)
    fixed, truth = spec._design.comparators()["fixed"], spec._design.spec.scenarios["H1"]
    found = fixed.decide(fixed.simulate(truth, 5, np.random.default_rng(0)), truth)
    assert found["duration"] == pytest.approx([179.5 / 14 + 3 + 2 + 3] * 5)
    for name in ("placebo", *"12345"):
        assert found[f"patients_{name}"].tolist() == [20] * 5


def test_a_last_look_with_too_few_outcomes_waits_for_them():
    spec = small(TO_THE_END | {"trial.delay": 40, "trial.accrual.arrivals": "even"})
    assert "hardly adapts" in spec.notes[0]
    found = outcomes(spec, "H1", 5)
    assert found["go"].all()
    assert found["duration"] == pytest.approx([209.5 / 14 + 80] * 5)


def test_a_trial_that_never_has_enough_outcomes_raises_an_alarm():
    result = phase23.simulate(small({"truth.missing": 0.9}), "H1", trials=50, jobs=1)
    assert result.scenarios["H1"].metrics["uninformed"].value > 0.2
    assert any("too few outcomes" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("truth", "expected", "target"),
    [
        ({"curve": "flat"}, [0] * 5, None),
        ({"curve": "linear", "effect": -24}, [-1, -2, -4, -8, -24], 5),
        ({"curve": "emax", "effect": -12, "ed50": 1}, [-13 / 3, -6.5, -26 / 3, -10.4, -12], 4),
        (
            {"curve": "sigmoid", "effect": -36, "ed50": 2, "hill": 2},
            [-37 / 17, -7.4, -18.5, -29.6, -36],
            4,
        ),
        (
            {"curve": "umbrella", "effect": -1, "peak": 2},
            [-(math.e**0.75) / 4, -(math.e**0.5) / 2, -1, -2 / math.e, -6 / math.e**5],
            2,
        ),
        ({"effect": [3, -0.08, 1, -0.1, 0]}, [3, -0.08, 1, -0.1, 0], 2),
        ({"effect": [1, 2, 3, 4, 5]}, [1, 2, 3, 4, 5], None),
    ],
)
def test_the_true_curves_and_their_targets(truth, expected, target):
    design = small({"scenarios.H1": truth})._design
    truth = design.spec.scenarios["H1"]
    assert scenario.differences(design.spec.trial, truth) == pytest.approx([0, *expected])
    assert scenario.true_target(design.plan, truth) == target


def test_the_readings_have_the_stated_correlations_and_effects():
    changes = {"truth.correlation": 0.5, "truth.early_effect": [0, 0.5]}
    design = small(changes | {"scenarios.H1": {"effect": [-6] * 5}})._design
    population = scenario.population(design.plan, design.spec.scenarios["H1"])
    patients = population.enrol(trial_keys(np.random.default_rng(0), 1), 48_000).patients
    values = np.array([course.value[patients.group > 0] for course in patients.courses.values()])
    assert values.mean(axis=1) == pytest.approx([140, 137, 134], abs=SIGMAS * 12 / 200)
    gaps = np.abs(np.subtract.outer(*[[0.5, 1.5, 3]] * 2))
    assert np.corrcoef(values) == pytest.approx(0.5 ** (gaps / 2.5), abs=SIGMAS / 200)


def test_a_limit_that_the_test_does_not_keep_is_judged_as_if_futility_were_ignored():
    def verdict(alpha, sigma=None):
        limit = {"metric": "reject", "scenarios": ["H0"], "max": 0.05}
        spec = small({"constraints": [limit], "trial.alpha": alpha, "trial.sigma": sigma})
        result = phase23.simulate(spec, "H0", trials=1000, jobs=1, check=True)
        assert result.scenarios["H0"].metrics["reject"].high < limit["max"]
        return result.met

    assert verdict(0.05)
    assert not verdict(0.1)
    assert not verdict(0.05, sigma=9)  # which is truly 12


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"trial.doses": [0, 2, 1, 4, 8, 12]}, "the doses are out of order"),
        ({"trial.doses": [0, 1, 1, 4, 8, 12]}, "list each once"),
        ({"trial.doses": [1, 2, 4]}, "the first dose must be 0"),
        ({"trial.doses": list(range(17))}, "3 to 16 doses, placebo included, not 17"),
        ({"trial.target": 0}, "trial.target"),
        ({"trial.target": 1.5}, "trial.target"),
        ({"scenarios.H1": {"effect": [1, 2]}}, "expected a list of 5, not of 2"),
        ({"scenarios.H1.effect": [1] * 5}, "`curve: null`"),
        ({"scenarios.H1": {"effect": 2}}, "give a `curve`"),
        ({"scenarios.H1.curve": "sigmoid"}, "needs `hill`"),
        ({"truth.correlation": [0.5]}, "a list of 2: one for each reading"),
        ({"truth.early_effect": [1, 1, 1]}, "a list of 2: one for each reading"),
        ({"truth.correlation": [0.8, 0.5]}, "the correlations must increase"),
        ({"truth.correlation": None}, "give the readings' `correlation`"),
        ({"truth.sigma": None}, "give `sigma`"),
        ({"truth.missing": {"experimental": [0.1]}}, "a list of 5"),
        ({"trial.readings": [1, 3]}, "must come before the outcome"),
        ({"trial.looks": [100, 150]}, "before patient 150"),
        ({"parameters.max_patients": 15}, "needs at least 16 patients"),
        ({"parameters.futility": 0.8}, "must not lie above `go`"),
        ({"parameters.min_patients": 151}, "must not lie above `max_patients`"),
    ],
)
def test_a_bad_spec_is_refused_with_its_cause(overrides, words):
    assert words in " ".join(refusal(SMALL, overrides).split())


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"trial.benefit": "higher"}, "check the signs"),
        ({"parameters.go": None}, "no effect without `go`"),
        ({"trial.within": 2}, "always near the target"),
        ({"scenarios.H1.curve": "flat"}, "no effect on a flat curve"),
    ],
)
def test_a_doubtful_spec_gets_a_note(overrides, words):
    assert small().notes == []
    assert any(words in note for note in small(overrides).notes)


@pytest.mark.parametrize("name", ["alpha", "trial.alpha"])
def test_a_searched_alpha_does_not_count_on_the_futility_rule(name):
    one = design("berry_dose_ranging", {"calibration.search": {name: [0.01, 0.1]}})
    assert one.nonbinding_metrics()["reject"] == "reject_nonbinding"
