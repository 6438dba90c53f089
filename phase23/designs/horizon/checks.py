"""The checks of a spec that span its keys."""

from collections.abc import Iterator

from phase23.designs.horizon.spec import HorizonSpec
from phase23.protocol.spec import Problem
from phase23.trial.binary import prior_notes


def problems(spec: HorizonSpec) -> Iterator[Problem]:
    size, horizon = sum(spec.parameters.sizes), spec.trial.horizon
    if size > horizon:
        yield Problem(("parameters",), f"n1 + n2 is {size}, more than the horizon of {horizon}")


def notes(spec: HorizonSpec) -> Iterator[Problem]:
    for arm, prior in enumerate(spec.trial.arm_priors()):
        yield from prior_notes(prior, ("trial", "priors", arm))
