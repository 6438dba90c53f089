"""Real looks of seamless trials, against tests worked out here with scipy."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import phase23
from tests.seamless_cases import NORMAL, metrics, per_arm, spec

pytestmark = pytest.mark.xdist_group("trial")
ARMS = ["control", "low", "high"]
DOSES = spec(
    ARMS[1:],
    {"os": {"type": "survival"}, "response": {"type": "binary", "delay": 2}},
    {
        "choice": per_arm(20, of="response", pause=True, select={"by": "response", "best": 1}),
        "final": {"events": 90},
    },
    {"H0": {}},
    {"intersection": "bonferroni", "stage1_share": 0.3},
    {"control": {"os": {"median": 6}, "response": 0.2}},
    160,
    accrual={"rate": 10},
)


def dose_trial(went_on="high", overrun=0):
    """The high dose has the most responses. Stage 2 starts after the pause."""
    rng = np.random.default_rng(5)
    arm = np.array(ARMS * (20 + overrun) + ["control", went_on] * 50)
    place = np.arange(len(arm))
    first = place < 3 * (20 + overrun)
    time = np.ceil(rng.exponential(np.where(arm == "high", 14, 8)))
    return {
        "arm": arm,
        "entry": place / 10 + 2 * (place >= 60),
        "response": (place // 3 % 20 < np.select([arm == "high", arm == "low"], [9, 6], 4)) * 1,
        "os": np.minimum(time, 12),
        "os_event": (time <= 12) * 1,
    }, first


def logrank(data, rows, arm):
    control, treated = (
        stats.CensoredData.right_censored(data["os"][each], data["os_event"][each] == 0)
        for each in (rows & (data["arm"] == name) for name in ("control", arm))
    )
    return stats.logrank(control, treated).statistic


def closed_test(data, first, arm):
    z = {name: logrank(data, first, name) for name in ARMS[1:]}
    p = max(stats.norm.sf(z[arm]), min(2 * stats.norm.sf(max(z.values())), 1))
    return math.sqrt(0.3) * stats.norm.isf(p) + math.sqrt(0.7) * logrank(data, ~first, arm)


def test_the_selection_reads_only_what_is_known_at_the_cut():
    found = phase23.analyze(DOSES, dose_trial()[0], at=7.9)
    assert (found.decision, found.statistics["selected"]) == ("select", [2])
    assert found.conclusion == "Go on with arm high."
    assert found.warnings == []


def test_the_last_look_combines_the_two_cohorts():
    data, first = dose_trial()
    found = phase23.analyze(DOSES, data, look=2)
    expected = closed_test(data, first, "high")
    assert found.statistics["statistic"] == [None, pytest.approx(expected)]
    assert found.statistics["adjusted_p_value"] == pytest.approx(stats.norm.sf(expected), rel=1e-6)
    assert (found.decision == "efficacy") == (expected > 1.96)
    naive, adjusted = (found.statistics[key] for key in ("naive_interval", "interval"))
    assert adjusted[1] > naive[1] > found.statistics["naive_estimate"]


def test_the_arm_that_the_file_shows_outranks_the_rule():
    data, first = dose_trial(went_on="low")
    found = phase23.analyze(DOSES, data)
    assert found.statistics["statistic"] == [pytest.approx(closed_test(data, first, "low")), None]
    assert any("the data show that low went on" in text for text in found.warnings)
    with pytest.raises(phase23.InputError, match="--selected contradicts"):
        phase23.analyze(DOSES, data, selected="high")


def test_patients_who_entered_before_the_choice_took_effect_belong_to_stage_two():
    data, _ = dose_trial(overrun=6)
    by_the_cut = np.arange(len(data["arm"])) < 60
    found = phase23.analyze(DOSES, data)
    assert found.statistics["statistic"][1] == pytest.approx(closed_test(data, by_the_cut, "high"))
    assert any("6 more entered low" in text for text in found.warnings)
    later = phase23.analyze(DOSES, data, previous=["9.75 months"])
    by_then = np.arange(len(data["arm"])) < 78
    assert later.statistics["statistic"][1] == pytest.approx(closed_test(data, by_then, "high"))


def test_a_later_look_needs_the_order_of_entry():
    data, _ = dose_trial()
    del data["entry"]
    with pytest.raises(phase23.InputError, match="needs an `entry` column"):
        phase23.analyze(DOSES, data)


def measurements(sizes, effect=0.5):
    """Stages in which each of two arms has exactly its mean."""
    rows = [
        (arm, stage, arm * effect + (-1) ** patient)
        for stage, size in enumerate(sizes, 1)
        for patient, arm in itertools.product(range(size), (0, 1))
    ]
    return dict(zip(("arm", "stage", "y"), map(list, zip(*rows, strict=True)), strict=True))


SEQUENTIAL = spec(
    1,
    {"y": NORMAL},
    {"first": per_arm(40), "last": per_arm(80)},
    {"H0": {}},
    {"efficacy": {"family": "power", "parameter": 2}},
)


def last_bound(first, last, spent_first, alpha=0.025):
    """By bisection on the bivariate normal."""
    early, rho = stats.norm.isf(spent_first), math.sqrt(first / last)
    low, high = 1.0, 4.0
    for _ in range(25):
        middle = (low + high) / 2
        size = 1 - stats.multivariate_normal.cdf([early, middle], cov=[[1, rho], [rho, 1]])
        low, high = (middle, high) if size > alpha else (low, middle)
    return low


def test_spending_bounds_follow_the_counts_and_the_kind_of_look():
    def bound(sizes, **options):
        return phase23.analyze(SEQUENTIAL, measurements(sizes, 0.1), **options).cutoffs["upper"]

    spent = 0.025 * (50 / 80) ** 2
    assert bound([50]) == pytest.approx(stats.norm.isf(spent))
    assert bound([50, 40]) == pytest.approx(last_bound(50, 90, spent), abs=1e-4)
    assert bound([50], final=True) == pytest.approx(stats.norm.isf(0.025))
    assert bound([40, 40], previous=[0]) == pytest.approx(stats.norm.isf(0.025))
    added = phase23.analyze(SEQUENTIAL, measurements([40, 20], 0.1), interim=True)
    assert added.decision == "continue"
    assert added.cutoffs["upper"] > stats.norm.isf(0.025 * 0.75**2)


def test_a_stop_at_the_first_look_has_the_plain_estimate_and_a_passed_bound_stands():
    found = phase23.analyze(SEQUENTIAL, measurements([40], 0.7)).statistics
    half_width = stats.norm.isf(0.025) / math.sqrt(20)
    assert found["interval"] == pytest.approx([0.7 - half_width, 0.7 + half_width])
    data = measurements([40, 40], 0.7)
    data["y"][80:] = [
        value - 1.4 * arm for value, arm in zip(data["y"][80:], data["arm"][80:], strict=True)
    ]
    rebuilt, confirmed, skipped = (
        phase23.analyze(SEQUENTIAL, data, previous=given) for given in (None, [40], [0])
    )
    assert [one.decision for one in (rebuilt, confirmed)] == ["efficacy"] * 2
    assert skipped.decision == "futility"
    assert "say so with --previous" in rebuilt.warnings[0]
    assert "ended at look `first`, which is rebuilt" in confirmed.warnings[0]


def test_a_standard_deviation_far_from_the_assumed_one_is_a_warning():
    data = measurements([40], 0)
    data["y"] = [2 * value for value in data["y"]]
    assert "The standard deviation of y is 2.025" in phase23.analyze(SEQUENTIAL, data).warnings[0]


def test_a_result_that_is_positive_only_at_a_refuted_sigma_is_a_question():
    """Z is 2.7 at the spec's sigma of 1, and about half of that at the data's."""
    data, one_look = measurements([40], 0.3), spec(1, {"y": NORMAL}, {"a": per_arm(40)}, {"H0": {}})
    data["y"] = [2 * value for value in data["y"]]
    with pytest.raises(phase23.InputError, match="positive only at the spec's 1"):
        phase23.analyze(one_look, data)


def test_resizing_gives_the_count_of_the_formula():
    resize = {"power": 0.9, "effect": 0.4, "most": 400}
    looks = {"interim": per_arm(40, resize=resize), "final": per_arm(80)}
    found = phase23.analyze(spec(1, {"y": NORMAL}, looks, {"H0": {}}), measurements([40], 0.3))
    needed = stats.norm.isf(0.025) * 2**0.5 - 0.3 * math.sqrt(20)
    expected = 40 + math.ceil(2 * ((needed + stats.norm.ppf(0.9)) / 0.4) ** 2)
    assert (found.decision, found.statistics["last_count"]) == ("extend", expected)
    trend = stats.norm.sf(needed - 0.3 * math.sqrt((expected - 40) / 2))
    assert found.statistics["conditional_power"] == [pytest.approx(trend)]


def two_endpoints(**second):
    efficacy = {"efficacy": {"family": "power", "parameter": 2}}
    return spec(
        1,
        {"y": NORMAL, "sleep": NORMAL},
        {"first": per_arm(40), "last": per_arm(80)},
        {"H1": {"experimental": {"y": 0.6, "sleep": 0.3}}},
        efficacy | {"second": {"endpoint": "sleep", **efficacy, **second}},
    )


def with_sleep(data, effect):
    pairs = enumerate(data["arm"])
    return data | {"sleep": [effect * arm + (-1) ** (place // 2) for place, arm in pairs]}


def test_an_endpoint_that_crossed_early_keeps_the_estimates_of_that_look():
    """A stop at the first look has the plain interval, whatever comes later."""
    data = with_sleep(measurements([40, 40], 0.8), 0.1)
    data["y"][80:] = measurements([40], 0)["y"]
    found = phase23.analyze(two_endpoints(), data)
    half_width = stats.norm.isf(0.025) / math.sqrt(20)
    assert (found.decision, found.statistics["estimated_at"]) == ("efficacy", 1)
    assert found.statistics["interval"] == pytest.approx([0.8 - half_width, 0.8 + half_width])
    assert found.statistics["adjusted_p_value"] == pytest.approx(stats.norm.sf(0.8 * 20**0.5))
    assert [text[:38] for text in found.warnings] == ["The result on y rests on look `first`,"]
    assert phase23.analyze(two_endpoints(), data, previous=[40]).warnings == []


def test_a_second_endpoint_leaves_the_first_ones_estimates_as_they_were():
    alone = metrics(two_endpoints(), trials=2000, overrides={"trial.test.second": None})
    beside = metrics(two_endpoints(), trials=2000)
    for name in ("bias", "coverage"):
        error = math.hypot(alone[name].se, beside[name].se)
        assert beside[name].value == pytest.approx(alone[name].value, abs=4 * error)


def test_intervals_keep_the_level_of_the_endpoints_own_alpha():
    data = with_sleep(measurements([40, 40], 0.8), 0.35)
    found = phase23.analyze(two_endpoints(alpha=0.01), data, previous=[40])
    sleep = found.statistics["second"]
    half_width = last_bound(40, 80, 0.01 / 4, 0.01) / math.sqrt(40)
    assert (sleep["rejected"], sleep["confidence"]) == ([1], 0.98)
    assert sleep["repeated_interval"] == pytest.approx([0.35 - half_width, 0.35 + half_width], 1e-2)
    assert "alpha that the other endpoint has passed on" in found.warnings[0]


def three_arms(stages):
    """Each stage has 40 patients, at exactly their mean, on each arm that it lists."""
    rows = [
        (arm, stage, mean + (-1) ** patient)
        for stage, means in enumerate(stages, 1)
        for patient, (arm, mean) in itertools.product(range(40), means.items())
    ]
    return dict(zip(("arm", "stage", "y"), map(list, zip(*rows, strict=True)), strict=True))


def test_an_arm_that_won_and_left_is_the_one_that_is_estimated():
    test = {"stop": "each", "efficacy": {"family": "power", "parameter": 2}}
    source = spec(2, {"y": NORMAL}, {"one": per_arm(40), "two": per_arm(80)}, {"H0": {}}, test)
    data = three_arms([{0: 0, 1: 0.1, 2: 0.9}, {0: 0, 1: 0.1}])
    found = phase23.analyze(source, data, previous=[40]).statistics
    assert (found["rejected"], found["leading"], found["estimated_at"]) == ([2], 2, 1)
    assert found["naive_estimate"] == pytest.approx(0.9)


def choosing(**rules):
    looks = {"choice": per_arm(40, select={"best": 1}, **rules), "final": per_arm(80)}
    return spec(2, {"y": NORMAL}, looks, {"H0": {}})


def test_an_arm_that_is_chosen_by_hand_is_the_one_that_is_estimated():
    found = phase23.analyze(choosing(), three_arms([{0: 0, 1: -0.1, 2: 0.3}]), selected="1")
    assert found.statistics["naive_estimate"] == pytest.approx(-0.1)


def test_a_choice_by_hand_overrules_a_condition_only_if_that_is_not_binding():
    data = three_arms([{0: 0, 1: -0.1, 2: 0.3}])
    with pytest.raises(phase23.InputError, match="fails the binding `require` of look `choice`"):
        phase23.analyze(choosing(require={"z": 0}), data, selected="1")
    found = phase23.analyze(choosing(require={"z": 0}, binding=False), data, selected="1")
    assert found.statistics["selected"] == [1]
    assert found.warnings == ["--selected overrules the selection rule."]


def test_data_far_beyond_a_choice_and_in_no_order_are_not_taken_for_that_choice():
    data = three_arms([{0: 0, 1: 0, 2: 0.3}] * 2)
    del data["stage"]
    source = choosing()
    source["parameters"]["looks"]["final"] = per_arm(200)
    with pytest.raises(phase23.InputError, match="far beyond the 40 of look `choice`"):
        phase23.analyze(source, data)


def test_no_events_give_no_estimate():
    data, _ = dose_trial()
    found = phase23.analyze(DOSES, data | {"os_event": 0 * data["os_event"]}, look=2).statistics
    assert found["hazard_ratio"] == [None, None]
    assert "naive_interval" not in found


def test_the_rules_in_words_give_the_three_weights_of_a_resized_second_stage():
    resize = {"power": 0.9, "most": 300}
    source = choosing()
    looks = source["parameters"]["looks"]
    looks |= {"final": per_arm(70, resize=resize), "last": per_arm(120)}
    rules = " ".join(phase23.simulate(source, trials=2, jobs=1).rules)
    assert f"squared weight of stage 1 is {40 / 120:.4g} at look 3" in rules
    assert f"squared weight {30 / 80:.3g} on stage 2's data by look 2" in rules


def test_likely_slips_get_a_note():
    slips = {
        "scenarios.H0.experimental.os": [12, 15],
        "parameters.looks.choice.select.by": {"response": -1},
    }
    notes = " ".join(phase23.load_spec(DOSES, slips).notes)
    assert "is this a median?" in notes
    assert "favours a worse response" in notes
