"""Which looks the options say were held: as planned, at other counts, skipped, or added.

Each has a *number* in the protocol's plan, from 0. One that was added before look k has k - ½.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions
from phase23.protocol.fields import MAX_LOOKS
from phase23.stats.arrays import Floats
from phase23.trial.plan import Look, Plan
from phase23.trial.samplers.file import Cut, FromFile
from phase23.trial.timing import Timing

_NEAR = 0.1  # the share by which an --interim look may miss a planned one, and still be that look


class HeldLooks(NamedTuple):
    plan: Plan  # with the looks that were added
    cuts: dict[int, Cut]  # of its looks before the present one
    look: int  # the present one
    stage: int  # the last whose patients it has: the number of looks so far
    notes: list[str]
    warnings: list[str]


class _Entry(NamedTuple):
    number: float
    cut: Cut | None  # None for the present look and those to come
    progress: float = 0  # of an added look: as the last look counts


def stated_look(options: AnalysisOptions) -> int | None:
    """From 1; None if the options leave it to the data."""
    return options.look or (None if options.previous is None else len(options.previous) + 1)


def given_cuts(options: AnalysisOptions) -> list[Cut]:
    times = options.held_at or [None] * len(options.previous or ())
    pairs = zip(options.previous or (), times, strict=True)
    return [Cut(count) if time is None else Cut(time=time) for count, time in pairs]


def read_as(cut: Cut, timing: Timing, file: FromFile) -> Cut:
    """A plain number is the time of a look by time. Otherwise it is a count, and never months."""
    if not cut.count:
        return cut
    if timing.time:
        return Cut(cut.count, cut.count)
    may_be_time = file.has_clock and cut.count < min(file.latest, timing.count / 2)
    if may_be_time or (cut.count % 1 and timing.per != "average"):
        raise InputError(
            f"--previous {cut.count:g}: that look is planned at a count of {timing.count}. Give "
            f"its count, its date, or its time with the unit, as in '{cut.count:g} months'."
        )
    return cut


def held_looks(plan: Plan, file: FromFile, options: AnalysisOptions, nearest: int) -> HeldLooks:
    """`nearest` is the planned look that the data themselves point to."""
    last, given = len(plan.looks) - 1, given_cuts(options)
    if options.look and not (
        options.look <= last + 1 or options.look == len(given) + 1 <= MAX_LOOKS
    ):
        raise InputError(
            f"--look {options.look}: the looks run from 1 to {last + 1}. If looks were added, give "
            "every earlier one with --previous."
        )
    planned, now = _planned_progress(plan), file.progress(plan.timings[-1], file.remaining)
    counts = np.array([_progress_at(plan, file, cut) for cut in given])
    number = _present_number(planned, now, counts, options, nearest)
    expected, warnings = math.ceil(number), []
    if plan.is_plain and not plan.is_replay:
        _check_counts(plan, planned[:expected], counts, now, options)
    if options.previous is None:
        earlier = [_Entry(look, Cut()) for look in range(expected)]
    else:
        # Before the last look none can be mistaken, unless bounds belong to the looks' numbers.
        differ = any(test.stopping.differs_by_look for test in plan.tests)
        is_evident = expected == last and (len(counts) > expected or not differ)
        numbers = _earlier_numbers(planned[:expected], counts, options, is_evident)
        earlier = [_Entry(*one) for one in zip(numbers, given, counts.tolist(), strict=True)]
    is_final = options.final
    if plan.is_plain and plan.is_replay:  # a simulated trial whose count never came ended there
        is_final = now < planned[expected]
    elif plan.is_plain and number < last and now >= planned[-1] and not is_final:
        unit, is_final = plan.timings[-1].unit_words, True
        warnings.append(f"The planned {planned[-1]:g} {unit} are reached, so this look is final.")
    present = _Entry(last if is_final else number, None, now)
    numbers = [entry.number for entry in (*earlier, present)]
    unheld = (
        _Entry(look, Cut(0) if look < present.number else None)
        for look in range(last + 1)
        if look not in numbers
    )
    entries = sorted([*earlier, present, *unheld], key=lambda entry: entry.number)
    changed = _with_added_looks(plan, entries)
    cuts = {
        look: read_as(entry.cut, changed.timings[look], file)
        for look, entry in enumerate(entries)
        if entry.cut is not None
    }
    stage = options.look or len(earlier) + 1
    return HeldLooks(
        changed, cuts, len(cuts), stage, list(_notes(changed, entries, options)), warnings
    )


def _check_counts(
    plan: Plan, planned: Floats, given: Floats, now: float, options: AnalysisOptions
) -> None:
    """Of the earlier looks, where all count alike."""
    unit = plan.timings[-1].unit_words
    if ((given > 0) & (given < 1)).any():
        raise InputError(f"--previous takes numbers of {unit}, not fractions of the plan.")
    if given.any() and not np.all(np.diff([*given[given > 0], now]) > 0):
        raise InputError(f"--previous must increase, and stay below the {now:g} {unit} seen now.")
    if options.previous is None and len(planned) and planned[-1] >= now:
        raise InputError(
            f"Look {len(planned)} cannot have had its planned {planned[-1]:g} {unit}, since the "
            f"file has {now:g}. Give the earlier looks with --previous, or check --look."
        )


def _planned_progress(plan: Plan) -> Floats:
    """By look, where it is expected to fall, as the last look counts."""
    last = plan.timings[-1]
    if plan.is_plain:
        return np.array([one.count or plan.tests[0].counts[-1] for one in plan.timings], float)

    def progress(timing: Timing, look: int) -> float:
        expected = plan.course[look]
        if last.time:
            return expected.time
        if timing.count and timing.counts_as(last):
            return float(timing.count)
        return plan.planner.counted(last, expected.arms, expected.spells, expected.time)

    return np.array([progress(timing, look) for look, timing in enumerate(plan.timings)])


def _progress_at(plan: Plan, file: FromFile, cut: Cut) -> float:
    if cut.time is None:
        return cut.count or 0
    return file.progress(plan.timings[-1], file.at(file.remaining, cut.time))


def _present_number(
    planned: Floats, now: float, earlier: Floats, options: AnalysisOptions, nearest: int
) -> float:
    last = len(planned) - 1
    number: float = min((stated_look(options) or nearest + 1) - 1, last)
    if not options.interim:
        return number
    if now >= planned[-1]:
        raise InputError(
            f"--interim: the data stand at {now:g}, and the planned {planned[-1]:g} spend all of "
            "alpha, so no look can follow. Leave the option out, or raise the size in the spec if "
            "the protocol has been amended."
        )
    if options.look is None:
        number = closest = int(np.abs(planned - now).argmin())
        gap = abs(now - planned[closest])
        if gap > _NEAR * planned[closest] or (np.abs(earlier - planned[closest]) < gap).any():
            number = int(planned.searchsorted(now)) - 0.5
    return min(number, last - 0.5)


def _earlier_numbers(
    planned: Floats, held: Floats, options: AnalysisOptions, is_evident: bool
) -> list[float]:
    """In order, if they are as many as planned. Else a planned look is the nearest one held."""
    if len(held) == len(planned):
        return list(range(len(held)))
    if not held.all() or not (options.interim or options.final or is_evident):
        raise InputError(
            f"--previous needs a count for each look before look {len(planned) + 1}; 0 if skipped. "
            "If looks were added, say with --interim or --final which this one is."
        )
    numbers: list[float] = (planned.searchsorted(held) - 0.5).tolist()
    distances = np.abs(planned[:, None] - held)
    for number, to_held in enumerate(distances if len(held) else ()):
        if distances[:, to_held.argmin()].argmin() == number:
            numbers[to_held.argmin()] = number
    return numbers


def _with_added_looks(plan: Plan, entries: Sequence[_Entry]) -> Plan:
    """They only test, and are counted as the last look is."""
    numbers = [entry.number for entry in entries]
    if not any(number % 1 for number in numbers):
        return plan
    if not all(test.can_add_looks for test in plan.tests):
        raise InputError(
            "A look can be added only to a cumulative test whose bounds come from a `family`: "
            "other weights and bounds belong to the planned looks. Say with --look which of those "
            "this is."
        )
    last, looks = plan.timings[-1], list[Look]()
    for entry in entries:
        if entry.number % 1:
            timing = replace(last, count=max(round(entry.progress), 1), pause=False)
            timing = replace(last, time=entry.progress) if last.time else timing
            looks.append(Look(f"added {len(looks) - math.floor(entry.number)}", timing))
        else:
            looks.append(plan.looks[int(entry.number)])
    changed = plan.with_looks(looks, numbers)
    if plan.parent is None:
        return changed
    common = [entry for entry in entries if entry.number <= plan.common_looks - 1]
    rest = [_Entry(look, None) for look in range(plan.common_looks, len(plan.parent.looks))]
    parent = _with_added_looks(plan.parent, [*common, *rest])
    return replace(changed, parent=parent, common_looks=len(common))


def _notes(plan: Plan, entries: Sequence[_Entry], options: AnalysisOptions) -> Iterator[str]:
    futility = plan.targets[0].futility
    for look, entry in zip(plan.looks, entries, strict=True):
        when = look.timing.in_words(plan.time_unit)
        if entry.number % 1:
            unlisted = ", so it has no futility bound" if futility and futility.values else ""
            yield f"The look at {when} is taken as added to the plan{unlisted}."
        elif entry.cut == Cut(0):
            yield f"The look planned at {when} is taken as not held."
    if options.previous is None and entries[0].cut == Cut():
        yield "The earlier looks are taken as planned; --previous gives their counts."
    if options.final and any(entry.cut == Cut(0) for entry in entries):
        yield (
            "This look is final, and spends all the alpha that is left. That is valid only if the "
            "choice did not depend on the results so far."
        )
