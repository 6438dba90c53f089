"""Ordinal endpoints, Wilcoxon's and Wald's tests and the risk ratio on real data, beside R."""

import numpy as np
import pytest
from scipy import stats

import phase23
from tests.seamless_cases import at_fractions, spec
from tests.support import cases, design

R = cases("ranks_and_rates")
Q = stats.norm.ppf(0.975)
SCALES = {"ordinal": "odds_ratio", "normal": "difference", "binary": "risk_ratio"}


def of_kinds(*kinds):
    return pytest.mark.parametrize(
        "case", [one for one in R if one["kind"] in kinds], ids=lambda one: one["id"]
    )


def near(value):
    return pytest.approx(value, rel=1e-5, abs=1e-6)


@pytest.fixture
def analyze(tmp_path):
    """One look at all the patients, unless there are others."""

    def run(endpoint, columns, allocation=1, looks=None, test=None, **options):
        path, rows = tmp_path / "trial.csv", zip(*columns.values(), strict=True)
        path.write_text("\n".join(",".join(map(str, row)) for row in (columns, *rows)))
        levels = endpoint.get("levels", 2)
        levels = levels if isinstance(levels, int) else len(levels)
        control = {"y": [1 / levels] * levels if endpoint["type"] == "ordinal" else 0.5}
        looks = looks or {"final": {"outcomes": len(next(iter(columns.values())))}}
        truth = {"control": control}
        source = spec(1, {"y": endpoint}, looks, {"H0": {}}, test, truth, allocation=allocation)
        strata = "site" if len(set(columns.get("site", ()))) > 1 else None
        return phase23.analyze(source, path, strata=strata, **options)

    return run


def keys_of(case, **more):
    own = {"normal": {"statistic": "wilcoxon"}, "binary": {"scale": "ratio"}}
    return {"type": case["kind"], **own.get(case["kind"], {"levels": case.get("levels")})} | more


def two_groups(control, arm):
    return {"arm": [0] * len(control) + [1] * len(arm), "y": [*control, *arm]}


@of_kinds(*SCALES)
@pytest.mark.parametrize(("benefit", "sign"), [("higher", 1), ("lower", -1)])
def test_tests_and_estimates_are_those_of_r(analyze, case, benefit, sign):
    for margin, z in ((None, case["z"]), (case["margin"], case["z_at_margin"])):
        keys = keys_of(case, benefit=benefit, margin=margin)
        found = analyze(keys, case["data"], case["allocation"]).statistics
        assert found["z"] == near([sign * z])
        assert found[SCALES[case["kind"]]] == near([case["estimate"]])
        assert found["naive_interval"] == near(case["interval"])
        assert found["interval"] == near(case["interval"])


@of_kinds("ordinal", "normal")
def test_a_stage_ranks_only_its_own_patients(analyze, case):
    size = len(case["data"]["y"])
    looks = {"first": {"outcomes": size // 3}, "final": {"outcomes": size}}
    test = {"method": "combination", "stage1_share": 0.4}
    data = case["data"] | {"stage": [1] * (size // 3) + [2] * (size - size // 3)}
    found = analyze(keys_of(case), data, case["allocation"], looks, test).statistics
    assert found["statistic"] == near([np.sqrt([0.4, 0.6]) @ case["stage_z"]])


@of_kinds("binary")
@pytest.mark.parametrize(("scale", "margin"), [("difference", 0.1), ("ratio", 1.25)])
def test_walds_tests_are_those_of_r(analyze, case, scale, margin):
    (estimate, se), link = case["wald"][scale], np.log if scale == "ratio" else np.asarray
    keys = keys_of(case, scale=scale, statistic="wald", benefit="lower", margin=margin)
    found = analyze(keys, case["data"], case["allocation"]).statistics
    assert found["z"] == near([(link(margin) - estimate) / se])
    assert link(found["interval"]) == near([estimate - Q * se, estimate + Q * se])


@of_kinds("size")
def test_sizes_on_the_ratio_are_those_of_rpact(case):
    benefit = "higher" if case["arm"] > case["margin"] * case["control"] else "lower"
    source = spec(
        1,
        {"y": {"type": "binary", "scale": "ratio", "margin": case["margin"], "benefit": benefit}},
        at_fractions(0.5),
        {"H1": {"experimental": {"y": case["arm"]}}},
        {"efficacy": {"family": "ld_obf"}},
        {"control": {"y": case["control"]}},
        allocation=case["allocation"],
        beta=0.15,
        sized_for="H1",
    )
    assert design(source).size.required == pytest.approx(case["patients"], rel=1e-4)


# Degenerate data


def test_two_levels_give_the_plain_odds_ratio_and_haldanes_if_a_cell_is_empty(analyze):
    for cells in ((12, 8, 5, 15), (12, 8, 0, 20)):
        low0, high0, low1, high1 = cells
        data = two_groups([1] * low0 + [3] * high0, [1] * low1 + [3] * high1)
        found = analyze({"type": "ordinal", "levels": 3}, data)
        a, b, c, d = table = np.array(cells) + (0 if low1 else 0.5)
        limits = a * d / (b * c) * np.exp(np.array([-Q, Q]) * np.sqrt((1 / table).sum()))
        assert found.statistics["naive_interval"] == near(limits.tolist())
        assert any("no finite estimate" in one for one in found.warnings) == (not low1)


@pytest.mark.parametrize(
    "endpoint",
    [
        {"type": "ordinal", "levels": 3},
        {"type": "ordinal", "levels": 3, "margin": 0.1},
        {"type": "normal", "statistic": "wilcoxon"},
        {"type": "binary", "scale": "ratio", "benefit": "lower", "margin": 9},
    ],
)
def test_equal_outcomes_hold_no_information(analyze, endpoint):
    value = 0 if endpoint["type"] == "binary" else 2
    found = analyze(endpoint, two_groups([value] * 30, [value] * 30))
    assert (found.decision, found.statistics["z"]) == ("futility", [None])


def test_too_few_ranks_bound_no_interval(analyze):
    """Of two patients a group, Z is at most 2 / sqrt(5 / 3)."""
    endpoint = {"type": "normal", "statistic": "wilcoxon"}
    found = analyze(endpoint, two_groups([1, 2], [3, 7])).statistics
    assert found["z"] == near([2 / np.sqrt(5 / 3)])
    assert (found["estimate"], found["interval"]) == (3.5, [None, None])


def test_values_that_differ_by_just_the_margin_are_tied(analyze):
    endpoint = {"type": "normal", "statistic": "wilcoxon", "margin": 0.1}
    found = analyze(endpoint, two_groups([0.2, 0.7] * 6, [0.3, 0.8] * 6))
    assert found.statistics["z"] == [0]


@pytest.mark.parametrize("statistic", ["score", "wald"])
def test_a_ratio_of_0_is_tested_as_it_is_and_estimated_with_half_a_response(analyze, statistic):
    endpoint = {"type": "binary", "scale": "ratio", "benefit": "lower", "statistic": statistic}
    found = analyze(endpoint, two_groups([1] * 10 + [0] * 40, [0] * 50))
    pearson = stats.chi2_contingency([[10, 40], [0, 50]], correction=False).statistic
    assert found.statistics["z"] == near([pearson**0.5])
    assert found.statistics["estimate"] == near(0.5 / 10.5)
    assert any("0 or infinite" in one for one in found.warnings)


def test_without_a_variance_walds_test_is_the_score_test(analyze):
    """With no response, the likeliest rates on the margin are 0.05 and 0."""
    endpoint = {"type": "binary", "statistic": "wald", "margin": -0.05}
    found = analyze(endpoint, two_groups([0] * 20, [0] * 20))
    assert found.statistics["z"] == near([0.05 / np.sqrt(0.05 * 0.95 / 20)])


# Files

GRADES = ["none", "mild", "very severe"]
PLACES = two_groups([0, 1, 1, 2, 0, 0], [2, 2, 1, 0, 1, 2])
PLAIN_Z = stats.norm.isf(
    stats.mannwhitneyu(
        PLACES["y"][6:], PLACES["y"][:6], False, "greater", method="asymptotic"
    ).pvalue
)


@pytest.mark.parametrize(
    ("levels", "written"),
    [
        (3, ["1", "2.0", "03"]),
        (GRADES, ["None", "MILD", "very  severe"]),
        (GRADES, [1, 2, 3]),
        ([0, 1, 2], [0, 1, 2]),
        ([-1, 1, "2+"], [-1, 1, "2+"]),
    ],
)
def test_levels_are_read_by_name_or_number(analyze, levels, written):
    data = PLACES | {"y": [written[place] for place in PLACES["y"]]}
    assert analyze({"type": "ordinal", "levels": levels}, data).statistics["z"] == near([PLAIN_Z])


@pytest.mark.parametrize("levels", [[0, 1, 2], GRADES])
def test_adam_gives_the_column_that_has_the_levels(analyze, levels):
    rows = {"USUBJID": range(12), "arm": PLACES["arm"], "PARAMCD": ["Y"] * 12, "AVAL": PLACES["y"]}
    rows["AVALC"] = [GRADES[place] for place in PLACES["y"]]
    assert analyze({"type": "ordinal", "levels": levels}, rows).statistics["z"] == near([PLAIN_Z])


@pytest.mark.parametrize("levels", [3, GRADES, [1, 2, "3+"]])
def test_numbers_from_0_are_not_taken_for_those_from_1(analyze, levels):
    with pytest.raises(phase23.InputError, match="list them so under the spec's `levels`"):
        analyze({"type": "ordinal", "levels": levels}, PLACES)
