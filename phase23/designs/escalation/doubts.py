"""What a file leaves open: a question if it would change the decision, and else a remark."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phase23.designs.escalation.history import History, replay, without_memory
from phase23.designs.escalation.numerics.counts import NO_DOSE
from phase23.designs.escalation.observed import Observed
from phase23.designs.escalation.recommendation import Adviser, Recommendation
from phase23.designs.escalation.rules import Crm
from phase23.errors import InputError

_UNIT_APART = 4  # the least factor between two units of time: weeks in a month


def settled(adviser: Adviser) -> Adviser:
    """The reading of the history to decide on. It refuses a file that leaves a real doubt."""
    observed = adviser.history.observed
    if observed.plan.weighted and observed.entry is None:
        adviser = _without_dates(adviser)
    for check in (_check_order, _check_sorting, _check_backfill, _check_lapsed_stop, _check_unit):
        check(adviser)
    return adviser


def _differ(one: Recommendation, other: Recommendation) -> bool:
    return (one.decision, one.dose) != (other.decision, other.dose)


def _in_short(step: Recommendation) -> str:
    if step.decision == "toxicity":
        return "the trial stops for toxicity"
    if step.decision == "select":
        return f"dose {step.dose + 1} is selected"
    return "the trial waits" if step.dose == NO_DOSE else f"dose {step.dose + 1} is next"


def _without_dates(hindsight: Adviser) -> Adviser:
    """Earlier decisions were taken on partial follow-up, which only the dates of entry show."""
    plain, options = (
        replace(hindsight, history=without_memory(hindsight.history)),
        hindsight.options,
    )
    if not (options.interim or options.final) and _differ(plain.step, hindsight.step):
        raise InputError(
            f"{plain.history.observed.data.source}: the decision depends on what was known when "
            f"each cohort began. If all earlier outcomes were, {_in_short(hindsight.step)}. Add a "
            "column `entry`. Or, if no dose was ever closed and the trial never stopped, pass "
            "--interim or --final."
        )
    return plain


def _check_order(adviser: Adviser) -> None:
    """A dose that is given before the one below it shows rows that may not be in order of entry."""
    history, options = adviser.history, adviser.options
    observed, rule = history.observed, history.policy.rule
    if observed.has_order or options.interim or options.final:
        return
    reached = np.maximum.accumulate(np.append(history.policy.start - 1, observed.dose[:-1]))
    for patient in np.flatnonzero(observed.dose > reached + 1):
        may_skip = isinstance(rule, Crm) and rule.skip and patient > 0
        if not may_skip and reached[patient] + 1 in observed.dose:
            reason = (
                f"this dose comes before dose {reached[patient] + 2}, so the rows may not be in "
                "order of entry. Add a column `entry` or `cohort`. If they are in order, pass "
                "--interim or --final."
            )
            raise observed.data.refuse(int(patient), "dose", reason)


def _check_sorting(adviser: Adviser) -> None:
    """Rows that are sorted by dose may hide that the trial went down and up again."""
    observed = adviser.history.observed
    if observed.has_order:
        return
    if (np.diff(observed.dose) < 0).any() or not (order := _order_by_the_rule(observed)):
        return
    other = replace(adviser, history=replay(observed, [[patient] for patient in order]))
    if order != sorted(order) and _differ(adviser.step, other.step):
        raise InputError(
            f"{observed.data.source}: the rows seem to be sorted by dose. In their order "
            f"{_in_short(adviser.step)}, but the trial departs from the rule. In the order in "
            f"which it follows the rule, {_in_short(other.step)}. Add a column `entry` or "
            "`cohort`, or name one with --column entry=HEADER."
        )


def _order_by_the_rule(observed: Observed) -> list[int] | None:
    """The one order of these cohorts in which each gets the dose advised, if there is one."""
    policy, order = observed.plan.policy, list[int]()
    waiting = {dose: deque(np.flatnonzero(observed.dose == dose)) for dose in set(observed.dose)}
    dose = policy.start
    while queue := waiting.get(dose):
        cohort = [int(queue.popleft()) for _ in range(min(policy.cohort, len(queue)))]
        order += cohort
        dose = int(policy.advise(observed.evidence(order, cohort)).dose[0])
    return order if len(order) == len(observed.dose) else None


def _check_backfill(adviser: Adviser) -> None:
    """Patients below the advised dose may be backfill, or a step down by the investigators."""
    history, now = adviser.history, adviser.now
    observed, last = history.observed, history.patients[-1]
    if observed.backfill is not None or not adviser.step.patients:
        return

    def advised_after(cohort: list[int]) -> int:
        return int(history.policy.advise(observed.evidence(now.patients, cohort)).dose[0])

    dose = observed.dose[last]
    if last in history.backfill:
        if_backfill, if_step = now.dose, advised_after([last])
        # A dose from which the rule would rise again gives no cause for a step down.
        is_in_doubt = now.evidence.toxic[0, dose] > 0 and if_step <= dose < if_backfill
    elif history.before and history.has_stepped_down:
        if_backfill, if_step = advised_after(history.before.cohort), now.dose
        is_in_doubt = if_backfill != if_step
    else:
        return
    if is_in_doubt:
        reason = (
            f"dose {dose + 1} is lower than the rule advised. If this is backfill, the rule goes "
            f"on with dose {if_backfill + 1}; if the trial has stepped down, with dose "
            f"{if_step + 1}. Add a column `backfill`, with 1 for backfill and 0 for the others."
        )
        raise observed.data.refuse(last, "dose", reason)


def _check_lapsed_stop(adviser: Adviser) -> None:
    """Follow-up can undo the time-to-event CRM's stop, and no later patient shows its date."""
    history, options = adviser.history, adviser.options
    observed, rule = history.observed, history.policy.rule
    if not (observed.plan.weighted and isinstance(rule, Crm)) or observed.entry is None:
        return
    is_between_cohorts = adviser.remaining and not history.lacking(adviser.now)
    if options.interim or options.final or not is_between_cohorts or history.stop or history.end:
        return
    onsets = (observed.entry + observed.windows * observed.plan.window)[observed.toxic]
    for date in np.unique(np.maximum(onsets, observed.entry.max())):
        if history.review(date).dose == NO_DOSE != adviser.now.dose:
            raise InputError(
                f"{observed.data.source}: the rule to stop for toxicity was met at time "
                f"{date:.6g}, after the last patient entered, but with later follow-up it is not. "
                "If the trial was stopped, give the time of that decision with --at. If no "
                "decision has been taken since that patient, pass --interim."
            )


def _check_unit(adviser: Adviser) -> None:
    """Times in a smaller unit than the spec's put the toxicities after the window."""
    observed = adviser.history.observed
    if not observed.too_late.any() or observed.windows.max() < _UNIT_APART:
        return
    times = np.minimum(observed.data.columns["time"], observed.plan.window)
    data = replace(observed.data, columns={**observed.data.columns, "time": times})
    counted = replay(replace(observed, data=data), observed.arrivals())
    if _differ(adviser.step, replace(adviser, history=counted).step):
        reason = (
            f"this toxicity came after the window of {observed.plan.window:.4g}, and the times run "
            f"to {observed.windows.max():.3g} windows. If they are not in the spec's unit, pass "
            "--time-unit. If it does not count, write 0 for it."
        )
        raise observed.data.refuse(int(observed.too_late.argmax()), "time", reason)


def notes(history: History) -> Iterator[str]:
    observed = history.observed
    if observed.cohort is None and "cohort" in observed.data.columns:
        yield "The column `cohort` only repeats the dose, and is not used."
    if not observed.has_order:
        yield "Without a column `entry` or `cohort`, the rows are taken to be in order of entry."
    if history.backfill and observed.backfill is None:
        yield (
            f"{len(history.backfill)} patient(s) are taken as backfill at a lower dose, the first "
            f"in row {observed.data.rows[history.backfill[0]]}. The current dose is "
            f"{history.current + 1}. If the trial stepped down, give them 0 in a column `backfill`."
        )
    if (closure := history.closure) and (dose := closure.open_doses):
        treated, toxic = closure.evidence.treated[0, dose], closure.evidence.toxic[0, dose]
        yield (
            f"Dose {dose + 1} was closed after {len(closure.patients)} patients, at {toxic} "
            f"toxicities in {treated}. It stays closed, with any above it."
        )


def warnings(history: History) -> Iterator[str]:
    """Data that are off the plan."""
    observed, rule = history.observed, history.policy.rule
    plan, rows = observed.plan, observed.data.rows
    if observed.too_late.any():
        yield (
            f"{observed.too_late.sum()} toxicities came after the window of {plan.window:.4g}, and "
            f"do not count; the first is in row {rows[observed.too_late][0]}."
        )
    if not plan.places_left(len(rows) - 1):
        yield f"There are {len(rows)} patients where at most {plan.patients} were planned."
    main = [patient for patient in history.patients if patient not in history.backfill]
    skipped = np.flatnonzero(np.diff(observed.dose[main]) > 1) + 1
    if len(skipped) and not (isinstance(rule, Crm) and rule.skip):
        yield (
            f"In row {rows[main[skipped[0]]]} the dose rises by more than one level, which the "
            "plan does not allow. Check the doses and the order of entry."
        )
    elif history.above_advice:
        yield f"In row {rows[history.above_advice[0]]} the dose is higher than the rule advised."
    if observed.dose[main[0]] != plan.policy.start:
        yield (
            f"The first patient had dose {observed.dose[main[0]] + 1}, but the plan starts at dose "
            f"{plan.policy.start + 1}. Check the doses and the order of entry."
        )
