"""The metrics of a plan's trials, with their meanings."""

from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np

from phase23.protocol.design import Given, Outcomes
from phase23.stats.arrays import Array, Bools, ever
from phase23.trial.history import Ending, History, ending
from phase23.trial.metrics import (
    ESTIMATION_GLOSSARY,
    at_look,
    best_arms,
    estimation_outcomes,
    nonbinding,
    some,
    stopping_outcomes,
)
from phase23.trial.mishaps import can_fail, can_fall_back
from phase23.trial.plan import Plan
from phase23.trial.scenario import Scenario
from phase23.trial.simulation import ESTIMATES
from phase23.trial.snapshot import with_control

_REJECTIONS = {
    "reject": "A hypothesis is rejected, on any endpoint that is tested.",
    "harm": "With two-sided bounds: a hypothesis is rejected in favour of the control.",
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
    "of the difference or the log of the ratio, and above 0 where the estimate flatters the arm. "
    "A trial that turns to another endpoint counts as stopped there.",
    **{name: ESTIMATION_GLOSSARY[name] for name in ("mse", "coverage", "lower_coverage")},
}
_PREFIXES = {"adjusted": "", "naive": "naive_", "shrinkage": "shrinkage_"}
_OF_INTERVALS = [_PREFIXES[kind] + name for kind in ("adjusted", "naive") for name in _ESTIMATION]
ESTIMATION = [*_OF_INTERVALS, "shrinkage_bias", "shrinkage_mse"]

GLOSSARY = {
    **_REJECTIONS,
    **{
        nonbinding(name): f"{text[:-1]}, were the non-binding rules ignored."
        for name, text in _REJECTIONS.items()
    },
    **{
        prefix + name: text.format(kind)
        for kind, prefix in _PREFIXES.items()
        for name, text in _ESTIMATION.items()
    },
    "power": "A truly best arm is confirmed, or a population that benefits; 0 where there is none.",
    "patients": "Patients enrolled, on dropped arms too, until the last decision takes effect.",
    "events": "Events on the tested endpoint by the end, on dropped arms too.",
    "unreached": "A look's count never came, so it was held when follow-up or the time had ended.",
    "failed_fit": "A fit failed at some look. That is no evidence: its Z is 0, and cannot reject.",
    "short_horizon": "At some look an arm or the control had no patient followed to the horizon, "
    "so the restricted means were compared up to an earlier time.",
}


def hypothesis_keys(plan: Plan) -> list[str]:
    """How the names of their metrics end."""
    return ["full", "subgroup"] if plan.subgroup else [str(n + 1) for n in range(plan.arms)]


def rejection_metrics(plan: Plan) -> Iterator[str]:
    yield from ("reject", "familywise_error")
    if plan.targets[0].two_sided:
        yield "harm"
    yield from (f"reject_{key}" for key in hypothesis_keys(plan))
    if plan.branch:
        yield from ("reject_phase2", "reject_phase3")
    if len(plan.targets) > 1:
        yield from ("reject_first", "reject_second", "reject_both")


def may_be_overruled(plan: Plan) -> bool:
    return not all(one.is_binding for one in plan.with_branch)


def metrics(plan: Plan) -> list[str]:
    names = ["reject", "power", "familywise_error", "early_stop", "patients"]
    if plan.counts_events:
        names.append("events")
    if plan.accrual:
        names.append("duration")
    names.append("unreached")
    names += _mishaps(plan)
    names += [name for place in plan.places for name in place.rule.metrics(plan)]
    names += rejection_metrics(plan)
    if may_be_overruled(plan):
        names += map(nonbinding, rejection_metrics(plan))
    looks = range(1, len(plan.looks) + 1)
    names += [f"{reason}_{look}" for reason in ("efficacy", "futility") for look in looks]
    names += ESTIMATION if plan.tests[0].shrinks else _OF_INTERVALS
    return list(dict.fromkeys(names))


def outcomes(
    plan: Plan, history: History, scenario: Scenario, wanted: Collection[str] | None = None
) -> Outcomes:
    """At least those `wanted`, by default all `metrics`; but no estimates if none were recorded."""
    found: Outcomes = {}
    for group in _in_groups(plan, history, scenario, wanted):
        found |= group
        if wanted is not None and found.keys() >= set(wanted):
            break
    return found


def _in_groups(
    plan: Plan, history: History, scenario: Scenario, wanted: Collection[str] | None
) -> Iterator[Mapping[str, Array | Given]]:
    """Those that a search most often needs come first."""
    end, turned = endings(plan, history)
    yield _rejections(plan, end, turned, scenario)
    ignoring = set(map(nonbinding, rejection_metrics(plan)))
    if may_be_overruled(plan) and (wanted is None or not ignoring.isdisjoint(wanted)):
        unbound = _rejections(plan, *endings(plan, history.unbound or history, True), scenario)
        yield {nonbinding(name): one for name, one in unbound.items() if name != "power"}
    for name, cost in {**_COSTS, **_mishaps(plan)}.items():
        values = cost(history, end)
        if history.branch and turned:
            values = np.where(end.branches, cost(history.branch, turned), values)
        yield {name: values}
    stops = stopping_outcomes(end.last, some(end.rejected, (0, 1)), len(plan.looks))
    stops["early_stop"] &= ~end.is_short
    yield {name: values & ~end.branches for name, values in stops.items()}
    for place in plan.places:
        yield place.rule.outcomes(place, history, end)
    if history.estimates:
        yield _estimation(history, scenario, plan.targets[0].endpoint.name)


def endings(
    plan: Plan, history: History, binding_only: bool = False
) -> tuple[Ending, Ending | None]:
    """On the plan's own path, and were every trial to take its branch."""
    end = ending(plan, history, binding_only)
    if plan.branch and history.branch:
        return end, ending(plan.branch, history.branch, binding_only)
    return end, None


def _rejections(
    plan: Plan, end: Ending, turned: Ending | None, scenario: Scenario
) -> dict[str, Array]:
    tested = [(test.endpoint, flags) for test, flags in zip(plan.tests, end.rejected, strict=True)]
    if plan.branch and turned:
        tested.append((plan.branch.targets[0].endpoint, turned.rejected[0] & end.branches))
    errors, successes = [], []
    for endpoint, flags in tested:
        effects, null = scenario.effects(endpoint.name).values, endpoint.null_effect
        errors.append(flags[effects <= null])
        successes.append(flags[effects > null if plan.subgroup else best_arms(effects, null)])
    first = plan.targets[0].endpoint
    errors.append(end.harmed[scenario.effects(first.name).values >= first.null_effect])
    by_hypothesis, harm = np.any([flags for _, flags in tested], axis=0), some(end.harmed)
    keys = hypothesis_keys(plan)
    return {
        "reject": some(by_hypothesis) | harm,
        "harm": harm,
        "power": some(np.vstack(successes)),
        "familywise_error": some(np.vstack(errors)),
        **{f"reject_{key}": one for key, one in zip(keys, by_hypothesis, strict=True)},
        "reject_phase2": some(tested[-1][1]),
        "reject_phase3": some(end.rejected, (0, 1)),
        "reject_first": some(end.rejected[0]),
        "reject_second": some(end.rejected[-1]),
        "reject_both": some(end.rejected.all(axis=0)),
    }


def costs(history: History, end: Ending) -> dict[str, Array]:
    return {name: cost(history, end) for name, cost in _COSTS.items()}


def _patients(history: History, end: Ending) -> Array:
    if history.enrolled is None:
        return at_look(history.patients, end.last)
    # Arms that a deferred rule dropped were run on, so each counts up to its own last look.
    patients = history.enrolled[0].sum(axis=0)
    for look in range(1, len(history.enrolled)):
        recruiting = with_control(end.is_open[look]) & (look <= end.last)
        gain = history.enrolled[look] - history.enrolled[look - 1]
        patients += np.einsum("gt,gt->t", gain, recruiting)
    return patients


def _mishaps(plan: Plan) -> dict[str, Callable[[History, Ending], Array]]:
    """Those that its statistics can have."""
    found = {}
    if can_fail(plan):
        found["failed_fit"] = lambda history, end: _by_the_end(history.failed, end)
    if can_fall_back(plan):
        found["short_horizon"] = lambda history, end: _by_the_end(history.fell_back, end)
    return found


def _by_the_end(flags: Bools | None, end: Ending) -> Array:
    """Whether any hypothesis had the flag while it was open."""
    assert flags is not None
    return at_look(ever(some(flags & end.is_open, axis=1)), end.last)


_COSTS: Mapping[str, Callable[[History, Ending], Array]] = {
    "patients": _patients,
    "duration": lambda history, end: at_look(history.time, end.last),
    "events": lambda history, end: at_look(history.events, end.last),
    "unreached": lambda history, end: at_look(ever(history.unreached), end.last),
}


def _estimation(history: History, scenario: Scenario, name: str) -> Outcomes:
    effects, estimates = scenario.effects(name), history.estimates
    defined = effects.is_single.all() & ~some(np.isnan(estimates["adjusted"] + estimates["naive"]))
    found: Outcomes = {}
    for kind in ESTIMATES:
        errors = estimates[kind] - effects.values[estimates["leader"]]
        values = estimation_outcomes(_PREFIXES[kind], *errors)
        found |= {name: Given(one, defined) for name, one in values.items()}
    if "repeated" in estimates:
        found["repeated_coverage"] = Given(estimates["repeated"], defined)
    return found
