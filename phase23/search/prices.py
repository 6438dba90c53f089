"""What the limits cost: the gain from a laxer one, and what must give where they conflict."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from phase23.protocol.goal import Goal, Limit
from phase23.results.result import Conflict, Price
from phase23.search.aim import Target

RATE_SHARE = 0.1  # of an error rate, by which its limit is relaxed
MEAN_SHARE = 0.02  # of any other limit
NEGLIGIBLE = 1e-3  # a change, as a share of the objective, that is within the search's own error
MOST_CONFLICTS = 6  # limits for which a search is repeated


class Relaxation(NamedTuple):
    """A limit of the spec, in all the scenarios that have it."""

    stated: list[Limit]
    amount: float
    by_limit: list[float]  # the amount, or 0, for each limit of the goal

    @property
    def scenarios(self) -> list[str]:
        return [one.scenario for one in self.stated]


def relaxations(goal: Goal) -> Iterator[Relaxation]:
    stated = [goal.origins.get(one, one) for one in goal.limits]
    for limit in dict.fromkeys(one._replace(scenario="") for one in stated):
        among = [one._replace(scenario="") == limit for one in stated]
        value = limit.value
        amount = RATE_SHARE * min(value, 1 - value) if 0 < value < 1 else MEAN_SHARE * abs(value)
        own = dict.fromkeys(one for one, is_own in zip(stated, among, strict=True) if is_own)
        if amount:
            yield Relaxation(list(own), amount, [amount if is_own else 0 for is_own in among])


def priced(goal: Goal, objective: float, gain_of: Callable[[Relaxation], float]) -> list[Price]:
    gains = ((one, gain_of(one)) for one in relaxations(goal))
    return [
        Price(
            metric=one.stated[0].metric,
            scenarios=one.scenarios,
            limit=one.stated[0].value,
            relaxed=round(one.stated[0].drawn_in(-one.amount).value, 12),
            change=gain if goal.maximize else -gain,
        )
        for one, gain in gains
        if gain > NEGLIGIBLE * abs(objective)
    ]


def prices_by_model(target: Target) -> list[Price]:
    """With every value taken as continuous. A design on a tooth may keep limits that the
    quadratic does not, and so those are first relaxed until it does."""
    best = target.solve({})
    if not best.is_feasible:
        target = replace(target, allowance=1.01 * best.shortfall)
        best = target.solve({})

    def gain(relaxation: Relaxation) -> float:
        laxer = target.relaxed(relaxation.by_limit).solve({}, start=best.offsets)
        return target.rows.sense * (best.objective - laxer.objective)

    return priced(target.goal, best.objective, gain)


def conflicts(
    goal: Goal, gravity: Callable[[Limit], float], optimum_of: Callable[[Goal, str], float | None]
) -> list[Conflict]:
    """Each limit in turn becomes the objective, in its worst scenario, and the others must hold.

    `gravity` is by how much the nearest design passes a limit.
    """
    found = []
    for index, relaxation in enumerate(list(relaxations(goal))[:MOST_CONFLICTS]):
        pairs = list(zip(goal.limits, relaxation.by_limit, strict=True))
        worst = max((one for one, amount in pairs if amount), key=gravity)
        others: Sequence[Limit] = [one for one, amount in pairs if not amount]
        aim = {"metric": worst.metric, "weights": {worst.scenario: 1}, "maximize": not worst.upper}
        best = optimum_of(replace(goal, limits=others, **aim), f"conflict {index}")  # type: ignore[arg-type]
        if gravity(worst) > 0 if best is None else worst.excess(best) > 0:
            limit = relaxation.stated[0]
            found.append(
                Conflict(
                    metric=limit.metric,
                    scenarios=relaxation.scenarios,
                    limit=limit.value,
                    attainable=best,
                )
            )
    return found
