"""A simulated trial, look by look, with all its future data sets drawn."""

import numpy as np

from phase23.designs.inoue.description import DELTA, LOOK_COLUMNS
from phase23.designs.inoue.model import Ruling
from phase23.designs.inoue.monitor import DECISIONS, Monitor, Occasion
from phase23.designs.inoue.patients import (
    Fates,
    KnownPatients,
    accrual_if_expanded,
    draw_fates,
    entry_times,
    observe,
)
from phase23.designs.inoue.setup import true_model_of
from phase23.designs.inoue.spec import InoueSpec, Trial, Truth
from phase23.protocol.data import AnalysisOptions, ExampleTrial
from phase23.protocol.exhibits import Table
from phase23.stats.arrays import Array


def example_trial(spec: InoueSpec, truth: Truth, key: np.uint64) -> ExampleTrial:
    monitor = Monitor(spec, spec.trial.predictive_draws)
    tree, plan = monitor.tree, monitor.plan
    fates = draw_fates(tree, plan, true_model_of(spec.trial, truth), key)
    rows, expanded_at = [], None
    for look, now in enumerate(plan.looks.tolist()):
        accrual = accrual_if_expanded(plan, expanded_at or now)
        patients = observe(tree, fates, entry_times(accrual, fates.clock), now)
        _, shares, _, ruling = monitor.predict(patients, Occasion(now, look, expanded_at), key)
        columns = _columns(spec.trial, fates, patients, now)
        size = len(patients.arm), int(columns["event"].sum())
        probabilities = monitor.superiority(patients, look, key).value, *shares.tolist()
        rows.append((now, *size, *probabilities, DECISIONS[ruling]))
        if ruling == Ruling.EXPAND:
            expanded_at = now
        elif ruling != Ruling.CONTINUE:
            break
    note = DELTA
    if ruling == Ruling.UNEXPANDED:
        note += " The trial stops because it has not expanded by the last phase II look."
    looks = Table("Looks", LOOK_COLUMNS, rows, (None, 0, 0, 3, 3, 3, None), note)
    options = AnalysisOptions(expanded_at=expanded_at, replay=int(key))
    return ExampleTrial(columns, looks, DECISIONS[ruling], options, now)


def _columns(trial: Trial, fates: Fates, patients: KnownPatients, now: float) -> dict[str, Array]:
    """Survival is recorded in full, also where a missing outcome keeps it from the model."""
    survival, dropout = fates.survival[: len(patients.arm)], fates.dropout[: len(patients.arm)]
    time = np.minimum(survival, np.minimum(now - patients.entry, dropout))
    return {
        "arm": patients.arm,
        "entry": patients.entry,
        "time": time,
        "event": (time == survival).astype(float),
        **({"lost": (time == dropout).astype(float)} if np.isfinite(fates.dropout).any() else {}),
        "outcome": np.where(patients.state > 0, patients.state - 1, np.nan),
        **{name: patients.stratum >> bit & 1 for bit, name in enumerate(trial.covariates)},
    }
