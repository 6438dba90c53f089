"""The familywise error of seamless trials under partial nulls."""

import math

from phase23.protocol.exhibits import Table
from tests.seamless_cases import NORMAL, metrics, per_arm, spec
from tests.support import SIGMAS
from tests.validation.section import with_se

TITLE = "The seamless design's familywise error"
TRIALS, ALPHA = 20_000, 0.025
CORRELATIONS = (-0.5, 0, 0.5, 0.9)


def write(section):
    found = [*_selection(section), *_adaptations(section)]
    limit = ALPHA + SIGMAS * math.sqrt(ALPHA * (1 - ALPHA) / TRIALS)
    mean = sum(one.value for one in found) / len(found)
    section.check(
        max(one.value for one in found) <= limit and mean <= ALPHA,
        f"none of these {len(found)} error rates is above {ALPHA} by more than Monte Carlo error. "
        f"The largest is {max(one.value for one in found):.4f}, and their mean {mean:.4f}.",
    )


def _error(source, scenario, overrides=None):
    own = {"scenarios": {"H": scenario}, "constraints": [], "calibration": None}
    return metrics(source, "H", TRIALS, own | (overrides or {}))["familywise_error"]


def _selection(section):
    """The early endpoint picks the arm."""
    pick_best = {"parameters.looks.selection.select": {"by": "response", "best": 1}}
    looks = {
        "choice": per_arm(20, of="early", select={"by": "early", "within": 0.2}),
        "final": per_arm(80),
    }
    endpoints = {"y": NORMAL | {"delay": 6}, "early": NORMAL | {"delay": 1}}
    normal = spec(3, endpoints, looks, {"H": {}}, accrual={"rate": 10})
    cases = {
        "Survival: no effects": ("dose_optimization", {}),
        "Survival: response alone": ("dose_optimization", {"response": [0.25, 0.35, 0.5]}),
        "Survival: one dose works, another responds": (
            "dose_optimization",
            {"response": [0.4, 0.3, 0.2], "os": [1, 1, 0.6]},
        ),
        "Normal: no effects": (normal, {}),
        "Normal: the early endpoint alone": (normal, {"early": [0.8, 0, -0.3]}),
        "Normal: one arm works, another leads early": (
            normal,
            {"early": [1, 0, 0], "y": [0, 0, 0.6]},
        ),
    }
    rows, found = [], []
    for name, (source, effects) in cases.items():
        is_normal = source is normal
        errors = [
            _error(
                source,
                {"experimental": effects},
                {"truth.correlation": {"early": {"y": rho}}}
                if is_normal
                else pick_best | {"truth.correlation": {"response": {"os": rho}}},
            )
            for rho in CORRELATIONS
        ]
        rows.append([name, *(with_se(one, 4) for one in errors)])
        found += errors
    columns = ("Truth", *(f"Correlation {rho}" for rho in CORRELATIONS))
    section.table(Table("After selection on an early endpoint", columns, rows))
    return found


def _adaptations(section):
    def split(subgroup, others):
        return {
            "experimental": {
                name: [{"subgroup": subgroup, "others": others}] for name in ("pfs", "os")
            }
        }

    dunnett = {
        "trial.test.intersection": "dunnett",
        "parameters.looks.selection.enrich.hazard_ratio": 1.2,
    }
    two = {"a": NORMAL, "b": NORMAL}
    looks = {
        "choice": per_arm(20, select={"best": 1}),
        "interim": per_arm(40),
        "final": per_arm(60),
    }
    early = {"efficacy": {"family": "ld_pocock", "skip": [1]}}
    sequence = spec(2, two, looks, {"H": {}}, early | {"second": {"endpoint": "b", **early}})
    shared = {"trial.test.second.alpha": 0.0125}
    resize = {"power": 0.9, "most": 420, "promising": 0.2, "patients": 800}
    cases = {
        "Enrichment: no effect": ("enrichment", {}, dunnett),
        "Enrichment: the others only": ("enrichment", split(1, 0.6), dunnett),
        "Enrichment: the subgroup only, the others harmed": (
            "enrichment",
            split(0.6, 1.45),
            dunnett,
        ),
        "Enrichment: progression only": ("enrichment", {"experimental": {"pfs": [0.6]}}, dunnett),
        "Promising zone: no effect": ("promising_zone", {}),
        "Resizing after a dose is selected": (
            "dose_optimization",
            {"experimental": {"response": [0.25, 0.35, 0.5]}},
            {"parameters.looks.interim.resize": resize},
        ),
        "2-in-1: no effect": ("two_in_one", {}),
        "2-in-1: response only": ("two_in_one", {"experimental": {"response": [0.6]}}),
        "Fixed sequence: the first endpoint only": (sequence, {"experimental": {"a": [1, 1]}}),
        "Fixed sequence: the first only, on one arm": (sequence, {"experimental": {"a": [0, 0.3]}}),
        "Split alpha: no effect": (sequence, {}, shared),
        "Split alpha: the first endpoint only": (sequence, {"experimental": {"a": [1, 0]}}, shared),
        "Split alpha: the second endpoint only": (
            sequence,
            {"experimental": {"b": [1, 1]}},
            shared,
        ),
    }
    found = {name: _error(*case) for name, case in cases.items()}
    rows = [[name, with_se(one, 4)] for name, one in found.items()]
    section.table(Table("Under the other adaptations", ("Truth", "Familywise error"), rows))
    return found.values()
