"""Simulated patients and looks, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from phase23.stats.accrual import Accrual, enrolled_by, time_to_enrol
from phase23.stats.curves import SurvivalCurve, competing_curve
from phase23.trial.dropout_laws import Dropouts
from phase23.trial.endpoints import Binary, Normal, TimeToEvent
from phase23.trial.endpoints.binary import BinaryLaw
from phase23.trial.endpoints.normal import NormalLaw
from phase23.trial.endpoints.survival_laws import SurvivalLaw
from phase23.trial.loop import Step, run
from phase23.trial.samplers.by_patient import ByPatient
from phase23.trial.samplers.population import Population
from phase23.trial.snapshot import Action
from phase23.trial.timing import Timing
from tests.support import SIGMAS

pytestmark = pytest.mark.xdist_group("trial")
KEYS = np.random.default_rng(1).integers(0, 2**64, 400, dtype=np.uint64)
OS, PFS = TimeToEvent("os", -1), TimeToEvent("pfs", -1)
RESPONSE = Binary("response", 1, delay=2)
STEADY = Accrual(np.zeros(1), np.array([10.0]), True)


def assert_share(flags, expected):
    assert abs(flags.mean() - expected) <= SIGMAS * math.sqrt(
        expected * (1 - expected) / flags.size
    )


def assert_mean(values, expected):
    assert abs(values.mean() - expected) <= SIGMAS * stats.sem(values)


def test_a_weibull_law_with_a_cure_and_a_delayed_effect():
    control = SurvivalCurve.with_median(8, shape=1.5, cure=0.2)
    law = SurvivalLaw([control, control.scaled([1, 0.5], [4])])
    patients = Population([OS], {"os": law}, np.ones(2), STEADY).enrol(KEYS, 200).patients
    time = patients.courses["os"].value
    assert_share(time[patients.group == 0] > 8, 0.6)
    hazard = math.log(2) * (4**1.5 + 0.5 * (12**1.5 - 4**1.5)) / 8**1.5
    assert_share(time[patients.group == 1] > 12, 0.2 + 0.8 * math.exp(-hazard))


@pytest.mark.parametrize("cure", [0, 0.2])
def test_tied_survival_keeps_both_laws_and_their_order(cure):
    pfs, death = SurvivalCurve.with_median(4, cure=cure), SurvivalCurve.with_median(11, cure=cure)
    progression, miss = competing_curve(pfs, death)
    laws = {"pfs": SurvivalLaw([progression] * 2, ends_with="os"), "os": SurvivalLaw([death] * 2)}
    courses = Population([PFS, OS], laws, np.ones(2), STEADY).enrol(KEYS, 200).courses
    assert (courses["pfs"].value <= courses["os"].value).all()
    assert_share(courses["pfs"].value > 4, 0.5 + cure / 2)
    # With a cure, late deaths outlast the progressions, and no competing time can make up for it.
    assert (miss > 0.01) == (cure > 0)


def test_correlation_is_that_of_the_normals_behind_the_outcomes():
    """Two normals both exceed 0 with the chance 1/4 + arcsin(ρ) / 2π."""
    laws = {
        "response": BinaryLaw(np.full(2, 0.5)),
        "os": SurvivalLaw([SurvivalCurve.with_median(7)] * 2),
    }
    correlation = np.array([[1, -0.6], [-0.6, 1]])
    courses = (
        Population([RESPONSE, OS], laws, np.ones(2), STEADY, correlation).enrol(KEYS, 199).courses
    )
    both = (courses["response"].value == 1) & (courses["os"].value > 7)
    assert_share(both, 0.25 + math.asin(-0.6) / (2 * math.pi))


def test_dropout_and_missing_outcomes_go_by_arm():
    laws, lost = {"response": BinaryLaw(np.full(2, 0.3))}, Dropouts.at_hazards(np.array([0, 0.1]))
    population = Population([RESPONSE], laws, np.ones(2), STEADY, None, lost, np.array([0.2, 0.1]))
    courses = population.enrol(KEYS, 200).courses
    assert_share(courses["response"].observed[courses.group == 0], 0.8)
    assert_share(courses["response"].observed[courses.group == 1], 0.9 * math.exp(-0.2))


@given(st.integers(1, 5), st.floats(0.3, 3), st.integers(5, 80))
def test_arms_stay_near_their_shares_and_more_patients_leave_the_first_alone(arms, ratio, size):
    shares, endpoint = np.array([1, *[ratio] * arms], float), Normal("y", 1)
    population = Population([endpoint], {"y": NormalLaw(np.zeros(arms + 1), 1)}, shares, STEADY)
    small, large = (population.enrol(KEYS[:5], count).patients for count in (size, 100))
    assert (small.courses["y"].value == large.courses["y"].value[:, :size]).all()
    assert (small.entry == large.entry[:, :size]).all()
    rounds = np.array([np.bincount(row, minlength=arms + 1) for row in small.group]) / shares
    assert (np.ptp(rounds, axis=1) <= 1 + 1 / shares.min() + 1 / shares.max()).all()


def conducted(population, steps, most, drawn):
    limits = most, math.inf
    (held,) = ByPatient.drawn_from(population, KEYS, drawn, limits, lambda one, _: run(steps, one))
    return held


def test_a_pause_and_a_dropped_arm_give_the_planned_patients_and_the_expected_duration():
    def keep_second(snapshot):
        return Action(arms=np.array([[False], [True]]))

    laws = {"response": BinaryLaw(np.full(3, 0.3))}
    steps = [
        Step(Timing(RESPONSE, 20, "arm", pause=True), [keep_second]),
        Step(Timing(RESPONSE, 50, "arm")),
    ]
    # Too few patients are drawn at first, so that the loop must draw more.
    _, last = conducted(Population([RESPONSE], laws, np.ones(3), STEADY), steps, None, 70)
    assert (last.before.enrolled.T == [50, 20, 50]).all()
    assert_mean(last.before.at, 60 / 10 + 2 + 60 / 10 + 2)


def test_two_pauses_with_no_patient_between_them_rest_only_once():
    endpoints = [RESPONSE, replace(RESPONSE, name="later", delay=5)]
    laws = dict.fromkeys(("response", "later"), BinaryLaw(np.full(2, 0.3)))
    timings = [*(Timing(endpoint, 20, pause=True) for endpoint in endpoints), Timing(RESPONSE, 50)]
    population = Population(endpoints, laws, np.ones(2), STEADY)
    held = conducted(population, [Step(timing) for timing in timings], None, 60)
    assert_mean(held[-1].before.at, 20 / 10 + 5 + 30 / 10 + 2)


def test_a_look_falls_at_its_events_or_is_marked_as_unreached():
    law = SurvivalLaw([SurvivalCurve.with_median(5, cure=0.5)] * 2)
    population = Population([OS], {"os": law}, np.ones(2), STEADY)
    (look,) = conducted(population, [Step(Timing(OS, 30))], 60, 60)
    assert (look.before.outcomes("os").sum(axis=0)[~look.before.unreached] == 30).all()
    assert_share(look.before.unreached, stats.binom.cdf(29, 60, 0.5))


@given(st.floats(0.01, 200))
def test_a_rate_of_zero_is_a_pause(count):
    accrual = Accrual(np.array([0.0, 1, 5, 8]), np.array([0.0, 10, 0, 20]), True)
    time = time_to_enrol(accrual, count)
    assert time == pytest.approx(1 + count / 10 if count <= 40 else 8 + (count - 40) / 20)
    assert enrolled_by(accrual, time) == pytest.approx(count)


@pytest.mark.parametrize("law", [stats.norm, stats.expon])
def test_the_noise_has_its_distribution_into_the_far_tail(law):
    from phase23.trial.samplers.kernels import draws

    is_normal = law is stats.norm
    drawn = draws.normals(KEYS, 7, 5000) if is_normal else draws.exponentials(KEYS, 7, 5000, False)
    for tail in (2e-5, 1e-4, 1e-3, 0.05, 0.5, 0.95, 0.999):
        assert_share(drawn > law.isf(tail), tail)


def test_a_normal_becomes_the_exponential_of_the_same_rank():
    from phase23.trial.samplers.kernels.draws import normal_to_exponential

    z = np.append(np.random.default_rng(0).uniform(-6.5, 6.5, 20_000), [-6, 6, 0])
    expected = -stats.norm.logsf(z)
    assert normal_to_exponential(z[None])[0] == pytest.approx(expected, rel=1e-7, abs=1e-16)
