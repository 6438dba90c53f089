import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import phase23
from tests.designs.stallard_specs import (
    BINARY,
    COMBINATION,
    LOOKS,
    SLIDES_SIZES,
    SURVIVAL,
    VARIANTS,
    by_number,
    document,
    reference_document,
    run,
)
from tests.support import SIGMAS, agrees, cases, refusal

pytestmark = pytest.mark.xdist_group("stallard")

REFERENCES = [
    pytest.param(case, test, id=case["id"])
    for name, test in [("two_stage", "maximum"), ("multistage", "maximum"), ("combination",) * 2]
    for case in cases(f"stallard_{name}")
]


def exactly(estimate, expected):
    return estimate.se == 0 and abs(estimate.value - expected) < 1e-5


def assert_simulation_agrees(spec, method="simulation", trials=20_000):
    simulated = run(spec, method, trials).scenarios
    for name, scenario in run(spec, "exact").scenarios.items():
        for metric, exact in scenario.metrics.items():
            if not metric.endswith("_patients"):
                assert agrees(simulated[name].metrics[metric], exact.value), (name, metric)


@pytest.mark.parametrize(("method", "matches"), [("exact", exactly), ("simulation", agrees)])
@pytest.mark.parametrize(("case", "test"), REFERENCES)
def test_matches_other_software(case, test, method, matches):
    result = run(reference_document(case, test=test), method)
    null, alternative = (result.scenarios[name].metrics for name in ("H0", "H1"))
    for name in ("select", "reject"):
        assert all(map(matches, by_number(alternative, name, case["arms"]), case[name]))
    assert matches(null["reject"], case.get("size", case["alpha"]))
    if "upper" in case:
        assert result.derived["upper"] == pytest.approx(case["upper"], abs=1e-5)
    if "power" in case:
        assert result.derived["effective_n"] == pytest.approx(case["effective_n"])
        assert matches(alternative["power"], case["power"])
        assert matches(null["futility_1"], case["futility_null"])
        assert matches(alternative["futility_1"], case["futility_alternative"])
    if "rpact" in case:
        assert agrees(alternative["reject"], case["rpact"]["reject"], case["rpact"]["se"])


@pytest.mark.parametrize(
    ("rho", "printed"), [(0, 2.19), (0.5, 2.20), (0.6, 2.21), (0.7, 2.22), (0.8, 2.23), (0.9, 2.25)]
)
def test_critical_values_are_those_of_the_slides(rho, printed):
    result = run(phase23.load_spec("stallard_select", {"trial.rho": rho}), "exact")
    assert round(result.derived["upper"][-1], 2) == printed


@pytest.mark.parametrize(("method", "matches"), [("exact", exactly), ("simulation", agrees)])
def test_comparators_match_their_closed_forms(method, matches):
    def power(n):
        return stats.norm.sf(stats.norm.isf(0.025) - math.sqrt(n / 2) / 3)

    selected = cases("stallard_combination")[0]["select"][2]
    results = run(phase23.load_spec("stallard_select", SLIDES_SIZES), method).comparators
    separate, random, best = (result.scenarios["H1"].metrics for result in results.values())
    assert matches(separate["power"], selected * power(160))
    assert matches(separate["patients"], 4 * 40 + 2 * 160)
    assert matches(random["reject"], (power(200) + 2 * 0.025) / 3)
    assert matches(best["power"], power(200))


@pytest.mark.parametrize("test", ["maximum", "combination"])
def test_one_arm_is_a_group_sequential_trial(test):
    rules = {"efficacy": {"family": "ld_obf"}, "futility": {"z": [0, 0.5], "binding": True}}
    ours = run(document({"arms": 1, "test": test, **rules}, [50, 100, 200], H1=[0.3]), "exact")
    two_arms = {
        "format": 1,
        "design": "group_sequential",
        "trial": {"endpoint": "normal", "benefit": "higher", "alpha": 0.025, **rules},
        "parameters": {"timing": [0.25, 0.5, 1], "max_patients": 400},
        "scenarios": {"H1": {"mean_difference": 0.3}},
    }
    plain = run(two_arms, "exact")
    assert ours.derived["upper"] == pytest.approx(plain.derived["upper"], abs=1e-6)
    for metric in ("reject", "early_stop", "patients", "efficacy_2", "futility_1"):
        expected = plain.scenarios["H1"].metrics[metric].value
        assert ours.scenarios["H1"].metrics[metric].value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_uncorrelated_short_term_endpoint_adds_only_patients(method):
    effects = {"H1": [0.1, 0, 0.3]}
    useless = run(document({"rho": 0}, [40, 200], 100, **effects), method)
    without = run(document({}, [40, 200], **effects), "exact")
    assert useless.derived == without.derived
    metrics, expected = (result.scenarios["H1"].metrics for result in (useless, without))
    assert all(agrees(metrics[name], expected[name].value) for name in ("power", "select_1"))
    assert metrics["patients"].value == pytest.approx(expected["patients"].value + 120, rel=1e-14)


@pytest.mark.parametrize(("method", "trials"), [("simulation", 50_000), ("reference", 10_000)])
def test_wrong_assumptions_cost_in_simulation_what_integration_says(method, trials):
    trial = {**LOOKS, "rho": 0.8, "sigma": 2, "short_term_sigma": 0.1, "allocation": 0.5}
    scenarios = {
        "rho": {"theta": [0, 0, 0], "rho": -0.3},
        "sigma": {"theta": [0, 1, 0.5], "sigma": 3, "short_term_theta": [9, -9, 0]},
    }
    spec = document(trial, [10, 40, 60], 30, **scenarios)
    assert_simulation_agrees(spec, method, trials)
    assert run(spec, "exact").scenarios["rho"].metrics["reject"].value > 0.05


def test_combination_test_with_early_stops_simulates_as_it_integrates():
    scenarios = {"H1": [0, 0.2, 0.3], "wide": {"theta": [0, 0.1, 0], "sigma": 1.5}}
    spec = document(LOOKS | COMBINATION | {"allocation": 2}, [40, 120, 200], **scenarios)
    assert_simulation_agrees(spec, trials=50_000)


@settings(max_examples=12)
@given(
    theta=st.lists(st.sampled_from([-0.2, 0, 0.15, 0.4]), min_size=1, max_size=6),
    family=st.sampled_from(["final", "ld_obf", "pocock"]),
    test=st.sampled_from(["maximum", "combination"]),
    binding=st.booleans(),
    allocation=st.sampled_from([0.5, 1, 2]),
)
def test_familywise_error_is_largest_where_all_arms_are_null(
    theta, family, test, binding, allocation
):
    trial = {
        "arms": len(theta),
        "test": test,
        "allocation": allocation,
        "efficacy": {"family": family},
        "futility": {"z": [0.5, 0.5], "binding": binding},
    }
    spec = document(trial, [30, 90, 150], H0=[0] * len(theta), some=theta)
    null, some = (
        one.metrics["familywise_error"].value for one in run(spec, "exact").scenarios.values()
    )
    assert some <= null + 1e-6
    assert null == pytest.approx(0.025, abs=1e-6) if binding else null < 0.025


@pytest.mark.parametrize("name", VARIANTS)
def test_errors_and_intervals_hold_their_levels(name):
    """The validation does the same with more trials and scenarios."""
    by_patient = "survival" in name or "overrun" in name
    trials = 2000 if by_patient else 4000 if "binary" in name else 10_000
    spec = document(*VARIANTS[name], some=[0, 0, 0.25], equal=[0.15] * 3)
    for scenario in run(spec, trials=trials).scenarios.values():
        most = {"familywise_error": 0.025, "overestimate": 0.5}
        least = {"coverage": 0.95, "lower_coverage": 0.975, "repeated_coverage": 0.95}
        for metric, level in (most | least).items():
            excess = (scenario.metrics[metric].value - level) * (1 if metric in most else -1)
            assert excess <= SIGMAS * math.sqrt(level * (1 - level) / trials), metric


@pytest.mark.parametrize("test", ["maximum", "combination"])
def test_among_equal_arms_the_adjusted_estimate_has_no_bias_and_the_naive_one_has(test):
    spec = document({"test": test}, [40, 200], equal=[0.2] * 3)
    metrics = run(spec, trials=100_000).scenarios["equal"].metrics
    assert agrees(metrics["overestimate"], 0.5)
    assert agrees(metrics["lower_coverage"], 0.975)
    # The largest of three standard normals has the mean 3 / (2 √π), and makes 40 of the 200.
    assert agrees(metrics["naive_bias"], 1.5 / math.sqrt(math.pi) * math.sqrt(40) / 200)


def test_selection_rules_keep_the_arms_that_closed_forms_say():
    def selected(rule):
        spec = document(COMBINATION | {"arms": 2, "selection": rule}, [50, 100], H1=[0, 0.2])
        return run(spec).scenarios["H1"].metrics

    se = math.sqrt(2 / 50)
    assert selected({"best": 2})["patients"].value == 300
    assert agrees(selected({"within": 0.1})["select_1"], stats.norm.sf(-0.1, -0.2, se))
    assert agrees(selected({"threshold": 0.1})["select_2"], stats.norm.sf(0.1, 0.2, se))


def test_binary_size_is_the_sum_over_binomial_counts():
    """With one arm and no early stop, the test is Pearson's on 12 patients a group."""
    size = 0
    for arm in range(13):
        for control in range(arm):
            table = [[arm, 12 - arm], [control, 12 - control]]
            if stats.chi2_contingency(table, correction=False).pvalue <= 0.05:
                size += stats.binom.pmf([arm, control], 12, 0.3).prod()
    result = run(document(BINARY | {"arms": 1}, [5, 12]), trials=100_000)
    assert agrees(result.scenarios["H0"].metrics["reject"], size)
    assert result.derived["normal_approximation"]["H0"]["reject"] == pytest.approx(0.025)


def test_ties_of_a_binary_endpoint_favour_no_arm():
    metrics = run(document(BINARY, [5, 20])).scenarios["H0"].metrics
    assert all(agrees(estimate, 1 / 3) for estimate in by_number(metrics, "select", 3))


def test_survival_power_is_near_that_of_normal_theory():
    truth = {"hazard_ratio": [1, 0.9, 0.8]}
    spec = document(SURVIVAL | {"allocation": 0.5}, [30, 100], H1=truth)
    simulated, exact = (
        run(spec, method, 3000).scenarios["H1"].metrics for method in ("simulation", "exact")
    )
    assert all(agrees(simulated[name], exact[name].value) for name in ("power", "select_3"))
    assert simulated["unreached"].value == 0
    assert not run(spec, "exact").warnings


@pytest.mark.parametrize(
    ("n", "truth", "says"),
    [
        ([30, 100], {"hazard_ratio": [1, 0.9, 0.7]}, "Schoenfeld's formula"),  # 0.623 for 0.597
        ([5, 100], {"theta": [0, 0, 0]}, "fewer than 8 events"),
        ([30, 100], {"hazard_ratio": [1, 1, [1, 0.8]], "changes": [3]}, "not proportional"),
        ([30, 100], {"hazard_ratio": [1, 1, 0.8], "cure": 0.1}, "not proportional"),
    ],
)
def test_exact_survival_values_say_where_they_fail(n, truth, says):
    spec = document(SURVIVAL | {"allocation": 0.5}, n, H1=truth)
    assert any(says in warning for warning in run(spec, "exact").warnings)


def test_survival_trial_that_runs_out_of_events_says_so():
    spec = document(SURVIVAL, [20, 100], lost={"theta": [0, 0, 0], "dropout_hazard": 0.5})
    result = run(spec, trials=200)
    assert result.scenarios["lost"].metrics["unreached"].value == 1
    assert any("never came" in warning for warning in result.warnings)
    assert any("never reach 200 events" in warning for warning in run(spec, "exact").warnings)


def test_futility_family_spends_beta_among_the_trials_that_select_the_best_arm():
    """An arm this far ahead is always selected, so its first bound is a normal quantile."""
    trial = {"futility": {"family": "power", "parameter": 1}, "beta": 0.1, "sized_for": "H1"}
    result = run(document(trial, [50, 200], H1=[-5, -5, 0.3]), "exact")
    assert result.derived["lower"][0] == pytest.approx(stats.norm.ppf(0.1 / 4, 1.5), abs=1e-6)


def test_calibration_finds_sizes_that_cannot_be_lowered():
    result = phase23.calibrate("stallard_select", jobs=1, comparators=False)
    assert result.met
    assert result.warnings == []
    (first, last), short_term = result.parameters["n"], result.parameters["short_term"]
    assert short_term > 1.5 * first
    assert (10 < first < 100, 120 < last < 400, 20 < short_term < 160) == (True,) * 3
    smaller = {"parameters.n": [first, last - 1], "parameters.short_term": short_term}
    metrics = run(phase23.load_spec("stallard_select", smaller), "exact").scenarios["H1"].metrics
    assert metrics["power"].value < 0.8


@pytest.mark.parametrize(
    ("overrides", "says"),
    [
        ({"parameters.n": [200, 200]}, "must increase"),
        ({"parameters.short_term": 39}, "between the sizes of the first two looks, 40 and 200"),
        ({"parameters.short_term": 201}, "between the sizes of the first two looks, 40 and 200"),
        ({"trial.rho": 1}, "trial.rho"),
        ({"trial.rho": None}, "needs `trial.rho`"),
        ({"scenarios.H1": {"rho": -1}}, "rho"),
        ({"scenarios.H1": {"theta": [0, 1]}}, "needs 3 values"),
        ({"trial.selection": {"best": 2}}, "needs `test: combination`"),
        ({"trial.selection": {"threshold": 0}}, "needs `test: combination`"),
        ({"trial.selection": {"best": 4}}, "only 3 arms"),
        ({"trial.endpoint": "binary"}, "control's response rate"),
        ({"trial.endpoint": "survival"}, "`max_patients`"),
        ({"trial.futility": {"z": [0, 0]}}, "expected 1 values"),
        ({"trial.futility": {"z": [2.5], "binding": True}}, "too few trials reach look 2"),
        ({"trial.futility": {"family": "ld_obf"}, "trial.beta": 0.1}, "`sized_for`"),
        ({"trial.test": "combination", "trial.efficacy": {"z": [3, 2]}}, "write null"),
        ({"trial.efficacy": {"family": "user", "points": [[0.1, 1]]}}, "spent before the last"),
        ({"trial.allocation": 10, "parameters.n": [4, 200]}, "with the control"),
    ],
)
def test_refuses_with_the_cause(overrides, says):
    assert says in refusal("stallard_select", overrides)


def test_short_term_outcomes_of_the_whole_trial_keep_the_level_with_an_estimated_slope():
    result = run(document({"rho": 0.6, "variance": "estimated"}, [20, 60], 60), trials=4000)
    assert agrees(result.scenarios["H0"].metrics["reject"], 0.025)


def test_rho_without_a_short_term_endpoint_gets_a_note():
    spec = phase23.load_spec("stallard_select", {"parameters.short_term": None})
    assert any("rho" in note and "no effect" in note for note in spec.notes)


def test_explicit_bounds_with_binding_futility_state_their_true_size_and_keep_its_coverage():
    bounds = {"efficacy": {"z": [None, 2.05]}, "futility": {"z": [1.2], "binding": True}}
    result = run(document(bounds, [40, 200]), trials=200_000)
    (stated,) = re.findall(r"one-sided alpha of (0\.\d+)", " ".join(result.rules))
    metrics = result.scenarios["H0"].metrics
    assert agrees(metrics["reject"], float(stated))
    assert metrics["repeated_coverage"].high >= 1 - 2 * float(stated)
