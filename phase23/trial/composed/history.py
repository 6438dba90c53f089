"""The earlier looks of a real trial, rebuilt from its data.

The stages divide at each look's cut, however long its decision took to take effect. Where the data
show that other arms went on than the rules chose, the data count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from phase23.stats.arrays import Bools
from phase23.trial.hypotheses import open_hypotheses
from phase23.trial.looks import Look, counted_patients, review
from phase23.trial.rules import Require
from phase23.trial.snapshot import FULL, SUBGROUP, Snapshot

# An arm counts as closed after a run of other patients that chance would give less often than this.
_UNLIKELY = 1e-3
# So many more patients, as a share of those at a cut, may enter while its decision is being made.
_IN_THE_MEANTIME = 0.1


class Past(NamedTuple):
    before: Snapshot
    after: Snapshot  # with what truly went on
    ruled: Bools  # the hypotheses that the rules kept
    failed: Bools  # those that failed a condition of `require`
    has_gone_on: bool = True  # enrolment went on for longer than a decision takes

    @property
    def was_seen(self) -> bool:
        return self.before.record == "seen"

    @property
    def was_stop(self) -> bool:
        return not self.ruled.any()


@dataclass
class PastLooks:
    """Of one trial. `order` is what its `entry` holds: dates, stage numbers, or nothing."""

    start: Snapshot
    order: Literal["dates", "stages"] | None
    names: Sequence[str]  # of the hypotheses
    members: dict[int, Bools]  # by hypothesis, the patients who can enter only while it is open
    looks: list[Past] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def at(self, date: float) -> Snapshot:
        """The next look, were it held then."""
        state = self.looks[-1].after if self.looks else self.start
        earlier = tuple(one.after for one in self.looks)
        return replace(state, at=np.array([date]), earlier=earlier, record="seen")

    def up_to(self, look: int) -> "PastLooks":
        """As they stood before this look."""
        return replace(self, looks=self.looks[:look], warnings=[])

    def date_of(self, look: Look) -> float:
        """When the next look fell; infinite if the data do not reach it."""
        if self.order == "stages":
            return len(self.looks) + 1
        state = self.at(math.inf)
        among = counted_patients(state.patients, state.populations)
        date = look.date(state.patients, state.arms, among).item()
        date = max(date, self.looks[-1].before.at.item()) if self.looks else date
        awaited = look.not_before(self.at(date)).item() if look.not_before else date
        return max(date, awaited) if awaited < math.inf else date

    def pass_over(self, record: Literal["unseen", "skipped"], arms: Bools | None = None) -> None:
        date = self.looks[-1].before.at.item() if self.looks else -math.inf
        before = replace(self.at(date), record=record)
        after = before if arms is None else before.narrowed(arms, before.populations)
        kept = open_hypotheses(after)[:, 0]
        self.looks.append(Past(before, after, kept, np.zeros_like(kept)))

    def hold(self, look: Look, date: float, name: str, following: Look) -> None:
        before = self.at(date)
        ruled, actions = review(before, look.rules)
        was_open, kept = open_hypotheses(before)[:, 0], open_hypotheses(ruled)[:, 0]
        eligible = was_open if ruled.settled is None else was_open & ~ruled.settled[:, 0]
        failed = np.zeros_like(kept)
        for rule, action in zip(look.rules, actions, strict=True):
            if isinstance(rule, Require) and action.arms is not None:
                failed = eligible & ~action.arms[:, 0]
        shown = self._went_on(before, ruled, following, name) & eligible
        if not shown.any():
            shown = eligible  # if later data are analysed, the trial did not stop
        if kept.any() and (shown != kept).any():
            self.warnings.append(
                f"At look `{name}` the rules keep {self.listed(kept)}, but the data show that "
                f"{self.listed(shown)} went on. The analysis follows the data."
            )
        if before.populations is None:
            after = ruled.narrowed(shown[:, None], None)
        else:
            after = ruled.narrowed(np.array([[shown.any()]]), shown[:, None])
        if before.populations is not None and (shown != kept).any():
            after = self._with_count_of(after, look, shown)
        has_gone_on = self._is_late(before, before.patients.entry.size)
        self.looks.append(Past(before, after, kept, failed, has_gone_on))

    @staticmethod
    def _with_count_of(after: Snapshot, look: Look, shown: Bools) -> Snapshot:
        """The last look's count is that of the populations that really went on."""
        enriched = max((getattr(rule, "last_count", 0) for rule in look.rules), default=0)
        return replace(after, last_count=0 if shown[FULL] else enriched)

    def listed(self, flags: Bools) -> str:
        return (
            ", ".join(name for name, flag in zip(self.names, flags, strict=True) if flag) or "none"
        )

    def _is_late(self, before: Snapshot, place: int) -> bool:
        """Whether the patient at this place came after the look's decision had taken effect."""
        allowance = _IN_THE_MEANTIME if self.order == "dates" else 0
        return bool(place > (1 + allowance) * before.enrolled.sum())

    def _went_on(self, before: Snapshot, ruled: Snapshot, following: Look, name: str) -> Bools:
        """The hypotheses that got further patients; where the data cannot tell, as ruled."""
        patients, enrolled = before.patients, int(before.enrolled.sum())
        shown = open_hypotheses(ruled)[:, 0].copy()
        state, next_date = ruled if shown.any() else before, math.inf
        if self.order == "dates":
            among = counted_patients(patients, state.populations)
            next_date = following.date(patients, state.arms, among).item()
        by_next = int(np.count_nonzero(patients.entry[0] <= next_date))
        for index, flags in self.members.items():
            last = int(np.flatnonzero(flags).max(initial=-1)) + 1
            share = np.clip(flags[:enrolled].mean() if enrolled else 0.5, 0.01, 0.9)
            long_run = math.log(_UNLIKELY) / math.log(1 - share)
            has_closed = by_next - last >= long_run and 2 * last <= enrolled + by_next
            if has_closed and (self.order == "dates" or last <= enrolled):
                shown[index] = False
            elif self._is_late(before, last):
                shown[index] = True
            if (late := int(flags[enrolled:].sum())) and not shown[index]:
                self.warnings.append(
                    f"After the cut of look `{name}`, {late} more entered {self.names[index]}, "
                    "which did not go on. The stages divide at the cut. If the cut was later, "
                    "give its count or date with --previous."
                )
        if patients.subgroup is not None and not shown.any() and enrolled < patients.entry.size:
            shown[SUBGROUP] = True
        return shown
