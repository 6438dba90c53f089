"""The predictive design with other rates, priors, looks, delays and losses."""

import math

from tests.sweep import binary
from tests.sweep.binary import any_prior, beta_prior, between, error_limits, pick

MET_WEIGHT = 0.5


def draw(rng):
    null, single = between(rng, 0.08, 0.6), rng.random() < 0.5
    n = int(rng.integers(24, 50)) * (1 if single else 2)
    trial = {
        "monitor": pick(rng, "predictive", "posterior"),
        "looks": pick(rng, [n // 2], [n // 3, 2 * n // 3]),
        "priors": {"experimental": beta_prior(rng)},
    }
    truth = {}
    if single:
        trial["standard"] = null
    else:
        trial["allocation"], truth["response_control"] = pick(rng, 1, 1, 2), null
        trial["priors"]["control"] = any_prior(rng, null)
    if rng.random() < 0.75:
        trial |= {"accrual": binary.accrual(rng), "delay": between(rng, 0.3, 2)}
        truth |= binary.losses(rng, 0.04)
    final, extent = pick(rng, ("superiority", [0.8, 0.999]), ("alpha", [0.002, 0.15]))
    parameters = {"n": n, final: 0.95 if final == "superiority" else 0.05}
    parameters |= {"efficacy": pick(rng, 0.995, None), "futility": between(rng, 0.02, 0.2)}
    if rng.random() < 0.25:
        trial["extraim"] = {"max_patients": n + 24, "step": 12, "extensions": pick(rng, 1, 2)}
        parameters["predictive_power"] = between(rng, 0.4, 0.7)
    return {
        "time_unit": "months",
        "trial": trial,
        "parameters": parameters,
        "truth": truth,
        "scenarios": {"H0": {"response": null}, "H1": {"response": round(null + 0.33, 2)}},
        "constraints": error_limits(pick(rng, 0.05, 0.1), 0.7),
        "calibration": {
            "search": {final: extent},
            "maximize": {"metric": "reject", "weights": {"H1": 1}},
        },
    }


def time_unit(case):
    binary.in_days(case)


def dropout_as_missing(case):
    """Only the chance that an outcome is lost matters, not how it is lost."""
    truth = case.spec["truth"]
    if isinstance(truth.get("missing"), float):
        stays = math.exp(-truth["dropout_hazard"] * case.spec["trial"]["delay"])
        lost = {"truth.dropout_hazard": 0, "truth.missing": 1 - stays * (1 - truth["missing"])}
        case.same_results(case.changed(lost))


INVARIANCES = (time_unit, dropout_as_missing)
