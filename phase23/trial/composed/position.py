"""Which look a real trial's data stand for, and what became of the looks before it."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Column, Layout, TrialData
from phase23.protocol.fields import MAX_LOOKS
from phase23.trial.composed.history import PastLooks
from phase23.trial.composed.plan import Plan
from phase23.trial.looks import Look
from phase23.trial.patients import real_patients
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.rules import Chosen
from phase23.trial.snapshot import Snapshot

_FAR_BEYOND = 1.25  # times a look's count: such data may well be those of a later look


def layout(plan: Plan) -> Layout:
    columns = [column for endpoint in plan.endpoints_used for column in endpoint.columns()]
    if plan.subgroup:
        columns.append(Column(plan.subgroup, "binary", may_be_unknown=True))
    columns.append(Column("entry", "time", optional=True))
    if not plan.accrual:
        columns.append(Column("stage", "number", optional=True))
    names = [name for name in plan.arm_names if isinstance(name, str)]
    return Layout(plan.arms + 1, columns, names)


class PresentLook(NamedTuple):
    plan: Plan  # with the looks that were added
    history: PastLooks
    now: Snapshot
    timing: Look  # of the present look, as the earlier ones have left it
    as_phase2: bool
    notes: list[str]

    @property
    def look(self) -> int:
        return len(self.history.looks)


def locate(plan: Plan, data: TrialData, options: AnalysisOptions) -> PresentLook:
    history = _history(plan, data, options)
    number, planned = _stated_look(plan, options), len(plan.looks)
    notes = []
    if number is None:
        number = _nearest_look(plan, _history(plan, data, options), data, options) + 1
        notes += [f"The data are taken as those of look {number}; see --look."] * (planned > 1)
    if (added := number - planned + bool(options.interim)) > 0:
        plan = _with_added_looks(plan, added)
    timing, as_phase2 = _rebuild(plan, history, number - 1, data, options)
    has_selected = any(look < len(history.looks) for look in plan.having("select"))
    went_on = (np.flatnonzero(history.at(0).arms) + 1).tolist()
    if options.selected and has_selected and went_on != [options.selected]:
        raise InputError(f"--selected contradicts {data.source}, in which other arms went on.")
    if options.final and not as_phase2:
        if plan.combines and number <= plan.adaptation + 1 < planned:
            raise InputError("--final: the combination test needs data from after its adaptation.")
        while len(history.looks) < len(plan.looks) - 1:
            history.pass_over()
    date = number if history.order == "stages" else math.inf
    if later := np.count_nonzero(history.start.patients.entry > date):
        history.warnings.append(f"Look {number} leaves out the {later} patients of later stages.")
    now = history.at(date)
    if notes and history.order is None and plan.looks[number - 1].adapts:
        seen, wanted = progress(timing, now, data), timing.time or float(timing.count)
        if seen > _FAR_BEYOND * wanted:
            raise InputError(
                f"{data.source} stands at {seen:.4g}, far beyond the {wanted:g} of look "
                f"`{plan.names[number - 1]}`, and has no order of entry to show what happened "
                "there. Say which look this is with --look."
            )
    return PresentLook(plan, history, now, timing, as_phase2, notes)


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
    patients = real_patients(replace(data, columns=columns), plan.endpoints_used, plan.subgroup)
    start = replace(Snapshot.of(patients), ties=options.ties or "breslow")
    names = ["the full population", "the subgroup"] if plan.subgroup else data.labels[1:]
    return PastLooks(start, order, names)


def progress(timing: Look, now: Snapshot, data: TrialData) -> float:
    """The look's count so far, or its time."""
    if timing.time is None:
        return float(timing.counted(now).item())
    latest = data.at or max(now.patients.last_news(name).item() for name in now.patients.endpoints)
    return min(now.at.item(), latest)


def _nearest_look(plan: Plan, history: PastLooks, data: TrialData, options: AnalysisOptions) -> int:
    """The data belong to the next look once they are halfway to it."""
    timings = plan.timings
    for index in range(len(timings) - 1):
        if history.order == "dates" and history.date_of(timings[index]) == math.inf:
            return index
        if history.order is None:
            history.pass_over()
            following, as_phase2, began = timings[index + 1], False, 0.8 * timings[index + 1].count
        else:
            following, as_phase2 = _rebuild(plan, history, index + 1, data, options)
            began = progress(following, history.looks[-1].after, data)
        planned = following.time or following.count or plan.phase2.patients
        is_halfway = progress(following, history.at(math.inf), data) >= (began + planned) / 2
        if as_phase2 or not is_halfway:
            return index + bool(is_halfway)
    return len(timings) - 1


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


def _rebuild(
    plan: Plan, history: PastLooks, looks: int, data: TrialData, options: AnalysisOptions
) -> tuple[Look, bool]:
    """Hold the first so many looks. Gives the next one, and whether that ends phase II."""
    for index in range(len(history.looks), looks):
        look, name = with_choice(plan, index, options.selected), plan.names[index]
        count = None if options.previous is None else options.previous[index]
        if count == 0 or history.order is None:
            _pass_over(plan, history, index, count == 0, data, options)
            continue
        if count is not None:
            look = replace(look, time=count) if look.time else replace(look, count=round(count))
        if history.date_of(look) == math.inf and options.replay is None:
            raise InputError(
                f"{data.source} does not reach the count of look `{name}`, which comes before this "
                "one. Give the counts at which the earlier looks were held with --previous."
            )
        history.hold(look, name, plan.timings[index + 1])
        if plan.looks[index].otherwise and _is_phase2(plan, history, options):
            return plan.phase2.timing, True
    timing = plan.timings[looks]
    for action in (action for past in history.looks for action in past.actions):
        if (
            action.last_count is not None
            and action.last_count.item()
            and looks == len(plan.looks) - 1
        ):
            timing = replace(timing, count=action.last_count.item())
    return timing, False


def _pass_over(
    plan: Plan,
    history: PastLooks,
    index: int,
    skipped: bool,
    data: TrialData,
    options: AnalysisOptions,
) -> None:
    look, name = plan.looks[index], plan.names[index]
    if skipped and (look.adapts or (plan.combines and index == plan.adaptation)):
        raise InputError(f"--previous: look `{name}` parts the stages, so it cannot be skipped.")
    drops = plan.hypotheses > 1 and bool(look.select or look.require)
    if not skipped and (plan.combines or look.otherwise or (drops and not options.selected)):
        column = "an `entry`" if plan.accrual else "a `stage`"
        raise InputError(f"{data.source} needs {column} column, to rebuild look `{name}`.")
    if not skipped:
        history.warnings.append(f"With no order of entry, look `{name}` cannot be checked.")
    chosen = np.arange(1, plan.arms + 1)[:, None] == options.selected
    history.pass_over(chosen if drops and not skipped else None)


def _is_phase2(plan: Plan, history: PastLooks, options: AnalysisOptions) -> bool:
    past, otherwise = history.looks[-1], plan.phase2
    most = max(otherwise.patients, past.before.enrolled.sum()) * (1 + 2 * OFF_PLAN)
    has_grown = past.before.patients.entry.size > most
    if options.stage == 2 and has_grown:
        raise InputError(f"--stage 2: the data hold far more than {otherwise.patients} patients.")
    is_phase2 = options.stage == 2 if options.stage else past.was_stop and not has_grown
    if is_phase2 != past.was_stop:
        history.warnings.append(
            f"The rule chose phase {'II' if past.was_stop else 'III'}, but the trial went on as "
            "the other. The error rate holds only if the rule is obeyed."
        )
    return is_phase2
