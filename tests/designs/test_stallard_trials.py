"""The clock, losses, margins, survival laws and sizing of simulated select-and-test trials."""

import math

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.protocol.regions import corners, truth_at
from phase23.stats.draws import trial_keys
from phase23.trial.samplers.population import Population
from tests.designs.stallard_specs import (
    BINARY,
    CLOCK,
    COMBINATION,
    LOOKS,
    SURVIVAL,
    document,
    run,
)
from tests.support import SIGMAS, agrees, refusal

pytestmark = pytest.mark.xdist_group("stallard")

EVEN = {"accrual": {"rate": 20, "arrivals": "even"}, "delay": 3}


def metrics_of(spec, method=None, trials=20_000, scenario="H1"):
    return run(spec, method, trials).scenarios[scenario].metrics


@pytest.mark.parametrize(
    ("trial", "short_term"),
    [
        (EVEN | {"rho": 0.6, "short_term_delay": 1}, 24),
        (EVEN | COMBINATION | {"rho": 0.6, "short_term_delay": 1, "allocation": 2}, 38),
        (CLOCK | COMBINATION | {"rho": -0.7, "short_term_delay": 1, "allocation": 0.5}, 40),
        (BINARY | COMBINATION | CLOCK | {"selection": {"within": 0.1}}, None),
        (CLOCK | COMBINATION | {"variance": "estimated", "selection": {"threshold": 0.1}}, None),
        ({"accrual": {"rate": [5, 0, 30], "changes": [4, 9]}, "delay": 2}, None),
    ],
)
def test_sums_give_what_patients_give(trial, short_term):
    spec = document(trial | {"pause": True}, [20, 40, 60], short_term, H1=[0, 0.1, 0.2])
    sums, patients = (metrics_of(spec, method, 3000) for method in ("simulation", "reference"))
    for name in ("power", "select_3", "patients", "duration", "naive_bias", "naive_mse"):
        assert agrees(sums[name], patients[name].value, patients[name].se), name


def test_a_saved_trial_has_the_planned_groups_and_the_true_correlation():
    spec = document({"rho": 0.6}, [2000, 4000], 3000, H1=[0, 0, 0.3])
    design = phase23.load_spec(spec)._design
    (trial,) = design.examples(design.spec.scenarios["H1"], 1, np.random.default_rng(1), 1)
    arm, stage, value, short = map(trial.patients.get, ("arm", "stage", "value", "short_term"))
    assert np.bincount(arm).tolist() == [4000, 3000, 3000, 4000]
    first = (arm == 0) & (stage == 1)
    se = (1 - 0.6**2) / math.sqrt(3000)
    assert np.corrcoef(value[first], short[first])[0, 1] == pytest.approx(0.6, abs=SIGMAS * se)


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_a_pause_costs_its_delay(method):
    metrics = metrics_of(document(EVEN | {"pause": True}, [20, 60], H1=[0, 0, 0.3]), method, 100)
    assert metrics["patients"].value == pytest.approx(160)
    assert metrics["duration"].value == pytest.approx(159.5 / 20 + 2 * 3)


def test_without_a_pause_the_dropped_arms_take_their_share_of_the_overrun():
    """In the 3 months of waiting 60 patients enter, half of them on the arms that are dropped."""
    spec = document(EVEN, [20, 60], H1=[0, 0, 0.4])
    metrics, exact = metrics_of(spec, trials=4000), metrics_of(spec, "exact")
    assert metrics["patients"].value == pytest.approx(160 + 30, abs=0.6)
    assert metrics["duration"].value == pytest.approx(190 / 20 + 3, abs=0.06)
    assert agrees(metrics["power"], exact["power"].value)
    assert "patients" not in exact


@pytest.mark.parametrize(
    ("trial", "losses"),
    [({}, {"missing": 0.2}), (EVEN | {"pause": True}, {"dropout_hazard": -math.log(0.8) / 3})],
)
def test_lost_outcomes_are_made_up_for(trial, losses):
    spec = document(trial | {"arms": 1}, [50, 400], H1={"theta": [0.2], **losses})
    metrics = metrics_of(spec, trials=1500)
    # Each group needs a negative binomial number, and the look waits for the larger of the two.
    larger = 400 / 0.8 + math.sqrt(400 * 0.2) / 0.8 / math.sqrt(math.pi)
    assert metrics["patients"].value == pytest.approx(2 * larger, abs=2.5)
    assert any("outcomes are lost" in warning for warning in run(spec, "exact").warnings)


@pytest.mark.parametrize(
    ("truth", "survival"),
    [
        ({"shape": 2}, lambda t, ratio: 0.5 ** (ratio * (t / 8) ** 2)),
        ({"cure": 0.3}, lambda t, ratio: 0.3 + 0.7 * 0.5 ** (ratio * t / 8)),
        (
            {"changes": [3], "hazard_ratio": [[1, 1], [1, 0.5]]},
            lambda t, ratio: 0.5 ** ((3 + ratio * (t - 3)) / 8),
        ),
    ],
)
def test_survival_laws_are_those_stated(truth, survival):
    spec = document(SURVIVAL | {"arms": 2}, [20, 60], H1={"hazard_ratio": [1, 0.5], **truth})
    design = phase23.load_spec(spec, {"truth.dropout_hazard": 0})._design
    population = Population.of(design.setup.scenario(design.spec.scenarios["H1"]), 1, None)
    patients = population.enrol(trial_keys(np.random.default_rng(2), 1), 30_000).patients
    for group, ratio in enumerate([1, 1, 0.5]):
        alive = patients.courses["time"].value[patients.group == group] > 11
        assert alive.mean() == pytest.approx(survival(11, ratio), abs=SIGMAS * 0.005)


def test_theory_for_a_late_effect_counts_only_the_follow_up_that_the_trial_has():
    spec = document(
        SURVIVAL | {"arms": 1}, [40, 140], H1={"hazard_ratio": [[1, 0.55]], "changes": [4]}
    )
    simulated, exact = (metrics_of(spec, method, 3000)["power"] for method in (None, "exact"))
    assert exact.value == pytest.approx(simulated.value, abs=0.05)


def test_an_arm_with_a_late_effect_or_more_cures_is_no_null():
    late = {"hazard_ratio": [1, [1, 0.4]], "changes": [3]}
    cured = {"hazard_ratio": [1, 1], "cure": {"experimental": [0, 0.35]}}
    for scenario in run(
        document(SURVIVAL | {"arms": 2}, [30, 80], a=late, b=cured), trials=400
    ).scenarios.values():
        values = {name: estimate.value for name, estimate in scenario.metrics.items()}
        assert values["power"] == values["reject_2"] > 0.3
        assert values["familywise_error"] == values["reject_1"]


@pytest.mark.parametrize(
    ("trial", "truth"),
    [
        ({"margin": -0.3}, {"theta": [-0.3] * 3}),
        (
            {"margin": 0.3, "benefit": "lower", "variance": "estimated", "rho": 0.6},
            {"theta": [0.3] * 3},
        ),
        (BINARY | {"margin": 0.1, "benefit": "lower"}, {"response": [0.4] * 3}),
        (SURVIVAL | COMBINATION | {"margin": 1.3}, {"hazard_ratio": [1.3] * 3}),
    ],
)
def test_the_null_lies_on_the_margin(trial, truth):
    spec = document(trial, [30, 100], 50 if "rho" in trial else None, H1=truth)
    metrics = metrics_of(spec, trials=4000 if "accrual" in trial else 10_000)
    assert agrees(metrics["familywise_error"], 0.025)
    assert metrics["power"].value == 0


@pytest.mark.parametrize("truth", [{"response": [0.2] * 3}, {"theta": [-0.1] * 3}])
def test_the_nulls_near_one_on_a_margin_stay_on_it(truth):
    design = phase23.load_spec(document(BINARY | {"margin": -0.1}, [30, 90], H0=truth))._design
    null = design.spec.scenarios["H0"]
    (region,) = design.nearby_nulls(null)
    near = [truth_at(null, region, point) for point in corners(region)]
    assert min(one.response_control for one in near) < 0.2 < 0.5 < near[-1].response_control
    assert all(one.differences == pytest.approx([-0.1] * 3) for one in near)


def test_a_size_that_holds_only_at_the_listed_control_rate_gets_a_warning():
    """At a rate of 0.1 the test is conservative. At higher ones its size nears the nominal."""
    spec = document(BINARY | {"allocation": 2, "alpha": 0.038}, [18, 74]) | {
        "truth": {"response_control": 0.1},
        "constraints": [{"metric": "familywise_error", "scenarios": ["H0"], "max": 0.028}],
        "calibration": {
            "search": {"n.0": [18, 19]},
            "minimize": {"metric": "patients", "weights": {"H0": 1}},
        },
    }
    result = phase23.calibrate(spec, trials=30_000, jobs=1)
    assert result.met
    assert any("region: {response_control:" in warning for warning in result.warnings)


def test_a_lower_benefit_mirrors_the_trial():
    def values(sign, benefit):
        trial = COMBINATION | {"benefit": benefit, "selection": {"threshold": 0.1 * sign}}
        return metrics_of(document(trial, [40, 120], H1=[0, 0.1 * sign, 0.3 * sign]))

    higher, lower = values(1, "higher"), values(-1, "lower")
    assert all(agrees(lower[name], one.value, one.se) for name, one in higher.items())


def sized(trial, timing, truth):
    spec = document(trial | {"beta": trial.get("beta", 0.2), "sized_for": "H1"}, None, H1=truth)
    return run(spec | {"parameters": {"timing": timing}}, "exact")


@pytest.mark.parametrize(
    ("trial", "truth", "n"),
    [
        ({"sigma": 2}, [0.5], 252),  # 2 (2 × 2.8016 / 0.5)²
        ({"margin": -0.25}, [0], 252),
        (SURVIVAL | {"margin": 1.3}, {"hazard_ratio": [1]}, 229),  # half of Schoenfeld's 456.1
        # Two thirds of gsDesign's 374.46 and 795.87 patients
        (
            BINARY | {"margin": -0.02, "allocation": 2, "beta": 0.15},
            {"response": [0.2], "response_control": 0.1},
            250,
        ),
        (
            BINARY | {"margin": 0.02, "allocation": 2, "beta": 0.15},
            {"response": [0.2], "response_control": 0.1},
            531,
        ),
    ],
)
def test_one_arm_is_sized_as_a_fixed_trial(trial, truth, n):
    assert sized(trial | {"arms": 1}, [0.5, 1], truth).derived["n"][-1] == n


@pytest.mark.parametrize("trial", [{}, COMBINATION, {"futility": {"family": "ld_obf"}}])
def test_sizes_from_beta_are_the_least_with_the_power(trial):
    result = sized(trial, [0.25, 1], [0, 0.1, 0.3])
    last = result.derived["n"][1] - 1
    smaller = document(
        trial | {"beta": 0.2, "sized_for": "H1"}, [math.ceil(last / 4), last], H1=[0, 0.1, 0.3]
    )
    assert (
        metrics_of(smaller, "exact")["power"].value
        < 0.8
        <= result.scenarios["H1"].metrics["power"].value
    )


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_futility_on_other_scales_is_the_z_that_it_stands_for(method):
    def stops(futility):
        spec = document({"sigma": 2, "futility": futility}, [50, 200], H1=[0, 0, 0.5])
        return metrics_of(spec, method, 2000)["futility_1"].value

    assert stops({"difference": [0.2]}) == pytest.approx(stops({"z": [0.5]}))
    last = run(document({}, [50, 200]), "exact").derived["upper"][-1]
    trend = (last + math.sqrt(0.75) * stats.norm.ppf(0.1)) / 2
    assert stops({"conditional_power": [0.1]}) == pytest.approx(stops({"z": [trend]}))


def test_futility_as_a_hazard_ratio_applies_to_coxs_estimate():
    spec = document(SURVIVAL | {"futility": {"hazard_ratio": [0.9]}}, [20, 60])
    design = phase23.load_spec(spec)._design
    records = design.simulate(truth := design.spec.scenarios["H0"], 300, np.random.default_rng(1))
    worse = np.exp(-records["against_futility"][:, 0][records["kept"][:, 0]]) > 0.9
    assert 0 < worse.mean() < 1
    assert np.array_equal(design.decide(records, truth)["futility_1"], worse)


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_a_size_is_limited_as_if_non_binding_futility_were_ignored(method):
    metrics = metrics_of(
        document(LOOKS | {"futility": {"z": [1.5, 1.5]}}, [40, 120, 200]), method, 100_000, "H0"
    )
    assert metrics["reject"].high < 0.022
    for name, share in {
        "reject_nonbinding": 1,
        "familywise_error_nonbinding": 1,
        "reject_nonbinding_2": 1 / 3,
    }.items():
        assert metrics[name].value == pytest.approx(
            0.025 * share, abs=1e-6 + SIGMAS * metrics[name].se
        )


def test_a_searched_alpha_does_not_count_on_non_binding_futility():
    spec = document({"futility": {"z": [1.5]}}, [40, 200], H0=[0] * 3, H1=[0, 0, 0.3]) | {
        "constraints": [{"metric": "reject", "scenarios": ["H0"], "max": 0.025}],
        "calibration": {
            "search": {"alpha": [0.01, 0.06]},
            "maximize": {"metric": "power", "weights": {"H1": 1}},
        },
    }
    assert phase23.calibrate(spec, jobs=1).parameters["alpha"] == pytest.approx(0.025, abs=2e-4)


def test_the_table_by_arm_has_their_names():
    design = phase23.load_spec(document({"arms": ["low", "high"]}, [40, 200], H1=[0, 0.3]))._design
    (table,) = design.result_tables({"H1": (values := design.exact(design.spec.scenarios["H1"]))})
    assert table.rows[1] == ["", "high", values["select_2"], values["reject_2"]]


def test_a_margin_on_the_side_of_benefit_gets_a_note():
    assert "write -0.2" in phase23.load_spec(document({"margin": 0.2}, [40, 200])).notes[0]


def test_short_term_theta_gets_a_note_that_names_the_design_that_reads_it():
    spec = phase23.load_spec("stallard_select", {"truth.short_term_theta": [1, 0, 0]})
    assert any("no effect" in note and "`design: seamless`" in note for note in spec.notes)


SIZED = {"parameters": {"timing": [0.2, 1]}, "trial.beta": 0.2, "trial.sized_for": "H1"}


@pytest.mark.parametrize(
    ("overrides", "says"),
    [
        ({"trial.arms": ["a", "b", "A"]}, "a name of its own"),
        ({"trial.accrual": None}, "a delay needs a clock"),
        ({"trial.short_term_delay": 7}, "cannot be longer"),
        ({"truth.missing": {"experimental": [0.1, 0.2]}}, "a list of 3"),
        ({"trial.endpoint": "binary", "trial.margin": 5}, "between -1 and 1"),
        ({"trial.futility": {"hazard_ratio": [1]}}, "effect is a `difference`"),
        ({"truth.hazard_ratio": [1, 1, [1, 2]], "truth.theta": None}, "`changes` needs"),
        ({"parameters": {"short_term": 50}}, "give `n`, or `timing`"),
        (SIZED | {"trial.beta": None}, "needs `trial.beta`"),
        (SIZED | {"trial.sized_for": "H0"}, "an arm beats control"),
        (SIZED | {"parameters": {"timing": [0.2, 0.9]}}, "must end at 1"),
        (SIZED | {"scenarios.H1.theta": [0, 0, 1e-4]}, "no size up to"),
        (SIZED | {"trial.test": "combination", "trial.selection": {"best": 2}}, "calibrate it"),
    ],
)
def test_refuses_with_the_cause(overrides, says):
    assert says in refusal("stallard_select", overrides | {"calibration": None})


def test_a_dropped_arms_events_count_up_to_the_selection():
    design = phase23.load_spec(document(SURVIVAL, [20, 60]))._design
    truth = design.spec.scenarios["H0"]
    found = design.decide(design.simulate(truth, 1, np.random.default_rng(1)), truth)
    (trial,) = design.examples(truth, 1, np.random.default_rng(1), 1)
    arm, entry, time, event = (trial.patients[key] for key in ("arm", "entry", "time", "event"))
    dates = np.where(event, entry + time, np.inf)
    is_dropped = np.array([False, *(not found[f"select_{n}"][0] for n in (1, 2, 3))])[arm]
    by_selection = dates <= np.sort(dates)[4 * 20 - 1]
    assert found["events"][0] == 2 * 60 + np.count_nonzero(is_dropped & by_selection)
