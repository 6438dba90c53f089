"""What the user says about a file, and what the reader says back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from phase23.errors import InputError
from phase23.inputs.text import listing
from phase23.inputs.trial_data import dates, values
from phase23.protocol.fields import DAYS_IN

BLANKS = ("no", "pending", "unknown")


@dataclass(frozen=True)
class FileOptions:
    """What settles the doubts that a file can leave, and which of its rows and columns count."""

    columns: Mapping[str, str] = field(default_factory=dict)  # a header or PARAMCD, by our name
    codes: Mapping[str, str] = field(default_factory=dict)  # the codes for yes, by our name
    blanks: Mapping[str, str] = field(default_factory=dict)  # what an empty cell means, likewise
    missing: Mapping[str, str] = field(default_factory=dict)  # the codes for no value, likewise
    unlabelled: Sequence[str] = ()  # headers
    first_day: int | None = None  # what AVAL is on the day of entry
    control: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_unit: str | None = None
    strata: Sequence[str] = ()
    where: Sequence[tuple[str, Sequence[str]]] = ()  # a header, and the values to keep
    ignore: Sequence[str] = ()
    arms: Sequence[str] = ()
    sheet: str | None = None

    def __post_init__(self) -> None:
        for flag, value, choices in (
            ("--date-order", self.date_order, dates.ORDERS),
            ("--decimal", self.decimal, values.DECIMALS),
            ("--time-unit", self.time_unit, DAYS_IN),
            ("--first-day", self.first_day, (0, 1)),
            *((f"--blank {name} =", meaning, BLANKS) for name, meaning in self.blanks.items()),
        ):
            if value is not None and value not in choices:
                raise InputError(f"{flag} {value}: expected {listing(choices, 'or')}.")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding: {self.encoding!r} is not the name of an encoding."
            ) from None

    def given(self) -> dict[str, Any]:
        where = [f"{header}={','.join(kept)}" for header, kept in self.where]
        options = vars(self) | {"where": where}
        return {name: value for name, value in options.items() if value or value == 0}


@dataclass
class Remarks:
    """How the data were read. No doubt that can change the decision is left to a remark."""

    notes: list[str] = field(default_factory=list)
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by the reason
