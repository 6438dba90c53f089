"""What a report calls things, and its power curves. Expected values are closed forms."""

import numpy as np
import pytest
from scipy.stats import binom, norm

import phase23
from phase23.api.results import study_for
from phase23.inputs.examples import examples
from phase23.output.report.content import Bullets
from phase23.output.report.sections import report_of
from phase23.output.report.wording import Wording
from phase23.protocol.exhibits import Figure, Table
from phase23.results.result import Price
from tests.support import SIGMAS

TWO_ARMS = {
    "format": 1,
    "design": "group_sequential",
    "trial": {"endpoint": "normal", "benefit": "higher", "alpha": 0.025},
    "parameters": {"max_patients": 400},
}


def report(spec, overrides=None, **options):
    result = phase23.simulate(phase23.load_spec(spec, overrides), jobs=1, **options)
    return report_of([study_for(result, "", None)])


def titled(document, title, kind=Table):
    return next(one for one in document.pieces() if isinstance(one, kind) and one.title == title)


def column(document, heading, title="Operating characteristics"):
    table = titled(document, title)
    return {row[0]: row[table.columns.index(heading)] for row in table.rows}


def differences(**by_scenario):
    return {"scenarios": {name: {"mean_difference": one} for name, one in by_scenario.items()}}


@pytest.mark.parametrize("name", examples())
def test_every_example_has_words_for_its_keys_and_a_curve_from_null_to_alternative(name):
    spec = phase23.load_spec(name)
    design = spec._design
    synopsis, truths = design.synopsis(), design.spec.scenarios.values()
    words = Wording(phase23.Result.model_construct(glossary={}), synopsis, design.spec)
    assert [
        metric for metric in design.metrics() if words.metric(metric) == metric != "power"
    ] == []
    assert all(map(synopsis.parameter_label, (one.name for one in spec._searched)))
    assert len(synopsis.diagram().steps) >= 2
    described = {str(list(synopsis.assumptions(truth))) for truth in truths}
    assert len(described) == len({repr(truth) for truth in truths})
    for truth in truths:
        places, along = zip(*synopsis.power_curve(truth).points, strict=True)
        assert len(set(np.sign(np.diff(places)))) == 1
        if "reject" in design.metrics():
            assert synopsis.standing(along[0]) == "null" != synopsis.standing(along[-1])


def test_under_a_margin_equal_arms_give_power_and_the_claim_is_non_inferiority():
    changes = {"trial.margin": -0.3, **differences(H0=0, edge=-0.3)}
    document = report(TWO_ARMS, changes, method="exact")
    assert column(document, "Type I error") == {"H0": None, "edge": pytest.approx(0.025)}
    assert column(document, "Power") == {"H0": pytest.approx(norm.cdf(3 - 1.959964)), "edge": None}
    assert "Non-inferior to the control if Z ≥ 1.96" in str(document.pictures()[0])
    assert "better than" not in str(document).lower()
    curve = titled(document, "Power curve", Figure).marks[0]
    assert curve.x[0] == -0.3
    assert curve.y == pytest.approx(norm.cdf((np.array(curve.x) + 0.3) * 10 - 1.959964), abs=1e-6)


def test_a_two_sided_rejection_under_harm_is_no_type_one_error():
    changes = {"trial.alpha": None, "trial.alpha_two_sided": 0.05}
    document = report(TWO_ARMS, changes | differences(none=0, harm=-0.3), method="exact")
    assert column(document, "Type I error") == {"none": pytest.approx(0.05), "harm": None}
    assert column(document, "Probability of a positive result")["harm"] > 0.85


@pytest.mark.xdist_group("stallard")
def test_beside_an_arm_that_works_only_the_familywise_error_is_a_type_one_error():
    changes = {"trial.arms": ["low", "mid", "high"], "comparators": None}
    document = report("stallard_select", changes, method="exact", check=True)
    assert column(document, "Familywise type I error")["H1"] < 0.025
    assert column(document, "Power for a best arm")["H0"] is None
    measures = column(document, "Key", "All measures of the design")
    assert measures["Probability that high is selected"] == "select_3"
    assert list(column(document, "Limit", "Constraints"))[:2] == [
        "Type I error",
        "Power for a best arm",
    ]


def test_a_limit_on_rejection_away_from_the_null_is_not_called_a_type_one_error():
    limits = [{"metric": "reject", "scenarios": ["small"], "max": 0.2}]
    changes = differences(small=0.05) | {"constraints": limits}
    document = report(TWO_ARMS, changes, method="exact", check=True)
    assert list(column(document, "Limit", "Constraints")) == ["Power"]


def test_a_simulated_curve_has_no_more_trials_than_the_result_and_says_so():
    document = report(TWO_ARMS, differences(H0=0), trials=300)
    figure = titled(document, "Power curve", Figure)
    assert "from 300 trials, simulated for this report from the result's seed" in figure.caption
    expected = norm.cdf(10 * np.array(figure.marks[0].x) - 1.96)
    error = np.sqrt(expected * (1 - expected) / 300) + 1 / 300
    assert (abs(figure.marks[0].y - expected) < SIGMAS * error).all()


def test_a_grid_through_the_null_is_the_power_curve():
    changes = {"scenarios": {"effect": {"grid": {"mean_difference": [0, 0.2, 0.4]}}}}
    figures = report(TWO_ARMS, changes, method="exact").pictures()
    (curve,) = [one for one in figures if one.title.startswith("Power")]
    assert (curve.x_label, curve.marks[0].x) == ("Difference in means", [0, 0.2, 0.4])


def test_simon_is_set_against_the_smallest_single_stage_and_prices_are_drawn():
    result = phase23.calibrate("simon_two_stage", jobs=1)
    price = Price(metric="reject", scenarios=["H0"], limit=0.05, relaxed=0.055, change=-1.5)
    search = result.search.model_copy(update={"prices": [price]})
    document = report_of([study_for(result.model_copy(update={"search": search}), "", None)])
    (bars,) = titled(document, "The price of each binding constraint", Figure).marks
    assert (bars.categories[0].split(":")[0], bars.heights) == ("Type I error", [1.5])

    size, power = (one.metrics["reject"].value for one in result.scenarios.values())
    single = next(
        n
        for n in range(1, 100)
        if any((binom.sf(range(n), n, 0.16) <= size) & (binom.sf(range(n), n, 0.36) >= power))
    )
    (saving,) = next(one for one in document.pieces() if isinstance(one, Bullets)).items
    fewer = single - result.scenarios["H0"].metrics["patients"].value
    assert f"({single} patients)" in saving
    assert f"In H0 the design needs {fewer:.1f} fewer patients" in saving


def test_values_from_a_theory_are_not_called_exact_nor_their_range_that_of_all_trials():
    by_theory = report("group_sequential", method="exact")
    assert titled(by_theory, "Operating characteristics").note.startswith("Values by normal theory")
    assert "Exact values" not in str(by_theory)
    assert "real trials vary more" in titled(by_theory, "Duration", Figure).caption
    enumerated = report("simon_two_stage", method="exact")
    assert titled(enumerated, "Operating characteristics").note.startswith("Exact values")


def test_a_limit_that_ignores_a_futility_rule_says_so_in_its_row():
    table = titled(report("group_sequential", method="exact", check=True), "Constraints")
    assert "Type I error, futility rule ignored" in [row[0] for row in table.rows]


def test_a_region_says_which_true_values_move_together():
    region = {"response_control": [0.2, 0.4], "response": "response_control - 0.1"}
    spec = TWO_ARMS | {
        "trial": TWO_ARMS["trial"] | {"endpoint": "binary", "margin": -0.1},
        "parameters": {"max_patients": 40},
        "scenarios": {"edge": {"region": region}},
        "constraints": [{"metric": "reject", "scenarios": ["edge"], "max": 0.05}],
    }
    (tie,) = (
        one for one in report(spec, method="exact", check=True).pieces() if "Throughout" in str(one)
    )
    assert tie.endswith("rate on the experimental arm equals the rate on control, less 0.1.")
