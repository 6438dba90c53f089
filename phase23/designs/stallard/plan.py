"""The bounds: as planned, and for the looks that a real trial held.

Information is counted in outcomes per arm. The recursion starts at the selection, from the density
of the winner's statistic, and goes on as in a trial with one arm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Truth
from phase23.stats.arrays import Floats
from phase23.stats.boundaries import BoundaryRules, repeated_bounds, solve_bounds
from phase23.stats.maximum import Contest, maximum_look, scored_winner_look
from phase23.stats.sequential import Bounds, LookDensity
from phase23.stats.stagewise import limit_level
from phase23.trial.effects import Scale
from phase23.trial.sequential.monitoring import within_level
from phase23.trial.testing.boundary import Conversion
from phase23.trial.testing.track import Stopping

SELECTION_ONLY = -0.5  # in `numbers`: look 1 selects, and has no bounds

_LEAST_GROWTH = 1.001  # of the size, from one look to the next


@dataclass(frozen=True)
class StoppingPlan:
    """The bounds for looks of given sizes."""

    setup: Setup
    sizes: tuple[float, ...]
    alternative: Truth  # the scenario that the trial is planned for
    # Each look's place in the spec, from 0, where these differ: see `Boundary.for_looks`.
    numbers: tuple[float, ...] = ()
    settled: tuple[float, ...] = ()  # efficacy bounds of looks that are past
    overruled: bool = False  # the trial has gone on past a futility bound
    planned_alpha: float | None = None  # which written bounds must keep at other sizes

    @classmethod
    def of(cls, setup: Setup, alternative: Truth) -> "StoppingPlan":
        return cls(setup, (setup.effective_n(), *setup.n[1:]), alternative)

    @property
    def stages(self) -> Floats:
        """Outcomes per arm by the end of each stage. The combination test weighs by them."""
        return np.array([self.setup.stage_one, *self.sizes[1:]], float)

    @property
    def null_arms(self) -> int:
        """Under the null, the statistic is the largest of so many standard normals."""
        return 1 if self.setup.combines else self.setup.arms

    @property
    def null(self) -> LookDensity:
        return maximum_look(self.null_arms, self.setup.correlation_in(0), self.sizes[0])

    @cached_property
    def conversion(self) -> Conversion:
        """From an effect to Z, with the variance of the alternative's best arm."""
        setup, endpoint = self.setup, self.setup.endpoint
        effects = setup.effects(self.alternative)
        sd = endpoint.sigma or setup.null_sd(self.alternative)[effects.argmax()]
        slope = endpoint.sign / sd / math.sqrt(1 + setup.trial.allocation)
        best = endpoint.estimate_of(effects.max()) if effects.max() > endpoint.null_effect else None
        return Conversion(Scale(endpoint.scale, slope, endpoint.margin), setup.n[-1], best)

    @cached_property
    def stopping(self) -> Stopping:
        trial, futility = self.setup.trial, self.setup.trial.futility
        conversion = self.conversion if futility and futility.is_converted else None
        efficacy, selects_only = trial.efficacy, SELECTION_ONLY in self.numbers
        stopping = Stopping(efficacy, futility, trial.alpha, trial.beta, conversion=conversion)
        if self.numbers:
            stopping = stopping.for_looks(self.numbers)
        if selects_only or self.setup.defers_stage_one:
            stopping = replace(stopping, efficacy=stopping.efficacy.skipping([1]))
        if selects_only and stopping.futility:
            stopping = replace(stopping, futility=stopping.futility.skipping([1]))
        return stopping

    @cached_property
    def rules(self) -> BoundaryRules:
        fractions = np.append(np.minimum(np.array(self.sizes[:-1]) / self.setup.n[-1], 1), 1)
        return self.stopping.rules(fractions, self.settled)

    @cached_property
    def bounds(self) -> Bounds:
        bounds = solve_bounds(self.sizes, self.rules, self.null, self._best_arm(), not self.numbers)
        if self.planned_alpha is None or self.stopping.efficacy.family:
            return bounds
        return within_level(self.planned_alpha, np.array(self.sizes), self.rules, bounds, self.null)

    @cached_property
    def repeated_bounds(self) -> Floats:
        return repeated_bounds(self.sizes, self.rules, self.bounds, self.null)

    @cached_property
    def alpha(self) -> float:
        """The spec's, or the size of explicit bounds. It counts on futility only if that binds."""
        if self.stopping.efficacy.family:
            return self.setup.trial.alpha
        size = self.stopping.size(self.sizes, self.bounds, self.null)
        return float(np.clip(size, 1e-15, 1 - 1e-15))

    @property
    def level(self) -> float:
        return limit_level(self.alpha)

    @property
    def obeyed_lower(self) -> Floats:
        """The futility bounds that the test statistic is known to have stayed above."""
        ignored = self.overruled or self.setup.futility_off_statistic
        return (self.bounds.without_futility() if ignored else self.bounds).lower

    @property
    def binding_lower(self) -> Floats:
        """The futility bounds on which the size of the test rests."""
        return self.obeyed_lower if self.rules.binding else self.bounds.without_futility().lower

    def _best_arm(self) -> LookDensity | float:
        """For a futility family: look 1 of the trials that select the alternative's best arm."""
        if not (self.setup.trial.futility and self.setup.trial.futility.family):
            return 0
        drifts = self.setup.drifts(self.alternative)
        return first_look(self.setup, drifts, int(drifts.argmax()), self.sizes[0]).given_reached()

    def as_held(
        self, numbers: Sequence[float], sizes: Sequence[float], correlations: Sequence[float]
    ) -> "StoppingPlan":
        """After these looks, each with the bounds that it had when it fell."""
        plan, last = self, len(self.sizes) - 1
        setup = replace(self.setup, correlations=tuple(correlations))
        for held, (number, size) in enumerate(zip(numbers, sizes, strict=True), 1):
            due = size * _LEAST_GROWTH
            ahead = [
                k for k in range(1, last + 1) if k > number and (self.sizes[k] > due or k == last)
            ]
            plan = replace(
                self,
                setup=setup,
                planned_alpha=self.alpha,
                sizes=(*sizes[:held], *(max(self.sizes[k], due) for k in ahead)),
                numbers=(*numbers[:held], *ahead),
                settled=tuple(plan.bounds.upper[: held - 1].tolist()),
            )
        return plan

    def resized(self, effective_n: float) -> "StoppingPlan":
        """With another effective size at the selection."""
        if effective_n not in self._resized:
            self._resized[effective_n] = replace(self, sizes=(effective_n, *self.sizes[1:]))
        return self._resized[effective_n]

    @cached_property
    def _resized(self) -> dict[float, "StoppingPlan"]:
        return {self.sizes[0]: self}


def first_look(
    setup: Setup, drifts: Floats, arm: int, size: float, stretch: float = 1
) -> LookDensity:
    """The statistic at the selection, in the trials whose best arm is this one."""
    contest = Contest(tuple((drifts * math.sqrt(size)).tolist()), setup.correlation_in(0))
    if setup.combines:
        return scored_winner_look(contest, arm, size, drifts[arm], stretch)
    return contest.winner_look(arm, size, drifts[arm])
