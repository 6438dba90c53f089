"""An Inoue trial's earlier decisions stand, and data that reach no look give none.

The expected decisions are those of simulated trials.
"""

from functools import cache

import numpy as np
import pytest

import phase23
from phase23.designs.inoue import setup
from phase23.designs.inoue.patients import draw_fates
from tests.inoue_cases import ALONE, EXAMPLE, LOSSES, OUTCOMES, SHORT, in_unit

pytestmark = pytest.mark.xdist_group("inoue")
FEW_DRAWS = {"trial.analysis_draws": 500}


@cache
def trials(with_losses=False):
    """Their looks are at 8, 12, 24 and 40 months."""
    spec = phase23.load_spec(EXAMPLE, ALONE | SHORT | FEW_DRAWS | (LOSSES if with_losses else {}))
    truth = spec._design.spec.scenarios["H1"]
    return spec, spec._design.examples(truth, 16, np.random.default_rng(6), 16)


def followed_up(spec, trial, until):
    """The same patients, with all that has happened to them by a later time."""
    design, entry = spec._design, trial.patients["entry"]
    model, truth = design.spec.trial, design.spec.scenarios["H1"]
    key = np.uint64(trial.options.replay)
    fates = draw_fates(setup.tree_of(model), design.plan, setup.true_model_of(model, truth), key)
    _, arm, stratum, outcome, survival, dropout, missing = (one[: len(entry)] for one in fates)
    time = np.minimum(np.minimum(survival, dropout), until - entry)
    seen = (time >= model.outcome_time) & ~missing
    columns = {"arm": arm, "entry": entry, "time": time, "stage_III": stratum}
    columns |= {"event": time == survival, "lost": time == dropout}
    columns["outcome"] = np.where(seen, np.array(OUTCOMES)[outcome - 1], "")
    return {name: column.tolist() for name, column in columns.items()}


def earlier_decisions(analysis):
    tables = [table for table in analysis.tables if table.title == "Earlier looks"]
    return [row[-1] for table in tables for row in table.rows]


@pytest.mark.parametrize("with_losses", [False, True])
def test_later_follow_up_changes_no_decision_of_a_simulated_trial(with_losses):
    spec, examples = trials(with_losses)
    assert {one.decision for one in examples if one.at < 40} == {"efficacy", "futility"}
    for trial in examples:
        data = followed_up(spec, trial, 45)
        analysis = phase23.analyze(spec, data, replay=trial.options.replay)
        assert earlier_decisions(analysis) == [row[-1] for row in trial.looks.rows]
        assert analysis.decision == trial.decision
        assert analysis.statistics["expanded_at"] == trial.options.expanded_at


@cache
def long_trial():
    """The first that expanded, and went on to the last look."""
    spec, examples = trials()
    trial = next(one for one in examples if one.at == 40)
    return spec, trial, followed_up(spec, trial, 45)


def analyze(**options):
    spec, trial, data = long_trial()
    return phase23.analyze(spec, data, replay=trial.options.replay, **options)


@pytest.mark.parametrize(("at", "coming"), [(3, 8), (7, 8), (30, 40), (37, 40)])
def test_between_looks_there_is_no_decision_unless_an_option_says_that_this_is_one(at, coming):
    analysis = analyze(at=at)
    assert (analysis.decision, analysis.statistics["look"]) == ("continue", None)
    assert f"the next is planned at {coming}" in analysis.conclusion
    declared = analyze(at=at, look=1 if at < 8 else 4)
    assert declared.statistics["look"] is not None
    assert "do not cover that" in declared.warnings[0]
    assert at < 8 or declared.decision != "continue"


def test_a_file_whose_follow_up_ends_early_does_not_reach_the_look():
    spec, trial, _ = long_trial()
    data = followed_up(spec, trial, 25)
    analysis = phase23.analyze(spec, data, at=40, replay=trial.options.replay)
    assert (analysis.decision, analysis.statistics["look"]) == ("continue", None)
    assert "follow-up in the file ends at 25" in analysis.conclusion


def test_a_look_that_has_just_passed_still_tells_of_the_expansion():
    expanded_at = long_trial()[1].options.expanded_at
    assert analyze(at=expanded_at + 1).decision == "expand"
    assert analyze(at=expanded_at + 1, expanded_at=expanded_at).decision == "continue"


def test_what_is_recorded_outranks_what_is_rebuilt():
    spec, trial, data = long_trial()
    strict, options = phase23.load_spec(spec, {"parameters.expand": 1}), {"at": 24}
    options["replay"] = trial.options.replay
    rebuilt = phase23.analyze(strict, data, **options)
    assert (rebuilt.decision, rebuilt.statistics["look"]) == ("futility", 2)
    assert "--expanded-at" in rebuilt.conclusion
    recorded = phase23.analyze(strict, data, expanded_at=12, **options)
    assert (earlier_decisions(recorded), recorded.statistics["look"]) == (["continue", "expand"], 3)
    assert earlier_decisions(analyze(at=24, previous="0,12.5 months", expanded_at=12.5)) == [
        "expand"
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"previous": 0}, "Pass --expanded-at"),
        ({"previous": [160, 240]}, "looks go by time"),
        ({"previous": "12 months,8 months"}, "must be in order"),
        ({"previous": "8 months,12 months,20 months"}, "more looks than"),
        ({"expanded_at": 25}, "--expanded-at must lie"),
        ({"look": 5}, "looks 1 to 4"),
        ({"look": 3, "final": True}, "contradicts --final"),
    ],
)
def test_a_history_that_cannot_be_is_refused(options, words):
    with pytest.raises(phase23.InputError, match=words):
        analyze(at=24, **options)


def test_a_trial_may_be_ended_before_it_has_expanded():
    assert analyze(at=8, final=True).decision in ("efficacy", "futility")


@pytest.mark.parametrize("unit", ["days", "weeks", "years"])
def test_the_analysis_is_the_same_in_another_unit(unit):
    _, trial, data = long_trial()
    options = {"at": "24 months", "time_unit": "months", "replay": trial.options.replay}
    months, other = analyze(at=24), phase23.analyze(in_unit(unit), data, **options)
    assert earlier_decisions(other) == earlier_decisions(months)
    for name in ("look", "superiority", "predictive_1", "predictive_2"):
        assert other.statistics[name] == pytest.approx(months.statistics[name], abs=1e-4)


def test_an_earlier_look_is_rebuilt_as_it_was_analysed_then():
    """The first look is clear on a few draws. The second is close, and takes all of them."""
    spec, _, data = long_trial()
    spec = phase23.load_spec(spec, {"parameters.expand": {"first": 0.9, "last": 0.45}})
    then, later = (phase23.analyze(spec, data, at=at) for at in (12, 13))
    first, (*_, share, draws, decision) = later.tables[1].rows
    assert first[-2:] == [400, "continue"]
    assert (share, draws, decision) == (then.statistics["predictive_2"], 500, then.decision)


def refusal(data, **options):
    with pytest.raises(phase23.InputError) as caught:
        phase23.analyze(long_trial()[0], data, **options)
    return str(caught.value)


def test_doubts_that_could_change_the_decision_are_questions():
    spec, trial, data = long_trial()
    entry, arm = np.array(data["entry"]), np.array(data["arm"])

    def rows(kept):
        return {name: np.array(column)[kept].tolist() for name, column in data.items()}

    assert "no patients at the look at 8" in refusal(rows((arm == 0) | (entry > 8)), at=8)
    assert "look 2 narrowly stops the trial" in refusal(data, at=24)
    assert "with --expanded-at" in refusal(data, at=12)
    assert "nobody has entered since" in refusal(rows(entry < 8), at=11, expanded_at=8)

    # If all who were last seen at month 19 have left, the data are final and the trial must stop.
    stale = followed_up(spec, trial, 19)
    assert "Add a column `lost`" in refusal(stale, at=24, expanded_at=8, ignore="lost")
