"""Conditional power, against closed forms and continuations that are simulated here."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import phase23
from tests.seamless_cases import NORMAL, per_arm, spec
from tests.support import DATA

pytestmark = pytest.mark.xdist_group("trial")
CASES = DATA / "seamless"
DRAWS = 40_000
TOLERANCE = 4 * 0.5 / math.sqrt(DRAWS) + 0.003  # the second part is the grid's


def case(name, look):
    return phase23.analyze(CASES / f"{name}.yaml", CASES / f"{name}.csv", look=look)


def test_it_is_that_of_the_raised_count():
    """0.597 by the closed form."""
    found = case("power_after_resize", 2)
    assert found.decision == "continue"
    assert found.statistics["conditional_power"] == [pytest.approx(0.597, abs=5e-4)]


def test_it_is_that_of_the_enriched_count():
    """0.906 by the closed form."""
    power = case("power_enriched", 1).statistics["conditional_power"]
    assert power == [None, pytest.approx(0.906, abs=5e-4)]


def p_value(z, method):
    """Of one set, from its members' Z by member and draw."""
    p = np.sort(stats.norm.sf(z), axis=0)
    if method == "dunnett":
        u, grid = np.linspace(-8, 8, 161), np.linspace(-6, 10, 801)
        below = stats.norm.cdf(grid[:, None] * 2**0.5 - u) ** len(z) @ stats.norm.pdf(u) * 0.1
        return np.interp(z.max(axis=0), grid, 1 - below).clip(1e-15, 1 - 1e-15)
    ranks = np.arange(1, len(p) + 1)[:, None] if method == "simes" else 1
    return np.minimum((len(p) * p / ranks).min(axis=0), 1 - 1e-15)


def confirmed(first, second, arm, share, method="dunnett", combine="inverse_normal"):
    """`second` has the Z of stage 2 for each arm that went on."""
    rejected, others = True, [one for one in range(len(first)) if one != arm]
    for size in range(len(first)):
        for rivals in itertools.combinations(others, size):
            members = [arm, *rivals]
            later = np.array([second[one] for one in members if one in second])
            p1, p2 = p_value(first[members], method), p_value(later, method)
            z = math.sqrt(share) * stats.norm.isf(p1) + math.sqrt(1 - share) * stats.norm.isf(p2)
            p = stats.chi2.sf(-2 * np.log(p1 * p2), 4) if combine == "fisher" else stats.norm.sf(z)
            rejected = rejected & (p <= 0.025)
    return np.mean(rejected)


def fresh(effects, size, seed):
    noise = np.random.default_rng(seed).standard_normal((len(effects) + 1, DRAWS))
    return np.array(effects)[:, None] * math.sqrt(size / 2) + (noise[1:] - noise[0]) / 2**0.5


def data_with(effects, size):
    rows = [
        (arm, 1, mean + (-1) ** patient)
        for patient, (arm, mean) in itertools.product(range(size), enumerate([0, *effects]))
    ]
    return dict(zip(("arm", "stage", "y"), map(list, zip(*rows, strict=True)), strict=True))


def test_a_resize_with_several_arms_reaches_its_power_under_the_closed_test():
    effects, size = [0.05, 0.1, 0.33], case("power_several_arms", 1).statistics["last_count"]
    second = dict(enumerate(fresh(effects, size - 50, 1)))
    power = confirmed(5 * np.array(effects)[:, None], second, 2, 0.5)
    assert power == pytest.approx(0.8, abs=TOLERANCE)


@pytest.mark.parametrize(
    ("method", "combine"),
    [("dunnett", "fisher"), ("simes", "inverse_normal"), ("bonferroni", "inverse_normal")],
)
def test_each_arm_that_goes_on_has_its_own_chance(method, combine):
    effects = [0.1, 0.28, 0.2, 0.34]
    looks = {"choice": per_arm(50, select={"best": 3}), "final": per_arm(150)}
    own = spec(4, {"y": NORMAL}, looks, {"H0": {}}, {"intersection": method, "combine": combine})
    stated = phase23.analyze(own, data_with(effects, 50)).statistics["conditional_power"]
    second = {arm: z for arm, z in enumerate(fresh(effects, 100, 2)) if arm}
    first = 5 * np.array(effects)[:, None]
    expected = [confirmed(first, second, arm, 1 / 3, method, combine) for arm in (1, 3)]
    assert stated[0] is None
    assert stated[1::2] == pytest.approx(expected, abs=TOLERANCE)


def test_before_the_selection_stage_one_is_still_to_be_completed():
    effects = [0.1, 0.3, 0.2]
    looks = {"early": per_arm(20), "choice": per_arm(80, select={"best": 1}), "end": per_arm(160)}
    own = spec(3, {"y": NORMAL}, looks, {"H0": {}})
    stated = phase23.analyze(own, data_with(effects, 20)).statistics["conditional_power"]
    first = 0.5 * np.array(effects)[:, None] * 10**0.5 + 0.75**0.5 * fresh(effects, 60, 3)
    expected = confirmed(first, {1: fresh(effects, 80, 4)[1]}, 1, 0.5)
    assert stated[1] == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize(
    ("name", "at", "continued"), [("power_time_look", 12, 0.569), ("power_per_arm", 16.2322, 0.323)]
)
def test_it_takes_the_counts_that_the_trial_can_expect(name, at, continued):
    """By the audit's continuations, with a standard error of 0.013. The plan's give 0.32, 0.27."""
    found = phase23.analyze(CASES / f"{name}.yaml", CASES / f"{name}.csv", look=1, at=at)
    assert found.statistics["conditional_power"][0] == pytest.approx(continued, abs=0.026)


@pytest.mark.parametrize(("rate", "end", "outcomes"), [(50, 19, 300), (50, 17, 250), (10, 19, 70)])
def test_the_patients_under_way_come_due_in_their_order(rate, end, outcomes):
    """Enrolment ended long before the look, or goes on at a fifth of the planned rate."""
    looks = {"interim": {"time": 14}, "final": {"time": end}}
    endpoints, accrual = {"y": NORMAL | {"delay": 12}}, {"rate": 50}
    source = spec(1, endpoints, looks, {"H0": {}}, patients=300, accrual=accrual)
    arm = np.arange(300) % 2
    data = {"arm": arm, "entry": (np.arange(300) + 0.5) / rate, "y": 0.4 * arm}
    found = phase23.analyze(source, data, at=14, look=1).statistics
    share = 2 * rate / outcomes
    expected = stats.norm.sf((1.96 - found["z"][0] * share**0.5) / (1 - share) ** 0.5)
    assert found["conditional_power_null"] == [pytest.approx(expected, abs=1e-3)]
