from collections import Counter
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import expit

import phase23
from phase23.protocol.goal import Goal, Range
from tests.support import agrees, cases, design, refusal

BERRY = cases("berry")
SMALL = {
    "trial.looks": [4],
    "trial.accrual": {"rate": 1, "arrivals": "even"},
    "trial.delay": 1.5,
    "trial.extraim": {"max_patients": 12, "extensions": 2},
    "parameters": {
        "n": 6,
        "superiority": 0.8,
        "efficacy": 0.7,
        "futility": 0.1,
        "predictive_power": 0.55,
    },
    "scenarios": {"H1": {"response": 0.7}},
    "constraints": [],
    "calibration": None,
}


def exact(example, overrides=None):
    return phase23.simulate(phase23.load_spec(example, overrides), method="exact", jobs=1)


def analyze(folder, example, arms, overrides=None, **options):
    """`arms` holds each arm's successes, failures and pending outcomes."""
    cells = (("1",) * wins + ("0",) * losses + ("NA",) * pending for wins, losses, pending in arms)
    rows = [f"{arm},{value}" for arm, values in enumerate(cells) for value in values]
    (folder / "data.csv").write_text("\n".join(["arm,value", *rows]))
    return phase23.analyze(phase23.load_spec(example, overrides), folder / "data.csv", **options)


@pytest.mark.parametrize(("superiority", "printed"), [(0.95, 0.8642), (0.75, 0.9684)])
def test_predictive_probabilities_are_berrys(tmp_path, superiority, printed):
    overrides = {"parameters.superiority": superiority}
    found = analyze(tmp_path, "berry_predictive", [(13, 3, 0)], overrides)
    assert found.statistics["predictive"] == pytest.approx(printed, abs=5e-5)
    assert found.statistics["superiority"] == pytest.approx(0.961, abs=5e-4)
    assert found.decision == ("efficacy" if printed > 0.95 else "continue")
    assert not found.warnings


def test_the_forecast_is_berrys_table_33_1(tmp_path):
    table = analyze(tmp_path, "berry_predictive", [(13, 3, 0)]).tables[-1]
    ours = np.array([row[:-1] for row in table.rows], float)
    assert ours == pytest.approx(np.array(BERRY["table_33_1"]), abs=1e-4)


@pytest.mark.parametrize(
    ("cutoffs", "early", "final", "size"),
    [
        ({"superiority": 0.75, "efficacy": 0.95}, 13, 22, 0.04496),
        ({"alpha": 0.05, "efficacy": 0.95}, 13, 22, 0.04496),
        ({"superiority": 0.9, "efficacy": 0.97}, 14, 23, 0.01854),
    ],
)
def test_two_stage_error_rates_are_the_binomial_sums(cutoffs, early, final, size):
    result = exact("berry_predictive", {"parameters": {"n": 33, **cutoffs}, "calibration": None})
    first = np.arange(early)
    later = stats.binom.pmf(first, 16, 0.5) @ stats.binom.sf(final - 1 - first, 17, 0.5)
    reject = result.scenarios["H0"].metrics["reject"].value
    assert result.derived["upper"] == [early, final]
    assert reject == pytest.approx(stats.binom.sf(early - 1, 16, 0.5) + later)
    assert reject == pytest.approx(size, abs=5e-6)


def test_calibration_finds_the_best_of_all_two_stage_rules():
    first, rates, feasible = np.arange(17), np.array([[0.5], [0.75]]), []
    mass = stats.binom.pmf(first, 16, rates)
    for n, needed in product(range(47, 51), range(26, 38)):
        later = mass * stats.binom.sf(needed - 1 - first, n - 16, rates)
        for go_on, early in product(range(12), range(12, 18)):
            size, power = mass[:, early:].sum(axis=1) + later[:, go_on:early].sum(axis=1)
            if size <= 0.05 and power >= 0.9:
                feasible.append(16 + (n - 16) * mass[:, go_on:early].sum() / 2)
    spec = phase23.load_spec("berry_predictive", {"calibration.search.n": [47, 50]})
    assert phase23.calibrate(spec, jobs=1).objective.value == pytest.approx(min(feasible))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    standard=st.sampled_from([0.1, 0.35, 0.6]),
    monitor=st.sampled_from(["predictive", "posterior"]),
    final=st.sampled_from(["superiority", "alpha"]),
    seed=st.integers(0, 100),
)
def test_the_shortlist_holds_every_rule_that_any_cutoffs_give(standard, monitor, final, seed):
    """The cutoffs tried lie at random, ever closer to the ends, and in overlapping ranges."""
    trial = {"standard": standard, "monitor": monitor, "looks": [6]}
    changes = {"trial": trial, "parameters": {"n": 11, final: 0.5}, "calibration": None}
    base = design("berry_predictive", changes)
    ranges = {final: Range(1e-8, 1 - 1e-8), "efficacy": Range(0.4, 1), "futility": Range(0, 0.75)}

    def rule(values):
        parameters = base.spec.parameters.model_copy(update=values)
        one = type(base)(base.spec.model_copy(update={"parameters": parameters}))
        return None if any(one.problems()) else str(one.derived())

    listed = {rule(values) for values in base.shortlist(Goal(ranges, [], "patients", {}, False))}
    for shares in expit(np.random.default_rng(seed).normal(0, 6, (60, 3))):
        ends = zip(ranges.items(), shares, strict=True)
        found = rule({name: low + (high - low) * share for (name, (low, high, _)), share in ends})
        assert found is None or found in listed


def test_a_rule_that_needs_many_decimals_is_found():
    """The most power at this size takes 23 of 25, and a cutoff between 0.99995 and 0.999995."""
    limit = {"metric": "reject", "scenarios": ["H0"], "max": 0.00002}
    goal = {"metric": "reject", "weights": {"H1": 1}}
    changes = {"trial": {"standard": 0.5}, "parameters": {"n": 25}, "constraints": [limit]}
    changes["calibration"] = {"search": {"superiority": [0.5, 0.9999999]}, "maximize": goal}
    result = phase23.calibrate(phase23.load_spec("berry_predictive", changes), jobs=1)
    assert result.derived["upper"] == [stats.binom.isf(0.00002, 25, 0.5) + 1]


def test_a_search_that_is_not_exhaustive_says_why():
    goal = Goal({"efficacy": Range(0.5, 1)}, [], "patients", {"H0": 1}, False)
    assert design("berry_predictive").shortlist_gap(goal) is None
    assert "loses some" in design("berry_predictive", {"truth.missing": 0.1}).shortlist_gap(goal)


@cache
def plain_success(control, arm, size):
    """The final rule of SMALL, by adaptive quadrature."""
    half = size // 2
    first, second = stats.beta(1 + control, 1 + half - control), stats.beta(1 + arm, 1 + half - arm)
    return integrate.fixed_quad(lambda r: first.pdf(r) * second.sf(r), 0, 1, n=20)[0] > 0.8 - 1e-9


@cache
def plain_predictive(seen, size):
    chances = []
    for values in (seen[1::2], seen[::2]):
        wins, left = sum(values), size // 2 - len(values)
        future = stats.betabinom(left, 1 + wins, 1 + len(values) - wins)
        chances.append(list(enumerate(future.pmf(np.arange(left + 1)), wins)))
    return sum(p * q * plain_success(c, e, size) for (c, p), (e, q) in product(*chances))


def plain_trial(outcomes):
    """SMALL on one sequence of outcomes. Two outcomes are pending at each analysis."""
    interim = plain_predictive(outcomes[:2], 6)
    if not 0.1 <= interim < 0.7:
        return 4, interim >= 0.7
    size = 6
    for _ in range(2):
        seen = outcomes[: size - 2]
        size = next((n for n in range(size, 13, 2) if plain_predictive(seen, n) >= 0.55), size)
    return size, plain_success(sum(outcomes[1:size:2]), sum(outcomes[:size:2]), size)


def test_enumeration_matches_a_plain_walk_over_every_sequence_of_outcomes():
    expected, rates = Counter(), np.tile([0.7, 0.3], 6)
    for outcomes in product((0, 1), repeat=12):
        size, reject = plain_trial(outcomes)
        values = {
            "reject": reject,
            "early_stop": size == 4,
            "extend": size > 6,
            "patients": size,
            "successes": sum(outcomes[:size]),
            "duration": size - 0.5 + 1.5 * (size > 4),
        }
        chance = np.where(outcomes, rates, 1 - rates).prod()
        expected.update({metric: chance * value for metric, value in values.items()})
    metrics = exact("berry_extraim", SMALL).scenarios["H1"].metrics
    assert expected["extend"] > 0.05
    assert expected["early_stop"] > 0.05
    assert {name: metrics[name].value for name in expected} == pytest.approx(dict(expected))


@pytest.mark.parametrize(
    ("example", "overrides"),
    [
        ("berry_predictive", {"trial.looks": {"from": 8, "every": 6}, "trial.delay": 2}),
        ("berry_predictive", {"trial.monitor": "posterior", "parameters.futility": 0.1}),
        ("berry_extraim", {"trial.extraim.extensions": 3}),
        ("berry_borrowing", {}),
    ],
)
def test_simulation_agrees_with_enumeration(example, overrides):
    spec = phase23.load_spec(example, overrides | {"constraints": [], "calibration": None})
    simulated = phase23.simulate(spec, hyp=["H1"], trials=20_000, jobs=1, comparators=False)
    summed = phase23.simulate(spec, hyp=["H1"], method="exact", jobs=1, comparators=False)
    expected = summed.scenarios["H1"].metrics
    for metric in spec._design.metrics():
        assert agrees(simulated.scenarios["H1"].metrics[metric], expected[metric].value), metric


def test_poisson_arrivals_leave_the_expected_outcomes_pending():
    trial = design("berry_extraim", {"trial.accrual.arrivals": "poisson"})
    truth = trial.spec.scenarios["H1"]
    pending = 60 - trial.simulate(truth, 4000, np.random.default_rng(1))["due"][:, 0]
    # The patient who has just entered, and a Poisson number with mean rate × delay.
    assert pending.mean() == pytest.approx(1 + 10, abs=4 * np.sqrt(10 / 4000))
    assert "Poisson" in trial.exact_misfit(truth)
    assert trial.theory
    assert not design("berry_extraim").theory


@settings(max_examples=15)
@given(
    standard=st.sampled_from([None, 0.4]),
    delay=st.sampled_from([0, 1, 20]),
    extensions=st.integers(1, 3),
    monitor=st.sampled_from(["predictive", "posterior"]),
    allocation=st.integers(1, 3),
    missing=st.sampled_from([0, 0.3]),
)
def test_trials_followed_one_by_one_end_as_the_simulation_says(
    standard, delay, extensions, monitor, allocation, missing
):
    settings = {"standard": standard, "delay": delay, "monitor": monitor, "allocation": allocation}
    extraim = {"max_patients": 40, "extensions": extensions, "step": 3}
    settings |= {"accrual": {"rate": 2}, "looks": [5, 11], "extraim": extraim}
    cutoffs = {"parameters.n": 17, "parameters.efficacy": 0.95, "truth.missing": missing}
    trial = design("berry_extraim", SMALL | {"trial": settings} | cutoffs)
    truth = trial.spec.scenarios["H1"]
    outcomes = trial.decide(trial.simulate(truth, 12, np.random.default_rng(5)), truth)
    examples = trial.examples(truth, 12, np.random.default_rng(5), 12)
    assert [each.decision == "efficacy" for each in examples] == outcomes["reject"].tolist()
    assert [len(each.patients["arm"]) for each in examples] == outcomes["patients"].tolist()


def test_an_extension_is_the_least_that_reaches_the_predictive_power(tmp_path):
    overrides = {
        "trial.priors": {},
        "trial.extraim": {"max_patients": 120},
        "parameters": {"n": 33, "alpha": 0.05, "predictive_power": 0.7},
    }
    sizes = np.arange(34, 121)
    needed = stats.binom.isf(0.05, sizes, 0.5) + 1 - 21
    least = sizes[stats.betabinom.sf(needed - 1, sizes - 33, 22, 13) >= 0.7][0]

    def decision(successes, **options):
        arms = [(successes, 33 - successes, 0)]
        found = analyze(
            tmp_path, "berry_predictive", arms, overrides | {"calibration": None}, **options
        )
        return found.decision, found.statistics["size"]

    assert decision(21) == ("extend", least)
    assert decision(21, final=True) == ("futility", 33)
    with pytest.raises(phase23.InputError, match="no more than the 33 planned"):
        decision(21, stage=2)
    assert decision(22) == ("efficacy", 33)
    assert decision(17) == ("futility", 33)
    with pytest.raises(phase23.InputError, match="--stage"):
        decision(21, stage=3)


def test_data_off_the_plan_get_warnings_and_the_chi_square_tests_p_value(tmp_path):
    found = analyze(tmp_path, "berry_extraim", [(15, 35, 0), (34, 30, 0)], stage=2)
    two_sided = stats.chi2_contingency([[15, 35], [34, 30]], correction=False).pvalue
    assert found.statistics["p_value"] == pytest.approx(two_sided / 2)
    assert found.decision == "efficacy"
    assert len(found.warnings) == 2


def test_the_final_analysis_waits_for_pending_outcomes(tmp_path):
    assert analyze(tmp_path, "berry_predictive", [(25, 5, 3)]).decision == "continue"


def test_hierarchical_estimates_are_berrys_table_33_2():
    ours = np.array(list(design("berry_borrowing").spec.trial.priors.control.estimates()))
    printed = np.array(BERRY["table_33_2"])
    assert ours[:, 0] == pytest.approx(printed[:, 2], abs=0.005)
    assert ours[:, 1] == pytest.approx(printed[:, 3], abs=0.0025)


def test_a_fifth_of_ten_successes_in_twenty_is_berrys_beta_3_3():
    prior = {"kind": "discounted", "successes": [4, 6], "patients": [9, 11], "weight": 0.2}
    derived = design("berry_predictive", {"trial.priors.experimental": prior}).derived()
    assert (derived["prior_mean"], derived["prior_sd"]) == pytest.approx(
        (0.5, stats.beta.std(3, 3))
    )


def test_borrowing_raises_the_type_i_error_when_history_understates_the_control():
    result = exact("berry_borrowing")
    alone = result.comparators["no_borrowing"].scenarios
    excess = {
        name: result.scenarios[name].metrics["reject"].value - alone[name].metrics["reject"].value
        for name in alone
    }
    assert excess["H0_worse"] < 0 < excess["H0_better"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"trial.looks": [16, 33]}, "before patient 33"),
        ({"trial.standard": None}, "response_control"),
        ({"trial.accrual": None, "trial.delay": 2}, "needs `trial.accrual`"),
        ({"parameters.alpha": 0.05}, "one of `superiority` and `alpha`"),
        ({"parameters.futility": 0.99}, "above `efficacy`"),
        ({"trial.extraim": {"max_patients": 60}}, "predictive_power"),
        ({"trial.extraim": {"max_patients": 33}}, "at least 34"),
        ({"trial.extraim": {"max_patients": 2000}}, "larger `step`"),
        ({"parameters.n": 500, "trial.looks": {"every": 1}}, "at most 200 looks"),
        ({"trial.priors.experimental.weights": [1]}, "one item for each rate"),
        (
            {"trial.priors.control": {"kind": "hierarchical", "successes": [5], "patients": [4]}},
            "more successes than patients",
        ),
    ],
)
def test_a_bad_spec_is_refused_with_its_cause(overrides, words):
    assert words in refusal("berry_predictive", overrides)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"trial.looks": []}, "without `trial.looks`"),
        ({"trial.standard": 0.5}, "single-arm"),
        ({"trial.priors.control.successes": [0] * 9}, "wider range"),
    ],
)
def test_a_doubtful_key_gets_a_note(overrides, words):
    assert words in " ".join(phase23.load_spec("berry_borrowing", overrides).notes)


def test_a_single_arm_is_measured_against_a_fixed_trial_with_its_error_rates():
    """The expected size is from a plain search over all binomial tests."""
    rules = {"parameters": {"n": 49, "superiority": 0.6, "efficacy": 0.8, "futility": 0.3}}
    planned = design("berry_predictive", rules)
    size, power = (planned.exact(planned.spec.scenarios[name])["reject"] for name in ("H0", "H1"))

    def suffices(patients):
        null, alternative = stats.binom.sf(np.arange(patients), patients, [[0.5], [0.75]])
        return np.any((null <= size) & (alternative >= power))

    assert planned.synopsis().benchmark().size == next(filter(suffices, range(1, 49)))


def test_the_largest_size_stated_is_one_that_an_extension_can_reach():
    facts = dict(design("berry_extraim").synopsis().facts())
    assert facts["maximum sample size"] == "198"  # from 108 in steps of 10, up to 200


def test_an_example_trial_numbers_only_its_interim_looks():
    planned = design("berry_extraim")
    trials = planned.examples(planned.spec.scenarios["H1"], 40, np.random.default_rng(1), 40)
    extended = next(trial for trial in trials if len(trial.looks.rows) == 4)
    rows = planned.synopsis().example_table(extended.looks).rows
    assert [row[0] for row in rows] == ["1", "Last entry", "Last entry", "Final"]
    size = len(extended.patients["arm"])
    assert [row[-1] for row in rows[:3]] == ["go on", f"extend to {size}", "end accrual"]
