from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import phase23
from phase23.designs.horizon.utility import best_sizes
from phase23.stats.response import BetaMixture
from tests.support import agrees, cases, refusal


def calibrate(overrides):
    return phase23.calibrate(phase23.load_spec("berry_horizon", overrides), jobs=1)


def plain_successes(shapes, sizes, horizon):
    """The double sum over both arms' results, for beta priors."""
    chances, means = [], []
    for (a, b), size in zip(shapes, sizes, strict=True):
        chances.append(stats.betabinom.pmf(np.arange(size + 1), size, a, b))
        means.append((a + np.arange(size + 1)) / (a + b + size))
    within = sum(size * a / (a + b) for (a, b), size in zip(shapes, sizes, strict=True))
    return within + (horizon - sum(sizes)) * chances[0] @ np.maximum.outer(*means) @ chances[1]


@pytest.mark.parametrize(("horizon", "priors", "n1", "n2", "share"), cases("berry")["table_33_4"])
def test_the_optimum_is_berrys_table_33_4(horizon, priors, n1, n2, share):
    result = calibrate({"trial.horizon": horizon, "trial.priors": priors})
    assert result.parameters == {"n1": n1, "n2": n2}
    assert result.scenarios["prior"].metrics["success_rate"].value == pytest.approx(
        share, abs=0.005
    )
    assert not result.warnings


@settings(max_examples=12)
@given(
    st.lists(st.tuples(st.floats(0.2, 6), st.floats(0.2, 6)), min_size=2, max_size=2),
    st.integers(1, 24),
    st.tuples(st.floats(0, 1), st.floats(0, 1)).map(sorted),
)
def test_branch_and_bound_finds_the_best_of_all_pairs(shapes, horizon, shares):
    priors = [BetaMixture((a,), (b,)) for a, b in shapes]
    for totals in (
        range(horizon + 1),
        range(int(shares[0] * horizon), int(shares[1] * horizon) + 1),
    ):
        found = best_sizes(priors, horizon, (0, 0), (horizon, horizon), totals)
        pairs = [pair for pair in product(range(horizon + 1), repeat=2) if sum(pair) in totals]
        best = max(plain_successes(shapes, pair, horizon) for pair in pairs)
        assert found in pairs
        assert plain_successes(shapes, found, horizon) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("metric", ["patients", "max_patients"])
def test_a_cap_on_the_trial_keeps_the_search_exhaustive_at_a_large_horizon(metric):
    limit = {"metric": metric, "scenarios": ["prior"], "max": 21}
    result = calibrate({"trial.horizon": 10_000, "constraints": [limit]})
    pairs = [pair for pair in product(range(22), repeat=2) if sum(pair) <= 21]
    best = max(pairs, key=lambda pair: plain_successes([(1, 1), (2, 1)], pair, 10_000))
    assert (tuple(result.parameters.values()), list(result.warnings)) == (best, [])


def test_a_search_that_is_not_exhaustive_says_so():
    limit = {"metric": "select_1", "scenarios": ["arm1_better"], "min": 0.97}
    result = calibrate({"trial.horizon": 300, "constraints": [limit]})
    assert "12,000 pairs" in " ".join(result.warnings)


def test_a_search_of_one_arm_within_a_range_keeps_the_other():
    result = calibrate({"calibration.search": {"n2": [12, 40]}, "parameters.n1": 9})
    best = max(range(12, 41), key=lambda n2: plain_successes([(1, 1), (2, 1)], (9, n2), 100))
    assert result.parameters == {"n1": 9, "n2": best}


def test_a_constrained_optimum_is_the_best_pair_that_is_allowed():
    limit = {"metric": "patients", "scenarios": ["prior"], "max": 7}
    result = calibrate({"constraints": [limit], "calibration.search": {"n1": [0, 9], "n2": [0, 9]}})
    pairs = [pair for pair in product(range(8), repeat=2) if sum(pair) <= 7]
    best = max(pairs, key=lambda pair: plain_successes([(1, 1), (2, 1)], pair, 100))
    assert tuple(result.parameters.values()) == best


def test_fixed_rates_give_the_binomial_chance_of_each_choice():
    spec = phase23.load_spec("berry_horizon", {"trial.priors": ["A", "C"], "parameters.n1": 9})
    metrics = phase23.simulate(spec, method="exact", jobs=1).scenarios["arm1_better"].metrics
    first = stats.binom.sf(4, 9, 0.7)
    assert metrics["select_1"].value == pytest.approx(first)
    assert metrics["successes"].value == pytest.approx(9 * 0.7 + 8 * 0.5 + 83 * (0.5 + 0.2 * first))


@pytest.mark.parametrize(
    "priors",
    [
        ["A", "B"],
        [
            {"kind": "points", "response": [0.3, 0.8], "weights": [2, 1]},
            {"kind": "hierarchical", "successes": [3, 9], "patients": [10, 14]},
        ],
    ],
)
def test_simulation_agrees_with_the_exact_sums(priors):
    spec = phase23.load_spec("berry_horizon", {"trial.priors": priors})
    simulated, exact = (phase23.simulate(spec, method=m, jobs=1) for m in ("simulation", "exact"))
    for name, scenario in exact.scenarios.items():
        for metric in ("successes", "success_rate", "select_2"):
            assert agrees(simulated.scenarios[name].metrics[metric], scenario.metrics[metric].value)


def test_analyze_picks_the_higher_posterior_mean_once_the_trial_is_complete(tmp_path):
    rows = ["arm,value", *["0,1"] * 3, "0,0", *["1,0"] * 3, *["1,1"] * 5]
    spec, path = phase23.load_spec("berry_horizon"), tmp_path / "data.csv"
    path.write_text("\n".join(rows))
    found = phase23.analyze(spec, path)
    assert found.statistics["response"] == pytest.approx([4 / 6, 7 / 11])
    assert (found.decision, found.statistics["selected"]) == ("select", 1)
    path.write_text("\n".join(rows[:-1]))
    assert phase23.analyze(spec, path).decision == "continue"
    ended = phase23.analyze(spec, path, final=True)
    assert (ended.decision, len(ended.warnings)) == ("select", 1)
    path.write_text("\n".join(["arm,value,lost", *(f"{row},0" for row in rows[1:-1]), "1,,1"]))
    assert phase23.analyze(spec, path).statistics == ended.statistics


def test_a_trial_larger_than_its_horizon_is_refused():
    assert "more than the horizon" in refusal("berry_horizon", {"trial.horizon": 11})
