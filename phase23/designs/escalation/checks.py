"""Errors and notes that span the keys of an escalation spec."""

from collections.abc import Iterator
from itertools import pairwise

from scipy.special import ndtr

from phase23.designs.escalation.numerics.counts import TIE
from phase23.designs.escalation.plan import BOIN_HIGH, boin_of, link_of, stop_of, working_model
from phase23.designs.escalation.spec import CrmModel, EscalationSpec, Trial
from phase23.protocol.fields import Model
from phase23.protocol.goal import limits_of
from phase23.protocol.spec import Key, Problem

RULE_NAMES = {"crm": "the CRM", "boin": "BOIN", "three_plus_three": "3+3"}
# The rules that read each key. All of them read the other keys.
_READ_BY: dict[tuple[str, str], tuple[str, ...]] = {
    **{("trial", key): ("crm",) for key in ("model", "estimate", "skip", "coherent", "select")},
    **{("trial", key): ("crm", "boin") for key in ("stop", "pending", "followed")},
    **{("parameters", key): ("crm", "boin") for key in ("cohort", "patients", "enough")},
    ("trial", "boin"): ("boin",),
    ("trial", "expand"): ("three_plus_three",),
}
_SMALLEST_GUESS = 1e-200  # a built skeleton that falls below it has lost its digits


def _rules_used(spec: EscalationSpec) -> set[str]:
    return {spec.trial.rule, *(one.kind for one in spec.comparators.values())}


def problems(spec: EscalationSpec) -> Iterator[Problem]:
    trial, used = spec.trial, _rules_used(spec)
    for name, truth in spec.scenarios.items():
        yield from _one_for_each_dose(("scenarios", name, "toxicity"), truth.toxicity, trial)
    yield from _a_level(("trial", "start"), trial.start, trial)
    if "crm" in used and trial.model:
        yield from _model_problems(trial, trial.model)
    elif "crm" in used:
        example = "{skeleton: {halfwidth: 0.05}}"
        yield Problem(("trial", "model"), f"the CRM needs a model, such as {example}")
    if "boin" in used:
        yield from _boin_problems(trial)
    if trial.accrual and not trial.window:
        message = "`accrual` needs the window within which a toxicity counts, such as 4 weeks"
        yield Problem(("trial", "window"), message)
    if trial.window and not trial.accrual:
        yield Problem(("trial", "accrual"), "`window` needs the accrual, such as {rate: 2}")
    yield from _size_problems(spec)


def _one_for_each_dose(key: Key, values: list[float], trial: Trial) -> Iterator[Problem]:
    if len(values) != trial.levels:
        message = f"expected {trial.levels} values, one for each dose, but the list has"
        yield Problem(key, f"{message} {len(values)}")


def _a_level(key: Key, level: int | None, trial: Trial) -> Iterator[Problem]:
    if level and level > trial.levels:
        yield Problem(key, f"expected a dose level from 1 to {trial.levels}")


def _model_problems(trial: Trial, model: CrmModel) -> Iterator[Problem]:
    key, skeleton = ("trial", "model", "skeleton"), model.skeleton
    if isinstance(skeleton, list):
        found, highest = list(_one_for_each_dose(key, skeleton, trial)), max(skeleton, default=0)
    else:
        found = list(_a_level((*key, "dose"), skeleton.dose, trial))
        highest, room = trial.target + skeleton.halfwidth, min(trial.target, 1 - trial.target)
        if skeleton.halfwidth >= room:
            message = f"must be below {room:g}, so that the interval lies between 0 and 1"
            found.append(Problem((*key, "halfwidth"), message))
    stop, ceiling = stop_of(trial), link_of(model).ceiling
    highest = max(highest, trial.target, stop.toxicity if stop else 0)
    if not found and highest >= ceiling:
        message = (
            f"the logistic model with this intercept keeps every toxicity below {ceiling:.4g}, "
            f"but the skeleton, the target or the stop has {highest:g}. Raise the intercept"
        )
        found.append(Problem(("trial", "model", "intercept"), message))
    yield from found
    if not found and not isinstance(skeleton, list):
        built = (_SMALLEST_GUESS, *working_model(trial, model).skeleton, ceiling - TIE)
        if any(lower >= upper for lower, upper in pairwise(built)):
            message = f"over {trial.levels} doses this spreads the skeleton too far. Narrow it"
            yield Problem((*key, "halfwidth"), message)


def _boin_problems(trial: Trial) -> Iterator[Problem]:
    boin = boin_of(trial)
    if boin.low >= boin.target:
        yield Problem(("trial", "boin", "low"), f"must be below the target, {boin.target:g}")
    if not boin.target < boin.high < 1:
        message = f"must lie between the target, {boin.target:g}, and 1"
        yield Problem(
            ("trial", "boin", "high"), f"{message}; by default it is {BOIN_HIGH} times the target"
        )


def _size_problems(spec: EscalationSpec) -> Iterator[Problem]:
    parameters = spec.parameters
    sizes: dict[Key, tuple[str, int, int | None]] = {
        ("parameters",): (spec.trial.rule, parameters.cohort, parameters.patients)
    }
    for name, one in spec.comparators.items():
        own = one.cohort or parameters.cohort, one.patients or parameters.patients
        if one.cohort or one.patients or spec.trial.rule == "three_plus_three":
            sizes["comparators", name] = (one.kind, *own)
    for key, (rule, cohort, patients) in sizes.items():
        if rule == "three_plus_three":
            continue
        if patients is None:
            yield Problem((*key, "patients"), f"{RULE_NAMES[rule]} needs the number of patients")
        elif patients < cohort:
            yield Problem((*key, "patients"), f"must be at least one cohort, which is {cohort}")


def notes(spec: EscalationSpec) -> Iterator[Problem]:
    yield from _unread_keys(spec)
    trial, parameters = spec.trial, spec.parameters
    if not trial.window:
        yield from _unread_timing(spec)
    yield from _too_toxic_to_be_correct(spec)
    if trial.rule == "three_plus_three":
        return
    assert parameters.patients is not None
    if last := parameters.patients % parameters.cohort:
        yield Problem(("parameters", "patients"), f"the last cohort has only {last} of them")
    if parameters.enough and parameters.enough >= parameters.patients:
        message = f"this has no effect in a trial of {parameters.patients} patients"
        yield Problem(("parameters", "enough"), message)
    if trial.rule == "crm" and trial.model and (stop := stop_of(trial)):
        model = working_model(trial, trial.model)
        prior = ndtr(model.parameter_at(0, stop.toxicity) / model.variance**0.5)
        if prior > stop.probability:
            message = f"the prior alone gives {prior:.2f}, so the rule holds before any patient"
            yield Problem(("trial", "stop", "probability"), message)


def _too_toxic_to_be_correct(spec: EscalationSpec) -> Iterator[Problem]:
    """A goal on `correct` would reward the choice of a dose where the trial should stop."""
    sought = {one.scenario for one in limits_of(spec) if one.metric == "correct" and not one.upper}
    objective = spec.calibration and spec.calibration.maximize
    if objective and objective.metric == "correct":
        sought.update(*map(spec.members, objective.weights))
    for name, truth in spec.scenarios.items():
        if name in sought and truth.toxicity[0] > BOIN_HIGH * spec.trial.target:
            yield Problem(
                ("scenarios", name),
                f"`correct` counts dose 1 here, though its toxicity of {truth.toxicity[0]:g} is "
                "far above the target. To ask for a stop, limit `select_none`",
            )


def _unread_keys(spec: EscalationSpec) -> Iterator[Problem]:
    trial, used = spec.trial, _rules_used(spec)
    for (section, key), readers in _READ_BY.items():
        if key in getattr(spec, section).model_fields_set and used.isdisjoint(readers):
            owners = " and ".join(RULE_NAMES[rule] for rule in readers)
            yield Problem((section, key), f"this has no effect: it is for {owners}")
    model = trial.model
    if model and model.family == "power" and "intercept" in model.model_fields_set:
        yield Problem(("trial", "model", "intercept"), "this has no effect in the power model")
    for name, one in spec.comparators.items():
        if one.kind == "three_plus_three":
            for key in sorted(one.model_fields_set - {"kind"}):
                yield Problem(("comparators", name, key), "this has no effect on 3+3")


def _unread_timing(spec: EscalationSpec) -> Iterator[Problem]:
    parts: dict[Key, Model] = {("trial",): spec.trial}
    parts |= {("comparators", name): one for name, one in spec.comparators.items()}
    parts |= {("scenarios", name): one for name, one in spec.scenarios.items()}
    for place, part in parts.items():
        for key in sorted(part.model_fields_set & {"pending", "followed", "late"}):
            yield Problem((*place, key), "this has no effect without `accrual` and `window`")
