"""Why a rule gives the advice that it does on a real trial, in words."""

from phase23.designs.escalation.estimation import DoseEstimates
from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.numerics.counts import nearest_dose
from phase23.designs.escalation.plan import Policy
from phase23.designs.escalation.rules import Boin, Crm, Rule, ThreePlusThree, probability_above


def for_next_dose(
    policy: Policy, evidence: ToxicityEvidence, found: DoseEstimates, dose: int
) -> str:
    rule, current = policy.rule, int(evidence.current[0])
    advised = int(rule.advise(evidence).dose[0])
    if isinstance(rule, Crm):
        reason = _crm(rule, evidence, found, advised)
    elif isinstance(rule, Boin):
        reason = _boin(rule, evidence, advised)
    else:
        reason = _three_plus_three(rule, evidence, advised)
    if advised > dose:
        complete = evidence.complete[0, current]
        reason += (
            f" But only {complete} outcome(s) at dose {current + 1} are complete, and the dose "
            f"rises only with {min(policy.followed, evidence.treated[0, current])}."
        )
    return reason


def for_selection(rule: Rule, evidence: ToxicityEvidence, found: DoseEstimates, dose: int) -> str:
    if isinstance(rule, Crm):
        nearest = int(nearest_dose(found.toxicity[None], rule.target)[0])
        among = " among the doses up to the highest given" if nearest != dose else ""
        return _is_nearest(found, dose, rule.target, among)
    if isinstance(rule, Boin):
        return _is_nearest(found, dose, rule.target, " among the open doses")
    closed = int(rule.open_doses(evidence)[0])
    above = f" {_closure(rule, evidence)}" if closed < evidence.doses else ""
    return f"{_tally(evidence, dose)}, so it is the highest dose that has passed.{above}"


def for_no_dose(rule: Rule, evidence: ToxicityEvidence, found: DoseEstimates) -> str:
    if isinstance(rule, Crm):
        assert rule.stop is not None
        return _too_toxic(found.statistics["stop_probability"], *rule.stop)
    if rule.open_doses(evidence)[0] > 0:
        return "No dose that is still open has shown that it is tolerated."
    if not isinstance(rule, Boin):
        return f"{_tally(evidence, 0)}, and there is no lower dose."
    treated, toxic = evidence.treated[:, 0], evidence.toxic[:, 0]
    limit, cutoff = rule.target, rule.eliminate
    if rule.stop and not rule.eliminates(treated, toxic)[0]:
        limit, cutoff = rule.stop
    return _too_toxic(probability_above(treated, toxic, limit)[0], limit, cutoff)


def _crm(rule: Crm, evidence: ToxicityEvidence, found: DoseEstimates, advised: int) -> str:
    nearest = int(nearest_dose(found.toxicity[None], rule.target)[0])
    reason = _is_nearest(found, nearest, rule.target)
    if nearest == advised:
        return reason
    if rule.coherent and rule.forbids_escalation(evidence)[0]:
        share = evidence.recent[0]
        return f"{reason} But {share:.0%} of the last cohort had a toxicity, so the dose stays."
    return f"{reason} But no dose may be skipped."


def _boin(rule: Boin, evidence: ToxicityEvidence, advised: int) -> str:
    current, rate = int(evidence.current[0]), rule.rate(evidence)
    escalate, de_escalate = rule.boundaries
    step, closed = int(rule.step(rate)[0]), int(rule.open_doses(evidence)[0])
    place = {
        1: f"at most {escalate:.3f}",
        0: f"between {escalate:.3f} and {de_escalate:.3f}",
        -1: f"at least {de_escalate:.3f}",
    }
    patients = evidence.effective[0, current]
    weighted = (
        ", counting the pending in proportion" if patients < evidence.treated[0, current] else ""
    )
    reason = (
        f"The toxicity rate at dose {current + 1} is {rate[0]:.3f} ({evidence.toxic[0, current]} "
        f"in {patients:.3g}{weighted}), which is {place[step]}."
    )
    if closed <= min(max(current, current + step), evidence.doses - 1):
        return f"{reason} Dose {closed + 1} and those above it are closed as too toxic."
    if advised != current + step:
        return f"{reason} There is no {'higher' if step > 0 else 'lower'} dose."
    return reason


def _three_plus_three(rule: ThreePlusThree, evidence: ToxicityEvidence, advised: int) -> str:
    current = int(evidence.current[0])
    if advised < current:
        return f"{_closure(rule, evidence)} The dose below needs more patients."
    verdict = "it passes" if advised > current else "it needs more patients"
    return f"{_tally(evidence, current)}, so {verdict}."


def _closure(rule: ThreePlusThree, evidence: ToxicityEvidence) -> str:
    closed = int(rule.open_doses(evidence)[0])
    if closed < ThreePlusThree(rule.expand).open_doses(evidence)[0]:
        return f"Dose {closed + 1} was closed earlier."
    return f"{_tally(evidence, closed)}, which closes it."


def _is_nearest(found: DoseEstimates, dose: int, target: float, among: str = "") -> str:
    return (
        f"The estimated toxicity of dose {dose + 1}, {found.toxicity[dose]:.3f}, is nearest the "
        f"target of {target:g}{among}."
    )


def _too_toxic(probability: float, limit: float, cutoff: float) -> str:
    return (
        f"The lowest dose's toxicity exceeds {limit:g} with a probability of {probability:.4f}, "
        f"which is above {cutoff:g}."
    )


def _tally(evidence: ToxicityEvidence, dose: int) -> str:
    toxic, complete = evidence.toxic[0, dose], evidence.complete[0, dose]
    return f"At dose {dose + 1}, {toxic} of {complete} patients had a toxicity"
