"""A small share of the sweep, and whether its frame can tell a fault."""

import math
from dataclasses import replace

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from phase23.results.significance import critical_z, rate_z
from tests.sweep.checks import sweep
from tests.sweep.designs import Settings, swept_designs
from tests.sweep.gaps import failures
from tests.toy import TEXT

SWEPT = [
    pytest.param(settings, id=name, marks=pytest.mark.xdist_group(name))
    for name, settings in swept_designs().items()
]


@pytest.mark.parametrize("settings", SWEPT)
def test_the_first_drawn_specs_pass_every_check(settings):
    gaps = sweep(settings, range(settings.quick)).gaps
    assert gaps
    assert [str(gap) for gap in failures(gaps)] == []


def toy_sweep(truth, invariances=()):
    settings = Settings("toy", lambda rng: yaml.safe_load(TEXT) | {"truth": truth}, invariances)
    swept = sweep(replace(settings, theory_error=0.01), range(1))
    return {gap.check for gap in failures(swept.gaps)}, swept.warned


def test_the_frame_finds_a_wrong_theory_unless_the_design_warns_of_it(toy):
    assert toy_sweep({}) == (set(), 0)
    assert toy_sweep({"drift": 0.4}) == ({"tuned and theory"}, 0)
    assert toy_sweep({"drift": 0.4, "skewed": True}) == (set(), 1)
    assert toy_sweep({"drift": "much"}) == ({"a valid spec"}, 0)


def test_the_frame_finds_a_broken_invariance(toy):
    def holds(case):
        doubled = {"parameters.n1": 160, "parameters.n": 520, "scenarios.H1.effect": 0.125}
        case.same_results(case.changed(doubled), scale={"patients": 4})

    def breaks(case):
        case.same_results(case.changed({"parameters.n": 131}))

    assert toy_sweep({}, [holds, breaks]) == ({"breaks"}, 0)


@given(st.integers(0, 300), st.integers(1, 499))
def test_the_z_of_two_rates_is_the_root_of_the_g_statistic(first, second):
    table = [[first, 300 - first], [second, 500 - second]]
    g = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    assert rate_z((first / 300, 300), (second / 500, 500)) ** 2 == pytest.approx(g, abs=1e-8)


@pytest.mark.parametrize("rate", [0.0005, 0.01, 0.3])
def test_a_sound_rate_rarely_passes_the_limit_even_if_it_is_seldom_seen(rate):
    limit, trials = critical_z(100), 400
    counts = [
        k for k in range(trials + 1) if rate_z((k / trials, trials), (rate, math.inf)) > limit
    ]
    assert stats.binom.pmf(counts, trials, rate).sum() < 2 * 0.001 / 100
