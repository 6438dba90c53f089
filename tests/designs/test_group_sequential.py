"""The group sequential design, against gsDesign, rpact and closed forms."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

import phase23
from phase23.output.verdicts import verdict
from phase23.stats.sequential import Bounds, crossings
from tests import sequential_cases as reference
from tests.sequential_cases import BINARY, FIXED, NORMAL, analyzed, largest_error, value
from tests.support import agrees, cases, design, refusal

pytestmark = pytest.mark.xdist_group("group_sequential")

EXAMPLE = "group_sequential"
WEDGE = reference.wedge_overrides(cases("pampallona_tsiatis")[0])
DELAYED = {"changes": [3], "hazard_ratio": [1, 0.55]}


def each(name):
    return pytest.mark.parametrize("case", cases(name), ids=lambda case: case["id"])


def run(overrides, **options):
    return reference.run(EXAMPLE, overrides, **options)


@each("group_sequential")
def test_one_sided_designs_match_gsdesign(case):
    assert largest_error(reference.one_sided(case)) < 1e-5


@each("pampallona_tsiatis")
def test_inner_wedges_match_rpact(case):
    assert largest_error(reference.two_sided(case)) < 1e-5


@each("survival_sample_size")
def test_survival_sizes_match_gsdesign(case):
    assert largest_error(reference.sample_size(case)) < 1e-5


def test_the_fixed_design_has_anderson_and_lis_deaths_and_patients():
    derived = run(FIXED).derived
    assert (derived["max_events"], derived["max_patients"]) == (283, 368)


def test_patients_from_a_rate_are_those_of_the_duration_that_they_take():
    by_duration = run({}).derived["patients_required"]
    by_rate = run({"trial.accrual": {"rate": by_duration / 28}}).derived["patients_required"]
    assert by_rate == pytest.approx(by_duration)


def test_patients_for_given_events_have_them_at_the_end_of_follow_up():
    ramp = {"rate": [1, 3], "changes": [6], "duration": 28, "relative": True}
    derived = run({"parameters.max_events": 250, "trial.accrual": ramp}).derived
    assert derived["expected_time"][-1] == pytest.approx(40)


@pytest.mark.parametrize(
    ("endpoint", "patients"),
    # rpact 3.3.4: getSampleSizeMeans and getSampleSizeRates, with normalApproximation = TRUE.
    [(NORMAL, 646.4446), (BINARY, 908.6481)],
)
def test_unequal_arms_need_rpacts_patients_and_have_their_power(endpoint, patients):
    result = run(endpoint | FIXED | {"trial.allocation": 2})
    assert result.derived["patients_required"] == pytest.approx(patients, abs=1e-3)
    sequential = design(EXAMPLE, endpoint | {"trial.allocation": 2}).model
    assert sequential.normal_theory(sequential.assumed).stops.efficacy.sum() == pytest.approx(0.85)


def test_the_binary_effect_at_a_bound_gives_that_z():
    endpoint = design(EXAMPLE, BINARY | {"trial.allocation": 2}).model
    for z in (-0.5, 2.5):
        difference = endpoint.effect_at(z, 300)
        pooled = 0.4 + difference * 2 / 3
        assert -difference / math.sqrt(
            pooled * (1 - pooled) * (1 / 100 + 1 / 200)
        ) == pytest.approx(z)


def test_skipped_looks_and_explicit_bounds():
    skipping = run({"trial.efficacy.skip": [1, 2], "trial.futility.skip": [4]}).derived
    spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / math.sqrt(0.6))
    assert skipping["upper"][:3] == [None, None, pytest.approx(stats.norm.isf(spent))]
    assert skipping["lower"][3] is None
    explicit = {"trial.efficacy": {"z": skipping["upper"]}, "trial.alpha": None}
    again = run(explicit | {"trial.futility": {"z": skipping["lower"][:-1]}}).derived
    assert again["inflation_factor"] == pytest.approx(skipping["inflation_factor"])


@pytest.mark.parametrize(
    "overrides",
    [
        {"trial.accrual.arrivals": "even"},
        WEDGE,
        {"trial.benefit": "higher", "scenarios.H1": {"hazard_ratio": 1.3}},
        NORMAL | {"trial.allocation": 2},
        BINARY | {"trial.accrual": None},
    ],
    ids=["survival", "wedge", "higher", "normal", "binary"],
)
def test_simulation_is_near_normal_theory(overrides):
    exact, simulated = run(overrides), run(overrides, method="simulation", trials=2000)
    for name, scenario in simulated.scenarios.items():
        for metric in ("reject", "early_stop", "patients", "efficacy_3", "futility_2"):
            assert agrees(scenario.metrics[metric], value(exact, name, metric)), (name, metric)


def test_a_delayed_effect_is_left_to_simulation():
    delayed = design(EXAMPLE, {"scenarios.late": DELAYED})
    assert "not proportional" in delayed.exact_misfit(delayed.spec.scenarios["late"])
    assert delayed.exact_misfit(delayed.spec.scenarios["H1"]) is None


def test_a_trial_without_events_ends_at_its_limit_with_z_0():
    overrides = {"scenarios.none": {"median_control": 1e15}, "trial.max_duration": 100}
    result = run(overrides, method="simulation", trials=20, hyp="none")
    metrics = [
        value(result, "none", name) for name in ("unreached", "duration", "events", "reject")
    ]
    assert metrics == [1, 100, 0, 0]
    idle = design(EXAMPLE, overrides)
    truth = idle.spec.scenarios["none"]
    assert not idle.simulate(truth, 5, np.random.default_rng(1))["statistic"].any()
    assert "never reach" in idle.exact_misfit(truth)


@pytest.mark.parametrize(
    "overrides",
    [{}, WEDGE, {"trial.max_duration": 22}, NORMAL, BINARY],
    ids=["survival", "wedge", "out of time", "normal", "binary"],
)
def test_examples_analyse_as_they_were_simulated(overrides):
    trial = design(EXAMPLE, overrides)
    truth = trial.spec.scenarios["H1"]
    outcomes = trial.decide(trial.simulate(truth, 30, np.random.default_rng(3)), truth)
    examples = trial.examples(truth, 30, np.random.default_rng(3), 12)
    assert [one.decision == "efficacy" for one in examples] == outcomes["reject"][:12].tolist()
    for example in examples:
        finding = analyzed(trial, example.patients, **vars(example.options))
        *_, z, lower, upper, decision = example.looks.rows[-1]
        assert finding.decision == example.decision == decision
        assert [finding.statistics[key] for key in ("z", "lower", "upper")] == pytest.approx(
            [z, lower, upper]
        )


def survival_data(events, seed=5):
    rng = np.random.default_rng(seed)
    arm = np.arange(420) % 2
    time = rng.exponential(np.where(arm, 11, 9))
    return {"arm": arm, "time": time, "event": np.arange(420) < events}


def test_bounds_at_observed_information_are_rpacts():
    # getDesignGroupSequential(typeOfDesign = "asOF", informationRates = c(70, 140, 311) / 311)
    trial = design(EXAMPLE, {"parameters.max_events": 311})
    finding = analyzed(trial, survival_data(140), look=2, previous=[70])
    assert finding.cutoffs["upper_by_look"][:2] == pytest.approx([4.58158, 3.14345], abs=1e-4)
    assert "planned at 125, and the data stand at 140" in finding.warnings[0]


@pytest.mark.parametrize("events", [280, 311, 360])
@pytest.mark.parametrize(
    "overrides",
    [{}, {"trial.futility.binding": True}, {"trial.efficacy": {"family": "pocock"}}],
    ids=["spending", "binding", "shape"],
)
def test_overrunning_keeps_the_size_and_the_earlier_bounds(overrides, events):
    trial = design(EXAMPLE, overrides)
    third = analyzed(trial, survival_data(200), previous=[50, 130]).cutoffs
    last = analyzed(trial, survival_data(events), previous=[50, 130, 200, 240]).cutoffs
    assert last["upper_by_look"][:3] == pytest.approx(third["upper_by_look"][:3])
    bounds = Bounds(np.array(last["upper_by_look"]), np.array(last["lower_by_look"]))
    obeyed = bounds if trial.spec.trial.futility.binding else bounds.without_futility()
    assert crossings(last["events_by_look"], obeyed).efficacy.sum() == pytest.approx(0.025)


def test_an_interim_look_past_the_planned_events_is_final():
    finding = analyzed(design(EXAMPLE), survival_data(320), look=4)
    assert finding.cutoffs["lower"] == finding.cutoffs["upper"]
    assert finding.decision != "continue"
    assert "this look is final" in finding.warnings[-1]


def test_power_before_the_last_look_has_closed_forms():
    finding = analyzed(design(EXAMPLE), survival_data(249), look=4)
    seen, bound = finding.statistics, finding.cutoffs["upper_by_look"][-1]
    gap = bound * math.sqrt(311) - seen["z"] * math.sqrt(249)
    planned = stats.norm.sf((gap + 62 * math.log(0.7) / 2) / math.sqrt(62))
    flat = stats.norm.sf((gap - 62 * seen["z"] / math.sqrt(249)) / math.sqrt(62 * 311 / 249))
    assert seen["conditional_power_alternative"] == pytest.approx(planned)
    assert seen["predictive_power"] == pytest.approx(flat)


def test_hazards_by_period_are_events_over_exposure():
    data = {"arm": [0, 0, 1, 1], "time": [1, 5, 2, 4], "event": [1, 1, 1, 0]}
    seen = analyzed(design(EXAMPLE, {"truth.changes": [3]}), data).statistics
    assert (seen["hazards_control"], seen["hazards_experimental"]) == ([1 / 4, 1 / 2], [1 / 5, 0])


def test_the_hazard_ratio_maximizes_breslows_likelihood():
    data = survival_data(300)
    arm, time, event = data["arm"], np.ceil(data["time"] * (1 + data["arm"]) / 9), data["event"]

    def deviance(log_ratio):
        at_risk = (time >= time[event, None]) @ np.exp(log_ratio * arm)
        return np.log(at_risk).sum() - log_ratio * arm[event].sum()

    seen = analyzed(design(EXAMPLE), data | {"time": time}).statistics
    assert math.log(seen["hazard_ratio"]) == pytest.approx(minimize_scalar(deviance).x, abs=1e-5)


def test_a_normal_analysis_is_the_t_test_on_known_values():
    rng = np.random.default_rng(2)
    arm = np.arange(130) % 2
    values = 1e9 + rng.normal(arm, 2)
    pending = np.where(np.arange(130) < 120, values, np.nan)
    seen = analyzed(design(EXAMPLE, NORMAL), {"arm": arm, "value": pending}).statistics
    test = stats.ttest_ind(values[1:120:2], values[:120:2], alternative="greater")
    assert (seen["patients"], seen["p_value"]) == (120, pytest.approx(test.pvalue, rel=1e-4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"look": 6}, "from 1 to 5"),
        ({"look": 3, "previous": [60]}, "for each look before look 3"),
        ({"previous": [60, 200]}, "must increase"),
        ({"previous": [0.2, 0.4]}, "not fractions"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(phase23.InputError, match=message):
        analyzed(design(EXAMPLE), survival_data(180), **options)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"parameters.timing": [0.5, 0.4, 1]}, "must increase"),
        ({"parameters.timing": [0.5, 0.9]}, "end at 1"),
        ({"parameters.timing": [0.5, 0.50000001, 1]}, "one part in a million"),
        ({"trial.futility": {"z": [0, 3.5, 0, 0]}}, "bounds cross at look 2"),
        ({"trial.efficacy": {"family": "exponential", "parameter": 2}}, "out of range"),
        ({"trial.efficacy": {"family": "logistic", "points": [[0.5, 0.2]]}}, "two `points`"),
        ({"trial.efficacy": {"z": [3, 2]}}, "expected 5 values"),
        ({"trial.alpha": None}, "needs `alpha`"),
        ({"trial.beta": 0.99}, "must be above alpha"),
        ({"trial.sized_for": "H0"}, "cannot be reached"),
        ({"scenarios.H1": {"hazard_ratio": 0.9999}}, "cannot be reached"),
        ({"truth.median_control": 1e12}, "too few events"),
        ({"scenarios.H1": DELAYED}, "one hazard ratio"),
        ({"trial.follow_up": None}, "give `follow_up`"),
        (NORMAL | {"trial.benefit": None}, "`benefit`"),
        (NORMAL | {"trial.benefit": "lower"}, "no better than control"),
    ],
)
def test_bad_specs_are_refused_with_their_cause(overrides, message):
    assert message in refusal(EXAMPLE, overrides | {"calibration": None})


def test_normal_theory_gives_way_to_simulation_where_that_refutes_it():
    """With four patients to one and few events, the log-rank test is well above its level."""
    spec = phase23.load_spec(EXAMPLE, {"trial.allocation": 4, "scenarios.H1.hazard_ratio": 0.3})
    result = phase23.simulate(spec, "H0", check=True, trials=20_000, jobs=1)
    assert result.met is False
    assert "simulation" in verdict(result)
    assert "the last look is expected at" in spec.notes[0]


def test_a_search_cannot_buy_its_power_with_events_that_never_come():
    power = [{"metric": "reject", "scenarios": ["H1"], "min": 0.8}]
    changes = {"calibration.search": {"max_patients": [290, 350]}, "constraints": power}
    spec = phase23.load_spec(EXAMPLE, changes | {"calibration.minimize.metric": "max_patients"})
    result = phase23.calibrate(spec, trials=300, jobs=1)
    assert result.scenarios["H1"].method == "simulation"
    assert result.parameters["max_patients"] > result.derived["max_events"]


def test_a_limit_on_the_spread_of_durations_is_judged_by_simulation():
    limit = [{"metric": "q3_duration", "scenarios": ["H0"], "max": 22}]
    spec = phase23.load_spec("group_sequential", {"constraints": limit})
    assert phase23.simulate(spec, "H0", check=True, trials=100).provenance.method == "simulation"


def test_previous_must_list_every_look_where_a_boundary_skips_one():
    trial = design(EXAMPLE, {"trial.efficacy": {"family": "ld_pocock", "skip": [1]}})
    with pytest.raises(phase23.InputError, match="for each look before look 5"):
        analyzed(trial, survival_data(340), look=5, previous=[200])
