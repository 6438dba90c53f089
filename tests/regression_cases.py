"""Specs with repeated measures and covariates, for the file that R has analysed."""

from tests.seamless_cases import spec
from tests.support import DATA

FILE = DATA / "regressions.csv"
VISITS = [2, 4, 8, 16]
BASELINES = {
    "before": {"type": "normal", "baseline": True},
    "smoker": {"type": "binary", "baseline": True},
}
CONTROL = {"means": [0, 0, 0, 0], "sigma": 1, "correlation": 0.5}


def spec_for(name, adjust=(), looks=None, arms=2, trial=None, **keys):
    """`after` is normal, `response` binary, and any other endpoint repeated."""
    kind, control = {"after": ("normal", 0), "response": ("binary", 0.3)}.get(
        name, ("repeated", CONTROL)
    )
    endpoint = {"type": kind, "adjust": list(adjust), **keys}
    if kind == "repeated":
        endpoint = {"visits": VISITS} | endpoint
    return spec(
        arms,
        {name: endpoint, **BASELINES},
        looks or {"final": {"outcomes": 100}},
        {"H0": {}},
        truth={"control": {name: control, "smoker": 0.3}},
        **(trial or {}),
    ) | {"time_unit": "weeks"}
