"""Which metrics and limits are type I errors, and which of these limits a proof keeps."""

from typing import Any

from phase23.evaluation.remarks import is_a_size
from phase23.protocol.design import FAMILYWISE, AnyDesign
from phase23.protocol.goal import EXACT_TOLERANCE, Limit
from phase23.protocol.regions import landmarks, point_text


def error_metrics(design: AnyDesign, truth: Any) -> list[str]:
    """Those that are the familywise error in this scenario, the most usual name first.

    A design's level bounds them all, since it holds whether or not a non-binding rule is obeyed.
    """
    nulls, ignoring = design.true_nulls(truth), design.nonbinding_metrics()
    if not any(nulls):
        return []
    names = [FAMILYWISE, "reject"] if all(nulls) else [FAMILYWISE]
    names = [name for name in names if name in design.metrics()]
    return names + [ignoring[name] for name in names if name in ignoring]


def null_truths(design: AnyDesign, limit: Limit) -> dict[str, Any]:
    """By name, where a limit is one on the type I error: its scenario, or points of its region."""
    is_familywise = limit.upper and limit.metric.startswith(FAMILYWISE)
    if not (is_familywise or is_a_size(limit)):
        return {}
    name, found = limit.scenario, {}
    for point, truth in landmarks(design.spec.scenarios[name], design.spec.regions.get(name)):
        nulls = design.true_nulls(truth)
        if any(nulls) and (is_familywise or all(nulls)):
            found[f"{name} at {point_text(point)}" if point else name] = truth
    return found


def proven_level(design: AnyDesign, limit: Limit) -> float | None:
    """The design's level, if it has one and that keeps this upper limit."""
    control = design.error_control()
    level = control.level if control and limit.upper else None
    return level if level is not None and limit.excess(level) <= EXACT_TOLERANCE else None


def is_proven(design: AnyDesign, limit: Limit) -> bool:
    return proven_level(design, limit) is not None
