"""The decision at a look of a real trial, by the rules that simulated trials follow."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phase23.protocol.data import AnalysisOptions, Finding, TrialData
from phase23.stats.arrays import Bools
from phase23.trial.guarantee import unadjusted_gates
from phase23.trial.interim import blinded, cautions, exhibits, power_ahead
from phase23.trial.interim.current_look import planned_progress
from phase23.trial.interim.estimates import disagreement, endpoint_estimates, estimates_at
from phase23.trial.interim.on_z import OnZ
from phase23.trial.interim.real_trial import RealTrial
from phase23.trial.interim.status import Status, status_of
from phase23.trial.plan import Plan
from phase23.trial.testing.boundary import listed
from phase23.trial.testing.hypotheses import Comparisons, has_data


def analyze(plan: Plan, data: TrialData, options: AnalysisOptions) -> Finding:
    has_arms = len(data.labels) > 1
    status = (status_of if has_arms else blinded.status_without_arms)(plan, data, options)
    if not isinstance(status, Status):
        return between_looks(status)
    is_blinded = any(place.rule.is_blinded for place in status.plan.places_at(status.look))
    return blinded.review(status) if is_blinded else at_look(status)


def between_looks(trial: RealTrial) -> Finding:
    """Nothing is compared, so that nothing is unblinded."""
    plan, step, look = trial.plan, trial.step, trial.look
    seen = trial.file.progress(step.timing, trial.everything)
    due = f"{planned_progress(plan, step.timing):.0f} {step.timing.unit_words}"
    if step.timing.time:
        due = step.timing.in_words(plan.time_unit)
    if step.not_before:
        due += ", once the follow-up of stage 1 is complete"
    if trial.file.awaits_decision(trial.state):
        due += ", once the last decision has taken effect"
    sentence = (
        f"No look is due. Look `{plan.looks[look].name}` is at {due}, and the data stand at "
        f"{seen:.4g}. To hold it now, pass --look {look + 1}."
    )
    statistics = {
        "look": None,
        "next_look": look + 1,
        "labels": list(trial.file.names),
        "selected": _numbers(trial.state.open_hypotheses),
    }
    warnings = list(dict.fromkeys(cautions.of_earlier_looks(trial)))
    return Finding(
        "continue",
        sentence,
        statistics,
        {},
        notes=list(dict.fromkeys(trial.notes)),
        warnings=warnings,
    )


def at_look(status: Status) -> Finding:
    plan, names, look = status.plan, status.trial.file.names, status.look
    estimates = [list(endpoint_estimates(status, index)) for index in range(len(plan.tests))]
    first, *second = tested = [_tested(status, index, one) for index, one in enumerate(estimates)]
    chances = power_ahead.chances(status)
    statistics = {
        "look": look + 1,
        "look_name": plan.looks[look].name,
        "labels": list(names),
        **first,
        "selected": _numbers(status.kept),
        **({"second": second[0]} if second else {}),
        **{one.key: one.values for one in chances},
    }
    for chance in chances:
        by_phase = zip((2, 3), chance.by_phase, strict=False)
        statistics |= {f"phase{phase}_{chance.key}": [value] for phase, value in by_phase}
    tables = [exhibits.test_table(status, index, found) for index, found in enumerate(tested)]
    if not status.is_over:
        statistics["last_count"] = np.ravel(status.held.ruled.last_count).item() or None
        for place, before, after in status.rules:
            tables += place.rule.tables(place, before, after, names)
    if plan.is_on_z:
        tables = [OnZ(status).table()]
    tables += exhibits.data_tables(status)
    tables += exhibits.earlier_rejections(status)
    warnings, notes = (
        list(cautions.warnings(status)),
        [*status.trial.notes, *cautions.of_strata(status), *cautions.of_phase(status)],
    )
    for index, test in enumerate(plan.tests):
        notes += test.endpoint.statistic.caveats(test.endpoint)
        for found in estimates[index]:
            name = names[found["leading"] - 1]
            if found["estimated_at"] <= look:
                name += f", at look {plan.looks[found['estimated_at'] - 1].name}"
            tables.append(
                exhibits.inference_table(name, test.endpoint, found, test.target.two_sided)
            )
            warnings += disagreement(status, index, found)
            if found["interval"] and look > 0:
                notes += unadjusted_gates(plan, test.endpoint.name)
    if overrun := _overrun(status, first.get("leading")):
        statistics["overrun"], test = overrun, plan.tests[0]
        name = f"{names[overrun['leading'] - 1]}, with the overrun"
        tables.append(exhibits.inference_table(name, test.endpoint, overrun, test.target.two_sided))
        warnings += cautions.of_overrun(status, overrun["adjusted_p_value"])
    tables += power_ahead.power_table(status, chances)
    levels = status.levels[0]._replace(own=status.bounds(0))
    cutoffs = {"upper": listed(levels.own)[look], "upper_by_look": listed(levels.own)}
    if plan.targets[0].futility:
        lower = listed(np.append(status.tracks[0].bounds.lower[:-1], -np.inf))
        cutoffs |= {"lower": lower[look], "lower_by_look": lower}
    if plan.is_on_z:
        sentence, figure = OnZ(status).sentence(), OnZ(status).figure()
    else:
        path = status.statistics[0, ..., 0]
        sentence, figure = (
            _sentence(status),
            exhibits.path_figure(plan.tests[0], levels, names, path),
        )
    return Finding(
        status.decision,
        sentence,
        statistics,
        cutoffs,
        tables=tables,
        notes=list(dict.fromkeys(notes)),
        warnings=list(dict.fromkeys(warnings)),
        figures=[figure],
    )


def _numbers(flags: Bools) -> list[int]:
    return (np.flatnonzero(flags) + 1).tolist()


def _tested(status: Status, index: int, estimates: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """One endpoint's values by hypothesis, and the estimates for the one that leads."""
    endpoint, now = status.plan.tests[index].endpoint, status.now
    evidence, statistic = Comparisons.of(now, endpoint.name), status.statistics[index, status.look]
    columns = {endpoint.scale: evidence("estimate"), "z": evidence.z, "statistic": statistic}
    details = [part.details for part in evidence.parts]
    columns |= {key: np.concatenate([one[key] for one in details]) for key in details[0]}
    shown = now.open_hypotheses & has_data(now, endpoint.name)
    found: dict[str, Any] = {
        key: listed(np.where(shown, values, np.nan)[:, 0]) for key, values in columns.items()
    }
    found["rejected"] = _numbers(status.rejected[index])
    if estimates:
        found |= estimates[0]
    if estimates[1:]:
        found["also_confirmed"] = list(estimates[1:])
    return found


def _overrun(status: Status, leading: int | None) -> dict[str, Any]:
    """All the data take the place of the look that ended the trial (Whitehead, 1992)."""
    if status.overrun is None or leading is None:
        return {}
    alone = np.arange(1, status.plan.hypotheses + 1)[:, None] == leading
    return estimates_at(status, 0, status.overrun, alone, has_ended=True)


def _named(status: Status, flags: Bools) -> str:
    plan, names = status.plan, [status.trial.file.names[number - 1] for number in _numbers(flags)]
    kind = "" if plan.subgroup else "arms " if len(names) > 1 else "arm "
    return kind + " and ".join(names)


def _sentence(status: Status) -> str:
    plan = status.plan
    confirmed = ", and ".join(
        f"{_named(status, flags)}{test.endpoint.named('on')}"
        for test, flags in zip(plan.tests, status.rejected, strict=True)
        if flags.any()
    )
    ends = (
        f"{'Phase II' if plan.parent else 'The trial'} ends at look "
        f"`{plan.looks[status.look].name}`"
    )
    if status.decision == "efficacy":
        margins = {test.endpoint.claim for test in plan.tests if test.endpoint.null_effect}
        return f"{ends}, and confirms {confirmed}" + "".join(f", as {one}" for one in margins) + "."
    if status.decision == "futility":
        return _why_negative(status, ends)
    if status.decision == "phase2" and plan.branch:
        last = plan.branch.timings[-1]
        enrol = f"enrol to {last.patients}" if last.patients else "end enrolment"
        test = plan.branch.targets[0].endpoint.name
        return f"The condition is not met, so go on as phase II: {enrol}, and test {test}."
    sentence = f"Go on with {_named(status, status.kept)}"
    if status.decision == "phase3":
        sentence += " as phase III"
    count, earlier = (np.ravel(one.last_count).item() for one in (status.held.ruled, status.now))
    if count != earlier:
        sentence += f", to {count} {plan.timings[-1].unit_words}"
    sentence += "".join(place.rule.instruction(place) for place, _, _ in status.rules)
    return sentence + (f". Confirmed so far: {confirmed}." if confirmed else ".")


def _why_negative(status: Status, ends: str) -> str:
    plan, look, said = status.plan, status.look, status.said_at(status.look)
    if said.harm.any() and status.is_over:
        return f"{ends}: the bound is reached in favour of the control."
    if said.futility.any() and not status.held.states[1].arms.any():
        reason = plan.tests[0].futility_words(look, status.levels[0])
        advisory = "" if plan.tests[0].stopping.binding else " The futility bound is not binding."
    elif status.is_over:
        return f"{ends}, with no statistic at its bound."
    else:
        reason, binds = (
            "nothing meets the rules",
            all(one.rule.is_binding for one in plan.places_at(look)),
        )
        advisory = "" if binds else " The rule is not binding."
    return f"Stop for futility at look `{plan.looks[look].name}`: {reason}.{advisory}"
