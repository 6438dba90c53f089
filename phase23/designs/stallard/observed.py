"""What a real trial's file shows of its past looks. That outranks the plan and the options."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from phase23.designs.stallard.best_arm import BestArmTest
from phase23.designs.stallard.checks import MAX_SELECTED
from phase23.designs.stallard.setup import Setup
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, TrialData
from phase23.protocol.wording import and_list
from phase23.stats.arrays import Bools, Ints
from phase23.stats.differences import effective_size
from phase23.trial.samplers.file import Cut
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import real_patients

NOT_THE_STAGE = "If `stage` is something else, such as a disease stage, use --ignore on it."

_STRAY = 0.1  # of the selected arm's later patients: so few may reach an arm that is dropped
_FEW_STRAYS = 2
_SLACK = 0.02  # the share, beside one patient, by which a size may differ from the file's


@dataclass
class ObservedTrial:
    """`data` are in the order of entry. Looks count from 0, and stages from 1."""

    setup: Setup
    test: BestArmTest
    data: TrialData
    options: AnalysisOptions
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refusal(self, reason: str) -> InputError:
        return InputError(f"{self.data.source} {reason}")

    def named(self, arms: Bools) -> str:
        labels = [self.data.labels[arm + 1] for arm in np.flatnonzero(arms).tolist()]
        return f"{'arm' if len(labels) == 1 else 'arms'} {and_list(labels)}"

    @cached_property
    def everyone(self) -> PatientSnapshot:
        return PatientSnapshot.of(real_patients(self.data, list(self.setup.endpoints.values())))

    @cached_property
    def _tells(self) -> Bools:
        """Who counts toward a stage: with no overrun, only those who have their outcome."""
        return ~np.isnan(self.data.columns[self.setup.endpoint.name]) | self.setup.overruns

    @cached_property
    def stage(self) -> Ints | None:
        if "stage" not in self.data.columns:
            return None
        column, options = self.data.columns["stage"], self.options
        most = max(self.setup.looks + bool(options.interim), len(options.previous or ()) + 1)
        for patient in np.flatnonzero(~np.isin(column, np.arange(1, most + 1)))[:1]:
            reason = f"expected a whole number from 1 to {most}, found {column[patient]:g}. "
            reason += f"If looks were added, give them in --previous. {NOT_THE_STAGE}"
            raise self.data.refuse(patient, "stage", reason)
        if column.max() > 1 and not self._tells[column > 1].any():
            # Some files give a patient the stage in which the long-term outcome is due.
            self.notes.append("No later stage has an outcome, so all patients count as stage 1.")
            return np.ones(len(column), np.int64)
        return column.astype(np.int64)

    @property
    def stages(self) -> int:
        return 1 if self.stage is None else int(self.stage.max())

    @property
    def by_stages(self) -> bool:
        """Whether the earlier looks are the earlier stages' patients with all their outcomes."""
        return self.stage is not None and not self.setup.overruns

    @property
    def by_dates(self) -> bool:
        return "entry" in self.data.columns and not self.by_stages

    @cached_property
    def went_on(self) -> Bools:
        """The arms with patients after the selection; none if the file does not show them."""
        setup, selected = self.setup, self.options.selected
        if self.stage is None:
            # An arm went on if it leads the smallest by half of what stage 2 was to bring.
            later = self.everyone.enrolled[1:, 0] - self.everyone.enrolled[1:].min()
            later[later < (setup.n[1] - setup.stage_one) / 2] = 0
        else:
            later = self.everyone.where(((self.stage > 1) & self._tells)[None]).enrolled[1:, 0]
        arms = later > _STRAY * later.max()
        if not arms.any():
            return arms
        found = f"has patients after stage 1 in {self.named(arms)}"
        advice = "Add a `stage` column if that is not so." if self.stage is None else NOT_THE_STAGE
        if selected and not (arms[selected - 1] and arms.sum() == 1):
            alone = f"--selected says that arm {self.data.labels[selected]} went on alone"
            raise self.refusal(f"{found}, but {alone}. Leave that option out. {advice}")
        if arms.sum() > (MAX_SELECTED if setup.combines else 1):
            raise self.refusal(
                f"{found}. The {setup.trial.test} test does not cover a trial in which "
                f"{arms.sum()} arms have outcomes after stage 1. {advice}"
            )
        if arms.sum() > setup.trial.slots:
            more = "That is more arms than planned, which the closed test allows for."
            self.warnings.append(f"The file {found}. {more} {advice}")
        elif self.stage is None and not selected:
            self.notes.append(f"By the arms' sizes, {self.named(arms)} went on.")
        return arms

    # The sizes of the past looks

    @cached_property
    def past_looks(self) -> dict[int, Cut]:
        previous, is_shown = self.options.previous or (), bool(self.went_on.any())
        if not (is_shown or previous) or 0 in previous[:1] or self.options.replay is not None:
            return {}
        cuts = {0: self._regressed() if self.setup.uses_short_term else self._cut(0)}
        if self.by_dates and len(previous) < self.setup.looks and all(previous):
            later = range(1, min(self.stages, self.setup.looks) - 1)
            cuts |= {look: self._cut(look) for look in later}
        went_on = self.went_on if is_shown else None
        return {look: replace(cut, went_on=went_on) for look, cut in cuts.items()}

    def _cut(self, look: int) -> Cut:
        least, most = self._possible_sizes(look)
        size = min(max(self.setup.n[look], least), most)
        if look < len(previous := self.options.previous or ()):
            size = previous[look]
            self.check_previous(look, size, least, most)
        elif least < most:
            self.notes.append(f"Look {look + 1} is taken to have had size {size:.4g}.")
        is_whole = self.by_dates and not self.setup.endpoint.counts_events
        return Cut(max(round(size), 1) if is_whole else size)

    def check_previous(self, look: int, size: float, least: float, most: float) -> None:
        if not is_near(size, least, most):
            limit = "" if least == most else "at least " if size < least else "at most "
            pending = (
                "" if self.setup.overruns else ", or set `trial.delay` if outcomes were pending"
            )
            raise self.refusal(
                f"shows the size {limit}{np.clip(size, least, most):.4g} at look {look + 1}, but "
                f"--previous gives {size:g}. Correct one of them{pending}."
            )

    @property
    def _dropped_groups(self) -> Ints:
        return np.flatnonzero(~self.went_on & self.went_on.any()) + 1

    def _size_of(self, now: PatientSnapshot, look: int = 0) -> float:
        return self.test.size_at(now, self.went_on[:, None] | (look == 0)).item()

    def _possible_sizes(self, look: int) -> tuple[float, float]:
        """The least and the most that the file allows."""
        stage, dropped = self.stage, self._dropped_groups
        if self.by_dates and self.setup.overruns:
            # The look fell between the last patient of its stage and the first of the next.
            entry = self.data.columns["entry"]
            own = np.isin(self.data.arm, dropped) if stage is None else stage <= look + 1
            later = np.inf if stage is None else entry.min(where=~own, initial=np.inf)
            # A few patients may still reach a dropped arm after the look.
            strays = max(_FEW_STRAYS, int(_SLACK * own.sum())) if stage is None else 0
            last = np.sort(entry[own])[: own.sum() - strays].max(initial=-1e300)
            arms = self.went_on[:, None] | (look == 0)
            soonest, latest = (
                replace(self.everyone, at=np.full(1, date), arms=arms)
                for date in sorted([last, later])
            )
            return self.setup.timings[look].counted(soonest).item(), self._size_of(latest, look)
        if self.setup.overruns or not (self.by_stages or len(dropped)):
            return 0, np.inf
        if stage is None:  # the dropped arms are as large as they were at the selection
            size = float(self.everyone.outcomes("value")[dropped].mean())
        else:
            size = self._size_of(self.everyone.where(stage[None] == 1))
        return size, size

    def _regressed(self) -> Cut:
        """Only dates say which of the long-term outcomes were in at the selection."""
        setup, everyone, planned = self.setup, self.everyone, self.test.sizes[0]
        size, given = planned, next(iter(self.options.previous or ()), None)
        if self.by_dates:
            size = self._size_of(replace(everyone, at=everyone.date_of(setup.timings[0])))
        elif self.stage is not None and self.by_stages:
            size = self._size_of(everyone.where(self.stage[None] == 1))
        elif len(self._dropped_groups) and not setup.overruns:
            enrolled = float(everyone.enrolled[self._dropped_groups].mean())
            size = effective_size(min(setup.n[0], enrolled), enrolled, (setup.trial.rho or 0) ** 2)
        if "entry" in self.data.columns and (given is None or is_near(given, size, size)):
            return Cut()
        return Cut(share=(given or size) / planned)


def is_near(size: float, least: float, most: float) -> bool:
    return least * (1 - _SLACK) - 1 <= size <= most * (1 + _SLACK) + 1
