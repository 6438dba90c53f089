"""Composed trials: any endpoints, rules and tests that go together."""

import copy

TRIALS = 1500
REFERENCE_TRIALS = 0
SAVED_TRIALS = 3
WEIGHT = 1.5
MET_WEIGHT = 0.4
_KINDS = ["normal", "binary", "survival"]


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _endpoint(rng, kind, arms, clock):
    """Its keys, its control, and its values on the arms."""
    strength = rng.permutation(arms) / arms + 1 / arms
    keys = {"type": kind}
    if kind == "survival":
        control = {"median": round(rng.uniform(3, 12), 1), "shape": _pick(rng, 1, 1, 0.7, 1.5)}
        return keys, control | {"cure": _pick(rng, 0, 0, 0.1)}, (0.5**strength).round(3).tolist()
    sign = _pick(rng, 1, -1)
    keys |= {"benefit": "higher" if sign > 0 else "lower"}
    keys |= {"delay": _pick(rng, 0, 0.5, 2)} if clock else {}
    if kind == "binary":
        rate = round(rng.uniform(0.3, 0.7), 2)
        return keys, rate, (rate + sign * 0.25 * strength).round(3).tolist()
    sigma, mean = _pick(rng, 0.01, 1, 40), _pick(rng, 0, 1000)
    keys |= _pick(rng, {}, {"sigma": sigma})
    return keys, {"mean": mean, "sigma": sigma}, (mean + sign * 0.6 * sigma * strength).tolist()


def _count(kind, name, size):
    return {"events" if kind == "survival" else "outcomes": int(size), "of": name, "per": "arm"}


def _rules(rng, kinds, arms, style):
    reads = _pick(rng, "early", "main")
    # A gate needs data, and the first look can come before any event on the main endpoint.
    judged = "early" if kinds["main"] == "survival" != kinds["early"] else reads
    require = {"require": {"of": judged, "z": _pick(rng, -0.5, 0, 0.5)}}
    if style == "drop":
        powered = {"require": {"conditional_power": 0.1}}
        return _pick(rng, require, powered) | {"binding": _pick(rng, True, False)}
    if style == "two_in_one":
        events = {"events": 40} if kinds["early"] == "survival" else {}
        return require | {"otherwise": {"patients": 90, "test": "early", **events}}
    if style == "enrich":
        return {"enrich": require["require"]}
    rules = {"select": {"by": reads, "best": int(rng.integers(1, arms + 1))}} if arms > 1 else {}
    if style == "resize":
        rules["resize"] = {"power": 0.8, "most": 100, "promising": 0.2}
    return rules | _pick(rng, {}, require)


def draw(rng):
    style = _pick(rng, "select", "select", "drop", "two_in_one", "enrich", "resize")
    arms = {"select": _pick(rng, 2, 3, 4), "drop": _pick(rng, 1, 3), "resize": _pick(rng, 1, 2)}
    arms = arms.get(style, 1)
    kinds = {name: _pick(rng, *_KINDS) for name in ("main", "early")}
    clock = "survival" in kinds.values() or _pick(rng, True, False)
    parts = {name: _endpoint(rng, kind, arms, clock) for name, kind in kinds.items()}
    looks = {"first": _count(kinds["early"], "early", rng.integers(12, 22))}
    looks["first"] |= _rules(rng, kinds, arms, style)
    looks["first"]["pause"] = "outcomes" in looks["first"] and _pick(rng, True, False)
    if rng.random() < 0.4:
        looks["interim"] = _count(kinds["main"], "main", 50)
    looks["final"] = _count(kinds["main"], "main", 70)
    test = {"endpoint": "main", "efficacy": {"family": _pick(rng, "final", "ld_obf", "ld_pocock")}}
    if style in ("select", "enrich", "resize"):
        test["intersection"] = _pick(rng, "dunnett", "simes", "bonferroni")
        test["combine"] = _pick(rng, "inverse_normal", "inverse_normal", "fisher")
    if style in ("select", "drop"):
        second = {"second": {"endpoint": "early", "alpha": _pick(rng, None, 0.01)}}
        test |= _pick(rng, {}, {}, {"stop": "each"}, second)
    trial = {"arms": arms, "allocation": _pick(rng, 1, 1, 2, 0.7), "test": test, "alpha": 0.04}
    trial["endpoints"] = {name: keys for name, (keys, _, _) in parts.items()}
    trial |= {"accrual": {"rate": _pick(rng, 3, 6)}} if clock else {}
    truth = {"control": {name: control for name, (_, control, _) in parts.items()}}
    truth["correlation"] = {"main": {"early": _pick(rng, -0.4, 0, 0.5, 0.9)}}
    truth |= _pick(rng, {}, {"missing": 0.1}, {"dropout_hazard": 0.01} if clock else {})
    if style == "enrich":
        trial["subgroup"], truth["prevalence"] = "marker", _pick(rng, 0.35, 0.6)
    effects = {name: values for name, (_, _, values) in parts.items()}
    return {
        "time_unit": "months",
        "trial": trial,
        "parameters": {"looks": looks},
        "truth": truth,
        "scenarios": {"H0": {}, "H1": {"experimental": effects}},
        "constraints": [{"metric": "familywise_error", "scenarios": ["H0"], "max": 0.05}],
        "calibration": {
            "search": {"alpha": [0.02, 0.09]},
            "maximize": {"metric": "reject", "weights": {"H1": 1}},
        },
        "simulation": {"trials": 3000},
    }


def time_unit(case):
    if "accrual" not in case.spec["trial"]:
        return
    spec = case.changed({"time_unit": "years"})
    spec["trial"]["accrual"]["rate"] *= 12
    spec["truth"]["dropout_hazard"] = 12 * spec["truth"].get("dropout_hazard", 0)
    for name, endpoint in spec["trial"]["endpoints"].items():
        holder = spec["truth"]["control"][name] if endpoint["type"] == "survival" else endpoint
        holder["median" if endpoint["type"] == "survival" else "delay"] /= 12
    case.same_results(spec, scale={"duration": 1 / 12})


def order_of_arms(case):
    arms = case.spec["trial"]["arms"]
    if arms == 1:
        return
    spec = copy.deepcopy(case.spec)
    for values in spec["scenarios"]["H1"]["experimental"].values():
        values.reverse()
    kinds = ("select", "reject", "reject_nonbinding")
    rename = {f"{kind}_{n + 1}": f"{kind}_{arms - n}" for kind in kinds for n in range(arms)}
    case.same_results(spec, rename=rename)


def direction_of_benefit(case):
    spec = copy.deepcopy(case.spec)
    endpoint, control = spec["trial"]["endpoints"]["main"], spec["truth"]["control"]
    if endpoint["type"] == "survival":
        return
    endpoint["benefit"] = "lower" if endpoint["benefit"] == "higher" else "higher"
    if endpoint["type"] == "binary":
        control["main"] = 1 - control["main"]
    else:
        control["main"]["mean"] = 1 - control["main"]["mean"]
    effects = spec["scenarios"]["H1"]["experimental"]
    effects["main"] = [1 - value for value in effects["main"]]
    spec["truth"]["correlation"]["main"]["early"] *= -1
    case.same_results(spec)


INVARIANCES = (time_unit, order_of_arms, direction_of_benefit)
