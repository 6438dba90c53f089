"""From the keys of a spec to the plan of its trial."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from phase23.designs.stallard.best_arm import BestArmTest
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Truth
from phase23.designs.stallard.stagewise import StagewiseTest
from phase23.protocol.data import Decision
from phase23.protocol.design import Outcomes
from phase23.stats.arrays import Array, Bools
from phase23.trial.history import Ending, History
from phase23.trial.metrics import numbered
from phase23.trial.plan import Look, Plan
from phase23.trial.rules.rule import TIE, Place
from phase23.trial.rules.select import ByRank
from phase23.trial.samplers.by_patient import ByPatient
from phase23.trial.samplers.by_stage import ByStage
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.boundary import Boundary
from phase23.trial.testing.target import Target


@dataclass(frozen=True)
class Shortlist(ByRank):
    """An arm counts as selected even if the bounds of this look end the trial."""

    threshold: float | None = None  # the least effect with which an arm is kept

    @property
    def can_stop(self) -> bool:  # type: ignore[override]
        return self.threshold is not None

    def kept(self, snapshot: Snapshot) -> Bools:
        if self.threshold is not None:
            contrast = snapshot.compare(str(self.by)).contrast
            passes = contrast.effect + TIE * contrast.se.clip(max=1) >= self.threshold
            snapshot = snapshot.with_state(arms=snapshot.arms & passes)
        return super().kept(snapshot)

    def outcomes(self, place: Place, history: History, end: Ending) -> Outcomes:
        selected = history.kept[place.look]
        return {**numbered("select", selected), "arms_selected": selected.sum(axis=0)}

    def observed(self, place: Place, before: Snapshot) -> Mapping[str, Array]:
        comparison = before.compare(str(self.by))
        return {f"the estimated {comparison.endpoint.scale_words}": comparison.estimate}

    def decision(self, before: Snapshot, after: Snapshot) -> Decision | None:
        return None

    def summary(self, place: Place) -> str:
        if self.threshold is None:
            return super().summary(place)
        endpoint = place.plan.endpoints[str(self.by)]
        least = f"a {endpoint.scale_words} of {endpoint.estimate_of(self.threshold):.4g}"
        if self.within is None and self.best is None:
            return f"The arms whose estimate is as good as {least} go on, if there are any."
        return f"An arm needs an estimate as good as {least}. {super().summary(place)}"

    def doubts(self, place: Place, before: Snapshot) -> Iterator[str]:
        return iter(()) if place.plan.is_replay else super().doubts(place, before)


def plan_of(
    setup: Setup, alternative: Truth, truths: Iterable[Truth] = (), time_unit: str | None = None
) -> Plan:
    trial, (first, *later) = setup.trial, setup.timings
    only_selects = setup.defers_stage_one or trial.efficacy.family == "final"
    efficacy = trial.efficacy.skipping([1]) if only_selects else trial.efficacy
    names = [*(f"interim {number}" for number in range(1, len(later))), "final"]
    drifts: tuple[float, ...] = ()
    if trial.futility and trial.futility.family:
        drifts = tuple((setup.drifts(alternative) / np.sqrt(setup.groups(1))).tolist())
    if setup.endpoint.sigma:  # a bound on the estimate is turned into Z as the analysis does it
        alternative = alternative.model_copy(update={"sigma": None})
    plan = Plan(
        arm_names=trial.arms if isinstance(trial.arms, list) else range(1, trial.arms + 1),
        endpoints=setup.endpoints,
        looks=[
            Look("selection", first, [_shortlist(setup)]),
            *(Look(name, timing) for name, timing in zip(names, later, strict=False)),
        ],
        targets=[
            Target(setup.endpoint, efficacy, trial.alpha, trial.alpha, trial.futility, trial.beta)
        ],
        test_of=partial(StagewiseTest if setup.combines else BestArmTest, drifts=drifts),
        arms_stay=True,
        counts_dropped_events=False,
        allocation=trial.allocation,
        accrual=setup.enrolment.accrual if trial.accrual else None,
        patients=int(setup.enrolment.patients) if setup.endpoint.counts_events else None,
        time_unit=time_unit,
        planned_on=setup.as_truth(alternative),
        truths=[setup.as_truth(truth) for truth in truths],
        samplers=(ByStage, *Plan.samplers),
    )
    # Sums give neither the regression's slope, nor who is read where more enter in the meantime.
    if setup.uses_short_term and (setup.overruns or setup.estimates_variance):
        return replace(plan, samplers=(ByPatient,))
    return plan


def with_one_test(plan: Plan, looks: Sequence[Look]) -> Plan:
    """With these looks, of which the last spends all of alpha."""
    level = plan.tests[0].level
    target = Target(plan.targets[0].endpoint, Boundary(family="final"), level, level)
    return replace(plan, looks=looks, targets=[target], protocol=None, numbers=())


def test_in(plan: Plan) -> BestArmTest:
    (test,) = plan.tests
    assert isinstance(test, BestArmTest)
    return test


def _shortlist(setup: Setup) -> Shortlist:
    trial, rule, name = setup.trial, setup.trial.selection, setup.endpoint.name
    if trial.takes_the_best:
        return Shortlist(name, best=1)
    threshold = None if rule.threshold is None else setup.direction * rule.threshold
    best = trial.slots if trial.slots < setup.arms else None
    return Shortlist(name, rule.within, best, threshold=threshold)
