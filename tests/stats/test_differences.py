import numpy as np
import pytest
from scipy import stats

from phase23.stats.differences import (
    Paired,
    Regression,
    Totals,
    double_regression,
    fit_regression,
    mean_difference,
    products,
    rate_difference,
)


def test_estimated_variance_gives_the_p_value_and_interval_of_scipys_t_test():
    rng = np.random.default_rng(1)
    control, arm = rng.normal(0, 2, (7, 1)), rng.normal(1, 2, (5, 1))
    contrast = mean_difference(Totals.of([control, arm]), None)
    expected = stats.ttest_ind(arm[:, 0], control[:, 0], alternative="greater")
    assert stats.norm.sf(contrast.z().item()) == pytest.approx(expected.pvalue)
    low = contrast.null_at(stats.norm.isf(0.05)).item()
    assert low == pytest.approx(expected.confidence_interval(0.95).low)


def test_rates_give_pearsons_chi_squared():
    contrast = rate_difference(Totals(np.array([[50.0], [30]]), np.array([[11.0], [13]])))
    expected = stats.chi2_contingency([[11, 39], [13, 17]], correction=False).statistic
    assert contrast.z().item() == pytest.approx(np.sqrt(expected))


@pytest.mark.parametrize("responses", [0, 20])
def test_rates_without_variation_give_zero(responses):
    assert rate_difference(Totals(np.full((2, 1), 20.0), np.full((2, 1), responses))).z() == 0


def test_double_regression_is_two_least_squares_fits():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(3, 25, 1)) * 3 + [[[0]], [[1]], [[5]]]
    y = (0.2 * x + rng.normal(size=x.shape))[:, :10]
    long = Totals.of(y)
    data = Paired(long, Totals.of(x), long, Totals.of(x[:, :10]), products(y, x[:, :10]))
    contrast, _ = double_regression(data, fit_regression(data))

    design = np.column_stack([np.repeat(np.eye(3), 10, axis=0), x[:, :10].ravel()])
    *intercepts, slope = np.linalg.lstsq(design, y.ravel())[0]
    means = intercepts + slope * x.mean(axis=(1, 2))
    assert contrast.effect[:, 0] == pytest.approx(means[1:] - means[0])


def test_standard_error_is_the_simulated_one_where_short_term_outcomes_are_missing():
    rng, trials, rho = np.random.default_rng(3), 40_000, 0.8
    x = rng.normal(size=(2, 30, trials))
    y = rho * x + np.sqrt(1 - rho**2) * rng.normal(size=x.shape)
    data = Paired(*map(Totals.of, (y[:, :10], x[:, 4:], y[:, 4:10], x[:, 4:10])))
    contrast, _ = double_regression(data, Regression(rho, 1, rho**2))
    assert contrast.effect.std() == pytest.approx(contrast.se.item(), rel=4 / np.sqrt(2 * trials))
