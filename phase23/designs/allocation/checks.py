"""The checks of a spec that span its keys."""

from collections.abc import Iterator

from phase23.designs.allocation.plan import look_flags
from phase23.designs.allocation.spec import AllocationSpec
from phase23.protocol.spec import Problem
from phase23.trial.binary import look_problems
from phase23.trial.binary_outcomes import loss_notes, loss_problems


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
    yield from loss_problems(spec.scenarios, trial.arm_count)
    for name, truth in spec.scenarios.items():
        if isinstance(truth.response, list) and len(truth.response) != trial.arm_count:
            message = f"expected one rate, or one for each of the {trial.arm_count} arms"
            yield Problem(("scenarios", name, "response"), message)


def notes(spec: AllocationSpec) -> Iterator[Problem]:
    trial, parameters = spec.trial, spec.parameters
    if not look_flags(spec).any():
        yield Problem(("trial", "looks"), "with no interim look, the trial never adapts")
    if trial.controls == "all" and not any(trial.joins or ()):
        yield Problem(("trial", "controls"), "has no effect, since no arm joins later")
    if trial.after_graduation == "stop" and parameters.efficacy is None:
        yield Problem(("trial", "after_graduation"), "has no effect without `efficacy`")
    yield from loss_notes(spec.scenarios, trial.delay)
