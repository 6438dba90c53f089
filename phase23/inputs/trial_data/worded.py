"""Numbers that are written with a word, such as "2.5 mg" and "Cohort 2"."""

import re
from dataclasses import replace

from phase23.inputs.trial_data.sheet import Cells
from phase23.inputs.trial_data.values import code
from phase23.protocol.data import Column

_AMOUNT = re.compile(r"(?P<number>[\d.,]+)(?![\d.,]|[eE][-+]?\d)\s*(?P<word>[^\W\d_]\D*\d?\D*)")
_RANK = re.compile(r"(?P<word>[^\W\d_][^\d.,-]*?)\s*(?P<number>\d+)")


def without_words(cells: Cells, column: Column) -> Cells:
    """The bare numbers, where the column allows a word. It must be the same in every cell."""
    if column.kind != "number" or not (column.has_unit or column.ordinal):
        return cells
    pattern = _AMOUNT if column.has_unit else _RANK
    worded = {text: found for text in cells.texts if (found := pattern.fullmatch(text))}
    if len({code(found["word"]) for found in worded.values()}) > 1:
        return cells  # and is then refused, as no column of numbers
    numbers = {text: found["number"] for text, found in worded.items()}
    return replace(cells, texts=[numbers.get(text, text) for text in cells.texts])
