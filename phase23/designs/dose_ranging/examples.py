"""Simulated trials as data files, with their patients drawn by the trial layer."""

import math

import numpy as np
from scipy.special import ndtr

from phase23.designs.dose_ranging import scenario
from phase23.designs.dose_ranging.outcomes import ends
from phase23.designs.dose_ranging.plan import OUTCOME
from phase23.designs.dose_ranging.simulation import TrialBatch
from phase23.protocol.data import TIME_TOLERANCE, AnalysisOptions, Decision, ExampleTrial
from phase23.protocol.design import Records
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.arrays import Array
from phase23.trial.endpoints.normal import NormalLaw
from phase23.trial.samplers.patient_snapshot import PatientSnapshot
from phase23.trial.samplers.patients import Patients
from phase23.trial.samplers.population import Courses, Noise

COLUMNS = ("Look", "Time", "Patients", "Dose", "Power", "Certainty", "p", "Decision")


def examples(batch: TrialBatch) -> list[ExampleTrial]:
    records = batch.records()
    last, moved, _ = ends(batch.plan, records)
    return [
        _example(batch, records, trial, int(last[trial]), bool(moved[trial]))
        for trial in range(len(last))
    ]


def _example(
    batch: TrialBatch, records: Records, trial: int, last: int, moved: bool
) -> ExampleTrial:
    plan, own = batch.plan, {name: values[trial] for name, values in records.items()}
    at = float(own["end" if moved else "date"][last])
    columns = _ranging_patients(batch, trial, int(plan.sizes[last]), at)
    rows = [_row(batch, own, look, "continue") for look in range(last)]
    rows.append(_row(batch, own, last, "phase3" if moved else "futility"))
    decision: Decision = "futility"
    if moved:
        dose = int(own["chosen"][last])
        later, z = _confirmatory_patients(batch, trial, last, dose)
        no_readings = np.full(len(later["arm"]), np.nan)
        columns = {
            name: np.append(one, later.get(name, no_readings)) for name, one in columns.items()
        }
        decision = "efficacy" if own["confirmed"][last] else "futility"
        size, amount = len(columns["arm"]), f"{plan.trial.doses[dose]:g}"
        rows.append(["test", at, size, amount, None, None, float(ndtr(-z)), decision])
    # The file has the doses themselves, which no arm number can then be mistaken for.
    columns["arm"] = np.array(plan.trial.doses, float)[columns["arm"]]
    note = "Power is the predictive power; certainty, the chance that the dose is near the target."
    table = Table("Looks", COLUMNS, rows, (None, None, 0, None, 3, 3, 4, None), note)
    return ExampleTrial(columns, table, decision, AnalysisOptions(), at)


def _row(batch: TrialBatch, own: Records, look: int, decision: Decision) -> list[Cell]:
    plan, power = batch.plan, float(own["predictive_power"][look])
    dose = f"{plan.trial.doses[own['chosen'][look]]:g}"
    found = [None] * 3 if math.isnan(power) else [dose, power, float(own["certainty"][look])]
    return [str(look + 1), float(own["date"][look]), int(plan.sizes[look]), *found, None, decision]


def _ranging_patients(batch: TrialBatch, trial: int, size: int, at: float) -> dict[str, Array]:
    plan, own = batch.plan, (slice(trial, trial + 1), slice(size))
    noise = Noise(scenario.population(plan, batch.truth), batch.keys[0, own[0]], size)
    courses = Courses(noise, batch.ranging.dose[own], None)
    entry = batch.enrolment.arrivals[own]
    patients = Patients(plan.groups - 1, courses.endpoints, entry, courses.group, courses)
    columns = PatientSnapshot.of(patients, at * (1 + TIME_TOLERANCE)).data_file(0)
    return columns | {"stage": np.ones(size)}


def _confirmatory_patients(
    batch: TrialBatch, trial: int, look: int, dose: int
) -> tuple[dict[str, Array], float]:
    """With the statistic of their test."""
    plan = batch.plan
    population = scenario.population(plan, batch.truth)
    law = population.laws[OUTCOME]
    assert isinstance(law, NormalLaw)
    pair = scenario.confirmatory_population(
        population, dose, NormalLaw(law.means[[0, dose]], law.sd)
    )
    size, start = 2 * plan.parameters.confirmatory_patients, plan.sizes[look]
    snapshot = PatientSnapshot.of(pair.enrol(batch.keys[1, trial : trial + 1], size).patients)
    is_last = look == len(plan.sizes) - 1
    arrivals = batch.arrivals_after_last_look if is_last else batch.enrolment.arrivals
    columns = snapshot.data_file(0)
    columns |= {"arm": dose * columns["arm"], "entry": arrivals[trial, start : start + size]}
    return columns | {"stage": np.full(size, 2)}, snapshot.compare(OUTCOME).z.item()
