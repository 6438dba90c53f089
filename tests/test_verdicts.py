"""The verdict rule: on a z-test whose true size is known, and on trials that theory gets wrong."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import phase23
from phase23.evaluation.theory_check import schedule, tolerated, usual_trials
from phase23.output.documents import render, yaml_text
from phase23.protocol.goal import Limit
from phase23.protocol.spec import Simulation
from tests import biased
from tests.support import command

SIZE, POWER = Limit("reject", "H0", 0.025, True), Limit("power", "H1", 0.8, False)


@pytest.fixture(autouse=True)
def _registered():
    with biased.registered():
        yield


def with_true_size(size, search=None, **trial):
    """Theory gives 0.025."""
    shift = stats.norm.isf(0.025) - stats.norm.isf(size)
    return biased.spec(search, exact="theory", bias=float(shift), **trial)


def checked(spec, overrides=None, **options):
    return phase23.simulate(phase23.load_spec(spec, overrides), check=True, jobs=1, **options)


def words(result):
    return " ".join(render(result, "table").split())


def test_the_tolerance_is_a_share_of_the_error_rate():
    assert tolerated(SIZE, True, 0.05).value == 0.02625
    assert tolerated(POWER, True, 0.05).value == 0.79
    assert tolerated(SIZE, True, 0) == SIZE
    assert tolerated(Limit("patients", "H0", 200, True), False, 0.05).value == 210
    assert tolerated(Limit("max_patients", "H0", 200, True), False, 0.05).value == 200
    assert usual_trials(SIZE, Simulation()) == pytest.approx(130_000, rel=0.05)


@given(st.integers(1, 3000), st.integers(10, 10**8), st.floats(0.6, 0.999), st.integers(1, 5000))
def test_the_steps_grow_by_whole_chunks_and_spend_just_the_error(chunks, usual, confidence, chunk):
    steps = schedule(chunks * chunk, usual, confidence, chunk)
    counts = [step.trials for step in steps]
    assert counts == sorted(set(counts))
    assert all(count % chunk == 0 for count in counts)
    assert counts[-1] <= max(counts[0], 20_000_000 + chunk)
    assert sum(1 - step.confidence for step in steps) == pytest.approx(1 - confidence)


@pytest.mark.parametrize(("size", "met"), [(0.025, True), (0.0254, True), (0.0268, False)])
def test_a_verdict_follows_the_true_size_on_every_seed(size, met):
    runs = [checked(with_true_size(size), hyp="H0", seed=seed) for seed in range(5)]
    assert [run.met for run in runs] == [met] * 5


def test_a_verdict_gives_the_theory_the_simulated_value_and_its_bound():
    result = checked(with_true_size(0.029))
    size = result.constraints[0]
    assert (size.value, size.met, size.check.limit) == (pytest.approx(0.025), False, 0.02625)
    assert size.check.value == pytest.approx(0.029, abs=4 * size.check.se)
    seen = stats.binomtest(
        round(size.check.value * size.check.trials), size.check.trials, alternative="less"
    )
    assert size.check.bound == pytest.approx(seen.proportion_ci(size.check.confidence).high)
    assert f"0.0250 {size.check.value:.4f} {size.check.bound:.4f} MISSED" in words(result)


def test_the_tolerance_can_be_widened_or_made_strict():
    assert checked(with_true_size(0.029), {"simulation.tolerance": 0.3}).met
    assert not checked(with_true_size(0.0256), {"simulation.tolerance": 0}).met


def test_the_theory_must_keep_the_limit_too():
    result = checked(biased.spec(exact="theory", alpha=0.026, bias=-0.2), hyp="H0")
    assert result.constraints[0].check.passed
    assert not result.met


def test_method_exact_simulates_nothing_and_says_that_it_is_unchecked():
    result = checked(with_true_size(0.029), method="exact")
    assert result.met
    assert [one.check for one in result.constraints] == [None, None]
    assert "This verdict is unchecked" in words(result)
    assert "unchecked" not in words(checked(biased.spec(), method="exact"))


def test_where_no_searched_value_helps_the_alpha_that_is_named_keeps_the_size():
    spec = phase23.load_spec(with_true_size(0.03))
    result = phase23.calibrate(spec, jobs=1)
    assert (result.met, result.parameters["n"]) == (False, 126)
    alpha = float(re.search(r"nominal alpha of ([\d.]+) would do", " ".join(result.warnings))[1])
    assert 0.021 < biased.true_size(spec._design.spec.trial, alpha, [0])[0] <= 0.02625


def test_a_searched_alpha_is_solved_by_simulation_once_the_check_fails():
    spec = phase23.load_spec(with_true_size(0.03, biased.ALPHA))
    result = phase23.calibrate(spec, jobs=1)
    assert result.met
    assert result.scenarios["H0"].method == "simulation"
    assert (
        0.022 < biased.true_size(spec._design.spec.trial, result.parameters["alpha"], [0]) < 0.025
    )


# With the small jumps, these are seeds on which the slopes alone would use up all three tries.
@pytest.mark.parametrize(
    ("teeth", "seed"),
    [
        (0.25, 0),
        (0.25, 1),
        (0.25, 2),
        (0.25, 3),
        (0.25, 4),
        (0.25, 5),
        (0.1, 8),
        (0.1, 13),
        (0.1, 18),
    ],
)
def test_a_size_that_jumps_between_sample_sizes_is_met_all_the_same(teeth, seed):
    spec = biased.spec(biased.ALPHA, exact="absent", teeth=teeth)
    result = phase23.calibrate(spec, trials=10_000, seed=seed, jobs=1)
    n, alpha = result.parameters["n"], result.parameters["alpha"]
    assert result.met
    assert stats.norm.sf(stats.norm.isf(alpha) - teeth * (n % 5 > 0)) <= 0.025


def test_a_power_that_fails_its_check_is_mended():
    result = phase23.calibrate(biased.spec(exact="theory", bias=-0.1), jobs=1)
    drift = 0.25 * result.parameters["n"] ** 0.5 - 0.1
    assert result.met
    assert 0.8 <= stats.norm.sf(stats.norm.isf(0.025) - drift) < 0.83


@pytest.mark.parametrize("exact", ["theory", "absent"])
def test_a_size_is_limited_with_futility_ignored(exact):
    spec = biased.spec(biased.ALPHA, exact=exact, alpha=0.029, futility=0.15)
    size = checked(spec, trials=40_000).constraints[0]
    assert (size.metric, size.judged_on, size.met) == ("reject", "reject_nonbinding", False)
    result = phase23.calibrate(spec, jobs=1)
    assert result.met
    assert result.parameters["alpha"] <= 0.025
    assert "futility rule ignored" in words(result)


def test_a_futility_rule_that_only_the_search_brings_in_is_ignored_too():
    spec = biased.spec({"n": [200, 200], "alpha": [0.02, 0.03], "futility": [0, 0.15]})
    spec["calibration"] = {
        "search": spec["calibration"]["search"],
        "maximize": {"metric": "reject", "weights": {"H0": 1}},
    }
    spec["constraints"].append({"metric": "reject", "scenarios": ["H0"], "min": 0.02})
    assert phase23.calibrate(spec, jobs=1).parameters["alpha"] <= 0.025


def test_a_size_outside_a_null_gets_a_note():
    assert checked(biased.spec()).notes == []
    assert "no null" in checked(biased.spec(), {"scenarios.H0.effect": 0.001}).notes[0]


SURVIVAL = {
    "format": 1,
    "design": "group_sequential",
    "trial": {"alpha": 0.025, "allocation": 2, "accrual": {"duration": 18}, "follow_up": 12},
    "parameters": {"timing": [0.5, 1], "max_events": 100, "max_patients": 155},
    "scenarios": {"H0": {"median_control": 9}},
    "constraints": [{"metric": "reject", "scenarios": ["H0"], "max": 0.025}],
}


@pytest.mark.xdist_group("group_sequential")
def test_a_small_survival_trial_with_unequal_arms_is_not_met(tmp_path):
    """A separate simulation of 400,000 trials gives a size of 0.0289."""
    (tmp_path / "spec.yaml").write_text(yaml_text(SURVIVAL))
    run = command("simulate", tmp_path / "spec.yaml", "--check", "-qj1", "--out", tmp_path)
    assert run.exit_code == 3
    assert re.fullmatch(r"Warning: A nominal alpha of 0.02\d? would do.*\n", run.stderr)
    size = phase23.load_result(tmp_path).constraints[0]
    assert size.check.value == pytest.approx(0.0289, abs=4 * (size.check.se + 0.0003))
