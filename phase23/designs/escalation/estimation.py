"""What a real trial's data say of each dose."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv

from phase23.designs.escalation.evidence import ToxicityEvidence
from phase23.designs.escalation.numerics.grid import grid_for
from phase23.designs.escalation.rules import Boin, Crm, Rule, probability_above
from phase23.protocol.exhibits import Cell, Table
from phase23.stats.arrays import Floats

TAILS = (0.025, 0.975)


class DoseEstimates(NamedTuple):
    """By dose. NaN stands where a rule without a model has no estimate."""

    toxicity: Floats
    intervals: Floats
    above_target: Floats  # the posterior probability
    method: str  # in words
    statistics: dict[str, Any]  # the rule's own
    errors: dict[str, Any]


def dose_estimates(rule: Rule, target: float, evidence: ToxicityEvidence) -> DoseEstimates:
    if isinstance(rule, Crm):
        return _by_model(rule, evidence)
    complete, toxic = evidence.complete[0], evidence.toxic[0]
    untried = np.where(complete > 0, 0, np.nan)
    low = np.where(toxic > 0, betaincinv(toxic, complete - toxic + 1, TAILS[0]), 0)
    high = np.where(toxic < complete, betaincinv(toxic + 1, complete - toxic, TAILS[1]), 1)
    intervals = np.column_stack([low, high]) + untried[:, None]
    above = probability_above(evidence.treated[0], toxic, target) + untried
    basis = "Intervals are Clopper and Pearson's, and probabilities have a uniform prior."
    if (complete < evidence.treated[0]).any():
        basis += " Intervals leave out pending patients; probabilities count them as not toxic."
    if not isinstance(rule, Boin):
        method = f"Estimates are the observed rates. {basis}"
        return DoseEstimates(observed_rates(evidence), intervals, above, method, {}, {})
    statistics = {"rate": float(rule.rate(evidence)[0])}
    method = f"Estimates are isotonic, over the open doses. {basis}"
    return DoseEstimates(rule.estimates(evidence)[0], intervals, above, method, statistics, {})


def observed_rates(evidence: ToxicityEvidence) -> Floats:
    """Among the patients whose outcome is known."""
    complete = evidence.complete[0]
    return evidence.toxic[0] / np.where(complete > 0, complete, np.nan)


def _by_model(rule: Crm, evidence: ToxicityEvidence) -> DoseEstimates:
    """The errors are the differences from adaptive quadrature."""
    model, grid = rule.model, grid_for(rule.model, evidence)
    fit, check = rule.fit(evidence), replace(rule, reference=True).fit(evidence)
    masses, mean = grid.masses(evidence)[0], float(fit.parameter[0])
    intervals = model.toxicity([grid.quantile(masses, 1 - tail) for tail in TAILS]).T
    points = (model.parameter_at(dose, rule.target) for dose in range(evidence.doses))
    above = np.array([masses @ grid.share_below(point) for point in points]).clip(0, 1)
    statistics = {
        "parameter": mean,
        "parameter_sd": float(masses @ (grid.nodes - mean) ** 2) ** 0.5,
    }
    errors = {"estimates": np.abs(fit.estimates - check.estimates)[0].tolist()}
    if rule.stop:
        statistics["stop_probability"] = float(fit.too_toxic[0])
        errors["stop_probability"] = float(abs(fit.too_toxic - check.too_toxic)[0])
    estimate = "the model at the posterior mean of b" if rule.plug_in else "posterior means"
    method = f"Estimates are {estimate}. Intervals and probabilities are the posterior's."
    return DoseEstimates(fit.estimates[0], intervals, above, method, statistics, errors)


def listed(values: Floats) -> list[Any]:
    """With None for NaN."""
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]


def doses_table(labels: Sequence[str], evidence: ToxicityEvidence, found: DoseEstimates) -> Table:
    pending = (evidence.treated - evidence.complete)[0]
    intervals = [
        None if np.isnan(low) else f"{low:.2f} to {high:.2f}" for low, high in found.intervals
    ]
    columns: dict[str, Sequence[Cell]] = {
        "Dose": labels,
        "Patients": evidence.treated[0].tolist(),
        "Toxicities": evidence.toxic[0].tolist(),
        **({"Pending": pending.tolist()} if pending.any() else {}),
        "Estimate": listed(found.toxicity),
        "95% interval": intervals,
        "Pr(> target)": listed(found.above_target),
    }
    decimals = [*[None] * (len(columns) - 3), 3, None, 3]
    rows = list(zip(*columns.values(), strict=True))
    return Table("Toxicity by dose", list(columns), rows, decimals, found.method)
