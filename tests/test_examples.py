"""The quick share of tests/validation/examples.py."""

import pytest

import phase23
from phase23.evaluation.type_one import error_metrics, is_proven
from phase23.protocol.goal import limits_of
from tests.support import design
from tests.validation.examples import constrained

QUICK = ("simon_two_stage", "berry_predictive", "berry_borrowing", "stallard_select")


@pytest.mark.parametrize("name", QUICK)
def test_an_example_passes_its_own_check(name):
    assert phase23.simulate(name, check=True, comparators=False, jobs=1).met


@pytest.mark.parametrize("name", constrained())
def test_an_example_with_a_level_has_no_limit_below_it(name):
    one = design(name)
    control = one.error_control()
    errors = [
        limit
        for limit in limits_of(one.spec)
        if limit.upper and limit.metric in error_metrics(one, one.spec.scenarios[limit.scenario])
    ]
    assert bool(errors) == bool(control)
    assert all(is_proven(one, limit) or control.level is None for limit in errors)
