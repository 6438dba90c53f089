"""The looks that a real trial has held, rebuilt from the values that had fallen due by each."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from phase23.designs.dose_ranging.history import RangingLook, RangingPatients
from phase23.errors import InputError
from phase23.protocol.data import TIME_TOLERANCE, AnalysisOptions
from phase23.stats.accrual import time_to_enrol

IF_OVERRULED = (
    "If that look was not held, or was overruled, give the other looks with --previous N,N, or "
    "none with --previous 0."
)


def earlier_looks(history: RangingPatients, options: AnalysisOptions) -> list[RangingLook]:
    """Those of --previous, or else the planned ones before the latest patient's own.

    Without entry times there are none to rebuild.
    """
    if options.previous is None:
        planned = history.planned_looks() if history.is_dated else ()
        return [look for look in planned if look.count < len(history)]
    if options.held_at and not history.is_dated:
        raise InputError("--previous: with no `entry`, give the patients enrolled at each look.")
    dates = options.held_at or [None] * len(options.previous)
    looks = [
        _recorded(history, count, date)
        for count, date in zip(options.previous, dates, strict=True)
        if count != 0  # which stands for a look that was skipped
    ]
    if any(one.count >= later.count and one.cut >= later.cut for one, later in pairwise(looks)):
        raise InputError("--previous: give the looks in the order in which they were held.")
    return looks if history.is_dated else []


def _recorded(history: RangingPatients, count: float, date: float | None) -> RangingLook:
    if date is not None:
        entered = int(np.count_nonzero(history.entry <= date * (1 + TIME_TOLERANCE)))
        return RangingLook(history, entered, date, date)
    if count % 1 or count > len(history):
        raise InputError(
            f"--previous {count:g}: expected the patients enrolled at an earlier look of dose "
            f"ranging, which is a whole number up to {len(history)}; or the look's date."
        )
    return history.look_as_entered(int(count))


def looks_held(present: RangingLook, options: AnalysisOptions) -> list[RangingLook]:
    """Up to one that ends dose ranging. `present` is the look that all the data would give."""
    history, most = present.history, present.plan.parameters.max_patients
    looks = earlier_looks(history, options)
    if options.final and options.previous is None:
        looks = [look for look in looks if not look.is_last]
    due = min(len(history), most)
    if options.final or options.interim:
        looks.append(present)
    elif due in present.plan.sizes and not any(look.count >= due for look in looks):
        looks.append(history.look_as_entered(due) if history.is_dated else present)
    ends = (index for index, look in enumerate(looks) if look.decision != "continue")
    return looks[: next(ends, len(looks)) + 1]


def doubt(present: RangingLook, looks: list[RangingLook], options: AnalysisOptions) -> str | None:
    """A question, where the file leaves something open that would change the decision."""
    history = present.history
    if history.is_dated:
        return _doubt_of_order(history, looks) if options.previous is None else None
    most = present.plan.parameters.max_patients
    if len(history) > most and not options.final:
        return (
            f"dose ranging was to end at {most} patients, and the file has {len(history)} with no "
            "`entry` or `stage` to show who came later. Give one of these columns; or pass --final "
            "if the last look is to count them all."
        )
    assumed = _at_the_planned_pace(history)
    for look in assumed.planned_looks() if assumed else ():
        if look.count < len(history):
            was_held = options.previous is None or look.count in options.previous
            if was_held and look.decision != "continue":
                return (
                    "there is no `entry`, and if the rows are in order of entry, the look at "
                    f"{look.count} patients ended dose ranging. Name the entry times with --column "
                    "entry=HEADER; or pass --previous 0 if no earlier look ended it."
                )
        elif not (options.final or options.interim) and _is_followed_up(present, look):
            return (
                "there is no `entry`, and the decision rests on outcomes that can hardly have been "
                "due when the last patient entered. Name the entry times with --column "
                f"entry=HEADER; or pass {'--final' if look.is_last else '--interim'} if the look "
                "is held now, on them all."
            )
    return None


def _doubt_of_order(history: RangingPatients, looks: list[RangingLook]) -> str | None:
    """Patients who entered together may have come in any order. It matters only with no delay."""
    if history.plan.trial.delay:
        return None
    order = np.lexsort((-np.arange(len(history)), history.entry))
    columns = {name: values[order] for name, values in history.columns.items()}
    other = replace(history, dose=history.dose[order], columns=columns)
    for look in looks:
        if replace(look, history=other).conclusion != look.conclusion:
            return (
                f"the look at {look.count} patients depends on the order of patients with the same "
                "`entry`. Give their times of day; or, if the rows are in order of entry, confirm "
                "the looks with --previous N,N."
            )
    return None


def _at_the_planned_pace(history: RangingPatients) -> RangingPatients | None:
    """With the rows as the order of entry. None if they are sorted by dose, which has lost it."""
    if np.count_nonzero(np.diff(history.dose)) < len(np.unique(history.dose)):
        return None
    entry = time_to_enrol(history.plan.trial.accrual.process(), np.arange(1.0, len(history) + 1))
    return replace(history, columns={**history.columns, "entry": entry})


def _is_followed_up(present: RangingLook, as_entered: RangingLook) -> bool:
    """Whether the latest patient's outcome has come since the look, and later data change it."""
    has_latest = not np.isnan(present.history.values[-1, -1])
    return has_latest and present.conclusion != as_entered.conclusion
