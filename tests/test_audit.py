"""A seeded share of the audit of composed trials. `make validate` runs all of it."""

import random

import pytest

import phase23
from tests.audit import truths
from tests.audit.case import Case
from tests.audit.checks import ALPHA, QUICK, WHOLE
from tests.audit.drawing import drawing, light_trial, refused_trials
from tests.audit.features import FEATURES, REFUSED, in_words
from tests.audit.run import audit

TRIALS = 8


@pytest.mark.parametrize("number", range(TRIALS))
def test_a_drawn_trial_keeps_its_claims(number):
    choices = light_trial(random.Random(number))
    failed = [one for one in audit(choices, number, QUICK) if not one.measured.holds]
    assert not failed, in_words(choices)


def test_every_option_is_drawn_and_meets_most_others():
    found = drawing()
    drawn = {option for pair in found.met for option in pair}
    assert drawn == {(feature, name) for feature, names in FEATURES.items() for name in names}
    assert len(found.refused) + len(found.meaningless) < 0.05 * len(found.met)


@pytest.mark.parametrize("pair", REFUSED, ids=" with ".join)
def test_what_is_not_drawn_is_refused(pair):
    for choices in filter(None, refused_trials(pair)):
        with pytest.raises(phase23.InputError):
            Case(choices, ALPHA, truths.alternatives)


@pytest.mark.parametrize("effort", [QUICK, WHOLE])
@pytest.mark.parametrize(("value", "holds"), [(1, True), (1.15, False)])
def test_a_value_near_its_limit_is_settled_on_more_trials(effort, value, holds):
    assert effort.settle(lambda trials: (value, trials**-0.5), 1.05).holds == holds
