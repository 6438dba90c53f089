"""A real trial's data at one look, turned into the evidence that a simulated trial gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from phase23.designs.stallard.conduct import (
    Evidence,
    Interim,
    compare,
    interim_of,
    weigh_survival,
    weigh_totals,
    worth,
)
from phase23.designs.stallard.setup import Setup
from phase23.errors import InputError
from phase23.protocol.data import TrialData
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.closed_test import Choice
from phase23.stats.differences import Contrast, Paired, Totals, hazard_contrast, products

_SURPRISE = 3  # standard errors by which a standard deviation may differ from the assumed one


def read_stages(setup: Setup, data: TrialData) -> Ints | None:
    if "stage" not in data.columns:
        return None
    stage = data.columns["stage"]
    for patient in np.flatnonzero(~np.isin(stage, np.arange(1, setup.looks + 1)))[:1]:
        reason = f"expected a whole number from 1 to {setup.looks}, found {stage[patient]:g}"
        raise data.refuse(patient, "stage", reason)
    return stage.astype(np.int64)


class Observed(ABC):
    """The patients of the stages up to `look`, which counts from 0."""

    def __init__(self, setup: Setup, data: TrialData, stage: Ints | None, look: int) -> None:
        self.setup, self.data, self.look = setup, data, look
        self.stage = np.ones_like(data.arm) if stage is None else stage
        self.has_stages = stage is not None
        self.counted = self.stage <= look + 1

    @abstractmethod
    def interim(self, previous: Sequence[float]) -> Interim:
        """The selection look, as it is or as it was."""

    @abstractmethod
    def evidence(self, interim: Interim, choice: Choice, previous: Sequence[float]) -> Evidence:
        """Of every look so far."""

    @abstractmethod
    def contrast(self) -> Contrast:
        """By arm, on all the data so far."""

    @abstractmethod
    def size(self, arms: Sequence[int]) -> float:
        """What these arms' data are worth now, as `n` counts."""

    @abstractmethod
    def departures(self, arms: Sequence[int]) -> Iterator[str]:
        """How the data of these arms and the control differ from the plan."""

    def require(self, rows: Bools, arms: Sequence[int], least: int, what: str) -> None:
        counts = np.bincount(self.data.arm[rows], minlength=len(self.data.labels))
        for group in _groups(arms):
            if counts[group] < least:
                raise InputError(
                    f"{self.data.source}: arm {self.data.labels[group]} has {counts[group]} "
                    f"{what}, and the analysis needs at least {least}."
                )


def _groups(arms: Sequence[int]) -> list[int]:
    return [0, *(arm + 1 for arm in arms)]


class ObservedValues(Observed):
    """Of a normal or a binary endpoint."""

    @property
    def seen(self) -> Bools:
        return self.counted & ~np.isnan(self.data.columns["value"])

    @property
    def least(self) -> int:
        return 2 if self.setup.estimates_variance else 1

    def _split(self, column: str, rows: Bools) -> list[Floats]:
        values = self.data.columns[column][rows]
        if self.setup.trial.endpoint == "normal" and len(values):
            # Sums of squares lose their digits where the mean is large.
            values = values - np.nanmean(self.data.columns[column])
        arm = self.data.arm[rows]
        return [values[arm == group, None] for group in range(len(self.data.labels))]

    def _totals(self, rows: Bools, column: str = "value") -> Totals:
        return Totals.of(self._split(column, rows))

    @property
    def _is_past_selection(self) -> bool:
        return self.look > 0 or not self.counted.all()

    def _seen_at_selection(self) -> Bools:
        """Later on, the outcomes that it had are taken to be each group's first in the file."""
        seen = self.seen & (self.stage == 1)
        if self._is_past_selection and self.setup.uses_short_term:
            for group, planned in enumerate(self.setup.cohort_ends()[0]):
                seen[np.flatnonzero(seen & (self.data.arm == group))[planned:]] = False
        return seen

    def _has_short_term(self) -> Bools:
        if not self.setup.uses_short_term or "short_term" not in self.data.columns:
            return np.zeros(len(self.stage), bool)
        return (self.stage == 1) & ~np.isnan(self.data.columns["short_term"])

    def interim(self, previous: Sequence[float]) -> Interim:
        long, short = self._seen_at_selection(), self._has_short_term()
        self.require(long, range(self.setup.trial.arms), self.least, "stage 1 outcomes")
        if not np.any(short & ~long):
            return interim_of(self.setup, self._totals(long))
        if self.setup.estimates_variance:
            self.require(long & short, range(self.setup.trial.arms), 2, "pairs of outcomes")
        y, x = (self._split(column, long & short) for column in ("value", "short_term"))
        alone = self._totals(long), self._totals(short, "short_term")
        return interim_of(self.setup, Paired(*alone, Totals.of(y), Totals.of(x), products(y, x)))

    def evidence(self, interim: Interim, choice: Choice, previous: Sequence[float]) -> Evidence:
        rows = [self.seen & (self.stage == stage) for stage in range(1, self.look + 2)]
        for stage in np.flatnonzero(np.diff(self.setup.stages[: self.look + 1])) + 1:
            self.require(rows[stage], choice.arms_of(0), self.least, f"stage {stage + 1} outcomes")
        return weigh_totals(self.setup, interim, choice, Totals.stack([*map(self._totals, rows)]))

    def contrast(self) -> Contrast:
        return compare(self.setup, self._totals(self.seen))

    def size(self, arms: Sequence[int]) -> float:
        self.require(self.seen, arms, self.least, "outcomes")
        return float(worth(self.setup, self._totals(self.seen).size[_groups(arms)])[0])

    def departures(self, arms: Sequence[int]) -> Iterator[str]:
        setup, ends = self.setup, self.setup.cohort_ends()
        if self.look > 0:
            yield from self._off_plan("outcomes", self.seen, ends[self.look + 1], arms)
        else:
            yield from self._off_plan("outcomes", self._seen_at_selection(), ends[0], arms)
        if self.look == 0 and setup.uses_short_term:
            yield from self._off_plan("short-term outcomes", self._has_short_term(), ends[1], arms)
            yield from self._off_sigma("short_term", self._has_short_term(), setup.short_term_sigma)
            if self._is_past_selection:
                yield (
                    "The data run past the selection. The long-term outcomes that it had are taken "
                    "to be the first of each arm in the file."
                )
        pending = np.count_nonzero((self.stage == 1) & ~self.seen)
        if self.look > 0 and setup.combines and pending:
            yield (
                f"{pending} stage 1 patients have no final outcome. The combination test holds its "
                "level only if all of them are followed up, in the dropped arms too."
            )
        yield from self._off_sigma("value", self.seen, setup.trial.sigma)

    def _off_plan(
        self, what: str, rows: Bools, planned: Ints, arms: Sequence[int]
    ) -> Iterator[str]:
        groups = _groups(arms)
        found = np.bincount(self.data.arm[rows], minlength=len(planned))[groups]
        if np.any(found != planned[groups]):
            yield (
                f"The control and the arms have {found.tolist()} {what}, where look "
                f"{self.look + 1} was planned for {planned[groups].tolist()}."
            )

    def _off_sigma(self, column: str, rows: Bools, assumed: float) -> Iterator[str]:
        if self.setup.is_approximate or not rows.any():
            return
        variance, df = (part.item() for part in self._totals(rows, column).pooled_variance())
        if df and abs(variance**0.5 / assumed - 1) > _SURPRISE / (2 * df) ** 0.5:
            yield (
                f"The standard deviation of `{column}` is {variance**0.5:.4g}, but the analysis "
                f"takes it to be {assumed:g}. Correct the spec, or set `variance: estimated`."
            )


class ObservedTimes(Observed):
    """Of a survival endpoint. Earlier looks are rebuilt from the dates of the events."""

    @property
    def _dates(self) -> Floats:
        return self.data.columns.get("entry", 0) + self.data.columns["time"]

    def _events(self, arms: Sequence[int]) -> Bools:
        return (
            self.counted & (self.data.columns["event"] > 0) & np.isin(self.data.arm, _groups(arms))
        )

    def _date_of(self, look: int, arms: Sequence[int], previous: Sequence[float]) -> float:
        if look == self.look:
            return float(self._dates.max())
        if "entry" not in self.data.columns:
            raise InputError(
                f"{self.data.source} needs an `entry` column, to rebuild the earlier looks."
                + ("" if self.setup.combines else " Or name the arm that went on with --selected.")
            )
        dates = np.sort(self._dates[self._events(arms)])
        due = int(self.setup.events_due(previous[look], len(arms)))
        return float(dates[due - 1] if 0 < due <= len(dates) else self._dates.max())

    def _survival_sums(self, arms: Ints, cuts: Sequence[float]) -> Floats:
        from phase23.designs.stallard.survival import Patients, survival_sums

        columns = self.data.columns
        entry = columns.get("entry", np.zeros(len(self.stage)))
        order = np.flatnonzero(self.counted)[entry[self.counted].argsort(kind="stable")]
        row = order.reshape(1, -1)
        time, event = columns["time"][row], columns["event"][row] > 0
        patients = Patients(entry[row], time, event, self.data.arm[row])
        return survival_sums(patients, arms.copy(), np.array(cuts).reshape(-1, 1))

    def _all_arms_at(self, cut: float) -> Contrast:
        every_arm = np.arange(self.setup.trial.arms).reshape(-1, 1)
        return hazard_contrast(self._survival_sums(every_arm, [cut])[:, 0])

    def interim(self, previous: Sequence[float]) -> Interim:
        arms = range(self.setup.trial.arms)
        self.require(self.counted, arms, 1, "patients")
        size = previous[0] if self.look else self.size(arms)
        return Interim(self._all_arms_at(self._date_of(0, arms, previous)), np.array([size]))

    def evidence(self, interim: Interim, choice: Choice, previous: Sequence[float]) -> Evidence:
        cuts = [self._date_of(0, range(self.setup.trial.arms), previous)]
        cuts += [self._date_of(j, choice.arms_of(0), previous) for j in range(1, self.look + 1)]
        sums = self._survival_sums(choice.arm, np.maximum.accumulate(cuts).tolist())
        return weigh_survival(self.setup, interim, choice, sums)

    def contrast(self) -> Contrast:
        return self._all_arms_at(float(self._dates.max()))

    def size(self, arms: Sequence[int]) -> float:
        self.require(self.counted, arms, 1, "patients")
        events = np.count_nonzero(self._events(arms))
        if not events:
            raise InputError(f"{self.data.source} has no events in the arms that are compared.")
        return float(events / self.setup.groups(len(arms)))

    def departures(self, arms: Sequence[int]) -> Iterator[str]:
        found = np.count_nonzero(self._events(arms))
        due = self.setup.events_due(self.setup.n[self.look], len(arms))
        if found != due:
            yield (
                f"The arms that are compared have {found} events, where look {self.look + 1} was "
                f"planned for {due}. To cut the data at a date, use --at."
            )
