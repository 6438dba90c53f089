"""The decision on a real trial's data."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.thall import earlier, history
from phase23.designs.thall.comparison import conclusion, seen_data
from phase23.designs.thall.cutoffs import cutoff, finite_ratio, floor
from phase23.designs.thall.model import model_of
from phase23.designs.thall.numerics.dense import Accurate, dense_probabilities
from phase23.designs.thall.numerics.inputs import NULL, TARGET
from phase23.designs.thall.numerics.ratio import EVERYWHERE, log_probabilities
from phase23.designs.thall.sensitivity import Sensitivity
from phase23.designs.thall.spec import ThallSpec, Trial
from phase23.errors import InputError, RunError
from phase23.protocol.data import AnalysisOptions, Decision, Finding, TrialData
from phase23.protocol.exhibits import Table

_NORMAL_RANGE = 5  # standard deviations, beyond which a normal covariate is out of range
_FEW = 5  # patients out of range, who say nothing of a covariate's unit
_CLOSE = 3  # numerical errors, within which a comparison is in doubt
# An arm is said to lie in neither set if the two together have less probability. Going on to
# stage 2 claims less than a final success does, so it takes stronger evidence to question it.
_IN_NEITHER = {"continue": 0.01, "efficacy": 0.1, "futility": 0.0}


class _ArmStatistics(NamedTuple):
    """One experimental arm's statistics, or their errors."""

    pr_target: float
    pr_null: float
    ratio: float
    log_ratio: float

    def in_neither_set(self, decision: Decision) -> bool:
        return self.pr_target + self.pr_null < _IN_NEITHER[decision]


def analyze(spec: ThallSpec, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
    stage, arms = _stage_and_arms(spec, data, options)
    _check_units(spec.trial, data)
    stage1 = earlier.at_the_selection(spec, data, arms[0]) if stage == 2 else None
    if stage1 and earlier.had_stopped(spec, stage1):
        every_arm = range(1, spec.trial.arms + 1)
        found = _finding(spec, stage1, 1, every_arm, None, options, rng)
        warning = (
            f"Stage 1 stopped the trial at time {stage1.at:.6g}, and the calibrated type I error "
            "counts on that stop. So the later data are left out. If stage 1 was decided at "
            "another number of events, give it with --set parameters.M1=EVENTS."
        )
        return replace(found, warnings=[warning, *found.warnings])
    then = earlier.at_the_decision(spec, data, stage, arms)
    found = _finding(spec, then, stage, arms, stage1, options, rng)
    if then is data:
        return found
    note = (
        f"The entry times show that stage {stage} was decided at time {then.at:.6g}, so what came "
        "later is left out. If it waited for more events, give their number "
        f"with --set parameters.M{stage}=EVENTS."
    )
    return replace(found, notes=[note, *found.notes])


def _finding(
    spec: ThallSpec,
    data: TrialData,
    stage: int,
    arms: Sequence[int],
    stage1: TrialData | None,
    options: AnalysisOptions,
    rng: Generator,
) -> Finding:
    seen, model = seen_data(spec.trial, data, arms), model_of(spec.trial)
    if options.replay is None:
        found = dense_probabilities(seen, model, rng)
    else:
        logs = log_probabilities(seen, model, EVERYWHERE)
        found = Accurate(logs, np.zeros_like(logs), np.zeros(len(logs)))
    if np.isnan(found.errors + found.logs).any():
        raise RunError(
            "The posterior could not be computed. Check the units of the times and covariates, "
            "and whether a very vague prior leaves σ or an effect undetermined."
        )
    result = conclusion(stage, arms, seen, found.logs, spec.parameters)
    values, errors = _by_arm(found, arms)
    limit, least = cutoff(stage, spec.parameters), floor(stage, spec.parameters)
    best, label, count = result.arm, data.labels[result.arm], spec.trial.arms
    sensitivity = Sensitivity(spec, data, stage, arms, seen, stage1)
    notes = list(sensitivity.notes())
    if stage == 2 and options.selected is None and history.closed_arms(spec, data):
        notes.append(f"The entry times show that arm {label} went on to stage 2.")
    return Finding(
        decision=result.decision,
        sentence=_sentence(stage, result.decision, label, values[best], limit, least),
        statistics={
            "stage": stage,
            **_lists(values, count),
            "selected": best if stage == 2 or result.decision == "continue" else None,
        },
        cutoffs={f"r{stage}": limit, **({"min_pr_target": least} if least else {})},
        errors=_lists(errors, count) if options.replay is None else {},
        tables=[_table(stage, data.labels, values, errors, limit)],
        notes=notes,
        warnings=[
            *_between_the_sets(result.decision, label, values[best]),
            *history.off_plan(spec, data, stage, arms),
            *sensitivity.warnings(),
            *(f"{words}. Check its unit." for _, words in _outside_population(spec.trial, data)),
            *_in_doubt(values, errors, best, limit, least, data.labels),
        ],
    )


def _stage_and_arms(
    spec: ThallSpec, data: TrialData, options: AnalysisOptions
) -> tuple[int, list[int]]:
    """The stage, and the experimental arms to compare with the standard."""
    stage = 2 if options.stage is None and options.selected is not None else options.stage
    if stage not in (1, 2):
        raise InputError("--stage: give 1 to select an arm, or 2 for the final test.")
    standard, *treated = sorted({0, *data.arm.tolist()})
    if not treated or (standard not in data.arm and options.replay is None):
        raise InputError(f"{data.source}: the standard and an experimental arm both need patients.")
    if options.selected is not None and stage == 1:
        raise InputError("--selected: it belongs to --stage 2. Stage 1 makes the selection.")
    choices = ", ".join(data.labels[arm] for arm in treated)
    if options.selected is not None and options.selected not in treated:
        raise InputError(f"--selected: give an experimental arm that has patients ({choices}).")
    if stage == 1:
        return stage, treated
    return stage, [history.arm_that_went_on(spec, data, options.selected)]


def _by_arm(
    found: Accurate, arms: Sequence[int]
) -> tuple[dict[int, _ArmStatistics], dict[int, _ArmStatistics]]:
    values, errors = {}, {}
    for arm, logs, log_errors, error in zip(arms, *found, strict=True):
        log_ratio = logs[TARGET] - logs[NULL]
        plain = np.append(np.exp([logs[TARGET], logs[NULL]]), finite_ratio(log_ratio))
        values[arm] = _ArmStatistics._make(map(float, [*plain, log_ratio]))
        errors[arm] = _ArmStatistics._make(map(float, [*(plain * [*log_errors, error]), error]))
    return values, errors


def _lists(by_arm: dict[int, _ArmStatistics], count: int) -> dict[str, Any]:
    """Each statistic by experimental arm, with None for one that is not compared."""
    return {
        name: [by_arm[arm][place] if arm in by_arm else None for arm in range(1, count + 1)]
        for place, name in enumerate(_ArmStatistics._fields)
    }


def _sentence(
    stage: int, decision: Decision, label: str, arm: _ArmStatistics, limit: float, least: float
) -> str:
    side = "above" if arm.log_ratio > math.log(limit) else "not above"
    reason = f"R = {arm.ratio:.4g}, which is {side} r{stage} = {limit:g}"
    if least:
        side = "not below" if arm.pr_target >= least else "below"
        reason += f", and Pr(target) = {arm.pr_target:.3g}, which is {side} the floor of {least:g}"
    reason += "."
    if decision == "efficacy" and arm.in_neither_set(decision):
        return f"The rule declares arm {label} better, though it is in neither set: it has {reason}"
    if decision == "continue":
        return f"Go on to stage 2 with arm {label} and the standard: it has the largest {reason}"
    if decision == "efficacy":
        return f"Conclude that arm {label} improves on the standard: it has {reason}"
    if stage == 1:
        return f"Stop the trial, as no arm is promising: the best, arm {label}, has {reason}"
    return f"Arm {label} is not shown to improve on the standard: it has {reason}"


def _table(
    stage: int,
    labels: Sequence[str],
    values: dict[int, _ArmStatistics],
    errors: dict[int, _ArmStatistics],
    limit: float,
) -> Table:
    rows = [
        (labels[arm], *one[:3], float(f"{errors[arm].ratio:.2g}") or None, limit)
        for arm, one in values.items()
    ]
    return Table(
        f"Stage {stage}: each arm against the standard",
        ("Arm", "Pr(target)", "Pr(null)", "R", "Error of R", f"r{stage}"),
        rows,
        note="R = Pr(target) / Pr(null). Its error is that of the numerical integration.",
    )


def _between_the_sets(decision: Decision, label: str, arm: _ArmStatistics) -> Iterator[str]:
    if arm.in_neither_set(decision):
        verb = "is declared better" if decision == "efficacy" else "goes on"
        yield (
            f"Arm {label} {verb}, but probably lies in neither set: Pr(target) is only "
            f"{arm.pr_target:.2g}. R passes because Pr(null) is small too ({arm.pr_null:.2g}), as "
            "it is for an arm that is better in one respect and worse in the other. Look at both "
            "outcomes before acting. In a design, parameters.min_pr_target guards against this."
        )


def _check_units(trial: Trial, data: TrialData) -> None:
    """A covariate in another unit, such as age in months, would go unnoticed otherwise."""
    for outside, words in _outside_population(trial, data):
        if outside > max(len(data.arm) / 2, _FEW):
            raise InputError(
                f"{data.source}: {words}, so its unit cannot be that of the priors. Convert the "
                "column, or name another with --column. If the values are right, widen "
                "trial.population."
            )


def _outside_population(trial: Trial, data: TrialData) -> Iterator[tuple[int, str]]:
    """For each covariate with values out of range: how many, and that in words."""
    population = trial.population
    for name in (name for name in population.names() if name in data.columns):
        origin, scale = population.distribution(name).T
        below, above = (_NORMAL_RANGE, _NORMAL_RANGE) if population.is_normal(name) else (0, 1)
        low, high = (origin - below * scale).min(), (origin + above * scale).max()
        if outside := int(((data.columns[name] < low) | (data.columns[name] > high)).sum()):
            span = f"{low:g} to {high:g}"
            yield outside, f"{outside} patient(s) have {name} outside the population's {span}"


def _in_doubt(
    values: dict[int, _ArmStatistics],
    errors: dict[int, _ArmStatistics],
    best: int,
    limit: float,
    least: float,
    labels: Sequence[str],
) -> Iterator[str]:
    top, error = values[best].log_ratio, errors[best].log_ratio
    if abs(top - math.log(limit)) < _CLOSE * error:
        yield "R is within numerical error of the cutoff, so the decision could go either way."
    if least and abs(values[best].pr_target - least) < _CLOSE * errors[best].pr_target:
        yield "Pr(target) is within numerical error of its floor: the decision could go either way."
    for arm, one in values.items():
        if arm != best and top - one.log_ratio < _CLOSE * math.hypot(error, errors[arm].log_ratio):
            yield f"Arms {labels[best]} and {labels[arm]} are tied, within numerical error."
