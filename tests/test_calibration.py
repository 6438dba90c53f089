"""The calibrator on the toy design, whose true values come from quadrature."""

import re
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import phase23
from phase23.evaluation.space import Axis
from phase23.output.documents import render
from phase23.protocol.goal import Range
from phase23.results.estimates import exact_mean
from phase23.search.by_simulation import SimulatedSearch
from phase23.search.local import LocalSearch
from phase23.search.regression import Sample, fit
from tests.optima import PROBLEMS, TWO_STAGES
from tests.support import agrees, command
from tests.toy import (
    CUTOFF_ONLY,
    FIXED,
    FOUR_TIMES,
    Toy,
    breaks_a_constraint,
    misled,
    true_values,
    z_test_patients,
)


def mean_patients(spec, parameters):
    return np.mean([exact_mean(one["patients"]) for one in true_values(spec, parameters).values()])


def test_exact_search_finds_the_closed_form_sample_size(toy):
    result = phase23.calibrate(phase23.load_spec(toy, FIXED))
    required = ((stats.norm.isf(0.05) + stats.norm.isf(0.2)) / 0.25) ** 2
    assert (result.met, result.provenance.method) == (True, "exact")
    assert result.parameters["n"] == np.ceil(required)


def test_exact_search_matches_scipys_optimum_with_sizes_left_continuous(toy):
    spec = phase23.load_spec(toy)
    result = phase23.calibrate(spec)

    def true(point):
        values = dict(zip(result.parameters, point, strict=True))
        parameters = spec._design.spec.parameters.model_copy(update=values)
        design = type(spec._design)(spec._design.spec.model_copy(update={"parameters": parameters}))
        return [design.exact(truth) for truth in design.spec.scenarios.values()]

    best = optimize.minimize(
        lambda point: np.mean([exact_mean(one["patients"]) for one in true(point)]),
        [40, 110, 0.3, 1.65],
        constraints={
            "type": "ineq",
            "fun": lambda point: [0.05 - true(point)[0]["reject"], true(point)[1]["power"] - 0.8],
        },
        tol=1e-10,
    )
    # Whole patients and rounded cutoffs cost something, but not a fifth of a patient.
    assert best.fun - 1e-3 < result.objective.value < best.fun + 0.2


def test_simulated_search_comes_near_the_exact_optimum_at_its_own_error_rates(toy):
    spec = phase23.load_spec(toy)
    result = phase23.calibrate(spec, method="simulation", trials=20_000, jobs=1)
    assert result.met
    assert not breaks_a_constraint(spec, result.parameters)
    true = true_values(spec, result.parameters)
    assert agrees(result.scenarios["H0"].metrics["reject"], true["H0"]["reject"])
    attained = {"constraints.0.max": true["H0"]["reject"], "constraints.1.min": true["H1"]["power"]}
    best = phase23.calibrate(phase23.load_spec(toy, attained)).objective.value
    assert mean_patients(spec, result.parameters) < 1.03 * best


def test_a_limit_on_a_metric_that_bends_sharply_is_met_at_the_first_try(toy, monkeypatch):
    """As the duration does when the events near the patients. A quadratic is far off there."""
    decide, pole = Toy.decide, 112

    def with_duration(design, records, truth):
        mean = 400 / max(design.spec.parameters.n - pole, 1)
        return decide(design, records, truth) | {"duration": mean + 8 * records["z1"]}

    monkeypatch.setattr(Toy, "decide", with_duration)
    monkeypatch.setattr(Toy, "metrics", lambda _: ["reject", "power", "patients", "duration"])
    limits = phase23.load_spec(toy).to_dict()["constraints"]
    limits.append({"metric": "duration", "scenarios": ["H0"], "max": 20})
    spec = phase23.load_spec(toy, FIXED | {"constraints": limits})
    result = phase23.calibrate(spec, method="simulation", jobs=1)
    assert [one.met for one in result.search.attempts] == [True]
    # At 20 past the pole the mean is the limit itself, and a margin takes one patient more.
    assert result.parameters["n"] - pole in (21, 22)


def test_the_first_try_is_judged_by_clopper_pearson_at_96_percent(toy):
    result = phase23.calibrate(phase23.load_spec(toy, FIXED), method="simulation", jobs=1)
    size = result.search.attempts[0].constraints[0]
    expected = stats.binomtest(round(size.value * 4000), 4000, alternative="less")
    assert size.bound == pytest.approx(expected.proportion_ci(0.96).high)


def test_a_search_that_is_wrong_is_rarely_confirmed(toy):
    """The confirmation alone must hold the 5%. `make validate` tries many more seeds."""
    spec, seeds = phase23.load_spec(toy, CUTOFF_ONLY), range(40)
    with misled():
        runs = [
            phase23.calibrate(spec, method="simulation", trials=2000, seed=n, jobs=1) for n in seeds
        ]
    wrong = [breaks_a_constraint(spec, run.parameters) and run.met for run in runs]
    assert sum(not run.search.attempts[0].met for run in runs) > len(runs) / 2
    assert sum(wrong) <= stats.binom.isf(1e-4, len(runs), 0.05)


def test_a_ladder_ends_at_its_first_failure_whatever_passes_later(toy):
    ladder = [{"efficacy": bound} for bound in (2.4, 2.0, 1.2, 1.9)]
    with patch.object(SimulatedSearch, "_ladder", return_value=ladder):
        result = phase23.calibrate(phase23.load_spec(toy, CUTOFF_ONLY), method="simulation", jobs=1)
    assert (result.met, result.search.values) == (True, {"efficacy": 2.0})


def test_retries_double_the_trials_and_share_the_rest_of_the_error(toy):
    with patch.object(SimulatedSearch, "_ladder", return_value=[{"n": 200, "efficacy": 1.2}]):
        result = phase23.calibrate(phase23.load_spec(toy, FIXED), method="simulation", jobs=1)
    attempts = result.search.attempts
    assert not result.met
    assert [one.trials for one in attempts] == [4000, 8000, 16000, 32000, 64000]
    errors = [1 - one.constraints[0].confidence for one in attempts]
    assert errors == pytest.approx([0.04, 0.005, 0.0025, 0.00125, 0.000625])
    assert len({one.constraints[0].value for one in attempts}) == len(attempts)
    assert result.constraints == attempts[-1].constraints


def without_trials(toy, overrides):
    return phase23.load_spec(toy, overrides | {"simulation": {"seed": 1}})


@pytest.mark.parametrize("within", [0.01, 0.04])
def test_the_run_chooses_trials_that_bring_it_within_the_share_asked_for(toy, within):
    """Against the z-test's formula, which needs 396 patients."""
    spec = without_trials(toy, FOUR_TIMES | {"calibration.within": within})
    with patch.object(Toy, "chunk_size", return_value=50_000):
        result = phase23.calibrate(spec, method="simulation", jobs=1)
    excess, cost = result.parameters["n"] - z_test_patients(), result.search.monte_carlo
    assert result.met
    assert 0.2 * within < excess / z_test_patients() < within
    assert cost.cost == pytest.approx(excess, abs=0.5 * within * z_test_patients())
    assert cost.saving == pytest.approx(cost.cost / 2, rel=0.1)
    assert not cost.is_capped


def test_a_design_caps_its_trials_and_the_result_says_so(toy):
    with patch.object(Toy, "most_trials", return_value=40_000):
        result = phase23.calibrate(without_trials(toy, FOUR_TIMES), method="simulation", jobs=1)
    assert result.search.attempts[0].trials < 40_000
    assert result.search.monte_carlo.is_capped
    assert "--trials must raise them" in render(result, "table").replace("\n", " ")


def test_trials_go_to_the_scenarios_whose_limits_bind(toy):
    limits = phase23.load_spec(toy).to_dict()["constraints"]
    limits[0]["scenarios"].append("harm")
    spec = without_trials(toy, FOUR_TIMES | {"scenarios.harm.effect": -0.1, "constraints": limits})
    result = phase23.calibrate(spec, method="simulation", jobs=1)
    assert result.scenarios["harm"].trials < result.scenarios["H0"].trials / 5


def test_the_best_tooth_of_a_saw_is_found(toy, monkeypatch):
    """Every seventh size has an eighth more information, which no quadratic shows."""
    simulate = Toy.simulate

    def with_teeth(design, truth, trials, rng):
        gain = 1.125**0.5 if design.spec.parameters.n % 7 == 0 else 1
        return simulate(
            design, truth.model_copy(update={"effect": gain * truth.effect}), trials, rng
        )

    monkeypatch.setattr(Toy, "simulate", with_teeth)
    monkeypatch.setattr(Toy, "is_saw_toothed", lambda *_: True)
    result = phase23.calibrate(without_trials(toy, FIXED), method="simulation", jobs=1)
    # The formula gives 98.9 patients, and 87.9 on such a tooth.
    assert (result.met, result.parameters["n"]) == (True, 91)


def test_a_binary_trial_ends_near_the_optimum_of_its_enumeration():
    problem = PROBLEMS["Rates, with a saw in both sizes"]
    result = phase23.calibrate(problem.spec, jobs=1)
    objective, breaks = problem.judged(result)
    assert (result.met, breaks) == (True, False)
    assert objective < 1.025 * problem.optimum()


@pytest.mark.parametrize("name", ["Four sizes", "A limit on a mean"])
def test_normal_theory_is_solved_to_the_optimum_of_a_quadrature(name):
    result = phase23.calibrate(PROBLEMS[name].spec, method="exact", jobs=1)
    objective, breaks = PROBLEMS[name].judged(result)
    assert not breaks
    assert objective < 1.003 * PROBLEMS[name].optimum()


def test_ranges_far_too_wide_do_not_end_on_the_plateau_where_no_gate_acts():
    problem = PROBLEMS["Two sizes, one arm"]
    wide = dict(zip(TWO_STAGES, ([2, 3000], [3, 5000], [-5, 5], [0.1, 6]), strict=True))
    spec = phase23.load_spec(problem.spec, {"calibration.search": wide})
    result = phase23.calibrate(spec, method="exact", jobs=1)
    assert problem.judged(result)[0] < 1.003 * problem.optimum()


def test_a_check_takes_the_trials_that_a_close_call_needs(toy):
    """The true size is 0.0485 and the power 0.803, which 10,000 trials cannot show."""
    close = {"parameters": {"n1": 1, "n": 101, "futility": -9, "efficacy": 1.66}}
    with patch.object(Toy, "methods", ("simulation",)):
        chosen = phase23.simulate(without_trials(toy, close), check=True, jobs=1)
        stated = phase23.simulate(phase23.load_spec(toy, close), check=True, trials=10_000, jobs=1)
    assert (chosen.met, stated.met) == (True, False)
    assert all(one.confidence > 0.95 for one in chosen.constraints)


def test_each_scenario_is_exact_where_the_assumptions_are_its_own(toy):
    result = phase23.calibrate(
        phase23.load_spec(toy, FIXED | {"scenarios.H1.skewed": True}), jobs=1
    )
    assert result.met
    assert [one.method for one in result.scenarios.values()] == ["exact", "simulation"]
    assert result.provenance.method == "mixed"


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_an_impossible_search_exits_3_with_the_nearest_design(toy, method):
    run = command(
        "calibrate", toy, "--set", "calibration.search.n=[20, 60]", "--method", method, "-j1"
    )
    assert run.exit_code == 3
    assert re.search(r"\nn +20 to 60 +130 +60 +-70\n", run.stdout)
    assert "MISSED by" in run.stdout
    assert "These limits conflict" in run.stdout
    assert "n = 60 lies on the edge" in run.stderr


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_limits_that_conflict_are_named_with_what_each_could_be(toy, method):
    """With 60 patients, by the z-test's formula. The limit on the patients is in no conflict."""
    limits = phase23.load_spec(toy).to_dict()["constraints"]
    limits.append({"metric": "patients", "scenarios": ["H0"], "max": 100})
    spec = phase23.load_spec(toy, FIXED | {"calibration.search.n": [20, 60], "constraints": limits})
    result = phase23.calibrate(spec, method=method, trials=200_000, jobs=1)
    drift = 0.25 * np.sqrt(60)
    assert {one.metric: one.attainable for one in result.search.conflicts} == {
        "reject": pytest.approx(stats.norm.sf(drift - stats.norm.ppf(0.8)), abs=0.02),
        "power": pytest.approx(stats.norm.cdf(drift - stats.norm.isf(0.05)), abs=0.02),
    }


def test_ranges_without_any_valid_design_are_refused(toy):
    search = {"n1": [200, 300], "n": [20, 100]}
    with pytest.raises(phase23.InputError, match="first stage must be smaller"):
        phase23.calibrate(phase23.load_spec(toy, {"calibration.search": search}))


def test_calibrated_yaml_gives_the_confirmed_values(toy):
    result = phase23.calibrate(toy, out="out")
    again = phase23.simulate("out/calibrated.yaml", check=True)
    assert (again.parameters, again.scenarios) == (result.parameters, result.scenarios)
    chosen = [one for one in phase23.load_result("out").search.candidates if one.chosen]
    assert [one.values for one in chosen] == [result.parameters]


@given(st.floats(1e-3, 50), st.floats(0, 5000), st.sampled_from([None, 0.02]), st.floats(0, 1))
def test_a_lattice_value_lies_in_its_range_and_is_its_own_rounding(low, width, step, position):
    axis = Axis("x", Range(low, low + width, step))
    value = axis.value(position)
    assert low * (1 - 1e-9) <= value <= (low + width) * (1 + 1e-9)
    assert axis.snap(value) == value


@given(st.integers(1, 4), st.integers(0, 2**32))
def test_a_regression_recovers_a_quadratic_and_ignores_a_batchs_common_error(dimensions, seed):
    rng = np.random.default_rng(seed)
    offsets = rng.uniform(-1, 1, (120, dimensions))
    slopes, root = rng.normal(size=dimensions), rng.normal(size=(dimensions, dimensions))
    heights = 2 + offsets @ slopes + ((offsets @ (root + root.T)) * offsets).sum(axis=1) / 2
    batches = np.arange(120) % 2
    heights += np.where(batches, 0.001, -0.001)
    found = fit(Sample(offsets, heights, np.full(120, 0.001), batches.tolist(), [()] * 120))
    assert found.level == pytest.approx(2, abs=1e-4)
    np.testing.assert_allclose(found.slopes, slopes, atol=1e-4)
    np.testing.assert_allclose(found.curvature, root + root.T, atol=1e-3)


def test_a_simulated_maximum_is_judged_without_confidence_and_with_a_warning(toy):
    limit = [{"metric": "max_patients", "scenarios": ["H0"], "max": 150}]
    spec = phase23.load_spec(toy, {"constraints": limit, "calibration": None})
    result = phase23.simulate(spec, method="simulation", check=True)
    assert (result.constraints[0].bound, result.constraints[0].confidence) == (130, None)
    assert "largest value seen" in result.warnings[0]


def test_a_search_starts_again_by_simulation_where_that_refutes_the_theory(toy):
    spec = phase23.load_spec(toy, FIXED | {"scenarios.H0.drift": 0.3})
    result = phase23.calibrate(spec, jobs=1)
    assert result.met
    assert "judged by simulation" in result.warnings[0]
    assert stats.norm.sf(result.parameters["efficacy"] - 0.3) < 0.05


def test_a_theory_that_understates_the_power_costs_no_patients(toy):
    """By the z-test's formula, the theory asks for 98.9 patients where 83.7 suffice."""
    result = phase23.calibrate(without_trials(toy, FIXED | {"scenarios.H1.drift": 0.2}), jobs=1)
    assert result.met
    assert result.parameters["n"] in (84, 85, 86)


def test_exact_values_guide_a_search_that_simulation_must_confirm():
    """Simon's optimum has a mean size of 28.1; the margins cost a little."""
    result = phase23.calibrate("simon_two_stage", method="simulation", jobs=1)
    assert (result.met, result.provenance.method) == (True, "simulation")
    assert 28 < result.objective.value < 30


def test_a_search_that_starts_far_off_follows_its_model_to_the_optimum(toy):
    with patch.object(LocalSearch, "_starts", return_value=[{"n": 110, "efficacy": 0.3}]):
        result = phase23.calibrate(without_trials(toy, FOUR_TIMES), method="simulation", jobs=1)
    assert result.met
    assert z_test_patients() < result.parameters["n"] < 1.03 * z_test_patients()
