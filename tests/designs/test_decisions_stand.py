"""Follow-up and overrun never undo a decision. The simulation's own decisions are the reference."""

import numpy as np
import pytest

import phase23
from phase23.designs.predictive.simulation import draw_patients
from phase23.designs.thall.numerics.inputs import UNKNOWN
from tests.support import DATA, command

NO_GOAL = {"constraints": [], "calibration": None}
CASES = DATA / "allocation"


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def followed_up(history, size):
    """The first patients of a simulated trial, with every outcome that will ever come."""
    columns = {name: getattr(history, name)[:size] for name in ("entry", "arm", "value")}
    return columns | {"lost": history.lost[:size].astype(int)}


def shuffled(columns, rng):
    order = rng.permutation(len(columns["arm"]))
    return {name: values[order] for name, values in columns.items()}


# Allocation


@pytest.mark.xdist_group("allocation")
@pytest.mark.parametrize("seed", range(8))
def test_a_platform_keeps_each_arms_fate(seed):
    rng = np.random.default_rng(seed)
    trial = {"arms": 2, "joins": [0, pick(rng, 0, 15)], "accrual": {"rate": 4}, "burn_in": 3}
    trial |= {"delay": pick(rng, 1, 4), "looks": {"every": pick(rng, 8, 11)}}
    trial |= {"after_graduation": pick(rng, "continue", "stop")}
    trial |= {"comparison": ("pooled", "stratified")[seed % 2]}
    parameters = {"max_patients": 70, "efficacy": 0.9, "futility": 0.2, "superiority": 0.7}
    scenario = {"response": [0.3, 0.45], "missing": pick(rng, 0, 0.15)}
    spec = phase23.load_spec(
        "berry_allocation",
        NO_GOAL | {"trial": trial, "parameters": parameters, "scenarios": {"H1": scenario}},
    )
    design = spec._design
    truth, count = design.spec.scenarios["H1"], 5
    outcomes = design.decide(design.simulate(truth, count, np.random.default_rng(seed)), truth)
    _, drawn = design._run(truth, count, np.random.default_rng(seed))
    for one, example in enumerate(
        design.examples(truth, count, np.random.default_rng(seed), count)
    ):
        size, history = outcomes["patients"][one], drawn.history(one, trial["delay"])
        for patients, options in (
            (example.patients, {}),
            (shuffled(followed_up(history, size), rng), {}),
            (followed_up(history, size), {"final": True}),
            (followed_up(history, size + 4), {}),
        ):
            found = phase23.analyze(spec, patients, **options)
            assert found.decision == ("efficacy" if outcomes["reject"][one] else "futility")
            for arm, status in enumerate(found.statistics["status"], 1):
                assert (status == "graduated") == outcomes[f"graduate_{arm}"][one]
                assert (status == "dropped") == outcomes[f"drop_{arm}"][one]
                assert (status in ("graduated", "superior")) == outcomes[f"reject_{arm}"][one]


@pytest.mark.xdist_group("allocation")
class TestAGraduation:
    SPEC = CASES / "graduated.yaml"

    @pytest.fixture
    def patients(self):
        table = np.genfromtxt(CASES / "graduated_followed_up.csv", delimiter=",", names=True)
        return {name: table[name] for name in ("entry", "arm", "value")}

    def test_stands_when_the_pending_outcomes_are_filled_in(self):
        stopped, later = (
            phase23.analyze(self.SPEC, CASES / f"{name}.csv")
            for name in ("graduated", "graduated_followed_up")
        )
        assert stopped.decision == later.decision == "efficacy"
        assert stopped.statistics == later.statistics

    def test_needs_a_look(self, patients):
        short = {name: values[:-1] for name, values in patients.items()}
        eager = phase23.load_spec(self.SPEC, {"parameters.efficacy": 0.9})
        assert phase23.analyze(eager, short, previous=0).decision == "continue"
        assert phase23.analyze(eager, short, previous=0, interim=True).decision == "efficacy"

    def test_without_entry_times_is_a_question(self, patients):
        with pytest.raises(phase23.InputError, match="--column entry"):
            phase23.analyze(self.SPEC, patients, ignore="entry")

    @pytest.mark.parametrize("previous", ["40,20", "20.5", "9000"])
    def test_refuses_looks_that_cannot_have_been_held(self, previous):
        run = command("analyze", self.SPEC, CASES / "graduated.csv", "--previous", previous)
        assert run.exit_code == 2
        assert "--previous" in run.stderr


# Predictive


@pytest.mark.parametrize("seed", range(8))
def test_a_predictive_trial_keeps_its_stop_and_its_extensions(seed):
    rng = np.random.default_rng(seed)
    trial = {"standard": pick(rng, None, 0.3), "delay": pick(rng, 0, 1, 3), "looks": [8, 14]}
    trial |= {"monitor": pick(rng, "predictive", "posterior"), "accrual": {"rate": 2}}
    trial |= {"extraim": {"max_patients": 44, "extensions": pick(rng, 1, 2), "step": 4}}
    parameters = {"n": 20, "superiority": 0.8, "efficacy": 0.9, "futility": 0.15}
    scenario = {"response": 0.42, "missing": pick(rng, 0, 0.15)}
    changes = {"trial": trial, "parameters": parameters | {"predictive_power": 0.6}}
    spec = phase23.load_spec("berry_extraim", NO_GOAL | changes | {"scenarios": {"H1": scenario}})
    design = spec._design
    truth, count = design.spec.scenarios["H1"], 6
    outcomes = design.decide(design.simulate(truth, count, np.random.default_rng(seed)), truth)
    drawn = draw_patients(design.monitor, truth, count, np.random.default_rng(seed))
    for one, example in enumerate(
        design.examples(truth, count, np.random.default_rng(seed), count)
    ):
        size, history = outcomes["patients"][one], drawn.history(one, trial["delay"])
        if trial["standard"]:
            history = history._replace(arm=0 * history.arm)
        files = [example.patients, shuffled(followed_up(history, size), rng)]
        if outcomes["early_stop"][one]:
            files += [followed_up(history, size + 3), followed_up(history, 20)]
        for patients in files:
            found = phase23.analyze(spec, patients)
            assert found.decision == ("efficacy" if outcomes["reject"][one] else "futility")


def predictive(values, overrides=None, columns=None, **options):
    """By the example's rule, success is 13 of the first 16 or 22 of all 33."""
    patients = {"entry": np.arange(len(values)) / 2, "value": values} | (columns or {})
    return phase23.analyze(phase23.load_spec("berry_predictive", overrides), patients, **options)


def test_a_predictive_trial_decides_nothing_between_its_looks():
    assert predictive([1] * 15).decision == "continue"
    assert predictive([1] * 15, interim=True).decision == "efficacy"


def test_previous_says_which_looks_were_held():
    values = [1] * 13 + [0] * 20
    assert predictive(values).decision == predictive(values, final=True).decision == "efficacy"
    assert predictive(values, previous=0).decision == "futility"
    assert predictive(values, previous=[0, 20]).decision == "futility"


def test_an_outcome_that_was_reported_late_stays_out_of_the_look():
    """11 of 12 stop the trial, and 11 of 16 do not."""
    values, late = [0] * 5 + [1] * 11, {"reported_after": [30] * 4 + [None] * 12}
    overrides = {"parameters.efficacy": 0.9}
    assert predictive([None] * 4 + values[4:], overrides).decision == "efficacy"
    assert predictive(values, overrides).decision == "continue"
    assert predictive(values, overrides, late).decision == "efficacy"
    cut = predictive(values, overrides, late, at=8, previous=0, interim=True)
    assert cut.statistics == predictive(values, overrides, late).statistics


def test_the_number_of_extensions_is_a_question_where_it_matters():
    overrides = NO_GOAL | {"trial.looks": [], "trial.priors": {}}
    overrides |= {"trial.extraim": {"max_patients": 150, "extensions": 2}}
    overrides |= {"parameters": {"n": 33, "alpha": 0.05, "predictive_power": 0.6}}
    values = [1] * 30 + [0] * 20
    with pytest.raises(phase23.InputError, match="--stage K"):
        predictive(values, overrides, ignore="entry")
    found = [predictive(values, overrides, ignore="entry", stage=stage) for stage in (2, 3)]
    assert [one.decision for one in found] == ["extend", "futility"]


def test_an_extension_stands_when_the_pending_outcomes_come_in():
    overrides = NO_GOAL | {"trial.delay": 3, "trial.looks": [], "trial.priors": {}}
    overrides |= {"trial.extraim": {"max_patients": 120}}
    overrides |= {"parameters": {"n": 33, "alpha": 0.05, "predictive_power": 0.6}}
    known = [1, 0, 1] * 8 + [0, 1, 0]
    then = predictive(known + [None] * 6, overrides)
    later = predictive(known + [1] * 6, overrides)
    assert then.decision == later.decision == "extend"
    assert then.statistics == later.statistics
    on_the_way = predictive(known + [1] * 7, overrides)
    assert on_the_way.decision == "continue"
    assert on_the_way.statistics["size"] == then.statistics["size"]


@pytest.mark.parametrize(
    ("values", "columns", "options", "words", "way_out"),
    [
        ([1] * 13 + [0] * 19 + [1], {}, {"ignore": "entry"}, "no `entry`", {"previous": 16}),
        ([1] * 12 + [0] * 3 + [1, 0], {"entry": [0] * 15 + [1, 1]}, {}, "same", {"previous": 16}),
        ([1, 1, 0] * 11 + [0] * 4, {}, {}, "--final", {"final": True}),
    ],
)
def test_a_doubt_that_changes_the_decision_is_a_question(values, columns, options, words, way_out):
    with pytest.raises(phase23.InputError, match=words):
        predictive(values, None, columns, **options)
    assert predictive(values, None, columns, **options, **way_out).decision != "continue"


# Simon


def test_simons_decision_stands():
    spec, rng = phase23.load_spec("simon_two_stage"), np.random.default_rng(1)
    design = spec._design
    truth = design.spec.scenarios["H0"].model_copy(update={"response": 0.25})
    for example in design.examples(truth, 20, rng, 20):
        values = example.patients["value"]
        overruns = ([], [1] * 8) if len(values) == 21 else ([],)
        for more in overruns:
            order = rng.permutation(len(values) + len(more))
            patients = {"value": np.append(values, more)[order], "entry": order}
            assert phase23.analyze(spec, patients).decision == example.decision


@pytest.mark.parametrize(
    "columns",
    [
        {"value": [1] * 4 + [0] * 17 + [1, 0] * 15},
        {"value": [0] * 25 + [1] * 10},
        {"value": [1] * 4 + [0] * 17 + [1], "entry": [*range(21), 20]},
    ],
)
def test_simon_asks_who_was_in_stage_1(columns):
    with pytest.raises(phase23.InputError, match="--previous 21"):
        phase23.analyze("simon_two_stage", columns)
    assert phase23.analyze("simon_two_stage", columns, previous=21).decision == "futility"


def test_simon_asks_whether_an_overrun_counts():
    """12 of 51 are too few, and 16 of 55 are enough."""
    columns = {"value": [1] * 6 + [0] * 15 + [1] * 6 + [0] * 24 + [1] * 4}
    with pytest.raises(phase23.InputError, match="first 51 patients give futility"):
        phase23.analyze("simon_two_stage", columns)
    assert phase23.analyze("simon_two_stage", columns, final=True).decision == "efficacy"


# Horizon


def test_the_patients_after_a_horizon_trial_do_not_change_its_choice():
    spec, rng = phase23.load_spec("berry_horizon"), np.random.default_rng(1)
    design = spec._design
    truth = design.spec.scenarios["prior"]
    second = design.decide(design.simulate(truth, 10, np.random.default_rng(2)), truth)["select_2"]
    examples = design.examples(truth, 10, np.random.default_rng(2), 10)
    for example, chosen in zip(examples, second.astype(int), strict=True):
        later = {"arm": [chosen] * 60, "value": [0] * 59 + [np.nan]}
        whole = {name: np.append(values, later[name]) for name, values in example.patients.items()}
        dated = shuffled(whole | {"entry": np.arange(len(whole["arm"]))}, rng)
        for patients in (example.patients, whole, dated):
            assert phase23.analyze(spec, patients).statistics["selected"] == chosen + 1


def test_horizon_asks_where_its_trial_ended():
    columns = {"arm": [0] * 4 + [1] * 16, "value": [1] * 3 + [0] * 5 + [1] * 12}
    with pytest.raises(phase23.InputError, match="--final"):
        phase23.analyze("berry_horizon", columns)
    assert phase23.analyze("berry_horizon", columns, final=True).statistics["selected"] == 2


# Thall


@pytest.mark.xdist_group("thall")
@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"trial.stage2_events": "all_arms", "trial.pending_toxicity": "known"},
        {"trial.accrue_while_waiting": {"stage1": False, "stage2": True}, "trial.arms": 1},
        {"trial.max_duration": 4.5, "truth.dropout_hazard": 0.05, "trial.allocation": 2},
    ],
)
def test_thalls_decisions_stand_after_complete_follow_up(overrides):
    parameters = {"parameters": {"M1": 20, "M2": 30, "r1": 1, "r2": 5}}
    spec = phase23.load_spec("thall_cpt", NO_GOAL | parameters | overrides)
    design = spec._design
    truth = design.spec.scenarios["H0"].model_copy(update={"theta": (0.58, 0.1)})
    for seed in range(4):
        trials = design._simulation(truth, 1, np.random.default_rng(seed))
        (example,), roster = trials.examples(1), trials.roster
        size, stage = len(example.patients["arm"]), example.options.stage
        complete = example.patients | {
            "time": roster.time[:size],
            "event": roster.event[:size].astype(int),
            "toxicity": np.where(roster.toxicity == UNKNOWN, np.nan, roster.toxicity)[:size],
        }
        options = {"stage": stage, "selected": example.options.selected, "replay": 1}
        *_, ratio, _, decision = example.looks.rows[-1]
        for patients, at in ((example.patients, example.at), (complete, None), (complete, 99)):
            found = phase23.analyze(spec, patients, at=at, **options)
            assert found.decision == decision
            assert max(filter(None, found.statistics["ratio"])) == pytest.approx(ratio, rel=0.02)
