"""What `analyze` says: the decision and its reason, the next doses, and the final test."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from phase23.designs.dose_ranging import figures
from phase23.designs.dose_ranging.description import AIMS, near_in_words, target_name
from phase23.designs.dose_ranging.history import RangingLook
from phase23.designs.dose_ranging.plan import DOSE_TEST_LEVEL, MIN_DF, OUTCOME, POINTS, RangingPlan
from phase23.protocol.data import Decision, Finding
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.arrays import Floats, Ints
from phase23.trial.samplers.patient_snapshot import PatientSnapshot

# The rules use POINTS fixed points. This many show how far that is from the integral.
_FINE_POINTS = 2**15
_TOO_FEW = f"the model needs {MIN_DF} more outcomes than doses that have one, not all alike."


def of_look(look: RangingLook, pending: int) -> Finding:
    """A look of dose ranging, with `pending` outcomes still to come."""
    plan, decision = look.plan, look.decision
    statistics: dict[str, Any] = {"stage": 1, "patients": look.count}
    if not look.is_fitted and look.is_last:
        return of_last_look_without_model(look, pending)
    allocates, counts = decision == "continue", _counts_table(look)
    if allocates:
        cohort = look.allocation.counts[0].astype(np.int64)
        statistics["next_dose"] = plan.trial.doses[_next_dose(look)]
        statistics["next_patients"] = cohort.tolist()
        counts = _counts_table(look, cohort, look.allocation.gains[0])
    if not look.is_fitted:
        sentence = f"Go on with equal allocation: {_TOO_FEW} {_next_cohort(look)}"
        return Finding(decision, sentence, statistics, {}, tables=[counts])

    chosen, fine = look.chosen or 0, replace(look, points=_FINE_POINTS)
    statistics |= _estimates(look)
    near = np.abs(np.arange(plan.groups) - chosen) <= plan.trial.within
    warnings = list(_readings_set_aside(look))
    if fine.decision != decision or (decision == "phase3" and fine.chosen != chosen):
        other = f"dose {plan.trial.doses[fine.chosen or 0]:g}, and the decision `{fine.decision}`"
        warnings.append(
            f"This is a close call: {_FINE_POINTS} points in place of the rules' {POINTS} give "
            f"{other}."
        )
    cutoffs = _cutoffs(look)
    return Finding(
        decision,
        _sentence(look) + f" {_next_cohort(look)}" if allocates else _sentence(look),
        statistics,
        cutoffs,
        {"certainty": abs(look.certainty - float(fine.posterior.chance[0, near].sum()))},
        [_rule_table(look, cutoffs), _curve_table(look), counts],
        warnings=warnings,
        figures=[figures.fitted_curve(look, "The dose-response curve")],
    )


def between_looks(present: RangingLook, left: Ints) -> Finding:
    """`present` has all the data. `left` has the doses of the patients up to the next look."""
    doses = present.plan.trial.doses
    statistics: dict[str, Any] = {"stage": 1, "patients": present.count}
    statistics |= {"next_dose": doses[int(left.argmax())], "next_patients": left.tolist()}
    sentence = (
        f"Go on with dose ranging: no look is due at {present.count} patients, and the next is at "
        f"{present.count + left.sum()}. The column Next has the doses of the patients until then: "
        "assign them in random order."
    )
    notes, counts = ["If a look is held now, pass --interim."], _counts_table(present, left)
    if not present.is_fitted:
        return Finding("continue", sentence, statistics, {}, tables=[counts], notes=notes)
    return Finding(
        "continue",
        sentence,
        statistics | _estimates(present),
        {},
        tables=[_curve_table(present), counts],
        notes=notes,
        warnings=list(_readings_set_aside(present)),
        figures=[figures.fitted_curve(present, "The dose-response curve")],
    )


def _estimates(look: RangingLook) -> dict[str, Any]:
    return {
        "chosen_dose": look.plan.trial.doses[look.chosen or 0],
        "predictive_power": look.predictive_power,
        "certainty": look.certainty,
        "sigma": look.sigma,
        "placebo_mean": look.placebo_mean,
        "difference": look.differences.tolist(),
        "difference_sd": look.difference_sds.tolist(),
        "target_probability": look.posterior.chance[0].tolist(),
        "reading_weights": look.totals.lines.weight[0].tolist(),
    }


def of_last_look_without_model(look: RangingLook, pending: int) -> Finding:
    statistics = {"stage": 1, "patients": look.count}
    if pending:
        sentence = f"Pause accrual, and look again when the {pending} pending outcomes are in"
        return Finding("continue", f"{sentence}: {_TOO_FEW}", statistics, {})
    return Finding("futility", f"Dose ranging ends with no dose chosen: {_TOO_FEW}", statistics, {})


def _cutoffs(look: RangingLook) -> dict[str, Any]:
    parameters = look.plan.parameters
    if look.is_last:
        return {"final_go": look.plan.final_go}
    if look.count < parameters.min_patients:
        return {"min_patients": parameters.min_patients}
    return parameters.model_dump(include={"futility", "go", "certainty"})


def _sentence(look: RangingLook) -> str:
    plan, parameters = look.plan, look.plan.parameters
    dose = f"dose {plan.trial.doses[look.chosen or 0]:g}"
    power = f"the predictive power on {dose} is {look.predictive_power:.3f}"
    near = f"that dose is {near_in_words(plan.trial)} with probability {look.certainty:.3f}"
    if look.decision == "futility":
        cutoff = plan.final_go if look.is_last else parameters.futility
        return f"Stop for futility: {power}, below {cutoff:g}."
    if look.decision == "phase3":
        return (
            f"Move to the confirmatory stage: {power}, and {near}. Randomize "
            f"{parameters.confirmatory_patients} new patients to {dose}, and as many to placebo."
        )
    if look.count < parameters.min_patients:
        return f"Go on: dose ranging cannot end before {parameters.min_patients} patients."
    if parameters.go is None:
        return f"Go on with dose ranging: {power}, not below {parameters.futility:g}."
    if look.predictive_power < parameters.go:
        between = f"between {parameters.futility:g} and {parameters.go:g}"
        return f"Go on with dose ranging: {power}, {between}."
    return (
        f"Go on with dose ranging: {power}, but the probability that this dose is "
        f"{near_in_words(plan.trial)} is {look.certainty:.3f}, below {parameters.certainty:g}."
    )


def _next_dose(look: RangingLook) -> int:
    """The level of the first patient's dose, after those whom the floor gives to placebo."""
    counts, gains = (one[0] for one in look.allocation)
    if gains.any():
        return int(gains.argmax())
    return int(np.argmin(np.where(counts > 0, look.given, np.inf)))


def _next_cohort(look: RangingLook) -> str:
    trial, counts, level = look.plan.trial, look.allocation.counts[0], _next_dose(look)
    name = f"{trial.doses[level]:g}" if level else "placebo"
    why = "it has had the fewest patients"
    if look.allocation.gains.any():
        why = f"a patient there most reduces the variance of {AIMS[_aim(look)]}"
    elif trial.placebo_floor and counts[0] == counts.sum() and look.given[0] > look.given.min():
        why = "its floor requires it"
    if counts.sum() == 1:
        return f"The next dose is {name}, since {why}."
    return (
        f"The next dose is {name}, since {why}. The column Next has the doses of "
        f"all {counts.sum():.0f} patients up to the next look: assign them in random order."
    )


def _aim(look: RangingLook) -> str:
    return look.plan.trial.allocation if look.posterior.chance.max() < 1 else "effect"


def _rule_table(look: RangingLook, cutoffs: dict[str, Any]) -> Table:
    go = cutoffs.get("final_go", cutoffs.get("go"))
    stop = cutoffs.get("final_go", cutoffs.get("futility"))
    certainty = None if go is None else cutoffs.get("certainty")
    rows: list[list[Cell]] = [
        ["Predictive power", look.predictive_power, stop, go],
        [f"Pr({near_in_words(look.plan.trial)})", look.certainty, None, certainty],
    ]
    title = f"The chosen dose: {look.plan.trial.doses[look.chosen or 0]:g}"
    return Table(title, ("Statistic", "Value", "Stop below", "Confirm from"), rows, (None, 3, 3, 3))


def _curve_table(look: RangingLook) -> Table:
    trial, chances = look.plan.trial, look.posterior.chance[0]
    cells = np.array([trial.doses, look.differences, look.difference_sds, chances]).T.tolist()
    rows = [(f"{dose:g}", *rest) for dose, *rest in cells[1:]]
    note = (
        f"Posterior differences from placebo, whose mean is {look.placebo_mean:.4g}. The outcome's "
        f"standard deviation is {look.sigma:.4g}."
    )
    headers = ("Dose", "Difference", "SD", f"Pr({target_name(trial)})")
    decimals = max(2 - math.floor(math.log10(look.sigma)), 0)
    return Table("The dose-response curve", headers, rows, (None, decimals, decimals, 3), note)


def _counts_table(
    look: RangingLook, cohort: Ints | None = None, gains: Floats | None = None
) -> Table:
    totals, notes = look.totals, []
    columns: dict[str, tuple[list[Any], int | None]] = {
        "Dose": ([f"{dose:g}" for dose in look.plan.trial.doses], None),
        "Patients": (look.given.tolist(), 0),
        "Outcomes": (totals.outcomes[0].astype(int).tolist(), 0),
    }
    if look.plan.trial.readings and look.is_fitted:
        columns["From readings"] = ((totals.weight - totals.outcomes)[0].tolist(), 1)
        notes.append("From readings: the outcomes that the earlier readings are worth.")
    if gains is not None and gains.any():
        columns["Gain"] = ((gains / gains.max()).tolist(), 2)
        notes.append(
            f"Gain: by how much one more patient reduces the variance of {AIMS[_aim(look)]}, "
            "against the best dose. It falls as a dose fills up."
        )
    if cohort is not None:
        columns["Next"] = (cohort.tolist(), 0)
    cells, decimals = zip(*columns.values(), strict=True)
    rows = list(zip(*cells, strict=True))
    return Table("Patients by dose", list(columns), rows, decimals, " ".join(notes))


def _readings_set_aside(look: RangingLook) -> Iterator[str]:
    readings = look.plan.endpoints[:-1]
    for reading, p_value in zip(readings, look.totals.lines.p_value[0], strict=True):
        if p_value < DOSE_TEST_LEVEL:
            yield (
                f"Among patients with the same outcome, `{reading.name}` changes with the dose "
                f"(p = {p_value:.1g}). It would bias the curve, so by the rules it stands in for "
                "no outcome at this look."
            )


def of_open_stage(plan: RangingPlan, dose: int, enrolled: int, pending: int) -> Finding:
    """The confirmatory stage has no interim test, so its outcomes are not compared."""
    amount, planned = plan.trial.doses[dose], 2 * plan.parameters.confirmatory_patients
    statistics = {"stage": 2, "chosen_dose": amount, "patients": enrolled, "pending": pending}
    if enrolled < planned:
        sentence = (
            f"The confirmatory stage goes on: randomize {planned - enrolled} more patients equally "
            f"between dose {amount:g} and placebo."
        )
        return Finding("continue", sentence, statistics, {"patients": planned})
    sentence = f"The confirmatory stage is fully enrolled: wait for {pending} pending outcome(s)."
    note = "If they will never come, pass --final, or --at with the date of the analysis."
    return Finding("continue", sentence, statistics, {"patients": planned}, notes=[note])


def of_test(plan: RangingPlan, dose: int, snapshot: PatientSnapshot) -> Finding:
    """`snapshot` has the confirmatory patients alone."""
    amount, alpha = plan.trial.doses[dose], plan.trial.alpha
    comparison = snapshot.compare(OUTCOME).of_arm(np.array([dose - 1]))
    enrolled, outcomes = int(snapshot.enrolled.sum()), int(snapshot.outcomes(OUTCOME).sum())
    statistics: dict[str, Any] = {"stage": 2, "chosen_dose": amount, "patients": enrolled}
    statistics["outcomes"], cutoffs = outcomes, {"z": plan.critical_z, "p_value": alpha}
    if not comparison.has_data.item():
        sentence = f"Dose {amount:g} is not confirmed: the outcomes are too few, or all alike."
        return Finding("futility", sentence, statistics, cutoffs)

    z, difference = comparison.z.item(), comparison.estimate.item()
    limits = (comparison.limit(side * plan.critical_z).item() for side in (1, -1))
    interval, p = sorted(map(plan.outcome.estimate_of, limits)), float(ndtr(-z))
    statistics |= {"z": z, "p_value": p, "difference": difference, "interval": interval}
    decision: Decision = "efficacy" if z >= plan.critical_z else "futility"
    verdict, relation = ("is", "at most") if decision == "efficacy" else ("is not", "above")
    sentence = (
        f"Dose {amount:g} {verdict} confirmed as better than placebo: the one-sided p-value of the "
        f"confirmatory stage is {p:.3g}, {relation} {alpha:g}."
    )
    level = f"{100 * (1 - 2 * alpha):g}%"
    rows: list[list[Cell]] = [
        ["One-sided p-value", p, alpha],
        ["Z", z, plan.critical_z],
        ["Difference from placebo", difference, None],
        [f"Lower {level} limit", interval[0], None],
        [f"Upper {level} limit", interval[1], None],
    ]
    note = f"On {outcomes} outcomes of the stage's {enrolled} patients, and none of dose ranging."
    table = Table("The confirmatory test", ("Statistic", "Value", "Cutoff"), rows, note=note)
    lacking = f"{enrolled - outcomes} missing outcome(s) are taken to be missing at random."
    notes = [lacking] if outcomes < enrolled else []
    return Finding(decision, sentence, statistics, cutoffs, tables=[table], notes=notes)
