"""Stratified tests and estimates where a stratum has only a few patients."""

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.trial.endpoints import Binary, Normal
from tests.designs import stallard_specs as stallard
from tests.support import DATA, SIGMAS

PAIRS = DATA / "frequentist" / "pairs.yaml", DATA / "frequentist" / "pairs.csv"


def two_arms(trial, count, truth):
    return {
        "format": 1,
        "design": "group_sequential",
        "trial": {"alpha": 0.025, **trial},
        "parameters": {"timing": [count]},
        "scenarios": {"H0": truth},
    }


def test_rates_in_pairs_have_mantel_and_haenszels_variance():
    """R's mantelhaen.test(correct = FALSE) gives X² = 2, as McNemar's (12 - 6)² / 18 does."""
    found = phase23.analyze(*PAIRS, strata=["site"])
    assert found.statistics["z"] == pytest.approx(2**0.5)
    assert found.decision == "futility"


def stratified(endpoint, sizes, draw, strata=150, trials=4000):
    """Trials whose strata each have these groups. `draw` gives a group's values."""
    groups = [draw(group, (size, strata, trials)) for group, size in enumerate(sizes)]
    sums = [[(values**power).sum(axis=0) for values in groups] for power in range(3)]
    return endpoint.statistic(endpoint, np.array(sums, float).swapaxes(1, 2))


@pytest.mark.parametrize("sizes", [(1, 1), (2, 2), (1, 3)])
@pytest.mark.parametrize("margin", [0, -0.1])
def test_rates_in_small_strata_keep_their_level(sizes, margin):
    rng = np.random.default_rng(1)
    rates = rng.uniform(0.2, 0.8, (150, 1))
    found = stratified(
        Binary("y", 1, margin=margin),
        sizes,
        lambda group, shape: rng.random(shape) < rates + margin * group,
    )
    error, allowed = (found.z > 1.959964).mean(), SIGMAS * (0.025 * 0.975 / 4000) ** 0.5
    assert error < 0.025 + allowed
    assert margin or error > 0.025 - allowed


@pytest.mark.parametrize("sizes", [(1, 1), (2, 2), (1, 3)])
def test_means_in_small_strata_have_a_standard_normal_z(sizes):
    rng = np.random.default_rng(2)
    sites = rng.normal(0, 5, (4, 1))
    found = stratified(
        Normal("y", -1, margin=0.5),
        sizes,
        lambda group, shape: rng.normal(sites + 0.5 * group, 2, shape),
        strata=4,
    )
    assert stats.kstest(found.z[0], "norm").pvalue > 1e-4


def test_means_in_sparse_strata_get_the_t_test_of_the_additive_model():
    """Against least squares, with strata of all sizes, some of which have one arm."""
    rng = np.random.default_rng(3)
    site, arm = rng.integers(0, 25, 60), np.arange(60) % 2
    value = rng.normal(site + 0.5 * arm)
    model = np.column_stack([arm, site[:, None] == np.unique(site)])
    (difference, *_), (squares,), *_ = np.linalg.lstsq(model, value)
    df = len(value) - model.shape[1]
    t = difference / np.sqrt(squares / df * np.linalg.inv(model.T @ model)[0, 0])
    spec = two_arms({"endpoint": "normal", "benefit": "higher"}, 60, {"mean_difference": 0})
    found = stallard.analyze(spec, {"arm": arm, "value": value, "site": site}, strata=["site"])
    assert found.statistics["difference"] == pytest.approx(difference)
    assert found.statistics["p_value"] == pytest.approx(stats.t.sf(t, df))


def test_a_selection_within_matched_sets_uses_the_paired_t_test():
    rng = np.random.default_rng(4)
    site, arm = np.divmod(np.arange(60), 3)
    value = rng.normal(site + 0.3 * arm)
    spec = stallard.document({"arms": 2, "variance": "estimated"}, [20, 60])
    columns = {"arm": arm, "value": value, "site": site}
    found = stallard.analyze(spec, columns, look=1, strata=["site"])
    paired = [stats.ttest_rel(value[k::3], value[::3], alternative="greater") for k in (1, 2)]
    assert stats.norm.sf(found.statistics["z"]) == pytest.approx([one.pvalue for one in paired])

    spec = stallard.document({"arms": 2, "variance": "estimated", "rho": 0.5}, [15, 60], 20)
    columns |= {"short_term": rng.normal(value), "value": np.where(site < 15, value, np.nan)}
    with pytest.raises(phase23.InputError, match="fewer or coarser"):
        stallard.analyze(spec, columns, look=1, strata=["site"])


def test_a_hazard_ratio_in_pairs_counts_only_the_first_event_of_each():
    """Cox's estimate is then the odds that the arm's patient is first: 45 to 55 here."""
    site, arm = np.divmod(np.arange(200), 2)
    time = 1 + site + 0.5 * (arm == (site >= 45))
    columns = {"arm": arm, "time": time, "event": np.ones(200, int), "site": site}
    spec = two_arms({"accrual": {"rate": 9, "max_patients": 200}}, 200, {"median_control": 6})
    found = stallard.analyze(spec, columns, strata=["site"]).statistics
    wald = 45 / 55 * np.exp(np.array([-1.96, 1.96]) * np.sqrt(1 / 45 + 1 / 55))
    assert found["estimate"] == pytest.approx(45 / 55, rel=0.01)
    assert found["interval"] == pytest.approx(wald, rel=0.01)
