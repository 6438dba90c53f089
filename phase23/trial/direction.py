"""The note for a spec whose scenarios suggest that `benefit` points the wrong way."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from phase23.protocol.spec import AnySpec, Key, Problem
from phase23.stats.arrays import Floats
from phase23.trial.effects import ON_THE_MARGIN

_POWER = re.compile(r"(power|reject)(_\w+)?")


def direction_notes(
    spec: AnySpec,
    effects: Callable[[Any], Floats],
    sign: int,
    null_effect: float = 0,
    *,
    key: Key = ("trial", "benefit"),
    words: tuple[str, str] = ("higher", "lower"),
    two_sided: bool = False,
) -> Iterator[Problem]:
    """`effects` gives a truth's effects by arm, positive for a benefit.

    `words` are the values of the key for a `sign` of 1 and of -1. A `two_sided` test also rejects
    for harm, so a constraint may ask for that.
    """
    edge = min(null_effect, 0)  # in a non-inferiority trial, any effect within the margin will do

    @cache
    def side(scenario: str) -> int:
        """1 if some arm is better. Otherwise -1 if some arm is worse, and 0 if none is."""
        gains, rounding = effects(spec.scenarios[scenario]) - edge, ON_THE_MARGIN * abs(edge)
        return 1 if gains.max() > rounding else -int(gains.min() < -rounding)

    powered = [
        scenario
        for one in spec.constraints
        if one.min and _POWER.fullmatch(one.metric) and not two_sided
        for name in one.scenarios
        for scenario in spec.members(name)
    ]
    if harmed := next((name for name in powered if side(name) < 0), None):
        where = f"{harmed}, where a constraint asks for power,"
    elif all(side(name) < 1 for name in spec.scenarios) and any(map(side, spec.scenarios)):
        where = "any scenario,"
    else:
        return
    taken, opposite = words[::sign]
    yield Problem(
        key,
        f"this is taken as `{taken}`, so no experimental arm is better than the "
        f"{'margin' if edge else 'control'} in {where} and some are worse. Write "
        f"`benefit: {opposite}` if that is meant, or else check the signs of the effects",
    )
