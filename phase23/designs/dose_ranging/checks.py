"""Errors and notes that span the keys of a dose-ranging spec."""

from collections.abc import Iterator
from itertools import pairwise

from phase23.designs.dose_ranging.plan import MIN_DF, RangingPlan
from phase23.designs.dose_ranging.scenario import true_effects
from phase23.designs.dose_ranging.spec import DoseRangingSpec, Trial, Truth
from phase23.protocol.fields import MAX_LOOKS
from phase23.protocol.spec import Key, Problem
from phase23.stats.accrual import enrolled_by, time_to_enrol
from phase23.trial.binary import look_problems
from phase23.trial.direction import direction_notes
from phase23.trial.dropout import by_group_problems

# The keys that each curve needs. A scenario's other curve keys are not read.
_SHAPE_KEYS = {"emax": ("ed50",), "sigmoid": ("ed50", "hill"), "umbrella": ("peak",)}
_MEANING = {
    "ed50": "the dose with half of the full effect",
    "hill": "the exponent that sets its steepness",
    "peak": "the dose with the largest effect",
}


def problems(spec: DoseRangingSpec, plan: RangingPlan) -> Iterator[Problem]:
    trial, parameters = spec.trial, spec.parameters
    yield from look_problems(trial.looks, parameters.max_patients)
    if len(plan.sizes) > MAX_LOOKS:
        message = f"this makes {len(plan.sizes)} looks, and the limit is {MAX_LOOKS}"
        yield Problem(("trial", "looks"), message)
    if trial.readings and trial.readings[-1] >= trial.delay:
        message = f"each reading must come before the outcome, whose `delay` is {trial.delay:g}"
        yield Problem(("trial", "readings"), message)
    sizes: dict[Key, int | None] = {("parameters", "max_patients"): parameters.max_patients}
    for name, comparator in spec.comparators.items():
        sizes["comparators", name, "patients"] = comparator.patients
    for key, size in sizes.items():
        if size is not None and size < plan.groups + MIN_DF:
            least = plan.groups + MIN_DF
            yield Problem(key, f"the model of {plan.groups} doses needs at least {least} patients")
    if parameters.min_patients > parameters.max_patients:
        yield Problem(("parameters", "min_patients"), "it must not lie above `max_patients`")
    if parameters.go is not None and parameters.futility > parameters.go:
        yield Problem(("parameters", "futility"), "it must not lie above `go`")
    for name, truth in spec.scenarios.items():
        yield from _curve_problems(trial, truth, ("scenarios", name))
        yield from _patient_problems(trial, truth, ("scenarios", name))


def _curve_problems(trial: Trial, truth: Truth, key: Key) -> Iterator[Problem]:
    active = len(trial.doses) - 1
    if isinstance(truth.effect, list):
        if len(truth.effect) != active:
            yield Problem(
                (*key, "effect"),
                f"expected a list of {active}, not of {len(truth.effect)}: one difference from "
                "placebo for each active dose",
            )
        elif truth.curve:
            message = "give a `curve` with one `effect`, or a list of effects with `curve: null`"
            yield Problem((*key, "curve"), message)
    elif truth.effect and truth.curve is None:
        message = "give a `curve` (linear, emax, sigmoid or umbrella), or an effect for each dose"
        yield Problem((*key, "effect"), message)
    elif truth.effect:
        for name in _SHAPE_KEYS.get(truth.curve or "", ()):
            if getattr(truth, name) is None:
                yield Problem((*key, "curve"), f"this curve needs `{name}`, {_MEANING[name]}")


def _patient_problems(trial: Trial, truth: Truth, key: Key) -> Iterator[Problem]:
    readings = len(trial.readings)
    if truth.sigma is None and trial.sigma is None:
        yield Problem(key, "give `sigma`, the outcome's standard deviation, here or under `truth`")
    if readings and truth.correlation is None:
        message = "give the readings' `correlation` with the outcome, here or under `truth`"
        yield Problem(key, message)
    for name in ("correlation", "early_effect"):
        listed = getattr(truth, name)
        if readings and isinstance(listed, list) and len(listed) != readings:
            message = f"expected one number, or a list of {readings}: one for each reading"
            yield Problem((*key, name), message)
    listed = truth.correlation if isinstance(truth.correlation, list) else []
    if any(earlier > 0 and earlier >= later for earlier, later in pairwise(listed)):
        message = "the correlations must increase, as the readings come nearer to the outcome"
        yield Problem((*key, "correlation"), message)
    for name in ("dropout_hazard", "missing"):
        yield from by_group_problems(getattr(truth, name), len(trial.doses) - 1, (*key, name))


def notes(spec: DoseRangingSpec, plan: RangingPlan) -> Iterator[Problem]:
    trial, parameters = spec.trial, spec.parameters
    accrual = trial.accrual.process()
    dates = time_to_enrol(accrual, plan.sizes.astype(float))
    outcomes = enrolled_by(accrual, (dates - trial.delay).clip(min=0))
    if not (outcomes[:-1] >= plan.groups + MIN_DF).any():
        yield Problem(
            ("trial", "looks"),
            f"no interim look is expected to have the {plan.groups + MIN_DF} outcomes that the "
            "model needs, so the trial hardly adapts",
        )
    if parameters.certainty and parameters.go is None:
        yield Problem(("parameters", "certainty"), "has no effect without `go`")
    elif parameters.certainty and 2 * trial.within + 1 >= plan.groups - 1:
        message = "the middle dose is then always near the target, whatever the data; try less"
        yield Problem(("trial", "within"), message)
    for name, truth in spec.scenarios.items():
        yield from _truth_notes(trial, truth, ("scenarios", name))
    yield from direction_notes(spec, lambda truth: true_effects(plan, truth), plan.sign)


def _truth_notes(trial: Trial, truth: Truth, key: Key) -> Iterator[Problem]:
    if truth.curve == "flat" and truth.effect:
        yield Problem((*key, "effect"), "has no effect on a flat curve")
    if truth.curve == "emax" and truth.hill not in (None, 1):
        yield Problem((*key, "hill"), "has no effect on an Emax curve; `curve: sigmoid` reads it")
    if truth.curve == "umbrella" and (truth.peak or 0) > trial.doses[-1]:
        yield Problem((*key, "peak"), "lies above the top dose, so no dose has the whole `effect`")
    for name in ("correlation", "early_effect"):
        if not trial.readings and getattr(truth, name) is not None:
            yield Problem((*key, name), "has no effect without `trial.readings`")
    if not trial.delay and truth.dropout_hazard:
        yield Problem((*key, "dropout_hazard"), "has no effect without `trial.delay`")
