"""Where a real trial stands at a look: its statistics so far, their bounds, and the decision."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Decision, TrialData
from phase23.stats.arrays import Bools, Floats
from phase23.trial.history import verdicts
from phase23.trial.interim.current_look import CurrentLook, RealTrial, current_look
from phase23.trial.loop import Held
from phase23.trial.plan import Plan
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.rules.rule import Place
from phase23.trial.samplers.file import Cut
from phase23.trial.snapshot import Snapshot
from phase23.trial.testing.hypotheses import has_outcomes
from phase23.trial.testing.test import Levels, Test, Verdicts
from phase23.trial.testing.track import Track


@dataclass(frozen=True)
class Status:
    trial: RealTrial  # with the looks before this one
    held: Held
    # Where the trial ended at this look and the file goes on: all its data, in this look's place.
    overrun: Snapshot | None = None

    @property
    def plan(self) -> Plan:
        return self.trial.plan

    @property
    def look(self) -> int:
        return self.trial.look

    @property
    def now(self) -> Snapshot:
        return self.held.before

    @cached_property
    def seen(self) -> list[Snapshot | None]:
        """By look so far: what was known, or None if it was skipped or cannot be rebuilt."""
        looks = [one.before for one in (*self.trial.held, self.held)]
        return [one if one.unseen_share is None else None for one in looks]

    @cached_property
    def rules(self) -> list[tuple[Place, Snapshot, Snapshot]]:
        """Those of this look, each with the trial as it found it and left it."""
        states = self.held.states
        return list(zip(self.trial.places(self.look), states[1:], states[2:], strict=False))

    # The tests

    @cached_property
    def tracks(self) -> list[Track]:
        """By endpoint, at its own alpha."""
        return [test.as_held(test.track, self.now) for test in self.plan.tests]

    @cached_property
    def levels(self) -> list[Levels]:
        return [self._levels(test) for test in self.plan.tests]

    def _levels(self, test: Test) -> Levels:
        """Each earlier look keeps the bounds that it had, when the arms had other sizes."""
        levels = Levels(*(side.copy() for side in test.held_levels(self.now)))
        for then in filter(None, self.seen[:-1] if self.plan.arms > 1 else ()):
            for side, earlier in zip(levels, test.held_levels(then), strict=True):
                side[then.look] = earlier[then.look]
        return levels

    @cached_property
    def statistics(self) -> Floats:
        """By endpoint, look, hypothesis and the one trial."""
        plan = self.plan
        found = np.full((len(plan.tests), len(plan.looks), plan.hypotheses, 1), -np.inf)
        for by_look, test in zip(found, plan.tests, strict=True):
            for then in filter(None, self.seen[plan.common_looks :]):
                by_look[then.look] = test.statistic(then)
        return found

    @cached_property
    def _verdicts(self) -> tuple[Bools, Bools]:
        levels = [Levels(*(side[:, None, None] for side in one)) for one in self.levels]
        return verdicts(self.plan, self.statistics, levels)

    @property
    def rejected(self) -> Bools:
        """By endpoint and hypothesis."""
        return self._verdicts[0][:, self.look, :, 0]

    def said_at(self, look: int) -> Verdicts:
        """By the first endpoint's bounds, at a look that is seen."""
        test, then, statistic = self.plan.tests[0], self.seen[look], self.statistics[0, look]
        assert then
        levels = Levels(*(side[look] for side in self.levels[0]))
        return test.verdicts(statistic, test.against_futility(then, statistic), levels)

    def ends_at(self, look: int) -> bool:
        """Whether the bounds leave no choice but to end the trial there."""
        if (then := self.seen[look]) is None or look < self.plan.common_looks:
            return False
        said = self.said_at(look)
        leaves = said.harm | (said.futility & self.plan.tests[0].stopping.binding)
        if self.plan.stops_each:
            leaves |= said.efficacy
        return bool(self._verdicts[1][look, 0] or (leaves | ~then.open_hypotheses).all())

    @property
    def is_over(self) -> bool:
        """By the tests, before any rule."""
        return self.look == len(self.plan.looks) - 1 or self.ends_at(self.look)

    def bounds(self, endpoint: int) -> Floats:
        """Those that it faces now: raised, once the other endpoint has passed its alpha on."""
        is_passed = len(self.levels) > 1 and self.rejected[1 - endpoint].any()
        return self.levels[endpoint].raised if is_passed else self.levels[endpoint].own

    def crossings(self, endpoint: int) -> dict[int, int]:
        """For each hypothesis that is rejected, the look at which it first reached its bound."""
        first = (self.statistics[endpoint, ..., 0] >= self.bounds(endpoint)[:, None]).argmax(axis=0)
        rejected = np.flatnonzero(self.rejected[endpoint]).tolist()
        return {hypothesis: int(first[hypothesis]) for hypothesis in rejected}

    # The decision

    @property
    def kept(self) -> Bools:
        return self.held.ruled.open_hypotheses & (not self.is_over)

    @cached_property
    def decision(self) -> Decision:
        if self.kept.any():
            said = (place.rule.decision(before, after) for place, before, after in self.rules)
            return next(filter(None, reversed(list(said))), "continue")
        if self.rejected.any():
            return "efficacy"
        turns = self.look == self.plan.branches_at and self.held.states[1].arms.any()
        return "phase2" if turns and not self.is_over else "futility"

    @property
    def stops(self) -> bool:
        return self.decision in ("efficacy", "futility")

    def refuse_doubts(self) -> None:
        """Those that the file or the options leave about this look's rules."""
        file, name = self.trial.file, self.plan.looks[self.look].name
        if self.is_over or self.plan.is_replay:
            return
        for place, before, _ in self.rules:
            for endpoint in (one for names in place.rule.needs.values() for one in names):
                if (lacking := before.open_hypotheses & ~has_outcomes(before, endpoint)).any():
                    raise InputError(
                        f"Look `{name}` judges {endpoint}, but {file.data.source} has no data on "
                        f"it for {file.listed(lacking)}. Fill those in, or hold the look when they "
                        "are known."
                    )
        selected = self.trial.options.selected
        if (
            selected
            and any(place.rule.chooses for place, _, _ in self.rules)
            and not self.kept.any()
        ):
            raise InputError(
                f"--selected {file.names[selected - 1]}: this arm has been dropped or confirmed, "
                f"or fails the binding `require` of look `{name}`."
            )


def status_of(
    plan: Plan, data: TrialData, options: AnalysisOptions, shown: Mapping[int, Cut] | None = None
) -> Status | RealTrial:
    """At the look that the data belong to, or that ended the trial. With no look due, the trial.

    `shown` has the looks that a design's own reading of the file has found to be past.
    """
    current = current_look(plan, data, options, shown or {})
    trial, broken = current.trial, current.trial.broken_rule()
    stop = _earlier_stop(current)
    if broken and (stop is None or broken[0] < stop):
        raise broken[1]
    if stop is not None:
        ended = _at_its_count(trial, stop)
        return Status(ended.trial, ended.held, ended.trial.everything)
    _refuse_another_selection(trial)
    if not current.is_due:
        return trial
    if current.overruns:
        return _with_overrun(trial)
    status = Status(trial, trial.present(current.until))
    status.refuse_doubts()
    return status


def _at_its_count(trial: RealTrial, look: int) -> Status:
    held = trial.before_branch if look < trial.plan.common_looks else trial.held
    return Status(trial.up_to(look), held[look])


def _earlier_stop(current: CurrentLook) -> int | None:
    """The first of the rebuilt looks that ended the trial, whatever data came later."""
    trial = current.trial
    # The last look on each plan has the bounds and the statistics of all before it.
    ends = {trial.plan.common_looks, trial.look} - {0}
    for status in (_at_its_count(trial, end - 1) for end in sorted(ends)):
        for look, held in enumerate([*status.trial.held, status.held]):
            if status.ends_at(look) or (not current.is_stated and _is_obeyed_stop(status, held)):
                return look
    return None


def _is_obeyed_stop(status: Status, held: Held) -> bool:
    """Whether the rules said to stop for futility, and the file shows that enrolment then ended."""
    plan, look = status.plan, held.before.look
    turns = look == plan.branches_at and held.states[1].arms.any()
    if held.ruled.arms.any() or turns or look < plan.common_looks:
        return False
    binds = held.states[1].arms.any() and all(one.rule.is_binding for one in plan.places_at(look))
    could_enrol = held.before.size.item() < (plan.patients or math.inf) * (1 - OFF_PLAN)
    return bool(binds or could_enrol) and not status.trial.file.has_gone_on(held.before)


def _refuse_another_selection(trial: RealTrial) -> None:
    selected = trial.options.selected
    has_chosen = any(place.rule.chooses and place.look < trial.look for place in trial.plan.places)
    if selected and has_chosen and (np.flatnonzero(trial.state.arms) + 1).tolist() != [selected]:
        raise InputError(
            f"--selected contradicts {trial.file.data.source}, in which other arms went on."
        )


def _with_overrun(trial: RealTrial) -> Status:
    """All the data as those of the look just rebuilt, unless that changes its decision."""
    then = _at_its_count(trial, trial.look - 1)
    now = Status(then.trial, then.trial.present())
    now.refuse_doubts()
    ends = [
        (one.decision, one.kept.tolist(), np.ravel(one.held.ruled.last_count).tolist())
        for one in (then, now)
    ]
    if ends[0] != ends[1]:
        raise InputError(
            f"{trial.file.data.source} goes beyond look `{now.plan.looks[now.look].name}`, and its "
            "decision depends on that. If the look was held at its planned count, cut the data "
            "there with --at. If it is held only now, with all these data, pass --look "
            f"{now.look + 1}."
        )
    return now
