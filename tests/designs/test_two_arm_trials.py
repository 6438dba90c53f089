"""The two-arm designs away from their examples: lattices, margins, other truths and lost data."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import phase23
from tests import sequential_cases as reference
from tests.sequential_cases import BINARY, FIXED, NORMAL, analyzed, two_arms, value
from tests.support import DATA, SIGMAS, agrees, design, refusal

pytestmark = pytest.mark.xdist_group("group_sequential")

EXAMPLE = "group_sequential"
RATES = {"endpoint": "binary", "benefit": "higher"}


def case(name, overrides=None):
    return phase23.load_spec(DATA / "two_arms" / f"{name}.yaml", overrides)


def exact(spec):
    return phase23.simulate(spec, method="exact", jobs=1)


def run(overrides, **options):
    return reference.run(EXAMPLE, overrides, **options)


def simulated_agrees(overrides, metrics, trials=4000, example=EXAMPLE):
    theory = reference.run(example, overrides)
    found = reference.run(example, overrides, method="simulation", trials=trials)
    for name, metric in itertools.product(found.scenarios, metrics):
        estimate = found.scenarios[name].metrics[metric]
        assert agrees(estimate, value(theory, name, metric)), (name, metric)


# Enumeration


def test_two_binary_arms_have_the_size_of_their_lattice():
    spec = case("binary_lattice", {"parameters.max_patients": 187})
    assert spec._design.theory is None
    assert value(exact(spec), "H0", "reject") == pytest.approx(0.0289, abs=5e-5)
    assert not phase23.simulate(spec, check=True, jobs=1).met


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.02, 0.98), st.floats(0.02, 0.98), st.sampled_from([1, 2]))
def test_the_enumeration_is_the_sum_over_every_path(control, response, allocation):
    bounds = {"efficacy": {"z": [2.2, 2, 1.7]}, "futility": {"z": [-0.4, 0.3]}}
    truth = {"response_control": control, "response": response}
    trial = two_arms(
        RATES | bounds | {"allocation": allocation}, {"timing": [6, 12, 18]}, {"H": truth}
    )
    step = np.array([3, 3] if allocation == 1 else [2, 4])
    paths = np.array(list(itertools.product(itertools.product(*map(range, step + 1)), repeat=3)))
    chances = stats.binom.pmf(paths, step, [control, response]).prod(axis=(1, 2))
    sums, sizes = paths.cumsum(axis=1), np.outer([1, 2, 3], step)
    pooled = sums.sum(axis=2) / sizes.sum(axis=1)
    spread = np.sqrt(pooled * (1 - pooled) * (1 / sizes).sum(axis=1))
    z = np.diff(sums / sizes)[..., 0] / np.where(spread > 0, spread, np.inf)
    crossed, futile = z >= [2.2, 2, 1.7], z < [-0.4, 0.3, 1.7]
    wins = crossed[np.arange(len(z)), (crossed | futile).argmax(axis=1)]
    found = trial.exact(trial.spec.scenarios["H"])
    assert found["reject"] == pytest.approx(chances @ wins, abs=1e-10)
    assert found["reject_nonbinding"] == pytest.approx(chances @ crossed.any(axis=1), abs=1e-10)


def test_the_enumeration_has_the_patients_and_times_of_random_arrivals():
    accrual = {"rate": [10, 0, 40], "changes": [12, 15]}
    overrides = BINARY | {"trial.accrual": accrual, "trial.futility": {"difference": [0] * 4}}
    simulated_agrees(overrides, ("reject", "futility_1", "patients", "duration"), 40_000)


def test_a_very_large_binary_trial_is_left_to_normal_theory():
    assert design(EXAMPLE, BINARY | {"scenarios.H1.response": 0.39}).theory == "normal theory"


# Futility


def test_a_searched_non_binding_bound_is_ignored_where_the_size_is_limited():
    search = {"calibration.search": {"efficacy.z.1": [1.5, 2.5]}, "parameters.max_patients": 280}
    spec = case("searched_bounds", search | {"trial.futility.z": [0.9]})
    result = phase23.calibrate(spec, method="exact", jobs=1)
    both = stats.multivariate_normal(cov=[[1, 0.4**0.5], [0.4**0.5, 1]])
    size = 1 - both.cdf(result.derived["upper"])
    assert result.met
    assert size <= 0.025 + 1e-5
    assert value(result, "H0", "reject") < 0.024


def test_a_two_sided_trial_can_have_one_sided_futility():
    assert "can never be crossed" in case("two_sided_futility").notes[0]
    spec = case("two_sided_futility", {"trial.futility.one_sided": True})
    assert not spec.notes
    result = exact(spec)
    assert value(result, "H0", "futility_1") == pytest.approx(0.5)
    assert value(result, "H0", "reject_nonbinding") == pytest.approx(0.05)
    found = phase23.simulate(spec, trials=20_000, jobs=1).scenarios["H0"].metrics
    for metric in ("futility_1", "harm", "harm_nonbinding"):
        assert agrees(found[metric], value(result, "H0", metric))


@pytest.mark.parametrize("binding", [False, True])
def test_futility_on_other_scales_is_sized_as_its_values_of_z_are(binding):
    def solved(**futility):
        overrides = {
            "parameters.timing": [0.4, 1],
            "trial.futility": futility | {"binding": binding},
        }
        result = run(overrides)
        assert value(result, "H1", "reject") == pytest.approx(0.85)
        return result.derived["lower"][0], result.derived["upper"][1], result.derived["information"]

    z, _, events = solved(hazard_ratio=[0.95])
    assert math.exp(-2 * z / math.sqrt(events[0])) == pytest.approx(0.95)
    for assuming in ("estimate", "alternative"):
        z, last, (now, end) = solved(conditional_power=[0.3], assuming=assuming)
        drift = z / math.sqrt(now) if assuming == "estimate" else -math.log(0.7) / 2
        score = stats.norm(z * math.sqrt(now) + drift * (end - now), math.sqrt(end - now))
        assert score.sf(last * math.sqrt(end)) == pytest.approx(0.3)


def test_a_bound_on_the_difference_follows_each_scenarios_sigma():
    overrides = NORMAL | {"trial.futility": {"difference": [0.2, None, None, None]}}
    overrides["scenarios"] = NORMAL["scenarios"] | {"wide": {"mean_difference": 0, "sigma": 6}}
    result = run(overrides)
    se = 2 * 6 / math.sqrt(result.derived["information"][0])
    assert value(result, "wide", "futility_1") == pytest.approx(stats.norm.cdf(0.2 / se))
    simulated_agrees(overrides, ["futility_1"])


def test_an_adaptive_trial_limits_its_size_without_the_futility_that_does_not_bind():
    example, changes = "anderson_adaptive", {"scenarios.hr": {"hazard_ratio": 0.85}}
    assert not design(example).nonbinding_metrics()
    without = reference.run(example, changes | {"parameters.futility": []})
    changes |= {"trial.phase3.futility": {"hazard_ratio": [0.85]}, "trial.futility_binding": False}
    result, names = reference.run(example, changes), design(example, changes).nonbinding_metrics()
    assert set(names) == {"reject", "reject_phase2", "reject_phase3"}
    for name, ignoring in names.items():
        assert value(result, "H0", name) < value(result, "H0", ignoring)
        assert value(result, "H0", ignoring) == pytest.approx(value(without, "H0", name))
    simulated_agrees(changes, [*names.values(), "phase3_futility_2"], 1500, example)


# The edges of normal theory, of accrual and of rounding


def test_power_rests_on_the_events_that_can_come():
    result = exact(case("more_events_than_patients"))
    expected = stats.norm.cdf(-math.log(0.7) / 2 * math.sqrt(220) - 1.959964)
    assert value(result, "H1", "reject") == pytest.approx(expected, abs=1e-3)
    assert "never reach" in result.warnings[0]


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [("six_events", {}, "too few for Z to be normal"), ("survival_two_to_one", {}, "Schoenfeld")],
)
def test_theory_says_where_it_fails(name, overrides, message):
    spec = case(name, overrides)
    theory = exact(spec)
    assert message in theory.warnings[0]
    simulated = phase23.simulate(spec, "H1", trials=3000, jobs=1).scenarios["H1"].metrics
    assert not all(agrees(simulated[m], value(theory, "H1", m)) for m in ("reject", "efficacy_1"))


@pytest.mark.parametrize("duration", [0, 1e-12, 1e-9, 1e-4])
def test_patients_may_all_enter_at_once(duration):
    spec = case("instant_accrual", {"trial.accrual.duration": duration})
    result = exact(spec)
    time, derived = value(result, "H1", "duration"), result.derived
    dead = 1 - (0.5 ** (time / 12) + 0.5 ** (0.7 * time / 12)) / 2
    assert dead * derived["patients_required"] == pytest.approx(
        derived["events_required"], rel=1e-4
    )
    simulated = phase23.simulate(spec, trials=100, jobs=1)
    assert time == pytest.approx(12, abs=0.1)
    assert value(simulated, "H1", "duration") == pytest.approx(12, abs=0.3)


def test_nobody_enters_during_a_pause():
    trial = case("accrual_pause")._design
    for example in trial.examples(trial.spec.scenarios["H0"], 3, np.random.default_rng(1), 3):
        assert np.histogram(example.patients["entry"], [0, 6, 9, 99])[0].astype(bool).tolist() == [
            1,
            0,
            1,
        ]
    assert trial.model.enrolment.duration == pytest.approx(16)


@pytest.mark.parametrize(
    ("timing", "events"),
    [([0.6666667, 1], 200), (["2/3", 1], 200), ([200, 300], 200), ([0.667, 1], 201)],
)
def test_a_look_is_shown_where_it_is_run(timing, events):
    trial = case("look_rounds_up", {"parameters.timing": timing})._design
    records = trial.simulate(trial.spec.scenarios["H0"], 2, np.random.default_rng(1))
    assert records["events"][0, 0] == trial.tables()[0].rows[0][1] == events


# Margins


@pytest.mark.parametrize(
    ("margin", "patients"), [(0, 524.2493), (-0.02, 374.4614), (0.02, 795.8664)]
)
def test_rates_with_a_margin_need_gsdesigns_patients(margin, patients):
    trial = RATES | {"margin": margin, "allocation": 2, "beta": 0.15, "sized_for": "H1"}
    found = two_arms(trial, {}, {"H1": {"response_control": 0.1, "response": 0.2}})
    assert found.derived()["patients_required"] == pytest.approx(patients, abs=1e-4)


@pytest.mark.parametrize(
    "overrides",
    [
        {"trial.margin": 1.4, "scenarios": {"H0": {"hazard_ratio": 1.4}, "H1": {}}},
        NORMAL
        | {
            "trial.margin": -0.5,
            "scenarios": {"H0": {"mean_difference": -0.5}, "H1": {"mean_difference": 0}},
        },
        BINARY
        | {"trial.margin": 0.1, "scenarios": {"H0": {"response": 0.5}, "H1": {"response": 0.4}}},
    ],
    ids=["survival", "normal", "binary"],
)
def test_non_inferiority_has_its_size_on_the_margin_and_its_power_at_no_difference(overrides):
    found = run(overrides, method="simulation", trials=3000).scenarios
    assert agrees(found["H0"].metrics["reject_nonbinding"], 0.025)
    assert found["H0"].metrics["power"].value == 0
    assert agrees(found["H1"].metrics["power"], 0.85)


def test_a_beta_that_looks_like_a_power_gets_a_note():
    notes = phase23.load_spec(EXAMPLE, {"trial.beta": 0.85}).notes
    assert any("the power is only 0.15" in note for note in notes)


def test_a_margin_on_the_side_of_benefit_gets_a_note():
    assert "write 1.111" in phase23.load_spec(EXAMPLE, {"trial.margin": 0.9}).notes[0]


@pytest.mark.parametrize("margin", [None, 0.1])
@pytest.mark.parametrize("control", [0.03, 0.4, 0.88])
def test_nearby_nulls_are_nulls(control, margin):
    null = {"response_control": control, "response": control + (margin or 0)}
    trial = two_arms(RATES | {"margin": margin}, {"timing": [80]}, {"H": null})
    (region,) = trial.nearby_nulls(trial.spec.scenarios["H"])
    low, high = region["response_control"]
    offset = float(region["response"].removeprefix("response_control").replace(" ", "") or 0)
    assert offset == pytest.approx(margin or 0)
    assert 0 < low < control < high < 1 - offset


# Other truths

LAWS = {
    "median_control": 6,
    "shape": 0.7,
    "cure": {"control": 0.2, "experimental": 0.3},
    "dropout_hazard": {"control": 0.01, "experimental": 0.05},
    "hazard_ratio": 0.8,
}


def survival_trial(truth, **trial):
    accrual = {"accrual": {"duration": 10, "max_patients": 150}, "allocation": 2}
    return two_arms(accrual | trial, {"timing": [30, 60, 150]}, {"H": truth})


def test_events_under_a_weibull_shape_cure_and_dropout_match_quadrature():
    def events(share, ratio, cure, dropout):
        weibull = stats.weibull_min(0.7, scale=6 / (ratio * math.log(2)) ** (1 / 0.7))

        def density(t):
            return (1 - cure) * weibull.pdf(t) * math.exp(-dropout * t) * 15 * min(14 - t, 10)

        return share * quad(density, 0, 14, points=[4])[0]

    expected = events(1 / 3, 1, 0.2, 0.01) + events(2 / 3, 0.8, 0.3, 0.05)
    trial = survival_trial(LAWS, max_duration=14)
    truth = trial.spec.scenarios["H"]
    assert trial.model.process.curve(truth).total(14) == pytest.approx(expected, rel=1e-4)
    seen = trial.simulate(truth, 2000, np.random.default_rng(1))["events"][:, -1]
    assert abs(seen.mean() - expected) < SIGMAS * stats.sem(seen)
    assert "not proportional" in trial.exact_misfit(truth)


def test_a_weibull_trial_is_sized_for_its_power_and_its_follow_up():
    result = run(FIXED | {"truth.shape": 1.6, "truth.median_control": 20})
    assert result.derived["expected_time"][-1] == pytest.approx(40, rel=0.02)
    assert result.derived["max_events"] == 283


@pytest.mark.parametrize("endpoint", [NORMAL, BINARY], ids=["normal", "binary"])
def test_sufficient_statistics_have_the_distribution_of_the_references_patients(endpoint):
    trial = design(EXAMPLE, endpoint | {"parameters.timing": [20, 60]})
    truth, ways = trial.spec.scenarios["H1"], (trial.simulate, trial.reference)
    first, second = (way(truth, 6000, np.random.default_rng(1)) for way in ways)
    for name, power in itertools.product(("statistic", "patients", "time"), (1, 2)):
        a, b = first[name] ** power, second[name] ** power
        assert np.all(
            np.abs(a.mean(0) - b.mean(0)) <= SIGMAS * np.hypot(stats.sem(a), stats.sem(b))
        )


LOSS = {"truth": {"sigma": 2, "missing": {"experimental": 0.3}, "dropout_hazard": 0.03}}


def test_lost_outcomes_raise_the_patients_and_keep_the_power():
    kept = np.array([1, 0.7]) * math.exp(-0.03 * 3)
    expected = 2 * (1 / kept).sum() * (2 * (1.959964 + 1.036433) / 0.5) ** 2
    assert run(NORMAL | FIXED | LOSS).derived["patients_required"] == pytest.approx(expected)
    worse = {"scenarios.worse": {"mean_difference": 0.5, "missing": 0.4}}
    simulated_agrees(NORMAL | LOSS | worse, ("reject", "reject_nonbinding", "early_stop"), 1500)


@pytest.mark.parametrize("accrual", [None, {"duration": 9}])
def test_trials_with_lost_outcomes_analyse_as_they_were_simulated(accrual):
    truth = {"response_control": 0.3, "response": 0.5, "missing": 0.3}
    trial = two_arms(
        RATES | {"accrual": accrual, "delay": 2},
        {"timing": [30, 56, 70], "max_patients": 80},
        {"H": truth},
    )
    examples = trial.examples(trial.spec.scenarios["H"], 20, np.random.default_rng(3), 20)
    assert {one.options.look for one in examples if one.options.final} == {2, 3}
    for example in examples:
        finding = analyzed(trial, example.patients, **vars(example.options))
        *_, z, _, upper, decision = example.looks.rows[-1]
        assert finding.decision == decision
        assert [finding.statistics["z"], finding.statistics["upper"]] == pytest.approx([z, upper])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"trial.margin": -0.1}, "expected a hazard ratio"),
        ({"trial.margin": 0.6}, "no better than the margin"),
        (BINARY | {"trial.margin": 10}, "write 10 points as 0.1"),
        ({"trial.futility": {"difference": [0, 0, 0, 0]}}, "is a `hazard_ratio`"),
        ({"trial.futility": {"hazard_ratio": [1]}}, "expected 4 values"),
        ({"trial.futility": {"hazard_ratio": [0.6, None, None, None]}}, "trial.futility"),
        ({"trial.futility": {"z": [0] * 4, "hazard_ratio": [1] * 4}}, "give either"),
        ({"truth": {"hazard_control": 0.1, "shape": 2}}, "goes with `median_control`"),
        ({"truth.cure": 0.3}, "with no cure or delay"),
        ({"truth.dropout_hazard": {"experimental": [0.1, 0.2]}}, "a list of 1"),
        ({"parameters": {"timing": [100, 200], "max_events": 300}}, "counts must end at"),
        ({"trial.accrual": {"rate": [0, 9], "changes": [30], "duration": 28}}, "nobody enters"),
        (NORMAL | {"trial.accrual.duration": 0}, "only one look"),
    ],
)
def test_bad_specs_are_refused_with_their_cause(overrides, message):
    assert message in refusal(EXAMPLE, overrides | {"calibration": None})


def test_means_are_simulated_and_survival_is_calculated_without_the_compiler():
    script = (
        "import sys, phase23;"
        f"phase23.simulate(phase23.load_spec({EXAMPLE!r}, {NORMAL!r}), trials=10, jobs=1);"
        "phase23.simulate('anderson_adaptive', method='exact', jobs=1);"
        "phase23.simulate('stallard_select', trials=10, jobs=1);"
        "print('numba' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "False\n", run.stderr
