"""One trial's data: what a design asks for, what it is given, and what it concludes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from phase23.errors import InputError
from phase23.protocol.exhibits import Figure, Table
from phase23.stats import ties
from phase23.stats.arrays import Array, Floats, Ints

Decision = Literal[
    "efficacy", "futility", "continue", "expand", "phase2", "phase3", "extend", "select", "toxicity"
]

# `TrialData` holds as one the times that differ by no more than this share of their mean.
TIME_TOLERANCE = ties.TIME_TOLERANCE

# In years. Longer times are in doubt, unless their unit is stated.
LONGEST_TRIAL = 30

# Numbers that often stand for no value.
MISSING_CODES = (-9999, -999, -99, -98, -88, -77, -9, 99, 888, 999, 9999, 99999)

LIST_SEPARATOR = ";"  # between the times in one cell


class Column(NamedTuple):
    """A column beside `arm`. The reader always offers `entry`, and ties `time` to `event`."""

    name: str
    kind: Literal["binary", "number", "time", "category", "count", "times"]
    levels: Sequence[str] = ()  # of a category, which is read as an index into them
    pending: bool = False  # an empty cell means "not seen yet", and is read as NaN
    delay: float = 0  # from entry until the value can be known; a cut before then empties it
    optional: bool = False  # the file may lack the column
    event: str = "event"  # of a follow-up time: the column that says whether it ends in an event
    endpoint: str = ""  # its name, where a design has several: a file may hold each in its own rows
    # The time after entry at which it is measured, where a file may have a row for each visit. A
    # baseline has 0.
    visit: float | None = None
    exposure: float = 0  # of a count, as planned
    window: float | None = None  # of a follow-up time: only an event within it counts
    # Of an optional column whose name often means something else, where --column does not name it:
    # "try" does without it if it cannot be read, and "skip" never reads it.
    unless_named: Literal["read", "try", "skip"] = "read"
    may_be_unknown: bool = False  # an empty cell is read as NaN, but nobody waits for the value
    headers: Sequence[str] = ()  # other usual ones, in this design's field
    # It only ranks: dates need no time unit, 2 may be "Cohort 2", and a category is a scale.
    ordinal: bool = False
    has_unit: bool = False  # 2.5 may be "2.5 mg"
    is_stratum: bool = False  # a factor of the spec's strata, whose place `--strata` takes


# A design that goes by the order of entry lists this, so that a file with gaps in it is refused.
ENTRY = Column("entry", "time", optional=True)


class CountColumns(NamedTuple):
    """Of an endpoint that counts each patient's events."""

    events: Column
    exposure: Column
    times: Column  # from entry; read as a row for each patient, which is filled up with NaN

    @classmethod
    def of(cls, name: str, planned: float) -> "CountColumns":
        dates = [f"{name}_dates", f"{name}_date"]
        return cls(
            Column(name, "count", endpoint=name, exposure=planned),
            Column(f"{name}_exposure", "time", event=""),
            Column(f"{name}_times", "times", optional=True, headers=dates),
        )

    @property
    def planned(self) -> float:
        return self.events.exposure


class Layout(NamedTuple):
    arms: int  # with the control; with 1, the file needs no `arm` column
    columns: Sequence[Column]
    names: Sequence[str] = ()  # of the experimental arms, where the spec names them
    arms_alike: bool = False  # no rule tells the experimental arms apart, so any order will do
    # What the spec plans for, by which the reader sees that a column may mean something else:
    medians: Mapping[str, Sequence[float]] = {}  # of a follow-up time on the control, by scenario
    first_stage: int | None = None  # patients
    may_lack_arms: bool = False  # for a blinded review. The data then have the one label "all".

    def follow_ups(self) -> list[Column]:
        """The time column of each endpoint that has a time and an event."""
        names = [column.name for column in self.columns]
        times = (one for one in self.columns if one.kind == "time" and one.name != "entry")
        return [column for column in times if column.event in names]

    def counts(self) -> list[CountColumns]:
        counts = (column for column in self.columns if column.kind == "count")
        return [CountColumns.of(column.name, column.exposure) for column in counts]

    def survival_times(self) -> list[Column]:
        """The follow-up times that a survival curve describes: those without a window."""
        return [column for column in self.follow_ups() if column.window is None]


@dataclass(frozen=True)
class TrialData:
    """Checked data, one item a patient, already cut at `at`. Times are in the spec's unit."""

    arm: Ints  # 0 is the control
    labels: Sequence[str]  # of the arms, as the file has them; one for each arm of the layout
    columns: Mapping[str, Floats]
    at: float | None  # on the clock of `entry`
    rows: Ints  # each patient's line in the file
    source: str  # for messages: the file that lists the patients
    stratum: Ints | None = None  # from 0, by the columns that `--strata` names
    files: Sequence[Path] = ()  # all that were read, in the order given; a data frame has none

    def refuse(self, patient: int, column: str, reason: str) -> InputError:
        return InputError(f"{self.source}, row {self.rows[patient]}, column {column}: {reason}")


@dataclass(frozen=True)
class AnalysisOptions:
    """The options of `analyze`. A design lists those that it reads in `analysis_options`."""

    stage: int | None = None
    look: int | None = None
    previous: Sequence[float] | None = None  # events or patients at the earlier looks
    held_at: Sequence[float | None] | None = None  # the times of those that were given by date
    expanded_at: float | None = None
    selected: int | None = None  # the arm that went on
    dropped: Sequence[int] | None = None  # the arms that the trial closed of its own accord
    replay: int | None = None  # a saved trial's key: compute as its simulation did
    strata: Sequence[str] | None = None  # the headers behind `TrialData.stratum`
    ties: Literal["breslow", "efron"] | None = None  # for a hazard ratio
    interim: bool | None = None  # this look is not the last, whatever the plan
    final: bool | None = None  # this look is the last, whatever the plan

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Finding:
    """What a design makes of a trial's data. The mappings hold numbers, lists and None."""

    decision: Decision
    sentence: str  # the decision and its reason, in plain words
    statistics: Mapping[str, Any]
    cutoffs: Mapping[str, Any]
    errors: Mapping[str, Any] = field(default_factory=dict)  # numerical, keyed like `statistics`
    tables: Sequence[Table] = ()  # the first shows the statistics beside their cutoffs
    notes: Sequence[str] = ()  # a default that was assumed
    warnings: Sequence[str] = ()  # data off the plan; a decision within numerical error
    figures: Sequence[Figure] = ()  # for the committee's report: the statistic on its boundaries


@dataclass(frozen=True)
class ExampleTrial:
    """A simulated trial, as it stood when it ended."""

    patients: Mapping[str, Array]  # `arm` and the layout's columns, coded as in `TrialData`
    looks: Table  # one row a look; the last column is that look's decision
    decision: Decision
    options: AnalysisOptions  # with which `analyze` comes to the same decision
    at: float | None = None
