"""What is wrong with a spec across its keys, and which of its keys have no effect."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from phase23.designs.stallard.best_arm import BestArmTest
from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import BY_ARM, BY_GROUP, StallardSpec, Trial, Truth
from phase23.protocol.fields import MAX_PATIENTS
from phase23.protocol.spec import Key, Problem, in_rounds
from phase23.trial.direction import direction_notes
from phase23.trial.dropout import by_group_problems
from phase23.trial.effects import margin_problems, sized_for_problems

MAX_SELECTED = 10  # the closed test goes through every set of the selected arms
MAX_DRAWS = 5_000_000  # patients of one simulated trial, with every arm run to the end

_LEAST_OBTAINED = 0.01  # of a group's outcomes
_LARGEST_THETA = 7  # of survival: a hazard ratio of about 1,000

# The keys of a trial or a truth that only some endpoints read.
_SHORT_TERM_KEYS = ("rho", "short_term_sigma", "short_term_delay", "short_term_theta")
_CONTROL_LAWS = ("median_control", "hazard_control", "survival_control", "at")
_ENDPOINT_KEYS = {
    "normal": ("sigma", *_SHORT_TERM_KEYS, "variance"),
    "binary": ("response_control",),
    "normal or binary": ("delay", "pause", "missing"),
    "survival": (*_CONTROL_LAWS, "shape", "cure", "changes"),
}
_EFFECT_KEYS = {"response": "binary", "hazard_ratio": "survival"}


def problems_before_sizing(spec: StallardSpec, setup: Setup) -> Iterator[Problem]:
    """Of `setup`, these read only the number of looks."""
    return in_rounds(_keys(spec, setup), chain(_sizing(spec, setup), _boundaries(spec, setup)))


def _keys(spec: StallardSpec, setup: Setup) -> Iterator[Problem]:
    yield from _selection(spec.trial)
    yield from _endpoint(setup)
    if spends_beta(spec):
        yield from sized_for_problems(spec.scenarios, spec.trial.sized_for)
    for name, truth in spec.scenarios.items():
        yield from _truth(setup, truth, ("scenarios", name))


def problems_of_sizes(setup: Setup) -> Iterator[Problem]:
    yield from _short_term(setup)
    yield from _events(setup) if setup.endpoint.counts_events else _patients(setup)


def problems_of_losses(spec: StallardSpec, setup: Setup) -> Iterator[Problem]:
    """Lost outcomes are made up for by more patients."""
    planned = setup.patients(setup.trial.slots)[-1]
    for name, truth in spec.scenarios.items():
        obtained = 1 if setup.endpoint.counts_events else setup.least_obtained(truth)
        if obtained < 1 and obtained < max(planned / MAX_PATIENTS, _LEAST_OBTAINED):
            yield Problem(
                ("scenarios", name, "dropout_hazard" if truth.dropout_hazard else "missing"),
                f"only a share of {obtained:.2g} of a group's outcomes would come, too few to "
                "make up for. A hazard is a rate for a unit of time, and acts throughout `delay`",
            )


def problems_of_bounds(setup: Setup, test: BestArmTest) -> Iterator[Problem]:
    tracks = [track := test.track]
    if setup.estimates_size:  # at the greatest size that an estimate of ρ can give
        most = min(setup.stage_one * test.count_per_size, 0.999 * track.counts[1])
        tracks.append(track.observed(np.append(most, track.counts[1:])))
    if any(one.bounds.upper[-1] == np.inf for one in tracks):
        yield Problem(("trial", "efficacy"), "all of alpha is spent before the last look")


def spends_beta(spec: StallardSpec) -> bool:
    futility = spec.trial.futility
    return spec.parameters.n is None or bool(futility and futility.family)


def _endpoint(setup: Setup) -> Iterator[Problem]:
    trial = setup.trial
    yield from margin_problems(setup.endpoint)
    if trial.endpoint == "survival":
        if trial.accrual is None or trial.accrual.patients is None:
            message = (
                "a survival trial needs `accrual` with two of `rate`, `duration`, `max_patients`"
            )
            yield Problem(("trial", "accrual" if trial.accrual else "endpoint"), message)
    elif trial.delay and trial.accrual is None:
        yield Problem(
            ("trial", "delay"), "a delay needs a clock: give `accrual`, such as {rate: 20}"
        )
    elif setup.short_term and trial.short_term_delay > trial.delay:
        message = f"it cannot be longer than the long-term outcome's `delay`, {trial.delay:g}"
        yield Problem(("trial", "short_term_delay"), message)


def _sizing(spec: StallardSpec, setup: Setup) -> Iterator[Problem]:
    trial, timing, key = spec.trial, spec.parameters.timing, ("parameters", "timing")
    if spec.parameters.n is None:
        if timing is None:
            yield Problem(
                ("parameters",), "give `n`, or `timing` with `trial.beta` and `trial.sized_for`"
            )
            return
        if timing[-1] != 1:
            yield Problem(key, "the timing must end at 1, the full size")
        if trial.beta is None:
            yield Problem(key, "to find the sizes it needs `trial.beta`, the type II error")
        if not setup.is_integrable:
            yield Problem(
                key,
                "sizes follow from beta only where the power can be integrated, as with `test: "
                "maximum`. Give `n`, and calibrate it under a constraint on `power`",
            )
    if spends_beta(spec) and trial.sized_for is None:
        message = "`beta` needs `sized_for`, the name of the scenario in which it is spent"
        yield Problem(key if spec.parameters.n is None else ("trial", "futility"), message)
    elif spends_beta(spec) and not setup.has_benefit(spec.scenarios[trial.sized_for or ""]):
        yield Problem(("trial", "sized_for"), "expected a scenario in which an arm beats control")


def _selection(trial: Trial) -> Iterator[Problem]:
    key = ("trial", "selection")
    if (trial.selection.best or 0) > len(trial.names):
        yield Problem((*key, "best"), f"there are only {len(trial.names)} arms to select from")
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
            "it counts every patient of an arm whose short-term outcome the selection reads",
        )
    elif setup.trial.rho is None:
        yield Problem(
            key, "a short-term endpoint needs `trial.rho`, its correlation with the other"
        )


def _patients(setup: Setup) -> Iterator[Problem]:
    key, sizes = ("parameters", "n"), [setup.n[0], setup.stage_one, *setup.n[1:]]
    ends = np.array([[setup.due(size, 0), size] for size in sizes])  # of the control and an arm
    least, gains = 2 if setup.estimates_variance else 1, np.diff(ends[1:], axis=0)
    # A stage in which the arms get nobody has no weight, and needs no patients.
    if ends[0].min() < least or (setup.combines and np.any(gains[gains[:, 1] > 0] < least)):
        yield Problem(
            key, f"each group, with the control, needs {least} or more patients per stage"
        )
    if ends.max() * (setup.arms + 1) > MAX_DRAWS:
        yield Problem(key, f"the largest group times the groups must not pass {MAX_DRAWS:,}")


def _boundaries(spec: StallardSpec, setup: Setup) -> Iterator[Problem]:
    trial = spec.trial
    waits = setup.defers_stage_one
    reason = (
        "in a combination test with a short-term endpoint, the stage 1 p-values need long-term "
        "outcomes that look 1 does not have; "
    )
    yield from trial.efficacy.problems(("trial", "efficacy"), setup.looks, trial.alpha)
    if waits and trial.efficacy.z and trial.efficacy.z[0] is not None:
        yield Problem(("trial", "efficacy", "z"), reason + "write null for that look")
    if trial.futility is None:
        return
    key = ("trial", "futility")
    has_alternative = any(map(setup.has_benefit, spec.scenarios.values()))
    yield from trial.futility.problems(
        key, setup.looks, trial.beta, setup.endpoint.scale, has_alternative
    )
    if trial.futility.conditional_power and trial.slots > 1:
        message = "one arm's conditional power is not that of a trial that keeps several; "
        yield Problem((*key, "conditional_power"), f"{message}give `z` or `{setup.endpoint.scale}`")
    if trial.futility.binding and (waits or setup.futility_off_statistic):
        reason = reason if waits else "the estimate is not the statistic of a combination test; "
        yield Problem((*key, "binding"), reason + "make the bounds non-binding")


def _events(setup: Setup) -> Iterator[Problem]:
    trial, patients = setup.trial, setup.enrolment.patients
    always = trial.selection.within is None and trial.selection.threshold is None
    going_on = trial.slots if always else 1
    events = setup.due(setup.n[-1], going_on) + setup.n[0] * (setup.arms - going_on)
    if not events <= patients <= MAX_PATIENTS:
        yield Problem(
            ("trial", "accrual"),
            f"the looks need {events} events over all arms, so accrual must bring from {events} "
            f"to {MAX_PATIENTS:,} patients, not {patients:.0f}",
        )


def _truth(setup: Setup, truth: Truth, key: Key) -> Iterator[Problem]:
    endpoint = setup.trial.endpoint
    for name in BY_ARM:
        values = getattr(truth, name)
        if values is not None and len(values) != setup.arms:
            yield Problem(
                (*key, name), f"{name} needs {setup.arms} values, one for each experimental arm"
            )
        elif values is not None and _EFFECT_KEYS.get(name, endpoint) != endpoint:
            yield Problem(
                (*key, name), f"{name} goes with `endpoint: {_EFFECT_KEYS[name]}`; give `theta`"
            )
    for name in BY_GROUP:
        yield from by_group_problems(getattr(truth, name), setup.arms, (*key, name))
    if endpoint == "binary" and truth.response_control is None:
        message = "a binary endpoint needs the control's response rate"
        yield Problem((*key, "response_control"), message)
    elif endpoint == "binary" and truth.theta and not all(0 < rate < 1 for rate in truth.rates):
        message = "each arm's rate, response_control + theta, must lie between 0 and 1"
        yield Problem((*key, "theta"), message)
    if endpoint == "survival" and not truth.has_law:
        message = "a survival endpoint needs the control's median survival, or `hazard_control`"
        yield Problem((*key, "median_control"), message)
    if endpoint == "survival" and np.any(np.abs(truth.theta or 0) > _LARGEST_THETA):
        message = f"theta is minus the log hazard ratio, and must lie within ±{_LARGEST_THETA}"
        yield Problem((*key, "theta"), message)


def notes(spec: StallardSpec, setup: Setup) -> Iterator[Problem]:
    trial = spec.trial
    yield from _idle(trial, ("trial",), setup)
    for name, truth in spec.scenarios.items():
        yield from _idle(truth, ("scenarios", name), setup)
    if trial.beta is not None and not spends_beta(spec):
        yield Problem(
            ("trial", "beta"),
            "has no effect without a futility family, or `timing` in place of `n`",
        )
    if trial.sized_for is not None and trial.sized_for not in spec.scenarios:
        yield Problem(("trial", "sized_for"), "has no effect: it names no scenario")
    if spec.parameters.n and spec.parameters.timing:
        yield Problem(("parameters", "timing"), "has no effect beside `n`")
    if trial.efficacy.z is not None and "alpha" in trial.model_fields_set:
        yield Problem(("trial", "alpha"), "has no effect on explicit bounds")
    if trial.accrual and trial.accrual.patients and not setup.endpoint.counts_events:
        yield Problem(("trial", "accrual"), "sets only the pace: the patients follow from `n`")
    hint = ": a benefit takes a negative `theta`" if setup.direction < 0 else ""
    endpoint = setup.endpoint
    for key, message in direction_notes(spec, setup.effects, endpoint.sign, endpoint.null_effect):
        yield Problem(key, message + hint)


def _idle(model: Trial | Truth, key: Key, setup: Setup) -> Iterator[Problem]:
    given = {name for name in model.model_fields_set if getattr(model, name) is not None}
    for endpoints, names in _ENDPOINT_KEYS.items():
        for name in [name for name in names if name in given]:
            if setup.trial.endpoint not in endpoints:
                yield Problem((*key, name), f"has no effect without `endpoint: {endpoints}`")
            elif name == "short_term_theta":
                yield Problem(
                    (*key, name),
                    "has no effect on the results: double regression uses the short-term outcome "
                    "only to estimate the long-term effect. To select on an early endpoint's own "
                    "effects, use `design: seamless`",
                )
            elif name in _SHORT_TERM_KEYS and setup.short_term is None:
                yield Problem((*key, name), "has no effect without `parameters.short_term`")
    if "dropout_hazard" in given and not (setup.endpoint.counts_events or setup.trial.delay):
        yield Problem(
            (*key, "dropout_hazard"), "has no effect without `trial.delay`; see `missing`"
        )
