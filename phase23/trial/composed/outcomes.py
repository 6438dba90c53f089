"""The metrics of a composed trial, with their meanings."""

from collections.abc import Iterator

import numpy as np

from phase23.protocol.design import Given, Outcomes, Records
from phase23.stats.arrays import Array, Floats
from phase23.trial.composed.plan import Plan
from phase23.trial.composed.simulation import PATIENTS, UNBOUND, Arrays, Ending, ending
from phase23.trial.metrics import (
    ESTIMATION_GLOSSARY,
    at_look,
    best_arms,
    estimation_outcomes,
    nonbinding,
    some,
    stopping_outcomes,
)
from phase23.trial.scenario import Scenario
from phase23.trial.truth import Truth

_REJECTIONS = {
    "reject": "A hypothesis is rejected, on any endpoint that is tested.",
    "familywise_error": "A true null hypothesis is rejected.",
    "reject_N": "Arm N is confirmed: its null hypothesis is rejected.",
    "reject_full": "The effect is confirmed in the full population.",
    "reject_subgroup": "The effect is confirmed in the subgroup.",
    "reject_phase2": "The trial ends as phase II, with a positive result.",
    "reject_phase3": "The trial has a positive result on the tested endpoint.",
    "reject_first": "An effect is confirmed on the first tested endpoint.",
    "reject_second": "An effect is confirmed on the second tested endpoint.",
    "reject_both": "One arm or population is confirmed on both tested endpoints.",
}
_ESTIMATION = {
    "bias": "The mean error of the {} estimate, for the arm that leads when the test ends. It is "
    "of the difference or the log hazard ratio, and above 0 where the estimate flatters the arm. "
    "Trials that end as phase II do not count.",
    **{name: ESTIMATION_GLOSSARY[name] for name in ("mse", "coverage", "lower_coverage")},
}
_KINDS = {"": "adjusted", "naive_": "naive", "shrinkage_": "shrinkage"}
ESTIMATION = [prefix + name for prefix in _KINDS for name in _ESTIMATION][:-2]


GLOSSARY = {
    **_REJECTIONS,
    **{
        nonbinding(name): f"{text[:-1]}, were the non-binding rules ignored."
        for name, text in _REJECTIONS.items()
    },
    **{
        prefix + name: text.format(kind)
        for prefix, kind in _KINDS.items()
        for name, text in _ESTIMATION.items()
    },
    "power": "A truly best arm is confirmed, or a population that benefits; 0 where there is none.",
    "patients": "Patients enrolled, on dropped arms too.",
    "events": "Events on the tested endpoint by the end, on dropped arms too.",
    "unreached": "A look's count never came, so it was held when follow-up or the time had ended.",
    "select_N": "Arm N is selected to go on.",
    "select_full": "The full population goes on.",
    "select_subgroup": "The subgroup goes on, alone or not.",
    "select_phase2": "The trial ends as phase II.",
    "resized": "The last look's count is raised.",
    "correlation_phase2": "The correlation of the deciding statistic with phase II's.",
    "correlation_phase3": "The correlation of the deciding statistic with phase III's.",
}


def hypothesis_names(plan: Plan) -> list[str]:
    return ["full population", plan.subgroup] if plan.subgroup else list(map(str, plan.arm_names))


def hypothesis_keys(plan: Plan) -> list[str]:
    """How the names of their metrics end."""
    return ["full", "subgroup"] if plan.subgroup else [str(n + 1) for n in range(plan.arms)]


def rejection_metrics(plan: Plan) -> list[str]:
    kinds = hypothesis_keys(plan) + ["phase2", "phase3"] * bool(plan.having("otherwise"))
    kinds += ["first", "second", "both"] * (len(plan.targets) > 1)
    return ["reject", "familywise_error", *(f"reject_{kind}" for kind in kinds)]


def metrics(plan: Plan) -> Iterator[str]:
    first, looks = plan.endpoints[plan.targets[0].endpoint], range(1, len(plan.looks) + 1)
    yield from ("reject", "power", "familywise_error", "early_stop", "patients")
    yield from ["events"] * first.is_survival + ["duration"] * bool(plan.accrual) + ["unreached"]
    if plan.having("select") or plan.having("enrich"):
        yield from (f"select_{key}" for key in hypothesis_keys(plan))
    yield from ["select_phase2"] * bool(plan.having("otherwise"))
    yield from ["resized"] * bool(plan.having("resize"))
    yield from rejection_metrics(plan)[2:]
    if not plan.is_binding:
        yield from map(nonbinding, rejection_metrics(plan))
    if plan.having("otherwise") and plan.arms == 1:
        yield from ("correlation_phase2", "correlation_phase3")
    yield from (f"{reason}_{look}" for reason in ("efficacy", "futility") for look in looks)
    yield from ESTIMATION if plan.shrinks else ESTIMATION[:-2]


def outcomes(plan: Plan, records: Records, truth: Truth) -> Outcomes:
    scenario = plan.scenario(truth)
    arrays = {name: np.moveaxis(values, 0, -1) for name, values in records.items()}
    end = ending(plan, arrays)
    found: Outcomes = {**_rejections(plan, arrays, end, scenario), **_costs(plan, arrays, end)}
    stops = stopping_outcomes(end.last, some(end.rejected, (0, 1)), len(plan.looks))
    found |= {name: values & ~end.as_phase2 for name, values in stops.items()}
    found["select_phase2"] = end.as_phase2
    for look in plan.having("select") + plan.having("enrich"):
        found |= {
            f"select_{key}": kept
            for key, kept in zip(hypothesis_keys(plan), end.kept[look], strict=True)
        }
    for look in plan.having("resize"):
        found["resized"] = arrays["resized"] & (end.last > look)
    if not plan.is_binding:
        own = {name.removeprefix(UNBOUND): one for name, one in arrays.items() if UNBOUND in name}
        unbound = _rejections(plan, own or arrays, ending(plan, own or arrays, True), scenario)
        found |= {nonbinding(name): one for name, one in unbound.items() if name != "power"}
    if "decision z" in arrays and plan.arms == 1:
        found |= _chens_condition(plan, arrays)
    if "estimates" in arrays:
        found |= _estimation(arrays, scenario, plan.targets[0].endpoint)
    return {name: found[name] for name in metrics(plan) if name in found}


def _rejections(plan: Plan, arrays: Arrays, end: Ending, scenario: Scenario) -> dict[str, Array]:
    tested = [(test.endpoint, flags) for test, flags in zip(plan.tests, end.rejected, strict=True)]
    if plan.having("otherwise"):
        positive = (arrays["phase2 z"] >= plan.phase2_bound) & end.as_phase2
        tested.append((plan.endpoints[plan.phase2.timing.endpoint], positive))
    rejected, errors, successes = [], [], []
    for endpoint, flags in tested:
        effects, null = scenario.effects(endpoint.name).values, endpoint.null_effect
        best = effects > null if plan.subgroup else best_arms(effects, null)
        rejected.append(flags)
        errors.append(flags[effects <= null])
        successes.append(flags[best])
    by_hypothesis, confirmed = np.any(rejected, axis=0), end.rejected

    return {
        "reject": some(by_hypothesis),
        "power": some(np.vstack(successes)),
        "familywise_error": some(np.vstack(errors)),
        **{
            f"reject_{key}": one
            for key, one in zip(hypothesis_keys(plan), by_hypothesis, strict=True)
        },
        "reject_phase2": some(rejected[-1]),
        "reject_phase3": some(confirmed, (0, 1)),
        "reject_first": some(confirmed[0]),
        "reject_second": some(confirmed[-1]),
        "reject_both": some(confirmed.all(axis=0)),
    }


def _costs(plan: Plan, arrays: Arrays, end: Ending) -> dict[str, Array]:
    costs = at_look(arrays["costs"], end.last)
    if plan.defers and plan.arms > 1:
        # Arms that a deferred rule dropped were run on, so each counts up to its own last look.
        own_last = np.minimum(np.maximum(end.is_open.sum(axis=0) - 1, 0), end.last)
        looks = np.vstack([end.last, own_last])[None]
        costs[PATIENTS] = np.take_along_axis(arrays["enrolled"], looks, axis=0)[0].sum(axis=0)
    if "phase2 costs" in arrays:
        costs = np.where(end.as_phase2, arrays["phase2 costs"], costs)
    unreached = at_look(np.logical_or.accumulate(arrays["unreached"]), end.last)
    return dict(zip(("patients", "events", "duration"), costs, strict=True)) | {
        "unreached": unreached
    }


def _chens_condition(plan: Plan, arrays: Arrays) -> dict[str, Floats]:
    """Of the deciding statistic and the test of phase III that come nearest to failing it."""
    (choice,) = plan.having("otherwise")
    later = [
        arrays["statistic"][index, look, 0]
        for index, test in enumerate(plan.tests)
        for look in test.monitoring.tested
        if look > choice
    ]
    pairs = [
        (_correlation(deciding, arrays["phase2 z"][0]), _correlation(deciding, z))
        for deciding in arrays["decision z"][:, 0]
        for z in later
    ]
    phase2, phase3 = min(pairs, key=lambda pair: pair[0].mean() - pair[1].mean())
    return {"correlation_phase2": phase2, "correlation_phase3": phase3}


def _correlation(x: Floats, y: Floats) -> Floats:
    """Terms whose mean is the correlation, and whose spread gives its standard error."""
    u, v = ((each - each.mean()) / max(each.std(), 1e-300) for each in (x, y))
    correlation = np.mean(u * v)
    return correlation + u * v - correlation * (u**2 + v**2) / 2


def _estimation(arrays: Arrays, scenario: Scenario, name: str) -> Outcomes:
    effects, leader = scenario.effects(name), arrays["leader"]
    errors = arrays["estimates"] - effects.values[leader]
    defined = effects.is_single.all() & ~some(np.isnan(errors))
    found: Outcomes = {}
    for prefix, limits in zip(_KINDS, (errors[:3], errors[3:6], errors[[6] * 3]), strict=True):
        values = estimation_outcomes(prefix, *limits)
        found |= {name: Given(one, defined) for name, one in values.items()}
    return found
