"""The CRM's posterior, its skeletons, and the arithmetic of dose counts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import brentq, isotonic_regression
from scipy.special import expit, logit

from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.numerics import grid, reference
from phase23.designs.escalation.numerics.counts import distinct_rows, isotonic, nearest_dose
from phase23.designs.escalation.numerics.model import Link, WorkingModel
from tests.escalation_cases import EXAMPLE
from tests.support import design

pytestmark = pytest.mark.xdist_group("escalation")
# So many patients at a dose, the share of them with a toxicity, and the weight of the others.
GROUP = st.tuples(
    st.integers(0, 3),
    st.sampled_from([1, 2, 3, 10, 120]),
    st.sampled_from([0, 0.1, 0.35, 1]),
    st.sampled_from([1, 1, 0.02, 0.97]),
)


@given(
    st.sampled_from([None, 1.0, 3.0, 8.0]),
    st.sampled_from([0.001, 0.1, 1.34, 9, 100]),
    st.sampled_from([(0.05, 0.1, 0.25, 0.4), (1e-6, 0.01, 0.3, 0.7), (0.5, 0.55, 0.6, 0.65)]),
    st.lists(GROUP, min_size=1, max_size=4),
    st.floats(0.02, 0.7),
)
def test_the_grid_agrees_with_adaptive_quadrature(intercept, variance, skeleton, groups, limit):
    model = WorkingModel(Link(intercept), skeleton, variance)
    patients = [
        (dose, at < share * size, 1.0 if at < share * size else weight)
        for dose, size, share, weight in groups
        for at in range(size)
    ]
    evidence = ToxicityEvidence.of_patients(
        *(np.array([one]) for one in zip(*patients, strict=True)), 4, 1
    )
    point = model.parameter_at(0, limit)
    ours, plain = (
        grid.summarize(model, evidence, point),
        reference.summarize(model, evidence, point, True),
    )
    for found, expected in zip(ours, plain, strict=True):
        assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("family", "curve"),
    [
        ("power", lambda s, b: s ** np.exp(b)),
        ("logistic", lambda s, b: expit(3 + np.exp(b) * (logit(s) - 3))),
    ],
)
def test_a_built_skeleton_has_the_indifference_interval(family, curve):
    model = {"family": family, "skeleton": {"halfwidth": 0.06, "dose": 2}}
    skeleton = design(EXAMPLE, {"trial.target": 0.3, "trial.model": model}).derived()["skeleton"]
    assert skeleton[1] == pytest.approx(0.3)
    for dose in range(4):
        b = brentq(lambda b, guess=skeleton[dose]: curve(guess, b) - 0.24, -5, 5)
        assert curve(skeleton[dose + 1], b) == pytest.approx(0.36)


@given(arrays(float, 6, elements=st.floats(0, 1)), arrays(int, 6, elements=st.integers(0, 9)))
def test_isotonic_regression_agrees_with_scipy(values, weights):
    fit, used = isotonic(values[None], weights[None].astype(float))[0], weights > 0
    assert np.isnan(fit[~used]).all()
    if used.any():
        assert fit[used] == pytest.approx(
            isotonic_regression(values[used], weights=weights[used]).x
        )


@given(arrays(np.int64, (12, 40), elements=st.sampled_from([0, 1, 500])))
def test_distinct_rows_are_numpys_also_where_one_number_cannot_hold_a_row(table):
    first, kind = distinct_rows(table[:, :25], table[:, 25:])
    assert np.array_equal(table[first], np.unique(table, axis=0))
    assert np.array_equal(table[first][kind], table)


def test_ties_for_the_nearest_dose():
    rows = [[0, 0, 0], [0.2, 0.3, 0.5], [0.1, 0.1, 0.9], [0.1, 0.3, 0.3], [0.25, 0.25, 0.25]]
    assert nearest_dose(np.array(rows), 0.25).tolist() == [2, 0, 1, 1, 0]
    allowed = np.array([[True, False, False], [False, False, False]])
    assert nearest_dose(np.array([[0, 0.25, 1]] * 2), 0.25, allowed).tolist() == [0, -1]
