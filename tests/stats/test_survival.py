"""A sort against numpy's, and expected events against quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from phase23.stats.accrual import Accrual
from phase23.stats.sorting import sort_order
from phase23.stats.survival import EventCurve, PiecewiseHazards, PlannedEnrolment, period_totals

pytestmark = pytest.mark.xdist_group("group_sequential")

ENROLMENT = PlannedEnrolment(Accrual(np.array([0.0, 4]), np.array([5.0, 20]), False), 200.0, 2 / 3)
HAZARDS = PiecewiseHazards(np.array([0.0, 2, 5]), np.array([[0.1, 0, 0.2], [0.1, 0.3, 0.05]]), 0.03)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.floats(0, 1e300) | st.just(np.inf), max_size=40))
def test_the_sort_is_numpys(values):
    values = np.array(values, float)
    assert np.array_equal(values[sort_order(values)], np.sort(values))


@pytest.mark.parametrize("time", [1.0, 7.0, 30.0])
def test_expected_events_match_quadrature(time):
    def rate(since, arm):
        hazards = HAZARDS.rates[arm]
        exposure = np.clip(since - HAZARDS.starts, 0, [2, 3, np.inf])
        density = hazards[(since > 2) + (since > 5)] * np.exp(-hazards @ exposure - 0.03 * since)
        return density * np.interp(time - since, [0, 4, 13], [0, 20, 200])

    corners = [corner for corner in (2, 5, time - 4, time - 13) if 0 < corner < time]
    arms = [quad(rate, 0, time, (arm,), points=corners or None)[0] for arm in (0, 1)]
    curve = EventCurve(ENROLMENT, HAZARDS)
    assert curve.by_arm_and_period(time).sum(axis=1) == pytest.approx([arms[0] / 3, arms[1] / 1.5])
    assert curve.time_of(curve.total(time)) == pytest.approx(time)


def test_period_totals_by_hand():
    time, event = np.array([0.0, 2, 3, 7]), np.array([True, True, False, True])
    events, exposure = period_totals(time, event, np.array([0.0, 2]))
    assert (events.tolist(), exposure.tolist()) == ([2, 1], [6, 6])
