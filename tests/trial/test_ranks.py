"""The statistics of ranks and levels, on drawn samples, beside their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit

from phase23.trial.endpoints import Normal, Ordinal
from phase23.trial.endpoints.law import Course
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import Patients
from phase23.trial.statistics import Levels, Ranks

LEVELS = Ordinal("y", levels=tuple("abcde"))


def compared(endpoint, control, arm):
    values = np.array([[*control, *arm]], float)
    group = (np.arange(values.size) >= len(control)).astype(np.int64)[None]
    courses = {"y": Course(values, np.ones(values.shape, bool))}
    patients = Patients(1, {"y": endpoint}, np.zeros(values.shape), group, courses)
    return PatientSnapshot.of(patients).compare("y")


def samples(values):
    return st.lists(values, min_size=1, max_size=25)


MEASUREMENTS = samples(st.integers(-4, 4) | st.sampled_from([1e7, -3e5, 0.001, 2.5]))


@given(MEASUREMENTS, MEASUREMENTS, st.sampled_from([1, -1]))
def test_the_shift_is_the_median_difference(control, arm, sign):
    found = compared(Normal("y", sign, own_statistic=Ranks), control, arm)
    assert found.estimate.item() == pytest.approx(np.median(np.subtract.outer(arm, control)))
    if len({*control, *arm}) > 1:
        p = stats.mannwhitneyu(arm, control, False, "greater", method="asymptotic").pvalue
        assert found.z.item() == pytest.approx(sign * stats.norm.isf(p), abs=1e-5)


def test_an_outlier_leaves_the_information_of_ranks_alone():
    """For normal outcomes it is 3/π of that of the means."""
    control, arm = np.random.default_rng(3).standard_normal((2, 2000))
    found = compared(Normal("y", own_statistic=Ranks), control, [*arm[1:], 1e9])
    assert found.information.item() == pytest.approx(3 / np.pi * 1000, rel=0.15)


@given(samples(st.integers(0, 4)), samples(st.integers(0, 4)))
def test_levels_have_the_z_of_their_ranks(control, arm):
    ranks = compared(Normal("y", own_statistic=Ranks), control, arm)
    found = compared(LEVELS, control, arm)
    assert found.z == pytest.approx(ranks.z)
    assert found.effect.item() * found.z.item() >= -1e-12
    assert np.isfinite(found.contrast.se).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_fit_finds_the_maximum_of_lopsided_counts(seed):
    counts = np.ceil(10 ** np.random.default_rng(seed).uniform(-0.5, 4, (2, 5)))

    def deviance(values):
        cuts = values[1] + np.append(0, np.exp(values[2:]).cumsum())
        chances = np.diff(expit([cuts, cuts - values[0]]), prepend=0, append=1)
        return -(counts * np.log(chances.clip(1e-300))).sum()

    best = minimize(deviance, np.zeros(5), method="BFGS", jac="3-point")
    found = Levels.of_counts(LEVELS, counts.T[:, None, :, None])
    assert found.effect.item() == pytest.approx(best.x[0], abs=1e-4)
