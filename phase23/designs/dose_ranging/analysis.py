"""`analyze`: which stage a real trial is in, and what the rules of that stage say."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phase23.designs.dose_ranging import course, findings
from phase23.designs.dose_ranging.history import RangingLook, RangingPatients
from phase23.designs.dose_ranging.plan import OUTCOME, RangingPlan
from phase23.errors import InputError
from phase23.protocol.data import TIME_TOLERANCE, AnalysisOptions, Finding, TrialData
from phase23.stats.arrays import Bools, Ints
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import entry_order, real_patients

_SAY_WHO = (
    "A column `stage`, with 1 for dose ranging and 2 for the confirmatory stage, says which "
    "patients are which; so does --expanded-at with the time of the move."
)


def analyze(plan: RangingPlan, data: TrialData, options: AnalysisOptions) -> Finding:
    if options.interim and options.final:
        raise InputError("--interim and --final contradict each other. Give one of them.")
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
    return _dose_ranging(history, data, options)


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


def _dose_ranging(history: RangingPatients, data: TrialData, options: AnalysisOptions) -> Finding:
    plan, count, now = history.plan, len(history), _present_time(history.plan, data)
    if options.interim and count >= plan.parameters.max_patients:
        raise InputError(
            f"--interim: dose ranging has all its {plan.parameters.max_patients} patients. If its "
            "last look is held now, pass --final."
        )
    present = RangingLook(history, count, np.inf, now, bool(options.final))
    looks, pending = course.looks_held(present, options), int(_pending(plan, data).sum())
    if doubt := course.doubt(present, looks, options):
        raise InputError(f"{data.source}: {doubt}")

    latest = looks[-1] if looks else RangingLook(history, 0, 0, 0)
    notes: list[str] = []
    warnings: list[str] = []
    if latest is present:
        finding = findings.of_look(present, pending)
        warnings += _off_the_plan(present)
    elif latest.is_last and latest.cut > now and pending:
        finding = findings.of_last_look_without_model(latest, pending)
    elif latest.count < count and latest.decision == "continue":
        allocating = latest if history.is_dated else present
        finding = findings.between_looks(present, allocating.left_to_assign(present))
    else:
        finding = findings.of_look(latest, pending=0)
        notes += _later_values(latest)
        warnings += _overrun(latest, data)

    if absent := [one.name for one in plan.endpoints if one.name not in data.columns]:
        warnings.append(
            f"The file has no column {', '.join(absent)}, so those readings stand in for no "
            f"outcome. --column {absent[0]}=HEADER names one."
        )
    if not history.is_dated:
        notes.append("With no `entry`, no earlier look is taken to have ended dose ranging.")
        if plan.trial.delay:
            notes.append("With no `entry`, every empty outcome counts as pending.")
    return replace(finding, notes=[*finding.notes, *notes], warnings=[*finding.warnings, *warnings])


def _off_the_plan(look: RangingLook) -> Iterator[str]:
    sizes = look.plan.sizes
    if look.count not in (sizes[-1:] if look.declared_last else sizes):
        yield (
            f"The design has no {'last look' if look.declared_last else 'look'} at {look.count} "
            "patients, so its simulated power does not describe a decision taken now. The "
            "confirmatory test stays valid."
        )


def _later_values(look: RangingLook) -> Iterator[str]:
    history, own = look.history, slice(look.count)
    due = history.entry[own] + look.plan.settings().times[:, None]
    later = ~np.isnan(history.values[:, own]) & (due > look.cut * (1 + TIME_TOLERANCE))
    if later.any():
        note = (
            f"The look at {look.count} patients leaves out {later.sum()} value(s) that were not "
            "due until after it."
        )
        if look.count == len(history):
            note += (
                f" If it is held now instead, pass {'--final' if look.is_last else '--interim'}."
            )
        yield note


def _overrun(end: RangingLook, data: TrialData) -> Iterator[str]:
    """Of patients who entered dose ranging after a look had ended it."""
    later = end.history.dose[end.count :]
    if not len(later):
        return
    has_two_arms = set(later.tolist()) <= {0, end.chosen}
    if end.decision == "phase3" and has_two_arms and "stage" not in data.columns:
        raise InputError(
            f"{data.source}: by the rules the confirmatory stage began after {end.count} "
            f"patients, and all later ones are on its two arms. {_SAY_WHO}"
        )
    way_out = course.IF_OVERRULED
    if end.is_last:
        way_out = f"If the last look is to count them, pass --final. {_SAY_WHO}"
    yield (
        f"The rules ended dose ranging at {end.count} patients, so the {len(later)} who entered "
        f"later do not count. {way_out}"
    )


def _move(
    history: RangingPatients, data: TrialData, options: AnalysisOptions
) -> tuple[RangingLook | None, list[str]]:
    """The look that started the confirmatory stage, if `entry` shows it; and warnings."""
    looks, date = course.earlier_looks(history, options), options.expanded_at
    if not history.is_dated:
        return None, []
    move = history.look_as_entered(len(history))
    if date is not None:
        move = RangingLook(history, len(history), date, date)
    elif options.previous is None and move.count in history.plan.sizes:
        looks.append(move)
    for look in looks:
        if look.decision == "futility":
            raise InputError(
                f"{data.source}: the rules stopped the trial for futility at {look.count} "
                f"patients, yet it has a confirmatory stage. {course.IF_OVERRULED}"
            )
    early = [look for look in looks if look.decision == "phase3" and look.count < move.count]
    return move, [
        f"At {look.count} patients the rules said to move to the confirmatory stage, and dose "
        "ranging went on. The confirmatory test stays valid."
        for look in early[:1]
    ]


def _confirmatory_stage(
    history: RangingPatients, data: TrialData, patients: Ints, options: AnalysisOptions
) -> Finding:
    if options.interim:
        raise InputError("--interim: the confirmatory stage has no interim look.")
    plan, (move, warnings) = history.plan, _move(history, data, options)
    dose = _confirmatory_dose(plan, data, patients, options.selected, move)
    if move and move.conclusion != ("phase3", dose):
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
    finding = _test(plan, data, dose, patients)
    if (
        not options.final
        and _test(plan, data, dose, patients[:planned]).decision != finding.decision
    ):
        raise InputError(
            f"{data.source}: the {planned} confirmatory patients who were planned give another "
            f"decision than all {len(patients)}. If the test was to count them all, pass --final. "
            "Otherwise leave the later ones out, as with --where."
        )
    return replace(finding, warnings=[*warnings, *finding.warnings])


def _test(plan: RangingPlan, data: TrialData, dose: int, patients: Ints) -> Finding:
    snapshot = PatientSnapshot.of(real_patients(data, [plan.outcome], order=patients))
    return findings.of_test(plan, dose, snapshot)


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
