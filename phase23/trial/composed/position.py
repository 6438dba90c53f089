"""Which look a real trial's data stand for, if any, and what became of the looks before it."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Column, Layout, TrialData
from phase23.protocol.fields import MAX_LOOKS
from phase23.trial.composed.history import PastLooks
from phase23.trial.composed.plan import Plan
from phase23.trial.hypotheses import open_hypotheses
from phase23.trial.looks import Look
from phase23.trial.patients import entry_order, real_patients
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.rules import Chosen, Select
from phase23.trial.snapshot import FULL, Snapshot
from phase23.trial.truth import exponential_medians

_FAR_BEYOND = 1.25  # times a look's count: such data may well be those of a later look


def layout(plan: Plan) -> Layout:
    columns = [column for endpoint in plan.endpoints_used for column in endpoint.columns()]
    if plan.subgroup:
        columns.append(Column(plan.subgroup, "binary", may_be_unknown=True))
    columns.append(Column("entry", "time", optional=True))
    if not plan.accrual:
        columns.append(Column("stage", "number", optional=True))
    names = [name for name in plan.arm_names if isinstance(name, str)]
    # A user's own rule may go by the order of the arms, as `prefer: first` does.
    rules = [look.select for look in plan.looks if look.select]
    alike = all(isinstance(rule, Select) and not rule.prefer_first for rule in rules)
    laws = {name: [truth.control.get(name) for truth in plan.truths] for name in plan.endpoints}
    medians = {name: exponential_medians(own) for name, own in laws.items()}
    return Layout(plan.arms + 1, columns, names, arms_alike=alike, medians=medians)


class PresentLook(NamedTuple):
    plan: Plan  # with the looks that were added
    history: PastLooks
    now: Snapshot
    timing: Look  # of the present look, as the earlier ones have left it
    as_phase2: bool = False
    is_due: bool = True  # if not, it is the look to come
    notes: tuple[str, ...] = ()

    @property
    def look(self) -> int:
        return len(self.history.looks)


class Position(NamedTuple):
    present: PresentLook
    # Where the options name no look: the last that the data have passed, at its own count.
    passed: PresentLook | None = None


def locate(plan: Plan, data: TrialData, options: AnalysisOptions) -> Position:
    plan = replace(plan, is_real=options.replay is None)
    number = _stated_look(plan, options)
    if number is None:
        position = _Trial(plan, data, options).by_its_data()
        if not (options.interim or options.final):
            return position
        number = position.present.look + 1
    if (added := number - len(plan.looks) + bool(options.interim)) > 0:
        plan = _with_added_looks(plan, added)
    return Position(_Trial(plan, data, options).at_look(number - 1))


def _stated_look(plan: Plan, options: AnalysisOptions) -> int | None:
    """From 1; None if the options leave it to the data."""
    previous, planned = options.previous, len(plan.looks)
    number = options.look or (None if previous is None else len(previous) + 1)
    if previous is not None and len(previous) + 1 != number:
        raise InputError(
            f"--previous needs a count for each look before look {number}; 0 if skipped."
        )
    if number and not 1 <= number <= (planned if previous is None else MAX_LOOKS):
        raise InputError(f"--look {number}: the looks run from 1 to {planned}.")
    if options.stage not in (None, 2, 3) or (options.stage and not plan.having("otherwise")):
        raise InputError("--stage 2 or 3 says which phase went on from a look with `otherwise`.")
    return number


def _history(plan: Plan, data: TrialData, options: AnalysisOptions) -> PastLooks:
    columns = dict(data.columns)
    order: Literal["dates", "stages"] | None = "dates" if "entry" in columns else None
    if "stage" in columns:
        order, columns["entry"] = "stages", columns["stage"]
        for patient in np.flatnonzero(~np.isin(columns["stage"], range(1, MAX_LOOKS)))[:1]:
            raise data.refuse(patient, "stage", "expected the number of a look, from 1")
    data = replace(data, columns=columns)
    patients = real_patients(data, plan.endpoints_used, plan.subgroup)
    start = replace(Snapshot.of(patients), ties=options.ties or "breslow")
    if plan.subgroup:
        outside = columns[plan.subgroup][entry_order(data)] == 0
        return PastLooks(start, order, ["the full population", "the subgroup"], {FULL: outside})
    members = {arm: patients.group[0] == arm + 1 for arm in range(plan.arms)}
    return PastLooks(start, order, data.labels[1:], members)


def latest_date(now: Snapshot, data: TrialData) -> float:
    """Of the cut; or else the last that the data show."""
    if data.at is not None:
        return min(now.at.item(), data.at)
    patients = now.patients
    dates = [
        patients.known_at(name).max() if endpoint.is_survival else patients.last_news(name).item()
        for name, endpoint in patients.endpoints.items()
    ]
    return float(min(now.at.item(), max(dates)))


def progress(timing: Look, now: Snapshot, data: TrialData) -> float:
    """The look's count so far, or its time."""
    return float(timing.counted(now).item()) if timing.time is None else latest_date(now, data)


def planned_progress(plan: Plan, timing: Look) -> float:
    """Phase II may end with the outcomes of all its patients, less those expected to be lost."""
    if timing.time or timing.count:
        return timing.time or float(timing.count)
    return plan.phase2.patients * float(plan.outlook.lags[timing.endpoint].chances.sum())


def _with_added_looks(plan: Plan, added: int) -> Plan:
    """They only test, are counted as the last look is, and come before it."""
    if plan.combines or not all(test.target.efficacy.is_spending for test in plan.tests):
        raise InputError(
            "A look can be added only under `method: cumulative` with a spending function: other "
            "weights and bounds belong to the planned looks."
        )
    names = [f"added {number + 1}" for number in range(added)]
    return replace(
        plan,
        names=[*plan.names[:-1], *names, plan.names[-1]],
        looks=[*plan.looks, *[plan.looks[-1]] * added],
    )


def with_choice(plan: Plan, index: int, selected: int | None) -> Look:
    """A look, with the arm that `--selected` names in place of its rule that selects.

    That choice overrules the look's `require` too, unless it is binding.
    """
    select = plan.looks[index].select
    if not (selected and select):
        return plan.look(index)
    look = plan.look(index, requiring=plan.looks[index].binding)
    return replace(look, rules=[Chosen(selected) if one is select else one for one in look.rules])


@dataclass
class _Trial:
    """A real trial, taken through its looks one by one."""

    plan: Plan
    data: TrialData
    options: AnalysisOptions
    history: PastLooks = field(init=False)
    as_phase2: bool = False

    def __post_init__(self) -> None:
        self.history = _history(self.plan, self.data, self.options)

    def at_look(self, index: int) -> PresentLook:
        """The data as those of this look, which the options name."""
        plan, history = self.plan, self.history
        while len(history.looks) < index and not self.as_phase2:
            self._rebuild_next()
            self._refuse_a_broken_rule()
        if self.options.final and not self.as_phase2:
            if plan.combines and index <= plan.adaptation < len(plan.looks) - 1:
                raise InputError(
                    "--final: the combination test needs data from after its adaptation."
                )
            while len(history.looks) < len(plan.looks) - 1:
                history.pass_over("skipped")
        date = index + 1 if history.order == "stages" else math.inf
        if later := np.count_nonzero(history.start.patients.entry > date):
            history.warnings.append(
                f"Look {index + 1} leaves out the {later} patients of later stages."
            )
        return self._present(date)

    def by_its_data(self) -> Position:
        """At the last look whose count the data reach, or else before the next one."""
        history, passed = self.history, None
        while True:
            present = self._present(math.inf)
            if not self._reaches(present):
                break
            present = present._replace(notes=self._taken_as(present.look))
            if self.as_phase2 or present.look == len(self.plan.looks) - 1 or self._is_at(present):
                return Position(present)
            if history.order is None and not self._reaches_the_next(present):
                return Position(self._unordered(present))
            index = present.look
            self._rebuild_next()
            if (past := history.looks[-1]).was_seen:
                passed = PresentLook(self.plan, history.up_to(index), past.before, present.timing)
                if self._has_stopped(index):
                    return Position(self._present(math.inf)._replace(is_due=False), passed)
                if self._overruns(index):
                    return Position(present._replace(history=history.up_to(index)), passed)
            self._refuse_a_broken_rule()
        return Position(present._replace(is_due=False), passed)

    def _present(self, date: float) -> PresentLook:
        plan, history, selected = self.plan, self.history, self.options.selected
        now = history.at(date)
        has_selected = any(look < len(history.looks) for look in plan.having("select"))
        if selected and has_selected and (np.flatnonzero(now.arms) + 1).tolist() != [selected]:
            raise InputError(
                f"--selected contradicts {self.data.source}, in which other arms went on."
            )
        timing = plan.phase2.timing if self.as_phase2 else plan.timings[len(history.looks)]
        if len(history.looks) == len(plan.looks) - 1 and not self.as_phase2:
            timing = replace(timing, count=now.count_of_last(timing.count).item())
        return PresentLook(plan, history, now, timing, self.as_phase2)

    # Which look the data belong to

    def _taken_as(self, index: int) -> tuple[str, ...]:
        note = f"The data are taken as those of look {index + 1}; see --look."
        return (note,) if len(self.plan.looks) > 1 else ()

    def _share_done(self, timing: Look, now: Snapshot) -> float:
        return progress(timing, now, self.data) / planned_progress(self.plan, timing)

    def _reaches(self, look: PresentLook) -> bool:
        latest = latest_date(look.now, self.data)
        if self.history.order == "dates" and latest >= self.plan.max_duration:
            return True
        waits = None if look.as_phase2 else self.plan.look(look.look).not_before
        if waits and waits(look.now).item() * (1 - OFF_PLAN) > latest:
            return False
        return self._share_done(look.timing, look.now) >= 1 - OFF_PLAN

    def _is_at(self, look: PresentLook) -> bool:
        """Whether the data stand at a look that they reach, and not beyond it."""
        if self.history.order == "stages":
            return bool(look.now.patients.entry.max() <= look.look + 1)
        if self.history.order == "dates":
            date = self.history.date_of(self.plan.look(look.look))
            if date >= latest_date(look.now, self.data):
                return True
        is_near = self._share_done(look.timing, look.now) <= 1 + OFF_PLAN
        return is_near and not self._reaches_the_next(look)

    def _reaches_the_next(self, look: PresentLook) -> bool:
        return self._share_done(self.plan.timings[look.look + 1], look.now) >= 1

    def _unordered(self, look: PresentLook) -> PresentLook:
        """Data in no order, beyond one look and short of the next."""
        following = self.plan.timings[look.look + 1]
        is_far = self._share_done(look.timing, look.now) > _FAR_BEYOND
        if self._share_done(following, look.now) >= 1 - OFF_PLAN:
            self._rebuild_next()
            return self._present(math.inf)._replace(notes=self._taken_as(look.look + 1))
        if is_far:
            seen, wanted = progress(look.timing, look.now, self.data), look.timing.count
            raise InputError(
                f"{self.data.source} stands at {seen:.4g}, far beyond the {wanted:g} of look "
                f"`{self.plan.names[look.look]}`, and has no order of entry to show what happened "
                "there. Say which look this is with --look."
            )
        return look

    def _has_stopped(self, index: int) -> bool:
        """Whether the rules of the look just rebuilt ended the trial, and the data agree."""
        past, look = self.history.looks[-1], self.plan.looks[index]
        could_enrol = past.before.enrolled.sum() < (self.plan.patients or math.inf) * (1 - OFF_PLAN)
        is_obeyed = not past.has_gone_on and (look.binding or could_enrol)
        return past.was_stop and not look.otherwise and bool(is_obeyed)

    def _overruns(self, index: int) -> bool:
        """Whether the data are still those of the look just rebuilt, with more than it planned."""
        past, following = self.history.looks[-1], self._present(math.inf)
        if self.history.order != "dates" or self._reaches(following):
            return False
        later = slice(int(past.before.enrolled.sum()), None)
        dropped = open_hypotheses(past.before)[:, 0] & ~open_hypotheses(past.after)[:, 0]
        for hypothesis, flags in self.history.members.items():
            if dropped[hypothesis] and past.has_gone_on and not flags[later][-10:].any():
                return False  # the look has been acted on
        began = self._share_done(following.timing, past.after)
        return self._share_done(following.timing, following.now) < (began + 1) / 2

    # Rebuilding a look

    def _rebuild_next(self) -> None:
        plan, history, options = self.plan, self.history, self.options
        index = len(history.looks)
        skipped = options.previous is not None and options.previous[index] == 0
        if skipped or history.order is None:
            self._pass_over(index, skipped)
            return
        look = with_choice(plan, index, options.selected)
        history.hold(look, self._date(index, look), plan.names[index], plan.timings[index + 1])
        self.as_phase2 = bool(plan.looks[index].otherwise) and self._is_phase2()

    def _date(self, index: int, look: Look) -> float:
        """Of an earlier look: as `--previous` has it, or else when its count was reached."""
        history, options, name = self.history, self.options, self.plan.names[index]
        given = None if options.previous is None else options.previous[index]
        date = options.held_at[index] if options.held_at else None
        if date is None and look.time:
            date = given
        if date is not None:
            start = history.looks[-1].before.at.item() if history.looks else -math.inf
            if not start < date < latest_date(history.at(math.inf), self.data):
                raise InputError(
                    f"--previous: look `{name}` must lie after the look before it, and before "
                    "the end of the data."
                )
            return date
        if given is not None:
            span = latest_date(history.at(math.inf), self.data)
            may_be_time = history.order == "dates" and given < min(span, look.count / 2)
            if may_be_time or given % 1:
                raise InputError(
                    f"--previous {given:g}: look `{name}` is planned at a count of {look.count}. "
                    f"Give its count, its date, or its time with the unit, as in '{given:g} "
                    "months'."
                )
            look = replace(look, count=int(given))
        date = history.date_of(look)
        if date == math.inf and options.replay is None:
            raise InputError(
                f"{self.data.source} does not reach the count of look `{name}`, which comes before "
                "this one. Give the counts at which the earlier looks were held with --previous."
            )
        return date

    def _pass_over(self, index: int, skipped: bool) -> None:
        plan, selected = self.plan, self.options.selected
        look, name = plan.looks[index], plan.names[index]
        if skipped:
            if look.adapts or (plan.combines and index == plan.adaptation):
                raise InputError(
                    f"--previous: look `{name}` parts the stages, so it cannot be skipped."
                )
            self.history.pass_over("skipped")
            return
        drops = plan.hypotheses > 1 and bool(look.select or look.require)
        if plan.combines or look.otherwise or (drops and not selected):
            column = "an `entry`" if plan.accrual else "a `stage`"
            raise InputError(f"{self.data.source} needs {column} column, to rebuild look `{name}`.")
        self.history.warnings.append(f"With no order of entry, look `{name}` cannot be checked.")
        chosen = np.arange(1, plan.arms + 1)[:, None] == selected
        self.history.pass_over("unseen", chosen if drops else None)

    def _refuse_a_broken_rule(self) -> None:
        """What failed a binding condition at the look just rebuilt cannot have gone on."""
        past, index = self.history.looks[-1], len(self.history.looks) - 1
        look, broken = self.plan.looks[index], past.failed & open_hypotheses(past.after)[:, 0]
        if look.binding and broken.any() and not (look.otherwise and past.was_stop):
            what = self.history.listed(broken) if self.plan.arms > 1 else "the trial"
            raise InputError(
                f"In {self.data.source}, {what} fails the binding `require` of look "
                f"`{self.plan.names[index]}`, and so ends there: see --look {index + 1}. If that "
                "look was held at another count or date, give it with --previous. If its rule was "
                "overruled, give it `binding: false`, and check that the design still keeps alpha."
            )

    def _is_phase2(self) -> bool:
        past, otherwise, stage = self.history.looks[-1], self.plan.phase2, self.options.stage
        most = max(otherwise.patients, past.before.enrolled.sum()) * (1 + 2 * OFF_PLAN)
        has_grown = past.before.patients.entry.size > most
        if stage == 2 and has_grown:
            raise InputError(
                f"--stage 2: the data hold far more than {otherwise.patients} patients."
            )
        is_phase2 = stage == 2 if stage else past.was_stop and not has_grown
        if is_phase2 != past.was_stop:
            self.history.warnings.append(
                f"The rule chose phase {'II' if past.was_stop else 'III'}, but the trial went on "
                "as the other. The error rate holds only if the rule is obeyed."
            )
        return bool(is_phase2)
