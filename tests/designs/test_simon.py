"""Simon's design, against clinfun and plain enumeration."""

import itertools
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import binom, binomtest

import phase23
from phase23.designs.simon.enumeration import TwoStage
from phase23.designs.simon.inference import (
    StageCount,
    estimates,
    with_first_stage,
    with_second_stage,
)
from phase23.protocol.goal import Goal, Limit, Range
from tests import sequential_cases as reference
from tests.sequential_cases import analyzed
from tests.support import agrees, cases, design, refusal

EXAMPLE = "simon_two_stage"


@pytest.mark.parametrize("kind", ["optimal", "minimax"])
@pytest.mark.parametrize("case", cases("simon"), ids=lambda case: case["id"])
def test_calibration_finds_clinfuns_design(case, kind):
    assert reference.largest_error(reference.simon(case, kind)) < 1e-7


MOST = 12
SIZES = ["patients", "max_patients", "median_patients", "q1_patients", "q3_patients"]
METRICS = ["reject", "efficacy_2", "early_stop", "futility_1", "futility_2", *SIZES]


@cache
def every_design(rate, most=MOST):
    """The designs, and each metric by design, from the joint distribution of the two counts."""
    designs, rows = [], []
    for n1, n in itertools.combinations(range(1, most + 1), 2):
        first, second = np.ogrid[: n1 + 1, : n - n1 + 1]
        joint = binom.pmf(first, n1, rate) * binom.pmf(second, n - n1, rate)
        for r1 in range(n1):
            stop = joint[: r1 + 1].sum()
            quantiles = [n1 if stop >= share else n for share in (0.5, 0.25, 0.75)]
            for r in range(r1, n):
                reject = joint[(first > r1) & (first + second > r)].sum()
                rates = reject, reject, stop, stop, 1 - stop - reject
                designs.append((n1, r1, n, r))
                rows.append((*rates, n - (n - n1) * stop, n, *quantiles))
    return designs, dict(zip(METRICS, np.array(rows).T, strict=True))


SCENARIO = st.sampled_from(["H0", "H1"])
LIMITS = st.builds(
    lambda metric, scenario, share, upper: Limit(
        metric, scenario, share * (MOST if metric in SIZES else 1), upper
    ),
    st.sampled_from(METRICS),
    SCENARIO,
    st.sampled_from([0.07, 0.23, 0.47, 0.61, 0.83]),
    st.booleans(),
)
ERRORS = [Limit("reject", "H0", 0.15, True), Limit("reject", "H1", 0.7, False)]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    rates=st.sampled_from([(0.11, 0.52), (0.33, 0.77), (0.58, 0.93)]),
    errors=st.sampled_from([ERRORS, ERRORS, ERRORS[:1], ERRORS[1:]]),
    others=st.lists(LIMITS, max_size=2),
    metric=st.sampled_from(METRICS),
    weights=st.sampled_from([{"H0": 1}, {"H1": 1}, {"H0": 0.3, "H1": 0.7}]),
    maximize=st.booleans(),
    low=st.tuples(*[st.integers(0, 3)] * 4),
)
def test_the_search_is_as_good_as_brute_force(
    rates, errors, others, metric, weights, maximize, low
):
    designs, tables = every_design(rates[0])[0], {}
    for name, rate in zip(("H0", "H1"), rates, strict=True):
        tables[name] = every_design(rate)[1]
    allowed = (np.array(designs) >= low).all(axis=1)
    for limit in errors + others:
        allowed &= limit.excess(tables[limit.scenario][limit.metric]) <= 0
    cost = sum(weight * tables[name][metric] for name, weight in weights.items())
    cost = -cost if maximize else cost

    simon = design(EXAMPLE, {"scenarios.H0.response": rates[0], "scenarios.H1.response": rates[1]})
    ranges = {name: Range(end, MOST) for name, end in zip(TwoStage._fields, low, strict=True)}
    listed = simon.shortlist(Goal(ranges, errors + others, metric, weights, maximize))
    assert bool(listed) == allowed.any()
    if listed:
        found = designs.index(tuple(listed[0].values()))
        assert allowed[found]
        assert cost[found] == pytest.approx(cost[allowed].min(), abs=1e-10)


def test_a_cap_on_the_size_gives_the_best_design_within_it():
    """By brute force over all designs of up to 50 patients."""
    limits = design(EXAMPLE).spec.model_dump(exclude_none=True)["constraints"]
    cap = {"metric": "max_patients", "scenarios": ["H0"], "max": 50}
    rates = {"scenarios.H0.response": 0.2, "scenarios.H1.response": 0.4}
    spec = phase23.load_spec(EXAMPLE, rates | {"constraints": [*limits, cap]})
    result = phase23.calibrate(spec, jobs=1)
    assert result.parameters == {"n1": 20, "r1": 4, "n": 49, "r": 14}
    assert result.objective.value == pytest.approx(30.74, abs=0.005)


def test_a_search_that_is_not_exhaustive_says_so():
    goal = {"search": {"n": [2, 400], "r": "any"}, "maximize": {"metric": "early_stop"}}
    goal["maximize"]["weights"] = {"H0": 1}
    result = phase23.calibrate(phase23.load_spec(EXAMPLE, {"calibration": goal}), jobs=1)
    assert "n to be at most 150" in " ".join(result.warnings)


def test_the_largest_size_counts_a_stage_2_that_is_all_but_impossible():
    overrides = {"parameters": {"n1": 30, "r1": 29, "n": 40, "r": 35}}
    assert reference.value(reference.run(EXAMPLE, overrides), "H0", "max_patients") == 40


def test_a_parameter_that_is_not_searched_stays():
    search = {"calibration.search": {"n": [2, 150], "r1": "any", "r": "any"}, "parameters.n1": 30}
    result = phase23.calibrate(phase23.load_spec(EXAMPLE, search), jobs=1)
    assert result.met
    assert result.parameters["n1"] == 30


def test_simulation_agrees_with_the_sums():
    exact, simulated = (reference.run(EXAMPLE, {}, method=m) for m in ("exact", "simulation"))
    for name, scenario in simulated.scenarios.items():
        for metric in design(EXAMPLE).metrics():
            assert agrees(scenario.metrics[metric], reference.value(exact, name, metric))


def outcomes(*stages):
    return {"value": np.concatenate([np.arange(size) < hits for hits, size in stages])}


@pytest.mark.parametrize(
    ("stages", "decision"),
    [
        ([(4, 21)], "futility"),
        ([(5, 21)], "continue"),
        ([(1, 17)], "continue"),
        ([(1, 18)], "futility"),
        ([(5, 21), (7, 30)], "futility"),
        ([(5, 21), (8, 30)], "efficacy"),
        ([(4, 21), (20, 25)], "futility"),
    ],
)
def test_decisions_follow_the_rule(stages, decision):
    assert analyzed(design(EXAMPLE), outcomes(*stages)).decision == decision


def test_conditional_power_is_a_binomial_tail():
    statistics = analyzed(design(EXAMPLE), outcomes((6, 21), (1, 4))).statistics
    assert statistics["conditional_power_alternative"] == pytest.approx(binom.sf(5, 26, 0.36))


@pytest.mark.parametrize("second", [22, 39])
def test_another_size_of_stage_2_keeps_the_conditional_error(second):
    finding = analyzed(design(EXAMPLE), outcomes((6, 21), (7, second)), stage=2)
    cutoff, allowed = finding.cutoffs["r"] - 6, binom.sf(6, 30, 0.16)
    assert binom.sf(cutoff, second, 0.16) <= allowed < binom.sf(cutoff - 1, second, 0.16)
    assert "were planned" in finding.warnings[0]


def every_outcome(plan, size, rate):
    """With `size` patients in stage 2: the two counts, their chance, and the estimates."""
    pairs = list(itertools.product(range(plan.n1 + 1), range(size + 1)))
    first, second = np.array(pairs).T
    found = np.array([estimates(plan, one, StageCount(size, two), rate) for one, two in pairs])
    return first, second, binom.pmf(first, plan.n1, rate) * binom.pmf(second, size, rate), found


def test_as_planned_the_p_value_orders_trials_by_their_responses():
    first, second, chances, found = every_outcome(TwoStage(8, 2, 15, 6), 7, 0.35)
    total = first + second * (first > 2)
    assert found[:, 4] == pytest.approx([chances[total >= each].sum() for each in total])
    assert found[first == 2][0, 2:4] == pytest.approx(tuple(binomtest(2, 8).proportion_ci()))


@pytest.mark.parametrize("size", [0, 2, 4, 7])
@pytest.mark.parametrize("rate", [0.35, 0.7])
def test_inference_keeps_its_promises_at_any_size_of_stage_2(size, rate):
    """Stage 1 settles the verdict with 3 responses, and with 8 or 9."""
    plan = TwoStage(9, 2, 13, 7)
    first, second, chances, found = every_outcome(plan, size, rate)
    unbiased, median, low, high, p_value = found.T
    assert chances @ unbiased == pytest.approx(rate)
    assert chances @ (median > rate + 1e-9) <= 0.5
    assert max(chances @ (rate < low), chances @ (high < rate)) <= 0.025
    assert all(chances @ (p_value <= level + 1e-12) <= level + 1e-9 for level in p_value)
    cutoffs = np.array([with_second_stage(plan, one, size, rate).r for one in first])
    planned = sum(binom.pmf(x, 9, rate) * binom.sf(7 - x, 4, rate) for x in range(3, 10))
    assert ((first > 2) & (first + second > cutoffs) == (p_value <= planned + 1e-12)).all()


def test_a_short_stage_2_has_koyama_and_chens_p_value_and_estimate():
    """Their equations, solved here by Brent's method. The plain stagewise p would be 0.039."""

    def p_value(null):
        wanted = binom.sf(1, 19, null)
        matching = brentq(lambda rate: binom.sf(12 - 9, 30, rate) - wanted, 0, 1)
        return sum(binom.pmf(x, 21, null) * binom.sf(12 - x, 30, matching) for x in range(5, 22))

    found = analyzed(design(EXAMPLE), outcomes((9, 21), (2, 19)), final=True)
    assert found.decision == "futility"
    assert found.statistics["p_value"] == pytest.approx(0.066, abs=5e-4)
    assert found.statistics["adjusted_p_value"] == pytest.approx(p_value(0.16))
    assert p_value(found.statistics["estimate"]) == pytest.approx(0.5)
    assert p_value(found.statistics["interval"][0]) == pytest.approx(0.025)


def test_a_region_of_nulls_is_tested_at_its_highest_rate():
    region = design(EXAMPLE, {"scenarios.H0": {"region": {"response": [0.05, 0.16]}}})
    p_value = analyzed(region, outcomes((3, 21))).statistics["p_value"]
    assert p_value == pytest.approx(binom.sf(2, 21, 0.16))


def test_each_look_has_wilsons_interval():
    """R's prop.test(1, 29, correct = FALSE)."""
    found = analyzed(design(EXAMPLE, {"parameters.n1": 40}), outcomes((1, 29)))
    assert found.statistics["naive_interval"] == pytest.approx([0.0061, 0.1718], abs=5e-5)


def test_an_unevaluable_patient_makes_stage_1_smaller():
    columns = {"value": np.insert(outcomes((6, 20), (10, 31))["value"] * 1.0, 20, np.nan)}
    found = analyzed(design(EXAMPLE), columns)
    assert (found.decision, found.cutoffs) == ("efficacy", {"n1": 20, "r1": 4, "n": 51, "r": 12})
    expected = sum(binom.pmf(x, 20, 0.16) * binom.sf(15 - x, 31, 0.16) for x in range(5, 21))
    assert found.statistics["p_value"] == pytest.approx(expected)
    assert "Stage 1 has 20 evaluable" in " ".join(found.warnings)


@pytest.mark.parametrize("n1", [1, 12, 19, 24, 35, 50])
def test_another_size_of_stage_1_keeps_the_type_i_error(n1):
    _, r1, n, r = with_first_stage(TwoStage(21, 4, 51, 12), n1, 0.16, 0.05)
    first = np.arange(r1 + 1, n1 + 1)
    assert binom.pmf(first, n1, 0.16) @ binom.sf(r - first, n - n1, 0.16) <= 0.05
    gaps = np.abs(binom.cdf(np.arange(n1), n1, 0.16) - binom.cdf(4, 21, 0.16))
    assert r1 == gaps.argmin()


@pytest.mark.parametrize(
    ("columns", "options", "decision", "n1"),
    [
        (outcomes((3, 19)), {}, "continue", 21),
        (outcomes((3, 19)), {"interim": True}, "futility", 19),
        (outcomes((4, 21), (2, 3)), {}, "futility", 21),
        (outcomes((4, 21), (2, 3)), {"previous": [24]}, "continue", 24),
        (outcomes((4, 21), (2, 3)) | {"stage": [1] * 24}, {}, "continue", 24),
        (outcomes((5, 21), (8, 30)), {"interim": True}, "continue", 21),
        (outcomes((5, 21)), {"final": True}, "futility", 21),
        (outcomes((13, 21)), {"final": True}, "efficacy", 21),
        ({"value": [1] * 4 + [0] * 16 + [np.nan]}, {}, "continue", 21),
        ({"value": [1] * 4 + [0] * 16 + [np.nan], "lost": [0] * 20 + [1]}, {}, "futility", 20),
    ],
)
def test_the_file_and_the_options_say_where_stage_1_ends(columns, options, decision, n1):
    found = analyzed(design(EXAMPLE), columns, **options)
    assert (found.decision, found.cutoffs["n1"]) == (decision, n1)


@pytest.mark.parametrize(
    ("stage", "options", "words"),
    [
        ([1] * 20 + [2] * 4, {"previous": [21]}, "has 20 patients in stage 1"),
        ([3] * 24, {}, "expected 1 or 2"),
        ([2] * 24, {}, "stage 1 has 0 evaluable"),
        ([1] * 24, {"stage": 2}, "--stage 2 needs more"),
        ([1] * 24, {"stage": 1, "final": True}, "give one flag"),
    ],
)
def test_a_contradiction_is_refused(stage, options, words):
    with pytest.raises(phase23.InputError, match=words):
        analyzed(design(EXAMPLE), outcomes((9, 24)) | {"stage": stage}, **options)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [("n1", 51, "fewer patients than n"), ("r1", 21, "below n1"), ("r", 3, "at least r1")],
)
def test_impossible_designs_are_refused(key, value, message):
    assert message in refusal(EXAMPLE, {f"parameters.{key}": value})


@pytest.mark.parametrize("name", ["n", "parameters.N"])
def test_any_follows_the_range_of_n_however_that_is_written(name):
    simon = design(EXAMPLE, {"calibration.search": {name: [2, 900], "r": "any"}})
    assert simon.natural_range("r").high == 899
