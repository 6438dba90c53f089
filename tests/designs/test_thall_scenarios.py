"""What a Thall scenario means, and the trials with dropout, missing toxicities or unequal arms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import phase23
from phase23.designs.thall.scenario import powered_arms, true_pairs
from phase23.designs.thall.spec import Truth
from phase23.protocol.regions import corners, truth_at
from tests.support import SIGMAS, agrees, design, refusal
from tests.thall_cases import FILES, SHIFTED, effect

pytestmark = pytest.mark.xdist_group("thall")

BETWEEN, POWER = FILES / "thall_between_sets.yaml", FILES / "thall_power.yaml"
TRIAL = design(POWER, {"parameters.M2": 50, "parameters.r2": 10}).spec.trial
STANDARD = (0.4, 0.15)
LOSSES = {"dropout_hazard": {"control": 0.1, "experimental": [0.6, 0.2, 0.4]}, "missing": 0.1}


def examples(source, overrides, scenario, count=1):
    one = design(source, {"parameters.r1": 1e-30, **overrides})
    return one.examples(one.spec.scenarios[scenario], count, np.random.default_rng(1), count)


@pytest.mark.parametrize(
    ("truth", "arms"),
    [
        ({}, []),
        ({"theta": [(0.5, 0.15), (0.5, 0.15), (0.6, 0.1)]}, [3]),
        ({"theta": [(0.5, 0.15), (0.4, 0.1), (0.9, 0.31)]}, [1, 2]),
        ({"theta": [(0.39, 0.01), (0.3, 0.3), (0.4, 0.2)]}, []),
        ({"theta": [(0.6, 0.01), (0.59, 0.01), (0.7, 0.3)]}, [1, 3]),
        ({"standard": (0.8, 0.05)}, []),  # every arm's pair is in the target set, but no better
        ({"standard_event_free": 0.45, "target": 2}, [3]),
        ({"standard": (0.2, 0.15), "theta": [(0.25, 0.15), (0.55, 0.2), (0.2, 0.15)]}, [2]),
    ],
)
def test_power_counts_the_arms_of_section_4_3(truth, arms):
    assert powered_arms(TRIAL, Truth(**truth)) == arms


@given(st.floats(0, 1))
def test_the_target_line_belongs_to_the_target_set(share):
    on_the_line = (0.6 + 0.1 * share, 0.1 + 0.2 * share)
    assert powered_arms(TRIAL, Truth(theta=[(0.5, 0.1), STANDARD, on_the_line])) == [3]


def test_power_leaves_out_arms_that_are_short_of_the_target_set():
    spec = phase23.load_spec(POWER, {"parameters.M2": 100, "parameters.r2": 12})
    found = phase23.simulate(spec, ["H1"], trials=500, jobs=1)
    metrics = found.scenarios["H1"].metrics
    assert metrics["power"].value == metrics["reject_3"].value < metrics["reject"].value - 0.1
    assert any("short of the target set" in warning for warning in found.warnings)


@pytest.mark.parametrize("example", ["thall_cpt", "thall_cpt_table2", "thall_elicit"])
def test_the_examples_null_follows_the_standard(example):
    spec = design(example, {"trial.goal.standard": [0.35, 0.2]}).spec
    assert true_pairs(spec.trial, spec.scenarios["H0"]).tolist() == [[0.35, 0.2]] * 4


@pytest.mark.parametrize(
    ("overrides", "note"),
    [
        (
            {"scenarios.H0.theta": [0.47, 0.11], "trial.goal.standard": [0.4, 0.11]},
            "not on the edge",
        ),
        ({"scenarios.H0.theta": [0.3, 0.3]}, "not on the edge"),
        ({"scenarios.target1.theta": [0.4, 0.01]}, "`power` is 0 here"),
        ({"scenarios.H0": {"theta": [[0.4, 0.1]] * 4, "standard_toxicity": 0.2}}, "overrides this"),
    ],
)
def test_a_scenario_that_is_not_what_its_limit_needs_gets_a_note(overrides, note):
    assert not phase23.load_spec("thall_cpt").notes
    assert note in " ".join(phase23.load_spec("thall_cpt", overrides).notes)


@pytest.mark.parametrize("theta", [None, [0.47, 0.11], [[0.47, 0.11]] * 3, [[0.47, 0.11]] * 4])
def test_nearby_nulls_move_every_arm_with_the_standard(theta):
    one = design("thall_cpt", {"scenarios.H0": {"theta": theta}})
    truth = one.spec.scenarios["H0"]
    moved = [truth_at(truth, r, point) for r in one.nearby_nulls(truth) for point in corners(r)]
    pairs = np.array([true_pairs(one.spec.trial, each) for each in moved])
    assert (pairs == pairs[:, :1]).all()
    assert (pairs[:, 0].min(axis=0) < (0.3, 0.05)).all()
    assert (pairs[:, 0].max(axis=0) > (0.7, 0.2)).all()
    assert {each.accrual_factor for each in moved} == {0.5, 1, 2}
    assert not one.nearby_nulls(one.spec.scenarios["target2"])


def test_an_intercept_far_from_its_prior_gets_a_warning():
    def warnings(origin):
        year = {
            "trial.population": {"continuous": {"year": {"uniform": [origin, origin + 10]}}},
            "trial.priors": {"event": [effect("year", 0.02, 0.01)]},
            "trial.goal.reference": {"year": origin},
        }
        return design(BETWEEN, year).warnings({})

    assert not warnings(0)
    assert "Centre the covariates" in warnings(2020)[0]


def test_losses_have_their_closed_forms_by_arm():
    """With a hazard h, Pr(event seen) = E exp(-h T) and Pr(toxicity seen) = (1 - m) exp(-h w)."""
    hazards, missing, size = (0.02, 0.1), (0.3, 0.05), 8000
    changes = {
        "trial.max_patients": size,
        "trial.accrual.rate": 1e6,
        "parameters.M1": size - 1,
        "parameters.M2": 1,
        "parameters.r1": 1e300,
        "scenarios.H0": {
            "dropout_hazard": dict(zip(("control", "experimental"), hazards, strict=True)),
            "missing": dict(zip(("control", "experimental"), missing, strict=True)),
        },
    }
    patients = examples(BETWEEN, changes, "H0")[0].patients
    time = stats.lognorm(1, scale=12 * math.exp(stats.norm.ppf(0.4)))
    tolerance = SIGMAS * 0.5 / math.sqrt(size / 2)
    for arm, (hazard, lost) in enumerate(zip(hazards, missing, strict=True)):
        own = patients["arm"] == arm
        seen, _ = integrate.quad(lambda t, h=hazard: time.pdf(t) * math.exp(-h * t), 0, np.inf)
        assert patients["event"][own].mean() == pytest.approx(seen, abs=tolerance)
        known = (1 - lost) * math.exp(-2 * hazard)
        assert np.isfinite(patients["toxicity"][own]).mean() == pytest.approx(known, abs=tolerance)


def test_only_events_that_are_seen_end_a_stage():
    for trial in examples("thall_cpt", {"scenarios.H0": LOSSES}, "H0", 5):
        entry, time, event = (trial.patients[name] for name in ("entry", "time", "event"))
        assert ((event == 0) & (entry + time < trial.at - 1e-9)).sum() > 10
        (_, first, *_), (_, second, _, _, selected, *_) = trial.looks.rows
        dates = np.where(event == 1, entry + time, np.inf)
        later = dates[np.isin(trial.patients["arm"], [0, selected]) & (dates > first)]
        assert first == pytest.approx(np.sort(dates)[39 - 1] + 1 / 3)
        assert second == pytest.approx(np.sort(later)[40 - 1] + 1 / 3)


@pytest.mark.parametrize("model", [{}, SHIFTED])
def test_analyze_repeats_a_trial_with_losses_and_unequal_arms(model):
    changes = model | {"scenarios.H0": LOSSES, "trial.allocation": 0.5, "parameters.r1": 1e-30}
    spec = phase23.load_spec("thall_cpt", changes)
    for trial in examples("thall_cpt", changes, "H0", 2):
        for stage, time, _, _, arm, ratio, *_ in trial.looks.rows:
            found = phase23.analyze(spec, trial.patients, at=time, stage=stage, replay=1)
            assert found.statistics["ratio"][arm - 1] == pytest.approx(ratio, rel=1e-6)
        assert any("Toxicity is missing" in note for note in found.notes)


@pytest.mark.parametrize("minimization", [0.8, None])
def test_both_stages_keep_the_allocation(minimization):
    changes = {"trial.allocation": 2, "trial.minimization": minimization}
    counts = np.zeros((2, 2))
    for trial in examples("thall_cpt", changes, "H0", 15):
        late = trial.patients["entry"] > trial.looks.rows[0][1]
        np.add.at(counts, (1 * late, 1 * (trial.patients["arm"] > 0)), 1)
    for (standard, treated), share in zip(counts, (1 / 7, 1 / 3), strict=True):
        total = standard + treated
        assert abs(standard - total * share) < SIGMAS * math.sqrt(total * share * (1 - share))


def test_accrual_follows_a_pause_and_the_true_rate():
    pause = {"trial.accrual": {"rate": [8, 0, 8], "changes": [3, 9], "arrivals": "even"}}
    (trial,) = examples(BETWEEN, pause | {"scenarios.H0": {"accrual_factor": 2}}, "H0")
    gaps = np.sort(np.diff(trial.patients["entry"]))
    assert gaps[:-1] == pytest.approx(1 / 16)
    assert gaps[-1] == pytest.approx(6 + 1 / 16)


def test_a_trial_that_loses_everyone_is_counted_as_unreached():
    lost = {"scenarios.H0": {"dropout_hazard": 1e6}, "trial.max_patients": 200}
    metrics = phase23.simulate(phase23.load_spec(BETWEEN, lost), ["H0"], trials=20, jobs=1)
    found = metrics.scenarios["H0"].metrics
    assert found["unreached"].value == 1
    assert agrees(found["duration"], 200 / 8 + 2 + 2 * (1 - found["early_stop"].value))


def test_a_list_of_losses_needs_one_for_each_arm():
    assert "a list of 3" in refusal("thall_cpt", {"truth.missing": {"experimental": [0.1, 0.2]}})


def test_the_rules_name_the_ratio_the_floor_and_the_losses():
    changes = {"trial.allocation": 2, "parameters.min_pr_target": 0.05, "truth.missing": 0.1}
    rules = " ".join(design("thall_cpt", changes).rules())
    for words in ("ratio 2:2:2:1 by", "ratio 2:1 by minimization", "at least 0.05", "drops out"):
        assert words in rules


def test_stage_2_is_called_minimized_only_if_the_coin_is_biased_between_two_arms():
    rules = " ".join(design("thall_cpt", {"trial.minimization": 0.4}).rules())
    assert "3 experimental arms and the standard by minimization" in rules
    assert "selected arm and the standard with equal chances" in rules


def test_the_report_gives_the_patients_and_the_coding_of_each_prior():
    """The paper's Table 1 has 39.5 of its 100.1 percent in the older subgroups."""
    facts = dict(design("thall_cpt").synopsis().facts())
    assert facts["patients with older = 1"] == "39.5%"
    assert "prior for the effect of older (coded −1, +1) on the log event time" in facts
    assert "prior for the effect of log(age) on the log odds of toxicity" in facts


def test_a_report_says_when_the_elicited_tables_played_no_part():
    for changes, unused in (({}, True), ({"trial.priors.arm_sd": 5}, False)):
        caveats = " ".join(design("thall_elicit", changes).caveats("simulation"))
        assert ("played no part" in caveats) == unused


def test_a_figure_speaks_of_the_type_i_error_only_if_it_shows_it():
    null, other = {"H0": {"reject": 0.04}}, {"target1": {"reject_3": 0.998}}
    for estimates in (other, null | other):
        figure = design("thall_cpt").figures(estimates, {})[0]
        assert ("type I error" in figure.caption) == ("H0" in estimates)
        assert figure.marks[-1].texts[-1] == ">0.99"
