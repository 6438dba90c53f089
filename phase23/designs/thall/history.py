"""What a trial's file shows of its conduct: which arm went on, and when each stage ended.

An arm that was dropped stops taking patients, so the entry times show the selection.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtr, bdtrc

from phase23.designs.thall.spec import ThallSpec
from phase23.errors import InputError
from phase23.protocol.data import TrialData
from phase23.stats.accrual import enrolled_by
from phase23.stats.arrays import Floats

DATE_ROUNDING = 1e-9  # the relative error of a sum of times
_BY_CHANCE = 1e-4  # a pattern of entries that is less likely than this is not due to chance
_CLEARLY_ON = 5  # patients after the planned selection, which show that an arm was not dropped
_WINDOW_SLACK = 0.1  # the share of a wait by which a date may be off
_EVENT_SLACK = 0.1  # the share by which a count of events may be passed
_POISSON_SDS = 3  # by which the events during a wait may pass their mean
_OFF_PLAN = "The calibrated error rates hold only at the planned counts."


def closed_arms(spec: ThallSpec, data: TrialData) -> list[int]:
    """The experimental arms that stopped taking patients while another went on."""
    if "entry" not in data.columns:
        return []
    entry, treated, ratio = data.columns["entry"], _treated(data), spec.trial.allocation
    closed = []
    for arm in treated:
        later = data.arm[entry > entry[data.arm == arm].max()]
        others = len(set(later.tolist()) - {0})
        share = ratio / (1 + ratio * (others + 1))  # that the arm would have had of these patients
        if others and (1 - share) ** len(later) < _BY_CHANCE:
            closed.append(arm)
    return closed


def _treated(data: TrialData) -> list[int]:
    return sorted(set(data.arm.tolist()) - {0})


def _names(data: TrialData, arms: Sequence[int]) -> str:
    return ", ".join(data.labels[arm] for arm in arms)


def arm_that_went_on(spec: ThallSpec, data: TrialData, selected: int | None) -> int:
    """At stage 2. `--selected` may settle what the file leaves open, but not contradict it."""
    treated, closed = _treated(data), closed_arms(spec, data)
    candidates = [arm for arm in treated if arm not in closed]
    if selected in closed:
        raise InputError(
            f"--selected {data.labels[selected]}: the entry times show that this arm stopped "
            f"taking patients, while arm {_names(data, candidates)} went on. Leave --selected out, "
            "or correct the file."
        )
    if (planned := planned_selection(spec, data)) is not None:
        later = data.arm[data.columns["entry"] > planned]
        both = [arm for arm in candidates if (later == arm).sum() >= _CLEARLY_ON]
        if len(both) > 1:
            raise InputError(
                f"{data.source}: arms {_names(data, both)} took patients to the end, well after "
                f"event M1 = {spec.parameters.M1}, but stage 2 tests one selected arm. If the arm "
                "is still to be selected, use --stage 1. If it was selected later than planned, "
                "give the events at that time with --set parameters.M1=EVENTS."
            )
    if selected is None and len(candidates) > 1:
        choices = _names(data, candidates)
        raise InputError(f"--selected: stage 2 needs the arm that went on (one of {choices}).")
    return selected or candidates[0]


def _event_dates(data: TrialData) -> Floats:
    """By patient; infinite without an event."""
    columns = data.columns
    return np.where(columns["event"] == 1, columns["entry"] + columns["time"], np.inf)


def last_date(data: TrialData) -> float:
    """The cut, or else the last day on which the file has anyone in follow-up."""
    if data.at is not None:
        return data.at
    return float((data.columns["entry"] + data.columns["time"]).max())


def planned_selection(spec: ThallSpec, data: TrialData) -> float | None:
    """When the plan puts the stage 1 decision. That needs the entry times of every arm."""
    trial, events = spec.trial, spec.parameters.M1
    if "entry" not in data.columns or len(_treated(data)) < trial.arms or events > len(data.arm):
        return None
    trigger = min(np.sort(_event_dates(data))[events - 1], trial.max_duration or math.inf)
    return float(trigger + trial.toxicity_window) if trigger < math.inf else None


def shown_selection(spec: ThallSpec, data: TrialData, selected: int) -> float | None:
    """When the other arms were dropped, if the file shows that this was not at the planned time."""
    planned, trial = planned_selection(spec, data), spec.trial
    dropped = ~np.isin(data.arm, [0, selected])
    if planned is None or not dropped.any():
        return None
    entry = data.columns["entry"]
    last = float(entry[dropped].max())
    unused = 0 if trial.accrue_while_waiting.stage1 else trial.toxicity_window
    if last > planned + _WINDOW_SLACK * trial.toxicity_window:
        return last + unused
    share = (1 + trial.allocation) / (1 + trial.allocation * trial.arms)  # of the two that went on
    since = int(((entry > last) & (entry < planned)).sum())
    return last + unused if share**since < _BY_CHANCE else None


def selection(spec: ThallSpec, data: TrialData, selected: int) -> float | None:
    """When stage 1 was decided, in a trial that went on with this arm."""
    return shown_selection(spec, data, selected) or planned_selection(spec, data)


def past_selection(spec: ThallSpec, data: TrialData) -> float | None:
    """When stage 1 was decided, if the file shows that one arm alone has gone on since."""
    closed = closed_arms(spec, data)
    open_arms = [arm for arm in _treated(data) if arm not in closed]
    return selection(spec, data, open_arms[0]) if closed and len(open_arms) == 1 else None


def is_long(spec: ThallSpec, start: float, end: float) -> bool:
    """Whether a trial that was still open would surely have taken a patient in this time."""
    before, after = enrolled_by(spec.trial.accrual.process(), np.array([start, end]))
    return math.exp(before - after) < _BY_CHANCE


def planned_decision(
    spec: ThallSpec, data: TrialData, stage: int, arms: Sequence[int]
) -> float | None:
    """When the plan puts a stage's decision. None if the file does not show it."""
    if stage == 1:
        return planned_selection(spec, data)
    if (start := selection(spec, data, arms[0])) is None:
        return None
    trial, events = spec.trial, spec.parameters.M2
    dates = np.append(_stage_2_dates(spec, data, arms, start), np.full(events, np.inf))
    trigger = max(min(np.sort(dates)[events - 1], trial.max_duration or math.inf), start)
    return float(trigger + trial.toxicity_window) if trigger < math.inf else None


def _stage_2_dates(spec: ThallSpec, data: TrialData, arms: Sequence[int], start: float) -> Floats:
    """Of the events that count toward M2, where stage 1 was decided at `start`."""
    dates = _event_dates(data)
    if spec.trial.stage2_events == "all_arms":
        return dates[dates > start * (1 + DATE_ROUNDING) - spec.trial.toxicity_window]
    return dates[(dates > start) & np.isin(data.arm, [0, *arms])]


def off_plan(spec: ThallSpec, data: TrialData, stage: int, arms: Sequence[int]) -> Iterator[str]:
    absent = [arm for arm in range(spec.trial.arms + 1) if arm not in data.arm]
    if stage == 1 and absent:
        yield (
            f"No patient is in arm {_names(data, absent)}. An arm without patients is not selected."
        )
    if stage == 1 and (closed := closed_arms(spec, data)):
        yield (
            f"Arm {_names(data, closed)} stopped taking patients while others went on, so a "
            "selection seems to have been made. Use --stage 2, or --at the time of the selection."
        )
    if stage == 2 and (shown := shown_selection(spec, data, arms[0])) is not None:
        events = int((_event_dates(data) <= shown - spec.trial.toxicity_window).sum())
        yield (
            f"The entry times show that the other arms were dropped after about {events} events, "
            f"but the plan has M1 = {spec.parameters.M1}. {_OFF_PLAN}"
        )
    if wrong := _total_events(spec, data, stage, arms, bool(absent)):
        yield wrong
    elif "entry" in data.columns and (stage == 1 or not absent):
        yield from _stage_events(spec, data, stage, arms)
    yield from _allocation(spec, data, arms)


def _total_events(
    spec: ThallSpec, data: TrialData, stage: int, arms: Sequence[int], partial: bool
) -> str | None:
    trial, first, second = spec.trial, spec.parameters.M1, spec.parameters.M2
    event = data.columns["event"] == 1
    events, compared = int(event.sum()), int(event[np.isin(data.arm, [0, *arms])].sum())
    planned = first if stage == 1 else first + second
    # A file without the dropped arms lacks an unknown number of the events that were counted.
    fewest = second if stage == 2 and partial else planned
    # In the long run, events come no faster than patients.
    waiting = stage * trial.toxicity_window * np.max(trial.accrual.rate)
    if fewest <= events and compared <= planned + waiting + _POISSON_SDS * math.sqrt(waiting):
        return None
    plan = f"M1 = {first}" if stage == 1 else f"M1 + M2 = {planned}"
    return (
        f"The data have {events} events, but the plan puts this decision after {plan}. {_OFF_PLAN}"
    )


def _stage_events(
    spec: ThallSpec, data: TrialData, stage: int, arms: Sequence[int]
) -> Iterator[str]:
    """The events that count for this stage, and the wait after the last that was planned."""
    trial, dates = spec.trial, _event_dates(data)
    window, planned = trial.toxicity_window, spec.parameters.M1
    if stage == 2:
        start = selection(spec, data, arms[0])
        assert start is not None  # the file has every arm, and M1 events
        dates, planned = _stage_2_dates(spec, data, arms, start), spec.parameters.M2
    counted, name = int(np.isfinite(dates).sum()), f"M{stage} = {planned}"
    if counted < planned:
        yield f"Stage {stage} has had {counted} of its {name} events. {_OFF_PLAN}"
        return
    waited = last_date(data) - np.sort(dates)[planned - 1]
    due = int((dates < last_date(data) - (1 + _WINDOW_SLACK) * window).sum())
    if waited < (1 - _WINDOW_SLACK) * window:
        yield (
            f"The data end {waited:.3g} after event {name}, but the plan waits {window:.3g} for "
            "toxicity before it decides."
        )
    elif due > (1 + _EVENT_SLACK) * planned + 1:
        yield (
            f"Stage {stage} ran to {due} events before its wait, "
            f"but the plan has {name}. {_OFF_PLAN}"
        )


def _allocation(spec: ThallSpec, data: TrialData, arms: Sequence[int]) -> Iterator[str]:
    """Arms that are mixed up, or a spec with another ratio than the trial's, would show here."""
    ratio, standard = spec.trial.allocation, int((data.arm == 0).sum())
    for arm in arms:
        own = int((data.arm == arm).sum())
        binomial = (own + standard, ratio / (1 + ratio))
        if min(bdtr(own, *binomial), bdtrc(own - 1, *binomial)) < _BY_CHANCE:
            yield (
                f"Arm {data.labels[arm]} has {own} patients and the standard {standard}, which "
                f"does not fit the allocation of {ratio:g}:1. Check the arms' labels, and "
                "trial.allocation."
            )
