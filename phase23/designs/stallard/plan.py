"""The bounds, and the operating characteristics by integration.

Information is counted in observations an arm. The recursion starts at the selection, from the
density of the winner's statistic, and goes on as in a trial with one arm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Truth
from phase23.protocol.design import Distribution, ExactValues
from phase23.stats.arrays import Bools, Floats
from phase23.stats.boundaries import Explicit, Rules, solve_bounds
from phase23.stats.differences import effective_size
from phase23.stats.maximum import Contest, maximum_look, scored_winner_look
from phase23.stats.roots import increasing_root
from phase23.stats.sequential import Bounds, Look, crossings, density_look
from phase23.stats.survival import EventCurve, Hazards
from phase23.trial.sequential.monitoring import Stopping
from phase23.trial.survival import TOLERATED_SHORTFALL

_LEAST_LEVEL = 1e-6  # of a confidence limit: smaller tails are lost in the integration's error


@dataclass(frozen=True)
class Plan:
    """The bounds for looks of given sizes."""

    setup: Setup
    sizes: tuple[float, ...]
    alternative: Truth | None = None  # under which a futility family spends beta
    settled: tuple[float, ...] = ()  # efficacy bounds of looks that are past

    @property
    def null_arms(self) -> int:
        """Of how many standard normal statistics the one that faces the bounds is the largest."""
        return 1 if self.setup.combines else self.setup.trial.arms

    @property
    def null(self) -> Look:
        return maximum_look(self.null_arms, self.setup.correlation, self.sizes[0])

    @cached_property
    def rules(self) -> Rules:
        trial, planned = self.setup.trial, self.setup.n[-1]
        fractions = np.append(np.minimum(np.array(self.sizes[:-1]) / planned, 1), 1)
        efficacy = trial.efficacy
        if self.setup.combines and self.setup.uses_short_term:
            # The stage 1 p-values wait for long-term outcomes that the first look does not have.
            efficacy = efficacy.model_copy(update={"skip": [1, *efficacy.skip]})
        stopping = Stopping(efficacy, trial.futility, trial.alpha, trial.beta)
        return stopping.rules(fractions, self.settled)

    @cached_property
    def bounds(self) -> Bounds:
        return solve_bounds(self.sizes, self.rules, self.null, self._best_arm())

    @cached_property
    def repeated_bounds(self) -> Floats:
        """The efficacy bounds that hold their level even if no trial stops for futility."""
        if not self.rules.binding:
            return self.bounds.upper
        if not isinstance(self.rules.efficacy, Explicit):
            return solve_bounds(self.sizes, Rules(self.rules.efficacy), self.null).upper
        upper, alone = self.bounds.upper, self.bounds.without_futility().lower

        def slack(rise: float) -> float:
            return float(ndtri(self.alpha) - ndtri(self._size(upper + rise, alone)))

        return upper + increasing_root(slack, 0)

    @cached_property
    def alpha(self) -> float:
        """The spec's, or the size of explicit bounds. It counts on futility only if that binds."""
        if not isinstance(self.rules.efficacy, Explicit):
            return self.setup.trial.alpha
        return self._size(self.bounds.upper, self.binding_lower)

    def _size(self, upper: Floats, lower: Floats) -> float:
        size = crossings(self.sizes, Bounds(upper, lower), self.null).efficacy.sum()
        return float(np.clip(size, 1e-15, 1 - 1e-15))

    @property
    def level(self) -> float:
        """The error of a one-sided confidence limit."""
        return min(max(self.alpha, _LEAST_LEVEL), 0.5)

    @property
    def binding_lower(self) -> Floats:
        """The futility bounds on which the size of the test rests."""
        return (self.bounds if self.rules.binding else self.bounds.without_futility()).lower

    def _best_arm(self) -> Look | float:
        """The first look of the trials that select the alternative's best arm."""
        if self.alternative is None:
            return 0
        drifts = self.setup.standardized(self.alternative)
        look = first_look(self.setup, drifts, int(drifts.argmax()), self.sizes[0])
        mass = look.above(-math.inf)
        return density_look(
            lambda z: look.density(z) / mass, self.sizes[0], look.drift, look.center
        )

    def observed(self, sizes: Sequence[float]) -> "Plan":
        """The plan as it stands after looks of these sizes, each bound set when its look fell."""
        plan = self
        for look in range(1, len(sizes) + 1):
            ahead = [*sizes[:look], *self.sizes[look:]]
            for later in range(look, len(ahead)):
                ahead[later] = max(ahead[later], 1.001 * ahead[later - 1])
            settled = tuple(plan.bounds.upper[: look - 1].tolist())
            plan = replace(self, sizes=tuple(ahead), settled=settled)
        return plan

    def resized(self, effective_n: float) -> "Plan":
        """With another effective size at the selection."""
        if effective_n == self.sizes[0]:
            return self
        if effective_n not in self._resized:
            self._resized[effective_n] = replace(self, sizes=(effective_n, *self.sizes[1:]))
        return self._resized[effective_n]

    @cached_property
    def _resized(self) -> dict[float, "Plan"]:
        return {}


def first_look(setup: Setup, drifts: Floats, arm: int, size: float, stretch: float = 1) -> Look:
    """The statistic at the selection, in the trials whose best arm is this one."""
    contest = Contest(tuple((drifts * math.sqrt(size)).tolist()), setup.correlation)
    if setup.combines:
        return scored_winner_look(contest, arm, size, drifts[arm], stretch)
    return contest.winner_look(arm, size, drifts[arm])


def best_arms(effects: Floats) -> Bools:
    """The arms whose rejection counts as power."""
    return (effects == effects.max()) & (effects > 0)


def arm_values(selected: Floats, rejected: Floats, effects: Floats) -> ExactValues:
    """The metrics that follow from each arm's chances, where only one arm goes on."""
    return {
        "reject": float(rejected.sum()),
        "power": float(rejected[best_arms(effects)].sum()),
        "familywise_error": float(rejected[effects <= 0].sum()),
        **numbered("select", selected),
        **numbered("reject", rejected),
    }


def numbered(name: str, values: Floats) -> dict[str, float]:
    return {f"{name}_{number}": value for number, value in enumerate(values.tolist(), 1)}


def size_values(setup: Setup, totals: Floats, chances: Floats) -> ExactValues:
    """The patients, or for survival the events, of trials that end with these totals."""
    if setup.trial.endpoint == "survival":
        return {"events": float(totals @ chances)}
    return {"patients": Distribution(totals, chances)}


def true_spread(setup: Setup, truth: Truth) -> float:
    """The standard deviation of a Z that is worked out with the assumed σ."""
    if setup.is_approximate:
        return 1
    return setup.true_sigma(truth) / setup.trial.sigma


def true_sizes(plan: Plan, truth: Truth) -> Floats:
    """What the estimates are truly worth at each look.

    Double regression with the slope b, in units of the true standard deviations, gives a group's
    mean the variance σ² (1/n - b (2ρ - b) (1/n - 1/N)). It stays unbiased whatever b is.
    """
    setup = plan.setup
    if not setup.uses_short_term or setup.estimates_variance:
        return np.array(plan.sizes, float)
    slope = (setup.trial.rho or 0) / true_spread(setup, truth)
    explained = slope * (2 * setup.true_rho(truth) - slope)
    return np.array([effective_size(setup.n[0], setup.stage_one, explained), *plan.sizes[1:]])


def exact_values(plan: Plan, truth: Truth) -> ExactValues:
    setup = plan.setup
    sizes = true_sizes(plan, truth)
    stretch = true_spread(setup, truth) * np.sqrt(plan.sizes / sizes)
    bounds = Bounds(plan.bounds.upper / stretch, plan.bounds.lower / stretch)
    drifts = setup.standardized(truth)
    _, distinct, alike = np.unique(drifts, return_index=True, return_inverse=True)
    looks = (first_look(setup, drifts, arm, sizes[0], stretch[0]) for arm in distinct.tolist())
    stops = np.array([crossings(sizes, bounds, look)[:2] for look in looks])[alike]
    efficacy, futility = stops.sum(axis=0)
    totals = setup.stages * setup.groups(1) + setup.stage_one * (setup.trial.arms - 1)
    return {
        **arm_values(stops.sum(axis=(1, 2)), stops[:, 0].sum(axis=1), truth.effects),
        "early_stop": float((efficacy + futility)[:-1].sum()),
        **size_values(setup, totals, (efficacy + futility) / stops.sum()),
        **numbered("efficacy", efficacy),
        **numbered("futility", futility),
    }


def lacks_events(setup: Setup, truth: Truth) -> bool:
    """Whether a survival trial that selects its best arm is likely to run out of events."""

    def hazards(effect: float) -> Hazards:
        rates = np.array([[1.0], [math.exp(-effect)]]) * math.log(2) / (truth.median_control or 1)
        return Hazards(np.zeros(1), rates, truth.dropout_hazard)

    everyone, arms = setup.enrolment(), setup.trial.arms
    due = float(setup.events_due(setup.n[0], arms))
    selection = EventCurve(everyone, hazards(truth.effects.mean())).time_of(due)
    if selection == math.inf:
        return True
    dropped = float(everyone.by(selection) * (arms - 1) / setup.groups(arms))
    pair = everyone._replace(patients=everyone.patients - dropped, share=setup.correlation)
    curve = EventCurve(pair, hazards(truth.effects.max()))
    limit = everyone.duration + 20 / curve.hazards.rates.min()
    return curve.shortfall(float(setup.events_due(setup.n[-1], 1)), limit) > TOLERATED_SHORTFALL
