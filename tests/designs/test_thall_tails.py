"""The Thall design where both probabilities are small, the priors vague or the events few."""

import math

import numpy as np
import pytest

import phase23
from phase23.designs.thall.model import model_of
from phase23.designs.thall.numerics.inputs import Data
from phase23.designs.thall.numerics.sampled import reference_probabilities
from phase23.protocol.goal import Range
from tests.support import agrees, design
from tests.thall_cases import FILES, GRID_CASES, grid_case, on_grids, read_csv

pytestmark = pytest.mark.xdist_group("thall")

BETWEEN, INERT = FILES / "thall_between_sets.yaml", FILES / "thall_inert.yaml"


def logs_of(found):
    return np.log([found.statistics["pr_target"][0], found.statistics["pr_null"][0]])


def by_reference(spec, patients):
    trial = spec._design.spec.trial
    terms = np.repeat(2.0 * patients["ecog"][:, None] - 1, 2 * len(trial.priors.event), axis=1)
    outcomes = patients["time"], patients["event"] == 1, patients["toxicity"]
    data = Data(2, patients["arm"], *outcomes, terms)
    return reference_probabilities(data, model_of(trial), 2000, np.array([1], np.uint64))[0]


@pytest.mark.parametrize("name", GRID_CASES)
def test_all_three_paths_agree_with_the_grids(name):
    spec, patients, expected = grid_case(name)
    dense, tuned = (phase23.analyze(spec, patients, stage=2, replay=key) for key in (None, 1))
    assert logs_of(dense) == pytest.approx(expected, abs=0.03)
    assert logs_of(tuned) == pytest.approx(expected, abs=0.1)
    # A chain's share is used up to a standard error of 0.2.
    allowed = 0.1 if expected.min() < -10 else 0.6
    assert by_reference(spec, patients) == pytest.approx(expected, abs=allowed)


@pytest.mark.parametrize("replay", [None, 1])
def test_an_inert_arm_that_passes_has_the_grids_ratio_and_a_warning(replay):
    spec = phase23.load_spec(INERT, {"parameters.r2": 12.1})
    found = phase23.analyze(spec, FILES / "thall_inert.csv", stage=2, replay=replay)
    assert logs_of(found) == pytest.approx(on_grids(read_csv(FILES / "thall_inert.csv")), abs=0.01)
    assert found.statistics["ratio"] == [pytest.approx(805, rel=0.01)]
    assert found.decision == "efficacy"
    assert "improves" not in found.conclusion
    assert any("neither set" in warning for warning in found.warnings)


def test_a_floor_turns_that_decision():
    spec = phase23.load_spec(INERT, {"parameters.r2": 12.1, "parameters.min_pr_target": 0.01})
    found = phase23.analyze(spec, FILES / "thall_inert.csv", stage=2)
    assert found.decision == "futility"
    assert "below the floor of 0.01" in found.conclusion
    assert found.cutoffs == {"r2": 12.1, "min_pr_target": 0.01}


@pytest.mark.parametrize("scenario", ["worse_survival", "too_toxic"])
def test_between_the_sets_the_reference_decides_as_the_tuned_path_does(scenario):
    one = design(BETWEEN, {"trial.reference_draws": 500})
    truth = one.spec.scenarios[scenario]
    tuned, plain = (
        one.decide(way(truth, 30, np.random.default_rng(2)), truth)["reject"]
        for way in (one.simulate, one.reference)
    )
    assert tuned.sum() > 8
    assert (tuned != plain).sum() <= 1


def test_an_arm_with_worse_survival_has_no_power_and_a_warning():
    found = phase23.simulate(BETWEEN, ["H1", "worse_survival"], trials=400, jobs=1)
    worse = found.scenarios["worse_survival"].metrics
    assert agrees(worse["reject"], 0.963, 0.002)
    assert worse["power"].value == 0
    (warning,) = found.warnings
    assert "neither" in warning
    assert "worse_survival (arm 1 at (0.33, 0.1))" in warning
    assert not phase23.simulate(BETWEEN, ["H0", "H1"], trials=50, jobs=1).warnings


@pytest.mark.parametrize(
    ("path", "scenario", "overrides"),
    [
        (INERT, {"theta": [0.1, 0.05]}, {"parameters.r2": 12.1}),
        (INERT, {"theta": [0.4, 0.02]}, {"parameters.r2": 12.1, "parameters.min_pr_target": 1e-3}),
        (INERT, {"theta": [[0.2, 0.02]] * 3}, {"parameters.r2": 12.1, "trial.arms": 3}),
        (FILES / "thall_vague.yaml", {"target": 1}, {}),
    ],
)
def test_refining_near_the_cutoffs_decides_as_refining_everywhere(path, scenario, overrides):
    one = design(path, overrides | {"scenarios.H1": scenario})
    truth, count = one.spec.scenarios["H1"], 12 if "vague" in path.name else 100
    found = one.decide(one.simulate(truth, count, np.random.default_rng(3)), truth)
    trials = one.examples(truth, count, np.random.default_rng(3), count)
    assert 0 < found["reject"].sum() < count
    assert [trial.decision == "efficacy" for trial in trials] == found["reject"].tolist()
    for arm in range(1, one.spec.trial.arms + 1):
        assert [t.options.selected == arm for t in trials] == found[f"select_{arm}"].tolist()


def test_records_serve_any_floor():
    free = design(BETWEEN)
    truth, ranges = free.spec.scenarios["worse_survival"], {"min_pr_target": Range(1e-4, 0.9)}
    records = free.record(truth, 200, np.random.default_rng(1), ranges)
    rates = []
    for least in (0, 1e-4, 0.01):
        one = design(BETWEEN, {"parameters.min_pr_target": least})
        recorded = one.decide(records, truth)["reject"]
        simulated = one.decide(one.simulate(truth, 200, np.random.default_rng(1)), truth)["reject"]
        assert (recorded != simulated).sum() <= 1
        rates.append(recorded.mean())
    assert rates[0] > rates[1] > rates[2]
    assert math.isfinite(records["log_target_2"].min())


def test_a_searched_floor_stops_a_gentle_arm_at_no_cost_in_power():
    changes = {
        "scenarios.inert.theta": [0.33, 0.1],
        "calibration.search": {"r2": [5, 30], "min_pr_target": "any"},
        "constraints.1.min": 0.85,
        "simulation.trials": 600,
    }
    found = phase23.calibrate(phase23.load_spec(INERT, changes), jobs=1)
    assert all(constraint.met for constraint in found.constraints)
    assert found.parameters["min_pr_target"] > 1e-4
