"""What the escalation design's tests and its validation share."""

import math

import phase23
from phase23.results.significance import rate_z

EXAMPLE = "escalation_crm"
SELECTIONS = [*(f"select_{level}" for level in range(1, 6)), "select_none"]
CLOCK = {"time_unit": "weeks", "trial.accrual": {"rate": 0.5}, "trial.window": 8}
BOIN, THREE = {"trial.rule": "boin"}, {"trial.rule": "three_plus_three"}
OUTCOMES = {"N": 0, "T": 1, "?": None}


def spec(overrides=None, toxicity=None):
    """The example at the 24 patients of the separate enumeration.

    Given `toxicity`, that is its one scenario, which is named `only`.
    """
    document = phase23.load_spec(EXAMPLE, {"parameters.patients": 24}).to_dict()
    if toxicity is not None:
        document["scenarios"] = {"only": {"toxicity": list(toxicity)}}
        del document["constraints"], document["calibration"]
    return phase23.load_spec(document, overrides)


def analyze(history, overrides=None, columns=None, **options):
    """A history such as `1NNN 2NT?` gives each cohort's dose and outcomes."""
    patients = [(int(one[0]), OUTCOMES[mark]) for one in history.split() for mark in one[1:]]
    dose, toxicity = map(list, zip(*patients, strict=True))
    data = {"dose": dose, "toxicity": toxicity} | (columns or {})
    return phase23.analyze(spec(overrides), data, **options)


def metrics_of(result, case):
    """Ours for a case of tests/data/escalation.json."""
    scenarios = (
        result.scenarios if case["rule"] == "crm" else result.comparators[case["rule"]].scenarios
    )
    return scenarios[case["scenario"]].metrics


def exact(overrides, toxicity):
    result = phase23.simulate(spec(overrides, toxicity), method="exact", comparators=False, jobs=1)
    return {name: one.value for name, one in result.scenarios["only"].metrics.items()}


def boin_exact(case):
    """Ours for a case of tests/data/escalation_boin.json, and the largest z of a selection."""
    trial = {"trial.rule": "boin", "trial.target": 0.3, "trial.stop": None}
    ours = exact(trial | {"parameters.patients": 30, "parameters.enough": 18}, case["toxicity"])
    pairs = zip(case["selected"], SELECTIONS, strict=True)
    return ours, max(rate_z((rate, case["trials"]), (ours[name], math.inf)) for rate, name in pairs)
