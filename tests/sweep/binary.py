"""What the sweeps of the Bayesian and binary designs share."""

DAYS_IN_A_MONTH = 365.25 / 12


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def between(rng, low, high):
    return round(rng.uniform(low, high), 2)


def error_limits(size, power, null="reject", alternative="reject"):
    return [
        {"metric": null, "scenarios": ["H0"], "max": size},
        {"metric": alternative, "scenarios": ["H1"], "min": power},
    ]


def beta_prior(rng):
    return {"kind": "beta", "a": pick(rng, 0.3, 1, 2.5), "b": pick(rng, 0.7, 1, 6)}


def any_prior(rng, rate):
    studies = {"successes": [round(20 * rate), round(30 * rate) + 1], "patients": [20, 35]}
    points = {"kind": "points", "response": [round(rate / 2, 3), rate, round((rate + 1) / 2, 3)]}
    discounted = {"kind": "discounted", "weight": 0.3} | studies
    return pick(
        rng,
        beta_prior(rng),
        beta_prior(rng),
        points,
        discounted,
        {"kind": "hierarchical"} | studies,
    )


def accrual(rng):
    """In months: steady, rising, or with a pause."""
    rate = between(rng, 2, 12)
    rising, paused = (
        {"rate": [rate / 2, rate], "changes": [3]},
        {"rate": [rate, 0, rate], "changes": [2, 5]},
    )
    return pick(rng, {"rate": rate}, rising, paused) | {"arrivals": pick(rng, "even", "poisson")}


def losses(rng, hazard):
    """A truth's keys: none, alike on all arms, or by arm."""
    by_arm = {"dropout_hazard": {"experimental": 2 * hazard}, "missing": {"control": 0.15}}
    return pick(rng, {}, {}, {"dropout_hazard": hazard, "missing": 0.08}, by_arm)


def per_day(rate):
    """A monthly rate, or a list or mapping of them."""
    if isinstance(rate, dict):
        return {key: per_day(each) for key, each in rate.items()}
    return [per_day(each) for each in rate] if isinstance(rate, list) else rate / DAYS_IN_A_MONTH


def in_days(case, changes=None):
    """The same results and analyses in days, for a design with `accrual` and `delay`."""
    trial = case.spec["trial"]
    if "accrual" in trial:
        days = case.changed(
            {
                "time_unit": "days",
                "trial.delay": f"{trial['delay']} months",
                "trial.accrual.rate": per_day(trial["accrual"]["rate"]),
                "trial.accrual.changes": [
                    f"{t} months" for t in trial["accrual"].get("changes", [])
                ],
                "truth.dropout_hazard": per_day(case.spec["truth"].get("dropout_hazard", 0)),
            }
            | (changes or {})
        )
        case.same_results(days, scale={"duration": DAYS_IN_A_MONTH})
        case.same_analysis(days, options=lambda options: options | {"--time-unit": "months"})
