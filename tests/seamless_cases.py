"""Small seamless specs, for the tests and for the validation."""

import phase23

RULES = """
import phase23


@phase23.rule
def lowest_adequate(look, cutoff: float):
    adequate = [arm for arm in look.arms if look.compare("response", arm).z > cutoff]
    return adequate[:1] or look.arms
"""
NORMAL = {"type": "normal", "sigma": 1}


def spec(arms, endpoints, looks, scenarios, test=None, truth=None, patients=None, **trial):
    """The first endpoint is tested. A normal one has the mean 0 on the control."""
    control = {name: 0 for name, one in endpoints.items() if one["type"] == "normal"}
    truth = truth or {}
    return {
        "format": 1,
        "design": "seamless",
        "time_unit": "months",
        "trial": {
            "arms": arms,
            "endpoints": endpoints,
            "test": {"endpoint": next(iter(endpoints))} | (test or {}),
            **trial,
        },
        "parameters": {"looks": looks, "patients": patients},
        "truth": truth | {"control": control | truth.get("control", {})},
        "scenarios": scenarios,
    }


def per_arm(count, **rules):
    return {"outcomes": count, "per": "arm", **rules}


def metrics(source, scenario=None, trials=10_000, overrides=None):
    """Of the last scenario, unless another is named."""
    loaded = phase23.load_spec(source, overrides)
    scenario = scenario or list(loaded._design.spec.scenarios)[-1]
    result = phase23.simulate(loaded, scenario, trials=trials, jobs=1, comparators=False)
    return result.scenarios[scenario].metrics


def dose_on_response():
    """The trial in the vignette of TrialSimulator 1.7.0, without its Weibull dropout."""
    endpoints = {
        "pfs": {"type": "survival"},
        "os": {"type": "survival"},
        "response": {"type": "binary", "delay": "5 weeks"},
    }
    choose = {"rule": "lowest_adequate", "cutoff": 1.28}
    looks = {
        "selection": {"outcomes": 300, "of": "response", "select": choose},
        "final": {"time": 28},
    }
    control = {"response": 0.05, "pfs": {"median": 5}, "os": {"median": 14}}
    effects = {"response": [0.12, 0.13], "pfs": [5 / 6.7, 5 / 7.1], "os": [14 / 17.5, 14 / 18.2]}
    return spec(
        ["low", "high"],
        endpoints,
        looks,
        {"H1": {"experimental": effects}},
        {"second": {"endpoint": "os", "alpha": 0.02, "pass_on": False}},
        {"control": control},
        1000,
        accrual={"rate": [30, 50], "changes": [10]},
    )
