"""The allocation design with other arms, priors, looks, trends and losses."""

from tests.sweep import binary
from tests.sweep.binary import beta_prior, between, error_limits, pick

TRIALS, REFERENCE_TRIALS = 2000, 60
QUICK, WEIGHT, MET_WEIGHT = 1, 0.6, 0.5


def draw(rng):
    arms, control = int(rng.integers(1, 5)), between(rng, 0.08, 0.55)
    size = int(rng.integers(25, 45)) * (arms + 1)
    rates = [round(control + gain, 2) for gain in (0.35, 0, -0.05, 0.1)[:arms]]
    return {
        "time_unit": "months",
        "trial": {
            "arms": arms,
            "joins": [*[0] * (arms - 1), pick(rng, 0, size // 4) if arms > 1 else 0],
            "accrual": binary.accrual(rng),
            "delay": between(rng, 0.2, 2),
            "looks": {"every": pick(rng, 20, 35)},
            "burn_in": pick(rng, 3, 10),
            "control_floor": pick(rng, 0, 0.3),
            "controls": pick(rng, "concurrent", "all"),
            "after_graduation": pick(rng, "continue", "stop"),
            "priors": {"experimental": beta_prior(rng), "control": beta_prior(rng)},
            "comparison": pick(rng, "pooled", "pooled", "stratified"),
        },
        "parameters": {
            "max_patients": size,
            "exponent": pick(rng, 0.5, 1, 2),
            "efficacy": pick(rng, None, 0.995),
            "futility": pick(rng, None, 0.1),
        },
        "truth": {"response_control": control, "trend": pick(rng, 0, 0.02)}
        | binary.losses(rng, 0.04),
        "scenarios": {"H0": {"response": control}, "H1": {"response": rates}},
        "constraints": error_limits(0.1, 0.5, "familywise_error", "power"),
        "calibration": {
            "search": {"superiority": [0.6, 0.9999]},
            "maximize": {"metric": "power", "weights": {"H1": 1}},
        },
    }


def time_unit(case):
    binary.in_days(case, {"truth.trend": binary.per_day(case.spec["truth"]["trend"])})


def order_of_arms(case):
    trial, rates = case.spec["trial"], case.spec["scenarios"]["H1"]["response"]
    arms = trial["arms"]
    swapped = case.changed(
        {"trial.joins": trial["joins"][::-1], "scenarios.H1.response": rates[::-1]}
    )
    names = {
        f"{metric}_{arm}": f"{metric}_{arms + 1 - arm}"
        for metric in ("reject", "graduate", "drop", "patients", "successes")
        for arm in range(1, arms + 1)
    }
    case.same_results(swapped, rename=names)
    case.same_analysis(
        swapped,
        patients=lambda row: row | {"arm": -int(row["arm"]) % (arms + 1)},
        statistics=lambda found: {
            name: found[name][::-1] for name in ("superiority", "share", "status")
        },
    )


INVARIANCES = (time_unit, order_of_arms)
