"""The Thall design's spec, geometry and simulated trials."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import phase23
from phase23.designs.thall import conduct
from phase23.designs.thall.geometry import geometry_of
from phase23.designs.thall.model import plan_of, true_model_of
from tests.support import SIGMAS, agrees, cases, design, refusal
from tests.thall_cases import (
    NO_COVARIATES,
    PUBLISHED,
    SHIFTED,
    effect,
    priors_with,
    simulate_case,
    write_csv,
)

pytestmark = pytest.mark.xdist_group("thall")

TWO_SETS = SHIFTED | {
    "trial.goal.targets": [[0.7, 0.05], [0.9, 0.4]],
    "trial.goal.targets_with_toxicity": [[0.5, 0.05], [0.8, 0.4]],
}


def run(overrides, trials=200, scenario="target2", **options):
    spec = phase23.load_spec("thall_cpt", PUBLISHED | overrides)
    result = phase23.simulate(spec, [scenario], trials=trials, jobs=1, **options)
    return result.scenarios[scenario].metrics


def records(overrides, trials=300, scenario="target2"):
    one = design("thall_cpt", PUBLISHED | overrides)
    return one.record(one.spec.scenarios[scenario], trials, np.random.default_rng(1), {})


def examples(overrides, count=12, example="thall_cpt"):
    one = design(example, PUBLISHED | {"parameters.r1": 1e-30, **overrides})
    return one.examples(one.spec.scenarios["target2"], count, np.random.default_rng(1), count)


def test_the_targets_have_the_mean_log_times_of_table_3():
    geometry = geometry_of(design("thall_cpt").spec.trial)
    means = math.log(2) + geometry.location([0.47, *geometry.targets[:, 0]])
    assert means == pytest.approx([0.623, 1.052, 1.181, 1.476, 1.885, 2.857], abs=6e-4)


def test_two_sets_of_targets_are_averaged_as_in_section_2_3():
    assert design("thall_cpt", TWO_SETS).derived()["targets"] == [
        pytest.approx([0.11 * 0.5 + 0.89 * 0.7, 0.05]),
        pytest.approx([0.11 * 0.8 + 0.89 * 0.9, 0.4]),
    ]


@given(st.floats(0.01, 0.99), st.floats(-2, 2), st.floats(0, 1))
def test_the_location_gives_back_the_averaged_probability(chance, shift, weight):
    geometry = geometry_of(design("thall_cpt").spec.trial)._replace(shift=shift, weight=weight)
    without, with_ = stats.norm.cdf(geometry.location(chance) + np.array([0, shift]), scale=0.93)
    assert (1 - weight) * without + weight * with_ == pytest.approx(chance)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"trial.goal.targets": [[0.7, 0.05], [0.8, 0.05]]}, "must both strictly increase"),
        ({"trial.goal.targets": [[0.8, 0.2], [0.7, 0.3]]}, "from target 1 to target 2"),
        ({"trial.goal.targets": [[0.3, 0.01], [0.6, 0.5]]}, "lies in the target set"),
        ({"trial.goal.targets_with_toxicity": [[0.6, 0.1]]}, "expected 5 pairs"),
        (TWO_SETS | {"trial.priors.toxicity_shift": None}, "need the prior"),
        ({"trial.priors.event": [effect("sex", 0, 1)]}, "not a covariate"),
        ({"trial.priors.event": [effect("cpc", 0, 1, 0)]}, "takes no power"),
        ({"trial.priors.event": [effect("cpc", 0, 1)] * 2}, "listed twice"),
        ({"trial.population.continuous.age": {"normal": [5, 2]}}, "always positive"),
        ({"trial.population.continuous.age.uniform": [0, 3]}, "needs 2 distributions"),
        ({"trial.population.rows": [[0, 0, 1, 50]]}, "row 1 needs 5 values"),
        ({"trial.population.rows": [[0, 0, 1, 1, 0]]}, "must be positive"),
        ({"trial.population.continuous.time": {"uniform": [0, 1]}}, "cannot be called time"),
        ({"trial.goal.reference.age": None}, "needs a value for age"),
        ({"trial.goal.reference.age": 0}, "need a positive value"),
        ({"trial.goal.reference.cpc": -1}, "expected 0 or 1"),
        ({"scenarios.H0": {"theta": [[0.5, 0.1], [0.6, 0.1]]}}, "a list of 3"),
        ({"scenarios.H0": {"target": 6}}, "has 5 targets"),
        ({"trial.max_patients": 70}, "79 events need as many patients"),
    ],
)
def test_a_bad_spec_is_refused_with_its_cause(overrides, cause):
    assert cause in refusal("thall_cpt", overrides)


@pytest.mark.parametrize(
    ("overrides", "note"),
    [
        ({"trial.goal.toxicity_weight": 0.2}, "no effect without a toxicity_shift"),
        ({"trial.population": None, "trial.priors": None}, "no effect without covariates"),
        ({"trial.goal.sigma": 2.5}, "far from the prior's median"),
        ({"trial.toxicity_window": 0}, "no effect with a toxicity_window of 0"),
    ],
)
def test_a_doubtful_key_gets_a_note(overrides, note):
    assert note in " ".join(phase23.load_spec("thall_cpt", overrides).notes)


@pytest.mark.parametrize("case", cases("thall_oc")[::5], ids=lambda c: f"{c['reading']}{c['arms']}")
def test_operating_characteristics_are_those_of_a_separate_implementation(case):
    ours = simulate_case(case, 3000)
    for metric, (value, se) in case["metrics"].items():
        assert agrees(ours[metric], value, se), metric
    assert ours["unreached"].value == ours["posterior_failed"].value == 0


def test_simulated_patients_have_the_scenarios_pair_shift_and_noise():
    """Against the model's own formulas, with log G's mean ψ(k) - log k and variance ψ'(k)."""
    overrides = NO_COVARIATES | {
        "trial.priors": {"toxicity_shift": {"mean": -0.8, "sd": 1}},
        "trial.goal.toxicity_weight": 0.4,
        "trial.arms": 1,
        "parameters.M1": 30_000,
        "scenarios.H0": {"theta": [0.7, 0.4]},
    }
    spec = design("thall_cpt", overrides).spec
    plan = plan_of(spec.trial, spec.parameters, spec.scenarios["H0"])

    def treated(noise_sd):
        world = true_model_of(spec.trial, spec.scenarios["H0"])._replace(noise_sd=noise_sd)
        roster = conduct.empty_roster(plan, world)
        end = conduct.run_stage(plan, world, roster, np.uint64(1), conduct.opening(plan, roster), 0)
        own = np.flatnonzero(roster.arm[: end.patients])
        return np.log(roster.time[own]), roster.toxicity[own] == 1

    (log_time, toxic), (noisy, _) = treated(0.0), treated(0.5)
    tolerance = SIGMAS / math.sqrt(len(toxic))
    assert toxic.mean() == pytest.approx(0.4, abs=0.49 * tolerance)
    assert (log_time > math.log(2)).mean() == pytest.approx(0.7, abs=0.46 * tolerance)
    assert log_time[toxic].mean() - log_time[~toxic].mean() == pytest.approx(
        -0.8, abs=2 * tolerance
    )
    noise = noisy[:14_000] - log_time[:14_000]
    assert noise.mean() == pytest.approx(special.digamma(4) - math.log(4), abs=0.55 * tolerance)
    assert noise.var() == pytest.approx(special.polygamma(1, 4), abs=0.5 * tolerance)


@pytest.mark.parametrize("example", ["thall_cpt", "thall_cpt_table2"])
def test_each_stage_ends_a_window_after_its_event_count(example):
    for trial in examples({}, example=example):
        arm, entry = trial.patients["arm"], trial.patients["entry"]
        seen = np.where(trial.patients["event"] == 1, entry + trial.patients["time"], np.inf)
        (_, first, *_), (_, second, _, _, selected, *_) = trial.looks.rows
        compared = np.isin(arm, [0, selected])
        if example == "thall_cpt":
            trigger = np.sort(seen[compared & (seen > first)])[67 - 1]
            assert entry.max() <= trigger
        else:
            trigger = np.sort(seen)[28 + 67 - 1]
            assert trigger < entry.max() <= second
        assert first == pytest.approx(np.sort(seen)[28 - 1] + 1 / 3)
        assert second == pytest.approx(trigger + 1 / 3)
        assert compared[entry > first].all()


def test_even_arrivals_pause_for_the_window_and_then_go_on():
    pause = {"trial.accrual.arrivals": "even", "trial.accrue_while_waiting.stage1": False}
    for trial in examples(pause, count=3):
        gaps = np.sort(np.diff(trial.patients["entry"]))
        assert gaps[:-1] == pytest.approx(1 / 30)
        assert gaps[-1] == pytest.approx(1 / 30 + 1 / 3)


def test_toxicity_is_pending_for_those_who_enter_during_the_wait():
    for trial in examples({"parameters.r1": 1e30}, count=3):
        waiting = trial.patients["entry"] > trial.at - 1 / 3
        assert waiting.any()
        assert (np.isnan(trial.patients["toxicity"]) == waiting).all()


def test_records_decide_as_a_simulation_at_those_cutoffs_does():
    other = design("thall_cpt", PUBLISHED | {"parameters.r1": 3, "parameters.r2": 50})
    truth = other.spec.scenarios["target2"]
    recorded = other.decide(records({}), truth)
    simulated = other.decide(other.simulate(truth, 300, np.random.default_rng(1)), truth)
    assert 0 < recorded["early_stop"].sum() < 300
    for metric in set(other.metrics()) - {"patients_stage2"}:
        assert (recorded[metric] == simulated[metric]).all(), metric


def test_neighbouring_event_counts_share_their_random_numbers():
    base, longer, later = (
        records({}),
        records({"parameters.M2": 68}),
        records({"parameters.M1": 29}),
    )
    assert (base["log_ratio_1"] == longer["log_ratio_1"]).all()
    assert np.corrcoef(base["log_ratio_2"], longer["log_ratio_2"])[0, 1] > 0.98
    assert np.corrcoef(base["log_ratio_2"], later["log_ratio_2"])[0, 1] > 0.8


def test_equal_arms_are_selected_equally_often_and_power_counts_each_in_the_target_set():
    good, usual = [0.8, 0.1], [0.47, 0.11]
    found = run({"scenarios.target2": {"theta": [good, usual, good]}}, 1500)
    assert agrees(found["select_1"], (1 - found["early_stop"].value - found["select_2"].value) / 2)
    assert found["power"].value == pytest.approx(found["reject_1"].value + found["reject_3"].value)


@pytest.mark.parametrize(
    "overrides",
    [
        {"scenarios.target2": {"target": 2}},
        {"scenarios.target2": {"theta": [[0.47, 0.11]] * 2 + [[0.7, 0.05]]}},
        {"scenarios.target2": {"theta": [[0.47, 0.11]] * 3 + [[0.7, 0.05]]}},
        {"trial.population.continuous": {"AGE": {"by": "Older", "uniform": [[0, 3], [3, 18]]}}},
    ],
)
def test_other_ways_to_write_the_same_trial_give_the_same_records(overrides):
    assert (records(overrides, 20)["log_ratio_2"] == records({}, 20)["log_ratio_2"]).all()


@pytest.mark.parametrize("limit", [{"trial.max_duration": 1}, {"trial.max_patients": 95}])
def test_an_event_count_that_is_never_reached_is_counted(limit):
    found = run({"parameters.r1": 1e-30, "trial.accrual.rate": 60, **limit})
    assert found["unreached"].value == 1
    assert found["max_patients"].value <= 120
    assert math.isfinite(found["max_duration"].value)


def test_a_posterior_that_fails_is_counted_and_never_rejects():
    # One event and almost no prior on σ: the mode runs off toward σ = 0.
    hopeless = priors_with(100, 100) | {"parameters.M1": 1, "trial.toxicity_window": 0}
    one = design("thall_cpt", hopeless)
    found = one.decide(records(hopeless, 10), one.spec.scenarios["target2"])
    assert found["posterior_failed"].any()
    assert not (found["posterior_failed"] & found["reject"]).any()


def test_the_reference_method_sees_the_same_trials_and_nearly_the_same_ratios():
    one = design("thall_cpt", {"trial.arms": 1, "parameters.r1": 1e-30})
    truth = one.spec.scenarios["H0"]
    tuned, plain = (
        way(truth, 12, np.random.default_rng(4)) for way in (one.simulate, one.reference)
    )
    for name in ("patients_1", "patients_2", "events_2", "time_2"):
        assert (tuned[name] == plain[name]).all()
    moderate = abs(tuned["log_ratio_1"]) < 3
    errors = (tuned["log_ratio_1"] - plain["log_ratio_1"])[moderate]
    assert len(errors) > 4
    assert abs(errors).max() < SIGMAS * 0.16  # the error of log R in 10,000 draws


@pytest.mark.parametrize(
    "overrides",
    [{"trial.toxicity_window": 0}, SHIFTED | {"trial.accrue_while_waiting.stage2": True}],
)
def test_analyze_finds_a_simulated_trials_ratio_at_both_stages(overrides, tmp_path):
    spec = phase23.load_spec("thall_cpt", overrides)
    for trial in examples(overrides, count=6):
        path = write_csv(tmp_path / "trial.csv", trial.patients)
        for stage, time, _, _, arm, ratio, *_ in trial.looks.rows:
            selected = str(arm) if stage == 2 else None
            found = phase23.analyze(spec, path, at=time, stage=stage, selected=selected, replay=1)
            assert found.statistics["ratio"][arm - 1] == pytest.approx(ratio, rel=1e-6)


def test_the_rules_give_the_window_as_it_was_written():
    assert "wait 4 months for toxicity" in " ".join(design("thall_cpt").rules())


def test_the_figures_put_each_power_at_its_pair():
    estimates = {"H0": {"reject": 0.04, "power": 0}, "target2": {"reject": 0.9, "reject_3": 0.79}}
    natural, effects = (one.marks[-1] for one in design("thall_cpt").figures(estimates, {}))
    assert natural.texts == effects.texts == ["0.04", "0.79"]
    assert list(natural.x) == [0.47, 0.7]
    assert effects.x == pytest.approx([0, 1.181 - 0.623], abs=1e-3)  # Table 3
    assert effects.y == pytest.approx([0, math.log(0.05 / 0.95 * 0.89 / 0.11)])
