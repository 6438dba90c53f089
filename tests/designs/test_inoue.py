"""The Inoue design's rules, records, comparators and spec."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

import phase23
from phase23.designs.inoue.model import LEVELS, Ruling
from phase23.designs.inoue.monitor import Monitor, Occasion
from phase23.designs.inoue.setup import true_mean_survival
from phase23.output.report.savings import savings
from phase23.output.report.wording import Wording
from phase23.protocol.fields import DAYS_IN
from phase23.protocol.goal import Range
from tests import inoue_cases as inoue
from tests.inoue_cases import ALONE, EXAMPLE, SHORT
from tests.support import SIGMAS, agrees, cases, design, refusal

pytestmark = pytest.mark.xdist_group("inoue")

EITHER = {"trial.rules": {"efficacy": "either", "futility": "either", "unexpanded": "expand"}}
RANGES = {
    "superiority": Range(0.9, 0.99),
    "efficacy.first": Range(0.6, 1),
    "efficacy.last": Range(0.5, 0.9),
    "futility": Range(0, 0.4),
    "expand": Range(0, 0.9),
}


@pytest.mark.parametrize("case", cases("inoue_oc"), ids=lambda case: case["name"])
def test_operating_characteristics_match_a_separate_implementation(case):
    ours = inoue.metrics_under(case["truth"], trials=1000)
    expected = dict(case["metrics"])
    at_once = sum(ours[f"efficacy_{look}"].value for look in (1, 2, 3))
    expected["expanded"] = expected["expanded"][0] - at_once / 2, expected["expanded"][1]
    for name, (value, se) in expected.items():
        assert agrees(ours[name], value, se), name


@pytest.mark.parametrize(
    ("overrides", "look", "expanded_at", "successes", "ruling"),
    [
        ({}, 0, None, (49, 49), Ruling.EFFICACY),
        ({}, 0, None, (48, 50), Ruling.EXPAND),
        ({}, 0, None, (0, 40), Ruling.EXPAND),
        ({}, 0, None, (50, 39), Ruling.CONTINUE),
        ({}, 0, None, (1, 0), Ruling.CONTINUE),
        ({}, 0, None, (0, 0), Ruling.FUTILITY),
        ({}, 2, None, (20, 39), Ruling.UNEXPANDED),
        ({}, 2, 8.0, (20, 39), Ruling.CONTINUE),
        ({}, 17, 8.0, (48, 50), Ruling.INCONCLUSIVE),
        ({}, 17, 8.0, (49, 50), Ruling.EFFICACY),
        (EITHER, 0, None, (10, 49), Ruling.EFFICACY),
        (EITHER, 0, None, (0, 45), Ruling.FUTILITY),
        (EITHER, 1, None, (5, 5), Ruling.CONTINUE),
        (EITHER, 2, None, (5, 5), Ruling.EXPAND),
        ({"parameters.futility": 0.02}, 5, 8.0, (1, 1), Ruling.FUTILITY),
        ({"parameters.futility": None}, 5, 8.0, (0, 0), Ruling.CONTINUE),
        ({"parameters.expand": {"first": 0.9, "last": 0.5}}, 1, None, (9, 35), Ruling.EXPAND),
        ({"parameters.expand": {"first": 0.9, "last": 0.5}}, 1, None, (9, 34), Ruling.CONTINUE),
        ({"parameters.efficacy": {"first": 1, "last": 0.66}}, 5, 8.0, (45, 45), Ruling.EFFICACY),
        ({"parameters.efficacy": {"first": 1, "last": 0.66}}, 4, 8.0, (45, 45), Ruling.CONTINUE),
    ],
)
def test_the_rules_of_section_5(overrides, look, expanded_at, successes, ruling):
    monitor = Monitor(design(EXAMPLE, overrides).spec, 50)
    # The other data sets lie exactly on the superiority cutoff, which is no success.
    ranking = np.where(np.arange(52) <= np.array(successes)[:, None], LEVELS, 0.98 * LEVELS)
    assert (
        monitor.apply_rules(ranking.astype(np.uint16), Occasion(0.0, look, expanded_at)) == ruling
    )


@cache
def recorded(either):
    wide = design(EXAMPLE, ALONE | SHORT | (EITHER if either else {}))
    return wide.record(wide.spec.scenarios["H1*"], 25, np.random.default_rng(4), RANGES)


@settings(max_examples=25)
@given(
    st.booleans(),
    st.fixed_dictionaries({name: st.floats(low, high) for name, (low, high, _) in RANGES.items()}),
)
def test_a_record_serves_any_cutoffs_in_range_as_a_new_simulation_would(either, values):
    efficacy = {end: values.pop(f"efficacy.{end}") for end in ("first", "last")}
    changes = {"parameters": values | {"efficacy": efficacy}} | (EITHER if either else {})
    candidate = design(EXAMPLE, ALONE | SHORT | changes)
    truth = candidate.spec.scenarios["H1*"]
    fresh = candidate.decide(candidate.simulate(truth, 25, np.random.default_rng(4)), truth)
    replayed = candidate.decide(recorded(either), truth)
    for name in ("reject", "duration", "patients", "events", "expanded", "unexpanded"):
        assert np.array_equal(fresh[name], replayed[name]), name


def test_records_refuse_cutoffs_that_they_cannot_serve():
    other = design(EXAMPLE, ALONE | SHORT | {"parameters.efficacy": 0.2})
    with pytest.raises(phase23.InputError, match="other cutoffs"):
        other.decide(recorded(False), other.spec.scenarios["H1*"])


@pytest.mark.parametrize("rules", [{}, EITHER, inoue.LOSSES])
def test_drawing_every_future_data_set_changes_no_decision(rules):
    short = design(EXAMPLE, ALONE | SHORT | rules)
    truth = short.spec.scenarios["H1*"]
    lazy = short.decide(short.simulate(truth, 25, np.random.default_rng(2)), truth)
    examples = short.examples(truth, 25, np.random.default_rng(2), 25)
    assert [one.at for one in examples] == lazy["duration"].tolist()
    assert [one.decision == "efficacy" for one in examples] == lazy["reject"].tolist()
    assert [len(one.patients["arm"]) for one in examples] == lazy["patients"].tolist()
    assert [one.patients["event"].sum() for one in examples] == lazy["events"].tolist()


@pytest.mark.parametrize("unit", ["days", "weeks", "years"])
def test_the_same_trial_in_another_unit_has_the_same_default_prior_and_the_same_trials(unit):
    found = []
    for written in (design(EXAMPLE, ALONE | SHORT), inoue.in_unit(unit)._design):
        truth = written.spec.scenarios["H1"]
        found.append(written.decide(written.simulate(truth, 200, np.random.default_rng(3)), truth))
    months, other = found
    assert other["duration"] * DAYS_IN[unit] / DAYS_IN["months"] == pytest.approx(
        months["duration"]
    )
    for name in ("reject", "expanded", "patients", "events"):
        assert np.array_equal(other[name], months[name]), name


def test_the_default_prior_of_lambda_needs_a_time_unit():
    unitless = {"time_unit": None, "trial.priors": {}}
    assert "needs the spec's `time_unit`" in refusal(EXAMPLE, unitless)
    own = design(EXAMPLE, unitless | {"trial.priors": {"lambda": {"shape": 1, "rate": 20}}})
    assert own.spec.trial.priors.lambda_.rate == 20


def test_dropout_competes_with_death_in_the_design_and_in_a_comparator():
    """With hazards λ and δ, a share λ / (λ + δ) (1 - exp(-(λ + δ) t)) is seen to die by time t."""
    never = {"superiority": 0.9999, "efficacy": 1, "futility": None, "expand": 0}
    changes = ALONE | inoue.LOSSES | {"trial.allocation": 2, "truth.beta": 1, "parameters": never}
    changes |= {"trial.accrual.phase3": 20, "trial.looks": {"phase2": [1], "phase3": [30]}}
    changes["comparators"] = {"plain": {"kind": "logrank", "rate": 20, "times": [30]}}
    result = inoue.simulate(changes, "H0", trials=300, comparators=True)
    leaving, followed = 0.05 + np.array([[0.01], [0.04]]), (np.arange(600) + 0.5) / 20
    by_arm = (0.05 / leaving * -np.expm1(-leaving * followed)).sum(axis=1)
    for procedure in (result, result.comparators["plain"]):
        assert agrees(procedure.scenarios["H0"].metrics["events"], by_arm @ [1 / 3, 2 / 3])
    assert result.comparators["plain"].derived["events"] == pytest.approx(by_arm[:1], rel=1e-3)


def test_the_separate_phase_ii_counts_a_missing_outcome_as_no_response():
    separate = design(EXAMPLE, {"truth.missing": 0.4}).comparators()["separate_phases"]
    truth, first = separate.spec.scenarios["H0*"], np.arange(5, 22)
    goes_on = separate.simulate(truth, 1500, np.random.default_rng(1))["goes_on"].mean()
    expected = binom.pmf(first, 21, 0.53 * 0.6) @ binom.sf(12 - first, 30, 0.53 * 0.6)
    assert goes_on == pytest.approx(
        expected, abs=SIGMAS * (expected * (1 - expected) / 1500) ** 0.5
    )


def test_a_trial_that_never_stops_follows_the_accrual_plan():
    """Expanded at month 8: 20 a month until month 17, then 30 a month."""
    never = {"superiority": 0.999, "efficacy": 1, "futility": None, "expand": 0}
    looks = {"trial.looks": {"phase2": [8, 10], "phase3": [27]}, "parameters": never}
    ours = inoue.metrics_under({"eta": 3}, 200, looks)
    assert ours["patients"].value == 20 * 17 + 30 * 10
    assert (ours["expansion_time"].value, ours["inconclusive"].value) == (8, 1)
    alive = np.exp(-5 * 0.05 * np.outer([1, 3], [1, 1.05])).mean()
    assert agrees(ours["responses"], 640 * 0.16 * alive)


def test_every_trial_ends_at_one_look_for_one_reason():
    result = inoue.simulate(ALONE | SHORT | {"trial.accrual.arrivals": "poisson"}, trials=100)
    for name, scenario in result.scenarios.items():
        value = {metric: estimate.value for metric, estimate in scenario.metrics.items()}
        reasons = ("reject", "futile", "unexpanded", "inconclusive")
        assert sum(value[reason] for reason in reasons) == pytest.approx(1)
        assert sum(value[f"efficacy_{look}"] for look in range(1, 5)) == pytest.approx(
            value["reject"]
        )
        assert sum(value[f"futility_{look}"] for look in range(1, 5)) == pytest.approx(
            1 - value["reject"]
        )
        assert value["expand_1"] + value["expand_2"] == pytest.approx(value["expanded"])
        assert value["power"] + value["familywise_error"] == value["reject"]
        assert value["power"] == (value["reject"] if name.startswith("H1") else 0)


def test_calibration_meets_its_constraints_with_a_moving_cutoff_and_a_searched_size():
    search = {"efficacy.first": [0.6, 1], "expand": [0, 0.8], "max_patients": [150, 300]}
    goal = {
        "scenarios": {"H0": {}, "H1": {"eta": 0.6}},
        "constraints": [
            {"metric": "reject", "scenarios": ["H0"], "max": 0.25},
            {"metric": "reject", "scenarios": ["H1"], "min": 0.7},
        ],
        "calibration": {"search": search, "minimize": {"metric": "patients", "weights": {"H1": 1}}},
    }
    result = phase23.calibrate(phase23.load_spec(EXAMPLE, ALONE | SHORT | goal), trials=300, jobs=1)
    assert result.met
    assert result.parameters["efficacy"]["last"] == SHORT["parameters"]["efficacy"]


@cache
def comparator(name, scenario, trials=3000, **overrides):
    spec = design(EXAMPLE, {f"comparators.{name}.{key}": value for key, value in overrides.items()})
    procedure, truth = spec.comparators()[name], spec.spec.scenarios[scenario]
    return procedure.decide(procedure.simulate(truth, trials, np.random.default_rng(5)), truth)


def near(outcome, expected):
    return abs(outcome.mean() - expected) < SIGMAS * outcome.std() / math.sqrt(len(outcome))


def test_the_four_look_bounds_are_rpacts():
    """rpact 3.3.4, with exactly equal steps; 175, 350, 524 and 699 deaths are nearly so."""
    derived = design(EXAMPLE).comparators()["conventional_4"].derived()
    assert derived["upper"] == pytest.approx([3.9055, 2.7616, 2.2549, 1.9528], abs=0.004)
    assert derived["lower"][1:] == pytest.approx([0.6775, 1.4040, 1.9528], abs=0.004)


@pytest.mark.parametrize("name", ["conventional_4", "conventional_18"])
def test_conventional_designs_have_their_two_sided_size(name):
    outcomes = comparator(name, "H0")
    assert near(outcomes["reject"], 0.025)
    assert near(outcomes["harm"], 0.025)


def test_the_four_look_design_has_its_power_and_the_papers_deaths():
    assert near(comparator("conventional_4", "H1**")["reject"], 0.8)
    assert near(comparator("conventional_4", "H0")["events"], 459)


def test_timed_looks_are_planned_for_the_deaths_that_come():
    one_look = design(EXAMPLE, {"comparators.conventional_18.times": [36]})
    procedure, truth = one_look.comparators()["conventional_18"], one_look.spec.scenarios["H0"]
    deaths = procedure.simulate(truth, 1000, np.random.default_rng(1))["events"]
    assert near(deaths, procedure.derived()["events"][0])


def test_timed_looks_do_not_depend_on_the_order_of_the_scenarios():
    scenarios = {"quick": {"lambda": 0.1}, "slow": {"lambda": 0.02}}
    first, second = (
        design(EXAMPLE, {"scenarios": dict(order), "constraints": [], "calibration": None})
        .comparators()["conventional_18"]
        .derived()
        for order in (scenarios.items(), reversed(scenarios.items()))
    )
    assert first == second


def test_a_comparator_without_a_size_gets_the_designs_power_but_no_saving_at_a_lower_error():
    """These lax cutoffs have an error of about 0.15, and the comparator 0.025."""
    changes = {
        "scenarios": {"H0": {}, "H1": {"eta": 0.7}},
        "comparators": {"plain": {"kind": "logrank", "rate": 30, "times": [40]}},
        "simulation.trials": 1000,
    }
    spec = phase23.load_spec(EXAMPLE, ALONE | SHORT | changes)
    result = phase23.simulate(spec, jobs=1)
    plain, own = result.comparators["plain"], result.scenarios["H1"].metrics["power"]
    assert plain.sizing.basis == "power"
    se = math.hypot(own.se, plain.sizing.matched.se)
    assert agrees(plain.scenarios["H1"].metrics["power"], own.value, se)
    (paragraph,) = savings(Wording(result, spec._design.synopsis(), spec._design.spec))
    assert "the highest type I errors differ" in paragraph
    assert "fewer" not in paragraph


def test_deaths_that_never_come_are_flagged():
    outcomes = comparator("conventional_4", "H0", 50, max_patients=300)
    assert outcomes["unreached"].mean() > 0.9
    assert (outcomes["duration"][outcomes["unreached"]] == 72).all()


@pytest.mark.parametrize(
    ("scenario", "early_deaths", "rate"),
    [("H0", "ignored", 0.16), ("H0*", "failures", 0.53 * np.exp([-0.25, -0.2625]).mean())],
)
def test_simons_phase_ii_goes_on_with_its_binomial_probability(scenario, early_deaths, rate):
    outcomes = comparator("separate_phases", scenario, early_deaths=early_deaths)
    first = np.arange(5, 22)
    assert near(outcomes["expanded"], binom.pmf(first, 21, rate) @ binom.sf(12 - first, 30, rate))
    # The paper: 6 months if it stops after 21 patients, and 12.5 after 51.
    assert set(outcomes["duration"][~outcomes["expanded"]].round(1)) == {6, 12.5}
    assert outcomes["duration"][outcomes["expanded"]].min() > 12.5 + 9


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"trial.looks.phase2": [10, 8]}, "must increase"),
        ({"trial.looks.phase3": [12, 20]}, "out of order"),
        ({"trial.looks.phase3": {"from": 72, "to": 16, "every": 4}}, "out of order"),
        ({"trial.looks.phase3": {"from": 16, "to": 70, "every": 4}}, "steps end at 68"),
        ({"trial.looks.phase3": {"from": 16, "to": 72, "every": 1e-6}}, "more than 200 looks"),
        ({"trial.looks.phase3": [16, 80]}, "past the end"),
        ({"scenarios.H1.pi_E": [0.5, 0.6]}, "sum to 1, not 1.1"),
        ({"scenarios.H1.pi_E": [0.5, 0.3, 0.2]}, "wrong length: it needs 2"),
        ({"truth.eta": [1, 1]}, "wrong length: it needs 3"),
        ({"truth.beta": [1, 1]}, "wrong length: it needs 1"),
        ({"trial.priors.pi": [1, 1, 1]}, "wrong length: it needs 2"),
        ({"trial.outcomes": ["a", "b", "c"]}, "give a list of 3 probabilities"),
        ({"trial.outcomes": ["a", "A"]}, "must differ"),
        ({"trial.covariates": {"time": 0.5}}, "column of this name"),
        ({"trial.block_size": 3}, "must be even"),
        ({"trial.block_size": 4, "trial.allocation": 2}, "a multiple of 3"),
        ({"trial.allocation": 1.41}, "such as 2:1"),
        ({"truth.missing": {"experimental": [0.1, 0.2]}}, "a list of 1"),
        ({"parameters.futility": 0.99}, "above the efficacy cutoff"),
        ({"parameters.futility": {"first": 0, "last": 1}}, "at the look at 72"),
        ({"comparators.separate_phases.then": "nothing"}, "must name a `logrank`"),
        ({"comparators.separate_phases.r1": 21}, "r1 < n1"),
        ({"comparators.conventional_4.times": [20]}, "one of `events` and `times`"),
    ],
)
def test_a_bad_spec_is_refused_with_its_cause(overrides, words):
    assert words in refusal(EXAMPLE, overrides)


@pytest.mark.parametrize(("scenario", "count"), [("H0", 2), ("H0*", 2), ("H0**", 2), ("H1", 0)])
def test_nearby_nulls_are_regions_with_no_difference_in_mean_survival(scenario, count):
    example = design(EXAMPLE)
    regions = example.nearby_nulls(example.spec.scenarios[scenario])
    assert len(regions) == count
    for region, end in itertools.product(regions, (0, 1)):
        values = {
            path: (region[to] if isinstance(to, str) else to)[end] for path, to in region.items()
        }
        written = {"lambda": [0.05, 0.05]} | phase23.load_spec(EXAMPLE).to_dict()["scenarios"][
            scenario
        ]
        moves = {f"scenarios.only.{path}": value for path, value in values.items()}
        moved = design(EXAMPLE, ALONE | {"scenarios": {"only": written}} | moves).spec
        assert moved.scenarios["only"] != example.spec.scenarios[scenario]
        standard, experimental = true_mean_survival(moved.trial, moved.scenarios["only"])
        assert experimental == pytest.approx(standard)


def test_a_null_is_a_scenario_whose_mean_survival_is_no_longer():
    example = design(EXAMPLE, {"scenarios.harm": {"pi_E": 0.53, "eta": 1.2}})
    found = {name: example.true_nulls(truth) for name, truth in example.spec.scenarios.items()}
    assert found == {name: (not name.startswith("H1"),) for name in found}


def test_the_false_surrogate_has_the_hoped_outcomes_and_the_standards_mean_survival():
    """By hand: 0.84 + 0.16 / 0.4 = 0.47 + 0.53 / (0.4 η) gives η = 1.325 / 0.77."""
    example = design(EXAMPLE)
    scenarios = example.spec.scenarios
    assert list(example.partial_nulls(scenarios["H0"]).values()) == [scenarios["H0*"]]
    (null,) = example.partial_nulls(scenarios["H0**"]).values()
    assert (null.pi_E, null.eta) == (0.53, pytest.approx([1, 1, 1.325 / 0.77]))
    assert example.true_nulls(null) == (True,)

    three = design(EXAMPLE, inoue.THREE_OUTCOMES | {"truth.weibull_shape": 1.4})
    (null,) = three.partial_nulls(three.spec.scenarios["H0"]).values()
    standard, experimental = true_mean_survival(three.spec.trial, null)
    assert (null.pi_E, experimental) == ([0.4, 0.3, 0.3], pytest.approx(standard))

    direct = design(EXAMPLE, ALONE | {"scenarios": {"H0": {}, "H1": {"eta": 0.8}}})
    assert not direct.partial_nulls(direct.spec.scenarios["H0"])


def test_the_rules_count_the_time_to_organize_from_the_decision():
    for organize, words in ((9, "9 months after that decision"), (0, "with that decision")):
        assert words in design(EXAMPLE, {"trial.accrual.organize": organize}).rules()[-1]


def test_the_power_curve_names_only_what_moves():
    one = design(EXAMPLE)
    for name, words in (("H1", "early outcome move"), ("H1**", "ratio moves"), ("H1*", "and on")):
        assert words in one.synopsis().power_curve(one.spec.scenarios[name]).caption


def test_the_report_gives_the_priors_and_the_comparators():
    """A gamma variable of mean 2 and variance 8 has shape 2² / 8 and rate 2 / 8."""
    priors = {"eta": {"mean": 2, "variance": 8}, "pi": {"fixed_S": 0.2, "fixed_E": [0.5, 0.5]}}
    facts = dict(design(EXAMPLE, {"trial.priors": priors}).synopsis().facts())
    assert facts["prior for each direct hazard ratio"] == "gamma, shape 0.5, rate 0.25"
    assert facts["outcome probabilities on the standard"] == "taken to be 0.8 and 0.2"
    assert "175, 350, 524 and 699 deaths" in facts["comparator conventional_4"]


def test_the_diagram_gives_each_group_of_looks_its_own_cutoffs():
    """Over 18 looks, a cutoff from 1 to 0.83 falls by 0.01 a look."""
    changes = {"parameters.efficacy": {"first": 1, "last": 0.83}}
    _, early, _, late, final = design("inoue_nsclc", changes).synopsis().diagram().steps
    found = [review.exits[0][1].partition("≥ ")[2] for review in (early, late, final)]
    assert found == ["1, moving to 0.98", "0.97, moving to 0.84", "0.83"]
