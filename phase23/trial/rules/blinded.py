"""The review that sets the last look's count from the pooled data, ignoring the arms."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import ndtri

from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.spec import Problem
from phase23.stats.arrays import Array, Floats, Ints
from phase23.stats.maximum import dunnett
from phase23.trial.endpoints.endpoint import Pooled
from phase23.trial.rules.conditions import assumed
from phase23.trial.rules.resize import ResizeKeys, Resizer
from phase23.trial.rules.rule import Place, Setting
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.snapshot import Snapshot

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

_TOO_LATE = "a blinded review must come before any unblinded look"


@dataclass(frozen=True)
class BlindedReview(Resizer):
    Keys = ResizeKeys
    order = 5
    is_blinded = True

    @classmethod
    def of(cls, keys: Any, setting: Setting) -> Self | None:
        return cls(keys.resize, setting.tested) if keys.resize and keys.resize.blinded else None

    def problems(self, place: Place) -> Iterator[Problem]:
        plan, given, key = place.plan, self.given, (self.key,)
        yield from super().problems(place)
        if not self.tested.pooled_words:
            way_out = "a look at its `events` already fixes the power"
            if not self.tested.counts_events:
                way_out = "leave out `blinded`, to resize by conditional power"
            yield Problem((*key, "blinded"), f"`{self.tested.name}` has no such review: {way_out}")
        elif plan.timings[-1].is_recurrent:
            yield Problem((*key, "blinded"), "it sets a number of `outcomes`; count those last")
        elif self.tested.sigma:
            yield Problem((*key, "blinded"), "the endpoint's `sigma` is known; leave that out")
        if assumed(given.effect) is None:
            message = f"a blinded review sees no effect: give the {self.tested.scale_words} to find"
            yield Problem((*key, "effect"), message)
        for name in ("promising", "reachable"):
            if getattr(given, name):
                yield Problem((*key, name), "a blinded review has no conditional power")
        if given.power <= plan.targets[0].alpha:
            yield Problem((*key, "power"), "it must be above alpha")
        if plan.timings[place.look].per != "trial":
            yield Problem(("per",), "a blinded review cannot count by arm; leave this out")
        if plan.branches_at is not None:
            yield Problem(key, "it cannot go with `otherwise`, whose phase II has its own size")
        if self.adapts and not plan.tests[0].is_adaptive:
            yield Problem(
                key,
                "under a margin the pooled data tell of the effect, and the cumulative test "
                "rejects too often: use `method: combination`",
            )
        yield from (Problem(key, f"{_TOO_LATE}, but {what}") for what in _unblinding(place))

    @property
    def adapts(self) -> bool:
        return bool(self.tested.null_effect)

    def gaps(self, place: Place) -> Iterator[str]:
        for test in (test for test in place.plan.tests if not test.is_adaptive):
            if test.endpoint.null_effect:
                yield f"Under a margin the pooled data tell of the effect on {test.endpoint.name}."
            if (len(test.tested) > 1 or test.stopping.binding) and not test.information_varies:
                yield "The bounds are those of the planned size, which the review can raise."

    # Deciding

    def pooled(self, plan: "Plan", snapshot: Snapshot) -> Pooled:
        assert isinstance(snapshot, PatientSnapshot)
        effect = float(self.given.effect)
        return self.tested.pooled(snapshot.blinded, effect, plan.arms, plan.allocation)

    def needed(self, plan: "Plan", snapshot: Snapshot) -> Floats:
        """As the last look counts, for a single test. NaN where the data are too few to tell."""
        pooled, critical = self.pooled(plan, snapshot), -ndtri(plan.tests[0].level)
        if plan.arms > 1:
            critical, _ = dunnett(plan.arms, plan.correlation).invert(critical, plan.arms)
        effect = self.tested.effect_of(float(self.given.effect)) - self.tested.null_effect
        root = np.maximum(critical * pooled.tested + ndtri(self.given.power) * pooled.true, 0)
        controls = (root / effect) ** 2 / (1 + plan.allocation)
        return np.ceil(controls * plan.timings[-1].per_control(plan.open_arms[-1]) - 1e-9)

    def counts(self, place: Place, snapshot: Snapshot) -> Ints:
        counts = np.minimum(self.needed(place.plan, snapshot), self.given.most)
        return np.where(counts > place.plan.timings[-1].count, counts, 0).astype(np.int64)

    def observed(self, place: Place, before: Snapshot) -> Mapping[str, Array]:
        shape = before.open_hypotheses.shape
        found = self.pooled(place.plan, before).estimates.items()
        return {f"the pooled {name}": np.broadcast_to(values, shape) for name, values in found}

    # Words

    def summary(self, place: Place) -> str:
        return (
            f"A blinded review of the {self.tested.pooled_words} may move the last look to at most "
            f"{self.given.most} {place.plan.timings[-1].unit_words}."
        )

    def sentences(self, place: Place) -> Iterator[str]:
        given, tested, last = self.given, self.tested, place.plan.timings[-1]
        test = "a single test" if place.plan.arms == 1 else "one arm in a single Dunnett test"
        yield (
            f"The review is blinded: it estimates the {tested.pooled_words} of {tested.name}"
            f"{tested.adjustment_words}, ignoring the arms."
        )
        yield (
            f"The last look moves to the number of {last.unit_words} with which {test} has a power "
            f"of {given.power:g} at a {tested.scale_words} of {given.effect:g}, but at least "
            f"{last.count} and at most {given.most}."
        )
        yield from self.enrolment_sentences()

    def tables(
        self, place: Place, before: Snapshot, after: Snapshot, names: Sequence[str]
    ) -> Iterator[Table]:
        plan, last = place.plan, place.plan.timings[-1]
        estimates = self.pooled(plan, before).estimates
        values = {f"Pooled {name}": one.item() for name, one in estimates.items()}
        values[f"Needed for a power of {self.given.power:g}"] = self.needed(plan, before).item()
        values["Planned"], values["At most"] = float(last.count), self.given.most
        values["Last look at"] = after.count_of_last(last.count).item()
        rows: list[list[Cell]] = [
            [name, None if math.isnan(value) else f"{value:.6g}"] for name, value in values.items()
        ]
        note = (
            f"Estimated without the arms{self.tested.adjustment_words}. Sizes are numbers of "
            f"{last.unit_words}."
        )
        yield Table("Blinded review", ["", "Value"], rows, note=note)

    def findings(self, place: Place, before: Snapshot) -> Mapping[str, float]:
        estimates = self.pooled(place.plan, before).estimates
        found = {f"pooled_{name.replace(' ', '_')}": one.item() for name, one in estimates.items()}
        return found | {"needed": self.needed(place.plan, before).item()}

    def doubts(self, place: Place, before: Snapshot) -> Iterator[str]:
        if np.isnan(self.needed(place.plan, before)).any():
            yield f"The data do not show the {self.tested.pooled_words}, so the plan stands."


def _unblinding(place: Place) -> Iterator[str]:
    """What compares the arms at the review or before it."""
    plan = place.plan
    for other in plan.places:
        if other.look <= place.look and not other.rule.is_blinded:
            yield f"look `{other.name}` has `{other.rule.key}`. Move that to a later look"
    futility = plan.targets[0].futility
    bounds = [one.efficacy for one in plan.targets if one.efficacy.family != "final"]
    for look, (name, *_) in enumerate(plan.looks[: place.look + 1]):
        if any(bound.has_bound(look) for bound in [*bounds, *filter(None, [futility])]):
            yield f"look `{name}` has a bound. Take it out with `skip: [{look + 1}]`, or a null"
