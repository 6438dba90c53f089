"""Where a real trial stands at a look: its statistics so far, their bounds, and the decision."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Decision, TrialData
from phase23.stats.arrays import Bools, Floats
from phase23.trial.history import verdicts
from phase23.trial.interim.current_look import CurrentLook, current_look
from phase23.trial.interim.real_trial import RealTrial
from phase23.trial.loop import Held
from phase23.trial.mishaps import failed_at
from phase23.trial.plan import Plan
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.rules.rule import Place
from phase23.trial.samplers.file import Cut
from phase23.trial.snapshot import Snapshot
from phase23.trial.statistics.comparison import NEARLY_ALL
from phase23.trial.steps import stops_at
from phase23.trial.testing.hypotheses import has_outcomes
from phase23.trial.testing.test import Levels, Test
from phase23.trial.testing.track import Track, Verdicts


@dataclass(frozen=True)
class Status:
    trial: RealTrial  # with the looks before this one
    held: Held
    # Where the trial ended at this look and the file goes on: all its data, in this look's place.
    overrun: Snapshot | None = None
    later: "Status | None" = None  # and the look that those data stand for, had it gone on
    unconfirmed: int | None = None  # an earlier look that would have ended it, had it been held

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
            first = plan.common_looks if self.unconfirmed is None else self.look
            for then in filter(None, self.seen[first:]):
                if not test.endpoint.lacks_dates(then):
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
        has_ended = self.is_over or stops_at(self.plan, self.held)
        if self.rejected.any() and (has_ended or self.look != self.plan.branches_at):
            return "efficacy"
        return "futility" if has_ended else "phase2"

    @property
    def futility_binds(self) -> bool:
        """Of the bound or the rules that stop the trial at this look."""
        if not self.held.states[1].arms.any():
            return self.plan.tests[0].stopping.binding
        return all(place.rule.is_binding for place in self.plan.places_at(self.look))

    @property
    def stops(self) -> bool:
        return self.decision in ("efficacy", "futility")

    def refuse_refuted(self) -> None:
        """A positive result must not rest on an assumption that the data refute."""
        for index, test in enumerate(self.plan.tests):
            for hypothesis, look in self.crossings(index).items():
                z, then = self.statistics[index, look, hypothesis, 0], self.seen[look]
                assert then
                seen = then.compare_as(test.endpoint)
                if reason := test.endpoint.refutation(seen, z, self.bounds(index)[look]):
                    raise InputError(f"{self.trial.file.data.source} {reason}")

    def _refuse_leaving_on_failure(self) -> None:
        """A fit can fail because an arm does so well, and a Z of 0 would then drop it."""
        for endpoint, failed in failed_at(self.plan, self.now):
            if (leaving := failed & ~self.kept).any() and not self.trial.options.selected:
                raise InputError(
                    f"The fit of {endpoint.name} fails for {self.trial.file.listed(leaving)}, as "
                    f"it does when {endpoint.statistic.fails_when}. Look "
                    f"`{self.plan.looks[self.look].name}` would end that comparison for want of "
                    "evidence. Hold the look on more data; or pass --replay 1, to take its Z as 0 "
                    "as the simulation does."
                )

    def refuse_doubts(self) -> None:
        """Those that the file or the options leave about this look's rules."""
        file, name = self.trial.file, self.plan.looks[self.look].name
        self._refuse_unseen_strata()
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
        self._refuse_leaving_on_failure()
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

    def _refuse_unseen_strata(self) -> None:
        test, track = self.plan.tests[0], self.tracks[0]
        if (
            not self.rejected[0].any()
            or self.now.compare(test.endpoint.name).efficiency >= NEARLY_ALL
        ):
            return
        unseen = any(
            then is None and spent for then, spent in zip(self.seen, track.spent, strict=False)
        )
        # However the looks are correlated, Bonferroni's bound keeps what this one may spend.
        safe = -ndtri(track.spent[self.look] / self.plan.hypotheses)
        if unseen and self.statistics[0, self.look].max() < safe:
            raise InputError(
                "In strata this small, the decision depends on how much information the earlier "
                "looks had. Add an `entry` column, or give --strata coarser columns."
            )


def status_of(
    plan: Plan, data: TrialData, options: AnalysisOptions, shown: Mapping[int, Cut] | None = None
) -> Status | RealTrial:
    """At the look that the data belong to, or that ended the trial. With no look due, the trial.

    `shown` has the looks that a design's own reading of the file has found to be past.
    """
    current = current_look(plan, data, options, shown or {})
    found = _status(current)
    if isinstance(found, Status) and not found.plan.is_replay:
        found.refuse_refuted()
    if current.trial.phase_in_doubt and not current.overruns:
        _refuse_unknown_phase(
            found, lambda: status_of(plan, data, replace(options, stage=2), shown)
        )
    return found


def _refuse_unknown_phase(
    third: Status | RealTrial, as_phase2: Callable[[], Status | RealTrial]
) -> None:
    """Unless the decision is the same in both."""
    trial = third.trial if isinstance(third, Status) else third
    assert trial.plan.branch
    if isinstance(third, Status) and third.look >= len(trial.plan.branch.looks):
        return
    try:
        second = as_phase2()
    except InputError:
        return  # the looks given are not those of phase II
    advice = "Say with --stage 2 or --stage 3 which phase was chosen."
    decisions = [one.decision if isinstance(one, Status) else "continue" for one in (second, third)]
    if decisions[0] != decisions[1]:
        raise InputError(
            f"The file does not show the phase. The decision would be {decisions[0]} in phase II, "
            f"and {decisions[1]} in phase III. {advice}"
        )
    trial.warnings.append(f"The trial is taken to be in phase III. {advice}")


def _status(current: CurrentLook) -> Status | RealTrial:
    trial, broken = current.trial, current.trial.broken_rule()
    stop = _earlier_stop(current)
    if broken and (stop is None or broken[0] < stop):
        raise broken[1]
    if stop is not None:
        return _after_the_end(current, _at_its_count(trial, stop))
    _refuse_another_selection(trial)
    if not current.is_due:
        return trial
    if current.overruns:
        return _with_overrun(trial)
    status = Status(trial, trial.present(current.until))
    status.refuse_doubts()
    return status


def _after_the_end(current: CurrentLook, ended: Status) -> Status:
    """A look that is only assumed never makes a trial positive by itself."""
    trial, later = current.trial, None
    if current.is_due and not current.overruns and ended.plan.is_plain:
        later = Status(trial, trial.present(current.until))
    if ended.decision == "efficacy" and ended.plan.is_plain and _is_only_assumed(ended):
        if current.overruns and ended.look == trial.look - 1:
            return _with_overrun(trial)
        if later and later.said_at(later.look).efficacy.any():
            return replace(later, unconfirmed=ended.look)
        counts = ",".join(str(one.count) for one in trial.plan.timings[: trial.look])
        raise InputError(
            f"If the looks were held as planned, the trial ended at look {ended.look + 1}: the "
            f"file gives Z = {ended.statistics[0, ended.look].item():.3f}, which reaches the bound "
            f"{ended.bounds(0)[ended.look]:.3f}. Confirm that with --previous {counts}, or give "
            "the looks that were held. If none was, give --look 1 with --interim or --final."
        )
    return Status(ended.trial, ended.held, ended.trial.everything, later)


def _is_only_assumed(ended: Status) -> bool:
    """Neither the options nor an early end of enrolment show that the look was held."""
    file, trial = ended.trial.file, ended.trial
    if trial.options.previous is not None or file.order != "dates" or ended.plan.is_replay:
        return False
    has_ended = file.has_stopped_enrolling and not file.has_gone_on(ended.now)
    return not (has_ended and _could_enrol(ended.plan, ended.now))


def _could_enrol(plan: Plan, then: Snapshot) -> bool:
    return bool(then.committed.item() < (plan.patients or math.inf) * (1 - OFF_PLAN))


def _at_its_count(trial: RealTrial, look: int) -> Status:
    held = trial.before_branch if look < trial.plan.common_looks else trial.held
    return Status(trial.up_to(look), held[look])


def _earlier_stop(current: CurrentLook) -> int | None:
    """The first of the rebuilt looks that ended the trial, whatever data came later."""
    trial = current.trial
    # The last look on each plan has the bounds and the statistics of all before it.
    ends = {trial.plan.common_looks, trial.look} - {0}
    for status in (_at_its_count(trial, end - 1) for end in sorted(ends)):
        for look in range(status.look + 1):
            if status.ends_at(look) or _is_obeyed_stop(current, look):
                return look
    return None


def _is_obeyed_stop(current: CurrentLook, look: int) -> bool:
    """Whether the rules said to stop for futility, and the file shows that enrolment then ended."""
    trial = current.trial
    plan, held = trial.as_ruled[look]
    if held.before.unseen_share is not None or not stops_at(plan, held):
        return False
    if trial.if_overruled(look) is None:
        is_obeyed = plan.is_on_z or not current.is_stated
    else:
        is_obeyed = _could_enrol(plan, held.before) and not current.is_stated
    return is_obeyed and not trial.file.has_gone_on(held.before)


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
