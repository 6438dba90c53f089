"""A decision belongs to its date: later follow-up and later patients do not undo it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phase23.designs.thall import history
from phase23.designs.thall.comparison import Conclusion, quick_conclusion, seen_data
from phase23.designs.thall.spec import ThallSpec
from phase23.errors import InputError
from phase23.protocol.data import TrialData

CLEARLY = 0.15  # a difference in log R that the quick rule's error does not explain


def as_of(spec: ThallSpec, data: TrialData, date: float) -> TrialData:
    """The file as it stood at this date."""
    watched, slack = date - data.columns["entry"], history.DATE_ROUNDING * date
    window = spec.trial.toxicity_window if spec.trial.pending_toxicity == "excluded" else 0
    time, enrolled = data.columns["time"], watched >= 0
    columns = {
        **data.columns,
        "time": np.minimum(time, watched + slack),
        "event": np.where(time <= watched + slack, data.columns["event"], 0),
        "toxicity": np.where(watched >= window - slack, data.columns["toxicity"], np.nan),
    }
    columns = {name: values[enrolled] for name, values in columns.items()}
    return replace(data, arm=data.arm[enrolled], rows=data.rows[enrolled], columns=columns, at=date)


def at_the_decision(spec: ThallSpec, data: TrialData, stage: int, arms: Sequence[int]) -> TrialData:
    """The data on which a stage is decided, where the file runs past the stage's planned date.

    A trial that takes no more patients has decided as planned. One that goes on taking them may
    have decided late, and `--at` says when.
    """
    if stage == 1 and (date := history.past_selection(spec, data)) is not None:
        return as_of(spec, data, date)
    planned = history.planned_decision(spec, data, stage, arms)
    last = history.last_date(data) if planned else 0
    if planned is None or last <= planned * (1 + history.DATE_ROUNDING):
        return data
    then = as_of(spec, data, planned)
    if len(then.arm) == len(data.arm) and (data.at is None or history.is_long(spec, planned, last)):
        return then
    if data.at is not None:
        return data
    first, second = (_decide(spec, one, stage, arms) for one in (then, data))
    if first.differs_from(second):
        raise InputError(
            f"{data.source}: the plan puts the stage {stage} decision at time {planned:.6g}, where "
            f"it is {first.in_words(data)}. The file runs on to {last:.6g}, where it is "
            f"{second.in_words(data)}. Give the time or date of the decision with --at."
        )
    return data


def _decide(spec: ThallSpec, data: TrialData, stage: int, arms: Sequence[int]) -> Conclusion:
    return quick_conclusion(spec, stage, arms, seen_data(spec.trial, data, arms))


def at_the_selection(spec: ThallSpec, data: TrialData, selected: int) -> TrialData | None:
    """At stage 2, the data on which stage 1 was decided. None if the file does not show them."""
    date = history.selection(spec, data, selected)
    return None if date is None else as_of(spec, data, date)


def had_stopped(spec: ThallSpec, stage1: TrialData) -> bool:
    """Whether these data clearly stop the trial. In a close call, its going on settles it."""
    best = _decide(spec, stage1, 1, range(1, spec.trial.arms + 1))
    return -math.inf < best.log_ratio < math.log(spec.parameters.r1) - CLEARLY
