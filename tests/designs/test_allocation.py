import csv
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import expit, logit

import phase23
from tests.support import DATA, agrees, design, refusal

pytestmark = pytest.mark.xdist_group("allocation")

NO_STOPS = {"parameters.efficacy": None, "parameters.futility": None}
NO_GOAL = {"constraints": [], "calibration": None}
SMALL = NO_GOAL | {
    "trial": {
        "arms": 2,
        "joins": [0, 2],
        "accrual": {"rate": 1, "arrivals": "even"},
        "delay": 0.5,
        "burn_in": 1,
        "control_floor": 0.3,
    },
    "parameters": {
        "max_patients": 6,
        "exponent": 2,
        "efficacy": 0.88,
        "futility": 0.3,
        "superiority": 0.7,
    },
    "scenarios": {"H1": {"response": [0.4, 0.8]}},
}


def metrics(overrides, scenario="H1", **options):
    spec = phase23.load_spec("berry_allocation", overrides)
    result = phase23.simulate(spec, hyp=[scenario], jobs=1, comparators=False, **options)
    return result.scenarios[scenario].metrics


@cache
def beats(arm, control):
    """Pr(arm > control) for two tuples of outcomes under uniform priors, by Gauss quadrature."""
    first, second = (stats.beta(1 + sum(y), 1 + len(y) - sum(y)) for y in (control, arm))
    return integrate.fixed_quad(lambda r: first.pdf(r) * second.sf(r), 0, 1, n=200)[0]


def compare(patients, arm, opened=0):
    own = tuple(value for given, value in patients if given == arm)
    return beats(own, tuple(value for given, value in patients[opened:] if given == 0))


def plain_shares(weights, floor):
    """`weights` has None for an open arm in its burn-in."""
    equal = 1 / (len(weights) + 1)
    adaptive = {0: 0.5**2} | {arm: weight for arm, weight in weights.items() if weight is not None}
    shares = dict.fromkeys(weights, equal)
    shares |= {
        arm: w / sum(adaptive.values()) * equal * len(adaptive) for arm, w in adaptive.items()
    }
    if shares[0] < floor:
        return {arm: share * (1 - floor) / (1 - shares[0]) for arm, share in shares.items()} | {
            0: floor
        }
    return shares


def plain_trials(patients=(), chance=1.0, opened=None, closed=None):
    """Each course of SMALL, with its probability and the verdicts. One outcome is pending."""
    opened, closed, weights = dict(opened or {1: 0}), dict(closed or {}), {}
    known = patients if len(patients) == 6 else patients[:-1]
    for arm in opened.keys() - closed.keys():
        judged, better = any(given == arm for given, _ in known), compare(known, arm, opened[arm])
        if len(patients) == 6:
            closed[arm] = judged and better >= 0.7 - 1e-9
        elif judged and not 0.3 - 1e-9 <= better < 0.88:
            closed[arm] = better >= 0.88
        else:
            weights[arm] = better**2 if judged else None
    if 2 not in opened and (len(patients) >= 2 or not weights):
        opened[2], weights[2] = len(patients), None
    if not weights:
        yield chance, patients, closed
        return
    for arm, share in plain_shares(weights, 0.3).items():
        rate = (0.3, 0.4, 0.8)[arm]
        for value, likelihood in ((1, rate), (0, 1 - rate)):
            longer = (*patients, (arm, value))
            yield from plain_trials(longer, chance * share * likelihood, opened, closed)


def test_simulation_agrees_with_a_plain_enumeration_of_a_small_platform():
    expected = Counter()
    for chance, patients, won in plain_trials():
        values = {"reject": any(won.values()), "power": won[2], "reject_1": won[1]}
        values |= {"patients": len(patients), "early_stop": len(patients) < 6}
        for arm, name in enumerate(("control", 1, 2)):
            own = [value for given, value in patients if given == arm]
            values |= {f"patients_{name}": len(own), f"successes_{name}": sum(own)}
        expected.update({metric: chance * value for metric, value in values.items()})
    simulated = metrics(SMALL, trials=200_000)
    for metric, value in expected.items():
        assert agrees(simulated[metric], value), metric


@pytest.mark.parametrize("controls", ["concurrent", "all"])
def test_the_recurrence_ends_at_the_beta_integral(controls):
    trial = design("berry_allocation", NO_STOPS | {"trial.controls": controls})
    truth = trial.spec.scenarios["H1"]
    records = trial.simulate(truth, 3, np.random.default_rng(2))
    examples = trial.examples(truth, 3, np.random.default_rng(2), 3)
    for chances, example in zip(records["superiority"], examples, strict=True):
        patients = list(zip(example.patients["arm"], example.patients["value"], strict=True))
        opened = (0, 0, 0, 80 * (controls == "concurrent"))
        expected = [compare(patients, arm, start) for arm, start in enumerate(opened, 1)]
        assert chances[1:] == pytest.approx(expected, abs=1e-10)


def test_the_sampling_reference_agrees_with_the_recurrence():
    overrides = SMALL | {"parameters.futility": 0.25, "parameters.efficacy": 0.72}
    overrides |= {"parameters.superiority": 0.58, "trial.reference.draws": 400}
    sampled, tuned = metrics(overrides, trials=1000, method="reference"), metrics(overrides)
    for metric in ("reject", "patients", "patients_2", "drop_1"):
        assert agrees(sampled[metric], tuned[metric].value, tuned[metric].se), metric


def test_equal_randomization_under_a_trend_has_the_closed_form_means():
    overrides = NO_STOPS | {"trial.accrual.arrivals": "even", "trial.control_floor": 0.5}
    spec = phase23.load_spec("berry_allocation", overrides)
    result = phase23.simulate(spec, hyp=["H0_trend"], trials=4000, jobs=1)
    equal = result.comparators["equal"].scenarios["H0_trend"].metrics
    assert agrees(equal["patients_control"], 80 / 4 + 220 / 5)
    assert agrees(equal["patients_4"], 220 / 5)
    assert agrees(equal["successes"], expit(logit(0.3) + 0.03 * (np.arange(300) + 0.5) / 10).sum())
    assert equal["duration"].value == pytest.approx(29.95 + 2)
    assert result.scenarios["H0_trend"].metrics["patients_control"].value > 149


def test_a_certain_winner_ends_a_trial_that_stops_at_graduation():
    certain = {"H1": {"response": [0, 0, 1, 0], "response_control": 0}}
    overrides = NO_GOAL | {"scenarios": certain, "trial.after_graduation": "stop"}
    found = metrics(overrides, trials=200)
    assert found["graduate_3"].value == found["power"].value == found["early_stop"].value == 1
    assert found["familywise_error"].value == 0


@settings(max_examples=15)
@given(
    delay=st.sampled_from([0, 1, 30]),
    every=st.sampled_from([1, 7]),
    after=st.sampled_from(["continue", "stop"]),
    controls=st.sampled_from(["concurrent", "all"]),
    missing=st.sampled_from([0, 0.3]),
)
def test_replayed_trials_end_as_the_simulation_says(delay, every, after, controls, missing):
    changes = {"delay": delay, "looks": {"every": every}, "joins": [0, 30], "burn_in": 3}
    changes |= {"after_graduation": after, "controls": controls, "accrual": {"rate": 2}}
    overrides = SMALL | {"trial": SMALL["trial"] | changes, "parameters.max_patients": 50}
    trial = design("berry_allocation", overrides)
    truth = trial.spec.scenarios["H1"].model_copy(update={"response": 0.35, "missing": missing})
    outcomes = trial.decide(trial.simulate(truth, 15, np.random.default_rng(3)), truth)
    examples = trial.examples(truth, 15, np.random.default_rng(3), 15)
    decisions = np.where(outcomes["reject"], "efficacy", "futility")
    assert [each.decision for each in examples] == decisions.tolist()


def analyze(folder, patients, overrides=None, **options):
    rows = [f"{entry},{arm},{value}" for entry, (arm, value) in enumerate(patients)]
    (folder / "data.csv").write_text("\n".join(["entry,arm,value", *rows]))
    larger = {"trial.joins": None, "trial.looks": [12, 24], "parameters.max_patients": 60}
    spec = phase23.load_spec("berry_allocation", SMALL | larger | (overrides or {}))
    return phase23.analyze(spec, folder / "data.csv", **options)


ROUNDS = [
    (0, 1),
    (1, 0),
    (2, 1),
    (0, 0),
    (1, 0),
    (2, 1),
    (0, 1),
    (1, 0),
    (2, 0),
    (0, 0),
    (1, 0),
    (2, 1),
]


@pytest.mark.parametrize("floor", [0, 0.4])
def test_analyze_gives_the_next_shares_in_proportion_to_the_power(tmp_path, floor):
    found = analyze(tmp_path, ROUNDS, NO_STOPS | {"trial.control_floor": floor, "trial.delay": 0})
    chances = [compare(ROUNDS, arm) for arm in (1, 2)]
    shares = plain_shares({1: chances[0] ** 2, 2: chances[1] ** 2}, floor)
    assert found.statistics["superiority"] == pytest.approx(chances)
    assert found.statistics["share"] == pytest.approx([shares[1], shares[2]])
    assert found.statistics["share_control"] == pytest.approx(shares[0])
    assert (found.decision, list(found.warnings)) == ("continue", [])


def test_analyze_remembers_an_arm_that_an_earlier_look_dropped(tmp_path):
    found = analyze(tmp_path, ROUNDS + [(0, 0), (2, 0)] * 6, {"parameters.futility": 0.25})
    assert compare(ROUNDS + [(0, 0)] * 6, 1) > 0.25  # so only the first look drops it
    assert found.statistics["status"] == ["dropped", "open"]
    assert found.statistics["share"][0] == 0


def test_a_dropped_arm_that_went_on_stays_dropped_unless_the_look_was_not_held(tmp_path):
    patients = ROUNDS + [(0, 0), (1, 1), (2, 0)] * 3
    found = analyze(tmp_path, patients)
    assert found.statistics["status"][0] == "dropped"
    assert found.statistics["superiority"][0] == pytest.approx(compare(ROUNDS[:-1], 1))
    assert "took patient 14 after the rules had closed it" in " ".join(found.warnings)
    unheld = analyze(tmp_path, patients, NO_STOPS | {"parameters.futility": 0.3}, previous=0)
    assert unheld.statistics["status"][0] == "open"
    assert unheld.statistics["superiority"][0] == pytest.approx(compare(patients, 1))


def test_final_judges_the_open_arms_on_the_outcomes_that_there_are(tmp_path):
    patients = [*ROUNDS, (2, "")]
    assert analyze(tmp_path, patients, NO_STOPS).decision == "continue"
    found = analyze(tmp_path, patients, NO_STOPS, final=True)
    assert compare(ROUNDS, 1) < 0.7 < compare(ROUNDS, 2)
    assert (found.decision, found.statistics["status"]) == (
        "efficacy",
        ["not superior", "superior"],
    )
    assert "no final analysis at 13" in " ".join(found.warnings)


def test_interim_looks_at_a_full_trial_only_while_outcomes_are_pending(tmp_path):
    full = {"trial.looks": [], "parameters.max_patients": 12}
    found = analyze(tmp_path, [*ROUNDS, (2, "")], full, interim=True)
    assert (found.decision, found.statistics["status"]) == ("continue", ["dropped", "open"])
    with pytest.raises(phase23.InputError, match="no outcome is pending"):
        analyze(tmp_path, ROUNDS, full, interim=True)


@pytest.mark.parametrize("named", [True, False])
def test_a_late_arm_that_sorts_first_meets_only_its_own_controls(named):
    """Drug B and the ten controls enrolled with it have the same responses."""
    arms = ["Drug K", "Drug M", "Drug T", "Drug B"]
    spec = phase23.load_spec("berry_allocation", {"trial.arms": arms} if named else {})
    found = phase23.analyze(spec, DATA / "late_arm.csv", arms=arms if named else sorted(arms))
    arm = [one.label for one in found.data].index("Drug B")
    with open(DATA / "late_arm.csv") as file:
        rows = [(row["arm"], int(row["value"])) for row in csv.DictReader(file)]
    # Listed first, it is not the arm that the plan opens at 80, and opens with its first patient.
    opened = 80 if named else [label for label, _ in rows].index("Drug B")
    patients = [(0 if label == "Control" else label, value) for label, value in rows]
    assert compare(patients, "Drug B", 80) == pytest.approx(0.5)
    expected = compare(patients, "Drug B", opened)
    assert found.statistics["superiority"][arm - 1] == pytest.approx(expected)


def test_analyze_asks_about_an_open_arm_that_gets_no_patients(tmp_path):
    patients, equal = ROUNDS + [(0, 0), (2, 0)] * 20, NO_STOPS | {"parameters.exponent": 0}
    with pytest.raises(phase23.InputError, match="--dropped 1"):
        analyze(tmp_path, patients, equal)
    dropped, paused = (analyze(tmp_path, patients, equal, dropped=one) for one in (1, "none"))
    assert dropped.statistics["status"] == ["dropped", "open"]
    assert dropped.statistics["share"] == pytest.approx([0, 1 / 2])
    assert paused.statistics["share"] == pytest.approx([1 / 3, 1 / 3])


def test_rows_sorted_by_arm_are_refused_where_their_order_matters():
    patients = {"arm": [0] * 30 + [1] * 30, "value": [0, 0, 1] * 10 + [1, 1, 0] * 10}
    plain = NO_GOAL | {"trial": {"arms": 1, "accrual": {"rate": 1}}, "scenarios": {"H0": {}}}
    plain |= {"parameters": {"max_patients": 60}}
    found = phase23.analyze(phase23.load_spec("berry_allocation", plain), patients)
    assert found.statistics["superiority"] == pytest.approx([beats((1, 1, 0) * 10, (0, 0, 1) * 10)])
    dropping = phase23.load_spec("berry_allocation", plain | {"parameters.futility": 0.1})
    with pytest.raises(phase23.InputError, match="sorted by arm"):
        phase23.analyze(dropping, patients)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"trial.arms": ["A", "B", "C", "a"]}, "a name of its own"),
        ({"truth.missing": {"experimental": [0.1, 0.2]}}, "a list of 4"),
        ({"trial.joins": [0, 0]}, "each of 4 arms"),
        ({"trial.joins": [5, 5, 5, 5]}, "open at 0"),
        ({"trial.joins": [0, 0, 0, 300]}, "before `max_patients`"),
        ({"trial.looks": [100, 300]}, "before patient 300"),
        ({"trial.burn_in": 300}, "less than `max_patients`"),
        ({"parameters.efficacy": 0.05}, "above `efficacy`"),
        ({"scenarios.H1.response": [0.3, 0.5]}, "each of the 4 arms"),
    ],
)
def test_a_bad_spec_is_refused_with_its_cause(overrides, words):
    assert words in refusal("berry_allocation", overrides)
