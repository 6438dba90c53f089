"""Repeated measures and covariates."""

import csv
import math

import numpy as np
import pytest
from scipy import integrate, stats

import phase23
from phase23.stats.mixed_model import fit_mixed_model
from tests.regression_cases import BASELINES, CONTROL, FILE, VISITS, spec_for
from tests.seamless_cases import metrics, spec
from tests.support import agrees, cases, refusal

Z_SUM = stats.norm.ppf(0.975) + stats.norm.ppf(0.9)


def table():
    rows = list(csv.DictReader(FILE.read_text().splitlines()))
    return {header: [row[header] for row in rows] for header in rows[0]}


def drawn(rng, patients, seen):
    """Each patient has the first `seen` visits."""
    values = rng.normal(size=(patients, 4)).cumsum(axis=1) + 1e6
    values[np.arange(4) >= np.broadcast_to(seen, patients)[:, None]] = np.nan
    return values, {"arm": np.arange(patients) % 2, "before": rng.normal(size=patients)} | {
        f"score_{visit}": own for visit, own in zip(VISITS, values.T, strict=True)
    }


@pytest.mark.parametrize("case", cases("regressions"), ids=lambda case: case["endpoint"])
def test_the_fits_are_those_of_r(case):
    is_ratio, contrast = case["contrast"] == "ratio", case["contrast"]
    keys = {"scale": "ratio"} if is_ratio else {"contrast": contrast} if contrast else {}
    source = spec_for(case["endpoint"], case["adjust"], **keys)
    found = phase23.analyze(source, FILE, look=1, strata=case["strata"] or None).statistics
    estimate, se, df = (np.array(case[key]) for key in ("estimate", "se", "df"))
    own = np.log(found["risk_ratio"]) if is_ratio else found["difference"]
    assert own == pytest.approx(estimate, abs=1e-5)
    assert found["z"] == pytest.approx(stats.norm.isf(stats.t.sf(estimate / se, df)), abs=1e-5)


def test_a_margin_and_a_lower_benefit_move_the_t_of_r():
    case = cases("regressions")[0]
    source = spec_for("ending", margin=1.5, benefit="lower")
    t = (1.5 - np.array(case["estimate"])) / case["se"]
    z = phase23.analyze(source, FILE, look=1).statistics["z"]
    assert z == pytest.approx(stats.norm.isf(stats.t.sf(t, case["df"])), abs=1e-5)


def test_with_every_visit_the_mixed_model_is_the_t_test():
    values, data = drawn(np.random.default_rng(1), 14, 4)
    found = phase23.analyze(spec_for("score", arms=1), data, look=1).statistics
    test = stats.ttest_ind(values[1::2, -1], values[::2, -1], alternative="greater")
    assert found["p_value"] == pytest.approx(test.pvalue)
    interval = stats.ttest_ind(values[1::2, -1], values[::2, -1]).confidence_interval()
    assert found["interval"] == pytest.approx(list(interval))


@pytest.mark.parametrize("seed", range(4))
def test_the_closed_form_is_where_the_iterations_end(seed):
    rng = np.random.default_rng(seed)
    values, data = drawn(rng, 60, rng.integers(0, 6, 60))
    found = phase23.analyze(spec_for("score", ["before"], arms=1), data, look=1).statistics
    design = np.column_stack([np.ones(60), data["before"], data["arm"]])
    fit = fit_mixed_model(design, values - 1e6)
    t = fit.differences[-1] / math.sqrt(fit.variance[-1, -1])
    assert found["p_value"] == pytest.approx(stats.t.sf(t, fit.df), rel=1e-6)


@pytest.mark.parametrize("has_gap", [False, True])
@pytest.mark.parametrize("fault", ["few at the last visit", "a visit twice", "constant"])
def test_a_fit_that_fails_is_no_evidence(fault, has_gap):
    seen = np.where(np.arange(40) < 5, 4, 3) if fault == "few at the last visit" else 4
    _, data = drawn(np.random.default_rng(2), 40, seen)
    data["score_16"] += 50 * data["arm"]
    if fault == "a visit twice":
        data["score_8"] = data["score_4"]
    if fault == "constant":
        data["score_8"][:] = 0.1
    if has_gap:
        data["score_2"][-1] = np.nan
    found = phase23.analyze(spec_for("score", arms=1), data, look=1)
    assert found.decision == "futility"
    assert any("the fit of score fails" in warning for warning in found.warnings)


@pytest.mark.parametrize("name", ["after", "response", "ending", "gappy"])
def test_a_constant_or_collinear_baseline_is_left_out(name):
    data = table()
    data["twice"], data["smoker"] = [2 * float(one) + 1 for one in data["before"]], [1] * 150
    source = spec_for(name, ["before", "twice", "smoker"])
    source["trial"]["endpoints"]["twice"], source["truth"]["control"]["twice"] = (
        BASELINES["before"],
        0,
    )
    alone = phase23.analyze(spec_for(name, ["before"]), data, look=1).statistics["z"]
    assert phase23.analyze(source, data, look=1).statistics["z"] == pytest.approx(alone)


def test_a_missing_baseline_is_refused():
    data = table()
    data["before"][3] = ""
    with pytest.raises(phase23.InputError, match="Fill in each missing baseline"):
        phase23.analyze(spec_for("after", ["before"]), data)


def test_a_stratum_without_responders_only_dilutes_the_difference():
    """Its intercept is infinite, so it says nothing of the slopes, and its predictions are 0."""
    data, source = table(), spec_for("response", ["before"], arms=1)
    rows = [at for at, arm in enumerate(data["arm"]) if arm != "2" and data["response"][at]]
    data = {header: np.array(column)[rows] for header, column in data.items()}
    data["response"][data["region"] == "asia"] = "0"
    found, others = (
        phase23.analyze(source, data, look=1, strata="region", where=where).statistics
        for where in (None, "region=us,eu")
    )
    share = np.mean(data["region"] != "asia")
    assert found["difference"][0] == pytest.approx(share * others["difference"][0])


def test_a_complete_separation_is_a_failed_fit():
    data = table()
    data["response"] = [int(float(one) > 50) for one in data["before"]]
    found = phase23.analyze(spec_for("response", ["before"]), data, look=1)
    assert any("the fit of response fails" in warning for warning in found.warnings)


@pytest.mark.parametrize("example", ["repeated_visits", "baseline_adjusted"])
def test_an_example_agrees_with_a_separate_implementation(example):
    (case,) = (one for one in cases("endpoints") if one["example"] == example)
    for scenario, expected in case["scenarios"].items():
        found = metrics(example, scenario, trials=4000)
        assert [name for name, one in expected.items() if not agrees(found[name], *one)] == []


# Planning


def required(endpoint, control, effect, truth, **trial):
    source = spec(
        1,
        {"y": endpoint, **BASELINES},
        {"final": {}},
        {"H1": {"experimental": {"y": effect}}},
        truth={"control": {"y": control, "smoker": 0.3}, **truth},
        beta=0.1,
        sized_for="H1",
        **trial,
    )
    return phase23.load_spec(source)._design.derived()["outcomes_required"]


@pytest.mark.parametrize(
    ("name", "explained"),
    [("before", 0.36), ("smoker", 0.36 * stats.norm.pdf(stats.norm.ppf(0.3)) ** 2 / 0.21)],
)
def test_a_size_rests_on_the_adjusted_variance(name, explained):
    """The second is the square of the point-biserial correlation."""
    endpoint, truth = {"type": "normal", "adjust": [name]}, {"correlation": {"y": {name: 0.6}}}
    found = required(endpoint, {"mean": 0, "sigma": 10}, 3, truth)
    assert found == pytest.approx(4 * 100 * (1 - explained) * Z_SUM**2 / 9, rel=1e-4)


def test_a_size_for_rates_rests_on_the_variance_that_the_baseline_leaves():
    def given(x):
        rate = stats.norm.cdf((stats.norm.ppf(0.3) + 0.6 * x) / 0.8)
        return rate * (1 - rate) * stats.norm.pdf(x)

    left = integrate.quad(given, -8, 8)[0] / 0.21
    endpoint, truth = (
        {"type": "binary", "adjust": ["before"]},
        {"correlation": {"y": {"before": 0.6}}},
    )
    expected = 2 * (0.21 + 0.24) * left * Z_SUM**2 / 0.01
    assert required(endpoint, 0.3, 0.4, truth) == pytest.approx(expected, rel=1e-4)


def test_a_size_counts_the_early_visits_of_dropouts():
    """By the information of generalized least squares, summed over the patterns of visits."""
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    staying, information = np.exp(-0.03 * np.array(VISITS)), np.zeros((4, 4))
    for seen, share in enumerate(-np.diff(staying, append=0), 1):
        information[:seen, :seen] += share * np.linalg.inv(0.7 ** lags[:seen, :seen])
    patients = 4.5 * np.linalg.inv(information)[-1, -1] * Z_SUM**2 / 0.3**2
    found = required(
        {"type": "repeated", "visits": VISITS},
        CONTROL | {"correlation": {"ar1": 0.7}},
        0.3,
        {"dropout_hazard": 0.03},
        accrual={"rate": 10},
        allocation=2,
    )
    assert found == pytest.approx(patients * staying[-1], rel=1e-4)


def test_alpha_is_spent_by_the_information_of_patients_under_way():
    """At the interim, 50 have both visits and 150 the first: 1 / (0.36 / 50 + 0.64 / 150)."""
    source = spec(
        1,
        {"y": {"type": "repeated", "visits": [2, 12]}},
        {"interim": {"outcomes": 50}, "final": {"outcomes": 200}},
        {"H0": {}},
        {"efficacy": {"family": "ld_pocock"}},
        {"control": {"y": {"means": [0, 0], "sigma": 1, "correlation": 0.8}}},
        accrual={"rate": 10},
    )
    share = 1 / (0.36 / 50 + 0.64 / 150) / 200
    bound = phase23.load_spec(source)._design.plan.tests[0].bounds[0]
    assert stats.norm.sf(bound) == pytest.approx(0.025 * math.log(1 + (math.e - 1) * share))


@pytest.mark.parametrize(
    ("correlation", "expected"),
    [
        (-0.2, [1, -0.2, -0.2, -0.2]),
        ({"ar1": 0.5}, [1, 0.5, 0.25, 0.125]),
        ([[1, 0.1, 0.6, 0], [0.1, 1, 0, 0], [0.6, 0, 1, 0.3], [0, 0, 0.3, 1]], [1, 0.1, 0.6, 0]),
    ],
)
def test_the_visits_are_drawn_as_the_truth_says(correlation, expected):
    patients, sigma = 20_000, np.array([1, 2, 3, 4])
    source = spec_for("score", ["before"], {"final": {"outcomes": patients}}, arms=1)
    law = {"means": [5, 6, 7, 8], "sigma": sigma.tolist(), "correlation": correlation}
    source["truth"]["control"]["score"] = law
    source["truth"]["correlation"] = {"score": {"before": 0.5}}
    source["scenarios"] = {"H1": {"experimental": {"score": 8}}}
    design = phase23.load_spec(source)._design
    data = design.examples(design.spec.scenarios["H1"], 1, np.random.default_rng(3), 1)[0].patients
    means = np.array(law["means"]) + np.outer(data["arm"], VISITS) / 2
    noise = (np.column_stack([data[f"score_{visit}"] for visit in VISITS]) - means) / sigma
    error = 4 * math.sqrt(2 / patients)
    assert noise.mean(axis=0) == pytest.approx(0, abs=error)
    assert noise[:, 0] @ noise / patients == pytest.approx(expected, abs=error)
    assert noise[:, -1] @ data["before"] / patients == pytest.approx(0.5, abs=error)


def test_a_power_curve_moves_an_arms_own_means_toward_the_margin():
    source = spec_for("score", ["before"], arms=1, contrast="slope", margin=-0.25)
    source["scenarios"] = {"H1": {"experimental": {"score": {"means": [1, 2, 4, 8]}}}}
    design = phase23.load_spec(source)._design
    scenario = design.plan.scenario(design.spec.scenarios["H1"])
    truths = [scenario.scaled(multiple) for multiple in (0, 0.5, 1)]
    slopes = [design.plan.scenario(truth).effects("score").values[0] for truth in truths]
    assert slopes == pytest.approx([-0.25, 0.125, 0.5])
    assert design.synopsis().power_curve(truths[-1]).label == "difference in slopes for score"


# Refusals

SCORE, LAW = "trial.endpoints.score", "truth.control.score"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({f"{SCORE}.visits": [4, 2, 8, 16]}, "list them in order"),
        ({f"{SCORE}.visits": [4]}, "two or more times"),
        ({f"{SCORE}.visits": [1.2, 4, 8, 12]}, "the same digits"),
        ({f"{LAW}.means": [0, 1]}, "each of the 4 visits"),
        ({f"{LAW}.sigma": [1, 1]}, "`sigma` needs one number"),
        ({f"{LAW}.correlation": -0.5}, "not positive definite"),
        ({f"{LAW}.correlation": [[1, 0], [0, 1]]}, "4 rows of 4"),
        ({f"{LAW}.correlation": np.tri(4).tolist()}, "symmetric"),
        ({LAW: 3}, "needs its law by visit"),
        ({"scenarios.H0.experimental": {"score": {"means": [1]}}}, "each of the 4 visits"),
        ({"scenarios.H0.experimental": {"before": 1}}, "the same on all arms"),
        ({"trial.test.endpoint": "before"}, "test another"),
        ({f"{SCORE}.adjust": ["befor"]}, "before"),
        ({f"{SCORE}.adjust": ["before", "before"]}, "listed twice"),
        ({f"{SCORE}.baseline": True}, "a baseline is binary or normal"),
        ({"trial.endpoints.before.baseline": False}, "give it `baseline: true`"),
        ({"trial.endpoints.before.margin": 1}, "never tested"),
        ({SCORE: {"type": "survival", "adjust": ["before"]}}, "stratify the test"),
        ({SCORE: {"type": "normal", "adjust": ["before"], "sigma": 1}}, "estimates it"),
        ({SCORE: {"type": "binary", "adjust": ["before"], "statistic": "wald"}}, "no covariates"),
        (
            {
                "parameters.looks": {
                    "first": {"outcomes": 50, "require": {"of": "before", "z": 0}},
                    "final": {"outcomes": 100},
                }
            },
            "judge another",
        ),
    ],
)
def test_mistakes_are_refused(overrides, message):
    assert message in refusal(spec_for("score", ["before"]), overrides)


def test_an_earlier_look_does_not_see_the_visits_that_follow_a_gap():
    """It is rebuilt with the bound that it had."""
    rng = np.random.default_rng(4)
    _, data = drawn(rng, 120, 4)
    data["score_8"][rng.random(120) < 0.4] = np.nan
    data["entry"] = np.arange(120) / 4
    trial = {"accrual": {"rate": 4}, "test": {"efficacy": {"family": "ld_obf"}}}
    source = spec_for(
        "score", looks={"a": {"time": 28}, "b": {"outcomes": 120}}, arms=1, trial=trial
    )
    then, now = phase23.analyze(source, data, at=28), phase23.analyze(source, data)
    assert now.statistics["look"] == 2
    assert now.cutoffs["upper_by_look"][0] == pytest.approx(then.cutoffs["upper"], abs=1e-9)


def test_an_arm_that_lacks_a_visit_of_the_slope_is_said_to_have_no_comparison():
    _, data = drawn(np.random.default_rng(5), 90, 4)
    data["arm"] = np.arange(90) % 3
    data["score_4"][data["arm"] == 2] = np.nan
    found = phase23.analyze(spec_for("score", contrast="slope"), data, look=1)
    assert [z is None for z in found.statistics["z"]] == [False, True]
    assert "no information on the effect on score for 2" in " ".join(found.warnings)


def test_stage_2_is_planned_as_its_own_patients_are_fitted():
    """Their early visits help a fit of all patients, but without a last visit none of their own."""

    def ending_at(time):
        looks = {"a": {"time": 20, "select": {"by": "score", "best": 1}}, "b": {"time": time}}
        return spec_for("score", looks=looks, trial={"accrual": {"rate": 15}})

    assert "no data on it are expected in stage 2" in refusal(ending_at(35), {})
    # At 38, the visits of stage 2 have the patients of 16, 14, 10 and 2 weeks. The parts of the
    # last visit's variance are those of its regressions on the earlier ones.
    parts = np.linalg.cholesky(0.5 + 0.5 * np.eye(4))[-1] ** 2
    first, second = 20 * 10, 1 / (parts / (15 * np.array([16, 14, 10, 2]))).sum()
    shares = phase23.simulate(ending_at(38), trials=2, jobs=1).derived["stage1_share"]
    assert shares[-1] == pytest.approx(first / (first + second), abs=1e-4)
