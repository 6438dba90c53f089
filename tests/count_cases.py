"""Small specs with a count, for the tests and for the validation."""

import numpy as np

from phase23.trial.loop import run
from phase23.trial.samplers.population import trial_keys
from phase23.trial.steps import steps_of
from tests import seamless_cases
from tests.support import design


def count_spec(looks, ratio=0.7, *, rate=0.1, dispersion=0.8, keys=None, others=None, **trial):
    """`y` is tested, over 12 months. `others` are further endpoints, which are normal."""
    endpoints = {"y": {"type": "count", "exposure": 12} | (keys or {})} | (others or {})
    truth = trial.pop("truth", {})
    control = {"y": {"rate": rate, "dispersion": dispersion}} | truth.get("control", {})
    scenarios = {"H0": {}, "H1": {"experimental": {"y": ratio}}}
    trial = {"accrual": {"rate": 20}} | trial
    arms = trial.pop("arms", 1)
    return seamless_cases.spec(
        arms, endpoints, looks, scenarios, truth=truth | {"control": control}, **trial
    )


def sized_like(case):
    """A case of rpact's sizes. Enrolment rests for each look, so nobody is under way."""
    *interims, _ = case["fractions"]
    looks = {f"at {one}": {"fraction": one, "pause": True} for one in interims} | {"final": {}}
    return count_spec(
        looks,
        case["ratio"],
        rate=case["rate"],
        dispersion=case["dispersion"],
        keys={"exposure": case["exposure"], "margin": case["margin"]},
        allocation=case["allocation"],
        test={"efficacy": {"family": "ld_obf"}},
        beta=case["beta"],
        sized_for="H1",
    )


def looks_of(spec, trials):
    """Of trials under H1: the plan, and each batch's snapshots as the rules left them."""
    found = design(spec)
    plan, keys = found.plan, trial_keys(np.random.default_rng(2), trials)
    scenario = plan.scenario(found.spec.scenarios["H1"])

    def read(sampler, _):
        return [one.ruled for one in run(steps_of(plan), sampler)]

    return plan, plan.sampler(scenario).batches(plan, scenario, keys, read)


def powers_and_results(spec, trials):
    """By trial: the conditional power at the true ratio, and whether the last look rejects."""
    plan, batches = looks_of(spec, trials)
    test, ratio = plan.tests[0], spec["scenarios"]["H1"]["experimental"]["y"]
    found = [
        (test.prospect(first, ratio).by_hypothesis()[0], test.statistic(last)[0] >= test.bounds[-1])
        for first, *_, last in batches
    ]
    return np.hstack(found)


def under_way():
    """Trials whose first look has many patients under way, and whose control is not as planned."""
    first, events = {"time": 14}, {"events": 420}
    resize = {"power": 0.9, "effect": 0.7, "most": 800}
    trials = {
        "To a number of outcomes": ({"first": first, "final": {"outcomes": 360}}, None),
        "To outcomes, with more enrolled": ({"first": first, "final": {"outcomes": 280}}, 500),
        "To a time": ({"first": first, "final": {"time": 24}}, 400),
        "To a number of events": ({"first": first, "final": events}, None),
        "To events, with all enrolled": ({"first": first, "final": {"events": 300}}, 280),
        "Resized in outcomes": (
            {"first": first | {"resize": resize}, "final": {"outcomes": 360}},
            None,
        ),
        "Resized in events": ({"first": first | {"resize": resize}, "final": events}, None),
    }
    for name, (looks, patients) in trials.items():
        spec = count_spec(looks, patients=patients, truth={"dropout_hazard": 0.01})
        spec["scenarios"]["H1"]["control"] = {"y": {"rate": 0.14, "dispersion": 1.2}}
        yield name, spec
