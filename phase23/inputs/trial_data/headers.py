"""Under which headers each of a design's columns is looked for."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from phase23.errors import InputError
from phase23.inputs.text import nearest
from phase23.inputs.trial_data.options import FileOptions
from phase23.inputs.trial_data.sheet import Sheet, header_key
from phase23.protocol.data import ENTRY, Column, Layout
from phase23.protocol.fields import DAYS_IN

ARM = ("TRTP", "TRT01P")
ADAM_ENTRY = ("STARTDT", "RANDDT")
# These are only guesses: a file that needs no `entry` is not refused for one of them.
LIKELY_ENTRY = (
    *("STARTDTM", "entry_date", "start_date", "rand_date"),
    *("randomization_date", "randomisation_date", "enrolment_date", "enrollment_date"),
)
ID = (
    *("USUBJID", "SUBJID", "patient_id", "subject_id", "participant_id", "record_id", "patid"),
    *("patient", "subject", "participant"),
)
DEATH_DATE = ("DTHDT", "death_date", "date_of_death")
LAST_CONTACT = (
    *("last_contact", "last_contact_date", "LSTALVDT", "last_seen", "last_follow_up"),
    *("last_follow_up_date", "censoring_date", "censor_date"),
)
SITES = ("STUDYID", "SITEID", "site", "centre", "center", "centre_id", "center_id")
# What tells a patient's rows of one endpoint apart, and what tells any of their rows apart.
VISITS = ("AVISIT", "AVISITN", "VISIT", "redcap_event_name", "DTYPE")
OF_RECORD = ("PARAMCD", "PARAM", *VISITS, "ANL01FL")
VISIT_NAMES, VISIT_NUMBERS = ("AVISIT", "VISIT", "redcap_event_name"), ("AVISITN", "VISITNUM")
# What ADaM says about AVAL, in the same row.
OF_PARAMETER = ("PARAMCD", "PARAM", "AVAL", "AVALC", "AVALU", "CNSR", "ADT", "ADTM", "CHG", "PCHG")
POPULATION_FLAG = re.compile(r"(m?itt|fas|rand|saf|pprot|pps?|eff|enrl|compl|eval)fl")
ANALYSIS_FLAG = re.compile(r"anl\d\dfl")
_SURVIVAL = ("os", "overallsurvival", "survival", "death")  # endpoints whose event is a death


class Coding(NamedTuple):
    """What the options say of a column of yes and no."""

    name: str
    opposite: str  # the name under which --code takes the codes for no
    yes: str | None = None
    no: str | None = None
    blank: int | None = None  # what an empty cell, or no row, is read as


class Names:
    """Our names for a layout's columns, and the headers that stand for each.

    A follow-up time has three more names: the dates that can stand in its place, and a column that
    flags censoring. A layout's only time, or only measured endpoint, also has the plain names.
    """

    def __init__(self, layout: Layout, options: FileOptions) -> None:
        self.columns = {column.name: column for column in layout.columns}
        self.order_matters = bool(self.columns.keys() & {"entry", "stage"})  # that of entry
        self.columns.setdefault("entry", ENTRY)
        self.times = layout.follow_ups()
        self._others: dict[str, list[str]] = {name: [] for name in self.columns}
        self._others |= {"arm": list(ARM), "entry": [*ADAM_ENTRY, *LIKELY_ENTRY], "id": list(ID)}
        for column in layout.columns:
            self._others[column.name] += column.headers
        self._aliases: dict[str, str] = {}
        self.series: dict[str, list[Column]] = {}  # by endpoint: its columns, if one for each visit
        for column in (one for one in layout.columns if one.visit):
            self.series.setdefault(column.endpoint, []).append(column)
        for column in self.times:
            self._name_follow_up(column)
        self.counts = layout.counts()
        for count in self.counts:
            plain = ["exposure"] if len(self.counts) == 1 else []
            exposure, times = count.exposure.name, count.times.name
            self._others[exposure] += [*plain, *_with_units([exposure, *plain])]
            self._others[times] += _with_units([times])
        self.sole_outcome: str | None = None
        self._name_value()
        self._others["entry"] += _with_units(["entry"])

        self.given = self.resolve(self._by_visit(options.columns), self._others, "--column")
        self.ignored = set(map(self.ours, options.ignore))
        self._opposites = {
            one.name: f"no_{one.name}" for one in layout.columns if one.kind == "binary"
        }
        self._opposites |= {
            time.event: censored(time) for time in self.times if time.window is None
        }
        visits = [one.name for one in layout.columns if one.visit]
        coded = [*self._opposites, *self._opposites.values(), *visits]
        self.codes = self.resolve(options.codes, coded, "--code")
        self.blanks = self.resolve(
            options.blanks, [*self._opposites, *map(censored, self.times)], "--blank"
        )
        self.missing = self.resolve(self._by_visit(options.missing), self._others, "--missing")
        chosen = [*self.given.values(), *options.strata, *(name for name, _ in options.where)]
        chosen += [part for text in self.given.values() for part in re.split("[,:]", text)]
        usual = [header for name, others in self._others.items() for header in (name, *others)]
        if any(one.visit is not None for one in layout.columns):
            usual += [*self.series, "value", *VISIT_NUMBERS, "ABLFL"]
        self._keys = set(map(header_key, [*chosen, *usual, *SITES, *OF_RECORD, *OF_PARAMETER]))
        self._keys.discard("")

    def keeps(self, header: str) -> bool:
        key = header_key(header)
        return key in self._keys or bool(
            POPULATION_FLAG.fullmatch(key) or ANALYSIS_FLAG.fullmatch(key)
        )

    def joinable(self, sheets: Sequence[Sequence[str]]) -> bool:
        """Whether sheets with these headers are parts of one trial, not versions of its data."""
        keys = [set(map(header_key, headers)) for headers in sheets]
        wide = [own for own in keys if "paramcd" not in own]

        def holders(name: str, among: list[set[str]]) -> int:
            return sum(not own.isdisjoint(map(header_key, self.spellings(name))) for own in among)

        outcomes = self._others.keys() - {"id", "arm", "entry"}
        return holders("id", keys) == len(keys) and all(holders(one, wide) < 2 for one in outcomes)

    def coding(self, name: str) -> Coding:
        opposite = self._opposites[name]
        meanings = ((name, 0), (opposite, 1))
        blank = next((value for one, value in meanings if self.blanks.get(one) == "no"), None)
        return Coding(name, opposite, self.codes.get(name), self.codes.get(opposite), blank)

    def listed_in(self, sheet: Sheet) -> list[str]:
        """The outcomes for which the sheet need only list the patients who had them."""
        meaning_no = (name for name in self._opposites if self.blanks.get(name) == "no")
        names = [*meaning_no, *(count.times.name for count in self.counts)]
        return [name for name in names if sheet.columns(*self.spellings(name))]

    def spellings(self, name: str) -> list[str]:
        """In order of preference. A header that is another column's own is not among them."""
        if name in self.given:
            return [self.given[name]]
        taken = set(map(header_key, [*self.columns, *self.given.values()]))
        # A column called `id` may only number the rows.
        first = ["USUBJID"] if name == "id" and "usubjid" not in taken else []
        return [*first, name, *(one for one in self._others[name] if header_key(one) not in taken)]

    def of_all_visits(self, name: str) -> list[str]:
        """The headers under which a visit's value may stand beside those of the other visits."""
        endpoint, given = self.columns[name].endpoint, self.given.get(name)
        if given:
            is_shared = all(self.given.get(one.name) == given for one in self.series[endpoint])
            return [given] if is_shared else []
        is_sole = {one.endpoint for one in self.columns.values()} <= {endpoint, ""}
        return [endpoint, "AVAL", "value"] if is_sole else [endpoint]

    def _by_visit(self, given: Mapping[str, str]) -> dict[str, str]:
        """What an option says of an endpoint holds for each of its visits."""
        series = {header_key(name): columns for name, columns in self.series.items()}
        shared = {
            column.name: value
            for name, value in given.items()
            for column in series.get(header_key(name), ())
        }
        return shared | {name: one for name, one in given.items() if header_key(name) not in series}

    def is_guess(self, name: str, header: str) -> bool:
        """Whether the design can do without this column, and its header may mean something else."""
        column = self.columns.get(name)
        if column is None or not column.optional or name in self.given:
            return False
        if name == "entry":
            return header_key(header) not in map(header_key, [name, *ADAM_ENTRY])
        return column.unless_named == "try"

    def ours(self, name: str) -> str | None:
        return next((one for one in self._others if header_key(one) == header_key(name)), None)

    def resolve(self, given: Mapping[str, str], names: Iterable[str], flag: str) -> dict[str, str]:
        """An option's values by our own names."""
        names = list(names)
        known = {header_key(alias): name for alias, name in self._aliases.items() if name in names}
        known |= {header_key(name): name for name in names}
        for name in given:
            if header_key(name) not in known:
                raise InputError(
                    f"{flag} {name}=...: this design has no such column. {nearest(name, names)}"
                )
        return {known[header_key(name)]: str(value) for name, value in given.items()}

    def _name_follow_up(self, column: Column) -> None:
        name, only = column.name, len(self.times) == 1
        stems = [] if name == "time" else [name]
        times = [f"{stem}_time" for stem in stems] + ["time"] * only
        self._others[name] += [*times, *["AVAL"] * only, *_with_units([name, *times])]
        flags = ("cnsr", "censored")
        self._others[column.event] += [f"{stem}_{flag}" for stem in stems for flag in flags]
        self._others[column.event] += ["event", "CNSR", "censored"] * only
        deaths = name == "time" or header_key(name) in _SURVIVAL
        self._others[event_date(column)] = ["event_date"] * only + list(DEATH_DATE) * deaths
        self._others[last_contact(column)] = list(LAST_CONTACT)
        self._aliases |= {f"{stem}_time": name for stem in stems}
        self._aliases |= {f"{stem}_cnsr": censored(column) for stem in stems}
        if only:
            self._aliases |= {"time": name, "event": column.event, "event_date": event_date(column)}
            self._aliases |= {"last_contact": last_contact(column)}
            self._aliases |= dict.fromkeys(flags, censored(column))

    def _name_value(self) -> None:
        events = [column.event for column in self.times]
        measured = [
            column.name
            for column in self.columns.values()
            if column.kind != "time" and column.name not in events
            if column.endpoint or column.name == "value"
        ]
        if len(measured) == 1:
            self._others[measured[0]] += ["value", *(["AVAL", "AVALC"] if not self.times else [])]
            self._aliases |= {"value": measured[0], "no_value": f"no_{measured[0]}"}
            self.sole_outcome = measured[0]


def event_date(time: Column) -> str:
    return f"{time.event}_date"


def last_contact(time: Column) -> str:
    return "last_contact" if time.name == "time" else f"{time.name}_last_contact"


def censored(time: Column) -> str:
    return "censored" if time.name == "time" else f"{time.name}_censored"


def _with_units(headers: list[str]) -> Iterator[str]:
    return (f"{one} {word}{unit}" for one in headers for unit in DAYS_IN for word in ("", "in "))
