"""Any point of a randomization list, without the patients before it.

The list is that of `draws.randomize`. Arrays go by spell, group and trial. A spell has a list of
its own, and `before` holds each group's patients at its start.
"""

import math

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.trial.samplers.kernels.draws import Keys, due_at


@kernel(inline=True, borrow=True)
def _due_by(key: np.uint64, shares: Floats, group: int, time: float) -> int:
    """How many of the group's places."""
    whole = int(time * shares[group])
    return whole + (due_at(key, shares, group, whole) <= time)


@kernel(inline=True, borrow=True)
def _fill(
    key: np.uint64, shares: Floats, among: Bools, places: int, filled: Ints, due: Floats
) -> float:
    """Give the first so many places of these groups to `filled`. Gives when the last fell due."""
    weight, groups, is_equal = 0.0, 0, True
    for group in range(len(shares)):
        weight += among[group] * shares[group]
        groups += among[group]
        is_equal &= shares[group] == 1
    # All places that lie wholly before this time are among them.
    time = max(places - (1 if is_equal else groups), 0) / weight
    for group in range(len(shares)):
        filled[group] = among[group] * int(time * shares[group])
        due[group] = due_at(key, shares, group, filled[group]) if among[group] else math.inf
        places -= filled[group]
    for _ in range(places):
        taken, time = 0, due[0]
        for group in range(1, len(shares)):
            taken = group if due[group] < time else taken
            time = min(time, due[group])
        filled[taken] += 1
        due[taken] = due_at(key, shares, taken, filled[taken])
    return time


@kernel
def group_sizes(keys: Keys, shares: Floats, is_open: Bools, before: Ints, patients: Ints) -> Ints:
    """By group and trial, among the first so many patients."""
    groups, is_equal = len(shares), shares.min() == shares.max()
    sizes = np.empty((groups, len(patients)), np.int64)
    among, filled, due = np.empty(groups, np.bool_), np.empty(groups, np.int64), np.empty(groups)
    for trial in range(len(patients)):
        spell, places, block = len(keys), -1, 0
        while places < 0:
            spell, places, block = spell - 1, patients[trial], 0
            for group in range(groups):
                places -= before[spell, group, trial]
                block += is_open[spell, group, trial]
        blocks = int(places / block)
        if is_equal and blocks * block == places:
            for group in range(groups):
                filled[group] = blocks * is_open[spell, group, trial]
        else:
            for group in range(groups):
                among[group] = is_open[spell, group, trial]
            _fill(keys[spell, trial], shares, among, places, filled, due)
        for group in range(groups):
            sizes[group, trial] = before[spell, group, trial] + filled[group]
    return sizes


@kernel
def needed_together(
    keys: Keys, shares: Floats, is_open: Bools, before: Ints, count: Ints, counted: Bools
) -> Ints:
    """The patients of all groups by the time that the `counted` ones have `count` in all."""
    groups, needed = len(shares), np.zeros(len(count), np.int64)
    among, filled, due = np.empty(groups, np.bool_), np.empty(groups, np.int64), np.empty(groups)
    for trial in range(len(count)):
        if count[trial] == 0:
            continue
        spell, places = len(keys), 0
        while places <= 0:
            spell, places = spell - 1, count[trial]
            for group in range(groups):
                places -= before[spell, group, trial] * counted[group, trial]
        total, has_others = places, False
        for group in range(groups):
            total += before[spell, group, trial]
            among[group] = is_open[spell, group, trial] & counted[group, trial]
            has_others |= is_open[spell, group, trial] != among[group]
        if has_others:
            time = _fill(keys[spell, trial], shares, among, places, filled, due)
            for group in range(groups):
                if is_open[spell, group, trial] != among[group]:
                    total += _due_by(keys[spell, trial], shares, group, time)
        needed[trial] = total
    return needed


@kernel
def needed_by_group(keys: Keys, shares: Floats, is_open: Bools, before: Ints, counts: Ints) -> Ints:
    """The patients of all groups by the time that each has its own count."""
    needed, is_equal = np.zeros(counts.shape[1], np.int64), shares.min() == shares.max()
    for trial in range(len(needed)):
        blocks, total = counts[0, trial] - before[-1, 0, trial], 0
        ends_a_block = is_equal and blocks > 0
        for group in range(len(shares)):
            places = max(counts[group, trial] - before[-1, group, trial], 0)
            ends_a_block &= places == blocks * is_open[-1, group, trial]
            total += before[-1, group, trial] + places
        if ends_a_block:
            needed[trial] = total
            continue
        spell, last, time = len(keys), -1, 0.0
        while last < 0 and spell > 0:
            spell -= 1
            for group in range(len(shares)):
                places = counts[group, trial] - before[spell, group, trial]
                if places > 0:
                    due = due_at(keys[spell, trial], shares, group, places - 1)
                    last, time = (group if due > time else last), max(due, time)
        total = 0
        for group in range(len(shares)):
            if group == last:
                total += counts[group, trial]
            else:
                total += before[spell, group, trial]
                if is_open[spell, group, trial]:
                    total += _due_by(keys[spell, trial], shares, group, time)
        needed[trial] = total
    return needed


@kernel
def first_places(keys: Keys, shares: Floats) -> Floats:
    """By group and trial, when its first place falls due."""
    due = np.empty((len(shares), len(keys)))
    for group in range(len(shares)):
        for trial in range(len(keys)):
            due[group, trial] = due_at(keys[trial], shares, group, 0)
    return due
