"""A real trial's file as a sampler: a batch of one, whose earlier looks are rebuilt from its data.

The stages divide at each look's cut, however long its decision took to take effect. Where the data
show that other arms went on than the rules chose, the data count.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Column, Layout, TrialData
from phase23.protocol.fields import MAX_LOOKS
from phase23.stats.arrays import Bools
from phase23.trial.factors import strata_from
from phase23.trial.loop import Sampler, Step
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import entry_order, real_patients
from phase23.trial.snapshot import FULL, SUBGROUP, Snapshot
from phase23.trial.timing import Timing

if TYPE_CHECKING:
    from phase23.trial.plan import Plan

# An arm counts as closed after a run of other patients that chance would give less often than this.
_UNLIKELY = 1e-3
# So many more patients, as a share of those at a cut, may enter while its decision is being made.
_IN_THE_MEANTIME = 0.1
_SAME_COUNT = 0.02  # the share, beside one outcome, by which a given count may miss the file's


def layout(plan: "Plan") -> Layout:
    columns = [column for endpoint in plan.endpoints_used for column in endpoint.columns()]
    if plan.subgroup:
        columns.append(Column(plan.subgroup, "binary", may_be_unknown=True))
    columns += [Column(one.name, "category", one.levels, is_stratum=True) for one in plan.factors]
    columns.append(Column("entry", "time", optional=True))
    if not plan.accrual:
        columns.append(Column("stage", "number", optional=True))
    scenarios = [plan.scenario(truth) for truth in plan.truths]
    return Layout(
        plan.arms + 1,
        columns,
        [name for name in plan.arm_names if isinstance(name, str)],
        arms_alike=not any(place.rule.goes_by_order for place in plan.places),
        medians={one.name: one.planned_medians(scenarios) for one in plan.endpoints_used},
        may_lack_arms=plan.has_blinded_review,
    )


@dataclass(frozen=True)
class Cut:
    """When an earlier look was held, where that is known not to be as planned."""

    count: float | None = None  # 0 if it was skipped
    time: float | None = None
    share: float | None = None  # its size over the plan's, where its data can only be guessed
    went_on: Bools | None = None  # by hypothesis, where that is known


@dataclass(frozen=True)
class FromFile(Sampler):
    data: TrialData
    whole: PatientSnapshot  # of all the data, with everything open
    order: Literal["dates", "stages"] | None  # what `entry` holds: dates, stage numbers, or nothing
    names: Sequence[str]  # of the hypotheses
    members: Mapping[int, Bools]  # by hypothesis, the patients who can enter only while it is open
    cuts: Mapping[int, Cut] = field(default_factory=dict)  # by look
    shown: Mapping[int, Cut] = field(default_factory=dict)  # by the data: these outrank `cuts`
    until: float | None = None  # the next look is the present one, with all the data up to this
    is_replay: bool = False  # of a simulated trial, in which a count may never have come
    has_clock: bool = False  # the plan has one, and the file its dates

    @classmethod
    def of(cls, plan: "Plan", data: TrialData, options: AnalysisOptions) -> Self:
        if plan.factors and data.stratum is None:
            data = replace(data, stratum=strata_from(plan.factors, data.columns))
        columns = dict(data.columns)
        if np.isnan(columns.get("entry", 0)).any():  # dates with gaps rebuild nothing
            del columns["entry"]
        order: Literal["dates", "stages"] | None = "dates" if "entry" in columns else None
        if "stage" in columns:
            order, columns["entry"] = "stages", columns["stage"]
            for patient in np.flatnonzero(~np.isin(columns["stage"], range(1, MAX_LOOKS + 1)))[:1]:
                raise data.refuse(patient, "stage", "expected the number of a look, from 1")
        ordered = replace(data, columns=columns)
        patients = real_patients(ordered, plan.endpoints_used, plan.subgroup)
        patients = replace(patients, is_simulated=bool(plan.factors and options.replay))
        whole = replace(PatientSnapshot.of(patients), ties=options.ties or "breslow")
        names, members = (
            data.labels[1:],
            {arm: patients.group[0] == arm + 1 for arm in range(plan.arms)},
        )
        if plan.subgroup:
            names = ["the full population", "the subgroup"]
            members = {FULL: columns[plan.subgroup][entry_order(ordered)] == 0}
        return cls(
            data,
            whole,
            order,
            names,
            members,
            is_replay=options.replay is not None,
            has_clock=order == "dates" and plan.accrual is not None,
        )

    @property
    def start(self) -> PatientSnapshot:
        return replace(self.whole, at=np.array([-math.inf]))

    def at(self, state: Snapshot, date: float) -> PatientSnapshot:
        assert isinstance(state, PatientSnapshot)
        ends = self.latest if self.order == "dates" else math.inf
        anew = replace(state, unseen_share=None, count_as_held=None, lag=0, overrun=0)
        return replace(anew, at=np.array([date]), file_ends=ends)

    @cached_property
    def latest(self) -> float:
        """The date of the file's cut; or else the last that its data show."""
        if self.data.at is not None:
            return self.data.at
        patients = self.whole.patients
        return max(
            float((patients.entry + one.last_seen(patients.courses[name])).max())
            for name, one in patients.endpoints.items()
        )

    def progress(self, timing: Timing, now: Snapshot) -> float:
        """The look's count so far, or its time."""
        if timing.time is None:
            return float(timing.counted(now).item())
        return float(min(now.at.item(), self.latest))

    def listed(self, hypotheses: Bools) -> str:
        return ", ".join(np.array(self.names)[hypotheses.ravel()]) or "none"

    # A look

    def cut_of(self, look: int) -> Cut:
        given = self.cuts.get(look, Cut())
        return given if given.count == 0 else self.shown.get(look, given)

    def can_see(self, look: int) -> bool:
        return self.order is not None and self.cut_of(look).count != 0

    def has_passed(self, look: int) -> bool:
        """Whether the data show that the trial went on from it, whatever its count."""
        has_later = self.order == "stages" and self.whole.patients.entry.max() > look + 1
        return has_later or look in self.shown

    @property
    def remaining(self) -> PatientSnapshot:
        """All the data, with what is known to have gone on."""
        known = [cut.went_on for cut in self.shown.values() if cut.went_on is not None]
        return self.whole.with_open(known[-1][:, None]) if known else self.whole

    def cut(self, steps: Sequence[Step], state: Snapshot) -> tuple[Self, PatientSnapshot]:
        if self.until is not None:
            return self, self.at(state, self.until)
        step, given = steps[0], self.cut_of(state.look)
        if self.can_see(state.look):
            then = self.at(state, self.date_held(step, state))
            if self.has_clock:
                then = then.decided_after(step.timing.lag)
            if self.order == "stages" and given.count and not self.shown:
                self._check_stage(step.timing, then, given.count)
            is_counted = self.order == "dates" and given.time is None
            count = (given.count or float(step.timing.count)) if is_counted else None
            return self, replace(then, unseen_share=given.share, count_as_held=count)
        share = given.share or 1
        if given.count is not None:
            share = given.count / float(step.timing.time or step.timing.count)
        return self, replace(self.at(state, state.at.item()), unseen_share=share)

    def _check_stage(self, timing: Timing, then: Snapshot, given: float) -> None:
        seen = self.progress(timing, then)
        if abs(seen - given) > _SAME_COUNT * given + 1:
            raise InputError(
                f"By its `stage` column, {self.data.source} had {seen:.6g} {timing.unit_words} at "
                f"look {then.look + 1}, but --previous gives {given:g}. Correct one of them. A "
                "look that was skipped keeps its number in `stage`."
            )

    def date_held(self, step: Step, state: Snapshot) -> float:
        given = self.cut_of(state.look)
        if self.order == "stages":
            return state.look + 1
        if given.time is not None:
            if not state.at.item() < given.time < self.latest:
                raise InputError(
                    f"--previous: look {state.look + 1} must lie after the look before it, and "
                    "before the end of the data."
                )
            return given.time
        if given.count is not None:  # it was held then, whether or not a decision was pending
            state = state.with_state(lag=0)
            step = step._replace(timing=replace(step.timing, count=given.count))  # type: ignore[arg-type]
        elif (rested := self._rested_short(step.timing, state)) is not None:
            return rested
        if (date := self.date_of(step, state)) == math.inf and not self.is_replay:
            raise InputError(
                f"{self.data.source} does not reach the count of look {state.look + 1}, which "
                "comes before this one. Give the counts at which the earlier looks were held with "
                "--previous."
            )
        return date

    def _rested_short(self, timing: Timing, state: Snapshot) -> float | None:
        """The date of a look whose count the patients before its rest could never give."""
        patients = self.whole.patients
        if not timing.rests_at or patients.entry.size <= timing.rests_at:
            return None
        is_early = np.arange(patients.entry.size)[None] < timing.rests_at
        if self.at(state, math.inf).where(is_early).date_of(timing).item() < math.inf:
            return None
        if not self.is_replay:
            raise InputError(
                f"Enrolment was to rest at {timing.rests_at} patients until look {state.look + 1}, "
                f"but in {self.data.source} those do not give its count. Say when it was held, "
                "with --previous."
            )
        early = replace(patients, entry=np.where(is_early, patients.entry, np.inf))
        return max(early.last_news(timing.endpoint.name).item(), state.effective_at.item())

    def date_of(self, step: Step, state: Snapshot) -> float:
        """When the next look fell, by the dates; infinite if the data do not reach it."""
        date = max(self.at(state, math.inf).date_of(step.timing).item(), state.effective_at.item())
        awaited = step.not_before(self.at(state, date)).item() if step.not_before else date
        return float(max(date, awaited) if awaited < math.inf else date)

    def is_blurred(self, timing: Timing, state: Snapshot) -> bool:
        """Whether the dates are too coarse to tell the next look from those around it."""
        given = self.cut_of(state.look)
        count = given.count or float(timing.count)
        if self.order != "dates" or given.time is not None or not count:
            return False
        date = self.date_of(Step(replace(timing, count=int(count))), state)
        return self.progress(timing, self.at(state, date)) > (1 + OFF_PLAN) * count + 2

    # What went on from it

    def going_on(
        self, before: Snapshot, ruled: Snapshot, steps: Sequence[Step]
    ) -> tuple[Self, Snapshot]:
        if self.until is None and (known := self.cut_of(before.look).went_on) is not None:
            return self, ruled.with_open(known[:, None])
        if self.until is not None or not self.can_see(before.look):
            return self, ruled
        eligible = before.open_hypotheses[:, 0]
        if ruled.settled is not None:
            eligible = eligible & ~ruled.settled[:, 0]
        shown = self._went_on(before, ruled, steps[0].timing) & eligible
        # Where nothing seems to have gone on, any later data are those of a trial that did not
        # stop.
        return self, ruled.with_open((shown if shown.any() else eligible)[:, None])

    def has_gone_on(self, before: Snapshot, place: int | None = None) -> bool:
        """Whether the last patient, or the one at this place, came after a look took effect."""
        allowance = _IN_THE_MEANTIME if self.order == "dates" else 0
        place = len(self.data.arm) if place is None else place
        return bool(place > (1 + allowance) * before.committed.item())

    def awaits_decision(self, before: Snapshot) -> bool:
        """Whether the data end before that of this look was to take effect."""
        return bool(before.lag and self.latest < before.at.item() + (1 - OFF_PLAN) * before.lag)

    @property
    def has_stopped_enrolling(self) -> bool:
        """Whether nobody has entered for longer than chance would have it."""
        entry = self.whole.patients.entry[0]
        usual_gap = (entry[-1] - entry[0]) / len(entry)
        return bool(self.latest - entry[-1] > -math.log(_UNLIKELY) * usual_gap)

    def _went_on(self, before: Snapshot, ruled: Snapshot, following: Timing) -> Bools:
        """The hypotheses that got further patients; where the data cannot tell, as ruled."""
        patients, enrolled = self.whole.patients, int(before.committed.item())
        shown, next_date = ruled.open_hypotheses[:, 0].copy(), math.inf
        if enrolled == patients.entry.size:
            return shown
        if self.order == "dates":
            next_date = (ruled if shown.any() else before).date_of(following).item()
        by_next = int(np.count_nonzero(patients.entry[0] <= next_date))
        for index, flags in self.members.items():
            last = int(np.flatnonzero(flags).max(initial=-1)) + 1
            share = np.clip(flags[:enrolled].mean() if enrolled else 0.5, 0.01, 0.9)
            if ruled.allocation and patients.subgroup is None:
                share = min(share, ruled.allocation / (1 + patients.arms * ruled.allocation))
            long_run = math.log(_UNLIKELY) / math.log(1 - share)
            has_closed = by_next - last >= long_run and 2 * last <= enrolled + by_next
            if has_closed and (self.order == "dates" or last <= enrolled):
                shown[index] = False
            elif self.has_gone_on(before, last):
                shown[index] = True
        if patients.subgroup is not None and not shown.any():
            shown[SUBGROUP] = True
        return shown
