"""A calibration's goal, put to the exact search."""

import math

from phase23.designs.simon.enumeration import Demand, Side, Task, TwoStage, best_designs
from phase23.designs.simon.spec import MOST_PATIENTS, SimonSpec
from phase23.protocol.goal import Goal
from phase23.protocol.spec import LEAST_FAVORABLE


def best_first(spec: SimonSpec, goal: Goal) -> list[TwoStage]:
    """Empty if no design meets the limits, or the goal is not one of size for a given power."""
    rates = {name: truth.response for name, truth in spec.scenarios.items()}
    nulls, alternatives, sides = [], [], []
    for metric, scenario, value, upper in goal.limits:
        if metric == "reject" and upper:
            nulls.append(Demand(rates[scenario], value))
        elif metric == "reject":
            alternatives.append(Demand(rates[scenario], 1 - value))
        elif metric in ("patients", "early_stop"):
            sides.append(Side(rates[scenario], metric == "patients", value, upper))
    if goal.maximize or goal.metric not in ("patients", "max_patients") or not alternatives:
        return []
    rates[LEAST_FAVORABLE] = min(demand.rate for demand in alternatives)
    weights = [(rates[scenario], weight) for scenario, weight in goal.weights.items()]
    ranges = [goal.ranges.get(name, (value, value)) for name, value in spec.parameters]
    low = TwoStage(*(math.ceil(extent[0]) for extent in ranges))
    high = TwoStage(*(min(math.floor(extent[1]), MOST_PATIENTS) for extent in ranges))
    minimax = goal.metric == "max_patients"
    return best_designs(Task(nulls, alternatives, weights, low, high, minimax, sides))
