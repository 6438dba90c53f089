"""Inference, and looks off the plan, in the two-arm designs: against R and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq

import phase23
from phase23.stats.sequential import Bounds, crossings
from tests import sequential_cases as reference
from tests.sequential_cases import analyzed, largest_error, two_arms
from tests.support import DATA, SIGMAS, cases, design

pytestmark = pytest.mark.xdist_group("group_sequential")

FILES = DATA / "two_arms"
FROM_R = cases("two_arm_analysis")
NORMAL = {"endpoint": "normal", "benefit": "higher"}
MEANS = {"H0": {"mean_difference": 0}, "H1": {"mean_difference": 0.4}}


def means_trial(timing=(100, 200), **trial):
    return two_arms(NORMAL | trial, {"timing": list(timing)}, MEANS)


def values(*stages, entry=False):
    """Stages of (patients, difference), with values 1 either side of each arm's mean."""
    arm = np.arange(sum(size for size, _ in stages)) % 2
    shift = np.concatenate([np.full(size, difference) for size, difference in stages])
    data = {"arm": arm, "value": arm * shift + np.resize([1, 1, -1, -1], len(arm))}
    return data | ({"entry": np.arange(len(arm))} if entry else {})


def kind(name, matches=True):
    chosen = [case for case in FROM_R if (case["kind"] == name) == matches]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["id"])


@kind("fixed")
def test_the_log_rank_test_and_coxs_estimate_are_rs(case):
    assert largest_error(reference.against_survival_package(case)) < 1e-6


@kind("fixed", matches=False)
def test_inference_after_a_stop_is_rpacts(case):
    pairs = reference.against_rpact(case)
    # For rates, rpact's stagewise limits have a fixed standard error, and ours are score limits.
    rough = {key: pairs.pop(key) for key in ("estimate", "interval") if case["kind"] == "binary"}
    assert largest_error(pairs) < 1e-5
    for ours, theirs in rough.values():
        assert ours == pytest.approx(theirs, abs=0.01 * np.ptp(case["interval"]))


def test_a_fourth_look_has_its_stagewise_inference():
    options = {"look": 4, "previous": [66, 130, 190], "ties": "efron"}
    seen = phase23.analyze("group_sequential", FILES / "fourth_look.csv", **options).statistics
    # survdiff and coxph; rpact 3.3.4 with a maximum of 309 events, where the example has 310.3.
    assert seen["hazard_ratio"] == pytest.approx(0.6292, abs=1e-4)
    assert seen["adjusted_p_value"] == pytest.approx(0.0043, abs=1.5e-4)
    assert [seen["estimate"], *seen["interval"]] == pytest.approx([0.684, 0.518, 0.907], abs=2e-3)


def test_a_look_can_be_added_and_the_final_one_can_follow():
    spec, data = FILES / "extra_look.yaml", FILES / "extra_look.csv"
    added = phase23.analyze(spec, data, previous=[100], interim=True)
    assert (added.decision, added.cutoffs["upper"]) == ("continue", pytest.approx(2.359, abs=5e-4))
    assert "--interim" in phase23.analyze(spec, data, previous=[100], look=2).warnings[0]
    last = analyzed(means_trial(), values((200, 0.3)), previous=[100, 150]).cutoffs
    assert last["upper_by_look"] == pytest.approx(added.cutoffs["upper_by_look"])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(10, 70), min_size=2, max_size=5, unique=True).map(sorted),
    st.sampled_from([{"family": "ld_obf"}, {"family": "hsd", "parameter": 1, "skip": [1]}]),
)
def test_any_looks_keep_the_size_and_their_earlier_bounds(quarters, efficacy):
    trial, counts = means_trial((100, 200, 300), efficacy=efficacy), [4 * n for n in quarters]
    last = analyzed(trial, values((counts[-1], 0)), previous=counts[:-1], final=True).cutoffs
    upper = np.array([np.inf if z is None else z for z in last["upper_by_look"]])
    assert last["patients_by_look"] == counts
    size = crossings(counts, Bounds(upper, upper).without_futility()).efficacy.sum()
    assert size == pytest.approx(0.025)
    if "skip" not in efficacy:
        before = analyzed(trial, values((counts[-2], 0)), previous=counts[:-2], interim=True)
        assert before.cutoffs["upper"] == pytest.approx(upper[-2])


def test_listed_bounds_stay_with_their_looks_when_others_are_added_or_skipped():
    trial = means_trial((100, 200, 300, 400), futility={"z": [-1, 0, 1]})
    added = analyzed(trial, values((148, 0)), previous=[100], interim=True)
    assert added.cutoffs["lower_by_look"][:4] == [-1, None, 0, 1]
    skipped = analyzed(trial, values((296, 0)), previous=[104], interim=True)
    assert skipped.cutoffs["lower_by_look"][:2] == [-1, 1]
    assert "planned at 200 outcomes is taken as not held" in skipped.notes[0]


@pytest.mark.parametrize(
    ("trial", "patients", "options", "message"),
    [
        ({}, 200, {"interim": True}, "no look can follow"),
        ({"efficacy": {"z": [2.8, 1.98]}}, 148, {"interim": True}, "can be added only"),
        ({}, 100, {"ties": "efron"}, "is for a hazard ratio"),
    ],
)
def test_a_look_that_cannot_be_is_refused(trial, patients, options, message):
    with pytest.raises(phase23.InputError, match=message):
        analyzed(means_trial(**trial), values((patients, 0)), **options)


def test_with_one_look_every_interval_is_the_t_interval():
    data = values((60, 0.3))
    seen = analyzed(means_trial([60], margin=-0.2), data).statistics
    arms = data["value"][1::2], data["value"][::2]
    for name in ("naive_interval", "repeated_interval", "interval"):
        assert seen[name] == pytest.approx(stats.ttest_ind(*arms).confidence_interval())
    test = stats.ttest_ind(arms[0] + 0.2, arms[1], alternative="greater")
    assert seen["adjusted_p_value"] == pytest.approx(test.pvalue)


@pytest.mark.parametrize(("margin", "says"), [(-0.4, "non-inferiority"), (0.1, "superiority")])
def test_a_positive_result_says_what_its_margin_makes_of_it(margin, says):
    finding = analyzed(means_trial([200], margin=margin), values((200, margin + 0.4)))
    assert f"shows {says}, at the margin {margin}" in finding.sentence


def rates_data(responses, size):
    return {
        "arm": np.repeat([0, 1], size),
        "value": np.concatenate([np.arange(size) < r for r in responses]),
    }


def rates_trial(patients, margin=None):
    trial = {"endpoint": "binary", "benefit": "higher", "margin": margin}
    return two_arms(
        trial, {"timing": [patients]}, {"H": {"response_control": 0.3, "response": 0.3}}
    )


@pytest.mark.parametrize(("margin", "z"), [(0, 2.070197), (-0.02, 2.225796), (0.02, 1.915403)])
def test_rates_against_a_margin_are_gsdesigns(margin, z):
    seen = analyzed(rates_trial(60, margin), rates_data((10, 18), 30)).statistics
    assert seen["z"] == pytest.approx(z, abs=1e-6)


def test_an_interval_for_rates_needs_no_responses_and_stays_within_its_range():
    none = analyzed(rates_trial(100), rates_data((0, 0), 50)).statistics
    wilson = 1.959964**2 / (50 + 1.959964**2)
    assert none["naive_interval"] == pytest.approx([-wilson, wilson], abs=1e-6)
    apart = analyzed(rates_trial(20), rates_data((0, 10), 10)).statistics
    assert apart["interval"][0] < apart["interval"][1] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    "trial",
    [
        {"futility": {"z": [0.5], "binding": True}},
        {"alpha": None, "alpha_two_sided": 0.05},
        {"alpha": None, "alpha_two_sided": 0.05, "futility": {"z": [0.7], "binding": True}},
    ],
    ids=["binding", "two-sided", "wedge"],
)
def test_the_adjusted_p_value_is_alpha_where_z_is_on_its_last_bound(trial):
    design = means_trial(**trial)
    bound = design.model.track.bounds.upper[-1]
    t = stats.t.isf(stats.norm.sf(bound), 198)
    for sign in (1, -1)[: 1 + ("alpha" in trial)]:
        data = values((200, sign * t * math.sqrt(4 / 198)))
        seen = analyzed(design, data).statistics
        assert seen["adjusted_p_value"] == pytest.approx(trial.get("alpha_two_sided", 0.025))
        assert min(map(abs, seen["interval"])) == pytest.approx(0, abs=1e-6)


def test_the_adjusted_estimate_is_median_unbiased_and_its_interval_covers():
    trial = means_trial((40, 80, 120), efficacy={"family": "ld_pocock"}, futility={"z": [0, 0.5]})
    truth, count = trial.spec.scenarios["H1"], 150
    examples = trial.examples(truth, count, np.random.default_rng(4), count)
    seen = [analyzed(trial, one.patients, **vars(one.options)).statistics for one in examples]
    above = np.mean([one["estimate"] > 0.4 for one in seen])
    covered = np.mean([one["interval"][0] < 0.4 < one["interval"][1] for one in seen])
    assert abs(above - 0.5) < SIGMAS * math.sqrt(0.25 / count)
    assert covered > 0.95 - SIGMAS * math.sqrt(0.95 * 0.05 / count)


def test_data_after_an_efficacy_bound_was_passed_are_an_overrun():
    trial, data = means_trial((100, 200, 300)), values((200, 0.45), (40, -0.6), entry=True)
    finding = analyzed(trial, data, previous=[100, 200])
    at_stop = analyzed(trial, values((200, 0.45)), previous=[100]).statistics
    seen = finding.statistics
    assert (finding.decision, seen["stopped_at"]) == ("efficacy", 2)
    assert seen["interval"] == pytest.approx(at_stop["interval"])
    # The deletion method: the look at 200 gives way to the one at 240.
    first = finding.cutoffs["upper_by_look"][0]
    both = stats.multivariate_normal(cov=[[1, (100 / 240) ** 0.5], [(100 / 240) ** 0.5, 1]])
    expected = 1 - both.cdf([first, seen["z"]])
    assert seen["overrun"]["adjusted_p_value"] == pytest.approx(expected, abs=1e-6)


def test_a_stop_at_an_earlier_look_that_is_only_assumed_is_a_question():
    data = values((100, 0.8), (100, -0.6), entry=True)
    with pytest.raises(phase23.InputError, match="Confirm that with --previous 100"):
        analyzed(means_trial(), data)
    assert analyzed(means_trial(), data, previous=[100]).decision == "efficacy"
    assert analyzed(means_trial(), data, look=1, final=True).decision == "futility"


@pytest.mark.parametrize(("binding", "decision"), [(True, "futility"), (False, "efficacy")])
def test_a_futility_bound_that_was_passed_ends_the_trial_if_it_binds(binding, decision):
    trial = means_trial(futility={"z": [0], "binding": binding})
    finding = analyzed(trial, values((100, -0.1), (100, 1), entry=True))
    assert finding.decision == decision
    assert ("ended at look `1`" if binding else "said to stop for futility") in finding.warnings[0]
    assert list(finding.figures[0].marks[-1].y) == finding.statistics["z_by_look"]


@pytest.mark.parametrize("sigma", [0.2, 5])
def test_a_futility_bound_on_the_difference_applies_to_the_estimate(sigma):
    trial = means_trial(futility={"difference": [0.1]})
    for difference, decision in ((0.099, "futility"), (0.1, "continue")):
        data = values((100, difference / sigma))
        assert analyzed(trial, data | {"value": sigma * data["value"]}).decision == decision


def test_a_futility_bound_as_conditional_power_is_that_of_the_analysis():
    trial = means_trial(futility={"conditional_power": [0.2]})

    def power(difference):
        return analyzed(trial, values((96, difference))).statistics["conditional_power_last_look"]

    edge = brentq(lambda difference: power(difference) - 0.2, 0, 0.5, xtol=1e-6)
    decisions = [analyzed(trial, values((96, edge + gap))).decision for gap in (-1e-4, 1e-4)]
    assert decisions == ["futility", "continue"]
    on_plan = analyzed(trial, values((100, 0.2))).statistics
    assert on_plan["conditional_power_last_look"] == pytest.approx(on_plan["conditional_power"])


def test_strata_of_a_normal_endpoint_give_the_regression_estimate():
    rng = np.random.default_rng(1)
    arm, stratum = rng.integers(2, size=200), rng.integers(3, size=200)
    value = 0.3 * arm + 4 * stratum + rng.normal(size=200)
    fit = np.linalg.lstsq(np.column_stack([arm, np.eye(3)[stratum]]), value)[0]
    finding = analyzed(means_trial(), {"arm": arm, "value": value, "stratum": stratum})
    assert finding.statistics["difference"] == pytest.approx(fit[0])
    assert "within 3 strata" in finding.tables[0].note


def test_the_files_allocation_outranks_the_plan():
    case = next(case for case in FROM_R if case.get("allocation") == 2)
    ours, theirs = reference.against_rpact(case | {"allocation": 1})["interval"]
    assert ours == pytest.approx(theirs, abs=2e-3)


def adaptive_trial(first_delay, later_patients):
    """The first 120 deaths are in by the time 500, and then more patients may enter."""
    count = 176 + later_patients
    arm, early = np.arange(count) % 2, np.arange(count) < 120
    time = np.where(early, 1 + np.arange(count) + first_delay * arm, 600 + 40 * arm)
    entry = np.where(np.arange(count) < 176, 0, 500)
    return {"arm": arm, "entry": entry, "time": time, "event": np.arange(count) < 176}


def test_the_file_shows_which_phase_was_chosen():
    trial, small, large = (
        design("anderson_adaptive"),
        adaptive_trial(25, 0),
        adaptive_trial(70, 100),
    )
    found = [analyzed(trial, data, look=2) for data in (small, large)]
    assert 0.58 < found[0].statistics["z_by_look"][0] < 1.23 < found[1].statistics["z_by_look"][0]
    assert [one.sentence.split(".")[0] for one in found] == ["Phase II", "Phase III"]
    assert "chose phase II," in analyzed(trial, small, stage=3).warnings[-1]
    with pytest.raises(phase23.InputError, match="looser bound does not apply"):
        analyzed(trial, large, stage=2)


def deaths(events):
    return {"arm": np.arange(events) % 2, "time": 1 + np.arange(events), "event": np.ones(events)}


def test_an_adaptive_trial_takes_added_looks_on_either_side_of_the_adaptation():
    trial = design("anderson_adaptive")
    before = analyzed(trial, deaths(60), interim=True)
    assert (before.decision, before.cutoffs["lower_by_look"][:2]) == ("continue", [None, 0.58])
    at = analyzed(trial, deaths(120), previous=[60], interim=True)
    named = analyzed(trial, deaths(120), previous=[60], look=2, stage=3)
    assert "If it is the planned look 1" in named.warnings[0]
    assert (at.decision, at.cutoffs["select"]) == ("futility", 1.23)
    for stage, events, alpha in ((2, 176, 0.1), (3, 280, 0.025)):
        last = analyzed(trial, deaths(events), previous=[60, 120, 150], stage=stage, final=True)
        upper = np.array([np.inf if z is None else z for z in last.cutoffs["upper_by_look"]])
        stops = crossings(last.cutoffs["events_by_look"], Bounds(upper, upper).without_futility())
        assert stops.efficacy.sum() == pytest.approx(alpha)
        assert last.statistics["confidence_level"] == pytest.approx(1 - 2 * alpha)


def test_an_adaptive_trial_that_ends_at_a_common_look_has_phase_3s_alpha():
    trial = design("anderson_adaptive")
    assert analyzed(trial, deaths(110), final=True).cutoffs["upper"] == pytest.approx(1.959964)
    with pytest.raises(phase23.InputError, match="before it is chosen"):
        analyzed(trial, deaths(110), final=True, stage=2)


def test_earlier_looks_alone_do_not_hold_a_look_that_is_not_due():
    found = analyzed(means_trial(), values((120, 0.45)), previous=[96])
    assert (found.decision, found.statistics["look"]) == ("continue", None)


def test_an_assumed_crossing_does_not_lend_its_estimate_to_a_positive_trial():
    data = values((100, 0.8), (100, 0.2), entry=True)
    found, undated = (
        analyzed(means_trial(), one) for one in (data, values((100, 0.8), (100, 0.2)))
    )
    assert found.statistics["estimate"] == pytest.approx(undated.statistics["estimate"])
    assert "confirm it with --previous" in found.warnings[0]


def test_added_looks_that_leave_no_alpha_leave_no_power():
    trial = means_trial((100, 200, 300), efficacy={"family": "pocock"})
    found = analyzed(trial, values((196, 0.1)), previous=[60, 110], interim=True)
    assert found.cutoffs["upper_by_look"][-1] is None
    assert found.statistics["conditional_power"] == 0


def test_dates_too_coarse_to_show_a_look_leave_it_as_planned():
    data = values((100, 0.8), (100, -0.6))
    coarse = analyzed(means_trial(), data | {"entry": np.arange(200) // 160})
    assert coarse.statistics == analyzed(means_trial(), data).statistics


def test_tied_dates_do_not_move_the_count_of_an_earlier_look():
    data = values((200, 0.2))
    tied = analyzed(means_trial(), data | {"entry": np.arange(200) // 6}, previous=[98])
    assert tied.cutoffs == analyzed(means_trial(), data, previous=[98]).cutoffs


def test_a_two_sided_p_value_counts_on_a_binding_bound_for_z_itself():
    """By scipy: a better outcome has Z ≥ 0 at look 1, and a higher Z at the end."""
    futility = {"z": [0], "one_sided": True, "binding": True}
    trial = means_trial(
        alpha=None, alpha_two_sided=0.05, efficacy={"family": "final"}, futility=futility
    )
    seen = analyzed(trial, values((200, -0.1))).statistics
    both = stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]])
    assert seen["adjusted_p_value"] == pytest.approx(2 * both.cdf([0, -seen["z"]]), abs=1e-5)
