"""The checks of a spec that span its keys."""

from collections.abc import Iterator

import numpy as np

from phase23.designs.allocation.plan import look_flags
from phase23.designs.allocation.spec import AllocationSpec, Priors
from phase23.protocol.spec import Problem
from phase23.trial.binary import look_problems, look_sizes
from phase23.trial.binary_outcomes import loss_notes, loss_problems

_PERIOD_PER_GROUP = 2  # patients, for each arm and the control


def problems(spec: AllocationSpec) -> Iterator[Problem]:
    trial, parameters = spec.trial, spec.parameters
    yield from look_problems(trial.looks, parameters.max_patients)
    if trial.joins is not None:
        if len(trial.joins) != trial.arm_count:
            yield Problem(
                ("trial", "joins"), f"expected one item for each of {trial.arm_count} arms"
            )
        elif min(trial.joins) > 0:
            yield Problem(("trial", "joins"), "at least one arm must open at 0")
        elif max(trial.joins) >= parameters.max_patients:
            yield Problem(("trial", "joins"), "each arm must open before `max_patients`")
    if trial.burn_in >= parameters.max_patients:
        yield Problem(("trial", "burn_in"), "it must be less than `max_patients`")
    if (parameters.futility or 0) > (parameters.efficacy or 1):
        yield Problem(("parameters", "futility"), "it must not lie above `efficacy`")
    if trial.comparison == "stratified":
        yield from _short_periods(spec)
    yield from loss_problems(spec.scenarios, trial.arm_count)
    for name, truth in spec.scenarios.items():
        if isinstance(truth.response, list) and len(truth.response) != trial.arm_count:
            message = f"expected one rate, or one for each of the {trial.arm_count} arms"
            yield Problem(("scenarios", name, "response"), message)


def _short_periods(spec: AllocationSpec) -> Iterator[Problem]:
    """A period counts for an arm only if it has patients on both that arm and the control."""
    size, least = spec.parameters.max_patients, _PERIOD_PER_GROUP * (spec.trial.arm_count + 1)
    periods = np.diff([0, *look_sizes(spec.trial.looks, size), size])
    if periods[periods < least].sum() > size / 2:
        yield Problem(
            ("trial", "comparison"),
            "patients are compared within the periods between looks, and these are too short for "
            f"that. Space `trial.looks` at least {least} patients apart; with "
            f"{{every: {5 * least}}}, little power is lost",
        )


def notes(spec: AllocationSpec) -> Iterator[Problem]:
    trial, parameters = spec.trial, spec.parameters
    if not look_flags(spec).any():
        yield Problem(("trial", "looks"), "with no interim look, the trial never adapts")
    if trial.controls == "all" and not any(trial.joins or ()):
        yield Problem(("trial", "controls"), "has no effect, since no arm joins later")
    elif trial.controls == "all" and trial.comparison == "stratified":
        yield Problem(("trial", "controls"), "has no effect, since periods hold concurrent ones")
    if trial.comparison == "stratified" and trial.priors != Priors():
        yield Problem(("trial", "priors"), "have no effect on a stratified comparison")
    if trial.after_graduation == "stop" and parameters.efficacy is None:
        yield Problem(("trial", "after_graduation"), "has no effect without `efficacy`")
    yield from loss_notes(spec.scenarios, trial.delay)
