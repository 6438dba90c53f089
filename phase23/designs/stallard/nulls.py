"""The configurations that favour the rejection of an arm's null hypothesis."""

import math

import numpy as np

from phase23.designs.stallard.setup import Setup
from phase23.designs.stallard.spec import Truth
from phase23.stats.arrays import Floats
from phase23.trial.dropout import by_group

_LARGE_HAZARD_RATIO = 2.5


def partial_nulls(setup: Setup, truth: Truth, planned: Truth) -> dict[str, Truth]:
    """Arms that work spare the others the closed test's adjustment, if they leave them a place.

    A large effect can end the trial early or crowd the others out, so the planned one is tried too.
    """
    null = setup.endpoint.null_effect
    sizes = {"a large effect": _large_effect(setup, truth)}
    if null < (effect := float(setup.effects(planned).max())) < sizes["a large effect"]:
        sizes["the planned effect"] = effect
    found = {"every null hypothesis just true": np.full(setup.arms, null)}
    places = setup.trial.slots
    for working in sorted({1, places - 1}) if places > 1 else ():
        for size, effect in sizes.items():
            name = f"{working} of the arms with {size}, and the other null hypotheses just true"
            found[name] = np.where(np.arange(setup.arms) < working, effect, null)
    return {
        name: _with_effects(setup, truth, effects)
        for name, effects in found.items()
        if _is_possible(setup, truth, effects)
    }


def _large_effect(setup: Setup, truth: Truth) -> float:
    endpoint, null = setup.endpoint, setup.endpoint.null_effect
    if endpoint.counts_events:
        return null + math.log(_LARGE_HAZARD_RATIO)
    if endpoint.kind == "normal":
        return null + setup.true_sigma(truth)
    on_the_edge = (truth.response_control or 0) + endpoint.sign * null
    room = 1 - on_the_edge if endpoint.sign > 0 else on_the_edge
    return null + 0.75 * room


def _is_possible(setup: Setup, truth: Truth, effects: Floats) -> bool:
    """A margin can lie beyond the rates of 0 and 1."""
    rates = (truth.response_control or 0) + setup.endpoint.sign * effects
    return setup.trial.endpoint != "binary" or bool(np.all((rates > 0) & (rates < 1)))


def _with_effects(setup: Setup, truth: Truth, effects: Floats) -> Truth:
    changes = {"theta": (setup.direction * effects + 0.0).tolist()}
    # On a margin, hazards are proportional only if nobody is cured.
    cure = 0.0 if setup.endpoint.null_effect else float(by_group(truth.cure, setup.arms)[0])
    return truth.model_copy(update={"response": None, "hazard_ratio": None, "cure": cure} | changes)
