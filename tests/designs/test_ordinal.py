"""Simulated trials on an ordinal scale, by ranks, by Wald's test and on the risk ratio."""

import math

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.trial.loop import run
from phase23.trial.samplers.population import trial_keys
from phase23.trial.samplers.sums.sampler import BySums
from phase23.trial.steps import steps_of
from tests.ordinal_cases import STROKE, graded, sized
from tests.seamless_cases import metrics, per_arm, spec
from tests.summed_cases import plan_and_truth
from tests.support import SIGMAS, agrees, cases, design, refusal
from tests.trial.test_sums import assert_same_law

THREE = [0.5, 0.3, 0.2]
ONE_LOOK = {"final": per_arm(200)}
WILCOXON = {"type": "normal", "statistic": "wilcoxon"}
RATIO = {"type": "binary", "scale": "ratio", "margin": 0.7}
WALD = {"type": "binary", "statistic": "wald"}


def two_arms(endpoint, control, effect, looks=ONE_LOOK, test=None, **trial):
    scenarios, truth = {"H1": {"experimental": {"y": effect}}}, {"control": {"y": control}}
    return spec(1, {"y": endpoint}, looks, scenarios, test, truth, **trial)


def scenario_of(source):
    plan, truth = plan_and_truth(phase23.load_spec(source))
    return plan.scenario(truth)


def test_the_example_agrees_with_a_separate_implementation():
    (case,) = (one for one in cases("endpoints") if one["example"] == "stroke_scale")
    for scenario, expected in case["scenarios"].items():
        found = metrics("stroke_scale", scenario, 8000)
        assert [name for name, one in expected.items() if not agrees(found[name], *one)] == []


def test_counts_of_levels_have_the_law_of_patients():
    """Also where a level is impossible, or certain."""
    looks = {"first": per_arm(5, select={"best": 1}), "final": per_arm(12)}
    effects, more = [3, {"probabilities": [0, 0, 1, 0]}], {"missing": 0.1}
    source = graded(
        [0.4, 0, 0.35, 0.25], effects, looks, {"delay": 2}, None, more, accrual={"rate": 4}
    )
    plan, truth = plan_and_truth(loaded := phase23.load_spec(source))
    assert plan.sampler(plan.scenario(truth)) is BySums
    assert_same_law(loaded, 2500)


def test_counts_of_levels_have_the_law_of_patients_with_a_subgroup():
    looks = {"first": {"outcomes": 16, "enrich": {"z": -0.2}}, "final": {"outcomes": 40}}
    control, effect = {"subgroup": THREE, "others": THREE[::-1]}, {"subgroup": 3, "others": 0.8}
    truth = {"control": {"y": control}, "prevalence": 0.4}
    source = graded(THREE, [effect], looks, truth=truth, subgroup="marker")
    plan, truth = plan_and_truth(loaded := phase23.load_spec(source))
    assert plan.sampler(plan.scenario(truth)) is BySums
    assert_same_law(loaded, 2500)


def test_an_odds_ratio_multiplies_the_odds_of_a_higher_level():
    """The control's odds are 1 and 1/4, so the arm's are 2 and 1/2, whatever the benefit."""
    scenario = scenario_of(graded(THREE, [2], ONE_LOOK, {"benefit": "lower"}))
    assert scenario.endpoints["y"].law(scenario).chances[1] == pytest.approx([1 / 3] * 3)
    own = scenario_of(graded(THREE, [{"probabilities": [0.333] * 3}], ONE_LOOK))
    (effect,), (is_single,) = own.effects("y")
    assert (effect, is_single) == (pytest.approx(math.log(2)), True)


def test_an_arm_that_only_spreads_the_levels_is_null():
    wider, higher = ({"probabilities": one} for one in ([0.4, 0.2, 0.4], [0.39, 0.2, 0.41]))
    source = graded([0.2, 0.6, 0.2], [wider, higher], ONE_LOOK)
    effects = scenario_of(source).effects("y")
    assert (np.sign(effects.values).tolist(), effects.is_single.any()) == ([0, 1], False)


def test_own_probabilities_move_in_their_logits():
    scenario = scenario_of(graded([0.5, 0.5], [{"probabilities": [0.1, 0.9]}], ONE_LOOK))
    (halfway,) = scenario.scaled(0.5).experimental["y"]
    assert halfway.probabilities == pytest.approx([0.25, 0.75])


def test_the_size_is_whiteheads():
    """With an odds ratio of 2, the arm has a third on each level."""
    mean = (np.array(THREE) + 2 / 3) / 3
    squared = (stats.norm.isf(0.025) + stats.norm.isf(0.1)) ** 2
    expected = 3 * 3**2 * squared / (2 * math.log(2) ** 2 * (1 - (mean**3).sum()))
    assert design(sized(THREE, 2, allocation=2)).size.required == pytest.approx(expected, rel=1e-5)


def test_a_blinded_review_finds_whiteheads_size():
    rule = {"blinded": True, "power": 0.9, "effect": 2, "most": 900}
    looks = {"review": {"outcomes": 10, "resize": rule}, "final": {"outcomes": 100}}
    data = {"y": [1] * 5 + [2] * 3 + [3] * 2, "arm": [0, 1] * 5}
    found = phase23.analyze(graded(THREE, [2], looks), data).statistics
    squared = (stats.norm.isf(0.025) + stats.norm.isf(0.1)) ** 2
    assert found["needed"] == math.ceil(12 * squared / (math.log(2) ** 2 * 0.84))


@pytest.mark.parametrize(
    ("endpoint", "control", "value", "effect"),
    [
        ({"type": "ordinal", "levels": 7, "benefit": "lower"}, STROKE, 0.7, 0.7),
        ({"type": "ordinal", "levels": 3, "margin": 0.75}, THREE, 1.1, 1.1),
        (WILCOXON | {"margin": -0.2}, {"mean": 0, "sigma": 2}, 0.2, 0.2),
        (WALD, 0.3, 0.4, 0.1),
        ({"type": "binary", "scale": "ratio", "margin": 0.8}, 0.5, 0.5, 1),
    ],
)
def test_conditional_power_at_the_true_effect_averages_to_the_power(
    endpoint, control, value, effect
):
    """Within 0.02, for the normal approximation."""
    looks, trials = {"first": per_arm(80), "final": per_arm(200)}, 3000
    source = two_arms(endpoint, control, value, looks, {"method": "combination"})
    plan, truth = plan_and_truth(phase23.load_spec(source))
    test, scenario = plan.tests[0], plan.scenario(truth)

    def read(sampler, _):
        first, last = (one.before for one in run(steps_of(plan), sampler))
        is_positive = test.statistic(last) >= test.bounds[-1]
        return (test.prospect(first, effect).by_hypothesis() - is_positive)[0]

    keys = trial_keys(np.random.default_rng(2), trials)
    gaps = np.concatenate(list(plan.sampler(scenario).batches(plan, scenario, keys, read)))
    assert abs(gaps.mean()) < 0.02 + SIGMAS * gaps.std() / trials**0.5


def test_ranks_keep_their_level_on_a_margin_after_a_selection():
    looks = {"first": per_arm(12, select={"best": 1}), "final": per_arm(30)}
    endpoints = {"y": WILCOXON | {"margin": 0.5, "benefit": "lower"}}
    found = metrics(spec(2, endpoints, looks, {"H0": {"experimental": {"y": 0.5}}}), trials=6000)
    assert agrees(found["familywise_error"], 0.025)
    assert found["lower_coverage"].value > 0.975 - SIGMAS * found["lower_coverage"].se


@pytest.mark.parametrize(
    ("source", "level"),
    [
        (two_arms(WALD, 0.3, 0.3), 0.025),
        (two_arms(WALD, 0.3, 0.3, {"final": per_arm(100)}), None),
        (two_arms(WALD, 0.3, 0.3, {"final": per_arm(2000)}, allocation=2), None),
        (two_arms(WALD | {"margin": -0.1}, 0.3, 0.2), None),
        (two_arms(RATIO, 0.3, 0.21), 0.025),
        (two_arms(RATIO, 0.3, 0.21, {"final": per_arm(10)}), None),
        (two_arms(WILCOXON, 0, 0, {"final": per_arm(10)}), 0.025),
        (two_arms(WILCOXON, 0, 0, {"final": per_arm(3)}), None),
        (graded(THREE, [1, 1], {"a": per_arm(5, select={"best": 1}), "b": per_arm(50)}), None),
        (graded(THREE, [0.8, 0.8], ONE_LOOK, {"margin": 0.8}), None),
    ],
)
def test_a_level_is_claimed_only_where_it_holds(source, level):
    assert design(source).error_control().level == level


def test_walds_error_is_near_its_level_where_that_is_claimed():
    """Summed over all outcomes, and averaged over the rates, since it jumps with those."""
    counts, rates = np.arange(201), np.linspace(0.05, 0.5, 46)
    control, arm = counts[:, None] / 200, counts / 200
    rejects = arm - control > 1.96 * np.sqrt((control * (1 - control) + arm * (1 - arm)) / 200)
    errors = [one @ rejects @ one for one in stats.binom.pmf(counts, 200, rates[:, None])]
    assert np.mean(errors) < 0.026
    assert agrees(metrics(two_arms(WALD, 0.5, 0.5), trials=40_000)["reject"], errors[-1])


def test_a_condition_reads_the_risk_ratio():
    """Of one patient a group, the ratio is above 1 only if the arm's alone responds."""
    looks = {"gate": per_arm(1, require={"risk_ratio": 1.5}), "final": per_arm(20)}
    for scale in ("ratio", "difference"):
        source = two_arms({"type": "binary", "scale": scale}, 0.3, 0.6, looks)
        assert agrees(metrics(source, trials=3000)["early_stop"], 1 - 0.7 * 0.6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"truth.control.rankin": [0.5, 0.5]}, "each of the 7 levels, not 2"),
        ({"truth.control.rankin": [0.15] * 7}, "must sum to 1, not 1.05"),
        ({"truth.control.rankin": [1, 0, 0, 0, 0, 0, 0]}, "at least two levels"),
        ({"truth.control.rankin": 0.3}, "the probability of each level"),
        ({"scenarios.H1.experimental.rankin": {"probabilities": [0.1] * 7}}, "not 0.7"),
        ({"scenarios.H1.experimental.rankin": -1}, "needs an odds ratio"),
        ({"trial.endpoints.rankin.levels": None}, "give its `levels`"),
        ({"trial.endpoints.rankin.levels": ["Mild", "mild"]}, "a name of its own"),
        ({"trial.endpoints.rankin.levels": [6, 5, 4, 3, 2, 1, 0]}, "rising order"),
        ({"trial.endpoints.rankin.margin": 0}, "expected an odds ratio"),
        ({"trial.endpoints.rankin.statistic": "wald"}, "it is for an endpoint of type"),
    ],
)
def test_a_faulty_scale_is_refused(changes, message):
    assert message in refusal("stroke_scale", changes)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (two_arms(WILCOXON | {"sigma": 1}, 0, 0), "ranks make no use of it"),
        (two_arms(WILCOXON | {"type": "binary"}, 0.3, 0.3), "ordinal or normal"),
        (two_arms({"type": "binary", "scale": "ratio", "margin": -0.1}, 0.3, 0.3), "risk ratio"),
        (two_arms({"type": "binary", "scale": "ratio"}, 0, 0.3), "a rate above 0"),
        (two_arms({"type": "normal"}, THREE, 0), "needs a mean"),
        (
            two_arms({"type": "survival"}, THREE, 1, {"end": {"events": 9}}, accrual={"rate": 1}),
            "surv",
        ),
        (sized(THREE, {"probabilities": [0.5, 0.1, 0.4]}), "not proportional"),
        (sized([0.9, 0.07, 0.03], 4, allocation=0.4), "Whitehead's formula is off"),
    ],
)
def test_what_cannot_be_is_refused(source, message):
    assert message in refusal(source, {})
