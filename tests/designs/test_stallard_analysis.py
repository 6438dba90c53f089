import math

import numpy as np
import pytest
from scipy import stats

import phase23
from tests.designs.stallard_specs import (
    BINARY,
    COMBINATION,
    LOOKS,
    SURVIVAL,
    VARIANTS,
    analyze,
    document,
    groups,
)
from tests.support import SIGMAS

pytestmark = pytest.mark.xdist_group("stallard")


STAGE_ONE = [(0, 1, 40, 0.0), (1, 1, 40, 0.1), (2, 1, 40, 0.4), (3, 1, 40, 0.2)]
WHOLE = groups(*STAGE_ONE, (0, 2, 160, 0.0), (2, 2, 160, 0.25))
PLAIN = document({}, [40, 200])


def test_selection_takes_the_largest_z():
    found = analyze(PLAIN, groups(*STAGE_ONE))
    assert found.statistics["z"] == pytest.approx(np.array([0.1, 0.4, 0.2]) * math.sqrt(20))
    assert (found.decision, found.statistics["selected"]) == ("continue", 2)
    assert found.statistics["estimate"] is None
    assert not found.warnings


def test_final_p_value_and_limits_are_those_of_a_plain_simulation():
    found = analyze(PLAIN, WHOLE, look=2)
    assert found.decision == "efficacy"
    assert found.statistics["z"] == [None, pytest.approx(2.8), None]
    assert found.cutoffs["upper"] == pytest.approx(2.1854, abs=1e-4)  # 2.19 on the slides

    rng, trials = np.random.default_rng(0), 1_000_000
    best = rng.normal(size=(3, trials)).max(axis=0) - rng.normal(size=trials)
    errors = (best * math.sqrt(40) + rng.normal(size=trials) * math.sqrt(320)) / 200
    low, high = found.statistics["interval"]
    tails = {0: found.statistics["p_value"], low: 0.025, found.statistics["estimate"]: 0.5}
    for theta, tail in tails.items():
        allowed = SIGMAS * math.sqrt(tail * (1 - tail) / trials)
        assert np.mean(theta + errors >= 0.28) == pytest.approx(tail, abs=allowed)
    assert high == pytest.approx(0.28 + 0.1 * stats.norm.isf(0.025))


def test_combination_test_is_dunnett_and_inverse_normal_by_scipy():
    first = stats.multivariate_normal(cov=0.5 + 0.5 * np.eye(3), seed=0)
    score = stats.norm.ppf(first.cdf([0.4 * math.sqrt(20)] * 3))
    expected = math.sqrt(0.2) * score + math.sqrt(0.8) * 0.25 * math.sqrt(80)
    found = analyze(document(COMBINATION, [40, 200]), WHOLE)
    assert found.statistics["statistic"][1] == pytest.approx(expected, abs=1e-4)
    assert found.statistics["p_value"] == pytest.approx(stats.norm.sf(expected), rel=1e-3)


@pytest.mark.parametrize("test", ["maximum", "combination"])
@pytest.mark.parametrize("late", [0.1, 0.19, 0.2, 0.21, 0.22, 0.4])
def test_decision_p_value_and_interval_agree(test, late):
    data = groups(*STAGE_ONE, (0, 2, 80, 0), (2, 2, 80, 0.2), (0, 3, 80, 0), (2, 3, 80, late))
    found = analyze(document(LOOKS | {"test": test}, [40, 120, 200]), data)
    low, high = found.statistics["interval"]
    assert (found.decision == "efficacy") == (found.statistics["p_value"] <= 0.025) == (low > 0)
    assert low < found.statistics["estimate"] < high


@pytest.mark.parametrize("stage", [1, 2])
def test_short_term_outcomes_can_change_the_selection(stage):
    data = groups(*STAGE_ONE, *[(arm, stage, 60, np.nan) for arm in range(4)])
    data["short_term"] = np.resize([1.0, -1], 400) + (np.arange(400) >= 340)
    found = analyze("stallard_select", data, look=1)
    # Arm 3's later patients raise its short-term mean by 0.6, and its estimate by ρ times that.
    assert found.statistics["effect"] == pytest.approx([0.1, 0.4, 0.2 + 0.5 * 0.6])
    assert found.statistics["selected"] == 3
    assert found.statistics["size"] == pytest.approx(1 / (1 / 40 - 0.25 * (1 / 40 - 1 / 100)))


def test_bounds_follow_the_sizes_observed():
    data = groups(*STAGE_ONE, (0, 2, 60, 0), (2, 2, 60, 0.2))
    found = analyze(PLAIN, data, look=2, previous=[40])
    as_if_planned = phase23.simulate(document({}, [40, 100]), method="exact", jobs=1)
    assert found.cutoffs["upper"] == pytest.approx(as_if_planned.derived["upper"][1])
    assert "planned at 200, and the data stand at 100" in found.warnings[0]


def test_selected_arm_is_found_without_a_stage_column():
    data = {name: WHOLE[name] for name in ("arm", "value")}
    assert analyze(PLAIN, data).statistics == analyze(PLAIN, WHOLE).statistics


def test_survival_z_is_scipys_log_rank():
    rng = np.random.default_rng(1)
    arm = np.resize(np.arange(4), 200)
    time, event = np.ceil(rng.exponential(5 + arm)), rng.random(200) < 0.7
    found = analyze(document(SURVIVAL, [35, 100]), {"arm": arm, "time": time, "event": event})
    control, *arms = (
        stats.CensoredData.right_censored(time[arm == group], ~event[arm == group])
        for group in range(4)
    )
    assert found.statistics["z"] == pytest.approx(
        [stats.logrank(control, x).statistic for x in arms]
    )


def test_warns_of_ties_a_wrong_sigma_and_missing_follow_up():
    tied = {"arm": np.repeat(range(4), 2), "value": [0, 0, 0, 1, 1, 0, 0, 0]}
    assert "tie" in analyze(document(BINARY, [2, 9]), tied).warnings[0]
    wide = WHOLE | {"value": 2 * WHOLE["value"]}
    assert "standard deviation" in analyze(PLAIN, wide).warnings[0]
    lost = groups(*STAGE_ONE, (1, 1, 20, np.nan), (0, 2, 140, 0), (2, 2, 140, 0.2))
    warnings = analyze(document(COMBINATION | {"rho": 0.5}, [40, 200], 60), lost, look=2).warnings
    assert any("20 stage 1 patients have no final outcome" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("data", "options", "says"),
    [
        (WHOLE, {"look": 3}, "the looks run from 1 to 2"),
        (WHOLE, {"selected": 4}, "--selected"),
        (WHOLE, {"previous": [40, 80]}, "shows the size 200 at look 2, but --previous gives 80"),
        (WHOLE, {"previous": [300]}, "shows the size 40 at look 1, but --previous gives 300"),
        (groups(*STAGE_ONE), {"look": 2}, "no more than the 40 of look 1"),
        (groups(*STAGE_ONE, (0, 7, 2, 0)), {}, "row 162, column stage"),
        (groups(*STAGE_ONE, (1, 2, 2, 0), (2, 2, 2, 0)), {}, "2 arms have outcomes after stage 1"),
        (groups(*STAGE_ONE[:3], (3, 1, 2, np.nan)), {"look": 1}, "has no data on it for 3"),
    ],
)
def test_refuses_with_the_cause(data, options, says):
    with pytest.raises(phase23.InputError, match=says):
        analyze(PLAIN, data, **options)


LOSSES = {"missing": {"control": 0.05, "experimental": [0.1, 0.3, 0]}}
WITH_LOSSES = ("slides", "estimated", "combination, short-term", "binary", "overrun, short-term")


@pytest.mark.parametrize(
    ("name", "losses"),
    [*((name, {}) for name in VARIANTS), *((name, LOSSES) for name in WITH_LOSSES)],
)
def test_analysis_of_a_simulated_trial_repeats_its_simulation(name, losses):
    """The analysis reads patients through the trial layer, whatever the simulation drew."""
    spec = phase23.load_spec(document(*VARIANTS[name], H1={"theta": [0, 0.1, 0.2], **losses}))
    design, trials = spec._design, 5
    truth = design.spec.scenarios["H1"]
    outcomes = design.decide(design.simulate(truth, trials, np.random.default_rng(5)), truth)
    assert set(outcomes) == set(design.metrics())
    for trial, example in enumerate(
        design.examples(truth, trials, np.random.default_rng(5), trials)
    ):
        options = {key: value for key, value in vars(example.options).items() if value is not None}
        found = analyze(spec, example.patients, at=example.at, **options)
        assert found.decision == example.decision
        assert (found.decision == "efficacy") == outcomes["reject"][trial]
        assert len(example.patients["arm"]) == outcomes["patients"][trial]
        leader = found.statistics["leading_arm"] - 1
        errors = [
            found.statistics[key] - truth.theta[leader] for key in ("naive_estimate", "estimate")
        ]
        assert errors[0] == pytest.approx(outcomes["naive_bias"].values[trial], abs=1e-9)
        table_error = 0.003 * found.statistics["se"][leader]
        assert errors[1] == pytest.approx(outcomes["bias"].values[trial], abs=table_error)
