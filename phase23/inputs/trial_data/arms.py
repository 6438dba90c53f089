"""From the labels in a file to arm numbers, with the control as 0."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from phase23.errors import InputError
from phase23.inputs.text import listing
from phase23.inputs.trial_data.options import FileOptions, Remarks
from phase23.inputs.trial_data.sheet import Cells
from phase23.inputs.trial_data.values import code, is_missing
from phase23.protocol.data import Layout
from phase23.protocol.fields import CONTROL_NAMES
from phase23.stats.arrays import Floats, Ints

_USUAL_CARE = {"soc", "usual care", "standard care", "standard therapy", "standard treatment"}
_NO_DOSE = re.compile(r"0([.,]0+)? ?([mµu]?g\b.*)?")
_AMOUNT = re.compile(r"(\d+(?:\.\d+)?) ?([^\d.,]*)")  # such as 2.50, or 10 mg/kg
_LATE = 1e-4  # an arm that was open from the start waits so long for a patient with this chance


class Arms:
    """Each patient's arm, and each arm's label.

    The order is that of --arms, or else of the names in the spec. Labels 0, 1, 2 are the arms' own
    numbers, and doses ascend. Other labels are sorted only if the design treats all arms alike.
    """

    def __init__(self, cells: Cells, layout: Layout, options: FileOptions) -> None:
        if empty := {text for text in set(cells.texts) if is_missing(text)}:
            raise cells.refuse(empty, "every patient needs an arm.")
        self._cells, self._size, self._alike = cells, layout.arms, layout.arms_alike
        self._where = f"{cells.source}, column {cells.header}"
        counts = Counter(cells.texts)
        self._counts: Counter[str] = Counter()
        self._spelling: dict[str, str] = {}  # by key: the label as it is first written
        for text, count in counts.items():
            self._counts[code(text)] += count
            plain = code(text) if code(text).isdecimal() else text
            self._spelling.setdefault(code(text), plain)
        self._sorted = False
        self._doses = self._match_doses(layout.names)

        self._order = self._settle_order(layout.names, options)
        if unknown := {text for text in counts if code(text) not in self._order}:
            names = listing(self._spelling.get(key, key) for key in self._order)
            way_out = " --where can leave it out." if len(self._counts) > self._size else ""
            raise cells.refuse(
                unknown, f"unknown arm. The spec has {self._size} in all: {names}.{way_out}"
            )
        number = {text: self._order.index(code(text)) for text in counts}
        self.numbers: Ints = np.fromiter(map(number.__getitem__, cells.texts), np.int64)
        self.labels = [self._spelling.get(key, key) for key in self._order]
        self.labels += [f"(arm {arm})" for arm in range(len(self.labels), self._size)]

    def number_of(self, label: str) -> int | None:
        """By its label or code; or by its number, where no label is a number."""
        key = self._key(label)
        if key in self._order:
            return self._order.index(key)
        numbered = key.isdecimal() and not any(one.isdecimal() for one in self._order[1:])
        if self._sorted and self._size > 2 and not self._is_ascending():
            return None
        return int(key) if numbered and int(key) < self._size else None

    def check_order(self, entry: Floats | None, remarks: Remarks) -> None:
        """An order that only the sorting of labels gives may not be the spec's."""
        if not self._sorted or self._size < 3:
            return
        doubt = None
        if not self._is_ascending():
            doubt = "their labels do not show it"
        elif len(self._order) < self._size:
            doubt = "an arm has no patients yet"
        elif late := self._late_arm_out_of_order(entry):
            doubt = f"{late} joined after those that follow it"
        if doubt and not self._alike:
            raise InputError(
                f"{self._where}: the order of the arms matters, but {doubt}. The file has "
                f"{self._found()}. Pass --arms with the experimental ones in the spec's order."
            )
        remarks.notes.append(
            f"The arms are numbered in the order of their labels: {listing(self.labels[1:])}. "
            "--arms gives another."
        )

    def _is_ascending(self) -> bool:
        """Whether the labels differ only in one number, as doses in one unit do."""
        parts = [_naturally(key) for key in self._order[1:]]
        if len({len(one) for one in parts}) > 1:
            return False
        differing = [set(place) for place in zip(*parts, strict=True) if len(set(place)) > 1]
        return len(differing) <= 1 and all(
            isinstance(one, float) for own in differing for one in own
        )

    def _late_arm_out_of_order(self, entry: Floats | None) -> str | None:
        arm = self.numbers if entry is None else self.numbers[np.argsort(entry, kind="stable")]
        if entry is None and np.count_nonzero(np.diff(arm)) < self._size:
            return None  # the rows are sorted by arm
        _, first = np.unique(arm, return_index=True)
        late = first * math.log1p(-1 / self._size) < math.log(_LATE)
        early = (at for at in range(1, self._size) if late[at] and first[at] > first[at:].min())
        return next((self.labels[at] for at in early), None)

    def _match_doses(self, names: Sequence[str]) -> dict[str, str]:
        """Where the spec names its arms by numbers: the key of each, such as `10 mg` for 10."""
        found = {key: _AMOUNT.fullmatch(code(text)) for key, text in self._spelling.items()}
        doses = {key: match for key, match in found.items() if match and float(match[1])}
        by_amount = {float(match[1]): key for key, match in doses.items()}
        if len({match[2] for match in doses.values()}) > 1 or len(by_amount) < len(doses):
            return {}
        numbers = (one for one in map(code, names) if re.fullmatch(r"\d+(\.\d+)?", one))
        return {one: by_amount[float(one)] for one in numbers if float(one) in by_amount}

    def _key(self, label: str) -> str:
        key = code(label.strip())
        if key in self._doses:
            return self._doses[key]
        by_label = {code(text): own for own, text in self._spelling.items()}
        by_code = {code(one): code(text) for one, text in self._cells.value_labels.items()}
        return key if key in self._spelling else (by_code | by_label).get(key, key)

    def _settle_order(self, names: Sequence[str], options: FileOptions) -> list[str]:
        present, numbers = self._counts.keys(), [str(arm) for arm in range(self._size)]
        control = None if options.control is None else self._key(options.control)
        if control is not None and control not in present:
            raise InputError(
                f"{self._where}: --control {options.control} is none of the arms, which are "
                f"{self._found()}."
            )
        if self._size == 1 and not options.arms:
            return [self._counts.most_common(1)[0][0]]
        if options.arms:
            return self._as_listed(options.arms, names, control)
        if names and present & set(map(self._key, names)):
            return self._as_listed(names, (), control)
        if control in (None, "0") and "0" in present and not self._are_doses(numbers):
            self._spelling |= dict(zip(numbers[1:], names, strict=False))
            return numbers
        control = control or self._control(present)
        others = [key for key, _ in self._counts.most_common() if key != control]
        if len(names) > 1 and others:
            raise InputError(
                f"{self._where}: the arms are {self._found()}, but the spec names "
                f"{listing(names)}. Pass --arms with the file's labels, in the spec's order."
            )
        # Where there are more labels than arms, the rarest are left out as the likely slips.
        self._sorted = True
        return [control, *sorted(others[: self._size - 1], key=_naturally)]

    def _are_doses(self, numbers: list[str]) -> bool:
        """Such as 0, 10, 20 and 40. Among 0, 1 and 7, though, the 7 is a slip."""
        strangers = self._counts.keys() - set(numbers)
        complete = len(self._counts) == self._size
        return bool(strangers) and (complete or len(strangers) == len(self._counts) - 1)

    def _as_listed(
        self, listed: Sequence[str], names: Sequence[str], control: str | None
    ) -> list[str]:
        keys, option = list(map(self._key, listed)), f"--arms {','.join(listed)}"
        wanted = max(self._size - 1, 1)
        if len(keys) != wanted or len(set(keys)) != wanted or control in keys:
            raise InputError(
                f"{option}: expected the labels of the spec's {wanted} experimental arm(s), each "
                f"once and without the control. The file has {self._found()}."
            )
        named = list(map(self._key, names))
        if set(named) == set(keys) and named != keys:
            raise InputError(f"{option} contradicts the spec, whose order is {listing(names)}.")
        rest = self._counts.keys() - set(keys)
        for key, label in zip(keys, listed, strict=True):
            self._spelling.setdefault(key, label)
        if self._size == 1:
            return keys
        if not rest:
            return ["(control)", *keys]
        if control is None and len(rest) == 1:
            control = rest.pop()
            if any(map(self._looks_like_control, keys)) and not self._looks_like_control(control):
                raise InputError(
                    f"{option} would make {self._spelling[control]} the control. If it is, pass "
                    "--control too."
                )
        return [control or self._control(rest), *keys]

    def _looks_like_control(self, key: str) -> bool:
        label = code(self._spelling.get(key, key))
        name = re.sub(r"^(group|arm)\W+|\W+(group|arm)$", "", label)
        return name in CONTROL_NAMES | _USUAL_CARE or bool(_NO_DOSE.fullmatch(label))

    def _control(self, keys: Iterable[str]) -> str:
        named = list(filter(self._looks_like_control, keys))
        if len(named) != 1:
            raise InputError(
                f"{self._where}: it is not clear which of {self._found()} is the control. "
                "Pass --control LABEL."
            )
        return named[0]

    def _found(self) -> str:
        return listing(self._spelling[key] for key in sorted(self._counts, key=_naturally))


def _naturally(label: str) -> list[str | float]:
    """So that `dose 2.5` comes before `dose 10`."""
    parts = re.split(r"(\d+(?:[.,]\d+)?)", label)
    return [float(part.replace(",", ".")) if at % 2 else part for at, part in enumerate(parts)]
