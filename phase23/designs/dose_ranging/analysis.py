"""`analyze`: which stage a real trial is in, and what the rules of that stage say."""

from dataclasses import replace

import numpy as np

from phase23.designs.dose_ranging import findings
from phase23.designs.dose_ranging.history import RangingLook, RangingPatients
from phase23.designs.dose_ranging.plan import OUTCOME, RangingPlan
from phase23.errors import InputError
from phase23.protocol.data import TIME_TOLERANCE, AnalysisOptions, Finding, TrialData
from phase23.stats.arrays import Bools, Ints
from phase23.trial.patients import entry_order, real_patients
from phase23.trial.snapshot import Snapshot

_SAY_WHO = (
    "A column `stage`, with 1 for dose ranging and 2 for the confirmatory stage, says which "
    "patients are which; so does --expanded-at with the time of the move."
)


def analyze(plan: RangingPlan, data: TrialData, options: AnalysisOptions) -> Finding:
    order, confirms = entry_order(data), _confirmatory_patients(data, options)
    ranging = order[~confirms[order]]
    if not len(ranging):
        raise InputError(f"{data.source}: no patient is in dose ranging. Give the whole trial.")
    columns = {name: values[ranging] for name, values in data.columns.items()}
    history = RangingPatients(plan, data.arm[ranging].astype(np.int64), columns)
    if confirms.any() or options.expanded_at is not None:
        return _confirmatory_stage(history, data, order[confirms[order]], options)
    if options.selected is not None:
        raise InputError(f"--selected is for a trial in its confirmatory stage. {_SAY_WHO}")
    return _dose_ranging(history, data, bool(options.final))


def _confirmatory_patients(data: TrialData, options: AnalysisOptions) -> Bools:
    stage, entry = data.columns.get("stage"), data.columns.get("entry")
    confirms = np.zeros(len(data.arm), bool)
    if options.expanded_at is not None and entry is not None:
        confirms = entry > options.expanded_at * (1 + TIME_TOLERANCE)
        if data.at is not None and options.expanded_at > data.at:
            raise InputError("--expanded-at lies after --at. Leave it out for a look before then.")
    if stage is None:
        return confirms
    for patient in np.flatnonzero(~np.isin(stage, (1, 2)))[:1]:
        reason = "expected 1 for dose ranging, or 2 for the confirmatory stage."
        raise data.refuse(patient, "stage", f"{reason} --ignore stage does without the column.")
    if options.expanded_at is not None:
        for patient in np.flatnonzero(confirms != (stage == 2))[:1]:
            raise data.refuse(patient, "stage", "it contradicts --expanded-at. Give one of them.")
    if entry is not None and (stage == 1).any():
        for patient in np.flatnonzero((stage == 2) & (entry < entry[stage == 1].max()))[:1]:
            raise data.refuse(
                patient,
                "stage",
                "this patient entered before dose ranging had ended, and so cannot count in the "
                "confirmatory test: early readings may have driven the choice of dose.",
            )
    return stage == 2


def _present_time(plan: RangingPlan, data: TrialData) -> float:
    """That of the cut, or else the latest time that the data show to have passed."""
    entry = data.columns.get("entry")
    if entry is None or data.at is not None:
        return data.at or 0.0
    dates = [
        entry[~np.isnan(data.columns[endpoint.name])] + endpoint.delay
        for endpoint in plan.endpoints
        if endpoint.name in data.columns
    ]
    return float(np.concatenate([entry, *dates]).max())


def _pending(plan: RangingPlan, data: TrialData) -> Bools:
    """An outcome that is lacking although it has fallen due is missing, and not pending."""
    due = data.columns.get("entry", np.zeros(len(data.arm))) + plan.trial.delay
    is_ahead = due > _present_time(plan, data) * (1 + TIME_TOLERANCE)
    return np.isnan(data.columns[OUTCOME]) & is_ahead


def _dose_ranging(history: RangingPatients, data: TrialData, declared_last: bool) -> Finding:
    plan, count = history.plan, len(history)
    look = RangingLook(history, count, np.inf, _present_time(plan, data), declared_last)
    finding = findings.of_look(look, pending=int(_pending(plan, data).sum()))
    notes, warnings = list(finding.notes), list(finding.warnings)
    if count > plan.parameters.max_patients:
        warnings.append(
            f"All {count} patients are taken to be in dose ranging, which was to end at "
            f"{plan.parameters.max_patients}. {_SAY_WHO}"
        )
    elif count not in plan.sizes or (declared_last and count != plan.sizes[-1]):
        warnings.append(
            f"The design has no {'last ' * declared_last}look at {count} patients, so its "
            "simulated power does not describe a decision taken now. The confirmatory test stays "
            "valid."
        )
    if absent := [one.name for one in plan.endpoints if one.name not in data.columns]:
        warnings.append(
            f"The file has no column {', '.join(absent)}, so those readings stand in for no "
            f"outcome. --column {absent[0]}=HEADER names one."
        )
    if not history.is_dated:
        notes.append(
            "With no `entry`, the earlier looks are not checked"
            + ", and every empty outcome counts as pending" * bool(plan.trial.delay)
            + "."
        )
    elif ended := _earlier_end(history):
        has_two_arms = set(history.dose[ended.count :].tolist()) <= {0, ended.chosen}
        if ended.decision == "phase3" and has_two_arms and "stage" not in data.columns:
            raise InputError(
                f"{data.source}: by the rules the confirmatory stage began after {ended.count} "
                f"patients, and all later ones are on its two arms. {_SAY_WHO}"
            )
        warnings.append(_went_on(ended))
    return replace(finding, notes=notes, warnings=warnings)


def _earlier_end(history: RangingPatients) -> RangingLook | None:
    """The first look before the present one at which the rules ended dose ranging."""
    earlier = (look for look in history.planned_looks() if look.count < len(history))
    return next((look for look in earlier if look.decision != "continue"), None)


def _went_on(ended: RangingLook) -> str:
    what = "stop" if ended.decision == "futility" else "move to the confirmatory stage"
    return (
        f"At {ended.count} patients the rules said to {what}, and dose ranging went on. The "
        "confirmatory test stays valid."
    )


def _confirmatory_stage(
    history: RangingPatients, data: TrialData, patients: Ints, options: AnalysisOptions
) -> Finding:
    plan, warnings, move = history.plan, [], None
    if history.is_dated:
        move, date = history.look_as_entered(len(history)), options.expanded_at
        move = move if date is None else RangingLook(history, len(history), date, date)
        if ended := _earlier_end(history):
            warnings.append(_went_on(ended))
    dose = _confirmatory_dose(plan, data, patients, options.selected, move)
    if move and (move.decision, move.chosen) != ("phase3", dose):
        what = {"futility": "stop", "continue": "go on with dose ranging"}.get(move.decision)
        what = what or f"confirm dose {plan.trial.doses[move.chosen or 0]:g}"
        warnings.append(
            f"At {move.count} patients, on the values that had fallen due, the rules said to "
            f"{what}. The test of dose {plan.trial.doses[dose]:g} is valid all the same."
        )

    planned, pending = 2 * plan.parameters.confirmatory_patients, _pending(plan, data)[patients]
    if not options.final and (len(patients) < planned or pending.any()):
        finding = findings.of_open_stage(plan, dose, len(patients), int(pending.sum()))
        return replace(finding, warnings=warnings)
    if not len(patients):
        raise InputError("--final: the confirmatory stage has no patients yet.")
    if len(patients) != planned:
        warnings.append(
            f"The confirmatory stage has {len(patients)} patients, and {planned} were planned. "
            "The test keeps its level only if their outcomes had no part in that."
        )
    if history.is_dated and pending.any():
        warnings.append(
            f"{pending.sum()} outcome(s) may still be to come. The test keeps its level only if "
            "its date was not chosen by the results."
        )
    snapshot = Snapshot.of(real_patients(data, [plan.outcome], order=patients))
    finding = findings.of_test(plan, dose, snapshot)
    return replace(finding, warnings=[*warnings, *finding.warnings])


def _confirmatory_dose(
    plan: RangingPlan,
    data: TrialData,
    patients: Ints,
    selected: int | None,
    move: RangingLook | None,
) -> int:
    treated = patients[data.arm[patients] > 0]
    commonest = int(np.bincount(data.arm[treated]).argmax()) if len(treated) else None
    dose = selected or commonest or (move.chosen if move else None)
    if dose is None:
        raise InputError("The data do not show which dose went on. Pass --selected DOSE.")
    for patient in treated[data.arm[treated] != dose][:1]:
        reason = f"the confirmatory stage has only placebo and dose {plan.trial.doses[dose]:g}."
        raise data.refuse(patient, "arm", reason)
    return dose
