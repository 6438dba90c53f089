"""Columns whose cells are each in order, but which may not mean what they are read as."""

import shlex
from collections.abc import Iterator, Mapping

import numpy as np

from phase23.inputs.trial_data.clock import Clock
from phase23.inputs.trial_data.endpoints import Finder
from phase23.inputs.trial_data.follow_up import FollowUpColumns, serial_dates
from phase23.inputs.trial_data.options import Remarks
from phase23.inputs.trial_data.sheet import Cells, header_key
from phase23.inputs.trial_data.values import is_missing
from phase23.protocol.data import TrialData


def check_sense(
    data: TrialData,
    found: Mapping[str, Cells],
    follow_ups: Mapping[str, FollowUpColumns],
    finder: Finder,
    clock: Clock,
) -> None:
    """Adds to the finder's remarks."""
    names, remarks = finder.names, finder.remarks
    remarks.warnings += _serial_dates(found, follow_ups, clock)
    # A covariate of that name is required, or else may be empty.
    stage = names.columns["stage"] if "stage" in found else None
    if stage and stage.optional and not stage.pending and "stage" not in names.given:
        remarks.warnings += _stages_out_of_order(data, found["stage"].header)
    if "lost" in found and names.is_guess("lost", found["lost"].header):
        _report_losses(data, found["lost"].header, remarks)
    if names.order_matters and "entry" in found and names.is_guess("entry", found["entry"].header):
        remarks.warnings += _start_of_something_else(data, found["entry"].header)
    for name, follow_up in follow_ups.items():
        if follow_up.unit_in_doubt:
            # A test of the times alone goes by their order, which is the same in any unit.
            harmless = data.columns.keys() <= {name, names.columns[name].event}
            remarks.add(
                f"The unit of `{name}` is not in the file, and is taken to be the spec's. "
                "If AVAL is in another, pass --time-unit.",
                harmless,
            )
    for name in sorted(found.keys() - follow_ups.keys()):
        remarks.warnings += _change_from_baseline(name, found[name], finder)


def _serial_dates(
    found: Mapping[str, Cells], follow_ups: Mapping[str, FollowUpColumns], clock: Clock
) -> Iterator[str]:
    undated = ["entry"] if clock.origin is None and "entry" in found else []
    undated += [name for name, follow_up in follow_ups.items() if not follow_up.dated]
    large = [name for name in undated if clock.may_be_serial_dates(found[name].texts)]
    if "entry" in large and len(large) > 1:
        raise serial_dates(found[large[1]])
    for name in large:
        yield (
            f"{found[name].header} looks like serial dates, as Excel, SAS and R store them, but is "
            "read as times. If it holds dates, save it as dates."
        )


def _stages_out_of_order(data: TrialData, header: str) -> Iterator[str]:
    """A trial's stages follow one another. The stages of a disease do not."""
    arm, stage, entry = data.arm, data.columns["stage"], data.columns.get("entry")
    order = np.argsort(arm, kind="stable") if entry is None else np.lexsort((stage, entry, arm))
    if ((np.diff(stage[order]) < 0) & (np.diff(arm[order]) == 0)).any():
        yield (
            f"The column {header} is read as the stage of the trial, but does not follow the "
            f"order of {'the rows' if entry is None else 'entry'}. If it is another stage, "
            f"such as that of the disease, pass --ignore {header}; if it is the trial's, "
            f"--column stage={header}."
        )


def _start_of_something_else(data: TrialData, header: str) -> Iterator[str]:
    if header_key(header) == "startdate" and (np.diff(data.columns["entry"]) < 0).any():
        header = shlex.quote(header)
        yield (
            f"The column {header} gives the order of entry, which is not that of the rows. If it "
            f"is the start of something else, pass --ignore {header}; if not, --column "
            f"entry={header}."
        )


def _report_losses(data: TrialData, header: str, remarks: Remarks) -> None:
    """A flag that also marks patients who have their outcomes may be of something else."""
    marked = data.columns["lost"] == 1
    others = [values for name, values in data.columns.items() if name != "lost"]
    incomplete = np.isnan(others).sum(axis=0)[marked] > 0
    if marked.any():
        header = shlex.quote(header)
        remarks.add(
            f"By the column {header}, {marked.sum():,} patient(s) have left the trial, and no "
            f"outcome of theirs is awaited. If it means something else, pass --ignore {header}; "
            f"if not, --column lost={header}.",
            harmless=bool(incomplete.all() or not incomplete.any()),
        )


def _change_from_baseline(name: str, cells: Cells, finder: Finder) -> Iterator[str]:
    chosen = header_key(finder.names.given.get(name, "").rpartition(":")[2]) == "aval"
    if header_key(cells.header) != "aval" or chosen:
        return
    change, parameter = (finder.beside(name, one) for one in ("CHG", "PARAMCD"))
    if change and not all(map(is_missing, change.texts)):
        prefix = f"{max(parameter.texts)}:" if parameter and name in finder.mapped else ""
        yield (
            f"AVAL is read for `{name}`, not the change from baseline. For that, pass "
            f"--column {name}={prefix}CHG."
        )
