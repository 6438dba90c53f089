import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from phase23.stats.cox import cox_at
from phase23.stats.logrank import cohort

pytestmark = pytest.mark.xdist_group("stallard")


@pytest.mark.parametrize("ratio", [0.15, 1, 3])
def test_estimate_maximizes_the_partial_likelihood_written_out(ratio):
    rng, cut = np.random.default_rng(4), 12.0
    entry, treated = np.sort(rng.uniform(0, 10, 120)), rng.random(120) < 0.35
    time, event = rng.exponential(4 / ratio**treated), rng.random(120) < 0.9
    seen, died = np.minimum(time, cut - entry), event & (entry + time <= cut)

    def deviance(theta):
        risks = (seen >= seen[died, None]) @ np.exp(-theta * treated)
        return np.sum(theta * treated[died] + np.log(risks))

    best, step = minimize_scalar(deviance).x, 1e-3
    curvature = (deviance(best + step) - 2 * deviance(best) + deviance(best - step)) / step**2
    theta, information = cox_at(cohort(entry, time, event, treated), cut)
    assert theta == pytest.approx(best, abs=1e-5)
    assert information == pytest.approx(curvature, rel=2e-3)


def test_one_event_in_all_counts_as_one_and_a_half_against_a_half():
    treated = np.array([False, True])
    theta, _ = cox_at(cohort(np.zeros(2), np.array([1.0, 2]), ~treated, treated), 5.0)
    assert theta == pytest.approx(np.log(3), abs=1e-5)
