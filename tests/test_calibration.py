"""The calibrator on the toy design, whose true values come from quadrature."""

import itertools
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import phase23
from phase23.evaluation.space import Axis, Box
from phase23.protocol.goal import Range
from phase23.results.estimates import exact_mean
from phase23.search import coarse_to_fine as search
from phase23.search import margins
from phase23.search.coarse_to_fine import Search
from phase23.search.surface import Surface
from tests.support import agrees, command
from tests.toy import CUTOFF_ONLY, FIXED, NO_MARGIN, Toy, breaks_a_constraint, true_values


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


def test_sizes_whose_records_are_decided_on_together_give_the_same_search(toy, monkeypatch):
    def without_patients(design, records, truth):
        reject = records["z"] >= design.spec.parameters.efficacy
        return {"reject": reject, "power": reject & (truth.effect > 0), "patients": records["n"]}

    def with_patients(design, truth, trials, rng, simulate=Toy.simulate):
        sizes = np.full(trials, design.spec.parameters.n)
        return simulate(design, truth, trials, rng) | {"n": sizes}

    monkeypatch.setattr(Toy, "decide", without_patients)
    monkeypatch.setattr(Toy, "simulate", with_patients)
    spec = phase23.load_spec(toy, FIXED | {"calibration.minimize.metric": "median_patients"})
    apart = phase23.calibrate(spec, method="simulation", trials=1000, jobs=1)
    monkeypatch.setattr(Toy, "recorded_sizes", lambda _: ["n"])
    together = phase23.calibrate(spec, method="simulation", trials=1000, jobs=1)
    assert together.search.candidates == apart.search.candidates


def test_the_first_try_is_judged_by_clopper_pearson_at_96_percent(toy):
    result = phase23.calibrate(phase23.load_spec(toy, FIXED), method="simulation", jobs=1)
    size = result.search.attempts[0].constraints[0]
    expected = stats.binomtest(round(size.value * 4000), 4000, alternative="less")
    assert size.bound == pytest.approx(expected.proportion_ci(0.96).high)


def test_a_search_without_a_margin_is_rarely_confirmed_wrongly(toy, monkeypatch):
    """The confirmation alone must hold the 5%. `make validate` tries many more seeds."""
    monkeypatch.setattr(margins, "SAFETY", NO_MARGIN)
    spec, seeds = phase23.load_spec(toy, CUTOFF_ONLY), range(50)
    runs = [
        phase23.calibrate(spec, method="simulation", trials=2000, seed=n, jobs=1) for n in seeds
    ]
    wrong = [breaks_a_constraint(spec, run.parameters) and run.met for run in runs]
    assert sum(not run.search.attempts[0].met for run in runs) > len(runs) / 2
    assert sum(wrong) <= stats.binom.isf(1e-4, len(runs), 0.05)


def test_retries_take_new_streams_and_share_the_rest_of_the_error(toy, monkeypatch):
    monkeypatch.setattr(search, "margin", lambda *_: -0.04)
    monkeypatch.setattr(search.Search, "promising", True)
    result = phase23.calibrate(phase23.load_spec(toy, FIXED), method="simulation", jobs=1)
    attempts = result.search.attempts
    assert not result.met
    assert [one.trials for one in attempts] == [4000, 8000, 16000]
    assert sum(1 - one.constraints[0].confidence for one in attempts) == pytest.approx(0.05)
    assert result.constraints == attempts[-1].constraints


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
    assert "n=60" in run.stdout
    assert "MISSED by" in run.stdout
    assert "n = 60 lies on the edge" in run.stderr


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


def test_a_surface_reproduces_a_quadratic_from_six_sources():
    box = Box.whole({"a": Range(5, 20, 1), "b": Range(30, 60, 1)})
    targets = [
        {"a": a, "b": b} for a, b in itertools.product(range(5, 21), range(30, 61)) if a < b / 2
    ]
    surface = Surface.quadratic(box, targets, {})

    def height(point):
        return 3 + point["a"] * point["b"] - 0.1 * point["b"] ** 2

    assert len(surface.sources) == 6
    fitted = surface.weights @ [height(source.sizes) for source in surface.sources]
    np.testing.assert_allclose(fitted, list(map(height, targets)), atol=1e-8)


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


def test_exact_values_guide_a_search_that_simulation_must_confirm():
    """Simon's optimum has a mean size of 28.1; the margins cost a little."""
    result = phase23.calibrate("simon_two_stage", method="simulation", jobs=1)
    assert (result.met, result.provenance.method) == (True, "simulation")
    assert 28 < result.objective.value < 30


def test_a_search_that_was_led_astray_looks_over_the_whole_ranges_before_it_gives_up(toy):
    """The z-test needs 396 patients. The first steps are made to end far below that."""
    far_off = FIXED | {
        "parameters.n": 20,
        "scenarios.H1.effect": 0.125,
        "calibration.search": {"n": [20, 600], "efficacy": [0, 3]},
    }
    with patch.object(Search, "explore"):
        result = phase23.calibrate(phase23.load_spec(toy, far_off), method="simulation", jobs=1)
    assert "wide" in {one.step for one in result.search.candidates}
    assert result.met
    assert 396 <= result.parameters["n"] < 600
