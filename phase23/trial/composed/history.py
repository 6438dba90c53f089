"""The earlier looks of a real trial, rebuilt from its data, which outrank the rules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from phase23.stats.arrays import Bools
from phase23.trial.hypotheses import open_hypotheses
from phase23.trial.looks import Action, Look, counted_patients, review
from phase23.trial.snapshot import FULL, Snapshot

# An arm counts as closed after a run of other patients that chance would give less often than this.
_UNLIKELY = 1e-3


class Past(NamedTuple):
    before: Snapshot
    after: Snapshot  # with what truly went on
    actions: Sequence[Action] = ()
    was_held: bool = True
    was_stop: bool = False  # the rules left nothing open


@dataclass
class PastLooks:
    """Of one trial. `order` is what its `entry` holds: dates, stage numbers, or nothing."""

    start: Snapshot
    order: Literal["dates", "stages"] | None
    names: Sequence[str]  # of the hypotheses
    looks: list[Past] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def at(self, date: float) -> Snapshot:
        """The next look, were it held then."""
        state = self.looks[-1].after if self.looks else self.start
        return replace(state, at=np.array([date]), earlier=tuple(one.after for one in self.looks))

    def date_of(self, look: Look) -> float:
        """When the next look fell; infinite if the data do not reach it."""
        if self.order == "stages":
            return len(self.looks) + 1
        state = self.at(math.inf)
        among = counted_patients(state.patients, state.populations)
        date = look.date(state.patients, state.arms, among).item()
        date = max(date, self.looks[-1].before.at.item()) if self.looks else date
        return max(date, look.not_before(self.at(date)).item()) if look.not_before else date

    def pass_over(self, arms: Bools | None = None) -> None:
        """A look that was skipped, or whose data cannot be told apart."""
        before = self.at(self.looks[-1].before.at.item() if self.looks else -math.inf)
        after = before if arms is None else before.narrowed(arms, before.populations)
        self.looks.append(Past(before, after, was_held=False))

    def hold(self, look: Look, name: str, following: Look) -> None:
        before = self.at(self.date_of(look))
        ruled, actions = review(before, look.rules)
        was_open, kept = open_hypotheses(before)[:, 0], open_hypotheses(ruled)[:, 0]
        shown, date = self._went_on(before, ruled, following)
        settled = False if ruled.settled is None else ruled.settled[:, 0]
        shown &= was_open & ~np.asarray(settled)
        if not shown.any() and not np.any(settled):
            shown = was_open  # later data are analysed, so the trial did not stop
        if date > before.at.item():
            late = self.at(date).enrolled.sum() - before.enrolled.sum()
            self.warnings.append(
                f"Enrolment changed only {late} patients after the count of look `{name}` was "
                "reached, so that look is taken to have been held then."
            )
            before = self.at(date)
        if kept.any() and (shown != kept).any():
            self.warnings.append(
                f"At look `{name}` the rules keep {self._listed(kept)}, but the data show that "
                f"{self._listed(shown)} went on. The analysis follows the data."
            )
        has_subgroup = before.populations is not None
        arms = np.array([shown.any()]) if has_subgroup else shown
        after = before.narrowed(
            arms[:, None], shown[:, None] if has_subgroup else None, ruled.settled
        )
        self.looks.append(Past(before, after, actions, was_stop=not kept.any()))

    def _listed(self, flags: Bools) -> str:
        return (
            ", ".join(name for name, flag in zip(self.names, flags, strict=True) if flag) or "none"
        )

    def _went_on(self, before: Snapshot, ruled: Snapshot, following: Look) -> tuple[Bools, float]:
        """The hypotheses that got further patients, and when the others had their last."""
        patients, date = before.patients, before.at.item()
        entry, enrolled = patients.entry[0], int(before.enrolled.sum())
        shown = open_hypotheses(ruled)[:, 0].copy()
        members = {arm: patients.group[0] == arm + 1 for arm in range(patients.arms)}
        if patients.subgroup is not None:
            members = {FULL: ~patients.subgroup[0]}
        state = ruled if shown.any() else before
        next_date = math.inf
        if self.order == "dates":
            among = counted_patients(patients, state.populations)
            next_date = following.date(patients, state.arms, among).item()
        by_next = int(np.count_nonzero(entry <= next_date))
        for index, flags in members.items():
            last = int(np.flatnonzero(flags).max(initial=-1)) + 1
            share = np.clip(flags[:enrolled].mean() if enrolled else 0.5, 0.01, 0.9)
            long_run = math.log(_UNLIKELY) / math.log(1 - share)
            has_closed = by_next - last >= long_run and 2 * last <= enrolled + by_next
            if has_closed and (self.order == "dates" or last <= enrolled):
                shown[index] = False
                if open_hypotheses(before)[index, 0]:
                    date = max(date, float(entry[max(last, 1) - 1]))
            elif last > enrolled:
                shown[index] = True
        if patients.subgroup is not None and not shown.any() and enrolled < len(entry):
            shown[1 - FULL] = True
        return shown, date
