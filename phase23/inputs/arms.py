"""From the labels in a file to arm numbers, with the control as 0."""

import re
from collections import Counter

import numpy as np

from phase23.errors import InputError
from phase23.inputs.sheet import Cells
from phase23.inputs.text import listing
from phase23.inputs.values import code, is_missing
from phase23.stats.arrays import Ints

_CONTROL_WORDS = {"control", "ctrl", "placebo", "standard", "standard of care"}


def read_arms(cells: Cells, arms: int, control: str | None) -> tuple[Ints, list[str]]:
    """Each patient's arm, and each arm's label.

    Labels 0, 1, 2 are the arms' own numbers. Others are numbered in alphabetical order.
    """
    if empty := {text for text in set(cells.texts) if is_missing(text)}:
        raise cells.refuse(empty, "every patient needs an arm.")
    codes = {text: code(text) for text in dict.fromkeys(cells.texts)}
    spelling = {key: text for text, key in reversed(codes.items())}
    numbered = [str(arm) for arm in range(arms)]

    if control is None:
        own_numbers = "0" in spelling and arms > 1
    else:
        own_numbers = code(control) == "0" and "0" in spelling and spelling.keys() <= set(numbered)
    order = numbered if own_numbers else _label_order(cells, spelling, arms, control)
    if unknown := {text for text, key in codes.items() if key not in order}:
        names = listing(spelling.get(key, key) for key in order)
        raise cells.refuse(unknown, f"unknown arm. The spec has {arms} in all: {names}.")

    number = {text: order.index(key) for text, key in codes.items()}
    labels = [key if key.isdecimal() else spelling[key] for key in order]
    labels += [f"(arm {arm})" for arm in range(len(labels), arms)]
    return np.array([number[text] for text in cells.texts]), labels


def _label_order(
    cells: Cells, spelling: dict[str, str], arms: int, control: str | None
) -> list[str]:
    """Where there are more labels than arms, the rarest are left out as the likely slips."""
    counts = Counter(map(code, cells.texts))
    first = _control(cells, spelling, control) if arms > 1 else counts.most_common(1)[0][0]
    del counts[first]
    return [first, *sorted((key for key, _ in counts.most_common(arms - 1)), key=_naturally)]


def _control(cells: Cells, spelling: dict[str, str], asked: str | None) -> str:
    found = listing(sorted(spelling.values(), key=_naturally))
    where = f"{cells.source}, column {cells.header}"
    if asked is not None:
        if code(asked) not in spelling:
            raise InputError(f"{where}: --control {asked} is none of the arms, which are {found}.")
        return code(asked)
    named = _CONTROL_WORDS & spelling.keys()
    if len(named) != 1:
        raise InputError(
            f"{where}: it is not clear which of {found} is the control. Pass --control LABEL."
        )
    return named.pop()


def _naturally(label: str) -> list[str]:
    """So that `dose 2` comes before `dose 10`."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", label)]
