from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phase23.stats.closed_test import Choice, selected_statistics
from phase23.stats.maximum import dunnett

ARMS, SIZES = 5, np.array([30.0, 70, 150])
TEST = dunnett(ARMS, 0.5)


def by_definition(z, selected, arm):
    """The smallest combination over all 2^(k-1) sets that hold the arm, by look."""
    others = [other for other in range(ARMS) if other != arm]
    statistics = []
    for size in range(ARMS):
        for rest in combinations(others, size):
            members = [arm, *rest]
            going_on = [member for member in members if member in selected]
            scores = [TEST.score(z[0, members].max(), len(members))]
            scores += [TEST.score(stage[going_on].max(), len(going_on)) for stage in z[1:]]
            weights = np.sqrt([30, 40, 80])
            statistics.append(np.cumsum(weights * scores) / np.sqrt(SIZES))
    return np.min(statistics, axis=0)


@given(st.integers(0, 2**32), st.integers(1, ARMS))
def test_shortcut_equals_the_closure_over_every_set_for_any_selection(seed, slots):
    rng, trials = np.random.default_rng(seed), 3
    z = rng.normal(1, 1.5, (3, ARMS, trials))
    arms = np.array([rng.permutation(ARMS)[:slots] for _ in range(trials)]).T
    choice = Choice(arms, rng.integers(0, slots + 1, trials))
    statistics = selected_statistics(z[0], choice.pick(z[1:]), choice, SIZES, [TEST] * 3)
    for trial in range(trials):
        selected = choice.arms_of(trial)
        for slot, arm in enumerate(selected):
            expected = by_definition(z[..., trial], selected, arm)
            assert statistics[:, slot, trial] == pytest.approx(expected)
        assert np.all(statistics[:, len(selected) :, trial] == -np.inf)
