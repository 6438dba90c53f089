"""Conditional and predictive power: a real trial's chance of a positive result at a later look."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Floats
from phase23.stats.sequential import Belief
from phase23.trial.interim.status import Status
from phase23.trial.testing.boundary import listed
from phase23.trial.testing.hypotheses import has_data
from phase23.trial.testing.test import Test


class Chance(NamedTuple):
    key: str
    label: str
    values: list[float | None]  # by hypothesis


def beliefs(test: Test) -> Iterator[tuple[str, str, Belief | None]]:
    endpoint = test.endpoint
    yield "conditional_power", "Conditional, at the estimate", None
    if (planned := test.alternative) is not None:
        label = f"Conditional, at {endpoint.scale_words} {planned:.4g}"
        belief = Belief(endpoint.effect_of(planned) - endpoint.null_effect)
        yield "conditional_power_alternative", label, belief
    null = "no effect" if endpoint.margin is None else "the margin"
    yield "conditional_power_null", f"Conditional, at {null}", Belief(0)
    yield "predictive_power", "Predictive, flat prior", Belief(0, 0)
    for name, prior in test.plan.priors.items():
        (mean, precision), slope = prior.belief(test.scale), abs(test.scale.slope)
        yield (
            f"predictive_power_{name}",
            f"Predictive, {name}",
            Belief(mean / slope, precision * slope**2),
        )


def chances(status: Status) -> list[Chance]:
    """On the first endpoint, of the hypotheses that go on; or would, were futility ignored."""
    test, state = status.plan.tests[0], status.held.ruled
    if status.decision == "phase2" and status.plan.branch:
        test, state = status.plan.branch.tests[0], status.held.states[1]
    elif not status.kept.any():
        state = status.now
    if (
        status.is_over
        or test.tested[-1] <= status.look
        or (test.is_adaptive and test.bounds[-1] == np.inf)
    ):
        return []
    shown = state.open_hypotheses & has_data(state, test.endpoint.name)
    is_raised = test is status.plan.tests[0] and bool(status.rejected[1:].any())

    def by_hypothesis(values: Floats) -> list[float | None]:
        return listed(np.where(shown, values, np.nan)[:, 0])

    return [
        Chance(key, label, by_hypothesis(test.chance_ahead(state, belief, is_raised)))
        for key, label, belief in beliefs(test)
    ]


def outlook_table(status: Status, found: list[Chance]) -> Iterator[Table]:
    shown = [
        index for index, value in enumerate(found[0].values if found else ()) if value is not None
    ]
    if shown:
        names = [status.trial.file.names[index] for index in shown]
        yield Table(
            "The chance of a positive result at a later look",
            ("Power", *(names if status.plan.hypotheses > 1 else ["Probability"])),
            [(one.label, *(one.values[index] for index in shown)) for one in found],
            (None, *[3] * len(shown)),
        )
