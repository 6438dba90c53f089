"""Closed tests of several arms and of a subgroup, against rpact's."""

import pytest

from tests.closed_test_cases import CASES, compared, reason


@pytest.mark.parametrize("number", range(len(CASES)), ids=[case["id"] for case in CASES])
def test_the_closed_test_is_rpacts(number):
    """The cases take turns with the tests. The validation has every case with every test."""
    case = CASES[number]
    test = case["tests"][(number + number // 6) % len(case["tests"])]
    found = compared(case, test)
    assert found
    for one in found:
        assert one.gap <= reason(case, test["intersection"]).allowance
        assert one.decisions_agree
