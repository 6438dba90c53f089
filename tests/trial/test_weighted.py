"""The weighted log-rank tests, MaxCombo and the restricted mean: on a file, and in a plan."""

import csv
import math

import numpy as np
import pytest
from scipy import integrate, stats

import phase23
from phase23.stats.largest_normal import tail_of_largest
from tests.support import DATA, agrees, cases, design, refusal
from tests.weighted_cases import COMBO, LATE, MODEST, POCOCK, RMST, SELECTION, TWO_LOOKS, trial

pytestmark = pytest.mark.xdist_group("trial")
AT_ONCE = {"accrual": {"rate": 1e6}}


def simulated(source, trials=4000):
    return phase23.simulate(source, trials=trials, jobs=1).scenarios["H0"].metrics


# Beside R

with (DATA / "weighted_tests.csv").open() as file:
    ROWS = list(csv.DictReader(file))
IN_R = {
    "rho_1": {"fleming_harrington": [1, 0]},
    "gamma_1": LATE,
    "fractional": {"fleming_harrington": [0.5, 2]},
    "modest": MODEST,
    "max_2": COMBO,
    "max_3": {"max_combo": [[0, 0], [0, 1], [1, 0]]},
    "max_4": {"max_combo": [[0, 0], [0, 1], [1, 0], [1, 1]]},
    "rmst_18.z": {"rmst": 18},
    "rmst_60.z": {"rmst": 60},
}
by_case = pytest.mark.parametrize(
    "case", cases("weighted_tests"), ids=lambda case: f"{case['times']} {case['stratified']}"
)


def analysed(case, statistic, arms=("low", "high"), **keys):
    rows = [row for row in ROWS if row["arm"] in ("control", *arms)]
    names = {"arm": "arm", "risk": "risk", "os": case["times"], "os_event": "status"}
    data = {name: [row[column] for row in rows] for name, column in names.items()}
    final = {"final": {"events": data["os_event"].count("1")}}
    source = trial(statistic, final, keys=keys, arms=list(arms))
    return phase23.analyze(source, data, strata=["risk"] if case["stratified"] else None)


@by_case
def test_the_statistics_are_those_of_r(case):
    for name, statistic in IN_R.items():
        assert analysed(case, statistic).statistics["z"] == pytest.approx(case[name], abs=1e-5)
    on_a_margin = analysed(case, MODEST, margin=1.3).statistics["z"]
    assert on_a_margin == pytest.approx(case["modest_margin"], abs=1e-5)


@by_case
def test_a_weighted_test_reports_coxs_interval_and_says_so(case):
    found = analysed(case, LATE, ["high"])
    estimates = [found.statistics["estimate"], *found.statistics["interval"]]
    cox = [case[f"cox.{key}"][1] for key in ("ratio", "low", "high")]
    assert estimates == pytest.approx(cox, abs=1e-5)
    assert found.statistics["adjusted_p_value"] == pytest.approx(stats.norm.sf(case["gamma_1"][1]))
    assert "intervals are Cox's" in str(found)
    assert "whose survival never is" in " ".join(found.notes)


@by_case
@pytest.mark.parametrize("horizon", [18, 60])
def test_a_horizon_falls_back_to_the_shorter_follow_up(case, horizon):
    found = analysed(case, {"rmst": horizon})
    for key in ("difference", "horizon"):
        assert found.statistics[key] == pytest.approx(case[f"rmst_{horizon}.{key}"], abs=1e-5)
    assert any("falls back" in one for one in found.warnings) == (horizon == 60)


def test_a_margin_is_a_difference_in_time_and_a_shorter_time_can_be_the_benefit():
    case = cases("weighted_tests")[0]
    difference, z = (np.array(case[f"rmst_18.{key}"]) for key in ("difference", "z"))
    found = analysed(case, {"rmst": 18}, margin=1.5, benefit="shorter").statistics["z"]
    assert found == pytest.approx((1.5 - difference) / (difference / z), abs=1e-5)


def test_the_largest_normal_has_the_law_of_one_with_a_common_factor():
    """With correlations λᵢ λⱼ, the normals are independent given the factor."""
    rng = np.random.default_rng(3)
    for size, z in zip([2, 3, 4] * 3, rng.uniform(-2, 5, 9), strict=True):
        loadings = rng.uniform(0.3, 0.999, size)

        def beyond(factor, loadings=loadings, z=z):
            below = stats.norm.logcdf((z - loadings * factor) / np.sqrt(1 - loadings**2))
            return -math.expm1(below.sum()) * math.exp(-(factor**2) / 2) / math.sqrt(2 * math.pi)

        correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        expected = integrate.quad(beyond, -10, 10, points=[z], epsabs=1e-14)[0]
        assert tail_of_largest(np.array([z]), correlation[None]) == pytest.approx(expected, 1e-6)


# Information


def test_planned_information_is_the_integral_of_the_squared_weight():
    """All enter at once, so 100 and 200 events of 250 come at F = 0.4 and 0.8."""
    late = design(trial(LATE, TWO_LOOKS, POCOCK, **AT_ONCE)).derived()
    assert late["information_share"] == pytest.approx([1 / 8, 1], abs=2e-4)  # ∫ F² dF
    first = 0.025 * math.log(1 + (math.e - 1) / 8)
    assert late["upper"][0] == pytest.approx(stats.norm.isf(first), abs=1e-3)
    pair = stats.multivariate_normal(cov=[[1, 8**-0.5], [8**-0.5, 1]], abseps=1e-8)
    assert 1 - pair.cdf(late["upper"]) == pytest.approx(0.025, abs=2e-5)
    modest = design(trial(MODEST, TWO_LOOKS, POCOCK, **AT_ONCE)).derived()
    assert modest["information_share"][0] == pytest.approx((1 / 0.6 - 1) / (1 + 4 * 0.3), abs=2e-4)


def test_an_analysis_takes_the_correlation_from_the_variances_that_it_sees():
    """It was planned for slow accrual. All enter at once, and the arms die in turn."""
    place = np.arange(250)
    data = {"arm": place % 2, "entry": 0 * place, "os": np.minimum(place + 1, 200.5) / 8}
    data["os_event"] = 1 * (place < 200)
    source = trial(LATE, TWO_LOOKS, POCOCK, accrual={"rate": 4})
    assert design(source).derived()["information_share"][0] > 0.2
    upper = phase23.analyze(source, data, look=2).cutoffs["upper_by_look"]
    pair = stats.multivariate_normal(cov=[[1, 8**-0.5], [8**-0.5, 1]], abseps=1e-8)
    assert 1 - pair.cdf(upper) == pytest.approx(0.025, abs=2e-5)


def test_a_look_whose_horizon_fell_back_counts_as_all_but_independent():
    """Accrual was planned to be slow enough for look 1 to reach the horizon. By Slepian's
    inequality, the bounds of independent looks hold at any positive correlation."""
    place = np.arange(250)
    data = {"arm": place % 2, "entry": 0 * place, "os": np.minimum(place + 1, 200.5) / 12}
    data["os_event"] = 1 * (place < 200)
    found = phase23.analyze(trial(RMST, TWO_LOOKS, POCOCK, accrual={"rate": 8}), data, look=2)
    spent = 1 - stats.norm.cdf(found.cutoffs["upper_by_look"]).prod()
    assert spent == pytest.approx(0.025, abs=5e-5)
    assert any("`interim` the horizon of os falls back" in one for one in found.warnings)


def test_conditional_power_follows_the_weights_that_are_to_come():
    """Between F = 0.4 and 0.8 the score gains 250 / 4 × ∫ F² dF in variance, and θ ∫ F dF."""
    place = np.arange(250)
    data = {"arm": place % 2, "entry": 0 * place, "os": np.minimum(place + 1, 100.5) / 8}
    data["os_event"] = 1 * (place < 100)
    source = trial(LATE, TWO_LOOKS, sized_for="H1", **AT_ONCE)
    source["scenarios"]["H1"] = {"experimental": {"os": 0.6}}
    found = phase23.analyze(source, data).statistics
    now, last = (62.5 * share**3 / 3 for share in (0.4, 0.8))
    mean = found["z"][0] * now**0.5 - math.log(0.6) * 62.5 * (0.8**2 - 0.4**2) / 2
    power = stats.norm.sf(1.96 * last**0.5, mean, (last - now) ** 0.5)
    assert found["conditional_power_alternative"] == pytest.approx([power], abs=2e-3)


@pytest.mark.parametrize("statistic", [LATE, COMBO, {"rmst": 6}], ids=str)
def test_a_selection_keeps_the_level(statistic):
    source = trial(statistic, SELECTION, arms=2, accrual={"rate": 8}, patients=300)
    assert agrees(simulated(source)["reject"], 0.025)


# The restricted mean's truth


def test_the_true_effect_is_the_difference_in_restricted_means():
    def mean(hazard):
        return -math.expm1(-12 * hazard) / hazard

    source, hazard = trial(RMST, truth={"experimental": {"os": 0.6}}), math.log(2) / 12
    plan = design(source).plan
    effect = plan.scenario(plan.truths[0]).effects("os").values
    assert effect == pytest.approx([mean(0.6 * hazard) - mean(hazard)], abs=1e-9)
    found = simulated(source, 2000)
    assert agrees(found["bias"], 0)
    assert agrees(found["coverage"], 0.95)


def test_a_partial_null_lies_on_the_margin():
    one = design(trial(RMST, keys={"margin": -1}))
    (null,) = one.partial_nulls(one.spec.scenarios["H0"]).values()
    hazard = math.log(2) / 12 * np.array([1, *null.experimental["os"]])
    assert np.diff(-np.expm1(-12 * hazard) / hazard) == pytest.approx([-1])


def test_the_result_says_how_often_the_horizon_falls_back():
    """All enter at once. It is reached only if each group of 125 has a survivor."""
    source = trial({"rmst": 84}, {"final": {"time": 90}}, **AT_ONCE)
    assert agrees(simulated(source, 1000)["short_horizon"], 1 - (1 - (1 - 2**-7) ** 125) ** 2)
    assert design(source).error_control().level is None


# What is claimed, and what is refused


@pytest.mark.parametrize(
    ("statistic", "level"),
    [(LATE, None), (COMBO, None), (IN_R["rho_1"], 0.025), (MODEST, 0.025), (RMST, 0.025)],
    ids=str,
)
def test_no_level_is_claimed_where_harm_can_pass_for_a_benefit(statistic, level):
    one = design(trial(statistic))
    assert one.error_control().level == level
    assert any("survival never is" in words for words in one.caveats("simulation")) == (
        level is None
    )
    assert "exact" not in one.methods


@pytest.mark.parametrize("statistic", [MODEST, {"rmst": 3}], ids=str)
def test_no_level_is_claimed_on_few_events_or_in_unequal_groups(statistic):
    for source in trial(statistic, {"final": {"events": 30}}), trial(statistic, allocation=2):
        assert "near enough to normal" in design(source).error_control().reason


@pytest.mark.parametrize(("later", "is_null"), [(0.75, True), (0.7, False)])
def test_the_null_hypothesis_is_that_survival_is_never_better(later, is_null):
    """The cumulative hazards meet at 14, since 2.5 × 2 + 0.75 × 12 = 14."""
    harm = {"experimental": {"os": {"hazard_ratio": [2.5, later, 1], "changes": [2, 14]}}}
    one = design(trial(MODEST, truth=harm))
    assert one.true_nulls(one.spec.scenarios["H0"]) == [is_null]


GATE = {"gate": {"events": 100, "require": {"conditional_power": 0.2}}, "final": {"events": 200}}
BINDING = {"futility": {"hazard_ratio": [1], "binding": True}}


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (trial("modest"), "as in {modest: 12}"),
        (trial({"modst": 12}), "Did you mean 'modest'"),
        (trial(MODEST | RMST), "name one statistic"),
        (trial({"fleming_harrington": [0, -1]}), "at least 0 and at most 5"),
        (trial({"max_combo": [[0, 1]]}), "at least 2"),
        (trial({"max_combo": [[0, 1], [0, 1]]}), "each test once"),
        (trial(RMST, keys={"type": "normal"}), "of type survival"),
        (trial(RMST, keys={"margin": -12}), "shorter than the horizon"),
        (trial(COMBO, TWO_LOOKS, POCOCK), "Test it once"),
        (trial({"rmst": 24}, TWO_LOOKS, POCOCK), "likely to at look `interim`"),
        (trial(COMBO, TWO_LOOKS, {"futility": {"z": [0], "binding": True}}), "does not bind"),
        (trial(MODEST, TWO_LOOKS, BINDING), "binding: false"),
        (trial(RMST, GATE), "no conditional power"),
        (trial(MODEST, {"final": {}}, beta=0.2, sized_for="H0"), "normal theory does not cover"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_made_valid_is_refused(source, words):
    assert words in refusal(source, {})


@pytest.mark.parametrize(("margin", "ratio", "has_neighbours"), [(0, None, True), (-2, 1.5, False)])
def test_the_neighbours_of_a_restricted_means_null_are_null(margin, ratio, has_neighbours):
    """At a ratio of 1.5, a median of 12 loses 2.08 of 18 months, and one of 15 only 1.94."""
    endpoint = {"type": "survival", "statistic": {"rmst": 18}, "margin": margin}
    truth = {"control": {"os": {"median": 12}}, "experimental": {"os": ratio} if ratio else {}}
    found = design("delayed_effect", {"trial.endpoints.os": endpoint, "scenarios.H0": truth})
    null = found.spec.scenarios["H0"]
    assert found.true_nulls(null) == [True]
    assert bool(found.nearby_nulls(null)) == has_neighbours
