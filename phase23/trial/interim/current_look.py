"""Which look a real trial's data stand for, if any."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, TrialData
from phase23.trial.interim.held_looks import HeldLooks, held_looks, stated_look
from phase23.trial.interim.real_trial import RealTrial
from phase23.trial.plan import Plan
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.samplers.file import Cut, FromFile
from phase23.trial.snapshot import Snapshot
from phase23.trial.timing import Timing

_FAR_BEYOND = 1.25  # times a look's count: such data may well be those of a later look
_RUN = 10  # of the latest patients, none of whom an arm that has been closed gets


class CurrentLook(NamedTuple):
    trial: RealTrial  # with the looks that the data have passed
    is_stated: bool = False  # by the options
    is_due: bool = True  # if not, the next look is still to come
    overruns: bool = False  # the data are those of the last look rebuilt, with more than it planned
    until: float = math.inf  # the last stage whose patients count


def current_look(
    plan: Plan, data: TrialData, options: AnalysisOptions, shown: Mapping[int, Cut]
) -> CurrentLook:
    _check_options(plan, options)
    plan = replace(plan, is_real=True, is_replay=options.replay is not None)
    file, number = replace(FromFile.of(plan, data, options), shown=shown), stated_look(options)
    nearest = 0
    if number is None:
        found = _by_its_data(RealTrial(plan, file, options))
        if plan.is_plain and _is_out_of_time(found.trial) and not options.interim:
            options = replace(options, final=True)
        if not (options.interim or options.final):
            return found
        nearest = found.trial.look - found.overruns
    elif plan.branch and len(plan.looks) < number <= len(plan.branch.looks) and not options.stage:
        options = replace(options, stage=2)
    trial, looks = _as_stated(plan, file, options, nearest)
    is_named = options.look or options.interim or options.final or file.has_passed(trial.look)
    if not (is_named or plan.is_replay or _reaches(trial)):
        return CurrentLook(trial, is_stated=True, is_due=False)
    takes_all = file.order != "stages" or (options.final and not options.look)
    until: float = math.inf if takes_all else looks.stage
    if file.order == "dates" and file.has_passed(trial.look):
        until = file.date_held(trial.step, trial.state)
    if later := np.count_nonzero(file.whole.patients.entry > until):
        trial.warnings.append(
            f"Look {looks.stage} leaves out the {later} patients of later stages."
        )
    return CurrentLook(trial, is_stated=True, until=until)


def _check_options(plan: Plan, options: AnalysisOptions) -> None:
    if options.stage and not plan.branch:
        raise InputError("--stage 2 or 3 says which phase went on from a look with `otherwise`.")
    if options.stage not in (None, 2, 3):
        raise InputError(f"--stage {options.stage}: give 2 or 3, the phase that was chosen.")
    if options.ties and not any(one.counts_events for one in plan.endpoints_used):
        raise InputError("--ties is for a hazard ratio, and this trial has none.")
    if options.interim and options.final:
        raise InputError("Give --interim or --final, not both.")


def _as_stated(
    plan: Plan, file: FromFile, options: AnalysisOptions, nearest: int
) -> tuple[RealTrial, HeldLooks]:
    """Through the earlier looks that the options give, in the plan or in its branch."""
    path = plan.branch if plan.branch and options.stage == 2 else plan
    looks = held_looks(path, file, options, nearest)
    trial = RealTrial(looks.plan.parent or looks.plan, replace(file, cuts=looks.cuts), options)
    trial.notes, trial.warnings = looks.notes, looks.warnings
    while trial.look < looks.look:
        trial.rebuild(may_turn=False)
        if trial.look - 1 == trial.plan.branches_at and trial.takes_branch():
            if path is plan:
                return _as_stated(plan, file, replace(options, stage=2), nearest)
            trial.turn(looks.plan)
    return trial, looks


def _is_out_of_time(trial: RealTrial) -> bool:
    return trial.file.order == "dates" and trial.file.latest >= trial.plan.max_duration


def _by_its_data(trial: RealTrial) -> CurrentLook:
    """At the last look whose count the data reach, or else before the next one."""
    while (has_passed := trial.file.has_passed(trial.look)) or _reaches(trial):
        if trial.look == len(trial.plan.looks) - 1 or (not has_passed and _is_at(trial)):
            return _taken_as(CurrentLook(trial), trial.look)
        trial.rebuild()
        if not has_passed and _overruns(trial):
            return _taken_as(CurrentLook(trial, overruns=True), trial.look - 1)
    return CurrentLook(trial, is_due=False)


def _taken_as(found: CurrentLook, look: int) -> CurrentLook:
    if len(found.trial.plan.looks) > 1:
        found.trial.notes.append(f"The data are taken as those of look {look + 1}; see --look.")
    return found


def planned_progress(plan: Plan, timing: Timing) -> float:
    """A look may wait for the outcomes of all its patients, less those expected to be lost."""
    if timing.time or timing.count:
        return timing.time or np.asarray(timing.count, float).item()
    if plan.is_plain:
        return float(plan.tests[0].counts[-1])
    last = plan.course[-1]
    count = plan.planner.count(timing.endpoint.name, last.spells, math.inf)
    return count * float(timing.per_control(last.arms))


def _share_done(trial: RealTrial, timing: Timing, now: Snapshot | None = None) -> float:
    now, name = now or trial.everything, timing.endpoint.name
    if trial.file.order == "dates" and not (timing.time or timing.count):
        due = now.outcomes(name) + now.lost(name)
        most = trial.plan.patients if timing.patients is None else timing.patients
        return float(due.sum() / max(now.size.item(), most or 0))
    return trial.file.progress(timing, now) / planned_progress(trial.plan, timing)


def _reaches(trial: RealTrial) -> bool:
    file, step = trial.file, trial.step
    if _is_out_of_time(trial) and not trial.plan.is_plain:
        return True
    if file.awaits_decision(trial.state):
        return False
    if step.not_before and step.not_before(trial.everything).item() * (1 - OFF_PLAN) > file.latest:
        return False
    return _share_done(trial, step.timing) >= 1 - OFF_PLAN


def _is_at(trial: RealTrial) -> bool:
    """Whether the data stand at the next look, which they reach, and not beyond it."""
    file, step = trial.readable, trial.step
    if file.order == "stages":
        return True
    if file.order == "dates":
        if (date := file.date_of(step, trial.state)) >= file.latest:
            return True
        if _has_moved_on(file.at(trial.state, date), trial.everything):
            return False
    done = _share_done(trial, step.timing)
    following = _share_done(trial, trial.plan.timings[trial.look + 1])
    if done <= 1 + OFF_PLAN:
        return following < 1
    if file.order is not None or following >= 1 - OFF_PLAN:
        return False
    look = trial.plan.looks[trial.look]
    if done > _FAR_BEYOND and any(rule.adapts for rule in look.rules):
        raise InputError(
            f"{file.data.source} stands at {file.progress(step.timing, trial.everything):.4g}, far "
            f"beyond the {step.timing.count:g} of look `{look.name}`, and has no order of entry to "
            "show what happened there. Say which look this is with --look."
        )
    return done <= _FAR_BEYOND


def _has_moved_on(then: Snapshot, now: Snapshot) -> bool:
    """On any endpoint. The look's own count can stand still, as when an arm has been dropped."""
    counts = [[one.outcomes(name).sum() for one in (then, now)] for name in now.endpoints]
    return any(later > (1 + OFF_PLAN) * earlier + 1 for earlier, later in counts)


def _overruns(trial: RealTrial) -> bool:
    """Whether the data are still those of the look just rebuilt, with more than it planned."""
    file, held = trial.file, trial.held[-1]
    if file.order != "dates" or held.before.unseen_share is not None or _reaches(trial):
        return False
    dropped = held.before.open_hypotheses & ~held.after.open_hypotheses
    for hypothesis, flags in file.members.items():
        latest = flags[held.before.committed.item() :][-_RUN:]
        if dropped[hypothesis, 0] and file.has_gone_on(held.before) and not latest.any():
            return False  # the look has been acted on
    following = trial.step.timing
    return _share_done(trial, following) < (_share_done(trial, following, held.after) + 1) / 2
