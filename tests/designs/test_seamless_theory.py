"""Normal theory and sizes of seamless trials, against other software and against simulation."""

import numpy as np
import pytest
from scipy import stats

import phase23
from phase23.results.estimates import exact_mean
from tests.seamless_cases import (
    BEST,
    HSD,
    OBF,
    at_fractions,
    metrics,
    per_arm,
    sized,
    with_theory,
)
from tests.support import agrees, cases, command, design, refusal

SMALL = 0.01  # an effect at which whole counts move no bound


def exact(source, scenario="H1", overrides=None):
    one = design(source, overrides)
    return {
        name: exact_mean(value) for name, value in one.exact(one.spec.scenarios[scenario]).items()
    }


def numbered(values, name, count):
    return [values[f"{name}_{number}"] for number in range(1, count + 1)]


def single_test(case):
    """The outcomes that one look needs at the effect SMALL."""
    alpha = case.get("alpha") or case["alpha_two_sided"] / 2
    return 4 * (stats.norm.isf([alpha, case["beta"]]).sum() / SMALL) ** 2


def bounds(listed):
    return pytest.approx(np.array(listed, float), abs=2e-4, nan_ok=True)


@pytest.mark.parametrize("case", cases("group_sequential")[1::3], ids=lambda case: case["id"])
def test_sizes_bounds_and_stops_are_those_of_gsdesign(case):
    test = {side: case.get(side) for side in ("efficacy", "futility")}
    errors = {key: case[key] for key in ("alpha", "beta")}
    source = sized("z", [SMALL], at_fractions(*case["timing"][:-1]), test, **errors)
    one, looks = design(source), len(case["timing"])
    derived, values = one.derived(), one.exact(one.spec.scenarios["H1"])
    inflation = derived["outcomes_required"] / single_test(case)
    assert inflation == pytest.approx(case["inflation_factor"], abs=2e-5)
    assert np.array(derived["upper"], float) == bounds(case["upper"])
    assert numbered(values, "efficacy", looks) == pytest.approx(case["prob_upper_h1"], abs=5e-5)
    if "lower" in case:
        assert np.array(derived["lower"], float) == bounds(case["lower"])
        assert numbered(values, "futility", looks) == pytest.approx(case["prob_lower_h1"], abs=5e-5)


@pytest.mark.parametrize("case", cases("pampallona_tsiatis"), ids=lambda case: case["id"])
def test_two_sides_with_a_wedge_are_those_of_rpact(case):
    shape = {"family": "pampallona_tsiatis"}
    test = {
        "efficacy": shape | {"parameter": case["delta_outer"]},
        "futility": shape | {"parameter": case["delta_inner"], "binding": case["binding"]},
    }
    errors = {key: case[key] for key in ("alpha_two_sided", "beta")}
    source = sized("z", [SMALL], at_fractions(*case["timing"][:-1]), test, **errors)
    derived = design(source).derived()
    assert np.array(derived["upper"], float) == bounds(case["outer"])
    assert np.array(derived["lower"], float) == bounds(case["inner"])
    expected = exact(source, "H0")["patients"] / single_test(case)
    assert expected == pytest.approx(case["expected_info_h0"], abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "effect", "overrides", "unit"),
    [
        ("time", 0.7, {}, "events"),
        (
            "rate",
            0.42,
            {
                "trial.endpoint": "binary",
                "trial.benefit": "higher",
                "trial.follow_up": None,
                "truth": {"response_control": 0.3},
                "scenarios": {"H0": {"response": 0.3}, "H1": {"response": 0.42}},
            },
            "outcomes",
        ),
    ],
)
def test_the_counts_are_those_of_the_two_arm_design(kind, effect, overrides, unit):
    theirs = design("group_sequential", overrides | {"calibration": None}).derived()
    looks, test = at_fractions(0.2, 0.4, 0.6, 0.8), {"efficacy": OBF, "futility": HSD}
    ours = design(sized(kind, [effect], looks, test)).derived()
    assert ours["counts"] == theirs["counts"]
    assert ours[f"{unit}_required"] == pytest.approx(theirs["information"][-1])


def test_a_fraction_is_counted_as_the_last_look_is_and_rounded_up():
    looks = {"first": {"fraction": 0.25, "pause": True}, "final": per_arm(90)}
    one = design(sized("rate", [0.5, 0.4], looks, beta=None))
    assert one.derived()["counts"] == [23, 90]
    assert "23 y outcomes per arm. Enrolment pauses" in one.rules()[1]


@pytest.mark.parametrize("case", cases("several_arms"), ids=lambda case: case["stop"])
def test_arms_that_leave_one_by_one_agree_with_mvtnorm(case):
    looks = {f"look{n}": {"outcomes": n, "per": "control"} for n in (30, 60, 100)}
    test = {"efficacy": {"z": [2.9, 2.5, 2.3]}, "futility": {"z": [0, 0.8]}, "stop": case["stop"]}
    values = exact(sized("z", [0.45, 0.25, 0], looks, test, allocation=0.5, beta=None))
    assert {name: values[name] for name in case["metrics"]} == pytest.approx(
        case["metrics"], abs=2e-4, rel=2e-4
    )


@pytest.mark.parametrize("case", cases("stallard_combination"), ids=lambda case: case["id"])
def test_the_closed_test_of_the_best_arm_agrees_with_separate_quadrature(case):
    looks = {"choice": per_arm(case["n"][0], **BEST), "final": per_arm(case["n"][1])}
    values = exact(sized("z", case["theta"], looks, alpha=case["alpha"], beta=None))
    for name in ("select", "reject"):
        assert numbered(values, name, case["arms"]) == pytest.approx(case[name], abs=1e-5)


@pytest.mark.parametrize("case", cases("stallard_multistage"), ids=lambda case: case["id"])
def test_the_cumulative_test_of_the_best_arm_agrees_with_lrstat(case):
    first, *later = case["n"]
    looks = {"choice": per_arm(first, **BEST), **{f"look{n}": per_arm(n) for n in later}}
    test = {"method": "cumulative", "efficacy": {"z": case["upper"]}}
    values = exact(sized("z", case["theta"], looks, test, beta=None))
    assert values["reject"] == pytest.approx(sum(case["reject"]), abs=1e-5)


@pytest.mark.xdist_group("trial")
@pytest.mark.parametrize("name", with_theory())
def test_theory_agrees_with_simulation_and_keeps_the_level(name):
    source = with_theory()[name]
    one, values, simulated = design(source), exact(source), metrics(source, trials=2000)
    assert not one.exact_misfit(one.spec.scenarios["H1"])
    assert [name for name, value in values.items() if not agrees(simulated[name], value)] == []
    if one.size:
        assert 0.85 - 1e-3 < values["power"] < 0.855
    assert one.error_control().basis == "normal theory"
    null = exact(source, "H0")
    judged = one.nonbinding_metrics().get("familywise_error", "familywise_error")
    assert null[judged] < source["trial"].get("alpha_two_sided", 0.025) + 1e-6


def test_theory_is_not_trusted_where_many_trials_tie_at_a_futility_bound():
    """With 54 on each arm at a rate of 0.3, the binomial chance of Z < 0 is 0.458, and not 0.5."""
    one = design(sized("rate", [0.5], at_fractions(0.5), {"efficacy": OBF, "futility": {"z": [0]}}))
    assert one.derived()["counts"][0] == 108
    assert "off by about 0.04" in one.exact_misfit(one.spec.scenarios["H0"])


def test_a_resized_trial_has_exactly_its_level():
    assert exact("promising_zone", "H0")["reject"] == pytest.approx(0.025, abs=1e-7)


@pytest.mark.parametrize(
    ("example", "reason"),
    [
        ("enrichment", "a subgroup"),
        ("copd", "the rule `select` of look `selection`"),
        ("select_binary", "Fisher's product"),
    ],
)
def test_theory_is_refused_where_it_does_not_hold(example, reason):
    run = command("simulate", example, "--method=exact")
    assert run.exit_code == 2
    assert f"Normal theory does not cover {reason}" in " ".join(run.stderr.split())


DELAYED = [{"hazard_ratio": [1, 0.5], "changes": [3]}]
EARLY_CHOICE = {"choice": per_arm(10, **BEST), "final": {}}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (sized("z", [0.3], {"a": {}, "final": {}}), "a look needs one of"),
        (
            sized("z", [0.3], at_fractions(0.5), sized_for=None),
            "`trial.beta` and `trial.sized_for`",
        ),
        (sized("z", [0.3], at_fractions(0.5), sized_for="H0"), "no arm has a benefit"),
        (sized("z", [0.3], at_fractions(0.5), beta=0.98), "must be above alpha"),
        (sized("z", [0.3], at_fractions(0.5, 0.4)), "above that of `look1`"),
        (sized("z", [0.3], at_fractions(1)), "below 1"),
        (sized("z", [0.3], at_fractions(0.5, fraction=0.9)), "write 1"),
        (sized("time", [0.7], at_fractions(0.5, time=30)), "no count to share"),
        (sized("z", [0.3], {"a": {"fraction": 0.5, "per": "arm"}, "b": {}}), "as the last look"),
        (sized("z", [0.3], {"a": {"outcomes": 900}, "b": {}}), "already higher"),
        (sized("z", [0.3, 0.25], EARLY_CHOICE), "the power is only 0.545"),  # Φ(0.05 √5)
        (sized("z", [0.3, 0], at_fractions(0.5), {"futility": HSD}), "search `looks.final.outc"),
        (sized("time", [0.7, 0.8], at_fractions(0.5)), "events on several arms"),
        (sized("time", DELAYED, at_fractions(0.5)), "hazards are not proportional"),
        (sized("time", [0.7], at_fractions(0.5), patients=340), "never reach 283 y events"),
        (sized("time", [0.4], at_fractions(0.5), allocation=4), "the usual formula"),
        (sized("t", [1.5], at_fractions(0.5)), "far from known"),
    ],
)
def test_a_size_that_cannot_follow_is_refused(source, message):
    assert message in refusal(source, None)


def test_a_search_resizes_each_candidate():
    source = sized("z", [0.3], at_fractions(0.5), {"efficacy": OBF, "futility": HSD}) | {
        "calibration": {
            "search": {"looks.look1.fraction": "any"},
            "minimize": {"metric": "patients", "weights": {"H1": 1}},
        }
    }
    result = phase23.calibrate(source, method="exact", jobs=1)
    found = result.scenarios["H1"].metrics
    assert found["power"].value == pytest.approx(0.85, abs=2e-3)
    assert found["patients"].value < exact(source)["patients"]
