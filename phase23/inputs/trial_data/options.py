"""What the user says about a file, and what the reader says back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from phase23.errors import InputError
from phase23.inputs.text import listing
from phase23.inputs.trial_data import dates, values
from phase23.protocol.fields import DAYS_IN


@dataclass(frozen=True)
class FileOptions:
    """What settles the doubts that a file can leave, and which of its rows and columns count."""

    columns: Mapping[str, str] = field(default_factory=dict)  # a header or PARAMCD, by our name
    codes: Mapping[str, str] = field(default_factory=dict)  # the code for yes, by our name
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
        return {name: value for name, value in (vars(self) | {"where": where}).items() if value}


@dataclass
class Remarks:
    """A doubt that can change the decision is a warning. Any other assumption is a note."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, int] = field(default_factory=dict)  # rows, by the reason

    def add(self, remark: str, harmless: bool) -> None:
        (self.notes if harmless else self.warnings).append(remark)
