"""A stage's own comparison. For means, each way must give what the difference of sums gives."""

from dataclasses import dataclass

import numpy as np
import pytest

from phase23.trial.endpoints import Normal
from phase23.trial.endpoints.law import Course
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import Patients
from phase23.trial.statistics import Means
from phase23.trial.statistics.stages import EfficientFit, OfOwnPatients


@dataclass(frozen=True)
class OwnMeans(OfOwnPatients, Means):
    @classmethod
    def of(cls, endpoint, snapshot, arms):
        return cls(endpoint, Means.of(endpoint, snapshot, arms).sums, snapshot=snapshot)


@dataclass(frozen=True)
class FittedMeans(EfficientFit, Means):
    pass


def looks(statistic, sigma, dates=(35, 65, 95)):
    """Three groups in turn, so that they are equal at each date."""
    endpoint = Normal("y", -1, delay=5, margin=0.3, sigma=sigma, own_statistic=statistic)
    values = np.random.default_rng(1).standard_normal((4, 90))
    entry, group = (np.tile(row, (4, 1)) for row in (np.arange(1.0, 91), np.arange(90) % 3))
    courses = {"y": Course(values, np.ones(values.shape, bool))}
    patients = Patients(2, {"y": endpoint}, entry, group, courses)
    return [PatientSnapshot.of(patients, date).compare("y") for date in dates]


@pytest.mark.parametrize(("statistic", "sigma"), [(OwnMeans, None), (FittedMeans, 2)])
def test_stages_are_those_of_the_sums(statistic, sigma):
    first, second, third = looks(statistic, sigma)
    _, before, last = looks(Means, sigma)
    expected = last.since(before)
    for found in (third.since(second), third.since(first).since(second.since(first))):
        for name in ("z", "effect", "information"):
            assert getattr(found, name) == pytest.approx(getattr(expected, name))


def test_an_increment_without_information_shows_nothing():
    nothing, first, second = looks(FittedMeans, 2, dates=(0, 35, 65))
    assert first.since(nothing).z == pytest.approx(first.z)
    for lost in (first.since(second), first.since(first)):
        assert not lost.has_data.any()
        assert not lost.z.any()
