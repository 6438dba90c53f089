"""The decision on a real trial's data."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from phase23.designs.thall.cutoffs import cutoff, decision_at
from phase23.designs.thall.model import model_of
from phase23.designs.thall.numerics.dense import Accurate, dense_probabilities
from phase23.designs.thall.numerics.ratio import (
    NULL,
    PENDING,
    TARGET,
    Data,
    best_arm,
    log_probabilities,
)
from phase23.designs.thall.spec import ThallSpec, Trial
from phase23.errors import InputError, RunError
from phase23.protocol.data import AnalysisOptions, Decision, Finding, TrialData
from phase23.protocol.exhibits import Table

_CLOSE = 3  # numerical errors, within which a comparison is in doubt
_LARGEST_LOG = 690.0  # R stays finite, at about 1e300


class _Arm(NamedTuple):
    """One experimental arm's statistics, or their errors."""

    pr_target: float
    pr_null: float
    ratio: float
    log_ratio: float


def analyze(spec: ThallSpec, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
    stage, arms = _stage_and_arms(data, options)
    seen, model = _seen(spec.trial, data, arms), model_of(spec.trial)
    if options.replay is None:
        found = dense_probabilities(seen, model, rng)
    else:
        logs = log_probabilities(seen, model)
        found = Accurate(logs, np.zeros_like(logs), np.zeros(len(logs)))
    if np.isnan(found.errors + found.logs).any():
        raise RunError(
            "The posterior could not be computed. Check the units of the times and covariates, "
            "and whether a very vague prior leaves σ or an effect undetermined."
        )
    place, log_ratio = best_arm(seen, found.logs)
    best, decision = arms[place - 1], decision_at(stage, log_ratio, spec.parameters)
    values, errors = _by_arm(found, arms)
    limit, count = cutoff(stage, spec.parameters), spec.trial.arms
    return Finding(
        decision=decision,
        sentence=_sentence(stage, decision, data.labels[best], values[best].ratio, limit),
        statistics={
            "stage": stage,
            **_lists(values, count),
            "selected": best if stage == 2 or decision == "continue" else None,
        },
        cutoffs={f"r{stage}": limit},
        errors=_lists(errors, count) if options.replay is None else {},
        tables=[_table(stage, data.labels, values, errors, limit)],
        notes=list(_notes(spec.trial, data, seen, arms)),
        warnings=[
            *_off_plan(spec, data, stage, arms),
            *_outside_population(spec.trial, data),
            *_in_doubt(values, errors, best, limit, data.labels),
        ],
    )


def _stage_and_arms(data: TrialData, options: AnalysisOptions) -> tuple[int, list[int]]:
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
    if options.selected is None and stage == 2 and len(treated) > 1:
        raise InputError(f"--selected: stage 2 needs the arm that went on (one of {choices}).")
    return stage, treated if options.selected is None else [options.selected]


def _seen(trial: Trial, data: TrialData, arms: Sequence[int]) -> Data:
    """The data of the standard and of `arms`, which are numbered from 1."""
    time, event = data.columns["time"], data.columns["event"] == 1
    if (instant := event & (time <= 0)).any():
        raise data.refuse(int(instant.argmax()), "time", "an event needs a time above 0")
    effects = [*trial.priors.event, *trial.priors.toxicity]
    terms = np.empty((len(time), len(effects)))
    for place, effect in enumerate(effects):
        values = data.columns[effect.covariate]
        if effect.needs_positive() and (values <= 0).any():
            reason = f"the model has {effect.label()}, which needs a value above 0"
            raise data.refuse(int(np.argmax(values <= 0)), effect.covariate, reason)
        terms[:, place] = trial.population.coded(effect, values)
    numbers = np.full(trial.arms + 1, -1)
    numbers[[0, *arms]] = range(len(arms) + 1)
    toxicity = np.nan_to_num(data.columns["toxicity"], nan=PENDING).astype(np.int64)
    return Data(len(arms) + 1, numbers[data.arm], time.astype(float), event, toxicity, terms)


def _by_arm(found: Accurate, arms: Sequence[int]) -> tuple[dict[int, _Arm], dict[int, _Arm]]:
    values, errors = {}, {}
    for arm, logs, log_errors, error in zip(arms, *found, strict=True):
        log_ratio = logs[TARGET] - logs[NULL]
        plain = np.exp([logs[TARGET], logs[NULL], min(log_ratio, _LARGEST_LOG)])
        values[arm] = _Arm._make(map(float, [*plain, log_ratio]))
        errors[arm] = _Arm._make(map(float, [*(plain * [*log_errors, error]), error]))
    return values, errors


def _lists(by_arm: dict[int, _Arm], count: int) -> dict[str, Any]:
    """Each statistic by experimental arm, with None for one that is not compared."""
    return {
        name: [by_arm[arm][place] if arm in by_arm else None for arm in range(1, count + 1)]
        for place, name in enumerate(_Arm._fields)
    }


def _sentence(stage: int, decision: Decision, label: str, ratio: float, limit: float) -> str:
    side = "not above" if decision == "futility" else "above"
    reason = f"R = {ratio:.4g}, which is {side} r{stage} = {limit:g}."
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
    values: dict[int, _Arm],
    errors: dict[int, _Arm],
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


def _notes(trial: Trial, data: TrialData, seen: Data, arms: Sequence[int]) -> Iterator[str]:
    if dropped := int((seen.arm < 0).sum()):
        yield f"Stage 2 leaves out the {dropped} patients of the arms that were dropped."
    if pending := int(((seen.arm >= 0) & (seen.toxicity == PENDING)).sum()):
        models = "both models" if trial.priors.toxicity_shift else "the toxicity model only"
        yield f"Toxicity is pending for {pending} of the patients. They are left out of {models}."
    for number, arm in enumerate([0, *arms]):
        own = seen.arm == number
        lacking = [
            what
            for what, happened in (("events", seen.event), ("toxicities", seen.toxicity == 1))
            if not happened[own].any()
        ]
        if lacking:
            yield (
                f"Arm {data.labels[arm]} has no {' and no '.join(lacking)} yet, so R depends on "
                f"the prior arm_sd = {trial.priors.arm_sd:g}."
            )


def _off_plan(spec: ThallSpec, data: TrialData, stage: int, arms: Sequence[int]) -> Iterator[str]:
    trial, first, second = spec.trial, spec.parameters.M1, spec.parameters.M2
    absent = [data.labels[arm] for arm in range(trial.arms + 1) if arm not in data.arm]
    if stage == 1 and absent:
        yield f"No patient is in arm {', '.join(absent)}. An arm without patients is not selected."
    event = data.columns["event"] == 1
    events, compared = int(event.sum()), int(event[np.isin(data.arm, [0, *arms])].sum())
    planned = first if stage == 1 else first + second
    # A file without the dropped arms lacks an unknown number of the events that were counted.
    fewest = planned if stage == 1 or not absent else second
    # In the long run, events come no faster than patients.
    waiting = stage * trial.toxicity_window * np.max(trial.accrual.rate)
    if events < fewest or compared > planned + waiting + 3 * math.sqrt(waiting):
        plan = f"M1 = {first}" if stage == 1 else f"M1 + M2 = {planned}"
        yield (
            f"The data have {events} events, but the plan puts this decision after {plan}. "
            "The calibrated error rates hold only at the planned counts."
        )
    elif stage == 2 and not absent and (counted := _stage2_events(spec, data, arms)) < second:
        yield (
            f"Stage 2 has had {counted} of its M2 = {second} events. "
            "The calibrated error rates hold only at the planned counts."
        )
    if trial.pending_toxicity == "known" and np.isnan(data.columns["toxicity"]).any():
        yield "The design assumes that every patient's toxicity is known, but some are pending."


def _stage2_events(spec: ThallSpec, data: TrialData, arms: Sequence[int]) -> int:
    """Those that count toward M2. Without `entry` they cannot be told, and are taken as planned."""
    trial, event = spec.trial, data.columns["event"] == 1
    if "entry" not in data.columns or trial.stage2_events == "all_arms":
        return spec.parameters.M2
    dates = data.columns["entry"] + data.columns["time"]
    decision = np.sort(dates[event])[spec.parameters.M1 - 1] + trial.toxicity_window
    return int((event & (dates > decision) & np.isin(data.arm, [0, *arms])).sum())


def _outside_population(trial: Trial, data: TrialData) -> Iterator[str]:
    """A covariate in another unit, such as age in months, would go unnoticed otherwise."""
    population = trial.population
    for name in (name for name in population.names() if name in data.columns):
        origin, scale = population.distribution(name).T
        below, above = (5, 5) if population.is_normal(name) else (0, 1)
        low, high = (origin - below * scale).min(), (origin + above * scale).max()
        if outside := int(((data.columns[name] < low) | (data.columns[name] > high)).sum()):
            yield (
                f"{outside} patient(s) have {name} outside the population's {low:g} to {high:g}. "
                "Check its unit."
            )


def _in_doubt(
    values: dict[int, _Arm], errors: dict[int, _Arm], best: int, limit: float, labels: Sequence[str]
) -> Iterator[str]:
    top, error = values[best].log_ratio, errors[best].log_ratio
    if abs(top - math.log(limit)) < _CLOSE * error:
        yield "R is within numerical error of the cutoff, so the decision could go either way."
    for arm, one in values.items():
        if arm != best and top - one.log_ratio < _CLOSE * math.hypot(error, errors[arm].log_ratio):
            yield f"Arms {labels[best]} and {labels[arm]} are tied, within numerical error."
