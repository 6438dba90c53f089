"""The blinded review. Expected sizes are the textbook formulas, worked out here with numpy."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import phase23
from tests.regression_cases import VISITS, spec_for
from tests.support import refusal

ALPHA, BETA = stats.norm.ppf([0.975, 0.9])
RNG = np.random.default_rng(5)
BEFORE = RNG.normal(50, 10, 80)
AFTER = 0.6 * BEFORE + RNG.normal(0, 9, 80)
SCORES = RNG.normal(0, 5, (4, 80)).cumsum(axis=0)
DATA = {"before": BEFORE, "after": AFTER, "response": 1 * (AFTER > 35)}
DATA |= {f"score_{visit}": own for visit, own in zip(VISITS, SCORES, strict=True)}
RATE = DATA["response"].mean()


def reviewed(name, effect, adjust=(), arms=1, trial=None, **keys):
    resize = {"blinded": True, "power": 0.9, "effect": effect, "most": 2000}
    looks = {"review": {"outcomes": 80, "resize": resize}, "final": {"outcomes": 120}}
    return spec_for(name, adjust, looks, arms, trial, **keys)


def last_count(source, data=DATA):
    return phase23.analyze(source, data).statistics["last_count"]


def test_a_mean_is_sized_on_its_residual_variance():
    residual = np.polyfit(BEFORE, AFTER, 1, full=True)[1][0] / 78
    found = phase23.analyze(reviewed("after", 4, ["before"], trial={"allocation": 2}), DATA)
    assert found.decision == "extend"
    assert found.statistics["pooled_standard_deviation"] == pytest.approx(residual**0.5)
    assert found.statistics["last_count"] == math.ceil(4.5 * residual * (ALPHA + BETA) ** 2 / 16)


def test_the_size_lies_between_the_plan_and_the_most():
    assert last_count(reviewed("after", 0.5)) == 2000
    assert phase23.analyze(reviewed("after", 20), DATA).decision == "continue"


def test_several_arms_are_sized_for_dunnetts_test():
    def beyond(z):
        both = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]])
        return both.cdf([z, z]) - 0.975

    each = 2 * AFTER.var(ddof=1) * (optimize.brentq(beyond, 2, 3) + BETA) ** 2 / 16
    assert last_count(reviewed("after", 4, arms=2)) == pytest.approx(3 * each + 0.5, abs=0.6)


def test_a_rate_is_sized_on_the_pooled_rate():
    apart = sum(rate * (1 - rate) for rate in (RATE - 0.075, RATE + 0.075))
    each = (ALPHA * math.sqrt(2 * RATE * (1 - RATE)) + BETA * apart**0.5) ** 2 / 0.15**2
    assert last_count(reviewed("response", 0.15)) == math.ceil(2 * each)
    # Rates that differ by 0.15 about that mean have this ratio, and need the same test.
    ratio = (RATE + 0.075) / (RATE - 0.075)
    assert last_count(reviewed("response", ratio, scale="ratio")) == math.ceil(2 * each)


def test_a_slope_is_sized_on_the_variance_of_the_patients_slopes():
    variance = np.polyfit(VISITS, SCORES, 1)[0].var(ddof=1)
    expected = math.ceil(4 * variance * (ALPHA + BETA) ** 2 / 0.2**2)
    assert last_count(reviewed("score", 0.2, contrast="slope")) == expected


def test_the_arms_change_nothing_and_nothing_compares_them():
    source = reviewed("after", 4, ["before"])
    found = phase23.analyze(source, DATA | {"arm": 1 * (AFTER > 30)})
    assert found.statistics == phase23.analyze(source, DATA).statistics
    assert [table.title for table in found.tables] == ["Blinded review"]


def test_a_file_without_arms_serves_only_the_review():
    source = reviewed("after", 4)
    assert "No look is due" in phase23.analyze(source, {"after": AFTER[:40]}).conclusion
    for data, options in ((DATA, {"look": 2}), ({"after": np.tile(AFTER, 2)}, {})):
        with pytest.raises(phase23.InputError, match="serves only the blinded review"):
            phase23.analyze(source, data, **options)


def test_the_planned_count_is_not_the_end_of_a_trial_that_was_enlarged():
    data = {"after": np.tile(AFTER, 2), "arm": np.arange(160) % 2}
    source = reviewed("after", 4)
    with pytest.raises(phase23.InputError, match="no order of entry"):
        phase23.analyze(source, data)
    found = phase23.analyze(source, data | {"stage": np.repeat([1, 2], 80)})
    assert f"is at {last_count(source)} after outcomes" in found.conclusion


def test_only_a_margin_makes_the_test_a_combination():
    for margin, method in ((None, "cumulative"), (-3, "combination")):
        plan = phase23.load_spec(reviewed("after", 1, margin=margin))._design.plan
        assert plan.tests[0].method == method


REVIEW = "parameters.looks.review"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"trial.test.efficacy": {"family": "ld_obf"}}, "before any unblinded look"),
        ({"trial.test.futility": {"z": [0]}}, "before any unblinded look"),
        ({f"{REVIEW}.require": {"z": 0}}, "look `review` has `require`"),
        ({f"{REVIEW}.resize.effect": "observed"}, "sees no effect"),
        ({f"{REVIEW}.resize.effect": -4}, "that is a benefit"),
        ({f"{REVIEW}.resize.promising": 0.3}, "no conditional power"),
        ({f"{REVIEW}.resize.most": 100}, "at least the last look's planned 120"),
        ({f"{REVIEW}.per": "arm", f"{REVIEW}.outcomes": 40}, "cannot count by arm"),
        ({"trial.endpoints.after.sigma": 10}, "is known"),
        ({"trial.endpoints.after.margin": -1, "trial.test.method": "cumulative"}, "under a margin"),
    ],
)
def test_mistakes_are_refused(overrides, message):
    assert message in refusal(reviewed("after", 4), overrides)
