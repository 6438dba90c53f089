"""Where a real trial stands among its looks, which may have been moved, added or skipped."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions
from phase23.stats.arrays import Floats
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.sequential.evidence import TwoArmEvidence
from phase23.trial.sequential.monitoring import Track, information_of, whole_counts

_NEAR = 0.1  # the share by which an --interim look may miss a planned one, and still be that look


class Position(NamedTuple):
    look: int  # from 1, as shown
    counts: Floats  # at the looks held, this one, and those to come
    numbers: Sequence[float]  # of each in the plan, as for `Boundary.for_looks`
    place: int  # of this look in `counts`
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    out_of_time: bool = False  # a simulated trial that met its time limit
    confirmed: bool = False  # the user has given the earlier looks
    is_due: bool = True  # if not, this is the look to come, at its planned count
    efficiency: Sequence[float] = ()  # of the earlier looks, against that of this one

    @property
    def information(self) -> Floats:
        return information_of(self.counts, self.efficiency)

    @property
    def final(self) -> bool:
        return self.out_of_time or self.place == len(self.counts) - 1

    @property
    def number(self) -> float:
        return self.numbers[self.place]


def locate(
    track: Track, evidence: TwoArmEvidence, options: AnalysisOptions, earliest: int = 0
) -> Position:
    """`earliest` is the first planned look, from 0, that this can be if no option says which."""
    planned, count, unit = track.counts.astype(float), evidence.information, evidence.unit
    last = len(planned) - 1
    _check_options(planned, evidence, options)
    number, notes = _planned_number(planned, evidence, options, earliest)
    if options.replay is not None:
        place = math.ceil(number)
        short = count < planned[place]
        return Position(place + 1, planned, range(last + 1), place, out_of_time=short)
    is_named = options.look or options.interim or options.final
    is_due = bool(is_named or count >= (1 - OFF_PLAN) * planned[int(number)])
    if not is_due:
        count, notes = int(planned[int(number)]), []
    earlier = _earlier_counts(planned[: math.ceil(number) + 1], count, unit, options)
    numbers = _earlier_numbers(track, earlier, math.ceil(number), unit, options)
    if options.previous is None and len(earlier):
        notes.append("The earlier looks are taken as planned; --previous gives their counts.")
    if options.final and number < last:
        number = last
        notes.append(
            "This look is final, and spends all the alpha that is left. That is valid only if the "
            "choice did not depend on the results so far."
        )
    warnings = list(_off_plan(planned, number, evidence, options)) if is_due else []
    if number < last and count >= planned[-1]:
        number = last
        warnings.append(f"The planned {planned[-1]:g} {unit} are reached, so this look is final.")
    later = [k for k in range(last + 1) if k > number and planned[k] > count]
    first = earlier if options.previous is not None else whole_counts(earlier)
    rest = whole_counts(np.array([*np.floor(first), count, *planned[later]]))[len(first) :]
    position = Position(
        options.look or len(earlier) + 1,
        np.append(first, rest).astype(float),
        [*numbers, number, *later],
        len(earlier),
        warnings=warnings,
        confirmed=options.previous is not None,
        is_due=is_due,
    )
    return position._replace(notes=[*notes, *_changes_of_plan(track, position, unit)])


def _check_options(planned: Floats, now: TwoArmEvidence, options: AnalysisOptions) -> None:
    previous, look = options.previous or (), options.look
    if look is not None and not (1 <= look <= len(planned) or look == len(previous) + 1):
        raise InputError(
            f"--look {look}: the looks run from 1 to {len(planned)}. If looks were added, give "
            "every earlier one with --previous."
        )
    if any(0 < count < 1 for count in previous):
        raise InputError(f"--previous takes numbers of {now.unit}, not fractions of the plan.")
    if len(previous) and not np.all(np.diff([0, *previous, now.information]) > 0):
        raise InputError(
            f"--previous must increase, and stay below the {now.information} {now.unit} seen now."
        )
    if options.interim and now.information >= planned[-1]:
        raise InputError(
            f"--interim: the file has {now.information} {now.unit}, and the planned "
            f"{planned[-1]:g} spend all of alpha, so no look can follow. Leave the option out, or "
            "raise the size in the spec if the protocol has been amended."
        )


def _planned_number(
    planned: Floats, now: TwoArmEvidence, options: AnalysisOptions, earliest: int
) -> tuple[float, list[str]]:
    last, count, notes = len(planned) - 1, now.information, []
    number: float = max(int(np.abs(planned - count).argmin()), earliest)
    if options.look is not None:
        number = min(options.look - 1, last)
    elif options.interim:
        nearest = planned[int(number)]
        gap = abs(count - nearest)
        taken = any(abs(earlier - nearest) < gap for earlier in options.previous or ())
        if taken or gap > _NEAR * nearest:
            number = int(planned.searchsorted(count)) - 0.5
    elif options.previous is not None:
        number = min(len(options.previous), last)
    elif last:
        notes.append(f"Taken as look {number + 1}, the nearest to {count} {now.unit}; see --look.")
    return (last - 0.5 if options.interim and number == last else number), notes


def _earlier_counts(planned: Floats, count: int, unit: str, options: AnalysisOptions) -> Floats:
    """`planned` runs up to this look."""
    if options.previous is not None:
        return np.array(options.previous, float)
    if len(planned) > 1 and planned[-2] >= count:
        raise InputError(
            f"Look {len(planned) - 1} cannot have had its planned {planned[-2]:g} {unit}, since "
            f"the file has {count}. Give the earlier looks with --previous, or check --look."
        )
    return planned[:-1]


def _earlier_numbers(
    track: Track, held: Floats, expected: int, unit: str, options: AnalysisOptions
) -> list[float]:
    """In order, if they are as many as `expected`. Else a planned look is the nearest one held."""
    if len(held) == expected:
        return list(range(expected))
    is_last = expected == len(track.counts) - 1
    evident = is_last and (len(held) > expected or not track.stopping.differs_by_look)
    if not (options.interim or options.final or evident):
        raise InputError(
            f"--previous needs {expected} counts of {unit} before look {expected + 1}. If looks "
            "were added or skipped, say with --interim or --final which this one is."
        )
    planned = track.counts[:expected]
    numbers = (planned.searchsorted(held) - 0.5).tolist()
    distances = np.abs(planned[:, None] - held)
    for number, to_held in enumerate(distances if len(held) else ()):
        if distances[:, to_held.argmin()].argmin() == number:
            numbers[to_held.argmin()] = number
    return numbers


def _off_plan(
    planned: Floats, number: float, now: TwoArmEvidence, options: AnalysisOptions
) -> Iterator[str]:
    count, due = now.information, planned[int(number)]
    if number % 1 or abs(count - due) <= OFF_PLAN * due:
        return
    nearest, hint = int(np.abs(planned - count).argmin()), ""
    if number == len(planned) - 1 and count < due and not options.final:
        hint = " It is taken as the last; give --interim if another will follow."
    elif nearest != number and not (options.interim or options.final):
        hint = f" If it is the planned look {nearest + 1}, say so with --interim or --final."
    yield f"Look {number + 1:g} was planned at {due:g} {now.unit}, not {count}.{hint}"


def _changes_of_plan(track: Track, position: Position, unit: str) -> Iterator[str]:
    for count, number in zip(position.counts, position.numbers, strict=True):
        if number % 1 and track.stopping.efficacy.z:
            raise InputError(
                f"The look at {count:g} {unit} is not in the plan, and explicit efficacy bounds "
                "have no value for it. Say with --look which planned look this is, or use a "
                "spending function."
            )
        if number % 1:
            unlisted = track.stopping.futility and track.stopping.futility.values
            yield (
                f"The look at {count:g} {unit} is taken as added to the plan"
                f"{', so it has no futility bound' if unlisted else ''}."
            )
    for number, count in enumerate(track.counts.tolist()):
        if number < position.number and number not in position.numbers:
            yield f"The look planned at {count} {unit} is taken as not held."
