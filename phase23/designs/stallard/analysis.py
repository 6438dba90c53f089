"""The design's decision on a real trial's data."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, takewhile

import numpy as np
from numpy.random import Generator

from phase23.designs.stallard import conduct
from phase23.designs.stallard.finding import RealTrial, finding, with_overrun
from phase23.designs.stallard.history import HeldLook, held_looks
from phase23.designs.stallard.observed import ObservedTrial
from phase23.designs.stallard.outcomes import rounded_size
from phase23.designs.stallard.plan import SELECTION_ONLY, StoppingPlan
from phase23.designs.stallard.setup import Setup
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Column, Decision, Finding, Layout, TrialData
from phase23.stats.closed_test import Choice
from phase23.trial.endpoints.normal import surprising_sd
from phase23.trial.real_data import OFF_PLAN, check_options
from phase23.trial.rules.rule import TIE
from phase23.trial.statistics.comparison import NO_INFORMATION

_SAME_LOOK = 0.1  # a look whose size is within this share of a planned one's is that look
_LEAST_WEIGHT = 0.01  # of a planned stage, for each of the parts into which a look divides it


def layout(setup: Setup) -> Layout:
    columns, names = setup.endpoint.columns(), setup.trial.arms
    for short in setup.endpoints[1:]:
        columns.append(Column(short.name, "number", pending=True, delay=short.delay, optional=True))
    columns.append(Column("stage", "number", optional=True))
    return Layout(setup.arms + 1, columns, names if isinstance(names, list) else ())


def analyze(
    plan: StoppingPlan, data: TrialData, options: AnalysisOptions, rng: Generator
) -> Finding:
    observed = ObservedTrial(plan.setup, data, options)
    _check_options(plan.setup, options)
    earlier = _earlier_looks(observed)
    if (waiting := _waiting(observed, earlier)) and not _has_stopped(plan, observed, earlier):
        return waiting
    held, arms = held_looks(observed, earlier)
    numbers = _planned_numbers(observed, [look.size for look in held])
    now = _standing(plan, observed, held, numbers, arms)
    observed.warnings.extend(_departures(now, numbers[-1]))
    now, stop = _earlier_crossings(now)
    if stop is None:
        found = finding(now, rng)
        _check_sigma(now, found)
    else:
        # Whitehead's (1992) deletion method: all the data take the place of the look that stopped.
        kept = [*(numbers[:stop] or [SELECTION_ONLY]), plan.setup.looks - 1]
        stopped = _standing(plan, observed, held[: stop + 1], numbers[: stop + 1], arms)
        again = _standing(plan, observed, [*held[: len(kept) - 1], held[-1]], kept, arms, True)
        found = with_overrun(stopped, again, rng)
        _check_sigma(stopped, found)
        _check_stop(stopped, found)
    if found.decision == "continue":
        sizes = ",".join(f"{look.size:.6g}" for look in held)
        observed.notes.append(f"Give the next look --previous {sizes}.")
    return replace(found, notes=observed.notes, warnings=[*observed.warnings, *found.warnings])


def _check_options(setup: Setup, options: AnalysisOptions) -> None:
    if options.selected is not None and not 1 <= options.selected <= setup.arms:
        raise InputError(f"--selected must be an arm's number, from 1 to {setup.arms}.")
    if options.look is not None and not 1 <= options.look <= setup.looks:
        raise InputError(f"--look must lie between 1 and {setup.looks}.")
    check_options(options, setup.endpoint)


def _waiting(observed: ObservedTrial, earlier: int) -> Finding | None:
    """The finding on data that are short of the next look, unless an option holds it."""
    setup, options = observed.setup, observed.options
    if options.look or options.interim or options.final or options.replay is not None:
        return None
    look = min(earlier, setup.looks - 1)
    arms = range(setup.arms) if look == 0 else observed.went_on
    counts = observed.everyone.outcomes(setup.endpoint.name)[[0, *(arm + 1 for arm in arms)]]
    size = float(counts.sum() / setup.groups(len(arms)))
    if size >= (1 - OFF_PLAN) * setup.n[look]:
        return None
    unit = "events" if setup.endpoint.counts_events else "outcomes"
    sentence = (
        f"Continue: no look is due. The file has {size:.4g} {unit} per arm, and look {look + 1} "
        f"falls at {setup.n[look]}. To hold a look now, give --look {look + 1}, --interim or "
        "--final."
    )
    statistics = {"look": None, "size": size, "labels": list(observed.data.labels[1:])}
    return Finding("continue", sentence, statistics, {"upper": None, "lower": None})


def _has_stopped(plan: StoppingPlan, observed: ObservedTrial, earlier: int) -> bool:
    """Whether one of the earlier looks had to end the trial."""
    if earlier == 0:
        return False
    past = replace(observed, notes=[], warnings=[])
    held, arms = held_looks(past, earlier, is_due=False)
    numbers = [min(look, plan.setup.looks - 1.5) for look in range(earlier)]
    now = _standing(plan, past, held, numbers, arms)
    crossed = conduct.crossed_bounds(now.plan, now.found)
    certain = (look for look, one in enumerate(held) if one.certain)
    return any(_ends(now.plan, crossed.decision(look)) for look in certain)


def _ends(plan: StoppingPlan, decision: Decision | None) -> bool:
    return decision == "efficacy" or (decision == "futility" and plan.rules.binding)


def _check_stop(stopped: RealTrial, found: Finding) -> None:
    """A look that is only assumed does not make a trial positive against its later data."""
    observed, overrun = stopped.observed, found.statistics["with_overrun"]["decision"]
    is_assumed = observed.options.previous is None and observed.stage is None
    if is_assumed and found.decision == "efficacy" != overrun:
        sizes = ",".join(f"{look.size:.6g}" for look in stopped.held)
        raise observed.refusal(
            f"crosses the efficacy bound at look {stopped.look + 1}, if that was held as planned. "
            f"Confirm that with --previous {sizes}, or give the sizes of the looks that were held."
        )


def _check_sigma(now: RealTrial, found: Finding) -> None:
    """A positive result must not rest on a standard deviation that the data refute."""
    setup, observed = now.plan.setup, now.observed
    if setup.is_approximate or found.decision != "efficacy" or observed.options.replay is not None:
        return
    sd = surprising_sd(now.held[-1].snapshot.compare("value"), setup.trial.sigma)
    if sd and now.found.statistic[-1].max() * setup.trial.sigma / sd < found.cutoffs["upper"]:
        raise observed.refusal(
            f"has a standard deviation of {sd:.4g}, and is positive only at the spec's "
            f"{setup.trial.sigma:g}. Correct `trial.sigma`, or give --set trial.variance=estimated."
        )


def _earlier_looks(observed: ObservedTrial) -> int:
    """How many looks were held before this one."""
    setup, options = observed.setup, observed.options
    off_plan = options.interim or options.final
    if options.previous is not None:
        earlier = len(options.previous)
        is_added = earlier >= max(setup.looks, observed.stages)
        is_planned = options.look in (None, earlier + 1, setup.looks) and not is_added
        if np.any(np.diff([0, *options.previous]) <= 0) or not (off_plan or is_planned):
            raise InputError(
                "--previous needs an increasing size for each earlier look, counted per arm as `n` "
                "is. If looks were added or skipped, say --interim or --final."
            )
        return earlier
    if options.look is not None:
        return max(options.look, observed.stages if options.final else 0) - 1
    shows_the_look = observed.stage is not None and not setup.overruns
    if shows_the_look and (off_plan or observed.stages == 1 < setup.arms):
        return observed.stages - 1
    control = observed.everyone.outcomes(setup.endpoint.name)[0, 0] * setup.trial.allocation
    look = max(int(np.abs(np.array(setup.n) - control).argmin()), observed.stages - 1)
    observed.notes.append(f"The data are taken to be those of look {look + 1}; --look sets it.")
    return look


def _planned_numbers(observed: ObservedTrial, sizes: Sequence[float]) -> list[float]:
    """Each look's place in the plan, from 0. One that was added lies halfway between two."""
    setup, options = observed.setup, observed.options
    index, last, full = len(sizes) - 1, setup.looks - 1, setup.n[-1]
    if options.replay is not None:
        return list(range(index + 1))
    for look, (before, after) in enumerate(pairwise(sizes), 1):
        if after <= before and not setup.combines:
            raise InputError(
                f"Look {look + 1} has the size {after:.4g} per arm, no more than the "
                f"{before:.4g} of look {look}. Check --look and --previous."
            )
    is_full = [size >= full * (1 - TIE) and not setup.combines for size in sizes]
    if any(is_full[:-1]) or (is_full[-1] and options.interim):
        raise InputError(
            f"Look {is_full.index(True) + 1} reaches the full size of {full} per arm, which spends "
            "all of alpha, so no look can follow. Raise `n` if the protocol has been amended."
        )
    number = min(index, last) if options.look is None else options.look - 1
    is_final = options.final or is_full[-1] or (number == last and not options.interim)
    if is_final and index == 0 and setup.defers_stage_one:
        raise InputError("This test cannot end at look 1, where stage 1 is not yet complete.")
    if is_final and number < last:
        observed.warnings.append(
            "This look is final, and spends all the alpha that is left. That is valid only if the "
            "choice did not depend on the results so far."
            if options.final
            else f"The planned {full} per arm are reached, so this look is final."
        )
    if number == index and not (options.interim and (options.look is None or index == last)):
        return [*range(index), last if is_final else index]
    numbers: list[float] = [0]
    for size in sizes[1 : len(sizes) - bool(is_final)]:
        ahead = (
            k for k in range(int(numbers[-1]) + 1, last) if size <= setup.n[k] * (1 + _SAME_LOOK)
        )
        due = next(ahead, last)
        is_planned = due < last and size >= setup.n[due] * (1 - _SAME_LOOK)
        numbers.append(due if is_planned else due - 0.5)
        if not is_planned:
            observed.notes.append(f"The look at size {size:.4g} is taken as added to the plan.")
    return [*numbers[:index], last] if is_final else numbers


def _standing(
    plan: StoppingPlan,
    observed: ObservedTrial,
    held: Sequence[HeldLook],
    numbers: Sequence[float],
    arms: Sequence[int],
    is_overrun: bool = False,
) -> RealTrial:
    setup, sizes = plan.setup, [look.size for look in held]
    if observed.options.replay is not None:
        plan = plan.resized(rounded_size(plan, np.array(sizes[:1])).item())
    else:
        if setup.combines:
            sizes = _weighted_sizes(plan, numbers, sizes, is_overrun)
        shown = takewhile(lambda look: look.rebuilt, held)
        correlations = observed.correlations([look.snapshot for look in shown], arms)
        plan = plan.as_held(numbers, sizes, correlations)
    selection = conduct.at_selection(setup, held[0].snapshot)
    slots = arms or [int(selection.contrast.z().argmax())]
    choice = Choice(np.array(slots).reshape(-1, 1), np.array([len(arms)]))
    comparisons = conduct.comparisons_by_look(setup, [look.snapshot for look in held])
    found = conduct.test_statistics(plan, selection, choice, comparisons)
    contrast, compared = selection.contrast, list(range(setup.arms))
    if len(held) > 1:
        contrast, compared = conduct.contrast_of(setup, comparisons[-1]), list(arms)
    if blank := [arm for arm in compared if contrast.se[arm] >= NO_INFORMATION]:
        cause = "no stratum has the control too, or all values are equal"
        raise observed.refusal(f"holds no information on {observed.named(blank)}: {cause}.")
    return RealTrial(plan, found, contrast, compared, held, observed)


def _weighted_sizes(
    plan: StoppingPlan, numbers: Sequence[float], sizes: Sequence[float], is_overrun: bool
) -> list[float]:
    """The combination test keeps the planned weights. An added look divides its stage's."""
    weighted = [plan.sizes[0]]
    for look, (number, size) in enumerate(zip(numbers[1:], sizes[1:], strict=True), 2):
        start, end = max(weighted[-1], plan.stages[0]), plan.sizes[int(np.ceil(number))]
        room = _LEAST_WEIGHT * (end - start)
        is_off_plan = number % 1 or (is_overrun and look == len(sizes))
        weighted.append(min(max(size, start + room), end - room) if is_off_plan else end)
    return weighted


def _departures(now: RealTrial, number: float) -> list[str]:
    observed, setup, here = now.observed, now.plan.setup, now.held[-1]
    if number % 1:
        return []
    found = list(observed.departures(here.snapshot, int(number) if now.look else 0, now.compared))
    is_short = number == setup.looks - 1 and here.size < setup.n[-1] * (1 - _SAME_LOOK)
    if is_short and not observed.options.final:
        found.append("This look is taken as the last. If it is not, say --interim.")
    return found


def _earlier_crossings(now: RealTrial) -> tuple[RealTrial, int | None]:
    """The trial, marked if it overruled a futility bound, and the look that had to end it."""
    plan, warnings = now.plan, now.observed.warnings
    crossed = conduct.crossed_bounds(plan, now.found)
    for look, past in enumerate(now.held[:-1]):
        decision = crossed.decision(look) if past.certain else None
        if _ends(plan, decision):
            return now, look
        if decision == "futility":
            now = now._replace(plan=replace(plan, overruled=True))
            warnings.append(
                f"The trial went on past the non-binding futility bound of look {look + 1}. The "
                "test holds its level, and the estimates leave the futility bounds aside."
            )
        if not decision and np.isfinite([plan.bounds.upper[look], plan.bounds.lower[look]]).any():
            column = "an `entry`" if plan.setup.overruns or past.rebuilt else "a `stage`"
            warnings.append(
                f"The file does not show the data of look {look + 1}, which is taken to have "
                f"crossed no bound. With {column} column that can be checked."
            )
    return now, None
