"""What a committee must know where a real trial has not kept to its plan."""

import math
from collections.abc import Iterator

import numpy as np

from phase23.protocol.wording import and_list
from phase23.trial.chance import is_off_ratio
from phase23.trial.interim.current_look import planned_progress
from phase23.trial.interim.real_trial import RealTrial
from phase23.trial.interim.status import Status
from phase23.trial.mishaps import failed_at, fell_back_at
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.rules.rule import NOT_BINDING
from phase23.trial.testing.hypotheses import Comparisons, has_data, pair_counts
from phase23.trial.testing.track import ROUNDED


def warnings(status: Status) -> Iterator[str]:
    plan, name = status.plan, status.plan.looks[status.look].name
    if status.overrun is not None:
        yield (
            f"The trial ended at look `{name}`, which is rebuilt from the file, and the later data "
            "are an overrun. If that look was held at another count, or not at all, say so with "
            f"--previous. If it is held only now, pass --look {status.look + 1}."
        )
    if status.unconfirmed is not None:
        yield (
            f"The file passes the efficacy bound at look `{plan.looks[status.unconfirmed].name}` "
            "too. If that look was held, the trial ended there: confirm it with --previous, to "
            "have the later data analysed as an overrun."
        )
    yield from of_earlier_looks(status.trial)
    for index, test in enumerate(plan.tests if status.trial.options.previous is None else ()):
        for crossed in sorted(set(status.crossings(index).values()) - {status.look}):
            yield (
                f"The result on {test.endpoint.name} rests on look `{plan.looks[crossed].name}`, "
                "rebuilt from the file at its planned count. If it was held at another, or not at "
                "all, say so with --previous."
            )
    yield from _of_counts(status)
    yield from _of_data(status)
    yield from _of_small_strata(status)
    yield from _of_later_ratio(status)
    yield from _of_missing_comparisons(status)
    yield from _of_mishaps(status)
    for place, before, _ in () if status.is_over else status.rules:
        yield from place.rule.doubts(place, before)
    for test in plan.tests:
        yield from test.doubts(status.now)


def of_earlier_looks(trial: RealTrial) -> Iterator[str]:
    yield from trial.warnings
    file, plan = trial.file, trial.plan
    overruled = trial.overruled
    for look, held in enumerate(trial.held):
        name, kept, shown = (
            plan.looks[look].name,
            held.ruled.open_hypotheses,
            held.after.open_hypotheses,
        )
        is_overruled = look in overruled and shown.any()
        if is_overruled:
            yield (
                f"At look `{name}` the rules said to stop for futility. "
                f"{trial.if_overruled(look) or NOT_BINDING} The trial is analysed as having gone "
                "on."
            )
        if held.before.unseen_share is not None or look == (plan.parent or plan).branches_at:
            continue
        if (kept != shown).any() and not is_overruled:
            yield (
                f"At look `{name}` the rules keep {file.listed(kept)}, but the data show that "
                f"{file.listed(shown)} went on. The analysis follows the data."
            )
        for hypothesis, flags in file.members.items():
            late = int(flags[held.before.committed.item() :].sum())
            if late and held.before.open_hypotheses[hypothesis, 0] and not shown[hypothesis, 0]:
                moment = "decision" if held.before.lag else "cut"
                yield (
                    f"After the {moment} of look `{name}`, {late} more entered "
                    f"{file.names[hypothesis]}, which did not go on. The stages divide at the "
                    "cut. If the cut was later, give its count or date with --previous."
                )


def off_plan(status: Status) -> Iterator[str]:
    plan, timing = status.plan, status.trial.step.timing
    seen, planned = status.trial.file.progress(timing, status.now), planned_progress(plan, timing)
    if abs(seen - planned) > OFF_PLAN * planned:
        name = plan.looks[status.look].name
        hint = _hint(status, seen) if plan.is_plain else ""
        yield f"Look `{name}` was planned at {planned:.6g}, and the data stand at {seen:.6g}.{hint}"


def _of_counts(status: Status) -> Iterator[str]:
    plan, trial, file = status.plan, status.trial, status.trial.file
    step, first = trial.step, plan.tests[0]
    yield from off_plan(status)
    seen, planned = file.progress(step.timing, status.now), planned_progress(plan, step.timing)
    bound = first.bounds[status.look]
    if seen > (1 + OFF_PLAN) * planned and file.order == "dates" and bound < math.inf:
        then = file.at(trial.state, file.date_of(step, trial.state))
        if not first.endpoint.lacks_dates(then, step.timing.is_recurrent):
            yield (
                "The analysis includes the overrun. At the planned count, the largest statistic "
                f"was {first.statistic(then).max():.3f}, against the bound {bound:.3f}."
            )
    for test, track in zip(plan.tests, status.tracks, strict=True):
        if test.target.efficacy.is_spending:
            continue
        if track.size > ROUNDED * (meant := test.track.size):
            size, meant = (one / test.least_share for one in (track.size, meant))
            yield (
                f"At these counts the bounds have a one-sided size of {size:.4g}, above the "
                f"planned {meant:.4g}. Bounds from a spending function would keep it."
            )


def _hint(status: Status, seen: float) -> str:
    """Where the data may well be those of another look."""
    options, counts = status.trial.options, status.plan.tests[0].counts
    if options.interim or options.final:
        return ""
    if status.look == len(counts) - 1 and seen < counts[-1]:
        return " It is taken as the last; give --interim if another will follow."
    if (nearest := int(abs(counts - seen).argmin())) != status.look:
        return f" If it is the planned look {nearest + 1}, say so with --interim or --final."
    return ""


def _of_data(status: Status) -> Iterator[str]:
    plan, now = status.plan, status.now
    if plan.allocation_in(now) != plan.allocation:
        control, arm = now.enrolled[:, 0].tolist()
        yield (
            f"The file has {arm} experimental and {control} control patients, where "
            f"{plan.allocation:.3g}:1 was planned. The file's ratio is used. Check which arm is "
            "the control."
        )


def _of_later_ratio(status: Status) -> Iterator[str]:
    """Among the arms that are still open, and the patients who came after the change."""
    plan, now, file = status.plan, status.now, status.trial.file
    if not (ratio := now.allocation):
        return
    since = slice(now.earlier[plan.adaptation].committed.item(), now.size.item())
    sizes = np.bincount(file.whole.patients.group[0, since], minlength=plan.arms + 1)
    control, treated = int(sizes[0]), int(sizes[1:] @ now.arms[:, 0])
    if is_off_ratio(control, treated, ratio * int(now.arms.sum())):
        yield (
            f"Since look `{plan.looks[plan.adaptation].name}`, {treated} patients have entered on "
            f"the open arms and {control} on the control, where {ratio:g}:1 was planned for each "
            "arm. The test uses the file's own sizes, with the planned weights."
        )


def of_strata(status: Status) -> Iterator[str]:
    """A note, where the spec has strata."""
    plan, given = status.plan, status.trial.options.strata
    if not plan.factors:
        return
    by = and_list(given or [factor.name for factor in plan.factors])
    sizes = status.now.enrolled_by_stratum[..., 0]
    instead = ", in place of the spec's strata" if given else ""
    yield f"The arms are compared within the strata of {by}{instead}."
    is_idle = (sizes[:, 0] == 0) | ~sizes[:, 1:].any(axis=1)
    if idle := int(sizes[is_idle].sum()):
        yield (
            f"{idle} patient(s) are in strata without the control, or with the control alone, "
            "and so add nothing to a comparison."
        )


def _of_small_strata(status: Status) -> Iterator[str]:
    """Those that the file has, whether the spec or --strata names them."""
    stratum, now = status.trial.file.data.stratum, status.now
    strata = 1 if stratum is None else len(np.unique(stratum))
    if strata == 1 or not now.open_hypotheses.any():
        return
    for test in status.plan.tests:
        endpoint = test.endpoint
        fewest = float(pair_counts(now, endpoint.name)[now.open_hypotheses].min())
        if status.look in test.tested and (reason := endpoint.thin_strata(fewest, strata)):
            yield f"The file has {strata} strata. {reason}"


def _of_missing_comparisons(status: Status) -> Iterator[str]:
    plan, now = status.plan, status.now
    for test in (one for one in plan.tests if plan.is_plain or status.look in one.bounded):
        name = test.endpoint.name
        lacks = ~(has_data(now, name) | Comparisons.of(now, name).failed)
        if plan.is_plain and lacks.all():
            yield "The data hold no information on the difference between arms, so Z is 0."
        elif (lacks := lacks & now.open_hypotheses).any():
            yield (
                f"The data hold no information on the effect on {name} for "
                f"{status.trial.file.listed(lacks)}, so its Z is 0."
            )


def _of_mishaps(status: Status) -> Iterator[str]:
    plan, listed = status.plan, status.trial.file.listed
    for then in filter(None, status.seen):
        when = f"At look `{plan.looks[then.look].name}`"
        for endpoint, failed in failed_at(plan, then):
            if failed.any():
                yield (
                    f"{when} the fit of {endpoint.name} fails for {listed(failed)}, as it does "
                    f"when {endpoint.statistic.fails_when}. As in simulation, that is no evidence: "
                    "its Z is 0, and that look cannot confirm it."
                )
        for endpoint, fell_back in fell_back_at(plan, then):
            if fell_back.any():
                yield (
                    f"{when} the horizon of {endpoint.name} falls back for {listed(fell_back)}, as "
                    f"it does when {endpoint.statistic.falls_back_when}. The comparison is then up "
                    "to the shorter of their longest follow-ups."
                )


def of_overrun(status: Status, p_value: float) -> Iterator[str]:
    test = status.plan.tests[0]
    level = 2 * test.level if test.target.two_sided else test.level
    if status.decision == "efficacy" and p_value > level:
        yield f"With the overrun the result is no longer significant: p = {p_value:.3g}."


def of_phase(status: Status) -> Iterator[str]:
    """A note on the estimates of a trial that has chosen its phase."""
    plan = status.plan
    fork = (plan.parent or plan).branches_at
    if plan.is_on_z and fork is not None and fork < status.look and status.stops:
        phase = "II" if plan.parent else "III"
        yield (
            f"The intervals and the adjusted p-value are those of phase {phase} by itself, "
            "as if it had been followed whatever the selection said."
        )
