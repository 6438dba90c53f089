"""What the two-arm designs share in the sweep: survival truths, accrual, and a change of unit."""

import copy

import numpy as np


def pick(rng, *choices):
    return copy.deepcopy(choices[rng.integers(len(choices))])


def between(rng, low, high):
    """Uniform in the logarithm, to three digits."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def survival_truth(rng, median):
    rate = 0.693 / median
    law = pick(
        rng,
        {"median_control": median},
        {"median_control": median, "shape": between(rng, 0.6, 2)},
        {"hazard_control": [1.3 * rate, 0.8 * rate], "changes": [median / 2]},
    )
    by_arm = {"control": 0.03 * rate, "experimental": 0.1 * rate}
    return law | {"dropout_hazard": pick(rng, 0, 0.05 * rate, by_arm)}


def accrual(rng, duration):
    shape = {"changes": [duration / 4, duration / 2], "relative": True}
    pace = pick(rng, {}, {}, shape | {"rate": [1, 2, 4]}, shape | {"rate": [2, 0, 3]})
    return pace | {"duration": duration, "arrivals": pick(rng, "poisson", "poisson", "even")}


def efficacy(rng):
    return pick(
        rng,
        {"family": "ld_obf"},
        {"family": "ld_pocock"},
        {"family": "hsd", "parameter": -between(rng, 1, 5)},
        {"family": "wang_tsiatis", "parameter": 0.2},
    )


_TIMES = ("duration", "changes", "follow_up", "delay", "median_control", "max_duration")
_RATES = ("hazard_control", "dropout_hazard")


def in_unit(part, factor, scale=None):
    """A spec, or a part of one, with its times `factor` times as large. Accrual has a duration."""
    if isinstance(part, dict):
        scales = dict.fromkeys(_TIMES, factor) | dict.fromkeys(_RATES, 1 / factor)
        return {key: in_unit(value, factor, scales.get(key, scale)) for key, value in part.items()}
    if isinstance(part, list):
        return [in_unit(item, factor, scale) for item in part]
    return part * scale if scale and part is not None else part


def time_unit(case):
    if "accrual" not in case.spec["trial"]:
        return
    # The default time limit is rounded to two digits, which a power of ten leaves alone.
    shorter = in_unit(case.spec, 0.1)
    case.same_results(shorter, scale={"duration": 0.1})

    def shrunk(row):
        return row | {key: 0.1 * float(row[key]) for key in ("entry", "time") if key in row}

    case.same_analysis(
        shorter,
        patients=shrunk,
        options=lambda given: (
            given | {k: str(0.1 * float(given[k])) for k in {"--at"} & set(given)}
        ),
        statistics=lambda seen: {
            k: v for k, v in seen.items() if not k.startswith(("hazards", "period"))
        },
    )
