"""Kaplan-Meier medians against R's `survfit`, and the merging of near ties."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from phase23.stats.kaplan_meier import kaplan_meier
from phase23.stats.ties import merge_near_ties
from tests.support import cases


def test_medians_and_their_intervals_are_rs():
    for case in cases("kaplan_meier"):
        curve = kaplan_meier(np.array(case["time"], float), np.array(case["event"]) == 1)
        assert list(curve.median()) == case["median"], case


@given(
    st.lists(st.tuples(st.integers(0, 900), st.integers(1, 9)), min_size=1), st.floats(1e-6, 1e6)
)
def test_times_that_rounding_parted_are_tied_again_in_any_unit(pairs, unit):
    entry, days = np.transpose(pairs)
    merged = merge_near_ties((entry + days) / unit - entry / unit)
    assert np.array_equal(np.sign(merged[:, None] - merged), np.sign(days[:, None] - days))
