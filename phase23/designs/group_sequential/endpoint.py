"""What the endpoints have in common: the bounds, the information that they need, normal theory."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from phase23.designs.group_sequential.spec import GroupSequentialSpec, Truth
from phase23.protocol.design import Distribution
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Floats
from phase23.stats.boundaries import BoundaryError
from phase23.stats.roots import increasing_root
from phase23.stats.sequential import Bounds, Crossings, crossings_about
from phase23.stats.survival import PlannedEnrolment, fixed_drift, single_test_factor
from phase23.trial.effects import Scale
from phase23.trial.endpoints import KINDS, Endpoint
from phase23.trial.testing.boundary import Conversion
from phase23.trial.testing.track import Stopping, Track
from phase23.trial.theory.logrank import ExpectedLooks
from phase23.trial.two_arms.preset import TwoArmModel

_LEAST_GAIN = 1.001  # in information, from one look to a last one that falls short
_LARGEST_LOG = 200  # of the information: a search that passes it has no solution


class Exact(NamedTuple):
    """Of the looks that are held: fewer than planned, if the information cannot come."""

    information: Floats
    stops: Crossings
    unbound: Crossings  # with a non-binding futility rule ignored
    patients: Distribution
    duration: Distribution


class EndpointModel(TwoArmModel[Truth]):
    spec: GroupSequentialSpec
    unit: ClassVar[str]  # of information
    truth_keys: ClassVar[Sequence[str]]
    caveats: ClassVar[Sequence[str]]  # of normal theory

    def __init__(self, spec: GroupSequentialSpec) -> None:
        super().__init__(spec)
        self.trial, self.two_sided = spec.trial, spec.trial.alpha_two_sided is not None
        self.fractions = spec.parameters.fractions

    @cached_property
    def compared(self) -> Endpoint:
        trial = self.trial
        return KINDS[trial.endpoint].sole(trial.benefit, trial.delay, trial.margin)

    # The bounds

    @cached_property
    def stopping(self) -> Stopping:
        stopping = self.trial.stopping
        if not (stopping.futility and stopping.futility.is_converted):
            return stopping

        def with_information(most: float) -> Stopping:
            return replace(stopping, conversion=Conversion(self.scale, most, self.alternative))

        if self.given_information:
            return with_information(self.given_information)

        # The bounds on Z depend on the information, and the information needed on the bounds.
        def surplus(log_most: float) -> float:
            at_size = with_information(math.exp(min(log_most, _LARGEST_LOG)))
            return log_most - math.log(self._needed(Track(at_size, self.fractions)))

        start = self._needed(Track(replace(stopping, futility=None), self.fractions))
        log_most = increasing_root(surplus, math.log(start))
        if not log_most < _LARGEST_LOG:
            raise BoundaryError("these bounds stop too many trials for any size to give the power")
        return with_information(math.exp(log_most))

    def _alpha(self, shares: Track) -> float:
        return min(max(shares.stopping.alpha or shares.size, 1e-300), 1 - 1e-12)

    def _needed(self, shares: Track) -> float:
        """The information that gives the power: a single test's, inflated for the looks."""
        beta, effect = self.trial.beta, self.effect(self.assumed)
        assert beta is not None
        assert effect is not None
        alpha = self._alpha(shares)
        mean = shares.drift / single_test_factor(alpha, beta, self.z_spread(self.assumed))
        return min(abs(mean / self.scale.drift(effect)), 1e100) ** 2

    @cached_property
    def shares(self) -> Track:
        """The bounds at the information fractions, which hold at any size."""
        return Track(self.stopping, self.fractions)

    @property
    def alpha(self) -> float:
        return self._alpha(self.shares)

    @property
    def inflation(self) -> float | None:
        """The most information, against that of a single test with the same errors."""
        if self.trial.beta is None:
            return None
        return (self.shares.drift / fixed_drift(self.alpha, self.trial.beta)) ** 2

    @property
    def may_overrule(self) -> bool:
        """Whether there is a futility rule that does not bind."""
        return bool(self.trial.futility and not self.trial.futility.binding and self.looks > 1)

    @property
    def looks(self) -> int:
        return len(self.fractions)

    # Sizes

    @property
    def given_patients(self) -> float | None:
        accrual = self.trial.accrual
        return self.spec.parameters.max_patients or (accrual.patients if accrual else None)

    @cached_property
    def required(self) -> float | None:
        if self.trial.beta is None or self.trial.sized_for is None:
            return None
        return self._needed(self.shares)

    @cached_property
    def track(self) -> Track:
        most = self.given_information or self.required
        assert most is not None, "`problems` asks for a size"
        return self.shares.at_size(most)

    @property
    def enrolment(self) -> PlannedEnrolment | None:
        accrual = self.trial.accrual
        return accrual.enrolment(self.patients, self.trial.allocation) if accrual else None

    def effect_at(self, z: float, information: float) -> float | None:
        return self.scale.effect(z, information)

    # Exact values

    @property
    def is_enumerated(self) -> bool:
        return False

    def exact(self, truth: Truth) -> Exact:
        return self.normal_theory(truth)

    def normal_theory(self, truth: Truth) -> Exact:
        expected, planned = self.expected(truth), self.track.counts
        information, bounds = planned, self.track.bounds
        if (final := self.final_information(truth)) is not None:
            earlier = planned[:-1][planned[:-1] < final]
            information = np.append(earlier, max(final, _LEAST_GAIN * earlier.max(initial=1e-9)))
            bounds = self.bounds_ending_at(information)
        if self.stopping.on_estimate:
            lower = bounds.lower[:-1] * self.scale_in(truth).slope / self.scale.slope
            bounds = bounds._replace(lower=np.append(lower, bounds.lower[-1]))
        held = slice(len(information))
        mean = expected.mean[held] * np.sqrt(information / planned[held])
        stops = unbound = crossings_about(mean, information, bounds)
        if self.may_overrule:
            unbound = crossings_about(mean, information, bounds.without_futility())
        patients, time = (Distribution(values[held], stops.stop) for values in expected[1:])
        return Exact(information, stops, unbound, patients, time)

    def z_spread(self, truth: Truth) -> float:
        """The standard deviation of Z."""
        return 1

    def scale_in(self, truth: Truth) -> Scale:
        return self.scale

    @property
    def loses_outcomes(self) -> bool:
        return False

    @property
    def time_limit(self) -> float:
        return math.inf

    # What each endpoint supplies

    @abstractmethod
    def problems(self) -> Iterator[Problem]:
        """Keys that the endpoint lacks. Nothing else may be called while there are any."""

    @property
    @abstractmethod
    def given_information(self) -> float | None: ...

    @property
    @abstractmethod
    def patients(self) -> float: ...

    @property
    @abstractmethod
    def enrolled(self) -> int:
        """The `patients`, as a whole number."""

    @abstractmethod
    def derived(self) -> dict[str, float | None]: ...

    @abstractmethod
    def expected(self, truth: Truth) -> ExpectedLooks: ...

    @abstractmethod
    def final_information(self, truth: Truth) -> float | None:
        """That expected at the end of a trial that does not stop, unless it is as planned."""

    @abstractmethod
    def bounds_ending_at(self, information: Floats) -> Bounds: ...

    @abstractmethod
    def misfit(self, truth: Truth) -> str | None: ...
