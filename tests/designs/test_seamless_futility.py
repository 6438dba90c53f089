"""Futility bounds, branches and priors of seamless trials, beside their other features."""

import math

import numpy as np
import pytest
from scipy import stats

import phase23
from tests.seamless_cases import OBF, metrics, per_arm, sized
from tests.support import agrees, cases, design

pytestmark = pytest.mark.xdist_group("trial")
COUNTS = [10, 50, 100]
BY_ARM = {f"look{count}": per_arm(count) for count in COUNTS}


def test_binding_futility_in_a_closed_test_holds_where_one_null_is_left():
    """Where its rivals work, a null arm's statistic is its plain Z. scipy gives its error."""
    futility = {"z": [None, 1.2], "binding": True}
    test = {"method": "combination", "stop": "each", "futility": futility}
    one = design(sized("z", [1, 1, 1, 1, 1, 0], BY_ARM, test, beta=None))
    pair = stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]], seed=1)
    assert pair.cdf([-1.2, -one.derived()["upper"][-1]]) == pytest.approx(0.025, abs=5e-5)
    assert one.error_control().level == 0.025
    assert "futility if its test statistic is below 1.200" in one.rules()[2]


@pytest.mark.parametrize(
    "test", [{}, {"stop": "each"}, {"method": "combination"}], ids=["first", "each", "closed"]
)
def test_a_limit_on_the_error_ignores_futility_that_does_not_bind(test):
    def trial(futility):
        keys = test | {"efficacy": OBF, "futility": futility}
        return sized("z", [0.4, 0.2], BY_ARM, keys, alpha=0.2, beta=0.4 if futility else None)

    ignored = metrics(trial(None), "H0", 2000)["familywise_error"]
    limit = {"metric": "familywise_error", "scenarios": ["H0"], "max": 0.3}
    source = trial({"family": "pocock"}) | {"constraints": [limit]}
    result = phase23.simulate(source, "H0", method="simulation", trials=2000, check=True, jobs=1)
    (verdict,) = result.constraints
    assert verdict.judged_on == "familywise_error_nonbinding"
    assert verdict.value == ignored.value > result.scenarios["H0"].metrics["reject"].value


@pytest.mark.parametrize(
    "first",
    [{"time": 5}, {"outcomes": 80, "require": {"z": 1}, "otherwise": {"patients": 100}}],
    ids=["at a time", "beside a branch"],
)
def test_binding_futility_has_no_level_where_the_bounds_cannot_count_on_it(first):
    def basis(binding):
        looks, test = {"first": first, "final": {"outcomes": 300}}, {"z": [0], "binding": binding}
        source = sized("z", [0.3], looks, {"futility": test}, accrual={"rate": 16})
        return design(source).error_control().basis

    assert (basis(False), basis(True)) == ("normal theory", "simulation")


@pytest.mark.parametrize("case", cases("anderson")[::2], ids=lambda case: case["id"])
def test_a_branch_with_looks_of_its_own_agrees_with_mvtnorm(case):
    """With a known variance, outcomes at a mean of -log(hr) stand for events."""
    common, second, third, row = case["d"], case["design1"], case["design2"], case["results"][1]
    own = {
        "patients": second["events"][-1],
        "looks": {f"at{count}": {"outcomes": count} for count in second["events"][common:]},
        "efficacy": {"z": second["upper"][common:]},
        "futility": {"z": second["lower"][common:-1]},
    }
    looks = {f"look{count}": {"outcomes": count} for count in third["events"]}
    looks[f"look{third['events'][common - 1]}"] |= {
        "require": {"z": second["upper"][common - 1]},
        "otherwise": own,
    }
    lower = second["lower"][:common] + third["lower"][common:-1]
    test = {"efficacy": {"z": third["upper"]}, "futility": {"z": lower}}
    found = metrics(sized("z", [-math.log(row["hr"])], looks, test, beta=None))
    expected = {
        "reject": row["eq1_total"],
        "reject_phase3": row["eq2_phase3"],
        "select_phase2": row["prob_select_design1"],
        "patients": row["expected_events"],
    }
    assert [name for name, value in expected.items() if not agrees(found[name], value)] == []


@pytest.mark.parametrize("method", ["cumulative", "combination"])
def test_predictive_power_is_that_of_the_normal_posterior(method):
    """The closed form of Spiegelhalter, Freedman and Blackburn (1986), with one look to come."""
    looks = {"interim": {"outcomes": 80}, "final": {"outcomes": 200}}
    priors = {"hopeful": {"difference": 0.4, "sd": 0.2}}
    source = sized("z", [0.4], looks, {"method": method}, priors=priors, beta=None)
    arm = np.tile([0, 1], 40)
    data = {"arm": arm, "stage": np.ones(80, int), "y": 0.25 * arm + np.tile([1, 1, -1, -1], 20)}
    seen, ahead, prior = 80 / 4, 120 / 4, 0.2**-2  # information
    mean = (seen * 0.25 + prior * 0.4) / (seen + prior)
    needed = stats.norm.isf(0.025) * math.sqrt(seen + ahead) - seen * 0.25
    expected = stats.norm.sf(needed, ahead * mean, math.sqrt(ahead + ahead**2 / (seen + prior)))
    found = phase23.analyze(source, data).statistics["predictive_power_hopeful"]
    assert np.ravel(found) == pytest.approx([expected], abs=1e-4)
