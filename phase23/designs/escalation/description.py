"""The escalation design in sentences and tables."""

from collections.abc import Iterator, Mapping

import numpy as np

from phase23.designs.escalation.plan import EscalationPlan
from phase23.designs.escalation.procedure import true_doses
from phase23.designs.escalation.rules import MIN_TO_CLOSE, Boin, Crm, ThreePlusThree
from phase23.designs.escalation.spec import Trial, Truth
from phase23.protocol.design import Estimates
from phase23.protocol.exhibits import Cell, Table
from phase23.protocol.wording import time_span
from phase23.stats.arrays import Bools, Ints

MOST_BOUNDARY_ROWS = 12


def dose_labels(trial: Trial) -> list[str]:
    """The level, with the amount in brackets where the spec gives it."""
    if isinstance(trial.doses, int):
        return [str(level) for level in range(1, trial.doses + 1)]
    return [f"{level} ({amount:g})" for level, amount in enumerate(trial.doses, 1)]


def rules(plan: EscalationPlan, trial: Trial, time_unit: str | None) -> Iterator[str]:
    policy, rule = plan.policy, plan.policy.rule
    size = "Patients" if isinstance(rule, ThreePlusThree) else f"Up to {plan.patients} patients"
    cohorts = f"in cohorts of {policy.cohort}" if policy.cohort > 1 else "one at a time"
    yield (
        f"The trial seeks, among {policy.doses} doses, the one whose probability of a "
        f"dose-limiting toxicity is nearest {plan.target:g}. {size} are treated {cohorts}, "
        f"starting at dose {dose_labels(trial)[policy.start]}."
    )
    match rule:
        case Crm():
            yield from _crm_rules(rule)
        case Boin():
            yield from _boin_rules(rule)
        case ThreePlusThree():
            yield from _three_plus_three_rules(rule)
    if policy.enough:
        yield (
            f"Enrolment ends early if the next cohort would stay at a dose that {policy.enough} "
            "patients have had."
        )
    if plan.window:
        yield from _timing(plan, time_span(plan.window, time_unit))


def _crm_rules(rule: Crm) -> Iterator[str]:
    (intercept,), skeleton, variance = rule.model
    curve = "s to the power exp(b)"
    if intercept is not None:
        curve = f"the inverse logit of {intercept:g} + exp(b) (logit s - {intercept:g})"
    yield (
        f"The continual reassessment method takes a dose's toxicity to be {curve}, where the "
        f"skeleton s is {', '.join(f'{one:.3g}' for one in skeleton)}, and b has a normal prior "
        f"with mean 0 and variance {variance:g}."
    )
    estimate = "at the posterior mean of b" if rule.plug_in else "as a posterior mean"
    yield (
        f"Each cohort gets the dose whose toxicity, estimated {estimate}, is nearest the target."
        + (" The dose rises by one level at most." if not rule.skip else "")
        + " It does not rise after a cohort whose share of toxicities reached the target."
        * rule.coherent
    )
    if rule.stop:
        yield (
            "After each cohort, the last too, the trial stops without a dose if the posterior "
            f"probability that the lowest dose's toxicity exceeds {rule.stop.toxicity:g} is above "
            f"{rule.stop.probability:g}."
        )
    reach = "up to the highest that was given" if rule.tried_only else "whether tried or not"
    yield f"At the end, the dose estimated nearest the target is selected, {reach}."


def _boin_rules(rule: Boin) -> Iterator[str]:
    escalate, de_escalate = rule.boundaries
    yield (
        "By the Bayesian optimal interval design, the dose rises one level if the observed "
        f"toxicity rate at the current dose is at most {escalate:.3f}, falls one level if it is at "
        f"least {de_escalate:.3f}, and otherwise stays."
    )
    yield (
        f"A dose that {MIN_TO_CLOSE} or more patients have had is closed, with all above it, if "
        f"under a uniform prior its toxicity exceeds the target with a probability above "
        f"{rule.eliminate:g}. The trial stops without a dose if the lowest is closed"
        + (
            f", or exceeds {rule.stop.toxicity:g} with a probability above "
            f"{rule.stop.probability:g}."
            if rule.stop
            else "."
        )
    )
    yield "At the end, the open dose whose isotonic estimate is nearest the target is selected."


def _three_plus_three_rules(rule: ThreePlusThree) -> Iterator[str]:
    yield (
        "By the 3+3 rule, the dose rises one level after no toxicity in 3 patients, or 1 in 6. "
        "After 1 in 3, three more get the same dose. Two toxicities close a dose."
    )
    yield (
        "The dose below the lowest closed one is selected, or the highest if none is closed"
        + (", once it has passed with 6 patients." if rule.expand else ".")
        + " If the lowest dose is closed, none is selected."
    )


def _timing(plan: EscalationPlan, window: str) -> Iterator[str]:
    counts = f"A toxicity counts within {window} of entry."
    if not plan.weighted:
        yield f"{counts} After each cohort, accrual pauses until all its outcomes are known."
        return
    yield (
        f"{counts} Accrual does not pause: a cohort's dose is chosen when its first patient "
        "arrives, and a patient without a toxicity so far counts by the share of the window that "
        "has passed. The final choice waits for every outcome."
    )
    if plan.policy.followed:
        yield (
            "While outcomes at the current dose are pending, it rises only if at least "
            f"{plan.policy.followed} are complete."
        )


def caveats(plan: EscalationPlan) -> Iterator[str]:
    rule = plan.policy.rule
    yield (
        "The right dose is the one truly nearest the target, however far from it that is. Where "
        "every dose is too toxic, judge the design by its chance of selecting none."
    )
    yield "Every patient is taken to be evaluable, and to have the same risk at a given dose."
    if isinstance(rule, ThreePlusThree):
        yield "3+3 does not use the target, which serves only to judge its choice."
    if isinstance(rule, Crm) and not rule.stop:
        yield "No rule stops the trial for toxicity: it selects a dose however toxic the lowest is."
    if plan.weighted:
        yield (
            "The weights suit toxicities that come evenly over the window. If they come late, or "
            "accrual is faster, more patients get too high a dose. A scenario with late "
            "toxicities (`late`) shows how many."
        )


def boundaries_table(plan: EscalationPlan, rule: Boin) -> Table:
    def least(marked: Bools, counts: Ints) -> int | None:
        return int(counts[marked][0]) if marked.any() else None

    rows: list[list[Cell]] = []
    for cohort in plan.cohorts[:MOST_BOUNDARY_ROWS]:
        toxic = np.arange(cohort.stop + 1)
        treated = np.full(len(toxic), cohort.stop)
        step = rule.step(toxic / treated)
        marks = step < 0, rule.eliminates(treated, toxic), rule.stops(treated, toxic)
        limits = [least(marked, toxic) for marked in marks]
        rows.append([cohort.stop, int(toxic[step > 0].max()), *limits])
    columns = ("Patients", "Escalate", "De-escalate", "Close the dose", "Stop, at dose 1")
    note = (
        "Toxicities among the patients at the current dose, with all outcomes known: at most so "
        "many to escalate, and at least so many for the others."
    )
    return Table("BOIN's boundaries", columns, rows, note=note)


def skeleton_table(rule: Crm, trial: Trial) -> Table:
    rows = list(zip(dose_labels(trial), rule.model.skeleton, strict=True))
    return Table("The skeleton", ("Dose", "Toxicity"), rows, (None, 4))


def by_dose_table(trial: Trial, truths: Mapping[str, Truth], estimates: Estimates) -> Table:
    rows: list[list[Cell]] = []
    for name, values in estimates.items():
        truth = truths[name]
        doses = zip(
            dose_labels(trial), truth.toxicity, true_doses(truth, trial.target), strict=True
        )
        for level, (label, rate, is_right) in enumerate(doses, 1):
            found = values[f"select_{level}"], values[f"patients_{level}"]
            rows.append(
                [name if level == 1 else "", label + (" *" if is_right else ""), rate, *found]
            )
        rows.append(["", "none", None, values["select_none"], None])
    columns = ("Scenario", "Dose", "True toxicity", "Selected", "Patients")
    note = (
        "The probability that each dose is selected, and the expected number of patients on it. "
        f"* marks the dose truly nearest the target, {trial.target:g}."
    )
    return Table("By dose", columns, rows, (None, None, 3, 3, 1), note)
