"""What a plan cannot ask of a statistic, or a level rest on, for want of independent increments."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from phase23.protocol.spec import Problem

if TYPE_CHECKING:
    from phase23.trial.testing.test import Test


def problems(test: "Test") -> Iterator[Problem]:
    """Keys are within the test's own."""
    earlier = np.flatnonzero(np.isfinite(test.settled())).tolist()
    if len(tested := [*earlier, *test.tested]) > 1 and (why := _why_not(test, tested)):
        yield Problem(
            ("efficacy",),
            f"{why}, so bounds for several looks would not keep their level. Test it once, with "
            f"`efficacy: {{family: final}}`, or {_way_out(test)}",
        )
    elif futility := test.target.futility:
        looks = [look for look in range(test.tested[-1]) if futility.has_bound(look)]
        is_solved = futility.binding or futility.family or futility.conditional_power
        if is_solved and (why := _why_not(test, [*looks, test.tested[-1]])):
            yield Problem(
                ("futility",),
                f"{why}. Give a bound on `z` or on the estimate that does not bind, or "
                f"{_way_out(test)}",
            )
        elif (
            futility.binding and futility.effects and not test.endpoint.statistic.tests_its_estimate
        ):
            message = "the test is not one of this estimate, and so cannot count on a bound for it"
            yield Problem(("futility", "binding"), f"{message}. Use `binding: false`")
        elif futility.assuming == "alternative" and test.growth:
            message = "this statistic takes conditional power as a bound only on its current trend"
            yield Problem(
                ("futility", "assuming"), f"{message}. Leave this key out, or use `require`"
            )


def gaps(test: "Test") -> Iterator[str]:
    statistic = test.endpoint.statistic
    if statistic.falls_back_when and not all(map(test.is_steady, test.tested)):
        yield (
            f"Too few patients are expected to reach the horizon of {test.endpoint.name} at a test "
            "or in a stage of it. That is then a test of the difference up to an earlier time."
        )


def _why_not(test: "Test", looks: list[int]) -> str | None:
    unsteady = next((look for look in looks if not test.is_steady(look)), None)
    if unsteady is None:
        return None
    statistic, why = test.endpoint.statistic, "has no independent increments"
    if statistic.falls_back_when:
        name = test.plan.looks[unsteady].name
        why += f" while its horizon falls back, as it is likely to at look `{name}`"
    return f"`{statistic.name}` {why}"


def _way_out(test: "Test") -> str:
    if test.endpoint.statistic.falls_back_when:
        return "choose a shorter horizon or a later look"
    return "choose another `statistic`"
