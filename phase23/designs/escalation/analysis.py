"""A real trial's next step, with the statistics, tables and figures behind it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from phase23.designs.escalation import doubts, estimation, figures
from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.history import replay
from phase23.designs.escalation.numerics.counts import NO_DOSE
from phase23.designs.escalation.observed import Observed
from phase23.designs.escalation.plan import EscalationPlan
from phase23.designs.escalation.recommendation import Adviser
from phase23.designs.escalation.rules import Boin, Crm, ThreePlusThree
from phase23.protocol.data import AnalysisOptions, Finding
from phase23.protocol.exhibits import Table


def analyze(
    observed: Observed, labels: Sequence[str], amounts: Sequence[float], options: AnalysisOptions
) -> Finding:
    adviser = doubts.settled(Adviser(replay(observed, observed.arrivals()), labels, options))
    plan, history, step = adviser.plan, adviser.history, adviser.step
    evidence, found = adviser.now.evidence, adviser.estimates
    statistics = _statistics(adviser, amounts)
    tables = [estimation.doses_table(labels, evidence, found)]
    if isinstance(rule := plan.policy.rule, Crm) and rule.stop:
        name = f"Pr(toxicity of dose 1 > {rule.stop.toxicity:g})"
        rows = [(name, statistics["stop_probability"], rule.stop.probability)]
        tables.append(
            Table("The stop for toxicity", ("", "Now", "Stops above"), rows, (None, 4, 4))
        )
    if step.patients == plan.policy.cohort and not (observed.pending.any() or plan.weighted):
        tables.append(_pathways(adviser))
    rates, order = estimation.observed_rates(evidence), history.patients
    course = observed.dose[order], observed.toxic[order], observed.pending[order]
    return Finding(
        step.decision,
        step.sentence,
        statistics,
        _cutoffs(plan),
        found.errors,
        tables,
        list(doubts.notes(history)),
        [*filter(None, [step.warning]), *doubts.warnings(history)],
        [
            figures.estimated_curve(
                plan.target, found.toxicity, found.intervals, rates, found.method
            ),
            figures.course("The trial so far", len(labels), *course),
        ],
    )


def _statistics(adviser: Adviser, amounts: Sequence[float]) -> dict[str, Any]:
    evidence, found, step = adviser.now.evidence, adviser.estimates, adviser.step
    level = None if step.dose == NO_DOSE else step.dose + 1
    return {
        "current_dose": adviser.history.current + 1,
        "next_dose": level if step.decision == "continue" else None,
        "next_patients": step.patients,
        "selected": level if step.decision == "select" else None,
        "amount": level and amounts[step.dose],
        "open_doses": adviser.now.open_doses,
        "ended_after": step.ended_after,
        "backfill": len(adviser.history.backfill),
        "patients": evidence.treated[0].tolist(),
        "toxicities": evidence.toxic[0].tolist(),
        "pending": (evidence.treated - evidence.complete)[0].tolist(),
        "effective_patients": evidence.effective[0].tolist(),
        "estimates": estimation.listed(found.toxicity),
        "intervals": estimation.listed(found.intervals),
        "above_target": estimation.listed(found.above_target),
        **found.statistics,
    }


def _cutoffs(plan: EscalationPlan) -> dict[str, float]:
    rule, cutoffs = plan.policy.rule, {"target": plan.target}
    if isinstance(rule, Boin):
        escalate, de_escalate = rule.boundaries
        cutoffs |= {"escalate": escalate, "de_escalate": de_escalate, "eliminate": rule.eliminate}
    if not isinstance(rule, ThreePlusThree) and rule.stop:
        cutoffs |= {"stop_toxicity": rule.stop.toxicity, "stop_probability": rule.stop.probability}
    return cutoffs


def _pathways(adviser: Adviser) -> Table:
    """What each outcome of the next cohort would lead to."""
    now, step = adviser.now, adviser.step
    policy, counts = now.policy.remembering(now.evidence), np.arange(step.patients + 1)
    given = np.arange(policy.doses) == step.dose
    treated = np.tile(now.evidence.treated + step.patients * given, (len(counts), 1))
    toxic = now.evidence.toxic + np.outer(counts, given)
    after = ToxicityEvidence.of_counts(
        treated, toxic, np.full(len(counts), step.dose), counts / counts[-1]
    )
    advice = policy.advise(after)
    ends = advice.ends | np.full(len(counts), not adviser.plan.places_left(treated[0].sum()))

    def outcomes() -> Iterator[str]:
        for dose, is_last in zip(
            np.where(ends, policy.rule.select(after), advice.dose), ends, strict=True
        ):
            action = f"{'select' if is_last else 'next'} dose {adviser.labels[dose]}"
            yield "stop for toxicity" if dose == NO_DOSE else action

    rows = list(zip(counts.tolist(), outcomes(), strict=True))
    return Table("After the next cohort", (f"Toxicities in {step.patients}", "Then"), rows)
