"""Anderson and Li's design, against multivariate normal integrals and the paper."""

import math

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.stats.sequential import crossings
from tests import sequential_cases as reference
from tests.sequential_cases import analyzed, largest_error, value
from tests.support import agrees, cases, design, refusal

pytestmark = pytest.mark.xdist_group("group_sequential")

EXAMPLE = "anderson_adaptive"
PAPER = cases("anderson")[-1]
MANY_LOOKS = reference.anderson_overrides(cases("anderson")[1]) | {"calibration": None}


def run(overrides, **options):
    return reference.run(EXAMPLE, overrides, **options)


@pytest.mark.parametrize("case", cases("anderson"), ids=lambda case: case["id"])
def test_probabilities_match_mvtnorm(case):
    assert largest_error(reference.anderson(case)) < 1e-5


def test_bounds_by_spending_and_table_3_match_mvtnorm():
    derived = run({"trial.phase3.efficacy.points": PAPER["phase3_logistic_points"]}).derived
    keys = {
        "informative": "predictive_power_informative",
        "noninformative": "predictive_power_vague",
        "flat_prior": "predictive_power",
        "conditional_at_estimate": "conditional_power",
        "conditional_at_hr07": "conditional_power_alternative",
    }
    pairs = {}
    for phase, name in (("phase2", "design1"), ("phase3", "design2")):
        pairs |= {(phase, k): (derived[phase][k], PAPER[name][k]) for k in ("upper", "lower")}
        pairs |= {(phase, k): (derived[phase][keys[k]], PAPER["table3"][phase][k]) for k in keys}
    assert largest_error(pairs) < 1e-5


def test_prior_rows_of_table_2_follow_from_the_marginal_of_z():
    derived = run({}).derived
    for name, mean, variance in (("informative", math.log(1.5), 4 / 38), ("vague", 0, 1)):
        marginal = stats.norm(mean * math.sqrt(30), math.sqrt(1 + 30 * variance))
        expected = np.diff(marginal.cdf([-np.inf, 0.58, 1.23, derived["upper"][0], np.inf]))
        assert list(derived["prior_decisions"][name].values()) == pytest.approx(expected, abs=1e-6)


def test_the_example_calibrates_as_well_as_a_grid_search():
    """Over one of its three names. The validation searches them all."""
    best = {"parameters.futility": [0.5], "parameters.phase3_events": [176, 266]}
    spec = phase23.load_spec(EXAMPLE, best | {"calibration.search": {"select": [0.8, 1.6]}})
    result = phase23.calibrate(spec, method="exact", jobs=1)
    assert result.met
    assert result.objective.value <= 168.4


@pytest.mark.parametrize("overrides", [{}, MANY_LOOKS], ids=["paper", "many looks"])
def test_simulation_is_near_normal_theory(overrides):
    overrides = overrides | {"scenarios": {"H": {"hazard_ratio": 0.8}}, "constraints": []}
    exact, simulated = run(overrides), run(overrides, method="simulation", trials=3000)
    for metric in set(design(EXAMPLE, overrides | {"calibration": None}).metrics()) - {"unreached"}:
        if metric != "duration":  # which normal theory places at the expected events
            assert agrees(simulated.scenarios["H"].metrics[metric], value(exact, "H", metric)), (
                metric
            )


def test_enrolment_stops_when_phase_2_is_chosen():
    trial = design(EXAMPLE)
    truth = trial.spec.scenarios["H1"]
    records = trial.simulate(truth, 200, np.random.default_rng(1))
    outcomes = trial.decide(records, truth)
    small, large = outcomes["select_phase2"], outcomes["select_phase3"]
    assert small.any()
    assert np.array_equal(outcomes["patients"][small], records["patients"][small, 0])
    assert np.all(outcomes["patients"][large] > records["patients"][large, 0])


def test_a_phase_may_spend_beta_after_the_adaptation():
    futility = {"trial.phase3.futility": {"family": "power", "parameter": 1}}
    lower = run(futility | {"trial.phase3.beta": 0.1, "trial.phase3.efficacy.skip": [1]}).derived
    expected = -math.log(0.7) / 2 * math.sqrt(176) + stats.norm.ppf(0.1 * 176 / 300)
    assert lower["lower"][1] == pytest.approx(expected)


def test_a_phase_2_shape_has_its_alpha_with_the_common_bounds():
    overrides = {
        "trial.phase2.efficacy": {"family": "pocock"},
        "parameters.phase2_events": [150, 176],
    }
    track = design(EXAMPLE, overrides).model.phase2
    assert track.bounds.upper[1] == pytest.approx(track.bounds.upper[2])
    size = crossings(track.counts, track.bounds.without_futility()).efficacy.sum()
    assert size == pytest.approx(0.1)
    assert track.observed(track.counts).bounds.upper == pytest.approx(track.bounds.upper)


@pytest.mark.parametrize(
    "overrides",
    [{}, MANY_LOOKS, {"trial.max_duration": 24}, {"trial.max_duration": 17.5}],
    ids=["paper", "many looks", "out of time later", "out of time at once"],
)
def test_examples_analyse_as_they_were_simulated(overrides):
    trial = design(EXAMPLE, overrides)
    truth = trial.model.assumed.model_copy(update={"hazard_ratio": 0.8})
    outcomes = trial.decide(trial.simulate(truth, 50, np.random.default_rng(3)), truth)
    examples = trial.examples(truth, 50, np.random.default_rng(3), 25)
    assert [one.decision == "efficacy" for one in examples] == outcomes["reject"][:25].tolist()
    for example in examples:
        finding = analyzed(trial, example.patients, **vars(example.options))
        *_, z, lower, upper, decision = example.looks.rows[-1]
        assert finding.decision == example.decision == decision
        assert [finding.statistics[key] for key in ("z", "lower", "upper")] == pytest.approx(
            [z, lower, upper]
        )


def data_with(events, delay):
    """Deaths at even steps, later by `delay` on the experimental arm."""
    arm = np.arange(events) % 2
    return {"arm": arm, "time": 1 + np.arange(events) + delay * arm, "event": np.ones(events)}


def test_the_adaptation_follows_the_regions_of_figure_1():
    trial, seen = design(EXAMPLE), set()
    for delay in range(0, 40, 2):
        finding = analyzed(trial, data_with(120, delay))
        region = np.searchsorted([0.58, 1.23, 3.8], finding.statistics["z"])
        assert finding.decision == ("futility", "phase2", "phase3", "efficacy")[region]
        seen.add(finding.decision)
    assert len(seen) == 4


def test_a_later_look_is_judged_by_the_phase_named():
    trial, data = design(EXAMPLE), data_with(176, 12)
    second, third = (analyzed(trial, data, look=2, stage=stage) for stage in (2, 3))
    assert (second.decision, third.decision) == ("efficacy", "continue")
    with pytest.raises(phase23.InputError, match="efficacy in phase II, and continue in phase III"):
        analyzed(trial, data, look=2)
    with pytest.raises(phase23.InputError, match="give 2 or 3"):
        analyzed(trial, data, stage=1)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"parameters.select": 0.5}, "at least the futility bound"),
        ({"parameters.select": 4}, "at most the efficacy bound"),
        ({"parameters.phase2_events": [120]}, "after the adaptation"),
        ({"parameters.futility": [0, 0.5]}, "each of the 1 common looks"),
        ({"trial.phase3.efficacy": {"z": [2.7, 2]}}, "expected 3 values"),
        ({"trial.phase3.futility": {"z": [3]}}, "bounds cross at look 2"),
        ({"trial.phase2.alpha": 1e-5}, "spend all of it"),
        ({"trial.accrual": {"rate": 14}}, "give two of"),
    ],
)
def test_bad_specs_are_refused_with_their_cause(overrides, message):
    assert message in refusal(EXAMPLE, overrides | {"calibration": None})
