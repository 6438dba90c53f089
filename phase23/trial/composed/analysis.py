"""The decision at a look of a real trial, by the rules that simulated trials follow."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Decision, Finding, TrialData
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.arrays import Bools
from phase23.trial.composed import findings
from phase23.trial.composed.estimates import disagreement, endpoint_estimates, unadjusted_gates
from phase23.trial.composed.plan import Plan
from phase23.trial.composed.position import PresentLook, locate, planned_progress, progress
from phase23.trial.composed.standing import Standing
from phase23.trial.hypotheses import Comparisons, has_data, open_hypotheses
from phase23.trial.real_data import OFF_PLAN
from phase23.trial.rules import Resize, Select
from phase23.trial.sequential.boundary import listed


def analyze(plan: Plan, data: TrialData, options: AnalysisOptions) -> Finding:
    present, passed = locate(plan, data, options)
    if passed is None:
        return _at_look(present, data, options) if present.is_due else _no_look(present, data)
    then, name = _at_look(passed, data, options), plan.names[passed.look]
    way_out = f"If the look is held only now, with all these data, pass --look {passed.look + 1}."
    if then.decision == "efficacy" or (then.decision == "futility" and _stands(present, passed)):
        warning = f"The trial ended at look `{name}`, so later data are left out. {way_out}"
        return replace(then, warnings=[warning, *then.warnings])
    if not present.is_due:
        return _no_look(present, data)
    now = _at_look(present, data, options)
    if now.sentence != then.sentence:
        raise InputError(
            f"{data.source} goes beyond look `{name}`, and its decision depends on that. At the "
            f"planned count it is: {then.sentence} If the look was held then, cut the data there "
            f"with --at. {way_out}"
        )
    return now


def _stands(present: PresentLook, passed: PresentLook) -> bool:
    """Whether the data show a stop for futility to have been obeyed."""
    return present.look > passed.look and not present.history.looks[passed.look].has_gone_on


def _no_look(position: PresentLook, data: TrialData) -> Finding:
    """Data short of the next look. Nothing is compared, so that nothing is unblinded."""
    plan, timing, history = position.plan, position.timing, position.history
    name = "The end of phase II" if position.as_phase2 else f"Look `{plan.names[position.look]}`"
    seen, planned = progress(timing, position.now, data), planned_progress(plan, timing)
    due = (
        f"the time {planned:g}"
        if timing.time
        else findings.count_in_words(plan, timing, round(planned))
    )
    if not position.as_phase2 and plan.look(position.look).not_before:
        due += ", once the follow-up of stage 1 is complete"
    sentence = (
        f"No look is due. {name} is at {due}, and the data stand at {seen:.4g}. To hold it now, "
        f"pass --look {position.look + 1}."
    )
    statistics = {
        "look": None,
        "next_look": position.look + 1,
        "labels": list(history.names),
        "selected": _numbers(open_hypotheses(position.now)),
    }
    return Finding("continue", sentence, statistics, {}, warnings=history.warnings)


def _at_look(position: PresentLook, data: TrialData, options: AnalysisOptions) -> Finding:
    plan = position.plan
    if position.as_phase2:
        return _phase2(position)
    now = Standing(position, data, options)
    decision, sentence = _decision(now)
    stops = decision in ("efficacy", "futility")
    estimates = [list(endpoint_estimates(now, index, stops)) for index in range(len(plan.tests))]
    first, *second = tested = [_tested(now, index, one) for index, one in enumerate(estimates)]
    statistics = {
        "look": now.look + 1,
        "look_name": now.plan.names[now.look],
        "labels": list(now.names),
        **first,
        "selected": [] if stops else _numbers(open_hypotheses(now.after)),
        **({"second": second[0]} if second else {}),
        **({} if now.is_over else _outlook(now)),
    }
    tables = [_test_table(now, index, found) for index, found in enumerate(tested)]
    tables += [] if now.is_over else _rule_tables(now)
    tables += _earlier_rejections(now)
    warnings, notes = list(now.warnings()), list(position.notes)
    for index, test in enumerate(plan.tests):
        for found in estimates[index]:
            name = now.names[found["leading"] - 1]
            if found["estimated_at"] <= now.look:
                name += f", at look {plan.names[found['estimated_at'] - 1]}"
            tables.append(findings.inference_table(name, test.endpoint, found))
            warnings += disagreement(now, index, found)
            if found["interval"] and now.look > 0:
                notes += unadjusted_gates(plan, test.endpoint.name)
    bounds = now.bounds(0)
    return Finding(
        decision,
        sentence,
        statistics,
        {"upper": listed(bounds)[now.look], "upper_by_look": listed(bounds)},
        tables=tables,
        notes=list(dict.fromkeys(notes)),
        warnings=list(dict.fromkeys(warnings)),
        figures=[findings.path_figure(now.names, now.statistics[0, ..., 0], bounds, plan.combines)],
    )


def _numbers(flags: Bools) -> list[int]:
    return (np.flatnonzero(flags) + 1).tolist()


def _named(now: Standing, flags: Bools) -> str:
    names = [now.names[number - 1] for number in _numbers(flags)]
    kind = "" if now.plan.subgroup else "arms " if len(names) > 1 else "arm "
    return kind + " and ".join(names)


def _decision(now: Standing) -> tuple[Decision, str]:
    plan, look, kept = now.plan, now.plan.looks[now.look], open_hypotheses(now.after)
    confirmed = ", and ".join(
        f"{_named(now, flags)} on {test.endpoint.name}"
        for test, flags in zip(plan.tests, now.rejected, strict=True)
        if flags.any()
    )
    where = f"at look `{plan.names[now.ended_at]}`"
    if confirmed and (now.is_over or not kept.any()):
        return "efficacy", f"The trial ends {where}, and confirms {confirmed}."
    if now.is_over:
        return "futility", f"The trial ends {where}, with no statistic at its bound."
    if not kept.any() and look.otherwise:
        phase2 = f"enrol to {look.otherwise.patients}, and test {look.otherwise.timing.endpoint}"
        return "phase2", f"The condition is not met, so go on as phase II: {phase2}."
    if not kept.any():
        advisory = "" if look.binding else " The rule is not binding."
        return "futility", f"Stop for futility {where}: nothing meets the rules.{advisory}"
    sentence = f"Go on with {_named(now, kept)}{' as phase III' * bool(look.otherwise)}"
    if now.last_count:
        sentence += f", to {findings.count_in_words(plan, plan.timings[-1], now.last_count)}"
    sentence += f". Confirmed so far: {confirmed}." if confirmed else "."
    if look.resize and now.last_count:
        return "extend", sentence
    if look.select or look.enrich:
        return "select", sentence
    return "phase3" if look.otherwise else "continue", sentence


def _tested(now: Standing, index: int, estimates: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """One endpoint's values by hypothesis, and the estimates for the one that leads."""
    endpoint = now.plan.tests[index].endpoint
    evidence, statistic = Comparisons.of(now.now, endpoint.name), now.statistics[index, now.look]
    columns = {endpoint.scale: evidence("estimate"), "z": evidence.z, "statistic": statistic}
    shown = open_hypotheses(now.now) & has_data(now.now, endpoint.name)
    found: dict[str, Any] = {
        key: listed(np.where(shown, values, np.nan)[:, 0]) for key, values in columns.items()
    }
    found["rejected"] = _numbers(now.rejected[index])
    if estimates:
        found |= estimates[0]
    if estimates[1:]:
        found["also_confirmed"] = list(estimates[1:])
    return found


def _earlier_rejections(now: Standing) -> list[Table]:
    rows: list[list[Cell]] = [
        [
            now.names[place],
            now.plan.tests[index].endpoint.name,
            now.plan.names[look],
            now.statistics[index, look, place, 0],
            now.bounds(index)[look],
        ]
        for index in range(len(now.plan.tests))
        for place, look in now.crossings(index).items()
        if look < now.look
    ]
    kind = "Population" if now.plan.subgroup else "Arm"
    columns, decimals = (kind, "Endpoint", "Look", "Statistic", "Bound"), (None, None, None, 3, 3)
    return [Table("Confirmed at an earlier look", columns, rows, decimals)] if rows else []


def _outlook(now: Standing) -> dict[str, Any]:
    found: dict[str, Any] = {"last_count": now.last_count or None}
    if math.isfinite(now.plan.tests[0].bounds[-1]):
        shown = open_hypotheses(now.after) & has_data(now.after, now.plan.tests[0].endpoint.name)
        power = np.where(shown, now.plan.conditional_power()(now.after), np.nan)
        found["conditional_power"] = listed(power[:, 0])
    return found


def _test_table(now: Standing, index: int, found: dict[str, Any]) -> Table:
    plan, endpoint = now.plan, now.plan.tests[index].endpoint
    headers = {endpoint.scale: endpoint.scale.replace("_", " ").capitalize(), "z": "Z"}
    headers |= {"statistic": "Closed test"} if plan.combines else {}
    bound = listed(now.bounds(index))[now.look]
    rows: list[list[Cell]] = [
        [now.names[number - 1], *(found[key][number - 1] for key in headers), bound]
        for number in _numbers(open_hypotheses(now.now))
    ]
    return Table(
        f"Look {now.look + 1} of {len(plan.looks)}: the test of {endpoint.name}",
        ["Population" if plan.subgroup else "Arm", *headers.values(), "Bound"],
        rows,
        [None, None, *[3] * len(headers)],
        "This look has no test of it." if bound is None else "",
    )


def _rule_tables(now: Standing) -> Iterator[Table]:
    plan, look = now.plan, now.plan.looks[now.look]
    if look.conditions:
        yield findings.conditions_table(
            look.conditions, plan.judged(now.look, now.now), now.now, now.names
        )
    for rule in plan.look(now.look).rules:
        if isinstance(rule, Select):
            yield findings.selection_table(rule, now.now, now.after.arms, now.names)
        if isinstance(rule, Resize) and rule.conditional and now.after.arms.any():
            power = rule.conditional.of_leader(now.after)
            counts = sorted({int(plan.timings[-1].count), now.last_count, rule.most} - {0})
            rows: list[list[Cell]] = [[str(count), power(count).item()] for count in counts]
            yield Table("Resizing", ["Last look at", "Conditional power"], rows, (None, 3))


def _phase2(position: PresentLook) -> Finding:
    plan, now, names = position.plan, position.now, position.history.names
    endpoint, bound = plan.endpoints[plan.phase2.timing.endpoint], plan.phase2_bound
    found, warnings = now.compare(endpoint.name), list(position.history.warnings)
    z = np.where(now.arms, found.z, -np.inf)[:, 0]
    best, plain = int(z.argmax()), -float(ndtri(plan.phase2_alpha))
    seen, planned = (
        now.outcomes(endpoint.name).sum(),
        plan.phase2.timing.count or plan.phase2.patients,
    )
    if seen < (1 - OFF_PLAN) * planned:
        warnings.append(f"Phase II was planned at {planned}, and the data stand at {seen}.")
    limits = sorted(endpoint.estimate_of(found.limit(side)[best, 0]) for side in (plain, -plain))
    statistics = {
        "look": position.look + 1,
        "look_name": "phase2",
        "labels": list(names),
        endpoint.scale: found.estimate[:, 0].tolist(),
        "z": listed(z),
        "rejected": _numbers(z >= bound),
        "leading": best + 1,
        "p_value": float(ndtr(-z[best])),
        "naive_interval": limits,
    }
    decision: Decision = "efficacy" if z[best] >= bound else "futility"
    sentence = (
        f"Phase II ends {'with' if decision == 'efficacy' else 'without'} a positive result on "
        f"{endpoint.name}: Z is {z[best]:.3f}, against the bound {bound:.3f}."
    )
    table = Table(
        f"Phase II: the test of {endpoint.name}",
        ["Arm", "Estimate", "Low", "High", "Z", "Bound"],
        [[names[best], found.estimate[best, 0], *limits, z[best], bound]],
    )
    cutoffs = {"upper": bound}
    return Finding(
        decision, sentence, statistics, cutoffs, {}, [table], list(position.notes), warnings
    )
