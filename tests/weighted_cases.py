"""Trials on the statistics of survival."""

LATE, MODEST, RMST = {"fleming_harrington": [0, 1]}, {"modest": 12}, {"rmst": 12}
COMBO = {"max_combo": [[0, 0], [0, 1]]}
TWO_LOOKS = {"interim": {"events": 100}, "final": {"events": 200}}
POCOCK = {"efficacy": {"family": "ld_pocock"}}
SELECTION = {"choice": {"events": 90, "select": {"by": "os", "best": 1}}, "final": {"events": 140}}


def trial(statistic, looks=None, test=None, keys=None, truth=None, patients=250, **more):
    return {
        "format": 1,
        "design": "seamless",
        "trial": {
            "arms": 1,
            "accrual": {"rate": 15},
            "endpoints": {"os": {"type": "survival", "statistic": statistic} | (keys or {})},
            "test": {"endpoint": "os"} | (test or {}),
        }
        | more,
        "parameters": {"patients": patients, "looks": looks or {"final": {"events": 200}}},
        "truth": {"control": {"os": {"median": 12}}} | (truth or {}),
        "scenarios": {"H0": {}},
    }
