"""Error rates, intervals and refusals of seamless trials in which two features meet."""

import math

import numpy as np
import pytest
import yaml
from scipy import stats

import phase23
from phase23.stats.maximum import dunnett
from tests.seamless_cases import NORMAL, metrics, per_arm, spec
from tests.support import DATA, SIGMAS, agrees, design, refusal

pytestmark = pytest.mark.xdist_group("trial")
CASES = DATA / "seamless"


def at_most(estimate, limit):
    return estimate.value <= limit + SIGMAS * estimate.se


def test_a_prognostic_subgroup_leaves_the_error_at_alpha():
    """Unstratified, it is 0.25 here."""
    smaller = {"parameters.looks.interim.outcomes": 100, "parameters.looks.final.outcomes": 200}
    overrides = smaller | {"trial.alpha": 0.2, "parameters.looks.interim.enrich.difference": -1}
    found = metrics(CASES / "prognostic_subgroup.yaml", "H0", 6000, overrides)
    assert at_most(found["familywise_error"], 0.2)


def test_the_full_population_keeps_its_own_null_hypothesis():
    """The difference is 0 over all patients. Weights by the rates' variances would not see that."""
    truth = {"prevalence": 0.5, "control": {"y": {"subgroup": 0.03, "others": 0.55}}}
    scenario = {"experimental": {"y": {"subgroup": 0.13, "others": 0.45}}}
    own = spec(
        1,
        {"y": {"type": "binary"}},
        {"end": {"outcomes": 400}},
        {"H": scenario},
        None,
        truth,
        subgroup="s",
    )
    assert at_most(metrics(own, trials=2000)["reject_full"], 0.025)


def test_a_margin_that_holds_in_both_strata_is_a_true_null():
    truth = {"control": {"os": {"subgroup": {"median": 2}, "others": {"median": 20}}}}
    changes = {"trial.endpoints.os.margin": 1.3, "truth.control.os": truth["control"]["os"]}
    found = design("enrichment", changes | {"scenarios.H0.experimental.os": 1.3})
    assert found.true_nulls(found.spec.scenarios["H0"]) == [True, True]


def test_phase_two_has_the_alpha_that_an_early_bound_has_left():
    found = design(CASES / "two_in_one_early_bound.yaml")
    left = 0.025 - stats.norm.sf(found.derived()["upper"][0])
    assert found.plan.branch.tests[0].bounds[-1] == pytest.approx(stats.norm.isf(left), abs=1e-5)


def test_every_condition_of_a_two_in_one_trial_is_examined():
    written = yaml.safe_load((CASES / "two_in_one_two_conditions.yaml").read_text())
    warnings = []
    for _ in range(2):
        written["parameters"]["looks"]["decision"]["require"].reverse()
        warnings.append(phase23.simulate(written, trials=500, jobs=1).warnings)
        assert design(written).error_control().basis == "simulation"
    assert warnings[0] == warnings[1]
    assert any("2-in-1 condition fails" in one for one in warnings[0])


def test_early_tests_before_a_selection_spend_no_more_than_alpha():
    """By plain simulation of the global test. With one arm's bounds it is 0.0258."""
    bounds, rng, draws = (
        design(CASES / "many_looks.yaml").derived()["upper"],
        np.random.default_rng(1),
        400_000,
    )
    sums = rng.standard_normal((3, 6, draws), np.float32).cumsum(axis=0)
    largest = (sums[:, 1:].max(axis=1) - sums[:, 0]) / np.sqrt(2 * np.arange(1, 4))[:, None]
    scores = dunnett(5, 0.5).score(largest.astype(float), 5)
    early = (scores >= np.array(bounds[:3])[:, None]).any(axis=0)
    late = stats.norm.sf((bounds[3] - math.sqrt(0.75) * scores[2]) / 0.5)
    error = np.where(early, 1, late)
    assert error.mean() == pytest.approx(0.025, abs=3 * error.std() / math.sqrt(draws))


def test_bounds_follow_each_trials_information_at_a_look_by_time():
    """Pocock's planned bounds, at a tenth of the planned information, would spend 0.245."""
    looks = {"early": {"time": 9}, "final": {"events": 60}}
    scenarios = {"planned": {}, "slow": {"control": {"os": {"median": 40}}}}
    truth = {"control": {"os": {"median": 3}}}
    test = {"efficacy": {"family": "ld_pocock"}}
    own = spec(
        1,
        {"os": {"type": "survival"}},
        looks,
        scenarios,
        test,
        truth,
        90,
        alpha=0.2,
        accrual={"rate": 10},
    )
    assert agrees(metrics(own, "slow", 6000)["reject"], 0.2)


def test_the_interval_after_a_resize_has_its_level():
    assert agrees(metrics(CASES / "coverage_resized.yaml", "large", 4000)["coverage"], 0.95)


def test_a_stop_for_futility_does_not_cost_the_interval_its_level():
    """With the plain interval at such a stop, the coverage is 0.85 at this level."""
    looks = {"gate": per_arm(8, require={"z": 0}), "final": per_arm(48)}
    own = spec(1, {"y": NORMAL}, looks, {"H": {"experimental": {"y": 0.8}}}, alpha=0.06)
    found = metrics(own, trials=12_000)["coverage"]
    assert found.value >= 0.88 - SIGMAS * found.se


def test_a_secondary_endpoint_costs_the_primary_one_little():
    """A separate implementation has 0.885 and a bias of -0.023 without it."""
    found = metrics(CASES / "secondary_endpoint.yaml", trials=2000)
    assert 0.82 < found["reject_first"].value < 0.885 + SIGMAS * found["reject_first"].se
    assert agrees(found["bias"], -0.023, 0.001)


@pytest.mark.parametrize("alpha", [None, 0.08])
def test_gatekeeping_holds_the_error_where_each_arm_is_null_on_another_endpoint(alpha):
    looks = {"choice": per_arm(12, select={"by": "a", "best": 2}), "final": per_arm(24)}
    crossed = {"experimental": {"a": [3, 0], "b": [0, 3]}}
    second = {"second": {"endpoint": "b", "alpha": alpha}}
    own = spec(2, {"a": NORMAL, "b": NORMAL}, looks, {"H": crossed}, second, alpha=0.2)
    error = metrics(own, trials=5000)["familywise_error"]
    assert error.value > 0.1
    assert at_most(error, 0.2)


def test_a_design_does_not_depend_on_the_order_of_its_scenarios():
    written = yaml.safe_load((CASES / "scenario_order.yaml").read_text())
    turned = written | {"scenarios": dict(reversed(written["scenarios"].items()))}
    assert design(turned).derived() == design(written).derived()
    assert design(turned).derived()["upper"][0] == pytest.approx(2.896, abs=5e-4)
    sized = design(written, {"trial.sized_for": "long"})
    assert sized.derived()["upper"][0] == pytest.approx(3.183, abs=5e-4)


def test_without_a_shared_control_the_order_does_not_count_either():
    written = yaml.safe_load((CASES / "scenario_order.yaml").read_text())
    written["scenarios"]["H0"] = {"control": {"os": written["truth"]["control"].pop("os")}}
    turned = written | {"scenarios": dict(reversed(written["scenarios"].items()))}
    assert design(turned).derived() == design(written).derived()


@pytest.mark.parametrize(
    ("source", "overrides", "message"),
    [
        ("dose_optimization", {"trial.endpoints.toxicity.delay": 12}, "no data on toxicity"),
        (CASES / "follow_up_unreachable.yaml", {}, "stage 1 has about 275 patients"),
        ("copd", {"truth.dropout_hazard": 0.4}, "would take over 1,000,000"),
        ("enrichment", {"trial.endpoints.os.margin": 0}, "expected a hazard ratio"),
        ("enrichment", {"trial.endpoints.os.margin": -1}, "expected a hazard ratio"),
        ("enrichment", {"trial.sized_for": "nobody"}, "expected one of H0"),
    ],
)
def test_what_cannot_be_judged_or_reached_is_refused(source, overrides, message):
    assert message in refusal(source, overrides)


def test_a_simulated_arm_with_no_outcome_does_not_pass_its_gate():
    endpoints = {"y": NORMAL, "toxicity": {"type": "binary", "benefit": "lower", "delay": 4}}
    looks = {"gate": {"time": 5, "require": {"of": "toxicity", "rate": 0.4}}, "end": per_arm(30)}
    truth = {"control": {"toxicity": 0.999999}}
    own = spec(1, endpoints, looks, {"H": {}}, None, truth, accrual={"rate": 3})
    assert metrics(own, trials=300)["futility_1"].value == 1


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("resize_wording", "stage 1 is cut off on the date of the planned 280 os events"),
        ("wait_wording", "also waits until stage 1's follow-up on os has reached 22 months"),
        ("secondary_endpoint", "0.667 for 1 and 0.833 for 2 (mixture gatekeeping)"),
        ("prognostic_subgroup", "stratified by the subgroup"),
    ],
)
def test_the_rules_give_the_trial_that_is_simulated(name, words):
    assert words in " ".join(design(CASES / f"{name}.yaml").rules())


def test_a_warning_quotes_no_other_trials_figures():
    warnings = " ".join(design(CASES / "warning_figures.yaml").warnings({}))
    assert "does not protect" in warnings
    assert "0.025" not in warnings


def test_coverage_counts_the_trials_that_end_as_phase_two():
    """Among those of phase III alone it would be far lower, as their data have passed a gate."""
    found = phase23.simulate(CASES / "otherwise_coverage.yaml", trials=3000, jobs=1)
    for scenario in found.scenarios.values():
        assert scenario.metrics["coverage"].value == pytest.approx(0.95, abs=4 * 0.004)


def test_no_level_is_claimed_for_hazard_ratios_that_cancel_in_the_full_population():
    """Weighted by its events, a subgroup with a short median gave 1.29 times the level."""
    opposite = {"scenarios.H0.experimental.os": [{"subgroup": 0.7, "others": 1.3}]}
    assert design("enrichment").error_control().level == 0.025
    assert design("enrichment", opposite).error_control().level is None


def opposed(endpoint, control, inside, outside):
    scenario = {"experimental": {"y": {"subgroup": inside, "others": outside}}}
    truth = {"prevalence": 0.5, "control": {"y": control}}
    looks = {"end": {"outcomes": 400}}
    return spec(1, {"y": endpoint}, looks, {"H": scenario}, None, truth, subgroup="s")


def test_no_level_is_claimed_for_differences_that_cancel_in_the_full_population():
    """Effects of ±d in two halves add d²/4 to the variance of Z, through the halves' sizes."""
    source = opposed(NORMAL, 0, 2, -2)
    source["trial"]["test"] |= {"intersection": "simes"}  # which the subgroup's Z of 14 decides
    expected = stats.norm.sf(stats.norm.isf(0.025) / math.sqrt(1 + 2**2 / 4))
    assert agrees(metrics(source, trials=4000)["reject_full"], expected)
    assert design(source).error_control().level is None
    assert design(opposed({"type": "binary"}, 0.5, 0.8, 0.2)).error_control().level is None
    assert design(opposed(NORMAL, 0, 0, -2)).error_control().level == 0.025
    assert design(opposed(NORMAL, 0, 2, -1)).error_control().level == 0.025


@pytest.mark.parametrize(("rate", "level"), [(0.02, None), (0.98, None), (0.1, 0.025)])
def test_standardized_rates_claim_no_level_for_a_rare_outcome(rate, level):
    """In 20,000 trials each, the error was 0.038 at a rate of 0.02, and 0.025 at 0.1."""
    baselines = dict.fromkeys("ab", NORMAL | {"baseline": True})
    endpoints = {"y": {"type": "binary", "adjust": list(baselines)}} | baselines
    truth = {"control": {"y": rate}, "correlation": {"y": dict.fromkeys(baselines, 0.6)}}
    source = spec(1, endpoints, {"end": {"outcomes": 400}}, {"H": {}}, None, truth)
    assert design(source).error_control().level == level


@pytest.mark.parametrize(("arms", "per"), [(1, "control"), (1, "arm"), (2, "control")])
def test_the_other_groups_events_do_not_move_a_bound(arms, per):
    """At half of the count, Lan and DeMets's function has spent 2 - 2Φ(z / √½)."""
    looks = {"half": {"events": 30, "per": per}, "end": {"events": 60, "per": per}}
    test = {"method": "cumulative", "efficacy": {"family": "ld_obf"}}
    truth = {"control": {"os": {"median": 10}}}
    endpoints = {"os": {"type": "survival"}}
    source = spec(arms, endpoints, looks, {"H": {}}, test, truth, 300, accrual={"rate": 30})
    planned = design(source).derived()["upper"][0]
    if arms == 1:
        spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / math.sqrt(0.5))
        assert planned == pytest.approx(stats.norm.isf(spent), abs=1e-4)
    for on_arms in (30, 45):
        events = [30, *[on_arms] * arms]
        data = {
            "arm": np.repeat(range(arms + 1), 60),
            "os": np.tile(np.arange(1, 61), arms + 1),
            "os_event": np.concatenate([np.arange(60) < count for count in events]).astype(int),
        }
        found = phase23.analyze(source, data, look=1)
        assert found.cutoffs["upper"] == pytest.approx(planned, abs=2e-3)


def test_fishers_product_claims_no_level_for_rates_in_unequal_groups():
    """The audit found 1.05 times alpha, and 1.00 with equal groups or the inverse normal method."""
    fisher = {"trial.test.combine": "fisher"}
    assert design("select_binary", fisher).error_control().level == 0.025
    assert design("select_binary", fisher | {"trial.allocation": 0.5}).error_control().level is None
