"""Which rows count: `--where`, population flags, repeated patients, and strata."""

import shlex
from collections import Counter
from collections.abc import Sequence

import numpy as np

from phase23.errors import InputError
from phase23.inputs.text import listing
from phase23.inputs.trial_data.headers import POPULATION_FLAG, SITES, VISITS
from phase23.inputs.trial_data.options import Remarks
from phase23.inputs.trial_data.sheet import Cells, Sheet, header_key
from phase23.inputs.trial_data.values import code, is_missing
from phase23.stats.arrays import Bools, Ints

Where = Sequence[tuple[str, Sequence[str]]]

_INTENT_TO_TREAT = ("ittfl", "fasfl", "randfl")


def select(sheet: Sheet, where: Where, remarks: Remarks) -> Sheet:
    """The rows that meet every condition. Each row left out counts under the first it fails."""
    kept = np.ones(len(sheet.lines), bool)
    for header, wanted in where:
        cells = sheet.named_by("--where", header)
        meets = _holds_any(cells, wanted, remarks)
        reason = f"{cells.header} is not {listing((one or 'empty' for one in wanted), 'or')}"
        remarks.left_out[reason] = remarks.left_out.get(reason, 0) + int((kept & ~meets).sum())
        kept &= meets
    if where and not kept.any():
        raise InputError(f"{sheet.source}: no row meets all the conditions of --where.")
    return sheet if kept.all() else sheet.take(np.flatnonzero(kept))


def _holds_any(cells: Cells, wanted: Sequence[str], remarks: Remarks) -> Bools:
    meanings = {
        text: {code(text), code(cells.value_labels.get(text, text)), *[""] * is_missing(text)}
        for text in dict.fromkeys(cells.texts)
    }
    present = set().union(*meanings.values())
    for whole in (",".join(wanted), ", ".join(wanted)):  # one value with a comma in it
        wanted = [whole] if code(whole) in present else wanted
    codes = {code(one.strip()) for one in wanted}
    if absent := [one for one in wanted if one and code(one.strip()) not in present]:
        found = listing(filter(None, meanings)) or "nothing"
        message = f"--where {cells.header}: no row has {listing(absent, 'or')}; it holds {found}."
        if not codes & present:
            raise InputError(message)
        remarks.warnings.append(message)
    meets = {text: bool(codes & meaning) for text, meaning in meanings.items()}
    return np.fromiter(map(meets.__getitem__, cells.texts), bool, len(cells.texts))


def check_population(sheet: Sheet, where: Where, remarks: Remarks) -> None:
    """ADaM keeps rows that are outside the analysis, and flags them."""
    flags = {
        key: cells
        for cells in sheet.held
        if POPULATION_FLAG.fullmatch(key := header_key(cells.header))
    }
    outside = {
        key: sum(n for text, n in Counter(cells.texts).items() if code(text) not in ("y", "1"))
        for key, cells in flags.items()
    }
    chosen = {header_key(header) for header, _ in where} & flags.keys()
    settled = any(not key.startswith("anl") for key in chosen)
    all_randomized = any(outside.get(key) == 0 for key in _INTENT_TO_TREAT)
    for key, count in outside.items():
        population = not key.startswith("anl")
        if count and key not in chosen and not (population and settled):
            header = flags[key].header
            secondary = population and all_randomized and key not in _INTENT_TO_TREAT
            remarks.add(
                f"{count:,} row(s) whose {header} is not Y are counted. "
                f"--where {header}=Y leaves them out.",
                harmless=secondary,
            )


def patient_numbers(ids: Cells, sheet: Sheet, remarks: Remarks) -> Ints:
    """Each row's patient, from 0 in order of appearance. An id may be its site's own."""
    numbers = _numbered([_own_if_missing(ids.texts)])
    sites = [cells for cells in sheet.columns(*SITES) if len(set(cells.texts)) > 1]
    if sites and header_key(ids.header) != "usubjid":
        within = _numbered([numbers.tolist(), *(cells.texts for cells in sites)])
        if within.max() > numbers.max():
            headers = listing(cells.header for cells in (*sites, ids))
            remarks.notes.append(f"Patients are told apart by {headers} together.")
            return within
    return numbers


def refuse_repeats(patients: Ints, ids: Cells, sheet: Sheet) -> None:
    _, first, place, counts = np.unique(
        patients, return_index=True, return_inverse=True, return_counts=True
    )
    repeats = np.flatnonzero(first[place] != np.arange(len(patients)))
    if not len(repeats):
        return
    row, earlier = repeats[0], first[place[repeats[0]]]
    way_out = "If they are different patients, name their identifier with --column id=HEADER."
    for cells in sheet.columns(*VISITS):
        if cells.texts[row] != cells.texts[earlier]:
            example = shlex.quote(f"{cells.header}={cells.texts[earlier] or cells.texts[row]}")
            way_out = f"The rows differ in {cells.header}: choose, as with --where {example}."
            break
    raise ids.refuse_at(
        [row],
        f"this patient is in row {ids.lines[earlier]} too. {(counts > 1).sum():,} id(s) repeat, "
        f"and each patient needs one row. {way_out}",
    )


def strata(columns: Sequence[Cells]) -> Ints:
    levels = []
    for cells in columns:
        if empty := {text for text in set(cells.texts) if is_missing(text)}:
            raise cells.refuse(empty, "every patient needs a stratum.")
        codes = {text: code(text) for text in set(cells.texts)}
        levels.append([codes[text] for text in cells.texts])
    return _numbered(levels)


def _own_if_missing(texts: Sequence[str]) -> Sequence[object]:
    return [row if is_missing(text) else text for row, text in enumerate(texts)]


def _numbered(columns: Sequence[Sequence[object]]) -> Ints:
    seen: dict[object, int] = {}
    keys = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
    return np.fromiter((seen.setdefault(key, len(seen)) for key in keys), np.int64)
