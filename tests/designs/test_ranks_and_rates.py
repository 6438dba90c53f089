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
