"""The values that a calibration tries."""

from phase23.designs.escalation.plan import EscalationPlan
from phase23.designs.escalation.spec import MAX_SIZE, EscalationSpec
from phase23.protocol.goal import Range

DEFAULT_MAX_SIZE = 60  # patients that `patients: any` allows
MIN_STEPS = 5  # across a given range, for round values to be enough


def natural_range(spec: EscalationSpec, plan: EscalationPlan, name: str) -> Range | None:
    """Sizes come in whole cohorts. Other values are round, since each costs an enumeration."""
    searched = spec.searched()
    step, doses = 1 if "cohort" in searched else plan.policy.cohort, plan.policy.doses
    whole = {
        "patients": Range(step, min(max(DEFAULT_MAX_SIZE, 4 * step), MAX_SIZE), step),
        "enough": Range(step, max(DEFAULT_MAX_SIZE // 2, step), step),
        "cohort": Range(1, 6, 1),
        "start": Range(1, doses, 1),
        "followed": Range(0, 6, 1),
        "model.skeleton.dose": Range(1, doses, 1),
    }
    room = min(plan.target, 1 - plan.target)
    continuous = {
        "stop.probability": Range(0.5, 0.99, 0.01),
        "boin.eliminate": Range(0.6, 0.99, 0.01),
        "model.prior_variance": Range(0.1, 4, 0.05),
        "model.skeleton.halfwidth": Range(0.05 * room, 0.6 * room, 0.005),
    }
    if name not in continuous:
        return whole.get(name)
    usual, given = continuous[name], searched.get(name)
    low, high = given if isinstance(given, tuple) else usual[:2]
    is_narrow = usual.step is not None and high - low < MIN_STEPS * usual.step
    return usual._replace(step=None) if is_narrow else usual
