"""The two stages as a data file shows them."""

from typing import NamedTuple

import numpy as np

from phase23.designs.simon.enumeration import TwoStage
from phase23.designs.simon.inference import StageCount
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, TrialData
from phase23.stats.arrays import Bools
from phase23.trial.binary_history import is_sorted
from phase23.trial.binary_outcomes import loss_warnings, never_obtained


class ObservedStages(NamedTuple):
    first: StageCount
    second: StageCount
    n1: int  # the outcomes that stage 1 has or awaits
    is_last: bool  # no more outcomes will come
    warnings: list[str]


def possible_stages(
    plan: TwoStage, data: TrialData, options: AnalysisOptions
) -> list[ObservedStages]:
    """The stages by the order of entry, and then by any other that the file leaves open."""
    _check_options(options)
    return [_stages(plan, data, options, one) for one in _first_stages(plan, data, options)]


def _stages(
    plan: TwoStage, data: TrialData, options: AnalysisOptions, in_first: Bools
) -> ObservedStages:
    value, warnings = data.columns["value"], []
    first, second = (
        StageCount(int((rows & ~np.isnan(value)).sum()), int((rows & (value == 1)).sum()))
        for rows in (in_first, ~in_first)
    )
    if options.stage == 2 and not second.known:
        raise InputError(f"--stage 2 needs more than the {first.known} outcomes of stage 1.")

    settled = (~np.isnan(value) | never_obtained(data, False)).all() and len(value) >= plan.n
    complete = settled or (first.known + second.known >= plan.n and first.responses > plan.r1)
    said_interim = options.interim or options.stage == 1
    is_last = bool(options.final or options.stage == 2 or (complete and not said_interim))
    if complete and not is_last:
        warnings.append("The planned outcomes are all in, but this look is not taken as the last.")

    is_closed = is_last or options.interim or options.previous or not in_first.all()
    enrolled = int(in_first.sum()) if is_closed else max(int(in_first.sum()), plan.n1)
    n1 = enrolled - int((in_first & never_obtained(data, is_last)).sum())
    if "entry" not in data.columns and "stage" not in data.columns and not in_first.all():
        warnings.append(
            f"Without an `entry` column, the first {in_first.sum()} rows are stage 1. If the file "
            "has each patient's stage, pass --column stage=HEADER."
        )
    if not 0 < n1 < plan.n:
        raise InputError(
            f"{data.source}: stage 1 has {n1} evaluable patients. It needs at least one, and fewer "
            f"than the {plan.n} of both stages."
        )
    return ObservedStages(first, second, n1, is_last, [*warnings, *loss_warnings(data, is_last)])


def _check_options(options: AnalysisOptions) -> None:
    if options.stage not in (None, 1, 2):
        raise InputError(f"--stage {options.stage}: Simon's design has stages 1 and 2.")
    if (options.stage == 1 and options.final) or (options.stage == 2 and options.interim):
        raise InputError(
            "--stage 1 is the interim look and --stage 2 the final one: give one flag."
        )
    sizes = options.previous
    if sizes and (len(sizes) > 1 or sizes[0] < 1 or sizes[0] % 1):
        raise InputError(
            "--previous takes one whole number here: the patients enrolled in stage 1."
        )


def _first_stages(plan: TwoStage, data: TrialData, options: AnalysisOptions) -> list[Bools]:
    """Which patients are in stage 1, and which others may be."""
    given = int(options.previous[0]) if options.previous else None
    if "stage" in data.columns:
        stage = data.columns["stage"]
        for patient in np.flatnonzero((stage != 1) & (stage != 2))[:1]:
            raise data.refuse(patient, "stage", "expected 1 or 2, for the stage of the trial.")
        if given not in (None, shown := int((stage == 1).sum())):
            raise InputError(f"--previous {given}: {data.source} has {shown} patients in stage 1.")
        return [stage == 1]

    size, patients = given or plan.n1, len(data.arm)
    if given and given > patients:
        raise InputError(f"--previous {given}: {data.source} has only {patients} patients.")
    entry, value = data.columns.get("entry", np.zeros(patients)), data.columns["value"]
    by_rows, most, fewest = (
        np.argsort(np.lexsort((rank, entry))) < size
        for rank in (np.arange(patients), value != 1, value == 1)
    )
    if given:
        return [by_rows]
    if "entry" in data.columns:
        return [by_rows, most, fewest]
    # The rows are the order of entry, unless they are sorted or make a whole trial an overrun.
    is_doubtful = patients >= plan.n or is_sorted(data)
    had_stopped = not plan.goes_on(int((value[by_rows] == 1).sum()))
    return [by_rows, most] if is_doubtful and had_stopped else [by_rows]
