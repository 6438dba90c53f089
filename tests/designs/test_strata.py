"""Strata in a seamless trial: the truth, the randomization, the tests and what is claimed."""

import math
import re

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from phase23.trial.samplers.population import Population, trial_keys
from tests.seamless_cases import BEST, NORMAL, metrics, spec
from tests.support import agrees, cases, design, refusal

LEVELS, SHARES = ["us", "eu", "others"], [0.5, 0.3, 0.2]
FINAL = {"final": {"outcomes": 400}}


def by_region(*values):
    return dict(zip(LEVELS, values, strict=True))


def stratified(endpoint, control, effect, looks=FINAL, arms=1, test=None, truth=None, **trial):
    truth = {"control": {"y": control}, "strata": {"region": SHARES}} | (truth or {})
    scenarios = {"H0": {}, "H1": {"experimental": {"y": effect}}}
    trial = {"strata": {"region": LEVELS}} | trial
    return spec(arms, {"y": endpoint}, looks, scenarios, test, truth, **trial)


MEANS = stratified(NORMAL, by_region(0, 5, 10), by_region(0.3, 5.3, 10.3))


def scenario(source, overrides=None, name="H1"):
    trial = design(source, overrides)
    return trial.plan.scenario(trial.spec.scenarios[name])


def enrolled(source, size=300, trials=200):
    found = scenario(source)
    population = Population.of(found, source["trial"].get("allocation", 1), None)
    return population.enrol(trial_keys(np.random.default_rng(1), trials), size)


# The patients


@pytest.mark.parametrize("allocation", [1, 2, 0.6])
def test_each_stratum_has_its_own_blocks_which_start_again_when_an_arm_is_dropped(allocation):
    source = stratified(NORMAL, 0, 0, arms=3, allocation=allocation)
    first, kept = np.full(200, 100), np.array([[False], [True], [True]]).repeat(200, axis=1)
    before = enrolled(source)
    after = before.rerandomized(first, kept, np.ones(200, bool)).patients
    assert (after.group[:, :100] == before.patients.group[:, :100]).all()
    for span, is_open in ((slice(100), [1, 1, 1, 1]), (slice(100, None), [1, 0, 1, 1])):
        shares = np.array([1, *[allocation] * 3]) * is_open
        for stratum in range(3):
            own = after.strata.of_patient[:, span] == stratum
            counts = np.array([(own & (after.group[:, span] == one)).cumsum(1) for one in range(4)])
            due = own.cumsum(axis=1) * (shares / shares.sum())[:, None, None]
            assert np.abs(counts - due).max() < (1 if allocation == 1 else 1.7)


def test_factors_are_independent_and_each_patient_has_the_law_of_their_own_part():
    sizes = {"small": 0, "large": 100}
    control = by_region(0, {"subgroup": sizes, "others": 7}, {"size": {"small": 20, "large": 30}})
    source = stratified(
        {"type": "normal", "sigma": 1e-9},
        control,
        {"small": [1], "large": {"subgroup": 3, "others": 4}},
        truth={
            "prevalence": 0.4,
            "strata": {"size": [0.25, 0.75], "idle": [0, 1], "region": SHARES},
        },
        strata={"size": [*sizes], "idle": ["a", "b"], "region": LEVELS},
        subgroup="marker",
    )
    patients = enrolled(source).patients
    large, idle, region = np.unravel_index(patients.strata.of_patient, (2, 2, 3))
    marked = patients.subgroup
    on_control = np.choose(region, [0, np.where(marked, 100 * large, 7), 20 + 10 * large])
    on_arm = np.where(large, np.where(marked, 3, 4), 1)
    expected = np.where(patients.group, on_arm, on_control)
    assert patients.courses["y"].value == pytest.approx(expected, abs=1e-6)
    assert idle.all()
    counts = np.bincount((3 * large + region).ravel())
    assert (
        stats.chisquare(counts, np.outer([0.25, 0.75], SHARES).ravel() * large.size).pvalue > 1e-4
    )


def test_levels_are_any_text_and_factors_that_share_them_are_told_apart_by_name():
    source = stratified(
        NORMAL,
        {"smoker": {"yes": {"1": 1, "median": 2}, "no": 3}},
        0,
        truth={"strata": {name: [0.5, 0.5] for name in ("treated", "smoker", "grade")}},
        strata={"treated": ["yes", "no"], "smoker": ["yes", "no"], "grade": [1, "median"]},
    )
    found = scenario(source)
    assert [(one.label, one.value) for one in found.assumptions(["A"], None)][:3] == [
        ("mean of y on control where smoker is yes and grade is 1", 1),
        ("mean of y on control where smoker is yes and grade is median", 2),
        ("mean of y on control where smoker is no", 3),
    ]
    (truth,) = design(source).partial_nulls(found.truth).values()
    by_smoking = {"yes": {"1": 1, "median": 2}, "no": {"1": 3, "median": 3}}
    assert truth.experimental == {"y": [{"smoker": by_smoking}]}
    assert "say which" in refusal(source, {"truth.control.y": {"yes": 1, "no": 2}})


# Operating characteristics


def test_prognostic_strata_cost_no_power_and_their_variances_pool():
    """The noncentral t, with the mean of the strata's variances."""
    control = by_region(*({"mean": 5 * at, "sigma": sd} for at, sd in enumerate([0.5, 1, 2])))
    source = stratified({"type": "normal"}, control, by_region(0.3, 5.3, 10.3))
    drift = 0.3 / math.sqrt(np.dot(SHARES, [0.25, 1, 4]) / 100)
    found = metrics(source)
    assert agrees(found["reject"], stats.nct.sf(stats.t.isf(0.025, 394), 394, drift))
    assert agrees(found["bias"], 0)


def test_a_selection_in_strata_has_the_power_of_one_among_like_patients():
    """The unstratified trial is drawn by its sums, and is checked against rpact elsewhere."""
    looks = {"choice": {"outcomes": 240, **BEST}, "final": {"outcomes": 400}}
    effects = [by_region(one, 5 + one, 10 + one) for one in (0.1, 0.3)]
    found = metrics(stratified(NORMAL, by_region(0, 5, 10), effects, looks, arms=2))
    plain = metrics(spec(2, {"y": NORMAL}, looks, {"H1": {"experimental": {"y": [0.1, 0.3]}}}))
    for name in ("power", "select_1"):
        assert agrees(found[name], plain[name].value, plain[name].se)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_the_size_for_rates_has_its_closed_form(scale):
    """For equal groups, from the mean of the strata's variances under each hypothesis.

    Without a margin, a risk ratio has the test of the difference. The formula leaves out the
    strata's chance shares, which add 0.2%.
    """
    control, arm = np.array([0.1, 0.5, 0.8]), np.array([0.12, 0.6, 0.96])
    source = stratified(
        {"type": "binary", "scale": scale},
        by_region(*control),
        by_region(*arm),
        {"final": {}},
        beta=0.1,
        sized_for="H1",
    )
    pooled = (control + arm) / 2
    null = math.sqrt(4 * np.dot(SHARES, pooled * (1 - pooled)))
    true = math.sqrt(2 * np.dot(SHARES, control * (1 - control) + arm * (1 - arm)))
    size = (
        (stats.norm.isf(0.025) * null + stats.norm.isf(0.1) * true) / np.dot(SHARES, arm - control)
    ) ** 2
    assert design(source).derived()["outcomes_required"] == pytest.approx(size, rel=5e-3)
    assert agrees(metrics(source, trials=5000)["reject"], 0.9)


def test_a_blinded_review_of_rates_finds_the_size_of_the_stratified_test():
    """It is 684 by the closed form above, and 1,013 without the strata."""
    review = {"blinded": True, "power": 0.9, "effect": 0.1, "most": 2000}
    looks = {"review": {"outcomes": 200, "resize": review}, "final": {"outcomes": 300}}
    source = stratified(
        {"type": "binary"}, by_region(0.1, 0.5, 0.8), by_region(0.2, 0.6, 0.9), looks
    )
    assert metrics(source, trials=500)["patients"].value == pytest.approx(684, rel=0.02)


COUNT = {"type": "count", "exposure": 1}


def test_a_count_has_the_information_of_its_strata_in_a_blinded_review_too():
    """A patient with the mean μ adds μ / (1 + dispersion μ) to that on the log of a rate.

    In H0 no effect adds to the pooled dispersion. The review splits each mean as 1.25 to 0.75.
    """
    means = np.array([0.3, 1, 3])
    variances = 2 * (1 / (1.25 * means) + 0.5) + 2 * (1 / (0.75 * means) + 0.5)
    size = (stats.norm.isf([0.025, 0.01]).sum() / math.log(0.6)) ** 2 / np.dot(
        SHARES, 1 / variances
    )
    review = {"blinded": True, "power": 0.99, "effect": 0.6, "most": 900}
    looks = {"review": {"outcomes": 250, "resize": review}, "final": {"outcomes": 260}}
    control = by_region(*({"rate": one, "dispersion": 0.5} for one in means))
    found = metrics(stratified(COUNT, control, 0.6, looks), "H0", 500)
    assert found["patients"].value == pytest.approx(size, rel=0.02)


def test_the_example_agrees_with_a_separate_implementation():
    (case,) = (one for one in cases("endpoints") if one["example"] == "delayed_effect")
    for name, expected in case["scenarios"].items():
        found = metrics("delayed_effect", name, 5000, case["changes"])
        assert [key for key, one in expected.items() if not agrees(found[key], *one)] == []


def test_the_expected_duration_mixes_the_strata():
    """Where the expected events of 25 patients a month, with these hazards, reach 300."""
    hazards = np.log(2) / np.array([24, 12, 3])
    control = by_region(*({"hazard": one} for one in hazards))
    source = stratified(
        {"type": "survival"}, control, 1, {"final": {"events": 300}}, accrual={"rate": 25}
    )
    time = brentq(lambda t: 25 * np.dot(SHARES, t + np.expm1(-hazards * t) / hazards) - 300, 1, 99)
    assert design(source).plan.course[-1].time == pytest.approx(time, rel=1e-3)
    assert metrics(source, trials=2000)["duration"].value == pytest.approx(time, rel=5e-3)


@pytest.mark.parametrize(
    ("endpoint", "control", "effect", "count", "reason"),
    [
        ("survival", {"median": 6}, by_region(0.5, 0.7, 0.9), {"events": 300}, "differs|proport"),
        ("survival", {"median": 6}, 0.6, {"events": 100}, "cost information"),
        ("binary", 0.3, 0.5, {"outcomes": 60}, "cost information"),
    ],
)
def test_theory_says_where_strata_defeat_it(endpoint, control, effect, count, reason):
    source = stratified({"type": endpoint}, control, effect, {"final": count}, accrual={"rate": 25})
    trial = design(source)
    assert re.search(reason, trial.exact_misfit(trial.spec.scenarios["H1"]))


# What is claimed


def test_opposite_effects_are_a_true_null_whose_level_is_not_claimed():
    """The strata's chance shares add the variance of their effects, 1.47, to the tested 4."""
    source = stratified(NORMAL, 0, by_region(1.2, -1, -1.5))
    sd = math.sqrt(1 + np.dot(SHARES, np.square([1.2, -1, -1.5])) / 4)
    assert agrees(metrics(source)["familywise_error"], stats.norm.sf(1.96 / sd))
    assert design(source).error_control().level is None
    assert design(MEANS).error_control().level == pytest.approx(0.025)
    assert design(stratified(NORMAL, 0, by_region(0, -1, 0))).error_control().level


def test_an_empty_stratums_effect_counts_for_nothing():
    source = stratified(NORMAL, 0, by_region(0, 0, 9), truth={"strata": {"region": [0.4, 0.6, 0]}})
    assert design(source).error_control().level == pytest.approx(0.025)
    assert agrees(metrics(source, trials=4000)["familywise_error"], 0.025)


def test_small_strata_keep_the_level_of_one_look_and_have_none_claimed_for_several():
    levels = [f"site {number}" for number in range(100)]
    control = {level: number for number, level in enumerate(levels)}
    source = stratified(
        {"type": "normal"},
        control,
        control,
        truth={"strata": {"site": [0.01] * 100}},
        strata={"site": levels},
    )
    assert design(source).error_control().level == pytest.approx(0.025)
    assert agrees(metrics(source, trials=4000)["reject"], 0.025)
    looks = {"parameters.looks": {"interim": {"outcomes": 200}} | FINAL}
    control = design(source, looks | {"trial.test.efficacy": {"family": "pocock"}}).error_control()
    assert control.level is None


@pytest.mark.parametrize(
    ("endpoint", "control", "effect", "unit"),
    [
        (COUNT, {"rate": 1, "dispersion": 0.5}, 1, "outcomes"),
        ({"type": "ordinal", "levels": 3, "margin": 1.5}, [0.3, 0.4, 0.3], 1.5, "outcomes"),
        ({"type": "survival", "statistic": {"rmst": 12}}, {"median": 8}, 1, "events"),
    ],
)
def test_a_statistic_that_needs_large_strata_has_no_level_in_small_ones(
    endpoint, control, effect, unit
):
    def level(count):
        source = stratified(
            endpoint, control, effect, {"final": {unit: count}}, accrual={"rate": 50}
        )
        return design(source).error_control().level

    assert level(210) is None
    assert level(900) == pytest.approx(0.025)


def test_a_partial_null_lies_on_the_margin_in_every_stratum():
    endpoint, control = {"type": "binary", "margin": -0.1}, by_region(0.2, 0.5, 0.7)
    trial = design(stratified(endpoint, control, control, arms=2))
    truth = trial.partial_nulls(trial.spec.scenarios["H1"])["no benefit in arm 1 alone"]
    assert truth.experimental["y"][0] == pytest.approx(by_region(0.1, 0.4, 0.6))
    assert trial.true_nulls(truth) == [True, False]


@pytest.mark.parametrize("level", ["others", "2"])
def test_a_region_reaches_a_stratum_by_its_path(level):
    source = stratified(
        {"type": "survival"},
        {"us": {"median": 6}, level: {"median": "1 year"}},
        1,
        {"final": {"events": 100}},
        truth={"strata": {"region": [0.5, 0.5]}},
        strata={"region": ["us", level]},
        accrual={"rate": 25},
    )
    region = {"scenarios.H0": {"region": {f"control.y.{level}.median": [20, 30]}}}
    laws = scenario(source, region, "H0").controls["y"]
    assert [law.median for law in laws] == [6, 25]
    slip = {"scenarios.H0": {"region": {"control.y.us.mediam": [20, 30]}}}
    assert "is no true value" in refusal(source, slip)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"truth.strata.region": [0.33] * 3}, "sum to 0.99, not to 1"),
        ({"truth.strata.region": [0.5, 0.5]}, "expected 3 shares, for us, eu and others"),
        ({"truth.strata.region": [1.2, -0.2, 0]}, "at least 0 and at most 1"),
        ({"truth.strata": None}, "give the share of each level"),
        ({"truth.strata.sex": [0.5, 0.5]}, "no factor of `trial.strata`, which has region"),
        ({"truth.control.y": {"us": 0, "eu": 1}}, "there is none for others"),
        ({"truth.control.y": {"us": 0}}, "there is none for eu and others"),
        ({"truth.control.y": {"region": {"us": 0, "eu": 1}}}, "there is none for others"),
        ({"truth.control.y.asia": 1}, "'asia' is no level of region (us, eu, others)"),
        ({"truth.control.y": {"usa": 0, "europe": 1}}, "'usa' is no level of region"),
        ({"truth.control.y.us": {"median": 3}}, "a normal endpoint needs a mean"),
        ({"truth.control.y.us": {"mean": 3, "sigam": 1}}, "Did you mean 'sigma'"),
        ({"scenarios.H1.experimental.y.eu": [1, 2]}, "one item for each of the 1 experimental"),
        ({"truth.control.y.eu": {"subgroup": 1, "others": 2}}, "need `trial.subgroup`"),
        ({"trial.strata": None, "truth.strata": None}, "unknown key"),
        ({"trial.strata.region": ["us"]}, "at least 2"),
        ({"trial.strata.region": ["us", "US"]}, "a name of its own"),
        ({"trial.strata.region": ["subgroup", "others"]}, "rename one"),
        ({"trial.strata.y": ["a", "b"]}, "another column of this name"),
        ({"trial.strata.site": list(range(100))}, "300 strata, and the limit is 250"),
    ],
)
def test_a_mistake_is_named(overrides, message):
    assert message in refusal(MEANS, overrides)
