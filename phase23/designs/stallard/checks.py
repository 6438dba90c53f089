"""What is wrong with a spec across its keys, and which of its keys have no effect."""

from collections.abc import Iterator

import numpy as np

from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import StallardSpec, Trial, Truth
from phase23.protocol.fields import MAX_PATIENTS
from phase23.protocol.spec import Problem
from phase23.trial.sequential.boundary import nonbinding_note

MAX_SELECTED = 10  # the closed test goes through every set of the selected arms
MAX_DRAWS = 5_000_000  # patients of one simulated trial, with every arm run to the end

_TRIAL_KEYS = {
    "normal": ("sigma", "rho", "short_term_sigma", "variance"),
    "survival": ("accrual",),
}
_TRUTH_KEYS = {
    "normal": ("sigma", "rho", "short_term_theta"),
    "binary": ("response_control",),
    "survival": ("median_control", "dropout_hazard"),
}
_EFFECT_KEYS = {"response": "binary", "hazard_ratio": "survival"}
_SHORT_TERM_KEYS = ("rho", "short_term_sigma", "short_term_theta")


def problems(spec: StallardSpec, setup: Setup) -> Iterator[Problem]:
    yield from _selection(spec.trial)
    yield from _short_term(setup)
    yield from _sizes(setup)
    yield from _boundaries(spec, setup)
    if spec.trial.endpoint == "survival":
        yield from _survival(setup)
    for name, truth in spec.scenarios.items():
        for key, message in _truth(spec.trial, truth):
            yield Problem(("scenarios", name, key), message)


def _selection(trial: Trial) -> Iterator[Problem]:
    key = ("trial", "selection")
    if (trial.selection.best or 0) > trial.arms:
        yield Problem((*key, "best"), f"there are only {trial.arms} arms to select from")
    elif trial.test == "maximum" and not trial.takes_the_best:
        yield Problem(
            key,
            "`test: maximum` protects the familywise error only for the selection of the one best "
            "arm; this selection rule needs `test: combination`",
        )
    elif trial.slots > MAX_SELECTED:
        yield Problem(key, f"at most {MAX_SELECTED} arms can go on: add `best: {MAX_SELECTED}`")


def _short_term(setup: Setup) -> Iterator[Problem]:
    if setup.short_term is None:
        return
    key, (first, second) = ("parameters", "short_term"), setup.n[:2]
    if setup.trial.endpoint != "normal":
        yield Problem(key, "a short-term endpoint needs `endpoint: normal`; remove `short_term`")
    elif not first <= setup.short_term <= second:
        yield Problem(
            key,
            f"short_term must lie between the sizes of the first two looks, {first} and {second}: "
            "it counts every patient of an arm who is enrolled by the selection",
        )
    elif setup.trial.rho is None:
        yield Problem(
            key, "a short-term endpoint needs `trial.rho`, its correlation with the other"
        )


def _sizes(setup: Setup) -> Iterator[Problem]:
    if setup.trial.endpoint == "survival":
        return
    key, ends = ("parameters", "n"), setup.cohort_ends()
    least = 2 if setup.estimates_variance else 1
    gains = np.diff(ends, axis=0, prepend=0)
    # A stage in which the arms get nobody has no weight, and needs no patients.
    stages = gains[2:][gains[2:, 1] > 0]
    if ends[0].min() < least or (setup.combines and np.any(stages < least)):
        yield Problem(key, f"each group, with the control, needs {least} or more patients a stage")
    if ends.max() * (setup.trial.arms + 1) > MAX_DRAWS:
        yield Problem(key, f"the largest group times the groups must not pass {MAX_DRAWS:,}")


def _boundaries(spec: StallardSpec, setup: Setup) -> Iterator[Problem]:
    trial = spec.trial
    waits = setup.combines and setup.uses_short_term
    reason = (
        "in a combination test with a short-term endpoint, the stage 1 p-values need long-term "
        "outcomes that look 1 does not have; "
    )
    yield from trial.efficacy.problems(("trial", "efficacy"), setup.looks, trial.alpha)
    if waits and trial.efficacy.z and trial.efficacy.z[0] is not None:
        yield Problem(("trial", "efficacy", "z"), reason + "write null for that look")
    if trial.futility is None:
        return
    yield from trial.futility.problems(("trial", "futility"), setup.looks, trial.beta)
    if waits and trial.futility.binding:
        yield Problem(("trial", "futility", "binding"), reason + "make the bounds non-binding")
    if trial.futility.family is None:
        return
    if trial.sized_for not in spec.scenarios:
        key = ("trial", "sized_for" if trial.sized_for else "futility")
        yield Problem(key, "a futility family needs `sized_for`, the name of one scenario")
    elif not np.any(spec.scenarios[trial.sized_for].effects > 0):
        yield Problem(("trial", "sized_for"), "expected a scenario in which an arm beats control")


def _survival(setup: Setup) -> Iterator[Problem]:
    trial = setup.trial
    if trial.accrual is None or trial.accrual.patients is None:
        message = "a survival trial needs `accrual` with two of `rate`, `duration`, `max_patients`"
        yield Problem(("trial", "accrual" if trial.accrual else "endpoint"), message)
        return
    always = trial.selection.within is None and trial.selection.threshold is None
    going_on = trial.slots if always else 1
    events = setup.events_due(setup.n[-1], going_on) + setup.n[0] * (trial.arms - going_on)
    if not events <= trial.accrual.patients <= MAX_PATIENTS:
        yield Problem(
            ("trial", "accrual"),
            f"the looks need {events} events over all arms, so accrual must bring from {events} "
            f"to {MAX_PATIENTS:,} patients, not {trial.accrual.patients:.0f}",
        )


def _truth(trial: Trial, truth: Truth) -> Iterator[tuple[str, str]]:
    for key in ("theta", "response", "hazard_ratio", "short_term_theta"):
        values = getattr(truth, key)
        if values is not None and len(values) != trial.arms:
            yield key, f"{key} needs {trial.arms} values, one for each experimental arm"
        elif values is not None and _EFFECT_KEYS.get(key, trial.endpoint) != trial.endpoint:
            yield key, f"{key} goes with `endpoint: {_EFFECT_KEYS[key]}`; give `theta`"
    if trial.endpoint == "binary":
        if truth.response_control is None:
            yield "response_control", "a binary endpoint needs the control's response rate"
        elif np.any(np.abs(truth.response_control + truth.effects - 0.5) >= 0.5):
            yield "theta", "each arm's rate, response_control + theta, must lie between 0 and 1"
    if trial.endpoint == "survival":
        if truth.median_control is None:
            yield "median_control", "a survival endpoint needs the control's median survival"
        if np.any(np.abs(truth.effects) > 7):
            yield "theta", "theta is minus the log hazard ratio, and must lie between -7 and 7"


def notes(spec: StallardSpec, setup: Setup) -> Iterator[Problem]:
    trial = spec.trial
    for key, message in _idle(trial, _TRIAL_KEYS, setup):
        yield Problem(("trial", key), message)
    for name, truth in spec.scenarios.items():
        for key, message in _idle(truth, _TRUTH_KEYS, setup):
            yield Problem(("scenarios", name, key), message)
    if trial.futility is None or trial.futility.family is None:
        for key in ("beta", "sized_for"):
            if getattr(trial, key) is not None:
                yield Problem(("trial", key), "has no effect without a futility family")
    yield from nonbinding_note(spec, trial.futility)
    if trial.efficacy.z is not None and "alpha" in trial.model_fields_set:
        yield Problem(("trial", "alpha"), "has no effect on explicit bounds")


def _idle(
    model: Trial | Truth, keys: dict[str, tuple[str, ...]], setup: Setup
) -> Iterator[tuple[str, str]]:
    for endpoint, names in keys.items():
        for key in names:
            if key not in model.model_fields_set or getattr(model, key) is None:
                continue
            if endpoint != setup.trial.endpoint:
                yield key, f"has no effect without `endpoint: {endpoint}`"
            elif key in _SHORT_TERM_KEYS and setup.short_term is None:
                yield key, "has no effect without `parameters.short_term`"
