"""The choice of an arm, in a real trial or a simulated one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phase23.designs.horizon import utility
from phase23.designs.horizon.spec import HorizonSpec
from phase23.protocol.data import Finding, TrialData
from phase23.protocol.exhibits import Table
from phase23.stats.response import mean_and_sd
from phase23.trial.binary_history import in_order_of_rows, order_of_entry, unknown_end
from phase23.trial.binary_outcomes import ArmCounts, loss_warnings


def analyze(spec: HorizonSpec, data: TrialData, final: bool) -> Finding:
    """The trial is the first patients. Those after it do not change its choice."""
    planned, history = (
        sum(spec.parameters.sizes),
        in_order_of_rows(data).select(order_of_entry(data)),
    )
    found = finding(spec, (history.given_up() if final else history).tally(2), data.labels, final)
    if len(data.arm) > planned and not final:
        trial = finding(spec, history.select(slice(planned)).tally(2), data.labels, final)
        chosen, on_all = trial.statistics["selected"], found.statistics["selected"]
        is_shown = "entry" in data.columns or bool((history.arm[planned:] + 1 == chosen).all())
        if is_shown:
            warning = (
                f"The trial has {planned} patients, so the {len(data.arm) - planned} who came "
                "later do not count. --final chooses on all of them."
            )
            found = replace(trial, warnings=[*trial.warnings, warning])
        elif chosen != on_all:
            then, now = (f"arm {arm}" if arm else "no choice yet" for arm in (chosen, on_all))
            raise unknown_end(data, planned, then, now)
    return replace(found, warnings=[*found.warnings, *loss_warnings(data, final)])


def finding(spec: HorizonSpec, counts: ArmCounts, labels: Sequence[str], final: bool) -> Finding:
    priors, sizes = spec.trial.distributions(), spec.parameters.sizes
    means, sds = zip(*map(mean_and_sd, priors, counts.known, counts.successes), strict=True)
    arms = map(utility.arm_results, priors, counts.known)
    chosen = int(counts.successes[1] >= utility.successes_to_win(*arms)[counts.successes[0]])
    over = final or (sum(counts.enrolled) >= sum(sizes) and not counts.pending)
    sentence = (
        f"Give arm {chosen + 1} ({labels[chosen]} in the data) to the remaining patients: its "
        f"posterior mean response rate is {means[chosen]:.4f}, against {means[1 - chosen]:.4f}."
    )
    if not over:
        awaited = max(sum(sizes), sum(counts.enrolled)) - sum(counts.known) - sum(counts.lost)
        sentence = f"Continue until every outcome is known ({awaited} to come)."
    off_plan = counts.enrolled != [*sizes] if over else any(np.greater(counts.enrolled, sizes))
    warning = f"The arms have {counts.enrolled} patients, where the plan has {[*sizes]}."
    rows = list(zip(("1", "2"), labels, counts.known, counts.successes, means, sds, strict=True))
    columns = ("Arm", "In the data", "Known", "Successes", "Posterior mean", "SD")
    return Finding(
        "select" if over else "continue",
        sentence,
        {"response": [*means], "response_sd": [*sds], "selected": chosen + 1 if over else None},
        {},
        tables=[Table("Response rates", columns, rows, (None, None, 0, 0, 4, 4))],
        warnings=[warning] if off_plan else [],
    )
