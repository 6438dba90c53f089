"""The hypotheses of a dose-ranging design: one for each active dose, of which it tests one."""

from phase23.designs.dose_ranging.plan import RangingPlan
from phase23.designs.dose_ranging.scenario import true_effects, true_target
from phase23.designs.dose_ranging.spec import DoseRangingSpec, Truth
from phase23.protocol.design import ErrorControl


def may_understate_sigma(spec: DoseRangingSpec) -> bool:
    """Whether a scenario or a region can have a larger σ than the Z test takes as known."""
    known = spec.trial.sigma
    if known is None:
        return False
    in_a_region = any("sigma" in region for region in spec.regions.values())
    return in_a_region or any((truth.sigma or known) > known for truth in spec.scenarios.values())


def error_control(spec: DoseRangingSpec) -> ErrorControl:
    known = spec.trial.sigma
    if may_understate_sigma(spec):
        reason = (
            f"The Z test takes the standard deviation to be {known:g}, and a scenario or region "
            "gives it another value."
        )
        return ErrorControl("simulation", None, reason)
    test = "t test" if known is None else f"Z test with a standard deviation of at most {known:g}"
    reason = (
        f"One dose is tested, on new patients alone, by a {test}, which is exact for normal "
        "outcomes. Neither dose ranging nor the futility rule can raise its level."
    )
    return ErrorControl("theorem", spec.trial.alpha, reason)


def true_nulls(plan: RangingPlan, truth: Truth) -> tuple[bool, ...]:
    return tuple((true_effects(plan, truth)[1:] <= 0).tolist())


def partial_nulls(plan: RangingPlan, truth: Truth) -> dict[str, Truth]:
    """With futility ignored some dose is always tested, so a flat curve is the least favourable."""
    if not true_effects(plan, truth).any():
        return {}
    return {"no dose has an effect": truth.model_copy(update={"curve": "flat", "effect": 0.0})}


def regime(plan: RangingPlan, truth: Truth) -> tuple[tuple[bool, ...], int | None]:
    """`correct` and `near` jump where the target dose changes."""
    return true_nulls(plan, truth), true_target(plan, truth)
