"""Calibrating drawn specs, and retesting those called met on trials that no verdict has seen."""

from typing import NamedTuple

import phase23
from phase23.inputs.search_problem import search_problem
from phase23.protocol.goal import limits_of
from phase23.running.evaluate import Evaluator
from phase23.running.runner import open_runner

FRESH_TRIALS = 200_000
TOLERANCE = 0.05


class Retest(NamedTuple):
    """The limit of a met design that fresh trials show to be the worst kept."""

    number: int
    what: str
    limit: float
    value: float
    excess: float  # over the limit, as a share of its error rate, or of the limit on a mean
    se: float  # of the excess

    @property
    def beyond(self):
        return self.excess > TOLERANCE

    def __str__(self):
        return (
            f"spec {self.number}, {self.what}: {self.value:.5g} against {self.limit:g}, "
            f"{self.excess:+.1%} (se {self.se:.1%})"
        )


def retest(settings, number, trials=FRESH_TRIALS):
    """None if the calibration is not met, or has no limit that trials can test."""
    spec = phase23.load_spec(settings.spec(number))
    result = phase23.calibrate(spec, comparators=False, jobs=1)
    if not result.met:
        return None
    design = search_problem(spec).valid_design(result.search.values)
    limits = limits_of(design.spec)
    names = dict.fromkeys((limit.scenario for limit in limits), "simulation")
    with open_runner(1) as runner:
        summaries = Evaluator(runner, design.spec, "retest").summaries(
            design, "design", names, "", dict.fromkeys(names, trials)
        )
    found = []
    for limit in limits:
        metric = design.nonbinding_metrics().get(limit.metric) if limit.upper else None
        metric, summary = metric or limit.metric, summaries[limit.scenario]
        estimate = summary.interval(metric)
        is_power = summary.is_rate(metric) and not limit.upper
        if scale := 1 - limit.value if is_power else abs(limit.value):
            excess, what = limit.excess(estimate.value) / scale, f"{metric} in {limit.scenario}"
            found.append(
                Retest(number, what, limit.value, estimate.value, excess, estimate.se / scale)
            )
    return max(found, key=lambda one: one.excess, default=None)
