"""Comparisons on made-up data, against scipy and against likelihoods maximized plainly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from phase23.stats.rates import restricted_rates
from phase23.trial.endpoints import Binary, Normal, TimeToEvent
from phase23.trial.endpoints.law import Course
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import Patients
from phase23.trial.samplers.strata import Strata

pytestmark = pytest.mark.xdist_group("trial")
SEEDS = st.integers(0, 10_000)


def snapshot(endpoint, group, value, observed=None, entry=None, at=np.inf, stratum=None):
    def row(values, kind):
        return np.array(values, kind).reshape(1, -1)

    observed = np.ones(len(group)) if observed is None else observed
    course = Course(row(value, float), row(observed, bool))
    patients = Patients(
        max(group),
        {endpoint.name: endpoint},
        row(np.zeros(len(group)) if entry is None else entry, float),
        row(group, np.int64),
        {endpoint.name: course},
        strata=None if stratum is None else Strata(row(stratum, np.int32), max(stratum) + 1),
    )
    return PatientSnapshot.of(patients, at)


def tied_survival(seed, groups=3, size=90):
    rng = np.random.default_rng(seed)
    return np.arange(size) % groups, rng.integers(0, 12, size) * 1.0, rng.random(size) < 0.7, rng


@given(SEEDS)
def test_each_arms_logrank_at_a_cut_is_scipys(seed):
    group, time, event, rng = tied_survival(seed)
    entry = np.sort(rng.integers(0, 12, len(time)))
    found = snapshot(TimeToEvent("time", -1), group, time, event, entry, 10).compare("time")
    follow_up, seen = np.minimum(time, 10 - entry), event & (entry + time <= 10)
    samples = [
        stats.CensoredData.right_censored(follow_up[rows], ~seen[rows])
        for rows in ((group == each) & (entry <= 10) for each in range(3))
    ]
    expected = [stats.logrank(samples[0], arm).statistic for arm in samples[1:]]
    assert found.z[:, 0] == pytest.approx(expected, abs=1e-9)


@given(SEEDS, st.sampled_from([0.1, 1, 10]), st.sampled_from([0, 1e-3, 1]))
def test_the_logrank_at_a_count_of_events_is_scipys_however_the_times_lie(seed, shape, accrual):
    rng, count = np.random.default_rng(seed), 20 + seed % 50
    entry, time = np.sort(accrual * rng.uniform(-1, 1, 200)), rng.weibull(shape, 200)
    group, event = np.arange(200) % 3, rng.random(200) < 0.8
    now = snapshot(TimeToEvent("time", -1), group, time, event, entry)
    pair, groups = group != 1, np.array([[True], [False], [True]])
    at = now.patients.date_of("time", np.array([count]), groups)
    assert at == np.sort((entry + time)[event & pair])[count - 1]
    assert now.patients.date_of("time", np.array([(event & pair).sum() + 1]), groups) == np.inf
    is_over = entry + time <= at
    follow_up, seen = np.where(is_over, time, at - entry), event & is_over
    samples = [
        stats.CensoredData.right_censored(follow_up[rows], ~seen[rows])
        for rows in ((group == each) & (entry <= at) for each in (0, 2))
    ]
    found = now.with_state(at=at, arms=groups[1:]).compare("time")
    assert found.z[1, 0] == pytest.approx(stats.logrank(*samples).statistic, abs=1e-9)


@pytest.mark.parametrize(
    ("event", "group", "at"),
    [([0, 0], [0, 1], 9), ([1, 1], [1, 1], 9), ([0, 1], [0, 1], 9), ([1, 1], [0, 1], -1)],
)
def test_survival_data_with_no_information_give_a_z_of_zero(event, group, at):
    assert snapshot(TimeToEvent("time", -1), group, [1, 2], event, at=at).compare("time").z == 0


def log_partial_likelihood(beta, group, time, event, stratum, efron):
    risk, total = np.exp(beta * group), 0.0
    for level, now in set(zip(stratum[event], time[event], strict=True)):
        tied, at_risk = (
            event & (time == now) & (stratum == level),
            (time >= now) & (stratum == level),
        )
        gone = efron * np.arange(tied.sum()) / tied.sum() * risk[tied].sum()
        total += beta * group[tied].sum() - np.log(risk[at_risk].sum() - gone).sum()
    return total


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("seed", range(3))
def test_the_stratified_hazard_ratio_maximizes_the_partial_likelihood(seed, ties):
    group, time, event, rng = tied_survival(seed, groups=2)
    stratum, margin = rng.integers(0, 3, len(time)), 1.3
    endpoint = TimeToEvent("time", -1, margin=margin)
    now = snapshot(endpoint, group, time, event, stratum=stratum)
    found = now.with_state(ties=ties).compare("time")

    def likelihood(beta, efron=ties == "efron"):
        return log_partial_likelihood(beta, group, time, event, stratum, efron)

    best = optimize.minimize_scalar(lambda beta: -likelihood(beta), tol=1e-10).x
    assert found.estimate.item() == pytest.approx(np.exp(best), rel=1e-6)
    below, at, above = (likelihood(np.log(margin) + step, False) for step in (-1e-3, 0, 1e-3))
    score_test = -(above - below) / 2 / np.sqrt(2 * at - above - below)
    assert found.z.item() == pytest.approx(score_test, abs=1e-5)


@given(SEEDS, st.sampled_from([1, -1]))
def test_an_estimated_variance_gives_the_p_value_of_the_t_test(seed, sign):
    group, value = np.arange(17) % 2, np.random.default_rng(seed).normal(50, 3, 17)
    found = snapshot(Normal("y", sign, margin=-0.5), group, value).compare("y")
    side = "greater" if sign > 0 else "less"
    test = stats.ttest_ind(value[group == 1] + 0.5, value[group == 0], alternative=side)
    assert stats.norm.sf(found.z.item()) == pytest.approx(test.pvalue, rel=1e-8)


@pytest.mark.parametrize(("margin", "z"), [(None, 2.070197), (-0.02, 2.225796), (0.02, 1.915403)])
def test_rates_with_a_margin_give_the_values_in_gsdesigns_vignette(margin, z):
    value = [1] * 10 + [0] * 20 + [1] * 18 + [0] * 12
    found = snapshot(Binary("y", 1, margin=margin), [0] * 30 + [1] * 30, value)
    assert found.compare("y").z.item() == pytest.approx(z, abs=1e-6)


def test_the_score_interval_of_no_responses_has_its_closed_form():
    """With none in n on each arm, the restricted rates are 0 and δ, so δ = z² / (n + z²)."""
    found = snapshot(Binary("y", 1), np.arange(80) % 2, np.zeros(80)).compare("y")
    assert found.z.item() == 0
    assert found.limit(-1.96).item() == pytest.approx(1.96**2 / (40 + 1.96**2), abs=1e-7)


@given(st.integers(0, 9), st.integers(0, 14), st.floats(-0.9, 0.9))
def test_restricted_rates_maximize_the_likelihood(control, treated, difference):
    def likelihood(rate):
        rates = np.clip([rate, rate + difference], 1e-15, 1 - 1e-15)
        return stats.binom.logpmf(control, 9, rates[0]) + stats.binom.logpmf(treated, 14, rates[1])

    found, _ = restricted_rates(np.array(control / 9), np.array(treated / 14), 9 / 14, difference)
    grid = np.linspace(max(0, -difference), min(1, 1 - difference), 500)
    assert likelihood(found) >= likelihood(grid).max() - 1e-6
