"""Simon's design in words and figures."""

import numpy as np

from phase23.designs.simon.enumeration import TwoStage, reject_probability, stop_probability
from phase23.protocol.exhibits import Figure, Line

CAVEATS = (
    "The type I error assumes that the futility rule is obeyed, and that the response rate "
    "without the treatment is known: there is no control arm.",
)


def rules(design: TwoStage) -> list[str]:
    n1, r1, n, r = design
    return [
        f"Stage 1 treats {n1} patients. The trial stops for futility if at most {r1} respond.",
        f"Otherwise it treats {n - n1} more. The result is positive if at least {r + 1} of "
        f"all {n} respond.",
    ]


def decision_figure(design: TwoStage) -> Figure:
    rates = np.linspace(0, 1, 201)
    chances = {"Positive result": reject_probability, "Stop after stage 1": stop_probability}
    lines = [
        Line(rates, [chance(design, rate) for rate in rates], label)
        for label, chance in chances.items()
    ]
    title, caption = "Decisions by the response rate", "Exact binomial sums."
    return Figure(title, "True response rate", "Probability", lines, caption, (0, 1), (0, 1))
