import numpy as np
import pytest
from scipy import stats

from phase23.stats.differences import (
    Contrast,
    Paired,
    Regression,
    Totals,
    double_regression,
    fit_regression,
)


def totals(values):
    """From values by group, patient and trial, in one stratum or by stratum."""
    values = values.reshape(-1, *values.shape[-3:])
    size = np.full((*values.shape[:2], 1), float(values.shape[2]))
    return Totals(size, values.sum(axis=2), (values**2).sum(axis=2))


def test_a_t_statistic_becomes_the_z_with_its_p_value():
    contrast = Contrast(np.array([1.3]), np.array([0.5]), np.array([10.0]))
    assert stats.norm.sf(contrast.z().item()) == pytest.approx(stats.t.sf(2.6, 10))
    low = contrast.null_at(stats.norm.isf(0.05)).item()
    assert low == pytest.approx(1.3 - 0.5 * stats.t.isf(0.05, 10))


def test_double_regression_is_two_least_squares_fits():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(3, 25, 1)) * 3 + [[[0]], [[1]], [[5]]]
    y = (0.2 * x + rng.normal(size=x.shape))[:, :10]
    long = totals(y)
    data = Paired(long, totals(x), long, totals(x[:, :10]), (y * x[:, :10]).sum(axis=1)[None])
    contrast, _ = double_regression(data, fit_regression(data))

    design = np.column_stack([np.repeat(np.eye(3), 10, axis=0), x[:, :10].ravel()])
    *intercepts, slope = np.linalg.lstsq(design, y.ravel())[0]
    means = intercepts + slope * x.mean(axis=(1, 2))
    assert contrast.effect[:, 0] == pytest.approx(means[1:] - means[0])


def test_strata_remove_their_own_means():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(2, 3, 25, 1))
    y = (0.7 * x + rng.normal(size=x.shape))[:, :, :10]

    def estimate(x, y):
        paired = x[:, :, :10]
        data = Paired(*map(totals, (y, x, y, paired)), (y * paired).sum(axis=2))
        return np.ravel(double_regression(data, fit_regression(data))[0][:2])

    shift = np.array([0, 50]).reshape(2, 1, 1, 1)
    assert estimate(x + shift, y - shift) == pytest.approx(estimate(x, y))


def test_standard_error_is_the_simulated_one_where_short_term_outcomes_are_missing():
    rng, trials, rho = np.random.default_rng(3), 40_000, 0.8
    x = rng.normal(size=(2, 30, trials))
    y = rho * x + np.sqrt(1 - rho**2) * rng.normal(size=x.shape)
    data = Paired(*map(totals, (y[:, :10], x[:, 4:], y[:, 4:10], x[:, 4:10])))
    contrast, _ = double_regression(data, Regression(rho, 1, rho**2))
    assert contrast.effect.std() == pytest.approx(contrast.se.item(), rel=4 / np.sqrt(2 * trials))
