"""`analyze` in the escalation design: the next dose, and why."""

import numpy as np
import pytest
from scipy import stats

import phase23
from tests.escalation_cases import BOIN, CLOCK, THREE, analyze, spec
from tests.support import cases

pytestmark = pytest.mark.xdist_group("escalation")


@pytest.mark.parametrize("estimate", ["plug_in", "posterior_mean"])
@pytest.mark.parametrize("case", cases("escalation_posterior"))
def test_the_posterior_is_that_of_rs_integrate(case, estimate):
    model = {
        "family": case["family"],
        "skeleton": case["skeleton"],
        "prior_variance": case["variance"],
    }
    trial = {"doses": len(case["skeleton"]), "model": model, "estimate": estimate}
    overrides = {f"trial.{key}": value for key, value in trial.items()}
    overrides |= CLOCK | {"trial.stop.toxicity": case["limit"]}
    time = [
        3 if toxic else 8 * weight
        for toxic, weight in zip(case["toxicity"], case["weight"], strict=True)
    ]
    data = {"dose": case["dose"], "toxicity": case["toxicity"], "time": time}
    analysis = phase23.analyze(spec(overrides, case["skeleton"]), data, interim=True)
    found = analysis.statistics
    assert found["estimates"] == pytest.approx(case[estimate], abs=1e-7)
    assert np.transpose(found["intervals"]) == pytest.approx(
        np.array([case["low"], case["high"]]), abs=1e-6
    )
    for name in ("parameter", "stop_probability"):
        assert found[name] == pytest.approx(case[name], abs=1e-7)
    assert max(analysis.errors["estimates"]) < 1e-7
    assert (analysis.decision == "toxicity") == (case["stop_probability"] > 0.9)


@pytest.mark.parametrize(
    ("history", "overrides", "decision", "dose", "reason"),
    [
        ("1NNN", {}, "continue", 2, "no dose may be skipped"),
        ("1TTT", {}, "toxicity", None, "exceeds 0.35 with a probability of"),
        ("1NNN 2N", {}, "continue", 2, "2 more at dose 2"),
        ("1NNN 2NN?", {}, "continue", None, "Wait for the 1 outcome"),
        ("1NNN 1NNN 2NNN 2NNT", {"trial.coherent": True}, "continue", 2, "33% of the last cohort"),
        (
            "1NNN 2NNN",
            {"parameters.patients": 6, "trial.select": "tried"},
            "select",
            2,
            "highest given",
        ),
        ("1NNN 2NN?", {"parameters.patients": 6}, "continue", None, "Enrolment is complete"),
        ("1NNN", BOIN, "continue", 2, "at most 0.197"),
        ("1NNN 2NNT", BOIN, "continue", 1, "at least 0.298"),
        ("1NNT", BOIN, "continue", 1, "no lower dose"),
        ("1NNN 2TTT 1NNN", BOIN, "continue", 1, "Dose 2 and those above it are closed"),
        ("1TTT", BOIN, "toxicity", None, "0.9961"),  # 1 - 0.25^4
        ("1NNN 2NNT 1NTN 1NNT", BOIN | {"parameters.enough": 9}, "select", 1, "Enrolment ends"),
        ("1NNT", THREE, "continue", 1, "needs more patients"),
        ("1NNT 1NNN", THREE, "continue", 2, "1 of 6"),
        ("1NNN 2TT", THREE, "select", 1, "2 of 2 patients had a toxicity, which closes it"),
        ("1NNN 2NNT 2T??", THREE | {"trial.expand": True}, "continue", 1, "needs more patients"),
        ("1TT", THREE, "toxicity", None, "no lower dose"),
        ("1NNN 2NNN 3NNN 4NNN 5NNN", THREE, "select", 5, "highest dose that has passed"),
    ],
)
def test_the_decision_and_its_reason(history, overrides, decision, dose, reason):
    analysis = analyze(history, overrides)
    found = analysis.statistics
    assert (analysis.decision, found["next_dose"] or found["selected"]) == (decision, dose)
    assert reason in analysis.conclusion


def test_boins_choice_pools_rates_that_fall():
    """Doses 2 and 3 have 2 in 6 and 0 in 3. Pooled they are below the target: the higher wins."""
    analysis = analyze("1NNN 2NNT 2NTN 3NNN", BOIN, final=True)
    estimates = analysis.statistics["estimates"]
    assert (analysis.statistics["selected"], estimates[3]) == (3, None)
    assert estimates[1] == estimates[2] < 0.25
    interval = stats.binomtest(2, 6).proportion_ci()
    assert analysis.statistics["intervals"][1] == pytest.approx(list(interval))


def test_a_look_can_be_declared_interim_or_final():
    assert analyze("1NNN 2NN", interim=True).statistics["next_dose"] == 3
    assert analyze("1NNN 2NNN", {"parameters.patients": 6}, interim=True).decision == "continue"
    early = analyze("1NNN 2NN?", final=True)
    assert early.decision == "select"
    assert "still pending" in early.warnings[0]
    assert "No patient has had dose" in early.warnings[0]


@pytest.mark.parametrize("overrides", [{}, BOIN, THREE, {"parameters.patients": 9}])
def test_the_outlook_is_what_analyze_says_after_the_next_cohort(overrides):
    now = analyze("1NNN 2NNT", overrides)
    for count, then in now.tables[-1].rows:
        cohort = f"{now.statistics['next_dose']}{'T' * count}{'N' * (3 - count)}"
        found = analyze(f"1NNN 2NNT {cohort}", overrides).statistics
        expected = f"select dose {found['selected']}" if found["selected"] else "stop for toxicity"
        assert then == (f"next dose {found['next_dose']}" if found["next_dose"] else expected)


def test_a_cut_turns_later_news_into_partial_follow_up():
    data = {
        "dose": [1, 1, 1, 2, 2, 2, 3],
        "entry": [0, 1, 2, 6, 8, 9, 11],
        "time": [8, 8, 8, 1, 7, 8, 8],
        "toxicity": [0, 0, 0, 1, 1, 0, 0],
    }
    analysis = phase23.analyze(spec(CLOCK), data, at=10)
    found, (read,) = analysis.statistics, analysis.data
    assert (read.patients, read.pending, read.events) == (6, 2, None)
    assert (found["toxicities"][:2], found["pending"][:2]) == ([0, 1], [0, 2])
    assert found["effective_patients"] == pytest.approx([3, 1 + 2 / 8 + 1 / 8, 0, 0, 0])
    boin = phase23.analyze(spec(CLOCK | BOIN), data, at=10).statistics
    assert boin["rate"] == pytest.approx(1 / (1 + 3 / 8))
    held = phase23.analyze(spec(CLOCK | BOIN), data, at=3)
    assert held.statistics["next_dose"] == 1
    assert "only 0 outcome(s) at dose 1 are complete" in held.conclusion


def test_a_toxicity_after_the_window_does_not_count_and_is_reported():
    analysis = phase23.analyze(
        spec(CLOCK), {"dose": [1] * 3, "time": [8, 9, 8], "toxicity": [0, 1, 0]}
    )
    assert analysis.statistics["toxicities"][0] == 0
    assert "came after the window" in analysis.warnings[0]


def test_doses_are_read_as_the_spec_gives_them():
    amounts = spec({"trial.doses": [2.5, 5, 10, 20, 40]})
    found = phase23.analyze(amounts, {"dose": [2.5] * 3, "toxicity": [0] * 3}).statistics
    assert (found["next_dose"], found["amount"]) == (2, 5)
    with pytest.raises(phase23.InputError, match="column dose: 1 is none of the spec's doses"):
        phase23.analyze(amounts, {"dose": [1] * 3, "toxicity": [0] * 3})


@pytest.mark.parametrize(
    ("history", "warning"),
    [
        ("1NNN 3NNN", "rises by more than one level"),
        ("2NNN 3NNN", "the plan starts at dose 1"),
        ("1NNT 2NNN", "higher than the rule advised"),
        ("1TTN 1TT", "would stop for toxicity"),
        ("1NNN " * 9, "27 patients where at most 24"),
    ],
)
def test_data_off_the_plan_get_a_warning(history, warning):
    assert any(warning in one for one in analyze(history).warnings)


def test_the_table_says_how_it_counts_pending_patients_and_entry_may_have_no_gaps():
    boin = phase23.load_spec("escalation_crm", {"trial.rule": "boin"})
    patients = {"dose": [1, 1, 1], "toxicity": [0, 1, None]}
    assert "count them as not toxic" in phase23.analyze(boin, patients).tables[0].note
    with pytest.raises(phase23.InputError, match="--ignore entry does without it"):
        phase23.analyze(boin, patients | {"entry": [0, None, 2]})
