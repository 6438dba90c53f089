"""Drawn trials of means and rates, so small that a single patient out of place shows."""

import random

import numpy as np

import phase23
from phase23.trial.loop import run
from phase23.trial.outcomes import outcomes
from phase23.trial.samplers.population import trial_keys
from phase23.trial.simulation import history_of
from phase23.trial.steps import steps_of
from tests.seamless_cases import spec

_KINDS = [{"type": "normal", "sigma": 2}] * 2 + [{"type": "normal"}, {"type": "binary"}]
_ACCRUALS = [
    {"rate": 4},
    {"rate": 3.3, "arrivals": "even"},
    {"rate": [2, 0, 6], "changes": [3, 4.5]},
    {"rate": [0, 4], "changes": [1], "arrivals": "even"},
]


def _looks(rng, arms, allocation, endpoints, has_clock):
    looks = {}
    for name, each in (("first", 4), ("second", 9), ("final", 15)):
        per = rng.choice(["trial", "control", "arm"])
        groups = {"trial": 1 + arms * allocation, "control": 1, "arm": allocation}[per]
        looks[name] = {"outcomes": round(each * groups) + rng.randrange(2), "per": per}
        if has_clock and rng.random() < 0.15:
            looks[name] = {"time": 3 + each * (1 + arms * allocation) / 4}
        elif name != "final":
            looks[name] |= {"of": rng.choice(endpoints)}
            looks[name] |= {"pause": has_clock and rng.random() < 0.4}
    return looks


def _add_rules(rng, looks, arms, read):
    if arms > 1 and rng.random() < 0.7:
        how = rng.choice([{"best": 1}, {"within": 0.3}])
        looks[rng.choice(["first", "second"])]["select"] = {"by": read, **how}
    if rng.random() < 0.4:
        looks["first"] |= {"require": {"of": read, "z": -0.3}, "binding": rng.random() < 0.7}
        if arms == 1 and rng.random() < 0.5:
            looks["first"]["otherwise"] = {"patients": 30, "test": read}
    if "outcomes" in looks["final"] and rng.random() < 0.3:
        most = 2 * looks["final"]["outcomes"]
        looks["second"]["resize"] = {"power": 0.8, "most": most, "promising": 0.1}


def _losses(rng, arms, may_drop_out):
    by_arm = {"control": 0, "experimental": [0.1 * (arm + 1) for arm in range(arms)]}
    missing = {"missing": rng.choice([0.2, by_arm])}
    return rng.choice([missing, {}]) | {"dropout_hazard": 0.05} if may_drop_out else missing


def _document(rng):
    arms, allocation = rng.choice([1, 2, 3]), rng.choice([1, 1, 2, 0.7])
    trial = {"allocation": allocation, "alpha": 0.1}
    endpoints = {name: dict(rng.choice(_KINDS)) for name in ["late", "early"][: rng.choice([1, 2])]}
    read, test, truth = list(endpoints)[-1], {}, {"control": {}}
    if has_clock := rng.random() < 0.8:
        trial["accrual"] = rng.choice(_ACCRUALS)
        for name, one in endpoints.items():
            one["delay"] = rng.choice([0, 2, 3.7] if name == "late" else [0, 0.5, 2])
        if rng.random() < 0.2:
            trial["max_duration"] = 18

    looks = _looks(rng, arms, allocation, list(endpoints), has_clock)
    _add_rules(rng, looks, arms, read)
    if arms > 1 and rng.random() < 0.3:
        test["stop"] = "each"
    if rng.random() < 0.7:
        test["efficacy"] = {"family": "pocock"}

    effects = {}
    for name, one in endpoints.items():
        is_rate = one["type"] == "binary"
        truth["control"][name] = 0.3 if is_rate else {"mean": 10, "sigma": 2}
        effects[name] = [0.4 + 0.1 * arm if is_rate else 10.3 + 0.4 * arm for arm in range(arms)]
    if [one.get("sigma") for one in endpoints.values()] == [2, 2]:
        truth["correlation"] = {"late": {"early": 0.8}}
    elif rng.random() < 0.4:
        truth |= _losses(rng, arms, sum(one.get("delay", 0) > 0 for one in endpoints.values()) == 1)
    enough = round(rng.choice([16, 19]) * (1 + arms * allocation))
    patients = enough if rng.random() < 0.25 else None
    return spec(
        arms, endpoints, looks, {"H1": {"experimental": effects}}, test, truth, patients, **trial
    )


def _with_subgroup(rng):
    while (document := _document(rng))["trial"]["arms"] > 1:
        pass
    trial, looks = document["trial"], document["parameters"]["looks"]
    trial["subgroup"], document["truth"]["prevalence"] = "marked", rng.choice([0.3, 0.6])
    trial["test"] |= {"method": "combination", "stop": rng.choice(["first", "each"])}
    effects = document["scenarios"]["H1"]["experimental"]
    for name, (effect,) in effects.items():
        effects[name] = [{"subgroup": 1.1 * effect, "others": 0.9 * effect}]
    looks[rng.choice(["first", "second"])]["enrich"] = {"of": list(effects)[-1], "z": -0.2}
    if "outcomes" in looks["final"] and rng.random() < 0.5:
        looks["final"]["enriched"] = {"outcomes": looks["final"]["outcomes"] - 2}
    return document


def drawn_spec(seed):
    """The first of this seed that is a valid design. Below 0, it has a subgroup."""
    rng = random.Random(seed)
    while True:
        try:
            return phase23.load_spec(_document(rng) if seed >= 0 else _with_subgroup(rng))
        except phase23.InputError:
            continue


def plan_and_truth(loaded):
    return loaded._design.plan, loaded._design.spec.scenarios["H1"]


def _observed(plan, held):
    """All that a look shows of a trial, with the products that tell how those go together."""
    scores = []
    for look, now in enumerate(one.before for one in held):
        yield from {f"date {look}": now.at, f"date² {look}": now.at**2}.items()
        yield from {f"enrolled {look}": now.enrolled, f"enrolled² {look}": now.enrolled**2}.items()
        views = {"all": now}
        if plan.places and look > plan.adaptation:
            views["cohort"] = now.cohort(now.earlier[plan.adaptation])
            views["later"] = now.cohort(now.earlier[plan.adaptation], entered_by=False)
        if plan.subgroup:
            views |= {f"{among} in the subgroup": view.of_subgroup for among, view in views.items()}
        for among, view in views.items():
            for name in plan.endpoints:
                yield f"outcomes of {among} on {name} {look}", view.outcomes(name)
                yield f"lost of {among} on {name} {look}", view.lost(name)
                yield f"Z of {among} on {name} {look}", view.compare(name).z
                scores.append(view.compare(name).z[0])
    yield "products of Z", np.array(scores) * np.array(scores)[:, None]


def features(plan, truth, trials, seed):
    """By name, with the trial last."""
    scenario = plan.scenario(truth)

    def read(sampler, _):
        held = run(steps_of(plan), sampler)
        history = history_of(plan, held)[0]
        return dict(_observed(plan, held)) | outcomes(plan, history, scenario)

    keys = trial_keys(np.random.default_rng(seed), trials)
    batches = list(plan.sampler(scenario).batches(plan, scenario, keys, read))
    return {name: np.concatenate([one[name] for one in batches], -1) for name in batches[0]}


def gaps_from_patients(loaded, trials):
    """By feature, the gaps between the two samplers' means, in standard errors."""
    plan, truth = plan_and_truth(loaded)
    ours = features(plan, truth, trials, 1)
    plain = features(plan.drawn_by("reference"), truth, trials, 2)
    gaps = {}
    for name in plain:
        both = np.array([ours[name], plain[name]], float)
        se = np.sqrt(both.var(axis=-1).sum(axis=0) / trials) + 1e-9
        gaps[name] = np.subtract(*both.mean(axis=-1)) / se
    return gaps
