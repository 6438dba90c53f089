"""A real escalation trial is replayed in its true order, and earlier decisions stand.

The expected steps are worked out by hand from each rule's table, or are the simulation's own.
"""

import numpy as np
import pytest

import phase23
from phase23.designs.escalation import simulation
from phase23.designs.escalation.numerics.counts import NO_DOSE
from phase23.trial.samplers.population import trial_keys
from tests.escalation_cases import BOIN, CLOCK, THREE, analyze, spec
from tests.support import DATA

pytestmark = pytest.mark.xdist_group("escalation")
# At this target BOIN escalates at 0 of 3 and 1 of 6, falls at 2 of 3, and closes at 3 of 3.
BOIN_30 = BOIN | {"trial.target": 0.3, "trial.stop": None, "parameters.patients": 30}
EXPAND = THREE | {"trial.expand": True}
STOP = ("toxicity", None, 0)


def step(analysis):
    found = analysis.statistics
    return analysis.decision, found["next_dose"] or found["selected"], found["next_patients"]


def next_dose(dose, patients=3):
    return "continue", dose, patients


def select(dose):
    return "select", dose, 0


def cohorts(history):
    return [number for number, one in enumerate(history.split(), 1) for _ in one[1:]]


@pytest.mark.parametrize(
    ("history", "overrides", "expected"),
    [
        # A closed dose stays closed.
        ("1NNN 2NNN 3TTT 2NNN 3NNN 2NNN", BOIN_30, next_dose(2)),
        ("1NNN 2NNN 3TTT 3NNN", BOIN_30, next_dose(2)),
        ("1NNN 2TTT 2NNN 2NNN 2NNN", BOIN_30 | {"parameters.patients": 15}, select(1)),
        ("1NNN 2TTN 2NNN 2NNN", EXPAND, next_dose(1)),
        # A stopped trial stays stopped.
        ("1TTT 1NNN 1NNN 1NNN", {}, STOP),
        ("1TTT 1NNN 1NNN 2NNN", BOIN_30, STOP),
        ("1TTN 1NNN 1NNN", THREE, STOP),
        ("1TT? 1NNN", {}, ("continue", None, 0)),  # no decision was due
        # Cohorts of other sizes.
        ("1NNNN", THREE, next_dose(2)),
        ("1NNNN", BOIN_30, next_dose(2)),
        ("1NNNNN", {}, next_dose(2)),
        ("1NNNT", THREE, next_dose(1, 2)),
        ("1NNNT 1N", THREE, next_dose(1, 1)),
        ("1NNNN 2TTN", EXPAND, next_dose(1, 2)),
        ("1NNN 2NNT 2N", BOIN_30, next_dose(2, 2)),
        ("1NNN 2NNT 2TT", BOIN, next_dose(1)),
        # 3 of 5 would close the dose, but 3 of 6 would not.
        ("1NNT 1TT", BOIN | {"trial.stop": None}, next_dose(1, 1)),
        # Expansion.
        ("1NNN 2NNN 3TTN 2NNNNNNTNNTNN", THREE, select(2)),
        ("1NNN 2NNN 3TTN 2NNN 2TTT", EXPAND, select(2)),
        ("1NNN 2NNN 3TTN 2??", THREE, select(2)),
        ("1NNN 2NNT 2NTN 2TTN", BOIN_30 | {"parameters.enough": 6}, select(2)),
        # Backfill.
        ("1NNN 2NNN 3NNN 4NTN 1NNN", BOIN_30, next_dose(4)),
        ("1NNN 2NNN 3NNN 2NN?", BOIN_30, next_dose(4)),
        ("1NNN 2NNN 3T 2N 3N", BOIN_30, next_dose(3, 1)),
        ("1NNN 2NNN 3NNN 1N? 4NNT 2N", THREE, next_dose(4)),
        ("1NNN 2NNN 3NNN 1NNN", {}, next_dose(4)),
        ("1NNN 2NNN 3NNN 2TTT", THREE, select(1)),
    ],
)
def test_the_step_follows_from_what_happened(history, overrides, expected):
    assert step(analyze(history, overrides)) == expected


def test_no_option_undoes_a_stop_but_final_and_interim_count_the_patients_after_an_end():
    for option in ("interim", "final"):
        assert step(analyze("1TTT 1NNN 1NNN 1NNN", **{option: True})) == STOP
    assert step(analyze("1NNN 2NNN 3TTN 2NNNNNNTNNTNN", THREE, final=True)) == select(2)

    toxic = "1NNN 2NNN 3TTN 2TTN"
    stands = analyze(toxic, THREE)
    assert (step(stands), stands.statistics["ended_after"]) == (select(2), 9)
    assert "would lead to dose 1: to count them, pass --final" in stands.conclusion
    assert step(analyze(toxic, THREE, final=True)) == select(1)
    longer = analyze("1NNN 2NNN 3NNN", BOIN | {"parameters.patients": 6}, interim=True)
    assert step(longer) == next_dose(4)


@pytest.mark.parametrize(
    ("history", "overrides", "by_plan", "by_column"),
    [
        ("1TTTNNN 1NNN", {}, STOP, next_dose(1)),
        ("1NNN 2NNT 2NNNN", BOIN_30, next_dose(3), next_dose(3)),
        ("1NNN 2NNTN", BOIN_30, next_dose(2, 2), next_dose(2)),
        ("1NNN 2NNN 2N", BOIN_30, next_dose(3), next_dose(2, 2)),
    ],
)
def test_a_column_of_cohorts_says_when_decisions_were_taken(history, overrides, by_plan, by_column):
    assert step(analyze(history, overrides)) == by_plan
    labels = [f"Cohort {number}" for number in cohorts(history)]
    assert step(analyze(history, overrides, {"COHORT": labels})) == by_column


def test_cohorts_that_only_repeat_the_dose_do_not_order_the_rows():
    history = "1NNN 2NNN 3TTN 2NNN"
    analysis = analyze(history, BOIN_30, {"cohort": [1] * 3 + [2] * 3 + [3] * 3 + [2] * 3})
    assert step(analysis) == next_dose(3)


@pytest.mark.parametrize(
    ("file", "overrides", "expected"),
    [
        ("sorted_by_dose", BOIN, next_dose(1)),
        ("entry_dates", {}, next_dose(2)),
        ("doses_in_mg", {"trial.doses": [2.5, 5, 7.5, 10, 15]}, next_dose(2)),
    ],
)
def test_files_as_they_come_give_the_answer_of_the_plain_rows(file, overrides, expected):
    analysis = phase23.analyze(spec(overrides), DATA / "escalation" / f"{file}.csv")
    plain = analyze("1NNN 2NNN 3TTN 2NTT", overrides if overrides is BOIN else {})
    assert step(analysis) == step(plain) == expected
    assert analysis.statistics["current_dose"] == 2
    assert analysis.statistics["estimates"] == plain.statistics["estimates"]


@pytest.mark.parametrize("ignored", ["COHORT", "TRTSDT"])
def test_dates_or_cohorts_alone_give_the_order_and_without_both_it_is_a_question(ignored):
    path = DATA / "escalation" / "sorted_by_dose.csv"
    assert step(phase23.analyze(spec(BOIN), path, ignore=ignored)) == next_dose(1)
    with pytest.raises(phase23.InputError, match=r"sorted by dose.*dose 1 is next"):
        phase23.analyze(spec(BOIN), path, ignore="COHORT,TRTSDT")


@pytest.mark.parametrize("history", ["2NNN 1NNN", "1NNN 3NNN 2NNN", "3NNT 2NNN 1NNN"])
def test_rows_that_do_not_climb_one_dose_at_a_time_are_a_question(history):
    with pytest.raises(phase23.InputError, match="may not be in order of entry"):
        analyze(history, BOIN_30)
    assert analyze(history, BOIN_30, {"cohort": cohorts(history)}).decision == "continue"


def test_patients_who_entered_on_one_day_may_stand_in_any_order():
    for history in ("1NNN 2NN 2N 3N", "1NNN 2NN 3N 2N"):
        entry = [0, 1, 2, 3, 4, 5, 5]
        assert step(analyze(history, BOIN_30, {"entry": entry})) == next_dose(3, 2)


@pytest.mark.parametrize(
    ("history", "if_backfill", "if_step"),
    [("1NNN 2NNN 3NNN 4NTN 1TTN", 4, 1), ("1NNN 2NNN 3NNT 2TTN", 3, 2)],
)
def test_toxicities_below_the_advised_dose_ask_whether_it_is_backfill(
    history, if_backfill, if_step
):
    with pytest.raises(phase23.InputError, match="Add a column `backfill`"):
        analyze(history, BOIN_30)
    for mark, dose in (("Y", if_backfill), ("N", if_step)):
        marks = [""] * (len(cohorts(history)) - 3) + [mark] * 3
        assert step(analyze(history, BOIN_30, {"backfill": marks})) == next_dose(dose)


def timed(entry, time, toxicity, **options):
    data = {"dose": [1] * len(time), "entry": entry, "time": time, "toxicity": toxicity}
    given = {name: column for name, column in data.items() if column}
    return phase23.analyze(spec(CLOCK), given, **options)


def test_earlier_decisions_rest_on_what_was_known_then():
    """Three toxicities in three stop the CRM, but only if they come before the fourth patient."""
    toxicity, time = [1, 1, 1] + [0] * 6, [4] * 3 + [8] * 6
    assert step(timed([0, 1, 2, *range(7, 13)], time, toxicity)) == STOP
    assert timed([day / 2 for day in range(9)], time, toxicity).decision == "continue"
    with pytest.raises(phase23.InputError, match="Add a column `entry`"):
        timed(None, time, toxicity)
    assert timed(None, time, toxicity, interim=True).decision == "continue"


def test_follow_up_does_not_undo_a_stop_in_silence():
    patients = [0, 1, 2, 3, 4, 5], [5, 4, 3, 2, 8, 8], [1, 1, 1, 1, 0, 0]
    assert step(timed(*patients, at=5.5)) == STOP
    with pytest.raises(phase23.InputError, match=r"met at time 5,.*--at"):
        timed(*patients)
    assert step(timed(*patients, interim=True)) == next_dose(1)


def test_times_that_seem_to_be_in_days_do_not_hide_the_toxicities():
    patients = None, [10, 20, 56], [1, 1, 0]
    with pytest.raises(phase23.InputError, match="--time-unit"):
        timed(*patients)
    assert timed(*patients, time_unit="days").statistics["toxicities"][0] == 2


def drawn_trial(rng):
    """A simulated trial of any rule, with or without a clock."""
    rule = rng.choice(["crm", "boin", "three_plus_three"], p=[0.4, 0.4, 0.2])
    overrides = {
        "trial.rule": str(rule),
        "trial.start": int(rng.integers(1, 3)),
        "trial.coherent": bool(rng.integers(2)),
        "trial.expand": bool(rng.integers(2)),
        "parameters.cohort": int(rng.integers(1, 5)),
        "parameters.patients": int(rng.integers(10, 20)),
        "parameters.enough": [None, 7][rng.integers(2)],
    }
    if rng.random() < 0.6:
        overrides |= CLOCK | {"trial.pending": str(rng.choice(["weight", "wait"], p=[0.7, 0.3]))}
    drawn = spec(overrides, np.sort(rng.uniform(0, 1, 5) * rng.uniform(0.3, 1)).tolist())
    design = drawn._design
    return drawn, simulation.run(design.plan, design.spec.scenarios["only"], trial_keys(rng, 1))


def prefix(trial, size, rng):
    """The first patients, in any order, as they were known when the next one came."""
    columns = {"dose": trial.dose[0] + 1, "toxicity": trial.toxic[0].astype(int)}
    if trial.plan.accrual:
        columns["entry"] = trial.entry[0]
    else:
        columns["entry"] = np.datetime_as_string(np.datetime64("2024-01-08") + np.arange(size))
    if trial.plan.weighted:
        goes_on = size < trial.plan.patients and trial.dose[0, size] != NO_DOSE
        now = trial.entry[0, size] if goes_on else trial.duration[0]
        columns["time"] = np.minimum(trial.at_risk[0], now - trial.entry[0])
        columns["toxicity"] = columns["toxicity"] * (columns["time"] >= trial.at_risk[0] - 1e-9)
    rows = rng.permutation(size)
    return {name: column[rows].tolist() for name, column in columns.items()}


@pytest.mark.parametrize("seed", range(10))
def test_every_prefix_of_a_simulated_trial_gives_its_next_step(seed):
    rng = np.random.default_rng(seed)
    drawn, trial = drawn_trial(rng)
    plan, size = trial.plan, int((trial.dose != NO_DOSE).sum())
    for entered in range(1, size):
        data = prefix(trial, entered, rng)
        try:
            analysis = phase23.analyze(drawn, data)
        except phase23.InputError as question:
            if "was met at time" not in str(question):
                raise
            analysis = phase23.analyze(drawn, data, interim=True)
        found = analysis.statistics
        assert (found["backfill"], found["ended_after"]) == (0, None)
        # The simulation fills a cohort even if its dose is bound to close. A real trial does not.
        if entered % plan.policy.cohort == 0 or found["current_dose"] <= found["open_doses"]:
            cohort = plan.cohorts[entered // plan.policy.cohort]
            assert step(analysis) == next_dose(trial.dose[0, entered] + 1, cohort.stop - entered)

    data, selected = prefix(trial, size, rng), trial.selected[0]
    # What is known at the end may no longer show why enrolment ended early.
    final = bool(plan.weighted and plan.policy.enough)
    expected = STOP if selected == NO_DOSE else select(selected + 1)
    assert step(phase23.analyze(drawn, data, final=final)) == expected


@pytest.mark.parametrize("seed", range(9))
def test_whatever_follows_a_cohort_reopens_no_dose_and_undoes_no_stop(seed):
    """The doses wander as no rule would have them."""
    rng = np.random.default_rng(seed)
    drawn = spec([{}, BOIN, THREE][seed % 3])
    doses = np.abs(np.cumsum(rng.integers(-1, 2, 8))).clip(max=4) + 1
    cohort = np.repeat(np.arange(8), rng.integers(1, 6, 8))
    toxicity = rng.random(len(cohort)) < np.linspace(0.6, 0, len(cohort))
    columns = {
        "cohort": cohort,
        "dose": doses[cohort],
        "toxicity": toxicity,
        "backfill": 0 * cohort,
    }
    open_doses, has_stopped = 5, False
    for last in range(8):
        rows = rng.permutation((cohort <= last).sum())
        data = {name: column[rows].tolist() for name, column in columns.items()}
        analysis = phase23.analyze(drawn, data, interim=True)
        found = analysis.statistics
        assert (found["next_dose"] or 0) <= found["open_doses"] <= open_doses
        assert analysis.decision == "toxicity" or not has_stopped
        open_doses, has_stopped = found["open_doses"], analysis.decision == "toxicity"
