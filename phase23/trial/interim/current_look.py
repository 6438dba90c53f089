"""Which look a real trial's data stand for, if any, and what became of the looks before it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, TrialData
from phase23.trial.interim.held_looks import given_cuts, held_looks, read_as, stated_look
from phase23.trial.loop import Held, Step, next_look, remaining, state_after
from phase23.trial.plan import Plan
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.rules.rule import Gate, Place
from phase23.trial.rules.select import ByHand, Selection
from phase23.trial.samplers.file import Cut, FromFile
from phase23.trial.snapshot import Snapshot
from phase23.trial.timing import Timing

_FAR_BEYOND = 1.25  # times a look's count: such data may well be those of a later look
_RUN = 10  # of the latest patients, none of whom an arm that has been closed gets


@dataclass
class RealTrial:
    """It is taken through its looks one by one. `plan` becomes the branch if it turns off."""

    plan: Plan
    file: FromFile
    options: AnalysisOptions
    held: list[Held] = field(default_factory=list)  # the looks that have been rebuilt
    before_branch: Sequence[Held] = ()  # the same up to there, as the parent's rules had them
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def look(self) -> int:
        """The next, from 0."""
        return len(self.held)

    def up_to(self, look: int) -> "RealTrial":
        """As it stood before this look."""
        plan = self.plan.parent if self.plan.parent and look < self.plan.common_looks else self.plan
        held = self.held if plan is self.plan else self.before_branch
        return replace(self, plan=plan, held=list(held[:look]))

    def places(self, look: int) -> list[Place]:
        """The look's rules, with the arm that `--selected` names in place of one that selects.

        That choice overrules the look's gates too, unless they are binding.
        """
        places, arm = self.plan.places_at(look), self.options.selected
        if not (arm and any(isinstance(place.rule, Selection) for place in places)):
            return places
        return [
            place._replace(rule=ByHand(arm, place.rule))
            if isinstance(place.rule, Selection)
            else place
            for place in places
            if place.rule.is_binding
        ]

    def _steps(self) -> list[Step]:
        steps = [Step(timing) for timing in self.plan.timings]
        steps[self.look] = self.plan.step(self.look, self.places(self.look))
        return steps

    @property
    def state(self) -> Snapshot:
        return state_after(self.held, self.file)

    @property
    def step(self) -> Step:
        """The next look, as the earlier ones have left it."""
        return remaining(self._steps(), self.state)[0]

    @property
    def everything(self) -> Snapshot:
        """All the data, as those of the next look."""
        return self.file.at(self.state, math.inf)

    def present(self, until: float = math.inf) -> Held:
        return next_look(self._steps(), replace(self.file, until=until), self.state)

    def rebuild(self, may_turn: bool = True) -> None:
        """The next look, at its own cut."""
        look, steps = self.look, self._steps()
        if not self.file.can_see(look):
            steps[look] = Step(steps[look].timing, [one.act for one in self._rules_of_unseen(look)])
        held = next_look(steps, self.file, self.state)
        shown = held.after.open_hypotheses
        for place in self.plan.places_at(look):
            if (count := place.rule.count_if(shown[:, 0])) is not None:
                held = held._replace(after=held.after.with_state(last_count=count))
        self.held.append(held)
        if may_turn and look == self.plan.branches_at and self._takes_branch(held):
            self.turn(self.plan.branch)

    def turn(self, branch: Plan | None) -> None:
        assert branch
        *earlier, last = self.before_branch = self.held
        if last.before.unseen_share is None:
            last = last.turned(last.states[1], [Step(one) for one in branch.timings[self.look :]])
        self.plan, self.held = branch, [*earlier, last]

    def _rules_of_unseen(self, look: int) -> list[Place]:
        """A look can go unseen only if nothing that it decided is needed."""
        plan, name, places = self.plan, self.plan.looks[look].name, self.places(look)
        parts_stages = plan.tests[0].is_adaptive and look == plan.adaptation
        if self.file.order is not None or (
            look in self.file.cuts and self.file.cuts[look].count == 0
        ):
            if parts_stages or any(place.rule.adapts or place.rule.has_branch for place in places):
                raise InputError(f"The look `{name}` parts the stages, so it cannot be left out.")
            return []
        by_hand = [place for place in places if isinstance(place.rule, ByHand)]
        drops = plan.hypotheses > 1 and (places or plan.bounds_drop_arms)
        turns = look == plan.branches_at and not self.options.stage
        if plan.tests[0].is_adaptive or turns or (drops and not self.options.selected):
            column = "an `entry`" if plan.accrual else "a `stage`"
            way_out = " Or say with --stage which phase went on." if turns else ""
            if drops and not plan.tests[0].is_adaptive:
                way_out += " Or name the arm that went on with --selected."
            raise InputError(
                f"{self.file.data.source} needs {column} column, to rebuild look `{name}`.{way_out}"
            )
        self.warnings.append(f"With no order of entry, look `{name}` cannot be checked.")
        return by_hand

    def _takes_branch(self, held: Held) -> bool:
        stage, branch = self.options.stage, self.plan.branch
        assert branch
        if held.before.unseen_share is not None:
            return stage == 2
        most = max(branch.timings[-1].patients or 0, held.before.size.item())
        has_grown = len(self.file.data.arm) > most * (1 + 2 * OFF_PLAN)
        by_rule = not held.ruled.arms.any()
        if stage == 2 and has_grown and not by_rule:
            raise InputError(
                f"--stage 2: the rule chose phase III, and the data hold far more than {most} "
                "patients."
            )
        turns = stage == 2 if stage else by_rule and not has_grown
        if turns != by_rule:
            self.warnings.append(
                f"The rule chose phase {'II' if by_rule else 'III'}, but the trial went on as the "
                "other. The error rate holds only if the rule is obeyed."
            )
        return bool(turns)

    def broken_rule(self) -> tuple[int, InputError] | None:
        """The first look from which something went on that a binding rule had closed."""
        for look, held in enumerate(self.held):
            if held.before.unseen_share is not None or look < self.plan.common_looks:
                continue
            binds = [self.plan.tests[0].stopping.binding]
            binds += [
                isinstance(one.rule, Gate) and one.rule.is_binding for one in self.places(look)
            ]
            for is_binding, before, after in zip(binds, held.states, held.states[1:], strict=False):
                broken = before.arms & ~after.arms & held.after.arms
                if (
                    is_binding
                    and broken.any()
                    and not (look == self.plan.branches_at and not after.arms.any())
                ):
                    what = self.file.listed(broken) if self.plan.arms > 1 else "the trial"
                    return look, InputError(
                        f"In {self.file.data.source}, {what} fails a binding rule of look "
                        f"`{self.plan.looks[look].name}`, and so ends there: see --look "
                        f"{look + 1}. If that look was held at another count or date, give it "
                        "with --previous. If its rule was overruled, give it `binding: false`, "
                        "and check that the design still keeps alpha."
                    )
        return None


class CurrentLook(NamedTuple):
    trial: RealTrial  # with the looks that the data have passed
    is_stated: bool = False  # by the options
    is_due: bool = True  # if not, the next look is still to come
    overruns: bool = False  # the data are those of the last look rebuilt, with more than it planned
    until: float = math.inf  # the last stage whose patients count


def current_look(
    plan: Plan, data: TrialData, options: AnalysisOptions, shown: Mapping[int, Cut]
) -> CurrentLook:
    if options.stage not in (None, 2, 3) or (options.stage and not plan.branch):
        raise InputError("--stage 2 or 3 says which phase went on from a look with `otherwise`.")
    plan = replace(plan, is_real=True, is_replay=options.replay is not None)
    file, number = replace(FromFile.of(plan, data, options), shown=shown), stated_look(options)
    if number is None:
        found = _by_its_data(RealTrial(plan, file, options))
        if not (options.interim or options.final):
            return found
        probe = found.trial.up_to(found.trial.look - found.overruns)
    else:
        probe = _through_the_branching(RealTrial(plan, file, options), number)
    looks = held_looks(probe.plan, file, options, probe.look)
    trial = RealTrial(looks.plan.parent or looks.plan, replace(file, cuts=looks.cuts), options)
    trial.notes, trial.warnings = looks.notes, probe.warnings
    while trial.look < looks.look:
        trial.rebuild(may_turn=False)
        if trial.look == looks.plan.common_looks:
            trial.turn(looks.plan)
    until: float = looks.stage if file.order == "stages" else math.inf
    if file.order == "dates" and file.has_passed(trial.look):
        until = file.date_held(trial.step, trial.state)
    if later := np.count_nonzero(file.whole.patients.entry > until):
        trial.warnings.append(
            f"Look {looks.stage} leaves out the {later} patients of later stages."
        )
    return CurrentLook(trial, is_stated=True, until=until)


def _through_the_branching(trial: RealTrial, number: int) -> RealTrial:
    """Far enough to see which plan the look of this number, from 1, belongs to."""
    look = trial.plan.branches_at
    if look is not None and look + 1 < number:
        given = zip(given_cuts(trial.options), trial.plan.timings[: look + 1], strict=False)
        cuts = dict(enumerate(read_as(cut, timing, trial.file) for cut, timing in given))
        trial.file = replace(trial.file, cuts=cuts)
        for _ in range(look + 1):
            trial.rebuild()
    return trial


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
    last = plan.course[-1]
    count = plan.planner.count(timing.endpoint.name, last.spells, math.inf)
    return count * float(timing.per_control(last.arms))


def _share_done(trial: RealTrial, timing: Timing, now: Snapshot | None = None) -> float:
    now, name = now or trial.everything, timing.endpoint.name
    if trial.file.order == "dates" and not (timing.time or timing.count):
        due = now.outcomes(name) + now.lost(name)
        return float(due.sum() / max(now.size.item(), timing.patients or 0))
    return trial.file.progress(timing, now) / planned_progress(trial.plan, timing)


def _reaches(trial: RealTrial) -> bool:
    file, step = trial.file, trial.step
    if file.order == "dates" and file.latest >= trial.plan.max_duration:
        return True
    if step.not_before and step.not_before(trial.everything).item() * (1 - OFF_PLAN) > file.latest:
        return False
    return _share_done(trial, step.timing) >= 1 - OFF_PLAN


def _is_at(trial: RealTrial) -> bool:
    """Whether the data stand at the next look, which they reach, and not beyond it."""
    file, step = trial.file, trial.step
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
    if file.order != "dates" or _reaches(trial):
        return False
    dropped = held.before.open_hypotheses & ~held.after.open_hypotheses
    for hypothesis, flags in file.members.items():
        latest = flags[held.before.size.item() :][-_RUN:]
        if dropped[hypothesis, 0] and file.has_gone_on(held.before) and not latest.any():
            return False  # the look has been acted on
    following = trial.step.timing
    return _share_done(trial, following) < (_share_done(trial, following, held.after) + 1) / 2
