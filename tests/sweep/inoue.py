"""The Inoue design with other medians, outcomes, covariates, priors, allocation and losses."""

import math

from tests.sweep import binary
from tests.sweep.binary import DAYS_IN_A_MONTH, between, error_limits, per_day, pick

TRIALS, REFERENCE_TRIALS, SAVED_TRIALS = 200, 40, 1
QUICK, WEIGHT, MET_WEIGHT = 1, 0.25, 0


def draw(rng):
    """Durations carry their unit, and scale with the median survival."""
    median = pick(rng, 4, 9, 20)
    size, rate = int(rng.integers(80, 180)), round(math.log(2) / median, 4)

    def months(medians):
        return f"{medians * median:g} months"

    first = between(rng, 0.5, 0.8)
    outcomes, standard, better, gamma = pick(
        rng,
        (["none", "response"], round(1 - first, 2), round(1.3 - first, 2), 0.4),
        (["none", "partial", "complete"], [0.7, 0.2, 0.1], [0.4, 0.35, 0.25], [0.6, 0.3]),
    )
    covariates = pick(rng, {}, {"frail": 0.3}, {"frail": 0.3, "male": 0.6})
    truth = {"lambda": rate, "pi_S": standard, "pi_E": standard, "gamma": gamma}
    truth |= {"beta": [1.6, 0.8][: len(covariates)]} if covariates else {}
    return {
        "time_unit": "months",
        "trial": {
            "max_patients": size,
            "max_duration": months(4),
            "accrual": {
                "phase2": round(0.37 * size / median, 2),
                "phase3": round(0.61 * size / median, 2),
                "organize": months(0.25),
                "arrivals": pick(rng, "even", "poisson"),
            },
            "outcomes": outcomes,
            "outcome_time": months(pick(rng, 0.15, 0.4)),
            "covariates": covariates,
            "allocation": pick(rng, 1, 1, 2, 1.5, 0.5),
            "looks": {"phase2": [months(1), months(1.5)], "phase3": [months(2.5), months(4)]},
            "follow_up": months(1),
            "predictive_draws": 10,
            "rules": {"futility": pick(rng, "both", "either")},
            "priors": {
                "lambda": {"shape": pick(rng, 0.2, 1, 3), "rate": months(pick(rng, 0.1, 1.5))},
                "eta": pick(rng, {"shape": 1, "rate": 1}, {"mean": 1, "variance": 0.2}),
                "pi": pick(rng, 0.5, 1, 3),
            },
            "reference": {"draws": 300, "burn_in": 30, "thin": 2},
        },
        "parameters": {"superiority": 0.95, "efficacy": 0.9, "futility": 0.1, "expand": 0.3},
        "truth": truth | {"weibull_shape": pick(rng, 1, 1, 1.3)} | binary.losses(rng, rate / 5),
        "scenarios": {"H0": {}, "H1": {"pi_E": better, "eta": 0.7}},
        "constraints": error_limits(0.1, 0.5),
        "calibration": {
            "search": {"superiority": [0.9, 0.995]},
            "maximize": {"metric": "reject", "weights": {"H1": 1}},
        },
        "simulation": {"trials": 400},
    }


def time_unit(case):
    accrual, truth = case.spec["trial"]["accrual"], case.spec["truth"]
    rates = {f"trial.accrual.{phase}": accrual[phase] for phase in ("phase2", "phase3")}
    rates |= {f"truth.{name}": truth.get(name, 0) for name in ("lambda", "dropout_hazard")}
    days = case.changed({"time_unit": "days"} | per_day(rates))
    case.same_results(days, scale=dict.fromkeys(("duration", "expansion_time"), DAYS_IN_A_MONTH))


def order_of_covariates(case):
    covariates = case.spec["trial"]["covariates"]
    if len(covariates) > 1:
        swapped = {"trial.covariates": dict(reversed(covariates.items()))}
        case.same_results(case.changed(swapped | {"truth.beta": case.spec["truth"]["beta"][::-1]}))


INVARIANCES = (time_unit, order_of_covariates)
