"""What can be wrong with a Thall spec across its keys, and what in it has no effect."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import logit

from phase23.designs.thall.geometry import geometry_of
from phase23.designs.thall.population import Effect, Population, Term
from phase23.designs.thall.scenario import is_global_null, places, powered_arms, true_pairs
from phase23.designs.thall.spec import ElicitedEvents, ThallSpec, Trial, Truth
from phase23.protocol.design import Estimates
from phase23.protocol.fields import remember_last
from phase23.protocol.goal import limits_of
from phase23.protocol.spec import Key, Problem
from phase23.stats.arrays import Floats
from phase23.trial.dropout import by_group_problems

GOAL = ("trial", "goal")
PRIORS = ("trial", "priors")
ELICITED = ("trial", "elicited")
_STANDARD_KEYS = ("standard", "standard_event_free", "standard_toxicity")
_SELDOM = 0.01  # a chance of declaring an arm better that calls for no warning
_MAX_LISTED = 3
_FAR_INTERCEPT, _FAR_SIGMA = 2, 3  # in prior standard deviations from the prior mean
_PERCENT_ROUNDING = 2  # by which rounded percents may miss 100


@remember_last
def _trial_problems(trial: Trial) -> list[Problem]:
    return [
        *_effects(trial.population, trial.priors.event, (*PRIORS, "event")),
        *_effects(trial.population, trial.priors.toxicity, (*PRIORS, "toxicity")),
        *_reference(trial),
        *_targets(trial),
        *_elicited(trial),
    ]


def problems(spec: ThallSpec) -> Iterator[Problem]:
    trial, parameters = spec.trial, spec.parameters
    yield from _trial_problems(trial)
    if trial.max_patients < parameters.M1 + parameters.M2:
        events = parameters.M1 + parameters.M2
        yield Problem(("trial", "max_patients"), f"M1 + M2 = {events} events need as many patients")
    for name, truth in spec.scenarios.items():
        yield from _truth_problems(trial, truth, ("scenarios", name))


def _truth_problems(trial: Trial, truth: Truth, key: Key) -> Iterator[Problem]:
    if isinstance(truth.theta, list) and len(truth.theta) - trial.arms not in (0, 1):
        wanted = f"give one pair, or a list of {trial.arms} (one more with the standard first)"
        yield Problem((*key, "theta"), wanted)
    if (truth.target or 0) > len(trial.goal.targets):
        yield Problem((*key, "target"), f"the goal has {len(trial.goal.targets)} targets")
    yield from by_group_problems(truth.dropout_hazard, trial.arms, (*key, "dropout_hazard"))
    yield from by_group_problems(truth.missing, trial.arms, (*key, "missing"))


def _unknown(population: Population) -> str:
    names = ", ".join(population.names())
    return f"this is not a covariate of trial.population, which has {names or 'none'}"


def _effects(population: Population, effects: Sequence[Effect], key: Key) -> Iterator[Problem]:
    labels = [effect.label() for effect in effects]
    for place, effect in enumerate(effects):
        name = effect.covariate
        if name not in population.names():
            yield Problem((*key, place, "covariate"), _unknown(population))
        elif population.is_binary(name) and effect.power != 1:
            yield Problem((*key, place, "power"), f"{name} is 0 or 1, so it takes no power")
        elif effect.needs_positive() and not population.is_positive(name):
            yield Problem((*key, place, "power"), f"this power needs {name} to be always positive")
        elif labels.index(effect.label()) < place:
            yield Problem((*key, place), f"the term {effect.label()} is listed twice")


def _reference(trial: Trial) -> Iterator[Problem]:
    population, reference, key = trial.population, trial.goal.reference, (*GOAL, "reference")
    effects = trial.priors.effects()
    used = {effect.covariate for effect in effects}
    if missing := [name for name in population.names() if name in used - set(reference)]:
        yield Problem(key, f"the reference patient needs a value for {', '.join(missing)}")
    for name, value in reference.items() if population.names() else ():
        if name not in population.names():
            yield Problem((*key, name), _unknown(population))
        elif population.is_binary(name) and value not in (0, 1):
            yield Problem((*key, name), "expected 0 or 1")
        elif value <= 0 and any(e.covariate == name and e.needs_positive() for e in effects):
            yield Problem((*key, name), f"the powers of {name} in the priors need a positive value")


def _targets(trial: Trial) -> Iterator[Problem]:
    """The admissibility conditions of section 3."""
    goal, key = trial.goal, (*GOAL, "targets")
    if goal.targets_with_toxicity is not None:
        second = (*GOAL, "targets_with_toxicity")
        if trial.priors.toxicity_shift is None:
            yield Problem(second, "two sets of targets need the prior trial.priors.toxicity_shift")
        if len(goal.targets_with_toxicity) != len(goal.targets):
            yield Problem(second, f"expected {len(goal.targets)} pairs, one for each of `targets`")
            return
    geometry = geometry_of(trial)
    which = "the targets" if goal.targets_with_toxicity is None else "the averaged targets"
    rises = (np.diff(geometry.targets, axis=0) > 0).all(axis=1)
    if not rises.all():
        place = int(np.argmin(rises)) + 1
        yield Problem(
            (*key, place),
            f"{which} are not admissible: Pr(event-free) and Pr(toxicity) must both strictly "
            f"increase from target {place} to target {place + 1}",
        )
    elif geometry.contains(goal.standard):
        yield Problem(
            key,
            f"{which} are not admissible: the standard's pair {list(goal.standard)} lies in the "
            "target set, so it is already as desirable as a target",
        )


def _elicited(trial: Trial) -> Iterator[Problem]:
    if trial.elicited is None:
        return
    population, toxicity = trial.population, trial.elicited.toxicity
    if trial.elicited.event_free is not None:
        yield from _elicited_events(population, trial.elicited.event_free)
    if toxicity is not None:
        key = (*ELICITED, "toxicity", "covariate")
        if toxicity.covariate not in population.names():
            yield Problem(key, _unknown(population))
        elif population.is_binary(toxicity.covariate):
            yield Problem(key, "a fractional polynomial needs a covariate that is not just 0 or 1")


def _elicited_events(population: Population, table: ElicitedEvents) -> Iterator[Problem]:
    key = (*ELICITED, "event_free")
    columns = [np.ones(len(table.rows))]
    for place, name in enumerate(table.covariates):
        values = [row[place] for row in table.rows]
        if name not in population.names():
            yield Problem((*key, "covariates", place), _unknown(population))
            return
        if population.is_binary(name) and not set(values) <= {0, 1}:
            yield Problem((*key, "covariates", place), f"the rows must give {name} as 0 or 1")
        columns.append(population.coded(Term(covariate=name), values))
        if np.linalg.matrix_rank(columns) < len(columns):
            yield Problem(
                (*key, "covariates", place),
                f"the rows do not identify the effect of {name}: it is constant, or follows from "
                "the covariates before it",
            )
            return


def notes(spec: ThallSpec) -> Iterator[Problem]:
    trial = spec.trial
    goal, priors, given = trial.goal, trial.priors, trial.model_fields_set
    if "priors" not in given and trial.elicited is not None:
        yield Problem(
            ELICITED,
            "only `phase23 elicit` reads these tables; until the block that it prints is under "
            "`trial`, covariates have no effect",
        )
    if abs(trial.population.total_percent() - 100) > _PERCENT_ROUNDING:
        total = trial.population.total_percent()
        yield Problem(("trial", "population"), f"the percents sum to {total:g}, and are rescaled")
    if goal.reference and not trial.population.names():
        yield Problem((*GOAL, "reference"), "this has no effect without covariates")
    shifted = priors.toxicity_shift or any(t.toxicity_shift for t in spec.scenarios.values())
    if goal.toxicity_weight is not None and not shifted:
        yield Problem((*GOAL, "toxicity_weight"), "this has no effect without a toxicity_shift")
    if (
        goal.sigma
        and abs(math.log(goal.sigma) - priors.log_sigma.mean) > _FAR_SIGMA * priors.log_sigma.sd
    ):
        median = math.exp(priors.log_sigma.mean)
        yield Problem(
            (*GOAL, "sigma"),
            f"this is the true σ in simulations, and is far from the prior's median, {median:.3g}",
        )
    if not trial.toxicity_window:
        for key in sorted({"accrue_while_waiting", "pending_toxicity"} & given):
            yield Problem(("trial", key), "this has no effect with a toxicity_window of 0")
    yield from _scenario_notes(spec)


def _pair(pair: Sequence[float] | Floats) -> str:
    return f"({pair[0]:.3g}, {pair[1]:.3g})"


def _scenario_notes(spec: ThallSpec) -> Iterator[Problem]:
    trial, limits = spec.trial, limits_of(spec)
    sized = [one.scenario for one in limits if one.upper and one.metric.startswith("reject")]
    on_the_edge = [name for name in sized if is_global_null(trial, spec.scenarios[name])]
    for name in [name for name in dict.fromkeys(sized) if name not in on_the_edge][:_MAX_LISTED]:
        standard, *pairs = true_pairs(trial, spec.scenarios[name]).tolist()
        other = next(pair for pair in pairs if pair != standard)
        advice = (
            f"The limit in {on_the_edge[0]} is the one on the type I error"
            if on_the_edge
            else "The type I error is that of a scenario without `theta` or `target`"
        )
        yield Problem(
            ("scenarios", name),
            "a size is limited here, but this is not on the edge of the null hypothesis, where all "
            f"arms are like the standard: one has {_pair(other)}, and the standard "
            f"{_pair(standard)}. {advice}",
        )
    for name in dict.fromkeys(one.scenario for one in limits if one.metric == "power"):
        if not powered_arms(trial, spec.scenarios[name]):
            yield Problem(
                ("scenarios", name),
                "`power` is 0 here: no arm is in the target set, or better than the standard in "
                "one respect and no worse in the other. `reject` counts any arm",
            )
    for name, truth in spec.scenarios.items():
        listed = isinstance(truth.theta, list) and len(truth.theta) > trial.arms
        keys = [key for key in _STANDARD_KEYS if getattr(truth, key) is not None]
        if listed and keys:
            yield Problem(
                ("scenarios", name, keys[0]),
                "`theta` lists the standard's pair too, and overrides this",
            )


def warnings(spec: ThallSpec, estimates: Estimates) -> Iterator[str]:
    yield from _between_the_sets(spec, estimates)
    yield from _far_intercepts(spec.trial)


def _between_the_sets(spec: ThallSpec, estimates: Estimates) -> Iterator[str]:
    found: dict[str, list[tuple[float, str]]] = {"mixed": [], "better": []}
    for name, truth in spec.scenarios.items():
        for arm, place in places(spec.trial, truth).items() if name in estimates else ():
            rate = estimates[name].get(f"reject_{arm}", 0)
            if place in found and rate >= _SELDOM:
                pair = _pair(true_pairs(spec.trial, truth)[arm])
                found[place].append((rate, f"{rate:.1%} of trials in {name} (arm {arm} at {pair})"))
    if found["mixed"]:
        raised = "A higher" if spec.parameters.min_pr_target else "A"
        yield (
            "An arm that lies in neither the target set nor the null set, and is worse than the "
            f"standard in one respect, is declared better in {_largest(found['mixed'])}. R can be "
            f"large when both of its probabilities are small. {raised} floor on Pr(target), "
            "parameters.min_pr_target, guards against this."
        )
    if found["better"]:
        yield (
            "An arm that lies in neither set, being better than the standard but short of the "
            f"target set, is declared better in {_largest(found['better'])}."
        )


def _largest(cases: Sequence[tuple[float, str]]) -> str:
    texts = [text for _, text in sorted(cases, reverse=True)]
    more = f", and in {len(texts) - _MAX_LISTED} more cases" if len(texts) > _MAX_LISTED else ""
    return ", ".join(texts[:_MAX_LISTED]) + more


def _far_intercepts(trial: Trial) -> Iterator[str]:
    """The intercepts' prior is about 0, which is vague only where they are expected near 0."""
    goal, priors, geometry = trial.goal, trial.priors, geometry_of(trial)
    log_time = math.log(goal.horizon) + float(geometry.location(goal.standard[0]))
    for what, value, effects in (
        ("log event time", log_time, priors.event),
        ("log odds of toxicity", logit(goal.standard[1]), priors.toxicity),
    ):
        intercept = value - trial.population.linear(effects, goal.reference)
        if abs(intercept) > _FAR_INTERCEPT * priors.arm_sd:
            yield (
                f"The standard's intercept for the {what} is expected at {intercept:.3g}, but its "
                f"prior has mean 0 and sd {priors.arm_sd:g}. So R depends on the unit of time or "
                "on the origin of a covariate. Centre the covariates, or raise trial.priors.arm_sd."
            )
