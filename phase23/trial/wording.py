"""A plan in sentences that a protocol can take over, and as a diagram. Rules word themselves."""

import math
import re
from collections.abc import Iterator, Sequence

from phase23.protocol.exhibits import Cell, Diagram, Exit, Review, Stage, Table
from phase23.protocol.wording import and_list, time_span
from phase23.trial import factors
from phase23.trial.plan import Plan
from phase23.trial.synopsis import MOST_LISTED, abridged, looks_title, stop_above, stop_below
from phase23.trial.testing.test import Test


def rules(plan: Plan) -> Iterator[str]:
    yield " ".join(_enrolment(plan))
    for looks in _runs(plan):
        yield " ".join(_look(plan, looks[0]) if len(looks) == 1 else _like_looks(plan, looks))
    for test in plan.tests:
        yield " ".join(_statistic(test))
        yield " ".join(_bounds(test))
    yield " ".join(_ending(plan))


def arm_labels(plan: Plan) -> list[str]:
    return [one if isinstance(one, str) else f"Arm {one}" for one in plan.arm_names]


def _enrolment(plan: Plan) -> Iterator[str]:
    names = [name for name in plan.arm_names if isinstance(name, str)]
    arms = f"{plan.arms} experimental arms" if plan.arms > 1 else "the experimental arm"
    arms += f" ({', '.join(names)})" if names else ""
    ratio = "equally" if plan.allocation == 1 else f"{plan.allocation:g}:" * plan.arms + "1"
    yield f"Patients are randomized {ratio} to {arms} and a control."
    if plan.factors:
        yield (
            f"The randomization is in blocks within each of the {plan.strata} strata of "
            f"{factors.in_words(plan.factors)}."
        )
    if plan.patients:
        yield f"Enrolment is planned to go on to at most {plan.patients} patients."
    elif plan.timings[-1].counts_outcomes:
        yield "Enrolment ends with the last patient whom the last look needs."
    else:
        yield "Enrolment goes on until the last look."
    if plan.accrual and plan.max_duration < math.inf:
        end = "last data are cut" if plan.decision_lag else "trial ends"
        yield f"The {end} after {time_span(plan.max_duration, plan.time_unit)} at the latest."
    if plan.decision_lag:
        yield _lag(plan)
        yield "Until then patients enter as before, and no further look is held."
        if plan.tests[0].is_adaptive and len(plan.looks) > 1:
            yield "The stages divide at the cut, so those patients belong to the later stage."


def _lag(plan: Plan) -> str:
    lag = time_span(plan.decision_lag, plan.time_unit)
    return f"Each look's decision rests on the data at its cut, and takes effect {lag} later."


# The looks


def _runs(plan: Plan) -> Iterator[Sequence[int]]:
    """Each look by itself; but many in a row that only test, together."""
    run: list[int] = []
    for index, look in enumerate(plan.looks):
        rests = look.timing.pause or _rest(plan, index)
        is_plain = not (look.rules or rests or any(t.awaited(index) for t in plan.tests))
        unit = look.timing.time is None, look.timing.unit_words
        is_like = run and unit == (
            plan.timings[run[0]].time is None,
            plan.timings[run[0]].unit_words,
        )
        if (
            is_plain
            and index < len(plan.looks) - 1
            and len(plan.tests) == 1
            and (is_like or not run)
        ):
            run.append(index)
            continue
        yield from [run] if len(run) > MOST_LISTED else ([one] for one in run)
        yield [index]
        run = []


def timing(plan: Plan, index: int) -> str:
    """When a look is held, with whose outcomes or events count toward it."""
    look = plan.timings[index]
    words, may_drop = look.in_words(plan.time_unit), plan.bounds_drop_arms
    may_drop |= any(place.look < index for place in plan.places)
    if look.count and look.per == "trial" and plan.arms > 1 and index and may_drop:
        arms = "arms" if plan.open_arms[index] > 1 else "arm"
        return f"{words} on the control and the remaining {arms}"
    return words


def _when(plan: Plan, index: int) -> str:
    is_last = index == len(plan.looks) - 1
    moves = (place.rule.last_look_words() for place in plan.places if is_last)
    return timing(plan, index) + "".join(moves)


def _when_each(plan: Plan, looks: Sequence[int]) -> str:
    timings = [plan.timings[look] for look in looks]
    unit = (plan.time_unit or "time units") if timings[0].time else timings[0].unit_words
    return f"{abridged([one.time or int(one.count) for one in timings])} {unit}"


def _rest(plan: Plan, index: int) -> str:
    """Of the last look to which a total applies; else empty."""
    total = plan.timings[index].rests_at
    if not total or total == plan.timings[index + 1].rests_at:
        return ""
    return f"Enrolment rests at {total} patients until this look's decision takes effect."


def _look(plan: Plan, index: int) -> Iterator[str]:
    yield f"Look {index + 1} ({plan.looks[index].name}) is held at {_when(plan, index)}."
    if plan.timings[index].pause and plan.accrual and index < len(plan.looks) - 1:
        until = "its decision takes effect" if plan.decision_lag else "it is held"
        yield f"Enrolment pauses from the last patient whom this look needs until {until}."
    if rest := _rest(plan, index):
        yield rest
    for test in plan.tests:
        yield from test.look_sentences(index)
    for test in plan.tests:
        if test.bounds[index] < math.inf:
            yield f"The efficacy bound{test.endpoint.named('for')} is {test.bounds[index]:.3f}."
    if futile := plan.tests[0].futility_words(index):
        yield f"{_leaves(plan)} for futility if {futile}."
    for place in plan.places_at(index):
        yield from place.rule.sentences(place)


def _like_looks(plan: Plan, looks: Sequence[int]) -> Iterator[str]:
    yield f"{looks_title(looks[0] + 1, looks[-1] + 1)} are held at {_when_each(plan, looks)}."
    yield "The table of looks has their bounds."


def _leaves(plan: Plan) -> str:
    if plan.hypotheses == 1 or plan.arms_stay:
        return "The trial stops"
    return f"{'A population' if plan.subgroup else 'An arm'} leaves the trial"


# The tests


def _statistic(test: Test) -> Iterator[str]:
    endpoint = test.endpoint
    margin = "" if endpoint.margin is None else f", against the margin {endpoint.margin:g}"
    subject = f"For {endpoint.name}, Z" if endpoint.named("for") else "Z"
    yield f"{subject} is {endpoint.statistic_words}{margin}; above 0 is a benefit."
    if test.plan.factors:
        yield "It compares the arms within the strata, and a stratum that lacks one adds nothing."
    if test.plan.subgroup:
        too = " too" if test.plan.factors else ""
        yield f"In the full population it is stratified by the subgroup{too}."
    yield from test.sentences()


def _bounds(test: Test) -> Iterator[str]:
    efficacy, futility, named = test.target.efficacy, test.target.futility, test.endpoint.named
    spend, apply = "They spend", "They apply to |Z|, and spend"
    if efficacy.z:
        yield f"The efficacy bounds{named('for')} are set directly."
    elif efficacy.family == "final":
        yield f"Efficacy{named('on')} is tested only at look {test.tested[-1] + 1}."
        spend, apply = "That test spends", "It applies to |Z|, and spends"
    else:
        yield f"The efficacy bounds{named('for')} come from {efficacy.describe()}."
    yield f"{spend} a one-sided alpha of {test.spent.sum():.4g}{ignoring_stops(test.plan)}."
    if test.target.two_sided:
        yield f"{apply} as much in favour of the control."
    yield from test.bound_sentences()
    if futility and len(test.plan.looks) > 1:
        if futility.family:
            yield (
                f"The futility bounds come from {futility.describe()}, for a beta of "
                f"{test.target.beta:g}."
            )
        elif futility.conditional_power:
            assumed = (
                "the current trend" if futility.assuming == "estimate" else "the planned effect"
            )
            limits = abridged(
                ["none" if one is None else one for one in futility.conditional_power]
            )
            yield f"The futility bounds stand for a conditional power, at {assumed}, of {limits}."
        yield "Futility is binding." if futility.binding else "Futility is not binding."


def ignoring_stops(plan: Plan) -> str:
    """What the error that bounds spend leaves out, as the end of a sentence."""
    if plan.arms > 1 and plan.places and not (plan.tests[0].is_adaptive or plan.arms_stay):
        return ", if no arm is dropped"
    may_stop = any(place.rule.can_stop for place in plan.places)
    return ", ignoring the conditions for going on" if may_stop else ""


def _ending(plan: Plan) -> Iterator[str]:
    rejected = "When a test statistic reaches its bound, its null hypothesis is rejected"
    if len(plan.tests) == 1:
        yield (
            f"{rejected} and "
            f"{'the others go on without it' if plan.stops_each else 'the trial ends'}."
        )
        return
    yield f"{rejected}."
    first, second = (test.endpoint.name for test in plan.tests)
    if not plan.tests[1].alpha:
        yield f"The test of {second} counts only once {first} is confirmed."
    else:
        yield f"Of alpha, {first} has {plan.tests[0].alpha:g} and {second} {plan.tests[1].alpha:g}."
        if plan.passes_alpha:
            raised = and_list(
                f"{one.raised_alpha:.4g} on {one.endpoint.name}" for one in plan.tests
            )
            yield (
                "What is confirmed on one endpoint is tested on the other at a raised level: "
                f"{raised}."
            )
        else:
            yield "A confirmed endpoint does not pass its part on to the other."
    yield "The trial ends once both endpoints are confirmed."


# The diagram


def diagram(plan: Plan) -> Diagram:
    arms: Sequence[str] = ["Experimental"] if plan.arm_names == range(1, 2) else arm_labels(plan)
    parts = sorted({place.look for place in plan.places if place.rule.adapts})
    size = f"Up to {plan.patients} patients" if plan.patients else "Randomization"
    steps: list[Stage | Review] = [Stage("Stage 1" if parts else size, ["Control", *arms])]
    for looks in _runs(plan):
        steps.append(_review(plan, looks[0]) if len(looks) == 1 else _like_reviews(plan, looks))
        if (index := looks[0]) in parts:
            title = f"Stage {parts.index(index) + 2}"
            for place in plan.places_at(index):
                addition, arms = place.rule.next_stage(place, arms)
                title += addition
            if plan.patients and index == parts[-1]:
                title += f": up to {plan.most_patients} patients in all"
            steps.append(Stage(title, ["Control", *arms]))
    notes = [_lag(plan)] if plan.decision_lag else []
    if plan.tests[0].is_adaptive:
        test = "closed combination test" if plan.hypotheses > 1 else "combination test"
        notes.append(f"Z is the statistic of the {test}.")
    if plan.factors:
        by = and_list([factor.name for factor in plan.factors])
        notes.append(f"The randomization and the tests are stratified by {by}.")
    return Diagram(steps, caption=" ".join(notes))


def _review(plan: Plan, index: int) -> Review:
    exits, places = list[Exit](), plan.places_at(index)
    for test in plan.tests:
        if (bound := test.bounds[index]) < math.inf:
            claim = test.endpoint.claim.capitalize()
            exits.append(Exit("positive", f"{claim}{test.endpoint.named('on')} if Z ≥ {bound:.3f}"))
            if test.target.two_sided:
                exits.append(Exit("negative", f"Worse than the control if Z ≤ {-bound:.3f}"))
    if futile := plan.tests[0].futility_words(index):
        exits.append(Exit("negative", f"{_leaves(plan)} for futility if {futile}"))
    exits += dict.fromkeys(one for place in places for one in place.rule.exits(place))
    if index == len(plan.looks) - 1:
        exits.append(Exit("negative", "Otherwise a negative result"))
    summaries = (one.rule.summary(one) for one in places)
    text = filter(None, [f"At {_when(plan, index)}.", _rest(plan, index), *summaries])
    return Review(f"Look {index + 1}: {plan.looks[index].name}", " ".join(text), exits)


def _like_reviews(plan: Plan, looks: Sequence[int]) -> Review:
    test, own = plan.tests[0], list(looks)
    exits = stop_above(test.bounds[own], "|Z|" if test.target.two_sided else "Z")
    statistic = "|Z|" if test.track.bounds.has_wedge else "Z"
    exits += stop_below(test.track.bounds.lower[own], statistic, test.stopping.on_estimate)
    return Review(looks_title(own[0] + 1, own[-1] + 1), f"At {_when_each(plan, own)}.", exits)


# An example trial


def example_table(plan: Plan, looks: Table) -> Table:
    """An example trial in a protocol's words, without the columns that it has no use for."""
    number, patients, time, observed, z, bound, going_on, decisions = zip(*looks.rows, strict=True)
    *earlier, last = decisions
    steps = ["end as phase II" if one == "phase2" else "go on" for one in earlier]
    result = "positive result" if last == "efficacy" else "negative result"
    if "phase2" in earlier:
        turn = earlier.index("phase2") + 1
        own = (
            ["Phase II"] if len(number) == turn + 1 else [f"{n} (phase II)" for n in number[turn:]]
        )
        number = (*number[:turn], *own)
    elif len(decisions) < len(plan.looks):
        result = f"stop for {last}"
    several = plan.hypotheses > 1
    tested = f" for {plan.targets[0].endpoint.name}" if len(plan.targets) > 1 else ""
    if isinstance(plan.arm_names, range) and not plan.subgroup:  # a bare 2 reads as two arms
        going_on = tuple(one and re.sub(r"\d+", r"Arm \g<0>", one) for one in going_on)
    columns: dict[str, tuple[Sequence[Cell], int | None]] = {
        "Look": (number, None),
        "Patients": (patients, None),
        f"Time ({plan.time_unit})" if plan.time_unit else "Time": (time, 2),
        "Observed": (observed, None),
        f"{'Largest Z' if several else 'Z'}{tested}": (z, 3),
        "Efficacy bound": (bound, 3),
        "Going on": (going_on if several else [], None),
        "Decision": ([*steps, result], None),
    }
    shown = {name: one for name, one in columns.items() if set(one[0]) - {None}}
    cells, decimals = zip(*shown.values(), strict=True)
    rows = list(zip(*cells, strict=True))
    return Table(looks.title, list(shown), rows, decimals, looks.note)
