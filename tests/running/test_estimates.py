"""Tallies and their estimates, against numpy and scipy on the whole sample."""

import functools
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from phase23 import RunError
from phase23.protocol.design import Distribution, Given
from phase23.results.estimates import Summary
from phase23.results.tally import Tally
from phase23.running.streams import stream


def summary(**outcomes):
    return Summary("simulation", len(next(iter(outcomes.values()))), Tally.of(outcomes))


@given(st.lists(st.lists(st.integers(0, 900), min_size=2, max_size=30), min_size=1, max_size=5))
def test_merged_chunks_give_the_statistics_of_the_whole_sample(chunks):
    whole = np.concatenate(chunks)
    tallies = [
        Tally.from_arrays(Tally.of({"patients": np.array(one)}).to_arrays()) for one in chunks
    ]
    metrics = (
        Summary("simulation", len(whole), functools.reduce(operator.add, tallies))
        .result([])
        .metrics
    )
    assert metrics["patients"].value == pytest.approx(whole.mean())
    assert metrics["patients"].se == pytest.approx(
        whole.std(ddof=1) / np.sqrt(len(whole)), abs=1e-9
    )
    quantiles = [metrics[f"{kind}_patients"].value for kind in ("q1", "median", "q3", "max")]
    assert quantiles == np.quantile(whole, [0.25, 0.5, 0.75, 1], method="inverted_cdf").tolist()
    assert all(one.low <= one.value <= one.high for one in metrics.values())


@pytest.mark.parametrize("successes", [0, 1, 37, 100])
def test_a_rate_has_scipys_clopper_pearson_interval(successes):
    estimate = summary(reject=np.arange(100) < successes).interval("reject")
    assert (estimate.low, estimate.high) == pytest.approx(
        stats.binomtest(successes, 100).proportion_ci()
    )


def test_a_conditional_mean_has_scipys_t_interval_over_its_own_trials():
    values = np.arange(40.0) ** 2
    found = summary(all=values, some=Given(values, values > 99), none=Given(values, values < 0))
    expected = stats.ttest_1samp(values[values > 99], 0).confidence_interval()
    assert (found.interval("some").low, found.interval("some").high) == pytest.approx(expected)
    assert found.interval("none") is None


def test_the_standard_error_of_a_median_is_the_asymptotic_one():
    trials = 400_000
    estimate = summary(duration=stream(0, "test").normal(5, 1, trials)).interval("median_duration")
    # Its relative error is about one over the root of the 1,240 values that the interval spans,
    # and the values are rounded to a tenth of the interval.
    assert estimate.se == pytest.approx(np.sqrt(np.pi / 2 / trials), rel=0.25)


def test_an_exact_distribution_gives_its_mean_quartiles_and_maximum():
    patients = Distribution(np.array([50, 20, 99]), np.array([0.4, 0.6, 0]))
    metrics = Summary("exact", 0, {"patients": patients}).result([]).metrics
    assert [one.value for one in metrics.values()] == [32, 20, 20, 50, 50]
    assert {one.se for one in metrics.values()} == {0}


def test_an_outcome_that_is_not_a_number_fails_the_run():
    with pytest.raises(RunError, match="duration"):
        summary(duration=np.array([1, np.nan]))


def test_streams_differ_in_every_part_of_their_key():
    keys = [
        (1, "a", "H0", 0),
        (2, "a", "H0", 0),
        (1, "b", "H0", 0),
        (1, "a", "H1", 0),
        (1, "a", "H0", 1),
    ]
    assert len({stream(*key).random() for key in keys * 2}) == len(keys)
