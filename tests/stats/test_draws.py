"""Compiled draws against scipy's distributions, and accrual against its closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from phase23.stats import accrual, draws

pytestmark = pytest.mark.xdist_group("draws")


def test_the_bits_are_splitmix64s_published_sequence():
    stream = draws.open_stream(np.uint64(1234567))
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [draws.bits(stream) for _ in expected] == expected


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        (draws.uniform, stats.uniform()),
        (draws.exponential, stats.expon()),
        (draws.normal, stats.norm()),
        (lambda stream: draws.gamma(stream, 0.3), stats.gamma(0.3)),
        (lambda stream: draws.gamma(stream, 7.0), stats.gamma(7)),
    ],
)
def test_the_first_draws_of_neighbouring_substreams_follow_their_law(draw, law):
    keys = (np.uint64(draws.subkey(np.uint64(1), part)) for part in range(20_000))
    sample = [draw(draws.open_stream(key)) for key in keys]
    assert stats.kstest(sample, law.cdf).pvalue > 1e-4


@given(st.lists(st.floats(0.1, 50), min_size=1, max_size=4), st.floats(0, 20))
def test_time_to_enrol_inverts_the_integral_of_the_rates(rates, time):
    process = accrual.Accrual(3.0 * np.arange(len(rates)), np.array(rates), poisson=True)
    spans = np.diff(np.minimum([*process.starts, np.inf], time))
    assert accrual.enrolled_by(process, time) == pytest.approx(spans @ rates, abs=1e-9)
    assert accrual.time_to_enrol(process, spans @ rates) == pytest.approx(time, abs=1e-9)
