"""Simon's design, against clinfun and plain enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, binomtest

import phase23
from phase23.designs.simon.enumeration import Demand, Side, Task, TwoStage, best_designs, estimates
from tests import sequential_cases as reference
from tests.sequential_cases import analyzed
from tests.support import agrees, cases, design, refusal

EXAMPLE = "simon_two_stage"


@pytest.mark.parametrize("kind", ["optimal", "minimax"])
@pytest.mark.parametrize("case", cases("simon"), ids=lambda case: case["id"])
def test_calibration_finds_clinfuns_design(case, kind):
    assert reference.largest_error(reference.simon(case, kind)) < 1e-7


def every_design(most, rate):
    """By design: the chance to reject and the expected size, from the joint distribution."""
    for n1, n in itertools.combinations(range(1, most + 1), 2):
        first, second = np.ogrid[: n1 + 1, : n - n1 + 1]
        joint = binom.pmf(first, n1, rate) * binom.pmf(second, n - n1, rate)
        for r1 in range(n1):
            mean = n1 + (n - n1) * joint[r1 + 1 :].sum()
            for r in range(r1, n):
                yield (n1, r1, n, r), (joint[(first > r1) & (first + second > r)].sum(), mean)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.floats(0.05, 0.5), st.floats(0.3, 0.45), st.booleans(), st.sampled_from([0, 0.8]))
def test_the_search_is_as_good_as_enumeration(p0, gain, minimax, least_stop):
    null, alternative = (dict(every_design(14, rate)) for rate in (p0, p0 + gain))
    merits = {
        (n1, r1, n, r): (n * minimax, mean)
        for (n1, r1, n, r), (size, mean) in null.items()
        if size <= 0.1
        and alternative[n1, r1, n, r][0] >= 0.75
        and (n - mean) / (n - n1) >= least_stop
    }
    ranges = TwoStage(1, 0, 2, 0), TwoStage(14, 14, 14, 14)
    demands = [Demand(p0, 0.1)], [Demand(p0 + gain, 0.25)]
    sides = [Side(p0, False, least_stop, False)]
    found = next(iter(best_designs(Task(*demands, [(p0, 1)], *ranges, minimax, sides))), None)
    assert merits.get(found) == pytest.approx(min(merits.values(), default=None))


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
        ([(4, 21), (20, 30)], "futility"),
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


def test_the_estimate_is_unbiased_and_the_interval_covers():
    plan, rate = TwoStage(8, 2, 15, 6), 0.35
    chances = np.zeros(16)
    for first, second in itertools.product(range(9), range(8)):
        chance = binom.pmf(first, 8, rate) * binom.pmf(second, 7, rate)
        chances[first + second * (first > 2)] += chance
    found = np.array([estimates(plan, responses, rate) for responses in range(16)])
    assert chances @ found[:, 0] == pytest.approx(rate)
    assert chances @ ((found[:, 1] < rate) & (rate < found[:, 2])) >= 0.95
    assert found[:, 3] == pytest.approx(chances[::-1].cumsum()[::-1])
    assert found[2, 1:3] == pytest.approx(tuple(binomtest(2, 8).proportion_ci()), abs=1e-7)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [("n1", 51, "fewer patients than n"), ("r1", 21, "below n1"), ("r", 3, "at least r1")],
)
def test_impossible_designs_are_refused(key, value, message):
    assert message in refusal(EXAMPLE, {f"parameters.{key}": value})
