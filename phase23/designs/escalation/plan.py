"""A spec's trial, or a comparator's, with every default filled in."""

from dataclasses import dataclass, replace

import numpy as np

from phase23.designs.escalation import spec
from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.numerics.model import Link, WorkingModel, indifference_skeleton
from phase23.designs.escalation.rules import Advice, Boin, Crm, Rule, ThreePlusThree, ToxicityStop
from phase23.stats.arrays import Bools
from phase23.trial.accrual import AccrualRates

BOIN_LOW, BOIN_HIGH = 0.6, 1.4  # Liu and Yuan's defaults, as multiples of the target
# BOIN has no prior to hold it back, so without this it would escalate on no follow-up at all.
BOIN_FOLLOWED = 2


@dataclass(frozen=True)
class Policy:
    """How doses are chosen. Trials of any size share it."""

    rule: Rule
    doses: int
    start: int  # counted from 0
    cohort: int
    enough: int | None
    followed: int

    def advise(self, evidence: ToxicityEvidence) -> Advice:
        """The rule's advice, within the limits that all rules share."""
        dose, ends = self.rule.advise(evidence)
        held = self.lacks_follow_up(evidence) & (dose > evidence.current)
        if self.enough:
            treated = evidence.at_current(evidence.treated)
            ends = (dose == evidence.current) & (treated >= self.enough)
        return Advice(np.where(held, evidence.current, dose), ends)

    def lacks_follow_up(self, evidence: ToxicityEvidence) -> Bools:
        treated, complete = map(evidence.at_current, (evidence.treated, evidence.complete))
        return complete < np.minimum(treated, self.followed)

    def remembering(self, evidence: ToxicityEvidence) -> "Policy":
        """With the doses that this evidence of one trial closes, closed for good."""
        if isinstance(self.rule, Crm):
            return self
        closed_from = int(self.rule.open_doses(evidence)[0])
        return replace(self, rule=replace(self.rule, closed_from=closed_from))


@dataclass(frozen=True)
class EscalationPlan:
    policy: Policy
    patients: int  # at most
    target: float
    accrual: AccrualRates | None
    window: float  # 0 without a clock
    weighted: bool  # doses are chosen while outcomes are pending

    def places_left(self, treated: int) -> int:
        """3+3 has no size of its own: it always has room for one more cohort."""
        if isinstance(self.policy.rule, ThreePlusThree):
            return self.policy.cohort
        return max(self.patients - treated, 0)

    @property
    def cohorts(self) -> list[slice]:
        """The last is short if the patients do not make whole cohorts."""
        size = self.policy.cohort
        return [slice(at, min(at + size, self.patients)) for at in range(0, self.patients, size)]


def plan_of(
    trial: spec.Trial, parameters: spec.Parameters, comparator: spec.Comparator | None = None
) -> EscalationPlan:
    own = comparator or spec.Comparator(kind=trial.rule)
    start, window = trial.start - 1, trial.window or 0.0
    if own.kind == "three_plus_three":
        policy = Policy(ThreePlusThree(trial.expand), trial.levels, start, 3, None, 0)
        return EscalationPlan(policy, 6 * trial.levels, trial.target, trial.accrual, window, False)

    rule = _crm(trial) if own.kind == "crm" else boin_of(trial)
    followed = BOIN_FOLLOWED * (own.kind == "boin") if trial.followed is None else trial.followed
    cohort, patients = own.cohort or parameters.cohort, own.patients or parameters.patients
    assert patients is not None
    policy = Policy(rule, trial.levels, start, cohort, parameters.enough, followed)
    weighted = window > 0 and (own.pending or trial.pending) == "weight"
    return EscalationPlan(policy, patients, trial.target, trial.accrual, window, weighted)


def link_of(model: spec.CrmModel) -> Link:
    return Link(model.intercept if model.family == "logistic" else None)


def working_model(trial: spec.Trial, model: spec.CrmModel) -> WorkingModel:
    link, given = link_of(model), model.skeleton
    if isinstance(given, list):
        return WorkingModel(link, tuple(given), model.prior_variance)
    guess = (given.dose or (trial.levels + 1) // 2) - 1
    skeleton = indifference_skeleton(link, trial.target, given.halfwidth, trial.levels, guess)
    return WorkingModel(link, skeleton, model.prior_variance)


def stop_of(trial: spec.Trial) -> ToxicityStop | None:
    stop = trial.stop
    return ToxicityStop(stop.toxicity or trial.target, stop.probability) if stop else None


def boin_of(trial: spec.Trial) -> Boin:
    low = trial.boin.low or BOIN_LOW * trial.target
    high = trial.boin.high or BOIN_HIGH * trial.target
    return Boin(trial.target, stop_of(trial), low, high, trial.boin.eliminate)


def _crm(trial: spec.Trial) -> Crm:
    assert trial.model is not None
    return Crm(
        trial.target,
        stop_of(trial),
        working_model(trial, trial.model),
        plug_in=trial.estimate == "plug_in",
        skip=trial.skip,
        coherent=trial.coherent,
        tried_only=trial.select == "tried",
    )
