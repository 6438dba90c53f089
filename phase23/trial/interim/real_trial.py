"""A real trial, as its earlier looks are rebuilt from its file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions
from phase23.trial.loop import Held, Step, next_look, remaining, state_after
from phase23.trial.plan import Plan
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.rules.rule import NOT_BINDING, Gate, Place
from phase23.trial.rules.select import ByHand, Selection
from phase23.trial.samplers.file import Cut, FromFile
from phase23.trial.snapshot import Snapshot
from phase23.trial.steps import at_fork, step_of, stops_at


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
    phase_in_doubt: bool = False  # it is taken to have gone on as phase III, but may not have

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
        steps[self.look] = step_of(self.plan, self.look, self.places(self.look))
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

    @property
    def overruled(self) -> list[int]:
        """The rebuilt looks at which the rules said to stop for futility."""
        return [
            look
            for look, (plan, held) in enumerate(self.as_ruled)
            if held.before.unseen_share is None and stops_at(plan, held)
        ]

    @property
    def as_ruled(self) -> list[tuple[Plan, Held]]:
        """By rebuilt look, with the plan whose rules it had."""
        common = [(self.plan.parent or self.plan, one) for one in self.before_branch]
        own = [(self.plan, one) for one in self.held]
        return [*common[: self.plan.common_looks], *own[self.plan.common_looks :]]

    def if_overruled(self, look: int) -> str | None:
        """As the rules have it that stopped the trial at this look."""
        plan, held = self.as_ruled[look]
        if not held.states[1].arms.any():
            return None if plan.tests[0].stopping.binding else NOT_BINDING
        places = (one for one in plan.places_at(look) if one not in plan.turning)
        said = [place.rule.if_overruled(self.plan) for place in places]
        return next(filter(None, said), None)

    @property
    def readable(self) -> FromFile:
        """The file, without dates that cannot show the next look, if that can do without them."""
        is_blurred = self.plan.is_plain and self.file.is_blurred(self.step.timing, self.state)
        return (
            replace(self.file, order=None) if is_blurred and not self.plan.is_replay else self.file
        )

    def present(self, until: float = math.inf) -> Held:
        held = next_look(self._steps(), replace(self.file, until=until), self.state)
        if until < math.inf:
            self._refuse_undated(held.before)
        return held

    def _refuse_undated(self, then: Snapshot) -> None:
        """A look is rebuilt only if the file shows what it read, as that stood."""
        plan, look = self.plan, then.look
        read = {name for place in plan.places_at(look) for name in place.rule.reads}
        read |= {test.endpoint.name for test in plan.tests if test.reads_look(look)}
        timing = plan.timings[look]
        for endpoint in plan.endpoints_used if then.unseen_share is None else ():
            is_counted = timing.is_recurrent and timing.endpoint == endpoint
            sets_the_cut = is_counted and self.file.cut_of(look).time is None
            if (is_counted or endpoint.name in read) and (
                column := endpoint.lacks_dates(then, sets_the_cut)
            ):
                raise InputError(
                    f"To rebuild look `{plan.looks[look].name}`, {self.file.data.source} needs the "
                    f"dates of the events of {endpoint.name}: give them in `{column}`. "
                    f"{self._without_rebuilding(look)}"
                )

    def _without_rebuilding(self, look: int) -> str:
        if self.plan.tests[0].is_adaptive:
            return f"If these data are that look's own, pass --look {look + 1}."
        return (
            f"If these data are that look's own, pass --look {look + 1}. If they are a later "
            "one's, --ignore entry does without the earlier data."
        )

    def rebuild(self, may_turn: bool = True) -> None:
        """The next look, at its own cut."""
        look, steps, file = self.look, self._steps(), self.readable
        if not file.can_see(look):
            steps[look] = Step(steps[look].timing, [one.act for one in self._rules_of_unseen(look)])
        held = next_look(steps, file, self.state)
        self._refuse_undated(held.before)
        shown = held.after.open_hypotheses
        for place in self.plan.places_at(look):
            if (count := place.rule.count_if(shown[:, 0])) is not None:
                held = held._replace(after=held.after.with_state(last_count=count))
        self.held.append(held)
        if may_turn and look == self.plan.branches_at and self.takes_branch():
            self.turn(self.plan.branch)

    def turn(self, branch: Plan | None) -> None:
        assert branch
        *earlier, last = self.before_branch = self.held
        if last.before.unseen_share is None:
            last = last.turned(
                at_fork(self.plan, last), [Step(one) for one in branch.timings[self.look :]]
            )
        self.plan, self.held = branch, [*earlier, last]

    def _rules_of_unseen(self, look: int) -> list[Place]:
        """A look can go unseen only if nothing that it decided is needed."""
        plan, name, places = self.plan, self.plan.looks[look].name, self.places(look)
        parts_stages = plan.tests[0].is_adaptive and look == plan.adaptation
        if self.file.cuts.get(look) == Cut(0):
            has_branch = look == plan.branches_at
            if has_branch and self.options.stage == 2:
                raise InputError("--stage 2: phase II cannot end before it is chosen; see --look.")
            # A trial that ends before its branch ends as phase III.
            is_needed = has_branch and not (self.options.final or plan.is_plain)
            if parts_stages or is_needed or any(place.rule.adapts for place in places):
                raise InputError(f"The look `{name}` parts the stages, so it cannot be left out.")
            return []
        by_hand = [place for place in places if isinstance(place.rule, ByHand)]
        drops = plan.hypotheses > 1 and (places or plan.bounds_drop_arms)
        column = "an `entry`" if plan.accrual else "a `stage`"
        if plan.tests[0].is_adaptive or (drops and not self.options.selected):
            way_out = ""
            if not plan.tests[0].is_adaptive:
                way_out = " Or name the arm that went on with --selected."
            raise InputError(
                f"{self.file.data.source} needs {column} column, to rebuild look `{name}`.{way_out}"
            )
        is_stated = self.options.look or self.options.final
        if any(place.rule.resizes for place in places) and not is_stated:
            raise InputError(
                f"{self.file.data.source} has no order of entry, to show the size that look "
                f"`{name}` set. Add {column} column, or say with --look which look this is."
            )
        if plan.is_on_z:
            self.notes.append("The file does not show every earlier look; an `entry` column would.")
        else:
            self.warnings.append(f"With no order of entry, look `{name}` cannot be checked.")
        return by_hand

    def takes_branch(self) -> bool:
        """From the look just rebuilt. The signs are its rule, and whether enrolment went on."""
        stage, branch, held = self.options.stage, self.plan.branch, self.held[-1]
        assert branch
        if held.before.unseen_share is not None:
            self.phase_in_doubt = not stage and held.before.unseen_share > 0
            return stage == 2
        most = max(branch.timings[-1].patients or 0, held.before.committed.item())
        has_grown = len(self.file.data.arm) > most * (1 + 2 * OFF_PLAN)
        could_grow = (self.plan.patients or math.inf) > most * (1 + 2 * OFF_PLAN)
        by_rule = not held.ruled.arms.any()
        if stage == 2 and has_grown and not by_rule:
            raise InputError(
                f"--stage 2: the rule chose phase III, and the data hold far more than {most} "
                "patients. So phase II's looser bound does not apply. Give --stage 3, or the true "
                "count of that look with --previous."
            )
        turns = stage == 2 if stage else by_rule and not has_grown
        self.phase_in_doubt = not (stage or turns) and (by_rule or (could_grow and not has_grown))
        if turns != by_rule:
            self.warnings.append(
                f"The rule chose phase {'II' if by_rule else 'III'}, but the trial went on as the "
                "other. The overall error rate holds only if the rule is obeyed."
            )
        elif turns and has_grown:
            self.warnings.append(f"Phase II was to have {most} patients, and the data hold more.")
        return bool(turns)

    def broken_rule(self) -> tuple[int, InputError] | None:
        """The first look from which something went on that a binding rule had closed."""
        for look, (plan, held) in enumerate(self.as_ruled):
            if held.before.unseen_share is not None:
                continue
            binds = [plan.tests[0].stopping.binding]
            binds += [
                isinstance(one.rule, Gate)
                and one.rule.if_overruled(self.plan) is None
                and not (one in plan.turning and not held.ruled.arms.any())
                for one in self.up_to(look).places(look)
            ]
            for is_binding, before, after in zip(binds, held.states, held.states[1:], strict=False):
                broken = before.arms & ~after.arms & held.after.arms
                if is_binding and broken.any():
                    what = self.file.listed(broken) if self.plan.arms > 1 else "the trial"
                    return look, InputError(
                        f"In {self.file.data.source}, {what} fails a binding rule of look "
                        f"`{self.plan.looks[look].name}`, and so ends there: see --look "
                        f"{look + 1}. If that look was held at another count or date, give it "
                        "with --previous. If its rule was overruled, give it `binding: false`, "
                        "and check that the design still keeps alpha."
                    )
        return None
