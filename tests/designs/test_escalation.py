"""The escalation design's operating characteristics, calibration and checks."""

import math

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.designs.escalation import enumeration, simulation
from phase23.trial.endpoints.binary import BinaryLaw
from phase23.trial.samplers.population import Population, trial_keys
from tests.escalation_cases import CLOCK, EXAMPLE, SELECTIONS, boin_exact, exact, metrics_of, spec
from tests.support import SIGMAS, agrees, cases, design, refusal

pytestmark = pytest.mark.xdist_group("escalation")
CURVE = [0.08, 0.18, 0.33, 0.5, 0.62]


def simulated(overrides, toxicity=CURVE, trials=4000):
    result = phase23.simulate(spec(overrides, toxicity), trials=trials, comparators=False, jobs=1)
    return result.scenarios["only"].metrics


def run(overrides, trials=300, toxicity=CURVE):
    built = spec(overrides, toxicity)._design
    keys = trial_keys(np.random.default_rng(5), trials)
    return simulation.run(built.plan, built.spec.scenarios["only"], keys), keys


def test_exact_values_and_simulation_match_a_separate_enumeration():
    calculated = phase23.simulate(spec(), method="exact", jobs=1)
    drawn = phase23.simulate(spec(), trials=10_000, jobs=1)
    for case in cases("escalation"):
        for name, value in case["metrics"].items():
            assert metrics_of(calculated, case)[name].value == pytest.approx(value, abs=1e-6)
            if name.startswith("select") or 0.01 < value < 20:  # else too rare to show its error
                assert agrees(metrics_of(drawn, case)[name], value), (case["scenario"], name)


def test_the_metrics_about_the_true_dose_follow_from_those_by_dose():
    fourth = next(one["metrics"] for one in cases("escalation") if one["scenario"] == "fourth")
    ours = exact({}, [0.03, 0.07, 0.15, 0.25, 0.4])
    assert ours["correct"] == pytest.approx(fourth["select_4"], abs=1e-6)
    assert ours["select_above"] == pytest.approx(fourth["select_5"], abs=1e-6)
    assert ours["patients_above"] == pytest.approx(fourth["patients_5"], abs=1e-6)
    tied = exact({}, [0.1, 0.2, 0.3, 0.5, 0.6])
    assert tied["correct"] == pytest.approx(tied["select_2"] + tied["select_3"])
    assert tied["patients_above"] == pytest.approx(tied["patients_4"] + tied["patients_5"])


def test_three_plus_three_has_its_closed_form():
    p = np.array(CURVE)
    passes = (1 - p) ** 3 + 3 * p * (1 - p) ** 5
    reached = np.cumprod([1, *passes])
    ours = exact({"trial.rule": "three_plus_three"}, CURVE)
    expected = [*(reached[1:] * np.append(1 - passes[1:], 1)), 1 - passes[0]]
    assert [ours[name] for name in SELECTIONS] == pytest.approx(expected)
    assert ours["patients"] == pytest.approx(reached[:-1] @ (3 + 9 * p * (1 - p) ** 2))


def test_three_plus_three_with_six_at_the_chosen_dose_matches_simfastboin():
    ours = exact(
        {"trial.rule": "three_plus_three", "trial.expand": True}, [0.05, 0.15, 0.25, 0.45, 0.6]
    )
    printed = [0.197, 0.344, 0.353, 0.075, 0.005]
    assert [ours[name] for name in SELECTIONS[:5]] == pytest.approx(printed, abs=5e-4)
    assert ours["patients"] == pytest.approx(15.52, abs=5e-3)


def test_boins_boundaries_match_simfastboin():
    stop = {"probability": 0.9, "toxicity": None}
    built = design(EXAMPLE, {"trial.rule": "boin", "trial.target": 0.3, "trial.stop": stop})
    assert list(built.derived().values()) == pytest.approx([0.2364907, 0.3585195], abs=1e-7)
    assert np.transpose(built.tables()[0].rows[:6]).tolist() == [
        [3, 6, 9, 12, 15, 18],
        [0, 1, 2, 2, 3, 4],
        [2, 3, 4, 5, 6, 7],
        [3, 4, 5, 7, 8, 9],
        [2, 4, 5, 6, 7, 8],
    ]
    other = design(EXAMPLE, {"trial.rule": "boin", "trial.boin": {"low": 0.12, "high": 0.4}})
    assert list(other.derived().values()) == pytest.approx([0.1788381, 0.3219281], abs=1e-7)


@pytest.mark.parametrize("case", cases("escalation_boin"))
def test_boins_selections_match_simfastboin(case):
    assert boin_exact(case)[1] < SIGMAS


@pytest.mark.parametrize(
    "overrides",
    [
        {"trial.model.family": "logistic", "trial.estimate": "posterior_mean", "trial.skip": True},
        {
            "trial.coherent": True,
            "trial.select": "tried",
            "parameters": {"cohort": 2, "patients": 13},
        },
        {"trial.start": 3, "parameters.enough": 9},
        {"trial.rule": "boin", "trial.start": 2, "parameters.enough": 9},
        {"trial.rule": "three_plus_three", "trial.expand": True, "trial.start": 3},
        CLOCK | {"trial.pending": "wait"},
    ],
)
def test_simulation_agrees_with_the_enumeration_away_from_the_example(overrides):
    drawn, calculated = simulated(overrides), exact(overrides, CURVE)
    for name in (*SELECTIONS, "patients_1", "patients_3", "patients_above", "toxicities"):
        assert agrees(drawn[name], calculated[name]), name
    assert sum(calculated[name] for name in SELECTIONS) == pytest.approx(1)


@pytest.mark.parametrize("overrides", [{}, CLOCK | {"trial.estimate": "posterior_mean"}])
def test_the_reference_method_runs_the_same_trials(overrides):
    built = spec(overrides | {"parameters.patients": 12}, CURVE)._design
    truth = built.spec.scenarios["only"]
    tuned, plain = (
        way(truth, 6, np.random.default_rng(2)) for way in (built.simulate, built.reference)
    )
    assert {name: one.tolist() for name, one in tuned.items()} == {
        name: one.tolist() for name, one in plain.items()
    }


def plain_weighted_trial(arrivals, tolerances, window, late):
    """The example's rule with cohorts of 2, written out patient by patient on a dense grid."""
    edges = np.linspace(-9, 9, 9001)
    b = (edges[1:] + edges[:-1]) / 2
    skeleton, doses, onsets = np.array([0.05, 0.1, 0.25, 0.4, 0.6]), [], []

    def choice(now):
        density = np.exp(-(b**2) / (2 * 1.34))
        for entry, dose, onset in zip(arrivals, doses, onsets, strict=False):
            chance, share = skeleton[dose] ** np.exp(b), min((now - entry) / window, 1)
            density *= chance if entry + onset < now else 1 - share * chance
        density /= density.sum()
        if density[skeleton[0] ** np.exp(b) > 0.35].sum() > 0.9:
            return -1
        return int(np.abs(skeleton ** np.exp(density @ b) - 0.25).argmin())

    dose = 0
    for patient, (now, tolerance) in enumerate(zip(arrivals, tolerances, strict=True)):
        if patient and patient % 2 == 0 and (dose := min(choice(now), dose + 1)) < 0:
            return doses, -1, now
        doses.append(dose)
        share = (tolerance / CURVE[dose]) ** (1 / math.log(1 - late, 0.5))
        onsets.append(window * share if share < 1 else math.inf)
    end = max(arrivals + np.minimum(onsets, window))
    return doses, choice(end + 1e-9), end


def test_weighted_trials_are_those_of_a_plain_loop():
    overrides = CLOCK | {"parameters": {"cohort": 2, "patients": 12}, "truth": {"late": 0.7}}
    trials, keys = run(overrides, trials=25)
    accrual = trials.plan.accrual.process()
    laws = {"toxicity": BinaryLaw(np.zeros(1))}
    enrolment = Population([simulation.TOXICITY], laws, np.ones(1), accrual).enrol(keys, 12)
    tolerances = stats.norm.sf(enrolment.courses.noise.by_endpoint["toxicity"])
    for trial in range(len(keys)):
        doses, selected, end = plain_weighted_trial(
            enrolment.arrivals[trial], tolerances[trial], 8, 0.7
        )
        assert trials.dose[trial, : len(doses)].tolist() == doses
        assert (trials.selected[trial], trials.duration[trial]) == (selected, pytest.approx(end))


@pytest.mark.parametrize("rule", ["crm", "boin"])
def test_weights_change_nothing_where_each_window_ends_as_the_next_patient_arrives(rule):
    clock = {"trial.accrual": {"rate": 10, "arrivals": "even"}, "trial.window": 0.1}
    timed, untimed = run({"trial.rule": rule} | clock)[0], run({"trial.rule": rule})[0]
    assert np.array_equal(timed.dose, untimed.dose)
    assert np.array_equal(timed.selected, untimed.selected)


def test_durations_have_their_closed_forms_without_toxicity():
    """24 arrivals at 0.5 a week, and one window of 8 weeks; or one after each of 8 cohorts."""
    assert agrees(simulated(CLOCK, [0] * 5)["duration"], 48 + 8)
    assert agrees(simulated(CLOCK | {"trial.pending": "wait"}, [0] * 5)["duration"], 48 + 8 * 8)


def test_late_is_the_share_of_toxicities_in_the_second_half_of_the_window():
    trials, _ = run(CLOCK | {"truth": {"late": 0.8}}, trials=1000)
    late = trials.at_risk[trials.toxic] > 4
    assert abs(late.mean() - 0.8) < SIGMAS * math.sqrt(0.8 * 0.2 / len(late))


def test_no_dose_is_skipped_unless_that_is_allowed():
    assert np.diff(run({"trial.stop": None})[0].dose).max() == 1
    assert np.diff(run({"trial.stop": None, "trial.skip": True})[0].dose).max() > 1


@pytest.mark.parametrize("coherent", [True, False])
def test_a_coherent_trial_never_escalates_after_a_toxic_cohort(coherent):
    hopeful = {"skeleton": {"halfwidth": 0.05, "dose": 5}, "prior_variance": 0.3}
    trials, _ = run({"trial.stop": None, "trial.coherent": coherent, "trial.model": hopeful})
    toxic, rises = trials.toxic.reshape(-1, 8, 3).any(axis=2), np.diff(trials.dose[:, ::3]) > 0
    assert (toxic[:, :-1] & rises).any() != coherent


@pytest.mark.parametrize(
    ("overrides", "most"), [({}, 3), ({"trial.followed": 1}, 0), ({"trial.rule": "boin"}, 0)]
)
def test_without_follow_up_only_the_crms_prior_raises_the_dose(overrides, most):
    instant = CLOCK | {
        "trial.accrual": {"rate": 1e6},
        "trial.model.skeleton": {"halfwidth": 0.05, "dose": 4},
    }
    assert run(instant | overrides)[0].dose.max() == most


def test_certain_outcomes_give_the_obvious_trials():
    for rule in ("crm", "boin", "three_plus_three"):
        assert exact({"trial.rule": rule}, [0] * 5)["select_5"] == 1
        toxic = exact({"trial.rule": rule}, [1] * 5)
        assert (toxic["select_none"], toxic["max_patients"]) == (1, 3)


def test_a_comparator_is_the_same_trial_under_its_own_rule():
    other = {"comparators": {"other": {"kind": "boin", "cohort": 2, "patients": 14}}}
    result = phase23.simulate(spec(other, CURVE), method="exact", jobs=1)
    alone = exact({"trial.rule": "boin", "parameters": {"cohort": 2, "patients": 14}}, CURVE)
    found = result.comparators["other"].scenarios["only"].metrics
    assert {name: one.value for name, one in found.items()} == alone


def test_too_many_paths_are_sampled_and_the_result_says_so(monkeypatch):
    whole = exact({}, CURVE)
    monkeypatch.setattr(enumeration, "MAX_PATHS", 400)
    enumeration._cached.cache_clear()
    try:
        other = {"comparators": {"other": {"kind": "boin"}}}
        result = phase23.simulate(spec(other, CURVE), method="exact", jobs=1)
        limit = {"constraints": [{"metric": "correct", "scenarios": ["only"], "min": 0.3}]}
        checked = phase23.simulate(spec(limit, CURVE), check=True, trials=200, jobs=1)
    finally:
        enumeration._cached.cache_clear()
    assert "too many paths" in result.warnings[0]
    assert "comparator other" in result.caveats[0]
    assert checked.scenarios["only"].method == "simulation"
    found = [result.scenarios["only"].metrics[name].value for name in SELECTIONS]
    assert found == pytest.approx([whole[name] for name in SELECTIONS], abs=0.01)
    assert sum(found) == pytest.approx(1)


def test_the_example_calibrates_to_the_first_whole_cohort_beyond_24_patients():
    """The separate enumeration has 0.495 in `fourth` at 24 patients, where 0.5 is needed."""
    result = phase23.calibrate(spec({"calibration.search.patients": [12, 33]}), jobs=1)
    assert (result.met, result.parameters["patients"]) == (True, 27)


def test_a_searched_stop_is_the_most_lenient_round_cutoff_that_stops_often_enough():
    toxic = [0.45, 0.6, 0.68, 0.75, 0.81]
    goal = {
        "parameters.patients": 12,
        "constraints": [{"metric": "select_none", "scenarios": ["only"], "min": 0.5}],
        "calibration": {
            "search": {"stop.probability": "any"},
            "minimize": {"metric": "select_none", "weights": {"only": 1}},
        },
    }
    result = phase23.calibrate(spec(goal, toxic), comparators=False, jobs=1)
    cutoff, stops = result.search.values["stop.probability"], result.objective.value
    assert cutoff == round(cutoff, 2)
    assert stops >= 0.5
    later = exact({"parameters.patients": 12, "trial.stop.probability": cutoff + 0.01}, toxic)
    assert not 0.5 <= later["select_none"] < stops - 1e-12


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"trial.model.skeleton": [0.05, 0.2, 0.2, 0.4, 0.6]}, "skeleton must increase"),
        ({"trial.model.skeleton": [0, 0.1, 0.2, 0.4, 0.6]}, "skeleton.0: expected a"),
        ({"trial.model.skeleton": [0.1, 0.2, 0.4]}, "expected 5 values, one for each dose"),
        ({"scenarios.third.toxicity": [0.1] * 6}, "third.toxicity: expected 5 values"),
        ({"scenarios.third.toxicity": [0.1, 0.3, 0.2, 0.4, 0.5]}, "doses are out of order"),
        (
            {"trial.doses": [10, 40, 20, 60, 80]},
            "out of order: they must increase, but 20 follows 40",
        ),
        ({"trial.target": 1}, "trial.target: expected a"),
        ({"trial.target": 0}, "trial.target: expected a"),
        ({"trial.start": 6}, "a dose level from 1 to 5"),
        ({"trial.model": None}, "the CRM needs a model"),
        ({"trial.model.skeleton": {"halfwidth": 0.25}}, "must be below 0.25"),
        ({"trial.model.skeleton": {"halfwidth": 0.2499999, "dose": 5}}, "spreads the skeleton"),
        ({"trial.model.family": "logistic", "trial.model.intercept": 0}, "Raise the intercept"),
        ({"trial.rule": "boin", "trial.target": 0.8}, "between the target, 0.8, and 1"),
        ({"trial.rule": "boin", "trial.boin.low": 0.3}, "must be below the target"),
        ({"trial.accrual": {"rate": 1}}, "`accrual` needs the window"),
        ({"trial.window": 4}, "`window` needs the accrual"),
        ({"parameters.patients": 2}, "at least one cohort"),
    ],
)
def test_a_bad_spec_is_refused_with_its_reason(overrides, message):
    assert message in refusal(EXAMPLE, overrides)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"trial.rule": "boin"}, "trial.model: this has no effect"),
        ({"trial.rule": "three_plus_three"}, "parameters.patients: this has no effect"),
        ({"truth": {"late": 0.7}}, "no effect without `accrual`"),
        ({"parameters.patients": 25}, "the last cohort has only 1"),
        ({"trial.stop": {"toxicity": 0.01, "probability": 0.6}}, "the prior alone"),
        (
            {
                "scenarios.toxic": {"toxicity": [0.6, 0.7, 0.8, 0.8, 0.9]},
                "constraints": [{"metric": "correct", "scenarios": ["toxic"], "min": 0.5}],
            },
            "`correct` counts dose 1 here",
        ),
    ],
)
def test_a_key_without_effect_or_a_doubtful_one_gets_a_note(overrides, message):
    assert any(message in note for note in spec(overrides).notes)


def test_weighted_trials_have_no_exact_method():
    with pytest.raises(phase23.InputError, match="offers simulation and reference"):
        phase23.simulate(spec(CLOCK), method="exact")


def test_the_regime_changes_just_where_the_right_dose_does():
    """With the target at 0.25, 0.2 and 0.3 tie."""
    design = spec()._design
    regimes = [
        design.regime(spec(toxicity=[0.05, low, 0.3, 0.4, 0.6])._design.spec.scenarios["only"])
        for low in (0.1, 0.19, 0.2, 0.21, 0.28)
    ]
    assert [regimes.index(one) for one in regimes] == [0, 0, 2, 3, 3]
