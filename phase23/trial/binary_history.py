"""What a file of binary outcomes shows of a trial's past: its looks, and what each one knew."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import gammaln

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Column, TrialData
from phase23.stats.accrual import time_to_enrol
from phase23.stats.arrays import Array, Floats, Ints
from phase23.trial.accrual import AccrualRates
from phase23.trial.binary import TIE
from phase23.trial.binary_outcomes import PatientHistory, marked_lost

# The time from entry until an outcome was reported, where that was longer than the delay.
REPORTED_AFTER = Column("reported_after", "time", pending=True, optional=True)
# A pattern of rows that is less likely than this is not due to chance.
IMPLAUSIBLE = 1e-5
# Without entry times, accrual may have run at these multiples of the planned rate.
_PACES = (1, 0.5, 2)


def possible_histories(
    data: TrialData, options: AnalysisOptions, delay: float, accrual: AccrualRates | None
) -> list[PatientHistory]:
    """The ways in which the trial can have run, the plainest first.

    Patients who entered together may have come in either order, unless `--previous` vouches for
    the rows. Without `entry` the rows give the order, but not the pace.
    """
    rows = np.arange(len(data.arm))
    if "entry" in data.columns:
        entry = data.columns["entry"]
        in_doubt = options.previous is None and len(np.unique(entry)) < len(entry)
        ranks = [rows, -rows] if in_doubt else [rows]
        return [_history(data, entry, delay).select(np.lexsort((rank, entry))) for rank in ranks]
    if not delay or accrual is None:
        return [in_order_of_rows(data)]
    planned = time_to_enrol(accrual.process(), rows + 0.5)
    return [_as_it_stood(_history(data, planned / pace, delay)) for pace in _PACES]


def in_order_of_rows(data: TrialData) -> PatientHistory:
    """As if each outcome in the file had been known at once."""
    at_once = np.zeros(len(data.arm))
    value = data.columns["value"]
    return PatientHistory(at_once, data.arm, value, marked_lost(data) & np.isnan(value), at_once)


def order_of_entry(data: TrialData) -> Ints:
    """The patients by `entry`, and else by their rows."""
    return np.argsort(data.columns.get("entry", np.zeros(len(data.arm))), kind="stable")


def _history(data: TrialData, entry: Floats, delay: float) -> PatientHistory:
    reported = entry + np.fmax(data.columns.get(REPORTED_AFTER.name, delay), delay)
    history = in_order_of_rows(data)._replace(entry=entry, reported=reported)
    if data.at is None:
        return history
    return history.without((reported > entry + delay) & (reported > data.at + TIE))


def _as_it_stood(history: PatientHistory) -> PatientHistory:
    """A file with pending outcomes is taken to show what was known as its last patient entered."""
    if not history.pending.any():
        return history
    return history._replace(reported=np.minimum(history.reported, history.entry[-1]))


def is_sorted(data: TrialData) -> bool:
    """Whether the order of entry is lost: there is no `entry`, and like rows stand together."""
    outcomes = np.nan_to_num(data.columns["value"], nan=-1)
    return "entry" not in data.columns and (_is_grouped(data.arm) or _is_grouped(outcomes))


def _is_grouped(column: Array) -> bool:
    _, counts = np.unique(column, return_counts=True)
    log_chance = gammaln(counts + 1).sum() - gammaln(len(column) + 1)
    runs = np.count_nonzero(np.diff(column)) + 1
    return bool(runs == len(counts) and log_chance < math.log(IMPLAUSIBLE))


def held_looks(
    planned: Sequence[int], limit: int, data: TrialData, options: AnalysisOptions
) -> list[int]:
    """The numbers enrolled at the interim looks to rebuild. A trial of `limit` patients has none.

    Where the plan has a look at the file's own size, that is rebuilt too, since the file may hold
    outcomes that came later. `--interim` takes its place if it comes with the earlier looks, or if
    there are no entry times to go by.
    """
    size = len(data.arm)
    if options.previous is None:
        looks = {look for look in planned if look < size}
    else:
        looks = _recorded_looks(options.previous, min(size, limit - 1))
    is_replaced = options.interim and (options.previous is not None or "entry" not in data.columns)
    if size in planned and not is_replaced:
        looks.add(size)
    return sorted(looks)


def _recorded_looks(previous: Sequence[float], most: int) -> set[int]:
    previous = [size for size in previous if size]  # 0 stands for a look that was skipped
    rises = all(before < after for before, after in pairwise([0, *previous]))
    if not rises or any(size % 1 or size > most for size in previous):
        raise InputError(
            "--previous takes the patients enrolled at each earlier interim look: whole numbers "
            f"that rise, up to {most}. Give 0 if no look was held."
        )
    return set(map(int, previous))


def unknown_history(data: TrialData) -> InputError:
    """The question to ask where the possible histories end in different decisions."""
    if "entry" in data.columns:
        return InputError(
            f"{data.source}: the decision depends on the order of patients with the same `entry`. "
            "Give their times of day. Or, if the rows are in order of entry, confirm the patients "
            "enrolled at each earlier look with --previous N,N."
        )
    return InputError(
        f"{data.source}: the decision depends on what was known at each look, and there is no "
        "`entry` to show it. Name the entry times with --column entry=HEADER. Or give the patients "
        "enrolled at the earlier looks with --previous N,N if the rows are in order of entry, or "
        "--previous 0 if those looks changed nothing. Then --interim or --final holds a look now, "
        "on all the outcomes."
    )


def unknown_end(data: TrialData, planned: int, then: str, now: str) -> InputError:
    """The question to ask where patients beyond the planned end would change the conclusion."""
    return InputError(
        f"{data.source}: the first {planned} patients give {then}, and all {len(data.arm)} give "
        f"{now}. If the final analysis is to count them all, pass --final. If it was held at "
        f"{planned}, its decision stands: leave the later patients out, as with --where."
    )


def overrun(data: TrialData, enrolled: int) -> str:
    return (
        f"The rules stopped the trial at {enrolled} patients, so the {len(data.arm) - enrolled} "
        "who entered later do not count. If that look was not held, give those that were with "
        "--previous."
    )


def later_outcomes(history: PatientHistory, enrolled: int) -> list[str]:
    """A note on the outcomes in the file that the look at this size could not yet see."""
    later = history.at_look(enrolled).pending & ~history.pending[:enrolled]
    if not later.any():
        return []
    return [
        f"The look at {enrolled} patients leaves out {later.sum()} outcome(s) that were not due "
        "until after it."
    ]
