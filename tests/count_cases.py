"""Small specs with a count, for the tests and for the validation."""

from tests import seamless_cases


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
