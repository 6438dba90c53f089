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


# One endpoint, "y", with sizes that follow from the power

OBF = {"family": "ld_obf"}
HSD = {"family": "hsd", "parameter": -2}
BEST = {"select": {"best": 1}}
KINDS = {
    "z": ({"y": NORMAL}, {}),
    "t": ({"y": {"type": "normal"}}, {"control": {"y": {"mean": 0, "sigma": 1}}}),
    "rate": ({"y": {"type": "binary", "delay": 2}}, {"control": {"y": 0.3}}),
    "time": (
        {"y": {"type": "survival"}},
        {"control": {"y": {"median": 6}}, "dropout_hazard": 0.02},
    ),
}


def at_fractions(*fractions, **last):
    looks = {f"look{number}": {"fraction": one} for number, one in enumerate(fractions, 1)}
    return looks | {"final": last}


def sized(kind, effects, looks, test=None, patients=None, **trial):
    """With a power of 0.85 in H1, if the last look has no count."""
    endpoints, truth = KINDS[kind]
    scenarios = {"H0": {}, "H1": {"experimental": {"y": effects}}}
    trial = {"beta": 0.15, "sized_for": "H1"} | trial
    if kind in ("rate", "time"):
        trial = {"accrual": {"rate": 16}} | trial
    return spec(len(effects), endpoints, looks, scenarios, test, truth, patients, **trial)


def with_theory():
    """By name, plans of every shape that normal theory covers."""
    halves, thirds = at_fractions(0.5), at_fractions(0.33, 0.66, per="arm")
    wedge = {"family": "obrien_fleming"}
    resize = {"outcomes": 120, "resize": {"power": 0.8, "most": 500, "promising": 0.3}}
    return {
        "survival, binding bounds on the hazard ratio": sized(
            "time",
            [0.7],
            at_fractions(0.4, 0.7),
            {"efficacy": OBF, "futility": {"hazard_ratio": [1, 0.9], "binding": True}},
            450,
        ),
        "rates at 2:1, a bound on conditional power": sized(
            "rate",
            [0.42],
            halves,
            {"efficacy": OBF, "futility": {"conditional_power": [0.2]}},
            allocation=2,
        ),
        "two sides with an inner wedge": sized(
            "t",
            [0.3],
            at_fractions(0.25, 0.5, 0.75),
            {"efficacy": wedge, "futility": wedge | {"binding": True}},
            alpha_two_sided=0.05,
        ),
        "three arms, binding beta spending": sized(
            "z", [0.4, 0.2, 0], thirds, {"efficacy": OBF, "futility": HSD | {"binding": True}}
        ),
        "three arms that each stop, bounds on the difference": sized(
            "t",
            [0.4, 0.4, 0],
            at_fractions(0.33, 0.66, per="control"),
            {
                "efficacy": {"family": "pocock"},
                "futility": {"difference": [0, 0.1]},
                "stop": "each",
            },
            allocation=0.7,
        ),
        "the best of three, a closed test with beta spending": sized(
            "z",
            [0.35, 0.1, 0],
            {"choice": per_arm(70, **BEST), **at_fractions(0.6)},
            {"efficacy": OBF | {"skip": [1]}, "futility": HSD},
        ),
        "the best of four past a gate, with given weights": sized(
            "t",
            [0.5, 0.2, 0, 0.1],
            {"choice": per_arm(40, require={"z": 0.5}, **BEST), "final": {"per": "arm"}},
            {"stage1_share": 0.5},
        ),
        "the best of three rates": sized(
            "rate", [0.5, 0.35, 0.3], {"choice": per_arm(60, **BEST), "final": {"per": "arm"}}
        ),
        "the best of three, which can all be confirmed at once": sized(
            "z",
            [0.4, 0.35, 0],
            {
                "choice": per_arm(60, require={"difference": 0.05}, binding=False, **BEST),
                "final": per_arm(150),
            },
            {"efficacy": {"family": "pocock"}, "method": "cumulative"},
            beta=None,
        ),
        "a resizing beside both bounds": sized(
            "t", [0.35], {"interim": resize, "final": {}}, {"efficacy": OBF, "futility": {"z": [0]}}
        ),
    }
