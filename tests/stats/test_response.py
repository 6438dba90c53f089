import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import betaln

from phase23.stats.response import (
    BetaMixture,
    PointMasses,
    every_sample,
    exchangeable,
    forecast,
    hindcast,
    mean_and_sd,
    one_sample,
    superiority,
)

UNIFORM = BetaMixture((1,), (1,))
MIXTURE = BetaMixture((1, 12), (3, 4), tuple(np.log([0.3, 0.7])))
POINTS = PointMasses((0.2, 0.5, 0.75), tuple(np.log([0.2, 0.3, 0.5])))
shapes = st.floats(0.001, 500)


def test_forecasts_are_scipys_binomial_and_beta_binomial():
    sample, further = one_sample(10, 3), np.arange(16)
    beta = forecast(BetaMixture((0.5,), (2,)), sample, 25)[0]
    assert beta[3:19] == pytest.approx(stats.betabinom.pmf(further, 15, 3.5, 9))
    for rate in (0.0, 0.3, 1.0):
        assert forecast(rate, sample, 25)[0, 3:19] == pytest.approx(
            stats.binom.pmf(further, 15, rate)
        )


def test_a_hindcast_is_scipys_hypergeometric():
    expected = stats.hypergeom.pmf(np.arange(11)[:, None], 25, np.arange(26), 10)
    assert hindcast(every_sample(10), 25) == pytest.approx(expected)


def test_a_mixtures_moments_and_superiority_match_adaptive_quadrature():
    def integral(weight):
        def density(r):
            prior = 0.3 * stats.beta.pdf(r, 1, 3) + 0.7 * stats.beta.pdf(r, 12, 4)
            return prior * r**4 * (1 - r) ** 6

        return (
            integrate.quad(lambda r: weight(r) * density(r), 0, 1)[0]
            / integrate.quad(density, 0, 1)[0]
        )

    mean, sd = mean_and_sd(MIXTURE, 10, 4)
    assert mean == pytest.approx(integral(lambda r: r))
    assert sd**2 == pytest.approx(integral(lambda r: (r - mean) ** 2))
    chance = superiority([MIXTURE, UNIFORM], [one_sample(10, 4), one_sample(20, 13)]).item()
    assert chance == pytest.approx(integral(lambda r: stats.beta.sf(r, 14, 8)), abs=1e-9)


@given(shapes, shapes, shapes, st.integers(1, 400))
def test_superiority_matches_the_finite_sum_for_a_whole_shape(a, b, d, c):
    steps = np.arange(c)
    terms = betaln(a + steps, b + d) - np.log(d + steps) - betaln(1 + steps, d) - betaln(a, b)
    priors = [BetaMixture((a,), (b,)), BetaMixture((c,), (d,))]
    chance = superiority(priors, [every_sample(0)] * 2).item()
    assert chance == pytest.approx(np.exp(terms).sum(), abs=1e-9)


def test_superiority_with_point_masses_is_a_sum_that_leaves_out_ties():
    nothing = [every_sample(0)] * 2
    assert superiority([POINTS, POINTS], nothing).item() == pytest.approx(0.2 * 0.8 + 0.3 * 0.5)
    mean = 0.2 * 0.2 + 0.3 * 0.5 + 0.5 * 0.75
    assert superiority([UNIFORM, POINTS], nothing).item() == pytest.approx(mean)


@given(st.sampled_from([UNIFORM, MIXTURE, POINTS]), st.sampled_from([UNIFORM, MIXTURE, POINTS]))
def test_the_posterior_probability_is_a_martingale(first, second):
    now = [every_sample(4), every_sample(7)]
    later = superiority([first, second], [every_sample(30), every_sample(19)])
    expected = forecast(first, now[0], 30) @ later @ forecast(second, now[1], 19).T
    assert superiority([first, second], now) == pytest.approx(expected, abs=1e-10)


def test_studies_that_agree_give_a_narrower_prior_than_studies_that_differ():
    values = [0.5, 1, 2, 4, 8, 16, 32]
    alike, apart = (exchangeable(values, each, [40] * 4) for each in ([20] * 4, [5, 15, 25, 35]))
    assert mean_and_sd(alike)[0] == pytest.approx(0.5)
    assert mean_and_sd(alike)[1] < mean_and_sd(apart)[1] / 2
