"""Simulated seamless trials, against a separate implementation, other designs and closed forms."""

import math

import pytest
from scipy import integrate, stats

import phase23
from tests.seamless_cases import NORMAL, metrics, per_arm, spec
from tests.support import agrees, cases, refusal

pytestmark = pytest.mark.xdist_group("trial")
Z = stats.norm.isf(0.025)


@pytest.mark.parametrize("case", cases("seamless"), ids=lambda case: case["example"])
def test_the_examples_agree_with_a_separate_implementation(case):
    scenario, expected = list(case["scenarios"].items())[-1]
    found = metrics(case["example"], scenario, 2500, case.get("changes"))
    assert [name for name, value in expected.items() if not agrees(found[name], *value)] == []


def exact(design, trial, parameters, truth):
    other = {"format": 1, "design": design, "trial": trial, "parameters": parameters}
    result = phase23.simulate(other | {"scenarios": {"H": truth}}, method="exact")
    return result.derived, {name: one.value for name, one in result.scenarios["H"].metrics.items()}


@pytest.mark.parametrize("test", ["combination", "maximum"])
def test_one_endpoint_and_the_best_arm_is_stallards_design(test):
    effects = [0.1, 0.2, 0.45]
    trial = {"arms": 3, "test": test, "allocation": 0.5}
    derived, expected = exact("stallard", trial, {"n": [20, 60]}, {"theta": effects})
    written_out = {"method": "cumulative", "efficacy": {"z": derived["upper"]}}
    looks = {"choice": per_arm(20, select={"best": 1}), "final": per_arm(60)}
    scenarios = {"H": {"experimental": {"y": effects}}}
    own = written_out if test == "maximum" else None
    found = metrics(spec(3, {"y": NORMAL}, looks, scenarios, own, allocation=0.5))
    for name in ("reject", "power", "select_1", "select_2", "reject_2", "patients"):
        assert agrees(found[name], expected[name]), name


def test_one_arm_is_the_group_sequential_design():
    efficacy = {"family": "hsd", "parameter": -1}
    trial = {"endpoint": "normal", "benefit": "lower", "alpha": 0.025, "efficacy": efficacy}
    trial["futility"] = {"z": [0, 0.5]}
    parameters = {"timing": [0.25, 0.6, 1], "max_patients": 200}
    derived, expected = exact("group_sequential", trial, parameters, {"mean_difference": -0.35})
    looks = {
        "first": {"outcomes": 50, "require": {"z": 0}, "binding": False},
        "second": {"outcomes": 120, "require": {"z": 0.5}, "binding": False},
        "last": {"outcomes": 200},
    }
    scenarios = {"H": {"experimental": {"y": [-0.35]}}}
    own = spec(1, {"y": NORMAL | {"benefit": "lower"}}, looks, scenarios, {"efficacy": efficacy})
    assert phase23.load_spec(own)._design.derived()["upper"] == pytest.approx(derived["upper"])
    found = metrics(own)
    for name in ("reject", "patients", "efficacy_1", "efficacy_2", "futility_1", "futility_2"):
        assert agrees(found[name], expected[name]), name
    assert agrees(found["reject_nonbinding"], expected["reject_nonbinding"])
    assert agrees(found["lower_coverage"], 0.975) or found["lower_coverage"].value > 0.975


def test_conditions_applied_afterwards_give_the_trials_that_they_give_at_the_look():
    """With a clock, `require` drops arms inside the loop, and the counts per arm stay the same."""
    later, at_once = (
        metrics("tailor", "H1", 6000, overrides)
        for overrides in (None, {"trial.accrual": {"rate": 10}})
    )
    for name in ("reject_1", "reject_2", "patients", "futility_1", "efficacy_1"):
        assert agrees(later[name], at_once[name].value, at_once[name].se), name


def test_a_non_binding_rule_is_ignored_for_the_size_where_arms_share_the_patients():
    looks = {"a": per_arm(10, require={"z": 1}, binding=False), "b": per_arm(30)}
    found = metrics(spec(2, {"y": NORMAL}, looks, {"H0": {}}, alpha=0.2, accrual={"rate": 5}))
    assert agrees(found["familywise_error_nonbinding"], 0.2)
    assert found["familywise_error"].high < 0.17


def test_with_stop_each_an_arm_has_the_power_of_its_own_test():
    looks, bounds = {"a": per_arm(20), "b": per_arm(40)}, [2.5, 2.2]
    test = {"stop": "each", "efficacy": {"z": bounds}}
    found = metrics(spec(2, {"y": NORMAL}, looks, {"H": {"experimental": {"y": [1, 0.4]}}}, test))
    means = [0.4 * math.sqrt(10), 0.4 * math.sqrt(20)]
    misses = stats.multivariate_normal.cdf(bounds, means, [[1, 0.5**0.5], [0.5**0.5, 1]])
    assert agrees(found["reject_2"], 1 - misses)


def test_a_margin_has_its_level_on_the_edge_and_counts_no_effect_as_an_alternative():
    endpoints = {"os": {"type": "survival", "margin": 1.4}}
    scenarios = {"edge": {"experimental": {"os": [1.4]}}, "equal": {}}
    truth = {"control": {"os": {"median": 3, "shape": 0.8}}}
    own = spec(
        1,
        endpoints,
        {"end": {"events": 100}},
        scenarios,
        None,
        truth,
        130,
        alpha=0.1,
        accrual={"rate": 9},
    )
    assert agrees(metrics(own, "edge")["familywise_error"], 0.1)
    schoenfeld = stats.norm.sf(stats.norm.isf(0.1) - math.log(1.4) * 5)
    assert metrics(own, "equal")["power"].value == pytest.approx(schoenfeld, abs=0.025)


def test_more_responders_are_an_effect_on_survival_that_depends_on_response():
    found = metrics("mirros", "H1", 200, {"scenarios.H1.experimental": {"remission": [0.5]}})
    assert found["familywise_error"].value == 0 < found["power"].value


@pytest.mark.parametrize(("alpha", "pass_on"), [(None, True), (0.01, True), (0.01, False)])
def test_two_endpoints_have_the_chances_of_the_bivariate_normal(alpha, pass_on):
    second = {"endpoint": "b", "alpha": alpha, "pass_on": pass_on}
    scenarios = {"H": {"experimental": {"a": [0.5], "b": [0.5]}}}
    truth = {"correlation": {"a": {"b": 0.4}}}
    own = spec(
        1, {"a": NORMAL, "b": NORMAL}, {"end": per_arm(40)}, scenarios, {"second": second}, truth
    )

    def both(first, second):
        return stats.multivariate_normal.cdf(
            0.5 * math.sqrt(20) - stats.norm.isf([first, second]), cov=[[1, 0.4], [0.4, 1]]
        )

    expected = both(0.025, 0.025)
    if alpha:
        expected = both(0.015, 0.01)
        expected = both(0.015, 0.025) + both(0.025, 0.01) - expected if pass_on else expected
    assert agrees(metrics(own)["reject_both"], expected)


def test_resizing_a_normal_trial_follows_the_formula_for_conditional_power():
    resize = {"power": 0.8, "effect": "observed", "most": 300, "promising": 0.3}
    looks = {"interim": {"outcomes": 60, "resize": resize}, "final": {"outcomes": 120}}
    found = metrics(spec(1, {"y": NORMAL}, looks, {"H": {"experimental": {"y": [0.4]}}}))

    def size(z):
        needed, drift = Z * 2**0.5 - z, z / math.sqrt(60)
        if not 0.3 <= stats.norm.sf(needed - z) < 0.8:
            return 120
        return min(60 + math.ceil(((needed + stats.norm.ppf(0.8)) / drift) ** 2), 300)

    mean = 0.4 * math.sqrt(15)
    grid = [mean + step / 500 for step in range(-2500, 2501)]
    expected = integrate.trapezoid([size(z) for z in grid] * stats.norm.pdf(grid, mean), grid)
    assert agrees(found["patients"], expected)


def test_resizing_at_a_look_after_the_selection_keeps_the_level():
    """The worst use of the data, which takes a plain test's size far above alpha."""
    resize = {"power": 0.999, "effect": 0.01, "most": 400, "promising": 0}
    looks = {
        "choice": per_arm(8, select={"best": 1}),
        "interim": per_arm(28, resize=resize | {"effect": 1.2, "power": 0.5}),
        "final": per_arm(30),
    }
    found = metrics(spec(2, {"y": NORMAL}, looks, {"H0": {}}, alpha=0.1), trials=8000)
    assert 0.3 < found["resized"].value < 0.95
    assert agrees(found["familywise_error"], 0.1)


def test_dunnetts_test_of_two_populations_spends_all_of_alpha():
    truth = {"prevalence": 0.3}
    own = spec(
        1,
        {"y": NORMAL},
        {"end": {"outcomes": 100}},
        {"H0": {}},
        None,
        truth,
        subgroup="s",
        alpha=0.2,
    )
    assert agrees(metrics(own, trials=20_000)["familywise_error"], 0.2)


def test_a_fixed_follow_up_of_the_cohort_makes_the_last_look_wait():
    fixed = {
        "trial.test.stage1_follow_up": {"time": 45},
        "trial.test.efficacy": {"family": "final"},
    }
    loaded = phase23.load_spec("dose_optimization", fixed)
    result = phase23.simulate(loaded, "H0", trials=50, jobs=1, comparators=False)
    assert result.scenarios["H0"].metrics["duration"].value == 45
    assert any("as strict control of the error needs" in caveat for caveat in result.caveats)


def test_the_comparators_have_their_closed_forms():
    looks = {"choice": per_arm(10, select={"best": 1}), "final": per_arm(40)}
    own = spec(
        2, {"y": NORMAL}, looks, {"H": {"experimental": {"y": [0, 0.5]}}}, accrual={"rate": 10}
    )
    own["comparators"] = {"apart": {"kind": "separate", "pause": 6}, "all": {"kind": "all_arms"}}
    own["comparators"] = {name: one | {"outcomes": 40} for name, one in own["comparators"].items()}
    result = phase23.simulate(own, trials=6000, jobs=1)
    apart, together = (one.scenarios["H"].metrics for one in result.comparators.values())
    chosen = stats.norm.cdf(0.5 * math.sqrt(5))
    assert agrees(apart["power"], chosen * stats.norm.sf(Z - 0.5 * math.sqrt(20)))
    assert (apart["patients"].value, together["patients"].value) == (110, 120)
    assert agrees(apart["duration"], 3 + 6 + 8)
    # 2.212 is Dunnett's bound for two arms. The null arm hardly ever helps the closed test.
    assert agrees(together["power"], stats.norm.sf(2.212 - 0.5 * math.sqrt(20)), 0.001)


def test_a_threshold_is_solved_on_recorded_trials_to_its_known_value():
    """The stricter the gate the fewer the patients, until passing it has the chance 0.8."""
    looks = {"gate": per_arm(20, require={"z": 0}), "final": per_arm(60)}
    own = spec(1, {"y": NORMAL}, looks, {"H0": {}, "H1": {"experimental": {"y": [0.5]}}})
    own["constraints"] = [{"metric": "futility_1", "scenarios": ["H1"], "max": 0.2}]
    own["calibration"] = {
        "search": {"looks.gate.require.z": [-1, 2]},
        "minimize": {"metric": "patients", "weights": {"H0": 1}},
    }
    assert "looks.gate.require.z" in phase23.load_spec(own)._design.cutoffs()
    result = phase23.calibrate(own, jobs=1)
    limit = 0.5 * math.sqrt(10) + stats.norm.ppf(0.2)
    assert result.met
    assert limit - 0.12 < result.parameters["looks"]["gate"]["require"]["z"] < limit


def test_a_varying_number_of_arms_that_share_a_count_gets_a_warning():
    def warnings(per):
        looks = {"a": per_arm(20, require={"z": 0}), "b": {"outcomes": 150, "per": per}}
        return phase23.simulate(spec(3, {"y": NORMAL}, looks, {"H0": {}}), trials=5).warnings

    assert "does not protect" in warnings("trial")[0]
    assert warnings("arm") == []


def test_the_result_says_when_the_two_in_one_condition_fails():
    """Phase II tests response, but the decision reads a marker that only survival follows."""
    overrides = {
        "trial.endpoints.marker": NORMAL,
        "parameters.looks.decision.require": {"of": "marker", "z": 1},
        "truth.control.marker": 0,
        "truth.correlation": {"marker": {"os": 0.8}},
    }
    loaded = phase23.load_spec("two_in_one", overrides)
    result = phase23.simulate(loaded, "H0", trials=1000, jobs=1, comparators=False)
    assert "2-in-1 condition fails" in result.warnings[0]
    assert agrees(metrics("two_in_one", "H0", 1000)["correlation_phase2"], math.sqrt(160 / 240))


SELECTION = "parameters.looks.selection"


@pytest.mark.parametrize(
    ("example", "overrides", "message"),
    [
        ("copd", {"trial.test.endpoint": "fev"}, "no endpoint 'fev'; `trial.endpoints` has lung"),
        ("copd", {f"{SELECTION}.select.by": "fev"}, "no endpoint 'fev'"),
        ("copd", {"truth.control.fev": 0}, "no endpoint 'fev'"),
        ("copd", {"scenarios.H1.experimental.lung_function": [1]}, "each of the 4 experimental"),
        ("copd", {"trial.test.stage1_share": [0.2]}, "one for each look"),
        ("copd", {"parameters.patients": 900}, "can never come"),
        ("copd", {"parameters.looks.final.outcomes": 90, f"{SELECTION}.of": None}, "lie beyond"),
        ("copd", {"parameters.looks.final.require": {"z": 1}}, "put rules at an earlier look"),
        (
            "dose_optimization",
            {"truth.correlation": {"response": {"os": 0.9, "toxicity": 0.9}}},
            "not positive definite",
        ),
        ("dose_optimization", {"parameters.patients": 400}, "can never come"),
        ("dose_optimization", {"truth.control.os.cure": 0.5}, "can never come"),
        ("dose_optimization", {"trial.endpoints.os.benefit": "lower"}, "`longer` or `shorter`"),
        ("dose_optimization", {"trial.accrual": None}, "survival needs a clock"),
        (
            "dose_optimization",
            {f"{SELECTION}.require.of": "os"},
            "use one of z, p_value, hazard_ratio",
        ),
        ("dose_optimization", {f"{SELECTION}.select": {"rule": "mine"}}, "with --plugin"),
        ("promising_zone", {"trial.test.method": "cumulative"}, "does not protect"),
        ("promising_zone", {"parameters.looks.interim.resize.most": 200}, "at least the last look"),
        ("promising_zone", {"parameters.looks.interim.resize.effect": 1.2}, "that is a benefit"),
        ("enrichment", {"trial.test.method": "cumulative"}, "does not protect"),
        ("enrichment", {"truth.prevalence": 0}, "above 0 and below 1"),
        ("enrichment", {"truth.prevalence": 1}, "above 0 and below 1"),
        ("enrichment", {"trial.arms": 2}, "only one experimental arm"),
        ("enrichment", {"truth.control.pfs.ends_with": "os"}, "remove their `correlation`"),
        (
            "enrichment",
            {"truth.control.pfs": {"median": 11, "ends_with": "os"}, "truth.correlation": {}},
            "has a higher hazard",
        ),
    ],
)
def test_a_spec_that_cannot_work_is_refused_with_its_cause(example, overrides, message):
    assert message in refusal(example, overrides)


@pytest.mark.parametrize("example", ["dose_optimization", "stallard_select", "berry_allocation"])
def test_the_control_is_not_taken_for_an_experimental_arm(example):
    with pytest.raises(phase23.InputError, match="leave out the control"):
        phase23.load_spec(example, {"trial.arms": ["Placebo", "low", "high"]})


@pytest.mark.parametrize(("events", "warns"), [(320, False), (360, True)])
def test_written_bounds_that_overspend_at_other_counts_get_a_warning(events, warns):
    # The bounds are O'Brien and Fleming's for 240 of 320 events, to two decimals.
    bounds = {"trial.test.efficacy": {"z": [None, 2.34, 2.01]}}
    spec = phase23.load_spec(
        "dose_optimization", bounds | {"parameters.looks.final.events": events}
    )
    result = phase23.simulate(spec, "H0", trials=10, comparators=False, jobs=1)
    assert any("more than alpha" in one for one in result.warnings) == warns


@pytest.mark.parametrize("binding", [True, False])
def test_bounds_may_count_on_a_futility_rule_only_if_it_binds(binding):
    # TAILoR's published bounds have a size of 0.05 with their futility rule, and more without.
    spec = phase23.load_spec("tailor", {"parameters.looks.interim.binding": binding})
    result = phase23.simulate(spec, "H0", trials=10, comparators=False, jobs=1)
    assert any("more than alpha" in one for one in result.warnings) != binding
