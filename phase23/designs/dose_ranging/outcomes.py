"""From recorded trials and the cutoffs to the metrics."""

from collections.abc import Collection

import numpy as np

from phase23.designs.dose_ranging.plan import RangingPlan
from phase23.designs.dose_ranging.scenario import true_effects, true_target
from phase23.designs.dose_ranging.spec import Truth
from phase23.protocol.design import Given, Outcomes, Records
from phase23.stats.arrays import Bools, Ints
from phase23.trial.metrics import numbered

NONBINDING = {name: f"{name}_nonbinding" for name in ("reject", "familywise_error")}

GLOSSARY = {
    "reject": "The confirmatory stage finds the chosen dose better than placebo.",
    "power": "The chosen dose is confirmed, and is truly better than placebo.",
    "familywise_error": "The chosen dose is confirmed, but is truly no better than placebo.",
    "reject_nonbinding": "`reject`, if no look ever stops the trial for futility.",
    "familywise_error_nonbinding": "`familywise_error`, if no look ever stops it for futility.",
    "go": "The trial moves to the confirmatory stage.",
    "early_go": "The trial moves to the confirmatory stage before the last look of dose ranging.",
    "early_stop": "The trial stops for futility, and has no confirmatory stage.",
    "correct": "The true target dose goes on to the confirmatory stage.",
    "near": "A dose near the true target goes on; 0 where no dose beats placebo.",
    "chosen_dose": "The dose that goes on, in the trials in which one does.",
    "effect_share": "The true effect of the dose that goes on, as a share of the largest.",
    "patients": "Patients enrolled in both stages.",
    "patients_ranging": "Patients enrolled in dose ranging.",
    "select_N": "Active dose N, counted from the lowest, goes on.",
    "patients_placebo": "Patients on placebo in dose ranging.",
    "patients_N": "Patients on active dose N in dose ranging.",
    "uninformed": "Dose ranging ended with too few outcomes to fit the model, and the trial "
    "stopped. Raise `max_patients`.",
}
_OVERALL = (
    *("reject", "power", "familywise_error", *NONBINDING.values()),
    *("go", "early_go", "early_stop", "correct", "near", "chosen_dose", "effect_share"),
    *("patients", "patients_ranging", "duration", "uninformed"),
)


def metrics(plan: RangingPlan) -> list[str]:
    active = range(1, plan.groups)
    selected = [f"select_{level}" for level in active]
    return [*_OVERALL, *selected, "patients_placebo", *(f"patients_{level}" for level in active)]


def ends(plan: RangingPlan, records: Records) -> tuple[Ints, Bools, Ints]:
    """The look that ends dose ranging, whether it moves on, and the look if futility is ignored."""
    stops, moves = plan.stops_and_moves(
        plan.sizes, records["predictive_power"], records["certainty"]
    )
    last = np.argmax(stops | moves, axis=1)
    moved = moves[np.arange(len(last)), last]
    moves[:, -1] = True
    return last, moved, np.argmax(moves, axis=1)


def outcomes(
    plan: RangingPlan, records: Records, truth: Truth, wanted: Collection[str] | None = None
) -> Outcomes:
    """The metrics by dose are left out if none of them is `wanted`."""
    last, moved, last_ignoring = ends(plan, records)
    trials, effects = np.arange(len(last)), true_effects(plan, truth)
    chosen, works = records["chosen"][trials, last].astype(np.int64), effects > 0
    reject = moved & records["confirmed"][trials, last]
    reject_ignoring = records["confirmed"][trials, last_ignoring]
    works_ignoring = works[records["chosen"][trials, last_ignoring]]
    target = true_target(plan, truth)
    has_target = moved & (target is not None)
    distance, ranging = np.abs(chosen - (target or 0)), plan.sizes[last]
    found: Outcomes = {
        "reject": reject,
        "power": reject & works[chosen],
        "familywise_error": reject & ~works[chosen],
        "reject_nonbinding": reject_ignoring,
        "familywise_error_nonbinding": reject_ignoring & ~works_ignoring,
        "go": moved,
        "early_go": moved & (last < len(plan.sizes) - 1),
        "early_stop": ~moved,
        "correct": has_target & (distance == 0),
        "near": has_target & (distance <= plan.trial.within),
        "chosen_dose": Given(np.array(plan.trial.doses, float)[chosen], moved),
        "effect_share": Given(effects[chosen] / (effects.max() or 1), has_target),
        "patients": ranging + moved * 2 * plan.parameters.confirmatory_patients,
        "patients_ranging": ranging,
        "duration": np.where(moved, records["end"][trials, last], records["date"][trials, last]),
        "uninformed": np.isnan(records["predictive_power"][trials, last]),
    }
    if wanted is None or not found.keys() >= set(wanted):
        placebo, *active = records["given"][trials, last].T.astype(np.int64)
        found |= numbered("select", moved & (chosen == np.arange(1, plan.groups)[:, None]))
        found |= {"patients_placebo": placebo, **numbered("patients", np.array(active))}
    return found
