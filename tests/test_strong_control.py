"""A limit on the type I error holds whichever nulls are true. Values are from tests/closed.py."""

import json

import pytest

import phase23
from phase23.output.documents import render, yaml_text
from tests import closed
from tests.closed import PARTIAL
from tests.support import DATA, agrees, command

ALPHA = {"alpha": [0.005, 0.1]}


@pytest.fixture(autouse=True)
def _registered():
    with closed.registered():
        yield


def checked(spec, overrides=None, **options):
    return phase23.simulate(phase23.load_spec(spec, overrides), check=True, jobs=1, **options)


def judged(result):
    return {one.scenario: one for one in result.constraints}


def as_an_older_release_wrote_it(folder, **changes):
    path = folder / "result.json"
    stored = json.loads(path.read_text()) | changes
    stored["provenance"]["versions"]["phase23"] = "0.2.0"
    path.write_text(json.dumps(stored))


# Empty limits


@pytest.mark.parametrize("verb", [["simulate", "--check"], ["calibrate"]])
def test_a_limit_where_no_null_is_true_is_refused(verb, tmp_path):
    spec = closed.spec() | {"scenarios": {"H0": {"effects": [0.1, 0.1]}, "H1": {}}}
    (tmp_path / "spec.yaml").write_text(yaml_text(spec))
    run = command(*verb, tmp_path / "spec.yaml", "-j1", "--out", tmp_path / "out")
    assert run.exit_code == 2
    assert "constraints.0: no null hypothesis is true in H0" in run.stderr
    assert "Put it on a scenario" in run.stderr
    assert not (tmp_path / "out").exists()


def test_a_group_is_refused_for_any_scenario_and_a_grid_or_region_only_for_all():
    group = {"groups": {"all": ["H0", "H1"]}, "constraints.0.scenarios": ["all"]}
    with pytest.raises(phase23.InputError, match="is true in H1"):
        checked(closed.spec(), group)
    assert checked(closed.spec(), group, hyp="H0").met

    def reaching_down_to(effect):
        yield {"scenarios.H0": {"grid": {"effects": [[effect, 0.1], [0.2, 0.1]]}}}
        yield {"scenarios.H0": {"effects": [0.1, 0.1], "region": {"effects.0": [effect, 0.2]}}}

    for overrides in reaching_down_to(0):
        checked(closed.spec(calculable=True), overrides)
    for overrides in reaching_down_to(0.05):
        with pytest.raises(phase23.InputError, match="is true in H0,"):
            checked(closed.spec(), overrides)


def test_a_result_with_an_empty_limit_still_opens_reports_and_verifies(tmp_path):
    spec = phase23.load_spec(closed.spec(), {"scenarios.H0.effects": [0.1, 0.1]})
    phase23.simulate(spec, trials=500, jobs=1, out=tmp_path)
    verdict = {"metric": "familywise_error", "scenario": "H0", "max": 0.025, "value": 0}
    verdict |= {"bound": 0.006, "confidence": 0.95, "met": True}
    as_an_older_release_wrote_it(tmp_path, constraints=[verdict])
    assert phase23.load_result(tmp_path).met
    assert phase23.verify(tmp_path, jobs=1).agrees
    phase23.report(tmp_path, out=tmp_path / "tables.xlsx")


# Partial nulls


@pytest.mark.parametrize("metric", ["familywise_error", "reject", "reject_1"])
@pytest.mark.parametrize("basis", ["normal theory", "simulation"])
def test_a_level_above_the_limit_is_not_met_on_the_global_null(metric, basis):
    result = checked(closed.spec(metric, alpha=0.04, basis=basis), trials=20_000)
    verdicts = judged(result)
    assert verdicts["H0"].met
    assert (verdicts[PARTIAL].metric, verdicts[PARTIAL].met) == ("familywise_error", False)
    assert agrees(result.scenarios[PARTIAL].metrics["familywise_error"], 0.04)


def test_a_limit_on_the_family_takes_the_place_of_one_on_an_arm():
    spec = closed.spec("reject_1", alpha=0.04, calculable=True)
    spec["constraints"].append({"metric": "reject", "scenarios": ["H0"], "max": 0.05})
    assert checked(spec).met


def test_nothing_is_added_where_a_proof_keeps_the_limit_or_the_limit_is_no_type_one_error():
    unproven = closed.spec("reject", alpha=0.04)
    assert not checked(closed.spec()).partial_nulls
    assert not checked(unproven, hyp="H1").partial_nulls
    assert not checked(unproven, {"scenarios.H0.effects": [0, 0.1]}).partial_nulls
    assert not phase23.simulate(unproven, jobs=1).partial_nulls


def test_a_stricter_limit_in_a_scenario_of_harm_is_not_carried_over():
    spec = closed.spec(alpha=0.04, calculable=True)
    spec["scenarios"] |= {"harm": {"effects": [-1, -1]}, PARTIAL: {"effects": [1, 1]}}
    spec["constraints"].insert(0, {"metric": "reject", "scenarios": ["harm"], "max": 0.001})
    added = checked(spec).constraints[3:]
    assert [(one.scenario, one.max) for one in added] == [(f"{PARTIAL}'", 0.025)]


def test_a_scenario_deep_within_the_null_brings_in_its_edge():
    result = checked(closed.spec(alpha=0.08, calculable=True), {"scenarios.H0.effects": [-1, -1]})
    assert judged(result)["H0"].met
    assert judged(result)["H0: no arm works"].value == pytest.approx(0.04 + 0.04**2)


@pytest.mark.parametrize("metric", ["reject", "reject_nonbinding"])
def test_a_non_binding_rule_is_ignored_in_the_partial_nulls_too(metric):
    partial = judged(checked(closed.spec(metric, alpha=0.04, futility=0.5, calculable=True)))[
        PARTIAL
    ]
    assert (partial.judged_on, partial.met) == ("familywise_error_nonbinding", False)
    assert partial.value == pytest.approx(0.04)


def test_a_region_has_its_partial_nulls_at_its_corners_too():
    region = {"scenarios.H0": {"bias": 0, "region": {"bias": [0, 0.2]}}}
    result = checked(closed.spec(alpha=0.02, basis="simulation", calculable=True), region)
    missed = [one.scenario for one in result.constraints if not one.met]
    assert missed == ["H0 at bias = 0.2: only the second arm works"]


def test_an_exact_search_of_alpha_stops_at_the_limit_and_prices_it_as_the_spec_has_it():
    result = phase23.calibrate(closed.spec("reject", ALPHA, calculable=True), jobs=1)
    assert result.met
    assert 0.024 < result.parameters["alpha"] <= 0.025
    assert result.objective.weights == {"H1": 1}
    prices = [(one.metric, one.scenarios) for one in result.search.prices]
    assert prices == [("reject", ["H0"]), ("power", ["H1"])]


@pytest.mark.parametrize("seed", range(3))
def test_a_simulated_search_of_alpha_keeps_the_limit_in_the_strong_sense(seed):
    result = phase23.calibrate(closed.spec(search=ALPHA), seed=seed, jobs=1)
    assert result.met
    assert PARTIAL in judged(result)
    assert 0.017 < result.parameters["alpha"] <= 0.025


def test_a_searched_gate_is_judged_in_the_partial_nulls_by_the_rule_for_normal_theory():
    gate = {"futility": [0.01, 0.1]}
    sound = phase23.calibrate(closed.spec(search=gate), jobs=1)
    assert sound.met
    assert judged(sound)[PARTIAL].check.passed

    biased = phase23.load_spec(closed.spec(search=gate), {"scenarios.H0.bias": 0.1})
    missed = [one.scenario for one in phase23.calibrate(biased, jobs=1).constraints if not one.met]
    assert missed == [PARTIAL]  # its error is 0.031
    assert not phase23.calibrate(closed.spec(), jobs=1).partial_nulls


@pytest.mark.parametrize(("bias", "met"), [(0, True), (0.04, False)])
def test_an_error_right_at_a_proven_level_is_met_and_one_a_tenth_above_is_not(bias, met):
    result = checked(closed.spec(), {"scenarios.H0": {"effects": [0, 10], "bias": bias}})
    assert result.met == met
    assert (result.constraints[0].value, result.constraints[0].check.limit) == (0.025, 0.02625)
    assert "or by normal theory and its check" in " ".join(render(result, "table").split())


def test_without_a_proof_an_error_right_at_the_limit_is_not_met():
    assert not judged(checked(closed.spec(basis="simulation")))[PARTIAL].met


def test_the_added_scenarios_are_stored_verified_and_reported(tmp_path):
    result = checked(closed.spec(alpha=0.04), out=tmp_path)
    assert result.partial_nulls[PARTIAL].truth == {"effects": [0, 10]}
    assert list(result.scenarios) == ["H0", "H1", PARTIAL]
    assert all(PARTIAL in render(result, form) for form in ("markdown", "csv", "json"))
    assert phase23.verify(tmp_path, jobs=1).agrees

    phase23.report(tmp_path, out=tmp_path / "report.html")
    assert "Value of effects: 0, 10." in (tmp_path / "report.html").read_text()
    as_an_older_release_wrote_it(tmp_path)
    assert phase23.verify(tmp_path, jobs=1).agrees


@pytest.mark.parametrize(("alpha", "agree"), [(0.04, False), (0.025, True)])
def test_an_older_result_that_was_met_on_the_global_null_is_judged_in_full(alpha, agree, tmp_path):
    result = checked(closed.spec(alpha=alpha, basis="simulation"), trials=20_000, out=tmp_path)
    stored = result.to_dict()
    del stored["scenarios"][PARTIAL]
    as_an_older_release_wrote_it(
        tmp_path,
        scenarios=stored["scenarios"],
        constraints=stored["constraints"][:2],
        partial_nulls={},
    )
    assert phase23.load_result(tmp_path).met
    assert phase23.verify(tmp_path, jobs=1).agrees == agree


# The designs themselves


def two_arms(endpoint, margin, null, **trial):
    return {
        "format": 1,
        "design": "group_sequential",
        "trial": {"endpoint": endpoint, "alpha": 0.08, "margin": margin} | trial,
        "parameters": {"timing": [0.5, 1], "max_patients": 800},
        "scenarios": {"H0": null},
        "constraints": [{"metric": "reject", "scenarios": ["H0"], "max": 0.025}],
    }


@pytest.mark.parametrize(
    ("spec", "overrides"),
    [
        (two_arms("normal", 0.2, {"mean_difference": 0}, benefit="higher"), {}),
        (two_arms("binary", 0.1, {"response_control": 0.3, "response": 0.3}, benefit="higher"), {}),
        (
            two_arms("survival", 0.8, {"median_control": 9}, accrual={"duration": 18}),
            {"parameters.max_events": 400},
        ),
        ("anderson_adaptive", {"scenarios.H0.hazard_ratio": 1.3, "trial.phase3.alpha": 0.08}),
        ("berry_predictive", {"scenarios.H0.response": 0.3, "constraints.0.max": 0.025}),
    ],
)
def test_a_design_with_one_hypothesis_is_held_on_its_edge(spec, overrides):
    inside, *_, edge = checked(spec, overrides, hyp="H0", method="exact").constraints
    assert inside.met
    assert (edge.scenario, edge.met) == ("H0: the null hypothesis just true", False)


def test_equal_arms_under_a_margin_are_no_null():
    with pytest.raises(phase23.InputError, match="no null hypothesis is true in H0"):
        phase23.calibrate(DATA / "claims/margin_no_null.yaml", jobs=1)


@pytest.mark.xdist_group("trial")
def test_an_alpha_that_only_the_global_null_allows_is_not_met():
    """A closed test spends all of alpha on a null arm that is selected, and whose rivals work."""
    spec = DATA / "claims/searched_alpha.yaml"
    result = checked(spec, {"trial.alpha": 0.0348}, hyp="H0")
    assert not result.met
    partial = result.scenarios["H0: no benefit in arm 1 alone"]
    assert agrees(partial.metrics["familywise_error"], 0.0348)
