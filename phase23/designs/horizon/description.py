"""A horizon design in words and figures."""

import numpy as np

from phase23.designs.horizon import utility
from phase23.designs.horizon.spec import MAX_ARM, HorizonSpec
from phase23.protocol.exhibits import Figure, Line, Points

CAVEATS = (
    "The design tests no hypothesis and controls no error rate.",
    "All outcomes of the trial are taken to be known before the first patient after it is treated, "
    "and the response rates to stay the same over the horizon.",
)


def rules(spec: HorizonSpec) -> list[str]:
    horizon, (n1, n2) = spec.trial.horizon, spec.parameters.sizes
    first, second = spec.trial.arm_priors()
    return [
        f"Of a horizon of {horizon:,} patients, the trial gives {n1} to arm 1 and {n2} to arm 2.",
        f"The prior for arm 1's response rate is {first}.",
        f"The prior for arm 2's response rate is {second}.",
        f"The other {horizon - n1 - n2:,} patients get the arm with the higher posterior mean, "
        "and arm 1 in a tie.",
    ]


def size_figure(spec: HorizonSpec) -> Figure:
    horizon, priors, chosen = spec.trial.horizon, spec.trial.distributions(), spec.parameters.sizes

    def success_rate(sizes: utility.Sizes) -> float:
        arms = list(map(utility.arm_results, priors, sizes))
        return utility.expected_successes(arms, sizes, horizon) / horizon

    total = sum(chosen)
    share = chosen[0] / total if total else 0.5
    largest = min(max(4 * total, 20), horizon, max(total, MAX_ARM))
    totals = np.unique(np.linspace(0, largest, 81).round().astype(int))
    firsts = (share * totals).round().astype(int)
    rates = [success_rate((n1, size - n1)) for n1, size in zip(firsts, totals, strict=True)]
    marks = (
        Line(totals, rates, "Other sizes"),
        Points([total], [success_rate(chosen)], "This design"),
    )
    caption = "Averaged over the priors, with the arms kept in this design's proportion."
    title = "Responders over the horizon, by the size of the trial"
    return Figure(title, "Patients in the trial", "Expected share of responders", marks, caption)
